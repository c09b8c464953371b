"""Give draws that lack a record, such as the dict of `find_MAP`, that of the current model."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr

from lypymc._domain.arrays import Floats
from lypymc._errors import InputError, listing
from lypymc._fits import storage
from lypymc._inference.density import batched, parameter_axes
from lypymc._inference.fitting import essential
from lypymc._inference.nuts import tree_of
from lypymc._ops.distribution import observations_in


def _arrays(draws: object) -> dict[str, Floats] | None:
    """Each shaped (chain, draw, ...)."""
    if isinstance(draws, xr.DataTree):
        draws = draws.children.get("posterior", draws).to_dataset()
    if isinstance(draws, xr.Dataset):
        data = storage.with_chains(draws)
        data = data if "draw" in data.dims else data.expand_dims(chain=[0], draw=[0])
        own = (name for name in data if "draw" in data[name].dims)
        return {str(name): data[name].transpose("chain", "draw", ...).values for name in own}
    if isinstance(draws, Mapping):
        return {name: np.asarray(value)[None, None] for name, value in draws.items()}
    return None


def recorded(draws: object) -> xr.DataTree | None:
    model = pm.Model.get_context(error_if_none=False)
    if model is None or not observations_in(model := model.root) or not (arrays := _arrays(draws)):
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
    return tree_of(model, {"posterior": given})


storage.BRIDGES.append(recorded)
