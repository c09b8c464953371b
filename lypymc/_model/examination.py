"""Read and check the arguments of `observe` that say how patients were examined and weighted."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pytensor.graph import Variable

from lypymc._data.cohorts.alignment import check_aligned
from lypymc._data.cohorts.outcomes import determining_outcome
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Findings, Floats
from lypymc._domain.graph import as_list, wholes_of
from lypymc._domain.modalities import position_of
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing, unknown_name, warn
from lypymc._model.stated import By, Rate, Shifted

type Accuracies = Rate | Mapping[str, Rate]
type Names = str | Iterable[str]

_MIDLINE_ROLES = ("data", "given", "ignored")


def raw_modalities(cohort: CohortRecord, readings: Names | None) -> tuple[str, ...]:
    """Give the modalities that `readings=` names, as the cohort spells them."""
    if readings is None:
        return ()
    usable = cohort.usable_modalities()
    if isinstance(readings, str) and readings == "all":
        readings = usable
    spellings = list(cohort.modalities)
    names = tuple(spellings[position_of("modality", name, spellings)] for name in as_list(readings))
    if not names or len(set(names)) < len(names):
        raise InputError(f"readings= must name different modalities, from: {listing(usable)}.")
    for merged, parts in cohort.recoding.merges:
        merged_away = [name for name in names if name in parts and name != merged]
        if merged_away:
            raise InputError(
                f"{listing(merged_away)} was merged into {merged}. Name that in readings=."
            )
    return names


def given_modalities(raw: tuple[str, ...], given: Names | None) -> tuple[str, ...]:
    """Give the modalities that `given=` conditions on, in the order of the observed ones, `raw`."""
    names = [] if given is None else as_list(given)
    if not names:
        return ()
    if not raw:
        raise InputError("given= applies to raw readings: name their modalities in readings=.")
    positions = {position_of("observed modality", name, raw) for name in names}
    if len(positions) == len(raw):
        raise InputError("given= leaves no reading to explain. Add another modality to readings=.")
    return tuple(raw[m] for m in sorted(positions))


def accuracy_rates(
    cohort: CohortRecord, raw: tuple[str, ...], kind: str, accuracies: Accuracies | None
) -> dict[str, Rate]:
    """Give the rates of one kind of accuracy, "sensitivity" or "specificity", by their names.

    The rate called `kind` has one number for each of the modalities `raw`, by default the cohort's.
    A modality whose accuracy is more than one number gets a rate of its own, such as
    "sensitivity CT", which takes the place of its entry. The consensus has no accuracy.
    """
    if not raw:
        if accuracies is not None:
            raise InputError(f"{kind} applies to raw readings: name their modalities in readings=.")
        return {}
    if not isinstance(accuracies, Mapping | None):
        return {kind: accuracies}

    numbers = [getattr(cohort.modalities[name], kind) for name in raw]
    rates: dict[str, Rate] = {kind: numbers}
    for name, value in (accuracies or {}).items():
        m = position_of("observed modality", name, raw)
        if isinstance(value, By | Shifted | list | tuple) or getattr(value, "ndim", 0) > 0:
            rates[f"{kind} {raw[m]}"] = value
        else:
            numbers[m] = value
    return rates


def midline_role(role: str | None, can_cross: bool) -> str:
    """Give what `midline=` makes of midline status: "data", "given" or "ignored"."""
    if role is None:
        return "data" if can_cross else "ignored"
    if role not in _MIDLINE_ROLES:
        raise unknown_name("role for midline=", role, _MIDLINE_ROLES)
    if role != "ignored" and not can_cross:
        raise InputError(f"midline={role!r} needs a Spread with p_cross or p_onset.")
    return role


def patient_weights(cohort: CohortRecord, weights: str | ArrayLike | None) -> Floats:
    """Give each patient's weight, from a column's name, one number, or a number for each."""
    if weights is None:
        return np.ones(len(cohort))
    title = "weights="
    if isinstance(weights, str):
        title = f"The column {weights}"
        weights = cohort.column(weights)
    check_aligned(cohort.table, weights, title)

    try:
        numbers = _number_for_each_patient(cohort, weights)
    except (TypeError, ValueError):
        raise InputError(
            f"{title} must hold a fixed number for each of the {len(cohort)} patients."
        ) from None
    is_valid = np.isfinite(numbers) & (numbers >= 0)
    if not is_valid.all():
        first = int(is_valid.argmin())
        raise InputError(
            f"{cohort.place(first)}: the weight is {numbers[first]:g}, but must be a number of at "
            "least 0."
        )
    if not numbers.any():
        raise InputError(f"{title} is 0 for every patient. Give some of them a weight.")
    return numbers


def _number_for_each_patient(cohort: CohortRecord, values: ArrayLike) -> Floats:
    """Put numbers into the cohort's order. Anything else raises a TypeError or a ValueError."""
    if isinstance(values, Variable) or np.shape(values) not in ((), (len(cohort),)):
        raise ValueError
    if isinstance(values, pd.Series):
        values = values.reindex(cohort.table.index).to_numpy(float, na_value=np.nan)
    return np.full(len(cohort), np.asarray(values, float))


def outcome_in_weights(cohort: CohortRecord, weights: Floats) -> list[str]:
    """Name the outcome column that determines the weights, or who has any, if there is one."""
    if np.ptp(weights) == 0:
        return []
    table = cohort.with_outcome()
    return determining_outcome(table, weights) or determining_outcome(table, weights > 0)


def observed_findings(cohort: CohortRecord, process: Process) -> tuple[Process, Findings]:
    """Give the findings that the process observes, shaped (patient, site).

    A graph may have the sub-levels IIa and IIb where some patients have a reading only of the whole
    level II. Such a whole becomes a further site, so the process is returned too, with its wholes.
    """
    levels = process.graph.levels
    readings = cohort.readings
    # These are shaped (patient, modality, side, level), where the consensus is one modality.
    values = (
        readings.of_modalities(process.raw) if process.raw else cohort.table_consensus()[:, None]
    )
    values = values[:, :, : len(process.sides)]

    wholes = []
    for whole in wholes_of(levels):
        at_whole = readings.at_levels(values, levels, [whole])[..., -1]
        if (at_whole != UNKNOWN).any():
            wholes.append(whole)
    at_sites = readings.at_levels(values, levels, wholes)

    cohort.check_reported(at_sites, levels)
    for whole, count in readings.count_unplaced(values, levels).items():
        warn(
            f"{count} positive findings of the level {whole} name no sub-level and cannot be used, "
            f"while its negative ones can. That biases the rates. Put {whole} into the graph, or "
            "all of its sub-levels."
        )
    if process.n_conditions == 3 and not process.raw:
        warn("The consensus cannot tell microscopic from macroscopic disease. Use readings=.")
    return replace(process, wholes=tuple(wholes)), process.join_findings(at_sites, cohort.midline())
