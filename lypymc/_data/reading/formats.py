"""Open delimited text, a workbook or a DataFrame as a sheet."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from lypymc._data.reading import sheet as sheets
from lypymc._data.reading import statistics_files
from lypymc._data.reading.sheet import Sheet, as_text, check_size, make_sheet
from lypymc._data.reading.workbooks import Rank, open_workbook
from lypymc._errors import InputError, warn
from lypymc._files import PathLike, decode, read_bytes

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_sheet(
    source: PathLike | pd.DataFrame, sheet: str | None, position: int, rank: Rank
) -> Sheet:
    """`rank` tells the title of the T-category, which shows the sheet and the separator."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, f"DataFrame {position + 1}")
    if not isinstance(source, str | Path) and not hasattr(source, "__fspath__"):
        raise InputError(f"Give a table as a path or a DataFrame, not a {type(source).__name__}.")
    content = read_bytes(source, sheets.MAX_FILE_BYTES)
    if content.startswith(_WORKBOOK_STARTS):
        return open_workbook(content, str(source), sheet, rank)
    if statistics_files.kind_of(content):
        frame, labels = statistics_files.open_frame(content, str(source))
        return replace(_from_frame(frame, str(source)), labels=labels)
    return _from_text(decode(content, source), str(source), rank)


def _from_frame(frame: pd.DataFrame, name: str) -> Sheet:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    check_size(name, *frame.shape)

    def rows() -> Iterator[list[str]]:
        for level in range(frame.columns.nlevels):
            yield [as_text(part) for part in frame.columns.get_level_values(level)]
        for row in frame.itertuples(index=False, name=None):
            yield [as_text(value) for value in row]

    orders = {
        position: [as_text(value) for value in dtype.categories]
        for position, dtype in enumerate(frame.dtypes)
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
    }
    return replace(make_sheet(name, rows()), orders=orders)


def _from_text(text: str, name: str, rank: Rank) -> Sheet:
    declared = re.match(r'"?sep=(.)"?[,;\t ]*(\r\n|\r|\n)', text, re.IGNORECASE)
    if declared and declared[1] in _DELIMITERS:
        # Spreadsheets hide this line, so it does not count as a row.
        delimiter, text = declared[1], text[declared.end() :]
    else:
        start = text[:500_000]
        lines = start.splitlines()[:100]

        def score(mark: str) -> tuple[int, int, int]:
            cells = (
                cell.strip(' "') for line in lines if mark in line for cell in line.split(mark)
            )
            held = sum(mark in line for line in lines)
            return max(map(rank, set(cells)), default=0), held, start.count(mark)

        delimiter = max(_DELIMITERS, key=score)
    # The lines are decoded again one by one: a StringIO takes four bytes for each character.
    stream = io.TextIOWrapper(io.BytesIO(codecs.encode(text)), "utf-8", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return make_sheet(name, _watched(reader, name))
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}: {error}. Look for a quotation mark without its "
            "partner on or above this line, or save the table again."
        ) from None


def _watched(reader: "Reader", name: str) -> Iterator[list[str]]:
    """Two stray quotation marks turn the rows between them into one cell."""
    line, mark = 0, reader.dialect.delimiter
    for row in reader:
        if reader.line_num > line + 1 and any(c.count(mark) >= max(2, len(row) - 1) for c in row):
            warn(
                f"{name}, line {line + 1}: one cell spans what looks like a whole row. If a "
                "patient is hidden in it, remove the stray quotation marks."
            )
        line = reader.line_num
        yield row
