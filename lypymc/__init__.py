"""The hidden Markov model of lymphatic spread, as a PyMC building block.

Research software, not a medical device.
"""

import sys
from importlib import import_module

import lazy_loader

__version__ = "0.1.0"

# Each name is imported on first use, so that a risk from a saved fit never waits for PyMC.
# `__init__.pyi` lists them.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    found = _load(name)
    # Once there are models, answers can take a record from the current one.
    if f"{__name__}._model.observing" in sys.modules:
        import_module(f"{__name__}._inference.bridge")
    return found
