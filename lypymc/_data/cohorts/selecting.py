"""Find the patients that `Cohort.select` chooses: by a criterion on the table, or by subsite."""

import ast
import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_datetime64_any_dtype, is_string_dtype

from lypymc._data import cells
from lypymc._data.cohorts.alignment import check_aligned
from lypymc._data.cohorts.outcomes import determining_outcome, outcome_columns
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import Mask
from lypymc._errors import InputError, listing, warn

# A pandas expression, a mask, or a function of the table that returns a mask.
type Criterion = str | Sequence[bool] | pd.Series | Callable[[pd.DataFrame], pd.Series]

# ISO dates and ICD-10 codes are the only text whose alphabetical order means something.
_ORDERED_TEXT = r"\d{4}-\d\d-\d\d|[A-Z]\d\d"


def meets(table: pd.DataFrame, where: Criterion) -> Mask:
    """Tell which patients meet a criterion. One for whom it is undecided does not."""
    if isinstance(where, str):
        where = _evaluate(table, where)
    elif callable(where):
        where = where(table.copy())
    check_aligned(table, where, "The condition")
    if np.ndim(where) == 1:
        mask = pd.Series(where)
        if is_bool_dtype(mask.dropna().infer_objects()) and mask.index.equals(table.index):
            return mask.astype("boolean").to_numpy(bool, na_value=False)
    raise InputError(
        f"A condition must give True or False for each of the {len(table)} patients, in the "
        "order of this cohort's table."
    )


def _evaluate(table: pd.DataFrame, expression: str) -> pd.Series:
    """Evaluate a pandas expression, which sees the table's columns and nothing else."""
    try:
        tree = ast.parse(expression.strip())
    except SyntaxError:
        pass  # pandas has some syntax of its own, which goes unchecked.
    else:
        for node in ast.walk(tree):
            if isinstance(node, ast.Compare):
                _check_comparison(table, node)
    try:
        return table.eval(expression, engine="python", local_dict={}, global_dict={})
    except Exception as error:
        raise InputError(
            f"Cannot evaluate the condition {expression!r}: {error}. The columns are "
            f"{listing(table, 30)}."
        ) from None


def _check_comparison(table: pd.DataFrame, comparison: ast.Compare) -> None:
    """Refuse to compare a number with text, or to order text, which pandas does in silence."""
    columns = []
    constants = []
    for operand in (comparison.left, *comparison.comparators):
        if isinstance(operand, ast.Name) and operand.id in table:
            columns.append(operand.id)
        items = getattr(operand, "elts", [operand])  # A list, as in `x in [1, 2]`, has several.
        constants += [item.value for item in items if isinstance(item, ast.Constant)]
    needs_order = any(isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in comparison.ops)

    for name in columns:
        values = table[name].dropna()
        holds_text = is_string_dtype(values)
        kinds_differ = any(isinstance(constant, str) != holds_text for constant in constants)
        if kinds_differ and len(values) and not is_datetime64_any_dtype(values):
            example = np.asarray(values).item(0)
            raise InputError(
                f"The column {name} holds values such as {example!r}. Compare it with one of "
                "that kind."
            )
        if holds_text and needs_order and not getattr(values.dtype, "ordered", False):
            unordered = values[~values.str.match(_ORDERED_TEXT)]
            if len(unordered):
                raise InputError(
                    f"The column {name} holds text such as {unordered.iloc[0]!r}, which has no "
                    "order. Write its dates as 2021-03-25, or its numbers plainly."
                )


def outcomes_behind(cohort: CohortRecord, where: Criterion, chosen: Mask) -> list[str]:
    """List the outcome columns, such as the N-category, by which a criterion chose patients.

    An expression names its columns. A function is called again with those columns shuffled, to see
    whether its choice changes. A mask is judged by its name, or else by its values.
    """
    if chosen.all():
        return []
    table = cohort.table
    outcomes = outcome_columns(table)
    if isinstance(where, str):
        return [name for name in outcomes if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", where)]
    if callable(where):
        order = np.random.default_rng(0).permutation(len(table))

        def depends_on(columns: list[str]) -> bool:
            shuffled = table.assign(**{name: table[name].array[order] for name in columns})
            return not np.array_equal(meets(shuffled, where), chosen)

        if outcomes and depends_on(outcomes):
            return [name for name in outcomes if depends_on([name])]
    mask_name = getattr(where, "name", None)
    if mask_name in outcomes:
        return [mask_name]
    return determining_outcome(cohort.with_outcome(), chosen)


def at_subsites(subsites: pd.Series, codes: list[str]) -> Mask:
    """Tell which patients have one of these ICD-10 codes, or a code below one of them."""
    subsites = subsites.astype("str")
    chosen = np.zeros(len(subsites), bool)
    unmatched = []
    for code in codes:
        try:
            prefix = cells.subsite(code) or code
        except ValueError as error:
            raise InputError(f"Cannot read the subsite {code!r}: {error}.") from None
        matches = subsites.str.startswith(prefix).to_numpy(bool)
        chosen |= matches
        if not matches.any():
            unmatched.append(code)

    present = listing(sorted(subsites.dropna().str[:3].unique()))
    message = f"No patient has the subsite {listing(unmatched)}. They have: {present}."
    if not chosen.any():
        raise InputError(message)
    if unmatched:
        warn(message)
    if n_missing := subsites.isna().sum():
        warn(f"Left out {n_missing} patients whose subsite is not given.")
    return chosen
