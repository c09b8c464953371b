"""Find the patients whom two parts of one model have in common.

A part is one call of `observe`. If two parts explain the same readings of a patient, these count
twice: intervals are too narrow, and the model has neither evidence nor leave-one-out.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask
from lypymc._domain.labels import MISSING, as_label
from lypymc._domain.process import Process
from lypymc._errors import warn

# A register numbers patients. It is ("file", its name) or ("hospital", its name).
type Register = tuple[str, Hashable]

# Unrelated tables share names and numbers, but then readings agree only by chance. So two registers
# are the same only if more than this share of the matched readings agree.
_MIN_AGREEMENT = 0.9


@dataclass(frozen=True)
class ObservedCohort:
    """The patients of one part, with the process and the weights under which it observes them."""

    cohort: CohortRecord
    process: Process
    weights: Floats

    @cached_property
    def registers(self) -> dict[Register, dict[Hashable, int]]:
        """Give each patient's position, by row within a file and by `id` within a hospital."""
        table = self.cohort.table
        registers: dict[Register, dict[Hashable, int]] = defaultdict(dict)
        for i, (file, row) in enumerate(self.cohort.origin.itertuples(index=False, name=None)):
            registers["file", file][row] = i
        if "id" in table:
            hospitals = table.get("hospital", [None] * len(table))
            for i, (identifier, hospital) in enumerate(zip(table["id"], hospitals, strict=True)):
                if as_label(identifier) != MISSING:
                    registers["hospital", as_label(hospital)][identifier] = i
        return registers

    @property
    def explained_modalities(self) -> set[str]:
        observed = self.process.raw or self.cohort.usable_modalities()
        return set(observed) - set(self.process.given)

    def readings(self, modalities: Sequence[str], levels: Sequence[str]) -> Findings:
        """Give readings shaped (patient, modality, side, level)."""
        readings = self.cohort.readings
        positions = [readings.levels.index(level) for level in levels]
        return readings.of_modalities(modalities)[..., positions]


def repeated_patients(part: ObservedCohort, earlier_parts: Mapping[str, ObservedCohort]) -> Mask:
    """Mark the patients whom earlier parts have too, and warn if that looks like a mistake.

    If no reading counts twice, as when the weights split the cohort, no patient is marked.
    """
    repeated = np.zeros(len(part.cohort), bool)
    any_counts_twice = False
    for name, earlier in earlier_parts.items():
        in_both, counts_twice = _overlap(part, earlier)
        repeated |= in_both
        if not counts_twice.any():
            continue
        any_counts_twice = True
        # Weights show that the overlap is meant.
        if not part.process.weighted and not earlier.process.weighted:
            warn(
                f"{counts_twice.sum()} of these patients are in {name} already, first "
                f"{part.cohort.place(int(counts_twice.argmax()))}. Their readings count twice, "
                "which makes intervals too narrow. Select cohorts that do not overlap."
            )
    return repeated if any_counts_twice else np.zeros_like(repeated)


def _overlap(part: ObservedCohort, other: ObservedCohort) -> tuple[Mask, Mask]:
    """Mark the patients of `part` who are in `other` too, and those who count in both."""
    in_both = np.zeros(len(part.cohort), bool)
    counts_twice = np.zeros(len(part.cohort), bool)
    modalities = sorted(part.explained_modalities & other.explained_modalities)
    levels = sorted(set(part.cohort.readings.levels) & set(other.cohort.readings.levels))
    if not modalities or not levels:
        return in_both, counts_twice
    readings = part.readings(modalities, levels)
    other_readings = other.readings(modalities, levels)

    for register in part.registers.keys() & other.registers.keys():
        positions = part.registers[register]
        other_positions = other.registers[register]
        numbers = positions.keys() & other_positions.keys()
        rows = [positions[number] for number in numbers]
        other_rows = [other_positions[number] for number in numbers]

        # These are shaped (matched patient, modality).
        read_in_both = _is_read(readings[rows]) & _is_read(other_readings[other_rows])
        is_equal = (readings[rows] == other_readings[other_rows]).all(axis=(2, 3))
        if (read_in_both & is_equal).sum() > _MIN_AGREEMENT * read_in_both.sum():
            in_both[rows] = True
            has_weight = (part.weights[rows] > 0) & (other.weights[other_rows] > 0)
            counts_twice[rows] |= read_in_both.any(axis=1) & has_weight
    return in_both, counts_twice


def _is_read(readings: Findings) -> Mask:
    """Tell for each patient and modality whether any site has a reading."""
    return (readings != UNKNOWN).any(axis=(2, 3))
