"""What reading has understood, and what it could not, so that the user sees it all at once."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TypedDict

from lypymc._data.reading.mapping import Line, TableMapping
from lypymc._errors import InputError, warn

MAX_SHOWN = 20


class Understood(TypedDict):
    """One column. `meaning` is as a mapping would state it."""

    file: str
    column: str
    title: str
    meaning: str


@dataclass
class Log:
    """`open` holds the lines that a mapping needs, each with advice."""

    columns: list[Understood] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    n_values: int = 0
    open: dict[Line, str] = field(default_factory=dict)

    def ask(self, message: str, line: Line, advice: str, *, firm: bool = True) -> None:
        """Refuse a table, or if not `firm` warn, with the line of a mapping that settles it."""
        text = f"{message} In a mapping: `{line}` ({advice})."
        if not firm:
            warn(text)
        elif line not in self.open:
            self.questions.append(text)
        self.open[line] = advice

    def check(self) -> None:
        lines = _capped(self.questions, len(self.questions))
        if self.n_values:
            count = "1 value" if self.n_values == 1 else f"{self.n_values} values"
            lines += [f"{count} cannot be used:", *_capped(self.values, self.n_values)]
        if lines:
            raise InputError("\n".join(lines))


def _capped(lines: list[str], total: int) -> list[str]:
    return lines[:MAX_SHOWN] + [f"  and {total - MAX_SHOWN} more."] * (total > MAX_SHOWN)


@dataclass(frozen=True)
class Reading:
    """What all steps of one call of `read_cohort` share.

    Attributes:
        known: The modalities with an accuracy.
    """

    known: Collection[str]
    mapping: TableMapping
    drop_unknown_t: bool
    log: Log
