"""Lists in `risk`, their table and their figure."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import lypymc as lp
from tests.helpers import fit_at, random_cohort, random_params

pytestmark = pytest.mark.filterwarnings("ignore::lypymc.LypymcWarning")

GRAPH = lp.Graph(levels="II,III")
PATIENT = {"t_category": 2, "sex": "male", "ipsi": "II"}


@pytest.fixture(scope="module")
def fit():
    model = lp.load_model("covariate")(random_cohort(60, 0, graph=GRAPH), GRAPH)
    return fit_at(model, *(random_params(model, seed) for seed in range(5)))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("pattern", [None, "contra II or III"])
@pytest.mark.parametrize("ages", [[70, 52.5], np.array([70, 52.5]), pd.Series([70, None])])
def test_each_entry_is_the_risk_of_that_patient(fit, pattern, ages):
    risks = lp.risk(fit, pattern, age=ages, midline=(False, True, None), **PATIENT)
    assert risks.dims[:4] == ("chain", "draw", "age", "midline")
    assert risks["midline"].values.tolist() == [False, True, "unknown"]
    for i, age in enumerate(ages):
        for j, midline in enumerate([False, True, None]):
            expected = lp.risk(fit, pattern, age=age, midline=midline, **PATIENT)
            np.testing.assert_allclose(risks.isel(age=i, midline=j), expected, rtol=1e-12)


def test_differences_and_ratios_show_as_a_table(fit):
    risks = lp.risk(fit, "contra II", age=[50, 70], midline=[False, True], **PATIENT)
    lateral = risks.sel(midline=False)
    crossed = risks.sel(midline=True)
    for array, number in (
        (lateral - 2 * crossed / 3 - 0.3, "{:.1%}"),
        (3 * crossed / lateral, "{:.2f}"),
    ):
        mean = number.format(float(array.sel(age=70).mean()))
        assert "97.5%" in repr(array)
        assert mean in repr(array)
        assert mean in array._repr_html_()


def test_a_difference_comes_from_the_prior_if_either_risk_does():
    cohort = random_cohort(80, 0, graph=GRAPH).assign(sex=["female", *["male"] * 79])
    with pm.Model(coords=GRAPH.coords | {"sex": ["female", "male"]}) as model:
        b_ipsi = lp.by("sex", pm.Uniform("b", dims=("sex", "level")))
        b_ipsi = lp.shift(b_ipsi, lp.slope("age", 0.01, at=60))
        lp.observe(cohort, lp.Spread(GRAPH, b_ipsi=b_ipsi, t=[0.1]), times=[0, 1])
    fit = fit_at(model, random_params(model, 0))
    risks = lp.risk(fit, "ipsi III", sex=["female", "male"], age=[50, 60], t_category=2)
    women = risks.sel(sex="female")
    men = risks.sel(sex="male")
    assert not men["from_prior"].any()
    for contrast in (men - women, women / men, (men - women).sel(age=50), risks - women):
        assert contrast["from_prior"].all()
    assert (risks - men)["from_prior"].values.tolist() == [[True, True], [False, False]]


@pytest.mark.parametrize("pattern", [None, "contra II"])
@pytest.mark.parametrize("midline", [[False, True], [True, None]])
def test_lists_in_an_average_of_which_one_fit_lacks_a_column(fit, pattern, midline):
    model = lp.midline_model(random_cohort(8, 0, graph=GRAPH), GRAPH)
    fits = {"plain": fit_at(model, random_params(model, 0)), "covariate": fit}
    options = {"weights": {"plain": 1, "covariate": 1}, **PATIENT}
    risks = lp.average_risk(fits, pattern, midline=midline, age=[50, 60, 70], **options)
    assert risks.dims[2:5] == ("model", "age", "midline")
    expected = lp.average_risk(fits, pattern, midline=midline[1], age=50, **options)
    found = risks.isel(age=0, midline=1, drop=True)
    xr.testing.assert_allclose(found, expected)
    if pattern:
        assert lp.plots.effect(risks.isel(age=0)).get_xlabel() == "midline"


def test_the_figure_has_a_band_over_a_number_and_points_over_labels(fit):
    risks = lp.risk(fit, "contra II", midline=[False, True], age=[70, 50, 60], **PATIENT)
    ax = lp.plots.effect(risks)
    assert [line.get_label() for line in ax.lines] == ["midline no", "midline yes"]
    crossed = risks.sel(midline=True, age=[50, 60, 70])
    np.testing.assert_allclose(ax.lines[1].get_xydata().T, [[50, 60, 70], crossed[0].mean("draw")])
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(crossed[0].quantile(0.975, "draw").max().item())

    ax = lp.plots.effect(risks.sel(age=60))
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["no", "yes"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), risks.sel(age=60)[0].mean("draw"))
    assert len(lp.plots.effect(lp.risk(fit, age=[50, 60], **PATIENT)).lines) == 4


def test_a_mistake_names_its_mend(fit):
    for ages in ([], [50, 50.0], [[50, 60]], {50, 60}):
        with pytest.raises(lp.InputError, match="Give age one value, or a flat list"):
            lp.risk(fit, age=ages, **PATIENT)
    with pytest.raises(lp.InputError, match="age must be a number"):
        lp.risk(fit, age=[50, "old"], **PATIENT)
    with pytest.raises(lp.InputError, match="Give age one value here"):
        lp.volume(fit, age=[50, 60], **PATIENT)
    with pytest.raises(lp.InputError, match="Give `risk` a list"):
        lp.plots.effect(lp.risk(fit, age=50, **PATIENT))
    risks = lp.risk(fit, "ipsi III", age=range(50, 60), midline=[False, True], **PATIENT)
    with pytest.raises(lp.InputError, match="too many"):
        lp.plots.effect(risks, along="midline")
    with pytest.raises(lp.InputError, match="with its draws"):
        lp.plots.effect(risks.mean("draw"))
