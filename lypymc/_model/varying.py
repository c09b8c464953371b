"""Let values differ between groups of patients, and from one time step to the next."""

from collections.abc import Mapping, Sequence
from typing import TypeGuard, overload

import pandas as pd
import pytensor.tensor as pt

from lypymc._domain.labels import Label, as_label
from lypymc._domain.quantity import STEP
from lypymc._errors import InputError
from lypymc._model.stated import (
    BinomialTimes,
    By,
    Curve,
    OnlyFor,
    Rate,
    Shifted,
    Slope,
    Tensor,
    stack_if_symbolic,
    without_dims,
)

_SEVERAL_COLUMNS = (
    "For several columns, give `by` their names and one tensor with an axis for each."
)


@overload
def by(columns: str | Sequence[str], values: Tensor | By | Mapping[Label | None, Tensor]) -> By: ...
@overload
def by(columns: str | Sequence[str], values: Mapping[Label | None, Rate]) -> Rate: ...
def by(columns: str | Sequence[str], values: Tensor | By | Mapping[Label | None, Rate]) -> Rate:
    """Let a rate, an accuracy, a time prior or mixing weights differ between groups of patients.

    Args:
        columns: One or more columns of the cohort, or `"component"` for a hidden group that
            `observe` sums out with `mixing`.
        values: A dict from each label of one column to its value, or a tensor with one leading
            axis per column. Its labels are the model's coordinate of that name, else
            `cohort.labels(column)`. Labels that no patient has are allowed, and serve
            predictions. A value in the dict may itself come from `by_step` or `shift`.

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
    if isinstance(values, Mapping):
        if len(names) > 1:
            raise InputError(_SEVERAL_COLUMNS)
        return _by_label(names[0], values)
    if _is_by_step(values):
        return By((STEP, *names), values.values, stepwise=True)
    _check_plain("by", values)
    return By(names, values)


def by_step(values: Tensor | By) -> By:
    """Let a rate, or a term of `shift`, change from one time step to the next.

    Step k takes the state from time k to time k + 1, and uses `values[k]`. So there are `t_max`
    steps, one fewer than there are times.

    Args:
        values: A tensor whose first axis runs along the steps, or `by(...)` of such tensors. The
            inner call takes the first axis. So `by_step(by("sex", x))` reads x as (sex, step, ...),
            and `by("sex", by_step(x))` reads it as (step, sex, ...).

    Returns:
        The values by step, for any rate of a `Spread` but `p_onset`, or for `shift`, `slope` and
        `curve`.

    Examples:
        Spread from the tumour speeds up, if the trend is positive:

        >>> graph = lp.Graph()
        >>> with pm.Model(coords=graph.coords):
        ...     trend = pm.Normal("trend")
        ...     speeding_up = lp.by_step(trend * (np.arange(10) - 3) / 3)
        ...     spread = lp.shift(lp.paper_spread(graph), speeding_up)
        >>> spread.b_ipsi
        shift(b_ipsi, by_step(f(trend)))
    """
    if isinstance(values, Mapping | pd.Series):
        raise InputError("Give `by_step` a tensor, an array or a list, with one entry per step.")
    if not isinstance(values, By):
        _check_plain("by_step", values)
        return By((STEP,), values, stepwise=True)
    if STEP in values.columns:
        raise InputError("These values are by step already. Call `by_step` once.")
    return By((*values.columns, STEP), values.values, stepwise=True)


def _is_by_step(value: object) -> TypeGuard[By]:
    return isinstance(value, By) and value.stepwise and value.columns == (STEP,)


def _check_plain(caller: str, value: object) -> None:
    """Refuse what is more than a tensor, and say in which order the calls go."""
    if isinstance(value, Shifted | Slope | Curve):
        raise InputError(
            f"Call `{caller}` first, and give its result to `shift`, `slope` or `curve`."
        )
    if isinstance(value, BinomialTimes):
        raise InputError(f"Call `{caller}` on p, and give its result to `binomial_times`.")
    if isinstance(value, By | Mapping):
        raise InputError(_SEVERAL_COLUMNS)


def _by_label(column: str, values: Mapping[Label | None, Rate]) -> Rate:
    """Group by a dict. What its values say beyond their tensors moves to the outside.

    For example, `{"a": shift(x, term), "b": y}` becomes a shift of `{"a": x, "b": y}`, in which
    the term acts on "a" alone.
    """
    if not values:
        raise InputError(f"Give `by` a value for each label of {column}.")
    pieces = {as_label(key): value for key, value in values.items()}
    if len(pieces) < len(values):
        raise InputError(f"Two of the keys {list(values)} are one label of {column}. Remove one.")

    binomials = {label: x for label, x in pieces.items() if isinstance(x, BinomialTimes)}
    t_maxes = {binomial.t_max for binomial in binomials.values()}
    if len(binomials) == len(pieces) and len(t_maxes) == 1:
        p = _by_label(column, {label: binomial.p for label, binomial in binomials.items()})
        assert isinstance(p, By | Shifted)
        return BinomialTimes(p, t_maxes.pop())

    terms = []
    for label, piece in pieces.items():
        if isinstance(piece, Shifted):
            pieces[label] = piece.rate
            terms += [OnlyFor(column, label, term) for term in piece.terms]
    grouped = _with_common_steps(column, pieces)
    return Shifted(grouped, tuple(terms)) if terms else grouped


def _with_common_steps(column: str, pieces: Mapping[Label, Rate]) -> By:
    """Group the pieces. If some change by step, the others are repeated for each step."""
    stepped = {label: x.values for label, x in pieces.items() if _is_by_step(x)}
    steady = {label: x for label, x in pieces.items() if label not in stepped}
    for piece in steady.values():
        _check_plain("by", piece)
    if not stepped:
        return By((column,), steady)

    first = pt.as_tensor(without_dims(stack_if_symbolic(next(iter(stepped.values())))))
    for label, piece in steady.items():
        piece = pt.as_tensor(without_dims(stack_if_symbolic(piece)), dtype="float64")
        if piece.ndim >= first.ndim:
            raise InputError(
                f"The value for the {column} {label!r} has more axes than one step of the others."
            )
        stepped[label] = pt.zeros_like(first) + piece
    return By((column, STEP), {label: stepped[label] for label in pieces}, stepwise=True)
