"""The ops in PyTensor's JAX back end.

JAX differentiates the function itself, so this reads the same plan as the kernel, with array
operations and no reverse pass.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pytensor.graph import Apply
from pytensor.link.jax.dispatch import jax_funcify

from lypymc._domain.arrays import Positions, is_probability
from lypymc._errors import InputError
from lypymc._kernel import plan_tables as p
from lypymc._ops.likelihood_ops import PatientLogp, TotalLogp


def _owners(ends: Positions) -> Positions:
    return np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))


def _values(tables: Positions, theta: Array) -> Array:
    value, start = jnp.zeros(tables[p.N_VALUES]).at[: len(theta)].set(theta), 0
    for kind, stop in p.unpack(tables, p.WAVES).tolist():
        (out, first, second), start = p.unpack(tables, p.STEPS)[start:stop].T, stop
        a, b = value[first], value[second] if kind >= p.SUM else second.copy().view(float)
        if kind == p.SHIFT:
            new = a * b / (1 - a + a * b)
        elif kind == p.EXP:
            new = jnp.exp(a * b)
        else:
            new = {p.CONSTANT: b, p.COMPLEMENT: 1 - a, p.SUM: a + b, p.PRODUCT: a * b}[kind]
        value = value.at[out].set(new)
    return value


def _rates(value: Array, earlier: Positions, causes: Positions) -> tuple[Array, Array]:
    """1 - rate and rate, each shaped (rate, lane). Rate 0 is its own `earlier`."""
    stay, go, now = jnp.ones(causes.shape), jnp.zeros(causes.shape), np.arange(len(earlier))
    while now.any():
        cause = value[causes[now]]
        stay, go, now = stay * (1 - cause), go + stay * cause, earlier[now]
    return stay, go


def _history(tables: Positions, value: Array) -> Array:
    """The series of all bundles, whose states lie end to end."""
    pool, bundles = p.unpack(tables, p.POOL)[:, 0], p.unpack(tables, p.BUNDLES)
    n = bundles[:, p.N_STATES].sum()
    earlier, causes, links = [np.zeros(1, int)], [np.zeros((1, p.LANES), int)], []
    # The moves of one level read only its old condition, so they can act at once.
    stages: dict[int, tuple[Positions, Positions]] = {}

    def enter(stage: int, rate: int, sources: Positions, targets: Positions) -> None:
        if len(sources):
            rate_of, feeder = stages.setdefault(stage, (np.zeros(n, int), np.full(n, n)))
            rate_of[sources], feeder[targets] = rate, sources[: len(targets)]

    for bundle in bundles:

        def part(which: int, rows: int, columns: int, bundle: Positions = bundle) -> Positions:
            return pool[bundle[which] :][: rows * columns].reshape(rows, columns)

        first, before = (bundle[p.FIRST_SERIES] - 1) // p.LANES, sum(map(len, earlier)) - 1
        own = part(p.EARLIER, bundle[p.N_RATES], 1)[:, 0]
        earlier.append(np.where(own, before + own, 0))
        causes.append(part(p.CAUSES, bundle[p.N_RATES], p.LANES))
        links.append(np.repeat(part(p.LINKS, 3, p.LANES)[None], bundle[p.N_STATES], axis=0))
        links[-1][1:, 0] = 0
        groups, start = part(p.GROUPS, bundle[p.N_GROUPS], p.GROUP_SIZE), 0
        moves = first + part(p.MOVES, int(groups[:, p.END].max(initial=0)), 2) // p.LANES
        for rate, beside, across, squares, inside, end, stage in groups.tolist():
            a, b, c, d = moves[start:squares].reshape(-1, 4).T
            enter(stage, before + rate, a, b)
            enter(stage, before + beside, c, d)
            enter(stage + 1, before + across, np.append(a, b), np.append(c, d))
            enter(stage, before + rate, moves[squares:end, 0], moves[squares:inside, 1])
            start = end
    stay, go = _rates(value, np.concatenate(earlier), np.concatenate(causes))
    shares = [(stay[stages[s][0]], go[stages[s][0]], stages[s][1]) for s in sorted(stages)]
    begin, keep, gain = value[np.concatenate(links).transpose(1, 0, 2)]

    def step(old: Array, _: None) -> tuple[Array, Array]:
        x = old * keep + old[:, np.array([1, 0, 3, 2])] * gain
        for staying, going, feeder in shares:
            x = x * staying + (x * going).at[feeder].get(mode="fill", fill_value=0)
        return x, old

    return jax.lax.scan(step, begin, length=tables[p.N_TIMES])[1].reshape(tables[p.N_TIMES], -1).T


def _with_slots(tables: Positions, value: Array, series: Array) -> Array:
    """They are found in waves of those whose entries are known."""
    ends, (source, factor, _) = p.unpack(tables, p.SLOTS)[:, 0], p.unpack(tables, p.ENTRIES).T
    source, owner = source // p.SPAN, len(series) + _owners(ends)
    series = jnp.concatenate([series, jnp.zeros((len(ends), series.shape[1]))])
    depth = [0] * len(series)
    for slot, entry in zip(owner.tolist(), source.tolist(), strict=True):
        depth[slot] = max(depth[slot], 1 + depth[entry])
    for wave in range(1, max(depth) + 1):
        now = np.array(depth)[owner] == wave
        series = series.at[owner[now]].add(value[factor[now], None] * series[source[now]])
    return series


def _row_logp(tables: Positions, theta: Array) -> Array:
    chances = theta[: tables[p.N_PROBABILITIES]]
    valid = is_probability(chances).all()
    # The slope passes through the clipping, as it does in the kernel.
    clipping = jax.lax.stop_gradient(jnp.clip(chances, 0, 1) - chances)
    value, steps = _values(tables, theta.at[: len(chances)].add(clipping)), tables[p.N_TIMES]
    states = [_history(tables, value)] if tables[p.BUNDLES + 1] else []
    times = value[p.unpack(tables, p.TIMES) + np.arange(steps)]
    series = _with_slots(tables, value, jnp.concatenate([jnp.ones((1, steps)), *states, times]))
    first, second = p.unpack(tables, p.PAIRS).T // p.SPAN
    series = jnp.concatenate([series, series[first] * series[second]])
    first, second, row = p.unpack(tables, p.TERMS).T
    terms = (series[first // p.SPAN] * series[second // p.SPAN]).sum(axis=1)
    probability = jax.ops.segment_sum(terms, row, tables[p.N_ROWS])
    possible = valid & (probability > 0)
    return jnp.append(
        jnp.where(possible, jnp.log(jnp.where(possible, probability, 1)), -jnp.inf), 0.0
    )


def _fixed_tables(node: Apply) -> Positions:
    """The plan shapes the computation, so JAX needs it in advance."""
    tables = node.inputs[1]
    if tables.owner is not None:
        raise InputError("With JAX, the observed findings must be constant.")
    return np.asarray(tables.get_value() if hasattr(tables, "get_value") else tables.data)


@jax_funcify.register(TotalLogp)
def _total(op: TotalLogp, node: Apply, **_: object) -> Callable:
    tables = _fixed_tables(node)

    def value(theta: Array, counts: Array) -> Array:
        logp = _row_logp(tables, theta)
        finite = logp > -jnp.inf
        return jnp.where(
            (finite | (counts == 0)).all(), jnp.where(finite, logp, 0) @ counts, -jnp.inf
        )

    def total(theta: Array, _tables: Array, counts: Array) -> tuple[Array, Array]:
        if op.differentiate:
            return jax.value_and_grad(value)(theta, counts)
        return value(theta, counts), jnp.zeros_like(theta)

    return total


@jax_funcify.register(PatientLogp)
def _patients(op: PatientLogp, node: Apply, **_: object) -> Callable:
    tables = _fixed_tables(node)

    def patients(
        theta: Array, _tables: Array, _counts: Array, rows: Array, weights: Array
    ) -> Array:
        logp, given = _row_logp(tables, theta)[rows]
        return (logp - jnp.where(given > -jnp.inf, given, 0)) * weights

    return patients
