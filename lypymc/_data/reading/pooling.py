"""Read tables and pool them into one cohort."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lypymc._core import cells
from lypymc._core.graph import SIDES, level_order
from lypymc._core.modalities import (
    STANDARD_MODALITIES,
    UNKNOWN,
    Modality,
    spelled_as,
    with_overrides,
)
from lypymc._data import audit
from lypymc._data.cohort import Cohort
from lypymc._data.formats import open_sheet
from lypymc._data.parse import YES_NO_COLUMNS, Problems, Table, parse_sheet
from lypymc._data.readings import Readings
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike

_TEXT_COLUMNS = ("id", "hospital", "subsite")


def read_cohort(
    *tables: PathLike | pd.DataFrame,
    modalities: Mapping[str, Modality] | None = None,
    sheet: str | None = None,
    drop_unknown_t: bool = False,
) -> Cohort:
    """Read and pool tables of patients.

    Args:
        *tables: Delimited text, `.xlsx` or `.ods` files, or DataFrames, each with a lyDATA
            header or a flat one. They may differ in modalities, levels and other columns.
        modalities: Accuracies that change or add to the standard ones.
        sheet: The sheet to read from each workbook. Needed if several hold patients.
        drop_unknown_t: Leave out patients with `Tx` or no T-category, with a warning,
            instead of failing.
    """
    if len(tables) == 1 and isinstance(tables[0], list | tuple):
        tables = tuple(tables[0])
    if not tables:
        raise InputError("Give at least one table.")
    paths = [Path(table).resolve() for table in tables if isinstance(table, str | Path)]
    if twice := sorted({path for path in paths if paths.count(path) > 1}):
        raise InputError(f"The table {listing(twice)} is given twice. Remove one.")
    known, problems = with_overrides(STANDARD_MODALITIES, modalities), Problems()
    parsed = [
        parse_sheet(open_sheet(table, sheet, position), known, drop_unknown_t, problems)
        for position, table in enumerate(tables)
    ]
    problems.check()

    patients, readings = _pool_columns(parsed), _pool_readings(parsed)
    origin = pd.DataFrame(
        {
            "file": np.repeat([t.name for t in parsed], [len(t.rows) for t in parsed]),
            "row": np.concatenate([table.rows for table in parsed]),
        }
    )
    keep = patients["t_category"].notna().to_numpy()
    if not keep.any():
        raise InputError("No patient has a T-category. Fill in the column t_category.")
    if not keep.all():
        warn(
            f"Left out {(~keep).sum()} patients without a T-category: "
            f"{audit.places(origin[~keep])}."
        )
    cohort = Cohort(patients[keep], readings.take(keep), known, origin[keep])
    audit.check(cohort, modalities or {})
    return cohort


def _pool_readings(tables: list[Table]) -> Readings:
    keys = [key for table in tables for key, a in table.readings.items() if (a != UNKNOWN).any()]
    names: list[str] = []
    for name in sorted({key[0] for key in keys}, key=lambda name: (name.casefold(), name)):
        if spelled_as(name, names) not in names:
            names.append(name)
    levels = sorted({key[2] for key in keys}, key=level_order)
    shape = (sum(len(table.rows) for table in tables), len(names), len(SIDES), len(levels))
    values, start = np.full(shape, UNKNOWN, np.int8), 0
    for table in tables:
        rows = slice(start, start := start + len(table.rows))
        for (name, side, level), column in table.readings.items():
            if (column != UNKNOWN).any():
                modality = names.index(spelled_as(name, names))
                values[rows, modality, SIDES.index(side), levels.index(level)] = column
    return Readings(values, tuple(names), tuple(levels))


def _pool_columns(tables: list[Table]) -> pd.DataFrame:
    names = dict.fromkeys(["t_category", "midline", *(n for t in tables for n in t.columns)])
    pooled = {
        name: np.concatenate([t.columns.get(name, np.full(len(t.rows), None)) for t in tables])
        for name in names
    }
    return pd.DataFrame({name: _typed(name, values) for name, values in pooled.items()})


def _typed(name: str, values: np.ndarray) -> Any:
    """Numbers if all values are numbers, else yes and no if all are, else text."""
    if name in ("t_category", *YES_NO_COLUMNS):
        return pd.array(values, dtype="Int64" if name == "t_category" else "boolean")
    # A missing value has the code -1, so each list of meanings ends with one for it.
    codes, distinct = pd.factorize(values)
    texts = distinct.tolist()
    commas = [text for text in texts if "," in text]
    # 1,234 can be a thousand or one, unless another value of the column shows which.
    thousands = commas and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) for text in commas)
    if texts and name not in _TEXT_COLUMNS:
        with suppress(ValueError):
            numbers = np.array([*map(cells.number, texts), np.nan])[codes]
            if not thousands and not (np.abs(numbers) >= 2**53).any():
                return numbers.astype(int) if (numbers % 1 == 0).all() else numbers
        with suppress(ValueError):
            if "+" in texts or set(cells.DASHES).isdisjoint(texts):
                return pd.array(np.array([*map(cells.yes_no, texts), None])[codes], dtype="boolean")
    if name == "sex":
        texts = [text.lower() for text in texts]
    elif name != "id":  # The commonest spelling stands for those that differ from it in case.
        ranked = sorted(zip(np.bincount(codes[codes >= 0]).tolist(), texts, strict=True))
        usual = {text.casefold(): text for _, text in ranked}
        texts = [usual[text.casefold()] for text in texts]
    return pd.array(np.array([*texts, None], object)[codes], dtype="str")
