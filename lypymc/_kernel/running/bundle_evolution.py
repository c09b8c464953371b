"""Evolve one bundle of four chains over time, and the reverse of that.

Its memory holds 1 - rate and rate side by side, the history by time and state, and a tape of
what each move read. `d_x` is the derivative of the total by `x`.
"""

from lypymc._kernel.plan_tables import (
    ACROSS,
    BESIDE,
    CAUSES,
    EARLIER,
    END,
    FIRST_SERIES,
    GROUP_SIZE,
    GROUPS,
    INSIDE,
    LINKS,
    MOVES,
    N_GROUPS,
    N_RATES,
    N_STATES,
    N_TAPED,
    RATE,
    SPAN,
    SQUARES,
)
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
def _gather(value: Pointer, where: Pointer) -> Vector:
    return pack(value[where[0]], value[where[1]], value[where[2]], value[where[3]])


@jit
def _scatter(d_value: Pointer, where: Pointer, d: Vector) -> None:
    for i in range(4):
        if where[i] > 1:
            d_value[where[i]] += lane(d, i)


@jit
def _rate(rates: Pointer, which: int) -> tuple[Vector, Vector]:
    return load(rates, 8 * which), load(rates, 8 * which + 4)


@jit
def _add(d_rate: Pointer, which: int, d: Vector) -> None:
    store(d_rate, 4 * which, load(d_rate, 4 * which) + d)


@jit
def _transpose(source: Pointer, step: int, target: Pointer, stride: int) -> None:
    a, b, c, d = load(source, 0), load(source, step), load(source, 2 * step), load(source, 3 * step)
    even, odd, later_even, later_odd = evens(a, b), odds(a, b), evens(c, d), odds(c, d)
    store(target, 0, front_halves(even, later_even))
    store(target, stride, front_halves(odd, later_odd))
    store(target, 2 * stride, back_halves(even, later_even))
    store(target, 3 * stride, back_halves(odd, later_odd))


@jit
def evolve(
    bundle: Pointer, pool: Pointer, n_times: int, width: int, value: Pointer, rates: Pointer
) -> None:
    row, history = 4 * bundle[N_STATES], at(rates, 8 * bundle[N_RATES] + 8)
    groups, moves, links = (
        at(pool, bundle[GROUPS]),
        at(pool, bundle[MOVES]),
        at(pool, bundle[LINKS]),
    )
    # Neither a rate nor its complement is found by subtraction from the other.
    store(rates, 0, fill(1.0))
    store(rates, 4, fill(0.0))
    for r in range(bundle[N_RATES]):
        earlier = 8 * pool[bundle[EARLIER] + r]
        cause, stay = _gather(value, at(pool, bundle[CAUSES] + 4 * r)), load(rates, earlier)
        store(rates, 8 * r + 8, stay * (fill(1.0) - cause))
        store(rates, 8 * r + 12, load(rates, earlier + 4) + stay * cause)
    for s in range(0, row, 4):
        store(history, s, fill(0.0))
    for s in range(n_times * row, width * row, 4):
        store(history, s, fill(0.0))
    store(history, 0, _gather(value, links))
    keep, gain = _gather(value, at(links, 4)), _gather(value, at(links, 8))
    tape, n_groups = at(history, width * row), bundle[N_GROUPS]
    for t in range(1, n_times):
        x, m = at(history, t * row), 0
        for s in range(0, row, 4):
            before = load(x, s - row)
            store(x, s, before * keep + swapped(before) * gain)
        for g in range(n_groups):
            group = at(groups, GROUP_SIZE * g)
            squares, inside, end = 2 * group[SQUARES], 2 * group[INSIDE], 2 * group[END]
            stay, go = _rate(rates, group[RATE])
            (stay_beside, go_beside), (stay_across, go_across) = (
                _rate(rates, group[BESIDE]),
                _rate(rates, group[ACROSS]),
            )
            while m < squares:
                i, j, k, n = moves[m], moves[m + 1], moves[m + 2], moves[m + 3]
                a, c = load(x, i), load(x, k)
                b, d, left = load(x, j) + a * go, load(x, n) + c * go_beside, a * stay
                store(tape, 0, a)
                store(tape, 4, b)
                store(tape, 8, c)
                store(x, i, left * stay_across)
                store(x, j, b * stay_across)
                store(x, k, c * stay_beside + left * go_across)
                store(x, n, d + b * go_across)
                m, tape = m + 4, at(tape, 12)
            while m < end:
                source, target = moves[m], moves[m + 1]
                mass = load(x, source)
                store(tape, 0, mass)
                store(x, source, mass * stay)
                if m < inside:
                    store(x, target, load(x, target) + mass * go)
                m, tape = m + 2, at(tape, 4)


@jit
def evolve_reverse(
    bundle: Pointer,
    pool: Pointer,
    n_times: int,
    width: int,
    value: Pointer,
    rates: Pointer,
    d_history: Pointer,
    d_value: Pointer,
) -> None:
    row, history = 4 * bundle[N_STATES], at(rates, 8 * bundle[N_RATES] + 8)
    groups, moves, links = (
        at(pool, bundle[GROUPS]),
        at(pool, bundle[MOVES]),
        at(pool, bundle[LINKS]),
    )
    keep, gain = _gather(value, at(links, 4)), _gather(value, at(links, 8))
    d_rate, d_keep, d_gain = at(d_history, width * row), fill(0.0), fill(0.0)
    next_keep, next_gain = fill(0.0), fill(0.0)
    for r in range(bundle[N_RATES] + 1):
        store(d_rate, 4 * r, fill(0.0))
    for t in range(n_times - 1, 0, -1):
        d_x, stop = at(d_history, t * row), at(history, width * row + 4 * t * bundle[N_TAPED])
        for g in range(bundle[N_GROUPS] - 1, -1, -1):
            group = at(groups, GROUP_SIZE * g)
            start = 2 * group[END - GROUP_SIZE] if g else 0
            squares, inside, m = 2 * group[SQUARES], 2 * group[INSIDE], 2 * group[END]
            (stay, go), d_go, other = _rate(rates, group[RATE]), fill(0.0), fill(0.0)
            while m > squares:
                m, stop = m - 2, at(stop, -4)
                source = moves[m]
                d_source = load(d_x, source)
                d_target = load(d_x, moves[m + 1]) if m < inside else fill(0.0)
                # Two sums take turns, so that no addition waits for the one before.
                d_go, other = other, d_go + load(stop, 0) * (d_target - d_source)
                store(d_x, source, d_source * stay + d_target * go)
            if m > start:
                go_beside, d_beside = _rate(rates, group[BESIDE])[1], fill(0.0)
                go_across, d_across = _rate(rates, group[ACROSS])[1], fill(0.0)
                while m > start:
                    m, stop = m - 4, at(stop, -12)
                    i, j, k = moves[m], moves[m + 1], moves[m + 2]
                    d_a, d_b, d_c, d_d = (
                        load(d_x, i),
                        load(d_x, j),
                        load(d_x, k),
                        load(d_x, moves[m + 3]),
                    )
                    a, from_a, from_b = load(stop, 0), d_c - d_a, d_d - d_b
                    d_across = d_across + (a * stay * from_a + load(stop, 4) * from_b)
                    d_a, d_b = d_a + from_a * go_across, d_b + from_b * go_across
                    d_go, d_beside = d_go + a * (d_b - d_a), d_beside + load(stop, 8) * (d_d - d_c)
                    store(d_x, i, d_a + (d_b - d_a) * go)
                    store(d_x, j, d_b)
                    store(d_x, k, d_c + (d_d - d_c) * go_beside)
                _add(d_rate, group[BESIDE], d_beside)
                _add(d_rate, group[ACROSS], d_across)
            _add(d_rate, group[RATE], d_go + other)
        x = at(history, (t - 1) * row)
        for s in range(0, row, 4):
            d, before = load(d_x, s), load(x, s)
            d_keep, next_keep = next_keep, d_keep + d * before
            d_gain, next_gain = next_gain, d_gain + d * swapped(before)
            store(d_x, s - row, load(d_x, s - row) + d * keep + swapped(d * gain))
    _scatter(d_value, links, load(d_history, 0))
    _scatter(d_value, at(links, 4), d_keep + next_keep)
    _scatter(d_value, at(links, 8), d_gain + next_gain)
    for r in range(bundle[N_RATES] - 1, -1, -1):
        earlier, causes = pool[bundle[EARLIER] + r], at(pool, bundle[CAUSES] + 4 * r)
        d, spared = load(d_rate, 4 * r + 4), fill(1.0) - _gather(value, causes)
        _add(d_rate, earlier, d * spared)
        _scatter(d_value, causes, d * load(rates, 8 * earlier))


@jit
def transpose(
    bundle: Pointer, width: int, history: Pointer, series: Pointer, block: int, forwards: bool
) -> None:
    """Between the history, with chains along a vector, and series, with time along it."""
    row, own = 4 * bundle[N_STATES], at(series, SPAN * bundle[FIRST_SERIES])
    for span in range(width // SPAN):
        moments, places = at(history, SPAN * span * row), at(own, span * block)
        for s in range(0, row, 4):
            for t in range(0, SPAN, 4):
                moment, place = at(moments, t * row + s), at(places, SPAN * s + t)
                if forwards:
                    _transpose(moment, row, place, SPAN)
                else:
                    _transpose(place, SPAN, moment, row)
