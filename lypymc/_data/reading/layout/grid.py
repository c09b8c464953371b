"""The columns of a sheet below its header, with the mapping's values put in."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import filterfalse, islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lypymc._data.reading.layout.header import Title
from lypymc._data.reading.log import MAX_SHOWN, Reading
from lypymc._data.reading.mapping import BLANK, FINDINGS, Line, key
from lypymc._data.reading.sheet import Sheet
from lypymc._data.reading.words import spellings
from lypymc._data.reading.words.titles import Site, modality_name
from lypymc._domain.arrays import Positions

type Parser = Callable[[str], object]

# More unreadable values than this are no code that a mapping could spell out.
_MAX_DRAFTED = 50


@dataclass(frozen=True)
class Column:
    """A column and its meaning.

    Attributes:
        text: Its title, or what the mapping says that it is.
        name: In the cohort's table.
        role: A key of `vocabulary.TITLES`, or `keep` if it must get none.
        site: If it holds findings.
        form: How it holds them: "" for one level, "list" or "counts"; or as a check box, which
            says that a level is positive ("box"), that none is ("none"), or "unexamined".
    """

    title: Title
    text: str
    name: str
    stated: bool = False
    role: str = ""
    site: Site | None = None
    form: str = ""

    @property
    def scopes(self) -> tuple[str, ...]:
        """The names under which a mapping finds its values, the widest last."""
        if self.site:
            return self.title.shown, self.site.modality, FINDINGS
        return tuple("cT" if key(name) == "ct" else name for name in (self.title.shown, self.name))

    def __str__(self) -> str:
        return str(self.title)


@dataclass(frozen=True)
class Cells:
    """One column: for each of the sheet's `rows` a code, which is a position among the texts."""

    grid: "Grid"
    column: Column
    written: list[str]
    texts: list[str]
    codes: Positions
    rows: Positions

    @cached_property
    def known(self) -> set[str]:
        return {text for text in self.texts if not spellings.is_unknown(text)}

    @cached_property
    def sample(self) -> list[str]:
        """Enough of the known texts to judge the column by. A mapped blank shows nothing."""
        filled = (text for text, own in zip(self.texts, self.written, strict=True) if own)
        return list(islice(filterfalse(spellings.is_unknown, filled), 200))

    def count(self, test: Callable[[str], object]) -> int:
        """How many cells pass a test."""
        passes = np.array([bool(test(text)) for text in self.texts], bool)
        return int(passes[self.codes].sum())

    def readable(self, parse: Parser) -> float:
        """The share of the known texts that can be read; 0 if there is none."""
        sample, n = self.sample, 0
        for text in sample:
            with suppress(ValueError):
                parse(text)
                n += 1
        return n / max(1, len(sample))

    def take(self, chosen: Positions) -> "Cells":
        codes, used = pd.factorize(self.codes[chosen])
        written, texts = ([own[i] for i in used] for own in (self.written, self.texts))
        return replace(self, written=written, texts=texts, codes=codes, rows=self.rows[chosen])

    def place(self, i: int) -> str:
        return f"{self.grid.sheet.name}, row {self.rows[i] + 1}, {self.column}"

    def parse[T: np.generic](self, parse: Parser, dtype: type[T]) -> NDArray[T]:
        """Each text is parsed once. Those that fail go into the log."""
        parsed, mends = np.zeros(len(self.texts), dtype), {}
        for code, text in enumerate(self.texts):
            try:
                parsed[code] = parse(text)
            except ValueError as error:
                mends[code] = str(error)
        if mends:
            self._refuse(mends)
        return parsed[self.codes]

    def _refuse(self, mends: dict[int, str]) -> None:
        log, bad = self.grid.reading.log, np.flatnonzero(np.isin(self.codes, list(mends)))
        scope = FINDINGS if self.column.site else self.column.name
        lines = {code: Line(scope, self.written[code] or BLANK) for code in mends}
        log.n_values += len(bad)
        for i in bad[: MAX_SHOWN - len(log.values)]:
            code = self.codes[i]
            text, line = self.texts[code], lines[code]
            hint = "" if line in log.open or len(text) > 40 else f" In a mapping: `{line}`."
            shown = text if len(text) <= 40 else text[:40] + "..."
            log.values.append(f"  {self.place(i)}: {shown!r}; {mends[code]}.{hint}")
            log.open[line] = mends[code]
        log.open.update({lines[code]: mends[code] for code in list(mends)[:_MAX_DRAFTED]})


@dataclass(frozen=True, eq=False)
class Grid:
    """`modality` is the column that names each row's, if there is one."""

    sheet: Sheet
    body: Positions
    reading: Reading
    modality: Column | None = None

    @cached_property
    def _by_column(self) -> Positions:
        return np.ascontiguousarray(self.sheet.cells[self.body].T)

    def cells(self, column: Column) -> Cells:
        mapping, own = self.reading.mapping, self._by_column[column.title.position]
        rules = [mapping.values(*column.scopes)]
        if mapping.lines and self.modality and column.site and not column.site.modality:
            named = self.cells(replace(self.modality, name="modality"))
            names = [modality_name(text, self.reading.known) for text in named.texts]
            rules = [mapping.values(column.title.shown, name, FINDINGS) for name in names]
            own = own.astype(np.int64) * len(rules) + named.codes
        codes, used = pd.factorize(own)
        texts = written = [self.sheet.texts[code] for code in (used // len(rules)).tolist()]
        if any(rules):
            pairs = zip(written, (used % len(rules)).tolist(), strict=True)
            texts = [rules[i].get(key(text) or BLANK, text) for text, i in pairs]
        return Cells(self, column, written, texts, codes, self.body)
