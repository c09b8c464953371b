"""Chains that miss a labelling of a mixture are doubted, and others are not."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import lypymc as lp
from lypymc._inference.density import Density
from lypymc._inference.evidence.estimators import estimate
from lypymc._inference.evidence.labellings import labelling_doubts
from lypymc._inference.sampling.nuts import run_nuts
from lypymc._ops.distribution import observations_in
from tests.monte_carlo import SEED, assert_within, noisy_pareto_k

pytestmark = [
    noisy_pareto_k,
    pytest.mark.filterwarnings(
        "ignore:.*(Do not trust this fit|Draw more|draws diverged|The chains have not|One chain)"
    ),
]
GRAPH = lp.Graph(levels="II,III")
# The two groups lie so far apart that nobody's component is in doubt.
GROUPS = (np.linspace(-7, -5, 12), np.linspace(5, 7, 8))
Y = np.concatenate(GROUPS)


def one_chain(model):
    """Return the estimate and the doubts of a single chain, which keeps to one labelling."""
    density = Density(model)
    points, _ = run_nuts(density, draws=1000, tune=300, chains=1, seed=SEED)
    result = estimate(density.logp, points, 2000, np.random.default_rng(SEED))
    return result, labelling_doubts(density, observations_in(model), points)


def test_the_doubted_evidence_is_too_low_by_log_two():
    with pm.Model() as model:
        weights = pm.Dirichlet("weights", [1, 1])
        pm.NormalMixture("y", weights, pm.Normal("mean", 0, 5, shape=2), 1, observed=Y)
    # Given the labels, the weights and each mean integrate in closed form.
    of_one_labelling = special.betaln(1 + 12, 1 + 8)
    for group in GROUPS:
        of_one_labelling += stats.multivariate_normal.logpdf(group, cov=np.eye(len(group)) + 25)
    result, (doubt,) = one_chain(model)
    assert_within(result.log_evidence, of_one_labelling, result.se)
    assert "Components 1 and 2 of y can swap" in doubt


def listed_components():
    components = [pm.StudentT.dist(5, mu=pm.Normal(name, 0, 5)) for name in ("first", "second")]
    pm.Mixture("y", [0.5, 0.5], components, observed=Y)


def components_that_are_vectors():
    components = pm.MvNormal.dist(pm.Normal("mean", 0, 5, shape=(2, 3)), np.eye(3))
    pm.Mixture("y", [0.5, 0.5], components, observed=np.outer(Y, [1, 0, 0.5]))


def mixture_as_a_prior():
    effects = pm.NormalMixture("effects", [0.5, 0.5], pm.Normal("mean", 0, 5, shape=2), shape=20)
    pm.Normal("y", effects, 0.3, observed=Y)


@pytest.mark.slow
@pytest.mark.parametrize(
    "declare", [listed_components, components_that_are_vectors, mixture_as_a_prior]
)
def test_other_ways_to_write_a_mixture(declare):
    with pm.Model() as model:
        declare()
    _, (doubt,) = one_chain(model)
    assert "can swap" in doubt


@pytest.mark.parametrize(
    ("prior_means", "observed"),
    [([-10, 10], Y), ([0, 0], np.linspace(-1, 1, 10))],
    ids=["the priors tell them apart", "the chain visits both labellings"],
)
def test_no_doubt_where_no_labelling_is_missed(prior_means, observed):
    with pm.Model() as model:
        mean = pm.Normal("mean", prior_means, 2)
        pm.NormalMixture("y", [0.5, 0.5], mean, 1, observed=observed)
    assert one_chain(model)[1] == []


def two_classes(*, ordered):
    """Return a model of patients who have level II involved on both sides, or else level III."""
    rng = np.random.default_rng(0)
    is_first = rng.random(300) < 0.4
    table = pd.DataFrame({"t_category": [2] * 300, "midline": False})
    for side in ("ipsi", "contra"):
        table[f"pathology_{side}_II"] = rng.random(300) < np.where(is_first, 0.85, 0.05)
        table[f"pathology_{side}_III"] = rng.random(300) < np.where(is_first, 0.05, 0.85)
    with pm.Model(coords=GRAPH.coords | {"component": ["A", "B"]}) as model:
        if ordered:
            high = pm.Beta("high", 2, 1)
            to_ii = pm.math.stack([high, high * pm.Uniform("ratio", initval=0.02)])
        else:
            to_ii = pm.Uniform("to_ii", dims="component")
        to_iii = pm.Uniform("to_iii", dims="component", initval=[0.02, 0.4])
        b = lp.by("component", pm.math.stack([to_ii, to_iii]).T)
        spread = lp.Spread(GRAPH, b_ipsi=b, b_contra=b, t=[0.01])
        mixing = pm.Dirichlet("weights", [1, 1], dims="component")
        lp.observe(lp.read_cohort(table), spread, times=lp.binomial_times(0.3), mixing=mixing)
    return model


def test_a_chain_that_the_order_traps_with_the_wrong_labels():
    density = Density(two_classes(ordered=True))
    # The first component has the patients with level III, and yet the higher rate to level II.
    trapped = {"high": [0.3], "ratio": [0.99], "to_iii": [[0.5, 0.01]], "weights": [[0.6, 0.4]]}
    (start,) = density.unconstrain({name: np.array(value) for name, value in trapped.items()})
    points = start + np.random.default_rng(0).normal(0, 0.1, (1, 200, len(start)))
    (doubt,) = labelling_doubts(density, observations_in(density.model), points)
    assert "can swap" in doubt


@pytest.mark.slow
def test_the_order_that_the_warning_suggests_gives_the_whole_evidence():
    settings = {"chains": 1, "draws": 2000, "seed": SEED, "progress": False}
    with pytest.warns(lp.LypymcWarning, match="can swap their labels.*Order them"):
        doubted = lp.sample(two_classes(ordered=False), **settings).attrs
    assert "can swap" in doubted["log_evidence_doubts"]
    whole = lp.sample(two_classes(ordered=True), **settings).attrs
    error = np.hypot(whole["log_evidence_se"], doubted["log_evidence_se"])
    assert_within(whole["log_evidence"] - doubted["log_evidence"], np.log(2), error)
