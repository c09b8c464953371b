"""The records in which a model states a rate that is more than one tensor.

They compute nothing. They only keep what the model said, until `observe` reads them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors

from lypymc._domain.labels import Label
from lypymc._errors import listing

# A tensor, an array, a number, or a list of these.
type Tensor = Variable | ArrayLike | Sequence[Tensor]
# Probabilities for all patients alike, or by group.
type Rate = Tensor | By | Shifted | Blend | BinomialTimes
# An effect on the log odds of a rate.
type Term = Tensor | By | Slope | Curve | OnlyFor


@dataclass(frozen=True, eq=False)
class By:
    """Values that differ between groups of patients or time steps, from `by` and `by_step`.

    Attributes:
        columns: What the leading axes of the values stand for. A dict stands for the first.
        stepwise: Whether "step" among the columns is the time step, and no column of the cohort.
    """

    columns: tuple[str, ...]
    values: Tensor | Mapping[Label, Tensor]
    stepwise: bool = False

    def __repr__(self) -> str:
        if self.stepwise and len(self.columns) == 1:
            return f"by_step({brief(self.values)})"
        columns = self.columns[0] if len(self.columns) == 1 else self.columns
        return f"by({columns!r}, {brief(self.values)})"


@dataclass(frozen=True, eq=False)
class Slope:
    """The term `coefficient * (value of the column - at)`, as `slope` makes it."""

    column: str
    coefficient: Tensor | By
    at: float
    missing: Tensor | By | None = None

    def __repr__(self) -> str:
        missing = "" if self.missing is None else f", missing={brief(self.missing)}"
        return f"slope({self.column!r}, {brief(self.coefficient)}, at={self.at:g}{missing})"


@dataclass(frozen=True, eq=False)
class Curve:
    """The term `np.interp(value of the column, knots, values)`, as `curve` makes it."""

    column: str
    knots: tuple[float, ...]
    values: Tensor | By
    missing: Tensor | By | None = None

    def __repr__(self) -> str:
        missing = "" if self.missing is None else f", missing={brief(self.missing)}"
        knots = listing((f"{knot:g}" for knot in self.knots), 12)
        return f"curve({self.column!r}, [{knots}], {brief(self.values)}{missing})"


@dataclass(frozen=True, eq=False)
class OnlyFor:
    """A term that is zero for all patients but those with one label."""

    column: str
    label: Label
    term: Term

    def __repr__(self) -> str:
        return f"{brief(self.term)} for {self.column} {self.label!r}"


@dataclass(frozen=True, eq=False)
class Shifted:
    """The rate `sigmoid(logit(rate) + sum(terms))`, as `shift` makes it."""

    rate: Tensor | By
    terms: tuple[Term, ...]

    def __repr__(self) -> str:
        return f"shift({', '.join(map(brief, (self.rate, *self.terms)))})"


@dataclass(frozen=True, eq=False)
class Blend:
    """The rate `alpha * b_ipsi + (1 - alpha) * b_contra`, where no tensor can hold it.

    A shifted rate is no tensor, for example, so the kernel has to take this mean after the shifts.
    """

    alpha: Tensor | By

    def __repr__(self) -> str:
        return f"b_ipsi and b_contra, mixed by {brief(self.alpha)}"


@dataclass(frozen=True, eq=False)
class BinomialTimes:
    """The binomial prior over the time of diagnosis, where its p differs between patients."""

    p: By | Shifted
    t_max: int

    def __repr__(self) -> str:
        return f"binomial_times({self.p!r}, t_max={self.t_max})"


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


def brief(value: object) -> str:
    """Put a rate in a few words: its name, its numbers, or the variables that it comes from."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {brief(piece)}" for key, piece in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{listing(map(brief, value), 12)}]"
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
