"""Find the columns that have a *role*, which is a fixed meaning such as the T-category."""

import re
from dataclasses import replace

from lypymc._data import vocabulary
from lypymc._data.cells import DASHES
from lypymc._data.reading.layout.grid import Column, Grid
from lypymc._data.reading.layout.header_titles import Title
from lypymc._data.reading.mapping import COLUMNS, IGNORE, KEEP, OPEN, Entry, TableMapping
from lypymc._data.reading.sheet import SEARCHED_ROWS
from lypymc._data.reading.words import spellings, titles
from lypymc._errors import listing

# These roles are sought in every table. A column in one of them takes the role's name.
PARSERS: dict[str, spellings.Parser] = {
    "t_category": spellings.t_category,
    "midline": spellings.answer,
    "subsite": spellings.subsite,
    "central": spellings.answer,
    "hpv_status": spellings.hpv_status,
    "hospital": str,
}
# A side under such a title, or with such a variable label, is not the tumour's.
_OF_THE_NECK = re.compile(r"(?<!and )(?<!& )neck|dissect|nod(e|al)|surg|irradia|radiother", re.I)


def make_column(title: Title, mapping: TableMapping) -> Column:
    """Give a column its name, and the role that the mapping states, if any."""
    meaning = mapping.column_meaning(*title.names, title.text)
    name = titles.column_name(meaning or title.text)
    if name in (KEEP, IGNORE):
        kept_name = titles.column_name(title.text)
        if kept_name in PARSERS:
            kept_name = f"own_{kept_name}"
        return Column(title, title.text, kept_name, stated=True, role=name)
    if not meaning:
        return Column(title, title.text, name)
    name = name.replace("tumour_side", "tumor_side")
    role = name if name in vocabulary.TITLES else ""
    return Column(title, meaning, name, stated=True, role=role)


def with_roles(columns: list[Column], grid: Grid) -> list[Column]:
    """Give out the roles of `PARSERS`. The mapping decides, then a standard title, then words."""
    has_standard_t = any(column.name == "t_category" for column in columns)
    for role in PARSERS:
        free = [column for column in columns if not column.role]
        namesakes = [column for column in free if column.name == role]
        if any(column.role == role for column in columns):
            changes = {column: [replace(column, name=f"own_{role}")] for column in namesakes}
        elif namesakes:
            changes = {column: [replace(column, role=role)] for column in namesakes}
        else:
            changes = _changes_by_words(role, free, grid, has_standard_t)
        columns = [changed for column in columns for changed in changes.get(column, [column])]
    # The cT beside a chosen pT is no modality.
    return [
        replace(column, role=KEEP) if not column.role and _may_be_t(column, grid) else column
        for column in columns
    ]


def _changes_by_words(
    role: str, free: list[Column], grid: Grid, has_standard_t: bool
) -> dict[Column, list[Column]]:
    """Say what becomes of each column whose title names the role in words.

    A single one gets the role. Several stay ordinary columns, and the user is asked.
    """
    unstated = [column for column in free if not column.stated]
    if role == "t_category":
        candidates = _t_candidates(unstated, grid)
    else:
        candidates = _other_candidates(role, unstated, grid, has_standard_t)
    if len(candidates) != 1:
        return {column: [replace(column, role=KEEP)] for column in candidates}
    [column] = candidates
    copies = [replace(column, name=role, role=role)]
    if has_standard_t:
        # Beside standard titles, a column can always be selected by its title.
        copies.append(replace(column, role=KEEP))
    return {column: copies}


def _may_be_t(column: Column, grid: Grid) -> bool:
    """Tell by its title, and in doubt by its values, whether a column may be the T-category."""
    rank = titles.t_rank(column.text)
    if rank != titles.MAYBE:
        return rank > 0
    cells = grid.cells(column)
    if cells.share_readable(spellings.t_category) < 0.5:
        return False
    # `Pt` may number the patients, and `CT` may say with 0 and 1 whether there was one. So some
    # value must have a T, or be 2 to 4 in a column that is no numbering.
    may_number_patients = titles.core_words(column.text) == "pt" and len(cells.texts) >= len(
        cells.codes
    )
    proof = "[tT]" if may_number_patients else "[tT2-4]"
    return any(re.search(proof, text) for text in cells.known_texts)


def _choice_of(columns: list[Column]) -> str:
    """List the columns as a mapping can tell them apart."""
    choices = [column.title.shown for column in columns]
    if len(set(choices)) < len(choices):
        choices = [str(column) for column in columns]
    return " or ".join(map(repr, choices))


def _t_candidates(columns: list[Column], grid: Grid) -> list[Column]:
    """Give the columns that may be the T-category, and refuse the table unless there is one."""
    candidates = [column for column in columns if _may_be_t(column, grid)]
    specific = [
        column for column in candidates if titles.core_words(column.text) not in ("t group", "tnm")
    ]
    candidates = specific or candidates
    entry = Entry(COLUMNS, OPEN, "t_category")
    if not candidates:
        grid.log.ask(
            f"{grid.name} has no column t_category (t_stage in lyDATA tables) in its first "
            f"{SEARCHED_ROWS} rows. `lypymc template` writes a table with the expected header.",
            entry,
            "the title of the column with the T-category",
        )
    elif len(candidates) > 1:
        grid.log.ask(
            f"{grid.name}: the T-category can be {' or '.join(map(str, candidates))}. Choose one.",
            entry,
            _choice_of(candidates),
        )
    return candidates


def _other_candidates(
    role: str, columns: list[Column], grid: Grid, has_standard_t: bool
) -> list[Column]:
    """Give the columns that may have a role, and warn if there are several.

    A title such as `site` has other meanings too, so the values must agree.
    """
    candidates = []
    for column in columns:
        if not titles.names_role(role, column.text):
            continue
        cells = grid.cells_named(column, role)
        share = cells.share_readable(PARSERS[role])
        if has_standard_t:
            # Beside standard titles, no other title may cause a refusal, so every value must be
            # readable. A dash is so only beside a plus.
            texts = cells.known_texts
            values_agree = share == 1 and (texts.isdisjoint(DASHES) or texts - set(DASHES) == {"+"})
        else:
            values_agree = share > 0 or role == "midline"
        if values_agree:
            candidates.append(column)
    if len(candidates) > 1:
        grid.log.ask(
            f"{grid.name}: {role} can be any of {listing(candidates)}, so none counts as it.",
            Entry(COLUMNS, OPEN, role),
            _choice_of(candidates),
            refuse=False,
        )
    return candidates


def columns_for(role: str, columns: list[Column]) -> list[Column]:
    """Give the columns that can take a role which only some layouts need, such as `id`.

    These are the columns that have the role already, or else the free ones whose title names it.
    """
    assigned = [column for column in columns if column.role == role]
    return assigned or [
        column
        for column in columns
        if not column.role and not column.has_findings and titles.names_role(role, column.text)
    ]


def mentions_tumor(column: Column) -> bool:
    return re.search("tumou?r|primary", column.text, re.IGNORECASE) is not None


def tumor_side_columns(columns: list[Column]) -> list[Column]:
    """Give the columns that may hold the tumour's side. `Tumour side` goes before a mere `side`."""
    candidates = columns_for("tumor_side", columns)
    explicit = list(filter(mentions_tumor, candidates))
    return explicit or [
        column
        for column in candidates
        if column.role or not _OF_THE_NECK.search(column.title.context)
    ]
