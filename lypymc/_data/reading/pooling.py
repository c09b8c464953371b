"""Join parsed tables, and give each column its type."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from lypymc._data import cells
from lypymc._data.cohorts.readings import Readings
from lypymc._data.reading.values.columns import YES_NO_COLUMNS
from lypymc._data.reading.values.table import Table
from lypymc._domain.arrays import UNKNOWN
from lypymc._domain.graph import SIDES, level_order
from lypymc._domain.labels import T_CATEGORIES, T_GROUPS, t_group
from lypymc._domain.modalities import spelled_as
from lypymc._errors import InputError

_TEXT_COLUMNS = ("id", "hospital", "subsite")


def pool_readings(tables: list[Table]) -> Readings:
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


def pool_columns(tables: list[Table]) -> pd.DataFrame:
    names = dict.fromkeys(["t_category", "midline", *(n for t in tables for n in t.columns)])
    pooled = {
        name: np.concatenate([t.columns.get(name, np.full(len(t.rows), None)) for t in tables])
        for name in names
    }
    # Where a table gives only early or late, the T-category is missing and the group is not.
    stated = pd.Series(pooled["t_category"], dtype=object)
    groups = stated.map({c: t_group(c) for c in T_CATEGORIES} | {g: g for g in T_GROUPS})
    pooled["t_category"] = stated.mask(stated.isin(T_GROUPS), None).to_numpy()
    typed = {name: _typed(name, values) for name, values in pooled.items()}
    return pd.DataFrame(
        {name: _in_order(name, values, pooled[name], tables) for name, values in typed.items()}
    ).assign(t_group=groups)


def _in_order(
    name: str, values: ArrayLike, texts: NDArray[np.object_], tables: list[Table]
) -> ArrayLike:
    """An ordered Categorical, if the column was one."""
    orders = [table.orders[name] for table in tables if name in table.orders]
    if not orders:
        return values
    longest = max(orders, key=len)
    rank = {text.strip(): position for position, text in enumerate(longest)}
    known = pd.Series(values, texts).dropna()
    ranks = [[rank.get(text.strip(), -1) for text in order] for order in orders]
    if not known.index.isin(rank).all() or any(own != sorted(own) or -1 in own for own in ranks):
        raise InputError(
            f"The tables do not agree on the ordered categories of {name}. Give the column the "
            "same categories in each."
        )
    categories = known.sort_index(key=lambda index: index.map(rank)).unique()
    return pd.Categorical(values, categories, ordered=True)


def _typed(name: str, values: NDArray[np.object_]) -> ArrayLike:
    """Numbers if all values are numbers, else yes and no if all are, else text."""
    if name in ("t_category", *YES_NO_COLUMNS):
        return pd.array(values, dtype="Int64" if name == "t_category" else "boolean")
    # A missing value has the code -1, so each list of meanings ends with one for it.
    codes, distinct = pd.factorize(values)
    texts = distinct.tolist()
    commas = [text for text in texts if "," in text]
    # 1,234 can be a thousand or one, unless another value of the column shows which.
    thousands = commas and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) for text in commas)
    # `none` has come this far only as a value.
    if texts and name not in _TEXT_COLUMNS and not any(map(cells.is_missing, texts)):
        with suppress(ValueError):
            numbers = np.array([*map(cells.number, texts), np.nan])[codes]
            coded = name != "age" and any(re.fullmatch(r"0[0-9]+", text) for text in texts)
            if not thousands and not coded and not (np.abs(numbers) >= 2**53).any():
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
