"""Tell the user of columns that look like findings but cannot be read as such.

Findings must not pass for an ordinary column without a word, since the cohort would then seem
healthier than it is. Strong signs refuse the table, and weak ones give a warning. In each function,
`missing` lists the axes (modality, side, level) that nothing gives for the column.
"""

import re
from dataclasses import replace

from lypymc._data.reading.layout.axis_columns import is_finding_of_row
from lypymc._data.reading.layout.grid import Column, Grid
from lypymc._data.reading.layout.site_titles import COUNT_BLOCKS
from lypymc._data.reading.mapping import BLANK, COLUMNS, Entry
from lypymc._data.reading.words import spellings, titles
from lypymc._data.reading.words.titles import AXES, Site
from lypymc._data.vocabulary import plain

# These modalities examine only the levels that were dissected or punctured.
INVASIVE = ("pathology", "FNA")
# These words can hardly be anything but a level, unlike a lone I, V or 2.
_CLEAR_LEVEL = re.compile(r"\b([cp]?(ii|iii|iv|vi|vii)[abc]?|[iv][ab]|rp|retropharyngeal)\b")
_TWO_NUMERALS = re.compile(r"I\w? ?[,;+] ?[IV]")
_NONE_OF_EXAMINED = re.compile(r"0 ?/ ?\d+")
# These words explain a numeral or a modality in a title otherwise.
_OTHER_MATTERS = re.compile(
    r"\b(stage|stadium|grade|grading|type|class|phase|asa|contrast|drugs?|p16|hpv|margins?|done"
    r"|performed|available)\b"
)
# These examinations are no standard modalities.
_EXAMINATIONS = re.compile(r"\b(biops\w+|ultras\w+|sono\w*|us|palpation|clinical)\b")


def ask_about_bare_numbers(column: Column, grid: Grid, *, refuse: bool) -> None:
    """Ask whether the single numbers in a column are levels."""
    grid.log.ask(
        f"{grid.name}: the numbers in {column} can be levels or counts of nodes, so they cannot "
        "count.",
        Entry(COLUMNS, column.title.shown),
        f"{column.site.modality or 'CT'}_{column.site.side or 'ipsi'} for levels, or keep",
        refuse=refuse,
    )


def ask_about_list(column: Column, missing: list[str], grid: Grid) -> None:
    """Ask about a list of levels whose title is unclear, unless it is something like a stage."""
    if not _OTHER_MATTERS.search(plain(column.text)):
        refuse = not column.site.other_words and not grid.has_standard_titles
        _ask(column, missing, grid, refuse=refuse)


def ask_if_suspicious(
    column: Column, missing: list[str], grid: Grid, *, has_level_rows: bool
) -> None:
    """Ask about a column that is not read as findings, if its title or values look like them.

    The table is refused only if the column almost surely holds findings, which would otherwise be
    lost. Any lesser suspicion gives a warning.

    Args:
        column: The column.
        missing: What its title does not say, of modality, side and level.
        grid: The table, whose log takes the question.
        has_level_rows: Whether each row is one level, so that no title needs to name a level.
    """
    site = column.site
    words = plain(column.text)
    if has_level_rows:
        if is_finding_of_row(column, grid):
            _ask(column, missing, grid, refuse=True)
            return
        if _EXAMINATIONS.search(words) and grid.cells(column).share_of_findings() >= 0.5:
            _ask(column, missing, grid, refuse=False)
            return

    has_clear_level = _CLEAR_LEVEL.search(words) or (site.level and site.mentions_levels)
    # A title such as `ipsi 2` or `CT III` points to a place in the neck.
    names_place = bool(site.level and (site.side or (site.modality and has_clear_level)))
    if column.name.startswith(COUNT_BLOCKS) or (_OTHER_MATTERS.search(words) and not names_place):
        return
    is_invasive = site.modality in INVASIVE
    title_fits = has_clear_level or names_place or is_invasive or (site.level and site.modality)

    # A fitting title needs fitting values. Failing that, the values alone may give it away.
    cells = grid.cells(column)
    if title_fits and cells.share_of_findings() >= 0.5:
        is_sure = cells.share_of_findings() == 1 or not grid.has_standard_titles
        _ask(column, missing, grid, refuse=names_place and is_sure)
        return
    counts_nodes = names_place and is_invasive and cells.share_readable(spellings.node_count) == 1
    if counts_nodes or any(_looks_like_findings(text, site) for text in cells.sample):
        _ask(column, list(AXES), grid, refuse=False)


def ask_about_likes_of_mapped(columns: list[Column], grid: Grid) -> None:
    """Name each column that stays unread, although the mapping reads its like as findings.

    Two columns are alike if their titles differ only in level or side, and their values agree.
    """
    mapped = [column for column in columns if column.stated and column.has_findings]
    like_of = {titles.shape(column.title.text): column for column in mapped}
    for column in columns:
        entry = Entry(COLUMNS, column.title.shown)
        if column.stated or column.role or column.has_findings or entry in grid.log.open:
            continue
        if like := like_of.get(titles.shape(column.title.text)):
            cells = grid.cells(replace(like, title=column.title))
            shares_a_value = not grid.cells(like).known_texts.isdisjoint(cells.sample)
            if shares_a_value or cells.share_of_findings() >= 0.5:
                grid.log.ask(
                    f"{grid.name}: {column} is not read as findings, although {like} is.",
                    entry,
                    f"a title such as {like.text}, or keep if it holds no findings",
                    refuse=False,
                )


def _looks_like_findings(text: str, site: Site) -> bool:
    """Tell whether a cell is like `0/12` or `II+III`, or names a level under a fitting title."""
    title_fits = site.modality or site.side or site.mentions_levels
    return bool(
        _NONE_OF_EXAMINED.fullmatch(text)
        or (title_fits and _CLEAR_LEVEL.search(plain(text)))
        or (_TWO_NUMERALS.search(text) and spellings.lists_levels(text, {}))
    )


def _ask(column: Column, missing: list[str], grid: Grid, *, refuse: bool) -> None:
    """Say what a title lacks, with the simplest entry of a mapping that would supply it."""
    other_words = column.site.other_words
    opening = f"{grid.name}: {column} seems to hold findings, but its title"
    if not other_words and "level" not in missing:
        advice = {"modality": "such as CT or pathology", "side": "ipsi or contra"}
        for axis in missing:
            message = f"{opening} names no {axis}. Title it as in CT_ipsi_II."
            grid.log.ask(message, Entry(axis, BLANK), advice[axis], refuse=refuse)
    elif other_words and missing == ["modality"]:
        grid.log.ask(
            f"{opening} has no known modality. If it is a new one, give its --accuracy.",
            Entry("modality", other_words),
            "a modality such as CT or pathology, or keep if these are no findings",
            refuse=refuse,
        )
    else:
        grid.log.ask(
            f"{opening} does not give just modality, side and level, so they cannot count.",
            Entry(COLUMNS, column.title.shown),
            "a title such as CT_ipsi_II, or keep if it holds no findings",
            refuse=refuse,
        )
