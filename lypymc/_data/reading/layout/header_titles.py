"""Join the rows of a header into one title for each column.

A header of several rows looks like this, where `CT ipsi` is a merged cell over two columns:

        |          | CT ipsi |     | CT contra |
     cT | midline  | II      | III | II        | III

The lowest text of a column is its *leaf*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from lypymc._data.reading.sheet import column_letters
from lypymc._data.reading.words.titles import Site
from lypymc._errors import InputError

# Says what the text of a title tells of a finding's site.
type SiteReader = Callable[[str], Site]


@dataclass(frozen=True)
class Title:
    """The title of one column.

    Attributes:
        position: The column's position in the sheet.
        shown: The title as messages and mappings write it, such as `CT ipsi/II`.
        text: The words that tell the column's meaning, such as `CT ipsi II`.
        context: What else stands by it: the titles above, or its variable label.
    """

    position: int
    shown: str
    text: str
    context: str = ""

    @property
    def names(self) -> tuple[str, str]:
        """What a mapping may call the column: by its letter and title, or by its title alone."""
        return str(self), self.shown

    def __str__(self) -> str:
        return f"column {column_letters(self.position)} ({self.shown})"


def fill_merged(rows: list[list[str]], t_column: int | None) -> list[list[str]]:
    """Repeat each title over the empty cells to its right, which a merged cell leaves.

    A title ends where one above it ends. None reaches into or out of the T-category's column.
    """
    filled: list[list[str]] = []
    for row in rows:
        texts = list(row)
        for i in range(1, len(row)):
            same_above = all(above[i] == above[i - 1] for above in filled)
            if not texts[i] and same_above and t_column not in (i, i - 1):
                texts[i] = texts[i - 1]
        filled.append(texts)
    return filled


def lydata_titles(rows: list[list[str]]) -> list[Title]:
    """Join lyDATA's three rows, as in `patient/core/age`, `tumor/1/t_stage` and `CT/ipsi/II`."""
    blocks, groups = fill_merged(rows[:2], None)
    titles: list[Title] = []
    for position, (block, group, leaf) in enumerate(zip(blocks, groups, rows[2], strict=True)):
        is_second_tumor = group.isdigit() and group != "1"
        if block.casefold() in ("patient", "tumor", "tumour", "") and not is_second_tumor:
            text = leaf
        elif group.casefold() in ("core", "info", "#", ""):
            text = f"{block}_{leaf}"
        else:
            text = f"{block}_{group}_{leaf}"
        if leaf:
            titles.append(Title(position, "/".join(filter(None, (block, group, leaf))), text))
        elif rows[0][position] and not rows[1][position] and not titles:  # A named index.
            titles.append(Title(position, block, block))
    return titles


def stacked_titles(rows: list[list[str]], t_column: int | None, site_of: SiteReader) -> list[Title]:
    """Join one to three rows. A leaf takes as prefixes those texts above it that it needs.

    So `II` under `CT ipsi` becomes `CT ipsi II`, while `Age` under `Patient` stays `Age`.
    """
    upper_rows = fill_merged(rows[:-1], t_column)
    last_row = rows[-1]
    # lymph-model's unilateral tables hold the ipsilateral side without naming it.
    is_unilateral = (
        len(rows) == 2 and t_column is not None and rows[0][t_column].casefold() == "info"
    )

    titles = []
    for position, texts in enumerate(zip(*rows, strict=True)):
        # A text in brackets, such as a unit, is a leaf only if there is nothing else.
        depths = [i for i, text in enumerate(texts) if text and text[0] not in "(["]
        if not depths:
            if texts[-1]:
                titles.append(Title(position, texts[-1], texts[-1]))
            continue
        depth = depths[-1]
        leaf = texts[depth]
        distinct_above = dict.fromkeys(row[position] for row in upper_rows[:depth])
        above = [text for text in distinct_above if text and text != leaf]

        if position == t_column:
            prefixes = []
        elif site_of(leaf).is_fragment:
            # Unless the modality is recognised, any word above may be its name.
            has_modality = any(site_of(text).modality for text in (*above, leaf))
            prefixes = [text for text in above if site_of(text).axes or not has_modality]
        else:
            # Any other leaf stands for itself, unless it occurs twice, or is under a side and so
            # names an unusual level. The side may be further left if a level follows the leaf.
            level_follows = _level_follows(position, upper_rows, last_row, site_of)
            texts_over_leaf = above if level_follows else texts[:depth]
            is_under_side = any(site_of(text).side for text in texts_over_leaf)
            prefixes = above if is_under_side or last_row.count(leaf) > 1 else []

        text = " ".join([*prefixes, leaf])
        if is_unilateral and prefixes and site_of(leaf).level and not site_of(text).side:
            text = f"{prefixes[0]}_ipsi_{leaf}"
        titles.append(Title(position, "/".join([*prefixes, leaf]), text, " ".join(above)))
    return titles


def _level_follows(
    position: int, upper_rows: list[list[str]], last_row: list[str], site_of: SiteReader
) -> bool:
    """Tell whether the next column is a level under the same merged cells as this one."""
    if position + 1 == len(last_row) or not site_of(last_row[position + 1]).level:
        return False
    return all(row[position] == row[position + 1] for row in upper_rows)


def check_spans(titles: list[Title], last_row: list[str], name: str, site_of: SiteReader) -> None:
    """Refuse a title above the middle or the end of its columns.

    It would give levels to the wrong side. It shows in a level that lacks what its neighbour
    takes from above.
    """
    for title, following in pairwise(titles):
        leaf = site_of(last_row[title.position])
        next_leaf = site_of(last_row[following.position])
        if leaf.is_fragment and leaf.level and leaf.axes == next_leaf.axes:
            site = site_of(title.text)
            if site.axes < site_of(following.text).axes and not site.other_words:
                raise InputError(
                    f"{name}: {title} lacks the title that stands above {following}. Put each "
                    "upper title above the first of its columns, or repeat it above all."
                )
