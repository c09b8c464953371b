"""Keep libraries from importing large ones that a short command never uses."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


class _Deferred(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            raise AttributeError(name)
        return getattr(import_module(self.__name__), name)


@contextmanager
def _standing_in(modules: dict[str, Any]) -> Iterator[None]:
    absent = {name: module for name, module in modules.items() if name not in sys.modules}
    sys.modules.update(absent)
    try:
        yield
    finally:
        for name in absent:
            del sys.modules[name]


def deferring(name: str) -> Any:
    """Within the block, `import name` gives an object that imports it on first use."""
    return _standing_in({name: _Deferred(name)})


def hiding(*names: str) -> Any:
    """Within the block, these seem not to be installed. Other libraries may remember that."""
    return _standing_in(dict.fromkeys(names))
