"""Sum the states of a track against one side's readings, a level at a time.

    P(readings at time t) = sum over states x of P(x at t) * product over levels v of factor[v][x_v]

Here `factor[v][c]` is P(the readings of level v | its condition c). The sum over x is a nest of
sums over single levels. Patients who agree in the levels summed so far share that work. With exact
findings nothing is left to sum, and the result is the series of one state.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._kernel.plan_tables import SPAN, check_memory
from lypymc._kernel.planning.bundles import Location
from lypymc._kernel.planning.values import ONE, ZERO, Arithmetic

# For each level and condition, the position of the value P(the level's readings | condition).
type Factors = tuple[tuple[int, ...], ...]
# A series, and the position of the value by which it is to be multiplied.
type Scaled = tuple[int, int]

# Planning one summand takes about as much memory as this many numbers.
_PER_SUMMAND = 32


class Contraction(NamedTuple):
    """A sum to compute: one lane of an evolution, against one side's factors."""

    lane: int
    factors: Factors


class Sums:
    """Weighted sums of series. Each distinct one is noted once, and is a new series."""

    def __init__(self, arithmetic: Arithmetic, first_series: int) -> None:
        self.arithmetic = arithmetic
        self.first_series = first_series
        self.series: dict[tuple[Scaled, ...], int] = {}
        self.memory = 0

    @property
    def next_series(self) -> int:
        return self.first_series + len(self.series)

    def of(self, summands: Sequence[Scaled]) -> int:
        """Give the series that holds a sum."""
        if len(summands) == 1:
            series, weight = summands[0]
            if weight == ONE:
                return series
        self.memory += _PER_SUMMAND * len(summands)
        check_memory(self.memory, self.arithmetic.process.sweep.n_states)
        return self.series.setdefault(tuple(summands), self.next_series)

    def tables(self) -> tuple[Positions, Positions]:
        """Write `SUMS` and `SUMMANDS`."""
        ends = np.cumsum([len(summands) for summands in self.series], dtype=int)
        table = [
            (SPAN * series, weight, weight not in self.arithmetic.constants)
            for summands in self.series
            for series, weight in summands
        ]
        return ends, np.array(table, int).reshape(-1, 3)


def contract(sums: Sums, location: Location, wanted: Collection[Contraction]) -> list[Scaled]:
    """Note the sums for the contractions of one evolution, and give the result of each."""
    arithmetic = sums.arithmetic
    split = [_take_out_scale(arithmetic, contraction.factors) for contraction in wanted]

    # The innermost sums are the most numerous, so they go to the levels in which patients differ
    # least. From here on, factors stand in this order, and the last one is summed last.
    variety = [len(set(level)) for level in zip(*(factors for factors, _ in split), strict=True)]
    order = sorted(range(len(variety)), key=variety.__getitem__)
    strides = [arithmetic.process.n_conditions**level for level in order]
    lanes = [contraction.lane for contraction in wanted]
    ordered = [tuple(factors[level] for level in order) for factors, _ in split]
    n_users = _count_users(lanes, ordered)

    @cache
    def are_constant(factors: Factors) -> bool:
        return all(factor in arithmetic.constants for level in factors for factor in level)

    @cache
    def summed(lane: int, factors: Factors, state: int) -> int:
        """Give the series that sums the levels in `factors`, with the others as in `state`."""
        if not factors:
            return location.series(lane, state)
        return sums.of(summands(lane, factors, state, ONE))

    def summands(lane: int, factors: Factors, state: int, scale: int) -> list[Scaled]:
        """List the terms of that sum times `scale`: one for each condition of the last level."""
        inner = factors[:-1]
        stride = strides[len(inner)]
        # An inner sum that nothing else uses needs no series of its own, if its factors can be
        # multiplied in advance.
        merge = inner and n_users[lane, inner] == 1 and are_constant(factors[-2:])
        terms = []
        for condition, factor in enumerate(factors[-1]):
            if factor == ZERO:
                continue
            inner_state = state + condition * stride
            if merge:
                terms += summands(lane, inner, inner_state, arithmetic.product(scale, factor))
            else:
                terms.append((summed(lane, inner, inner_state), arithmetic.product(scale, factor)))
        return terms

    return [
        (summed(lane, factors, 0), scale)
        for lane, factors, (_, scale) in zip(lanes, ordered, split, strict=True)
    ]


def _take_out_scale(arithmetic: Arithmetic, factors: Factors) -> tuple[Factors, int]:
    """Take the factor out of each level that has only one possible condition, and multiply those.

    More patients then agree in what is left.
    """
    rest = []
    scale = ONE
    for level in factors:
        if level.count(ZERO) == len(level) - 1:
            scale = arithmetic.product(scale, max(level))
            level = tuple(ZERO if factor == ZERO else ONE for factor in level)
        rest.append(level)
    return tuple(rest), scale


def _count_users(lanes: Sequence[int], ordered: Sequence[Factors]) -> Counter[tuple[int, Factors]]:
    """Count for each lane and inner sum how many distinct sums of one more level use it."""
    distinct_sums = {
        (lane, factors[:n_levels])
        for lane, factors in zip(lanes, ordered, strict=True)
        for n_levels in range(1, len(factors) + 1)
    }
    return Counter((lane, factors[:-1]) for lane, factors in distinct_sums)
