"""The binomial prior over the time of diagnosis."""

from typing import overload

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable
from pytensor.tensor import TensorVariable
from pytensor.xtensor import as_xtensor

from lypymc._domain.arrays import Floats, is_probability
from lypymc._domain.time_prior import T_MAX, binomial
from lypymc._errors import InputError
from lypymc._model.stated import (
    BinomialTimes,
    By,
    Curve,
    Rate,
    Shifted,
    Slope,
    Tensor,
    dims_in_type,
    stack_if_symbolic,
    without_dims,
)

MAX_STEPS = 100


@overload
def binomial_times(p: Tensor, *, t_max: int = T_MAX) -> TensorVariable | Floats: ...
@overload
def binomial_times(p: Rate, *, t_max: int = T_MAX) -> Rate: ...
def binomial_times(p: Rate, *, t_max: int = T_MAX) -> Rate:
    """Give the binomial prior over the time of diagnosis, for `times` of `observe`.

    Args:
        p: The binomial's probability, or several. The mean time of diagnosis is `p * t_max`.
            With `by(...)` or `shift(...)`, each patient has a p of their own.
        t_max: The last time step.

    Returns:
        The probabilities of the times 0 to `t_max`, along a new last axis. A tensor gives a
        tensor, and numbers give an array. From `by` or `shift` comes a record for `observe`.

    Examples:
        >>> lp.binomial_times(0.5, t_max=2)
        array([0.25, 0.5 , 0.25])
        >>> lp.binomial_times([0.3, 0.5]).shape
        (2, 11)

        A larger tumour is diagnosed later:

        >>> lp.binomial_times(lp.shift(0.3, lp.slope("volume", 0.02, at=10)))
        binomial_times(shift(0.3, slope('volume', 0.02, at=10)), t_max=10)
    """
    if not isinstance(t_max, int | np.integer) or not 1 <= t_max <= MAX_STEPS:
        raise InputError(f"t_max must be a whole number from 1 to {MAX_STEPS}, not {t_max!r}.")
    if isinstance(p, By | Shifted):
        return BinomialTimes(p, int(t_max))
    if isinstance(p, Slope | Curve):
        raise InputError("A term needs a p to act on: binomial_times(shift(p, term)).")
    p = stack_if_symbolic(p)
    if isinstance(p, Variable):
        times = binomial(pt.shape_padright(without_dims(p)).astype("float64"), t_max)
        dims = dims_in_type(p)
        return times if dims is None else as_xtensor(times, dims=(*dims, "time"))

    chance = np.asarray(p, float)[..., None]
    outside = chance[~is_probability(chance)]
    if outside.size:
        raise InputError(
            f"binomial_times takes a probability, not {outside[0]:g}. Write 30% as 0.3."
        )
    return binomial(chance, t_max)
