"""Note what each column's title says of a modality, a side and a level.

This is the first step of `sites.py`. It treats nearly every column without a role as if it held
findings, and leaves it to the later steps to rule that out.
"""

import re
from dataclasses import replace

from lypymc._data.reading.layout.grid import Column, Form, Grid
from lypymc._data.reading.mapping import KEEP, Entry, match_key
from lypymc._data.reading.words import spellings, titles
from lypymc._data.vocabulary import plain
from lypymc._domain.graph import is_anatomical
from lypymc._domain.modalities import spelled_as

# lyDATA counts nodes in these blocks, whose titles look like those of a modality.
COUNT_BLOCKS = ("total_dissected", "positive_dissected", "enbloc_dissected", "enbloc_positive")
# REDCap exports a check box as `field___choice`, or as `Field (choice=Choice)`.
_CHECK_BOX = re.compile(r"(.+?)(?:___+|\s*\(choice=)(.+?)\)?", re.IGNORECASE)


def with_sites_from_titles(columns: list[Column], grid: Grid) -> list[Column]:
    """Give each column that may hold findings the form and the site that its title suggests."""
    columns = [_with_site(column, grid) for column in columns]
    if not {"left", "right"} <= {column.site.side for column in columns}:
        columns = [_without_abbreviated_side(column) for column in columns]
    return [_with_mapped_modality(column, grid) for column in columns]


def _with_site(column: Column, grid: Grid) -> Column:
    if column.role == "finding":
        return replace(column, form=Form.ANSWER)
    if column.role:
        return column
    if box := _CHECK_BOX.fullmatch(column.text):
        return _as_check_box(column, box[1], box[2], grid)
    return _with_site_from(column.text, replace(column, form=Form.ANSWER), grid)


def _as_check_box(column: Column, field: str, choice: str, grid: Grid) -> Column:
    """Read the title of a check box. In `ct_ipsi___ii`, the field is ct_ipsi and the choice ii."""
    text = column.text
    site = titles.read_site(field, grid.context.modalities)
    if "___" in text and choice.isdigit():
        is_modality_alone = site.modality and not site.other_words
        if not (site.side or site.mentions_levels or is_modality_alone):
            return column
        meaning = grid.mapping.value_meanings(field, "choice").get(choice)
        if not meaning:
            grid.log.ask(
                f"{grid.name}: {column} is REDCap's choice number {choice}, which may stand for "
                "any level.",
                Entry("choice", choice),
                "its level in the form's codebook, none, or unknown",
            )
            return replace(column, role=KEEP)
        choice = meaning
        text = f"{field} {choice}"
    if spellings.lists_none(choice):
        return replace(column, form=Form.NONE_BOX, site=site)
    if spellings.is_unknown(choice):
        return replace(column, form=Form.UNEXAMINED_BOX, site=site)
    return _with_site_from(text, replace(column, form=Form.LEVEL_BOX), grid)


def _with_site_from(text: str, column: Column, grid: Grid) -> Column:
    """Read a title either word by word, or by position as `modality_side_level`.

    By position, the modality and the level may have any name, and keep it. So `histology_ipsi_II`
    is the modality `pathology` word by word, but a modality of its own by position.
    """
    modalities = grid.context.modalities
    by_words = titles.read_site(text, modalities)
    by_position = titles.standard_site(text, left_or_right=column.stated)
    if by_position is None:
        return replace(column, site=by_words)
    if by_position.level.casefold() == "date":  # A merged "contra" cell can reach over the date.
        name = f"{by_position.modality.casefold()}_date"
        return replace(column.as_ordinary(), name=name, role=KEEP)

    is_trusted = grid.has_standard_titles or column.stated
    if is_anatomical(by_position.level):
        is_usual = spelled_as(by_position.modality, modalities) in (*modalities, *COUNT_BLOCKS)
        position_counts = is_trusted or is_usual or bool(by_words.other_words)
    elif by_words.other_words:
        # The last words may name an unusual level, as in `CT_ipsi_RP`.
        position_counts = is_trusted or (
            not by_words.level and grid.cells(column).share_of_findings() >= 0.5
        )
    else:
        position_counts = False
    return replace(column, site=by_position if position_counts else by_words)


def _without_abbreviated_side(column: Column) -> Column:
    """Take L or RT for an ordinary word. They are sides only where the other side occurs too."""
    side = column.site.side
    if side in ("left", "right") and side not in column.text.casefold():
        return column.with_site(side="", other_words=column.site.other_words or side)
    return column


def _with_mapped_modality(column: Column, grid: Grid) -> Column:
    """Apply what the mapping says of the title's modality, or else of its other words."""
    if not column.has_findings:
        return column
    words = column.site.modality or column.site.other_words
    meanings = grid.mapping.value_meanings("modality")
    meaning = meanings.get(match_key(words)) or meanings.get(plain(words))
    if not meaning:
        return column
    if meaning == KEEP:
        return replace(column.as_ordinary(), role=KEEP)
    if column.site.modality:
        return column.with_site(modality=meaning)
    return column.with_site(modality=meaning, other_words="")
