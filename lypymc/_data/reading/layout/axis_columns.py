"""Recognise a table with a row for each modality, side or level, such as this one:

    id | cT | side | level | CT
    1  | 2  | ipsi | II    | yes
    1  | 2  | ipsi | III   | no

Here `side` and `level` are *axis columns*: they say for each row what the title `CT` leaves out.
"""

from lypymc._data.reading.layout import roles
from lypymc._data.reading.layout.grid import Column, Grid
from lypymc._data.reading.words import spellings, titles
from lypymc._data.reading.words.titles import AXES


def find_axis_columns(columns: list[Column], grid: Grid) -> dict[str, Column]:
    """Give the axis columns by axis. One counts only if some title of findings lacks its axis."""
    findings = [column for column in columns if column.has_findings and not column.site.other_words]
    if any(column.site.is_complete for column in findings):
        return {}
    candidates = _candidates(columns, grid)
    candidate_titles = [column.title for column in candidates.values()]
    findings = [column for column in findings if column.title not in candidate_titles]

    findings_of_rows = [column for column in findings if is_finding_of_row(column, grid)]
    if "level" in candidates and findings_of_rows:
        sites = [column.site for column in findings_of_rows]
    else:
        candidates.pop("level", None)
        sites = [column.site for column in findings]
        sites = [site for site in sites if site.axes or site.mentions_levels]
    return {
        axis: candidates[axis]
        for axis in AXES
        if axis in candidates and any(axis not in site.axes for site in sites)
    }


def _candidates(columns: list[Column], grid: Grid) -> dict[str, Column]:
    """Give for each axis the column that may name it, where there is exactly one."""
    columns = [column.as_ordinary() for column in columns]
    levels = roles.columns_for("level", columns)
    sides = _neck_side_columns(columns, grid, has_level_rows=len(levels) == 1)
    # A column `imaging` of yes and no names no modality.
    modalities = [
        column
        for column in roles.columns_for("modality", columns)
        if column.role or grid.cells(column).share_readable(spellings.answer) < 1
    ]
    by_axis = {"modality": modalities, "side": sides, "level": levels}
    return {axis: choices[0] for axis, choices in by_axis.items() if len(choices) == 1}


def _neck_side_columns(columns: list[Column], grid: Grid, has_level_rows: bool) -> list[Column]:
    """Give the columns that may name the side of a row's findings.

    Left and right alone are the tumour's, unless another column says that or each row is one level.
    """
    sides = roles.columns_for("side", columns)
    if any(column.role for column in sides):
        return sides
    tumor_sides = roles.tumor_side_columns(columns)
    return [
        column
        for column in sides
        if (tumor_sides and column not in tumor_sides)
        or (has_level_rows and not roles.mentions_tumor(column))
        or {"ipsi", "contra"} & set(map(spellings.side, grid.cells(column).known_texts))
    ]


def is_finding_of_row(column: Column, grid: Grid) -> bool:
    """Tell whether a column such as `CT` or `result` can hold the finding at each row's level."""
    site = column.site
    if site.other_words or site.level:
        return False
    if column.role == "finding" or site.nodes:
        return True
    if not site.axes and not titles.names_role("finding", column.text):
        return False
    cells = grid.cells(column)
    return cells.share_of_findings() >= 0.5 or not cells.known_texts
