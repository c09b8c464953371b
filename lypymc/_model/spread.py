"""The building blocks in which a model states its spread process."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable

from lypymc._core.graph import Graph
from lypymc._core.labels import label
from lypymc._core.times import binomial
from lypymc._errors import InputError

MAX_STEPS = 100


@dataclass(frozen=True, eq=False)
class By:
    columns: tuple[str, ...]
    values: Any


def by(columns: str | Sequence[str], values: Any) -> By:
    """Let a rate, a time prior or mixing weights differ between groups of patients.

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
    if any(isinstance(part, By | Mapping) for part in parts) or (
        isinstance(values, Mapping) and len(names) > 1
    ):
        raise InputError(
            "For several columns, give `by` their names and one tensor with an axis for each."
        )
    if isinstance(values, Mapping):
        if not values:
            raise InputError(f"Give `by` a value for each label of {names[0]}.")
        values = {label(key): value for key, value in values.items()}
    return By(names, values)


@dataclass(frozen=True, eq=False)
class Spread:
    """How disease spreads in one time step.

    Each rate is a probability: a tensor, an array, or `by(...)` of either. Its axes are read by
    position, in the order of the graph's levels or arcs.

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
    b_ipsi: Any
    t: Any = None
    b_contra: Any = None
    b_crossed: Any = None
    p_cross: Any = None
    p_onset: Any = None
    t_contra: Any = None
    growth: Any = None
    t_micro: Any = None
    t_micro_contra: Any = None
    cascade: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.graph, Graph):
            raise InputError("The first argument of Spread is the graph, such as Graph().")
        given = set(self._rates())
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

    def _rates(self) -> dict[str, Any]:
        fields = vars(self).items()
        return {k: v for k, v in fields if v is not None and k not in ("graph", "cascade")}


def binomial_times(p: Any, *, t_max: int = 10) -> Any:
    """The binomial prior over the time of diagnosis, 0 to `t_max`, along a new last axis.

    A tensor gives a tensor, and a number gives an array.
    """
    if not isinstance(t_max, int | np.integer) or not 1 <= t_max <= MAX_STEPS:
        raise InputError(f"t_max must be a whole number from 1 to {MAX_STEPS}, not {t_max!r}.")
    if isinstance(p, list | tuple) and any(isinstance(part, Variable) for part in p):
        p = pt.stack(p)
    p = pt.shape_padright(p) if isinstance(p, Variable) else np.asarray(p, float)[..., None]
    return binomial(p, t_max)
