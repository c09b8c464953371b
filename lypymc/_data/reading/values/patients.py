"""Which rows belong to one patient, in a table with a row for each level, side or modality."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lypymc._data import cells as words
from lypymc._data.reading.layout import roles
from lypymc._data.reading.layout.grid import Cells, Column, Grid
from lypymc._data.reading.mapping import OPEN, Line
from lypymc._domain.arrays import Positions
from lypymc._errors import InputError


@dataclass(frozen=True)
class PatientRows:
    """The patient of each row, and the first row of each patient."""

    of_row: Positions
    first: Positions

    def __len__(self) -> int:
        return len(self.first)

    def one_each(self, cells: Cells, *, needed: bool) -> Cells | None:
        """Each patient's value, which may stand in any of the rows. None if two rows differ."""
        if len(self) == len(self.of_row):
            return cells
        # What a mapping puts for a blank counts only where all of a patient's rows are blank.
        has_text = [all(pair) for pair in zip(cells.written, cells.texts, strict=True)]
        filled = np.flatnonzero(np.array(has_text)[cells.codes])
        chosen = self.first.copy()
        patients, firsts = np.unique(self.of_row[filled], return_index=True)
        chosen[patients] = filled[firsts]
        same = pd.factorize(np.array([text.casefold() for text in cells.texts], object))[0]
        codes, earlier = same[cells.codes], chosen[self.of_row]
        odd = filled[codes[filled] != codes[earlier[filled]]]
        if len(odd) and needed:
            raise InputError(
                f"{cells.place(odd[0])} differs from row {cells.rows[earlier[odd[0]]] + 1} of the "
                "same patient. Make them agree, or give two patients different identifiers."
            )
        return None if len(odd) else cells.take(chosen)


def _identifier(text: str) -> str:
    if words.is_missing(text):
        raise ValueError("give each row its patient's identifier")
    return text


def find_patients(columns: list[Column], keys: dict[str, Column], grid: Grid) -> PatientRows:
    each = np.arange(len(grid.body))
    identifiers = roles.in_role("id", columns) if keys else []
    if not identifiers:
        if keys.keys() - {"modality"}:
            grid.reading.log.ask(
                f"{grid.sheet.name} has a row for each {' and '.join(keys)}, but no column id "
                "that tells which rows belong to one patient.",
                Line("", OPEN, "id"),
                "the title of the column that identifies a patient",
            )
        return PatientRows(each, each)
    parts = [grid.cells(column) for column in [*identifiers, *roles.in_role("hospital", columns)]]
    # A column such as `ID` may number the rows, beside one that numbers the patients.
    own = max(parts[: len(identifiers)], key=lambda cells: len(cells.texts) % max(1, len(each)))
    own.parse(_identifier, np.object_)
    codes = own.codes
    for hospital in parts[len(identifiers) :]:
        if all(hospital.texts):
            codes = codes * len(hospital.texts) + hospital.codes
    of_row = pd.factorize(codes)[0]
    return PatientRows(of_row, np.unique(of_row, return_index=True)[1])
