"""Collect what a plan needs of each side: which rates to evolve, and which readings to sum.

Many rows share the rates of a side, and many share its readings. Each is asked for here once.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from lypymc._domain.arrays import UNKNOWN
from lypymc._domain.graph import arcs_into, parents_first
from lypymc._domain.modalities import Modality
from lypymc._domain.moves import CROSSED, IPSI, LATERAL, TRACK_RATES, Cause
from lypymc._domain.quantity import COMPONENT, LAST_DIMENSION
from lypymc._kernel.planning.bundles import Evolution, Lane
from lypymc._kernel.planning.contraction import Contraction, Factors
from lypymc._kernel.planning.readings import Accuracies, ReadingFactors, SideReadings, is_read
from lypymc._kernel.planning.schedule import states_up_to
from lypymc._kernel.planning.values import ONE, ZERO, Arithmetic, Place


class Outcome(NamedTuple):
    """What is known of one patient: the readings of each side, and midline status."""

    sides: Sequence[SideReadings]
    midline: int


class Row(NamedTuple):
    """A probability to compute: that of any of some outcomes, which exclude each other."""

    stratum: tuple[int, ...]
    outcomes: Sequence[Outcome]


class _Rates(NamedTuple):
    """The positions of all rates that one side's evolution reads.

    Attributes:
        tracks: Each cause with its rate, for the first track and for the crossed one if any.
    """

    p_cross: int
    p_onset: int
    tracks: tuple[tuple[tuple[Cause, int], ...], ...]


@dataclass(eq=False)
class Request:
    """The contractions that are wanted of one side under one set of rates. The dict is a set."""

    rates: _Rates
    contractions: dict[Contraction, None] = field(default_factory=dict)


class Side(NamedTuple):
    """P(what is known of one side | time), as a sum of contractions."""

    request: Request
    contractions: tuple[Contraction, ...]


class Product(NamedTuple):
    """One component's share in a row: mixing * sum over t of times[t] * ipsi[t] * contra[t].

    Attributes:
        mixing: The position of the component's weight.
        times: The position at which its time prior starts.
        ipsi: The side, or None if nothing is known of it, which counts as 1. Likewise `contra`.
    """

    mixing: int
    times: int
    ipsi: Side | None
    contra: Side | None


@dataclass(frozen=True)
class _Case:
    """The numbers of one stratum and component.

    Attributes:
        midline_only: The contralateral side without any spread. It serves patients of whom only
            midline status is known there.
    """

    mixing: int
    times: int
    ipsi: Request
    contra: Request
    midline_only: Request
    accuracies: Accuracies


class SidePlanner:
    """Breaks rows into products of two sides, and notes what those ask for in `requests`."""

    def __init__(self, arithmetic: Arithmetic, modalities: Mapping[str, Modality]) -> None:
        self.arithmetic = arithmetic
        self.process = arithmetic.process
        self.factors = ReadingFactors(arithmetic, modalities)
        self.unread = ((UNKNOWN,) * len(modalities),) * len(self.process.read_levels)
        self.requests: dict[_Rates, Request] = {}
        self._cases = cache(self._make_cases)
        self._side = cache(self._make_side)

    def products(self, row: Row) -> Iterator[Product]:
        """List the products that add up to the probability of a row."""
        stratum, outcomes = row
        for case in self._cases(stratum):
            for sides, midline in outcomes:
                ipsi = None
                if is_read(sides[0]):
                    ipsi = self._side(case.ipsi, (0,), 0, sides[0], case.accuracies)
                contra_readings = sides[1] if len(sides) == 2 else self.unread
                contra = self._contra(case, contra_readings, midline)
                yield Product(case.mixing, case.times, ipsi, contra)

    def _contra(self, case: _Case, readings: SideReadings, midline: int) -> Side | None:
        # Lane 0 holds the patients whose tumour has not crossed, and lane 1 the others.
        if midline != UNKNOWN:
            request = case.contra if is_read(readings) else case.midline_only
            return self._side(request, (midline,), 1, readings, case.accuracies)
        if not is_read(readings):
            return None
        lanes = (0, 1) if self.process.crosses else (0,)
        return self._side(case.contra, lanes, 1, readings, case.accuracies)

    def _make_side(
        self,
        request: Request,
        lanes: tuple[int, ...],
        side: int,
        readings: SideReadings,
        accuracies: Accuracies,
    ) -> Side:
        ways = self.factors.of_side(side, readings, accuracies)
        contractions = tuple(Contraction(lane, factors) for factors in ways for lane in lanes)
        request.contractions |= dict.fromkeys(contractions)
        return Side(request, contractions)

    def _make_cases(self, stratum: tuple[int, ...]) -> list[_Case]:
        """List the components of a stratum, but for those whose weight is always 0."""
        process = self.process
        cases = []
        for component in range(process.n_components):
            place = {**dict(zip(process.columns, stratum, strict=True)), COMPONENT: component}
            weights = self.arithmetic.entries("mixing", place)
            mixing = weights[component] if weights else ONE
            if mixing == ZERO:
                continue
            ipsi, lateral, crossed = (self._track(i, place) for i in (IPSI, LATERAL, CROSSED))
            (p_cross,) = self.arithmetic.entries("p_cross", place) or [ZERO]
            (p_onset,) = self.arithmetic.entries("p_onset", place) or [ZERO]
            labels = [place[dim] for dim in process.by_name["times"].by]
            case = _Case(
                mixing=mixing,
                times=int(process.positions["times"][0, *labels, 0]),
                ipsi=self._request(_Rates(ZERO, ZERO, (ipsi,))),
                contra=self._request(_Rates(p_cross, p_onset, (lateral, crossed))),
                midline_only=self._request(_Rates(p_cross, p_onset, ((), ()))),
                accuracies=self.factors.accuracies(place),
            )
            cases.append(case)
        return cases

    def _track(self, track: int, place: Place) -> tuple[tuple[Cause, int], ...]:
        return tuple(
            (Cause(kind, position), rate)
            for kind, names in TRACK_RATES.items()
            for position, rate in enumerate(self.arithmetic.entries(names[track], place))
        )

    def _request(self, rates: _Rates) -> Request:
        return self.requests.setdefault(rates, Request(rates))

    def prune(self, request: Request) -> tuple[Evolution, list[Contraction]]:
        """Work out the least that must be evolved for a request, and restate its contractions.

        A level matters if some patient has a reading of it, or if it can spread to one that
        matters. The other levels would only be summed out again, so they are kept healthy.
        """
        n_conditions = self.process.n_conditions
        matters = self._levels_that_matter([factors for _, factors in request.contractions])
        healthy = (ONE,) + (ZERO,) * (n_conditions - 1)
        contractions = []
        states = 0
        for lane, factors in request.contractions:
            kept = tuple(level if matters[v] else healthy for v, level in enumerate(factors))
            contractions.append(Contraction(lane, kept))
            states |= states_up_to(_highest_state(kept), n_conditions)

        p_cross, p_onset, tracks = request.rates
        causes = [
            {cause: rate for cause, rate in track if matters[self._target(cause)]}
            for track in tracks
        ]
        complement = self.arithmetic.complement
        lanes = [Lane(causes[0], start=complement(p_onset), keep=complement(p_cross), gain=ZERO)]
        if any(contraction.lane == 1 for contraction in contractions):
            lanes.append(Lane(causes[1], start=p_onset, keep=ONE, gain=p_cross))
        return Evolution(lanes, states), contractions

    def _levels_that_matter(self, all_factors: Sequence[Factors]) -> list[bool]:
        unread = (ONE,) * self.process.n_conditions
        matters = [set(level) != {unread} for level in zip(*all_factors, strict=True)]
        for level in reversed(parents_first(self.process.graph)):
            if matters[level]:
                for _, parent in arcs_into(self.process.graph, level):
                    matters[parent] = True
        return matters

    def _target(self, cause: Cause) -> int:
        """Give the level that a cause advances."""
        graph = self.process.graph
        if LAST_DIMENSION[TRACK_RATES[cause.kind][IPSI]] == "level":
            return cause.position
        _, child = graph.arcs[cause.position]
        return graph.levels.index(child)


def _highest_state(factors: Factors) -> tuple[int, ...]:
    """Give the furthest condition of each level that the readings allow."""
    return tuple(
        max(condition for condition, factor in enumerate(level) if factor != ZERO)
        for level in factors
    )
