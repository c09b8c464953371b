"""Evaluate a pandas condition on a cohort's table."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from lypymc._errors import InputError, listing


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
                and len(odd := values[~values.str.match(r"\d{4}-\d\d-\d\d|[A-Z]\d\d")])
            ):
                raise InputError(
                    f"The column {name} holds text such as {odd.iloc[0]!r}, which has no order. "
                    "Write its dates as 2021-03-25, or its numbers plainly."
                )


def mask(table: pd.DataFrame, where: Any) -> np.ndarray:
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
    found = pd.Series(where) if np.ndim(where) == 1 else pd.Series()
    if not pd.api.types.is_bool_dtype(found.dropna().infer_objects()) or not found.index.equals(
        table.index
    ):
        raise InputError(
            f"A condition must give True or False for each of the {len(table)} patients, in the "
            "order of this cohort's table."
        )
    return found.astype("boolean").to_numpy(bool, na_value=False)
