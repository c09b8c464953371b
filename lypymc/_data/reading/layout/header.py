"""Find a table's header, with three rows as in lyDATA or with one, and name its columns."""

import re
from dataclasses import dataclass

import numpy as np

from lypymc._core.graph import level_name
from lypymc._data.sheet import Sheet, column_letters
from lypymc._errors import InputError

_ALIASES = {
    "t_stage": "t_category",
    "extension": "midline",
    "midline_extension": "midline",
    "institution": "hospital",
    "stage_prefix": "t_stage_prefix",
}
_SIDES = {"ipsi": "ipsi", "ipsilateral": "ipsi", "contra": "contra", "contralateral": "contra"}
_FLAT_FINDING = re.compile(rf"(?:(.+?)[_ .-]+)?({'|'.join(_SIDES)})[_ .-]+(.+)", re.IGNORECASE)
_SEARCHED_ROWS = 50


@dataclass(frozen=True)
class Column:
    """A column of the sheet. Those of a per-level block have `block`, `side` and `level`."""

    position: int
    title: str
    name: str
    block: str = ""
    side: str = ""
    level: str = ""

    def __str__(self) -> str:
        return f"column {column_letters(self.position)} ({self.title})"


def _plain(text: str) -> str:
    name = re.sub(r"[\s.-]+", "_", text.strip().casefold())
    return _ALIASES.get(name, name)


def names_t_category(text: str) -> bool:
    return len(text) < 30 and _plain(text) == "t_category"


def _per_level(position: int, title: str, block: str, side: str, level: str) -> Column:
    block, side, level = re.sub(r"\s+", "_", block), _SIDES[side.casefold()], level_name(level)
    name = f"{block.casefold()}_{side}_{level}"
    if level.casefold() == "date":  # A merged "contra" cell can reach over the date.
        return Column(position, title, f"{block.casefold()}_date")
    return Column(position, title, name, block, side, level)


def _flat(position: int, title: str) -> Column:
    match = _FLAT_FINDING.fullmatch(title)
    if match and match[1]:
        return _per_level(position, title, *match.groups())
    return Column(position, title, _plain(title))


def _nested(position: int, block: str, group: str, leaf: str) -> Column:
    title = "/".join(part for part in (block, group, leaf) if part)
    second_tumor = group.isdigit() and group != "1"
    if block.casefold() in ("patient", "tumor", "tumour", "") and not second_tumor:
        return Column(position, title, _plain(leaf))
    if group.casefold() in _SIDES:
        return _per_level(position, title, block, group, leaf)
    middle = "" if group.casefold() in ("core", "info", "#", "") else f"{group}_"
    return Column(position, title, _plain(f"{block}_{middle}{leaf}"))


def _titles(sheet: Sheet, row: int) -> list[str]:
    """A header row without the names that pandas invents for blank cells."""
    return [re.sub(r"^Unnamed: \d+.*", "", text) for text in sheet.row(row)]


def _columns(sheet: Sheet, rows: np.ndarray) -> list[Column]:
    """The named columns, given the filled rows down to the one that names the T-category."""
    leaves = _titles(sheet, rows[-1])
    tops = _titles(sheet, rows[-3]) if len(rows) >= 3 else []
    if not any(top.casefold() in ("tumor", "tumour") for top in tops):
        return [_flat(position, title) for position, title in enumerate(leaves) if title]
    columns, block, group = [], "", ""
    for position, (top, middle, leaf) in enumerate(
        zip(tops, _titles(sheet, rows[-2]), leaves, strict=True)
    ):
        # A merged cell leaves its text in its first column alone.
        group = middle or ("" if top and top.casefold() != block.casefold() else group)
        block = top or block
        if leaf:
            columns.append(_nested(position, block, group, leaf))
        elif top and not middle and not columns:  # A named index.
            columns.append(_flat(position, top))
    return columns


def read_header(sheet: Sheet) -> tuple[list[Column], np.ndarray]:
    """The columns, and the positions of the rows that hold patients."""
    filled = np.flatnonzero(sheet.cells.any(axis=1))
    if len(filled) == 0:
        raise InputError(f"{sheet.name} is empty. Check that it is the right file.")
    for last, row in enumerate(filled[:_SEARCHED_ROWS]):  # noqa: B007
        if any(map(names_t_category, sheet.row(row))):
            break
    else:
        raise InputError(
            f"{sheet.name} has no column t_category (t_stage in lyDATA tables) in its first "
            f"{_SEARCHED_ROWS} rows. `lypymc template` writes a table with the expected header."
        )
    columns, body = _columns(sheet, filled[: last + 1]), filled[last + 1 :]
    named = [column.position for column in columns]
    if len(body) and not sheet.cells[body[0], named].any():
        body = body[1:]  # pandas gives the name of a saved index a row of its own.
    if len(body) == 0:
        raise InputError(f"{sheet.name} has a header but no patients. Add a row for each.")
    seen: dict[str, Column] = {}
    for column in columns:
        if seen.setdefault(column.name.casefold(), column) is not column:
            raise InputError(
                f"{sheet.name}: {column} repeats {seen[column.name.casefold()]}. Remove or "
                "rename one."
            )
    if "t_category" not in seen:
        raise InputError(f"{sheet.name}: put the column t_stage into the block `tumor`.")
    _check_rows(sheet, body, named, sheet.widths[filled[last]])
    return columns, body


def _check_rows(sheet: Sheet, body: np.ndarray, named: list[int], header_width: int) -> None:
    widths = sheet.widths[body]
    usual = np.bincount(widths).argmax()
    # A row with one cell too many or too few has its values under the wrong titles.
    odd = (widths <= max(named)) | ((widths != usual) & (widths != header_width))
    if odd.any():
        row = body[odd][0]
        raise InputError(
            f"{sheet.name}, row {row + 1} has {sheet.widths[row]} cells where the header has "
            f"{header_width} ({odd.sum()} such rows). Complete the row if it was cut off, and "
            "put text that holds the separator in quotation marks."
        )
    for position in sorted(set(range(min(named), sheet.cells.shape[1])) - set(named)):
        if len(used := body[sheet.cells[body, position] > 0]):
            raise InputError(
                f"{sheet.name}, row {used[0] + 1}: column {column_letters(position)} has a value "
                "but no title in the row that names the T-category. Give it one, or clear it."
            )
