"""How the values of a cohort's columns are named as labels of strata."""

from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

type Label = str | int | float
# The labels along each axis of an array.
type Axes = Sequence[Sequence[Label]]

T_CATEGORIES = (0, 1, 2, 3, 4)
T_GROUPS = ("early", "advanced")
MISSING = "unknown"


def t_group(t_category: int) -> str:
    return T_GROUPS[int(t_category >= 3)]


def as_label(value: object) -> Label:
    """True, False and None are "yes", "no" and "unknown". Whole numbers are integers."""
    if value is None or type(value).__name__ == "NAType":
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        number = float(value)
        return MISSING if np.isnan(number) else int(number) if number.is_integer() else number
    return str(value)


def label_order(value: Label) -> tuple[bool, bool, Label]:
    """A sort key: numbers, then text, then "unknown"."""
    return value == MISSING, isinstance(value, str), value
