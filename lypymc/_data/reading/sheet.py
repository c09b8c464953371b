"""A grid of text cells, whatever file it came from."""

import datetime
import unicodedata
from array import array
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
_LISTS = (list, np.ndarray)


@dataclass(frozen=True)
class Sheet:
    """Cells as positions in a list of distinct texts, so that each text is parsed once.

    Attributes:
        cells: Shaped (row, column).
        texts: The distinct texts, stripped. The first is empty.
        widths: How many cells each row had in the file.
        orders: By column, the order of its texts if the source states one.
        labels: A longer title for each column, if the source has them.
    """

    name: str
    cells: NDArray[np.int32]
    texts: list[str]
    widths: Positions
    orders: Mapping[int, list[str]] = field(default_factory=dict)
    labels: Sequence[str] = ()

    def row(self, position: int) -> list[str]:
        return [self.texts[code] for code in self.cells[position]]

    def first_texts(self) -> list[str]:
        """Those of the rows in which a header is sought."""
        rows = np.flatnonzero(self.cells.any(axis=1))[:SEARCHED_ROWS]
        return [self.texts[code] for code in np.unique(self.cells[rows])]


def as_text(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, _LISTS):
        return ", ".join(map(as_text, value)) or "none"
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value)


def column_letters(position: int) -> str:
    """A, B, ..., Z, AA as a spreadsheet counts columns."""
    before, letter = divmod(position, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + letter)


def check_size(name: str, n_rows: int, n_columns: int) -> None:
    for size, limit, what in (
        (n_rows, MAX_ROWS, "rows"),
        (n_columns, MAX_COLUMNS, "columns"),
        (n_rows * n_columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(
                f"{name} has more than the limit of {limit:,} {what}. Delete stray cells far "
                "from the table, or split it."
            )


def make_sheet(name: str, rows: Iterable[Sequence[str]]) -> Sheet:
    code_of: dict[str, int] = defaultdict(count().__next__)
    code_of[""]
    lengths = array("i")

    def checked() -> Iterator[Sequence[str]]:
        width = 0
        for row in rows:
            lengths.append(len(row))
            width = max(width, len(row))
            check_size(name, len(lengths), width)
            yield row

    flat = np.fromiter(map(code_of.__getitem__, chain.from_iterable(checked())), np.int32)
    stripped: dict[str, int] = defaultdict(count().__next__)
    recode = np.array(
        [
            stripped[unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")]
            for text in code_of
        ],
        np.int32,
    )
    widths = np.array(lengths, int)
    width = int(widths.max(initial=0))
    cells = np.zeros((len(widths), width), np.int32)
    cells[np.arange(width) < widths[:, None]] = recode[flat]
    return Sheet(name, cells, list(stripped), widths)
