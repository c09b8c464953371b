"""Read one sheet into the patients' columns and readings. `parse_sheet` is the outline."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from lypymc._data.reading.layout import roles
from lypymc._data.reading.layout.grid import Cells, Column, Form, Grid
from lypymc._data.reading.layout.header import Header
from lypymc._data.reading.layout.rows import check_rows, patient_rows
from lypymc._data.reading.layout.site_titles import COUNT_BLOCKS
from lypymc._data.reading.layout.sites import with_sites
from lypymc._data.reading.log import ReadContext, Understood
from lypymc._data.reading.mapping import COLUMNS, IGNORE, KEEP, Entry
from lypymc._data.reading.sheet import Sheet, column_letters
from lypymc._data.reading.values.answers import Habits
from lypymc._data.reading.values.columns import YES_NO_COLUMNS, read_column
from lypymc._data.reading.values.findings import read_findings
from lypymc._data.reading.values.left_out import without_left_out_rows
from lypymc._data.reading.values.patients import PatientRows, find_patients
from lypymc._data.reading.values.readings import SiteReadings, collect_readings
from lypymc._data.reading.words import spellings, titles
from lypymc._domain.arrays import Positions
from lypymc._domain.modalities import spelled_as
from lypymc._errors import listing, warn

_SUFFIX_OF_FORM = {Form.NONE_BOX: "___none", Form.UNEXAMINED_BOX: "___unknown"}


@dataclass
class Table:
    """One parsed sheet. Each array has one value for each patient.

    Attributes:
        rows: The number of each patient's first row, counted from 1 as in a spreadsheet.
        columns: The patients' columns by name. A missing value is None.
        readings: The readings at each site that has any.
        orders: The order of the texts in each column that was an ordered Categorical.
    """

    name: str
    rows: Positions
    columns: dict[str, NDArray[np.object_]] = field(default_factory=dict)
    readings: SiteReadings = field(default_factory=dict)
    orders: dict[str, list[str]] = field(default_factory=dict)


def parse_sheet(sheet: Sheet, header: Header, context: ReadContext) -> Table:
    """Parse a sheet. The table is valid only if the log has no problems afterwards."""
    columns, grid = _find_layout(sheet, header, context)
    grid = without_left_out_rows(columns, grid)
    blocks = _blocks_of_findings(columns, grid)
    finding_cells = [cells for block in blocks.values() for cells in block]
    columns = _with_other_blocks_as_ordinary(columns, finding_cells)
    # The meanings go into the log before any check, so that a mapping can be drafted from them.
    _log_meanings(columns, grid)
    columns = [column for column in columns if column.role != IGNORE]
    check_rows(sheet, header, grid.rows)
    _ask_about_repeated_names(columns, grid)

    patients = find_patients(columns, grid)
    habits = Habits.of(
        [cells for cells in finding_cells if cells.column.form is not Form.LIST],
        [grid.cells(column) for column in columns if column.role in YES_NO_COLUMNS],
    )
    table = Table(sheet.name, grid.rows[patients.first_rows] + 1)
    if blocks:
        findings = read_findings(blocks, habits, grid)
        table.readings = collect_readings(findings, columns, patients, grid)
    _add_patient_columns(table, columns, patients, habits, grid)
    if not blocks and not grid.log.questions:
        grid.log.questions.append(
            f"{sheet.name} has no columns of findings. Title them as in CT_ipsi_II, in the table "
            "or in a mapping; `lypymc template` writes a table with the expected header."
        )
    return table


def _find_layout(sheet: Sheet, header: Header, context: ReadContext) -> tuple[list[Column], Grid]:
    """Decide what each column means, and which rows hold patients."""
    columns = [roles.make_column(title, context.mapping) for title in header.titles]
    unstated = [column for column in columns if not column.stated]
    has_standard_t = any(column.name == "t_category" for column in unstated)
    has_standard_finding = any(titles.is_standard_finding(column.text) for column in unstated)
    grid = Grid(
        sheet, patient_rows(sheet, header), context, has_standard_t and has_standard_finding
    )

    columns = roles.with_roles(columns, grid)
    columns, axis_columns = with_sites(columns, grid)
    if axis_columns:
        grid = replace(grid, axis_columns=axis_columns)
    return [_named_after_site(column) for column in columns], grid


def _standard_title(column: Column) -> str:
    """Give the title under which a mapping would state a column of findings."""
    title = str(column.site) + _SUFFIX_OF_FORM.get(column.form, "")
    return title or "finding"


def _named_after_site(column: Column) -> Column:
    """Name a column of findings after its site, so that two for the same site clash."""
    if not column.has_findings:
        return column
    in_lower_case = column.with_site(modality=column.site.modality.casefold())
    return replace(column, name=_standard_title(in_lower_case))


def accuracy_hint(name: str) -> str:
    """Tell the user how to make a modality of unknown accuracy count."""
    return (
        f"If it holds findings, give its sensitivity and specificity with --accuracy "
        f"{name}=SENS,SPEC (in Python: modalities={{{name!r}: Modality(...)}}). If it is a known "
        f"modality, say so in a mapping: `values: {{modality: {{{name}: pathology}}}}`."
    )


def _blocks_of_findings(columns: list[Column], grid: Grid) -> dict[str, list[Cells]]:
    """Group the columns of findings by modality.

    A block whose name is no modality of known accuracy stays only if all its values are findings.
    """
    modalities = grid.context.modalities
    blocks: dict[str, list[Cells]] = defaultdict(list)
    for column in columns:
        if column.has_findings:
            name = spelled_as(column.site.modality, [*modalities, *blocks])
            blocks[name].append(grid.cells(column))
    for name in list(blocks):
        if not name or name in modalities:
            continue
        if name.casefold() in COUNT_BLOCKS:
            del blocks[name]
        elif any(map(_has_other_values, blocks[name])):
            del blocks[name]
            warn(
                f"{grid.name}: the block {name!r} is left out of the consensus: it holds "
                f"more than yes and no, and has no known accuracy. {accuracy_hint(name)}"
            )
    return blocks


def _has_other_values(cells: Cells) -> bool:
    """Tell whether a column that should hold yes and no holds anything else."""
    if cells.column.form is not Form.ANSWER or not cells.known_texts:
        return False
    return cells.share_readable(spellings.finding) < 1


def _with_other_blocks_as_ordinary(columns: list[Column], findings: list[Cells]) -> list[Column]:
    """Make each column whose block was not confirmed in `findings` an ordinary one.

    The cohort's table has its columns in the order returned. So that such blocks, as lyDATA's
    counts of nodes, do not come between the patient's own columns, they go last, block by block.
    """
    by_block: dict[str | None, list[Column]] = defaultdict(list, {None: []})
    confirmed = {cells.column for cells in findings}
    for column in columns:
        block = column.site.modality.casefold() if column.has_findings else None
        by_block[block].append(column if column in confirmed else column.as_ordinary())
    return [column for block in by_block.values() for column in block]


def _log_meanings(columns: list[Column], grid: Grid) -> None:
    """Log what each column was taken for, as a mapping would state it."""
    has_left_or_right = any(column.site.side in ("left", "right") for column in columns)
    tumor_sides = []
    if has_left_or_right or "side" in grid.axis_columns:
        tumor_sides = roles.tumor_side_columns(columns)

    def meaning(column: Column) -> str:
        if column.has_findings:
            return _standard_title(column)
        if column in tumor_sides:
            return "tumor_side"
        if column.role or column.stated:
            return column.role or column.name
        if grid.axis_columns and titles.names_role("id", column.text):
            return "id"
        return KEEP

    # A column that is also kept under its title comes twice, with its role first.
    meanings = {column.title: meaning(column) for column in reversed(columns)}
    meanings |= {column.title: axis for axis, column in grid.axis_columns.items()}
    for title in sorted(meanings, key=lambda title: title.position):
        letters = column_letters(title.position)
        grid.log.columns.append(
            Understood(file=grid.name, column=letters, title=title.shown, meaning=meanings[title])
        )


def _ask_about_repeated_names(columns: list[Column], grid: Grid) -> None:
    first_of_name: dict[str, Column] = {}
    for column in columns:
        first = first_of_name.setdefault(column.name.casefold(), column)
        if first is not column:
            grid.log.ask(
                f"{grid.name}: {column} repeats {first}. Remove or rename one.",
                Entry(COLUMNS, str(column)),
                f"another name, or {IGNORE}",
            )


def _add_patient_columns(
    table: Table, columns: list[Column], patients: PatientRows, habits: Habits, grid: Grid
) -> None:
    """Read all columns but the findings into `table`, and warn of what is left out or absent."""
    varying = []
    for column in columns:
        if column.has_findings:
            continue
        cells = patients.one_cell_each(grid.cells(column), must_agree=column.role in roles.PARSERS)
        if cells is None:
            varying.append(column)
            continue
        table.columns[column.name] = read_column(cells, habits)
        stays_text = column.role in ("", KEEP, "hospital")
        if stays_text and column.title.position in grid.sheet.orders:
            table.orders[column.name] = grid.sheet.orders[column.title.position]

    if varying:
        warn(f"{table.name}: left out {listing(varying)}, where one patient's rows differ.")
    if "t_group" in table.columns:
        table.columns["own_t_group"] = table.columns.pop("t_group")
        warn(
            f"{table.name}: t_group follows from the T-category, so your column is kept as "
            "own_t_group."
        )
    if "midline" not in table.columns and "t_category" in table.columns:
        warn(
            f"{table.name} has no column midline (extension in lyDATA tables), so midline status "
            "counts as unknown. Add the column, which may be empty, or name it in a mapping."
        )
