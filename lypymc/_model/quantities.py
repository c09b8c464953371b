"""Check a model's rates against its graph and cohort, and lay them out for the kernel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor import config
from pytensor.compile.mode import Mode
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RNGConsumerOp

from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import Floats, is_probability
from lypymc._domain.labels import MISSING, Label, as_label
from lypymc._domain.process import COMPONENT, LAST_DIMENSION, TERM, Quantity
from lypymc._errors import InputError, listing
from lypymc._model.dims import could_mean, dims_of
from lypymc._model.spread import MAX_STEPS, Blend, By, Rate, Shifted, Slope, Tensor

# Some values of each piece, along a new first axis.
type Probed = Mapping[TensorVariable, Floats]

# Evaluates a graph without compiling or rewriting it.
INTERPRETED = Mode(linker="py", optimizer="minimum_compile")
_PROBES = 20
_RESERVED: tuple[str, ...] = (
    "level",
    "arc",
    "time",
    "modality",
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

    quantity: Quantity
    pieces: dict[Label | None, TensorVariable]
    # What a message calls it.
    title: str

    @property
    def name(self) -> str:
        return self.quantity.name

    @property
    def by(self) -> tuple[str, ...]:
        return self.quantity.by

    @property
    def keyed(self) -> bool:
        return self.quantity.keyed

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of one piece."""
        return self.quantity.dims[self.keyed :]

    def ordered(self, labels: Mapping[str, Sequence[Label]]) -> list[TensorVariable]:
        return [self.pieces[key] for key in (labels[self.by[0]] if self.keyed else [None])]


def _given(name: str, title: str, rate: Rate, *shapes: tuple[str, ...]) -> Given:
    """`shapes` are the last dimensions that it may have, by their number, if it has a choice."""
    columns, value = (rate.columns, rate.values) if isinstance(rate, By) else ((), rate)
    if len(columns) == 1 and isinstance(value, pd.Series):
        value = {as_label(key): part for key, part in value.items()}
    pieces = value if columns and isinstance(value, Mapping) else {None: value}
    if reserved := [c for c in columns if c in _RESERVED or (c, name) == (COMPONENT, "mixing")]:
        raise InputError(
            f"{title} cannot depend on {reserved[0]!r}: the model uses that name. If it is a "
            "column, give it another."
        )
    quantity = Quantity(name, columns, keyed=None not in pieces)
    if shapes:
        first = next(iter(pieces.values()))
        ndim = first.ndim if isinstance(first, Variable) else _tensor(title, first, columns).ndim
        n = ndim - len(columns) + quantity.keyed
        quantity = replace(quantity, last=shapes[min(max(n, 0), len(shapes) - 1)])
    dims = quantity.dims[quantity.keyed :]
    return Given(quantity, {k: _tensor(title, piece, dims) for k, piece in pieces.items()}, title)


def all_given(rates: Mapping[str, Rate]) -> list[Given]:
    """The quantities, and after them the terms that shift them."""
    found, terms = [], dict[tuple[int, int, str], Given]()
    for name, rate in rates.items():
        last = LAST_DIMENSION.get(name, "level")
        shapes = [(), *([(last,)] if last else []), *[("side", "level")] * (" " in name)]
        title, shifts = name.replace(" ", " of ", 1), []
        if isinstance(rate, Shifted) and last not in (None, "level", "arc"):
            raise InputError(f"{name} cannot be shifted. Shift a rate, or one modality's accuracy.")
        for i, term in enumerate(rate.terms if isinstance(rate, Shifted) else ()):
            effect = term.coefficient if isinstance(term, Slope) else term
            new = _given(f"{TERM}_{len(terms)}", f"Term {i + 1} of {title}", effect, *shapes)
            if isinstance(term, Slope):
                if term.column in (*_RESERVED, COMPONENT):
                    raise InputError(
                        f"A slope cannot use {term.column!r}: the model uses that name."
                    )
                new.quantity = replace(new.quantity, slope=(term.column, term.at))
            key = id(term), len(new.dims), "".join(new.dims)
            shifts.append(terms.setdefault(key, new).name)
        if isinstance(rate, Blend):
            own = _given(name, "alpha", rate.alpha, ())
        else:
            plain = rate.rate if isinstance(rate, Shifted) else rate
            own = _given(name, title, plain, *shapes * (" " in name))
        own.quantity = replace(own.quantity, shifts=tuple(shifts), blend=isinstance(rate, Blend))
        found.append(own)
    return [*found, *terms.values()]


def _tensor(name: str, value: Tensor, dims: tuple[str, ...]) -> TensorVariable:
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
            value = pt.stack([getattr(v, "values", v) for v in value])
        if not isinstance(value, Variable):
            return pt.constant(np.asarray(value, float))
        return pt.as_tensor(value).astype("float64")
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(
            f"{name} must be a tensor, an array or by(column, ...), not a {type(value).__name__}."
        ) from None


def probe(model: pm.Model, given: Sequence[Given]) -> Probed:
    """Prior draws of every piece, or its starting value under a flat prior."""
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
    model: pm.Model,
    cohort: CohortRecord,
    given: Sequence[Given],
    probed: Probed,
    own_components: bool,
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
            raise InputError(f"{users[0].title} depends on the component: give `observe` mixing=.")
        own: Sequence[Label] = (
            range(length("mixing")) if column == COMPONENT else cohort.labels(column)
        )
        if column == "t_category" and MISSING in own:
            raise InputError(
                f"{users[0].title} depends on the T-category, but some patients have only early or "
                "late. Give their T-category, or use t_group."
            )
        known = model.coords.get(column)
        # Each sub-model may have its own number of components.
        if known is not None and not (
            own_components and column == COMPONENT and len(known) != len(own)
        ):
            found = [as_label(value) for value in model.coords[column]]
        elif users and all(g.keyed for g in users):
            found = [as_label(key) for key in users[0].pieces]
        else:
            found = list(own)
        if len(set(found)) < len(found):
            raise InputError(f"The coordinate {column!r} has a label twice. Remove one.")
        for g in users:
            if g.keyed and set(g.pieces) != set(found):
                raise InputError(
                    f"{g.title} has values for the {column} {listing(g.pieces)}, but needs one "
                    f"for each of {listing(found)}."
                )
        labels[column] = tuple(found)
    for column, _ in (g.quantity.slope for g in given if g.quantity.slope):
        values = cohort.column(column)
        own = labels.setdefault(column, tuple(cohort.labels(column)))
        if odd := [v for v in own if isinstance(v, str) or not np.isfinite(v)]:
            rows = np.flatnonzero([as_label(value) in odd for value in values])
            where = f"{cohort.place(int(rows[0]))}: " if len(rows) else ""
            raise InputError(
                f"{where}{column} is {odd[0]!r}, but a slope needs a number ({len(rows)} patients "
                "have none). Fill it in, select the other patients, or use `by`."
            )
    if "side" in labels and any("side" in (g.quantity.last or ()) for g in given):
        raise InputError("The model uses the name 'side' for the neck. Rename that column.")
    return labels


def check(
    model: pm.Model,
    given: Given,
    coords: Mapping[str, Sequence[Label]],
    probed: Probed,
) -> None:
    """Shape, order of dimensions, range and, for weights, the sum."""
    dims = given.dims
    shape = tuple(len(coords[dim]) for dim in dims)
    wanted = f"one value for each {' and '.join(dims)}" if dims else "a single number"
    for dim in dims:
        for other, labels in model.coords.items():
            found, due = [str(as_label(v)) for v in labels or ()], list(map(str, coords[dim]))
            if other != dim and found != due and sorted(found) == sorted(due):
                raise InputError(
                    f"The coordinate {other!r} has the labels of {dim!r} in another order, and "
                    f"{given.title} is read by position. Order it as {listing(due)}."
                )
    for key, piece in given.pieces.items():
        name = f"{given.title} for {key!r}" if given.keyed else given.title
        values = probed[piece]
        if values.shape[1:] != shape:
            raise InputError(
                f"{name} has the shape {values.shape[1:]}, but must have {shape}: {wanted}. "
                "Check its dims, and use by(column, ...) if it differs between patients."
            )
        for axis, (names, meant) in enumerate(zip(dims_of(model, piece), dims, strict=True)):
            for dim in sorted(names - {meant}):
                mistaken = dim in coords or not could_mean(model.coords.get(dim), coords[meant])
                if mistaken and len(model.coords.get(dim) or ()) == shape[axis] > 1:
                    raise InputError(
                        f"{name} must have the dims {dims}, but {dim!r} runs along its axis "
                        f"{axis}. Transpose it, or give the variables behind it those dims."
                    )
        outside = values[~is_probability(values)]
        if given.quantity.is_term and np.isnan(values).any():
            raise InputError(f"{name} is not a number. Check the expression for it.")
        if outside.size and not given.quantity.is_term:
            raise InputError(
                f"{name} can be {outside[0]:.3g}, but must lie between 0 and 1. Give it a "
                "bounded prior, or pass it through pm.math.sigmoid."
            )
        if given.name in ("times", "mixing"):
            sums = values.sum(axis=-1).ravel()
            if abs(worst := sums[np.abs(sums - 1).argmax()] - 1) > 1e-8:
                rounded = config.floatX != "float64" and abs(worst) < 1e-3
                mend = f"Remove floatX={config.floatX} from PyTensor's settings."
                raise InputError(
                    f"{name} sums to {worst + 1:.9g} over each {dims[-1]}, but must sum to 1. "
                    + (mend if rounded else "Divide it by its sum.")
                )
