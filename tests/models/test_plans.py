"""The kernel's short cuts change no number: pruned states and levels, bundles, shared sums."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lypymc as lp
from lypymc._kernel.plan_tables import GRADIENT, NOTHING
from lypymc._kernel.running import calls
from lypymc._model.quantities import INTERPRETED
from lypymc._ops.distribution import observation_in
from lypymc._ops.likelihood_ops import plan_for
from tests import oracle
from tests.helpers import SIDES, patient_logp, random_table
from tests.models.test_likelihood import FEATURES, fixed_model, random_rates, seeds

FINDINGS = ["dense", "sparse", "few positive", "unread level", "unread side"]
ALL_FEATURES = FEATURES | {"three states in cascade": ["growth", "t_micro", "cascade", "p_onset"]}


def with_wholes(joint, graph, readings, wholes, accuracy, midline):
    """Sum over all that IIa and IIb could have read. `wholes` is shaped (modality, side)."""
    parts = [graph.levels.index(v) for v in ("IIa", "IIb") if v in graph.levels]
    blanks = [
        (m, s, v) for m, s in np.argwhere(wholes >= 0) for v in parts if readings[m, s, v] < 0
    ]
    total = 0 * joint
    for outcome in product([0, 1], repeat=len(blanks)):
        filled = readings.copy()
        for site, value in zip(blanks, outcome, strict=True):
            filled[site] = value
        if ((wholes < 0) | (filled[..., parts].max(axis=-1, initial=0) == wholes)).all():
            total = total + oracle.given(joint, graph, filled, accuracy, midline)
    return total


def random_case(seed, feature, findings, n_times, n_strata, split, arcs):
    """A model, and the probability of each of its patients."""
    rng, names = np.random.default_rng(seed), ALL_FEATURES[feature]
    levels = ["IIa", "IIb", "III", "I"] if split else ["II", "III", "I", "IV"]
    levels = list(rng.permutation(levels[: rng.integers(2, 4 if "growth" in names else 5)]))
    pairs = [(a, b) for i, a in enumerate(levels) for b in levels[i + 1 :] if rng.random() < arcs]
    graph, n = lp.Graph(levels=rng.permutation(levels), arcs=pairs), 12
    raw = [["pathology"], ["CT"], ["CT", "pathology"]][rng.integers(3)]
    shape = n, len(raw), 2, len(levels)
    readings = (rng.random(shape) < (0.06 if findings == "few positive" else 0.4)).astype(int)
    readings[rng.random(shape) < (0.85 if findings == "sparse" else 0.15)] = -1
    readings[0] = 0
    if findings == "unread level":
        readings[..., rng.integers(len(levels))] = -1
    if findings == "unread side":
        readings[:, :, 1] = -1
    columns, wholes = {}, np.full(shape[:3], -1)
    if split:
        parts = [graph.levels.index(v) for v in ("IIa", "IIb")]
        unread = (readings[..., parts] < 0).any(axis=-1) & (readings[..., parts] < 1).all(axis=-1)
        wholes[unread] = rng.integers(-1, 2, unread.sum())
    both = np.concatenate([readings, *[wholes[..., None]] * split], axis=-1)
    for m, s, v in np.ndindex(both.shape[1:]):
        name = f"{raw[m]}_{SIDES[s]}_{(*graph.levels, 'II')[v]}"
        columns[name] = np.array([False, True, None])[both[:, m, s, v]]
    table = random_table(n, seed, modalities=()).assign(**columns, group=np.arange(n) % n_strata)
    cohort, shared = lp.read_cohort(table), random_rates(rng, graph, names)
    # Some rates are the same in all strata, which may then share an evolution.
    own = [name for name in shared if name != "cascade" and rng.random() < 0.6]
    strata = [random_rates(rng, graph, names, edges=seed % 3 == 0) for _ in range(n_strata)]
    rates = shared | {name: lp.by("group", [one[name] for one in strata]) for name in own}
    times = rng.dirichlet(np.ones(n_times), n_strata)
    model = fixed_model(
        cohort.assign(group=np.arange(n) % n_strata),
        graph,
        rates,
        lp.by("group", times),
        readings=raw,
    )
    joints = [
        oracle.by_matrices(graph, shared | {name: one[name] for name in own}, prior)
        for one, prior in zip(strata, times, strict=True)
    ]
    sides, crosses = 1 + ("b_contra" in names), bool({"p_cross", "p_onset"} & set(names))
    midline = cohort.table["midline"].to_numpy(int, na_value=-1) if crosses else [-1] * n
    accuracy = [cohort.modalities[name] for name in raw]
    return model, [
        with_wholes(
            joints[i % n_strata], graph, readings[i, :, :sides], wholes[i, :, :sides], accuracy, m
        ).sum()
        for i, m in enumerate(midline)
    ]


def free_plan(model):
    seen = observation_in(model)
    plan = plan_for(replace(seen.layout, fixed=()), seen.findings, seen.strata, seen.weights)
    return plan, seen.theta.eval(mode=INTERPRETED)[0]


@pytest.mark.slow
@settings(max_examples=60)
@given(
    seeds,
    st.sampled_from(list(ALL_FEATURES)),
    st.sampled_from(FINDINGS),
    st.sampled_from([1, 2, 4, 11, 12, 13, 17, 30]),
    st.sampled_from([1, 2, 5, 12]),
    st.booleans(),
    st.sampled_from([0, 0.5, 1]),
)
@example(1, "crossing", "sparse", 30, 12, True, 0)
def test_value_and_gradient(seed, feature, findings, n_times, n_strata, split, arcs):
    model, truth = random_case(seed, feature, findings, n_times, n_strata, split, arcs)
    np.testing.assert_allclose(np.exp(patient_logp(model)), truth, rtol=1e-9)
    plan, theta = free_plan(model)
    theta[2:] = 0.02 + 0.9 * theta[2:]
    total, _, gradient = calls.call(plan.tables, theta, plan.counts, GRADIENT)
    for step in 1e-6 * np.eye(len(theta))[2:] if total > -np.inf else ():
        up, down = (
            calls.call(plan.tables, theta + h, plan.counts, NOTHING)[0] for h in (step, -step)
        )
        assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-5, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        (1, "crossing", "sparse", 30, 12, True, 0),
        (2, "onset and own arcs", "unread level", 13, 5, False, 1),
        (4, "three states in cascade", "few positive", 4, 2, True, 1),
    ],
)
def test_jax_reads_the_same_plan(case):
    import jax

    from lypymc._ops.jax_plan import row_logp

    jax.config.update("jax_enable_x64", True)  # As PyTensor does.
    model, truth = random_case(*case)
    plan, theta = free_plan(model)
    total, _, gradient = calls.call(plan.tables, theta, plan.counts, GRADIENT)
    function = jax.value_and_grad(lambda x: row_logp(plan.tables, x) @ plan.counts)
    value, slopes = jax.jit(function)(theta)
    assert value == pytest.approx(np.log(truth).sum()) == total
    np.testing.assert_allclose(slopes[2:], gradient[2:], rtol=1e-9, atol=1e-9)
