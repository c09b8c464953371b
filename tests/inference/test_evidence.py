"""The evidence and its stated error, against closed forms and published values."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy import stats
from scipy.signal import lfilter

import lypymc as lp
from analysis import calibration
from lypymc._fits import convergence
from lypymc._inference.density import Density
from lypymc._inference.evidence.estimators import estimate
from lypymc._inference.sampling.nuts import run_nuts, sample
from tests.helpers import run
from tests.monte_carlo import (
    ALARM,
    SEED,
    assert_within,
    noisy_pareto_k,
    sd_ratio_range,
)

# Each of the next four functions returns a model and its exact log evidence.


def beta_binomial():
    with pm.Model() as model:
        pm.Binomial("y", 20, pm.Beta("p", 2, 5, shape=3), observed=[0, 7, 19])
    return model, stats.betabinom.logpmf([0, 7, 19], 20, 2, 5).sum()


def dirichlet():
    with pm.Model() as model:
        pm.Multinomial("y", 15, pm.Dirichlet("p", [1, 2, 0.7, 4]), observed=[0, 9, 1, 5])
    return model, stats.dirichlet_multinomial.logpmf([0, 9, 1, 5], [1, 2, 0.7, 4], 15)


def gaussian():
    x = np.random.default_rng(0).normal(size=(12, 5))
    y = np.linspace(-2, 3, 12)
    with pm.Model() as model:
        pm.Normal("y", x @ pm.Normal("w", 0, 2, shape=5), 0.7, observed=y)
    return model, stats.multivariate_normal.logpdf(y, np.zeros(12), 4 * x @ x.T + 0.49 * np.eye(12))


def bounded():
    with pm.Model() as model:
        low = pm.Uniform("low", -1, 3)
        pm.Uniform("inner", low, 4)
        pm.Normal("y", low, observed=2.5)
        pm.Poisson("k", pm.Gamma("rate", 3, 2), observed=6)
    evidence_of_y = (stats.norm.cdf(0.5) - stats.norm.cdf(-3.5)) / 4
    return model, np.log(evidence_of_y) + stats.nbinom.logpmf(6, 3, 2 / 3)


def fitted(density, seed, draws=1000):
    return sample(density, draws=draws, tune=300, chains=2, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("case", [beta_binomial, dirichlet, gaussian, bounded])
@noisy_pareto_k
def test_closed_forms_and_the_stated_error_over_many_seeds(case):
    model, truth = case()
    density = Density(model)
    rng = np.random.default_rng(SEED)
    n = 60
    among = 6
    results = []
    for seed in range(SEED + 1, SEED + 1 + n):
        points, _ = run_nuts(density, draws=500, tune=200, chains=2, seed=seed)
        results.append(estimate(density.logp, points, 2000, rng))
    low, high = sd_ratio_range(n - 1, among)
    approximate = 1.07  # The stated errors are first-order formulas.
    for value, error in (("log_evidence", "se"), ("importance", "importance_se")):
        values = np.array([getattr(result, value) for result in results])
        errors = np.array([getattr(result, error) for result in results])
        sd = values.std(ddof=1)
        assert_within(values.mean(), truth, sd / np.sqrt(n), among=among, df=n - 1)
        assert low / approximate < sd / errors.mean() < high * approximate
        assert errors.mean() < 0.02
    # One sound estimate in a hundred may be doubted.
    n_doubted = sum(bool(result.doubts()) for result in results)
    assert n_doubted <= stats.binom.isf(ALARM / among, n, 0.01)
    public = lp.evidence(fitted(density, SEED), model, seed=SEED)
    assert_within(public.log_evidence, truth, public.se, among=among)


@pytest.mark.slow
@noisy_pareto_k
def test_a_fit_from_pm_sample_and_a_foreign_model():
    model, truth = beta_binomial()
    with model:
        fit = pm.sample(chains=2, random_seed=SEED, quiet=True)
        result = lp.evidence(fit, seed=SEED)
    assert_within(result.log_evidence, truth, result.se)
    assert fit.attrs["log_evidence_se"] == result.se < 0.006
    with pm.Model() as other:
        pm.Binomial("y", 20, pm.Beta("p", 1, 1, shape=3), observed=[0, 7, 19])
    with pytest.raises(lp.InputError, match="another model"):
        lp.evidence(fit, other)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (lambda: pm.Flat("x"), "improper"),
        (lambda: pm.HalfFlat("x"), "improper"),
        (
            lambda: pm.Normal("x", shape=2, transform=pm.distributions.transforms.ordered),
            "improper",
        ),
        (lambda: pm.Potential("p", -(pm.Normal("x") ** 2)), "normalising constant"),
        (lambda: pm.Poisson("x", 1), "discrete"),
    ],
)
def test_refusals(prior, words):
    with pm.Model(), pytest.raises(lp.InputError, match=words):
        lp.evidence(xr.DataTree.from_dict({"posterior": xr.Dataset({"x": prior().ndim})}))


def test_draws_that_are_not_the_posterior_give_a_warning():
    density = Density(gaussian()[0])
    fit = fitted(density, SEED)
    del fit["sample_stats"]
    draws = fit["posterior"]["w"]
    centre = draws.mean(("chain", "draw"))
    fit["posterior"]["w"] = centre + 0.5 * (draws - centre)
    with pytest.warns(lp.LypymcWarning, match="Pareto k|may have missed"):
        lp.evidence(fit, density.model, seed=SEED)
    apart = lp.Evidence(log_evidence=0, se=0.01, importance=0.5, importance_se=0.01, pareto_k=0.1)
    assert "may have missed" in apart.doubts()[0]


def test_the_reference_values(real_fit, paper_tables, reference, tmp_path):
    options = ["--seed", SEED + 1, "--out", tmp_path / "fit.nc", "--json"]
    cases = [
        (real_fit[1], reference["log_evidence"]["midline"]),
        (
            run("fit", *paper_tables, "--model", "crossing_by_t", *options),
            reference["log_evidence"]["crossing_by_t"],
        ),
    ]
    tables = [argument for argument in paper_tables if "hvh" not in str(argument)]
    for case in reference["graph_evidence"]["cases"]:
        record = run(
            "fit", *tables, "--model", "unilateral", "--arcs", ",".join(case["arcs"]), *options
        )
        cases.append((record, case["recomputed"]))
    for record, wanted in cases:
        error = record["log_evidence_se"]
        # The allowance is the error that the reference states for itself.
        assert_within(record["log_evidence"], wanted, error, allowance=0.03, among=len(cases))
        assert error < 0.015


@pytest.mark.parametrize("memory", [-0.4, 0, 0.6, 0.95])
def test_diagnostics_agree_with_arviz(memory):
    rng = np.random.default_rng(0)
    series = lfilter([1], [1, -memory], rng.normal(size=(4, 501)))
    if memory > 0:  # These chains also disagree a little.
        series += 0.1 * np.arange(4)[:, None]
    chains = np.exp(series)
    assert convergence.r_hat(chains) == pytest.approx(array_stats.rhat(chains), abs=1e-4)
    assert convergence.bulk_ess(chains) == pytest.approx(
        array_stats.ess(chains, method="bulk"), rel=0.02
    )
    weights = np.log(chains.ravel())
    assert convergence.pareto_k(weights) == pytest.approx(array_stats.psislw(-weights)[1], abs=0.03)


@pytest.mark.slow
def test_calibration_passes_and_catches_a_wrong_likelihood():
    settings = {"graph": lp.Graph(levels="II,III"), "patients": 100, "seed": SEED}
    ranks = calibration.ranks("midline", rounds=120, **settings)
    # With 12 ranks in a bin, the chi-squared distribution understates so far a tail.
    assert calibration.p_value(ranks) > ALARM / 10
    # Two moments see a shifted, narrow or wide posterior sooner than the bins do.
    uniform = np.arange(calibration.KEPT + 1)
    for power in (1, 2):
        actual = (ranks - uniform.mean()) ** power
        wanted = (uniform - uniform.mean()) ** power
        error = wanted.std() / np.sqrt(len(ranks))
        assert_within(actual.mean(), wanted.mean(), error, among=3 * ranks.shape[1], df=np.inf)
    wrong_ranks = calibration.ranks("static_midline", rounds=40, **settings)
    assert calibration.p_value(wrong_ranks) < ALARM / 10
