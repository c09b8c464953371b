"""Yes and no, where the other cells decide what a dash, a blank or `none` means."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from lypymc._data import cells as words
from lypymc._data.reading.layout.grid import Cells
from lypymc._data.reading.mapping import BLANK, Line
from lypymc._data.reading.words import spellings

type Answer = Callable[[str], bool | None]

# Fewer cells than this show no habit.
_FEW = 3


def _texts(block: list[Cells]) -> set[str]:
    return {words.unescape(text) for cells in block for text in cells.known}


_says_no = partial(spellings.says, False)


@dataclass(frozen=True)
class Habits:
    """How one table writes its answers.

    Attributes:
        own_titles: It has lypymc's own titles, so its blanks are unknown as the manual says.
        signs: All its findings are + and -.
        python: It writes None beside yes and no, as Python does for a missing value.
    """

    own_titles: bool
    signs: bool
    python: bool

    @classmethod
    def of(cls, findings: list[Cells], answers: list[Cells], own_titles: bool) -> "Habits":
        python = any(
            "None" in cells.texts and any(map(_says_no, cells.known))
            for cells in [*findings, *answers]
        )
        return cls(own_titles, _texts(findings) - set(words.DASHES) == {"+"}, python)

    def parser(self, block: list[Cells], parse: Answer) -> Answer:
        """A dash also stands for "not examined", so it is no only where + is the one yes."""
        others = _texts(block) - set(words.DASHES)
        signs = others == {"+"} or (self.signs and not others)

        def checked(text: str) -> bool | None:
            if words.unescape(text) in words.DASHES and not signs:
                raise ValueError("here a dash can mean no or unknown, so write which")
            return parse(text)

        return checked

    def check_none(self, block: list[Cells], scope: str) -> None:
        for cells in block:
            for code, text in enumerate(cells.texts):
                if text.casefold() == "none" and not (text == "None" and self.python):
                    place = cells.place(int((cells.codes == code).argmax()))
                    self._ask(cells, f"{place}: {text!r} can mean no", Line(scope, "none"))
                    return

    def check_blanks(self, block: list[Cells], scope: str) -> None:
        """Where no cell says no, perhaps the blank ones do."""
        if any(_says_no(text) for text in _texts(block)):
            return
        few = _FEW if self.own_titles else 1
        blank = [cells for cells in block if "" in cells.texts]
        filled = sum(cells.count(cells.known.__contains__) for cells in block)
        if filled >= few and sum(cells.count("".__eq__) for cells in blank) >= few:
            cause = f"{blank[0].grid.sheet.name}: no cell of {scope} says no, as in "
            self._ask(
                blank[0], f"{cause}{blank[0].column}. A blank can mean no", Line(scope, BLANK)
            )

    def _ask(self, cells: Cells, cause: str, line: Line) -> None:
        end = ", but counts as unknown." if self.own_titles else " or unknown, so write which."
        cells.grid.reading.log.ask(cause + end, line, "no or unknown", firm=not self.own_titles)


def all_findings(block: list[Cells]) -> bool:
    return all(cells.readable(spellings.finding) == 1 or not cells.known for cells in block)
