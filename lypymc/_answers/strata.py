"""Place patients in the strata of a process, averaging over what is not known of them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lypymc._answers.hidden import Shares
from lypymc._answers.process import Process
from lypymc._core import cells
from lypymc._core.labels import MISSING, Label, label, t_group
from lypymc._core.modalities import UNKNOWN
from lypymc._core.spec import Spec
from lypymc._errors import InputError, listing, unknown_name, warn


def match(column: str, value: Any, labels: Sequence[Label]) -> Label:
    """The label that a value stands for, or else the value as a label."""
    own = label(value)
    if own in labels and column != "t_category":
        return own
    readings: list[Any] = (
        [cells.t_category] if column == "t_category" else [cells.number, cells.yes_no]
    )
    candidates: list[Label] = [
        name for name in labels if str(name).casefold() == str(own).casefold()
    ]
    for read in (*readings, cells.subsite):
        try:
            candidates.append(label(read(str(own))))
        except ValueError:
            continue
    return next(
        (name for name in candidates if name in labels), candidates[0] if candidates else own
    )


def describe(spec: Spec, columns: Mapping[str, Any]) -> dict[str, Label]:
    """One patient's columns, checked, with the T-group that the T-category implies."""
    valid = dict(spec.described)
    known = {}
    for name, value in columns.items():
        if name not in valid or name == "midline":
            raise unknown_name("column", name, [c for c in valid if c != "midline"])
        if value is not None:
            known[name] = match(name, value, valid[name])
    for name in ("t_category", "t_group"):
        if name in known and known[name] not in valid[name]:
            raise unknown_name(name, columns[name], valid[name])
    if "t_category" in known:
        group = t_group(int(known["t_category"]))
        if known.setdefault("t_group", group) != group:
            raise InputError(
                f"T{known['t_category']} is not {known['t_group']}. Give one of the two."
            )
    return known


def one_patient(process: Process, columns: Mapping[str, Any]) -> tuple[Process, Shares]:
    """`place` for one patient of unknown midline status."""
    return place(process, [own_columns(process, columns)], np.array([UNKNOWN]))[:2]


def own_columns(process: Process, columns: Mapping[str, Any]) -> dict[str, Label]:
    """`describe`, with a warning of columns that make no difference."""
    known, used = describe(process.spec, columns), process.spec.columns
    idle = [column for column in known if column not in (*used, "t_category", "t_group")]
    if idle and all(column in known for column in used):
        warn(f"The model does not depend on {listing(idle)}, so giving it changes nothing.")
    return known


def _interpolated(process: Process, column: str, value: Label) -> Process:
    labels = process.spec.coords[column]
    numeric = [i for i, name in enumerate(labels) if not isinstance(name, str)]
    grid = np.array([labels[i] for i in numeric], float)
    # Numbers that only name groups have nothing between them.
    names = column in ("t_category", "hospital") or any(
        q.keyed and column in q.by for q in process.spec.quantities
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
    return process.with_label(column, value, weights)


def place(
    process: Process, patients: Sequence[Mapping[str, Label]], status: np.ndarray
) -> tuple[Process, Shares, list[str]]:
    """The process with any new labels, each row's strata, and the columns averaged over.

    A number between two labels gets rates interpolated between theirs. A missing column is
    averaged over the fit's patients who are `alike`.
    """
    columns = process.spec.columns
    codes = np.full((len(patients), len(columns)), UNKNOWN)
    for j, column in enumerate(columns):
        values = [patient.get(column) for patient in patients]
        if column == "subsite":  # A model of C09 covers C09.1.
            own = process.spec.coords[column]
            values = [str(v)[:3] if v not in own and str(v)[:3] in own else v for v in values]
        for value in dict.fromkeys(values):
            if value not in (None, MISSING, *process.spec.coords[column]):
                process = _interpolated(process, column, value)  # type: ignore[arg-type]
        position = {name: i for i, name in enumerate(process.spec.coords[column])}
        codes[:, j] = [position.get(value, UNKNOWN) for value in values]
    averaged = [column for j, column in enumerate(columns) if (codes[:, j] == UNKNOWN).any()]
    if averaged and process.recorded is None:
        needed = listing(averaged).replace("t_group", "t_category")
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
        for stratum, share in _candidates(process, np.array(key, int), dict(known), midline):
            found[stratum] += [(row, share) for row in rows]
    shares = {
        s: (np.array([r for r, _ in p]), np.array([w for _, w in p])) for s, p in found.items()
    }
    return process, shares, averaged


def alike(process: Process, known: Mapping[str, Label], among: np.ndarray) -> np.ndarray:
    """The fit's patients who agree in what is known, or else in the T-group, or else all."""
    recorded = dict(process.spec.described)
    for columns in (known, ["t_group"], []):
        chosen = among.copy()
        for column in columns:
            if known.get(column) in recorded.get(column, ()):
                chosen &= process.patients.column(column) == known[column]
        if chosen.any():
            return chosen
    return np.ones_like(among)


def _candidates(
    process: Process, codes: np.ndarray, known: Mapping[str, Label], midline: int
) -> list[tuple[tuple[int, ...], float]]:
    given = codes != UNKNOWN
    if given.all():
        return [(tuple(codes.tolist()), 1.0)]
    status = process.patients.midline
    among = (status == midline) | (process.spec.midline != "given" or midline == UNKNOWN)
    filled = np.where(given, codes, process.patients.strata[alike(process, known, among)])
    distinct, counts = np.unique(filled, axis=0, return_counts=True)
    return list(zip(map(tuple, distinct.tolist()), counts / counts.sum(), strict=True))
