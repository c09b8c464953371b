"""The format of a plan's integer tables, which `planning` writes and the kernel and JAX read.

Compiled code takes no Python objects, so a plan is one array of integers: a header, and then its
tables. The constants here name the positions in it. A plan is run in four stages:

1. The *values* start with `theta`. `OPERATIONS` compute further ones, such as shifted rates.
2. Each of the `BUNDLES` evolves four tracks over time, side by side in one vector register.
3. A *series* holds one number for each time. They are numbered in this order: the series of ones,
   each bundle's states, the `TIME_PRIORS`, weighted `SUMS` of series, and products of `PAIRS`.
4. The probability of each *row* is a sum of inner `PRODUCTS` of two series.
"""

import math

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._errors import InputError

# A vector register holds this many numbers.
LANES = 4
# The kernel takes this many times at once. The paper's 11 fit into one span.
SPAN = 12

# The header starts with these sizes. MOST_STATES and MOST_RATES are those of the largest bundle.
N_THETA, N_PROBABILITIES, N_TIMES, N_ROWS, N_VALUES, N_SERIES, MOST_STATES, MOST_RATES = range(8)
# N_RATE_SETS is 1, or the number of time steps if the rates change from step to step.
WORKSPACE, N_RATE_SETS = range(8, 10)
# It then holds two numbers for each table: where it starts, and how many rows it has.
OPERATIONS, WAVES, BUNDLES, POOL, TIME_PRIORS, SUMS, SUMMANDS, PAIRS, PRODUCTS = range(10, 28, 2)
_HEADER_SIZE = 28

# The kinds of operation, on the values a and b. For the first two, b is a number itself, and the
# table holds its bits: CONSTANT gives b, and EXP gives exp(a * b). COMPLEMENT gives 1 - a, and
# SHIFT multiplies the odds of the probability a by b.
CONSTANT, EXP, COMPLEMENT, ADD, MULTIPLY, SHIFT = range(6)

# A row of BUNDLES holds four sizes, and where the bundle's series and its memory start. N_SAVED is
# how many vectors one time step saves for the gradient.
N_STATES, N_RATES, N_GROUPS, N_SAVED, FIRST_SERIES, MEMORY = range(6)
# It then says where five arrays start in the POOL:
#   LINKS (set, 3, lane): the values that give each lane its share at the start, the share that it
#       keeps in a step, and the share that it gains from its neighbour when the tumour crosses.
#   CAUSES (set, rate, lane): the last cause of each combined rate. EARLIER (rate): the rate before.
#   GROUPS (group, GROUP_SIZE) and MOVES (move, 2): see below.
LINKS, CAUSES, EARLIER, GROUPS, MOVES, BUNDLE_SIZE = range(6, 12)

# A move is the offset of its source state and that of its target. A group is a run of moves that
# share their rates. It holds three rates, three ends in MOVES, and its level's place in the sweep.
#   Up to SQUARES, moves come in twos, and move two levels at once through a square of four states.
#       The first level moves at RATE where the second is healthy, and at BESIDE where the second is
#       involved. The second level then moves at SECOND.
#   Up to INSIDE, they are single moves at RATE.
#   Up to END, they are moves at RATE whose target the bundle does not need.
RATE, BESIDE, SECOND, SQUARES, INSIDE, END, STAGE, GROUP_SIZE = range(8)

# The number of columns in each table. In the last three, a series is its number times SPAN.
_N_COLUMNS = {
    OPERATIONS: 3,  # The position of the new value, a and b.
    WAVES: 2,  # A kind of operation, and where a run of that kind ends in OPERATIONS.
    BUNDLES: BUNDLE_SIZE,
    POOL: 1,
    TIME_PRIORS: 1,  # The value of each prior at each time, one prior after the other.
    SUMS: 1,  # Where its terms end in SUMMANDS.
    SUMMANDS: 3,  # A series, the value by which it is multiplied, and whether that value can vary.
    PAIRS: 2,  # Two series.
    PRODUCTS: 3,  # Two series, and the row to which they add. Sorted by the second series.
}

# What a caller wants from the kernel, beside the total.
NOTHING, GRADIENT, EACH_ROW = range(3)
MAX_WORKSPACE = 2**28
# A workspace has this many spare numbers, so that a caller can start it on a cache line.
ALIGNMENT = 8


def padded(n_times: int) -> int:
    """Round a number of times up to whole spans."""
    return math.ceil(n_times / SPAN) * SPAN


def check_memory(n_numbers: int, n_states: int) -> None:
    if n_numbers > MAX_WORKSPACE:
        raise InputError(
            f"With {n_states:,} states, these rates and findings need more than the "
            f"limit of {MAX_WORKSPACE // 2**27} GB for each chain. Use fewer levels, or fewer "
            "distinct values in the columns on which the rates depend."
        )


def pack(sizes: dict[int, int], tables: dict[int, Positions]) -> Positions:
    """Write sizes and tables, each under its position in the header, into one array."""
    header = np.zeros(_HEADER_SIZE, np.int64)
    header[list(sizes)] = list(sizes.values())
    start = _HEADER_SIZE
    for which, table in tables.items():
        header[which] = start
        header[which + 1] = table.size // _N_COLUMNS[which]
        start += table.size
    return np.concatenate([header, *(table.ravel().astype(np.int64) for table in tables.values())])


def unpack(plan: Positions, which: int) -> Positions:
    """Read one table from a packed plan, shaped (row, column)."""
    start, n_rows = plan[which : which + 2]
    n_columns = _N_COLUMNS[which]
    return plan[start : start + n_rows * n_columns].reshape(n_rows, n_columns)
