"""PyMC and ArviZ work on the models unchanged."""

import hashlib
import pickle

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.xtensor import as_xtensor
from scipy.stats import binomtest

import lypymc as lp
from lypymc import _kernel
from lypymc._inference.density import Density
from lypymc._model.quantities import INTERPRETED
from lypymc._ops import numba_backend
from lypymc._ops.likelihood_ops import PatientLogp, TotalLogp
from tests.helpers import PUBLISHED, fit_at, random_cohort
from tests.monte_carlo import (
    ALARM,
    SEED,
    assert_same_means,
    assert_within,
    noisy_pareto_k,
    r_hat_bound,
    summary,
)


@pytest.fixture(scope="module")
def model(simulated):
    return lp.midline_model(simulated)


@pytest.fixture(scope="module")
def fit(model):
    # Not the seed of `simulated_fit`: the errors of the two must be independent.
    return pm.sample(
        500, chains=4, model=model, nuts_sampler="nutpie", random_seed=SEED + 2, quiet=True
    )


def assert_same_posterior(first, second, **options):
    assert_same_means(*(summary(fit, list(PUBLISHED)) for fit in (first, second)), **options)


@pytest.mark.slow
def test_nutpie_agrees_with_the_command_line(fit, simulated_fit):
    assert_same_posterior(fit, lp.load_fit(simulated_fit))
    assert fit["observed_data"]["findings"].dims == ("patient", "site")


@pytest.mark.slow
def test_own_nuts_in_two_processes(model, fit):
    options = {"chains": 2, "cores": 2, "mp_ctx": "spawn", "compute_convergence_checks": False}
    own = pm.sample(
        300, tune=300, model=model, nuts_sampler="pymc", random_seed=SEED + 3, quiet=True, **options
    )
    assert_same_posterior(fit, own)


@pytest.mark.slow
def test_what_numba_compiles_agrees_with_the_tape(model):
    # PyMC's own NUTS has left this function in PyTensor's cache.
    density = Density(model)
    assert density.program is not None
    point = np.random.default_rng(0).normal(-0.5, 0.7, len(density.centre))
    value, gradient = density.compiled(point)
    on_tape = density.with_gradient()(point)
    np.testing.assert_allclose(value, on_tape[0], rtol=0, atol=1e-9)
    np.testing.assert_allclose(gradient, on_tape[1], rtol=0, atol=1e-9)


@pytest.mark.slow
def test_find_map(model, fit):
    best = pm.find_MAP(model=model, progressbar=False, return_inferencedata=True, jitter=False)[
        "posterior"
    ]
    table = summary(fit, ["b_ipsi"])
    skew = 0.75 * table["sd"]  # The mode of a rate near 0 lies below its mean.
    assert_within(best["b_ipsi"].values.ravel(), table["mean"], table["mcse_mean"], allowance=skew)


@pytest.mark.slow
def test_predictive_draws_keep_the_missing_data(model, fit):
    observed = fit["observed_data"]["findings"]
    prior = pm.sample_prior_predictive(20, model=model, random_seed=SEED)["prior_predictive"]
    some = fit.isel(draw=slice(20), missing_dims="ignore")
    posterior = pm.sample_posterior_predictive(
        some, model=model, random_seed=SEED, progressbar=False
    )
    for draws in (prior["findings"], posterior["posterior_predictive"]["findings"]):
        assert ((draws == -1) == (observed == -1)).all()
        assert (draws.isel(draw=0) != draws.isel(draw=1)).any()
    # Given the draws, only binomial error separates the replicates from the exact prevalence.
    for site in observed["site"].values:
        found = posterior["posterior_predictive"]["findings"].sel(site=site)
        p = float(lp.prevalence(some, site)["predicted"].mean())
        test = binomtest(int((found == 1).sum()), int((found >= 0).sum()), p)
        assert test.pvalue > ALARM / observed.sizes["site"], site


@pytest.mark.slow
@noisy_pareto_k
def test_log_likelihood_summary_and_loo(model, fit, simulated):
    fit = pm.compute_log_likelihood(fit.copy(), model=model, progressbar=False)
    pointwise = fit["log_likelihood"]["findings"]
    assert dict(pointwise.sizes) == {"chain": 4, "draw": 500, "patient": len(simulated)}
    first = {rv.name: fit["posterior"][rv.name].values[0, 0] for rv in model.free_RVs}
    assert float(pointwise[0, 0].sum()) == pytest.approx(lp.log_likelihood(model, first), abs=1e-8)
    assert summary(fit).loc["t[II-III]", "r_hat"] < r_hat_bound(4, 2000 / 3, 1)
    # About 16 of the 19 parameters count in this cohort, give or take 0.2.
    assert 14 < az.loo(fit).p < 19


def ops(function):
    return [
        node.op
        for node in function.maker.fgraph.toposort()
        if isinstance(node.op, TotalLogp | PatientLogp)
    ]


def test_sampling_runs_the_kernel_once_over_distinct_rows(model):
    function = model.logp_dlogp_function(ravel_inputs=True)._pytensor_function
    assert ops(function) == [TotalLogp()]
    assert ops(model.compile_logp().f) == [TotalLogp(differentiate=False)]
    counts = next(v for v in function.get_shared() if "counts" in v.name).get_value()
    rows = np.column_stack(
        [model.rvs_to_values[model["findings"]].data, model["patient_labels"].get_value()[:, 0]]
    )
    assert (counts > 0).sum() == len(np.unique(rows, axis=0))


def test_gradient_of_weighted_patients(model):
    weights = np.random.default_rng(0).random(500)
    total = model.logp(model["findings"], sum=False)[0] @ weights
    wrt = model.rvs_to_values[model["p_eps"]]
    f = pytensor.function(model.value_vars, [total, pt.grad(total, wrt)], mode=INTERPRETED)
    *others, _ = model.initial_point().values()
    assert f(*others, 0.0)[1] == pytest.approx((f(*others, 1e-6)[0] - f(*others, -1e-6)[0]) / 2e-6)


@pytest.mark.slow
def test_logp_follows_its_value(model):
    rv, value = (
        pm.do(model, {rv: rv.eval(mode=INTERPRETED) for rv in model.free_RVs})["findings"],
        pt.bmatrix(),
    )
    logp = pytensor.function([value], pm.logp(rv, value))
    assert (logp(np.full((500, 13), -1, np.int8)) == 0).all()
    assert (logp(np.zeros((500, 13), np.int8)) < 0).all()
    with pytest.raises(lp.InputError, match="must be 1"):
        pm.logp(rv, np.full((500, 13), 2))


def test_graphs_pickle(model):
    inputs, output = cloudpickle.loads(cloudpickle.dumps((model.value_vars, model.datalogp)))
    point = model.initial_point()
    copy = pytensor.function(inputs, output, mode=INTERPRETED)(*point.values())
    assert copy == pytest.approx(model.compile_fn(model.datalogp, mode=INTERPRETED)(point))
    for op in (model["findings"].owner.op, TotalLogp(), PatientLogp()):
        assert pickle.loads(pickle.dumps(op)) == op


def test_cache_key_covers_the_kernel():
    sources = [path.read_bytes() for path in _kernel._SOURCES]
    assert any(b"def evaluate(" in source for source in sources)
    assert hashlib.sha256(b"".join(sources)).hexdigest().startswith(_kernel.SOURCE_HASH)
    assert _kernel.SOURCE_HASH in numba_backend._total(TotalLogp())[1]


def test_a_flat_prior_and_a_graph_without_arcs():
    graph = lp.Graph(levels="II,III", arcs="")
    with pm.Model(coords=graph.coords) as model:
        b = pm.math.sigmoid(pm.Flat("logit", dims="level"))
        lp.observe(random_cohort(9, 0, missing=0), lp.Spread(graph, b_ipsi=b), times=[0, 1])
    assert lp.log_likelihood(model, {"logit": [0, 0]}) == pytest.approx(18 * np.log(0.5))


def test_labels_decide_where_there_are_any():
    graph, cohort = lp.Graph(levels="I,II,III", arcs=""), random_cohort(20, 0)
    rates = np.arange(1, 10).reshape(3, 3) / 10

    def likelihood(labelled):
        with pm.Model(coords=graph.coords | {"hospital": cohort.labels("hospital")}) as model:
            b = pm.Uniform("scale") * pt.constant(rates)
            if labelled:
                b = as_xtensor(b.T, dims=("level", "hospital"))
            onset = pd.Series({"advanced": 0.2, "early": 0.1}) if labelled else [0.1, 0.2]
            spread = lp.Spread(graph, b_ipsi=lp.by("hospital", b), p_onset=lp.by("t_group", onset))
            lp.observe(cohort, spread, times=[0, 1])
        return lp.log_likelihood(model, {"scale": 0.9})

    assert likelihood(True) == pytest.approx(likelihood(False))


def test_an_intervention_changes_the_likelihood_and_the_answers_alike(model):
    changed, still = pm.do(model, {"spread_b_crossed": model["b_contra"]}), PUBLISHED | {"alpha": 0}
    assert lp.log_likelihood(changed, PUBLISHED) == pytest.approx(lp.log_likelihood(model, still))
    fixed = fit_at(
        pm.do(model, {"alpha": 0.0, "p_eps": 0.0816}),
        {k: PUBLISHED[k] for k in ("b_ipsi", "b_contra", "t", "p_adv")},
    )
    np.testing.assert_allclose(
        *(lp.risk(f, t_category=3, midline=True) for f in (fixed, fit_at(model, still)))
    )
