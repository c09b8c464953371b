"""The variants with many parameters find known ones again."""

import numpy as np
import pytest
from scipy.special import expit, logit

import lypymc as lp
from lypymc._answers.diagnostics import diagnose
from lypymc._model.density import Density
from lypymc._model.sampling import sample
from tests.helpers import random_cohort

GRAPH = lp.Graph(levels="I,II,III")
SHARED = {"b_ipsi": [0.05, 0.3, 0.08], "b_contra": [0.02, 0.05, 0.01], "t": [0.4, 0.15]}
SHARED |= {"alpha": 0.35, "p_adv": 0.45, "p_eps": 0.1}


def recovered(name, truth, **table):
    build, template = lp.load_model(name), random_cohort(4000, 5, graph=GRAPH, **table)
    cohort = lp.simulate_cohort(build(template, GRAPH), truth, seed=5)
    fit = sample(Density(build(cohort, GRAPH)), draws=300, tune=300, chains=2, seed=5)
    assert diagnose(fit).max_r_hat < 1.05
    return fit["posterior"]


def assert_near(draws, truth, largest_sd):
    mean, sd = draws.mean(("chain", "draw")).values, draws.std(("chain", "draw")).values
    assert (abs(mean - truth) < 3.5 * sd).all()
    assert (sd < largest_sd).all()


def test_hierarchical():
    z = np.random.default_rng(1).normal(size=(2, 4, 3))
    # Three hospitals show their own spread, which must therefore be `tau`.
    z = (z - z[:, :3].mean(axis=1, keepdims=True)) / z[:, :3].std(axis=1, ddof=1, keepdims=True)
    posterior = recovered("hierarchical", SHARED | {"tau": [0.5, 0.4], "z": z})
    rates = posterior["spread_b_ipsi"]
    assert_near(
        rates.drop_sel(hospital="new"), expit(logit(SHARED["b_ipsi"]) + 0.5 * z[0, :3]), 0.025
    )
    assert_near(posterior["tau"], [0.5, 0.4], 0.3)
    spread = rates.sel(level="II").std(("chain", "draw"))
    assert spread.sel(hospital="new") > 3 * spread.sel(hospital="North")


def test_learned_accuracy():
    accuracy = {"sensitivity": [0.7, 0.9], "specificity": [0.95, 0.8]}
    posterior = recovered(
        "learned_accuracy", SHARED | accuracy, modalities=("CT", "MRI", "pathology"), missing=0.6
    )
    for name, truth in (SHARED | accuracy).items():
        assert_near(posterior[name], truth, 0.02 if name in accuracy else 0.15)


def test_subsite_mixture():
    weight = [[0.9, 0.1], [0.5, 0.5], [0.15, 0.85]]
    truth = {key: value for key, value in SHARED.items() if key != "b_ipsi"}
    truth |= {"high": 0.45, "ratio": 0.1, "rest": [[0.02, 0.15], [0.15, 0.01]], "weight": weight}
    posterior = recovered(
        "subsite_mixture", truth | {"b_contra": [[0.01, 0.1, 0.02], [0.05, 0.01, 0.005]]}
    )
    assert_near(posterior["weight"], weight, 0.1)
    assert_near(posterior["b_ipsi"], [[0.02, 0.45, 0.15], [0.15, 0.045, 0.01]], 0.08)
    assert posterior["b_ipsi"].sel(level="II").diff("component").max() < 0
    assert float(posterior["alpha"].mean()) == pytest.approx(0.35, abs=0.1)
