"""Find the labels along each dimension of a process that the graph does not settle.

These dimensions are `time`, `component`, `step`, and each column that a quantity depends on.
The order of the labels matters, since tensors are read by position.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm

from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.labels import MISSING, Label, as_label
from lypymc._domain.quantity import COMPONENT, LAST_DIMENSION, STEP, Quantity
from lypymc._errors import InputError, listing
from lypymc._model.quantities import Probes, Quantities, StatedQuantity
from lypymc._model.times import MAX_STEPS

type Labels = tuple[Label, ...]


def find_labels(
    model: pm.Model,
    cohort: CohortRecord,
    quantities: Quantities,
    probes: Probes,
    t_max: int | None,
    is_later_part: bool,
) -> dict[str, Labels]:
    """Give the labels of `time`, of `component` and `step` if any, and then of each column.

    Args:
        model: The outermost model, whose coordinates take precedence.
        cohort: The patients.
        quantities: All quantities of the process.
        probes: Values of their pieces.
        t_max: That of a prior from `binomial_times` of which only p is stated.
        is_later_part: Whether the model has called `observe` before.
    """
    n_times = t_max + 1 if t_max else _length(quantities["times"], probes)
    if n_times > MAX_STEPS + 1:
        raise InputError(f"times may cover at most {MAX_STEPS} steps.")
    labels: dict[str, Labels] = {"time": tuple(range(n_times))}

    dependents: dict[str, list[StatedQuantity]] = {}
    for stated in quantities.values():
        for column in stated.quantity.by:
            dependents.setdefault(column, []).append(stated)

    by_component = dependents.pop(COMPONENT, [])
    if "mixing" in quantities:
        n_components = _length(quantities["mixing"], probes)
        labels[COMPONENT] = _component_labels(model, n_components, by_component, is_later_part)
    elif by_component:
        title = by_component[0].title
        raise InputError(f"{title} depends on the component: give `observe` mixing=.")

    if any(stated.stepwise for stated in quantities.values()):
        dependents.pop(STEP)
        labels[STEP] = _step_labels(model, quantities, n_times - 1)

    for column, by_column in dependents.items():
        labels[column] = _group_labels(model, cohort, column, by_column)
    for column, terms in _terms_by_number_column(quantities).items():
        labels[column] = _number_labels(cohort, column, terms, labels.get(column))

    differs_by_side = any(
        stated.quantity.last == ("side", "level") for stated in quantities.values()
    )
    if differs_by_side and "side" in labels:
        raise InputError("The model uses the name 'side' for the neck. Rename that column.")
    return labels


def _component_labels(
    model: pm.Model, n_components: int, dependents: list[StatedQuantity], is_later_part: bool
) -> Labels:
    coordinate = model.coords.get(COMPONENT)
    if is_later_part and len(coordinate or ()) != n_components:
        coordinate = None  # Each part may have its own number of components.
    return _choose_labels(COMPONENT, coordinate, dependents, range(n_components))


def _group_labels(
    model: pm.Model, cohort: CohortRecord, column: str, dependents: list[StatedQuantity]
) -> Labels:
    """Give the labels of a column by which some quantities differ."""
    if column == STEP and column not in cohort.table:
        raise InputError(
            "The cohort has no column 'step'. For values that change from step to step, use "
            "by_step(values)."
        )
    in_cohort = cohort.labels(column)
    if column == "t_category" and MISSING in in_cohort:
        raise InputError(
            f"{dependents[0].title} depends on the T-category, but some patients have only "
            "early or late. Give their T-category, or use t_group."
        )
    return _choose_labels(column, model.coords.get(column), dependents, in_cohort)


def _terms_by_number_column(quantities: Quantities) -> dict[str, list[Quantity]]:
    """Collect the slopes and curves, by the column that each reads."""
    terms: dict[str, list[Quantity]] = {}
    for stated in quantities.values():
        if stated.quantity.number_column:
            terms.setdefault(stated.quantity.number_column, []).append(stated.quantity)
    return terms


def _number_labels(
    cohort: CohortRecord, column: str, terms: list[Quantity], as_groups: Labels | None
) -> Labels:
    """Give the values of a column that terms read as a number. `by` may have labelled it too."""
    allows_missing = all(term.missing for term in terms)
    labels = tuple(cohort.labels(column))
    if as_groups is not None:
        labels = as_groups
    elif allows_missing and MISSING not in labels:
        labels += (MISSING,)  # A later patient may lack the value.
    _check_numbers(cohort, column, labels, allows_missing)
    return labels


def _step_labels(model: pm.Model, quantities: Quantities, n_steps: int) -> Labels:
    """Number the steps from 0, unless the model's coordinate `step` names them."""
    for stated in quantities.values():
        if STEP in stated.quantity.varies_with and not stated.stepwise:
            raise InputError(
                f"{stated.title} depends on a column 'step', but `by_step` needs that name. Rename "
                "the column."
            )
    if n_steps == 0:
        raise InputError("`by_step` needs a step, but times covers only the time 0.")
    coordinate = model.coords.get(STEP) or ()
    return tuple(map(as_label, coordinate if len(coordinate) == n_steps else range(n_steps)))


def _length(stated: StatedQuantity, probes: Probes) -> int:
    """Give the length of the last axis of `times` or `mixing`."""
    first_piece = next(iter(stated.pieces.values()))
    shape = probes[first_piece].shape[1:]
    if not shape:
        raise InputError(
            f"{stated.name} must hold one probability for each {LAST_DIMENSION[stated.name]}."
        )
    return shape[-1]


def _choose_labels(
    dim: str,
    coordinate: Sequence[object] | None,
    dependents: Sequence[StatedQuantity],
    default: Sequence[Label],
) -> Labels:
    """Take the model's coordinate, else the keys if all dependents are dicts, else the default."""
    dicts = [stated for stated in dependents if stated.quantity.keyed]
    if coordinate is not None:
        labels = tuple(map(as_label, coordinate))
    elif dicts and len(dicts) == len(dependents):
        labels = tuple(map(as_label, dicts[0].pieces))
    else:
        labels = tuple(default)

    if len(set(labels)) < len(labels):
        raise InputError(f"The coordinate {dim!r} has a label twice. Remove one.")
    for stated in dicts:
        if set(stated.pieces) != set(labels):
            raise InputError(
                f"{stated.title} has values for the {dim} {listing(stated.pieces)}, but needs one "
                f"for each of {listing(labels)}. Make its keys agree with those, or give the model "
                f"the coordinate {dim!r} with the same labels."
            )
    return labels


def _check_numbers(cohort: CohortRecord, column: str, labels: Labels, allows_missing: bool) -> None:
    """Refuse a slope or a curve on a column that has other labels than finite numbers."""
    not_numbers = [label for label in labels if isinstance(label, str) or not np.isfinite(label)]
    if allows_missing:
        not_numbers = [label for label in not_numbers if label != MISSING]
    if not not_numbers:
        return
    rows = np.flatnonzero([as_label(value) in not_numbers for value in cohort.column(column)])
    where = f"{cohort.place(int(rows[0]))}: " if len(rows) else ""
    advice = "Fill it in, select the other patients, or use `by`."
    if not_numbers == [MISSING]:
        advice = f"Give each slope and curve of {column} missing=, or select the other patients."
    raise InputError(
        f"{where}{column} is {not_numbers[0]!r}, but a slope or a curve needs a number "
        f"({len(rows)} patients have none). {advice}"
    )
