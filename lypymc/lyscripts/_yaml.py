"""Typed access to a YAML file, which keeps track of the keys that were read."""

from collections.abc import Collection, Iterator
from types import UnionType
from typing import Any

import yaml

from lypymc._errors import InputError, listing
from lypymc._files import PathLike, decode, read_bytes

# Whatever YAML can hold.
type Content = Any

_KINDS: dict[type | UnionType, str] = {
    bool: "true or false",
    int: "a whole number",
    str: "a name",
    list: "a list",
    str | int: "a name",
}


class _Loader(yaml.SafeLoader):
    """PyYAML lets a repeated key replace the first."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[str, Content]:
        keys = [key.value for key, _ in node.value if isinstance(key.value, str)]
        if len(set(keys)) < len(keys):
            raise ValueError(f"the key {max(keys, key=keys.count)} is given twice. Merge the two.")
        return super().construct_mapping(node, deep)


def load(path: PathLike) -> dict[str, Content]:
    try:
        content = yaml.load(decode(read_bytes(path, 2**20), path), _Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot read {path} as YAML: {' '.join(str(error).split())}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold sections such as graph and model. Check the path.")
    return content


class Section:
    """One mapping of the file, which knows its own path for messages."""

    def __init__(self, content: Content, path: str = "") -> None:
        if not isinstance(content, dict | None):
            raise InputError(f"{path.rstrip('.')} must hold keys with values.")
        self.content, self.path = {str(key): value for key, value in (content or {}).items()}, path
        self._read: set[str] = set()
        self._sections: dict[str, Section] = {}

    def has(self, key: str) -> bool:
        return self.content.get(key) is not None

    def section(self, key: str) -> "Section":
        return self._sections.setdefault(key, self.peek(key))

    def peek(self, key: str) -> "Section":
        """A section whose keys stay unread."""
        return Section(self.content.get(key), f"{self.path}{key}.")

    def row(self, key: str, *columns: str) -> "Section":
        """A list as a section, with a name for each position."""
        values = self.get(key, list)
        if len(values) > len(columns):
            raise InputError(f"{self.path}{key} must list at most {listing(columns)}.")
        return Section(dict(zip(columns, values, strict=False)), f"{self.path}{key}.")

    def get(
        self,
        key: str,
        kind: type | UnionType,
        default: object = None,
        choices: Collection[object] = (),
    ) -> Content:
        self._read.add(key)
        value = self.content[key] if self.has(key) else default
        if (
            not isinstance(value, kind)
            or (isinstance(value, bool) and kind is not bool)
            or (choices and value not in choices)
        ):
            wanted = (
                f"one of {listing(choices)}"
                if choices
                else _KINDS.get(kind, "a plain number, such as 0.3 or 10")
            )
            verb = "must be" if self.has(key) else "is missing. Add it as"
            raise InputError(f"{self.path}{key} {verb} {wanted}.")
        return value

    def probability(self, key: str, default: float | None = None) -> float:
        value = self.get(key, int | float, default)
        if not 0 <= value <= 1:
            raise InputError(f"{self.path}{key} must lie between 0 and 1. Write 81% as 0.81.")
        return float(value)

    def names(self, key: str) -> list[str]:
        found = self.get(key, list, [])
        if not all(isinstance(name, str) for name in found) or len(set(found)) < len(found):
            raise InputError(f"{self.path}{key} must be a list of different names.")
        return found

    def only(self, *keys: str) -> "Section":
        if other := [
            self.path + key
            for key, value in self.content.items()
            if key not in keys and (key, value) != ("external_file", None)
        ]:
            raise InputError(
                f"the setting {listing(other)} cannot be honoured. Remove it, or write the model "
                "as a .py file."
            )
        return self

    def unread(self) -> Iterator[str]:
        for key in self.content:
            if key in self._sections:
                yield from self._sections[key].unread()
            elif key not in self._read and self.has(key):
                yield self.path + key
