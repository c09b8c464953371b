"""Recognise columns such as `CT ipsi`, whose cells list the involved levels, as in `II, III`."""

import re
from functools import partial
from typing import NamedTuple

from lypymc._data.reading.layout.grid import Column, Form, Grid
from lypymc._data.reading.layout.site_titles import COUNT_BLOCKS
from lypymc._data.reading.words import spellings, titles

# A Roman numeral, the word "level", a sub-level such as 2a, or two numbers.
_MORE_THAN_A_COUNT = re.compile(r"[ivlIVL]|\d[ab]|\d\D+[1-9]")


class LevelLists(NamedTuple):
    """The columns that may list levels.

    Attributes:
        certain: These do list levels.
        bare_numbers: These have single numbers, which may as well count nodes.
    """

    certain: list[Column]
    bare_numbers: list[Column]


def find_level_lists(columns: list[Column], grid: Grid) -> LevelLists:
    """Find the columns that may list levels.

    Titles that differ only in their side have one *stem*, and are judged together: if one side
    has `II, III`, then the `2` of the other is a level too.
    """
    renamed = grid.mapping.value_meanings("level")
    stem_of = {
        column: titles.words_without_side(column.text)
        for column in columns
        if _title_allows_list(column)
    }
    with_levels = set()
    with_numbers = set()
    with_only_none = set()
    for column, stem in stem_of.items():
        cells = grid.cells(column)
        telling_texts = filter(_MORE_THAN_A_COUNT.search, cells.sample)
        if column.stated or any(spellings.lists_levels(text, renamed) for text in telling_texts):
            with_levels.add(stem)
        elif _title_suggests_list(column):
            says_none = "none" in cells.texts
            if says_none and not cells.sample:
                with_only_none.add(stem)
            elif cells.share_readable(partial(spellings.levels, renamed=renamed)) == 1 and (
                # 0 and 1 alone are no and yes.
                says_none or cells.share_readable(spellings.answer) < 1
            ):
                with_numbers.add(stem)
    certain = with_levels | (with_only_none - with_numbers)
    return LevelLists(
        certain=[column for column, stem in stem_of.items() if stem in certain],
        bare_numbers=[column for column, stem in stem_of.items() if stem in with_numbers - certain],
    )


def _title_allows_list(column: Column) -> bool:
    """Tell whether a title has to do with findings, but names no level and no count of nodes."""
    site = column.site
    if column.form is not Form.ANSWER or site.level or site.nodes == "examined":
        return False
    return bool(site.axes or site.mentions_levels) and not column.name.startswith(COUNT_BLOCKS)


def _title_suggests_list(column: Column) -> bool:
    """Tell whether a title is as clear as `CT ipsi` or `CT levels`."""
    site = column.site
    return not site.other_words and bool(site.side or (site.modality and site.mentions_levels))
