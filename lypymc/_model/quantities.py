"""Check a model's rates against its graph and cohort, and lay them out for the kernel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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

from lypymc._core.labels import Label, label
from lypymc._core.spec import COMPONENT, LAST_DIMENSION, Quantity
from lypymc._data.cohort import Cohort
from lypymc._errors import InputError, listing
from lypymc._model.spread import MAX_STEPS, By

# Evaluates a graph without compiling or rewriting it.
INTERPRETED = Mode(linker="py", optimizer="minimum_compile")
_PROBES = 20
_RESERVED: tuple[str, ...] = (
    "level",
    "arc",
    "time",
    "modality",
    "site",
    "patient",
    "chain",
    "draw",
    "midline",
)
# `risk` and `prevalence` take columns as keywords, beside these.
_RESERVED += ("fit", "pattern", "given", "ipsi", "contra", "findings", "modalities")


@dataclass
class Given:
    """One quantity as the model gave it: a single piece, or one for each label."""

    name: str
    by: tuple[str, ...]
    pieces: dict[Label | None, TensorVariable]

    @classmethod
    def of(cls, name: str, value: Any) -> "Given":
        columns, value = (value.columns, value.values) if isinstance(value, By) else ((), value)
        if len(columns) == 1 and isinstance(value, pd.Series):
            value = {label(key): part for key, part in value.items()}
        pieces = value if columns and isinstance(value, Mapping) else {None: value}
        if reserved := [c for c in columns if c in _RESERVED or (c, name) == (COMPONENT, "mixing")]:
            raise InputError(f"{name} cannot depend on {reserved[0]!r}: the model uses that name.")
        if columns and name in ("sensitivity", "specificity"):
            raise InputError(f"{name} has one value per modality, and cannot use `by`.")
        dims = Quantity(name, columns).dims[None not in pieces :]
        return cls(
            name, columns, {key: _tensor(name, piece, dims) for key, piece in pieces.items()}
        )

    @property
    def keyed(self) -> bool:
        return None not in self.pieces

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of one piece."""
        return Quantity(self.name, self.by).dims[self.keyed :]

    def ordered(self, labels: Mapping[str, Sequence[Any]]) -> list[TensorVariable]:
        return [self.pieces[key] for key in (labels[self.by[0]] if self.keyed else [None])]


def _tensor(name: str, value: Any, dims: tuple[str, ...]) -> TensorVariable:
    if isinstance(value, pd.Series | pd.DataFrame | xr.DataArray):
        raise InputError(
            f"{name} is read by position, which would lose the labels of a {type(value).__name__}. "
            f"Put it in the order of {listing(dims)}, and pass its .to_numpy()."
        )
    if isinstance(value, Variable) and (own := getattr(value.type, "dims", dims)) != dims:
        if set(own) != set(dims):
            raise InputError(f"{name} has the dims {own}, but must have {dims}.")
        value = value.transpose(*dims)
    if isinstance(value, Variable) and hasattr(value.type, "dims"):
        value = value.values
    try:
        if isinstance(value, list | tuple) and any(isinstance(v, Variable) for v in value):
            value = pt.stack(value)
        if not isinstance(value, Variable):
            return pt.constant(np.asarray(value, float))
        return pt.as_tensor(value).astype("float64")
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(
            f"{name} must be a tensor, an array or by(column, ...), not a {type(value).__name__}."
        ) from None


def probe(model: pm.Model, given: Sequence[Given]) -> dict[TensorVariable, np.ndarray]:
    """Some values of every piece, along a new first axis: prior draws if there are any."""
    pieces = list(dict.fromkeys(piece for g in given for piece in g.pieces.values()))
    for part in ancestors(pieces, blockers=model.basic_RVs):
        if part.owner and isinstance(part.owner.op, RNGConsumerOp) and part not in model.basic_RVs:
            raise InputError(
                "A rate depends on a random variable that is not in this model. Name it, as in "
                "pm.Uniform('b')."
            )
    try:
        with np.errstate(all="ignore"):
            try:
                draws = pm.draw(pieces, _PROBES, random_seed=0, mode=INTERPRETED)
            except NotImplementedError:  # A flat prior has no draws.
                at = model.compile_fn(
                    model.replace_rvs_by_values(pieces),
                    inputs=model.value_vars,
                    on_unused_input="ignore",
                    mode=INTERPRETED,
                )
                draws = [value[None] for value in at(model.initial_point(0))]
    except (ValueError, IndexError, AssertionError) as error:
        raise InputError(
            f"The rates cannot be computed: {str(error).splitlines()[0]}. Check the shapes in "
            "the expressions for them."
        ) from None
    return dict(zip(pieces, draws, strict=True))


def find_labels(
    model: pm.Model, cohort: Cohort, given: Sequence[Given], probed: Mapping[Any, np.ndarray]
) -> dict[str, tuple[Label, ...]]:
    """The labels along `time`, `component` and each column that something depends on."""

    def length(name: str) -> int:
        pieces = next(g.pieces for g in given if g.name == name)
        shape = probed[next(iter(pieces.values()))].shape[1:]
        if not shape:
            raise InputError(f"{name} must hold one probability for each {LAST_DIMENSION[name]}.")
        return shape[-1]

    if length("times") > MAX_STEPS + 1:
        raise InputError(f"times may cover at most {MAX_STEPS} steps.")
    labels: dict[str, tuple[Label, ...]] = {"time": tuple(range(length("times")))}
    mixed = any(g.name == "mixing" for g in given)
    columns = [COMPONENT] * mixed + [column for g in given for column in g.by]
    for column in dict.fromkeys(columns):
        users = [g for g in given if column in g.by]
        if column == COMPONENT and not mixed:
            raise InputError(f"{users[0].name} depends on the component: give `observe` mixing=.")
        own = range(length("mixing")) if column == COMPONENT else cohort.labels(column)
        if model.coords.get(column) is not None:
            found = [label(value) for value in model.coords[column]]
        elif users and all(g.keyed for g in users):
            found = [label(key) for key in users[0].pieces]
        else:
            found = list(own)
        if len(set(found)) < len(found):
            raise InputError(f"The coordinate {column!r} has a label twice. Remove one.")
        for g in users:
            if g.keyed and set(g.pieces) != set(found):
                raise InputError(
                    f"{g.name} has values for the {column} {listing(g.pieces)}, but needs one "
                    f"for each of {listing(found)}."
                )
        labels[column] = tuple(found)
    return labels


def check(
    model: pm.Model,
    given: Given,
    coords: Mapping[str, Sequence[Any]],
    probed: Mapping[Any, np.ndarray],
) -> None:
    """Shape, order of dimensions, range and, for weights, the sum."""
    dims = given.dims
    shape = tuple(len(coords[dim]) for dim in dims)
    wanted = f"one value for each {' and '.join(dims)}" if dims else "a single number"
    for dim in Quantity(given.name, given.by).dims[given.keyed :]:
        for other, labels in model.coords.items():
            found, due = [str(label(v)) for v in labels or ()], list(map(str, coords[dim]))
            if other != dim and found != due and sorted(found) == sorted(due):
                raise InputError(
                    f"The coordinate {other!r} has the labels of {dim!r} in another order, and "
                    f"{given.name} is read by position. Order it as {listing(due)}."
                )
    for key, piece in given.pieces.items():
        name = f"{given.name} for {key!r}" if given.keyed else given.name
        values, own = probed[piece], tuple(model.named_vars_to_dims.get(piece.name, ()))
        if values.shape[1:] != shape:
            raise InputError(
                f"{name} has the shape {values.shape[1:]}, but must have {shape}: {wanted}. "
                "Check its dims, and use by(column, ...) if it differs between patients."
            )
        if any(dim in coords and dim != due for dim, due in zip(own, dims, strict=False)):
            raise InputError(f"{name} has the dims {own}, but must have {dims}.")
        outside = values[~((values > -1e-14) & (values < 1 + 1e-14))]
        if outside.size:
            raise InputError(
                f"{name} can be {outside[0]:.3g}, but must lie between 0 and 1. Give it a "
                "bounded prior, or pass it through pm.math.sigmoid."
            )
        if given.name in ("times", "mixing"):
            sums = values.sum(axis=-1).ravel()
            if abs(worst := sums[np.abs(sums - 1).argmax()] - 1) > 1e-8:
                raise InputError(
                    f"{name} sums to {worst + 1:.9g} over each {dims[-1]}, but must sum to 1. "
                    "Divide it by its sum."
                )
