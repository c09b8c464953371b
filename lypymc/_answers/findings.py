"""What was found in some rows of patients, and how likely that is in each hidden state.

Given the state, the readings of different levels and modalities are independent. With x and y as
in `hidden_state.py`, the probability of a row's findings is therefore a product of one factor for
each side, which `RowFindings.emissions` computes:

    P(findings | x, y) = P(ipsilateral readings | x) P(contralateral readings, midline status | y).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lypymc._answers.hidden_state import StateDistribution
from lypymc._data.questions.patterns import Atom
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Positions, distinct_rows
from lypymc._domain.evolution import (
    level_likelihoods,
    midline_factor,
    over_states,
    whole_likelihoods,
)
from lypymc._domain.graph import SIDES
from lypymc._domain.modalities import (
    PERFECT,
    Modality,
    chance_positive,
    spelled_as,
    with_overrides,
)
from lypymc._domain.process import Process
from lypymc._fits.record import FitRecord

_MAX_CACHED = 16


def group_alike(*arrays: NDArray[np.integer]) -> tuple[Positions, Positions]:
    """Group the patients who agree in all of some arrays (patient, ...) into rows.

    Returns:
        The first patient of each row, and the row of each patient.
    """
    table = np.column_stack([array.reshape(len(array), -1) for array in arrays])
    _, row_of = distinct_rows(table)
    _, first = np.unique(row_of, return_index=True)
    return first, row_of


def split_for_both_sides(process: Process, findings: Findings) -> tuple[Findings, Findings]:
    """Split findings (row, site) into readings (row, modality, side, level) and midline status.

    If the process has only the ipsilateral side, the other is added as unknown.
    """
    readings, status = process.split_findings(findings.astype(np.int8))
    n_rows, n_modalities, n_sides, n_levels = readings.shape
    padded = np.full((n_rows, n_modalities, len(SIDES), n_levels), UNKNOWN, np.int8)
    padded[:, :, :n_sides] = readings
    return padded, status


@dataclass(frozen=True)
class Accuracy:
    """The accuracy of each modality that readings may name.

    Attributes:
        fixed: The stated sensitivity and specificity of every modality.
        fitted: The modalities for which the fit's quantities apply instead. Those may differ by
            draw, stratum, side and level.
    """

    fixed: dict[str, Modality]
    fitted: tuple[str, ...] = ()

    @classmethod
    def of(cls, record: FitRecord, overrides: Mapping[str, Modality] | None) -> "Accuracy":
        """Take the accuracies of a fit, except for those that the user states."""
        fixed = with_overrides(dict(record.process.modalities), overrides)
        overridden = {spelled_as(name, fixed) for name in overrides or {}}
        return cls(fixed, tuple(name for name in record.process.raw if name not in overridden))

    def positive(self, process: Process, name: str, distribution: StateDistribution) -> Floats:
        """Return P(positive reading | condition), shaped (draw, 1, side, level, condition)."""
        if name in self.fitted:
            chance = distribution.positive[name]
        else:
            chance = chance_positive(self.fixed[name], process.n_conditions)[None]
        shape = (len(chance), 1, len(SIDES), len(process.graph.levels), process.n_conditions)
        return np.broadcast_to(chance, shape)


@dataclass(frozen=True)
class RowFindings:
    """The findings on which an answer is conditioned, for each row.

    Attributes:
        status: The midline status of each row.
        readings: For each modality, an array (row, side, level) with both sides. The levels of the
            graph may be followed by `Process.wholes`.
        accuracy: The accuracies of these modalities.
        origin: After `take`, the row that each was taken from.
    """

    status: Findings
    readings: Mapping[str, Findings]
    accuracy: Accuracy
    origin: Positions | slice = slice(None)

    @classmethod
    def of(cls, record: FitRecord, findings: Findings) -> "RowFindings":
        """Read an array (row, site) as the model observed it. A consensus counts as the truth."""
        readings, status = split_for_both_sides(record.process, findings)
        if not record.process.raw:
            return cls(status, {"consensus": readings[:, 0]}, Accuracy({"consensus": PERFECT}))
        by_modality = {name: readings[:, m] for m, name in enumerate(record.process.raw)}
        return cls(status, by_modality, Accuracy.of(record, None))

    def take(self, rows: Positions) -> "RowFindings":
        """Copy some of the rows, each as often as it is listed."""
        readings = {name: values[rows] for name, values in self.readings.items()}
        return RowFindings(self.status[rows], readings, self.accuracy, origin=rows)

    def emissions(
        self,
        process: Process,
        distribution: StateDistribution,
        rows: Positions,
        outcomes: Mapping[Atom, Floats],
    ) -> tuple[Floats, Floats]:
        """Return P(a side's findings and outcome | its state), for each of the two sides.

        An *outcome* of a side says no or yes to each of that side's atoms in `outcomes`, in the
        order of `patterns.outcomes`. A side without such atoms has a single, certain outcome.

        Args:
            process: The process of the fit.
            distribution: Supplies the fitted accuracies.
            rows: The rows to compute.
            outcomes: For some atoms, P(no or yes | condition), in an array that broadcasts to
                (draw, row, 2, condition).

        Returns:
            Arrays shaped (draw, row, outcome, x) and (draw, row, outcome, y).
        """
        n_levels = len(process.graph.levels)
        by_condition = np.ones((1, len(rows), len(SIDES), n_levels, process.n_conditions))
        # The reading of a whole level depends on several sub-levels, so its factor is by state.
        by_state = []
        for name, values in self.readings.items():
            readings = values[rows]
            positive = self.accuracy.positive(process, name, distribution)
            if (readings != UNKNOWN).any():
                by_condition = by_condition * level_likelihoods(process, readings, positive)
            if (readings[..., n_levels:] != UNKNOWN).any():
                by_state.append(whole_likelihoods(process, readings, positive))

        # Each level is one digit of a state. Midline status is the last contralateral digit.
        ipsi_digits = [by_condition[:, :, 0, level, None] for level in range(n_levels)]
        contra_digits = [by_condition[:, :, 1, level, None] for level in range(n_levels)]
        contra_digits.append(midline_factor(self.status[rows]))
        for (side, digit), chance in outcomes.items():
            digits = contra_digits if side else ipsi_digits
            digits[digit] = digits[digit] * chance

        ipsi = over_states(ipsi_digits)
        contra = over_states(contra_digits)
        for factor in by_state:
            ipsi = ipsi * factor[:, :, 0, None]
            contra = contra * np.tile(factor[:, :, 1, None], 2)
        return ipsi, contra

    def cached_emissions(
        self, record: FitRecord
    ) -> Callable[[StateDistribution, Positions], tuple[Floats, Floats]]:
        """Give `emissions` without outcomes, shaped (draw, row, x) and (draw, row, y)."""

        def emissions(distribution: StateDistribution, rows: Positions) -> tuple[Floats, Floats]:
            ipsi, contra = self.emissions(record.process, distribution, rows, {})
            return ipsi[:, :, 0], contra[:, :, 0]

        return self.cached(record, emissions)

    def cost(self, record: FitRecord) -> int:
        """Count the numbers for each draw and row that a sum of emissions by course holds."""
        process = record.process
        n_courses = process.n_states if process.graph.across else process.n_times
        emissions = 3 * process.n_states if self._accuracy_varies(record) else 0
        return process.n_components * n_courses + emissions

    def _accuracy_varies(self, record: FitRecord) -> bool:
        fitted = [name for name in self.readings if name in self.accuracy.fitted]
        return record.varies(x for name in fitted for x in record.process.accuracy_of(name))

    def cached[T](
        self, record: FitRecord, compute: Callable[[StateDistribution, Positions], T]
    ) -> Callable[[StateDistribution, Positions], T]:
        """Speed up a function of some rows that uses only the accuracies of the distribution.

        Unless an accuracy was learned, its result is the same in all draws, and is computed once.
        """
        if self._accuracy_varies(record):
            return compute
        cache: dict[tuple[object, ...], T] = {}

        def look_up(distribution: StateDistribution, rows: Positions) -> T:
            key = (distribution.accuracy_key, rows.tobytes())
            # Another thread may clear the cache at any time, so it is read only once.
            result = cache.get(key)
            if result is None:
                if len(cache) > _MAX_CACHED:
                    cache.clear()
                result = compute(distribution.at(slice(1)), rows)
                cache[key] = result
            return result

        return look_up
