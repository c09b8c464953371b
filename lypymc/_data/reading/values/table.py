"""Read one sheet, step by step, into patients' columns and readings."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lypymc._data.reading.layout import roles, rows
from lypymc._data.reading.layout.grid import Cells, Column, Grid
from lypymc._data.reading.layout.header import read_header
from lypymc._data.reading.layout.sites import COUNT_BLOCKS, with_sites
from lypymc._data.reading.log import Reading
from lypymc._data.reading.mapping import IGNORE, KEEP, LEAVE_OUT, key
from lypymc._data.reading.sheet import Sheet, column_letters
from lypymc._data.reading.values.answers import Habits, all_findings
from lypymc._data.reading.values.columns import YES_NO_COLUMNS, read_column, tumor_is_left
from lypymc._data.reading.values.findings import Key, read_findings
from lypymc._data.reading.values.patients import find_patients
from lypymc._data.reading.words import titles
from lypymc._data.reading.words.titles import Site
from lypymc._domain.arrays import Findings, Mask, Positions
from lypymc._domain.modalities import spelled_as
from lypymc._errors import InputError, listing, warn


@dataclass
class Table:
    """One parsed sheet. `rows` has the number of each patient's first row."""

    name: str
    rows: Positions
    columns: dict[str, NDArray[np.object_]] = field(default_factory=dict)
    readings: dict[Key, Findings] = field(default_factory=dict)
    orders: dict[str, list[str]] = field(default_factory=dict)


def accuracy_hint(name: str) -> str:
    return (
        f"If it holds findings, give its sensitivity and specificity with --accuracy "
        f"{name}=SENS,SPEC (in Python: modalities={{{name!r}: Modality(...)}}). If it is a known "
        f"modality, say so in a mapping: `values: {{modality: {{{name}: pathology}}}}`."
    )


def _of_findings(column: Column, site: Site) -> str:
    choice = {"unexamined": "___unknown", "none": "___none"}.get(column.form, "")
    return f"{site}{choice}" or "finding"


def _named(column: Column) -> Column:
    if not (site := column.site):
        return column
    return replace(
        column, name=_of_findings(column, replace(site, modality=site.modality.casefold()))
    )


def _by_block(columns: list[Column]) -> list[Column]:
    names = [column.site.modality.casefold() if column.site else None for column in columns]
    order = list(dict.fromkeys([None, *names]))
    return [columns[i] for i in sorted(range(len(columns)), key=lambda i: order.index(names[i]))]


def _check_repeats(columns: list[Column], sheet: Sheet) -> None:
    seen: dict[str, Column] = {}
    for column in columns:
        if (first := seen.setdefault(column.name.casefold(), column)) is not column:
            raise InputError(
                f"{sheet.name}: {column} repeats {first}. Remove or rename one, or map it to "
                f"{IGNORE}."
            )


def _left_out(cells: Cells) -> Mask:
    return np.array([key(text) == LEAVE_OUT for text in cells.texts], bool)[cells.codes]


def _without_left_out(columns: list[Column], keys: dict[str, Column], grid: Grid) -> Grid:
    """A value that describes a patient takes all of that patient's rows with it."""
    if not any(key(line.meaning) == LEAVE_OUT for line in grid.reading.mapping.lines):
        return grid
    sides = [replace(column, name="tumor_side") for column in roles.tumor_sides(columns)]
    parts = [replace(column, name=part) for part, column in keys.items()]
    of_rows = [*keys.values(), *parts, *roles.in_role("id", columns)]
    of_rows += [column for column in columns if column.site]
    out = np.zeros(len(grid.body), bool)
    for column in of_rows:
        out |= _left_out(grid.cells(column))
    kept = replace(grid, body=grid.body[~out])
    others = [kept.cells(column) for column in [*columns, *sides] if column not in of_rows]
    if marked := [cells for cells in others if _left_out(cells).any()]:
        patients, rest = find_patients(columns, keys, kept), np.flatnonzero(~out)
        for cells in marked:
            whole = patients.one_each(cells, needed=False)
            out[rest] |= _left_out(whole)[patients.of_row] if whole else _left_out(cells)
    if not out.any():
        return grid
    if out.all():
        raise InputError(f"The mapping leaves out every row of {grid.sheet.name}. Mend it.")
    warn(
        f"{grid.sheet.name}: left out {out.sum()} rows, as the mapping says: "
        f"{listing(f'row {row + 1}' for row in grid.body[out])}."
    )
    return replace(grid, body=grid.body[~out])


def _blocks(columns: list[Column], grid: Grid) -> dict[str, list[Cells]]:
    """By modality, the columns that do hold findings."""
    known, blocks = grid.reading.known, defaultdict[str, list[Cells]](list)
    for column in columns:
        if column.site:
            blocks[spelled_as(column.site.modality, [*known, *blocks])].append(grid.cells(column))
    for name in [name for name in blocks if name and name not in known]:
        if name.casefold() in COUNT_BLOCKS:
            del blocks[name]
        elif not all_findings([cells for cells in blocks[name] if not cells.column.form]):
            del blocks[name]
            warn(
                f"{grid.sheet.name}: the block {name!r} is left out of the consensus: it holds "
                f"more than yes and no, and has no known accuracy. {accuracy_hint(name)}"
            )
    return blocks


def _meaning(column: Column, keys: dict[str, Column], sides: list[Column]) -> str:
    if column.site:
        return _of_findings(column, column.site)
    if column in sides:
        return "tumor_side"
    if column.role or column.stated:
        return column.role or column.name
    return "id" if keys and titles.names("id", column.text) else KEEP


def _note_meanings(columns: list[Column], keys: dict[str, Column], grid: Grid) -> None:
    sided = "side" in keys or any(c.site and c.site.side in ("left", "right") for c in columns)
    sides = roles.tumor_sides(columns) if sided else []
    # A column that is also kept under its title comes twice, with its role first.
    meanings = {column.title: _meaning(column, keys, sides) for column in reversed(columns)}
    meanings |= {column.title: part for part, column in keys.items()}
    for title in sorted(meanings, key=lambda title: title.position):
        grid.reading.log.columns.append(
            {
                "file": grid.sheet.name,
                "column": column_letters(title.position),
                "title": title.shown,
                "meaning": meanings[title],
            }
        )


def parse_sheet(sheet: Sheet, reading: Reading) -> Table:
    header = read_header(sheet, reading)
    grid = Grid(sheet, rows.without_footer(sheet, header), reading)
    columns = roles.named_columns(header.titles, grid)
    own_titles = any(c.name == "t_category" and not c.stated for c in columns) and any(
        titles.is_own_finding(c.text) for c in columns if not c.stated
    )
    columns, keys = with_sites(roles.with_roles(columns, grid), grid, own_titles)
    columns = [_named(column) for column in columns]
    grid = replace(grid, modality=keys["modality"]) if "modality" in keys else grid
    grid = _without_left_out(columns, keys, grid)
    blocks = _blocks(columns, grid)
    findings = [cells for block in blocks.values() for cells in block]
    held = {cells.column for cells in findings}
    # Blocks of other values become the last ordinary columns.
    columns = [c if c in held else replace(c, site=None) for c in _by_block(columns)]
    _note_meanings(columns, keys, grid)
    columns = [column for column in columns if column.role != IGNORE]
    rows.check_rows(sheet, header, grid.body)
    _check_repeats(columns, sheet)

    patients = find_patients(columns, keys, grid)
    table = Table(sheet.name, grid.body[patients.first] + 1)
    answers = [grid.cells(column) for column in columns if column.role in YES_NO_COLUMNS]
    habits = Habits.of([c for c in findings if c.column.form != "list"], answers, own_titles)
    if findings:
        left = partial(tumor_is_left, columns, patients, grid)
        table.readings = read_findings(blocks, keys, habits, patients, left)
    varying = []
    for column in (column for column in columns if not column.site):
        if not (
            cells := patients.one_each(grid.cells(column), needed=column.role in roles.PARSERS)
        ):
            varying.append(column)
            continue
        table.columns[column.name] = read_column(cells, habits)
        if column.title.position in sheet.orders and column.role in ("", KEEP, "hospital"):
            table.orders[column.name] = sheet.orders[column.title.position]
    if not findings and not reading.log.questions:
        reading.log.questions.append(
            f"{sheet.name} has no columns of findings. Title them as in CT_ipsi_II, in the table "
            "or in a mapping; `lypymc template` writes a table with the expected header."
        )
    if varying:
        warn(f"{sheet.name}: left out {listing(varying)}, where one patient's rows differ.")
    if "t_group" in table.columns:
        table.columns["own_t_group"] = table.columns.pop("t_group")
        warn(
            f"{sheet.name}: t_group follows from the T-category, so your column is kept as "
            "own_t_group."
        )
    if "midline" not in table.columns and "t_category" in table.columns:
        warn(
            f"{sheet.name} has no column midline (extension in lyDATA tables), so midline status "
            "counts as unknown. Add the column, which may be empty, or name it in a mapping."
        )
    return table
