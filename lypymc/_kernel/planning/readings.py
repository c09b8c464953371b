"""Turn one side's readings into factors: P(the readings of a level | its condition)."""

import math
from collections.abc import Iterator, Mapping
from functools import cache

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Positions
from lypymc._domain.graph import parts_of
from lypymc._domain.modalities import Modality, detectable
from lypymc._domain.process import Process
from lypymc._domain.quantity import ACCURACIES
from lypymc._kernel.plan_tables import check_memory
from lypymc._kernel.planning.contraction import Factors
from lypymc._kernel.planning.values import ONE, ZERO, Arithmetic, Place

# One side's readings, by read level and then by modality.
type SideReadings = tuple[tuple[int, ...], ...]
# The positions of the sensitivity and the specificity of each modality in turn. Each has one entry,
# or one for each level, or one for each side and level.
type Accuracies = tuple[tuple[int, ...], ...]

# Planning the sum over one state takes about as much memory as this many numbers.
_PER_STATE = 1024


def readings_by_side(readings: Findings) -> list[list[SideReadings]]:
    """Turn an array shaped (row, modality, side, read level) into tuples, which can be keys."""
    rows = readings.transpose(0, 2, 3, 1).tolist()
    return [[tuple(map(tuple, side)) for side in sides] for sides in rows]


def is_read(readings: SideReadings) -> bool:
    return any(max(level) != UNKNOWN for level in readings)


class ReadingFactors:
    """Notes the factors for readings of some modalities, each distinct one once."""

    def __init__(self, arithmetic: Arithmetic, modalities: Mapping[str, Modality]) -> None:
        self.arithmetic = arithmetic
        self.process = arithmetic.process
        self.modalities = modalities
        self.sees = detectable(list(modalities.values()), self.process.n_conditions).tolist()
        self._of_level = cache(self._compute_level)

    def accuracies(self, place: Place) -> Accuracies:
        return tuple(
            tuple(self._accuracy(kind, modality, place))
            for modality in self.modalities
            for kind in ACCURACIES
        )

    def _accuracy(self, kind: str, modality: str, place: Place) -> list[int]:
        if modality not in self.process.raw:
            return [self.arithmetic.constant(getattr(self.modalities[modality], kind))]
        if self.process.has(f"{kind} {modality}"):
            return self.arithmetic.entries(f"{kind} {modality}", place)
        return [self.arithmetic.entries(kind, place)[self.process.raw.index(modality)]]

    def of_side(self, side: int, readings: SideReadings, accuracies: Accuracies) -> list[Factors]:
        """List the factors of each possible way in which the readings can come about."""
        n_levels = len(self.process.graph.levels)
        possible = []
        for way in _ways(self.process, readings):
            factors = []
            for level, level_readings in enumerate(way):
                site = side * n_levels + level
                at_site = tuple(entries[site % len(entries)] for entries in accuracies)
                factors.append(self._of_level(level_readings, at_site))
            n_possible_states = math.prod(len(level) - level.count(ZERO) for level in factors)
            if is_read(way):
                check_memory(_PER_STATE * n_possible_states, self.process.sweep.n_states)
            if n_possible_states:
                possible.append(tuple(factors))
        return possible

    def _compute_level(
        self, readings: tuple[int, ...], accuracies: tuple[int, ...]
    ) -> tuple[int, ...]:
        """Multiply P(reading | condition) over the modalities, for each condition."""
        arithmetic = self.arithmetic
        factors = [ONE] * self.process.n_conditions
        for m, reading in enumerate(readings):
            if reading == UNKNOWN:
                continue
            sensitivity, specificity = accuracies[2 * m : 2 * m + 2]
            if_visible = sensitivity if reading else arithmetic.complement(sensitivity)
            if_not = arithmetic.complement(specificity) if reading else specificity
            factors = [
                arithmetic.product(factor, if_visible if visible else if_not)
                for factor, visible in zip(factors, self.sees[m], strict=True)
            ]
        return tuple(factors)


def _ways(process: Process, readings: SideReadings) -> list[SideReadings]:
    """Rewrite the readings of whole levels as readings of the graph's own levels.

    "II is positive" is "IIa is positive", or else "IIa is negative and IIb is positive". The ways
    exclude each other, so their probabilities add up.
    """
    if not process.wholes:
        return [readings]
    n_levels = len(process.graph.levels)
    ways = [np.array(readings[:n_levels])]
    for whole, whole_readings in zip(process.wholes, readings[n_levels:], strict=True):
        parts = np.array(parts_of(whole, process.graph.levels))
        for modality, reading in enumerate(whole_readings):
            if reading != UNKNOWN:
                ways = [new for way in ways for new in _as_parts(way, parts, modality, reading)]
    return [tuple(map(tuple, way.tolist())) for way in ways]


def _as_parts(way: Positions, parts: Positions, modality: int, reading: int) -> Iterator[Positions]:
    """Fill in the unread parts of readings (level, modality) so that their whole reads as given."""
    if (way[parts, modality] == 1).any():
        if reading == 1:
            yield way
        return
    unread = parts[way[parts, modality] == UNKNOWN]
    if reading == 0:
        all_negative = way.copy()
        all_negative[unread, modality] = 0
        yield all_negative
        return
    for i, first_positive in enumerate(unread):
        filled = way.copy()
        filled[unread[:i], modality] = 0
        filled[first_positive, modality] = 1
        yield filled
