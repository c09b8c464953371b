"""The building blocks in which a model states its spread process."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from lypymc._domain.arrays import Floats, is_probability
from lypymc._domain.graph import Graph
from lypymc._domain.labels import Label, as_label
from lypymc._domain.time_prior import T_MAX, binomial
from lypymc._errors import InputError, listing, unknown_name

MAX_STEPS = 100


# A tensor, an array, a number, or a list of these.
type Tensor = Variable | ArrayLike | Sequence[Tensor]
# Probabilities for all patients alike, or by group.
type Rate = Tensor | By | Shifted | Blend


def shown(value: object) -> str:
    """A rate in a few words: its name, its numbers, or the variables that it comes from."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {shown(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{listing(map(shown, value), 12)}]"
    if isinstance(value, Variable):
        named = {x for x in ancestors([value]) if x.name and x.owner}
        nearest = sorted({x.name for x in ancestors([value], blockers=named) if x in named})
        return value.name or (f"f({listing(nearest, 6)})" if nearest else "a tensor")
    if isinstance(value, np.ndarray | np.generic | float):
        return np.array2string(
            np.asarray(value),
            precision=3,
            threshold=12,
            separator=", ",
            suppress_small=True,
            max_line_width=200,
        ).replace("\n", "")
    return repr(value)


@dataclass(frozen=True, eq=False)
class By:
    columns: tuple[str, ...]
    values: Tensor | Mapping[Label, Tensor]

    def __repr__(self) -> str:
        columns = self.columns[0] if len(self.columns) == 1 else self.columns
        return f"by({columns!r}, {shown(self.values)})"


@dataclass(frozen=True, eq=False)
class Slope:
    column: str
    coefficient: Tensor | By
    at: float

    def __repr__(self) -> str:
        return f"slope({self.column!r}, {shown(self.coefficient)}, at={self.at:g})"


@dataclass(frozen=True, eq=False)
class Shifted:
    rate: Tensor | By
    terms: tuple[Tensor | By | Slope, ...]

    def __repr__(self) -> str:
        return f"shift({', '.join(map(shown, (self.rate, *self.terms)))})"


@dataclass(frozen=True, eq=False)
class Blend:
    """alpha * b_ipsi + (1 - alpha) * b_contra, where those are shifted and so no tensors."""

    alpha: Tensor

    def __repr__(self) -> str:
        return f"b_ipsi and b_contra, mixed by {shown(self.alpha)}"


def by(columns: str | Sequence[str], values: Tensor | Mapping[Label | None, Tensor]) -> By:
    """Let a rate, an accuracy, a time prior or mixing weights differ between groups of patients.

    Args:
        columns: One or more columns of the cohort, or `"component"` for a hidden group that
            `observe` sums out with `mixing`.
        values: A dict from each label of one column to its value, or a tensor with one leading
            axis per column. Its labels are the model's coordinate of that name, else
            `cohort.labels(column)`. Labels that no patient has are allowed, and serve
            predictions.
    """
    names = (columns,) if isinstance(columns, str) else tuple(columns or ())
    if not names or len(set(names)) < len(names):
        raise InputError(f"Give `by` one or more different columns, not {columns!r}.")
    parts = values.values() if isinstance(values, Mapping) else [values]
    if any(isinstance(part, Shifted | Slope) for part in parts):
        raise InputError("Call `by` first, and give its result to `shift` or `slope`.")
    if any(isinstance(part, By | Mapping) for part in parts) or (
        isinstance(values, Mapping) and len(names) > 1
    ):
        raise InputError(
            "For several columns, give `by` their names and one tensor with an axis for each."
        )
    if isinstance(values, Mapping):
        if not values:
            raise InputError(f"Give `by` a value for each label of {names[0]}.")
        labelled = {as_label(key): value for key, value in values.items()}
        if len(labelled) < len(values):
            raise InputError(
                f"Two of the keys {list(values)} are one label of {names[0]}. Remove one."
            )
        return By(names, labelled)
    return By(names, values)


@dataclass(frozen=True, eq=False)
class Spread:
    """How disease spreads in one time step.

    Each rate is a probability: a tensor, an array, or `by(...)` or `shift(...)` of either. Its
    axes are read by position, in the order of the graph's levels or arcs.

    Attributes:
        graph: The levels and arcs.
        b_ipsi: From the tumour to each ipsilateral level.
        t: Along each arc, from an involved level. Needed unless the graph has no arcs.
        b_contra: From the tumour to each contralateral level. Without it the model has one side.
        b_crossed: The same once the tumour has crossed the midline; by default `b_contra`.
        p_cross: That the tumour crosses the midline in this step, before it spreads.
        p_onset: That it has crossed from the start.
        t_contra: Along each contralateral arc; by default `t`.
        growth: That microscopic disease in each level becomes macroscopic. With it a level
            has three states, and `t` applies to macroscopic parents.
        t_micro: Along each arc from a microscopic parent. Goes with `growth`.
        t_micro_contra: The same on the contralateral side; by default `t_micro`.
        cascade: Whether a level sees its parents' new state instead of their old one. With a
            single step this makes a Bayesian network.
    """

    graph: Graph
    _: KW_ONLY
    b_ipsi: Rate
    t: Rate | None = None
    b_contra: Rate | None = None
    b_crossed: Rate | None = None
    p_cross: Rate | None = None
    p_onset: Rate | None = None
    t_contra: Rate | None = None
    growth: Rate | None = None
    t_micro: Rate | None = None
    t_micro_contra: Rate | None = None
    cascade: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.graph, Graph):
            raise InputError("The first argument of Spread is the graph, such as Graph().")
        given = set(rates_of(self))
        needs = [
            ("b_crossed", {"b_contra"}),
            ("b_crossed", {"p_cross", "p_onset"}),
            ("t_contra", {"b_contra"}),
            ("t_micro", {"growth"}),
            ("t_micro_contra", {"b_contra"}),
            ("t_micro_contra", {"t_micro"}),
        ]
        if self.graph.arcs:
            needs += [("b_ipsi", {"t"}), ("growth", {"t_micro"})]
        if "b_ipsi" not in given:
            raise InputError("Spread needs b_ipsi.")
        for name, partners in needs:
            if name in given and not given & partners:
                raise InputError(
                    f"Spread has {name}, so it needs {' or '.join(sorted(partners))} too."
                )

    def __repr__(self) -> str:
        rates = [f"{name}={shown(rate)}" for name, rate in rates_of(self).items()]
        parts = [repr(self.graph), *rates, *["cascade=True"] * bool(self.cascade)]
        return "Spread(\n" + "".join(f"    {part},\n" for part in parts) + ")"

    def replace(self, **changes: Rate | bool | None) -> "Spread":
        """The same spread but for some rates, or `cascade`."""
        for name in sorted(changes.keys() - {*RATES, "cascade"}):
            raise unknown_name("rate", name, RATES)
        return replace(self, **changes)  # type: ignore[arg-type]


RATES = tuple(f.name for f in fields(Spread) if f.name not in ("graph", "cascade"))


def rates_of(spread: Spread) -> dict[str, Rate]:
    return {name: rate for name in RATES if (rate := getattr(spread, name)) is not None}


def binomial_times(p: Tensor, *, t_max: int = T_MAX) -> TensorVariable | Floats:
    """The binomial prior over the time of diagnosis, 0 to `t_max`, along a new last axis.

    A tensor gives a tensor, and a number gives an array.
    """
    if not isinstance(t_max, int | np.integer) or not 1 <= t_max <= MAX_STEPS:
        raise InputError(f"t_max must be a whole number from 1 to {MAX_STEPS}, not {t_max!r}.")
    if isinstance(p, list | tuple) and any(isinstance(part, Variable) for part in p):
        p = pt.stack([getattr(part, "values", part) for part in p])
    if isinstance(p, Variable) and hasattr(p.type, "dims"):  # From `pymc.dims`.
        from pytensor.xtensor import as_xtensor

        return as_xtensor(binomial_times(p.values, t_max=t_max), dims=(*p.type.dims, "time"))
    if isinstance(p, Variable):
        return binomial(pt.shape_padright(p).astype("float64"), t_max)
    chance = np.asarray(p, float)[..., None]
    if (outside := chance[~is_probability(chance)]).size:
        raise InputError(
            f"binomial_times takes a probability, not {outside[0]:g}. Write 30% as 0.3."
        )
    return binomial(chance, t_max)
