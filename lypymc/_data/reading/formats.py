"""Open a file or a DataFrame as a sheet. A file's first bytes tell its format, not its name."""

import csv
import io
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from lypymc._data.reading import sheet as sheets
from lypymc._data.reading import statistics_files
from lypymc._data.reading.sheet import Sheet, as_text, check_size, make_sheet
from lypymc._data.reading.workbooks import TitleRank, open_workbook
from lypymc._errors import InputError, warn
from lypymc._files import PathLike, decode, read_bytes

if TYPE_CHECKING:
    from _csv import Reader

_DELIMITERS = ",;\t|"
# A zip archive (.xlsx, .ods), and the container of an old .xls file or one with a password.
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_sheet(
    source: PathLike | pd.DataFrame, sheet: str | None, position: int, t_rank: TitleRank
) -> Sheet:
    """Open one table.

    Args:
        source: The file or DataFrame.
        sheet: The sheet of a workbook that the user chose, if any.
        position: The table's position among all tables, which names a DataFrame.
        t_rank: Says how surely a text is the title of the T-category. That title shows which
            sheet holds the patients, and which delimiter a text has.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, f"DataFrame {position + 1}")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a table as a path or a DataFrame, not a {type(source).__name__}.")
    name = str(source)
    content = read_bytes(source, sheets.MAX_FILE_BYTES)
    if content.startswith(_WORKBOOK_STARTS):
        return open_workbook(content, name, sheet, t_rank)
    if kind := statistics_files.kind_of(content):
        frame, long_titles = statistics_files.open_frame(content, name, kind)
        return replace(_from_frame(frame, name), long_titles=long_titles)
    return _from_text(decode(content, source), name, t_rank)


def _from_frame(frame: pd.DataFrame, name: str) -> Sheet:
    """Write out a DataFrame, with its column names as the first rows and any named index."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    check_size(name, *frame.shape)

    def rows() -> Iterator[list[str]]:
        for depth in range(frame.columns.nlevels):
            yield [as_text(title) for title in frame.columns.get_level_values(depth)]
        for row in frame.itertuples(index=False, name=None):
            yield [as_text(value) for value in row]

    orders = {
        position: [as_text(value) for value in dtype.categories]
        for position, dtype in enumerate(frame.dtypes)
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
    }
    return replace(make_sheet(name, rows()), orders=orders)


def _from_text(text: str, name: str, t_rank: TitleRank) -> Sheet:
    declared = re.match(r'"?sep=(.)"?[,;\t ]*(\r\n|\r|\n)', text, re.IGNORECASE)
    if declared and declared[1] in _DELIMITERS:
        delimiter = declared[1]
        # Spreadsheets hide this line, so it does not count as a row.
        text = text[declared.end() :]
    else:
        delimiter = _likeliest_delimiter(text[:500_000], t_rank)
    # The lines are decoded again one by one: a StringIO takes four bytes for each character.
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return make_sheet(name, _rows_with_warnings(reader, name))
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}: {error}. Look for a quotation mark without its "
            "partner on or above this line, or save the table again."
        ) from None


def _likeliest_delimiter(text: str, t_rank: TitleRank) -> str:
    """Choose the delimiter that sets off a title of the T-category.

    Ties go to the one that is in more of the first lines, and then to the more frequent one.
    """
    first_lines = text.splitlines()[:100]

    def score(delimiter: str) -> tuple[int, int, int]:
        lines = [line for line in first_lines if delimiter in line]
        cells = {cell.strip(' "') for line in lines for cell in line.split(delimiter)}
        return max(map(t_rank, cells), default=0), len(lines), text.count(delimiter)

    return max(_DELIMITERS, key=score)


def _rows_with_warnings(reader: "Reader", name: str) -> Iterator[list[str]]:
    """Give the rows, and warn where two stray quotation marks have made one cell of several."""
    delimiter = reader.dialect.delimiter
    first_line = 1
    for row in reader:
        spans_lines = reader.line_num > first_line
        if spans_lines and any(cell.count(delimiter) >= max(2, len(row) - 1) for cell in row):
            warn(
                f"{name}, line {first_line}: one cell spans what looks like a whole row. If a "
                "patient is hidden in it, remove the stray quotation marks."
            )
        first_line = reader.line_num + 1
        yield row
