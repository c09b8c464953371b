"""Tell whether a fit has seen a cohort's patients, or any like them.

A test on the fit's own patients flatters it, and a test on other subsites asks too much of it.
`overlap` gives the sentences that say so. They go into pages that must not count a few patients,
so they give shares in words.
"""

from collections import Counter

import numpy as np

from lypymc._answers.new_patients import findings_in
from lypymc._answers.validation.matching import (
    KEY_COLUMNS,
    UNMATCHED,
    find_patients,
    patient_keys,
    without_midline,
)
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import Mask, Positions
from lypymc._domain.labels import MISSING, as_label
from lypymc._domain.support import MIN_CELL
from lypymc._errors import listing
from lypymc._fits.record import FitRecord

# Unrelated cohorts share only their common patterns. So the matches in a hospital count only if
# they make up this share of its patients in the fit or in the cohort, whichever are fewer.
_MIN_MATCHED_SHARE = 0.9
# Subsites are compared by the start of their ICD-10 code, so that C09.1 is like C09.
_CODE_LENGTH = 3


def overlap(record: FitRecord, cohort: CohortRecord, patients: Positions) -> tuple[int, list[str]]:
    """Count how many of the chosen patients seem to be in the fit, and give notes on that."""
    if record.recorded is None:
        in_fit = _from_same_hospital_and_subsite(record, cohort)
        reason = "come from the fit's own hospitals and subsites"
    else:
        in_fit = _matches_a_fitted_patient(record, cohort)
        reason = "match patients of the fit"
    in_fit = in_fit[patients]

    notes = []
    if in_fit.any():
        notes.append(
            f"{_share_in_words(in_fit)} of these patients {reason}. If they were in the fit, these "
            "scores flatter it: new patients or folds give a fair test."
        )
    return int(in_fit.sum()), notes + other_subsites(record, cohort.take(patients))


def other_subsites(record: FitRecord, cohort: CohortRecord) -> list[str]:
    """Give one note if the fit has seen no tumour at some patient's subsite, and else none."""
    familiar = _has_a_label_of_the_fit(record, cohort, "subsite", _CODE_LENGTH)
    groupings = record.process.recoding.groupings
    if familiar.all() or any(grouping.source == "subsite" for grouping in groupings):
        return []
    note = f"{_share_in_words(~familiar)} of these patients have other subsites than the fit's"
    if usual := _usual_subsites(record):
        note += f" (mainly {listing(usual)})"
    return [f"{note}."]


def _matches_a_fitted_patient(record: FitRecord, cohort: CohortRecord) -> Mask:
    """Mark the patients whose columns, involved levels and midline status are in the fit."""
    process = record.process
    fitted = record.patients
    columns = [name for name in KEY_COLUMNS if name in dict(process.described)]
    columns = [name for name in columns if name in cohort.table]
    fit_keys = patient_keys(
        process.consensus_states(fitted.findings) == 1,
        fitted.midline,
        {name: fitted.column(name) for name in columns},
    )
    with_sites, findings = findings_in(process, cohort)
    keys = patient_keys(
        with_sites.consensus_states(findings) == 1,
        cohort.midline(),
        {name: map(as_label, cohort.table[name]) for name in columns},
    )
    positions = find_patients(keys, fit_keys)
    matched = positions != UNMATCHED

    # A model may have blanked the midline status, as that of central tumours does.
    blanked = [without_midline(keys[i]) for i in np.flatnonzero(~matched)]
    remaining = [fit_keys[i] for i in np.setdiff1d(np.arange(len(fit_keys)), positions)]
    matched[~matched] = find_patients(blanked, remaining) != UNMATCHED

    hospitals = np.array([key.hospital for key in keys])
    for hospital, n_fitted in Counter(key.hospital for key in fit_keys).items():
        here = hospitals == hospital
        if matched[here].sum() < _MIN_MATCHED_SHARE * min(here.sum(), n_fitted):
            matched[here] = False
    return matched


def _from_same_hospital_and_subsite(record: FitRecord, cohort: CohortRecord) -> Mask:
    """Mark the patients who may be in a fit that has kept only the labels of its patients."""
    if "hospital" not in cohort.table or "hospital" not in dict(record.process.described):
        return np.zeros(len(cohort), bool)
    return (
        cohort.table["hospital"].notna().to_numpy()
        & _has_a_label_of_the_fit(record, cohort, "hospital")
        & _has_a_label_of_the_fit(record, cohort, "subsite", _CODE_LENGTH)
    )


def _has_a_label_of_the_fit(
    record: FitRecord, cohort: CohortRecord, column: str, length: int | None = None
) -> Mask:
    """Mark the patients whose label is one of the fit's, and those of whom that cannot be told.

    Only the first `length` characters of a label are compared, by default all.
    """
    labels = dict(record.process.described).get(column, [MISSING])
    fit_labels = {str(label)[:length] for label in labels}
    if column not in cohort.table or fit_labels == {str(MISSING)[:length]}:
        return np.ones(len(cohort), bool)
    values = map(as_label, cohort.table[column])
    return np.array([value == MISSING or str(value)[:length] in fit_labels for value in values])


def _usual_subsites(record: FitRecord) -> list[str]:
    """List the fit's subsites, without those so rare that naming them points to a patient."""
    if record.recorded is None:
        codes = {str(label)[:_CODE_LENGTH] for label in dict(record.process.described)["subsite"]}
    else:
        counts = Counter(str(label)[:_CODE_LENGTH] for label in record.patients.column("subsite"))
        codes = {code for code, count in counts.items() if count >= MIN_CELL}
    return sorted(codes - {str(MISSING)[:_CODE_LENGTH]})


def _share_in_words(patients: Mask) -> str:
    if patients.all():
        return "All"
    return "Most" if patients.mean() > 0.5 else "Some"
