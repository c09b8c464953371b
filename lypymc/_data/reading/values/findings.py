"""Read the columns of findings into one reading per patient, modality, side and level."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from lypymc._data.reading.layout.grid import Cells, Column, Grid
from lypymc._data.reading.layout.sites import INVASIVE, PARTS
from lypymc._data.reading.mapping import FINDINGS, UNLISTED, Line
from lypymc._data.reading.values.answers import Habits
from lypymc._data.reading.values.patients import PatientRows
from lypymc._data.reading.words import spellings, titles
from lypymc._data.reading.words.titles import Site
from lypymc._domain.arrays import UNKNOWN, Findings, Mask, Positions
from lypymc._domain.graph import SIDES, level_name
from lypymc._domain.modalities import spelled_as
from lypymc._errors import InputError

type Key = tuple[str, str, str]
# A column, what it says in each row, and of which site.
type Found = tuple[Cells, Findings, Site]

_CODES = {True: 1, False: 0, None: UNKNOWN}
# A list of the involved levels speaks of these too, by not naming them.
_NECK = spellings.NUMERALS[:7]


def _site(cells: Cells) -> Site:
    return cells.column.site or Site()


def _unlisted(cells: Cells, modality: str) -> int | None:
    """What the mapping says of a level that is not named, if anything."""
    scopes = cells.column.title.shown, modality, FINDINGS
    meaning = cells.grid.reading.mapping.values(*scopes).get(UNLISTED)
    if meaning is not None and meaning.casefold() not in ("no", "false", "unknown", ""):
        raise InputError(f"In a mapping, {UNLISTED} must be no or unknown, not {meaning!r}.")
    return None if meaning is None else _CODES[spellings.answer(meaning)]


def _says_of(level: str, listed: frozenset[str]) -> int:
    if level in listed or level in {part.rstrip("abc") for part in listed}:
        return 1
    return UNKNOWN if level.rstrip("abc") in listed else 0


def _listed(block: list[Cells], habits: Habits, levels: set[str]) -> Iterator[Found]:
    rules = block[0].grid.reading.mapping.values("level")

    def parse(text: str) -> frozenset[str] | None:
        if text == "None" and habits.python:
            raise ValueError("this table also writes None for unknown, so write no or unknown")
        return spellings.levels(text, rules)

    if not any(spellings.lists_none(text) for cells in block for text in cells.texts):
        replace(habits, own_titles=False).check_blanks(block, _site(block[0]).modality or FINDINGS)
    for cells in block:
        codes, lists = pd.factorize(cells.parse(parse, np.object_))
        lists = [found or frozenset() for found in lists]
        for level in sorted(levels):
            said = [_says_of(level, found) for found in lists]
            values = np.array([*said, UNKNOWN], np.int8)[codes]
            yield cells, values, replace(_site(cells), level=level)


def _counted(block: list[Cells]) -> Iterator[Found]:
    by_site = {_site(cells): cells for cells in block}
    for site, cells in by_site.items():
        if site.nodes == "positive":
            other = next(
                c for s, c in by_site.items() if str(s) == str(replace(site, nodes="examined"))
            )
            positive = cells.parse(spellings.count, np.int32)
            examined = other.parse(partial(spellings.count, some=-1), np.int32)
            if len(odd := np.flatnonzero((positive > examined) & (examined >= 0))):
                raise InputError(
                    f"{cells.place(odd[0])} has more positive nodes than {other.column} has "
                    "examined ones. Mend one of the two."
                )
            values = np.where((positive < 0) | (examined == 0), UNKNOWN, positive > 0)
            yield cells, values.astype(np.int8), site


def _unfilled(none: Cells, boxes: list[Cells], read: Callable[[Cells], Findings]) -> Mask:
    """Where a field has a box for "none", rows without any tick were never filled in."""
    site, ticks = _site(none), read(none)
    empty = ticks != 1
    for box in (box for box in boxes if _site(box).side == site.side):
        ticked = read(box) == 1
        if box.column.form == "box" and len(odd := np.flatnonzero(ticked & (ticks == 1))):
            raise InputError(f"{none.place(odd[0])} is ticked, and so is {box.column}. Clear one.")
        empty &= ~ticked
    meaning = _unlisted(none, site.modality)
    if meaning is None and len(odd := np.flatnonzero(empty & (ticks == 0))):
        none.grid.reading.log.ask(
            f"{none.place(odd[0])}: neither this box nor a level is ticked, in {len(odd)} rows. "
            "Their levels count as unknown.",
            Line(site.modality or FINDINGS, UNLISTED),
            "no if those are negative",
            firm=False,
        )
    return empty & (meaning != 0)


def _block(name: str, block: list[Cells], habits: Habits, levels: set[str]) -> Iterator[Found]:
    """One modality."""
    forms = defaultdict(list)
    for cells in block:
        forms[cells.column.form].append(cells)
    scope, answers = name or FINDINGS, [*forms[""], *forms["box"]]
    parse = habits.parser(answers, spellings.finding)

    def read(cells: Cells) -> Findings:
        return cells.parse(lambda text: _CODES[parse(text)], np.int8)

    habits.check_none(answers, scope)
    habits.check_blanks(answers, scope)
    yield from ((cells, read(cells), _site(cells)) for cells in forms[""])
    yield from _counted(forms["counts"])
    # Lists and check boxes name the positive levels, and are silent on the others.
    named = [(cells, read(cells), _site(cells)) for cells in forms["box"]]
    named += _listed(forms["list"], habits, levels) if forms["list"] else []
    boxes = [cells for form in ("box", "none", "unexamined") for cells in forms[form]]
    unfilled = {_site(none).side: _unfilled(none, boxes, read) for none in forms["none"]}
    for cells, values, site in named:
        silent = np.full(len(values), _unlisted(cells, name) == UNKNOWN)
        for box in (box for box in forms["unexamined"] if _site(box).side == site.side):
            silent |= read(box) == 1
        silent |= unfilled.get(site.side, False)
        yield cells, np.where(silent & (values == 0), UNKNOWN, values).astype(np.int8), site
    if named and name in INVASIVE and _unlisted(cells := named[0][0], name) is None:
        cells.grid.reading.log.ask(
            f"{cells.grid.sheet.name}: {name} names only the positive levels, as in "
            f"{cells.column}. All others count as negative, even those that were not examined.",
            Line(name, UNLISTED),
            "no to confirm this, or unknown",
            firm=False,
        )


def _levels(columns: list[Cells]) -> set[str]:
    """Those that lists speak of: the neck's, and any that the table names, with its sibling."""
    found = {_site(cells).level for cells in columns}
    for cells in (c for c in columns if c.column.form == "list"):
        rules = cells.grid.reading.mapping.values("level")
        for text in (t for t in cells.known if spellings.is_list(t, rules)):
            found |= spellings.levels(text, rules) or set()
    found = {level for level in found if level.rstrip("abc") in spellings.NUMERALS}
    parts = {level[:-1] + part for level in found if level[-1] in "abc" for part in ("", "a", "b")}
    return {*_NECK, *found, *parts}


def _row_sites(keys: dict[str, Column], grid: Grid, used: Mask) -> list[tuple[Site, Positions]]:
    """The rows with a finding, grouped by what they say of its site."""
    known, rows = grid.reading.known, np.flatnonzero(used)

    def modality(text: str) -> str:
        if spellings.is_unknown(text):
            raise ValueError("name the modality, such as CT")
        return titles.modality_name(text, known)

    def side(text: str) -> str:
        if not spellings.side(text):
            raise ValueError("write ipsi, contra, left or right")
        return spellings.side(text)

    def level(text: str) -> str:
        # A word of its own names a level outside the usual ones, as it would in a title.
        if not spellings.level(text) and (spellings.is_unknown(text) or not text.isalpha()):
            raise ValueError("write one level, such as II")
        return spellings.level(text) or level_name(text)

    parsers = dict(zip(PARTS, (modality, side, level), strict=True))
    table = pd.DataFrame(
        {
            part: grid.cells(replace(keys[part], name=part)).take(rows).parse(parse, np.object_)
            if part in keys
            else np.full(len(rows), "", object)
            for part, parse in parsers.items()
        }
    )
    groups = table.groupby(list(PARTS), sort=False).indices
    return [(Site(*parts), rows[own]) for parts, own in groups.items() if 0 not in parts]


class _Readings(dict[Key, Findings]):
    def __init__(self, patients: PatientRows, left: Mask | None) -> None:
        self.patients, self.left = patients, left

    def add(self, cells: Cells, values: Findings, site: Site, rows: Positions | slice) -> None:
        """Left and right become ipsi and contra here."""
        patients, values = self.patients.of_row[rows], values[rows]
        name = spelled_as(site.modality, [*cells.grid.reading.known, *(key[0] for key in self)])
        sides = {site.side: values}
        if site.side in ("left", "right") and self.left is not None:
            ipsi = self.left[patients] == (site.side == "left")
            sides = {"ipsi": np.where(ipsi, values, -1), "contra": np.where(ipsi, -1, values)}
        for side, own in sides.items():
            key = name, side, site.level
            if key not in self and isinstance(rows, slice):
                self[key] = own.astype(np.int8)
                continue
            before = self.get(key, np.full(len(self.patients), UNKNOWN, np.int8))
            self[key] = after = before.copy()
            np.maximum.at(after, patients, own.astype(np.int8))
            clash = (after[patients] != own) | (before[patients] == 1 - own)
            if len(odd := np.flatnonzero(clash & (own >= 0))):
                row = np.arange(len(cells.rows))[rows][odd[0]]
                raise InputError(
                    f"{cells.place(row)}: another row or column says otherwise of this patient's "
                    f"{name} {side} {site.level}. Make them agree, or remove one."
                )


def read_findings(
    blocks: dict[str, list[Cells]],
    keys: dict[str, Column],
    habits: Habits,
    patients: PatientRows,
    tumor_is_left: Callable[[], Mask | None],
) -> dict[Key, Findings]:
    """`tumor_is_left` is called only if a finding is on the left or the right."""
    columns = [cells for block in blocks.values() for cells in block]
    levels, grid = _levels(columns), columns[0].grid
    found = [one for name, block in blocks.items() for one in _block(name, block, habits, levels)]
    groups: Sequence[tuple[Site, Positions | slice]] = [(Site(), slice(None))]
    if keys:
        used = np.zeros(len(grid.body), bool)
        for _, values, _ in found:
            used |= values != UNKNOWN
        groups = _row_sites(keys, grid, used)
    sides = {site.side for *_, site in found} | {site.side for site, _ in groups}
    readings = _Readings(patients, tumor_is_left() if sides & {"left", "right"} else None)
    if grid.reading.log.questions or grid.reading.log.n_values:
        return {}
    for cells, values, site in found:
        for row_site, rows in groups:
            parts = (getattr(site, part) or getattr(row_site, part) for part in PARTS)
            readings.add(cells, values, Site(*parts), rows)
    if "level" in keys and found:
        _fill_absent(readings, found)
    return dict(readings)


def _fill_absent(readings: _Readings, found: list[Found]) -> None:
    """A table with a row for each level may have rows for the positive ones only."""
    levels = {*_NECK, *(key[2] for key in readings)}
    says_no, says_yes = ({k[0] for k, own in readings.items() if (own == v).any()} for v in (0, 1))
    for name in sorted(says_no | says_yes):
        cells = next((cells for cells, _, site in found if site.modality == name), found[0][0])
        if (meaning := _unlisted(cells, name)) is None and name not in says_no:
            cells.grid.reading.log.ask(
                f"{cells.grid.sheet.name} has rows of {name} for positive levels only.",
                Line(name, UNLISTED),
                "no or unknown, for every other level",
                firm=not says_no,
            )
        elif meaning == 0:
            for key in product([name], SIDES, levels):
                readings[key] = readings.get(key, np.zeros(len(readings.patients), np.int8)).clip(0)
