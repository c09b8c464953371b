"""One time step of one side of the neck, written as a list of moves between states.

A level's *condition* is 0 (healthy) or 1 (involved). In a three-state model it is 0 (healthy),
1 (microscopic) or 2 (macroscopic). A *state* numbers the conditions of all levels in base 2 or 3,
with the first level in the lowest digit.

A *move* shifts a share of one state's probability to the state in which one level is one condition
further. For a healthy level v that share is

    1 - (1 - b[v]) * product over involved parents r of (1 - t[r-v]).

If children move before their parents, each level sees its parents as they were before the step.
A step of V levels then costs V * 2^V moves, where a transition matrix has 4^V entries.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._domain.graph import Graph, arcs_into, parents_first

# The same moves act on three *tracks*: the ipsilateral side, and the contralateral side before
# and after the tumour has crossed the midline.
IPSI, LATERAL, CROSSED = range(3)

# For each kind of cause, the quantity that holds its rate on each track.
TRACK_RATES = {
    "b": ("b_ipsi", "b_contra", "b_crossed"),
    "t": ("t", "t_contra", "t_contra"),
    "t_micro": ("t_micro", "t_micro_contra", "t_micro_contra"),
    "growth": ("growth", "growth", "growth"),
}
NEVER = 0


class Cause(NamedTuple):
    """One way in which a level can advance.

    Attributes:
        kind: A key of `TRACK_RATES`.
        position: The position of its level or arc in the graph.
    """

    kind: str
    position: int


@dataclass(frozen=True)
class CombinedRate:
    """The chance that an earlier combined rate strikes, or else one more cause."""

    earlier: int
    cause: str
    position: int


@dataclass(frozen=True)
class Moves:
    """Moves that share a combined rate: from each source state to the state `stride` above it."""

    rate: int
    stride: int
    sources: Positions


@dataclass(frozen=True)
class Sweep:
    """All moves of one step, in the order in which they apply.

    The combined rates are numbered from 1, so `rates[r - 1]` defines rate r. Rate 0 is `NEVER`.
    """

    rates: tuple[CombinedRate, ...]
    moves: tuple[Moves, ...]

    def causes(self, rate: int) -> list[Cause]:
        """List the causes that a rate combines."""
        if rate == NEVER:
            return []
        last = self.rates[rate - 1]
        return [*self.causes(last.earlier), Cause(last.cause, last.position)]


def level_conditions(n_levels: int, n_conditions: int) -> Positions:
    """Give the condition of each level in each state, shaped (state, level)."""
    states = np.arange(n_conditions**n_levels)
    strides = n_conditions ** np.arange(n_levels)
    return states[:, None] // strides % n_conditions


@lru_cache(maxsize=16)
def sweep(graph: Graph, n_conditions: int, cascade: bool) -> Sweep:
    """List the moves of one step. With `cascade`, levels see their parents' new state."""
    conditions = level_conditions(len(graph.levels), n_conditions)
    # The kind of cause that a parent is in each of its conditions but healthy.
    parent_causes = ("t",) if n_conditions == 2 else ("t_micro", "t")
    rates: list[CombinedRate] = []
    moves: list[Moves] = []

    def combine(earlier: int, kind: str, position: int) -> int:
        rates.append(CombinedRate(earlier, kind, position))
        return len(rates)

    def split_by_parent(group: Moves, arc: int, parent: int) -> list[Moves]:
        """Split moves by a parent's condition. Where it is involved, its arc joins the rate."""
        group_rates = [group.rate, *(combine(group.rate, kind, arc) for kind in parent_causes)]
        parent_condition = conditions[group.sources, parent]
        return [
            Moves(rate, group.stride, group.sources[parent_condition == condition])
            for condition, rate in enumerate(group_rates)
        ]

    order = parents_first(graph)
    for level in order if cascade else reversed(order):
        stride = n_conditions**level
        if n_conditions == 3:
            # Growth comes first, so that no level jumps from healthy to macroscopic.
            microscopic = np.flatnonzero(conditions[:, level] == 1)
            moves.append(Moves(combine(NEVER, "growth", level), stride, microscopic))
        healthy = np.flatnonzero(conditions[:, level] == 0)
        groups = [Moves(combine(NEVER, "b", level), stride, healthy)]
        for arc, parent in arcs_into(graph, level):
            groups = [part for group in groups for part in split_by_parent(group, arc, parent)]
        moves += groups
    return Sweep(tuple(rates), tuple(moves))
