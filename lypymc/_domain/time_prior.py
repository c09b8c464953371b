"""The paper's prior over the time of diagnosis."""

from math import comb

import numpy as np

from lypymc._domain.arrays import Floats

P_EARLY = 0.3
T_MAX = 10


def binomial(p: Floats, t_max: int) -> Floats:
    """Compute P(t) = C(t_max, t) * p^t * (1 - p)^(t_max - t) for t from 0 to t_max.

    The last axis of `p` has length 1, and becomes the time. A tensor works as an array does.
    """
    steps = np.arange(t_max + 1.0)
    ways = np.array([float(comb(t_max, step)) for step in range(t_max + 1)])
    return ways * p**steps * (1 - p) ** (t_max - steps)
