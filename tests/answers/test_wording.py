"""Questions that leave out a column, name a subsite, or give parameters as labelled arrays."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import lypymc as lp
from tests.helpers import fit_at, random_cohort, random_params

GRAPH = lp.Graph(levels="II,III")
B = [0.3, 0.1]


@pytest.fixture(scope="module")
def cohort():
    volume = np.arange(80) % 8
    return random_cohort(80, 0, graph=GRAPH).assign(
        volume=volume,
        squared=volume**2,
        ward=np.where(volume < 4, "east", "west"),
        hospital=np.where(volume < 4, "A", "B"),
        subsite=np.where(volume < 2, "C01", "C09"),
    )


def shifted_fit(cohort, *terms, **options):
    """Fit a model of both sides, whose rates from the tumour all have these terms."""
    with pm.Model(coords=GRAPH.coords) as model:
        b_ipsi = lp.shift(pm.Uniform("b", dims="level"), *terms)
        spread = lp.Spread(GRAPH, b_ipsi=b_ipsi, b_contra=lp.shift(B, *terms), t=[0.1])
        lp.observe(cohort, spread, times=[0, 0.5, 0.5], **options)
    return fit_at(model, {"b": B})


def test_an_average_says_what_it_disregards(cohort):
    fit = shifted_fit(cohort, lp.slope("volume", 0.1), lp.slope("squared", 0.05))
    for volume in (2, 2.5):
        with pytest.warns(lp.LypymcWarning, match="Without squared.*whatever their volume"):
            lp.risk(fit, volume=volume)

    fit = shifted_fit(
        cohort, lp.by("ward", {"east": 0, "west": 1}), lp.by("subsite", {"C01": 0, "C09": 1})
    )
    with pytest.warns(lp.LypymcWarning, match="whatever their hospital, subsite. No patient"):
        lp.risk(fit, hospital="B", subsite="C01")
    with pytest.warns(lp.LypymcWarning, match=r"averaged over the fit's patients\.$"):
        averaged = lp.risk(fit, subsite="C01")
    np.testing.assert_allclose(averaged, lp.risk(fit, subsite="C01", ward="east"))


def product_and_joint(fit, **columns):
    parts = lp.state_evolution(fit, **columns)
    product = (parts["diagnosis"] * parts["ipsi"] * parts["contra"]).sum("time")
    return product, lp.state_distribution(fit, **columns)


@pytest.mark.filterwarnings("ignore:Without ward")
def test_factors_that_do_not_multiply_say_so(cohort):
    mixture = shifted_fit(cohort, lp.by("component", [-1, 1]), mixing=[0.5, 0.5])
    by_ward = shifted_fit(cohort, lp.by("ward", {"east": -1, "west": 1}))
    for fit in (mixture, by_ward):
        with pytest.warns(lp.LypymcWarning, match="hidden component"):
            product, joint = product_and_joint(fit)
        assert abs(product - joint).max() > 0.01
        xr.testing.assert_allclose(product.sum("contra_state"), joint.sum("contra_state"))

    alike = shifted_fit(cohort, lp.by("component", [1, 1]), mixing=[0.5, 0.5])
    xr.testing.assert_allclose(*product_and_joint(alike))
    xr.testing.assert_allclose(*product_and_joint(by_ward, ward="east"))


def test_a_subsite_by_its_name(cohort):
    fit = shifted_fit(cohort, lp.by("subsite", {"C01": 0, "C09": 1}))
    for name, code in (("Base of tongue", "C01"), ("tonsil", "C09"), ("tonsillar fossa", "C09")):
        np.testing.assert_array_equal(lp.risk(fit, subsite=name), lp.risk(fit, subsite=code))
    by_name, by_code = (lp.prevalence(fit, "ipsi II", subsite=x) for x in ("tonsil", "C09"))
    xr.testing.assert_equal(by_name, by_code)
    with pytest.raises(lp.InputError, match="tonsel"):
        lp.risk(fit, subsite="tonsel")


@pytest.fixture(scope="module")
def model(cohort):
    with pm.Model(coords=GRAPH.coords | {"ward": ["east", "west"]}) as model:
        b = pm.Uniform("b", dims=("ward", "level")) * pm.Uniform("scale")
        spread = lp.Spread(GRAPH, b_ipsi=lp.by("ward", b), t=pm.Uniform("t", shape=1))
        lp.observe(cohort, spread, times=[0, 0.5, 0.5])
    return model


@pytest.mark.slow
def test_parameters_as_a_draw_or_as_labelled_arrays(model):
    params = random_params(model, 1)
    fit = fit_at(model, random_params(model, 0), params)
    draw = fit.posterior.isel(chain=0, draw=1)
    backwards = draw["b"].sel(level=["III", "II"])
    for point in (
        draw,
        fit.isel(draw=[1], missing_dims="ignore"),
        draw.to_dataset().assign(b=backwards.T),
        {name: array.values for name, array in draw.items()},
        params | {"b": backwards.to_pandas().T, "t": pd.Series(draw["t"].values)},
        params | {"b": pd.DataFrame(params["b"]).T.iloc[::-1]},
    ):
        assert lp.log_likelihood(model, point) == pytest.approx(lp.log_likelihood(model, params))
    simulated = [lp.simulate_cohort(model, point, seed=1).readings for point in (draw, params)]
    xr.testing.assert_equal(*simulated)

    for point, words in (
        (fit, "2 values of b along 'draw'"),
        (params | {"b": backwards[0]}, r"b has the dimensions \('level',\).*'ward', 'level'"),
        (params | {"b": backwards[:, :1]}, r"b\[east\] lacks II"),
        (params | {"b": backwards[:, [0, 0]]}, "twice along 'level'"),
        (0.3, "not a float"),
    ):
        with pytest.raises(lp.InputError, match=words):
            lp.log_likelihood(model, point)


def test_an_error_about_shapes_names_the_rate_and_its_coordinates(cohort):
    with pm.Model(coords=GRAPH.coords | {"ward": ["east", "west", "north"]}):
        b = pm.Uniform("b", dims="level")
        spread = lp.Spread(GRAPH, b_ipsi=b, b_contra=b * pm.Uniform("c", dims="ward"), t=[0.1])
        with pytest.raises(lp.InputError, match=r"b_contra .* b \(level: 2\), c \(ward: 3\)"):
            lp.observe(cohort, spread, times=[0, 1])
