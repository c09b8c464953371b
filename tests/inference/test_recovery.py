"""The variants with many parameters recover the values from which a cohort was simulated."""

import numpy as np
import pymc as pm
import pytest
from scipy.special import expit, logit

import lypymc as lp
from lypymc._fits.diagnostics import diagnose
from lypymc._fits.reader import open_fit
from lypymc._inference.density import Density
from lypymc._inference.sampling.nuts import sample
from tests.helpers import random_cohort
from tests.models import examined
from tests.monte_carlo import (
    DRAWS,
    SEED,
    assert_within,
    r_hat_bound,
)

GRAPH = lp.Graph(levels="I,II,III")
SHARED = {"b_ipsi": [0.05, 0.3, 0.08], "b_contra": [0.02, 0.05, 0.01], "t": [0.4, 0.15]}
SHARED |= {"alpha": 0.35, "p_adv": 0.45, "p_eps": 0.1}
ESS = 400  # What each test's draws are worth at the least.


def recovered(name, truth, *, patients=8000, draws=1000, from_truth=False, **table):
    """Simulate a cohort from a model of the gallery, fit it, and return the posterior."""
    build = lp.load_model(name)
    template = random_cohort(patients, SEED + 5, graph=GRAPH, **table)
    cohort = lp.simulate_cohort(build(template, GRAPH), truth, seed=SEED + 6)
    model = build(cohort, GRAPH)
    if from_truth:
        for rv in model.free_RVs:
            model.set_initval(rv, np.array(truth[rv.name]))
    fit = sample(Density(model), draws=draws, tune=300, chains=2, seed=SEED + 5)
    diagnosis = diagnose(open_fit(fit).run)
    assert diagnosis.max_r_hat < r_hat_bound(2, ESS, len(diagnosis.table))
    return fit["posterior"]


def assert_near(draws, truth, largest_sd, *, among):
    """In a new cohort, the posterior mean misses the truth by about a posterior SD."""
    assert (draws.std(DRAWS) < largest_sd).all()
    # The root makes the posterior of a small rate symmetric, and its SD independent of its mean.
    mean = np.sqrt(draws).mean(DRAWS).values
    sd = np.sqrt(draws).std(DRAWS).values
    assert_within(mean, np.sqrt(truth), sd, among=among, df=ESS)


@pytest.mark.slow
def test_hierarchical():
    z = np.random.default_rng(1).normal(size=(2, 4, 3))
    # Three hospitals show their own spread, which must therefore be `tau`.
    z = (z - z[:, :3].mean(axis=1, keepdims=True)) / z[:, :3].std(axis=1, ddof=1, keepdims=True)
    posterior = recovered("hierarchical", SHARED | {"tau": [0.5, 0.4], "z": z})
    rates = posterior["spread_b_ipsi"]
    assert_near(
        rates.drop_sel(hospital="new"),
        expit(logit(SHARED["b_ipsi"]) + 0.5 * z[0, :3]),
        0.018,
        among=11,
    )
    assert_near(posterior["tau"], [0.5, 0.4], 0.22, among=11)
    spread = rates.sel(level="II").std(("chain", "draw"))
    assert spread.sel(hospital="new") > 3 * spread.sel(hospital="North")


@pytest.mark.slow
def test_learned_accuracy():
    accuracy = {"sensitivity": [0.7, 0.9], "specificity": [0.95, 0.8]}
    posterior = recovered(
        "learned_accuracy",
        SHARED | accuracy,
        draws=400,
        modalities=("CT", "MRI", "pathology"),
        missing=0.6,
    )
    for name, truth in (SHARED | accuracy).items():
        assert_near(posterior[name], truth, 0.015 if name in accuracy else 0.11, among=15)


@pytest.mark.slow
def test_subsite_mixture():
    weight = [[0.9, 0.1], [0.5, 0.5], [0.15, 0.85]]
    truth = {key: value for key, value in SHARED.items() if key != "b_ipsi"}
    truth |= {"high": 0.45, "ratio": 0.1, "rest": [[0.02, 0.15], [0.15, 0.01]], "weight": weight}
    truth |= {"b_contra": [[0.01, 0.1, 0.02], [0.05, 0.01, 0.005]]}
    # From the default start, about one chain in eight sticks in a far worse mode, where the
    # components are swapped and `ratio` is 1. R-hat shows that; this test is of the main mode.
    posterior = recovered("subsite_mixture", truth, patients=20_000, from_truth=True)
    assert_near(posterior["weight"], weight, 0.02, among=13)
    assert_near(posterior["b_ipsi"], [[0.02, 0.45, 0.15], [0.15, 0.045, 0.01]], 0.02, among=13)
    assert posterior["b_ipsi"].sel(level="II").diff("component").max() < 0
    assert_near(posterior["alpha"], 0.35, 0.03, among=13)


@pytest.mark.slow
def test_accuracies_shifts_and_frailty_given_imaging_with_weights():
    largest_sd = {"b_ipsi": 0.025, "t": 0.12, "alpha": 0.15, "removed": 0.02, "sd": 0.1}
    largest_sd |= {"needle_clears": 0.01, "by_age": 0.012, "by_region": 0.25}

    def prior(name):
        if name == "sd":
            return pm.HalfNormal(name)
        if name == "by_age":
            return pm.Normal(name, 0, 0.05, shape=3)
        return examined.free(name) if name in largest_sd else examined.TRUTH[name]

    def build(cohort, prior, **options):
        with pm.Model(coords=GRAPH.coords | {"hospital": examined.HOSPITALS}) as model:
            lp.observe(cohort, **examined.declare(prior), **options)
        return model

    table = examined.make_table(2600, SEED + 5).assign(hospital="North", t_category=3)
    template = examined.rearranged(lp.read_cohort(table.replace({"age": {55: 45, 60: 70}})))
    cohort = lp.simulate_cohort(build(template, examined.TRUTH.get), {}, seed=SEED + 6)
    # Of the patients with no positive pathology, every other one is lost.
    clear = (cohort.readings.sel(modality="pathology") < 1).all(("side", "level")).values
    chosen = cohort.assign(weight=1 + clear).select(~clear | (np.arange(len(cohort)) % 2 == 0))
    model = build(chosen, prior, given="imaging", weights="weight")
    posterior = sample(Density(model), draws=200, tune=150, chains=2, seed=SEED + 5)["posterior"]
    for name, largest in largest_sd.items():
        mean = posterior[name].mean(DRAWS).values
        sd = posterior[name].std(DRAWS).values
        assert (sd < largest).all()
        # Weights of up to 2 make the posterior too narrow, by the root of 2 at the most.
        assert_within(mean, examined.TRUTH[name], np.sqrt(2) * sd, among=16)
