"""Open one sheet of an `.xlsx` or `.ods` file.

calamine reads the cells. It gives a failed formula and the rest of a merged cell as empty, and
fills memory up to the farthest value, so the sheet's XML is searched for these first.
"""

import html
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from itertools import takewhile

from python_calamine import CalamineError, CalamineWorkbook

from lypymc._data.reading import sheet as sheets
from lypymc._data.reading.sheet import Sheet, as_text, check_size, make_sheet
from lypymc._errors import InputError, listing

# First row, first column, and the row and column after the last.
type Area = tuple[int, int, int, int]
# How surely a cell is the title of the T-category.
type Rank = Callable[[str], int]

_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    KeyError,
)


def _attribute(tag: bytes, name: bytes) -> str:
    match = re.search(rb'[ :]%b="([^"]*)"' % name, tag)
    return html.unescape(match[1].decode()) if match else ""


def _sheet_xml(content: bytes, name: str) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > sheets.MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {sheets.MAX_UNPACKED_BYTES // 2**20} "
                "MB. Save the sheet as CSV."
            )
        if "content.xml" in archive.namelist():
            tables = re.split(rb"<table:table(?= )", archive.read("content.xml"))[1:]
            return {_attribute(table.partition(b">")[0], b"name"): table for table in tables}
        links = re.findall(
            rb"<(?:\w+:)?Relationship [^>]*", archive.read("xl/_rels/workbook.xml.rels")
        )
        files = {
            _attribute(link, b"Id"): _attribute(link, b"Target").removeprefix("/xl/")
            for link in links
        }
        tags = re.findall(rb"<(?:\w+:)?sheet [^>]*", archive.read("xl/workbook.xml"))
        return {
            _attribute(t, b"name"): archive.read(f"xl/{files[_attribute(t, b'id')]}") for t in tags
        }


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _layout(xml: bytes) -> tuple[int, int, list[Area]]:
    """The last row and column with a value, and the merged cells."""
    height = width = row = column = 0
    for match in re.finditer(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', xml):
        height, width = max(height, int(match[2])), max(width, _column(match[1]))
    corners = re.findall(rb'mergeCell ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"', xml)
    merged = [
        (int(top) - 1, _column(a) - 1, int(bottom), _column(b)) for a, top, b, bottom in corners
    ]
    # In OpenDocument, one tag can stand for a million rows or cells.
    for kind, tag in re.findall(rb"<table:(?:covered-)?table-(row|cell)([ />][^<]*)", xml):
        n = int(_attribute(tag, rb"number-\w+-repeated") or 1)
        row, column = (row + n, 0) if kind == b"row" else (row, column + n)
        if b"value-type" in tag:
            height, width = max(height, row), max(width, column)
        if b"-spanned" in tag:
            down, across = (
                int(_attribute(tag, b"number-%b-spanned" % s) or 1) for s in (b"rows", b"columns")
            )
            merged.append((row - 1, column - 1, row - 1 + down, column - 1 + across))
    return height, width, merged


def _check_formulas(xml: bytes, where: str) -> None:
    error = rb' t="e"[^>]*>(?!(?:<f[^>]*>[^<]*</f>)?<v>#N/A)'
    no_result = rb'(?<!t="str")><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
    cells = [
        cell.decode()
        for cell in re.findall(rb'<c r="(\w+)"[^>]*?(?:%b|%b)' % (error, no_result), xml)
    ]
    if cells or b'value-type="error"' in xml:
        raise InputError(
            f"{where} has formulas with an error or without a saved result"
            f"{f' (cells {listing(cells, 10)})' if cells else ''}. Mend them and save it again "
            "in a spreadsheet program."
        )


def _unmerged(rows: Sequence[Sequence[object]], merged: list[Area]) -> list[list[object]]:
    """A merged cell shows its value for every cell that it covers."""
    filled = [list(row) for row in rows]
    for top, left, bottom, right in merged:
        # Some programs state too wide a span, so it ends at the next value.
        for r in range(top, min(bottom, len(rows))):
            if left >= len(rows[r]) or (r > top and rows[r][left] != ""):
                break
            n = 1 + len(list(takewhile(lambda value: value == "", rows[r][left + 1 : right])))
            filled[r][left : left + n] = [rows[top][left]] * n
    return filled


def open_workbook(content: bytes, name: str, sheet: str | None, rank: Rank) -> Sheet:
    try:
        xml = _sheet_xml(content, name)
        if sheet is not None and sheet not in xml:
            raise InputError(f"{name} has no sheet {sheet!r}. It has: {listing(xml)}.")
        layouts = {title: _layout(part) for title, part in xml.items()}
        for height, width, _ in layouts.values():
            check_size(name, height, width)
        book, found = CalamineWorkbook.from_filelike(io.BytesIO(content)), {}
        for title in xml if sheet is None else [sheet]:
            rows = _unmerged(
                book.get_sheet_by_name(title).to_python(skip_empty_area=False), layouts[title][2]
            )
            where = name if len(xml) == 1 else f"{name}, sheet {title}"
            found[title] = make_sheet(where, ([as_text(value) for value in row] for row in rows))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"Cannot open {name} as a workbook ({error}). If it is damaged, has a password or is "
            "an old .xls file, save it again as .xlsx or CSV."
        ) from None
    ranks = {title: max(map(rank, grid.first_texts()), default=0) for title, grid in found.items()}
    tables = [title for title in found if ranks[title] == max(1, *ranks.values())]
    if len(tables) > 1:
        raise InputError(
            f"{name} has several sheets with patients: {listing(tables)}. Choose one with "
            "--sheet, or sheet= in Python."
        )
    for title in tables or sorted(found, key=lambda title: -found[title].cells.size):
        _check_formulas(xml[title], found[title].name)
        return found[title]
    return make_sheet(name, [])
