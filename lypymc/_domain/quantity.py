"""The named arrays of which a process is made, and what their axes are.

The leading dimensions of a quantity are named after columns of the cohort (`t_group`, `hospital`)
or are the hidden `component`. Its last dimension mostly follows from its name.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from lypymc._domain.arrays import Floats

COMPONENT = "component"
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
    "growth": "level",
    "p_cross": None,
    "p_onset": None,
    "times": "time",
    "mixing": COMPONENT,
    "sensitivity": "modality",
    "specificity": "modality",
}
# What stands in for a rate that a model leaves out. All others are then zero.
STAND_IN = {"b_crossed": "b_contra", "t_contra": "t", "t_micro_contra": "t_micro"}

# The numbers of each quantity by its name, shaped (draw, *its dims).
type QuantityValues = Mapping[str, Floats]


@dataclass(frozen=True)
class Quantity:
    """One array of the process. A fit stores these fields under their names.

    Attributes:
        by: The columns, and perhaps the component, along its leading axes.
        variables: The variable of the fit that holds it, or if `keyed`, one variable for each
            label of `by`.
        last: The dimensions after `by`, where they do not follow from the name.
        shifts: The names of the terms that are added to its log odds.
        slope: For a term that is a slope: its column, and the value at which the term is zero.
        blend: Whether it holds alpha, and stands for alpha * b_ipsi + (1 - alpha) * b_contra.
    """

    name: str
    by: tuple[str, ...]
    variables: tuple[str, ...] = ()
    keyed: bool = False
    last: tuple[str, ...] | None = None
    shifts: tuple[str, ...] = ()
    slope: tuple[str, float] | None = None
    blend: bool = False

    @property
    def dims(self) -> tuple[str, ...]:
        if self.last is not None:
            return (*self.by, *self.last)
        last = LAST_DIMENSION[self.name]
        return (*self.by, last) if last else self.by

    @property
    def varies_with(self) -> tuple[str, ...]:
        """The columns, and perhaps the component, that it reads without its terms."""
        return (*self.by, self.slope[0]) if self.slope else self.by

    @property
    def is_term(self) -> bool:
        return self.name.startswith(TERM)

    @property
    def is_accuracy(self) -> bool:
        return self.name.startswith(ACCURACIES)
