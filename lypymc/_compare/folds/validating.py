"""Test a fit, or a model refitted over folds, against what surgery found."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lypymc._answers import marks
from lypymc._answers.checks import scanned
from lypymc._answers.new_patients import (
    observed_in,
    on_cohort,
    warn_of_beyond,
    warn_of_never_positive,
)
from lypymc._answers.pointwise import pointwise
from lypymc._answers.validation.overlap import overlap
from lypymc._answers.validation.predicting import MAX_DRAWS, Task, predict, reading_names
from lypymc._answers.validation.result import Validation
from lypymc._answers.volumes.choosing import LIMIT, QUANTILE, Rule
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Mask, Positions
from lypymc._domain.graph import Graph, as_list
from lypymc._domain.modalities import Modality, spelled_as
from lypymc._errors import InputError, listing, warn
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord

if TYPE_CHECKING:
    from lypymc._model.loading import Builder

_MAX_FOLDS = 50
# Without sites or counts, since notes go into pages.
_BEYOND = (
    "Some of these patients have positive findings outside the fit's levels or sides. No score "
    "and no miss counts those."
)


def _folds(cohort: CohortRecord, folds: int | str, seed: int) -> dict[str, Mask]:
    if isinstance(folds, str):
        labels = cohort.labels(folds)
        codes = cohort.codes(folds, labels)
        found = {f"{folds} {labels[code]}": codes == code for code in np.unique(codes)}
    else:
        n = folds if isinstance(folds, int | np.integer) and 0 < folds <= len(cohort) else 1
        codes = np.random.default_rng(seed).permutation(len(cohort)) % n
        found = {f"fold {code + 1}": codes == code for code in range(n)}
    if not 2 <= len(found) <= _MAX_FOLDS:
        raise InputError(
            f"folds={folds!r} must give 2 to {_MAX_FOLDS} groups of the {len(cohort)} patients. "
            "Give a number, or a column such as hospital."
        )
    return found


def _refits(
    build: "Builder",
    cohort: CohortRecord,
    graph: Graph,
    folds: int | str,
    task: Task,
    draws: int,
    seed: int,
) -> Iterator[tuple[FitRecord, Positions, list[str]]]:
    """A model sees nothing of the held-out patients, not even their columns."""
    from lypymc._inference.sampling.fitting import quick_fit

    truth = (cohort.readings.of([task.truth]) != UNKNOWN).any(axis=(1, 2, 3))
    for i, (name, held) in enumerate(_folds(cohort, folds, seed).items()):
        if (held & truth).any():
            model = build(Cohort(cohort.take(~held)), graph)
            fit, doubts = quick_fit(model, f"Without {name}", draws, seed + 1 + i)
            for doubt in doubts:
                warn(f"Without {name}: {doubt}")
            # Notes go into pages, where a fold's label may be that of a few patients.
            yield open_fit(fit), np.flatnonzero(held), [f"In a refit, {d}" for d in doubts]


def _without_truth(record: FitRecord, cohort: Cohort, task: Task, threshold: float) -> Validation:
    own, raw = record_of(cohort), record.process.raw
    warn(
        f"These patients have no {task.truth}, so the risks of hidden disease cannot be tested. "
        "Their findings are scored instead."
    )
    names = reading_names(record, own, task) if task.readings is not None else None
    if own_accuracy := [m for m in task.modalities or () if spelled_as(m, raw) in raw]:
        warn(f"The findings are scored with the fit's own accuracy of {listing(own_accuracy)}.")
    new = on_cohort(record.thinned(MAX_DRAWS), cohort, (), names, task.modalities)
    used = observed_in(new.process, own, names)
    offered = reading_names(record, own, replace(task, readings=task.readings or "all"))
    if unused := [name for name in offered if name not in used]:
        warn(
            f"The log score and the checks leave out {listing(unused)}, since the fit observes "
            f"only {listing(raw)}."
        )
    warn_of_never_positive(own, used)
    probability, rows = pointwise(new, new.patients)
    in_fit, notes = overlap(record, own, np.arange(len(own)))
    notes += [_BEYOND] * warn_of_beyond(record.process, own, used)
    with np.errstate(divide="ignore"):
        log_scores = np.log(probability.mean(axis=0))[rows]
    return Validation(
        levels=pd.DataFrame(),
        volumes=pd.DataFrame(),
        table=cohort.table,
        threshold=threshold,
        limit=task.rule.limit,
        readings=tuple(used),
        truth=task.truth,
        in_fit=in_fit,
        notes=tuple(notes),
        cautions=tuple(marks.all_cautions(record, note=False)),
        log_scores=log_scores,
        checks=scanned(new, ()),
    )


def validate(
    source: "Fit | Builder",
    cohort: Cohort,
    *,
    truth: str = "pathology",
    readings: str | Iterable[str] | None = None,
    modalities: Mapping[str, Modality] | None = None,
    threshold: float = 0.05,
    limit: float = LIMIT,
    quantile: float | str = QUANTILE,
    folds: int | str | None = None,
    graph: Graph | None = None,
    draws: int = 500,
    seed: int | None = None,
) -> Validation:
    """Set each level's risk, from readings alone, against the truth.

    A level is scored if the truth and one of the readings know it. A cohort without pathology gets
    the log score of its findings and `scan` instead.

    Args:
        source: A fit, the path of a saved one, or with `folds` a function `build(cohort, graph)`.
        cohort: Any patients, as their table has them.
        truth: The modality that counts as the truth.
        readings: The modalities to predict from. By default all that miss microscopic disease.
        modalities: As in `cohort_risk`.
        threshold: Negative levels with a lower risk are counted apart.
        limit: As in `volume`, and so is `quantile`.
        folds: Refit without each of this many random parts, or each group of a column.
        graph: For `build`. By default the paper's.
        draws: In each of the four chains of a refit.
        seed: The same seed gives the same folds and draws. By default 0.
    """
    own = record_of(cohort)
    if not isinstance(threshold, Real) or not 0 < threshold < 1:
        raise InputError(f"The threshold {threshold!r} is not a probability. Write 5% as 0.05.")
    if callable(source) != (folds is not None):
        raise InputError(
            "Give either a fit, or a function build(cohort, graph) together with folds=5 or "
            'folds="hospital".'
        )
    reported = own.readings.reported()
    truth = spelled_as(truth, [*reported, "pathology"])
    names = None if readings is None else readings if readings == "all" else as_list(readings)
    task = Task(truth, names, modalities, Rule(limit, quantile))
    if truth not in reported and (truth != "pathology" or folds is not None):
        raise InputError(
            f"No patient has a reading of {truth}, which is to be the truth. Name one of "
            f"{listing(reported)} as the truth, or validate a fit on the findings alone."
        )
    fits: Iterable[tuple[FitRecord, Positions, list[str]]]
    if callable(source) and folds is not None:
        fits = _refits(source, own, graph or Graph(), folds, task, draws, seed or 0)
    elif truth in reported:
        fits = [(open_fit(source), np.arange(len(own)), [])]
    else:
        return _without_truth(open_fit(source), cohort, task, threshold)
    parts, notes, cautions, used = [], [], [], {}
    for record, patients, doubts in fits:
        parts += filter(None, [predict(record, own, task, patients)])
        used |= dict.fromkeys(reading_names(record, own, task))
        notes += doubts
        cautions += marks.all_cautions(record, note=False)
    if not parts:
        raise InputError(
            f"No level is scored: none has both {truth} and one of the readings ({listing(used)}). "
            "Name other readings, or use patients who had imaging before surgery."
        )
    levels, volumes = (pd.concat(tables) for tables in zip(*parts, strict=True))
    levels = levels.sort_values(["patient", "side", "level"]).reset_index(drop=True)
    in_fit, seen = 0, [f"Each patient's risks come from a fit without them (folds: {folds})."]
    if folds is None:
        in_fit, seen = overlap(record, own, levels["patient"].unique())
        for note in seen:
            warn(note)
    tested = own.take(levels["patient"].unique())
    warn_of_never_positive(tested, list(used))
    seen += [_BEYOND] * warn_of_beyond(record.process, tested, [truth, *used])
    return Validation(
        levels=levels,
        volumes=volumes.sort_values(["limit", "patient"]).reset_index(drop=True),
        table=cohort.table,
        threshold=threshold,
        limit=limit,
        readings=tuple(used),
        truth=truth,
        in_fit=in_fit,
        notes=(*seen, *dict.fromkeys(notes)),
        cautions=tuple(dict.fromkeys(cautions)),
    )
