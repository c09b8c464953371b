"""Merge, blank and derive readings. The methods of `Cohort` with these names say what each does."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from lypymc._data.cohorts import dates
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Findings, Mask
from lypymc._domain.graph import as_list
from lypymc._domain.modalities import Modality, spelled_as, with_overrides
from lypymc._domain.recoding import Recoding
from lypymc._errors import InputError, listing, warn


def find_modalities(cohort: CohortRecord, names: str | Iterable[str]) -> list[str]:
    """Return the cohort's spellings of the modalities that a user names, each once."""
    spellings = [cohort.find_modality(name) for name in as_list(names)]
    if not spellings:
        raise InputError(f"Name at least one modality, from: {listing(cohort.modality_names())}.")
    return list(dict.fromkeys(spellings))


def merge(
    cohort: CohortRecord, name: str, parts: Sequence[str], accuracy: Modality | None
) -> CohortRecord:
    """Replace the modalities `parts` by one that is positive if any of them is."""
    recoding = cohort.recoding
    step = (name, tuple(parts))
    if step in recoding.merges:
        # A cohort that was simulated from the model comes with the model's merges made.
        if accuracy is None:
            return cohort
        return replace(cohort, modalities=with_overrides(cohort.modalities, {name: accuracy}))

    _check_new_name(cohort, name, may_replace=parts)
    name = spelled_as(name, [*parts, *cohort.modalities])
    if unavailable := [part for part in parts if part in (*recoding.parts, *recoding.derived)]:
        raise InputError(f"{listing(unavailable)} is merged already, or derived. Leave it out.")

    accuracies = [cohort.modalities[part] for part in parts if part in cohort.modalities]
    if accuracy is None and not accuracies:
        raise InputError(f"None of {listing(parts)} has an accuracy. Give accuracy=Modality(...).")
    modalities = with_overrides(cohort.modalities, {name: accuracy or accuracies[0]})
    if any(part.microscopic for part in accuracies):
        modalities[name] = replace(modalities[name], microscopic=True)

    # The merged modality exists even if the cohort has readings of none of its parts.
    unread = np.full_like(cohort.readings.values[:, 0], UNKNOWN)
    merges = ((name, tuple(parts)),)
    merged = Recoding(merges=merges).merged({name: unread} | cohort.readings.by_modality())

    # A merged reading is as late as its latest part, and no prediction if one part is none.
    table = cohort.table
    latest = dates.latest_dates(cohort, parts)
    if latest.notna().any():
        table = table.assign(**{dates.date_column(name): latest})
    hindsight = {other: rows for other, rows in cohort.hindsight.items() if other not in parts}
    hindsight[name] = np.any([cohort.in_hindsight(part) for part in parts], axis=0)
    return replace(
        cohort,
        table=table,
        readings=cohort.readings.replaced_by(merged),
        modalities=modalities,
        hindsight=hindsight,
        recoding=replace(recoding, merges=recoding.merges + merges),
    )


def blank(cohort: CohortRecord, modalities: Sequence[str], patients: Mask) -> CohortRecord:
    """Make all readings of these modalities unknown in these patients."""
    values = cohort.readings.values.copy()
    values[np.ix_(patients, np.isin(cohort.readings.modalities, modalities))] = UNKNOWN
    return replace(cohort, readings=replace(cohort.readings, values=values))


def blank_late(cohort: CohortRecord, modalities: Sequence[str], truth: str) -> CohortRecord:
    """Make the readings unknown that are dated after the truth, and say which they are."""
    is_dated = {name: dates.dates_of(cohort, name).notna().any() for name in (truth, *modalities)}
    if not is_dated[truth] or not any(is_dated[name] for name in modalities):
        undated = modalities if is_dated[truth] else [truth]
        warn(
            f"No reading is left out as late, since no reading of {listing(undated)} has a date. "
            f"Dates go in columns such as {dates.date_column(truth)} and ct_date."
        )
    late = dates.dated_after(cohort, modalities, truth)
    if late:
        warn(f"Left out as dated after the {truth}:\n{dates.describe(cohort, late)}")
    for name, patients in late.items():
        cohort = blank(cohort, [name], patients)
    return cohort


def derive(cohort: CohortRecord, name: str, values: Findings, accuracy: Modality) -> CohortRecord:
    """Add readings shaped (patient, side, level) that stay out of the consensus."""
    derived = cohort.recoding.derived
    _check_new_name(cohort, name, may_replace=derived)
    if name in cohort.modalities and name not in derived:
        raise InputError(f"{name} is an examination. Give the derived reading another name.")
    shape = cohort.readings.values[:, 0].shape
    if values.shape != shape:
        raise InputError(
            f"The reading {name} has the shape {values.shape}, but must have {shape}: one value "
            "for each patient, side and level of cohort.readings."
        )
    if not np.isin(values, (UNKNOWN, 0, 1)).all():
        raise InputError(f"The reading {name} must hold True or 1, False or 0, or -1 for unknown.")

    values = values.astype(np.int8)
    if cohort.held_out is not None:
        # Otherwise the pathology that a fold hides would read as "not dissected".
        values[cohort.held_out] = UNKNOWN
    if name not in derived:
        derived = (*derived, name)
    return replace(
        cohort,
        readings=cohort.readings.replaced_by(cohort.readings.by_modality() | {name: values}),
        modalities=with_overrides(cohort.modalities, {name: accuracy}),
        recoding=replace(cohort.recoding, derived=derived),
    )


def _check_new_name(cohort: CohortRecord, name: str, may_replace: Sequence[str]) -> None:
    """Refuse a name for new readings that is no plain word, or is in use in any letter case."""
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"Name the new reading with letters and digits, not {name!r}.")
    in_use = [*cohort.readings.modalities, *cohort.recoding.parts]
    name = spelled_as(name, in_use)
    if name in in_use and name not in may_replace:
        raise InputError(f"The cohort has readings of {name} already. Choose another name.")
