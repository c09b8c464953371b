"""Refuse a quantity that the kernel would misread, with a message that says how to mend it.

The kernel reads every tensor by position and takes its entries for probabilities. So a wrong order
of labels or axes, or a rate above 1, would give a wrong number instead of an error.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
from pytensor import config
from pytensor.tensor import TensorVariable

from lypymc._domain.arrays import Floats, is_probability
from lypymc._domain.labels import Label, as_label
from lypymc._domain.quantity import TERM
from lypymc._errors import InputError, listing
from lypymc._model.dims import could_stand_for, dims_of
from lypymc._model.quantities import Dims, Probes, StatedQuantity

# The labels along each dimension of the process.
type Coords = Mapping[str, Sequence[Label]]


def check_quantity(model: pm.Model, stated: StatedQuantity, coords: Coords, probes: Probes) -> None:
    """Check the order of the labels, and the shape, the axes and the values of each piece."""
    dims = stated.piece_dims
    for dim in dims:
        _check_order_of_labels(model, stated.title, dim, coords[dim])

    for label, piece in stated.pieces.items():
        title = stated.title if label is None else f"{stated.title} for {label!r}"
        values = probes[piece]
        _check_shape(title, values.shape[1:], dims, coords)
        _check_order_of_axes(model, title, piece, stated, coords)
        if not stated.quantity.is_term:
            _check_range(title, values)
        elif np.isnan(values).any():
            raise InputError(f"{title} is not a number. Check the expression for it.")
        if stated.name in ("times", "mixing") and not stated.quantity.binomial:
            _check_sum(title, values, dims[-1])


def _check_order_of_labels(model: pm.Model, title: str, dim: str, labels: Sequence[Label]) -> None:
    """Refuse a model in which another coordinate has the labels of `dim` in another order."""
    expected = [str(label) for label in labels]
    for other_dim, coordinate in model.coords.items():
        other = [str(as_label(value)) for value in coordinate or ()]
        if other_dim != dim and other != expected and sorted(other) == sorted(expected):
            raise InputError(
                f"The coordinate {other_dim!r} has the labels of {dim!r} in another order, and "
                f"{title} is read by position. Order it as {listing(expected)}."
            )


def _check_shape(title: str, shape: tuple[int, ...], dims: Dims, coords: Coords) -> None:
    expected = tuple(len(coords[dim]) for dim in dims)
    if shape != expected:
        meaning = f"one value for each {' and '.join(dims)}" if dims else "a single number"
        meaning = re.sub(rf"{TERM}_\d+_knot", "knot", meaning)
        raise InputError(
            f"{title} has the shape {shape}, but must have {expected}: {meaning}. "
            "Check its dims, and use by(column, ...) if it differs between patients."
        )


def _check_order_of_axes(
    model: pm.Model, title: str, piece: TensorVariable, stated: StatedQuantity, coords: Coords
) -> None:
    """Refuse a piece with an axis that has the right length, but means something else."""
    dims = stated.piece_dims
    for axis, (names, expected_dim) in enumerate(zip(dims_of(model, piece), dims, strict=True)):
        expected = coords[expected_dim]
        for dim in sorted(names - {expected_dim}):
            coordinate = model.coords.get(dim) or ()
            # Only a dimension of the same length can be confused, and one entry has no order.
            if len(coordinate) != len(expected) or len(expected) <= 1:
                continue
            if expected_dim == stated.quantity.knot_dim:
                # A model may name the knots as it likes, also after their column.
                is_wrong = dim in coords and dim != stated.quantity.number_column
            else:
                is_wrong = dim in coords or not could_stand_for(coordinate, expected)
            if is_wrong:
                raise InputError(
                    f"{title} must have the dims {dims}, but {dim!r} runs along its axis "
                    f"{axis}. Transpose it, or give the variables behind it those dims."
                )


def _check_range(title: str, values: Floats) -> None:
    outside = values[~is_probability(values)]
    if outside.size:
        raise InputError(
            f"{title} can be {outside[0]:.3g}, but must lie between 0 and 1. Give it a "
            "bounded prior, or pass it through pm.math.sigmoid."
        )


def _check_sum(title: str, values: Floats, last_dim: str) -> None:
    """Refuse a distribution, along the last axis, that does not sum to 1."""
    sums = values.sum(axis=-1).ravel()
    worst_sum = sums[np.abs(sums - 1).argmax()]
    error = abs(worst_sum - 1)
    if error <= 1e-8:
        return
    advice = "Divide it by its sum."
    if config.floatX != "float64" and error < 1e-3:  # Single precision explains it.
        advice = f"Remove floatX={config.floatX} from PyTensor's settings."
    raise InputError(
        f"{title} sums to {worst_sum:.9g} over each {last_dim}, but must sum to 1. {advice}"
    )
