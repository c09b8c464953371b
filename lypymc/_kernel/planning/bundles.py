"""Put the tracks that a plan needs into bundles of four, which evolve as one vector.

All lanes of a bundle make the same moves between the same states, each at its own rates. So tracks
that need nearly the same states are put together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._domain.moves import Cause
from lypymc._domain.process import Process
from lypymc._kernel.plan_tables import BUNDLE_SIZE, LANES, check_memory, padded
from lypymc._kernel.planning.schedule import Schedule, StateSet, make_schedule
from lypymc._kernel.planning.values import ZERO

# What a bundle costs beside its states, in states.
_OVERHEAD = 3

# The position of a rate in each step, or just one if no rate of the process changes.
type ByStep = tuple[int, ...]


@dataclass(frozen=True)
class Lane:
    """One track under one set of rates. Every number here is the position of a value.

    Attributes:
        causes: The rate of each cause. One that is left out has the rate 0.
        start: The probability that a patient starts on this track.
        keep: The share of its probability that it keeps in a step.
        gain: The share of its neighbour's probability that it gains in a step.
    """

    causes: dict[Cause, ByStep]
    start: int
    keep: ByStep
    gain: ByStep


@dataclass(frozen=True)
class Evolution:
    """One lane, or a lateral one and the crossed one that it feeds, and the states it needs."""

    lanes: list[Lane]
    states: StateSet


@dataclass(frozen=True)
class Location:
    """Where the results of an evolution lie among the series."""

    first_series: int
    places: dict[int, int]

    def series(self, lane: int, state: int) -> int:
        return self.first_series + LANES * self.places[state] + lane


@dataclass(frozen=True)
class Bundles:
    """The bundles of a plan.

    Attributes:
        table: The table `BUNDLES`.
        pool: The table `POOL`.
        locations: The location of each evolution, in the order in which they were given.
        used_values: The positions of all values that the bundles read.
        next_series: The number of the first series after theirs.
        memory: How many numbers they need in the workspace.
    """

    table: Positions
    pool: Positions
    locations: list[Location]
    used_values: set[int]
    next_series: int
    memory: int


@dataclass
class _Team:
    """The evolutions that will share a bundle, by their positions."""

    members: list[int] = field(default_factory=list)
    states: StateSet = 0
    free_lanes: int = LANES


class _Pool:
    """Arrays that are laid end to end."""

    def __init__(self) -> None:
        self.arrays = [np.zeros(0, int)]
        self.size = 0

    def add(self, array: Positions) -> int:
        """Append an array, and say where it starts."""
        self.arrays.append(array.ravel())
        self.size += array.size
        return self.size - array.size


def make_bundles(process: Process, evolutions: Sequence[Evolution]) -> Bundles:
    """Bundle some evolutions. Their series follow the series of ones."""
    never = (ZERO,) * process.n_rate_sets
    idle = Lane({}, start=ZERO, keep=never, gain=never)
    pool = _Pool()
    # Bundles with the same states share a schedule, and its three arrays in the pool.
    schedules: dict[StateSet, tuple[Schedule, list[int]]] = {}
    table = []
    locations = {}
    used_values: set[int] = set()
    series = 1
    memory = 0
    for team in _teams(evolutions):
        if team.states not in schedules:
            new = make_schedule(process, team.states)
            schedules[team.states] = (
                new,
                [pool.add(a) for a in (new.earlier, new.groups, new.moves)],
            )
        schedule, schedule_starts = schedules[team.states]

        # Neighbours are the lanes 0 and 1, or 2 and 3, so the pairs of lanes go first.
        lanes: list[Lane] = []
        for member in sorted(team.members, key=lambda i: -len(evolutions[i].lanes)):
            locations[member] = Location(series + len(lanes), schedule.places)
            lanes += evolutions[member].lanes
        lanes += [idle] * team.free_lanes

        # Both are built with the lane first, and stored with the lane last.
        links = np.array([[[lane.start] * len(never), lane.keep, lane.gain] for lane in lanes]).T
        causes = np.array(
            [[lane.causes.get(cause, never) for cause in schedule.causes] for lane in lanes], int
        ).T
        used_values.update(links.ravel().tolist(), causes.ravel().tolist())
        sizes = len(schedule.places), len(schedule.causes), len(schedule.groups), schedule.n_saved
        table.append((*sizes, series, memory, pool.add(links), pool.add(causes), *schedule_starts))
        series += LANES * len(schedule.places)
        memory += _memory(schedule, process)
        check_memory(memory, process.sweep.n_states)
    return Bundles(
        table=np.array(table, int).reshape(-1, BUNDLE_SIZE),
        pool=np.concatenate(pool.arrays),
        locations=[locations[i] for i in range(len(evolutions))],
        used_values=used_values,
        next_series=series,
        memory=memory,
    )


def _memory(schedule: Schedule, process: Process) -> int:
    """Count the numbers that `bundle_evolution.evolve` writes for one bundle."""
    rates = 2 * (len(schedule.causes) + 1) * process.n_rate_sets
    history = padded(process.n_times) * len(schedule.places)
    saved = (process.n_times - 1) * schedule.n_saved
    return LANES * (rates + history + saved)


def _teams(evolutions: Sequence[Evolution]) -> list[_Team]:
    """Share out the evolutions: the largest first, each where it adds the fewest states."""
    teams: list[_Team] = []
    open_teams: list[_Team] = []
    sizes = [(-evolution.states.bit_count(), evolution.states) for evolution in evolutions]
    for member in sorted(range(len(evolutions)), key=sizes.__getitem__):
        evolution = evolutions[member]
        team = _team_to_join(evolution, open_teams)
        if team is None:
            team = _Team()
            teams.append(team)
            open_teams.append(team)
        team.members.append(member)
        team.states |= evolution.states
        team.free_lanes -= len(evolution.lanes)
        if team.free_lanes == 0:
            open_teams.remove(team)
    return teams


def _team_to_join(evolution: Evolution, teams: Sequence[_Team]) -> _Team | None:
    """Choose the team to which an evolution adds the fewest states, unless a new one is cheaper."""

    def added_states(team: _Team) -> int:
        return (evolution.states & ~team.states).bit_count()

    with_room = [team for team in teams if team.free_lanes >= len(evolution.lanes)]
    best = min(with_room, key=added_states, default=None)
    # A new bundle is likely to be shared too, so only half of its cost counts.
    if best is None or 2 * added_states(best) > evolution.states.bit_count() + _OVERHEAD:
        return None
    return best
