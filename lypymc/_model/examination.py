"""The arguments of `observe` that say how patients were examined and chosen."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pytensor.graph import Variable

from lypymc._data.cohorts.alignment import check_aligned
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Findings, Floats
from lypymc._domain.graph import items, wholes_of
from lypymc._domain.modalities import find
from lypymc._domain.process_spec import Spec
from lypymc._errors import InputError, listing, unknown_name, warn
from lypymc._model.spread import By, Rate, Shifted

type Accuracies = Rate | Mapping[str, Rate]
type Names = str | Iterable[str]


def raw_modalities(cohort: CohortRecord, readings: Names | None) -> tuple[str, ...]:
    if readings is None:
        return ()
    usable = cohort.usable_modalities()
    if isinstance(readings, str) and readings == "all":
        readings = usable
    known = list(cohort.modalities)
    names = tuple(known[find("modality", name, known)] for name in items(readings))
    if not names or len(set(names)) < len(names):
        raise InputError(f"readings= must name different modalities, from: {listing(usable)}.")
    for merged, parts in cohort.recoding.merges:
        if gone := [name for name in names if name in parts and name != merged]:
            raise InputError(f"{listing(gone)} was merged into {merged}. Name that in readings=.")
    return names


def given_modalities(raw: tuple[str, ...], given: Names | None) -> tuple[str, ...]:
    if not (names := items(() if given is None else given)):
        return ()
    if not raw:
        raise InputError("given= applies to raw readings: name their modalities in readings=.")
    chosen = {find("observed modality", name, raw) for name in names}
    if len(chosen) == len(raw):
        raise InputError("given= leaves no reading to explain. Add another modality to readings=.")
    return tuple(raw[m] for m in sorted(chosen))


def accuracies(
    cohort: CohortRecord, raw: tuple[str, ...], kind: str, given: Accuracies | None
) -> dict[str, Rate]:
    """One number for each modality, and a quantity of its own for each that has more."""
    if not raw and given is not None:
        raise InputError(f"{kind} applies to raw readings: name their modalities in readings=.")
    if not raw or not isinstance(given, Mapping | None):
        return {kind: given} if raw else {}
    numbers, own = [getattr(cohort.modalities[name], kind) for name in raw], {}
    for name, value in (given or {}).items():
        m = find("observed modality", name, raw)
        if isinstance(value, By | Shifted | list | tuple) or getattr(value, "ndim", False):
            own[f"{kind} {raw[m]}"] = value
        else:
            numbers[m] = value
    return {kind: numbers, **own}


def weights_of(cohort: CohortRecord, weights: str | ArrayLike | None) -> Floats:
    if weights is None:
        return np.ones(len(cohort))
    what = f"The column {weights}" if isinstance(weights, str) else "weights="
    given = cohort.column(weights) if isinstance(weights, str) else weights
    check_aligned(cohort.table, given, what)
    try:
        if isinstance(given, Variable) or np.shape(given) not in ((), (len(cohort),)):
            raise ValueError
        if isinstance(given, pd.Series):
            given = given.reindex(cohort.table.index).to_numpy(float, na_value=np.nan)
        found = np.full(len(cohort), np.asarray(given, float))
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must hold a fixed number for each of the {len(cohort)} patients."
        ) from None
    if (bad := ~(np.isfinite(found) & (found >= 0))).any():
        raise InputError(
            f"{cohort.place(int(bad.argmax()))}: the weight is {found[bad][0]:g}, but must be a "
            "number of at least 0."
        )
    if not found.any():
        raise InputError(f"{what} is 0 for every patient. Give some of them a weight.")
    return found


def midline_role(role: str | None, crosses: bool) -> str:
    if role is None:
        return "data" if crosses else "ignored"
    if role not in (roles := ("data", "given", "ignored")):
        raise unknown_name("role for midline=", role, roles)
    if role != "ignored" and not crosses:
        raise InputError(f"midline={role!r} needs a Spread with p_cross or p_onset.")
    return role


def findings_of(cohort: CohortRecord, spec: Spec) -> tuple[Spec, Findings]:
    """The process with the whole levels that the cohort reads, and its findings at each site."""
    levels, readings = spec.graph.levels, cohort.readings
    values = readings.of(spec.raw) if spec.raw else cohort.settled()[:, None]
    values = values[:, :, : len(spec.sides)]
    wholes = [
        w for w in wholes_of(levels) if (readings.at(values, levels, [w])[..., -1] >= 0).any()
    ]
    found = readings.at(values, levels, wholes)
    cohort.check_reported(found, levels)
    for whole, n in readings.unplaced(values, levels).items():
        warn(
            f"{n} positive findings of the level {whole} name no sub-level and cannot be used, "
            f"while its negative ones can. That biases the rates. Put {whole} into the graph, or "
            "all of its sub-levels."
        )
    if spec.base == 3 and not spec.raw:
        warn("The consensus cannot tell microscopic from macroscopic disease. Use readings=.")
    return replace(spec, wholes=tuple(wholes)), spec.join(found, cohort.midline())


def explained(cohort: CohortRecord, spec: Spec, weights: Floats) -> set[tuple[object, ...]]:
    """A key for each patient and modality whose readings the likelihood explains."""
    names: Sequence[str] = [
        m for m in spec.raw or cohort.usable_modalities() if m not in spec.given
    ]
    values = cohort.readings.of(names)
    # Tables from memory share their names, so the readings themselves must agree too.
    places = list(cohort.origin.itertuples(index=False, name=None))
    return {
        (*places[i], names[m], values[i, m].tobytes())
        for i, m in np.argwhere((values != UNKNOWN).any(axis=(2, 3)) & (weights > 0)[:, None])
    }
