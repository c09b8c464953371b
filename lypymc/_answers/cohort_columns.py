"""Read the columns of any cohort in the terms of a fit: its groups, labels and midline status."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from lypymc._answers import strata
from lypymc._answers.findings import Accuracy, RowFindings, group_alike
from lypymc._answers.query import Query
from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.cohorts.record import CohortRecord
from lypymc._data.questions.columns import (
    NEW_HOSPITAL,
    labels_by_column,
    match_label,
    regrouped,
    subsite_as_code,
)
from lypymc._data.questions.patterns import status_code
from lypymc._domain.arrays import Mask, Positions
from lypymc._domain.labels import MISSING, Label, is_list
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing, unknown_name, warn
from lypymc._fits.record import FitRecord, Patients


def describe_patients(
    record: FitRecord, cohort: CohortRecord
) -> tuple[list[dict[str, Label]], Positions]:
    """Describe each patient by the fit's labels, in the columns that matter to its answers.

    Returns:
        The distinct descriptions, and the position of each patient's among them.

    Raises:
        InputError: If the fit cannot place a patient.
    """
    process = record.process
    codes = {}
    labels = {}
    valid = labels_by_column(process)
    for column in _relevant_columns(process, cohort):
        in_cohort = cohort.labels(column)
        codes[column] = cohort.codes(column, in_cohort)
        labels[column] = [
            label if label == MISSING else match_label(column, label, valid[column])
            for label in in_cohort
        ]
    if absent := [column for column in process.optional if column not in cohort.table]:
        warn(f"The table has no column {listing(absent)}, so no patient has a value for it.")
    if "hospital" in labels and "hospital" in process.coords:
        labels["hospital"] = _without_unseen_hospitals(process, labels["hospital"])

    first, description_of = group_alike(*codes.values())
    descriptions = {}
    # In the table's order, so that an error names the first patient that it applies to.
    for i in sorted(first.tolist()):
        patient = {column: labels[column][codes[column][i]] for column in labels}
        try:
            descriptions[i] = regrouped(process, patient)
            _check_covered(record, descriptions[i])
        except InputError as error:
            message = f"{cohort.place(i)}: {error} Select the patients that it covers."
            raise InputError(message) from None
    return [descriptions[i] for i in first.tolist()], description_of


def _relevant_columns(process: Process, cohort: CohortRecord) -> list[str]:
    """List the cohort's columns that the process depends on, directly or through a grouping."""
    sources = [
        grouping.source
        for grouping in process.recoding.groupings_for(process.columns)
        if grouping not in cohort.recoding.groupings
    ]
    # T-category narrows an average over what is missing.
    wanted = dict.fromkeys([*process.columns, *sources, "t_category", "t_group"])
    return [column for column in wanted if column in cohort.table]


def _without_unseen_hospitals(process: Process, hospitals: list[Label]) -> list[Label]:
    """Replace each hospital that the fit has not seen by the new one, or else make it missing."""
    fitted = process.coords["hospital"]
    unseen = [hospital for hospital in hospitals if hospital not in (*fitted, MISSING)]
    if not unseen:
        return hospitals
    if NEW_HOSPITAL in fitted:
        stand_in = NEW_HOSPITAL
        fate = "count as from a new hospital"
    else:
        stand_in = MISSING
        fate = "get the mean of the others"
    warn(f"The fit has not seen {listing(unseen)}, whose patients {fate}.")
    return [stand_in if hospital in unseen else hospital for hospital in hospitals]


def _check_covered(record: FitRecord, patient: Mapping[str, Label]) -> None:
    """Refuse words that the fit does not know, and missing labels that it cannot average over."""
    process = record.process
    for column in process.columns:
        value = patient.get(column, MISSING)
        labels = process.coords[column]
        if value in labels:
            continue
        if value == MISSING:
            # Only a fit that holds its patients can average over what one lacks.
            if record.recorded is None and not strata.missing_counts_as_new(record, column):
                name = strata.source_of(process, column)
                raise InputError(
                    f"The model needs a {name} that it knows, and this patient has none."
                )
        elif isinstance(value, str):
            covered = "numbers" if column in process.continuous else listing(labels)
            raise InputError(f"The model cannot place the {column} {value!r}. It covers {covered}.")


def with_certain_extension(
    record: FitRecord,
    cohort: CohortRecord,
    descriptions: Sequence[Mapping[str, Label]],
    description_of: Positions,
) -> CohortRecord:
    """Turn midline "no" into "yes" where the model allows nothing else, as for a central tumour.

    `descriptions` and `description_of` are those of `describe_patients`.
    """
    if not record.process.has("p_onset") or not (record.values["p_onset"] == 1).any():
        return cohort
    no_extension = RowFindings(np.zeros(len(descriptions), np.int8), {}, Accuracy.of(record, None))
    possible = Query(record, descriptions, no_extension, description_of, str).possible()
    changed = ~possible[description_of] & (cohort.midline() == 0)
    if not changed.any():
        return cohort
    warn(
        f"The model has the tumour over the midline from the start in {changed.sum()} of the "
        "patients whose midline is no, so it counts as yes. The first is "
        f"{cohort.place(int(changed.argmax()))}."
    )
    table = cohort.table.assign(midline=cohort.table["midline"].mask(changed, True))
    return replace(cohort, table=table)


def with_ids[T: (xr.DataArray, xr.Dataset)](result: T, cohort: Cohort | None) -> T:
    """Add the cohort's column `id`, if it has one, as a coordinate along `patient`."""
    if cohort is None or "id" not in cohort.table:
        return result
    ids = cohort.table["id"].to_numpy(object, na_value="").astype(str)
    return result.assign_coords(id=("patient", ids))


def select_patients(patients: Patients, columns: Mapping[str, object], midline: object) -> Mask:
    """Select the patients with the wanted values, and with a midline status unless that is None."""
    chosen = np.ones(len(patients.findings), bool)
    for column, wanted in columns.items():
        chosen &= _with_any_of(patients, column, wanted)
    if midline is not None:
        chosen &= patients.midline == status_code(midline, "midline")
    return chosen


def _with_any_of(patients: Patients, column: str, wanted: object) -> Mask:
    """Select the patients with a value, or with one of a list. The subsite C09 includes C09.1.

    A list of numbers, such as `age=range(50, 60)`, may have some that no patient has.
    """
    described = dict(patients.process.described)
    if column not in described:
        error = unknown_name("recorded column", column, described)
        raise InputError(f"{error} For any other column, give cohort= too.")
    valid = described[column]
    values = wanted if isinstance(wanted, Iterable) and is_list(wanted) else [wanted]
    holds_numbers = column != "t_category" and not all(isinstance(label, str) for label in valid)
    accepted = []
    for value in values:
        meant = match_label(column, value, valid)
        if column == "subsite":
            meant = subsite_as_code(meant, valid)
        labels = [label for label in valid if label == meant]
        if column == "subsite":
            labels += [label for label in valid if str(label).startswith(f"{meant}.")]
        is_number_in_list = holds_numbers and is_list(wanted) and not isinstance(meant, str)
        if not labels and not is_number_in_list:
            raise unknown_name(column, value, valid)
        accepted += labels
    return np.array([label in accepted for label in patients.column(column)], bool)
