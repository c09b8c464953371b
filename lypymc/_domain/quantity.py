"""The named arrays of which a process is made, and what their axes are.

The leading dimensions of a quantity are named after columns of the cohort (`t_group`, `hospital`)
or are the hidden `component` or the time `step`. Its last dimension mostly follows from its name.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lypymc._domain.arrays import Floats
from lypymc._domain.labels import Label

COMPONENT = "component"
STEP = "step"
# The name of a term, which shifts the log odds of other quantities, starts with this.
TERM = "shift"
# These hold one value for each modality. One such as "sensitivity CT" replaces that entry.
ACCURACIES = ("sensitivity", "specificity")

LAST_DIMENSION: Mapping[str, str | None] = {
    "b_ipsi": "level",
    "b_contra": "level",
    "b_crossed": "level",
    "t": "arc",
    "t_contra": "arc",
    "t_micro": "arc",
    "t_micro_contra": "arc",
    "t_across": "across",
    "growth": "level",
    "p_cross": None,
    "p_onset": None,
    "times": "time",
    "mixing": COMPONENT,
    "sensitivity": "modality",
    "specificity": "modality",
}
# These hold for a patient's whole course. All other rates act in each step, and may change.
WITHOUT_STEPS = ("p_onset", "times", "mixing")
# What stands in for a rate that a model leaves out. All others are then zero.
STAND_IN = {"b_crossed": "b_contra", "t_contra": "t", "t_micro_contra": "t_micro"}

# The numbers of each quantity by its name, shaped (draw, *its dims).
type QuantityValues = Mapping[str, Floats]


@dataclass(frozen=True)
class Quantity:
    """One array of the process. A fit stores these fields under their names.

    Attributes:
        by: The columns, and perhaps the component and the step, along its leading axes.
        variables: The variable of the fit that holds it, or if `keyed`, one variable for each
            label of `by`.
        last: The dimensions after `by`, where they do not follow from the name.
        shifts: The names of the terms that are added to its log odds.
        slope: For a term that is a slope: its column, and the value at which the term is zero.
        blend: Whether it holds alpha, and stands for alpha * b_ipsi + (1 - alpha) * b_contra.
        curve: For a term that is a curve: its column, and the knots. The curve's values at the
            knots lie along a further axis after `by`.
        missing: For a slope or a curve: the name of the term for patients without a value.
        binomial: Whether it holds p, and stands for the binomial prior over the times.
        only: For a term: the columns and labels that a patient must have, or else it is zero.
    """

    name: str
    by: tuple[str, ...]
    variables: tuple[str, ...] = ()
    keyed: bool = False
    last: tuple[str, ...] | None = None
    shifts: tuple[str, ...] = ()
    slope: tuple[str, float] | None = None
    blend: bool = False
    curve: tuple[str, tuple[float, ...]] | None = None
    missing: str | None = None
    binomial: bool = False
    only: tuple[tuple[str, Label], ...] = ()

    @property
    def knot_dim(self) -> str:
        return f"{self.name}_knot"

    @property
    def dims(self) -> tuple[str, ...]:
        leading = (*self.by, self.knot_dim) if self.curve else self.by
        if self.last is not None:
            return (*leading, *self.last)
        last = LAST_DIMENSION[self.name]
        return (*leading, last) if last else leading

    @property
    def number_column(self) -> str | None:
        """The column that a slope or a curve reads as a number."""
        reads = self.slope or self.curve
        return reads[0] if reads else None

    @property
    def varies_with(self) -> tuple[str, ...]:
        """The columns, and perhaps the component and the step, that it reads without its terms."""
        dims = (*self.by, *(column for column, _ in self.only))
        return (*dims, self.number_column) if self.number_column else dims

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the other quantities from which its value is computed."""
        if self.blend:
            return "b_ipsi", "b_contra"
        return (self.missing,) if self.missing else self.shifts

    def basis(self, numbers: Floats) -> Floats:
        """Give the weight of each coefficient of a slope or a curve, shaped (number, coefficient).

        A slope has one coefficient, with the weight `number - at`. A curve has one for each knot,
        and the two knots around a number share the weight 1.
        """
        if self.curve:
            _, knots = self.curve
            return np.column_stack([np.interp(numbers, knots, one) for one in np.eye(len(knots))])
        assert self.slope is not None
        _, at = self.slope
        return numbers[:, None] - at

    @property
    def is_term(self) -> bool:
        return self.name.startswith(TERM)

    @property
    def is_accuracy(self) -> bool:
        return self.name.startswith(ACCURACIES)
