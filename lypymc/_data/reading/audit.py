"""Warn of what is readable in a cohort but probably not meant."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from lypymc._data.cohorts.record import CohortRecord
from lypymc._data.reading.values.table import accuracy_hint
from lypymc._data.reading.words import titles
from lypymc._domain.graph import SIDES, is_anatomical
from lypymc._domain.modalities import STANDARD_MODALITIES, spelled_as
from lypymc._errors import listing, warn

# Two rows of one person would agree in these columns.
_PERSONAL_COLUMNS = ("hospital", "sex", "age", "subsite", "t_category")
# No column of the user's has a name in capitals.
_FILE = "FILE"
# The start of the warning by which the public cohorts know it.
CONTRADICTION = "A level contradicts its sub-levels"


def places(origin: pd.DataFrame) -> list[str]:
    """Say for each row of a cohort's `origin` where the user finds that patient."""
    return [f"{file} row {row}" for file, row in origin.to_numpy()]


def warn_of_oddities(cohort: CohortRecord, overridden: Iterable[str]) -> None:
    """Give all warnings. `overridden` names the modalities whose accuracy the user gave."""
    _warn_of_modalities(cohort, overridden)
    if unusual := [level for level in cohort.readings.levels if not is_anatomical(level)]:
        warn(
            f"The findings at {listing(unusual)} count only in a graph with a level of that name. "
            "If they belong to a level from I to X, mend the column's title."
        )
    _warn_of_contradicting_sublevels(cohort)
    _warn_of_repeated_patients(cohort)


def _warn_of_modalities(cohort: CohortRecord, overridden: Iterable[str]) -> None:
    """Warn of readings without an accuracy, and of accuracies without readings."""
    readings = cohort.readings
    for name in readings.reported():
        if name not in cohort.modalities:
            files = listing(cohort.origin["file"][readings.is_read(name)].unique(), 3)
            warn(
                f"{files}: the block {name!r} is left out of the consensus, since its accuracy "
                f"is not known. {accuracy_hint(name)}"
            )
    valid_names = [*readings.modalities, *STANDARD_MODALITIES]
    for name in overridden:
        if spelled_as(name, valid_names) not in valid_names:
            warn(
                f"An accuracy is given for {name!r}, but no table has such findings. They have: "
                f"{listing(readings.modalities)}."
            )


def _warn_of_contradicting_sublevels(cohort: CohortRecord) -> None:
    readings = cohort.readings
    contradictions = []
    for level in readings.levels:
        # Each is shaped (patient, modality, side).
        whole, a, b = (
            readings.at_table_level(readings.values, level + end) for end in ("", "a", "b")
        )
        only_sublevel_positive = (whole == 0) & ((a == 1) | (b == 1))
        only_whole_positive = (whole == 1) & (a == 0) & (b == 0)
        for patient, modality, side in np.argwhere(only_sublevel_positive | only_whole_positive):
            site = f"{readings.modalities[modality]} {SIDES[side]} {level}"
            contradictions.append((patient, site))
    if contradictions:
        place_of = places(cohort.origin)
        cases = [f"{place_of[patient]} ({site})" for patient, site in sorted(contradictions)]
        warn(
            f"{CONTRADICTION} in {listing(cases, 5)}. The level counts as involved if it or a "
            "sub-level is."
        )


def _warn_of_repeated_patients(cohort: CohortRecord) -> None:
    """Look for a repeated date of diagnosis or identifier.

    Tables number their patients independently, so between two an identifier alone proves nothing.
    """
    table = cohort.table.assign(**{_FILE: cohort.origin["file"]})
    pairs = set()
    if "diagnose_date" in table:
        files = table[_FILE].to_numpy()
        for later, first in _agreeing_rows(table, "diagnose_date", _PERSONAL_COLUMNS):
            if files[later] != files[first]:
                pairs.add((later, first))
    for name in table:
        if titles.names_role("id", name):
            pairs |= _rows_with_same_identifier(table, name)
    if pairs:
        place_of = places(cohort.origin)
        cases = [f"{place_of[first]} and {place_of[later]}" for later, first in sorted(pairs)]
        warn(
            f"{len(pairs)} patients seem to be listed twice: {listing(cases, 3)}. Both rows "
            "count; remove one if they are the same person."
        )


def _rows_with_same_identifier(table: pd.DataFrame, name: str) -> set[tuple[int, int]]:
    """Pair rows that share the identifier `name`, and either their traits or their source."""
    identifiers = table[name].dropna()
    # A `study_id` that many patients share names a study.
    if identifiers.is_unique or (name != "id" and 2 * identifiers.nunique() < len(identifiers)):
        return set()
    source = [_FILE, "hospital"]
    if name == "id":
        # One file can hold several of lyDATA's tables, each numbered from 1.
        source.append("diagnose_date")
    return _agreeing_rows(table, name, _PERSONAL_COLUMNS) | _agreeing_rows(table, name, source)


def _agreeing_rows(table: pd.DataFrame, needed: str, others: Iterable[str]) -> set[tuple[int, int]]:
    """Give the pairs (later row, first row) that agree in these columns.

    The column `needed` must have a value. The `others` may be absent, or missing in both rows.
    """
    rows = table[table[needed].notna()]
    columns = [needed, *(name for name in others if name in table)]
    group = rows.groupby(columns, dropna=False).ngroup()
    first_row = rows.index.to_series().groupby(group).transform("first")
    return set(first_row[first_row != first_row.index].items())
