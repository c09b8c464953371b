"""Find the rows of each patient, in a table with a row for each modality, side or level."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lypymc._data.cells import is_missing
from lypymc._data.reading.layout import roles
from lypymc._data.reading.layout.grid import Cells, Column, Grid
from lypymc._data.reading.mapping import COLUMNS, OPEN, Entry
from lypymc._domain.arrays import Positions
from lypymc._errors import InputError


@dataclass(frozen=True)
class PatientRows:
    """Which rows belong to which patient. Rows are counted within the grid.

    Attributes:
        patient_of_row: The patient of each row. Patients are numbered in the order of their rows.
        first_rows: The first row of each patient.
    """

    patient_of_row: Positions
    first_rows: Positions

    def __len__(self) -> int:
        return len(self.first_rows)

    def one_cell_each(self, cells: Cells, *, must_agree: bool) -> Cells | None:
        """Give each patient's cell of a column. The value may stand in any of the patient's rows.

        If two rows of a patient differ, this raises where they `must_agree`, and else gives None.
        """
        if len(self) == len(self.patient_of_row):
            return cells
        # What a mapping puts for a blank counts only where all of a patient's rows are blank.
        has_text = [all(pair) for pair in zip(cells.written, cells.texts, strict=True)]
        filled_rows = np.flatnonzero(np.array(has_text)[cells.codes])
        their_patients = self.patient_of_row[filled_rows]

        # A patient's value is in the first filled row, if there is one.
        chosen_rows = self.first_rows.copy()
        patients, first_filled = np.unique(their_patients, return_index=True)
        chosen_rows[patients] = filled_rows[first_filled]

        caseless_codes, _ = pd.factorize(np.array([t.casefold() for t in cells.texts], object))
        values = caseless_codes[cells.codes]
        differing_rows = filled_rows[values[filled_rows] != values[chosen_rows[their_patients]]]
        if len(differing_rows) == 0:
            return cells.take(chosen_rows)
        if must_agree:
            row = differing_rows[0]
            chosen_row = chosen_rows[self.patient_of_row[row]]
            raise InputError(
                f"{cells.place(row)} differs from row {cells.rows[chosen_row] + 1} of the "
                "same patient. Make them agree, or give two patients different identifiers."
            )
        return None


def find_patients(columns: list[Column], grid: Grid) -> PatientRows:
    """Group the rows by identifier and hospital. Without axis columns, each row is a patient."""
    n_rows = len(grid.rows)
    id_columns = roles.columns_for("id", columns)
    if not grid.axis_columns or not id_columns:
        if grid.axis_columns.keys() - {"modality"}:
            grid.log.ask(
                f"{grid.name} has a row for each {' and '.join(grid.axis_columns)}, but no column "
                "id that tells which rows belong to one patient.",
                Entry(COLUMNS, OPEN, "id"),
                "the title of the column that identifies a patient",
            )
        return PatientRows(np.arange(n_rows), np.arange(n_rows))

    def fineness(cells: Cells) -> int:
        # A column such as `ID` may number the rows, beside one that numbers the patients.
        return len(cells.texts) if len(cells.texts) < n_rows else 0

    identifiers = max(map(grid.cells, id_columns), key=fineness)
    identifiers.parse(_identifier, np.object_)  # This logs the rows without one.
    codes = identifiers.codes
    # Two hospitals may use the same identifier.
    for hospitals in map(grid.cells, roles.columns_for("hospital", columns)):
        if all(hospitals.texts):
            codes = codes * len(hospitals.texts) + hospitals.codes
    patient_of_row, _ = pd.factorize(codes)
    _, first_rows = np.unique(patient_of_row, return_index=True)
    return PatientRows(patient_of_row, first_rows)


def _identifier(text: str) -> str:
    if is_missing(text):
        raise ValueError("give each row its patient's identifier")
    return text
