"""Open delimited text, a workbook or a DataFrame as a sheet."""

import codecs
import csv
import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from lypymc._data import sheet as sheets
from lypymc._data.header import names_t_category
from lypymc._data.sheet import Sheet, check_size, make_sheet
from lypymc._errors import InputError, listing
from lypymc._files import PathLike, decode, read_bytes

_DELIMITERS = ",;\t|"
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_sheet(source: PathLike | pd.DataFrame, sheet: str | None, position: int) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, f"DataFrame {position + 1}")
    if not isinstance(source, str | Path) and not hasattr(source, "__fspath__"):
        raise InputError(f"Give a table as a path or a DataFrame, not a {type(source).__name__}.")
    content = read_bytes(source, sheets.MAX_FILE_BYTES)
    if content.startswith(_WORKBOOK_STARTS):
        return _from_workbook(content, str(source), sheet)
    return _from_text(decode(content, source), str(source))


def _text(value: object) -> str:
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value)


def _from_frame(frame: pd.DataFrame, name: str) -> Sheet:
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    check_size(name, *frame.shape)

    def rows() -> Iterator[list[str]]:
        for level in range(frame.columns.nlevels):
            yield [_text(part) for part in frame.columns.get_level_values(level)]
        for row in frame.itertuples(index=False, name=None):
            yield [_text(value) for value in row]

    return make_sheet(name, rows())


def _from_text(text: str, name: str) -> Sheet:
    declared = re.match(r'"?sep=(.)"?[,;\t ]*(\r\n|\r|\n)', text, re.IGNORECASE)
    if declared and declared[1] in _DELIMITERS:
        # Spreadsheets hide this line, so it does not count as a row.
        delimiter, text = declared[1], text[declared.end() :]
    else:
        start = text[:500_000]
        lines = start.splitlines()[:100]

        def score(mark: str) -> tuple[bool, int]:
            cells = (
                cell.strip(' "') for line in lines if mark in line for cell in line.split(mark)
            )
            return any(map(names_t_category, cells)), start.count(mark)

        delimiter = max(_DELIMITERS, key=score)
    # The lines are decoded again one by one: a StringIO takes four bytes for each character.
    stream = io.TextIOWrapper(io.BytesIO(codecs.encode(text)), "utf-8", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return make_sheet(name, reader)
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}: {error}. Look for a quotation mark without its "
            "partner on or above this line, or save the table again."
        ) from None


def _inspect_archive(content: bytes, name: str) -> list[bytes]:
    """The XML of the sheets, once the archive is known to be of a safe size."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > sheets.MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {sheets.MAX_UNPACKED_BYTES // 2**20} "
                "MB. Save the sheet as CSV."
            )
        parts = [
            n for n in archive.namelist() if re.search(r"worksheets/[^/]+\.xml$|^content\.xml$", n)
        ]
        return [archive.read(part) for part in parts]


def _ods_extent(xml: bytes) -> tuple[int, int]:
    """The last row and column with a value, where one tag can stand for a million."""
    height = width = row = column = 0
    for kind, attributes in re.findall(rb"<table:(?:covered-)?table(-row|-cell|)([ />][^<]*)", xml):
        repeated = re.search(rb'-repeated="(\d{1,12})"', attributes)
        n = int(repeated[1]) if repeated else 1
        row, column = {b"": (0, 0), b"-row": (row + n, 0), b"-cell": (row, column + n)}[kind]
        if b"value-type" in attributes:
            height, width = max(height, row), max(width, column)
    return height, width


def _check_cells(xml: bytes, name: str) -> None:
    """Refuse what the workbook library would read as empty, or fill the memory with."""
    filled = rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>'
    width = height = 0
    for match in re.finditer(filled, xml):
        column = 0
        for letter in match[1]:
            column = 26 * column + letter - 64
        width, height = max(width, column), max(height, int(match[2]))
    check_size(name, height, width)
    check_size(name, *_ods_extent(xml))
    error = rb' t="e"[^>]*>(?!(?:<f[^>]*>[^<]*</f>)?<v>#N/A)'
    no_result = rb'(?<!t="str")><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
    failed = rb'<c r="(\w+)"[^>]*?(?:%b|%b)' % (error, no_result)
    cells = [match[1].decode() for match in re.finditer(failed, xml)]
    if cells or b'value-type="error"' in xml:
        raise InputError(
            f"{name} has formulas with an error or without a saved result"
            f"{f' (cells {listing(cells, 10)})' if cells else ''}. Mend them and save it again "
            "in a spreadsheet program."
        )


def _from_workbook(content: bytes, name: str, sheet: str | None) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        for xml in _inspect_archive(content, name) if content.startswith(b"PK") else []:
            _check_cells(xml, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{name} has no sheet {sheet!r}. It has: {listing(book.sheet_names)}.")
        found = {}
        for title in book.sheet_names if sheet is None else [sheet]:
            rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            where = name if len(book.sheet_names) == 1 else f"{name}, sheet {title}"
            found[title] = make_sheet(where, ([_text(value) for value in row] for row in rows))
    except InputError:
        raise
    except (
        CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        RuntimeError,
        ValueError,
    ) as error:
        raise InputError(
            f"Cannot open {name} as a workbook ({error}). If it is damaged or has a password, "
            "save it again as .xlsx or CSV."
        ) from None
    tables = [title for title, grid in found.items() if any(map(names_t_category, grid.texts))]
    if len(tables) > 1:
        raise InputError(
            f"{name} has several sheets with patients: {listing(tables)}. Choose one with "
            "--sheet, or sheet= in Python."
        )
    return found[tables[0]] if tables else next(iter(found.values()), make_sheet(name, []))
