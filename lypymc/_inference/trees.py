"""Put arrays of draws into the tree that `pm.sample` returns, with the model's labels and data."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pymc.backends.arviz import find_constants, find_observations
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors

from lypymc._errors import listing
from lypymc._fits.recording import POTENTIALS, is_recorded
from lypymc._fits.sample_dims import SAMPLE_DIMS

# Arrays of any type, by the name of their variable.
type Arrays = Mapping[str, NDArray[np.generic]]


def essential_deterministics(model: pm.Model) -> list[Variable]:
    """Return the deterministics that answers need.

    Computing these cannot fail, since the sampler has already computed with the same rates.
    """
    in_likelihood = set(ancestors(model.observed_RVs))
    return [x for x in model.deterministics if x in in_likelihood or is_recorded(x.name)]


def potential_attrs(model: pm.Model) -> dict[str, str]:
    """Return the attribute that names a model's potentials in its fit, if it has any."""
    if not model.potentials:
        return {}
    return {POTENTIALS: listing(potential.name for potential in model.potentials)}


def dims_of(model: pm.Model, name: str, ndim: int) -> list[str]:
    """Return a variable's dimensions. Those that the model does not name get ArviZ's names."""
    declared = model.named_vars_to_dims.get(name) or [None] * ndim
    return [dim or f"{name}_dim_{i}" for i, dim in enumerate(declared)]


def tree_of(model: pm.Model, groups: Mapping[str, Arrays]) -> xr.DataTree:
    """Build a tree from groups of arrays (chain, draw, ...), and add the model's data."""
    datasets = {"/": xr.Dataset(attrs=potential_attrs(model))}
    for name, arrays in groups.items():
        datasets[name] = dataset_of(model, arrays, SAMPLE_DIMS)
    datasets["observed_data"] = dataset_of(model, find_observations(model))
    datasets["constant_data"] = dataset_of(model, find_constants(model))
    return xr.DataTree.from_dict(datasets)


def dataset_of(model: pm.Model, arrays: Arrays, leading: tuple[str, ...] = ()) -> xr.Dataset:
    """Label arrays whose axes are the `leading` dimensions, and then those of their variable."""
    variables = {}
    coords = {}
    for name, array in arrays.items():
        dims = [*leading, *dims_of(model, name, array.ndim - len(leading))][: array.ndim]
        variables[name] = (dims, array)
        for dim, size in zip(dims, array.shape, strict=True):
            labels = model.coords.get(dim)
            if labels is None:
                coords[dim] = np.arange(size)
            else:
                # NumPy would take no labels at all, as of a graph without arcs, for numbers.
                coords[dim] = np.array(labels, None if labels else str)
    return xr.Dataset(variables, coords)
