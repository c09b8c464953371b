"""Check the type of each setting of a YAML file as it is asked for.

A `Section` remembers which keys were asked for, so that all the others can be reported as unused.
"""

from collections.abc import Collection, Iterator
from types import UnionType
from typing import Any

from lypymc._errors import InputError, listing

# Whatever YAML can hold.
type Content = Any

_TYPE_IN_WORDS: dict[type | UnionType, str] = {
    bool: "true or false",
    int: "a whole number",
    int | float: "a plain number, such as 0.3 or 10",
    str: "a name",
    str | int: "a name",
    list: "a list",
}


class Section:
    """One mapping of the file. A section that is absent behaves as an empty one.

    Attributes:
        content: The values by key. Every key is text, even if YAML read a number.
        path: What stands before a key in a message, such as "model.kwargs.".
    """

    def __init__(self, content: Content, path: str = "") -> None:
        if content is None:
            content = {}
        if not isinstance(content, dict):
            raise InputError(f"{path.rstrip('.')} must hold keys with values.")
        self.content = {str(key): value for key, value in content.items()}
        self.path = path
        self._read_keys: set[str] = set()
        self._opened_sections: dict[str, Section] = {}

    def has(self, key: str) -> bool:
        """Tell whether a key has a value. That does not count as reading it."""
        return self.content.get(key) is not None

    def section(self, key: str) -> "Section":
        """Open the section under a key. `unread` then reports its keys one by one."""
        return self._opened_sections.setdefault(key, self.peek(key))

    def peek(self, key: str) -> "Section":
        """Look into the section under a key. Nothing that is asked of it counts as read."""
        return Section(self.content.get(key), f"{self.path}{key}.")

    def row(self, key: str, *columns: str) -> "Section":
        """Read a list as a section, with `columns` as the keys of its positions."""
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
        """Read a value of the type `kind`, which must be among the `choices` if there are any.

        Without a default, the key must be there.
        """
        self._read_keys.add(key)
        value = self.content[key] if self.has(key) else default
        # YAML reads "yes" as True, which Python would accept as the number 1.
        fits = kind is bool if isinstance(value, bool) else isinstance(value, kind)
        if fits and (not choices or value in choices):
            return value
        wanted = f"one of {listing(choices)}" if choices else _TYPE_IN_WORDS[kind]
        if self.has(key):
            raise InputError(f"{self.path}{key} must be {wanted}.")
        raise InputError(f"{self.path}{key} is missing. Add it as {wanted}.")

    def probability(self, key: str, default: float | None = None) -> float:
        """Read a number from 0 to 1."""
        value = self.get(key, int | float, default)
        if not 0 <= value <= 1:
            raise InputError(f"{self.path}{key} must lie between 0 and 1. Write 81% as 0.81.")
        return float(value)

    def names(self, key: str) -> list[str]:
        """Read a list of different names. It is empty if the key is absent."""
        names = self.get(key, list, [])
        if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError(f"{self.path}{key} must be a list of different names.")
        return names

    def only(self, *keys: str) -> "Section":
        """Refuse every key but these, and return this section."""
        refused = []
        for key, value in self.content.items():
            # An `external_file` that is left empty asks for nothing.
            if key not in keys and (key, value) != ("external_file", None):
                refused.append(self.path + key)
        if refused:
            raise InputError(
                f"the setting {listing(refused)} cannot be honoured. Remove it, or write the model "
                "as a .py file."
            )
        return self

    def unread(self) -> Iterator[str]:
        """Yield the full name of each setting that has a value and was never asked for."""
        for key in self.content:
            if key in self._opened_sections:
                yield from self._opened_sections[key].unread()
            elif key not in self._read_keys and self.has(key):
                yield self.path + key
