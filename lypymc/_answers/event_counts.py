"""The exact distribution of the number of patients with an event, as a fit predicts it.

An `Event` is a statement about one patient's consensus, such as "ipsi II and contra II involved".
It describes itself fully, so that both its observed count (`Event.observed`) and its predicted
chance (`event_chances`) follow from the same record. Given a draw, patients are independent, and
the count is a sum of Bernoulli variables, whose distribution `count_distribution` computes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from lypymc._answers.consensus import chance_called_involved, examinations
from lypymc._answers.findings import RowFindings, group_alike
from lypymc._answers.hidden_state import StateDistribution, integrate
from lypymc._answers.strata import shares_of
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask, Positions
from lypymc._domain.moves import level_conditions
from lypymc._domain.process import Process
from lypymc._fits.record import FitRecord

_NUMBER_WORDS = ("no", "one", "two", "three", "four")
# How the sides go together is judged from at least so many involved levels on each.
_AT_LEAST_IPSI = (1, 2, 3, 4)
_AT_LEAST_CONTRA = (1, 2, 3)
_NUMBERS_PER_BLOCK = 2**22


@dataclass(frozen=True)
class SideEvent:
    """A statement about the consensus on one side. By default it says nothing, and is certain.

    Attributes:
        levels: The positions of the levels that are all involved.
        counts: Instead, the numbers of involved levels for which it holds.
    """

    levels: tuple[int, ...] = ()
    counts: range | None = None

    def observed(self, states: Findings) -> tuple[Mask, Mask]:
        """Say in whom this holds and in whom it can be judged, from states (patient, level)."""
        if self.counts is None:
            states = states[:, list(self.levels)]
            return (states == 1).all(axis=1), (states != UNKNOWN).all(axis=1)
        n_involved = (states == 1).sum(axis=1)
        return np.isin(n_involved, self.counts), (states != UNKNOWN).any(axis=1)


@dataclass(frozen=True)
class Event:
    """A statement about one patient: that `ipsi` and `contra` both hold.

    Attributes:
        kind: "level", "pair", "count", "correlation" or "midline".
        name: The statement in words.
        ipsi: What it says of the ipsilateral side.
        contra: What it says of the contralateral side.
        crossed: Whether it also says that the tumour extends over the midline.
    """

    kind: str
    name: str
    ipsi: SideEvent = SideEvent()
    contra: SideEvent = SideEvent()
    crossed: bool = False

    def with_extension(self) -> "Event":
        """Return the event that this one holds, and the tumour extends over the midline."""
        return replace(self, crossed=True)

    def observed(self, states: Findings, status: Findings) -> tuple[Mask, Mask]:
        """Say in which patients the event holds, and in which it can be judged.

        Args:
            states: The consensus, shaped (patient, side, level), of one side or both.
            status: Each patient's midline status.
        """
        holds, judged = self.ipsi.observed(states[:, 0])
        if self.contra != SideEvent():
            contra_holds, contra_judged = self.contra.observed(states[:, 1])
            holds &= contra_holds
            judged &= contra_judged
        if self.crossed:
            holds &= status == 1
            judged &= status != UNKNOWN
        return holds, judged


MIDLINE_EXTENSION = Event("midline", "midline extension", crossed=True)


def scanned_events(process: Process) -> list[Event]:
    """List each site, each pair of sites, the counts of one side and of both, and extension."""
    levels = process.graph.levels
    sites = [(side, level) for side in process.sides for level in range(len(levels))]
    events = []
    for kind, n_sites in (("level", 1), ("pair", 2)):
        for chosen in combinations(sites, n_sites):
            name = " and ".join(f"{side} {levels[level]}" for side, level in chosen)
            ipsi = SideEvent(tuple(level for side, level in chosen if side == "ipsi"))
            contra = SideEvent(tuple(level for side, level in chosen if side == "contra"))
            events.append(Event(kind, f"{name} involved", ipsi, contra))

    def at_least(n: int) -> SideEvent:
        return SideEvent(counts=range(n, len(levels) + 1))

    for side in process.sides:
        side_events = {
            f"no {side} level involved": SideEvent(counts=range(1)),
            f"one {side} level involved": SideEvent(counts=range(1, 2)),
            f"two {side} levels involved": SideEvent(counts=range(2, 3)),
            f"three or more {side} levels involved": at_least(3),
        }
        for name, side_event in side_events.items():
            if side == "ipsi":
                events.append(Event("count", name, ipsi=side_event))
            else:
                events.append(Event("count", name, contra=side_event))

    for n_ipsi, n_contra in product(_AT_LEAST_IPSI, _AT_LEAST_CONTRA):
        if len(process.sides) == 2 and max(n_ipsi, n_contra) <= len(levels):
            name = (
                f"both sides: at least {_NUMBER_WORDS[n_ipsi]} ipsi and "
                f"{_NUMBER_WORDS[n_contra]} contra levels involved"
            )
            events.append(Event("correlation", name, at_least(n_ipsi), at_least(n_contra)))
    if process.midline == "data":
        events.append(MIDLINE_EXTENSION)
    return events


def _side_chances(side_events: Sequence[SideEvent], involved: Sequence[Floats]) -> Floats:
    """Return P(event | state) for some events of one side, shaped (draw, row, event, state).

    Args:
        side_events: The events.
        involved: For each level, P(the consensus calls it involved | state), shaped (draw, row,
            state). Given the state, the levels are independent.
    """
    by_level = np.stack(np.broadcast_arrays(*involved))
    # One level after the other moves probability from each count to the next higher one.
    by_count = np.zeros((len(by_level) + 1, *by_level.shape[1:]))
    by_count[0] = 1
    for n_counts, chance in enumerate(by_level, start=1):
        moved = by_count[:n_counts] * chance
        by_count[:n_counts] -= moved
        by_count[1 : n_counts + 1] += moved
    chances = []
    for event in side_events:
        if event.counts is None:
            chances.append(by_level[list(event.levels)].prod(axis=0))
        else:
            chances.append(by_count[event.counts.start : event.counts.stop].sum(axis=0))
    return np.stack(chances, axis=2)


def event_chances(
    record: FitRecord, events: Sequence[Event]
) -> tuple[dict[Event, Floats], Positions]:
    """Predict the chance of each event in each of the fit's patients.

    With G for all that the model is given of a patient, and x and y as in `hidden_state.py`,

        P(event | G) = P(event, G) / P(G),
        P(event, G)  = sum_xy P(event.ipsi, G | x) P(event.contra, event.crossed, G | y) P(x, y).

    Returns:
        For each event an array (draw, row), and the row of each patient. Patients share a row if
        they are in one stratum, were examined alike, and agree in G.
    """
    process = record.process
    patients = record.patients
    n_levels = len(process.graph.levels)
    conditions = level_conditions(n_levels, process.n_conditions)
    n_states = len(conditions)
    given_findings = process.conditioned_on(patients.findings)
    examined = examinations(process, patients.findings)[..., :n_levels]
    first, row_of = group_alike(patients.strata, given_findings, examined)

    # Events have few distinct halves. All pairs of halves are computed, and the events picked out.
    # The certain event comes first, and gives P(G).
    measured = [Event("certain", "anything"), *events]
    ipsi_halves = list(dict.fromkeys(event.ipsi for event in measured))
    contra_halves = list(dict.fromkeys((event.contra, event.crossed) for event in measured))
    ipsi_half_of = [ipsi_halves.index(event.ipsi) for event in measured]
    contra_half_of = [contra_halves.index((event.contra, event.crossed)) for event in measured]
    contra_events, needs_extension = zip(*contra_halves, strict=True)
    # This is 0 in the states y without extension, for the halves that need it.
    status_fits = np.ones((len(contra_halves), 2 * n_states))
    status_fits[list(needs_extension), :n_states] = 0

    def block_chances(block: Positions) -> Floats:
        """Return the chances (draw, row, event) of the patients at the positions `block`."""
        given = RowFindings.of(record, given_findings[block])

        def halves_by_state(
            distribution: StateDistribution, rows: Positions
        ) -> tuple[Floats, Floats]:
            examined_rows = examined[block[rows]]

            def involved(side: int, level: int) -> Floats:
                site = (side, level)
                chance = chance_called_involved(process, given, distribution, examined_rows, site)
                return chance[..., conditions[:, level]]

            ipsi = _side_chances(ipsi_halves, [involved(0, level) for level in range(n_levels)])
            contra = _side_chances(contra_events, [involved(1, level) for level in range(n_levels)])
            given_ipsi, given_contra = given.emissions(process, distribution, rows, {})
            return ipsi * given_ipsi, np.tile(contra, 2) * status_fits * given_contra

        cached_halves = given.cached(record, halves_by_state)

        def measure(distribution: StateDistribution, rows: Positions) -> Floats:
            joint = distribution.joint(*cached_halves(distribution, rows))
            return joint[:, :, ipsi_half_of, contra_half_of]

        shares = shares_of(patients.strata[block])
        cost = len(ipsi_halves) * (len(ipsi_halves) + n_states)
        weights = integrate(record, shares, given.status, (len(measured),), measure, cost=cost)
        return np.clip(weights[..., 1:] / weights[..., :1], 0, 1)

    # The rows go in blocks, to bound the memory that their halves take.
    n_blocks = 1 + len(first) * 3 * len(ipsi_halves) * n_states // _NUMBERS_PER_BLOCK
    blocks = np.array_split(first, min(n_blocks, len(first)))
    chances = np.concatenate([block_chances(block) for block in blocks], axis=1)
    return {event: chances[..., i] for i, event in enumerate(events)}, row_of


def count_distribution(chances: Floats, sizes: Positions) -> Floats:
    """Return P(k patients have the event) for k from 0 to all, as a mean over the draws.

    In one draw, the count K of rows with n_r patients and the chance p_r has the transform

        E[z^K] = prod_r (1 + p_r (z - 1))^n_r.

    Its inverse FFT over the W-th roots of unity gives the distribution of K modulo W. A window of W
    counts around the draw's mean, 8 standard deviations and 12 counts to either side, holds nearly
    all probability. So the result is right to about 1e-14.

    Args:
        chances: The chance p_r, shaped (draw, row).
        sizes: The number n_r of patients in each row.
    """
    # Rows whose chances in the first three draws agree but for rounding are one.
    first, merged_row = group_alike((chances[:3].T * 2**42).round().astype(np.int64))
    chances = chances[:, first]
    sizes = np.bincount(merged_row, sizes).astype(int)
    n = int(sizes.sum())

    largest_sd = np.sqrt((chances * (1 - chances)) @ sizes).max()
    width = min(n + 1, 2 * int(8 * largest_sd + 12))
    mean = (chances @ sizes).round().astype(int)
    window = np.clip(mean - width // 2, 0, n + 1 - width)[:, None] + np.arange(width)

    z_minus_one = np.exp(-2j * np.pi * np.arange(width // 2 + 1) / width) - 1
    transform = np.ones((len(chances), len(z_minus_one)), complex)
    for chance, exponent in zip(chances.T, sizes.tolist(), strict=True):
        # Repeated squaring is faster than NumPy's complex power.
        factor = 1 + chance[:, None] * z_minus_one
        while exponent:
            if exponent % 2:
                transform *= factor
            exponent //= 2
            if exponent:
                factor *= factor

    in_window = np.take_along_axis(np.fft.irfft(transform, width), window % width, axis=1)
    total = np.bincount(window.ravel(), in_window.ravel(), minlength=n + 1)
    return np.maximum(total / len(chances), 0)
