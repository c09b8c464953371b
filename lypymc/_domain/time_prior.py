"""The paper's prior over the time of diagnosis."""

from math import comb
from typing import Any

import numpy as np

P_EARLY = 0.3


def binomial(p: Any, t_max: int) -> Any:
    """Along the last axis of `p`, an array or a tensor in which that axis has length 1."""
    steps = np.arange(t_max + 1.0)
    ways = np.array([float(comb(t_max, step)) for step in range(t_max + 1)])
    return ways * p**steps * (1 - p) ** (t_max - steps)
