"""Merge, blank and derive readings, and group columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Findings, Mask
from lypymc._domain.graph import as_list
from lypymc._domain.labels import MISSING, Label, as_label
from lypymc._domain.modalities import Modality, position_of, spelled_as, with_overrides
from lypymc._domain.recoding import Grouping, Recoding
from lypymc._errors import InputError, listing

type Members = Label | Iterable[Label | None] | None


def modality_names(cohort: CohortRecord, names: str | Iterable[str]) -> list[str]:
    known = list(dict.fromkeys([*cohort.modalities, *cohort.readings.modalities]))
    if not as_list(names):
        raise InputError(f"Name at least one modality, from: {listing(known)}.")
    return list(
        dict.fromkeys(known[position_of("modality", name, known)] for name in as_list(names))
    )


def _with_readings(cohort: CohortRecord, blocks: Mapping[str, Findings]) -> CohortRecord:
    values = np.stack(list(blocks.values()), axis=1).astype(np.int8)
    return replace(cohort, readings=replace(cohort.readings, values=values, modalities=(*blocks,)))


def blocks_of(cohort: CohortRecord) -> dict[str, Findings]:
    return {name: cohort.readings.values[:, m] for m, name in enumerate(cohort.readings.modalities)}


def _check_new(cohort: CohortRecord, name: str, allowed: Sequence[str] = ()) -> None:
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"Name the new reading with letters and digits, not {name!r}.")
    taken = spelled_as(name, [*cohort.readings.modalities, *cohort.recoding.parts])
    if taken in (*cohort.readings.modalities, *cohort.recoding.parts) and taken not in allowed:
        raise InputError(f"The cohort has readings of {taken} already. Choose another name.")


def merge(
    cohort: CohortRecord, name: str, parts: Sequence[str], accuracy: Modality | None
) -> CohortRecord:
    if (name, tuple(parts)) in cohort.recoding.merges:  # As in a cohort simulated from the model.
        stated = {name: accuracy} if accuracy else {}
        return replace(cohort, modalities=with_overrides(cohort.modalities, stated))
    _check_new(cohort, name, parts)
    name, recoding = spelled_as(name, [*parts, *cohort.modalities]), cohort.recoding
    if used := [part for part in parts if part in (*recoding.parts, *recoding.derived)]:
        raise InputError(f"{listing(used)} is merged already, or derived. Leave it out.")
    known = [cohort.modalities[part] for part in parts if part in cohort.modalities]
    if accuracy is None and not known:
        raise InputError(f"None of {listing(parts)} has an accuracy. Give accuracy=Modality(...).")
    modalities = with_overrides(cohort.modalities, {name: accuracy or known[0]})
    if any(part.microscopic for part in known):
        modalities[name] = replace(modalities[name], microscopic=True)
    blank = np.full(cohort.readings.values[:, 0].shape, UNKNOWN, np.int8)
    step = Recoding(merges=((name, tuple(parts)),))
    merged = _with_readings(cohort, step.merged({name: blank} | blocks_of(cohort)))
    recoding = replace(recoding, merges=recoding.merges + step.merges)
    return replace(merged, modalities=modalities, recoding=recoding)


def blank(cohort: CohortRecord, names: Sequence[str], patients: Mask) -> CohortRecord:
    hidden = patients[:, None] & np.isin(cohort.readings.modalities, names)
    values = np.where(hidden[..., None, None], UNKNOWN, cohort.readings.values).astype(np.int8)
    return replace(cohort, readings=replace(cohort.readings, values=values))


def derive(cohort: CohortRecord, name: str, values: Findings, accuracy: Modality) -> CohortRecord:
    _check_new(cohort, name, cohort.recoding.derived)
    if name in cohort.modalities and name not in cohort.recoding.derived:
        raise InputError(f"{name} is an examination. Give the derived reading another name.")
    if values.shape != (shape := cohort.readings.values[:, 0].shape):
        raise InputError(
            f"The reading {name} has the shape {values.shape}, but must have {shape}: one value "
            "for each patient, side and level of cohort.readings."
        )
    if not np.isin(values, (UNKNOWN, 0, 1)).all():
        raise InputError(f"The reading {name} must hold True or 1, False or 0, or -1 for unknown.")
    if cohort.hidden is not None:  # Or hidden pathology would read as "not dissected".
        values = np.where(cohort.hidden[:, None, None], UNKNOWN, values.astype(np.int8))
    return replace(
        _with_readings(cohort, blocks_of(cohort) | {name: values}),
        modalities=with_overrides(cohort.modalities, {name: accuracy}),
        recoding=replace(
            cohort.recoding, derived=tuple(dict.fromkeys([*cohort.recoding.derived, name]))
        ),
    )


def group(
    cohort: CohortRecord,
    name: str,
    column: str,
    groups: Mapping[Label, Members],
    other: Label | None,
) -> CohortRecord:
    if name in ("t_category", "t_group", "midline"):
        raise InputError(f"{name} has a fixed meaning. Give your grouping another name.")
    if not isinstance(groups, Mapping) or not groups:
        raise InputError('Give the groups as a dict, such as {"oropharynx": ["C01", "C09"]}.')
    members: dict[Label, Label] = {}
    for title, own in groups.items():
        for value in own if isinstance(own, Iterable) and not isinstance(own, str) else [own]:
            if members.setdefault(as_label(value), as_label(title)) != as_label(title):
                raise InputError(f"{value!r} is in two groups of {name}. Remove it from one.")
    grouping = Grouping(
        name, column, (*members.items(),), None if other is None else as_label(other)
    )
    labels = cohort.labels(column)
    found = np.array([grouping.of(value) for value in labels], object)
    codes = cohort.codes(column, labels)
    if (lost := np.array([title is None for title in found])[codes]).any():
        raise InputError(
            f"{cohort.place(int(lost.argmax()))}: the {column} "
            f"{listing(labels[i] for i in np.unique(codes[lost]))} is in no group of {name} "
            f"({lost.sum()} patients). Add it, give other=, or select the other patients."
        )
    values = pd.Series(found[codes]).mask(found[codes] == MISSING, None).infer_objects()
    kept = tuple(g for g in cohort.recoding.groupings if name == column or g.name != name)
    recoding = replace(cohort.recoding, groupings=(*kept, grouping))
    return replace(cohort, table=cohort.table.assign(**{name: values}), recoding=recoding)
