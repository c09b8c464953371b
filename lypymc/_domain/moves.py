"""One time step of one side of the neck, written as a list of moves between states.

A state numbers the levels' conditions in base 2 (healthy, involved) or base 3 (healthy,
microscopic, macroscopic), the first level in the lowest digit. A move shifts a share of a
state's probability to the state in which one level is one stage further. Sweeping children
before parents lets each level see its parents as they were before the step, at a cost of
V * 2^V moves and without the 4^V transition matrix.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._domain.graph import Graph, arcs_into, parents_first

# The quantity behind each cause of spread on the ipsilateral side, and on the contralateral
# side before and after the tumour has crossed the midline.
TRACK_RATES = {
    "b": ("b_ipsi", "b_contra", "b_crossed"),
    "t": ("t", "t_contra", "t_contra"),
    "t_micro": ("t_micro", "t_micro_contra", "t_micro_contra"),
    "growth": ("growth", "growth", "growth"),
}


# A key of `CHAINS`, and the position of its level or arc.
type Cause = tuple[str, int]


@dataclass(frozen=True)
class CombinedRate:
    """The chance that an earlier rate or one more cause strikes. Rate 0 is "never"."""

    earlier: int
    cause: str
    position: int


@dataclass(frozen=True)
class Moves:
    """Moves that share a rate: from each source state to the state `stride` above it."""

    rate: int
    stride: int
    sources: Positions


@dataclass(frozen=True)
class Sweep:
    """`rates[r - 1]` defines rate r. The moves apply in order."""

    rates: tuple[CombinedRate, ...]
    moves: tuple[Moves, ...]

    def causes(self, rate: int) -> list[Cause]:
        if not rate:
            return []
        last = self.rates[rate - 1]
        return [*self.causes(last.earlier), (last.cause, last.position)]


def level_conditions(n_levels: int, base: int) -> Positions:
    """The condition of each level (columns) in each state (rows)."""
    return np.arange(base**n_levels)[:, None] // base ** np.arange(n_levels) % base


@lru_cache(maxsize=16)
def sweep(graph: Graph, base: int, cascade: bool) -> Sweep:
    """The moves of one step. With `cascade`, levels see their parents' new state."""
    state = level_conditions(len(graph.levels), base)
    rates: list[CombinedRate] = []
    moves: list[Moves] = []

    def add(earlier: int, cause: str, position: int) -> int:
        rates.append(CombinedRate(earlier, cause, position))
        return len(rates)

    order = parents_first(graph)
    for level in order if cascade else reversed(order):
        stride = base**level
        if base == 3:
            # Growth comes first, so that no level jumps from healthy to macroscopic.
            microscopic = np.flatnonzero(state[:, level] == 1)
            moves.append(Moves(add(0, "growth", level), stride, microscopic))
        cases = [(add(0, "b", level), np.flatnonzero(state[:, level] == 0))]
        for arc, parent in arcs_into(graph, level):
            causes = ("t",) if base == 2 else ("t_micro", "t")
            cases = [
                (add(rate, cause, arc) if cause else rate, sources[state[sources, parent] == digit])
                for rate, sources in cases
                for digit, cause in enumerate(("", *causes))
            ]
        moves += [Moves(rate, stride, sources) for rate, sources in cases]
    return Sweep(tuple(rates), tuple(moves))
