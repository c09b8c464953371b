"""A mapping, in which the user says what columns and values mean where their words do not tell.

    format_version: 1
    columns:
      Stadium: t_category
    values:
      CT:
        blank: no

Under `values`, a *scope* such as `CT` says to which cells the entries below it apply. It may be a
column's title or name, a modality, or `findings`. The scopes `modality`, `side`, `level` and
`choice` also apply to the words of titles.
"""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from lypymc._data.reading.sheet import as_text
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike, check_version, decode, read_bytes

FORMAT_VERSION = 1

# These two scopes hold the entries under `columns`, and the values of all columns of findings.
COLUMNS = ""
FINDINGS = "findings"
# These stand for an empty cell, and for a level that a list of levels does not name.
BLANK = "blank"
UNLISTED = "unlisted"
# A column may be kept as an ordinary one, or ignored. A value may leave its row out.
KEEP = "keep"
IGNORE = "ignore"
LEAVE_OUT = "leave out"
# A draft has this where the user must fill something in.
OPEN = "FILL_IN"


def match_key(text: str) -> str:
    """Give the form in which a mapping compares texts.

    Letter case does not count, except that it tells the T-category cT from the modality CT.
    """
    if text.strip() == "cT":
        return "cT"
    return " ".join(text.casefold().split())


def quoted(text: str) -> str:
    """Write a text so that YAML reads it back unchanged."""
    if text.isidentifier():
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())


@dataclass(frozen=True)
class Entry:
    """One statement of a mapping: within `scope`, the title or value `text` has this `meaning`."""

    scope: str
    text: str
    meaning: str = OPEN

    def __str__(self) -> str:
        pair = f"{{{quoted(self.text)}: {self.meaning}}}"
        if self.scope == COLUMNS:
            return f"columns: {pair}"
        return f"values: {{{quoted(self.scope)}: {pair}}}"


class TableMapping:
    """The entries of a mapping. It remembers what was looked up, to warn of misspelt entries."""

    def __init__(self, name: str, entries: list[Entry]) -> None:
        self.name = name
        self.entries = entries
        self._used_titles: set[str] = set()
        self._used_scopes: set[str] = set()
        self._by_scope: dict[str, dict[str, str]] = defaultdict(dict)
        for entry in entries:
            meanings = self._by_scope[match_key(entry.scope)]
            if match_key(entry.text) in meanings:
                raise InputError(f"{name}: `{entry}` repeats an entry. Remove one.")
            meanings[match_key(entry.text)] = entry.meaning

    def column_meaning(self, *titles: str) -> str:
        """Give the meaning of the first of these titles that has one, or else an empty text."""
        keys = [match_key(title) for title in titles]
        self._used_titles.update(keys)
        meanings = self._by_scope[COLUMNS]
        return next((meanings[key] for key in keys if key in meanings), "")

    def value_meanings(self, *scopes: str) -> dict[str, str]:
        """Give the meaning of each value by its `match_key`. The first scope to name it decides."""
        meanings: dict[str, str] = {}
        for scope in reversed(scopes):
            if scope:
                self._used_scopes.add(match_key(scope))
                meanings |= self._by_scope[match_key(scope)]
        return meanings

    def warn_of_misses(self, n_tables: int) -> None:
        """Warn of entries that may reach more tables than was meant, or that reached none."""
        unused = []
        for entry in self.entries:
            scope = match_key(entry.scope)
            text = match_key(entry.text)
            if n_tables > 1 and scope == FINDINGS and text == BLANK:
                warn(
                    f"{self.name}: `{entry}` applies to all {n_tables} tables. If it is meant for "
                    "one, first convert that alone with `lypymc data --out`."
                )
            is_used = text in self._used_titles if scope == COLUMNS else scope in self._used_scopes
            if not is_used:
                unused.append(entry.scope or entry.text)
        if unused:
            warn(
                f"{self.name} names {listing(dict.fromkeys(unused))}, which no table has. Check "
                "the spelling."
            )


def read_mapping(source: PathLike | Mapping[str, object] | None) -> TableMapping:
    """Read and check a YAML file or a dict. None gives a mapping without entries."""
    if source is None or isinstance(source, Mapping):
        name = "The mapping"
        content = {"format_version": FORMAT_VERSION, **(source or {})}
    elif isinstance(source, str) or hasattr(source, "__fspath__"):
        name = str(source)
        content = dict(_pairs(_load_yaml(source), name))
    else:
        raise InputError(f"Give a mapping as a path or a dict, not a {type(source).__name__}.")

    version = str(content.pop("format_version", ""))
    if not version.isdecimal() or len(version) > 9:
        raise InputError(f"{name} needs the line `format_version: {FORMAT_VERSION}`.")
    check_version(int(version), FORMAT_VERSION, name)
    if strays := [key for key in content if key not in ("columns", "values")]:
        raise InputError(
            f"{name} has the key {listing(strays)}. Put it under `columns` or `values`."
        )

    scopes = [(COLUMNS, content.get("columns")), *_pairs(content.get("values"), f"{name}: values")]
    entries = [
        Entry(scope, text or BLANK, _single_text(meaning, f"{name}: the meaning of {text}"))
        for scope, meanings in scopes
        for text, meaning in _pairs(meanings, f"{name}: {scope or 'columns'}")
    ]
    for entry in entries:
        # An empty meaning makes a value unknown, but says nothing of a column.
        lacks_meaning = entry.scope == COLUMNS and not entry.meaning
        if entry.text.startswith(OPEN) or entry.meaning == OPEN or lacks_meaning:
            raise InputError(f"{name}: fill in `{entry}`, or remove that line.")
    return TableMapping(name, entries)


def _pairs(section: object, where: str) -> list[tuple[str, object]]:
    """Give the keys, as texts, and the values of a section, which may be absent or empty."""
    if section is None or section == "":
        return []
    if not isinstance(section, Mapping):
        raise InputError(f"{where} must hold lines of the form `name: meaning`.")
    return [(_single_text(key, where), value) for key, value in section.items()]


def _single_text(value: object, where: str) -> str:
    if isinstance(value, Mapping | list | tuple):
        raise InputError(f"{where} must be one word or text. Put it in quotation marks.")
    return as_text(value).strip()


def _load_yaml(path: PathLike) -> object:
    import yaml  # Most tables need no mapping, so this saves start-up time.

    class Loader(yaml.BaseLoader):
        """It keeps `no` and `01` as text. PyYAML would let a repeated key replace the first."""

        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> object:
            keys = [str(key.value) for key, _ in node.value]
            if len(set(keys)) < len(keys):
                raise yaml.YAMLError(f"{max(keys, key=keys.count)} is given twice. Merge the two")
            return super().construct_mapping(node, deep)

    try:
        return yaml.load(decode(read_bytes(path, 2**20), path), Loader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"Cannot read {path} as YAML: {' '.join(str(error).split())}.") from None
