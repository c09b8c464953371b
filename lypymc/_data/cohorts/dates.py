"""Find the readings that are dated after the truth, such as a planning CT of a dissected neck.

The date of a modality stands in a column such as `ct_date`. Only whole days are compared, so a
reading on the day of the truth is in time.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd

from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import Floats, Mask
from lypymc._errors import listing, warn

# A time of day may follow. 03/04/2021 is in neither form, since it may be in March or in April.
_FORMS = (
    re.compile(r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)(?!\d)"),
    re.compile(r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})(?!\d)"),
)


def date_column(modality: str) -> str:
    """Name the column that dates a modality, as the reader spells it."""
    return f"{modality.casefold()}_date"


def dates_of(cohort: CohortRecord, modality: str) -> pd.Series:
    """Give the dates of a modality as written. They are missing where it has no reading."""
    for column in cohort.table:
        if column.casefold() == date_column(modality):
            return cohort.table[column].where(cohort.readings.is_read(modality))
    return pd.Series(None, cohort.table.index, object)


def latest_dates(cohort: CohortRecord, modalities: Iterable[str]) -> pd.Series:
    """Give each patient's last date of some modalities. One that cannot be read counts as last."""
    latest = pd.Series(None, cohort.table.index, object)
    latest_day = np.zeros(len(cohort))
    for name in modalities:
        dates = dates_of(cohort, name).astype(object)
        day = np.where(dates.isna(), 0, np.nan_to_num(_days(dates), nan=np.inf))
        latest = latest.mask(day > latest_day, dates)
        latest_day = np.maximum(latest_day, day)
    return latest


def dated_after(cohort: CohortRecord, modalities: Iterable[str], truth: str) -> dict[str, Mask]:
    """Mark the patients whose reading is dated after the truth, for each modality that has any.

    It warns of dates that it cannot compare.
    """
    truth_dates = dates_of(cohort, truth)
    truth_days = _days(truth_dates)
    late = {}
    for name in modalities:
        dates = dates_of(cohort, name)
        days_after = _days(dates) - truth_days
        if (days_after > 0).any():
            late[name] = days_after > 0

        unreadable = np.flatnonzero(dates.notna() & truth_dates.notna() & np.isnan(days_after))
        if len(unreadable):
            first = unreadable[0]
            warn(
                f"In {len(unreadable)} patients the dates do not tell whether {name} came after "
                f"{truth}. The first is {cohort.place(first)}, with {dates[first]} and "
                f"{truth_dates[first]}. Write dates as 2021-03-25."
            )
    return late


def describe(cohort: CohortRecord, late: dict[str, Mask]) -> str:
    """Say where a user finds the readings of `dated_after`: a line for each modality and file."""
    lines = []
    for name, patients in late.items():
        for file, rows in cohort.origin[patients].groupby("file", sort=False)["row"]:
            noun = "row" if len(rows) == 1 else "rows"
            lines.append(f"  {name} in {file}, {noun} {listing(rows)}")
    return "\n".join(lines)


def _days(dates: pd.Series) -> Floats:
    """Number the days. A date that is missing or cannot be read gives NaN."""
    codes, distinct = pd.factorize(dates)
    # A missing value has the code -1, which picks the last entry.
    return np.array([*(_day(str(value)) for value in distinct), np.nan])[codes]


def _day(text: str) -> float:
    for form in _FORMS:
        if match := form.match(text.strip()):
            with suppress(ValueError):
                return date(int(match["year"]), int(match["month"]), int(match["day"])).toordinal()
    return np.nan
