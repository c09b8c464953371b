"""The PyTensor ops, their back ends, and the distribution of the findings."""

import sys
from importlib import import_module
from types import ModuleType

from wrapt import register_post_import_hook


def _register_with(backend: str) -> None:
    """Register the ops once PyTensor loads a back end, which takes too long to do in advance."""
    name = f"{__name__}.{backend}_backend"

    def register(_: ModuleType) -> None:
        if name not in sys.modules:
            import_module(name)

    register_post_import_hook(register, f"pytensor.link.{backend}.dispatch")


_register_with("numba")
_register_with("jax")
