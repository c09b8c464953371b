"""The records through which the reader sees a sheet below its header.

A `Column` says what one column means. The `Grid` holds the patients' rows, and gives the `Cells`
of a column, with the mapping's meanings put in for their texts.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from itertools import filterfalse, islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lypymc._data.reading.layout.header_titles import Title
from lypymc._data.reading.log import MAX_SHOWN, Log, ReadContext
from lypymc._data.reading.mapping import BLANK, FINDINGS, Entry, TableMapping, match_key
from lypymc._data.reading.sheet import Sheet
from lypymc._data.reading.words import spellings
from lypymc._data.reading.words.spellings import Parser
from lypymc._data.reading.words.titles import Site, modality_name
from lypymc._domain.arrays import Mask, Positions

# More unreadable values than this are no code that a mapping could spell out.
_MAX_DRAFTED = 50
# A longer text is cut in a message, and is no code either.
_MAX_QUOTED = 40
# A column is judged by this many of its distinct texts.
_SAMPLE_SIZE = 200


class Form(Enum):
    """How a column holds findings."""

    ORDINARY = auto()  # It holds none.
    ANSWER = auto()  # A cell says yes, no or 2/14 of one level.
    LIST = auto()  # A cell lists the involved levels.
    COUNT = auto()  # One of two columns, which count a level's positive and examined nodes.
    LEVEL_BOX = auto()  # A tick says that one level is involved.
    NONE_BOX = auto()  # A tick says that no level is involved.
    UNEXAMINED_BOX = auto()  # A tick says that the side was not examined.


@dataclass(frozen=True)
class Column:
    """A column and its meaning, as far as that is decided.

    Attributes:
        text: Its title, or what the mapping says that it is.
        name: Its name in the cohort's table.
        stated: Whether the mapping says what it is.
        role: A key of `vocabulary.TITLES`, `KEEP` if it must get none, `IGNORE`, or empty.
        form: How it holds findings. Within `sites.with_sites`, any column that may hold
            findings has such a form until it is ruled out.
        site: Where its findings belong. It is empty for an ordinary column.
    """

    title: Title
    text: str
    name: str
    stated: bool = False
    role: str = ""
    form: Form = Form.ORDINARY
    site: Site = field(default_factory=Site)

    @property
    def has_findings(self) -> bool:
        return self.form is not Form.ORDINARY

    @property
    def scopes(self) -> list[str]:
        """The scopes in which a mapping may give the meaning of its values, the widest last."""
        if self.has_findings:
            return [*self.title.names, self.site.modality, FINDINGS]
        # The scope CT belongs to the modality, so an ordinary column of that name has cT.
        names = [*self.title.names, self.name]
        return ["cT" if match_key(name) == "ct" else name for name in names]

    def as_ordinary(self) -> "Column":
        return replace(self, form=Form.ORDINARY, site=Site())

    def with_site(self, **changes: Any) -> "Column":
        """Give this column with some fields of its site changed."""
        return replace(self, site=replace(self.site, **changes))

    def __str__(self) -> str:
        return str(self.title)


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of one column. Cell i is in the sheet's row `rows[i]` and says `texts[codes[i]]`.

    Attributes:
        written: The column's distinct texts, as the file has them.
        texts: The same, with the mapping's meanings put in.
    """

    grid: "Grid"
    column: Column
    written: list[str]
    texts: list[str]
    codes: Positions
    rows: Positions

    @cached_property
    def known_texts(self) -> set[str]:
        """The texts that do not mean unknown."""
        return set(filterfalse(spellings.is_unknown, self.texts))

    @cached_property
    def sample(self) -> list[str]:
        """Enough of the known texts to judge the column by. A mapped blank shows nothing."""
        filled = (text for text, written in zip(self.texts, self.written, strict=True) if written)
        return list(islice(filterfalse(spellings.is_unknown, filled), _SAMPLE_SIZE))

    def share_readable(self, parse: Parser) -> float:
        """Give the share of the sample that can be read, or 0 if the sample is empty."""
        n_readable = sum(spellings.can_read(parse, text) for text in self.sample)
        return n_readable / max(1, len(self.sample))

    def share_of_findings(self) -> float:
        """Give the share of the sample that looks like a finding, as even an ambiguous x does."""
        return self.share_readable(lambda text: text.casefold() == "x" or spellings.finding(text))

    def where(self, test: Callable[[str], bool]) -> Mask:
        """Mark the cells whose text passes a test."""
        return np.array([test(text) for text in self.texts], bool)[self.codes]

    def take(self, positions: Positions) -> "Cells":
        """Give the cells at these positions, without the texts that only others have."""
        codes, used = pd.factorize(self.codes[positions])
        written = [self.written[code] for code in used]
        texts = [self.texts[code] for code in used]
        return Cells(self.grid, self.column, written, texts, codes, self.rows[positions])

    def place(self, position: int | np.integer) -> str:
        """Say where the user finds a cell."""
        return f"{self.grid.name}, row {self.rows[position] + 1}, {self.column}"

    def place_of(self, text: str) -> str:
        """Say where the user finds the first cell with this text."""
        return self.place(np.argmax(self.codes == self.texts.index(text)))

    def parse[T: np.generic](self, parse: Parser, dtype: type[T]) -> NDArray[T]:
        """Give the value of each cell. One that cannot be read gets 0, and goes into the log."""
        values = np.zeros(len(self.texts), dtype)
        advice = {}
        for code, text in enumerate(self.texts):
            try:
                values[code] = parse(text)
            except ValueError as error:
                advice[code] = str(error)
        if advice:
            self._log_unreadable(advice)
        return values[self.codes]

    def _log_unreadable(self, advice: dict[int, str]) -> None:
        """Log the cells with these codes, and the entries of a mapping that would mend them."""
        log = self.grid.log
        scope = FINDINGS if self.column.has_findings else self.column.name
        entries = {code: Entry(scope, self.written[code] or BLANK) for code in advice}
        positions = np.flatnonzero(np.isin(self.codes, list(advice)))
        log.n_bad_values += len(positions)
        for position in positions[: MAX_SHOWN - len(log.bad_values)]:
            code = self.codes[position]
            text = self.texts[code]
            hint = ""
            if len(text) > _MAX_QUOTED:
                text = text[:_MAX_QUOTED] + "..."
            elif entries[code] not in log.open:
                hint = f" In a mapping: `{entries[code]}`."
            log.bad_values.append(f"  {self.place(position)}: {text!r}; {advice[code]}.{hint}")
            log.open[entries[code]] = advice[code]
        for code in islice(advice, _MAX_DRAFTED):
            log.open[entries[code]] = advice[code]


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows of a sheet that hold patients, with what is known of the table as a whole.

    Attributes:
        rows: The positions of those rows in the sheet.
        has_standard_titles: Whether the T-category and some finding have standard titles. Such a
            table is taken to follow the manual, so a doubt about it is mostly a mere warning.
        axis_columns: In a table with a row for each modality, side or level, the column that
            names it, by axis.
    """

    sheet: Sheet
    rows: Positions
    context: ReadContext
    has_standard_titles: bool
    axis_columns: Mapping[str, Column] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.sheet.name

    @property
    def log(self) -> Log:
        return self.context.log

    @property
    def mapping(self) -> TableMapping:
        return self.context.mapping

    @cached_property
    def _by_column(self) -> Positions:
        """The sheet's codes, shaped (column, row), so that a column is contiguous."""
        return np.ascontiguousarray(self.sheet.cells[self.rows].T)

    def cells(self, column: Column) -> Cells:
        """Give the cells of a column, with the mapping's meanings put in."""
        sheet_codes = self._by_column[column.title.position]
        meanings = self.mapping.value_meanings(*column.scopes)
        lacks_modality = column.has_findings and not column.site.modality
        if self.mapping.entries and lacks_modality and "modality" in self.axis_columns:
            return self._cells_by_modality(column, sheet_codes)
        codes, used = pd.factorize(sheet_codes)
        texts = written = self.sheet.texts_of(used.tolist())
        if meanings:
            texts = [_mapped(text, meanings) for text in written]
        return Cells(self, column, written, texts, codes, self.rows)

    def cells_named(self, column: Column, name: str) -> Cells:
        """Give the cells of a column, with the meanings that the mapping has for `name`."""
        return self.cells(replace(column, name=name))

    def _cells_by_modality(self, column: Column, sheet_codes: Positions) -> Cells:
        """Give cells whose meaning may depend on the modality that their row names."""
        modalities = self.cells_named(self.axis_columns["modality"], "modality")
        names = [modality_name(text, self.context.modalities) for text in modalities.texts]
        meanings = [self.mapping.value_meanings(*column.title.names, n, FINDINGS) for n in names]
        # Each pair of a text and a modality gets a code of its own.
        codes, pairs = pd.factorize(sheet_codes.astype(np.int64) * len(names) + modalities.codes)
        text_codes, modality_codes = np.divmod(pairs, len(names))
        written = self.sheet.texts_of(text_codes)
        texts = [
            _mapped(text, meanings[i]) for text, i in zip(written, modality_codes, strict=True)
        ]
        return Cells(self, column, written, texts, codes, self.rows)


def _mapped(text: str, meanings: Mapping[str, str]) -> str:
    return meanings.get(match_key(text) or BLANK, text)
