"""Evolve one bundle of four tracks over time, and the reverse of that.

Every vector here holds one number for each of the four lanes. A bundle's memory holds, one after
the other:

- the history, which is the probability of each state at each time;
- what each move read, saved for the reverse pass;
- for each set of rates and each combined rate, `stay` = 1 - rate and `go` = rate.

A plan has one set of rates for all time steps, or one for each. So a step brings new rates if its
number is below the number of sets, and otherwise keeps those of the step before.

A move is x[target] += go * x[source], and then x[source] *= stay. `plan_tables.py` describes how
moves are grouped. `d_x` is the derivative of the total by `x`.
"""

from lypymc._kernel import plan_tables as p
from lypymc._kernel.plan_tables import LANES, SPAN
from lypymc._kernel.running.simd import (
    Pointer,
    Vector,
    at,
    back_halves,
    evens,
    fill,
    front_halves,
    jit,
    lane,
    load,
    odds,
    pack,
    store,
    swapped,
)


@jit
def _padded_size(bundle: Pointer, n_times: int) -> int:
    """Count the numbers in a history whose times fill whole spans."""
    return (n_times + SPAN - 1) // SPAN * SPAN * LANES * bundle[p.N_STATES]


@jit
def _rates_of(bundle: Pointer, n_times: int, memory: Pointer, rate_set: int) -> Pointer:
    start = _padded_size(bundle, n_times) + LANES * (n_times - 1) * bundle[p.N_SAVED]
    return at(memory, start + rate_set * 2 * LANES * (bundle[p.N_RATES] + 1))


@jit
def _gather(value: Pointer, positions: Pointer) -> Vector:
    """Load the values at four positions."""
    return pack(value[positions[0]], value[positions[1]], value[positions[2]], value[positions[3]])


@jit
def _scatter(d_value: Pointer, positions: Pointer, d: Vector) -> None:
    """Reverse `_gather`. The positions 0 and 1 hold constants."""
    for i in range(LANES):
        if positions[i] > 1:
            d_value[positions[i]] += lane(d, i)


@jit
def _stay_and_go(rates: Pointer, rate: int) -> tuple[Vector, Vector]:
    return load(rates, 2 * LANES * rate), load(rates, 2 * LANES * rate + LANES)


@jit
def _add(vectors: Pointer, which: int, change: Vector) -> None:
    store(vectors, LANES * which, load(vectors, LANES * which) + change)


@jit
def _combine_rates(
    bundle: Pointer, pool: Pointer, rate_set: int, value: Pointer, rates: Pointer
) -> None:
    """Compute `stay` and `go`. Neither is found by subtraction, which would lose a tiny one."""
    causes = at(pool, bundle[p.CAUSES] + rate_set * LANES * bundle[p.N_RATES])
    store(rates, 0, fill(1.0))
    store(rates, LANES, fill(0.0))
    for r in range(bundle[p.N_RATES]):
        stay, go = _stay_and_go(rates, pool[bundle[p.EARLIER] + r])
        cause = _gather(value, at(causes, LANES * r))
        combined = at(rates, 2 * LANES * (r + 1))
        store(combined, 0, stay * (fill(1.0) - cause))
        store(combined, LANES, go + stay * cause)


@jit
def _combine_rates_reverse(
    bundle: Pointer,
    pool: Pointer,
    rate_set: int,
    value: Pointer,
    rates: Pointer,
    d_go: Pointer,
    d_value: Pointer,
) -> None:
    causes = at(pool, bundle[p.CAUSES] + rate_set * LANES * bundle[p.N_RATES])
    for r in range(bundle[p.N_RATES] - 1, -1, -1):
        earlier = pool[bundle[p.EARLIER] + r]
        cause = at(causes, LANES * r)
        d = load(d_go, LANES * (r + 1))
        stay, _ = _stay_and_go(rates, earlier)
        _add(d_go, earlier, d * (fill(1.0) - _gather(value, cause)))
        _scatter(d_value, cause, d * stay)


@jit
def _spread(bundle: Pointer, pool: Pointer, rates: Pointer, x: Pointer, saved: Pointer) -> None:
    """Make the moves of one time step on the probabilities `x`."""
    moves = at(pool, bundle[p.MOVES])
    m = 0
    for g in range(bundle[p.N_GROUPS]):
        group = at(pool, bundle[p.GROUPS] + p.GROUP_SIZE * g)
        squares_end = 2 * group[p.SQUARES]
        inside_end = 2 * group[p.INSIDE]
        end = 2 * group[p.END]
        stay, go = _stay_and_go(rates, group[p.RATE])
        stay_beside, go_beside = _stay_and_go(rates, group[p.BESIDE])
        stay_second, go_second = _stay_and_go(rates, group[p.SECOND])
        while m < squares_end:
            # The corners are named for the levels that are involved there.
            at_none = moves[m]
            at_first = moves[m + 1]
            at_second = moves[m + 2]
            at_both = moves[m + 3]
            none = load(x, at_none)
            second = load(x, at_second)
            # The first level moves,
            first = load(x, at_first) + none * go
            both = load(x, at_both) + second * go_beside
            stayed = none * stay
            store(saved, 0, none)
            store(saved, LANES, first)
            store(saved, 2 * LANES, second)
            # and then the second.
            store(x, at_none, stayed * stay_second)
            store(x, at_first, first * stay_second)
            store(x, at_second, second * stay_beside + stayed * go_second)
            store(x, at_both, both + first * go_second)
            saved = at(saved, 3 * LANES)
            m += 4
        while m < end:
            source = moves[m]
            target = moves[m + 1]
            mass = load(x, source)
            store(saved, 0, mass)
            store(x, source, mass * stay)
            if m < inside_end:
                store(x, target, load(x, target) + mass * go)
            saved = at(saved, LANES)
            m += 2


@jit
def _spread_reverse(
    bundle: Pointer, pool: Pointer, rates: Pointer, d_x: Pointer, saved: Pointer, d_rates: Pointer
) -> None:
    """Turn `d_x` after one time step into `d_x` before it, and add to the rates' derivatives.

    The moves are taken last first, so `saved` points to the end of what the step saved. A move
    carried the share `go` of the saved `mass` from its source to its target. Therefore

        d_go += mass * (d_target - d_source),
        d_source = stay * d_source + go * d_target.
    """
    moves = at(pool, bundle[p.MOVES])
    for g in range(bundle[p.N_GROUPS] - 1, -1, -1):
        group = at(pool, bundle[p.GROUPS] + p.GROUP_SIZE * g)
        start = 2 * group[p.END - p.GROUP_SIZE] if g else 0  # The end of the group before.
        squares_end = 2 * group[p.SQUARES]
        inside_end = 2 * group[p.INSIDE]
        m = 2 * group[p.END]
        stay, go = _stay_and_go(rates, group[p.RATE])
        d_go = fill(0.0)
        d_go_other = fill(0.0)
        while m > squares_end:
            m -= 2
            saved = at(saved, -LANES)
            source = moves[m]
            d_source = load(d_x, source)
            d_target = load(d_x, moves[m + 1]) if m < inside_end else fill(0.0)
            # Two sums take turns, so that no addition waits for the one before.
            d_go, d_go_other = d_go_other, d_go + load(saved, 0) * (d_target - d_source)
            store(d_x, source, d_source * stay + d_target * go)
        if m > start:  # The rest are squares. Each is four such moves, as in `_spread`.
            _, go_beside = _stay_and_go(rates, group[p.BESIDE])
            _, go_second = _stay_and_go(rates, group[p.SECOND])
            d_go_beside = fill(0.0)
            d_go_second = fill(0.0)
            while m > start:
                m -= 4
                saved = at(saved, -3 * LANES)
                at_none = moves[m]
                at_first = moves[m + 1]
                at_second = moves[m + 2]
                none = load(saved, 0)
                first = load(saved, LANES)
                second = load(saved, 2 * LANES)
                d_none = load(d_x, at_none)
                d_first = load(d_x, at_first)
                d_second = load(d_x, at_second)
                d_both = load(d_x, moves[m + 3])
                # Undo the second level's moves,
                gain_none = d_second - d_none
                gain_first = d_both - d_first
                d_go_second = d_go_second + (none * stay * gain_none + first * gain_first)
                d_none = d_none + gain_none * go_second
                d_first = d_first + gain_first * go_second
                # and then the first level's.
                d_go = d_go + none * (d_first - d_none)
                d_go_beside = d_go_beside + second * (d_both - d_second)
                store(d_x, at_none, d_none + (d_first - d_none) * go)
                store(d_x, at_first, d_first)
                store(d_x, at_second, d_second + (d_both - d_second) * go_beside)
            _add(d_rates, group[p.BESIDE], d_go_beside)
            _add(d_rates, group[p.SECOND], d_go_second)
        _add(d_rates, group[p.RATE], d_go + d_go_other)


@jit
def evolve(
    bundle: Pointer, pool: Pointer, n_times: int, n_sets: int, value: Pointer, history: Pointer
) -> None:
    """Fill a bundle's history. It is zero at the times that only pad the last span."""
    per_time = LANES * bundle[p.N_STATES]
    size = _padded_size(bundle, n_times)
    for s in range(0, per_time, LANES):
        store(history, s, fill(0.0))
    for s in range(n_times * per_time, size, LANES):
        store(history, s, fill(0.0))
    store(history, 0, _gather(value, at(pool, bundle[p.LINKS])))  # All start healthy.

    for step in range(n_times - 1):
        rate_set = min(step, n_sets - 1)
        rates = _rates_of(bundle, n_times, history, rate_set)
        if step < n_sets:
            _combine_rates(bundle, pool, rate_set, value, rates)
        links = at(pool, bundle[p.LINKS] + 3 * LANES * rate_set)
        keep = _gather(value, at(links, LANES))
        gain = _gather(value, at(links, 2 * LANES))
        x = at(history, (step + 1) * per_time)
        # The tumour crosses first, which moves probability from one lane to its neighbour.
        for s in range(0, per_time, LANES):
            before = load(x, s - per_time)
            store(x, s, before * keep + swapped(before) * gain)
        _spread(bundle, pool, rates, x, at(history, size + LANES * step * bundle[p.N_SAVED]))


@jit
def evolve_reverse(
    bundle: Pointer,
    pool: Pointer,
    n_times: int,
    n_sets: int,
    value: Pointer,
    history: Pointer,
    d_history: Pointer,
    d_value: Pointer,
) -> None:
    per_time = LANES * bundle[p.N_STATES]
    size = _padded_size(bundle, n_times)
    d_rates = at(d_history, size)
    for rate_set in range(min(n_sets, n_times - 1) - 1, -1, -1):
        rates = _rates_of(bundle, n_times, history, rate_set)
        links = at(pool, bundle[p.LINKS] + 3 * LANES * rate_set)
        keep = _gather(value, at(links, LANES))
        gain = _gather(value, at(links, 2 * LANES))
        for r in range(bundle[p.N_RATES] + 1):
            store(d_rates, LANES * r, fill(0.0))
        d_keep = d_keep_other = d_gain = d_gain_other = fill(0.0)
        # The last set serves all steps that are left.
        last_step = n_times - 2 if rate_set == n_sets - 1 else rate_set
        for step in range(last_step, rate_set - 1, -1):
            d_x = at(d_history, (step + 1) * per_time)
            saved_end = at(history, size + LANES * (step + 1) * bundle[p.N_SAVED])
            _spread_reverse(bundle, pool, rates, d_x, saved_end, d_rates)
            x_before = at(history, step * per_time)
            for s in range(0, per_time, LANES):
                d = load(d_x, s)
                before = load(x_before, s)
                # Here too, two sums take turns.
                d_keep, d_keep_other = d_keep_other, d_keep + d * before
                d_gain, d_gain_other = d_gain_other, d_gain + d * swapped(before)
                store(d_x, s - per_time, load(d_x, s - per_time) + d * keep + swapped(d * gain))
        _scatter(d_value, at(links, LANES), d_keep + d_keep_other)
        _scatter(d_value, at(links, 2 * LANES), d_gain + d_gain_other)
        _combine_rates_reverse(bundle, pool, rate_set, value, rates, d_rates, d_value)
    _scatter(d_value, at(pool, bundle[p.LINKS]), load(d_history, 0))


@jit
def transpose(
    bundle: Pointer, n_padded: int, history: Pointer, series: Pointer, block: int, forwards: bool
) -> None:
    """Copy the history into the series, or if not `forwards` the series into the history.

    A vector of the history holds four lanes at one time, and one of a series four times of a lane.
    """
    per_time = LANES * bundle[p.N_STATES]
    for span in range(n_padded // SPAN):
        span_history = at(history, SPAN * span * per_time)
        span_series = at(series, span * block + SPAN * bundle[p.FIRST_SERIES])
        for s in range(0, per_time, LANES):
            for t in range(0, SPAN, LANES):
                in_history = at(span_history, t * per_time + s)
                in_series = at(span_series, SPAN * s + t)
                if forwards:
                    _transpose_square(in_history, per_time, in_series, SPAN)
                else:
                    _transpose_square(in_series, SPAN, in_history, per_time)


@jit
def _transpose_square(source: Pointer, source_step: int, target: Pointer, target_step: int) -> None:
    """Transpose a matrix of 4 by 4, whose rows lie a step apart."""
    a = load(source, 0)
    b = load(source, source_step)
    c = load(source, 2 * source_step)
    d = load(source, 3 * source_step)
    store(target, 0, front_halves(evens(a, b), evens(c, d)))
    store(target, target_step, front_halves(odds(a, b), odds(c, d)))
    store(target, 2 * target_step, back_halves(evens(a, b), evens(c, d)))
    store(target, 3 * target_step, back_halves(odds(a, b), odds(c, d)))
