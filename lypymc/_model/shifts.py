"""Effects on the log odds of a rate: slopes, curves and frailty."""

from numbers import Real
from typing import overload

import numpy as np
import pytensor.tensor as pt
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike

from lypymc._domain.arrays import Floats
from lypymc._domain.quantity import COMPONENT
from lypymc._errors import InputError
from lypymc._model.spread import Spread, rates_of
from lypymc._model.stated import (
    BinomialTimes,
    Blend,
    By,
    Curve,
    Rate,
    Shifted,
    Slope,
    Tensor,
    Term,
    without_dims,
)
from lypymc._model.varying import by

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
        *terms: Each is `by(column, effects)`, `by_step(effects)`, a `slope` or a `curve`. An effect
            is one number, or one for each entry of the rate.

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
        if isinstance(term, Shifted | Spread | BinomialTimes):
            raise InputError(
                "After the rate, `shift` takes terms: by(...), by_step(...), slope(...) or "
                "curve(...)."
            )
        if isinstance(term, tuple) and term and isinstance(term[0], By):
            raise InputError("`frailty` gives two things: write `effect, mixing = frailty(sd)`.")
    if isinstance(rate, Blend):
        raise InputError(
            "b_crossed follows from b_ipsi and b_contra here, after their shifts, and cannot be "
            "shifted again. Put all terms either on b_ipsi and b_contra, or on the Spread."
        )
    if isinstance(rate, BinomialTimes):
        raise InputError("Shift the p of a time prior, as in binomial_times(shift(p, term)).")
    if isinstance(rate, Slope | Curve):
        raise InputError("`shift` takes the rate first, and then the terms.")

    if isinstance(rate, Spread):
        rates = rates_of(rate)
        shifted = {name: shift(rates[name], *terms) for name in rates if name.startswith("b_")}
        return rate.replace(**shifted)
    if isinstance(rate, Shifted):
        return Shifted(rate.rate, rate.terms + terms)
    return Shifted(rate, terms) if terms else rate


def slope(
    column: str, coefficient: Tensor | By, *, at: float = 0, missing: Tensor | By | None = None
) -> Slope:
    """Make the term `coefficient * (value - at)` for `shift`. Predictions are exact at any value.

    Args:
        column: A column of numbers.
        coefficient: The log odds ratio for one unit of it.
        at: The value at which the rate is not shifted.
        missing: The term of a patient without a value. Without it, such patients are refused.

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
    return Slope(column, coefficient, float(at), missing)


def curve(
    column: str, knots: ArrayLike, values: Tensor | By, *, missing: Tensor | By | None = None
) -> Curve:
    """Make a term for `shift` that is linear between some knots, and constant outside them.

    The term is `np.interp(value, knots, values)`. A prior on `values` makes it a smooth or a
    monotone effect. Predictions are exact at any value.

    Args:
        column: A column of numbers.
        knots: Two or more numbers, in increasing order.
        values: The term at each knot, along the first axis. A further axis may give each level or
            arc a curve of its own. With `by` or `by_step`, the knots come after their axes.
        missing: The term of a patient without a value. Without it, such patients are refused.

    Returns:
        The term.

    Examples:
        >>> graph = lp.Graph()
        >>> with pm.Model(coords=graph.coords):
        ...     effect = pm.ZeroSumNormal("effect", sigma=0.5, shape=3)
        ...     age = lp.curve("age", [45, 60, 75], effect, missing=0)
        ...     spread = lp.shift(lp.paper_spread(graph), age)
        >>> spread.b_ipsi
        shift(b_ipsi, curve('age', [45, 60, 75], effect, missing=0))
    """
    if not isinstance(column, str):
        raise InputError('Give `curve` a column first, as in curve("age", [45, 60, 75], values).')
    try:
        numbers = np.asarray(knots, float)
    except (TypeError, ValueError):
        numbers = np.array([])
    if numbers.ndim != 1 or len(numbers) < 2 or not np.isfinite(numbers).all():
        raise InputError(f"The knots of {column} must be two or more fixed, finite numbers.")
    if (np.diff(numbers) <= 0).any():
        raise InputError(f"The knots of {column} must increase. Sort them, and give each once.")
    return Curve(column, tuple(numbers.tolist()), values, missing)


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
