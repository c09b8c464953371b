"""The log-likelihood and its gradient: a forward pass over a plan, and its reverse.

Each forward function has its reverse below it, and `d_x` is the derivative of the total by `x`.
All arguments are raw pointers, which keeps compilation short and the loops free of checks.
"""

import math

from lypymc._domain.arrays import ROUNDING
from lypymc._kernel import plan_tables as p
from lypymc._kernel.plan_tables import SPAN
from lypymc._kernel.running.bundle_evolution import evolve, evolve_reverse, transpose
from lypymc._kernel.running.simd import (
    Pointer,
    address,
    at,
    doubles,
    fill,
    fill_span,
    jit,
    lane_sum,
    load_span,
    store,
)


@jit
def _table(plan: Pointer, which: int) -> Pointer:
    return at(plan, plan[which])


@jit
def _steps(plan: Pointer, value: Pointer) -> None:
    steps, waves, start = _table(plan, p.STEPS), _table(plan, p.WAVES), 0
    numbers = doubles(address(steps))
    for w in range(plan[p.WAVES + 1]):
        kind, stop = waves[2 * w], 3 * waves[2 * w + 1]
        for i in range(start, stop, 3):
            a = value[steps[i + 1]]
            if kind == p.SHIFT:
                raised = a * value[steps[i + 2]]
                value[steps[i]] = raised / (1 - a + raised)
            elif kind == p.PRODUCT:
                value[steps[i]] = a * value[steps[i + 2]]
            elif kind == p.SUM:
                value[steps[i]] = a + value[steps[i + 2]]
            elif kind == p.COMPLEMENT:
                value[steps[i]] = 1 - a
            else:
                value[steps[i]] = math.exp(a * numbers[i + 2]) if kind == p.EXP else numbers[i + 2]
        start = stop


@jit
def _steps_reverse(plan: Pointer, value: Pointer, d_value: Pointer) -> None:
    steps, waves = _table(plan, p.STEPS), _table(plan, p.WAVES)
    numbers = doubles(address(steps))
    for w in range(plan[p.WAVES + 1] - 1, -1, -1):
        kind = waves[2 * w]
        for i in range(3 * waves[2 * w - 1] if w else 0, 3 * waves[2 * w + 1], 3):
            a, b, d = steps[i + 1], steps[i + 2], d_value[steps[i]]
            if kind == p.SHIFT:
                chance, odds = value[a], value[b]
                scaled = d / (1 - chance + chance * odds) ** 2
                d_value[a] += scaled * odds
                d_value[b] += scaled * chance * (1 - chance)
            elif kind == p.PRODUCT:
                d_value[a] += d * value[b]
                d_value[b] += d * value[a]
            elif kind == p.SUM:
                d_value[a] += d
                d_value[b] += d
            elif kind == p.COMPLEMENT:
                d_value[a] -= d
            elif kind == p.EXP:
                d_value[a] += d * value[steps[i]] * numbers[i + 2]


@jit
def _rows(plan: Pointer, value: Pointer, series: Pointer, probability: Pointer) -> None:
    """Slots, pairs and terms, over one span of time."""
    entries, pairs, terms = _table(plan, p.ENTRIES), _table(plan, p.PAIRS), _table(plan, p.TERMS)
    ends, n_slots, n_pairs, e = _table(plan, p.SLOTS), plan[p.SLOTS + 1], plan[p.PAIRS + 1], 0
    out = at(series, SPAN * (plan[p.N_SERIES] - n_pairs - n_slots))
    for slot in range(n_slots):
        x, end = fill_span(0.0), 3 * ends[slot]
        while e < end:
            x = x + fill_span(value[entries[e + 1]]) * load_span(series, entries[e])
            e += 3
        store(out, SPAN * slot, x)
    for i in range(n_pairs):
        product = load_span(series, pairs[2 * i]) * load_span(series, pairs[2 * i + 1])
        store(out, SPAN * (n_slots + i), product)
    for i in range(0, 3 * plan[p.TERMS + 1], 3):
        product = load_span(series, terms[i]) * load_span(series, terms[i + 1])
        probability[terms[i + 2]] += lane_sum(product)


@jit
def _rows_reverse(
    plan: Pointer, value: Pointer, series: Pointer, slopes: Pointer, size: int
) -> None:
    entries, pairs, terms = _table(plan, p.ENTRIES), _table(plan, p.PAIRS), _table(plan, p.TERMS)
    ends, n_slots, n_pairs = _table(plan, p.SLOTS), plan[p.SLOTS + 1], plan[p.PAIRS + 1]
    d_value, d_series = at(value, size), at(series, size)
    d_out = at(d_series, SPAN * (plan[p.N_SERIES] - n_pairs - n_slots))
    i, end = 0, 3 * plan[p.TERMS + 1]
    while i < end:
        b = terms[i + 1]
        second, d_second = load_span(series, b), fill_span(0.0)
        while i < end and terms[i + 1] == b:
            a, d = terms[i], fill_span(slopes[terms[i + 2]])
            store(d_series, a, load_span(d_series, a) + d * second)
            d_second, i = d_second + d * load_span(series, a), i + 3
        store(d_series, b, load_span(d_series, b) + d_second)
    for i in range(n_pairs):
        a, b, d = pairs[2 * i], pairs[2 * i + 1], load_span(d_out, SPAN * (n_slots + i))
        store(d_series, a, load_span(d_series, a) + d * load_span(series, b))
        store(d_series, b, load_span(d_series, b) + d * load_span(series, a))
    e = 3 * plan[p.ENTRIES + 1]
    for slot in range(n_slots - 1, -1, -1):
        d, start = load_span(d_out, SPAN * slot), 3 * ends[slot - 1] if slot else 0
        while e > start:
            e -= 3
            a, factor = entries[e], entries[e + 1]
            store(d_series, a, load_span(d_series, a) + d * fill_span(value[factor]))
            if entries[e + 2]:
                d_value[factor] += lane_sum(d * load_span(series, a))


@jit
def _log_total(n_rows: int, rows: Pointer, counts: Pointer, each_row: bool) -> float:
    """Neighbours that count alike share a logarithm, as long as nothing underflows."""
    total, product, possible = 0.0, 1.0, True
    for row in range(n_rows):
        if rows[row] > 1e-100 and not each_row:
            product *= rows[row]
        else:
            rows[row] = math.log(rows[row])
            if counts[row] != 0.0:
                total += counts[row] * rows[row]
                possible &= rows[row] > -math.inf
        if row + 1 == n_rows or counts[row + 1] != counts[row] or product < 1e-200:
            total, product = total + counts[row] * math.log(product), 1.0
    return total if possible else -math.inf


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

    A probability outside 0 to 1 gives -inf, as a parameter check does in PyMC.
    """
    n_theta, n_times, n_rows = plan[p.N_THETA], plan[p.N_TIMES], plan[p.N_ROWS]
    n_spans, block = (n_times + SPAN - 1) // SPAN, SPAN * plan[p.N_SERIES]
    # Each derivative lies `size` behind its value. Series lie span by span.
    width, size = SPAN * n_spans, plan[p.N_VALUES] + n_spans * block
    value, series, d_history = work, at(work, plan[p.N_VALUES]), at(work, 2 * size)
    memory = at(d_history, 4 * (width * plan[p.MOST_STATES] + plan[p.MOST_RATES] + 1))
    slopes = at(work, plan[p.WORKSPACE] - 8 - n_rows)
    bundles, pool, times = _table(plan, p.BUNDLES), _table(plan, p.POOL), _table(plan, p.TIMES)
    first = SPAN * (plan[p.N_SERIES] - plan[p.PAIRS + 1] - plan[p.SLOTS + 1] - plan[p.TIMES + 1])

    valid = True
    for i in range(n_theta):
        value[i], gradient[i] = theta[i], 0.0
        if i < plan[p.N_PROBABILITIES]:
            valid &= (theta[i] >= -ROUNDING) & (theta[i] <= 1 + ROUNDING)
            value[i] = min(max(theta[i], 0.0), 1.0)
    for row in range(n_rows):
        logp[row] = 0.0 if valid else -math.inf
    logp[n_rows] = 0.0
    if not valid:
        return -math.inf

    _steps(plan, value)
    for b in range(plan[p.BUNDLES + 1]):
        bundle = at(bundles, 11 * b)
        own = at(memory, bundle[p.MEMORY])
        evolve(bundle, pool, n_times, width, value, own)
        transpose(bundle, width, at(own, 8 * bundle[p.N_RATES] + 8), series, block, True)
    for span in range(n_spans):
        own, n = at(series, span * block), min(SPAN, n_times - SPAN * span)
        store(own, 0, fill_span(1.0))
        for i in range(plan[p.TIMES + 1]):
            for t in range(SPAN):
                own[first + SPAN * i + t] = value[times[i] + SPAN * span + t] if t < n else 0.0
        _rows(plan, value, own, logp)

    if wanted == p.GRADIENT:
        d_value = at(value, size)
        for i in range(0, size, 4):
            store(d_value, i, fill(0.0))
        for row in range(n_rows):
            # An impossible row has no slope. Leaving it out keeps NaN from the gradient.
            slope = counts[row] / logp[row]
            slopes[row] = slope if abs(slope) < math.inf else 0.0
        for span in range(n_spans):
            own = at(series, span * block)
            _rows_reverse(plan, value, own, slopes, size)
            for i in range(plan[p.TIMES + 1]):
                for t in range(min(SPAN, n_times - SPAN * span)):
                    d_value[times[i] + SPAN * span + t] += own[size + first + SPAN * i + t]
        for b in range(plan[p.BUNDLES + 1] - 1, -1, -1):
            bundle = at(bundles, 11 * b)
            own = at(memory, bundle[p.MEMORY])
            transpose(bundle, width, d_history, at(series, size), block, False)
            evolve_reverse(bundle, pool, n_times, width, value, own, d_history, d_value)
        _steps_reverse(plan, value, d_value)
        for i in range(2, n_theta):
            gradient[i] = d_value[i]

    return _log_total(n_rows, logp, counts, wanted == p.EACH_ROW)
