"""Read yes and no, where the other cells decide what a dash, a blank or `none` means.

A *block* is a list of columns that are judged together, such as those of one modality. `scope` is
the name under which a mapping would speak of the block.
"""

from collections.abc import Callable
from dataclasses import dataclass

from lypymc._data.cells import DASHES, unescape
from lypymc._data.reading.layout.grid import Cells, Form, Grid
from lypymc._data.reading.mapping import BLANK, Entry
from lypymc._data.reading.words import spellings
from lypymc._errors import listing

type AnswerParser = Callable[[str], bool | None]

# Fewer cells than this show no habit.
_FEW = 3


@dataclass(frozen=True)
class Habits:
    """How one table writes its answers.

    Attributes:
        uses_signs: All its findings are + and -.
        none_is_missing: It writes `None` beside yes and no, as Python does for a missing value.
    """

    uses_signs: bool
    none_is_missing: bool

    @classmethod
    def of(cls, findings: list[Cells], other_answers: list[Cells]) -> "Habits":
        """Learn the habits from the columns of findings and the other columns of yes and no."""
        none_is_missing = any(
            "None" in cells.texts and any(spellings.says(False, text) for text in cells.known_texts)
            for cells in [*findings, *other_answers]
        )
        return cls(_known_texts(findings) - set(DASHES) == {"+"}, none_is_missing)

    def guard_dashes(self, block: list[Cells], parse: AnswerParser) -> AnswerParser:
        """Make a parser refuse a dash unless + is the one yes. It may mean "not examined"."""
        other_texts = _known_texts(block) - set(DASHES)
        if other_texts == {"+"} or (self.uses_signs and not other_texts):
            return parse

        def parse_without_dashes(text: str) -> bool | None:
            if unescape(text) in DASHES:
                raise ValueError("here a dash can mean no or unknown, so write which")
            return parse(text)

        return parse_without_dashes

    def ask_about_none(self, block: list[Cells], scope: str) -> None:
        """Ask at the first `none` whether it means no or unknown."""
        for cells in block:
            for text in cells.texts:
                if is_word_none(text, self.none_is_missing):
                    doubt = f"{cells.place_of(text)}: {text!r} can mean no"
                    is_count = cells.column.form is Form.COUNT
                    refuse = not cells.grid.has_standard_titles and not is_count
                    _ask_no_or_unknown(doubt, Entry(scope, "none"), cells.grid, refuse)
                    return


def is_word_none(text: str, none_is_missing: bool) -> bool:
    """Tell whether a text is the English word `none`, and not Python's missing value."""
    return text.casefold() == "none" and not (none_is_missing and text == "None")


def ask_about_blanks(block: list[Cells], scope: str, *, refuse: bool) -> None:
    """Ask whether the blank cells mean no, if no cell of the block says no.

    One blank and one filled cell suffice to `refuse` a table. A warning needs a few of each.
    """
    if any(spellings.says(False, text) for text in _known_texts(block)):
        return
    with_blanks = [cells for cells in block if "" in cells.texts]
    n_blank = sum(cells.where(lambda text: not text).sum() for cells in with_blanks)
    n_filled = sum(cells.where(cells.known_texts.__contains__).sum() for cells in block)
    if min(n_blank, n_filled) >= (1 if refuse else _FEW):
        grid = block[0].grid
        columns = listing((cells.column for cells in with_blanks), 3)
        doubt = f"{grid.name}: no cell says no in {columns}. A blank can mean no"
        _ask_no_or_unknown(doubt, Entry(scope, BLANK), grid, refuse)


def _known_texts(block: list[Cells]) -> set[str]:
    return {unescape(text) for cells in block for text in cells.known_texts}


def _ask_no_or_unknown(doubt: str, entry: Entry, grid: Grid, refuse: bool) -> None:
    ending = " or unknown, so write which." if refuse else ", but counts as unknown."
    grid.log.ask(doubt + ending, entry, "no or unknown", refuse=refuse)
