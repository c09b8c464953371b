"""How the values of a cohort's columns are named as labels of strata."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real

import numpy as np

type Label = str | int | float
# The labels along each axis of an array.
type Axes = Sequence[Sequence[Label]]

T_CATEGORIES = (0, 1, 2, 3, 4)
T_GROUPS = ("early", "advanced")
MISSING = "unknown"


def t_group(t_category: int) -> str:
    return "advanced" if t_category >= 3 else "early"


def as_label(value: object) -> Label:
    """Name a value. True, False and None are "yes", "no" and "unknown"; 2.0 is the integer 2."""
    # This is `pd.NA`, which is known by its name since pandas takes long to import.
    if value is None or type(value).__name__ == "NAType":
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        number = float(value)
        if np.isnan(number):
            return MISSING
        return int(number) if number.is_integer() else number
    return str(value)


def is_list(value: object) -> bool:
    """Tell several values, as in a list or an array, from a single one."""
    has_axes = getattr(value, "ndim", 1) > 0
    return isinstance(value, Iterable) and not isinstance(value, str) and has_axes


def label_order(value: Label) -> tuple[bool, bool, Label]:
    """Give the key that sorts numbers first, then text, and "unknown" last."""
    return value == MISSING, isinstance(value, str), value
