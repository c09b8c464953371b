"""The building blocks in which a model states its spread process.

`Spread` holds the rates. A rate is a tensor or one of the records `By`, `Shifted` and `Blend`.
These compute nothing. They only keep what the model said, until `observe` reads them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.xtensor import as_xtensor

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
# An effect on the log odds of a rate.
type Term = Tensor | By | Slope


@dataclass(frozen=True, eq=False)
class By:
    """Values that differ between groups of patients, as `by` makes them."""

    columns: tuple[str, ...]
    values: Tensor | Mapping[Label, Tensor]

    def __repr__(self) -> str:
        columns = self.columns[0] if len(self.columns) == 1 else self.columns
        return f"by({columns!r}, {_brief(self.values)})"


@dataclass(frozen=True, eq=False)
class Slope:
    """The term `coefficient * (value of the column - at)`, as `slope` makes it."""

    column: str
    coefficient: Tensor | By
    at: float

    def __repr__(self) -> str:
        return f"slope({self.column!r}, {_brief(self.coefficient)}, at={self.at:g})"


@dataclass(frozen=True, eq=False)
class Shifted:
    """The rate `sigmoid(logit(rate) + sum(terms))`, as `shift` makes it."""

    rate: Tensor | By
    terms: tuple[Term, ...]

    def __repr__(self) -> str:
        return f"shift({', '.join(map(_brief, (self.rate, *self.terms)))})"


@dataclass(frozen=True, eq=False)
class Blend:
    """The rate `alpha * b_ipsi + (1 - alpha) * b_contra`, where those are shifted.

    A shifted rate is no tensor, so the kernel has to take this mean, after the shifts.
    """

    alpha: Tensor

    def __repr__(self) -> str:
        return f"b_ipsi and b_contra, mixed by {_brief(self.alpha)}"


def by(columns: str | Sequence[str], values: Tensor | Mapping[Label | None, Tensor]) -> By:
    """Let a rate, an accuracy, a time prior or mixing weights differ between groups of patients.

    Args:
        columns: One or more columns of the cohort, or `"component"` for a hidden group that
            `observe` sums out with `mixing`.
        values: A dict from each label of one column to its value, or a tensor with one leading
            axis per column. Its labels are the model's coordinate of that name, else
            `cohort.labels(column)`. Labels that no patient has are allowed, and serve
            predictions.

    Returns:
        The grouped values, for `Spread`, `observe` or `shift`.

    Examples:
        >>> lp.by("t_group", {"early": 0.03, "advanced": 0.17})
        by('t_group', {'early': 0.03, 'advanced': 0.17})
        >>> with pm.Model(coords=lp.Graph().coords | {"sex": ["female", "male"]}):
        ...     b_ipsi = lp.by("sex", pm.Uniform("b_ipsi", dims=("sex", "level")))
    """
    names = (columns,) if isinstance(columns, str) else tuple(columns or ())
    if not names or len(set(names)) < len(names):
        raise InputError(f"Give `by` one or more different columns, not {columns!r}.")
    pieces = values.values() if isinstance(values, Mapping) else [values]
    if any(isinstance(piece, Shifted | Slope) for piece in pieces):
        raise InputError("Call `by` first, and give its result to `shift` or `slope`.")
    is_nested = any(isinstance(piece, By | Mapping) for piece in pieces)
    if is_nested or (isinstance(values, Mapping) and len(names) > 1):
        raise InputError(
            "For several columns, give `by` their names and one tensor with an axis for each."
        )
    if not isinstance(values, Mapping):
        return By(names, values)

    if not values:
        raise InputError(f"Give `by` a value for each label of {names[0]}.")
    labelled = {as_label(key): value for key, value in values.items()}
    if len(labelled) < len(values):
        raise InputError(f"Two of the keys {list(values)} are one label of {names[0]}. Remove one.")
    return By(names, labelled)


@dataclass(frozen=True, eq=False)
class Spread:
    """How disease spreads in one time step.

    Each rate is a probability: a tensor, an array, or `by(...)` or `shift(...)` of either. Its
    axes are read by position, in the order of the graph's levels or arcs. In one step, a healthy
    level v stays healthy with the probability

        (1 - b[v]) * product of (1 - t[arc]) over the arcs into v from an involved level.

    Args:
        graph: The levels and arcs.
        b_ipsi: The rate from the tumour to each ipsilateral level.
        t: The rate along each arc, from an involved level. Only a graph without arcs needs none.
        b_contra: The rate from the tumour to each contralateral level. Without it the model has
            one side.
        b_crossed: The same once the tumour has crossed the midline. By default it is `b_contra`.
        p_cross: The chance per step that the tumour crosses the midline, before it spreads. The
            paper calls it `p_eps`, and so its parameter has that name in the standard models.
        p_onset: The chance that the tumour has crossed from the start.
        t_contra: The rate along each contralateral arc. By default it is `t`.
        growth: The chance that microscopic disease in each level becomes macroscopic. With it a
            level has three conditions, and `t` applies to macroscopic parents.
        t_micro: The rate along each arc from a microscopic parent. It goes with `growth`.
        t_micro_contra: The same on the contralateral side. By default it is `t_micro`.
        cascade: Whether a level sees its parents' new condition instead of their old one. With a
            single step this makes a Bayesian network.

    Examples:
        >>> graph = lp.Graph(levels=["II", "III"])
        >>> with pm.Model(coords=graph.coords):
        ...     spread = lp.Spread(
        ...         graph,
        ...         b_ipsi=pm.Uniform("b_ipsi", dims="level"),
        ...         b_contra=pm.Uniform("b_contra", dims="level"),
        ...         t=pm.Uniform("t", dims="arc"),
        ...         p_cross=pm.Uniform("p_eps"),
        ...     )
        >>> spread.p_cross
        p_eps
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
        rates = rates_of(self)
        if "b_ipsi" not in rates:
            raise InputError("Spread needs b_ipsi.")
        # Each of these rates makes sense only with at least one of its partners.
        needs = [
            ("b_crossed", ["b_contra"]),
            ("b_crossed", ["p_cross", "p_onset"]),
            ("t_contra", ["b_contra"]),
            ("t_micro", ["growth"]),
            ("t_micro_contra", ["b_contra"]),
            ("t_micro_contra", ["t_micro"]),
        ]
        if self.graph.arcs:
            needs += [("b_ipsi", ["t"]), ("growth", ["t_micro"])]
        for name, partners in needs:
            if name in rates and rates.keys().isdisjoint(partners):
                raise InputError(f"Spread has {name}, so it needs {' or '.join(partners)} too.")

    def __repr__(self) -> str:
        arguments = [repr(self.graph)]
        arguments += [f"{name}={_brief(rate)}" for name, rate in rates_of(self).items()]
        if self.cascade:
            arguments.append("cascade=True")
        return "Spread(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"

    def replace(self, **changes: Rate | bool | None) -> "Spread":
        """Change some rates, or `cascade`, and keep the rest.

        Args:
            **changes: Any argument of `Spread` but the graph. None removes a rate.

        Returns:
            A new `Spread`.

        Examples:
            >>> spread = lp.Spread(lp.Graph(levels=["II", "III"]), b_ipsi=[0.3, 0.1], t=[0.2])
            >>> spread.replace(t=[0.4]).t
            [0.4]
        """
        unknown = changes.keys() - {*RATES, "cascade"}
        if unknown:
            raise unknown_name("rate", min(unknown), RATES)
        return replace(self, **changes)  # type: ignore[arg-type]


RATES = tuple(field.name for field in fields(Spread) if field.name not in ("graph", "cascade"))


def rates_of(spread: Spread) -> dict[str, Rate]:
    """Give the rates that a `Spread` has, by name."""
    return {name: getattr(spread, name) for name in RATES if getattr(spread, name) is not None}


def binomial_times(p: Tensor, *, t_max: int = T_MAX) -> TensorVariable | Floats:
    """Give the binomial prior over the time of diagnosis, for `times` of `observe`.

    Args:
        p: The binomial's probability, or several. The mean time of diagnosis is `p * t_max`.
        t_max: The last time step.

    Returns:
        The probabilities of the times 0 to `t_max`, along a new last axis. A tensor gives a
        tensor, and numbers give an array.

    Examples:
        >>> lp.binomial_times(0.5, t_max=2)
        array([0.25, 0.5 , 0.25])
        >>> lp.binomial_times([0.3, 0.5]).shape
        (2, 11)
    """
    if not isinstance(t_max, int | np.integer) or not 1 <= t_max <= MAX_STEPS:
        raise InputError(f"t_max must be a whole number from 1 to {MAX_STEPS}, not {t_max!r}.")
    p = stack_if_symbolic(p)
    if isinstance(p, Variable):
        times = binomial(pt.shape_padright(without_dims(p)).astype("float64"), t_max)
        dims = dims_in_type(p)
        return times if dims is None else as_xtensor(times, dims=(*dims, "time"))

    chance = np.asarray(p, float)[..., None]
    outside = chance[~is_probability(chance)]
    if outside.size:
        raise InputError(
            f"binomial_times takes a probability, not {outside[0]:g}. Write 30% as 0.3."
        )
    return binomial(chance, t_max)


def dims_in_type(value: object) -> tuple[str, ...] | None:
    """Give the dimensions of a variable of `pymc.dims`, and None for anything else."""
    return getattr(value.type, "dims", None) if isinstance(value, Variable) else None


def without_dims(value: Tensor) -> Tensor:
    """Give the plain tensor in a variable of `pymc.dims`, and anything else as it is."""
    return getattr(value, "values", value)


def stack_if_symbolic(value: Tensor) -> Tensor:
    """Turn a list that holds a tensor, such as `[p, 1 - p]`, into one tensor."""
    if isinstance(value, list | tuple) and any(isinstance(entry, Variable) for entry in value):
        return pt.stack([without_dims(entry) for entry in value])
    return value


def _brief(value: object) -> str:
    """Put a rate in a few words: its name, its numbers, or the variables that it comes from."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_brief(piece)}" for key, piece in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{listing(map(_brief, value), 12)}]"
    if isinstance(value, Variable):
        return value.name or _brief_expression(value)
    if isinstance(value, np.ndarray | np.generic | float):
        text = np.array2string(
            np.asarray(value),
            precision=3,
            threshold=12,
            separator=", ",
            suppress_small=True,
            max_line_width=200,
        )
        return text.replace("\n", "")
    return repr(value)


def _brief_expression(tensor: Variable) -> str:
    """Show an unnamed tensor as a function of the nearest named ones, as in "f(alpha, b_ipsi)"."""
    named = {variable for variable in ancestors([tensor]) if variable.name and variable.owner}
    nearest = named.intersection(ancestors([tensor], blockers=named))
    if not nearest:
        return "a tensor"
    return f"f({listing(sorted({variable.name for variable in nearest}), 6)})"
