"""One time step of one side of the neck, written as a list of moves between states.

A level's *condition* is 0 (healthy) or 1 (involved). In a three-state model it is 0 (healthy),
1 (microscopic) or 2 (macroscopic). A *state* numbers the conditions of all levels in base 2 or 3,
with the first level in the lowest digit.

A *move* shifts a share of one state's probability to the state in which one level is one condition
further. For a healthy level v that share is

    1 - (1 - b[v]) * product over involved parents r of (1 - t[r-v]).

If children move before their parents, each level sees its parents as they were before the step.
A step of V levels then costs V * 2^V moves, where a transition matrix has 4^V entries.

Arcs across the neck tie the sides together. The moves then act on the states of the whole neck, in
which the ipsilateral levels have the lower digits and the contralateral levels the higher ones.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._domain.graph import Graph, arcs_across_into, arcs_into, parents_first

# The same moves act on three *tracks*: the ipsilateral side, and the contralateral side before
# and after the tumour has crossed the midline.
IPSI, LATERAL, CROSSED = range(3)

# For each kind of cause, the quantity that holds its rate on each track.
TRACK_RATES = {
    "b": ("b_ipsi", "b_contra", "b_crossed"),
    "t": ("t", "t_contra", "t_contra"),
    "t_micro": ("t_micro", "t_micro_contra", "t_micro_contra"),
    "growth": ("growth", "growth", "growth"),
    # Where the whole neck evolves on the two contralateral tracks, these act on both.
    "b_ipsi": ("b_ipsi", "b_ipsi", "b_ipsi"),
    "t_ipsi": ("t", "t", "t"),
    "t_across": ("t_across", "t_across", "t_across"),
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
    """Moves that share a combined rate, and in which one level advances.

    Attributes:
        conditions: The condition of that level and of its parents in the source states.
        sources: The states in which those levels have these conditions.
        stride: How far above its source each target state lies.
    """

    rate: int
    level: int
    conditions: Mapping[int, int]
    sources: Positions
    stride: int


@dataclass(frozen=True)
class Sweep:
    """All moves of one step, in the order in which they apply.

    The combined rates are numbered from 1, so `rates[r - 1]` defines rate r. Rate 0 is `NEVER`.

    Attributes:
        n_levels: The number of digits in a state: the levels of one side, or of the whole neck.
    """

    rates: tuple[CombinedRate, ...]
    moves: tuple[Moves, ...]
    n_levels: int
    n_states: int

    @cached_property
    def targets(self) -> dict[Cause, int]:
        """Every cause that acts, with the level that it advances."""
        return {cause: moves.level for moves in self.moves for cause in self.causes(moves.rate)}

    def with_ancestors(self, levels: Iterable[int]) -> set[int]:
        """Add to some levels all those from which disease can reach them."""
        reaching = set(levels)
        while True:
            parents = {
                v for moves in self.moves if moves.level in reaching for v in moves.conditions
            }
            if parents <= reaching:
                return reaching
            reaching |= parents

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


class _Inflow(NamedTuple):
    """An arc into a level, with the cause that its parent is in each condition but healthy."""

    parent: int
    causes: tuple[Cause, ...]


class _Level(NamedTuple):
    """A digit of the state, with the ways in which it becomes involved."""

    digit: int
    from_tumor: Cause
    inflows: list[_Inflow]


def _levels(graph: Graph, n_conditions: int) -> list[_Level]:
    """List the digits of the state, each after all its parents."""

    def side(first_digit: int, tumor_kind: str, arc_kinds: tuple[str, ...]) -> list[_Level]:
        levels = []
        for v in parents_first(graph):
            inflows = [
                _Inflow(first_digit + parent, tuple(Cause(kind, arc) for kind in arc_kinds))
                for arc, parent in arcs_into(graph, v)
            ]
            levels.append(_Level(first_digit + v, Cause(tumor_kind, v), inflows))
        return levels

    if not graph.across:
        return side(0, "b", ("t",) if n_conditions == 2 else ("t_micro", "t"))
    contra = side(len(graph.levels), "b", ("t",))
    for level in contra:
        for arc, parent in arcs_across_into(graph, level.from_tumor.position):
            level.inflows.append(_Inflow(parent, (Cause("t_across", arc),)))
    return side(0, "b_ipsi", ("t_ipsi",)) + contra


@lru_cache(maxsize=16)
def sweep(graph: Graph, n_conditions: int, cascade: bool) -> Sweep:
    """List the moves of one step. With `cascade`, levels see their parents' new state."""
    levels = _levels(graph, n_conditions)
    table = level_conditions(len(levels), n_conditions)
    rates: list[CombinedRate] = []
    moves: list[Moves] = []

    def combine(earlier: int, cause: Cause) -> int:
        rates.append(CombinedRate(earlier, *cause))
        return len(rates)

    def add_moves(
        digit: int, rate: int, conditions: dict[int, int], inflows: list[_Inflow]
    ) -> None:
        """Add moves for each condition of the parents. An involved one's arc joins the rate."""
        if not inflows:
            matches = table[:, list(conditions)] == list(conditions.values())
            sources = np.flatnonzero(matches.all(axis=1))
            moves.append(Moves(rate, digit, conditions, sources, stride=n_conditions**digit))
            return
        (parent, causes), *others = inflows
        for condition, new_rate in enumerate([rate, *(combine(rate, cause) for cause in causes)]):
            add_moves(digit, new_rate, conditions | {parent: condition}, others)

    for digit, from_tumor, inflows in levels if cascade else reversed(levels):
        if n_conditions == 3:
            # Growth comes first, so that no level jumps from healthy to macroscopic.
            add_moves(digit, combine(NEVER, Cause("growth", digit)), {digit: 1}, [])
        add_moves(digit, combine(NEVER, from_tumor), {digit: 0}, inflows)
    return Sweep(tuple(rates), tuple(moves), len(levels), len(table))
