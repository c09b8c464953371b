"""Find the columns of findings, and where each has its modality, side and level from."""

import re
from dataclasses import replace

from lypymc._data.reading.layout import roles
from lypymc._data.reading.layout.grid import Cells, Column, Grid
from lypymc._data.reading.mapping import BLANK, KEEP, Line, key
from lypymc._data.reading.words import spellings, titles
from lypymc._data.reading.words.titles import Site
from lypymc._data.vocabulary import plain
from lypymc._domain.graph import is_anatomical
from lypymc._domain.modalities import spelled_as

PARTS = ("modality", "side", "level")
# lyDATA counts nodes in these blocks.
COUNT_BLOCKS = ("total_dissected", "positive_dissected", "enbloc_dissected", "enbloc_positive")
INVASIVE = ("pathology", "FNA")
_NODES = ("examined", "positive", "")
_BOX = re.compile(r"(.+?)(?:___+|\s*\(choice=)(.+?)\)?", re.IGNORECASE)
_NUMERAL = re.compile(r"\b([cp]?(ii|iii|iv|vi|vii)[abc]?|[iv][ab]|rp|retropharyngeal)\b")
_OTHER_MATTERS = re.compile(
    r"\b(stage|stadium|grade|grading|type|class|phase|asa|contrast|drugs?|p16|hpv|margins?|done"
    r"|performed|available)\b"
)
_EXAMINATIONS = re.compile(r"\b(biops\w+|ultras\w+|sono\w*|us|palpation|clinical)\b")
_KEEP_ADVICE = "a title such as CT_ipsi_II, or keep if it holds no findings"


def _as_findings(column: Column, grid: Grid) -> Cells:
    return grid.cells(replace(column, site=column.site or Site()))


def _answer(text: str) -> object:
    return text.casefold() == "x" or spellings.finding(text)


def _titled(column: Column, grid: Grid, own_titles: bool) -> Column:
    """With what its title alone says. Among lypymc's own titles, a block keeps its name."""
    known, text, form = grid.reading.known, column.text, ""
    if box := _BOX.fullmatch(text):
        stem, choice, form = titles.read_site(box[1], known), box[2], "box"
        if "___" in text and choice.isdigit():
            if not (stem.side or stem.names_levels or (stem.modality and not stem.rest)):
                return column
            if not (named := grid.reading.mapping.values(box[1], "choice").get(choice)):
                grid.reading.log.ask(
                    f"{grid.sheet.name}: {column} is REDCap's choice number {choice}, which may "
                    "stand for any level.",
                    Line("choice", choice),
                    "its level in the form's codebook, none, or unknown",
                )
            choice = named or "II"
            text = f"{box[1]} {choice}"
            column = column if named else replace(column, role=KEEP)
        if (none := spellings.lists_none(choice)) or spellings.is_unknown(choice):
            return replace(column, site=stem, form="none" if none else "unexamined")
    own, site = titles.own_form(text, any_side=column.stated), titles.read_site(text, known)
    if own and own.level.casefold() == "date":  # A merged "contra" cell can reach over the date.
        return replace(column, name=f"{own.modality.casefold()}_date", role=KEEP)
    if own and is_anatomical(own.level):
        usual = spelled_as(own.modality, known) in (*known, *COUNT_BLOCKS)
        exact = own_titles or column.stated or usual
        site = own if exact or site.rest else site
    elif own and site.rest:
        findings = not site.level and _as_findings(column, grid).readable(_answer) >= 0.5
        site = own if own_titles or column.stated or findings else site
    return column if column.role else replace(column, site=site, form=form)


def _without_lone_sides(columns: list[Column]) -> list[Column]:
    """L and RT are sides only where the other side occurs too."""
    if {"left", "right"} <= {column.site.side for column in columns if column.site}:
        return columns
    return [
        replace(c, site=replace(c.site, side="", rest=c.site.rest or c.site.side))
        if c.site and c.site.side in ("left", "right") and c.site.side not in c.text.casefold()
        else c
        for c in columns
    ]


def _renamed(column: Column, grid: Grid) -> Column:
    """With the modality that the mapping gives to its words."""
    if not (site := column.site):
        return column
    rules, word = grid.reading.mapping.values("modality"), site.modality or site.rest
    if not (meaning := rules.get(key(word)) or rules.get(plain(word))):
        return column
    if meaning == KEEP:
        return replace(column, site=None, role=KEEP)
    rest = site.rest if site.modality else ""
    return replace(column, site=replace(site, modality=meaning, rest=rest))


def _keys(columns: list[Column], grid: Grid) -> dict[str, Column]:
    """The columns that tell in each row what the titles leave out."""
    sites = [c.site for c in columns if c.site and not c.site.rest]
    if any(len(site.parts) == 3 for site in sites):
        return {}
    keys, plain_columns = {}, [replace(column, site=None) for column in columns]
    for part in reversed(PARTS):
        found = roles.in_role(part, plain_columns)
        if part == "side" and not any(column.role for column in found):
            # Left and right alone are the tumour's, unless another column says that or
            # each row is one level.
            tumor = roles.tumor_sides(plain_columns)
            found = [
                column
                for column in found
                if (tumor and column not in tumor)
                or ("level" in keys and not roles.names_tumor(column))
                or {"ipsi", "contra"} & set(map(spellings.side, grid.cells(column).known))
            ]
        if part == "modality":
            found = [c for c in found if c.role or grid.cells(c).readable(spellings.answer) < 1]
        if len(found) == 1:
            keys[part] = found[0]
    taken = [column.title for column in keys.values()]
    others = [c for c in columns if c.title not in taken and c.site and not c.site.rest]
    if not any(_is_row_finding(column, grid) for column in others):
        keys.pop("level", None)
    if "level" in keys:
        others = [column for column in others if _is_row_finding(column, grid)]
    sites = [
        c.site
        for c in others
        if c.site and (c.site.parts or c.site.names_levels or "level" in keys)
    ]
    return {p: keys[p] for p in PARTS if p in keys and any(p not in site.parts for site in sites)}


def _is_row_finding(column: Column, grid: Grid) -> bool:
    site = column.site
    if not site or site.rest or site.level:
        return False
    if column.role == "finding" or site.nodes:
        return True
    return bool(site.parts or titles.names("finding", column.text)) and (
        _as_findings(column, grid).readable(_answer) >= 0.5 or not grid.cells(column).known
    )


def _is_examination(column: Column, grid: Grid) -> bool:
    named = _EXAMINATIONS.search(plain(column.text)) is not None
    return named and _as_findings(column, grid).readable(_answer) >= 0.5


def _lists(columns: list[Column], grid: Grid) -> dict[Column, bool]:
    """The columns that can list levels, and whether they surely do.

    Single numbers can also count nodes, unless the column of the other side shows more.
    """
    rules, shapes = grid.reading.mapping.values("level"), {}
    sure, numbers, nones = set(), set(), set()
    for column in columns:
        site = column.site
        if not site or site.level or site.nodes == "examined" or column.form:
            continue
        if not (site.parts or site.names_levels) or column.name.startswith(COUNT_BLOCKS):
            continue
        cells, shape = _as_findings(column, grid), titles.without_side(column.text)
        shapes[column] = shape
        listed = [t for t in cells.sample if re.search(r"[ivlIVL]|\d[ab]|\d\D+[1-9]", t)]
        if column.stated or any(spellings.is_list(text, rules) for text in listed):
            sure.add(shape)
        elif not site.rest and (site.side or (site.modality and site.names_levels)):
            none = "none" in cells.texts
            if none and not cells.sample:
                nones.add(shape)
            elif cells.readable(lambda text: spellings.levels(text, rules)) == 1 and (
                none or cells.readable(spellings.answer) < 1
            ):
                numbers.add(shape)
    sure |= nones - numbers
    return {column: shape in sure for column, shape in shapes.items() if shape in sure | numbers}


def _doubt(column: Column, site: Site, missing: list[str], grid: Grid, firm: bool) -> None:
    start = f"{grid.sheet.name}: {column} seems to hold findings, but its title"
    if not site.rest and "level" not in missing:
        advice = {"modality": "such as CT or pathology", "side": "ipsi or contra"}
        for part in missing:
            message = f"{start} names no {part}. Title it as in CT_ipsi_II."
            grid.reading.log.ask(message, Line(part, BLANK), advice[part], firm=firm)
    elif site.rest and missing == ["modality"]:
        grid.reading.log.ask(
            f"{start} has no known modality. If it is a new one, give its --accuracy.",
            Line("modality", site.rest),
            "a modality such as CT or pathology, or keep if these are no findings",
            firm=firm,
        )
    else:
        grid.reading.log.ask(
            f"{start} does not give just modality, side and level, so they cannot count.",
            Line("", column.title.shown),
            _KEEP_ADVICE,
            firm=firm,
        )


def _suspect(column: Column, site: Site, missing: list[str], grid: Grid, own_titles: bool) -> None:
    """Findings must not pass for an ordinary column without a word."""
    words = plain(column.text)
    level = _NUMERAL.search(words) or (site.level and site.names_levels)
    placed = site.level and (site.side or (site.modality and level))
    if column.name.startswith(COUNT_BLOCKS) or (_OTHER_MATTERS.search(words) and not placed):
        return
    cells = _as_findings(column, grid)
    titled = level or placed or site.modality in INVASIVE or (site.level and site.modality)
    if titled and (share := cells.readable(_answer)) >= 0.5:
        _doubt(column, site, missing, grid, bool(placed) and (share == 1 or not own_titles))
        return
    about_levels = site.modality or site.side or site.names_levels
    counts = placed and site.modality in INVASIVE and cells.readable(spellings.count) == 1
    if counts or any(
        re.fullmatch(r"0 ?/ ?\d+", text)
        or (about_levels and _NUMERAL.search(plain(text)))
        or (re.search(r"I\w? ?[,;+] ?[IV]", text) and spellings.is_list(text, {}))
        for text in cells.sample
    ):
        _doubt(column, site, list(PARTS), grid, False)


def with_sites(
    columns: list[Column], grid: Grid, own_titles: bool
) -> tuple[list[Column], dict[str, Column]]:
    """The columns, and apart from them those that give a part of each row's site."""
    columns = [
        _titled(c, grid, own_titles)
        if not c.role
        else replace(c, site=Site() if c.role == "finding" else None)
        for c in columns
    ]
    columns = [_renamed(column, grid) for column in _without_lone_sides(columns)]
    keys = _keys(columns, grid)
    columns = [c for c in columns if c.title not in [k.title for k in keys.values()]]
    lists = {} if "level" in keys else _lists(columns, grid)
    by_level = {(c.site.modality, c.site.side) for c in columns if c.site and c.site.level}
    assumed = {
        part: meaning
        for part in PARTS[:2]
        if part not in keys and (meaning := grid.reading.mapping.values(part).get(BLANK))
    }

    def settled(column: Column, site: Site) -> Column:
        gaps = {part: meaning for part, meaning in assumed.items() if part not in site.parts}
        side = spellings.side(gaps.get("side", site.side))
        full = replace(site, modality=gaps.get("modality", site.modality), side=side)
        missing = [part for part in PARTS if part not in full.parts and part not in keys]
        ordinary, found = replace(column, site=None, form=""), replace(column, site=full)
        if column.form in ("none", "unexamined"):
            return found if missing == ["level"] and not site.rest else ordinary
        if column in lists and (site.modality, site.side) not in by_level:
            missing.remove("level")
            if not lists[column]:
                grid.reading.log.ask(
                    f"{grid.sheet.name}: the numbers in {column} can be levels or counts of "
                    "nodes, so they cannot count.",
                    Line("", column.title.shown),
                    f"{site.modality or 'CT'}_{site.side or 'ipsi'} for levels, or keep",
                    firm=not by_level and not any(lists.values()),
                )
            elif not missing and not site.rest:
                return replace(found, form="list")
            elif not _OTHER_MATTERS.search(plain(column.text)):
                _doubt(column, site, missing, grid, not site.rest and not own_titles)
            return ordinary
        if not missing and not site.rest:
            if len(site.parts) == 3 or site.nodes or _is_row_finding(column, grid):
                return found
            cells = _as_findings(column, grid)
            if site.level and (cells.readable(_answer) > 0 or not cells.known):
                return found
        if "level" in keys and _is_row_finding(column, grid):
            _doubt(column, site, missing, grid, True)
        elif "level" in keys and _is_examination(column, grid):
            _doubt(column, site, missing, grid, False)
        else:
            _suspect(column, site, missing, grid, own_titles)
        return ordinary

    return _paired([settled(c, c.site) if c.site else c for c in columns]), keys


def _paired(columns: list[Column]) -> list[Column]:
    """A finding and the number of examined nodes make one finding. The latter alone is none."""
    sites = {str(column.site) for column in columns if column.site and not column.form}

    def paired(column: Column, site: Site) -> Column:
        has = [nodes for nodes in _NODES if str(replace(site, nodes=nodes)) in sites]
        if len(has) > 1 and has[0] == "examined" and site.nodes in has[:2] and not column.form:
            nodes = site.nodes or "positive"
            return replace(column, site=replace(site, nodes=nodes), form="counts")
        return replace(column, site=None if site.nodes == "examined" else replace(site, nodes=""))

    return [paired(column, column.site) if column.site else column for column in columns]
