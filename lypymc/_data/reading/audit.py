"""Warn of what is readable in a cohort but probably not meant."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from lypymc._core.graph import SIDES, is_anatomical
from lypymc._core.modalities import STANDARD_MODALITIES, spelled_as
from lypymc._data.cohort import Cohort
from lypymc._data.parse import accuracy_hint
from lypymc._errors import listing, warn

_PERSON = ("hospital", "sex", "age", "subsite", "t_category")


def places(origin: pd.DataFrame) -> str:
    return listing((f"{file} row {row}" for file, row in origin.itertuples(index=False)), 5)


def check(cohort: Cohort, overridden: Iterable[str]) -> None:
    readings = cohort._readings
    for name in readings.reported():
        if name not in cohort.modalities:
            rows = (readings.of([name]) >= 0).any(axis=(1, 2, 3))
            files = listing(cohort._origin["file"][rows].unique(), 3)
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


def _check_sublevels(cohort: Cohort) -> None:
    readings, found = cohort._readings, []
    for level in readings.levels:
        own, a, b = (readings.column(readings.values, level + part) for part in ("", "a", "b"))
        clash = ((own == 0) & ((a == 1) | (b == 1))) | ((own == 1) & (a == 0) & (b == 0))
        for patient, modality, side in np.argwhere(clash):
            found.append((patient, f"{readings.modalities[modality]} {SIDES[side]} {level}"))
    if found:
        origin = cohort._origin.to_numpy()
        cases = (f"{origin[p, 0]} row {origin[p, 1]} ({site})" for p, site in sorted(found))
        warn(
            f"A level contradicts its sub-levels in {listing(cases, 5)}. The level counts as "
            "involved if it or a sub-level is."
        )


def _check_repeats(cohort: Cohort) -> None:
    """Tables number their patients independently, so an identifier alone proves nothing."""
    table, origin = cohort._table, cohort._origin
    pairs = set()
    for mark in ("diagnose_date", "id"):
        if mark in table:
            key = [name for name in (mark, *_PERSON) if name in table]
            marked = table[table[mark].notna()]
            group = marked.groupby(key, dropna=False).ngroup()
            first = marked.index.to_series().groupby(group).transform("first")
            repeat = first[first != first.index]
            across = origin["file"][repeat].to_numpy() != origin["file"][repeat.index].to_numpy()
            pairs |= set(repeat[across | (mark == "id")].items())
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
