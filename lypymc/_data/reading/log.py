"""Collect what the reader understood and what it could not, so that the user sees all at once."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TypedDict

from lypymc._data.reading.mapping import Entry, TableMapping
from lypymc._errors import InputError, warn

# A message lists at most this many questions, and this many unreadable values.
MAX_SHOWN = 20


class Understood(TypedDict):
    """How one column was understood. `lypymc data --json` prints these keys.

    `column` is its letter in a spreadsheet, and `meaning` is as a mapping would state it.
    """

    file: str
    column: str
    title: str
    meaning: str


@dataclass
class Log:
    """What has come up so far in reading the tables of one cohort.

    Attributes:
        columns: How each column was understood.
        questions: The ambiguities for which the tables will be refused.
        bad_values: A message for each of the first cells that could not be read.
        n_bad_values: The number of all such cells.
        open: The entries that a mapping needs, each with advice on how to fill it in.
    """

    columns: list[Understood] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    bad_values: list[str] = field(default_factory=list)
    n_bad_values: int = 0
    open: dict[Entry, str] = field(default_factory=dict)

    def ask(self, message: str, entry: Entry, advice: str, *, refuse: bool = True) -> None:
        """Report an ambiguity, with the entry of a mapping that would settle it.

        If `refuse` is true, reading goes on, and `raise_problems` refuses the tables at the end.
        Otherwise this warns at once.
        """
        text = f"{message} In a mapping: `{entry}` ({advice})."
        if not refuse:
            warn(text)
        elif entry not in self.open:
            self.questions.append(text)
        self.open[entry] = advice

    def raise_problems(self) -> None:
        """Raise one error for all questions and unreadable values, if there are any."""
        lines = _first_lines(self.questions, len(self.questions))
        if self.n_bad_values:
            noun = "value" if self.n_bad_values == 1 else "values"
            lines.append(f"{self.n_bad_values} {noun} cannot be used:")
            lines += _first_lines(self.bad_values, self.n_bad_values)
        if lines:
            raise InputError("\n".join(lines))


def _first_lines(lines: list[str], total: int) -> list[str]:
    shown = lines[:MAX_SHOWN]
    if total > MAX_SHOWN:
        shown.append(f"  and {total - MAX_SHOWN} more.")
    return shown


@dataclass(frozen=True)
class ReadContext:
    """What all steps of one call of `read_cohort` share.

    Attributes:
        modalities: The names of the modalities whose accuracy is known.
    """

    modalities: Collection[str]
    mapping: TableMapping
    drop_unknown_t: bool
    log: Log
