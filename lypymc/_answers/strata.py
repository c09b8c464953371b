"""Place patients in the strata of a process, averaging over what is not known of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lypymc._answers.hidden_state import Shares
from lypymc._data.questions.columns import NEW, describe, with_numbers
from lypymc._domain.arrays import UNKNOWN, Findings, Mask, Positions, distinct_rows
from lypymc._domain.labels import MISSING, Label
from lypymc._errors import InputError, listing, unknown_name, warn
from lypymc._fits.record import FitRecord


def one_patient(
    record: FitRecord, columns: Mapping[str, object]
) -> tuple[FitRecord, Shares, dict[str, Label]]:
    """`place` for one patient of unknown midline status, and what is known of that patient."""
    known = own_columns(record, columns)
    return *place(record, [known], np.array([UNKNOWN]))[:2], known


def own_columns(record: FitRecord, columns: Mapping[str, object]) -> dict[str, Label]:
    """`describe`, with a warning of columns that make no difference."""
    known, used = describe(record.process, columns), record.process.columns
    sources = [grouping.source for grouping in record.process.recoding.groupings_for(used)]
    idle = [
        c for c in columns if c in known and c not in (*used, *sources, "t_category", "t_group")
    ]
    if idle and all(column in known for column in used):
        warn(f"The model does not depend on {listing(idle)}, so giving it changes nothing.")
    return known


def _interpolated(record: FitRecord, column: str, value: Label) -> FitRecord:
    labels = record.process.coords[column]
    numeric = [i for i, name in enumerate(labels) if not isinstance(name, str)]
    grid = np.array([labels[i] for i in numeric], float)
    # Numbers that only name groups have nothing between them.
    names = column in ("t_category", "hospital") or any(
        q.keyed and column in q.by for q in record.process.quantities
    )
    if isinstance(value, str) or len(grid) < 2 or names:
        raise unknown_name(column, value, labels)
    if not grid.min() < value < grid.max():
        raise InputError(
            f"The fit covers {column} from {grid.min():g} to {grid.max():g}, not {value:g}. Add "
            f"that value to the model's coordinate {column!r} and fit again."
        )
    warn(
        f"The rates for a value of {column} that the fit lacks are interpolated between its labels."
    )
    order, weights = np.argsort(grid), np.zeros(len(labels))
    weights[numeric] = [np.interp(value, grid[order], unit[order]) for unit in np.eye(len(grid))]
    return record.with_label(column, value, weights)


def place(
    record: FitRecord, patients: Sequence[Mapping[str, Label]], status: Findings
) -> tuple[FitRecord, Shares, list[str]]:
    """The process with any new labels, each row's strata, and the columns averaged over.

    A continuous column takes any number. Between two labels of another, a number gets rates
    interpolated between theirs. A missing column is averaged over the fit's patients who are
    `alike`.
    """
    columns = record.process.columns
    codes = np.full((len(patients), len(columns)), UNKNOWN)
    for j, column in enumerate(columns):
        values = [patient.get(column) for patient in patients]
        if (
            column == "hospital"
            and record.recorded is None
            and NEW in record.process.coords[column]
        ):
            values = [NEW if value in (None, MISSING) else value for value in values]
        if column in record.process.continuous:
            numbers = [value for value in values if value is not None and value != MISSING]
            record = replace(record, process=with_numbers(record.process, column, numbers))
        for value in dict.fromkeys(values):
            if value not in (None, MISSING, *record.process.coords[column]):
                record = _interpolated(record, column, value)  # type: ignore[arg-type]
        position: dict[Label | None, int] = {
            name: i for i, name in enumerate(record.process.coords[column])
        }
        codes[:, j] = [position.get(value, UNKNOWN) for value in values]
    averaged = [column for j, column in enumerate(columns) if (codes[:, j] == UNKNOWN).any()]
    if averaged and record.recorded is None:
        behind = record.process.recoding.groupings_for
        needed = listing(next((g.source for g in behind([c])), c) for c in averaged)
        needed = needed.replace("t_group", "t_category")
        raise InputError(f"Give {needed}: the answer depends on it.")
    if averaged:
        warn(f"Without {listing(averaged)}, the answer is averaged over the fit's patients.")

    rows_of = defaultdict(list)
    for row, (own, midline) in enumerate(zip(codes.tolist(), status.tolist(), strict=True)):
        rows_of[tuple(own), tuple(patients[row].items()) if UNKNOWN in own else (), midline].append(
            row
        )
    found: dict[tuple[int, ...], list[tuple[int, float]]] = defaultdict(list)
    for (key, known, midline), rows in rows_of.items():
        for stratum, share in _candidates(record, np.array(key, int), dict(known), midline):
            found[stratum] += [(row, share) for row in rows]
    shares = {
        s: (np.array([r for r, _ in p]), np.array([w for _, w in p])) for s, p in found.items()
    }
    return record, shares, averaged


def alike(record: FitRecord, known: Mapping[str, Label], among: Mask) -> Mask:
    """The fit's patients who agree in what is known, or else in the T-group, or else all."""
    recorded, weights = dict(record.process.described), record.patients.weights
    counted = np.ones_like(among) if weights is None else weights > 0
    # Few patients share a number.
    for columns in ([c for c in known if c not in record.process.continuous], ["t_group"], []):
        chosen = among & counted
        for column in columns:
            if known.get(column) in recorded.get(column, ()):
                chosen &= record.patients.column(column) == known[column]
        if chosen.any():
            return chosen
    return counted


def _candidates(
    record: FitRecord, codes: Positions, known: Mapping[str, Label], midline: int
) -> list[tuple[tuple[int, ...], float]]:
    given = codes != UNKNOWN
    if given.all():
        return [(tuple(codes.tolist()), 1.0)]
    status = record.patients.midline
    among = (status == midline) | (record.process.midline != "given" or midline == UNKNOWN)
    chosen, weights = alike(record, known, among), record.patients.weights
    strata, inverse = distinct_rows(np.where(given, codes, record.patients.strata[chosen]))
    counts = np.bincount(inverse, None if weights is None else weights[chosen])
    return list(zip(map(tuple, strata.tolist()), counts / counts.sum(), strict=True))
