"""Enter a process into a PyMC model, so that every fit of it describes itself.

PyMC copies a model's coordinates, deterministics and data into each fit, whichever sampler makes
it. So these carry all that the answers need. `_fits/recording.py` says what is stored.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from lypymc._domain.labels import Label, as_label
from lypymc._domain.process import Process
from lypymc._domain.quantity import COMPONENT, STEP
from lypymc._errors import InputError, listing
from lypymc._fits import recording
from lypymc._kernel.planning.values import Layout
from lypymc._model.quantities import Dims, Probes, Quantities
from lypymc._model.stated import dims_in_type

# Each part of a model may have its own labels along these dimensions.
_DIMS_OF_A_PART = ("time", "modality", "level", "arc", "across", "side", COMPONENT, STEP)


class _FixedData(TensorSharedVariable):
    """Data that PyMC copies into every fit. The likelihood would not follow a change."""

    def set_value(self, new_value: object, borrow: bool = False) -> None:
        raise InputError(
            f"{self.name} records the patients that `observe` was given, and cannot be changed. "
            "Build the model again for other patients, or ask `cohort_risk` about them."
        )


def with_variable_names(
    model: pm.Model, process: Process, quantities: Quantities, is_later_part: bool
) -> Process:
    """Note in the process under which names the fit will hold its pieces and dimensions.

    The values of constant pieces go into the process itself. The model is not changed.

    Args:
        model: The current model or sub-model.
        process: The process so far.
        quantities: Its quantities, with their tensors.
        is_later_part: Whether the model has called `observe` before. A dimension that has other
            labels here than there then gets a name of its own, such as "surgery::time".
    """
    renamed = {}
    knot_dims = [quantity.knot_dim for quantity in process.quantities]
    for dim in (*_DIMS_OF_A_PART, *knot_dims):
        if is_later_part and dim in process.coords and _clashes(model, dim, process.coords[dim]):
            renamed[dim] = f"{model.prefix or 'own'}::{dim}"

    named_quantities = []
    constants = {}
    for stated in quantities.values():
        quantity = stated.quantity
        dims = tuple(renamed.get(dim, dim) for dim in stated.piece_dims)
        keys = process.coords[quantity.by[0]] if quantity.keyed else None
        standard_names = recording.variable_names(quantity.name, keys)
        pieces = stated.pieces_in_order(process.coords)
        names = []
        for piece, standard_name in zip(pieces, standard_names, strict=True):
            name = _variable_name(model, piece, dims, standard_name)
            names.append(name)
            if isinstance(piece, Constant):
                constants[name] = piece.data
        named_quantities.append(replace(quantity, variables=tuple(names)))
    return replace(
        process, quantities=tuple(named_quantities), constants=constants, renamed=renamed
    )


def _variable_name(model: pm.Model, piece: TensorVariable, dims: Dims, standard_name: str) -> str:
    """Give a piece's own name if the fit holds it with these dims anyway, else the standard one."""
    root = model.root
    is_in_fit = piece in root.free_RVs or piece in root.deterministics
    if is_in_fit and tuple(root.named_vars_to_dims.get(piece.name, ())) == dims:
        return piece.name
    name = model.name_for(standard_name)
    if name in root.named_vars:
        raise InputError(f"`observe` needs the name {name!r}. Rename the model's variable.")
    return name


def _clashes(model: pm.Model, dim: str, labels: Sequence[Label]) -> bool:
    """Tell whether the model has this dimension already, with other labels."""
    coordinate = model.coords.get(dim)
    return coordinate is not None and [as_label(value) for value in coordinate] != list(labels)


def add_coords(model: pm.Model, coords: Mapping[str, Sequence[Label]]) -> None:
    """Add the coordinates that the model lacks, and refuse those that it has with other labels."""
    for dim, labels in coords.items():
        if dim in model.root.named_vars:
            raise InputError(
                f"`observe` needs {dim!r} as a dimension. Rename the model's variable."
            )
        if _clashes(model, dim, labels):
            raise InputError(
                f"The model's coordinate {dim!r} is {listing(model.coords[dim], 12)}, but "
                f"`observe` needs {listing(labels, 12)}. Make them agree, or rename the coordinate."
            )
        if model.coords.get(dim) is None:
            if any(isinstance(label, str) for label in labels):
                # A stored coordinate cannot mix numbers with text, such as "unknown".
                labels = [str(label) for label in labels]
            model.add_coord(dim, labels)


def add_data(model: pm.Model, data: Mapping[str, tuple[NDArray[np.number], Dims]]) -> None:
    """Add arrays, each with its dimensions, as data that `pm.set_data` cannot change."""
    for name, (array, dims) in data.items():
        tensor_type = pt.TensorType(array.dtype, shape=(None,) * array.ndim)
        variable = _FixedData(tensor_type, array, strict=False, name=name)
        model.register_data_var(variable, dims=dims)


def add_copies(model: pm.Model, process: Process) -> None:
    """Copy each of the user's variables that enters the process, so that a fit shows an edit."""
    root = model.root
    names = [name for quantity in process.quantities for name in quantity.variables]
    stored = [root[name] for name in names if name not in process.constants]
    computed = [variable for variable in stored if variable not in root.basic_RVs]
    operands = [operand for variable in computed for operand in variable.owner.inputs]
    inputs = set(ancestors(operands, blockers=root.basic_RVs))

    for variable in [*root.free_RVs, *root.deterministics]:
        if variable in inputs:
            name = recording.copy_name(variable.name, recording.INPUT)
        elif variable in stored and not recording.is_recorded(variable.name):
            name = recording.copy_name(variable.name, recording.COPY)
        else:
            continue
        if name not in root.named_vars:  # An earlier part may have made it.
            tensor = variable if dims_in_type(variable) is None else variable.values
            dims = root.named_vars_to_dims.get(variable.name)
            pm.Deterministic(name, tensor, model=root, dims=dims)


def add_quantities(
    model: pm.Model, process: Process, quantities: Quantities, probes: Probes
) -> tuple[Layout, TensorVariable]:
    """Make each piece a variable of the model, and join all into the kernel's input.

    Returns:
        The layout, and the vector `theta` that it describes: 0, 1, and then every piece, flattened.
        The layout lists the entries that are constant, which lets the kernel skip work.
    """
    zero_and_one = np.array([0.0, 1.0])
    segments = [pt.constant(zero_and_one)]
    fixed_segments = [zero_and_one]  # They hold NaN where an entry depends on a parameter.
    for quantity in process.quantities:
        stated = quantities[quantity.name]
        dims = tuple(process.renamed.get(dim, dim) for dim in stated.piece_dims)
        pieces = stated.pieces_in_order(process.coords)
        for piece, name in zip(pieces, quantity.variables, strict=True):
            values = probes[piece][0].ravel()
            if not isinstance(piece, Constant):
                values = np.full(len(values), np.nan)
                if model.root.named_vars.get(name) is not piece:
                    # PyMC adds the prefix of the sub-model by itself.
                    piece = pm.Deterministic(name.rpartition("::")[2], piece, dims=dims or None)
            segments.append(piece.ravel())
            fixed_segments.append(values)

    entries = np.concatenate(fixed_segments).clip(0, 1)
    positions = np.flatnonzero(~np.isnan(entries))
    fixed = zip(positions.tolist(), entries[positions].tolist(), strict=True)
    return Layout(process, tuple(fixed)), pt.concatenate(segments)
