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

# A label that would do harm if a page read it as HTML, or Matplotlib as mathematics.
MARKUP = "<img src=x onerror=alert(1)>$\\x$"


def drawings(fit, cohort):
    """List each figure with the number of its axes, its first argument and its options."""
    risk = lp.risk(fit, t_category=3, ipsi="II")
    validation = lp.validate(fit, random_cohort(60, 1, modalities=("CT", "pathology")))
    return [
        (plots.stratified, 4, cohort, {}),
        (plots.graph, 1, fit, {"side": "crossed"}),
        (plots.diagnostics, 2, fit, {}),
        (plots.time_prior, 2, fit, {}),
        (plots.evolution, 3, fit, {"t_category": 1}),
        (plots.states, 2, fit, {"t_category": 1}),
        (plots.prevalences, 1, {MARKUP: lp.prevalence(fit, "ipsi I"), "b": None}, {}),
        (plots.prevalence_by_scenario, 4, fit, {}),
        (plots.prevalence_upstream, 4, fit, {}),
        (plots.prevalence_with_ipsi, 4, fit, {}),
        (plots.prevalence_of_midline, 1, fit, {}),
        (plots.misfits, 1, lp.scan(fit, draws=100, seed=0), {}),
        (plots.risks, 1, {MARKUP: risk.sel(side="contra", level="II")}, {}),
        (plots.neck, 1, risk, {}),
        (plots.calibration, 1, validation, {}),
        (plots.net_benefit, 1, validation, {}),
        (plots.hidden_disease, 1, validation, {}),
        (plots.misses, 1, validation, {}),
    ]


def first_draws(fit, n):
    return fit.isel(draw=slice(n), missing_dims="ignore")


@pytest.mark.slow
def test_figures_draw_on_the_given_axes_and_change_no_style(simulated_fit, simulated):
    fit = first_draws(lp.load_fit(simulated_fit), 30)
    # The first figure settles the back end, which is part of the style.
    plt.close(plt.figure())
    style = dict(matplotlib.rcParams)
    for plot, n_axes, subject, options in drawings(fit, simulated):
        figure, axes = plt.subplots(1, n_axes)
        keyword = "ax" if n_axes == 1 else "axes"
        returned = plot(subject, **options, **{keyword: axes})
        assert list(np.ravel(returned)) == list(np.ravel(axes)), plot.__name__
        assert all(ax.has_data() for ax in np.ravel(axes)), plot.__name__
        figure.canvas.draw()
        plt.close(figure)
    assert dict(matplotlib.rcParams) == style


def test_figures_show_the_numbers(simulated_fit):
    risk = lp.risk(simulated_fit, t_category=3, ipsi="II")
    texts = [text.get_text() for text in plots.neck(risk).texts]
    mean = float(risk.sel(side="ipsi", level="II").mean())
    assert any(text.startswith(f"II\n{mean:.1%}") for text in texts)

    model = lp.midline_model(random_cohort(60, 0))
    params = random_params(model, 0)
    fit = fit_at(model, params)
    texts = [text.get_text() for text in plots.graph(fit, side="contra").texts]
    assert {f"{params['b_contra']['V']:.1%}", f"{params['t']['I-II']:.1%}"} <= set(texts)
    plt.close("all")


def test_withheld_misses_show_as_a_range():
    validation = lp.validate(variant("midline").fit, lp.read_cohort(make_table(20, 8)))
    # Pretend that so many of the 20 patients had a miss at each limit.
    n_missed = dict(zip(validation.misses().index, [0, 0, 1, 4, 5, 9, 17, 20], strict=True))
    volumes = validation.volumes
    volumes = volumes.assign(found=volumes["patient"] < volumes["limit"].map(n_missed))
    ax = plots.misses(replace(validation, volumes=volumes), min_patients=5)
    np.testing.assert_allclose(20 * ax.lines[0].get_ydata(), [0, 0, nan, nan, 5, 9, nan, 20])
    ranges = 20 * np.array(ax.collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(ranges, [[1, 4], [1, 4], [16, 19]])
    assert "count withheld" in ax.get_legend().get_texts()[-1].get_text()
    plt.close("all")


def risks_on(page, summary):
    """Read the "mean" or the "upper" end of each site's risk from the calculator."""
    script = f"sites => sites.map(site => Number(site.dataset.{summary}))"
    return np.array(page.eval_on_selector_all("g[id^=level]", script))


def assert_as_in_python(page, fit, limit=0.1, **patient):
    """Check the calculator's risks, volume and chance of a miss against the library's."""
    risk = lp.risk(fit, **patient)
    mean = risk.mean(("chain", "draw")).values.ravel()
    upper = risk.quantile(0.975, ("chain", "draw")).values.ravel()
    np.testing.assert_allclose(risks_on(page, "mean"), mean, rtol=1e-4)
    np.testing.assert_allclose(risks_on(page, "upper"), upper, rtol=1e-4)

    volume = lp.volume(fit, limit=limit, **patient)
    script = "sites => sites.map(site => site.ariaLabel)"
    descriptions = page.eval_on_selector_all("g[data-treated=true]", script)
    treated = [f"{side} {level}" for side, levels in volume.treat.items() for level in levels]
    assert [description.split(":")[0] for description in descriptions] == treated
    missed = {key: float(page.get_attribute("#missed", f"data-{key}")) for key in volume.missed}
    assert missed == pytest.approx(volume.missed, rel=1e-4, abs=1e-9)


def test_the_report_in_a_browser(browser, simulated, simulated_fit, tmp_path):
    tree = first_draws(lp.load_fit(simulated_fit), 50)
    draws = tree["posterior"].to_dataset().stack(sample=("chain", "draw"))
    model = lp.midline_model(simulated.assign(hospital=MARKUP))
    params = [{rv.name: draws[rv.name].values[..., i] for rv in model.free_RVs} for i in range(200)]
    fit = tmp_path / "<b>fit&amp;.nc"
    lp.save_fit(fit_at(model, *params), fit)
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
        # By keyboard, make ipsilateral II positive. Two clicks make VII unknown.
        page.focus("#level-0-0")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        page.dblclick("#level-0-5")
        # The second examination finds contralateral II positive.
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
    if name == "shipped":
        fit = first_draws(lp.oropharynx_fit(), 50)
    else:
        graph = lp.Graph(levels="Ia,Ib,III,VIII", arcs="")
        model = lp.load_model(name)(random_cohort(20, 0, graph=graph), graph)
        fit = fit_at(model, random_params(model, 0), random_params(model, 1))
    lp.write_report(fit, tmp_path / "report.html")
    with browser(tmp_path / "report.html") as page:
        assert_as_in_python(page, fit, t_category=2, midline=False if name == "shipped" else None)
        # Fifty draws in each chain are few, and two in all are none to judge by.
        verdict = "these numbers are rough" if name == "shipped" else "not to be trusted"
        assert verdict in page.inner_text("body")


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
    fit = first_draws(lp.shipped_fit("head-and-neck"), 10)
    lp.write_report(fit, tmp_path / "report.html")
    with browser(tmp_path / "report.html") as page:
        page.select_option("[data-column=site]", "glottis")
        page.click("#level-0-2")
        assert_as_in_python(page, fit, t_category=2, midline=False, subsite="C32.0", ipsi="III")
