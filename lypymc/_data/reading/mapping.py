"""A mapping: what the columns and values of a table mean, where their words do not tell."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from lypymc._data.reading.sheet import as_text
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike, check_version, decode, read_bytes

FORMAT_VERSION = 1
# Stand for a value: an empty cell, and a level that a list of levels does not name.
BLANK, UNLISTED = "blank", "unlisted"
# Stand for a meaning: of a column, of a value, and of what a draft leaves open.
KEEP, IGNORE, LEAVE_OUT, OPEN = "keep", "ignore", "leave out", "FILL_IN"
# The values of every column of findings.
FINDINGS = "findings"


def key(text: str) -> str:
    """Letter case does not count, except that it tells the T-category from the modality CT."""
    return "cT" if text.strip() == "cT" else " ".join(text.casefold().split())


def quoted(text: str) -> str:
    """As YAML reads it back."""
    return text if text.isidentifier() else json.dumps(text, ensure_ascii=not text.isprintable())


@dataclass(frozen=True)
class Line:
    """One entry of a mapping: under `columns` if it has no scope, else under `values`."""

    scope: str
    text: str
    meaning: str = OPEN

    def __str__(self) -> str:
        entry = f"{{{quoted(self.text)}: {self.meaning}}}"
        return f"values: {{{quoted(self.scope)}: {entry}}}" if self.scope else f"columns: {entry}"


@dataclass
class TableMapping:
    """Titles and values match in any case. It remembers which entries a table asked for."""

    name: str = ""
    lines: list[Line] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._asked: set[tuple[str, str]] = set()
        self._scopes: dict[str, dict[str, str]] = {}
        for line in self.lines:
            entries = self._scopes.setdefault(key(line.scope), {})
            if key(line.text) in entries:
                raise InputError(f"{self.name}: `{line}` repeats an entry. Remove one.")
            entries[key(line.text)] = line.meaning

    def column(self, *titles: str) -> str:
        """What a column with one of these titles is said to be, if anything."""
        self._asked.update(("", key(title)) for title in titles)
        entries = self._scopes.get("", {})
        return next((entries[key(title)] for title in titles if key(title) in entries), "")

    def values(self, *scopes: str) -> dict[str, str]:
        """The meaning of each value, by `key`. The first scope that names a value decides."""
        names = [key(scope) for scope in reversed(scopes) if scope]
        self._asked.update((name, "") for name in names)
        return {text: to for name in names for text, to in self._scopes.get(name, {}).items()}

    def check_used(self, n_tables: int) -> None:
        blanks = [line for line in self.lines if key(line.text) == BLANK and line.scope]
        if n_tables > 1 and (wide := [line for line in blanks if key(line.scope) == FINDINGS]):
            warn(
                f"{self.name}: `{wide[0]}` applies to all {n_tables} tables. If it is meant for "
                "one, first convert that alone with `lypymc data --out`."
            )
        idle = (
            line.scope or line.text
            for line in self.lines
            if (key(line.scope), "" if line.scope else key(line.text)) not in self._asked
        )
        if names := list(dict.fromkeys(idle)):
            warn(f"{self.name} names {listing(names)}, which no table has. Check the spelling.")


def _entries(content: object, where: str) -> Iterable[tuple[str, object]]:
    if content is None or content == "":
        return ()
    if not isinstance(content, Mapping):
        raise InputError(f"{where} must hold lines of the form `name: meaning`.")
    return ((_text(name, where), value) for name, value in content.items())


def _text(value: object, where: str) -> str:
    if isinstance(value, Mapping | list | tuple):
        raise InputError(f"{where} must be one word or text. Put it in quotation marks.")
    return as_text(value).strip()


def _from_yaml(path: PathLike) -> object:
    import yaml

    class Loader(yaml.BaseLoader):
        """It keeps `no` and `01` as text. PyYAML would let a repeated key replace the first."""

        def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> object:
            names = [str(name.value) for name, _ in node.value]
            if len(set(names)) < len(names):
                raise yaml.YAMLError(f"{max(names, key=names.count)} is given twice. Merge the two")
            return super().construct_mapping(node, deep)

    try:
        return yaml.load(decode(read_bytes(path, 2**20), path), Loader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"Cannot read {path} as YAML: {' '.join(str(error).split())}.") from None


def read_mapping(source: PathLike | Mapping[str, object] | None) -> TableMapping:
    if source is None or isinstance(source, Mapping):
        name, content = "The mapping", {"format_version": FORMAT_VERSION, **(source or {})}
    elif isinstance(source, str) or hasattr(source, "__fspath__"):
        name = str(source)
        content = dict(_entries(_from_yaml(source), name))
    else:
        raise InputError(f"Give a mapping as a path or a dict, not a {type(source).__name__}.")
    version = str(content.pop("format_version", ""))
    if not version.isdecimal() or len(version) > 9:
        raise InputError(f"{name} needs the line `format_version: {FORMAT_VERSION}`.")
    check_version(int(version), FORMAT_VERSION, name)
    if odd := [part for part in content if part not in ("columns", "values")]:
        raise InputError(f"{name} has the key {listing(odd)}. Put it under `columns` or `values`.")
    scopes = [("", content.get("columns")), *_entries(content.get("values"), f"{name}: values")]
    lines = [
        Line(scope, text or BLANK, _text(meaning, f"{name}: the meaning of {text}"))
        for scope, entries in scopes
        for text, meaning in _entries(entries, f"{name}: {scope or 'columns'}")
    ]
    for line in lines:
        if line.text.startswith(OPEN) or line.meaning == OPEN or not (line.scope or line.meaning):
            raise InputError(f"{name}: fill in `{line}`, or remove that line.")
    return TableMapping(name, lines)
