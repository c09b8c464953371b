"""Drop the rows in which the mapping gives a value the meaning `leave out`."""

from dataclasses import replace

import numpy as np

from lypymc._data.reading.layout import roles
from lypymc._data.reading.layout.grid import Column, Grid
from lypymc._data.reading.mapping import LEAVE_OUT, match_key
from lypymc._data.reading.values.patients import find_patients
from lypymc._domain.arrays import Mask
from lypymc._errors import InputError, listing, warn


def without_left_out_rows(columns: list[Column], grid: Grid) -> Grid:
    """Give the grid without those rows, and warn of them.

    A value of a finding, an axis or an identifier takes only its row with it. A value that
    describes a patient takes all of that patient's rows.
    """
    if not any(_means_leave_out(entry.meaning) for entry in grid.mapping.entries):
        return grid
    # A mapping may know an axis column, or the tumour's side, by its title or by its role.
    row_columns = [
        *grid.axis_columns.values(),
        *(replace(column, name=axis) for axis, column in grid.axis_columns.items()),
        *roles.columns_for("id", columns),
        *(column for column in columns if column.has_findings),
    ]
    sides = [replace(column, name="tumor_side") for column in roles.tumor_side_columns(columns)]
    patient_columns = [column for column in columns + sides if column not in row_columns]

    is_out = np.zeros(len(grid.rows), bool)
    for column in row_columns:
        is_out |= grid.cells(column).where(_means_leave_out)
    remaining = replace(grid, rows=grid.rows[~is_out])
    is_out[~is_out] = _rows_of_left_out_patients(patient_columns, columns, remaining)

    if not is_out.any():
        return grid
    if is_out.all():
        raise InputError(f"The mapping leaves out every row of {grid.name}. Mend it.")
    warn(
        f"{grid.name}: left out {is_out.sum()} rows, as the mapping says: "
        f"{listing(f'row {row + 1}' for row in grid.rows[is_out])}."
    )
    return replace(grid, rows=grid.rows[~is_out])


def _means_leave_out(text: str) -> bool:
    return match_key(text) == LEAVE_OUT


def _rows_of_left_out_patients(
    patient_columns: list[Column], columns: list[Column], grid: Grid
) -> Mask:
    """Mark all rows of the patients whom a value in one of `patient_columns` leaves out."""
    is_out = np.zeros(len(grid.rows), bool)
    all_cells = map(grid.cells, patient_columns)
    marked = [cells for cells in all_cells if cells.where(_means_leave_out).any()]
    if not marked:
        return is_out
    patients = find_patients(columns, grid)
    for cells in marked:
        if by_patient := patients.one_cell_each(cells, must_agree=False):
            is_out |= by_patient.where(_means_leave_out)[patients.patient_of_row]
        else:
            # The column differs between a patient's rows, so it describes the rows after all.
            is_out |= cells.where(_means_leave_out)
    return is_out
