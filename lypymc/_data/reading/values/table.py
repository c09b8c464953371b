"""Parse the cells of one sheet into patients' columns and readings."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from lypymc._core import cells
from lypymc._core.graph import is_anatomical, level_name
from lypymc._core.modalities import UNKNOWN, spelled_as
from lypymc._data.header import Column, read_header
from lypymc._data.sheet import Sheet
from lypymc._errors import InputError, warn

MAX_PROBLEMS = 20
YES_NO_COLUMNS = ("midline", "central", "hpv_status")
_COUNT_BLOCKS = ("total_dissected", "positive_dissected", "enbloc_dissected", "enbloc_positive")


@dataclass
class Problems:
    """Unreadable values, collected so that the user sees them all at once."""

    lines: list[str] = field(default_factory=list)
    total: int = 0

    def add(self, sheet: Sheet, rows: np.ndarray, column: Column, text: str, mend: str) -> None:
        self.total += len(rows)
        shown = repr(text if len(text) <= 40 else text[:40] + "...")
        for row in rows[: MAX_PROBLEMS - len(self.lines)]:
            self.lines.append(f"  {sheet.name}, row {row + 1}, {column}: {shown}; {mend}.")

    def check(self) -> None:
        if self.total:
            more = self.total - len(self.lines)
            lines = [*self.lines, f"  and {more} more."] if more else self.lines
            count = "1 value" if self.total == 1 else f"{self.total} values"
            raise InputError("\n".join([f"{count} cannot be used:", *lines]))


@dataclass
class Table:
    """One parsed sheet. Columns without a fixed meaning stay text until tables are pooled."""

    name: str
    rows: np.ndarray
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    readings: dict[tuple[str, str, str], np.ndarray] = field(default_factory=dict)


class _Parser:
    def __init__(self, sheet: Sheet, problems: Problems) -> None:
        self.sheet, self.problems = sheet, problems
        self.columns, self.body = read_header(sheet)
        self.has_plus = not {"+", "'+"}.isdisjoint(sheet.texts)
        self.only_signs = self.uses_signs(
            [c for c in self.columns if c.block and c.block.casefold() not in _COUNT_BLOCKS]
        )

    def texts(self, columns: list[Column]) -> set[str]:
        codes = np.unique(self.sheet.cells[np.ix_(self.body, [c.position for c in columns])])
        texts = (self.sheet.texts[code] for code in codes)
        return {cells.unescape(text) for text in texts if not cells.is_missing(text)}

    def uses_signs(self, columns: list[Column]) -> bool:
        return self.has_plus and self.texts(columns) - set(cells.DASHES) == {"+"}

    def yes_no(self, columns: list[Column]) -> Callable[[str], bool | None]:
        """A dash also stands for "not examined", so it is no only where + is the one yes."""
        signs = self.uses_signs(columns) or (
            self.only_signs and self.texts(columns) <= {*cells.DASHES}
        )

        def parse(text: str) -> bool | None:
            if cells.unescape(text) in cells.DASHES and not signs:
                raise ValueError("here a dash can mean no or unknown, so write which")
            return cells.yes_no(text)

        return parse

    def values(
        self, column: Column, parse: Callable[[str], Any], dtype: type = object
    ) -> np.ndarray:
        codes, inverse = np.unique(
            self.sheet.cells[self.body, column.position], return_inverse=True
        )
        parsed: np.ndarray = np.zeros(len(codes), dtype)
        unreadable = {}
        for i, code in enumerate(codes):
            try:
                parsed[i] = parse(self.sheet.texts[code])
            except ValueError as error:
                unreadable[i] = str(error)
        bad = np.flatnonzero(np.isin(inverse, list(unreadable)) if unreadable else [])
        for row in bad[:MAX_PROBLEMS]:
            text = self.sheet.texts[codes[inverse[row]]]
            self.problems.add(self.sheet, self.body[[row]], column, text, unreadable[inverse[row]])
        self.problems.total += len(bad[MAX_PROBLEMS:])
        return parsed[inverse]

    def all_yes_no(self, columns: list[Column]) -> bool:
        try:
            for text in self.texts(columns):
                cells.yes_no(text)
        except ValueError:
            return False
        return True

    def holds_findings(self, name: str, block: list[Column], known: Collection[str]) -> bool:
        if name.casefold() in _COUNT_BLOCKS and name not in known:
            return False
        if name in known or self.all_yes_no(block):
            return True
        warn(
            f"{self.sheet.name}: the block {name!r} is left out of the consensus: it holds more "
            f"than yes and no, and has no known accuracy. {accuracy_hint(name)}"
        )
        return False


def _reading(answer: Callable[[str], bool | None], text: str) -> int:
    return {True: 1, False: 0, None: UNKNOWN}[answer(text)]


def accuracy_hint(name: str) -> str:
    return (
        f"If it holds findings, give its sensitivity and specificity with --accuracy "
        f"{name}=SENS,SPEC (in Python: modalities={{{name!r}: Modality(...)}})."
    )


def _known_t(text: str) -> int:
    category = cells.t_category(text)
    if category is None:
        raise ValueError(
            "fill in the T-category, or leave such patients out with --drop-unknown-t "
            "(in Python: drop_unknown_t=True)"
        )
    return category


def _text(text: str) -> str | None:
    return None if cells.is_missing(text) else cells.unescape(text)


def _looks_like_finding(column: Column, known: Collection[str]) -> bool:
    """Whether a title has a level beside a side or a modality."""
    marks = "|".join(
        ["(?:ipsi|contra)(?:lat|lateral)?|left|right", *(re.escape(n.casefold()) for n in known)]
    )
    run_together = rf"(?:(?<![a-z])|(?=ipsi|contra))({marks})(?=[ivx\d]|ipsi|contra)"
    words = re.split(r"[_ ./-]+", re.sub(run_together, r"_\1_", column.name))
    return any(re.fullmatch(marks, w) for w in words) and any(
        is_anatomical(level_name(w)) for w in words
    )


def parse_sheet(
    sheet: Sheet, known: Collection[str], drop_unknown_t: bool, problems: Problems
) -> Table:
    parser = _Parser(sheet, problems)
    table = Table(sheet.name, parser.body + 1)
    blocks: dict[str, list[Column]] = defaultdict(list)
    for column in parser.columns:
        if column.block:
            blocks[spelled_as(column.block, [*known, *blocks])].append(column)
    others = [column for column in parser.columns if not column.block]
    for column in others:
        if (
            _looks_like_finding(column, known)
            and parser.texts([column])
            and parser.all_yes_no([column])
        ):
            raise InputError(
                f"{sheet.name}: {column} seems to hold findings, but its title does not give "
                "modality, side (ipsi or contra) and level. Title it as in CT_ipsi_II, or without "
                "a level."
            )
    for name, block in blocks.items():
        if parser.holds_findings(name, block, known):
            reading = partial(_reading, parser.yes_no(block))
            for c in block:
                table.readings[name, c.side, c.level] = parser.values(c, reading, np.int8)
        else:
            others += block
    parsers: dict[str, Callable[[str], Any]] = {
        c.name: parser.yes_no([c]) for c in others if c.name in YES_NO_COLUMNS
    }
    parsers |= {"subsite": cells.subsite}
    parsers |= {"t_category": cells.t_category if drop_unknown_t else _known_t}
    for column in others:
        table.columns[column.name] = parser.values(column, parsers.get(column.name, _text))
    if "t_group" in table.columns:
        table.columns["own_t_group"] = table.columns.pop("t_group")
        warn(
            f"{sheet.name}: t_group follows from the T-category, so your column is kept as "
            "own_t_group."
        )
    if "midline" not in table.columns:
        warn(
            f"{sheet.name} has no column midline (extension in lyDATA tables), so midline status "
            "counts as unknown. Add the column; it may be empty."
        )
    if not table.readings:
        raise InputError(
            f"{sheet.name} has no columns of findings. Title them as in CT_ipsi_II; "
            "`lypymc template` writes a table with the expected header."
        )
    return table
