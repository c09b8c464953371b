"""Predict each level from readings alone, and set the truth beside it.

`predict` makes the two tables that a `Validation` rests on: one of levels, and one of volumes.
Arrays are shaped (patient, site), with the ipsilateral levels first.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from lypymc._answers import marks
from lypymc._answers.new_patients import accuracy_for, ask_about, chosen_modalities
from lypymc._answers.query import Query
from lypymc._answers.volumes.choosing import (
    Rule,
    last_safe,
    one_side_spared,
    ranked_sets,
    single_risks,
)
from lypymc._answers.volumes.missing import as_bits, as_mask, blocks, missed, positive_sites
from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Positions
from lypymc._domain.modalities import Modality, spelled_as
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing
from lypymc._fits.record import FitRecord
from lypymc._progress import progress

MAX_DRAWS = 2000
# So many patients times draws take a few seconds, and get a progress bar.
_WORTH_A_BAR = 1_000_000
# Volumes are chosen at these limits on the chance of a miss, and at the user's.
_LIMITS = (0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3)


@dataclass(frozen=True)
class PredictionTask:
    """What to predict from what.

    Attributes:
        truth: The modality that counts as the truth.
        readings: The modalities to predict from, or "all", or None for the default.
        modalities: Accuracies that replace those of the fit.
        rule: When a volume counts as safe.
    """

    truth: str
    readings: str | Iterable[str] | None
    modalities: Mapping[str, Modality] | None
    rule: Rule


@dataclass(frozen=True)
class Trial:
    """A fit, and the patients on whom it is tried.

    Attributes:
        record: The fit.
        cohort: All patients, with the columns that the fit needs.
        patients: The positions of those to predict for.
        notes: What a reader must know of how the fit was made.
    """

    record: FitRecord
    cohort: CohortRecord
    patients: Positions
    notes: list[str]


class Predictions(NamedTuple):
    """Rows of `Validation.levels` and of `Validation.volumes`."""

    levels: pd.DataFrame
    volumes: pd.DataFrame


def reading_names(record: FitRecord, cohort: CohortRecord, task: PredictionTask) -> list[str]:
    """Name the modalities to predict from. None of them may carry the truth.

    By default they are all those that cannot see microscopic disease.
    """
    carry_truth = {task.truth, *cohort.recoding.derived, *record.process.recoding.derived}
    carry_truth |= {name for name, parts in cohort.recoding.merges if task.truth in parts}
    accuracy = accuracy_for(record, cohort, task.modalities)
    wanted = "all" if task.readings is None else task.readings
    names = chosen_modalities(record.process, cohort, accuracy, wanted)

    if task.readings is None:
        modalities = {**cohort.modalities, **accuracy.fixed}
        microscopic = [name for name, modality in modalities.items() if modality.microscopic]
        names = [name for name in names if spelled_as(name, modalities) not in microscopic]
    leaks = sorted(carry_truth.intersection(names))
    if leaks and wanted != "all":
        raise InputError(
            f"{listing(leaks)} is the truth or may follow from it, so a prediction cannot use it. "
            "Leave it out of the readings."
        )
    return [name for name in names if name not in carry_truth]


def predict(trial: Trial, task: PredictionTask) -> Predictions | None:
    """Predict for those of the trial's patients who have a scored level, if there are any.

    A level is scored if both the truth and one of the readings know it.
    """
    record = trial.record.thinned(MAX_DRAWS)
    cohort = trial.cohort
    process = record.process
    names = reading_names(record, cohort, task)
    truth = _worst_reading(process, cohort, [task.truth])
    reading = _worst_reading(process, cohort, names)
    is_scored = (truth != UNKNOWN) & (reading != UNKNOWN)
    patients = trial.patients[is_scored[trial.patients].any(axis=1)]
    if len(patients) == 0:
        return None

    tested = cohort.take(patients)
    names = [name for name in names if name in tested.readings.reported()]
    query = ask_about(record, Cohort(tested), names, task.modalities)
    risks = np.empty(truth.shape)
    volumes = []
    n_done = 0
    is_slow = len(patients) * len(record) > _WORTH_A_BAR
    with progress("Risks", len(patients), show=is_slow) as report:
        # Patients with equal readings differ in their dissected levels, so each gets a row.
        for block in blocks(query.take(query.rows)):
            in_block = patients[n_done : n_done + len(block.patients)]
            risks[in_block] = single_risks(block)[0].mean(axis=0)
            volumes += _volumes(block, in_block, risks[in_block], truth[in_block], task.rule)
            n_done += len(in_block)
            report(n_done)

    from_prior = marks.from_prior(record, query.patients, query.findings.status)[query.rows]
    row, site = np.nonzero(reading[patients] != UNKNOWN)
    patient = patients[row]
    side, level = np.divmod(site, len(process.graph.levels))
    levels = {
        "patient": patient,
        "side": pd.Categorical.from_codes(side, process.sides, ordered=True),
        "level": pd.Categorical.from_codes(level, process.graph.levels, ordered=True),
        "positive": reading[patient, site] == 1,
        "risk": risks[patient, site],
        "truth": pd.arrays.BooleanArray(truth[patient, site] == 1, truth[patient, site] == UNKNOWN),
        marks.MARK: from_prior[row, side, level],
    }
    return Predictions(pd.DataFrame(levels), pd.concat(volumes))


def _worst_reading(process: Process, cohort: CohortRecord, names: Sequence[str]) -> Findings:
    """Join modalities at each site: positive if any is, and else negative if any is.

    Sub-levels roll up within each modality first.
    """
    readings = cohort.readings.at_levels(cohort.readings.of_modalities(names), process.graph.levels)
    worst = readings[:, :, : len(process.sides)].max(axis=1, initial=UNKNOWN)
    return worst.reshape(len(cohort), -1)


def _volumes(
    block: Query, patients: Positions, risks: Floats, truth: Findings, rule: Rule
) -> list[pd.DataFrame]:
    """Choose the patients' volumes at each limit, and say what they miss and should miss."""
    process = block.record.process
    # The candidates spare ever more levels. Surgery can show a miss only in the dissected ones.
    spared_sets = ranked_sets(risks, positive_sites(block))
    dissected_sets = spared_sets & as_bits(truth != UNKNOWN)[:, None]
    miss_draws = missed(block, np.hstack([spared_sets, dissected_sets]))[0]
    anywhere, in_dissected = np.split(miss_draws, 2, axis=2)  # Each is (draw, patient, set).
    judged = rule.judged(anywhere)
    expected_anywhere = anywhere.mean(axis=0)
    expected = in_dissected.mean(axis=0)

    tables = []
    for limit in np.union1d(_LIMITS, [rule.limit]).tolist():
        chosen = np.arange(len(patients)), last_safe(judged, limit)
        spared = as_mask(spared_sets[chosen], process)
        columns = {
            "limit": limit,
            "patient": patients,
            "levels": (~spared).sum(axis=1),
            "one_side_spared": one_side_spared(process, spared),
            "found": (spared & (truth == 1)).any(axis=1),
            "expected": expected[chosen],
            "expected_anywhere": expected_anywhere[chosen],
        }
        tables.append(pd.DataFrame(columns))
    return tables
