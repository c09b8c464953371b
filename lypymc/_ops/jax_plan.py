"""Run a plan with JAX's array operations.

JAX differentiates the function itself, so this has no reverse pass. It reads the same tables as the
kernel, in the same stages: see `plan_tables.py`.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from lypymc._domain.arrays import Positions, is_probability
from lypymc._kernel import plan_tables as p


def row_logp(tables: Positions, theta: Array) -> Array:
    """Compute the log-probability of each row of a plan, and then 0 for the row of no findings."""
    chances = theta[: tables[p.N_PROBABILITIES]]
    valid = is_probability(chances).all()
    # The derivative passes through the clipping, as it does in the kernel.
    clipping = jax.lax.stop_gradient(jnp.clip(chances, 0, 1) - chances)
    value = _values(tables, theta.at[: len(chances)].add(clipping))

    n_times = tables[p.N_TIMES]
    ones = jnp.ones((1, n_times))
    states = [_history(tables, value)] if tables[p.BUNDLES + 1] else []
    time_priors = value[p.unpack(tables, p.TIME_PRIORS).reshape(-1, n_times)]
    series = _with_sums(tables, value, jnp.concatenate([ones, *states, time_priors]))
    first, second = p.unpack(tables, p.PAIRS).T // p.SPAN
    series = jnp.concatenate([series, series[first] * series[second]])

    first, second, row = p.unpack(tables, p.PRODUCTS).T
    products = (series[first // p.SPAN] * series[second // p.SPAN]).sum(axis=1)
    probability = jax.ops.segment_sum(products, row, tables[p.N_ROWS])
    possible = valid & (probability > 0)
    # The inner `where` keeps NaN from the gradient.
    logp = jnp.where(possible, jnp.log(jnp.where(possible, probability, 1)), -jnp.inf)
    return jnp.append(logp, 0.0)


def _values(tables: Positions, theta: Array) -> Array:
    """Compute the values that follow from theta, a wave at a time."""
    value = jnp.zeros(tables[p.N_VALUES]).at[: len(theta)].set(theta)
    start = 0
    for kind, stop in p.unpack(tables, p.WAVES).tolist():
        result, first, second = p.unpack(tables, p.OPERATIONS)[start:stop].T
        a = value[first]
        b = value[second] if kind >= p.ADD else second.copy().view(float)
        if kind == p.SHIFT:
            new = a * b / (1 - a + a * b)
        elif kind == p.EXP:
            new = jnp.exp(a * b)
        else:
            new = {p.CONSTANT: b, p.COMPLEMENT: 1 - a, p.ADD: a + b, p.MULTIPLY: a * b}[kind]
        value = value.at[result].set(new)
        start = stop
    return value


@dataclass(frozen=True)
class _Stage:
    """One level's turn in a step. Its moves read only the old condition, so they act at once.

    Attributes:
        rate: The combined rate at which each state moves on.
        feeder: The state that moves into each state, or a position beyond the last if none does.
    """

    rate: Positions
    feeder: Positions


class _JoinedBundles:
    """The bundles of a plan as one, in which their states and their rates lie end to end."""

    def __init__(self, tables: Positions) -> None:
        self.pool = p.unpack(tables, p.POOL)[:, 0]
        bundles = p.unpack(tables, p.BUNDLES)
        self.n_states = bundles[:, p.N_STATES].sum()
        self.n_sets = tables[p.N_RATE_SETS]
        # Rate 0 is "never" in all bundles. The causes are shaped (rate, set, lane).
        self.earlier = [np.zeros(1, int)]
        self.causes = [np.zeros((1, self.n_sets, p.LANES), int)]
        # The links of each state, shaped (state, set, 3, lane).
        self.links: list[Positions] = []
        self.stages: dict[int, _Stage] = {}
        for bundle in bundles:
            self._add(bundle)

    def _read(self, start: int, *shape: int) -> Positions:
        return self.pool[start : start + math.prod(shape)].reshape(shape)

    def _add(self, bundle: Positions) -> None:
        """Append a bundle, whose states and rates are numbered on from those before it."""
        states_before = (bundle[p.FIRST_SERIES] - 1) // p.LANES  # Series 0 is that of ones.
        rates_before = sum(map(len, self.earlier)) - 1  # Rate 0 is shared.

        earlier = self._read(bundle[p.EARLIER], bundle[p.N_RATES])
        self.earlier.append(np.where(earlier > 0, rates_before + earlier, 0))
        causes = self._read(bundle[p.CAUSES], self.n_sets, bundle[p.N_RATES], p.LANES)
        self.causes.append(causes.swapaxes(0, 1))

        links = self._read(bundle[p.LINKS], 1, self.n_sets, 3, p.LANES)
        links = np.repeat(links, bundle[p.N_STATES], axis=0)
        # Patients start only in the first state. The others point to value 0, which is 0.
        links[1:, :, 0] = 0
        self.links.append(links)

        self._add_moves(bundle, states_before, rates_before)

    def _add_moves(self, bundle: Positions, states_before: int, rates_before: int) -> None:
        """Take apart a bundle's groups of moves, and enter each move into its level's stage."""
        groups = self._read(bundle[p.GROUPS], bundle[p.N_GROUPS], p.GROUP_SIZE)
        n_moves = int(groups[:, p.END].max(initial=0))
        # The source state and the target state of each move.
        moves = states_before + self._read(bundle[p.MOVES], n_moves, 2) // p.LANES
        start = 0
        for group in groups:
            rate, beside, second_rate = rates_before + group[[p.RATE, p.BESIDE, p.SECOND]]
            squares_end, inside_end, end = group[[p.SQUARES, p.INSIDE, p.END]]
            stage = group[p.STAGE]

            # A square's corners are named for which of its two levels are involved there.
            none, first, second, both = moves[start:squares_end].reshape(-1, 4).T
            self._enter(stage, rate, none, first)
            self._enter(stage, beside, second, both)
            self._enter(stage + 1, second_rate, np.append(none, first), np.append(second, both))

            # The single moves follow, of which the last ones have no target in the bundle.
            self._enter(stage, rate, moves[squares_end:end, 0], moves[squares_end:inside_end, 1])
            start = end

    def _enter(self, stage: int, rate: int, sources: Positions, targets: Positions) -> None:
        """Enter moves into a stage. The sources beyond the last target only lose probability."""
        if len(sources) == 0:
            return
        if stage not in self.stages:
            nowhere = np.full(self.n_states, self.n_states)
            self.stages[stage] = _Stage(np.zeros(self.n_states, int), nowhere)
        self.stages[stage].rate[sources] = rate
        self.stages[stage].feeder[targets] = sources[: len(targets)]


def _combined_rates(value: Array, earlier: Positions, causes: Positions) -> tuple[Array, Array]:
    """Compute 1 - rate and rate, each shaped (rate, set, lane), by walking back to rate 0."""
    stay = jnp.ones(causes.shape)
    go = jnp.zeros(causes.shape)
    current = np.arange(len(earlier))
    while current.any():
        cause = value[causes[current]]
        go = go + stay * cause
        stay = stay * (1 - cause)
        current = earlier[current]
    return stay, go


def _history(tables: Positions, value: Array) -> Array:
    """Evolve all bundles, and give the series of their states, shaped (series, time).

    The probabilities x are shaped (state, lane). In each step, a lane first keeps a share of its x
    and gains a share of its neighbour's, which is the tumour crossing the midline. Then the levels
    move, one stage after another: x[s] = stay[s] * x[s] + go[f] * x[f], where f feeds the state s.
    """
    joined = _JoinedBundles(tables)
    stay, go = _combined_rates(value, np.concatenate(joined.earlier), np.concatenate(joined.causes))
    stages = [joined.stages[number] for number in sorted(joined.stages)]
    shares = [(stay[stage.rate], go[stage.rate], stage.feeder) for stage in stages]
    # These three, like the shares that stay and go, are shaped (state, set, lane).
    start, keep, gain = value[np.concatenate(joined.links).transpose(2, 0, 1, 3)]
    neighbours = np.array([1, 0, 3, 2])  # The two tracks of a side lie next to each other.

    def step(before: Array, number: Array) -> tuple[Array, Array]:
        # The set of rates for this step. The result of the last step is never used.
        now = jnp.minimum(number, joined.n_sets - 1) if joined.n_sets > 1 else 0
        x = before * keep[:, now] + before[:, neighbours] * gain[:, now]
        for staying, going, feeder in shares:
            arriving = (x * going[:, now]).at[feeder].get(mode="fill", fill_value=0)
            x = x * staying[:, now] + arriving
        return x, before

    _, history = jax.lax.scan(step, start[:, 0], np.arange(tables[p.N_TIMES]))
    return history.reshape(tables[p.N_TIMES], -1).T


def _with_sums(tables: Positions, value: Array, series: Array) -> Array:
    """Append the weighted sums to the series, in waves of those whose summands are ready."""
    ends = p.unpack(tables, p.SUMS)[:, 0]
    source, weight, _ = p.unpack(tables, p.SUMMANDS).T
    source = source // p.SPAN
    target = len(series) + np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    series = jnp.concatenate([series, jnp.zeros((len(ends), series.shape[1]))])
    depth = [0] * len(series)
    for outer, inner in zip(target.tolist(), source.tolist(), strict=True):
        depth[outer] = max(depth[outer], 1 + depth[inner])
    wave_of_summand = np.array(depth)[target]
    for wave in range(1, max(depth) + 1):
        now = wave_of_summand == wave
        series = series.at[target[now]].add(value[weight[now], None] * series[source[now]])
    return series
