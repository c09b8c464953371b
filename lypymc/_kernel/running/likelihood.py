"""The log-likelihood and its gradient: a forward pass over a plan, and its reverse.

`plan_tables.py` describes the plan and its stages. Each forward function has its reverse below it,
and `d_x` is the derivative of the total by `x`. All arguments are raw pointers, which keeps the
compilation short and the loops free of checks. The workspace holds, one after the other:

- the values, and then for each span of time one block with all series;
- the derivatives of both, in the same order;
- the derivatives of one bundle's history and rates;
- the memory of each bundle;
- the derivative of each row.
"""

import math

from lypymc._domain.arrays import ROUNDING
from lypymc._kernel import plan_tables as p
from lypymc._kernel.plan_tables import LANES, SPAN
from lypymc._kernel.running.bundle_evolution import evolve, evolve_reverse, transpose
from lypymc._kernel.running.simd import (
    Pointer,
    Vector,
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


def evaluate(
    plan: Pointer,
    theta: Pointer,
    counts: Pointer,
    rows: Pointer,
    gradient: Pointer,
    work: Pointer,
    wanted: int,
) -> float:
    """Return the sum over rows of counts * log P(row).

    Depending on what is `wanted`, this also fills `rows` with each log P(row), or `gradient` with
    the derivative by theta. A probability outside 0 to 1 gives -inf, as a parameter check does in
    PyMC.

    `theta` and `gradient` have one number for each entry of theta. `counts` and `rows` have one for
    each row of the plan, and a last one for the row of no findings, whose probability is 1.
    """
    n_theta = plan[p.N_THETA]
    n_times = plan[p.N_TIMES]
    n_sets = plan[p.N_RATE_SETS]
    n_rows = plan[p.N_ROWS]
    n_spans = (n_times + SPAN - 1) // SPAN
    n_padded = SPAN * n_spans
    block = SPAN * plan[p.N_SERIES]  # The size of all series in one span of time.
    n_forward = plan[p.N_VALUES] + n_spans * block

    # Divide the workspace as the top of this file lists it.
    value = work
    series = at(value, plan[p.N_VALUES])
    d_value = at(value, n_forward)
    d_series = at(series, n_forward)
    d_history = at(work, 2 * n_forward)
    most_rates = plan[p.MOST_RATES] + 1  # The further one is rate 0, which is "never".
    memory = at(d_history, LANES * (n_padded * plan[p.MOST_STATES] + most_rates))
    d_rows = at(work, plan[p.WORKSPACE] - p.ALIGNMENT - n_rows)
    pool = _table(plan, p.POOL)

    # Theta becomes the first values. A probability is clipped if rounding has pushed it outside.
    valid = True
    for i in range(n_theta):
        value[i] = theta[i]
        gradient[i] = 0.0
        if i < plan[p.N_PROBABILITIES]:
            valid &= (theta[i] >= -ROUNDING) & (theta[i] <= 1 + ROUNDING)
            value[i] = min(max(theta[i], 0.0), 1.0)
    for row in range(n_rows):
        rows[row] = 0.0 if valid else -math.inf
    rows[n_rows] = 0.0
    if not valid:
        return -math.inf

    # Forwards: from values to the states over time, and from those to each P(row) in `rows`.
    n_bundles = plan[p.BUNDLES + 1]
    _operate(plan, value)
    for b in range(n_bundles):
        bundle = at(_table(plan, p.BUNDLES), p.BUNDLE_SIZE * b)
        bundle_memory = at(memory, bundle[p.MEMORY])
        evolve(bundle, pool, n_times, n_sets, value, bundle_memory)
        transpose(bundle, n_padded, bundle_memory, series, block, True)
    for span in range(n_spans):
        _add_to_rows(plan, span, value, at(series, span * block), rows)

    # Backwards: the same steps in reverse, from d total / d P(row) = count / P(row).
    if wanted == p.GRADIENT:
        for i in range(0, n_forward, LANES):
            store(d_value, i, fill(0.0))
        for row in range(n_rows):
            # An impossible row has no derivative. Leaving it out keeps NaN from the gradient.
            d_row = counts[row] / rows[row]
            d_rows[row] = d_row if abs(d_row) < math.inf else 0.0
        for span in range(n_spans):
            start = span * block
            _add_to_rows_reverse(
                plan, span, value, at(series, start), d_value, at(d_series, start), d_rows
            )
        for b in range(n_bundles - 1, -1, -1):
            bundle = at(_table(plan, p.BUNDLES), p.BUNDLE_SIZE * b)
            bundle_memory = at(memory, bundle[p.MEMORY])
            transpose(bundle, n_padded, d_history, d_series, block, False)
            evolve_reverse(bundle, pool, n_times, n_sets, value, bundle_memory, d_history, d_value)
        _operate_reverse(plan, value, d_value)
        for i in range(2, n_theta):  # Theta begins with the constants 0 and 1.
            gradient[i] = d_value[i]

    return _log_total(n_rows, rows, counts, wanted == p.EACH_ROW)


@jit
def _table(plan: Pointer, which: int) -> Pointer:
    """Point to a table. The number of its rows is `plan[which + 1]`."""
    return at(plan, plan[which])


@jit
def _add(series: Pointer, offset: int, change: Vector) -> None:
    store(series, offset, load_span(series, offset) + change)


@jit
def _operate(plan: Pointer, value: Pointer) -> None:
    """Compute the values that follow from theta."""
    operations = _table(plan, p.OPERATIONS)
    numbers = doubles(address(operations))  # The same table, with its bits read as floats.
    waves = _table(plan, p.WAVES)
    start = 0
    for wave in range(plan[p.WAVES + 1]):
        kind = waves[2 * wave]
        stop = 3 * waves[2 * wave + 1]
        for i in range(start, stop, 3):
            result = operations[i]
            a = value[operations[i + 1]]
            if kind == p.SHIFT:
                raised = a * value[operations[i + 2]]
                value[result] = raised / (1 - a + raised)
            elif kind == p.MULTIPLY:
                value[result] = a * value[operations[i + 2]]
            elif kind == p.ADD:
                value[result] = a + value[operations[i + 2]]
            elif kind == p.COMPLEMENT:
                value[result] = 1 - a
            elif kind == p.EXP:
                value[result] = math.exp(a * numbers[i + 2])
            else:
                value[result] = numbers[i + 2]
        start = stop


@jit
def _operate_reverse(plan: Pointer, value: Pointer, d_value: Pointer) -> None:
    operations = _table(plan, p.OPERATIONS)
    numbers = doubles(address(operations))
    waves = _table(plan, p.WAVES)
    for wave in range(plan[p.WAVES + 1] - 1, -1, -1):
        kind = waves[2 * wave]
        start = 3 * waves[2 * wave - 1] if wave else 0
        for i in range(start, 3 * waves[2 * wave + 1], 3):
            result = operations[i]
            a = operations[i + 1]
            b = operations[i + 2]
            d = d_value[result]
            if kind == p.SHIFT:
                chance = value[a]
                odds = value[b]
                scaled = d / (1 - chance + chance * odds) ** 2
                d_value[a] += scaled * odds
                d_value[b] += scaled * chance * (1 - chance)
            elif kind == p.MULTIPLY:
                d_value[a] += d * value[b]
                d_value[b] += d * value[a]
            elif kind == p.ADD:
                d_value[a] += d
                d_value[b] += d
            elif kind == p.COMPLEMENT:
                d_value[a] -= d
            elif kind == p.EXP:
                d_value[a] += d * value[result] * numbers[i + 2]


@jit
def _starts(plan: Pointer) -> tuple[int, int, int]:
    """Say where the time priors, the sums and the pairs start in a block of series."""
    pairs = SPAN * (plan[p.N_SERIES] - plan[p.PAIRS + 1])
    sums = pairs - SPAN * plan[p.SUMS + 1]
    n_priors = plan[p.TIME_PRIORS + 1] // plan[p.N_TIMES]
    return sums - SPAN * n_priors, sums, pairs


@jit
def _add_to_rows(plan: Pointer, span: int, value: Pointer, series: Pointer, rows: Pointer) -> None:
    """Complete the series of one span of time, and add its share to each row's probability."""
    first_prior, first_sum, first_pair = _starts(plan)
    store(series, 0, fill_span(1.0))

    n_times = plan[p.N_TIMES] - SPAN * span
    prior = at(_table(plan, p.TIME_PRIORS), SPAN * span)
    for start in range(first_prior, first_sum, SPAN):
        for t in range(SPAN):
            series[start + t] = value[prior[t]] if t < n_times else 0.0
        prior = at(prior, plan[p.N_TIMES])

    ends = _table(plan, p.SUMS)
    summands = _table(plan, p.SUMMANDS)
    s = 0
    for i in range(plan[p.SUMS + 1]):
        total = fill_span(0.0)
        end = 3 * ends[i]
        while s < end:
            total = total + fill_span(value[summands[s + 1]]) * load_span(series, summands[s])
            s += 3
        store(series, first_sum + SPAN * i, total)

    pairs = _table(plan, p.PAIRS)
    for i in range(plan[p.PAIRS + 1]):
        product = load_span(series, pairs[2 * i]) * load_span(series, pairs[2 * i + 1])
        store(series, first_pair + SPAN * i, product)

    products = _table(plan, p.PRODUCTS)
    for i in range(0, 3 * plan[p.PRODUCTS + 1], 3):
        product = load_span(series, products[i]) * load_span(series, products[i + 1])
        rows[products[i + 2]] += lane_sum(product)


@jit
def _add_to_rows_reverse(
    plan: Pointer,
    span: int,
    value: Pointer,
    series: Pointer,
    d_value: Pointer,
    d_series: Pointer,
    d_rows: Pointer,
) -> None:
    first_prior, first_sum, first_pair = _starts(plan)

    # The products with the same second series follow each other, and add to it together.
    products = _table(plan, p.PRODUCTS)
    end = 3 * plan[p.PRODUCTS + 1]
    i = 0
    while i < end:
        b = products[i + 1]
        second = load_span(series, b)
        d_second = fill_span(0.0)
        while i < end and products[i + 1] == b:
            a = products[i]
            d = fill_span(d_rows[products[i + 2]])
            _add(d_series, a, d * second)
            d_second = d_second + d * load_span(series, a)
            i += 3
        _add(d_series, b, d_second)

    pairs = _table(plan, p.PAIRS)
    for i in range(plan[p.PAIRS + 1]):
        a = pairs[2 * i]
        b = pairs[2 * i + 1]
        d = load_span(d_series, first_pair + SPAN * i)
        _add(d_series, a, d * load_span(series, b))
        _add(d_series, b, d * load_span(series, a))

    ends = _table(plan, p.SUMS)
    summands = _table(plan, p.SUMMANDS)
    s = 3 * plan[p.SUMMANDS + 1]
    for i in range(plan[p.SUMS + 1] - 1, -1, -1):
        d = load_span(d_series, first_sum + SPAN * i)
        start = 3 * ends[i - 1] if i else 0
        while s > start:
            s -= 3
            a = summands[s]
            weight = summands[s + 1]
            _add(d_series, a, d * fill_span(value[weight]))
            if summands[s + 2]:
                d_value[weight] += lane_sum(d * load_span(series, a))

    prior = at(_table(plan, p.TIME_PRIORS), SPAN * span)
    for start in range(first_prior, first_sum, SPAN):
        for t in range(min(SPAN, plan[p.N_TIMES] - SPAN * span)):
            d_value[prior[t]] += d_series[start + t]
        prior = at(prior, plan[p.N_TIMES])


@jit
def _log_total(n_rows: int, rows: Pointer, counts: Pointer, each_row: bool) -> float:
    """Sum counts * log(rows). With `each_row`, replace each row by its logarithm.

    Logarithms are slow, so neighbours that count alike are multiplied and share one, as long as
    their product is far from underflow.
    """
    total = 0.0
    product = 1.0
    possible = True
    for row in range(n_rows):
        if rows[row] > 1e-100 and not each_row:
            product *= rows[row]
        else:
            rows[row] = math.log(rows[row])
            if counts[row] != 0.0:
                total += counts[row] * rows[row]
                possible &= rows[row] > -math.inf
        if row + 1 == n_rows or counts[row + 1] != counts[row] or product < 1e-200:
            total += counts[row] * math.log(product)
            product = 1.0
    return total if possible else -math.inf
