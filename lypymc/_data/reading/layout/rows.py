"""Tell patients from the totals and notes below them, and check the shape of their rows."""

import re

import numpy as np

from lypymc._data import cells, vocabulary
from lypymc._data.reading.layout.header import Header
from lypymc._data.reading.sheet import SEARCHED_ROWS, Sheet, column_letters
from lypymc._data.reading.words import spellings
from lypymc._domain.arrays import Positions
from lypymc._errors import InputError, listing, warn

_WORD_FOR_TOTAL = "|".join(vocabulary.spellings(vocabulary.TOTALS))
# Few words may follow, since `Total laryngectomy` starts a patient's row.
_TOTAL = re.compile(
    rf"(grand )?({_WORD_FOR_TOTAL})( ?[:(=].*| (n|of|number|positive|involved|patients)\b.*)?",
    re.IGNORECASE,
)
# These name a total only if nothing but numbers follows in the row.
_SHORT_TOTAL = re.compile(
    r"(n|all|%|Σ)( ?[=:(].*| (pos|positive|involved|patients))?", re.IGNORECASE
)
_NUMBER = re.compile(r"([nN] ?= ?)?[0-9.,%()/± -]+")
# A note starts with a footnote's mark, or has an equals sign, a colon, or at least three words.
_NOTE = re.compile(r"[*†(]|# |.*(=|:( |$))|(\S+\s+){2}\S", re.DOTALL)
_IDENTIFIER = re.compile(r"^\S*[0-9]\S*$")


def patient_rows(sheet: Sheet, header: Header) -> Positions:
    """Give the rows below the header, without the totals and notes at their end."""
    rows = header.rows_below
    stop = len(rows)
    # The first row is always taken for a patient.
    while stop > max(1, len(rows) - SEARCHED_ROWS):
        if not _is_footer(sheet, rows[stop - 1], rows[: stop - 1], header.t_column):
            break
        stop -= 1
    if stop < len(rows):
        places = (f"row {row + 1} ({_first_text(sheet.row(row))[:30]!r})" for row in rows[stop:])
        warn(
            f"{sheet.name}: left out as totals or notes below the table: {listing(places)}. If one "
            "is a patient, fill in its T-category, or start it with another word."
        )
    return rows[:stop]


def _first_text(texts: list[str]) -> str:
    return next(filter(None, texts))


def _is_value(text: str) -> bool:
    """Tell whether a text is a T-category or a finding, as a patient's row would have."""
    parsers = (spellings.t_category, spellings.finding)
    return not cells.is_missing(text) and any(spellings.can_read(parse, text) for parse in parsers)


def _is_footer(sheet: Sheet, row: int, rows_above: Positions, t_column: int | None) -> bool:
    """Tell whether a row is a total or a note, by its words or by the rows above it."""
    texts = sheet.row(row)
    previous = rows_above[-1]
    is_apart = row > previous + 1 or _reads_as_footer(sheet.row(previous), t_column, False)
    return (
        _reads_as_footer(texts, t_column, is_apart)
        or _is_named_summary(texts, sheet, rows_above)
        or _adds_up(texts, sheet, rows_above, t_column)
    )


def _reads_as_footer(texts: list[str], t_column: int | None, is_apart: bool) -> bool:
    """Tell by its words alone whether a row without a T-category is a total or a note.

    `is_apart` says that an empty row or another footer stands above it. Then one word is a note.
    """
    if t_column is not None and _is_value(texts[t_column]):
        return False
    first, *others = dict.fromkeys(filter(None, texts))
    if _TOTAL.fullmatch(first):
        return True
    if others and _SHORT_TOTAL.fullmatch(first) and all(map(_NUMBER.fullmatch, others)):
        return True
    if any(map(_is_value, [first, *others])) or len(others) > 3:
        return False
    if _NOTE.match(first):
        return True
    return is_apart and not others and not _IDENTIFIER.search(first)


def _is_named_summary(texts: list[str], sheet: Sheet, rows_above: Positions) -> bool:
    """Tell whether a row is called a summary beyond doubt.

    `Total` or `Sum` may be a patient's name or operation, unless the texts above it have digits.
    """
    first = _first_text(texts)
    if not _TOTAL.fullmatch(first):
        return False
    if first.casefold().startswith(("median", "average")):
        return True
    codes_above = np.unique(sheet.cells[rows_above, texts.index(first)])
    texts_above = sheet.texts_of(codes_above[codes_above > 0])
    return bool(texts_above) and all(re.search("[0-9]", text) for text in texts_above)


def _adds_up(texts: list[str], sheet: Sheet, rows_above: Positions, t_column: int | None) -> bool:
    """Tell whether at least half of a row's numbers count the yeses above them.

    The row may have one other text, and must be called a total or lack a T-category.
    """
    numbers = {i: int(text) for i, text in enumerate(texts) if re.fullmatch("[0-9]{1,7}", text)}
    if sum(map(bool, texts)) > len(numbers) + 1:
        return False
    may_have_t = t_column is None or _is_value(texts[t_column])
    if may_have_t and not any(map(_TOTAL.fullmatch, texts)):
        return False
    correct_sums = []
    for position, number in numbers.items():
        codes, counts = np.unique(sheet.cells[rows_above, position], return_counts=True)
        is_yes = [spellings.says(True, text) for text in sheet.texts_of(codes)]
        if counts[is_yes].sum() == number:
            correct_sums.append(number)
    # Sums of 0 and 1 alone may as well be a patient's findings.
    return max(correct_sums, default=0) > 1 and 2 * len(correct_sums) >= len(numbers)


def check_rows(sheet: Sheet, header: Header, rows: Positions) -> None:
    """Refuse a table without patients, with rows of odd length, or with values under no title."""
    if len(rows) == 0:
        raise InputError(f"{sheet.name} has a header but no patients. Add a row for each.")
    titled_columns = {title.position for title in header.titles}
    widths = sheet.widths[rows]
    usual_width = np.bincount(widths).argmax()
    # A row with one cell too many or too few has its values under the wrong titles.
    is_short = widths <= max(titled_columns)
    is_unusual = (widths != usual_width) & (widths != header.width)
    odd_rows = rows[is_short | is_unusual]
    if len(odd_rows):
        row = odd_rows[0]
        raise InputError(
            f"{sheet.name}, row {row + 1} has {sheet.widths[row]} cells where the header has "
            f"{header.width} ({len(odd_rows)} such rows). Complete the row if it was cut off, "
            "delete it if it is a note, and put text that holds the separator in quotation marks."
        )
    # Columns to the left of the first title may hold an index.
    for position in range(min(titled_columns), sheet.cells.shape[1]):
        if position in titled_columns:
            continue
        filled_rows = rows[sheet.cells[rows, position] > 0]
        if len(filled_rows):
            raise InputError(
                f"{sheet.name}, row {filled_rows[0] + 1}: column {column_letters(position)} has a "
                "value but no title in the row that names the T-category. Give it one, or clear it."
            )
