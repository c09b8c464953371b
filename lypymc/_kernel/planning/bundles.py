"""Put the chains that a plan needs into bundles of four, which evolve as one vector.

Disease never recedes, so a chain needs only the states at or below one that its patients can
have. A set of states is an integer with one bit for each.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._domain.moves import Cause, Sweep, sweep
from lypymc._domain.process import Process
from lypymc._kernel.plan_tables import GROUP_SIZE, LANES, check_memory, width

# What a bundle costs beside its states, in states.
_OVERHEAD = 3


@dataclass(frozen=True)
class Chain:
    """Positions of values: each cause's chance, and the chain's `LINKS`."""

    causes: dict[Cause, int]
    links: tuple[int, int, int]


_IDLE = Chain({}, (0, 0, 0))


@dataclass
class Job:
    """One chain, or a lateral one and the crossed one that it feeds."""

    chains: list[Chain]
    states: int
    # The series of each chain's first state, and the place of each state.
    first: list[int] = field(default_factory=list)
    places: dict[int, int] = field(default_factory=dict)


@lru_cache(maxsize=4096)
def states_up_to(top: tuple[int, ...], base: int) -> int:
    states = 1
    for level, digit in enumerate(top):
        states = sum(states << lower * base**level for lower in range(digit + 1))
    return states


@dataclass(frozen=True)
class _Shape:
    """The sweep over a set of states. Moves hold the offsets of source and target."""

    places: dict[int, int]
    causes: list[Cause]
    earlier: Positions
    groups: Positions
    moves: Positions
    taped: int


def _shape(program: Sweep, process: Process, bits: int) -> _Shape:
    n_all = process.n_conditions ** len(process.graph.levels)
    packed = np.frombuffer(bits.to_bytes(n_all // 8 + 1, "little"), np.uint8)
    states = np.flatnonzero(np.unpackbits(packed, bitorder="little"))
    place = np.full(n_all + 1, -1)
    place[states] = range(len(states))
    rates: dict[tuple[int, Cause], int] = {}

    def rate_of(causes: Sequence[Cause]) -> int:
        rate = 0
        for cause in causes:
            rate = rates.setdefault((rate, cause), len(rates) + 1)
        return rate

    # A level that is never involved only drains the states, and all such can do so in one move.
    drains: list[list[Cause]] = [[] for _ in states]
    # For each other level, the rate at which each state moves up by its stride.
    stages: dict[int, Positions] = {}
    for moves in program.moves:
        sources, causes = place[moves.sources], program.causes(moves.rate)
        sources = sources[sources >= 0]
        if place[moves.stride] < 0 and not process.cascade:
            for source in sources.tolist():
                drains[source] += causes
        elif len(sources):
            stages.setdefault(moves.stride, np.zeros(len(states), int))[sources] = rate_of(causes)
    groups, table, end, taped = [], [np.zeros((0, 2), int)], 0, 0
    drained = np.array([rate_of(sorted(causes)) for causes in drains])
    for own, squares, singles, stage in _groups(process, states, place, {n_all: drained, **stages}):
        inside = singles[singles[:, 1] >= 0]
        ends = end + np.cumsum([len(squares), len(inside), len(singles) - len(inside)])
        groups.append((*own, *ends, stage))
        table += [squares, inside, singles[singles[:, 1] < 0]]
        end, taped = ends[-1], taped + 3 * len(squares) // 2 + len(singles)
    return _Shape(
        {state: i for i, state in enumerate(states.tolist())},
        [cause for _, cause in rates],
        np.array([earlier for earlier, _ in rates], int),
        np.array(groups, int).reshape(-1, GROUP_SIZE),
        LANES * np.concatenate(table),
        taped,
    )


def _groups(
    process: Process, states: Positions, place: Positions, stages: dict[int, Positions]
) -> Iterator[tuple[Sequence[int], Positions, Positions, int]]:
    """Three rates, the moves of squares, single moves and the stage."""
    strides, none = list(stages), np.zeros((0, 2), int)
    for stage, (stride, rate) in enumerate(stages.items()):
        # The order of a cascade lets the second level of a square depend on the first.
        if (
            stage % 2
            and stage + 1 < len(stages)
            and process.n_conditions == 2
            and not process.cascade
        ):
            step, second = strides[stage + 1], stages[strides[stage + 1]]
            corners = states[(rate > 0) & (second > 0)]
            corners = corners[place[corners + stride + step] >= 0]
            squares = place[corners[:, None] + np.array([0, stride, step, stride + step], int)]
            own = np.column_stack([rate[squares[:, 0]], rate[squares[:, 2]], second[squares[:, 0]]])
            for rates in sorted(set(map(tuple, own.tolist()))):
                yield rates, squares[(own == rates).all(axis=1)].reshape(-1, 2), none, stage
            rate[squares] = second[squares] = 0
        for one in sorted(set(rate.tolist()) - {0}):
            sources = np.flatnonzero(rate == one)
            targets = place[np.minimum(states[sources] + stride, len(place) - 1)]
            yield (one, 0, 0), none, np.column_stack([sources, targets]), stage


def _grouped(jobs: Sequence[Job]) -> list[tuple[int, list[Job]]]:
    """Large jobs first, each where it adds the fewest states."""
    states: list[int] = []
    members: list[list[Job]] = []
    free: dict[int, int] = {}
    for job in sorted(jobs, key=lambda job: (-job.states.bit_count(), job.states)):
        added, best = min(
            (
                ((job.states & ~states[i]).bit_count(), i)
                for i, lanes in free.items()
                if lanes >= len(job.chains)
            ),
            default=(0, None),
        )
        if best is None or 2 * added > job.states.bit_count() + _OVERHEAD:
            best = len(states)
            states.append(0)
            members.append([])
            free[best] = LANES
        states[best] |= job.states
        members[best].append(job)
        free[best] -= len(job.chains)
        if not free[best]:
            del free[best]
    return list(zip(states, members, strict=True))


@dataclass(frozen=True)
class Bundles:
    """The tables `BUNDLES` and `POOL`, the values that they use, and the room that they take."""

    records: Positions
    pool: Positions
    used: set[int]
    next_series: int
    memory: int


def bundle(process: Process, jobs: Sequence[Job]) -> Bundles:
    """Also tells each job where its series lie. They follow the series of ones."""
    program, n_times = (
        sweep(process.graph, process.n_conditions, process.cascade),
        len(process.coords["time"]),
    )
    pool, size = [np.zeros(0, int)], [0]

    def stored(table: Positions) -> int:
        pool.append(table.ravel())
        size.append(size[-1] + table.size)
        return size[-2]

    shapes: dict[int, tuple[_Shape, list[int]]] = {}
    records, used, series, memory = [], set[int](), 1, 0
    for states, members in _grouped(jobs):
        if states not in shapes:
            new = _shape(program, process, states)
            shapes[states] = new, [stored(t) for t in (new.earlier, new.groups, new.moves)]
        (shape, offsets), chains = shapes[states], list[Chain]()
        # Lanes feed their neighbour within the first or the second half.
        for job in sorted(members, key=lambda job: -len(job.chains)):
            job.places = shape.places
            job.first = [series + len(chains) + i for i in range(len(job.chains))]
            chains += job.chains
        chains += [_IDLE] * (LANES - len(chains))
        links = np.array([chain.links for chain in chains]).T
        causes = np.array([[c.causes.get(cause, 0) for c in chains] for cause in shape.causes], int)
        used.update(links.ravel().tolist(), causes.ravel().tolist())
        sizes = len(shape.places), len(shape.causes), len(shape.groups), shape.taped
        records.append((*sizes, series, memory, stored(links), stored(causes), *offsets))
        series += LANES * sizes[0]
        memory += LANES * (2 * sizes[1] + 2 + width(n_times) * sizes[0] + (n_times - 1) * sizes[3])
        check_memory(memory, process.n_conditions ** len(process.graph.levels))
    table = np.array(records, int).reshape(-1, 11)
    return Bundles(table, np.concatenate(pool), used, series, memory)
