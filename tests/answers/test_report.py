"""The figures, and the report in a browser."""

from dataclasses import replace
from math import nan

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import lypymc as lp
from lypymc import plots
from tests.answers.variants import make_table, variant
from tests.helpers import fit_at, random_cohort, random_params, run
from tests.models import examined

MARKUP = "<img src=x onerror=alert(1)>$\\x$"


def drawings(fit, cohort):
    risk = lp.risk(fit, t_category=3, ipsi="II")
    found = lp.validate(fit, random_cohort(60, 1, modalities=("CT", "pathology")))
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
        "calibration": (1, lambda ax: plots.calibration(found, ax=ax)),
        "net_benefit": (1, lambda ax: plots.net_benefit(found, ax=ax)),
        "hidden_disease": (1, lambda ax: plots.hidden_disease(found, ax=ax)),
        "misses": (1, lambda ax: plots.misses(found, ax=ax)),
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
    fit = fit_at(model := lp.midline_model(random_cohort(60, 0)), params := random_params(model, 0))
    texts = [text.get_text() for text in plots.graph(fit, side="contra").texts]
    assert {f"{params['b_contra']['V']:.1%}", f"{params['t']['I-II']:.1%}"} <= set(texts)
    plt.close("all")


def test_withheld_misses_show_as_a_range():
    found = lp.validate(variant("midline").fit, lp.read_cohort(make_table(20, 8)))
    missed = dict(zip(found.misses().index, [0, 0, 1, 4, 5, 9, 17, 20], strict=True))
    volumes = found.volumes.assign(found=lambda t: t["patient"] < t["limit"].map(missed))
    ax = plots.misses(replace(found, volumes=volumes), min_patients=5)
    np.testing.assert_allclose(20 * ax.lines[0].get_ydata(), [0, 0, nan, nan, 5, 9, nan, 20])
    ranges = 20 * np.array(ax.collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(ranges, [[1, 4], [1, 4], [16, 19]])
    assert "count withheld" in ax.get_legend().get_texts()[-1].get_text()
    plt.close("all")


def shown(page, key="mean"):
    return np.array(
        page.eval_on_selector_all("g[id^=level]", f"all => all.map(g => +g.dataset.{key})")
    )


def assert_as_in_python(page, fit, limit=0.1, **patient):
    risk, volume = lp.risk(fit, **patient), lp.volume(fit, limit=limit, **patient)
    draws = ("chain", "draw")
    np.testing.assert_allclose(shown(page), risk.mean(draws).values.ravel(), rtol=1e-4)
    upper = risk.quantile(0.975, draws).values.ravel()
    np.testing.assert_allclose(shown(page, "upper"), upper, rtol=1e-4)
    treated = page.eval_on_selector_all("g[data-treated=true]", "all => all.map(g => g.ariaLabel)")
    wanted = [f"{side} {level}" for side, levels in volume.treat.items() for level in levels]
    assert [name.split(":")[0] for name in treated] == wanted
    missed = {key: float(page.get_attribute("#missed", f"data-{key}")) for key in volume.missed}
    assert missed == pytest.approx(volume.missed, rel=1e-4, abs=1e-9)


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
        assert "can be trusted" not in text
        assert_as_in_python(page, fit, t_category=2, midline=False)
        for name, value in {"t-category": "4", "midline": "-1", "modality-0": "PET"}.items():
            page.select_option(f"#{name}", value)
        page.focus("#level-0-0")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        page.dblclick("#level-0-5")
        page.check("#exam-1")
        page.click("#level-1-1")
        patient = {"t_category": 4, "modality": "PET", "ipsi": "II"}
        patient["findings"] = {"FNA contra II": True, "PET ipsi VII": None}
        for percent in (10, 3, 25):
            page.fill("#limit", str(percent))
            assert_as_in_python(page, fit, percent / 100, **patient)
        page.select_option("#modality-1", "PET")
        assert "entered twice" in page.inner_text("#problem")
        assert not page.is_visible("#result")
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
        assert_as_in_python(page, fit, t_category=2, midline=False if name == "shipped" else None)
        assert "not to be trusted" in page.inner_text("body")


def test_the_calculator_knows_how_patients_were_examined(browser, tmp_path):
    model = examined.build(lp.read_cohort(examined.make_table(60, 1)), given="imaging")
    fit = fit_at(model, examined.TRUTH, {name: 0.9 * v for name, v in examined.TRUTH.items()})
    lp.write_report(fit, tmp_path / "report.html")
    with browser(tmp_path / "report.html") as page:
        for column, value in {"hospital": "South", "region": "larynx", "sex": "male"}.items():
            page.select_option(f"[data-column={column}]", value)
        page.fill("[data-number=age]", "81.5")
        page.click("#level-0-1")
        page.check("#exam-1")
        page.dblclick("#level-1-1")
        patient = {"t_category": 2, "midline": False, "hospital": "South", "subsite": "C32.1"}
        patient |= {"sex": "male", "age": 81.5, "ipsi": "II", "findings": {"FNA contra II": False}}
        with pytest.warns(lp.LypymcWarning, match="extends its straight line"):
            assert_as_in_python(page, fit, **patient)
        assert "extends its straight line" in page.inner_text("#verdict")


def test_the_calculator_of_all_sites_starts_at_a_new_hospital(browser, tmp_path):
    fit = lp.shipped_fit("head-and-neck").isel(draw=slice(10), missing_dims="ignore")
    lp.write_report(fit, tmp_path / "report.html")
    with browser(tmp_path / "report.html") as page:
        page.select_option("[data-column=site]", "glottis")
        page.click("#level-0-2")
        assert_as_in_python(page, fit, t_category=2, midline=False, subsite="C32.0", ipsi="III")
