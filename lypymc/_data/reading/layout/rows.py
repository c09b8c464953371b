"""Tell patients from the totals and notes below them, and check the shape of their rows."""

import re
from contextlib import suppress

import numpy as np

from lypymc._data import cells, vocabulary
from lypymc._data.reading.layout.header import Header
from lypymc._data.reading.sheet import SEARCHED_ROWS, Sheet, column_letters
from lypymc._data.reading.words import spellings
from lypymc._domain.arrays import Positions
from lypymc._errors import InputError, listing, warn

_TOTALS = "|".join(vocabulary.spellings(vocabulary.TOTALS))
# `Total laryngectomy` starts a patient's row.
_TOTAL = re.compile(
    rf"(grand )?({_TOTALS})( ?[:(=].*| (n|of|number|positive|involved|patients)\b.*)?", re.I
)
_SHORT_TOTAL = re.compile(
    r"(n|all|%|Σ)( ?[=:(].*| (pos|positive|involved|patients))?", re.IGNORECASE
)
_NOTE = re.compile(r"[*†(]|# |.*(=|:( |$))|(\S+\s+){2}\S", re.DOTALL)


def _is_value(text: str) -> bool:
    for parse in (spellings.t_category, spellings.finding):
        with suppress(ValueError):
            parse(text)
            return not cells.is_missing(text)
    return False


def _is_number(text: str) -> bool:
    return re.fullmatch(r"([nN] ?= ?)?[0-9.,%()/± -]+", text) is not None


def _is_footer(row: list[str], t: int | None, apart: bool) -> bool:
    """`apart` tells whether an empty row or a total stands above it."""
    first, *others = dict.fromkeys(filter(None, row))
    if t is not None and _is_value(row[t]):
        return False
    if _TOTAL.fullmatch(first):
        return True
    if others and _SHORT_TOTAL.fullmatch(first) and all(map(_is_number, others)):
        return True
    if any(map(_is_value, [first, *others])) or len(others) > 3:
        return False
    lone_word = apart and not others and not re.search(r"^\S*[0-9]\S*$", first)
    return bool(_NOTE.match(first)) or lone_word


def _adds_up(sheet: Sheet, above: Positions, row: int, t: int | None) -> bool:
    """Whether a row holds the numbers of yeses above it, and is called so or has no T-category."""
    texts = sheet.row(row)
    sums = {i: int(text) for i, text in enumerate(texts) if re.fullmatch("[0-9]{1,7}", text)}
    has_t = t is None or _is_value(texts[t])
    if sum(map(bool, texts)) > len(sums) + 1 or (has_t and not any(map(_TOTAL.fullmatch, texts))):
        return False
    matches = []
    for position, stated in sums.items():
        codes, counts = np.unique(sheet.cells[above, position], return_counts=True)
        yes = [spellings.says(True, sheet.texts[code]) for code in codes]
        matches += [stated] * bool(counts[yes].sum() == stated)
    return max(matches, default=0) > 1 and 2 * len(matches) >= len(sums)


def _is_summary(sheet: Sheet, above: Positions, row: int) -> bool:
    """Whether a row is called so beyond doubt. Among words, `Total` or `Sum` may be a patient."""
    position, first = next((i, text) for i, text in enumerate(sheet.row(row)) if text)
    if not _TOTAL.fullmatch(first):
        return False
    others = [sheet.texts[code] for code in np.unique(sheet.cells[above, position]) if code]
    numbered = bool(others) and all(re.search("[0-9]", text) for text in others)
    return numbered or first.casefold().startswith(("median", "average"))


def without_footer(sheet: Sheet, header: Header) -> Positions:
    body, t, end = header.body, header.t, len(header.body)
    while end > max(1, len(body) - SEARCHED_ROWS):
        row, above = body[end - 1], body[end - 2]
        apart = row > above + 1 or _is_footer(sheet.row(above), t, False)
        if not (
            _is_footer(sheet.row(row), t, apart)
            or _is_summary(sheet, body[: end - 1], row)
            or _adds_up(sheet, body[: end - 1], row, t)
        ):
            break
        end -= 1
    if end < len(body):
        rows = (f"row {r + 1} ({next(filter(None, sheet.row(r)))[:30]!r})" for r in body[end:])
        warn(
            f"{sheet.name}: left out as totals or notes below the table: {listing(rows)}. If one "
            "is a patient, fill in its T-category, or start it with another word."
        )
    return body[:end]


def check_rows(sheet: Sheet, header: Header, body: Positions) -> None:
    if len(body) == 0:
        raise InputError(f"{sheet.name} has a header but no patients. Add a row for each.")
    widths, named = sheet.widths[body], [title.position for title in header.titles]
    usual = np.bincount(widths).argmax()
    # A row with one cell too many or too few has its values under the wrong titles.
    odd = (widths <= max(named)) | ((widths != usual) & (widths != header.width))
    if odd.any():
        row = body[odd][0]
        raise InputError(
            f"{sheet.name}, row {row + 1} has {sheet.widths[row]} cells where the header has "
            f"{header.width} ({odd.sum()} such rows). Complete the row if it was cut off, "
            "delete it if it is a note, and put text that holds the separator in quotation marks."
        )
    for position in sorted(set(range(min(named), sheet.cells.shape[1])) - set(named)):
        if len(used := body[sheet.cells[body, position] > 0]):
            raise InputError(
                f"{sheet.name}, row {used[0] + 1}: column {column_letters(position)} has a value "
                "but no title in the row that names the T-category. Give it one, or clear it."
            )
