"""The arguments of `observe` that say how patients were examined and chosen."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pytensor.graph import Variable

from lypymc._data.cohorts import outcomes
from lypymc._data.cohorts.alignment import check_aligned
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask
from lypymc._domain.graph import as_list, wholes_of
from lypymc._domain.labels import MISSING, as_label
from lypymc._domain.modalities import position_of
from lypymc._domain.process import Process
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
    names = tuple(known[position_of("modality", name, known)] for name in as_list(readings))
    if not names or len(set(names)) < len(names):
        raise InputError(f"readings= must name different modalities, from: {listing(usable)}.")
    for merged, parts in cohort.recoding.merges:
        if gone := [name for name in names if name in parts and name != merged]:
            raise InputError(f"{listing(gone)} was merged into {merged}. Name that in readings=.")
    return names


def given_modalities(raw: tuple[str, ...], given: Names | None) -> tuple[str, ...]:
    if not (names := as_list(() if given is None else given)):
        return ()
    if not raw:
        raise InputError("given= applies to raw readings: name their modalities in readings=.")
    chosen = {position_of("observed modality", name, raw) for name in names}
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
        m = position_of("observed modality", name, raw)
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


def outcomes_behind(cohort: CohortRecord, weights: Floats) -> list[str]:
    """The outcome columns that decide the weights, or who has any."""
    if not np.ptp(weights):
        return []
    table = cohort.with_outcome()
    return outcomes.derived_from(table, weights) or outcomes.behind_choice(table, weights > 0)


def midline_role(role: str | None, crosses: bool) -> str:
    if role is None:
        return "data" if crosses else "ignored"
    if role not in (roles := ("data", "given", "ignored")):
        raise unknown_name("role for midline=", role, roles)
    if role != "ignored" and not crosses:
        raise InputError(f"midline={role!r} needs a Spread with p_cross or p_onset.")
    return role


def findings_of(cohort: CohortRecord, process: Process) -> tuple[Process, Findings]:
    """The process with the whole levels that the cohort reads, and its findings at each site."""
    levels, readings = process.graph.levels, cohort.readings
    values = readings.of(process.raw) if process.raw else cohort.settled()[:, None]
    values = values[:, :, : len(process.sides)]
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
    if process.n_conditions == 3 and not process.raw:
        warn("The consensus cannot tell microscopic from macroscopic disease. Use readings=.")
    return replace(process, wholes=tuple(wholes)), process.join_findings(found, cohort.midline())


@dataclass(frozen=True)
class Call:
    """The patients of one call of `observe`."""

    cohort: CohortRecord
    process: Process
    weights: Floats

    @cached_property
    def rows(self) -> dict[tuple[str, Hashable], dict[Hashable, int]]:
        """Each patient's position, by file and row, and also by hospital and identifier."""
        table, origin = self.cohort.table, self.cohort.origin
        found: dict[tuple[str, Hashable], dict[Hashable, int]] = defaultdict(dict)
        for i, (file, row) in enumerate(origin.itertuples(index=False, name=None)):
            found["file", file][row] = i
        hospitals = table.get("hospital", [None] * len(table))
        for i, (name, hospital) in enumerate(zip(table.get("id", ()), hospitals, strict=False)):
            if as_label(name) != MISSING:
                found["hospital", as_label(hospital)][name] = i
        return found

    @property
    def explained(self) -> set[str]:
        return set(self.process.raw or self.cohort.usable_modalities()) - set(self.process.given)


def _shared(own: Call, other: Call) -> tuple[Mask, Mask]:
    """The patients that are in the other call too, and those whose readings count in both."""
    names = sorted(own.explained & other.explained)
    levels = [v for v in own.cohort.readings.levels if v in other.cohort.readings.levels]
    present, twice = np.zeros((2, len(own.cohort)), bool)
    if not names or not levels:
        return present, twice
    ours, theirs = (
        r.of(names)[..., [r.levels.index(v) for v in levels]]
        for r in (own.cohort.readings, other.cohort.readings)
    )
    for table in own.rows.keys() & other.rows.keys():
        here, there = own.rows[table], other.rows[table]
        i, j = np.array([(here[k], there[k]) for k in here if k in there], int).reshape(-1, 2).T
        read = (ours[i] != UNKNOWN).any(axis=(2, 3)) & (theirs[j] != UNKNOWN).any(axis=(2, 3))
        agree = read & (ours[i] == theirs[j]).all(axis=(2, 3))
        # Unrelated tables share names and numbers, but then readings agree only by chance.
        if agree.sum() > 0.9 * read.sum():
            present[i] = True
            twice[i] |= read.any(axis=1) & (own.weights[i] > 0) & (other.weights[j] > 0)
    return present, twice


def repeated(own: Call, earlier: Mapping[str, Call]) -> Mask:
    """The patients that earlier calls have too, if any reading counts twice, and else none."""
    found = {name: _shared(own, other) for name, other in earlier.items()}
    for name, (_, twice) in found.items():
        # Weights show that the overlap is meant.
        if twice.any() and not own.process.weighted and not earlier[name].process.weighted:
            warn(
                f"{twice.sum()} of these patients are in {name} already, first "
                f"{own.cohort.place(int(twice.argmax()))}. Their readings count twice, which "
                "makes intervals too narrow. Select cohorts that do not overlap."
            )
    if not any(twice.any() for _, twice in found.values()):
        return np.zeros(len(own.cohort), bool)
    return np.logical_or.reduce([present for present, _ in found.values()])
