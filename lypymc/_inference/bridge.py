"""Make a fit of draws that lack a record, by taking the record of the current model.

Such draws come from `pm.find_MAP`, `az.extract`, `az.thin`, ADVI or Pathfinder. Nothing in them
says what was fitted, so they are checked against the model as far as they can be: in their names,
shapes and labels, and in any deterministics that they bring along.

`_fits/storage.py` calls this module, so nothing that it imports may import that file.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from lypymc._domain.arrays import Floats
from lypymc._domain.labels import as_label
from lypymc._errors import InputError, listing, warn
from lypymc._fits.edits import WHAT_IF
from lypymc._fits.recording import original_name
from lypymc._fits.sample_dims import SAMPLE_DIMS, with_chains
from lypymc._inference.density import along_chains, parameter_axes
from lypymc._inference.trees import dims_of, essential_deterministics, tree_of
from lypymc._ops.distribution import observations_in


def fit_of_current_model(draws: object) -> xr.DataTree | None:
    """Return a fit with these draws, or None if they are no draws or no model calls `observe`."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None or not observations_in(model.root):
        return None
    model = model.root

    if isinstance(draws, xr.DataTree):
        draws = draws.children.get("posterior", draws.children.get("prior", draws))
    arrays = _as_arrays(model, draws)
    if not arrays:
        return None
    parameters = _free_parameters(model, arrays)
    deterministics = _deterministics(model, parameters, arrays)
    return tree_of(model, {_group_of(draws, parameters): parameters | deterministics})


def _group_of(draws: object, parameters: Mapping[str, Floats]) -> str:
    """Return "posterior" or "prior", from what the draws record and never from their values.

    A group of a tree has its name. Other draws, such as those of `az.extract`, have lost it. They
    are a posterior's if they show that MCMC made them: `pm.sample_prior_predictive` gives only
    the chain 0, and records no tuning steps. A single point, such as a mode, is taken as it is.

    What remains counts as the prior's, with a warning, since the opposite mistake would be silent.
    That includes what `az.extract` takes from ADVI. Draws of the prior that were rearranged into
    several chains, or cut down to one point, pass as a posterior's.
    """
    if isinstance(draws, xr.DataTree) and draws.name in ("posterior", "prior"):
        return draws.name
    is_one_point = all(array.shape[:2] == (1, 1) for array in parameters.values())
    if is_one_point or _comes_from_mcmc(draws):
        return "posterior"
    warn(
        "These draws name no group and show no sign of MCMC, so they count as the prior's. If "
        "they are a posterior's, give the whole tree or its `.posterior`."
    )
    return "prior"


def _comes_from_mcmc(draws: object) -> bool:
    if isinstance(draws, xr.DataTree):
        draws = draws.to_dataset()
    assert isinstance(draws, xr.Dataset | xr.DataArray), "A dict holds only one point."
    has_chains = "chain" in draws.coords or "chain" in draws.dims
    return "tuning_steps" in draws.attrs or (has_chains and bool(np.any(draws["chain"] != 0)))


def _as_arrays(model: pm.Model, draws: object) -> dict[str, Floats]:
    """Return each variable in the draws, shaped (chain, draw, ...). A dict holds one point."""
    if isinstance(draws, xr.DataTree) or (isinstance(draws, xr.DataArray) and draws.name):
        draws = draws.to_dataset()
    arrays = {}
    if isinstance(draws, xr.Dataset):
        data = with_chains(draws)
        if "draw" not in data.dims:
            data = data.expand_dims(chain=[0], draw=[0])
        for name in map(str, data):
            if "draw" in data[name].dims:
                arrays[name] = _in_model_order(model, name, data[name], SAMPLE_DIMS)
    elif isinstance(draws, Mapping):
        for name, value in draws.items():
            if isinstance(value, pd.Series | pd.DataFrame | xr.DataArray):
                value = _in_model_order(model, name, xr.DataArray(value))
            arrays[name] = np.asarray(value)[None, None]
    return arrays


def _in_model_order(
    model: pm.Model, name: str, array: xr.DataArray, leading: tuple[str, ...] = ()
) -> Floats:
    """Return the values with the `leading` axes first, and the others as the model has them.

    An array whose labels are no longer the model's, as after `sel` or `sortby`, is refused.
    """
    model_dims = dims_of(model, name, array.ndim - len(leading))
    if {*leading, *model_dims} == set(array.dims):
        array = array.transpose(*leading, *model_dims)
    else:
        array = array.transpose(*leading, ...)

    for dim, model_dim in zip(array.dims[len(leading) :], model_dims, strict=False):
        labels = [str(as_label(label)) for label in array[dim].values]
        positions = [str(i) for i in range(len(labels))]
        expected = [str(as_label(label)) for label in model.coords.get(model_dim) or positions]
        # Where the model has no labels, only positions in another order are known to be wrong.
        comparable = model_dim in model.coords or set(labels) == set(expected)
        if comparable and labels not in (expected, positions):
            raise InputError(
                f"{name} in these draws has the labels {listing(labels)} along {dim!r}, but the "
                f"current model has {listing(expected)}. Select only chains and draws."
            )
    return array.values


def _free_parameters(model: pm.Model, arrays: Mapping[str, Floats]) -> dict[str, Floats]:
    """Pick the model's free parameters, in its order. Each must be there, in the model's shape."""
    shapes = {name: tuple(map(len, axes)) for name, axes in parameter_axes(model).items()}
    # `pm.compute_deterministics` returns only the parameters' copies by default.
    copies = {original_name(name) or name: array for name, array in arrays.items()}
    arrays = copies | dict(arrays)
    lacking = [name for name in shapes if name not in arrays]
    if lacking:
        raise InputError(
            f"These draws lack {listing(lacking)} as the current model has it. Ask inside the "
            "`with` block of the model that they come from, and select only chains and draws."
        )
    for name, shape in shapes.items():
        if arrays[name].shape[2:] != shape:
            raise InputError(
                f"{name} in these draws has the shape {arrays[name].shape[2:]}, but the current "
                f"model has {shape}, along {listing(dims_of(model, name, len(shape))) or 'no axis'}"
                ". Select only chains and draws."
            )
    return {name: arrays[name].astype(float) for name in shapes}


def _deterministics(
    model: pm.Model, parameters: Mapping[str, Floats], arrays: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Compute the deterministics that answers need. Any that `arrays` has too must agree."""
    variables = essential_deterministics(model)
    results = along_chains(model.free_RVs, variables, list(parameters.values()))
    computed = {}
    for variable, values in zip(variables, results, strict=True):
        stored = arrays.get(variable.name, values)
        agrees = stored.shape == values.shape and np.allclose(stored, values, rtol=1e-4)
        # Copies serve where there is no model. Here the rates themselves show what is stale.
        if not agrees and original_name(variable.name) is None:
            sources = [rv.name for rv in model.free_RVs if rv in ancestors([variable])]
            raise InputError(
                f"{variable.name} in these draws is not what the current model makes of their "
                f"parameters {listing(sources)}. They come from another model, or were averaged or "
                f"edited. {WHAT_IF}"
            )
        computed[variable.name] = values
    return computed
