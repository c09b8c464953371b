"""A grid of text cells, whatever file it came from, and the limits on its size."""

import datetime
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, count

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lypymc._domain.arrays import Positions
from lypymc._errors import InputError

MAX_FILE_BYTES = 512 * 2**20
MAX_UNPACKED_BYTES = 1024 * 2**20
MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000
# How far a header may stand from the top, and the last patient from the bottom.
SEARCHED_ROWS = 50
_LIST_TYPES = (list, np.ndarray)


@dataclass(frozen=True)
class Sheet:
    """A table whose cells are positions in a list of distinct texts, so each is parsed once.

    Attributes:
        name: What messages call the table.
        cells: Positions in `texts`, shaped (row, column). An empty cell is 0.
        texts: The distinct texts, stripped. The first is empty.
        widths: How many cells each row had in the file.
        orders: By column, the order of its texts if the source states one.
        long_titles: The variable label of each column, in a Stata or SPSS file.
    """

    name: str
    cells: NDArray[np.int32]
    texts: list[str]
    widths: Positions
    orders: Mapping[int, list[str]] = field(default_factory=dict)
    long_titles: Sequence[str] = ()

    def row(self, position: int) -> list[str]:
        return self.texts_of(self.cells[position])

    def texts_of(self, codes: Iterable[int]) -> list[str]:
        return [self.texts[code] for code in codes]

    def filled_rows(self) -> Positions:
        """Give the positions of the rows that have any text."""
        return np.flatnonzero(self.cells.any(axis=1))


def as_text(value: object) -> str:
    """Write a value of a DataFrame or a workbook as a text file would hold it."""
    if isinstance(value, str):
        return value
    if isinstance(value, _LIST_TYPES):
        return ", ".join(map(as_text, value)) or "none"
    if value is None or value is pd.NA or value != value:  # NaN and NaT differ from themselves.
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value)


def column_letters(position: int) -> str:
    """Name the columns 0, 1, ..., 25, 26 as a spreadsheet does: A, B, ..., Z, AA."""
    rounds, letter = divmod(position, 26)
    prefix = column_letters(rounds - 1) if rounds else ""
    return prefix + chr(ord("A") + letter)


def check_size(name: str, n_rows: int, n_columns: int) -> None:
    for size, limit, unit in (
        (n_rows, MAX_ROWS, "rows"),
        (n_columns, MAX_COLUMNS, "columns"),
        (n_rows * n_columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(
                f"{name} has more than the limit of {limit:,} {unit}. Delete stray cells far "
                "from the table, or split it."
            )


def _numbering() -> dict[str, int]:
    """Make a dict that gives each new text the next number. The empty text has 0."""
    return defaultdict(count(1).__next__, {"": 0})


def _stripped(text: str) -> str:
    """Remove spaces, byte order marks and zero-width spaces from both ends, and join accents."""
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")


def make_sheet(name: str, rows: Iterable[Sequence[str]]) -> Sheet:
    """Build a sheet from rows of any lengths, and stop as soon as they pass a limit."""
    row_lengths = []

    def checked_rows() -> Iterator[Sequence[str]]:
        width = 0
        for row in rows:
            row_lengths.append(len(row))
            width = max(width, len(row))
            check_size(name, len(row_lengths), width)
            yield row

    # No Python code runs for a single cell: only the distinct texts are stripped.
    raw_code_of = _numbering()
    raw_texts = chain.from_iterable(checked_rows())
    raw_codes = np.fromiter(map(raw_code_of.__getitem__, raw_texts), np.int32)
    code_of = _numbering()
    recode = np.array([code_of[_stripped(text)] for text in raw_code_of], np.int32)

    widths = np.array(row_lengths, int)
    n_columns = widths.max(initial=0)
    cells = np.zeros((len(widths), n_columns), np.int32)
    cells[np.arange(n_columns) < widths[:, None]] = recode[raw_codes]
    return Sheet(name, cells, list(code_of), widths)
