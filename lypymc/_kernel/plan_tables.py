"""The format of a plan's integer tables, which the kernel and the JAX back end read.

The kernel fills a vector of *values*, which starts with `theta`, and then a list of *series*
over time: ones, each bundle's states, the time priors, the slots and the pairs.
"""

import math

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._errors import InputError

# The header holds these numbers, then the offset and the length of each table.
N_THETA, N_PROBABILITIES, N_TIMES, N_ROWS, N_VALUES, N_SERIES, MOST_STATES, MOST_RATES = range(8)
WORKSPACE = 8
STEPS, WAVES, BUNDLES, POOL, TIMES, SLOTS, ENTRIES, PAIRS, TERMS = range(9, 27, 2)
_HEADER = 27
_COLUMNS = {
    STEPS: 3,  # The position of a new value, and two arguments.
    WAVES: 2,  # A kind of step, and where those steps end.
    BUNDLES: 11,
    POOL: 1,  # What the bundles point to.
    TIMES: 1,  # Where a time prior starts among the values.
    SLOTS: 1,  # Where the entries of a weighted sum of series end.
    ENTRIES: 3,  # A series, its factor, and whether that varies.
    PAIRS: 2,  # Two series to multiply.
    TERMS: 3,  # Two series, and the row to which their inner product adds. By the second.
}
# The kinds of step. The second argument of CONSTANT and EXP holds the bits of a number.
CONSTANT, EXP, COMPLEMENT, SUM, PRODUCT, SHIFT = range(6)

# A bundle holds four sizes, where its series and its memory start, and offsets into the pool.
N_STATES, N_RATES, N_GROUPS, N_TAPED, FIRST_SERIES, MEMORY = range(6)
# LINKS: for each lane its share at the start, what it keeps, and what it gains from its neighbour.
LINKS, CAUSES, EARLIER, GROUPS, MOVES = range(6, 11)
# A group holds three rates, three ends in MOVES, and the place of its level in the sweep. Squares
# move two levels at once. Each is two moves of the first level: at RATE with the second level
# healthy, and at BESIDE with it involved. The second then moves at ACROSS. After the squares come
# single moves at RATE, and then those that leave the bundle's states.
RATE, BESIDE, ACROSS, SQUARES, INSIDE, END, STAGE, GROUP_SIZE = range(8)

LANES = 4
# The kernel takes this many time steps at once. The paper's 11 fit into one span.
SPAN = 12
# What a caller wants from the kernel, beside the total.
NOTHING, GRADIENT, EACH_ROW = range(3)
MAX_WORKSPACE = 2**28


def width(n_times: int) -> int:
    return math.ceil(n_times / SPAN) * SPAN


def check_memory(numbers: int, n_states: int) -> None:
    if numbers > MAX_WORKSPACE:
        raise InputError(
            f"With {n_states:,} states on each side, these rates and findings need more than the "
            f"limit of {MAX_WORKSPACE // 2**27} GB for each chain. Use fewer levels, or fewer "
            "distinct values in the columns on which the rates depend."
        )


def pack(sizes: dict[int, int], tables: dict[int, Positions]) -> Positions:
    header, offset = np.zeros(_HEADER, np.int64), _HEADER
    header[list(sizes)] = list(sizes.values())
    for which, table in tables.items():
        header[which : which + 2] = offset, table.size // _COLUMNS[which]
        offset += table.size
    return np.concatenate([header, *(t.ravel().astype(np.int64) for t in tables.values())])


def unpack(plan: Positions, which: int) -> Positions:
    """One table, shaped (row, column)."""
    (start, n), columns = plan[which : which + 2], _COLUMNS[which]
    return plan[start : start + n * columns].reshape(n, columns)
