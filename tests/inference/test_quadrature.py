"""A frailty's error of quadrature is measured at the posterior."""

import numpy as np
import pymc as pm
import pytest

import lypymc as lp
from lypymc._inference.density import Density
from lypymc._inference.evidence.quadrature import quadrature_doubts, quadrature_errors
from lypymc._ops.distribution import observation_in
from tests.helpers import random_cohort
from tests.monte_carlo import SEED

GRAPH = lp.Graph(levels="II,III")
TIMES = lp.binomial_times(0.3)


def with_frailty(cohort, nodes, **options):
    with pm.Model(coords=GRAPH.coords) as model:
        effect, mixing = lp.frailty(pm.HalfNormal("sd", 2), nodes=nodes)
        spread = lp.Spread(GRAPH, b_ipsi=[0.35, 0.06], b_contra=[0.03, 0.002], t=[0.14])
        lp.observe(cohort, lp.shift(spread, effect), times=TIMES, mixing=mixing, **options)
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": np.linspace(0.5, 2, 200)},
        {"readings": "all", "given": "CT"},
    ],
    ids=["plain", "weights", "given"],
)
def test_the_error_is_the_difference_from_many_nodes(options):
    cohort = random_cohort(200, 0, graph=GRAPH, modalities=("CT", "pathology"))
    few = Density(with_frailty(cohort, 5, **options))
    many = Density(with_frailty(cohort, 100, **options))
    log_sd = np.log([[0.3], [1.0], [2.0]])
    errors = quadrature_errors(few, observation_in(few.model), log_sd)
    assert abs(errors[-1]) > 0.5
    np.testing.assert_allclose(errors, few.logp(log_sd) - many.logp(log_sd), atol=0.01)


def test_a_standard_deviation_that_is_a_fixed_number():
    cohort = random_cohort(200, 0, graph=GRAPH)

    def density_with(nodes):
        with pm.Model(coords=GRAPH.coords) as model:
            effect, mixing = lp.frailty(2.0, nodes=nodes)
            spread = lp.Spread(GRAPH, b_ipsi=[0.35, 0.06], t=[pm.Uniform("t")])
            lp.observe(cohort, lp.shift(spread, effect), times=TIMES, mixing=mixing)
        return Density(model)

    few = density_with(3)
    point = np.array([[-1.0]])
    errors = quadrature_errors(few, observation_in(few.model), point)
    assert abs(errors[0]) > 1
    np.testing.assert_allclose(errors, few.logp(point) - density_with(100).logp(point), atol=0.01)


@pytest.fixture(scope="module")
def unlike_patients():
    template = random_cohort(2000, 0, graph=GRAPH, missing=0)
    return lp.simulate_cohort(with_frailty(template, 80), {"sd": 3.0}, seed=0)


@pytest.mark.parametrize("weights", [None, np.full(2000, 0.9)], ids=["evidence", "no evidence"])
@pytest.mark.filterwarnings("ignore::lypymc.LypymcWarning")
def test_a_fit_warns_of_too_few_nodes(unlike_patients, weights):
    model = with_frailty(unlike_patients, 7, weights=weights)
    with pytest.warns(lp.LypymcWarning, match="too wide for its 7 nodes"):
        fit = lp.sample(model, draws=200, chains=2, seed=SEED, progress=False)
    assert ("7 nodes" in fit.attrs.get("log_evidence_doubts", "")) == (weights is None)


@pytest.mark.parametrize(("nodes", "sd"), [(7, 0.5), (80, 3.0)])
def test_enough_nodes_raise_no_doubt(unlike_patients, nodes, sd):
    density = Density(with_frailty(unlike_patients, nodes))
    points = np.full((1, 1, 1), np.log(sd))
    assert quadrature_doubts(density, [observation_in(density.model)], points) == []
