"""The paper's priors as two calls, so that a variant states only what it changes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import pymc as pm
from pytensor.tensor import TensorVariable

from lypymc._domain.graph import Graph
from lypymc._domain.time_prior import P_EARLY
from lypymc._errors import InputError, unknown_name
from lypymc._model.spread import RATES, Spread
from lypymc._model.stated import Blend, By, Rate, Shifted, Tensor, dims_in_type
from lypymc._model.times import binomial_times
from lypymc._model.varying import by


def paper_spread(graph: Graph, *, alpha: Tensor | By | None = None, **rates: Rate | None) -> Spread:
    """Make the paper's `Spread`. For each rate that you do not give, it declares the paper's prior:

        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        t_across = pm.Uniform("t_across", dims="across")  # If the graph has such arcs.
        alpha = pm.Uniform("alpha")
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra
        p_cross = pm.Uniform("p_eps")

    The rate `p_cross` is the chance per step that the tumour crosses the midline. The paper calls
    it `p_eps`. So the argument is `p_cross`, and the parameter in a fit is `p_eps`.

    Args:
        graph: The levels and arcs.
        alpha: How far a crossed tumour spreads alike to both sides, if `b_crossed` is not given.
            It has no effect with `b_contra=None`.
        **rates: Any rate of `Spread`. None leaves it out.

    Returns:
        The `Spread`, for `observe`.

    Examples:
        >>> graph = lp.Graph()
        >>> with pm.Model(coords=graph.coords) as model:
        ...     spread = lp.paper_spread(graph, t=pm.Beta("t", 1, 3, dims="arc"))
        >>> [rv.name for rv in model.free_RVs]
        ['t', 'b_ipsi', 'b_contra', 'alpha', 'p_eps']
    """
    unknown = rates.keys() - set(RATES)
    if unknown:
        raise unknown_name("rate", min(unknown), ["alpha", *RATES])
    if alpha is not None and "b_crossed" in rates:
        raise InputError("b_crossed takes the place of alpha. Give one of the two.")

    dims = {"b_ipsi": "level", "b_contra": "level", "t": "arc"}
    if graph.across:
        dims["t_across"] = "across"
    for name, dim in dims.items():
        if name not in rates:
            rates[name] = _uniform_prior(name, dim)
    b_ipsi = rates.pop("b_ipsi")
    b_contra = rates["b_contra"]
    if b_ipsi is None:
        raise InputError("Spread needs b_ipsi.")
    if "b_crossed" not in rates and b_contra is not None:
        if alpha is None:
            alpha = _uniform_prior("alpha")
        rates["b_crossed"] = _crossed_rate(alpha, b_ipsi, b_contra)
    if "p_cross" not in rates:
        rates["p_cross"] = _uniform_prior("p_eps")
    return Spread(graph, b_ipsi=b_ipsi, cascade=False, **rates)


def paper_times(*, p_early: Rate = P_EARLY, p_adv: Rate | None = None) -> Rate:
    """Make the paper's prior over the time of diagnosis: `binomial_times` for each T-group.

    Args:
        p_early: The binomial's probability for T0 to T2. It may be a `shift`.
        p_adv: The same for T3 and T4. By default it declares `pm.Uniform("p_adv")`.

    Returns:
        The prior by `t_group`, for `times` of `observe`.

    Examples:
        >>> with pm.Model() as model:
        ...     times = lp.paper_times(p_early=pm.Uniform("p_early"))
        >>> times
        by('t_group', {'early': f(p_early), 'advanced': f(p_adv)})
    """
    if p_adv is None:
        p_adv = _uniform_prior("p_adv")
    if isinstance(p_early, Shifted) or isinstance(p_adv, Shifted):
        return binomial_times(by("t_group", {"early": p_early, "advanced": p_adv}))
    return by("t_group", {"early": binomial_times(p_early), "advanced": binomial_times(p_adv)})


def _uniform_prior(name: str, dim: str | None = None) -> Tensor:
    """Declare a uniform prior in the current model."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None or (dim and dim not in model.coords):
        raise InputError("Declare priors inside `with pm.Model(coords=graph.coords):`.")
    if model.name_for(name) in model.named_vars:
        raise InputError(
            f"The model has a variable {name!r} already. Pass it on as an argument, in place of "
            "the paper's prior."
        )
    return pm.Uniform(name, dims=dim)


def _crossed_rate(alpha: Tensor | By, b_ipsi: Rate, b_contra: Rate) -> Rate:
    """Give `alpha * b_ipsi + (1 - alpha) * b_contra`, as a tensor if the three line up as such."""
    grouped = [rate for rate in (b_ipsi, b_contra) if isinstance(rate, By)]
    columns = grouped[0].columns if grouped else ()
    is_shifted = isinstance(b_ipsi, Shifted) or isinstance(b_contra, Shifted)
    has_other_columns = any(rate.columns != columns for rate in grouped)
    has_dict = any(isinstance(rate.values, Mapping) for rate in grouped)
    if isinstance(alpha, By) or is_shifted or has_other_columns or has_dict:
        return Blend(alpha)

    dims = (*columns, "level")
    share = _aligned(alpha, dims)
    b_crossed = share * _aligned(b_ipsi, dims) + (1 - share) * _aligned(b_contra, dims)
    return replace(grouped[0], values=b_crossed) if grouped else b_crossed


def _aligned(rate: Rate, dims: tuple[str, ...]) -> TensorVariable:
    """Give a rate's plain tensor. That of a variable of `pymc.dims` gets its axes as in `dims`."""
    value = rate.values if isinstance(rate, By) else rate
    named_dims = dims_in_type(value)
    if named_dims is None:
        return pm.math.as_tensor(value)
    if not set(named_dims) <= set(dims):
        raise InputError(f"A rate has the dims {named_dims}, but may have only {dims}.")
    # "x" makes a new axis of length 1.
    order = [named_dims.index(dim) if dim in named_dims else "x" for dim in dims]
    return cast(TensorVariable, value).values.dimshuffle(order)
