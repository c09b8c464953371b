"""The kernel against enumeration, finite differences, the simulator and lymph-model."""

from dataclasses import replace
from itertools import product

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

import lypymc as lp
from analysis import peer
from analysis.real import take
from lypymc._data.cohorts.cohort import record_of
from lypymc._kernel.plan_tables import GRADIENT, NOTHING
from lypymc._kernel.running import calls
from lypymc._model.quantities import INTERPRETED
from lypymc._ops.likelihood_ops import plan_for
from tests import oracle
from tests.helpers import patient_logp, random_cohort, random_graph, random_params
from tests.monte_carlo import (
    ALARM,
    SEED,
)

RAW = ("CT", "FNA")
FEATURES = {
    "one side": [],
    "two sides": ["b_contra"],
    "crossing": ["b_contra", "b_crossed", "p_cross"],
    "onset and own arcs": ["b_contra", "b_crossed", "p_cross", "p_onset", "t_contra"],
    "three states": ["b_contra", "b_crossed", "p_cross", "growth", "t_micro", "t_micro_contra"],
    "cascade": ["b_contra", "cascade"],
}
seeds = st.integers(0, 10**6)


def random_rates(rng, graph, names, edges=False):
    def draw(name):
        size = {"b": len(graph.levels), "g": len(graph.levels), "t": len(graph.arcs)}.get(
            name[0], ()
        )
        value = rng.uniform(0.05, 0.7, size)
        return np.where(rng.random(size) < 0.4, value > 0.4, value) if edges else value

    return {name: name == "cascade" or draw(name) for name in ["b_ipsi", "t", *names]}


def fixed_model(cohort, graph, rates, times, **options):
    with pm.Model() as model:
        lp.observe(cohort, lp.Spread(graph, **rates), times=times, **options)
    return model


def expected(cohort, graph, joint, rates, raw=RAW):
    readings = cohort.readings.sel(modality=list(raw), level=list(graph.levels)).values
    readings = readings[:, :, : 1 + ("b_contra" in rates)]
    midline = record_of(cohort).midline() if "p_cross" in rates else [-1] * len(cohort)
    accuracy = [cohort.modalities[name] for name in raw]
    pairs = zip(readings, midline, strict=True)
    return np.array([oracle.given(joint, graph, r, accuracy, m).sum() for r, m in pairs])


@pytest.mark.parametrize("feature", FEATURES)
def test_equals_the_sum_over_all_hidden_paths(feature):
    rng, graph = np.random.default_rng(1), lp.Graph(levels="III,II")
    rates, times = random_rates(rng, graph, FEATURES[feature]), rng.dirichlet(np.ones(4))
    cohort = random_cohort(40, 1, graph=graph, modalities=RAW)
    joint = oracle.by_paths(graph, rates, times)
    np.testing.assert_allclose(oracle.by_matrices(graph, rates, times), joint, atol=1e-14)
    logp = patient_logp(fixed_model(cohort, graph, rates, times, readings=RAW))
    np.testing.assert_allclose(np.exp(logp), expected(cohort, graph, joint, rates), rtol=1e-12)


@pytest.mark.slow
@given(seeds, st.sampled_from(list(FEATURES)), st.integers(1, 3), st.booleans())
def test_any_graph_and_rates_of_exactly_0_or_1(seed, feature, n_levels, edges):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, n_levels)
    rates = random_rates(rng, graph, FEATURES[feature], edges)
    times = rng.dirichlet(np.ones(rng.integers(1, 9)))
    raw = ("CT", "pathology")
    cohort = random_cohort(15, seed, graph=graph, modalities=raw)
    logp = patient_logp(fixed_model(cohort, graph, rates, times, readings=raw))
    truth = expected(cohort, graph, oracle.by_matrices(graph, rates, times), rates, raw)
    np.testing.assert_allclose(np.exp(logp), truth, rtol=1e-10)
    np.testing.assert_array_equal(logp == -np.inf, truth == 0)


@pytest.mark.parametrize("feature", FEATURES)
def test_sums_to_one_and_random_agrees(feature):
    rng, graph = np.random.default_rng(2), lp.Graph(levels="II,III")
    rates, times = random_rates(rng, graph, FEATURES[feature]), rng.dirichlet(np.ones(4))
    n_sites = 2 + 2 * ("b_contra" in rates) + ("p_cross" in rates)
    outcomes = np.array(list(product([0, 1], repeat=n_sites)), np.int8)
    cohort = random_cohort(len(outcomes), 2, graph=graph, modalities=["CT"], missing=0)
    model = fixed_model(cohort, graph, rates, times, readings="CT")
    probability = np.exp(patient_logp(model, outcomes))
    assert probability.sum() == pytest.approx(1, abs=1e-12)
    draws = pm.draw(model["findings"], 1600 // n_sites, random_seed=SEED + 2, mode=INTERPRETED)
    counts = np.bincount(draws.reshape(-1, n_sites) @ 2 ** np.arange(n_sites)[::-1])
    assert chisquare(counts, probability * counts.sum()).pvalue > ALARM


def mixture(rng, graph, feature):
    parts = [random_rates(rng, graph, FEATURES[feature]) for _ in range(2)]
    rates = {
        n: v if n == "cascade" else lp.by("component", [v, parts[1][n]])
        for n, v in parts[0].items()
    }
    return parts, rates


@pytest.mark.slow
@pytest.mark.parametrize("midline", ["data", "given"])
def test_components_and_strata(midline):
    rng, graph = np.random.default_rng(3), lp.Graph(levels="II,III,IV")
    parts, rates = mixture(rng, graph, "crossing")
    cohort = random_cohort(60, 3, graph=graph, modalities=RAW)
    weights = {"yes": [1, 0], "no": [0, 1], "unknown": [0.3, 0.7]}
    times = {"early": oracle.binomial(0.2), "advanced": oracle.binomial(0.6)}
    options = {"mixing": lp.by("hpv_status", weights), "midline": midline, "readings": RAW}
    logp = patient_logp(fixed_model(cohort, graph, rates, lp.by("t_group", times), **options))
    for i, patient in cohort.table.iterrows():
        own = weights[{"True": "yes", "False": "no", "<NA>": "unknown"}[str(patient.hpv_status)]]
        joint = sum(
            w * oracle.by_matrices(graph, p, times[patient.t_group])
            for w, p in zip(own, parts, strict=True)
        )
        truth = expected(take(cohort, np.array([i])), graph, joint, rates)[0]
        if midline == "given" and record_of(cohort).midline()[i] >= 0:
            truth /= joint[..., record_of(cohort).midline()[i]].sum()
        assert np.exp(logp[i]) == pytest.approx(truth, rel=1e-11)


def test_given_midline_simulates_given_midline():
    rng, graph = np.random.default_rng(4), lp.Graph(levels="II")
    rates = mixture(rng, graph, "onset and own arcs")[1]
    cohort = random_cohort(4, 4, graph=graph, missing=0).assign(midline=True)
    options = {"mixing": [0.4, 0.6], "midline": "given"}
    model = fixed_model(cohort, graph, rates, [0.3, 0.3, 0.2, 0.2], **options)
    outcomes = np.array([[0, 0, 1], [0, 1, 1], [1, 0, 1], [1, 1, 1]])
    draws = pm.draw(model["findings"], 2000, random_seed=SEED + 4, mode=INTERPRETED).reshape(-1, 3)
    assert (draws[:, 2] == 1).all()
    frequencies = np.exp(patient_logp(model, outcomes)) * len(draws)
    assert chisquare(np.bincount(draws @ [2, 1, 0]), frequencies).pvalue > ALARM


@given(seeds, st.sampled_from(list(FEATURES)), st.integers(1, 3))
def test_gradient_matches_finite_differences(seed, feature, n_levels):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, n_levels)
    cohort = random_cohort(20, seed, graph=graph, modalities=RAW)
    midline = "given" if "p_cross" in FEATURES[feature] and seed % 2 else None
    rates, times = mixture(rng, graph, feature)[1], rng.dirichlet(np.full(6, 5))
    model = fixed_model(
        cohort, graph, rates, times, mixing=[0.3, 0.7], readings=RAW, midline=midline
    )
    node = model["findings"].owner
    theta = node.inputs[2].eval(mode=INTERPRETED)[0]
    plan = plan_for(replace(node.op.layout, fixed=()), *(x.data for x in node.inputs[3:]))
    gradient = calls.call(plan.tables, theta, plan.counts, GRADIENT)[2]
    for i, shift in list(enumerate(1e-6 * np.eye(len(theta))))[2:]:
        up, down = (
            calls.call(plan.tables, x, plan.counts, NOTHING)[0]
            for x in (theta + shift, theta - shift)
        )
        assert gradient[i] == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-6)


def test_impossible_data_gives_minus_infinity_and_no_nan():
    cohort, graph = random_cohort(30, 5), lp.Graph()
    with pm.Model(coords=graph.coords) as model:
        spread = lp.Spread(graph, b_ipsi=np.zeros(6), t=pm.Uniform("t", dims="arc"))
        lp.observe(cohort, spread, times=lp.binomial_times(0.3))
    point = model.initial_point()
    assert model.compile_logp(mode=INTERPRETED)(point) == -np.inf
    assert np.isfinite(model.compile_dlogp(mode=INTERPRETED)(point)).all()


@pytest.mark.slow
@pytest.mark.parametrize("raw", [(), ("CT", "MRI", "pathology")])
@pytest.mark.parametrize("kind", ["Unilateral", "Bilateral", "Midline"])
@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_lymph_model(kind, raw, seed):
    graph = random_graph(np.random.default_rng(seed), 2 + seed)
    cohort = random_cohort(
        60, seed, graph=graph, modalities=("CT", "MRI", "pathology"), missing=0.4
    )
    model = getattr(lp, f"{kind.lower()}_model")(cohort, graph)
    params = random_params(model, seed)
    theirs = peer.make(kind, graph)
    peer.load(theirs, cohort, graph, raw)
    peer.set_params(theirs, params)
    if raw:
        rates = {
            n: np.array(list(params[n].values()))
            for n in ("b_ipsi", "b_contra", "t")
            if n in params
        }
        if kind == "Midline":
            crossed = params["alpha"] * rates["b_ipsi"] + (1 - params["alpha"]) * rates["b_contra"]
            rates |= {"b_crossed": crossed, "p_cross": params["p_eps"]}
        times = lp.by(
            "t_group", {"early": oracle.binomial(0.3), "advanced": oracle.binomial(params["p_adv"])}
        )
        ours = patient_logp(fixed_model(cohort, graph, rates, times, readings="all")).sum()
    else:
        ours = lp.log_likelihood(model, params)
    assert ours == pytest.approx(theirs.likelihood(), abs=1e-8)
