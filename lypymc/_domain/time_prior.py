"""The paper's prior over the time of diagnosis."""

from math import comb

import numpy as np

from lypymc._domain.arrays import Floats

P_EARLY = 0.3
T_MAX = 10


def binomial(p: Floats, t_max: int) -> Floats:
    """Along the last axis of `p`, which has length 1. A tensor works as an array does."""
    steps = np.arange(t_max + 1.0)
    ways = np.array([float(comb(t_max, step)) for step in range(t_max + 1)])
    return ways * p**steps * (1 - p) ** (t_max - steps)
