"""Keep a Series from landing on other patients than its own.

Every cohort numbers its patients from 0, so pandas would align those of different selections.
"""

import pandas as pd

from lypymc._errors import InputError

# The attribute in which a cohort's table, and what pandas derives from it, names its numbering.
NUMBERING = "lypymc_numbering"


def check_aligned(table: pd.DataFrame, values: object, what: str) -> None:
    """Refuse values whose row numbers are not those of a cohort's table.

    Args:
        table: The cohort's table.
        values: Something with a value for each patient. An array or a list has no row numbers, and
            always passes.
        what: What the message calls the values.
    """
    if isinstance(values, dict):
        values = pd.Series(values)
    elif "patient" in getattr(values, "indexes", {}):  # It is a DataArray.
        values = pd.Series(index=values.indexes["patient"])  # type: ignore[attr-defined]
    if isinstance(values, pd.Series | pd.DataFrame) and not _is_numbered_like(table, values):
        raise InputError(
            f"{what} comes from a table with other row numbers than this cohort of {len(table)} "
            "patients, so it would land on other patients. Take it from this cohort's own .table, "
            "assign it before selecting, or pass an array in this cohort's order."
        )


def _is_numbered_like(table: pd.DataFrame, values: pd.Series | pd.DataFrame) -> bool:
    index = values.index
    if not index.isin(table.index).all():
        return False
    if NUMBERING in values.attrs:
        return values.attrs[NUMBERING] == table.attrs[NUMBERING]
    # The values do not say where they come from. If they are fewer and numbered from 0, they are
    # most likely from a selection.
    looks_like_selection = len(index) < len(table) and index.equals(table.index[: len(index)])
    return index.is_monotonic_increasing and not looks_like_selection
