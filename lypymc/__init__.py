"""The hidden Markov model of lymphatic spread, as a PyMC building block.

Research software, not a medical device.
"""

import lazy_loader

__version__ = "0.1.0"

# Each name is imported on first use, so that a risk from a saved fit never waits for PyMC.
# `__init__.pyi` lists them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
