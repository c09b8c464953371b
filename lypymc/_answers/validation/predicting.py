"""Predict each level from readings alone, and set the truth beside it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lypymc._answers import marks
from lypymc._answers.new_patients import accuracy_for, ask_about, chosen_modalities
from lypymc._answers.volumes.choosing import (
    Rule,
    last_safe,
    one_side_spared,
    ranked_sets,
    single_risks,
)
from lypymc._answers.volumes.missing import as_bits, as_mask, blocks, missed, positive_sites, some
from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Positions
from lypymc._domain.modalities import Modality, spelled_as
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing
from lypymc._fits.record import FitRecord

MAX_DRAWS = 2000


@dataclass(frozen=True)
class Task:
    """What to predict from what. `rule` is that of the volumes, tried at each of `limits`."""

    truth: str
    readings: str | Iterable[str] | None
    modalities: Mapping[str, Modality] | None
    rule: Rule

    @property
    def limits(self) -> Floats:
        return np.union1d([0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3], [self.rule.limit])


def reading_names(record: FitRecord, cohort: CohortRecord, task: Task) -> list[str]:
    """By default those that cannot see microscopic disease. None may carry the truth."""
    process, accuracy = record.process, accuracy_for(record, cohort, task.modalities)
    barred = {task.truth, *cohort.recoding.derived, *process.recoding.derived}
    barred |= {name for name, parts in cohort.recoding.merges if task.truth in parts}
    asked = "all" if task.readings is None else task.readings
    names = chosen_modalities(process, cohort, accuracy, asked)
    if task.readings is None:
        known = {**cohort.modalities, **accuracy.fixed}
        seeing = [name for name, modality in known.items() if modality.microscopic]
        names = [name for name in names if spelled_as(name, known) not in seeing]
    elif not (isinstance(asked, str) and asked == "all") and (leaks := sorted(barred & set(names))):
        raise InputError(
            f"{listing(leaks)} is the truth or may follow from it, so a prediction cannot use it. "
            "Leave it out of the readings."
        )
    return [name for name in names if name not in barred]


def truth_and_reading(
    process: Process, cohort: CohortRecord, truth: str, names: Sequence[str]
) -> tuple[Findings, Findings]:
    """Each shaped (patient, site). Sub-levels roll up within each modality."""
    found = cohort.readings.at(cohort.readings.of([truth, *names]), process.graph.levels)
    found = found[:, :, : len(process.sides)].reshape(len(cohort), 1 + len(names), -1)
    return found[:, 0], found[:, 1:].max(axis=1, initial=UNKNOWN)


def predict(
    record: FitRecord, cohort: CohortRecord, task: Task, patients: Positions
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The read levels, and the volume at each limit, of those patients who have a scored level."""
    record, names = record.thinned(MAX_DRAWS), reading_names(record, cohort, task)
    process = record.process
    truth, reading = (x[patients] for x in truth_and_reading(process, cohort, task.truth, names))
    scored = ((truth != UNKNOWN) & (reading != UNKNOWN)).any(axis=1)
    if not scored.any():
        return None
    patients, truth, reading = patients[scored], truth[scored], reading[scored]
    cohort = cohort.take(patients)
    names = [name for name in names if name in cohort.readings.reported()]
    asked = ask_about(record, Cohort(cohort), names, task.modalities)
    # One row for each patient, since their dissected levels differ.
    risks, volumes, start = [], [], 0
    for block in blocks(some(asked, asked.rows)):
        own = truth[start : start + len(block.patients)]
        risks.append(single_risks(block)[0].mean(axis=0))
        sets = ranked_sets(risks[-1], positive_sites(block))
        draws = missed(block, np.hstack([sets, sets & as_bits(own != UNKNOWN)[:, None]]))[0]
        (everywhere, dissected), rows = np.split(draws, 2, axis=2), np.arange(len(sets))
        judged, means = (
            task.rule.judged(everywhere),
            (everywhere.mean(axis=0), dissected.mean(axis=0)),
        )
        for limit in task.limits.tolist():
            last = last_safe(judged, limit)
            spared = as_mask(sets[rows, last], process)
            columns = {
                "limit": limit,
                "patient": patients[start + rows],
                "levels": (~spared).sum(axis=1),
                "one_side_spared": one_side_spared(process, spared),
                "found": (spared & (own == 1)).any(axis=1),
                "expected": means[1][rows, last],
                "expected_anywhere": means[0][rows, last],
            }
            volumes.append(pd.DataFrame(columns))
        start += len(rows)
    weak = marks.from_prior(record, asked.patients, asked.evidence.status)[asked.rows]
    patient, site = np.nonzero(reading != UNKNOWN)
    side, level = np.divmod(site, len(process.graph.levels))
    levels = {
        "patient": patients[patient],
        "side": pd.Categorical.from_codes(side, process.sides, ordered=True),
        "level": pd.Categorical.from_codes(level, process.graph.levels, ordered=True),
        "positive": reading[patient, site] == 1,
        "risk": np.concatenate(risks)[patient, site],
        "truth": pd.arrays.BooleanArray(truth[patient, site] == 1, truth[patient, site] == UNKNOWN),
        marks.MARK: weak[patient, side, level],
    }
    return pd.DataFrame(levels), pd.concat(volumes)
