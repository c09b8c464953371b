"""Which patients of a table meet a condition."""

import ast
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from lypymc._data import cells
from lypymc._data.cohorts.alignment import check_aligned
from lypymc._data.cohorts.outcomes import behind_choice, outcome_columns
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import Mask
from lypymc._errors import InputError, listing, warn

type Condition = str | Sequence[bool] | pd.Series | Callable[[pd.DataFrame], pd.Series]


def _check_comparisons(table: pd.DataFrame, text: str) -> None:
    """pandas compares a number with text, or dates as text, without complaint."""
    try:
        comparisons = [
            node for node in ast.walk(ast.parse(text.strip())) if isinstance(node, ast.Compare)
        ]
    except SyntaxError:  # pandas has some syntax of its own.
        return
    for node in comparisons:
        sides = [node.left, *node.comparators]
        parts = [part for side in sides for part in getattr(side, "elts", [side])]
        kinds = {isinstance(part.value, str) for part in parts if isinstance(part, ast.Constant)}
        ordering = any(isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in node.ops)
        for name in (side.id for side in sides if isinstance(side, ast.Name) and side.id in table):
            values = table[name].dropna()
            is_text = pd.api.types.is_string_dtype(values)
            if (
                len(values)
                and (not is_text) in kinds
                and not pd.api.types.is_datetime64_any_dtype(values)
            ):
                example = np.asarray(values)[:1].tolist()[0]
                raise InputError(
                    f"The column {name} holds values such as {example!r}. Compare it with one of "
                    "that kind."
                )
            if (
                is_text
                and ordering
                and not getattr(values.dtype, "ordered", False)
                and len(odd := values[~values.str.match(r"\d{4}-\d\d-\d\d|[A-Z]\d\d")])
            ):
                raise InputError(
                    f"The column {name} holds text such as {odd.iloc[0]!r}, which has no order. "
                    "Write its dates as 2021-03-25, or its numbers plainly."
                )


def mask(table: pd.DataFrame, where: Condition) -> Mask:
    if isinstance(where, str):
        _check_comparisons(table, where)
        try:
            where = table.eval(where, engine="python", local_dict={}, global_dict={})
        except Exception as error:
            raise InputError(
                f"Cannot evaluate the condition {where!r}: {error}. The columns are "
                f"{listing(table, 30)}."
            ) from None
    elif callable(where):
        where = where(table.copy())
    check_aligned(table, where, "The condition")
    found = pd.Series(where) if np.ndim(where) == 1 else pd.Series()
    if not pd.api.types.is_bool_dtype(found.dropna().infer_objects()) or not found.index.equals(
        table.index
    ):
        raise InputError(
            f"A condition must give True or False for each of the {len(table)} patients, in the "
            "order of this cohort's table."
        )
    return found.astype("boolean").to_numpy(bool, na_value=False)


def outcomes_behind(cohort: CohortRecord, where: Condition, chosen: Mask) -> list[str]:
    """The outcome columns by which a condition chose some of the patients."""
    table = cohort.table
    names = outcome_columns(table)
    if chosen.all():
        return []
    if isinstance(where, str):
        return [name for name in names if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", where)]
    if callable(where):
        order = np.random.default_rng(0).permutation(len(table))

        def matters(columns: list[str]) -> bool:
            shuffled = table.assign(**{c: table[c].array[order] for c in columns})
            return not np.array_equal(mask(shuffled, where), chosen)

        if names and matters(names):
            return [name for name in names if matters([name])]
    return [name for name in names if name == getattr(where, "name", None)] or behind_choice(
        cohort.with_outcome(), chosen
    )


def at_subsites(subsites: pd.Series, codes: list[str]) -> Mask:
    column = subsites.astype("str")
    keep = np.zeros(len(column), bool)
    unmatched = []
    for code in codes:
        try:
            matches = column.str.startswith(cells.subsite(code) or code).to_numpy(bool)
        except ValueError as error:
            raise InputError(f"Cannot read the subsite {code!r}: {error}.") from None
        keep |= matches
        unmatched += [] if matches.any() else [code]
    present = listing(sorted(column.dropna().str[:3].unique()))
    if not keep.any():
        raise InputError(f"No patient has the subsite {listing(codes)}. They have: {present}.")
    if unmatched:
        warn(f"No patient has the subsite {listing(unmatched)}. They have: {present}.")
    if missing := column.isna().sum():
        warn(f"Left out {missing} patients whose subsite is not given.")
    return keep
