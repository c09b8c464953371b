"""Open one sheet of an `.xlsx` or `.ods` file.

calamine reads the cells. It gives a failed formula as empty, fills memory up to the farthest value,
and knows no merged cells in an .ods file, so the sheet's XML is searched for these first.
"""

import html
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from itertools import takewhile

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from lypymc._data.reading import sheet as sheets
from lypymc._data.reading.sheet import SEARCHED_ROWS, Sheet, as_text, check_size, make_sheet
from lypymc._errors import InputError, listing

# Says how surely a text is the title of the T-category: 0 if it is not, and more if surer.
type TitleRank = Callable[[str], int]

_ERRORS_OF_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    KeyError,
)


# The (row, column) of a merged cell's top left corner and of its bottom right one, counted from 0.
type _MergedCell = tuple[tuple[int, int], tuple[int, int]]


def open_workbook(content: bytes, name: str, sheet: str | None, t_rank: TitleRank) -> Sheet:
    """Open the sheet that the user chose, or else the one that holds the patients."""
    try:
        xml_of = _xml_by_sheet(content, name)
        if sheet is not None and sheet not in xml_of:
            raise InputError(f"{name} has no sheet {sheet!r}. It has: {listing(xml_of)}.")
        # Each scan finds nothing in the XML of the other format.
        ods_merged = {}
        for tab, xml in xml_of.items():
            _check_xlsx_size(xml, name)
            ods_merged[tab] = _scan_ods(xml, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        candidates = {}
        for tab in xml_of if sheet is None else [sheet]:
            page = book.get_sheet_by_name(tab)
            merged = page.merged_cell_ranges or ods_merged[tab]
            rows = _unmerged(page.to_python(skip_empty_area=False), merged)
            texts = ([as_text(value) for value in row] for row in rows)
            candidates[tab] = make_sheet(f"{name}, sheet {tab}" if len(xml_of) > 1 else name, texts)
    except InputError:
        raise
    except _ERRORS_OF_DAMAGE as error:
        raise InputError(
            f"Cannot open {name} as a workbook ({error}). If it is damaged, has a password or is "
            "an old .xls file, save it again as .xlsx or CSV."
        ) from None
    if not candidates:
        return make_sheet(name, [])
    tab = _tab_with_patients(candidates, name, t_rank)
    _check_formulas(xml_of[tab], candidates[tab].name)
    return candidates[tab]


def _tab_with_patients(candidates: dict[str, Sheet], name: str, t_rank: TitleRank) -> str:
    """Name the sheet with the surest title of the T-category, or the largest if none has one."""
    ranks = {}
    for tab, sheet in candidates.items():
        first_cells = sheet.cells[sheet.filled_rows()[:SEARCHED_ROWS]]
        ranks[tab] = max(map(t_rank, sheet.texts_of(np.unique(first_cells))), default=0)
    best_rank = max(ranks.values())
    if best_rank == 0:
        return max(candidates, key=lambda tab: candidates[tab].cells.size)
    tabs = [tab for tab in ranks if ranks[tab] == best_rank]
    if len(tabs) > 1:
        raise InputError(
            f"{name} has several sheets with patients: {listing(tabs)}. Choose one with "
            "--sheet, or sheet= in Python."
        )
    return tabs[0]


def _attribute(tag: bytes, name: bytes) -> str:
    """Give the value of an XML tag's attribute, or an empty text. `name` may be a pattern."""
    match = re.search(rb'[ :]%b="([^"]*)"' % name, tag)
    return html.unescape(match[1].decode()) if match else ""


def _xml_by_sheet(content: bytes, name: str) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > sheets.MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {sheets.MAX_UNPACKED_BYTES // 2**20} "
                "MB. Save the sheet as CSV."
            )
        # An .ods file has all its sheets in one member.
        if "content.xml" in archive.namelist():
            tables = re.split(rb"<table:table(?= )", archive.read("content.xml"))[1:]
            return {_attribute(table.partition(b">")[0], b"name"): table for table in tables}
        # An .xlsx file lists its sheets in one member, and says in another where each is.
        links = archive.read("xl/_rels/workbook.xml.rels")
        path_of = {
            _attribute(link, b"Id"): "xl/" + _attribute(link, b"Target").removeprefix("/xl/")
            for link in re.findall(rb"<(?:\w+:)?Relationship [^>]*", links)
        }
        return {
            _attribute(tag, b"name"): archive.read(path_of[_attribute(tag, b"id")])
            for tag in re.findall(rb"<(?:\w+:)?sheet [^>]*", archive.read("xl/workbook.xml"))
        }


def _column_number(letters: bytes) -> int:
    """Give 1 for A, 26 for Z and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - 64  # A is 65 in ASCII.
    return number


def _check_xlsx_size(xml: bytes, name: str) -> None:
    """Refuse an .xlsx sheet whose values reach too far."""
    height = width = 0
    for cell in re.finditer(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', xml):
        height = max(height, int(cell[2]))
        width = max(width, _column_number(cell[1]))
    check_size(name, height, width)


def _scan_ods(xml: bytes, name: str) -> list[_MergedCell]:
    """Refuse an .ods sheet whose values reach too far, and give its merged cells."""
    height = width = 0
    row = column = -1
    merged = []
    for kind, tag in re.findall(rb"<table:(?:covered-)?table-(row|cell)([ />][^<]*)", xml):
        # One tag can stand for a million rows or cells.
        repeats = int(_attribute(tag, rb"number-\w+-repeated") or 1)
        if kind == b"row":
            row += repeats
            column = -1
        else:
            column += repeats
        if b"value-type" in tag:
            height = max(height, row + 1)
            width = max(width, column + 1)
        if b"-spanned" in tag:
            n_rows = int(_attribute(tag, b"number-rows-spanned") or 1)
            n_columns = int(_attribute(tag, b"number-columns-spanned") or 1)
            merged.append(((row, column), (row + n_rows - 1, column + n_columns - 1)))
    check_size(name, height, width)
    return merged


def _check_formulas(xml: bytes, name: str) -> None:
    """Refuse formulas that would be read as empty. `#N/A` passes, since it does mean unknown."""
    error = rb' t="e"[^>]*>(?!(?:<f[^>]*>[^<]*</f>)?<v>#N/A)'
    no_result = rb'(?<!t="str")><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
    xlsx_cells = re.findall(rb'<c r="(\w+)"[^>]*?(?:%b|%b)' % (error, no_result), xml)
    if xlsx_cells or b'value-type="error"' in xml:
        places = f" (cells {listing(map(bytes.decode, xlsx_cells), 10)})" if xlsx_cells else ""
        raise InputError(
            f"{name} has formulas with an error or without a saved result{places}. Mend them and "
            "save it again in a spreadsheet program."
        )


def _unmerged(rows: Sequence[Sequence[object]], merged: list[_MergedCell]) -> list[list[object]]:
    """Copy the value of each merged cell into every cell that it covers."""
    filled = [list(row) for row in rows]
    for (top, left), (bottom, right) in merged:
        # Some programs state too wide a span, so it ends at the next value.
        for i, row in enumerate(rows[top : bottom + 1], top):
            if left >= len(row) or (i > top and row[left] != ""):
                break
            empty_cells = list(takewhile(lambda value: value == "", row[left + 1 : right + 1]))
            width = 1 + len(empty_cells)
            filled[i][left : left + width] = [rows[top][left]] * width
    return filled
