"""Effects on the log odds of a rate: regressions and frailty."""

from numbers import Real
from typing import overload

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial.hermite_e import hermegauss

from lypymc._domain.arrays import Floats
from lypymc._domain.quantity import COMPONENT
from lypymc._errors import InputError
from lypymc._model.spread import (
    Blend,
    By,
    Rate,
    Shifted,
    Slope,
    Spread,
    Tensor,
    Term,
    by,
    rates_of,
    without_dims,
)

# By this name a fit finds the nodes in a model, to check that they are enough.
FRAILTY_NODES = "frailty nodes"


@overload
def shift(rate: Spread, *terms: Term) -> Spread: ...
@overload
def shift(rate: Rate, *terms: Term) -> Rate: ...
def shift(rate: Spread | Rate, *terms: Term) -> Spread | Rate:
    """Add terms to the log odds of a rate or an accuracy, or of every `b` of a `Spread`.

    A patient's rate is then `sigmoid(logit(rate) + sum(terms))`. Only the combinations of columns
    that patients have are ever computed.

    Args:
        rate: What to shift.
        *terms: Each is `by(column, effects)` or `slope(column, coefficient)`. An effect is one
            number, or one for each entry of the rate.

    Returns:
        A `Spread` for a `Spread`, and otherwise the shifted rate.

    Examples:
        >>> graph = lp.Graph()
        >>> with pm.Model(coords=graph.coords):
        ...     sex = lp.by("sex", {"female": 0, "male": pm.Normal("for_men", sigma=0.5)})
        ...     spread = lp.shift(lp.paper_spread(graph), sex)
        >>> spread.b_ipsi
        shift(b_ipsi, by('sex', {'female': 0, 'male': for_men}))
    """
    for term in terms:
        if isinstance(term, Shifted | Spread):
            raise InputError("After the rate, `shift` takes terms: by(...) or slope(...).")
        if isinstance(term, tuple) and term and isinstance(term[0], By):
            raise InputError("`frailty` gives two things: write `effect, mixing = frailty(sd)`.")
    if isinstance(rate, Blend):
        raise InputError(
            "b_crossed follows from shifted rates here, and cannot be shifted again. Put all terms "
            "either on b_ipsi and b_contra, or on the Spread."
        )
    if isinstance(rate, Slope):
        raise InputError("`shift` takes the rate first, and then the terms.")

    if isinstance(rate, Spread):
        rates = rates_of(rate)
        shifted = {name: shift(rates[name], *terms) for name in rates if name.startswith("b_")}
        return rate.replace(**shifted)
    if isinstance(rate, Shifted):
        return Shifted(rate.rate, rate.terms + terms)
    return Shifted(rate, terms) if terms else rate


def slope(column: str, coefficient: Tensor | By, *, at: float = 0) -> Slope:
    """Make the term `coefficient * (value - at)` for `shift`. Predictions are exact at any value.

    Args:
        column: A column with a number for every patient.
        coefficient: The log odds ratio for one unit of it.
        at: The value at which the rate is not shifted.

    Returns:
        The term.

    Examples:
        >>> graph = lp.Graph()
        >>> with pm.Model(coords=graph.coords):
        ...     age = lp.slope("age", pm.Normal("per_year", sigma=0.05), at=60)
        ...     spread = lp.shift(lp.paper_spread(graph), age)
        >>> spread.b_ipsi
        shift(b_ipsi, slope('age', per_year, at=60))
    """
    if not isinstance(column, str) or not isinstance(at, Real) or not np.isfinite(float(at)):
        raise InputError(
            'Give `slope` a column and a coefficient, as in slope("age", beta, at=60).'
        )
    return Slope(column, coefficient, float(at))


def frailty(sd: Tensor, *, nodes: int = 7) -> tuple[By, Floats]:
    """Give each patient a hidden, normally distributed effect on the log odds of some rates.

    The effect is integrated out by Gauss-Hermite quadrature, whose nodes become hidden components.

    Args:
        sd: The effect's standard deviation, on the scale of log odds.
        nodes: The number of nodes. `sample` and `evidence` warn if the posterior needs more.

    Returns:
        The term for `shift`, and the weights of the nodes for `mixing` of `observe`.

    Examples:
        >>> cohort = lp.load_dataset("oropharynx")
        >>> graph = lp.Graph()
        >>> with pm.Model(coords=graph.coords) as model:
        ...     effect, mixing = lp.frailty(pm.HalfNormal("sd"), nodes=3)
        ...     spread = lp.shift(lp.paper_spread(graph), effect)
        ...     findings = lp.observe(cohort, spread, times=lp.paper_times(), mixing=mixing)
        >>> mixing.round(3)
        array([0.167, 0.667, 0.167])
    """
    if not isinstance(nodes, int | np.integer) or not 2 <= nodes <= 100:
        raise InputError(f"nodes must be a whole number from 2 to 100, not {nodes!r}.")
    if getattr(sd, "ndim", 0) > 0 or isinstance(sd, By | list | tuple):
        raise InputError("The standard deviation of a frailty must be a single number.")
    points, weights = hermegauss(nodes)
    effects = pt.as_tensor(without_dims(sd)) * pt.constant(points, name=FRAILTY_NODES)
    return by(COMPONENT, effects), weights / weights.sum()
