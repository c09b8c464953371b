"""Keep a Series from landing on other patients than its own.

Every cohort numbers its patients from 0, so pandas would align those of different selections.
"""

import pandas as pd

from lypymc._errors import InputError

# The attribute in which a cohort's table, and what pandas derives from it, names its numbering.
NUMBERING = "lypymc_numbering"


def check_aligned(table: pd.DataFrame, values: object, what: str) -> None:
    if isinstance(values, dict):
        values = pd.Series(values)
    elif "patient" in (indexes := getattr(values, "indexes", {})):  # A DataArray.
        values = pd.Series(index=indexes["patient"])
    if not isinstance(values, pd.Series | pd.DataFrame):
        return
    index, inside = values.index, values.index.isin(table.index).all()
    if NUMBERING in values.attrs:
        belongs = inside and values.attrs[NUMBERING] == table.attrs[NUMBERING]
    else:
        # A shorter table that is numbered from 0 is most likely a selection.
        shorter = len(index) < len(table) and index.equals(table.index[: len(index)])
        belongs = inside and index.is_monotonic_increasing and not shorter
    if not belongs:
        raise InputError(
            f"{what} comes from a table with other row numbers than this cohort of {len(table)} "
            "patients, so it would land on other patients. Take it from this cohort's own .table, "
            "assign it before selecting, or pass an array in this cohort's order."
        )
