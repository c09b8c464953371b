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

Titles match in any letter case, except for *twins*: titles such as `pN` and `Pn`, which differ in
nothing else. One of two equal titles is named as messages name it, as in `column D (Level II)`.
"""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from lypymc._data.reading.sheet import as_text
from lypymc._data.reading.yaml_files import read_yaml
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike, check_version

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


def twins_among(titles: Iterable[str]) -> set[str]:
    """Give the titles that differ from another in letter case alone, with single spaces."""
    distinct = {" ".join(title.split()) for title in titles}
    n_spellings = Counter(map(match_key, distinct))
    return {title for title in distinct if n_spellings[match_key(title)] > 1}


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

    def __init__(self, name: str, entries: list[Entry], twins: Collection[str]) -> None:
        self.name = name
        self.entries = entries
        self._twins = twins
        self._used_titles: set[str] = set()
        self._used_scopes: set[str] = set()
        self._by_scope: dict[str, dict[str, str]] = defaultdict(dict)
        for entry in entries:
            scope, text = self.keys_of(entry)
            if text in self._by_scope[scope]:
                raise InputError(f"{name}: `{entry}` repeats an entry. Remove one.")
            self._by_scope[scope][text] = entry.meaning
        # `Name: ignore` must not let `NAME` through, unless that has an entry of its own.
        for entry in entries:
            if entry.scope == COLUMNS and match_key(entry.meaning) == IGNORE:
                self._by_scope[COLUMNS].setdefault(match_key(entry.text), IGNORE)

    def keys_of(self, entry: Entry) -> tuple[str, str]:
        """Give the keys of an entry's scope and text. Entries with the same keys clash."""
        if entry.scope == COLUMNS:
            return COLUMNS, self._keys([entry.text])[0]
        return self._keys([entry.scope])[0], match_key(entry.text)

    def _keys(self, titles: Iterable[str]) -> list[str]:
        """Give the keys under which to look for these titles, the closest first."""
        keys = []
        for title in filter(None, titles):
            spelling = " ".join(title.split())
            if spelling in self._twins:
                keys.append(f"Exactly {spelling}")  # No `match_key` starts with a capital.
            keys.append(match_key(title))
        return keys

    def column_meaning(self, *titles: str) -> str:
        """Give the meaning of the first of these titles that has one, or else an empty text."""
        keys = self._keys(titles)
        self._used_titles.update(keys)
        meanings = self._by_scope[COLUMNS]
        return next((meanings[key] for key in keys if key in meanings), "")

    def value_meanings(self, *scopes: str) -> dict[str, str]:
        """Give the meaning of each value by its `match_key`. The first scope to name it decides."""
        meanings: dict[str, str] = {}
        for key in reversed(self._keys(scopes)):
            self._used_scopes.add(key)
            meanings |= self._by_scope[key]
        return meanings

    def warn_of_misses(self, n_tables: int) -> None:
        """Warn of entries that may reach more tables than was meant, or that reached none."""
        unused = []
        for entry in self.entries:
            scope, text = self.keys_of(entry)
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
    elif isinstance(source, str | os.PathLike):
        name = str(source)
        content = dict(_pairs(read_yaml(source, as_text=True), name))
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
    # Until the tables' headers are known, the twins are those that the mapping itself names.
    return TableMapping(name, entries, twins_among(entry.scope or entry.text for entry in entries))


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
