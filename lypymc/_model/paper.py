"""The paper's priors as two calls, so that a variant states only what it changes."""

from collections.abc import Mapping
from typing import cast

import pymc as pm
from pytensor.tensor import TensorVariable

from lypymc._domain.graph import Graph
from lypymc._domain.time_prior import P_EARLY
from lypymc._errors import InputError, unknown_name
from lypymc._model.spread import RATES, Blend, By, Rate, Shifted, Spread, Tensor, binomial_times, by


def _uniform(name: str, dims: str | None = None) -> Tensor:
    model = pm.Model.get_context(error_if_none=False)
    if model is None or (dims and dims not in model.coords):
        raise InputError("Declare priors inside `with pm.Model(coords=graph.coords):`.")
    if model.name_for(name) in model.named_vars:
        raise InputError(
            f"The model has a variable {name!r} already. Pass it on as an argument, in place of "
            "the paper's prior."
        )
    return pm.Uniform(name, dims=dims)


def _plain(value: object, dims: tuple[str, ...]) -> TensorVariable:
    """A variable of `pymc.dims` gets the axes that its names call for."""
    if (own := getattr(getattr(value, "type", None), "dims", None)) is None:
        return pm.math.as_tensor(value)
    if not set(own) <= set(dims):
        raise InputError(f"A rate has the dims {own}, but may have only {dims}.")
    return cast(TensorVariable, value).values.dimshuffle(
        [own.index(d) if d in own else "x" for d in dims]
    )


def _mixed(alpha: Tensor, ipsi: Rate, contra: Rate) -> Rate:
    if isinstance(ipsi, Shifted) or isinstance(contra, Shifted):
        return Blend(alpha)
    grouped = [rate for rate in (ipsi, contra) if isinstance(rate, By)]
    if isinstance(alpha, By) or any(
        rate.columns != grouped[0].columns or isinstance(rate.values, Mapping) for rate in grouped
    ):
        raise InputError(
            "alpha mixes b_ipsi and b_contra only if they are tensors, by the same columns if by "
            "any. Give b_crossed instead."
        )
    dims = (*(grouped[0].columns if grouped else ()), "level")
    share, own, other = (
        _plain(r.values if isinstance(r, By) else r, dims) for r in (alpha, ipsi, contra)
    )
    mixed = share * own + (1 - share) * other
    return by(grouped[0].columns, mixed) if grouped else mixed


def paper_spread(graph: Graph, *, alpha: Tensor | None = None, **rates: Rate | None) -> Spread:
    """The paper's `Spread`. For each rate that you do not give, it declares the paper's prior:

        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra
        p_cross = pm.Uniform("p_eps")

    Args:
        graph: The levels and arcs.
        alpha: How far a crossed tumour spreads alike to both sides, if `b_crossed` is not given.
        **rates: Any rate of `Spread`. None leaves it out.
    """
    for name in sorted(rates.keys() - set(RATES)):
        raise unknown_name("rate", name, ["alpha", *RATES])
    if alpha is not None and "b_crossed" in rates:
        raise InputError("b_crossed takes the place of alpha. Give one of the two.")
    for name, dim in (("b_ipsi", "level"), ("b_contra", "level"), ("t", "arc")):
        rates[name] = rates[name] if name in rates else _uniform(name, dim)
    ipsi, contra = rates.pop("b_ipsi"), rates["b_contra"]
    if ipsi is None:
        raise InputError("Spread needs b_ipsi.")
    if "b_crossed" not in rates and contra is not None:
        rates["b_crossed"] = _mixed(_uniform("alpha") if alpha is None else alpha, ipsi, contra)
    rates["p_cross"] = rates["p_cross"] if "p_cross" in rates else _uniform("p_eps")
    return Spread(graph, b_ipsi=ipsi, cascade=False, **rates)


def paper_times(*, p_early: Tensor = P_EARLY, p_adv: Tensor | None = None) -> By:
    """The paper's prior over the time of diagnosis: `binomial_times` for each T-group.

    Args:
        p_early: For T0 to T2.
        p_adv: For T3 and T4. By default it declares `pm.Uniform("p_adv")`.
    """
    p_adv = _uniform("p_adv") if p_adv is None else p_adv
    return by("t_group", {"early": binomial_times(p_early), "advanced": binomial_times(p_adv)})
