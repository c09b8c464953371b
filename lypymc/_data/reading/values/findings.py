"""Read the columns of findings, in each of their forms, into 1, 0 or unknown for each row.

A *block* holds the columns of one modality. `readings.py` goes on from rows to patients.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from lypymc._data.reading.layout.doubts import INVASIVE
from lypymc._data.reading.layout.grid import Cells, Form, Grid
from lypymc._data.reading.mapping import FINDINGS, UNLISTED, Entry
from lypymc._data.reading.values.answers import AnswerParser, Habits, ask_about_blanks
from lypymc._data.reading.words import spellings
from lypymc._data.reading.words.titles import Site
from lypymc._domain.arrays import UNKNOWN, Findings, Mask
from lypymc._errors import InputError

# A list of the involved levels speaks of the levels I to VII, if only by not naming them.
NECK_LEVELS = spellings.NUMERALS[:7]
_VALUE_OF = {True: 1, False: 0, None: UNKNOWN}


@dataclass(frozen=True)
class RowFindings:
    """What one column says of one site. A column that lists levels gives one for each level.

    Attributes:
        site: The site, without the axes that differ from row to row.
        values: 1, 0 or `UNKNOWN` for each row of the grid.
    """

    cells: Cells
    site: Site
    values: Findings


def read_findings(blocks: dict[str, list[Cells]], habits: Habits, grid: Grid) -> list[RowFindings]:
    """Read the blocks, which are given by modality. That is empty if each row names its own."""
    levels = _levels_of_lists([cells for block in blocks.values() for cells in block], grid)
    findings = []
    for modality, block in blocks.items():
        findings += _read_block(modality, block, levels, habits, grid)
    return findings


def value_of_unlisted(cells: Cells, modality: str) -> int | None:
    """Give 0 or `UNKNOWN` if the mapping says so of the levels that are not named, else None."""
    meanings = cells.grid.mapping.value_meanings(*cells.column.title.names, modality, FINDINGS)
    meaning = meanings.get(UNLISTED)
    if meaning is None:
        return None
    if meaning.casefold() not in ("no", "false", "unknown", ""):
        raise InputError(f"In a mapping, {UNLISTED} must be no or unknown, not {meaning!r}.")
    return _VALUE_OF[spellings.answer(meaning)]


def _read_block(
    modality: str, block: list[Cells], levels: list[str], habits: Habits, grid: Grid
) -> list[RowFindings]:
    by_form = defaultdict(list)
    for cells in block:
        by_form[cells.column.form].append(cells)
    answers = by_form[Form.ANSWER] + by_form[Form.LEVEL_BOX]
    habits.ask_about_none(answers + by_form[Form.COUNT], modality or FINDINGS)
    if not any(map(_says_no, block)):
        ask_about_blanks(answers, modality or FINDINGS, refuse=not grid.has_standard_titles)
    parse = habits.guard_dashes(answers, spellings.finding)

    def read(form: Form) -> list[RowFindings]:
        return [_read_answers(cells, parse) for cells in by_form[form]]

    explicit = [*read(Form.ANSWER), *_read_counts(by_form[Form.COUNT])]
    # Lists and check boxes name the positive levels, and are silent on the others.
    level_boxes = read(Form.LEVEL_BOX)
    implicit = [*level_boxes, *_read_lists(by_form[Form.LIST], levels, habits, grid)]
    boxes = level_boxes + read(Form.NONE_BOX) + read(Form.UNEXAMINED_BOX)
    implicit = _with_doubtful_negatives_unknown(modality, implicit, boxes)

    if implicit and modality in INVASIVE and value_of_unlisted(implicit[0].cells, modality) is None:
        grid.log.ask(
            f"{grid.name}: {modality} names only the positive levels, as in "
            f"{implicit[0].cells.column}. All others count as negative, even those that were not "
            "examined.",
            Entry(modality, UNLISTED),
            "no to confirm this, or unknown",
            refuse=False,
        )
    return explicit + implicit


def _says_no(cells: Cells) -> bool:
    """Tell whether some cell of a column calls a level negative."""
    if cells.column.form is Form.LIST:
        return any(map(spellings.lists_none, cells.texts))
    is_of_examined_nodes = cells.column.site.nodes == "examined"
    return not is_of_examined_nodes and any(spellings.says(False, text) for text in cells.texts)


def _read_answers(cells: Cells, parse: AnswerParser) -> RowFindings:
    """Read yes and no, and numbers too if the mapping says that they count positive nodes."""
    site = cells.column.site

    def value(text: str) -> int:
        if site.nodes and spellings.NODE_COUNT.fullmatch(text):
            return min(1, spellings.node_count(text))
        return _VALUE_OF[parse(text)]

    return RowFindings(cells, site, cells.parse(value, np.int8))


def _read_counts(columns: list[Cells]) -> Iterator[RowFindings]:
    """Read pairs of positive and examined nodes. A level without examined nodes is unknown."""
    by_site = {str(cells.column.site): cells for cells in columns}
    for positive in columns:
        site = positive.column.site
        if site.nodes != "positive":
            continue
        examined = by_site[str(replace(site, nodes="examined"))]
        # An unknown count is -1. So is a mere yes for the examined nodes, which sets no bound.
        n_positive = positive.parse(spellings.node_count, np.int32)
        n_examined = examined.parse(partial(spellings.node_count, if_yes=-1), np.int32)
        too_many = (n_positive > n_examined) & (n_examined >= 0)
        if too_many.any():
            raise InputError(
                f"{positive.place(too_many.argmax())} has more positive nodes than "
                f"{examined.column} has examined ones. Mend one of the two."
            )
        values = np.where((n_positive < 0) | (n_examined == 0), UNKNOWN, n_positive > 0)
        yield RowFindings(positive, site, values.astype(np.int8))


def _levels_of_lists(columns: list[Cells], grid: Grid) -> list[str]:
    """Give the levels that every list speaks of.

    These are the neck's, and any that a title or a list names. A sub-level brings along its
    sibling and its whole level.
    """
    named = {cells.column.site.level for cells in columns}
    for cells in columns:
        if cells.column.form is Form.LIST:
            renamed = grid.mapping.value_meanings("level")
            for text in cells.known_texts:
                with suppress(ValueError):
                    named.update(spellings.levels(text, renamed) or ())
    levels = set(NECK_LEVELS)
    for level in named:
        whole = level.rstrip("abc")
        if whole in spellings.NUMERALS:
            levels.add(level)
            if whole != level:
                levels |= {whole, whole + "a", whole + "b"}
    return sorted(levels)


def _read_lists(
    columns: list[Cells], levels: list[str], habits: Habits, grid: Grid
) -> Iterator[RowFindings]:
    """Read columns that list the involved levels, into findings at each of `levels`."""
    renamed = grid.mapping.value_meanings("level")

    def parse(text: str) -> frozenset[str] | None:
        if text == "None" and habits.none_is_missing:
            raise ValueError("this table also writes None for unknown, so write no or unknown")
        return spellings.levels(text, renamed)

    if columns and not any(map(_says_no, columns)):
        ask_about_blanks(columns, columns[0].column.site.modality or FINDINGS, refuse=True)
    for cells in columns:
        # An unknown cell gets the code -1. An unreadable one, which is logged, has 0 for a list.
        codes, lists = pd.factorize(cells.parse(parse, np.object_))
        for level in levels:
            value_of_list = [_value_in_list(level, listed or frozenset()) for listed in lists]
            values = np.array([*value_of_list, UNKNOWN], np.int8)[codes]
            yield RowFindings(cells, replace(cells.column.site, level=level), values)


def _value_in_list(level: str, listed: frozenset[str]) -> int:
    """Say what a list tells of a level. IIa makes II positive, but II leaves IIa unknown."""
    if level in listed or level in {name.rstrip("abc") for name in listed}:
        return 1
    return UNKNOWN if level.rstrip("abc") in listed else 0


def _with_doubtful_negatives_unknown(
    modality: str, findings: list[RowFindings], boxes: list[RowFindings]
) -> list[RowFindings]:
    """Correct the `findings` of lists and check boxes, which have 0 for each level not named.

    That 0 becomes unknown if the mapping says so, or if the row's `boxes` show that the side was
    not examined or that its field was not filled in.
    """
    doubtful_rows: dict[str, Mask | bool] = defaultdict(bool)  # By side.
    for box in boxes:
        if box.cells.column.form is Form.UNEXAMINED_BOX:
            doubtful_rows[box.site.side] |= box.values == 1
        elif box.cells.column.form is Form.NONE_BOX:
            doubtful_rows[box.site.side] |= _unfilled_rows(box, boxes)
    corrected = []
    for finding in findings:
        is_always_doubtful = value_of_unlisted(finding.cells, modality) == UNKNOWN
        is_doubtful = doubtful_rows[finding.site.side] | is_always_doubtful
        values = np.where(is_doubtful & (finding.values == 0), UNKNOWN, finding.values)
        corrected.append(replace(finding, values=values))
    return corrected


def _unfilled_rows(none: RowFindings, boxes: list[RowFindings]) -> Mask:
    """Mark the rows without any tick in a field that has a box for "none".

    These were never filled in, unless the mapping says that unlisted levels are negative.
    """
    site = none.site
    none_box = none.cells
    has_no_tick = none.values != 1
    for box in boxes:
        if box.site.side != site.side:
            continue
        contradicts = (box.values == 1) & (none.values == 1)
        if box.cells.column.form is Form.LEVEL_BOX and contradicts.any():
            raise InputError(
                f"{none_box.place(contradicts.argmax())} is ticked, and so is {box.cells.column}. "
                "Clear one."
            )
        has_no_tick &= box.values != 1
    unlisted = value_of_unlisted(none_box, site.modality)
    looks_negative = has_no_tick & (none.values == 0)
    if unlisted is None and looks_negative.any():
        none_box.grid.log.ask(
            f"{none_box.place(looks_negative.argmax())}: neither this box nor a level is ticked, "
            f"in {looks_negative.sum()} rows. Their levels count as unknown.",
            Entry(site.modality or FINDINGS, UNLISTED),
            "no if those are negative",
            refuse=False,
        )
    return has_no_tick & (unlisted != 0)
