"""Read one value for each free parameter of a model: from a file, a dict or a posterior draw.

Labelled arrays become the nested dicts of a parameter file, so that every form is matched to the
model by its labels, and is checked in one place.
"""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pymc as pm
import xarray as xr

from lypymc._domain.arrays import Floats
from lypymc._domain.labels import Axes, as_label
from lypymc._errors import InputError, listing
from lypymc._files import PathLike
from lypymc._fits.parameter_files import Params, read_params, to_arrays
from lypymc._fits.sample_dims import SAMPLE_DIMS
from lypymc._inference.trees import dims_of

type Point = Params | xr.Dataset | xr.DataTree | PathLike


def parameters_at(
    model: pm.Model, point: Point, axes: Mapping[str, Axes], source: object
) -> dict[str, Floats]:
    """Give each free parameter as an array in the model's order.

    Args:
        model: The outermost model.
        point: What the user gave.
        axes: For each free parameter, the labels along each of its axes.
        source: What a message calls the point.
    """
    if isinstance(point, str | os.PathLike):
        return to_arrays(read_params(point), axes, source)

    if isinstance(point, xr.DataTree):
        point = point.children.get("posterior", point).to_dataset()
    if not isinstance(point, Mapping):
        raise InputError(
            f"params must be a dict, one draw or the path of a file, not a {type(point).__name__}."
        )

    # A mode from `pm.find_MAP` brings these along.
    derived = {variable.name for variable in [*model.deterministics, *model.value_vars]} - set(axes)
    names = [str(name) for name in point if name not in derived]
    if isinstance(point, xr.Dataset):
        names = [name for name in names if name in axes]
    params: dict[str, Any] = {name: point[name] for name in names}
    for name, value in params.items():
        if name in axes and isinstance(value, xr.DataArray | pd.Series | pd.DataFrame):
            dims = dims_of(model, name, len(axes[name]))
            array = _along(dims, xr.DataArray(value), name)
            params[name] = _by_label(array, axes[name], name)
    return to_arrays(params, axes, source)


def _along(dims: list[str], array: xr.DataArray, name: str) -> xr.DataArray:
    """Give an array of one draw the parameter's axes: by their names, or else as they stand."""
    for dim in (*SAMPLE_DIMS, "sample"):
        if dim in array.dims and dim not in dims:
            if array.sizes[dim] != 1:
                raise InputError(
                    f"params has {array.sizes[dim]} values of {name} along {dim!r}. Select one "
                    "draw, as with fit.posterior.isel(chain=0, draw=0)."
                )
            array = array.isel({dim: 0})
    if array.ndim != len(dims):
        raise InputError(
            f"params: {name} has the dimensions {array.dims}, but the model has {tuple(dims)}."
        )
    other_dims = iter(dim for dim in array.dims if dim not in dims)
    return array.transpose(*(dim if dim in array.dims else next(other_dims) for dim in dims))


def _by_label(array: xr.DataArray, axes: Axes, name: str) -> Any:
    """Turn an array into one dict for each axis with labels, and one list for each without."""
    if not axes:
        return array.item()
    dim = array.dims[0]
    rows = [_by_label(row, axes[1:], name) for row in array]
    labels = [as_label(label) for label in array[dim].values]
    models_labels = {as_label(label): str(label) for label in axes[0]}
    # Both pandas and xarray count from 0 where they were given no labels.
    if labels == list(range(len(rows))) and set(labels) != set(models_labels):
        return rows
    if len(set(labels)) < len(labels):
        raise InputError(f"params: {name} has a label twice along {dim!r}: {listing(labels)}.")
    keys = [models_labels.get(label, str(label)) for label in labels]
    return dict(zip(keys, rows, strict=True))
