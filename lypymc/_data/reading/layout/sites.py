"""Decide which columns hold findings, and where each gets its modality, side and level from.

Each of these three *axes* comes from the column's title, from another column of the same row, or
from the mapping. The level may also come from the cell itself, which then lists levels. A column
holds findings if all three are accounted for and its title has no other words. Any other column is
an ordinary one, and `doubts.py` tells the user if it looks like findings all the same.

`with_sites` is the outline.
"""

from dataclasses import dataclass, replace

from lypymc._data.reading.layout import doubts
from lypymc._data.reading.layout.axis_columns import find_axis_columns, is_finding_of_row
from lypymc._data.reading.layout.grid import Column, Form, Grid
from lypymc._data.reading.layout.level_lists import LevelLists, find_level_lists
from lypymc._data.reading.layout.site_titles import with_sites_from_titles
from lypymc._data.reading.mapping import BLANK
from lypymc._data.reading.words import spellings
from lypymc._data.reading.words.titles import AXES, Site


@dataclass(frozen=True)
class _Clues:
    """What the rest of the table and the mapping tell of a column.

    Attributes:
        row_axes: The axes that a column of their own gives for each row.
        default: The modality and side that the mapping gives to titles without one.
        lists: The columns whose cells may list levels.
        with_level_columns: The pairs of modality and side that have columns for single levels.
    """

    row_axes: set[str]
    default: Site
    lists: LevelLists
    with_level_columns: set[tuple[str, str]]


def with_sites(columns: list[Column], grid: Grid) -> tuple[list[Column], dict[str, Column]]:
    """Give each column of findings its form and its site.

    Returns:
        The columns, without the axis columns; and the axis columns by axis. Those name each
        row's modality, side or level, in a table with several rows for a patient.
    """
    columns = with_sites_from_titles(columns, grid)
    axis_columns = find_axis_columns(columns, grid)
    axis_titles = [column.title for column in axis_columns.values()]
    columns = [column for column in columns if column.title not in axis_titles]
    clues = _gather_clues(columns, set(axis_columns), grid)
    columns = [_decided(column, clues, grid) for column in columns]
    doubts.ask_about_likes_of_mapped(columns, grid)
    return _with_paired_counts(columns), axis_columns


def _gather_clues(columns: list[Column], row_axes: set[str], grid: Grid) -> _Clues:
    def default(axis: str) -> str:
        return "" if axis in row_axes else grid.mapping.value_meanings(axis).get(BLANK, "")

    sites = [column.site for column in columns]
    return _Clues(
        row_axes=row_axes,
        default=Site(modality=default("modality"), side=spellings.side(default("side"))),
        lists=LevelLists([], []) if "level" in row_axes else find_level_lists(columns, grid),
        with_level_columns={(site.modality, site.side) for site in sites if site.level},
    )


def _decided(column: Column, clues: _Clues, grid: Grid) -> Column:
    """Confirm that a column holds findings, or make it an ordinary one."""
    if not column.has_findings:
        return column
    site = column.site
    confirmed = column.with_site(
        modality=site.modality or clues.default.modality,
        side=site.side or clues.default.side,
    )
    missing = [axis for axis in AXES if axis not in confirmed.site.axes | clues.row_axes]
    # A list, and a check box for the whole side, need no level in their titles.
    lacks_only_level = missing == ["level"] and not site.other_words
    # Beside columns for single levels, one for the whole side merely sums them up.
    may_be_list = (site.modality, site.side) not in clues.with_level_columns

    if column.form in (Form.NONE_BOX, Form.UNEXAMINED_BOX):
        if lacks_only_level:
            return confirmed
    elif may_be_list and column in clues.lists.certain:
        if lacks_only_level:
            return replace(confirmed, form=Form.LIST)
        missing.remove("level")
        doubts.ask_about_list(column, missing, grid)
    elif may_be_list and column in clues.lists.bare_numbers:
        has_other_findings = clues.with_level_columns or clues.lists.certain
        doubts.ask_about_bare_numbers(column, grid, refuse=not has_other_findings)
    elif not missing and not site.other_words and _holds_findings(column, grid):
        return confirmed
    else:
        doubts.ask_if_suspicious(column, missing, grid, has_level_rows="level" in clues.row_axes)
    return column.as_ordinary()


def _holds_findings(column: Column, grid: Grid) -> bool:
    """Tell whether a column, all of whose axes are accounted for, does hold findings.

    A complete title is believed. A shorter one such as `II` needs values that fit, or none.
    """
    site = column.site
    if site.is_complete or site.nodes:
        return True
    if not site.level:
        return is_finding_of_row(column, grid)
    cells = grid.cells(column)
    return cells.share_of_findings() > 0 or not cells.known_texts


def _with_paired_counts(columns: list[Column]) -> list[Column]:
    """Pair each number of examined nodes with the positive nodes, or the finding, of its site.

    The two make one finding. The examined nodes alone make none, and the positive ones alone are
    read as yes and no. They may be a count too if the mapping calls them positive nodes.
    """
    site_names = {str(column.site) for column in columns if column.form is Form.ANSWER}

    def has_column(site: Site, nodes: str) -> bool:
        return str(replace(site, nodes=nodes)) in site_names

    def paired(column: Column) -> Column:
        site = column.site
        # The partner's title says "positive", or failing that nothing of nodes.
        partner = "positive" if has_column(site, "positive") else ""
        has_pair = has_column(site, "examined") and has_column(site, partner)
        if has_pair and column.form is Form.ANSWER and site.nodes in ("examined", partner):
            return replace(column.with_site(nodes=site.nodes or "positive"), form=Form.COUNT)
        if site.nodes == "examined":
            return column.as_ordinary()
        if column.stated and column.form is Form.ANSWER:
            return column
        return column.with_site(nodes="")

    return [paired(column) for column in columns]
