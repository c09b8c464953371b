"""The log-likelihood and its gradient: a forward pass over a plan, and its reverse.

The three chains (ipsilateral, contralateral before and after crossing) share a vector while
they evolve. Their history is stored with time along the vector for the contraction. Each
forward function has its reverse below it, and `d_x` is the derivative of the total by `x`.
All arguments are raw pointers, which keeps compilation short and the loops free of checks.
"""

import math
from typing import Any

from numba import njit

from lypymc._core.lanes import at, fill, fill_span, lane, lane_sum, load, load_span, pack, store
from lypymc._core.plan import (
    CAUSES,
    CROSSING,
    EACH_ROW,
    ENTRIES,
    GRADIENT,
    GROUPS,
    N_COMPONENTS,
    N_STATES,
    N_THETA,
    N_TIMES,
    PRODUCTS,
    RATES,
    ROWS,
    SLOTS,
    SOURCES,
    SPAN,
    TERMS,
    WEIGHTS,
)

type Pointer = Any

jit = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


@jit
def _table(plan: Pointer, which: int) -> Pointer:
    return at(plan, plan[which])


@jit
def _width(plan: Pointer) -> int:
    return (plan[N_TIMES] + SPAN - 1) // SPAN * SPAN


@jit
def _rates(plan: Pointer, causes: Pointer, value: Pointer, rates: Pointer) -> None:
    """Store 1 - rate and rate side by side. Neither is found by subtraction from the other."""
    store(rates, 0, fill(1.0))
    store(rates, 4, fill(0.0))
    for r in range(plan[RATES + 1]):
        earlier, c = 8 * _table(plan, RATES)[r], at(causes, 3 * r)
        cause = pack(value[c[0]], value[c[1]], value[c[2]], 0.0)
        stay = load(rates, earlier)
        store(rates, 8 * r + 8, stay * (fill(1.0) - cause))
        store(rates, 8 * r + 12, load(rates, earlier + 4) + stay * cause)


@jit
def _rates_reverse(
    plan: Pointer,
    causes: Pointer,
    value: Pointer,
    rates: Pointer,
    d_rate: Pointer,
    d_value: Pointer,
) -> None:
    for r in range(plan[RATES + 1] - 1, -1, -1):
        earlier, c = _table(plan, RATES)[r], at(causes, 3 * r)
        cause = pack(value[c[0]], value[c[1]], value[c[2]], 0.0)
        d = load(d_rate, 4 * r + 4)
        store(d_rate, 4 * earlier, load(d_rate, 4 * earlier) + d * (fill(1.0) - cause))
        d_cause = d * load(rates, 8 * earlier)
        for chain in range(3):
            d_value[c[chain]] += lane(d_cause, chain)


@jit
def _evolve(
    plan: Pointer, crossing: Pointer, value: Pointer, rates: Pointer, x: Pointer, history: Pointer
) -> None:
    """Fill history (chain, state, time). The tape behind `rates` keeps what each move read."""
    n_states, n_times, width = plan[N_STATES], plan[N_TIMES], _width(plan)
    groups, sources, chain = _table(plan, GROUPS), _table(plan, SOURCES), n_states * width
    tape = at(rates, 8 * plan[RATES + 1] + 8)
    p, onset = value[crossing[0]], value[crossing[1]]
    for s in range(n_states):
        store(x, 4 * s, fill(0.0))
    store(x, 0, pack(1.0, 1.0 - onset, onset, 0.0))
    for t in range(n_times):
        for s in range(n_states):
            now, h = load(x, 4 * s), at(history, s * width + t)
            h[0], h[chain], h[2 * chain] = lane(now, 0), lane(now, 1), lane(now, 2)
            gain = fill(lane(now, 1)) * pack(0.0, 0.0, p, 0.0)
            store(x, 4 * s, now * pack(1.0, 1.0 - p, 1.0, 0.0) + gain)
        if t == n_times - 1:
            break
        start = 0
        for g in range(plan[GROUPS + 1]):
            rate, above, stop = groups[3 * g], at(x, 4 * groups[3 * g + 1]), groups[3 * g + 2]
            stay, go = load(rates, 8 * rate), load(rates, 8 * rate + 4)
            for m in range(start, stop):
                s = 4 * sources[m]
                mass = load(x, s)
                store(tape, 4 * m, mass)
                store(x, s, mass * stay)
                store(above, s, load(above, s) + mass * go)
            start = stop
        tape = at(tape, 4 * start)


@jit
def _evolve_reverse(
    plan: Pointer,
    crossing: Pointer,
    value: Pointer,
    rates: Pointer,
    history: Pointer,
    d_history: Pointer,
    d_x: Pointer,
    d_rate: Pointer,
    d_value: Pointer,
) -> None:
    n_states, n_times, width = plan[N_STATES], plan[N_TIMES], _width(plan)
    groups, sources, chain = _table(plan, GROUPS), _table(plan, SOURCES), n_states * width
    p, d_p = value[crossing[0]], 0.0
    for i in range(n_states + plan[RATES + 1] + 1):  # `d_rate` follows `d_x`.
        store(d_x, 4 * i, fill(0.0))
    for t in range(n_times - 1, -1, -1):
        for s in range(n_states):
            d, h = load(d_x, 4 * s), at(d_history, s * width + t)
            change = lane(d, 2) - lane(d, 1)
            d_p += history[chain + s * width + t] * change
            store(d_x, 4 * s, d + pack(h[0], h[chain] + p * change, h[2 * chain], 0.0))
        if t == 0:
            break
        tape = at(rates, 8 * plan[RATES + 1] + 8 + 4 * (t - 1) * plan[SOURCES + 1])
        for g in range(plan[GROUPS + 1] - 1, -1, -1):
            rate, above = groups[3 * g], at(d_x, 4 * groups[3 * g + 1])
            stay, go = load(rates, 8 * rate), load(rates, 8 * rate + 4)
            # Two sums take turns, so that no addition waits for the one before.
            d_go, other = load(d_rate, 4 * rate), fill(0.0)
            for m in range(groups[3 * g - 1] if g else 0, groups[3 * g + 2]):
                s = 4 * sources[m]
                d_source, d_target = load(d_x, s), load(above, s)
                d_go, other = other, d_go + load(tape, 4 * m) * (d_target - d_source)
                store(d_x, s, d_source * stay + d_target * go)
            store(d_rate, 4 * rate, d_go + other)
    d_value[crossing[0]] += d_p
    d_value[crossing[1]] += d_x[2] - d_x[1]


@jit
def _contract(plan: Pointer, value: Pointer, history: Pointer, slots: Pointer) -> None:
    width, entries, start = _width(plan), _table(plan, ENTRIES), 0
    for slot in range(plan[SLOTS + 1]):
        stop = _table(plan, SLOTS)[slot]
        for t in range(0, width, SPAN):
            x = fill_span(0.0)
            for e in range(start, stop):
                x = x + fill_span(value[entries[2 * e + 1]]) * load_span(
                    history, entries[2 * e] * width + t
                )
            store(slots, slot * width + t, x)
        start = stop


@jit
def _contract_reverse(
    plan: Pointer,
    value: Pointer,
    history: Pointer,
    d_slots: Pointer,
    d_history: Pointer,
    d_value: Pointer,
) -> None:
    width, entries, start = _width(plan), _table(plan, ENTRIES), 0
    for slot in range(plan[SLOTS + 1]):
        stop = _table(plan, SLOTS)[slot]
        for e in range(start, stop):
            row, factor = entries[2 * e] * width, entries[2 * e + 1]
            emission, d_emission = fill_span(value[factor]), fill_span(0.0)
            for t in range(0, width, SPAN):
                d = load_span(d_slots, slot * width + t)
                store(d_history, row + t, load_span(d_history, row + t) + d * emission)
                d_emission = d_emission + d * load_span(history, row + t)
            if factor > 1:
                d_value[factor] += lane_sum(d_emission)
        start = stop


@jit
def _rows(plan: Pointer, weights: Pointer, slots: Pointer, probability: Pointer) -> None:
    width, terms, start = _width(plan), _table(plan, TERMS), 0
    for row in range(plan[ROWS + 1]):
        x, stop = fill_span(0.0), _table(plan, ROWS)[row]
        for i in range(start, stop):
            w, a, b = terms[3 * i] * width, terms[3 * i + 1] * width, terms[3 * i + 2] * width
            for t in range(0, width, SPAN):
                x = x + load_span(weights, w + t) * load_span(slots, a + t) * load_span(
                    slots, b + t
                )
        probability[row], start = lane_sum(x), stop


@jit
def _rows_reverse(
    plan: Pointer,
    weights: Pointer,
    slots: Pointer,
    probability: Pointer,
    counts: Pointer,
    d_weights: Pointer,
    d_slots: Pointer,
) -> None:
    width, terms, start = _width(plan), _table(plan, TERMS), 0
    for row in range(plan[ROWS + 1]):
        stop, slope = _table(plan, ROWS)[row], counts[row] / probability[row]
        # An impossible row has no slope. Leaving it out keeps NaN from the gradient.
        for i in range(start, stop if abs(slope) < math.inf else start):
            w, a, b = terms[3 * i] * width, terms[3 * i + 1] * width, terms[3 * i + 2] * width
            for t in range(0, width, SPAN):
                ipsi, contra = load_span(slots, a + t), load_span(slots, b + t)
                scaled = fill_span(slope) * load_span(weights, w + t)
                store(
                    d_weights, w + t, load_span(d_weights, w + t) + fill_span(slope) * ipsi * contra
                )
                store(d_slots, a + t, load_span(d_slots, a + t) + scaled * contra)
                store(d_slots, b + t, load_span(d_slots, b + t) + scaled * ipsi)
        start = stop


@jit
def _log_total(n_rows: int, rows: Pointer, counts: Pointer, each_row: bool) -> float:
    total, product, possible = 0.0, 1.0, True
    for row in range(n_rows):
        # Most rows occur once, and can share a logarithm as long as nothing underflows.
        if counts[row] == 1.0 and rows[row] > 1e-100 and product > 1e-200 and not each_row:
            product *= rows[row]
            continue
        if product <= 1e-200:
            total, product = total + math.log(product), 1.0
        rows[row] = math.log(rows[row])
        if counts[row] != 0.0:
            total += counts[row] * rows[row]
            possible &= rows[row] > -math.inf
    return total + math.log(product) if possible else -math.inf


def evaluate(
    plan: Pointer,
    theta: Pointer,
    counts: Pointer,
    logp: Pointer,
    gradient: Pointer,
    work: Pointer,
    wanted: int,
) -> float:
    """Return the sum of counts * logp. Fill `logp` or `gradient` if one is wanted.

    An entry of `theta` outside 0 to 1 gives -inf, as a parameter check does in PyMC.
    """
    differentiate = wanted == GRADIENT
    n_theta, n_times, n_rows = plan[N_THETA], plan[N_TIMES], plan[ROWS + 1]
    n_products, width = plan[PRODUCTS + 1], _width(plan)
    per_history = 3 * plan[N_STATES] * width
    per_tape = 8 * plan[RATES + 1] + 8 + 4 * (n_times - 1) * plan[SOURCES + 1]
    per_causes = 3 * plan[RATES + 1]
    # Each derivative lies `size` behind its value.
    to_history = (n_theta + n_products + 3) & -4
    to_slots = to_history + width + plan[N_COMPONENTS] * per_history
    to_weights = to_slots + plan[SLOTS + 1] * width
    size = to_weights + plan[WEIGHTS + 1] * width
    value, history = work, at(work, to_history)
    slots, weights = at(work, to_slots), at(work, to_weights)
    x = at(work, 2 * size)
    d_rate = at(x, 4 * plan[N_STATES])
    tapes = at(d_rate, 4 * plan[RATES + 1] + 4)
    products, sources = _table(plan, PRODUCTS), _table(plan, WEIGHTS)

    for i in range(0, (2 if differentiate else 1) * size, 4):
        store(work, i, fill(0.0))
    valid = True
    for i in range(n_theta):
        # A sum of products can miss 0 or 1 by a rounding error.
        valid &= (theta[i] >= -1e-14) & (theta[i] <= 1 + 1e-14)
        value[i], gradient[i] = min(max(theta[i], 0.0), 1.0), 0.0
    logp[n_rows] = 0.0
    if not valid:
        for row in range(n_rows):
            logp[row] = -math.inf
        return -math.inf

    for i in range(n_products):
        value[n_theta + i] = value[products[2 * i]] * value[products[2 * i + 1]]
    for t in range(n_times):
        history[t] = 1.0
        for w in range(plan[WEIGHTS + 1]):
            weights[w * width + t] = value[sources[2 * w]] * value[sources[2 * w + 1] + t]
    for k in range(plan[N_COMPONENTS]):
        rates, crossing = at(tapes, k * per_tape), at(_table(plan, CROSSING), 2 * k)
        _rates(plan, at(_table(plan, CAUSES), k * per_causes), value, rates)
        _evolve(plan, crossing, value, rates, x, at(history, width + k * per_history))
    _contract(plan, value, history, slots)
    _rows(plan, weights, slots, logp)

    if differentiate:
        d_value, d_history = at(value, size), at(history, size)
        d_slots, d_weights = at(slots, size), at(weights, size)
        _rows_reverse(plan, weights, slots, logp, counts, d_weights, d_slots)
        _contract_reverse(plan, value, history, d_slots, d_history, d_value)
        for k in range(plan[N_COMPONENTS]):
            rates, crossing = at(tapes, k * per_tape), at(_table(plan, CROSSING), 2 * k)
            own = at(history, width + k * per_history)
            _evolve_reverse(plan, crossing, value, rates, own, at(own, size), x, d_rate, d_value)
            causes = at(_table(plan, CAUSES), k * per_causes)
            _rates_reverse(plan, causes, value, rates, d_rate, d_value)
        for w in range(plan[WEIGHTS + 1]):
            share, times = sources[2 * w], sources[2 * w + 1]
            for t in range(n_times):
                d_value[share] += d_weights[w * width + t] * value[times + t]
                d_value[times + t] += d_weights[w * width + t] * value[share]
        for i in range(n_products - 1, -1, -1):
            left, right = products[2 * i], products[2 * i + 1]
            d_value[left] += d_value[n_theta + i] * value[right]
            d_value[right] += d_value[n_theta + i] * value[left]
        for i in range(2, n_theta):
            gradient[i] = d_value[i]

    return _log_total(n_rows, logp, counts, wanted == EACH_ROW)
