"""Join parsed tables, and give each column its type from the values of all of them."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from lypymc._data import cells
from lypymc._data.cohorts.readings import Readings
from lypymc._data.reading.values.columns import YES_NO_COLUMNS
from lypymc._data.reading.values.table import Table
from lypymc._domain.arrays import UNKNOWN, Positions
from lypymc._domain.graph import SIDES, level_order
from lypymc._domain.labels import T_CATEGORIES, T_GROUPS, t_group
from lypymc._domain.modalities import spelled_as
from lypymc._errors import InputError

_TEXT_COLUMNS = ("id", "hospital", "subsite")


def pool_origins(tables: list[Table]) -> pd.DataFrame:
    """Give the `file` and `row` of each patient."""
    files = np.repeat([table.name for table in tables], [len(table.rows) for table in tables])
    return pd.DataFrame({"file": files, "row": np.concatenate([table.rows for table in tables])})


def pool_readings(tables: list[Table]) -> Readings:
    """Join the readings into one array, shaped (patient, modality, side, level).

    It has the modalities and levels with at least one reading. What a table lacks is unknown.
    """
    sites = [site for table in tables for site in table.readings]
    # Names that differ only in case are one modality.
    modalities: list[str] = []
    for name in sorted({site.modality for site in sites}, key=lambda name: (name.casefold(), name)):
        if spelled_as(name, modalities) not in modalities:
            modalities.append(name)
    levels = sorted({site.level for site in sites}, key=level_order)

    n_patients = sum(len(table.rows) for table in tables)
    values = np.full((n_patients, len(modalities), len(SIDES), len(levels)), UNKNOWN, np.int8)
    start = 0
    for table in tables:
        stop = start + len(table.rows)
        for site, column in table.readings.items():
            modality = modalities.index(spelled_as(site.modality, modalities))
            values[start:stop, modality, SIDES.index(site.side), levels.index(site.level)] = column
        start = stop
    return Readings(values, tuple(modalities), tuple(levels))


def pool_columns(tables: list[Table]) -> pd.DataFrame:
    """Join the patients' columns, and add `t_group`. What a table lacks is missing."""
    names = ["t_category", "midline", *(name for table in tables for name in table.columns)]
    pooled = {
        name: np.concatenate(
            [table.columns.get(name, np.full(len(table.rows), None)) for table in tables]
        )
        for name in dict.fromkeys(names)
    }
    # Where a table gives only early or late, the T-category is missing and the group is not.
    category_or_group = pd.Series(pooled["t_category"], dtype=object)
    group_of = {t: t_group(t) for t in T_CATEGORIES} | {group: group for group in T_GROUPS}
    pooled["t_category"] = category_or_group.mask(category_or_group.isin(T_GROUPS), None).to_numpy()

    columns = {}
    for name, values in pooled.items():
        columns[name] = _typed(name, values)
        if orders := [table.orders[name] for table in tables if name in table.orders]:
            columns[name] = _as_ordered(name, columns[name], values, orders)
    return pd.DataFrame(columns).assign(t_group=category_or_group.map(group_of))


def _as_ordered(
    name: str, values: ArrayLike, texts: NDArray[np.object_], orders: list[list[str]]
) -> pd.Categorical:
    """Make an ordered Categorical of a column that was one.

    `texts` are the `values` before they got their type. Each table's order of these texts must
    be contained in the longest order.
    """
    longest = max(orders, key=len)
    rank_of = {text.strip(): rank for rank, text in enumerate(longest)}

    def fits_longest(order: list[str]) -> bool:
        ranks = [rank_of.get(text.strip(), -1) for text in order]
        return -1 not in ranks and ranks == sorted(ranks)

    by_text = pd.Series(values, index=texts).dropna()
    if not by_text.index.isin(rank_of).all() or not all(map(fits_longest, orders)):
        raise InputError(
            f"The tables do not agree on the ordered categories of {name}. Give the column the "
            "same categories in each."
        )
    categories = by_text.sort_index(key=lambda index: index.map(rank_of)).unique()
    return pd.Categorical(values, categories, ordered=True)


def _typed(name: str, values: NDArray[np.object_]) -> ArrayLike:
    """Make a column numbers if all values are numbers, else yes and no if all are, else text."""
    if name == "t_category":
        return pd.array(values, dtype="Int64")
    if name in YES_NO_COLUMNS:
        return pd.array(values, dtype="boolean")
    # A missing value has the code -1, so each list that the codes index ends with one for it.
    codes, distinct = pd.factorize(values)
    texts = distinct.tolist()
    # `none` has come this far only as a value, which makes the column text.
    if texts and name not in _TEXT_COLUMNS and not any(map(cells.is_missing, texts)):
        with suppress(ValueError):
            numbers = np.array([*map(cells.number, texts), np.nan])[codes]
            is_exact = not (np.abs(numbers) >= 2**53).any()
            if is_exact and not _only_look_like_numbers(name, texts):
                return numbers.astype(int) if (numbers % 1 == 0).all() else numbers
        with suppress(ValueError):
            # A dash means no only beside a plus.
            if "+" in texts or set(cells.DASHES).isdisjoint(texts):
                return pd.array(np.array([*map(cells.yes_no, texts), None])[codes], dtype="boolean")
    if name == "sex":
        texts = [text.lower() for text in texts]
    elif name != "id":
        texts = _in_commonest_case(texts, codes)
    return pd.array(np.array([*texts, None], object)[codes], dtype="str")


def _only_look_like_numbers(name: str, texts: list[str]) -> bool:
    """Tell whether a column has codes such as 007, or commas that may separate thousands."""
    if name != "age" and any(re.fullmatch(r"0[0-9]+", text) for text in texts):
        return True
    # 1,234 can be a thousand or one, unless another value of the column shows which.
    with_comma = [text for text in texts if "," in text]
    return bool(with_comma) and all(re.fullmatch(r"[1-9]\d{0,2},\d{3}", t) for t in with_comma)


def _in_commonest_case(texts: list[str], codes: Positions) -> list[str]:
    """Replace each text by the commonest of those that differ from it only in case."""
    counts = np.bincount(codes[codes >= 0]).tolist()
    commonest = {text.casefold(): text for _, text in sorted(zip(counts, texts, strict=True))}
    return [commonest[text.casefold()] for text in texts]
