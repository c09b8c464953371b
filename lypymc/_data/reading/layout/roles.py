"""Find the columns with a fixed meaning, such as the T-category."""

import re
from dataclasses import replace

from lypymc._data import vocabulary
from lypymc._data.cells import DASHES
from lypymc._data.reading.layout.grid import Column, Grid, Parser
from lypymc._data.reading.layout.header import Title
from lypymc._data.reading.mapping import IGNORE, KEEP, OPEN, Line
from lypymc._data.reading.sheet import SEARCHED_ROWS
from lypymc._data.reading.words import spellings, titles
from lypymc._errors import listing

# A column in one of these roles takes the role's name.
PARSERS: dict[str, Parser] = {
    "t_category": spellings.t_category,
    "midline": spellings.answer,
    "subsite": spellings.subsite,
    "central": spellings.answer,
    "hpv_status": spellings.hpv_status,
    "hospital": str,
}
# A side under such a title, or with such a label, is not the tumour's.
_OF_THE_NECK = re.compile(r"(?<!and )(?<!& )neck|dissect|nod(e|al)|surg|irradia|radiother", re.I)


def named_columns(found: list[Title], grid: Grid) -> list[Column]:
    """Each column under its name, with the role that the mapping states."""
    columns = []
    for title in found:
        stated = grid.reading.mapping.column(title.shown, title.text)
        name = titles.column_name(stated or title.text)
        if name in (KEEP, IGNORE):
            own = titles.column_name(title.text)
            own = f"own_{own}" if own in PARSERS else own
            columns.append(Column(title, title.text, own, True, name))
        else:
            name = name.replace("tumour_side", "tumor_side") if stated else name
            role = name if stated and name in vocabulary.TITLES else ""
            columns.append(Column(title, stated or title.text, name, bool(stated), role))
    return columns


def _may_be_t(column: Column, grid: Grid) -> bool:
    if (rank := titles.t_rank(column.text)) != titles.MAYBE:
        return rank > 0
    cells = grid.cells(column)
    if cells.readable(spellings.t_category) < 0.5:
        return False
    # `Pt` may number the patients, and `CT` may say with 0 and 1 whether there was one.
    numbers = titles.bare(column.text) == "ct" or len(cells.texts) < len(cells.codes)
    return any(re.search("[tT]" + "|[2-4]" * numbers, text) for text in cells.known)


def _t_category(free: list[Column], grid: Grid) -> list[Column]:
    found = [column for column in free if _may_be_t(column, grid)]
    found = [c for c in found if titles.bare(c.text) not in ("t group", "tnm")] or found
    line, name = Line("", OPEN, "t_category"), grid.sheet.name
    if not found:
        grid.reading.log.ask(
            f"{name} has no column t_category (t_stage in lyDATA tables) in its first "
            f"{SEARCHED_ROWS} rows. `lypymc template` writes a table with the expected header.",
            line,
            "the title of the column with the T-category",
        )
    elif len(found) > 1:
        grid.reading.log.ask(
            f"{name}: the T-category can be {' or '.join(map(str, found))}. Choose one.",
            line,
            " or ".join(repr(column.title.shown) for column in found),
        )
    return found


def _in_words(role: str, free: list[Column], grid: Grid, own_titles: bool) -> list[Column]:
    """A title such as `site` has other meanings too, so the values must agree."""
    found = []
    for column in (c for c in free if titles.names(role, c.text)):
        cells = grid.cells(replace(column, name=role))
        share = cells.readable(PARSERS[role])
        # Beside lypymc's own titles, no other title may cause a refusal.
        clear = cells.known.isdisjoint(DASHES) or cells.known - set(DASHES) == {"+"}
        if (share == 1 and clear) or (not own_titles and (share > 0 or role == "midline")):
            found.append(column)
    if len(found) > 1:
        grid.reading.log.ask(
            f"{grid.sheet.name}: {role} can be any of {listing(found)}, so none counts as it.",
            Line("", OPEN, role),
            " or ".join(repr(column.title.shown) for column in found),
            firm=False,
        )
    return found


def with_roles(columns: list[Column], grid: Grid) -> list[Column]:
    """The mapping decides, then lypymc's own title, then one in words."""
    columns, own_titles = list(columns), any(c.name == "t_category" for c in columns)
    for role in PARSERS:
        free = [column for column in columns if not column.role]
        exact = [column for column in free if column.name == role]
        if any(column.role == role for column in columns):
            changes = {column: [replace(column, name=f"own_{role}")] for column in exact}
        elif exact:
            changes = {column: [replace(column, role=role)] for column in exact}
        else:
            free = [column for column in free if not column.stated]
            found = (
                _t_category(free, grid)
                if role == "t_category"
                else _in_words(role, free, grid, own_titles)
            )
            # Beside lypymc's own titles, a column can always be selected by its title.
            changes = {
                c: [replace(c, name=role, role=role), *[replace(c, role=KEEP)] * own_titles]
                if len(found) == 1
                else [replace(c, role=KEEP)]
                for c in found
            }
        columns = [new for column in columns for new in changes.get(column, [column])]
    # The cT beside a chosen pT is no modality.
    return [replace(c, role=KEEP) if not c.role and _may_be_t(c, grid) else c for c in columns]


def in_role(role: str, columns: list[Column]) -> list[Column]:
    """The columns that can take a role which only some layouts need."""
    return [column for column in columns if column.role == role] or [
        c for c in columns if not c.role and not c.site and titles.names(role, c.text)
    ]


def names_tumor(column: Column) -> bool:
    return re.search("tumou?r|primary", column.text, re.IGNORECASE) is not None


def tumor_sides(columns: list[Column]) -> list[Column]:
    """A title that names the tumour goes before a mere `side`."""
    found = in_role("tumor_side", columns)
    return list(filter(names_tumor, found)) or [
        column for column in found if column.role or not _OF_THE_NECK.search(column.title.context)
    ]
