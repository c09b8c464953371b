"""Turn the rates that a model states into the quantities of a process, each with its tensors.

A model may state a rate as a tensor or as a record of `stated.py`. `state_quantities` brings
all of these into one form. For example,

    b_ipsi = shift(by("sex", {"female": x, "male": y}), slope("age", beta))

becomes the quantity `b_ipsi`, with the pieces x and y, and the term `shift_0`, with the piece beta.
`probe` then evaluates every piece, since a tensor does not know its shape or its range.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile.mode import Mode
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RNGConsumerOp

from lypymc._domain.arrays import Floats
from lypymc._domain.labels import Label, as_label
from lypymc._domain.quantity import COMPONENT, LAST_DIMENSION, TERM, WITHOUT_STEPS, Quantity
from lypymc._errors import InputError, listing
from lypymc._model.stated import (
    BinomialTimes,
    Blend,
    By,
    Curve,
    OnlyFor,
    Rate,
    Shifted,
    Slope,
    Tensor,
    Term,
    dims_in_type,
    stack_if_symbolic,
)

type Dims = tuple[str, ...]
# The quantities of a process by name, in the order of `Process.quantities`.
type Quantities = Mapping[str, StatedQuantity]
# A few values that each piece can take, shaped (probe, *the piece's shape).
type Probes = Mapping[TensorVariable, Floats]

# This mode evaluates a graph without compiling or rewriting it.
INTERPRETED = Mode(linker="py", optimizer="minimum_compile")
_N_PROBES = 20
_SHAPE_ERRORS = (ValueError, IndexError, AssertionError)
# No rate may depend on a column of one of these names.
_RESERVED_NAMES = (
    # These are dimensions of a fit.
    "level",
    "arc",
    "time",
    "modality",
    "patient",
    "chain",
    "draw",
    # `risk` and `prevalence` take columns as keywords, beside these.
    "midline",
    "fit",
    "pattern",
    "given",
    "ipsi",
    "contra",
    "findings",
    "modalities",
)


@dataclass(frozen=True)
class StatedQuantity:
    """A quantity of the process, with the tensors that the model states for it.

    Attributes:
        quantity: Its description, which a fit records.
        pieces: If the model gave `by` a dict, the tensor of each label. Otherwise there is a
            single tensor, under the key None.
        title: What a message calls it, such as "Term 2 of b_ipsi".
        stepwise: Whether it changes from step to step.
    """

    quantity: Quantity
    pieces: dict[Label | None, TensorVariable]
    title: str
    stepwise: bool

    @property
    def name(self) -> str:
        return self.quantity.name

    @property
    def piece_dims(self) -> Dims:
        return _piece_dims(self.quantity)

    def pieces_in_order(self, coords: Mapping[str, Sequence[Label]]) -> list[TensorVariable]:
        """List the pieces in the order that their labels have in `coords`."""
        if not self.quantity.keyed:
            return [self.pieces[None]]
        return [self.pieces[label] for label in coords[self.quantity.by[0]]]


def _piece_dims(quantity: Quantity) -> Dims:
    """Give the dimensions of one piece. The keys of a dict stand for the first dimension."""
    return quantity.dims[1:] if quantity.keyed else quantity.dims


def state_quantities(rates: Mapping[str, Rate]) -> Quantities:
    """Give a quantity for each rate, and after these the terms that shift them.

    Args:
        rates: The rates of the `Spread`, `times`, `mixing` and the accuracies, by name.
    """
    quantities = []
    terms = _Terms()
    for name, rate in rates.items():
        if isinstance(rate, Blend):
            blend = Quantity(name, by=(), blend=True)
            quantities.append(_with_pieces(blend, "alpha", rate.alpha, last_dims=[()]))
            continue

        title = name.replace(" ", " of ", 1)  # As in "sensitivity of CT".
        quantity = Quantity(name, by=())
        last_dims = _possible_last_dims(name)
        if isinstance(rate, BinomialTimes):
            if name != "times":
                raise InputError(f"binomial_times makes a prior for times, and not for {name}.")
            title = "The p of times"
            quantity = replace(quantity, binomial=True, last=())
            last_dims = [()]
            rate = rate.p
        elif isinstance(rate, Shifted):
            _check_can_be_shifted(name)

        if isinstance(rate, Shifted):
            shifts = [
                terms.add(f"Term {number} of {title}", term, last_dims)
                for number, term in enumerate(rate.terms, start=1)
            ]
            quantity = replace(quantity, shifts=tuple(shifts))
            rate = rate.rate
        if name in LAST_DIMENSION:
            last_dims = []  # The name settles them.
        quantities.append(_with_pieces(quantity, title, rate, last_dims))

    by_name = {stated.name: stated for stated in [*quantities, *terms.stated.values()]}
    for stated in quantities:
        acts_once = stated.name in WITHOUT_STEPS or stated.quantity.is_accuracy
        if acts_once and _changes_by_step(stated, by_name):
            raise InputError(
                f"{stated.title} acts once for each patient, so it cannot change by step. Use "
                "by_step for the rates of spread and for p_cross."
            )
    return by_name


def _check_can_be_shifted(name: str) -> None:
    if name == "times":
        raise InputError(
            "times cannot be shifted. Shift the p of a binomial prior instead, as in "
            "binomial_times(shift(p, term)) or paper_times(p_adv=shift(p, term))."
        )
    if LAST_DIMENSION.get(name) in (COMPONENT, "modality"):
        raise InputError(f"{name} cannot be shifted. Shift a rate, or one modality's accuracy.")


def _changes_by_step(stated: StatedQuantity, quantities: Quantities) -> bool:
    inputs = [quantities[name] for name in stated.quantity.inputs]
    return stated.stepwise or any(_changes_by_step(other, quantities) for other in inputs)


class _Terms:
    """Collects the terms of a process. One that shifts several rates alike is one quantity."""

    def __init__(self) -> None:
        self.stated: dict[Hashable, StatedQuantity] = {}

    def add(self, title: str, term: Term, last_dims: Sequence[Dims]) -> str:
        """Take in a term, and give the name of its quantity."""
        identity = id(term)
        only = []
        while isinstance(term, OnlyFor):
            only.append((term.column, term.label))
            term = term.term

        quantity = Quantity(TERM, by=(), only=tuple(only))
        value = term
        if isinstance(term, Slope):
            quantity = replace(quantity, slope=(term.column, term.at))
            value = term.coefficient
        elif isinstance(term, Curve):
            quantity = replace(quantity, curve=(term.column, term.knots))
            value = term.values
        if isinstance(term, Slope | Curve):
            if term.column in (*_RESERVED_NAMES, COMPONENT):
                raise InputError(f"{title} cannot use {term.column!r}: the model uses that name.")
            if term.missing is not None:
                missing = self.add(f"missing= of {title}", term.missing, last_dims)
                quantity = replace(quantity, missing=missing)

        quantity = replace(quantity, name=f"{TERM}_{len(self.stated)}")
        stated = _with_pieces(quantity, title, value, last_dims)
        key = (identity, stated.quantity.last, quantity.missing)
        return self.stated.setdefault(key, stated).name


def _possible_last_dims(name: str) -> list[Dims]:
    """List the dimensions that may follow the columns in a term of this rate, fewest first.

    The accuracy of a single modality, such as "sensitivity CT", has the same choice as its terms.
    """
    if name not in LAST_DIMENSION:
        return [(), ("level",), ("side", "level")]
    last = LAST_DIMENSION[name]
    return [(), (last,)] if last else [()]


def _with_pieces(
    quantity: Quantity, title: str, value: Tensor | By, last_dims: Sequence[Dims]
) -> StatedQuantity:
    """Complete a quantity from its value: its columns, its last dimensions and its tensors.

    Args:
        quantity: The quantity so far, without columns.
        title: What a message calls it.
        value: What the model gave.
        last_dims: The choices for the dimensions after the columns, where choice n has n of them.
            The number of the value's axes decides. It is empty if the quantity has no choice.
    """
    columns, pieces = _columns_and_pieces(value)
    for column in columns:
        if column == "time":
            raise InputError(
                f"{title} cannot depend on 'time': the model uses that name. For values that "
                "change from step to step, use by_step(values). If it is a column, rename it."
            )
        if column in _RESERVED_NAMES or (column == COMPONENT and quantity.name == "mixing"):
            raise InputError(
                f"{title} cannot depend on {column!r}: the model uses that name. If it is a "
                "column, give it another."
            )
    quantity = replace(quantity, by=columns, keyed=None not in pieces)

    if last_dims:
        first = next(iter(pieces.values()))
        if not isinstance(first, Variable):
            first = _as_tensor(title, first, columns)
        n_leading = len(_piece_dims(replace(quantity, last=())))
        # With too few or too many axes, the nearest choice gives the clearest message later.
        n_last = np.clip(first.ndim - n_leading, 0, len(last_dims) - 1)
        quantity = replace(quantity, last=last_dims[n_last])

    tensors = {
        label: _as_tensor(title, piece, _dims_to_read(quantity, piece))
        for label, piece in pieces.items()
    }
    return StatedQuantity(quantity, tensors, title, isinstance(value, By) and value.stepwise)


def _dims_to_read(quantity: Quantity, piece: Tensor) -> Dims:
    """Give the dimensions of a piece. In `pymc.dims`, a curve's knots may have any name."""
    dims = _piece_dims(quantity)
    others = [dim for dim in dims_in_type(piece) or () if dim not in dims]
    knots = others[0] if len(others) == 1 else "knot"
    return tuple(knots if dim == quantity.knot_dim else dim for dim in dims)


def _columns_and_pieces(value: Tensor | By) -> tuple[Dims, Mapping[Label | None, Tensor]]:
    """Take a `by` apart. Any other value has no columns and is a single piece."""
    if not isinstance(value, By):
        return (), {None: value}
    values = value.values
    if isinstance(values, Mapping) or (isinstance(values, pd.Series) and len(value.columns) == 1):
        return value.columns, {as_label(label): piece for label, piece in values.items()}
    return value.columns, {None: values}


def _as_tensor(title: str, value: Tensor, dims: Dims) -> TensorVariable:
    """Convert a piece to a plain tensor of floats, whose axes will be read as `dims`."""
    if isinstance(value, pd.Series | pd.DataFrame | xr.DataArray):
        raise InputError(
            f"{title} is read by position, which would lose the labels of a "
            f"{type(value).__name__}. Put it in the order of {listing(dims)}, and pass its "
            ".to_numpy()."
        )
    named_dims = dims_in_type(value)
    if isinstance(value, Variable) and named_dims is not None:
        if set(named_dims) != set(dims):
            raise InputError(f"{title} has the dims {named_dims}, but must have {dims}.")
        value = value.transpose(*dims).values
    try:
        value = stack_if_symbolic(value)
        if isinstance(value, Variable):
            return pt.as_tensor(value).astype("float64")
        return pt.constant(np.asarray(value, float))
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(
            f"{title} must be a tensor, an array or by(column, ...), not a {type(value).__name__}."
        ) from None


def probe(model: pm.Model, quantities: Quantities) -> Probes:
    """Evaluate every piece at some draws from the prior, to learn its shape and its range."""
    pieces = [piece for stated in quantities.values() for piece in stated.pieces.values()]
    pieces = list(dict.fromkeys(pieces))  # Several quantities may share one.
    for variable in ancestors(pieces, blockers=model.basic_RVs):
        is_random = variable.owner and isinstance(variable.owner.op, RNGConsumerOp)
        if is_random and variable not in model.basic_RVs:
            raise InputError(
                "A rate depends on a random variable that is not in this model. Name it, as in "
                "pm.Uniform('b')."
            )
    try:
        with np.errstate(all="ignore"):
            values = _prior_values(model, pieces)
    except _SHAPE_ERRORS as error:
        raise InputError(
            f"{_first_failing(model, quantities)} Check the shapes in its expression, and the "
            f"model's coordinates: {str(error).splitlines()[0]}"
        ) from None
    return dict(zip(pieces, values, strict=True))


def _first_failing(model: pm.Model, quantities: Quantities) -> str:
    """Name the first quantity that cannot be computed, and the dimensions of its variables."""
    for stated in quantities.values():
        pieces = list(stated.pieces.values())
        try:
            with np.errstate(all="ignore"):
                _prior_values(model, pieces)
        except _SHAPE_ERRORS:
            sources = [x for x in ancestors(pieces) if x.name in model.named_vars_to_dims]
            described = sorted({_with_dims(model, variable.name) for variable in sources})
            return f"{stated.title} cannot be computed from {listing(described or ['its inputs'])}."
    return "A rate cannot be computed."


def _with_dims(model: pm.Model, name: str) -> str:
    """Describe a variable by its dimensions and their lengths, as in "b (level: 6)"."""
    dims = [dim for dim in model.named_vars_to_dims[name] if dim]
    sizes = [f"{dim}: {model.dim_lengths[dim].eval(mode=INTERPRETED)}" for dim in dims]
    return f"{name} ({', '.join(sizes)})"


def _prior_values(model: pm.Model, tensors: list[TensorVariable]) -> list[Floats]:
    """Draw tensors from the prior. A flat prior has no draws, so its starting point serves."""
    try:
        return pm.draw(tensors, _N_PROBES, random_seed=0, mode=INTERPRETED)
    except NotImplementedError:
        evaluate = model.compile_fn(
            model.replace_rvs_by_values(tensors),
            inputs=model.value_vars,
            on_unused_input="ignore",
            mode=INTERPRETED,
        )
        return [value[None] for value in evaluate(model.initial_point(0))]
