"""Read the columns that describe a patient."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lypymc._data import cells as words
from lypymc._data.reading.layout import roles
from lypymc._data.reading.layout.grid import Cells, Column, Grid
from lypymc._data.reading.mapping import LEAVE_OUT, OPEN, Line
from lypymc._data.reading.values.answers import Habits
from lypymc._data.reading.values.patients import PatientRows
from lypymc._data.reading.words import spellings
from lypymc._domain.arrays import Mask

YES_NO_COLUMNS = ("midline", "central", "hpv_status")
# A tumour that extends over the midline still has its side.
_CROSSING = re.compile(
    r"\W+(with )?((cross|exten)\w* (\w+ ){0,2}midline|midline exten\w+)\W*$", re.I
)
_BOUND = re.compile(r"[<>≤≥]=? ?[0-9][0-9.,]*")


def _known_t(text: str) -> int | str:
    category = spellings.t_category(text)
    if category is None:
        raise ValueError(
            "fill in the T-category, or leave such patients out with --drop-unknown-t "
            "(in Python: drop_unknown_t=True)"
        )
    return category


def _odd_among(cells: Cells, parse: roles.Parser) -> list[str] | None:
    """The few texts that keep a column from being of one kind, or None if it is of another."""
    odd, n = [], 0
    for text in cells.texts:
        try:
            n += parse(text) is not None
        except ValueError:
            odd.append(text)
            if len(odd) > 5:
                return None
    return odd if n else None


def _ordinary(cells: Cells, habits: Habits) -> NDArray[np.object_]:
    """`none` is a value. Only Python's `None` is missing, or that word among numbers or answers."""
    column, python = cells.column, habits.python

    def ask(text: str, effect: str, advice: str) -> None:
        place = cells.place(int((cells.codes == cells.texts.index(text)).argmax()))
        line = Line(column.title.shown, text)
        cells.grid.reading.log.ask(f"{place}: {text!r} {effect}.", line, advice, firm=False)

    odd = _odd_among(cells, words.number)
    if "None" in cells.texts and not python and [] in (odd, _odd_among(cells, words.yes_no)):
        python = True
        ask("None", "counts as unknown", "0, no or unknown")
    if odd is not None:
        is_age = re.match(r"(age|alter)(_|$)", column.name)
        nones = [t for t in cells.texts if t.casefold() == "none" and not (t == "None" and python)]
        if bounds := odd * bool(is_age or all(map(_BOUND.fullmatch, odd))) + nones:
            effect = f"is no number, so {column.name} is text, and cannot be compared or be a slope"
            for text in bounds:
                ask(text, effect, "the number that shall stand for it, or unknown")

    def parse(text: str) -> str | None:
        if words.is_missing(text) and (text.casefold() != "none" or (text == "None" and python)):
            return None
        return words.unescape(text)

    return cells.parse(parse, np.object_)


def read_column(cells: Cells, habits: Habits) -> NDArray[np.object_]:
    """A column without a fixed meaning stays text until tables are pooled."""
    role = cells.column.role
    if role in YES_NO_COLUMNS:
        habits.check_none([cells], role)
        if role == "midline":
            habits.check_blanks([cells], role)
        parse = spellings.hpv_status if role == "hpv_status" else spellings.answer
        return cells.parse(habits.parser([cells], parse), np.object_)
    if role == "t_category" and not cells.grid.reading.drop_unknown_t:
        return cells.parse(_known_t, np.object_)
    if role in ("t_category", "subsite"):
        return cells.parse(roles.PARSERS[role], np.object_)
    return _ordinary(cells, habits)


def _is_left(text: str) -> bool:
    text = _CROSSING.sub("", text)
    if spellings.side(text) not in ("left", "right"):
        raise ValueError(
            "findings on the left and right need the tumour's side, so write left or right: for "
            f"a central tumour, the side that shall count as ipsilateral (or map it to {LEAVE_OUT})"
        )
    return spellings.side(text) == "left"


def tumor_is_left(columns: list[Column], patients: PatientRows, grid: Grid) -> Mask | None:
    found = roles.tumor_sides(columns)
    if len(found) != 1:
        which = " and ".join(map(str, found)) + " can both give" if found else "no column gives"
        grid.reading.log.ask(
            f"{grid.sheet.name} has findings on the left or right, but {which} the tumour's "
            "side. Title one tumor_side.",
            Line("", OPEN, "tumor_side"),
            "the title of the column with the tumour's side",
        )
        return None
    cells = patients.one_each(grid.cells(replace(found[0], name="tumor_side")), needed=True)
    return cells.parse(_is_left, np.bool_) if cells else None
