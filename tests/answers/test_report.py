"""The figures, and the report in a browser."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import lypymc as lp
from lypymc import plots
from tests.helpers import fit_at, random_cohort, random_params, run

MARKUP = "<img src=x onerror=alert(1)>$\\x$"


def drawings(fit, cohort):
    risk = lp.risk(fit, t_category=3, ipsi="II")
    return {
        "stratified": (4, lambda axes: plots.stratified(cohort, axes=axes)),
        "graph": (1, lambda ax: plots.graph(fit, side="crossed", ax=ax)),
        "diagnostics": (2, lambda axes: plots.diagnostics(fit, axes=axes)),
        "time_prior": (2, lambda axes: plots.time_prior(fit, axes=axes)),
        "evolution": (3, lambda axes: plots.evolution(fit, t_category=1, axes=axes)),
        "states": (2, lambda axes: plots.states(fit, t_category=1, axes=axes)),
        "prevalences": (
            1,
            lambda ax: plots.prevalences({MARKUP: lp.prevalence(fit, "ipsi I"), "b": None}, ax=ax),
        ),
        "prevalence_by_scenario": (4, lambda axes: plots.prevalence_by_scenario(fit, axes=axes)),
        "prevalence_upstream": (4, lambda axes: plots.prevalence_upstream(fit, axes=axes)),
        "prevalence_with_ipsi": (4, lambda axes: plots.prevalence_with_ipsi(fit, axes=axes)),
        "prevalence_of_midline": (1, lambda ax: plots.prevalence_of_midline(fit, ax=ax)),
        "misfits": (1, lambda ax: plots.misfits(lp.scan(fit, draws=100, seed=0), ax=ax)),
        "risks": (1, lambda ax: plots.risks({MARKUP: risk.sel(side="contra", level="II")}, ax=ax)),
        "neck": (1, lambda ax: plots.neck(risk, ax=ax)),
    }


def test_figures_draw_on_the_given_axes_and_change_no_style(simulated_fit, simulated):
    fit = lp.load_fit(simulated_fit).isel(draw=slice(30), missing_dims="ignore")
    plt.close(plt.figure())
    style = dict(matplotlib.rcParams)
    for name, (n_axes, draw) in drawings(fit, simulated).items():
        figure, axes = plt.subplots(1, n_axes)
        assert list(np.ravel(draw(axes))) == list(np.ravel(axes)), name
        assert all(ax.has_data() for ax in np.ravel(axes)), name
        figure.canvas.draw()
        plt.close(figure)
    assert dict(matplotlib.rcParams) == style


def test_figures_show_the_numbers(simulated_fit):
    risk = lp.risk(simulated_fit, t_category=3, ipsi="II")
    texts = [text.get_text() for text in plots.neck(risk).texts]
    assert any(
        text.startswith(f"II\n{float(risk.sel(side='ipsi', level='II').mean()):.1%}")
        for text in texts
    )
    fit = fit_at(model := lp.midline_model(random_cohort(9, 0)), params := random_params(model, 0))
    texts = [text.get_text() for text in plots.graph(fit, side="contra").texts]
    assert {f"{params['b_contra']['V']:.1%}", f"{params['t']['I-II']:.1%}"} <= set(texts)
    plt.close("all")


def shown(page, key="mean"):
    return np.array(
        page.eval_on_selector_all("g[id^=level]", f"all => all.map(g => +g.dataset.{key})")
    )


def test_the_report_in_a_browser(browser, simulated, simulated_fit, tmp_path):
    tree = lp.load_fit(simulated_fit).isel(draw=slice(50), missing_dims="ignore")
    draws = tree["posterior"].to_dataset().stack(sample=("chain", "draw"))
    model = lp.midline_model(simulated.assign(hospital=MARKUP))
    params = [{rv.name: draws[rv.name].values[..., i] for rv in model.free_RVs} for i in range(200)]
    lp.save_fit(fit_at(model, *params), fit := tmp_path / "<b>fit&amp;.nc")
    run("report", fit, "--out", tmp_path / "report.html")
    assert "made-up-0-1" not in (tmp_path / "report.html").read_text()
    with browser(tmp_path / "report.html") as page:
        text = page.inner_text("body")
        assert MARKUP in text
        assert fit.name in text
        assert "research software" in text
        np.testing.assert_allclose(
            shown(page),
            lp.risk(fit, t_category=2, midline=False).mean("draw").values.ravel(),
            rtol=1e-5,
        )
        choices = {"t-category": "4", "midline": "-1", "modality-0": "PET", "reading-0-0-1": "1"}
        for name, value in (choices | {"reading-0-0-5": "-1", "reading-1-1-1": "1"}).items():
            page.select_option(f"#{name}", value)
        findings = {"FNA contra II": True, "PET ipsi VII": None}
        risk = lp.risk(fit, t_category=4, modality="PET", ipsi="II", findings=findings)[0]
        np.testing.assert_allclose(shown(page), risk.mean("draw").values.ravel(), rtol=1e-5)
        np.testing.assert_allclose(
            shown(page, "upper"), risk.quantile(0.975, "draw").values.ravel(), rtol=1e-5
        )
        page.select_option("#modality-1", "PET")
        assert "entered twice" in page.inner_text("#problem")
        assert not page.is_visible("#neck")
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.parametrize("name", ["unilateral", "bilateral", "shipped"])
def test_reports_of_simpler_fits(browser, name, tmp_path):
    graph = lp.Graph(levels="Ia,Ib,III,VIII", arcs="")
    if name == "shipped":
        fit = lp.oropharynx_fit().isel(draw=slice(50), missing_dims="ignore")
    else:
        model = lp.load_model(name)(random_cohort(20, 0, graph=graph), graph)
        fit = fit_at(model, random_params(model, 0), random_params(model, 1))
    lp.write_report(fit, tmp_path / "report.html")
    with browser(tmp_path / "report.html") as page:
        risk = lp.risk(fit, t_category=2, midline=False if name == "shipped" else None)
        np.testing.assert_allclose(
            shown(page), risk.mean(("chain", "draw")).values.ravel(), rtol=1e-5
        )
        assert "not to be trusted" in page.inner_text("body")
