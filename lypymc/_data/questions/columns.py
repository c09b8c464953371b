"""Read what is known of a patient in the terms of a process."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from lypymc._data import cells, vocabulary
from lypymc._domain.labels import MISSING, Label, as_label, t_group
from lypymc._domain.process import Process
from lypymc._domain.recoding import Grouping
from lypymc._errors import InputError, listing, unknown_name, warn

# The label of a hospital that has no patients in a fit.
NEW = "new"
_SUBSITES = vocabulary.meanings(vocabulary.SUBSITES)


def match(column: str, value: object, labels: Sequence[Label]) -> Label:
    """The label that a value stands for, or else the value as a label."""
    own = as_label(value)
    if own in labels and column != "t_category":
        return own
    readings: list[Callable[[str], object]] = (
        [cells.t_category] if column == "t_category" else [cells.number, cells.yes_no]
    )
    candidates: list[Label] = [
        name for name in labels if str(name).casefold() == str(own).casefold()
    ]
    for read in (*readings, cells.subsite):
        try:
            candidates.append(as_label(read(str(own))))
        except ValueError:
            continue
    return next(
        (name for name in candidates if name in labels), candidates[0] if candidates else own
    )


def askable(process: Process) -> dict[str, Sequence[Label]]:
    """The labels of each column that a patient may be described by."""
    sources = {g.source: [value for value, _ in g.members] for g in process.recoding.groupings}
    return {**sources, **dict(process.described)}


def _code(value: Label) -> str | None:
    try:
        return cells.subsite(str(value))
    except ValueError:
        return None


def _group(grouping: Grouping, value: Label) -> Label | None:
    """Among ICD-10 codes, a subsite's name is its code, and other words are in no group."""
    group = replace(grouping, other=None).of(value)
    coded = grouping.source == "subsite" and any(_code(member) for member, _ in grouping.members)
    if group is not None or not coded:
        return grouping.of(value)
    code = _SUBSITES.get(vocabulary.plain(str(value))) or _code(value)
    return grouping.of(code) if code else None


def regrouped(process: Process, known: Mapping[str, Label]) -> dict[str, Label]:
    """With the groups that follow, and with labels of the process where it has them."""
    found = dict(known)
    for grouping in process.recoding.groupings:
        if found.get(grouping.source) == MISSING:  # That may be in a group too.
            if found.get(grouping.name, MISSING) == MISSING:
                found[grouping.name] = next(
                    (g for v, g in grouping.members if v == MISSING), MISSING
                )
        elif grouping.source in found:
            if (group := _group(grouping, found[grouping.source])) is None:
                raise InputError(
                    f"The model cannot place the {grouping.source} {found[grouping.source]!r}. "
                    f"It covers {listing((value for value, _ in grouping.members), 40)}."
                )
            found[grouping.name] = group
    subsite, covered = found.get("subsite"), process.coords.get("subsite", ())
    if subsite not in covered and str(subsite)[:3] in covered:  # A model of C09 covers C09.1.
        found["subsite"] = str(subsite)[:3]
    hospitals = process.coords.get("hospital", ())
    if NEW in hospitals and found.get("hospital", MISSING) not in (*hospitals, MISSING):
        warn(f"The fit has not seen {found['hospital']}, so it counts as a new hospital.")
        found["hospital"] = NEW
    return found


def describe(process: Process, columns: Mapping[str, object]) -> dict[str, Label]:
    """One patient's columns, checked, with the T-group and other groups that they imply."""
    valid = askable(process)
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
    found = regrouped(process, known)
    for g in process.recoding.groupings:
        if g.name != g.source and known.get(g.name, found.get(g.name)) != found.get(g.name):
            raise InputError(
                f"The {g.source} {known[g.source]} is not in the {g.name} {known[g.name]}. Give "
                "one of the two."
            )
    return found


def with_numbers(process: Process, column: str, values: Sequence[Label]) -> Process:
    """A process that has these values too, as labels of a continuous column."""
    own = process.coords[column]
    new = [value for value in dict.fromkeys(values) if value not in own]
    low, high = min(map(float, own)), max(map(float, own))
    for value in new:
        if isinstance(value, str) or not math.isfinite(value):
            raise InputError(f"{column} must be a number, not {value!r}.")
    if outside := [value for value in new if not low <= float(value) <= high]:
        warn(
            f"The model has seen {column} from {low:g} to {high:g}. For {listing(outside, 5)} it "
            "extends its straight line."
        )
    labels = tuple((c, (*old, *new) if c == column else old) for c, old in process.labels)
    return replace(process, labels=labels)
