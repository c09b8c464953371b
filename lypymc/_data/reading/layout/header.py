"""Find a table's header of one, two or three rows, and give each column one title."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from lypymc._data import vocabulary
from lypymc._data.reading.log import Reading
from lypymc._data.reading.mapping import TableMapping
from lypymc._data.reading.sheet import SEARCHED_ROWS, Sheet, column_letters
from lypymc._data.reading.words import spellings, titles
from lypymc._data.reading.words.titles import Site
from lypymc._domain.arrays import Positions
from lypymc._errors import InputError

type Words = Callable[[str], Site]


@dataclass(frozen=True)
class Title:
    """A column's title as the user sees it, and the `text` that tells its meaning.

    `context` is what else stands by it: the titles above, or its label.
    """

    position: int
    shown: str
    text: str
    context: str = ""

    def __str__(self) -> str:
        return f"column {column_letters(self.position)} ({self.shown})"


@dataclass(frozen=True)
class Header:
    """The titles and the filled rows below them.

    Attributes:
        width: The number of cells in the header's last row.
        t: The column that seems to hold the T-category.
    """

    titles: list[Title]
    body: Positions
    width: int
    t: int | None


def t_rank(mapping: TableMapping, text: str) -> int:
    """How surely a cell is the title of the T-category."""
    stated = mapping.column(text) if mapping.lines else ""
    return (
        (titles.OWN + 1) * (titles.t_rank(stated) == titles.OWN) if stated else titles.t_rank(text)
    )


def _row(sheet: Sheet, row: int) -> list[str]:
    """A header row without the names that pandas invents for blank cells."""
    return [re.sub(r"^Unnamed: \d+.*", "", text) for text in sheet.row(row)]


def _is_t(text: str) -> bool:
    with suppress(ValueError):
        return spellings.t_category(text) is not None
    return False


def _anchor(sheet: Sheet, filled: Positions, mapping: TableMapping) -> tuple[int, int | None]:
    """Among the filled rows the one that names the T-category, and that column."""
    rank, best, place = cache(partial(t_rank, mapping)), 0, None
    rows = [sheet.row(row) for row in filled[:SEARCHED_ROWS]]
    for i, row in enumerate(rows):
        for position, text in enumerate(row):
            if rank(text) > best and (
                rank(text) > titles.MAYBE or any(_is_t(r[position]) for r in rows[i + 1 : i + 2])
            ):
                best, place = rank(text), (i, position)
    sizes = [sum(map(bool, row)) for row in rows]
    return place or (next(i for i, n in enumerate(sizes) if n >= 0.7 * max(sizes)), None)


def _spread(rows: list[list[str]], stop: int | None) -> list[list[str]]:
    """A merged cell leaves its text in its first column alone. It ends where one above it does."""
    spread: list[list[str]] = []
    for row in rows:
        texts = list(row)
        for i in range(1, len(row)):
            if not texts[i] and stop not in (i, i - 1):
                same = all(above[i] == above[i - 1] for above in spread)
                texts[i] = texts[i - 1] if same else ""
        spread.append(texts)
    return spread


def _lydata(rows: list[list[str]]) -> list[Title]:
    found: list[Title] = []
    for position, (block, group, leaf) in enumerate(
        zip(*_spread(rows[:2], None), rows[2], strict=True)
    ):
        second_tumor = group.isdigit() and group != "1"
        if block.casefold() in ("patient", "tumor", "tumour", "") and not second_tumor:
            text = leaf
        else:
            filler = group.casefold() in ("core", "info", "#", "")
            text = f"{block}_{leaf}" if filler else f"{block}_{group}_{leaf}"
        if leaf:
            found.append(Title(position, "/".join(filter(None, (block, group, leaf))), text))
        elif rows[0][position] and not rows[1][position] and not found:  # A named index.
            found.append(Title(position, block, block))
    return found


def _continues(upper: list[str], lower: list[str], t: int | None, words: Words) -> bool:
    """Whether a row divides the titles above it, and so is no patient."""
    if t is not None and lower[t] not in ("", upper[t]):
        return False
    spread = _spread([upper], t)[0]
    return any(
        spread[i] == spread[i - 1] and words(spread[i]).parts and _is_part(words(lower[i]))
        for i in range(1, len(upper))
    )


def _is_part(site: Site) -> bool:
    return bool(site.parts or site.nodes) and not site.rest and len(site.parts) < 3


def _completes(upper: list[str], leaves: list[str], t: int | None, words: Words) -> bool:
    """Whether a row belongs to the titles below it, and so is no caption."""
    first = next(i for i, leaf in enumerate(leaves) if leaf)
    parts = [i for i, leaf in enumerate(leaves) if i != t and _is_part(words(leaf))]
    if len(set(upper) - {""}) == 1 and first not in parts and any(upper[: first + 1]):
        return False
    spread = _spread([upper], t)[0]
    return not any(map(titles.is_own_finding, leaves)) and any(
        spread[i] and (words(spread[i]).parts | words(leaves[i]).parts) - {"modality"}
        for i in parts
    )


def _stacked(rows: list[list[str]], t: int | None, words: Words) -> list[Title]:
    """A finding takes from the rows above what its own title lacks."""
    spread, found = _spread(rows[:-1], t), []
    leaves = Counter(rows[-1])
    for position, own in enumerate(zip(*rows, strict=True)):
        depth = max((i for i, text in enumerate(own) if text and text[0] not in "(["), default=-1)
        if depth < 0:
            found += [Title(position, own[-1], own[-1])] * bool(own[-1])
            continue
        leaf = own[depth]
        above = [t for t in dict.fromkeys(r[position] for r in spread[:depth]) if t and t != leaf]
        if position != t and _is_part(words(leaf)):
            named = any(words(text).modality for text in (*above, leaf))
            used = [text for text in above if words(text).parts or not named]
        else:
            # A word between two levels of one side names a level too.
            inside = any(words(text).level for text in rows[-1][position + 1 : position + 2])
            inside = inside and all(r[position] == r[position + 1] for r in spread)
            sided = any(words(text).side for text in (above if inside else own[:depth]))
            used = above if position != t and (leaves[leaf] > 1 or sided) else []
        text = " ".join([*used, leaf])
        # lymph-model's unilateral tables hold the ipsilateral side without naming it.
        if len(rows) == 2 and t is not None and rows[0][t].casefold() == "info":
            unsided = used and words(leaf).level and not words(text).side
            text = f"{used[0]}_ipsi_{leaf}" if unsided else text
        found.append(Title(position, "/".join([*used, leaf]), text, " ".join(above)))
    return found


def _check_spans(found: list[Title], leaves: list[str], sheet: Sheet, words: Words) -> None:
    """A title above the middle or the end of its columns would give levels to the wrong side."""
    for title, after in pairwise(found):
        own, other = (words(leaves[x.position]) for x in (title, after))
        if _is_part(own) and own.parts == other.parts and own.level:
            parts = [words(x.text).parts for x in (title, after)]
            if parts[0] < parts[1] and not words(title.text).rest:
                raise InputError(
                    f"{sheet.name}: {title} lacks the title that stands above {after}. Put each "
                    "upper title above the first of its columns, or repeat it above all."
                )


def _labelled(title: Title, label: str, words: Words) -> Title:
    """Stata and SPSS keep names short, so the label counts where it tells more."""

    def tells(text: str) -> int:
        if any(titles.names(role, text) for role in vocabulary.TITLES):
            return 3
        if titles.column_name(text) in vocabulary.TITLES or titles.is_own_finding(text):
            return 3
        return 0 if words(text).rest else len(words(text).parts)

    return replace(title, text=max(title.text, label, key=tells), context=label)


def read_header(sheet: Sheet, reading: Reading) -> Header:
    filled = np.flatnonzero(sheet.cells.any(axis=1))
    if len(filled) == 0:
        raise InputError(f"{sheet.name} is empty. Check that it is the right file.")
    words = cache(partial(titles.read_site, known=reading.known))
    last, t = (0, None) if sheet.labels else _anchor(sheet, filled, reading.mapping)
    rows = [_row(sheet, row) for row in filled[max(0, last - 2) : last + 1]]
    if len(rows) == 3 and any(top.casefold() in ("tumor", "tumour") for top in rows[0]):
        found = _lydata(rows)
    else:
        first, rows = last, rows[-1:]
        while len(rows) < 3 and last + 1 < len(filled) and not sheet.labels:
            if not _continues(rows[-1], lower := _row(sheet, filled[last + 1]), t, words):
                break
            rows, last = [*rows, lower], last + 1
        while len(rows) < 3 and first > 0 and any(rows[-1]):
            if not _completes(upper := _row(sheet, filled[first - 1]), rows[-1], t, words):
                break
            rows, first = [upper, *rows], first - 1
        found = _stacked(rows, t, words)
        if len(rows) > 1:
            _check_spans(found, rows[-1], sheet, words)
    found = [_labelled(x, sheet.labels[x.position], words) if sheet.labels else x for x in found]
    body, named = filled[last + 1 :], [title.position for title in found]
    if len(body) and not sheet.cells[body[0], named].any():
        body = body[1:]  # pandas gives the name of a saved index a row of its own.
    return Header(found, body, int(sheet.widths[filled[last]]), t)
