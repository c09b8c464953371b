"""Read the columns that describe a patient, which are all but the findings."""

import re

import numpy as np
from numpy.typing import NDArray

from lypymc._data.cells import is_missing, number, unescape, yes_no
from lypymc._data.reading.layout import roles
from lypymc._data.reading.layout.grid import Cells, Column, Grid
from lypymc._data.reading.mapping import COLUMNS, LEAVE_OUT, OPEN, Entry
from lypymc._data.reading.values.answers import Habits, ask_about_blanks, is_word_none
from lypymc._data.reading.values.patients import PatientRows
from lypymc._data.reading.words import spellings
from lypymc._domain.arrays import Mask

YES_NO_COLUMNS = ("midline", "central", "hpv_status")
# A tumour that extends over the midline still has its side.
_CROSSING = re.compile(
    r"\W+(with )?((cross|exten)\w* (\w+ ){0,2}midline|midline exten\w+)\W*$", re.IGNORECASE
)
_BOUND = re.compile(r"[<>≤≥]=? ?[0-9][0-9.,]*")
# A column with more distinct exceptions than this is text by intention.
_MAX_EXCEPTIONS = 5


def read_column(cells: Cells, habits: Habits) -> NDArray[np.object_]:
    """Give each cell's value, or None. A column without a role stays text until it is pooled."""
    role = cells.column.role
    if role in YES_NO_COLUMNS:
        habits.ask_about_none([cells], role)
        if role == "midline":
            ask_about_blanks([cells], role, refuse=not cells.grid.has_standard_titles)
        parse = spellings.hpv_status if role == "hpv_status" else spellings.answer
        return cells.parse(habits.guard_dashes([cells], parse), np.object_)
    if role == "t_category" and not cells.grid.context.drop_unknown_t:
        return cells.parse(_required_t_category, np.object_)
    if role in ("t_category", "subsite"):
        return cells.parse(roles.PARSERS[role], np.object_)
    return _read_ordinary(cells, habits.none_is_missing)


def _required_t_category(text: str) -> int | str:
    category = spellings.t_category(text)
    if category is None:
        raise ValueError(
            "fill in the T-category, or leave such patients out with --drop-unknown-t "
            "(in Python: drop_unknown_t=True)"
        )
    return category


def _read_ordinary(cells: Cells, none_is_missing: bool) -> NDArray[np.object_]:
    """Read a column as text, and warn where a few texts keep it from being numbers.

    The word `none` is a value, as in a column of alcohol use. Python's `None` is missing if the
    table writes it so elsewhere, or if all other values are numbers or answers.
    """
    name = cells.column.name
    non_numbers = _exceptions(cells, number)
    if "None" in cells.texts and not none_is_missing:
        none_is_missing = non_numbers == [] or _exceptions(cells, yes_no) == []
        if none_is_missing:
            _warn_of_text(cells, "None", "counts as unknown", "0, no or unknown")

    if non_numbers is not None:
        doubtful = [text for text in cells.texts if is_word_none(text, none_is_missing)]
        # An age, or a column whose only other texts are like `>89`, was surely meant as numbers.
        if re.match(r"(age|alter)(_|$)", name) or all(map(_BOUND.fullmatch, non_numbers)):
            doubtful = non_numbers + doubtful
        for text in doubtful:
            effect = f"is no number, so {name} is text, and cannot be compared or be a slope"
            _warn_of_text(cells, text, effect, "the number that shall stand for it, or unknown")

    def parse(text: str) -> str | None:
        if is_missing(text) and not is_word_none(text, none_is_missing):
            return None
        return unescape(text)

    return cells.parse(parse, np.object_)


def _exceptions(cells: Cells, parse: spellings.Parser) -> list[str] | None:
    """Give the few texts that a parser cannot read, or None if the column is of another kind."""
    exceptions = []
    has_value = False
    for text in cells.texts:
        try:
            has_value |= parse(text) is not None
        except ValueError:
            exceptions.append(text)
            if len(exceptions) > _MAX_EXCEPTIONS:
                return None
    return exceptions if has_value else None


def _warn_of_text(cells: Cells, text: str, effect: str, advice: str) -> None:
    entry = Entry(cells.column.title.shown, text)
    cells.grid.log.ask(f"{cells.place_of(text)}: {text!r} {effect}.", entry, advice, refuse=False)


def tumor_is_left(columns: list[Column], patients: PatientRows, grid: Grid) -> Mask | None:
    """Tell for each patient whether the tumour is on the left. Ask if no single column says."""
    candidates = roles.tumor_side_columns(columns)
    if len(candidates) != 1:
        problem = "no column gives"
        if candidates:
            problem = f"{' and '.join(map(str, candidates))} can both give"
        grid.log.ask(
            f"{grid.name} has findings on the left or right, but {problem} the tumour's "
            "side. Title one tumor_side.",
            Entry(COLUMNS, OPEN, "tumor_side"),
            "the title of the column with the tumour's side",
        )
        return None
    cells = patients.one_cell_each(grid.cells_named(candidates[0], "tumor_side"), must_agree=True)
    return cells.parse(_is_left, np.bool_) if cells else None


def _is_left(text: str) -> bool:
    side = spellings.side(_CROSSING.sub("", text))
    if side not in ("left", "right"):
        raise ValueError(
            "findings on the left and right need the tumour's side, so write left or right: for "
            f"a central tumour, the side that shall count as ipsilateral (or map it to {LEAVE_OUT})"
        )
    return side == "left"
