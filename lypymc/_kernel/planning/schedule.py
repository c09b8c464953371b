"""Cut the moves of one time step down to a set of states, and sort them into groups.

Disease never recedes, so the probability of a state depends only on the states at or below it. A
bundle therefore evolves only the states up to those that its patients can have. What moves out of
that set is dropped. `plan_tables.py` describes the groups and their squares.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._domain.moves import NEVER, Cause, Sweep
from lypymc._domain.process import Process
from lypymc._kernel.plan_tables import GROUP_SIZE, LANES

# A set of states, as an integer in which bit s is set if state s belongs to it.
type StateSet = int

_OUTSIDE = -1
_NO_MOVES = np.zeros((0, 2), int)


@lru_cache(maxsize=4096)
def states_up_to(top: tuple[int, ...], n_conditions: int) -> StateSet:
    """Find the states in which no level is further than its condition in `top`."""
    states = 1  # Only state 0, in which all levels are healthy.
    for level, condition in enumerate(top):
        stride = n_conditions**level
        states = sum(states << (lower * stride) for lower in range(condition + 1))
    return states


@dataclass(frozen=True)
class Schedule:
    """One time step over a set of states, in the tables that the kernel reads.

    Attributes:
        places: The position of each state among those that are evolved.
        causes: The last cause of each combined rate.
        earlier: The table `EARLIER`, and likewise `groups` and `moves`.
        n_saved: How many vectors one step saves for the gradient.
    """

    places: dict[int, int]
    causes: list[Cause]
    earlier: Positions
    groups: Positions
    moves: Positions
    n_saved: int


@dataclass(frozen=True)
class _Stage:
    """One level's turn in the sweep: each state moves up by `stride`, at its entry of `rates`."""

    stride: int
    rates: Positions


@dataclass(frozen=True)
class _Group:
    """Moves that share the three rates RATE, BESIDE and SECOND. Each is (source, target)."""

    rates: Sequence[int]
    stage: int
    squares: Positions
    singles: Positions


class _CombinedRates:
    """Numbers the combinations of causes from 1 on. Those that start alike share their start."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[int, Cause], int] = {}

    def of(self, causes: Sequence[Cause]) -> int:
        rate = NEVER
        for cause in causes:
            rate = self.numbers.setdefault((rate, cause), len(self.numbers) + 1)
        return rate


def make_schedule(process: Process, state_set: StateSet) -> Schedule:
    """Schedule one time step over a set of states."""
    step = process.sweep
    bits = np.frombuffer(state_set.to_bytes(step.n_states // 8 + 1, "little"), np.uint8)
    states = np.flatnonzero(np.unpackbits(bits, bitorder="little"))
    # The further last entry serves every target beyond the last state.
    place = np.full(step.n_states + 1, _OUTSIDE)
    place[states] = range(len(states))

    rates = _CombinedRates()
    stages = _stages(step, place, rates, process.cascade)
    # In a cascade the second level of a square could depend on the first one's new condition.
    use_squares = process.n_conditions == 2 and not process.cascade

    groups = []
    moves = [_NO_MOVES]
    n_moves = 0
    n_saved = 0
    for group in _groups(stages, states, place, use_squares):
        leaves = group.singles[:, 1] == _OUTSIDE
        runs = [group.squares, group.singles[~leaves], group.singles[leaves]]
        ends = n_moves + np.cumsum([len(run) for run in runs])
        groups.append((*group.rates, *ends, group.stage))
        moves += runs
        n_moves = ends[-1]
        # A square is two rows, and saves three of its four states.
        n_saved += 3 * len(group.squares) // 2 + len(group.singles)
    return Schedule(
        places={state: i for i, state in enumerate(states.tolist())},
        causes=[cause for _, cause in rates.numbers],
        earlier=np.array([earlier for earlier, _ in rates.numbers], int),
        groups=np.array(groups, int).reshape(-1, GROUP_SIZE),
        moves=LANES * np.concatenate(moves),
        n_saved=n_saved,
    )


def _stages(step: Sweep, place: Positions, rates: _CombinedRates, cascade: bool) -> list[_Stage]:
    """Find the rate at which each state moves in each level's turn.

    A level that no state of the set involves only drains probability. All such levels do so
    together, in a first stage whose stride leads beyond the last state.
    """
    n_kept = place.max() + 1
    draining: list[list[Cause]] = [[] for _ in range(n_kept)]
    rates_by_stride: dict[int, Positions] = {}
    for moves in step.moves:
        causes = step.causes(moves.rate)
        sources = place[moves.sources]
        sources = sources[sources != _OUTSIDE]
        # The state in which only this level is involved has the number of the level's stride.
        never_involved = place[moves.stride] == _OUTSIDE
        if never_involved and not cascade:
            for source in sources.tolist():
                draining[source] += causes
        elif len(sources):
            level_rates = rates_by_stride.setdefault(moves.stride, np.full(n_kept, NEVER))
            level_rates[sources] = rates.of(causes)
    drain = _Stage(len(place) - 1, np.array([rates.of(sorted(causes)) for causes in draining]))
    return [drain, *(_Stage(*stage) for stage in rates_by_stride.items())]


def _groups(
    stages: Sequence[_Stage], states: Positions, place: Positions, use_squares: bool
) -> Iterator[_Group]:
    """Group the moves by their rates, in the order of the stages."""
    for number, stage in enumerate(stages):
        # After the drain, the levels pair up: 1 with 2, 3 with 4, and so on.
        if use_squares and number % 2 == 1 and number + 1 < len(stages):
            for rates, squares in _take_squares(stage, stages[number + 1], states, place):
                yield _Group(rates, number, squares, _NO_MOVES)
        for rate in sorted(set(stage.rates.tolist()) - {NEVER}):
            sources = np.flatnonzero(stage.rates == rate)
            targets = place[np.minimum(states[sources] + stage.stride, len(place) - 1)]
            singles = np.column_stack([sources, targets])
            yield _Group((rate, NEVER, NEVER), number, _NO_MOVES, singles)


def _take_squares(
    first: _Stage, second: _Stage, states: Positions, place: Positions
) -> list[tuple[Sequence[int], Positions]]:
    """Take those moves out of two stages that form whole squares, and group them by their rates.

    A square is a state in which both levels are healthy, with the three states above it in which
    either or both are involved. The kernel then loads and stores each of the four once, not twice.
    """
    both = first.stride + second.stride
    lowest = states[(first.rates != NEVER) & (second.rates != NEVER)]
    lowest = lowest[place[lowest + both] != _OUTSIDE]
    squares = place[lowest[:, None] + np.array([0, first.stride, second.stride, both], int)]
    square_rates = np.column_stack(
        [first.rates[squares[:, 0]], first.rates[squares[:, 2]], second.rates[squares[:, 0]]]
    )
    first.rates[squares] = NEVER
    second.rates[squares] = NEVER
    return [
        (rates, squares[(square_rates == rates).all(axis=1)].reshape(-1, 2))
        for rates in sorted(set(map(tuple, square_rates.tolist())))
    ]
