"""Give draws that lack a record, such as the dict of `find_MAP`, that of the current model."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from lypymc._domain.arrays import Floats
from lypymc._domain.labels import as_label
from lypymc._errors import InputError, listing, warn
from lypymc._fits import storage
from lypymc._inference.density import batched, parameter_axes
from lypymc._inference.sampling.fitting import essential
from lypymc._inference.sampling.nuts import tree_of
from lypymc._ops.distribution import observations_in

_GROUPS = ("posterior", "prior")
# Under a posterior, the log-likelihood has a standard deviation of about the root of half the
# number of parameters. This many times that is no posterior's.
_TOO_WIDE, _PROBES = 10, 40


def _in_order(model: pm.Model, name: str, array: xr.DataArray, *first: str) -> Floats:
    """With its axes as the model has them, if it still has the model's labels."""
    declared = model.named_vars_to_dims.get(name) or [None] * (array.ndim - len(first))
    dims = [*first, *(dim or f"{name}_dim_{i}" for i, dim in enumerate(declared))]
    array = array.transpose(*dims) if set(dims) == set(array.dims) else array.transpose(*first, ...)
    for own, meant in list(zip(array.dims, dims, strict=False))[len(first) :]:
        found = [str(as_label(value)) for value in array[own].values]
        positions = list(map(str, range(len(found))))
        due = [str(as_label(value)) for value in model.coords.get(meant) or positions]
        if found not in (due, positions) and (meant in model.coords or set(found) == set(due)):
            raise InputError(
                f"{name} in these draws has the labels {listing(found)} along {own!r}, but the "
                f"current model has {listing(due)}. Select only chains and draws."
            )
    return array.values


def _arrays(model: pm.Model, draws: object) -> dict[str, Floats]:
    """Each shaped (chain, draw, ...)."""
    if isinstance(draws, xr.DataTree) or (isinstance(draws, xr.DataArray) and draws.name):
        draws = draws.to_dataset()
    arrays = {}
    if isinstance(draws, xr.Dataset):
        data = storage.with_chains(draws)
        data = data if "draw" in data.dims else data.expand_dims(chain=[0], draw=[0])
        for name in (str(name) for name in data if "draw" in data[name].dims):
            arrays[name] = _in_order(model, name, data[name], "chain", "draw")
    elif isinstance(draws, Mapping):
        for name, value in draws.items():
            if isinstance(value, pd.Series | pd.DataFrame | xr.DataArray):
                value = _in_order(model, name, xr.DataArray(value))
            arrays[name] = np.asarray(value)[None, None]
    return arrays


def _too_wide(model: pm.Model, flat: Sequence[Floats]) -> bool:
    """Whether the draws differ far more in how they fit the findings than a posterior's would."""
    findings = [model[seen.name] for seen in observations_in(model)]
    terms = [pm.logp(rv, model.rvs_to_values[rv], warn_rvs=False).sum() for rv in findings]
    some = [array[:: -(-len(array) // _PROBES)] for array in flat]
    with np.errstate(invalid="ignore"):
        spread = np.sum(batched(model.free_RVs, terms, some), axis=0).std()
    return not spread < _TOO_WIDE * np.sqrt(sum(array[0].size for array in flat) / 2)


def recorded(draws: object) -> xr.DataTree | None:
    model = pm.Model.get_context(error_if_none=False)
    group = None
    if isinstance(draws, xr.DataTree):
        draws = next((draws.children[name] for name in _GROUPS if name in draws.children), draws)
        group = draws.name if draws.name in _GROUPS else None
    if model is None or not observations_in(model := model.root):
        return None
    if not (arrays := _arrays(model, draws)):
        return None
    axes = parameter_axes(model)
    if wrong := [
        n
        for n, own in axes.items()
        if n not in arrays or arrays[n].shape[2:] != tuple(map(len, own))
    ]:
        raise InputError(
            f"These draws lack {listing(wrong)} as the current model has it. Ask inside the `with` "
            "block of the model that they come from, and select only chains and draws."
        )
    given, wanted = {name: arrays[name].astype(float) for name in axes}, essential(model)
    shape = next(iter(given.values())).shape[:2]
    flat = [array.reshape(shape[0] * shape[1], *array.shape[2:]) for array in given.values()]
    for variable, values in zip(wanted, batched(model.free_RVs, wanted, flat), strict=True):
        given[variable.name] = values.reshape(*shape, *values.shape[1:]).copy()
        stored = arrays.get(variable.name, given[variable.name])
        if stored.shape != given[variable.name].shape or not np.allclose(
            stored, given[variable.name], 1e-4
        ):
            raise InputError(
                f"{variable.name} in these draws is not what the current model makes of their "
                "parameters. They come from another model, or were averaged."
            )
    # `az.extract` does not say which group it took its draws from.
    if group is None and len(flat[0]) > 1 and _too_wide(model, flat):
        warn(
            "These draws fit the findings too unevenly for a posterior, so they count as the "
            "prior's. If they should be a posterior's, check that the fit has converged."
        )
        group = "prior"
    return tree_of(model, {group or "posterior": given})


storage.BRIDGES.append(recorded)
