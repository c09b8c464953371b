"""Place patients in the strata of a process, averaging over what is not known of them.

Here a patient is a mapping from columns to labels, such as `{"t_group": "early"}`. One who has a
label in every column of the process lies in exactly one stratum. One who lacks a label is spread
over several, in the proportions of the similar patients in the fit.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lypymc._answers.hidden_state import Members, Shares, Stratum
from lypymc._data.questions.columns import NEW_HOSPITAL, labels_of_patient, with_numbers
from lypymc._domain.arrays import UNKNOWN, Findings, Mask, Positions, distinct_rows
from lypymc._domain.labels import MISSING, Label
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing, unknown_name, warn
from lypymc._fits.record import FitRecord, Patients


def read_columns(record: FitRecord, columns: Mapping[str, object]) -> dict[str, Label]:
    """Turn a user's values into one patient's labels, and warn of those that change nothing."""
    process = record.process
    patient = labels_of_patient(process, columns)
    sources = [grouping.source for grouping in process.recoding.groupings_for(process.columns)]
    relevant = {*process.columns, *sources, "t_category", "t_group"}
    idle = [column for column in columns if column in patient and column not in relevant]
    # While a column of the process is missing, any other narrows the average over it.
    if idle and all(column in patient for column in process.columns):
        warn(f"The model does not depend on {listing(idle)}, so giving it changes nothing.")
    return patient


def one_patient(
    record: FitRecord, columns: Mapping[str, object]
) -> tuple[FitRecord, Shares, dict[str, Label]]:
    """Place one patient of unknown midline status. Return the fit, the shares and the labels."""
    patient = read_columns(record, columns)
    record, shares, _ = place(record, [patient], np.array([UNKNOWN]))
    return record, shares, patient


def shares_of(strata: Positions) -> Shares:
    """Put each row wholly into the stratum that `strata` (row, column) gives it."""
    distinct, stratum_of = distinct_rows(strata)
    shares = {}
    for position, stratum in enumerate(distinct.tolist()):
        rows = np.flatnonzero(stratum_of == position)
        shares[tuple(stratum)] = Members(rows, np.ones(len(rows)))
    return shares


def place(
    record: FitRecord, patients: Sequence[Mapping[str, Label]], status: Findings
) -> tuple[FitRecord, Shares, list[str]]:
    """Find the strata of each row.

    A continuous column takes any number. In another column, a number between two labels gets rates
    that are interpolated between theirs. A missing column is averaged over `similar_patients`.

    Args:
        record: The fit.
        patients: The labels of each row.
        status: The midline status of each row.

    Returns:
        The fit with any labels that had to be added, the rows of each of its strata, and the
        columns that are averaged over.
    """
    codes = np.full((len(patients), len(record.process.columns)), UNKNOWN)
    averaged_over = []
    for j, column in enumerate(record.process.columns):
        # None is a column that was not given. `MISSING` may be a label that the model has.
        labels = [patient.get(column) for patient in patients]
        if missing_counts_as_new(record, column):
            labels = [NEW_HOSPITAL if label in (None, MISSING) else label for label in labels]
        stated = [label for label in labels if label is not None and label != MISSING]
        record = _with_labels(record, column, stated)
        position: dict[Label | None, int] = {
            label: i for i, label in enumerate(record.process.coords[column])
        }
        codes[:, j] = [position.get(label, UNKNOWN) for label in labels]
        if (codes[:, j] == UNKNOWN).any():
            averaged_over.append(column)

    if averaged_over and record.recorded is None:
        needed = listing(source_of(record.process, column) for column in averaged_over)
        needed = needed.replace("t_group", "t_category")
        raise InputError(f"Give {needed}: the answer depends on it.")
    shares, unmatched = _shares(record, patients, codes, status)
    if unmatched:
        warn(
            f"Without {listing(averaged_over)}, the answer is averaged over the fit's patients, "
            f"whatever their {listing(unmatched)}. No patient agrees with all that was given, or a "
            "number was given, and numbers are not compared. If what is missing follows from what "
            f"was given, the answer is wrong, so give {listing(averaged_over)} too."
        )
    elif averaged_over:
        warn(f"Without {listing(averaged_over)}, the answer is averaged over the fit's patients.")
    return record, shares, averaged_over


def missing_counts_as_new(record: FitRecord, column: str) -> bool:
    """Say whether a missing label means a new hospital, for want of patients to average over."""
    return (
        column == "hospital"
        and record.recorded is None
        and NEW_HOSPITAL in record.process.coords[column]
    )


def source_of(process: Process, column: str) -> str:
    """Name the column that a user must give: the one from which `column` was grouped, if any."""
    groupings = process.recoding.groupings_for([column])
    return groupings[0].source if groupings else column


def _with_labels(record: FitRecord, column: str, labels: Sequence[Label]) -> FitRecord:
    """Extend a fit to those labels of a column that it lacks."""
    if column in record.process.continuous:
        return replace(record, process=with_numbers(record.process, column, labels))
    for label in dict.fromkeys(labels):
        if label not in record.process.coords[column]:
            record = _with_interpolated(record, column, label)
    return record


def _with_interpolated(record: FitRecord, column: str, value: Label) -> FitRecord:
    """Add a number as a label, with quantities that are linear between those of its neighbours."""
    process = record.process
    labels = process.coords[column]
    numeric = [i for i, label in enumerate(labels) if not isinstance(label, str)]
    grid = np.array([labels[i] for i in numeric], float)
    # Numbers that only name groups have nothing between them.
    is_keyed = any(quantity.keyed and column in quantity.by for quantity in process.quantities)
    names_groups = is_keyed or column in ("t_category", "hospital")
    if isinstance(value, str) or len(grid) < 2 or names_groups:
        raise unknown_name(column, value, labels)
    if not grid.min() < value < grid.max():
        raise InputError(
            f"The fit covers {column} from {grid.min():g} to {grid.max():g}, not {value:g}. Add "
            f"that value to the model's coordinate {column!r} and fit again."
        )
    warn(
        f"The rates for a value of {column} that the fit lacks are interpolated between its labels."
    )
    order = np.argsort(grid)
    weights = np.zeros(len(labels))
    # The weight of a label is the interpolation of the function that is 1 there, and 0 elsewhere.
    weights[numeric] = [np.interp(value, grid[order], unit[order]) for unit in np.eye(len(grid))]
    return record.with_label(column, value, weights)


def _shares(
    record: FitRecord, patients: Sequence[Mapping[str, Label]], codes: Positions, status: Findings
) -> tuple[Shares, list[str]]:
    """Spread the rows over the strata. A missing label is unknown in `codes` (row, column).

    Returns:
        The rows of each stratum, and the columns in which a row differs from the patients who
        supplied its missing labels.
    """
    rows_in: dict[Stratum, list[int]] = defaultdict(list)
    shares_in: dict[Stratum, list[float]] = defaultdict(list)
    # Rows that agree in all that is known of them have the same similar patients.
    incomplete_rows = defaultdict(list)
    for row, stratum in enumerate(map(tuple, codes.tolist())):
        if UNKNOWN in stratum:
            known = (tuple(patients[row].items()), status[row])
            incomplete_rows[known].append(row)
        else:
            rows_in[stratum].append(row)
            shares_in[stratum].append(1.0)

    unmatched: set[str] = set()
    for rows in incomplete_rows.values():
        first = rows[0]
        similar = similar_patients(record, patients[first], _eligible(record, status[first]))
        unmatched.update(_differing_columns(record.patients, similar, patients[first]))
        for stratum, share in _completions(record.patients, similar, codes[first]).items():
            rows_in[stratum] += rows
            shares_in[stratum] += [share] * len(rows)

    shares = {
        stratum: Members(np.array(rows), np.array(shares_in[stratum]))
        for stratum, rows in rows_in.items()
    }
    return shares, sorted(unmatched)


def _eligible(record: FitRecord, midline: int) -> Mask:
    """Select the fit's patients who may stand in for one of this midline status."""
    fitted = record.patients
    # Such a model cannot tell what midline status says about the missing labels. Its patients can.
    if record.process.midline == "given" and midline != UNKNOWN:
        return fitted.midline == midline
    return np.ones(len(fitted.findings), bool)


def _completions(fitted: Patients, similar: Mask, incomplete: Positions) -> dict[Stratum, float]:
    """Fill the unknown labels with those of similar patients. Return each result with its share."""
    completed = np.where(incomplete == UNKNOWN, fitted.strata[similar], incomplete)
    strata, stratum_of = distinct_rows(completed)
    counts = np.bincount(stratum_of, None if fitted.weights is None else fitted.weights[similar])
    return dict(zip(map(tuple, strata.tolist()), counts / counts.sum(), strict=True))


def _differing_columns(fitted: Patients, similar: Mask, patient: Mapping[str, Label]) -> list[str]:
    """List the columns in which any of the similar patients has another label than `patient`."""
    differing = []
    for column, _ in fitted.process.described:
        label = patient.get(column, MISSING)
        if label != MISSING and (fitted.column(column)[similar] != label).any():
            differing.append(column)
    return differing


def similar_patients(record: FitRecord, patient: Mapping[str, Label], eligible: Mask) -> Mask:
    """Select the eligible patients of the fit who agree with `patient` in all its labels.

    If there are none, agreement in the T-group is enough. Failing that, all eligible patients are
    taken, and as a last resort all. A patient of weight 0 is never selected.
    """
    fitted = record.patients
    recorded = dict(record.process.described)
    counted = np.ones_like(eligible) if fitted.weights is None else fitted.weights > 0
    # Few patients share a number, so continuous columns are not compared.
    discrete = [column for column in patient if column not in record.process.continuous]
    for columns in (discrete, ["t_group"], []):
        similar = eligible & counted
        for column in columns:
            if patient.get(column) in recorded.get(column, ()):
                similar &= fitted.column(column) == patient[column]
        if similar.any():
            return similar
    return counted
