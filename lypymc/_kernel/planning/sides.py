"""Collect what a plan needs of each side: which rates to evolve, and which readings to sum.

Many rows share the rates of a side, and many share its readings. Each is asked for here once.

With arcs across the neck, the contralateral side depends on the ipsilateral one. The whole neck
then takes the place of the contralateral side, and no ipsilateral factor is left.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from lypymc._domain.arrays import UNKNOWN
from lypymc._domain.modalities import Modality
from lypymc._domain.moves import CROSSED, IPSI, LATERAL, TRACK_RATES, Cause
from lypymc._domain.quantity import COMPONENT, STEP
from lypymc._kernel.planning.bundles import ByStep, Evolution, Lane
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

    p_cross: ByStep
    p_onset: int
    tracks: tuple[tuple[tuple[Cause, ByStep], ...], ...]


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
        times: The position of its time prior at each time.
        ipsi: The side, or None if nothing is known of it, which counts as 1. Likewise `contra`.
    """

    mixing: int
    times: tuple[int, ...]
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
    times: tuple[int, ...]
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
        self.never = (ZERO,) * self.process.n_rate_sets
        self.requests: dict[_Rates, Request] = {}
        self._cases = cache(self._make_cases)
        self._side = cache(self._make_side)

    def products(self, row: Row) -> Iterator[Product]:
        """List the products that add up to the probability of a row."""
        stratum, outcomes = row
        for case in self._cases(stratum):
            for sides, midline in outcomes:
                ipsi, contra = (*sides, self.unread)[:2]
                yield Product(case.mixing, case.times, *self._sides(case, ipsi, contra, midline))

    def _sides(
        self, case: _Case, ipsi: SideReadings, contra: SideReadings, midline: int
    ) -> tuple[Side | None, Side | None]:
        """Ask for P(readings | time) of each side. Midline status goes with the second."""
        # Lane 0 holds the patients whose tumour has not crossed, and lane 1 the others.
        lanes: tuple[int, ...] = (midline,)
        if midline == UNKNOWN:
            lanes = (0, 1) if self.process.crosses else (0,)
        if self.process.graph.across and is_read(contra):
            return None, self._side(case.contra, lanes, (ipsi, contra), case.accuracies)

        ipsi_side = None
        if is_read(ipsi):
            ipsi_side = self._side(case.ipsi, (0,), (ipsi, None), case.accuracies)
        if is_read(contra):
            return ipsi_side, self._side(case.contra, lanes, (None, contra), case.accuracies)
        if midline == UNKNOWN:
            return ipsi_side, None
        return ipsi_side, self._side(case.midline_only, lanes, (None, contra), case.accuracies)

    def _make_side(
        self,
        request: Request,
        lanes: tuple[int, ...],
        readings: tuple[SideReadings | None, SideReadings | None],
        accuracies: Accuracies,
    ) -> Side:
        """Ask for a sum against the readings of one side or of both."""
        ways_by_side = [
            self.factors.of_side(side, side_readings or self.unread, accuracies)
            for side, side_readings in enumerate(readings)
            if side_readings or self.process.graph.across
        ]
        ways = [sum(way, ()) for way in itertools.product(*ways_by_side)]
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
            (p_cross,) = self._by_step("p_cross", place) or [self.never]
            (p_onset,) = self.arithmetic.entries("p_onset", place) or [ZERO]
            case = _Case(
                mixing=mixing,
                times=tuple(self.arithmetic.entries("times", place)),
                ipsi=self._request(_Rates(self.never, ZERO, (ipsi,))),
                contra=self._request(_Rates(p_cross, p_onset, (lateral, crossed))),
                midline_only=self._request(_Rates(p_cross, p_onset, ((), ()))),
                accuracies=self.factors.accuracies(place),
            )
            cases.append(case)
        return cases

    def _by_step(self, name: str, place: Place) -> list[ByStep]:
        """List the entries of a rate, each with its position in every step."""
        # A column of that name, which a process without steps may have, keeps its label.
        places = [{STEP: step, **place} for step in range(self.process.n_rate_sets)]
        return list(zip(*(self.arithmetic.entries(name, at) for at in places), strict=True))

    def _track(self, track: int, place: Place) -> tuple[tuple[Cause, ByStep], ...]:
        """List the rate of each cause on one track. It is empty for a side that the model lacks."""
        causes = self.process.sweep.targets
        kinds = {cause.kind for cause in causes}
        rates = {kind: self._by_step(TRACK_RATES[kind][track], place) for kind in sorted(kinds)}
        return tuple(
            (cause, rates[cause.kind][cause.position]) for cause in causes if rates[cause.kind]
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
            kept = tuple(level if v in matters else healthy for v, level in enumerate(factors))
            contractions.append(Contraction(lane, kept))
            states |= states_up_to(_highest_state(kept), n_conditions)

        p_cross, p_onset, tracks = request.rates
        targets = self.process.sweep.targets
        causes = [
            {cause: rate for cause, rate in track if targets[cause] in matters} for track in tracks
        ]
        complement = self.arithmetic.complement
        stays_lateral = tuple(map(complement, p_cross))
        lanes = [Lane(causes[0], start=complement(p_onset), keep=stays_lateral, gain=self.never)]
        if any(contraction.lane == 1 for contraction in contractions):
            lanes.append(Lane(causes[1], start=p_onset, keep=(ONE,) * len(p_cross), gain=p_cross))
        return Evolution(lanes, states), contractions

    def _levels_that_matter(self, all_factors: Sequence[Factors]) -> set[int]:
        unread = {(ONE,) * self.process.n_conditions}
        by_level = enumerate(zip(*all_factors, strict=True))
        return self.process.sweep.with_ancestors(v for v, level in by_level if set(level) != unread)


def _highest_state(factors: Factors) -> tuple[int, ...]:
    """Give the furthest condition of each level that the readings allow."""
    return tuple(
        max(condition for condition, factor in enumerate(level) if factor != ZERO)
        for level in factors
    )
