"""Turn a patient's columns, as a user words them, into the labels of a process.

`labels_of_patient` does all of it for one patient. It calls `match_label` for the spelling of each
value, and `regrouped` for the groups that follow from the values.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from lypymc._data import cells, vocabulary
from lypymc._domain.labels import MISSING, Label, as_label, is_list, t_group
from lypymc._domain.process import Process
from lypymc._domain.recoding import Grouping
from lypymc._errors import InputError, listing, unknown_name, warn

# The label of a hospital that has no patients in a fit.
NEW_HOSPITAL = "new"
_CODE_OF_SUBSITE = vocabulary.meanings(vocabulary.SUBSITES)


def labels_of_patient(process: Process, columns: Mapping[str, object]) -> dict[str, Label]:
    """Check one patient's columns, and return their labels with all the groups that they imply.

    A column whose value is None is left out. Midline status is a finding, and no column here.
    """
    valid = labels_by_column(process)
    valid.pop("midline", None)
    stated = {}
    for name, value in columns.items():
        if name not in valid:
            raise InputError(f"This fit has no column {name!r}. It has {listing(valid, 40)}.")
        if is_list(value):
            raise InputError(f"Give {name} one value here. `risk` also takes a list of them.")
        if value is not None:
            stated[name] = match_label(name, value, valid[name])

    for name in ("t_category", "t_group"):
        if name in stated and stated[name] not in valid[name]:
            raise unknown_name(name, columns[name], valid[name])
    if "t_category" in stated:
        implied_group = t_group(int(stated["t_category"]))
        stated_group = stated.setdefault("t_group", implied_group)
        if stated_group != implied_group:
            raise InputError(f"T{stated['t_category']} is not {stated_group}. Give one of the two.")

    labels = regrouped(process, stated)
    for grouping in process.recoding.groupings:
        name = grouping.name
        if name != grouping.source and name in stated and stated[name] != labels[name]:
            # The source may itself be a group that follows from another column.
            value = (labels | stated)[grouping.source]
            raise InputError(
                f"The {grouping.source} {value} is not in the {name} {stated[name]}. Give one of "
                "the two."
            )
    return labels


def labels_by_column(process: Process) -> dict[str, Sequence[Label]]:
    """Return the labels of each column by which a patient may be described.

    Beside the columns that the process describes, those are the ones that it groups.
    """
    labels: dict[str, Sequence[Label]] = {}
    for grouping in process.recoding.groupings:
        labels[grouping.source] = [value for value, _ in grouping.members]
    labels.update(process.described)
    return labels


def match_label(column: str, value: object, labels: Sequence[Label]) -> Label:
    """Find the label that a value stands for, as "pT4a" does for 4 and "c091" for "C09.1".

    If it stands for none of the labels, it comes back in its usual spelling.
    """
    label = as_label(value)
    if label in labels and column != "t_category":
        return label
    text = str(label)
    candidates = [other for other in labels if str(other).casefold() == text.casefold()]
    parsers = (cells.t_category,) if column == "t_category" else (cells.number, cells.yes_no)
    for parse in (*parsers, cells.subsite):
        with suppress(ValueError):
            candidates.append(as_label(parse(text)))
    for candidate in candidates:
        if candidate in labels:
            return candidate
    return candidates[0] if candidates else label


def regrouped(process: Process, stated: Mapping[str, Label]) -> dict[str, Label]:
    """Add the groups that follow from a patient's labels, and fall back on broader labels.

    The subsite C09.1 becomes C09 if the process has only that. A hospital that the fit has not
    seen becomes `NEW_HOSPITAL` if the process has that label. A number that is left out is
    "unknown" if the process has a term for that.
    """
    labels = dict(stated)
    for grouping in process.recoding.groupings:
        if grouping.source not in labels:
            continue
        value = labels[grouping.source]
        if value != MISSING:
            labels[grouping.name] = _group_of(grouping, value)
        elif labels.get(grouping.name, MISSING) == MISSING:
            # A missing value may be in a group too. It yields to a group that the user states.
            labels[grouping.name] = dict(grouping.members).get(MISSING, MISSING)

    for column in process.optional:
        labels.setdefault(column, MISSING)

    if "subsite" in labels:
        recorded = dict(process.described).get("subsite", ())
        labels["subsite"] = subsite_as_code(labels["subsite"], recorded)
    subsites = process.coords.get("subsite", ())
    subsite = labels.get("subsite")
    broader_code = str(subsite)[:3]
    if subsite not in subsites and broader_code in subsites:
        labels["subsite"] = broader_code

    hospitals = process.coords.get("hospital", ())
    hospital = labels.get("hospital", MISSING)
    if NEW_HOSPITAL in hospitals and hospital not in (*hospitals, MISSING):
        warn(f"The fit has not seen {hospital}, so it counts as a new hospital.")
        labels["hospital"] = NEW_HOSPITAL
    return labels


def subsite_as_code(subsite: Label, labels: Sequence[Label]) -> Label:
    """Turn a name such as "tonsil" into its ICD-10 code, if the labels are codes and lack it."""
    if subsite in labels or not any(map(_as_code, labels)):
        return subsite
    return _CODE_OF_SUBSITE.get(vocabulary.plain(str(subsite)), subsite)


def _group_of(grouping: Grouping, value: Label) -> Label:
    """Return the group of a value. One that is in no group is an error.

    Where ICD-10 codes are grouped, a subsite's name stands for its code. Any other word is then
    most likely misspelt, and so does not fall into the group of all other values.
    """
    members = [member for member, _ in grouping.members]
    groups_codes = grouping.source == "subsite" and any(map(_as_code, members))
    is_listed = replace(grouping, other=None).of(value) is not None
    if groups_codes and not is_listed:
        code = _CODE_OF_SUBSITE.get(vocabulary.plain(str(value))) or _as_code(value)
        group = grouping.of(code) if code else None
    else:
        group = grouping.of(value)
    if group is None:
        raise InputError(
            f"The model cannot place the {grouping.source} {value!r}. "
            f"It covers {listing(members, 40)}."
        )
    return group


def _as_code(value: Label) -> str | None:
    """Return the usual spelling of an ICD-10 code, or None if the value is no such code."""
    try:
        return cells.subsite(str(value))
    except ValueError:
        return None


def with_numbers(process: Process, column: str, values: Sequence[Label]) -> Process:
    """Add values to the labels of a column that enters by a slope or a curve, such as age."""
    fitted = process.coords[column]
    new = [value for value in dict.fromkeys(values) if value not in fitted]
    for value in new:
        if isinstance(value, str) or not math.isfinite(value):
            raise InputError(f"{column} must be a number, not {value!r}.")
    seen = process.numbers(column)
    outside = [value for value in new if not seen or not min(seen) <= float(value) <= max(seen)]
    if outside:
        extent = f"{column} from {min(seen):g} to {max(seen):g}" if seen else f"no {column}"
        has_slope = any(term.slope and term.slope[0] == column for term in process.quantities)
        shape = "straight line" if has_slope else "curve"
        warn(f"The model has seen {extent}. For {listing(outside, 5)} it extends its {shape}.")
    labels = tuple((name, (*old, *new) if name == column else old) for name, old in process.labels)
    return replace(process, labels=labels)
