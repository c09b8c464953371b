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

_PERSON = ("hospital", "sex", "age", "subsite", "t_category")
# No column has a name in capitals.
_FILE = "FILE"


def places(origin: pd.DataFrame) -> str:
    return listing((f"{file} row {row}" for file, row in origin.itertuples(index=False)), 5)


def check(cohort: CohortRecord, overridden: Iterable[str]) -> None:
    readings = cohort.readings
    for name in readings.reported():
        if name not in cohort.modalities:
            rows = (readings.of([name]) >= 0).any(axis=(1, 2, 3))
            files = listing(cohort.origin["file"][rows].unique(), 3)
            warn(
                f"{files}: the block {name!r} is left out of the consensus, since its accuracy "
                f"is not known. {accuracy_hint(name)}"
            )
    for name in overridden:
        if spelled_as(name, valid := [*readings.modalities, *STANDARD_MODALITIES]) not in valid:
            warn(
                f"An accuracy is given for {name!r}, but no table has such findings. They have: "
                f"{listing(readings.modalities)}."
            )
    if odd := [level for level in readings.levels if not is_anatomical(level)]:
        warn(
            f"The findings at {listing(odd)} count only in a graph with a level of that name. "
            "If they belong to a level from I to X, mend the column's title."
        )
    _check_sublevels(cohort)
    _check_repeats(cohort)


def _check_sublevels(cohort: CohortRecord) -> None:
    readings, found = cohort.readings, []
    for level in readings.levels:
        own, a, b = (readings.column(readings.values, level + part) for part in ("", "a", "b"))
        clash = ((own == 0) & ((a == 1) | (b == 1))) | ((own == 1) & (a == 0) & (b == 0))
        for patient, modality, side in np.argwhere(clash):
            found.append((patient, f"{readings.modalities[modality]} {SIDES[side]} {level}"))
    if found:
        origin = cohort.origin.to_numpy()
        cases = (f"{origin[p, 0]} row {origin[p, 1]} ({site})" for p, site in sorted(found))
        warn(
            f"A level contradicts its sub-levels in {listing(cases, 5)}. The level counts as "
            "involved if it or a sub-level is."
        )


def _repeats(table: pd.DataFrame, mark: str, alike: Iterable[str]) -> pd.Series:
    """For each row that agrees with an earlier one in these columns, the first such row."""
    marked = table[table[mark].notna()]
    group = marked.groupby(
        [mark, *(name for name in alike if name in table)], dropna=False
    ).ngroup()
    first = marked.index.to_series().groupby(group).transform("first")
    return first[first != first.index]


def _check_repeats(cohort: CohortRecord) -> None:
    """Tables number their patients independently, so between two an identifier proves nothing."""
    table, origin = cohort.table.assign(**{_FILE: cohort.origin["file"]}), cohort.origin
    pairs: set[tuple[int, int]] = set()
    if "diagnose_date" in table:
        repeat = _repeats(table, "diagnose_date", _PERSON)
        across = origin["file"][repeat].to_numpy() != origin["file"][repeat.index].to_numpy()
        pairs |= set(repeat[across].items())
    for name in (name for name in table if titles.names("id", name)):
        values = table[name].dropna()
        # A `study_id` that many patients share names a study.
        if values.is_unique or (name != "id" and 2 * values.nunique() < len(values)):
            continue
        # One file can hold several of lyDATA's tables, each numbered from 1.
        apart = (_FILE, "hospital", *["diagnose_date"] * (name == "id"))
        pairs |= {*_repeats(table, name, _PERSON).items(), *_repeats(table, name, apart).items()}
    if pairs:
        rows = origin.to_numpy()
        cases = (
            f"{rows[a, 0]} row {rows[a, 1]} and {rows[b, 0]} row {rows[b, 1]}"
            for b, a in sorted(pairs)
        )
        warn(
            f"{len(pairs)} patients seem to be listed twice: {listing(cases, 3)}. Both rows "
            "count; remove one if they are the same person."
        )
