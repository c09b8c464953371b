"""Effects on the log odds of a rate: regressions and frailty."""

from numbers import Real
from typing import overload

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial.hermite_e import hermegauss

from lypymc._domain.arrays import Floats
from lypymc._domain.process import COMPONENT
from lypymc._errors import InputError
from lypymc._model.spread import Blend, By, Rate, Shifted, Slope, Spread, Tensor, by, rates_of

type Term = Tensor | By | Slope


@overload
def shift(rate: Spread, *terms: Term) -> Spread: ...
@overload
def shift(rate: Rate, *terms: Term) -> Rate: ...
def shift(rate: Spread | Rate, *terms: Term) -> Spread | Rate:
    """Add terms to the log odds of a rate or an accuracy, or of every `b` of a `Spread`.

    Only the combinations of columns that patients have are ever computed.

    Args:
        rate: What to shift.
        *terms: Each is `by(column, effects)` or `slope(column, coefficient)`. An effect is one
            number, or one for each entry of the rate.
    """
    if any(isinstance(term, Shifted | Spread) for term in terms):
        raise InputError("After the rate, `shift` takes terms: by(...) or slope(...).")
    if any(isinstance(term, tuple) and term and isinstance(term[0], By) for term in terms):
        raise InputError("`frailty` gives two things: write `effect, mixing = frailty(sd)`.")
    if isinstance(rate, Spread):
        own = {name: b for name, b in rates_of(rate).items() if name.startswith("b_")}
        return rate.replace(**{name: shift(b, *terms) for name, b in own.items()})
    if isinstance(rate, Blend):
        raise InputError(
            "b_crossed follows from shifted rates here, and cannot be shifted again. Put all terms "
            "either on b_ipsi and b_contra, or on the Spread."
        )
    if isinstance(rate, Slope):
        raise InputError("`shift` takes the rate first, and then the terms.")
    if isinstance(rate, Shifted):
        return Shifted(rate.rate, rate.terms + terms)
    return Shifted(rate, terms) if terms else rate


def slope(column: str, coefficient: Tensor | By, *, at: float = 0) -> Slope:
    """The term `coefficient * (value - at)` for `shift`. Predictions are exact at any value.

    Args:
        column: A column with a number for every patient.
        coefficient: The log odds ratio for one unit of it.
        at: The value at which the rate is not shifted.
    """
    if not isinstance(column, str) or not isinstance(at, Real) or not np.isfinite(float(at)):
        raise InputError(
            'Give `slope` a column and a coefficient, as in slope("age", beta, at=60).'
        )
    return Slope(column, coefficient, float(at))


def frailty(sd: Tensor, *, nodes: int = 7) -> tuple[By, Floats]:
    """A normal effect of each patient's own: a term for `shift`, and the `mixing` for `observe`.

    Args:
        sd: Its standard deviation, on the scale of log odds.
        nodes: The number of Gauss-Hermite nodes, which become the hidden components.
    """
    if not isinstance(nodes, int | np.integer) or not 2 <= nodes <= 100:
        raise InputError(f"nodes must be a whole number from 2 to 100, not {nodes!r}.")
    if getattr(sd, "ndim", 0) or isinstance(sd, By | list | tuple):
        raise InputError("The standard deviation of a frailty must be a single number.")
    points, weights = hermegauss(nodes)
    return by(COMPONENT, pt.as_tensor(getattr(sd, "values", sd)) * points), weights / weights.sum()
