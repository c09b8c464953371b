"""Enter a process into a PyMC model, so that every fit of it describes itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph import Constant
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from lypymc._domain.labels import Label, as_label
from lypymc._domain.process import COMPONENT, Process
from lypymc._errors import InputError, listing
from lypymc._fits import recording
from lypymc._kernel.planning.values import Layout
from lypymc._model.quantities import Given, Probed

# Each sub-model may have its own labels along these.
_OWN = ("time", "modality", "level", "arc", "side", COMPONENT)


class _Fixed(TensorSharedVariable):
    """Data that PyMC copies into every fit. The likelihood would not follow a change."""

    def set_value(self, new_value: object, borrow: bool = False) -> None:
        raise InputError(
            f"{self.name} records the patients that `observe` was given, and cannot be changed. "
            "Build the model again for other patients, or ask `cohort_risk` about them."
        )


def _differs(model: pm.Model, dim: str, names: Sequence[Label]) -> bool:
    known = model.coords.get(dim)
    return known is not None and [as_label(name) for name in known] != list(names)


def with_variables(
    model: pm.Model, process: Process, given: Sequence[Given], later: bool
) -> Process:
    """With the variable that holds each piece: the model's own, or else a standard name.

    Args:
        later: Whether the model has observed before, and so may have other labels for a dimension.
    """
    root, quantities, constants = model.root, [], {}
    own = [
        d for d in _OWN if later and d in process.coords and _differs(model, d, process.coords[d])
    ]
    renamed = {dim: f"{model.prefix or 'own'}::{dim}" for dim in own}
    for g in given:
        keys = process.coords[g.by[0]] if g.keyed else None
        names, dims = [], tuple(renamed.get(dim, dim) for dim in g.dims)
        standard = map(model.name_for, recording.variable_names(g.name, keys))
        for piece, name in zip(g.ordered(process.coords), standard, strict=True):
            declared = tuple(root.named_vars_to_dims.get(piece.name, ()))
            if piece in (*root.free_RVs, *root.deterministics) and declared == dims:
                name = piece.name
            elif name in root.named_vars:
                raise InputError(f"`observe` needs the name {name!r}. Rename the model's variable.")
            if isinstance(piece, Constant):
                constants[name] = piece.data
            names.append(name)
        quantities.append(replace(g.quantity, variables=tuple(names)))
    return replace(process, quantities=tuple(quantities), constants=constants, renamed=renamed)


def add_coords(model: pm.Model, coords: Mapping[str, Sequence[Label]]) -> None:
    for dim, names in coords.items():
        if dim in model.root.named_vars:
            raise InputError(
                f"`observe` needs {dim!r} as a dimension. Rename the model's variable."
            )
        if _differs(model, dim, names):
            raise InputError(
                f"The model's coordinate {dim!r} is {listing(model.coords[dim], 12)}, but "
                f"`observe` needs {listing(names, 12)}. Make them agree, or rename the coordinate."
            )
        if model.coords.get(dim) is None:
            mixed = len({isinstance(name, str) for name in names}) > 1
            model.add_coord(dim, [str(name) for name in names] if mixed else names)


def add_data(
    model: pm.Model, data: Mapping[str, tuple[NDArray[np.number], tuple[str, ...]]]
) -> None:
    for name, (array, dims) in data.items():
        kind = pt.tensor(dtype=array.dtype, shape=(None,) * array.ndim).type
        model.register_data_var(_Fixed(kind, array, False, name=name), dims=dims)


def add_quantities(
    model: pm.Model, process: Process, given: Sequence[Given], probed: Probed
) -> tuple[Layout, TensorVariable]:
    """Name each quantity in the model, and join all into `theta`."""
    parts, constants = [pt.constant(np.array([0.0, 1.0]))], [np.array([0.0, 1.0])]
    for g, quantity in zip(given, process.quantities, strict=True):
        dims = tuple(process.renamed.get(dim, dim) for dim in g.dims)
        for piece, name in zip(g.ordered(process.coords), quantity.variables, strict=True):
            fixed = isinstance(piece, Constant)
            constants.append(probed[piece][0].ravel() + (0 if fixed else np.nan))
            if not fixed and model.root.named_vars.get(name) is not piece:
                piece = pm.Deterministic(name.rpartition("::")[2], piece, dims=dims or None)
            parts.append(piece.ravel())
    known = np.concatenate(constants)
    positions = np.flatnonzero(~np.isnan(known))
    values = zip(positions.tolist(), known[positions].clip(0, 1).tolist(), strict=True)
    return Layout(process, tuple(values)), pt.concatenate(parts)
