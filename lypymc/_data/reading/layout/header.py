"""Find a table's header, which has one, two or three rows.

The search starts from the row that names the T-category, since every table needs that column.
Rows below and above it join the header if they hold pieces of the titles of findings.
`header_titles.py` then makes one title for each column.
"""

import re
from dataclasses import dataclass, replace
from functools import cache, partial

from lypymc._data import vocabulary
from lypymc._data.reading.layout.header_titles import (
    SiteReader,
    Title,
    check_spans,
    fill_merged,
    lydata_titles,
    stacked_titles,
)
from lypymc._data.reading.log import ReadContext
from lypymc._data.reading.mapping import TableMapping
from lypymc._data.reading.sheet import SEARCHED_ROWS, Sheet
from lypymc._data.reading.words import spellings, titles
from lypymc._domain.arrays import Positions
from lypymc._errors import InputError

_MAX_ROWS = 3


@dataclass(frozen=True)
class Header:
    """A table's header.

    Attributes:
        titles: The title of each column that has one.
        rows_below: The positions of the filled rows below the header.
        width: The number of cells in the header's last row.
        t_column: The position of the column that seems to hold the T-category.
    """

    titles: list[Title]
    rows_below: Positions
    width: int
    t_column: int | None


def read_header(sheet: Sheet, context: ReadContext) -> Header:
    """Find the header, below any captions. Empty rows count for nothing."""
    filled = sheet.filled_rows()
    if len(filled) == 0:
        raise InputError(f"{sheet.name} is empty. Check that it is the right file.")
    site_of = cache(partial(titles.read_site, modalities=context.modalities))
    # From here on, `start`, `anchor` and `stop` count the filled rows.
    first_rows = [sheet.row(row) for row in filled[: SEARCHED_ROWS + _MAX_ROWS]]

    if sheet.long_titles:
        stop = 1
        t_column = None
        column_titles = [
            _with_long_title(title, sheet.long_titles[title.position], site_of)
            for title in stacked_titles([_without_unnamed(first_rows[0])], None, site_of)
        ]
    else:
        anchor, t_column = _find_anchor(first_rows[:SEARCHED_ROWS], context.mapping)
        rows = [_without_unnamed(row) for row in first_rows[: anchor + _MAX_ROWS]]
        if anchor >= 2 and any(top.casefold() in ("tumor", "tumour") for top in rows[anchor - 2]):
            stop = anchor + 1
            column_titles = lydata_titles(rows[anchor - 2 : stop])
        else:
            start, stop = _extent(rows, anchor, t_column, site_of)
            column_titles = stacked_titles(rows[start:stop], t_column, site_of)
            if stop - start > 1:
                check_spans(column_titles, rows[stop - 1], sheet.name, site_of)

    rows_below = filled[stop:]
    titled_columns = [title.position for title in column_titles]
    if len(rows_below) and not sheet.cells[rows_below[0], titled_columns].any():
        rows_below = rows_below[1:]  # pandas gives the name of a saved index a row of its own.
    return Header(column_titles, rows_below, int(sheet.widths[filled[stop - 1]]), t_column)


def rank_as_t_title(mapping: TableMapping, text: str) -> int:
    """Say how surely a text is the title of the T-category. The mapping overrules its words."""
    if mapping.entries and (meaning := mapping.column_meaning(text)):
        return titles.STATED if titles.t_rank(meaning) == titles.STANDARD else 0
    return titles.t_rank(text)


def _without_unnamed(row: list[str]) -> list[str]:
    """Clear the titles that pandas invents for blank cells."""
    return [re.sub(r"^Unnamed: \d+.*", "", text) for text in row]


def _is_t_category(text: str) -> bool:
    return spellings.can_read(spellings.t_category, text) and spellings.t_category(text) is not None


def _find_anchor(rows: list[list[str]], mapping: TableMapping) -> tuple[int, int | None]:
    """Give the row and the column of the surest title of the T-category.

    Without such a title, give the first row that is nearly as full as the fullest, and None.
    """
    rank_of = cache(partial(rank_as_t_title, mapping))
    best_rank = 0
    anchor = None
    for i, row in enumerate(rows):
        for position, text in enumerate(row):
            rank = rank_of(text)
            if rank <= best_rank:
                continue
            # A doubtful title counts only above a T-category.
            if rank > titles.MAYBE or (i + 1 < len(rows) and _is_t_category(rows[i + 1][position])):
                best_rank = rank
                anchor = (i, position)
    if anchor:
        return anchor
    sizes = [sum(map(bool, row)) for row in rows]
    return next(i for i, size in enumerate(sizes) if size >= 0.7 * max(sizes)), None


def _extent(
    rows: list[list[str]], anchor: int, t_column: int | None, site_of: SiteReader
) -> tuple[int, int]:
    """Grow the header from its anchor, first down and then up. It is `rows[start:stop]`."""
    start = anchor
    stop = anchor + 1
    while stop - start < _MAX_ROWS and stop < len(rows):
        if not _divides_titles(rows[stop - 1], rows[stop], t_column, site_of):
            break
        stop += 1
    last_row = rows[stop - 1]
    while stop - start < _MAX_ROWS and start > 0 and any(last_row):
        if not _completes_titles(rows[start - 1], last_row, t_column, site_of):
            break
        start -= 1
    return start, stop


def _divides_titles(
    upper: list[str], lower: list[str], t_column: int | None, site_of: SiteReader
) -> bool:
    """Tell whether `lower` divides a merged title above it, and so is no patient."""
    if t_column is not None and lower[t_column] not in ("", upper[t_column]):
        return False
    [merged] = fill_merged([upper], t_column)
    return any(
        merged[i] == merged[i - 1] and site_of(merged[i]).axes and site_of(lower[i]).is_fragment
        for i in range(1, len(upper))
    )


def _completes_titles(
    upper: list[str], last_row: list[str], t_column: int | None, site_of: SiteReader
) -> bool:
    """Tell whether `upper` belongs to the titles of findings below it, and so is no caption."""
    if any(map(titles.is_standard_finding, last_row)):
        return False
    fragments = [
        i for i, leaf in enumerate(last_row) if i != t_column and site_of(leaf).is_fragment
    ]
    # A caption is a single text that starts at the table's left edge.
    left_edge = next(i for i, leaf in enumerate(last_row) if leaf)
    if len(set(upper) - {""}) == 1 and left_edge not in fragments and any(upper[: left_edge + 1]):
        return False
    [merged] = fill_merged([upper], t_column)
    return any(
        merged[i] and (site_of(merged[i]).axes | site_of(last_row[i]).axes) & {"side", "level"}
        for i in fragments
    )


def _with_long_title(title: Title, long_title: str, site_of: SiteReader) -> Title:
    """Stata and SPSS keep names short, so the variable label counts where it tells more."""

    def how_much_it_tells(text: str) -> int:
        """Count the axes that a text names. One that settles the column counts as all."""
        if (
            any(titles.names_role(role, text) for role in vocabulary.TITLES)
            or titles.column_name(text) in vocabulary.TITLES
            or titles.is_standard_finding(text)
        ):
            return len(titles.AXES)
        site = site_of(text)
        return 0 if site.other_words else len(site.axes)

    text = max(title.text, long_title, key=how_much_it_tells)
    return replace(title, text=text, context=long_title)
