"""Edited draws are noticed, `pm.do` works in their place, and a selection is no edit."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import lypymc as lp
from lypymc._fits.recording import original_name
from tests.helpers import fit_at, random_cohort, random_params

GRAPH = lp.Graph(levels="II,III")
PATIENT = {"t_category": 3, "midline": True, "ipsi": "II"}
PYTHON = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.fixture(scope="module")
def cohort():
    return random_cohort(80, 0, graph=GRAPH)


@pytest.fixture(scope="module")
def model(cohort):
    return lp.midline_model(cohort, GRAPH)


def fit_with(model, **changes):
    """Make a fit of four draws, in all of which some parameters have other values."""
    return fit_at(model, *(random_params(model, seed) | changes for seed in range(4)))


def risks(fit):
    return lp.risk(fit, **PATIENT).values


def with_posterior(fit, posterior):
    fit = fit.copy()
    fit["posterior"] = xr.DataTree(posterior)
    return fit


@pytest.mark.slow
@pytest.mark.parametrize("name", ["alpha", "p_adv", "b_ipsi"])
def test_an_edit_that_leaves_a_rate_behind_is_refused(model, name, tmp_path):
    fit = fit_with(model)
    draws = fit.posterior.to_dataset()
    lp.save_fit(fit, tmp_path / "fit.nc")
    in_place = lp.load_fit(tmp_path / "fit.nc")
    in_place.posterior[name].values[0, 2] *= 0.99
    lp.save_fit(in_place, tmp_path / "edited.nc")
    shipped = lp.shipped_fit()
    shipped.posterior[name].values[:] = 0.1
    values = (0 * draws[name], 0.2, draws[name].roll(draw=1))
    assigned = [with_posterior(fit, draws.assign({name: value})) for value in values]
    one_draw = assigned[0].isel(draw=[1], missing_dims="ignore")
    for edited in (in_place, tmp_path / "edited.nc", shipped, one_draw, *assigned):
        with pytest.raises(lp.InputError, match=f"{name} is not.*pm.do.*compute_deterministics"):
            risks(edited)
    with model, pytest.raises(lp.InputError, match=f"{name}.*pm.do"):
        risks(in_place.posterior)


def test_a_rate_from_which_nothing_follows_may_be_edited(model):
    fit = fit_with(model)
    fit.posterior["t"].values[:] = 0.3
    wanted = risks(fit_with(model, t=[0.3]))
    np.testing.assert_allclose(risks(fit), wanted)
    with model:
        np.testing.assert_allclose(risks(fit.posterior), wanted)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value"), [("alpha", 0.9), ("b_ipsi", [0.6, 0.2]), ("t", [0.3])])
def test_what_if(model, name, value):
    wanted = risks(fit_with(model, **{name: value}))
    fit = fit_with(model)
    before = risks(fit)
    draws = fit.posterior.copy()
    with pm.do(model, {name: np.array(value)}):
        pm.compute_deterministics(draws, extend_dataset=True, **PYTHON)
        np.testing.assert_allclose(risks(draws), wanted)
        tree = pm.compute_deterministics(fit.copy(), extend_dataset=True, **PYTHON)
        only_deterministics = pm.compute_deterministics(fit, **PYTHON)
    np.testing.assert_allclose(risks(tree), wanted)
    np.testing.assert_allclose(risks(with_posterior(fit, only_deterministics)), wanted)
    np.testing.assert_array_equal(risks(fit), before)


def test_a_selection_is_no_edit(model):
    fit = fit_with(model)
    wanted = risks(fit)[0]
    draws = fit.posterior.to_dataset()
    earlier_release = draws.drop_vars([name for name in draws if original_name(name)])
    joined = xr.concat([draws, earlier_release.assign_coords(chain=[1])], "chain")
    for selected, rows in (
        (draws.isel(draw=[3, 1]), [3, 1]),
        (draws.isel(chain=0, draw=2), [2]),
        (az.extract(fit), range(4)),
        (draws.transpose("level", ..., "chain"), range(4)),
        (draws.astype("float32"), range(4)),
        (draws.assign(alpha=draws["alpha"].astype("float32"), mine=draws["t"] * 2), range(4)),
        (earlier_release, range(4)),
        (joined, range(4)),
    ):
        answer = risks(with_posterior(fit, selected))[-1]
        np.testing.assert_allclose(answer, wanted[list(rows)], rtol=1e-5)


def test_a_hyperparameter_in_a_sub_model_and_in_a_shared_fit(cohort):
    cohort = cohort.assign(ward=["rare", *["usual"] * 79])
    with pm.Model(coords=GRAPH.coords) as model:
        scale = pm.Uniform("scale")
        with pm.Model("ours"):
            usual = pm.Deterministic("usual", scale * pm.Uniform("z", shape=2), dims="level")
            b = lp.by("ward", {"usual": usual, "rare": pm.Uniform("rare", dims="level")})
            lp.observe(cohort, lp.Spread(GRAPH, b_ipsi=b, t=[0.1]), times=[0, 1])
    shared = lp.without_patients(fit_with(model))
    assert not [name for name in shared.posterior if "rare" in name]
    risk = lp.risk(shared, "ipsi II", ward="usual", modality=None)
    np.testing.assert_allclose(risk, shared.posterior["ours::usual"].sel(level="II"))
    for name in ("scale", "ours::z"):
        edited = shared.copy(deep=True)
        edited.posterior[name].values[:] = 0.5
        with pytest.raises(lp.InputError, match=f"{name} is not"):
            lp.risk(edited, ward="usual")


def test_the_shipped_fit_has_the_copies_of_its_model(model):
    assert set(lp.shipped_fit().posterior) == set(fit_with(model).posterior)
