"""Test a fit, or a model refitted over folds, against what surgery found.

`validate` checks its arguments and takes one of two ways. `_test_risks` sets predictions against
the truth. `_test_findings` is what remains for a cohort without pathology.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lypymc._answers import marks
from lypymc._answers.checks import scanned, scanned_on
from lypymc._answers.new_patients import (
    observed_in,
    on_cohort,
    warn_of_beyond,
    warn_of_never_positive,
)
from lypymc._answers.pointwise import pointwise
from lypymc._answers.validation import hindsight
from lypymc._answers.validation.overlap import overlap
from lypymc._answers.validation.predicting import (
    MAX_DRAWS,
    PredictionTask,
    Trial,
    predict,
    reading_names,
)
from lypymc._answers.validation.result import Validation
from lypymc._answers.volumes.choosing import LIMIT, QUANTILE, Rule
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.graph import Graph, as_list
from lypymc._domain.modalities import Modality, spelled_as
from lypymc._errors import InputError, listing, warn
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord

if TYPE_CHECKING:
    from lypymc._model.loading import Builder

# This note names no sites and no counts, since notes go into pages.
_BEYOND_THE_FIT = (
    "Some of these patients have positive findings outside the fit's levels or sides. No score "
    "and no miss counts those."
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
    also: Cohort | None = None,
    graph: Graph | None = None,
    draws: int = 500,
    seed: int | None = None,
    by: str | Iterable[str] = (),
) -> Validation:
    """Set each level's risk, predicted from readings alone, against the truth.

    A level is scored if the truth and one of the readings know it. A cohort without pathology gets
    the log score of its findings and `scan` instead. A warning names the readings that are dated
    after the truth, which `Cohort.blank_late` leaves out.

    With `folds`, each patient's risks come from a refit that learns nothing from the findings and
    midline status of that patient's fold. The refit does see their other columns, as in
    `cross_validate`. So they get the columns that `build` makes, and a rate for a label that only
    they have follows its prior.

    Args:
        source: A fit, the path of a saved one, or with `folds` a function `build(cohort, graph)`.
        cohort: Any patients, as their table has them.
        truth: The modality that counts as the truth.
        readings: The names of the modalities to predict from, or `"all"`. By default they are all
            that miss microscopic disease.
        modalities: Accuracies that replace or add to those of the fit, as in `cohort_risk`.
        threshold: Negative levels with a lower risk are counted apart.
        limit: The chance of a miss that a volume must stay below, as in `volume`.
        quantile: The quantile of that chance which is held to the limit, or `"mean"`.
        folds: The number of random folds, or a column whose groups are the folds.
        also: Other patients, such as a public cohort, who are in every refit and are never
            scored. `build` gets both cohorts, as `Cohort.join` joins them.
        graph: The graph that `build` gets, by default the paper's. It has no effect without
            `folds`.
        draws: The number of draws in each of the four chains of a refit. It has no effect without
            `folds`.
        seed: The same seed gives the same folds and draws. By default it is 0. It has no effect
            without `folds`.
        by: For a cohort without pathology, columns whose groups get checks too. Otherwise it has
            no effect, and `Validation.by` gives the scores of groups.

    Returns:
        Each level's risk and truth, with the counts and scores that follow from them.

    Examples:
        >>> table = pd.DataFrame({
        ...     "t_category": 2,
        ...     "CT_ipsi_II": [True, False, False, False] * 5,
        ...     "pathology_ipsi_II": [True, True, False, False] * 5,
        ... })
        >>> cohort = lp.read_cohort(table)
        >>> result = lp.validate(lp.shipped_fit("oropharynx"), cohort)
        >>> print(result.verdict()[0])
        Of 15 levels that looked healthy and were then examined by pathology, 5 held disease, ...

        A model of your own is refitted over folds.

        >>> graph = lp.Graph(levels="II")
        >>> result = lp.validate(lp.unilateral_model, cohort, folds=2, graph=graph, draws=100)
        >>> len(result.scored)
        20
    """
    patients = record_of(cohort)
    if not isinstance(threshold, Real) or not 0 < threshold < 1:
        raise InputError(f"The threshold {threshold!r} is not a probability. Write 5% as 0.05.")
    if callable(source) != (folds is not None):
        raise InputError(
            "Give either a fit, or a function build(cohort, graph) together with folds=5 or "
            'folds="hospital".'
        )
    if also is not None and folds is None:
        raise InputError("`also` adds patients to refits. Give a function and folds=5 with it.")
    reported = patients.readings.reported()
    truth = spelled_as(truth, [*reported, "pathology"])
    if readings is not None and readings != "all":
        readings = as_list(readings)
    task = PredictionTask(truth, readings, modalities, Rule(limit, quantile))

    if truth not in reported:
        if truth == "pathology" and not callable(source):
            return _test_findings(open_fit(source), patients, task, threshold, as_list(by))
        raise InputError(
            f"No patient has a reading of {truth}, which is to be the truth. Name one of "
            f"{listing(reported)} as the truth, or validate a fit on the findings alone."
        )
    trials: Iterable[Trial]
    if callable(source) and folds is not None:
        # Imported here, so that the validation of a stored fit does not load PyMC.
        from lypymc._compare.folds.validation_refits import refit_over_folds

        added = None if also is None else record_of(also)
        trials = refit_over_folds(
            source, patients, added, graph or Graph(), folds, truth, draws, seed or 0
        )
    else:
        trials = [Trial(open_fit(source), patients, np.arange(len(patients)), notes=[])]
    return _test_risks(trials, patients, task, threshold, folds)


def _test_risks(
    trials: Iterable[Trial],
    cohort: CohortRecord,
    task: PredictionTask,
    threshold: float,
    folds: int | str | None,
) -> Validation:
    """Gather the predictions of one fit, or those of each fold's refit."""
    predictions = []
    readings = []
    refit_notes = []
    cautions = []
    for trial in trials:
        foreseen, _ = hindsight.without_hindsight(trial.cohort, task.truth)
        if prediction := predict(replace(trial, cohort=foreseen), task):
            predictions.append(prediction)
        readings += reading_names(trial.record, foreseen, task)
        refit_notes += trial.notes
        cautions += marks.all_cautions(trial.record, note=False)
    readings = list(dict.fromkeys(readings))
    if not predictions:
        raise InputError(
            f"No level is scored: none has both {task.truth} and one of the readings "
            f"({listing(readings)}). Name other readings, or use patients who had imaging before "
            "surgery."
        )
    levels = pd.concat([prediction.levels for prediction in predictions])
    levels = levels.sort_values(["patient", "side", "level"], ignore_index=True)
    volumes = pd.concat([prediction.volumes for prediction in predictions])
    scored_patients = levels["patient"].unique()

    # From here on the last fit stands for all, since refits have the same levels and sides.
    if folds is None:
        in_fit, notes = overlap(trial.record, cohort, scored_patients)
        for note in notes:
            warn(note)
    else:
        in_fit = 0
        notes = [f"Each patient's risks come from a fit without them (folds: {folds})."]
    foreseen, hindsight_notes = hindsight.without_hindsight(cohort, task.truth)
    tested = foreseen.take(scored_patients)
    notes += hindsight_notes
    notes += hindsight.warn_of_late(tested, readings, task.truth)
    notes += hindsight.warn_of_copies(tested, readings, task.truth)
    warn_of_never_positive(tested, readings)
    if warn_of_beyond(trial.record.process, tested, [task.truth, *readings]):
        notes.append(_BEYOND_THE_FIT)
    return Validation(
        levels=levels,
        volumes=volumes.sort_values(["limit", "patient"], ignore_index=True),
        table=cohort.table.copy(),
        threshold=threshold,
        limit=task.rule.limit,
        readings=tuple(readings),
        truth=task.truth,
        in_fit=in_fit,
        notes=(*notes, *dict.fromkeys(refit_notes)),
        cautions=tuple(dict.fromkeys(cautions)),
    )


def _test_findings(
    record: FitRecord, cohort: CohortRecord, task: PredictionTask, threshold: float, by: list[str]
) -> Validation:
    """Give the log score of each patient's findings under a fit, and the checks of `scan`."""
    warn(
        f"These patients have no {task.truth}, so the risks of hidden disease cannot be tested. "
        "Their findings are scored instead."
    )
    raw = record.process.raw
    names = None if task.readings is None else reading_names(record, cohort, task)
    if not_replaced := [name for name in task.modalities or () if spelled_as(name, raw) in raw]:
        warn(f"The findings are scored with the fit's own accuracy of {listing(not_replaced)}.")
    # This is the fit with these patients in place of its own.
    applied = on_cohort(record.thinned(MAX_DRAWS), Cohort(cohort), (), names, task.modalities)

    readings = observed_in(applied.process, cohort, names)
    offered = reading_names(record, cohort, replace(task, readings=task.readings or "all"))
    if unused := [name for name in offered if name not in readings]:
        warn(
            f"The log score and the checks leave out {listing(unused)}, since the fit observes "
            f"only {listing(raw)}."
        )
    warn_of_never_positive(cohort, readings)

    probability, row_of_patient = pointwise(applied, applied.patients)
    with np.errstate(divide="ignore"):
        log_scores = np.log(probability.mean(axis=0))[row_of_patient]
    in_fit, notes = overlap(record, cohort, np.arange(len(cohort)))
    if warn_of_beyond(record.process, cohort, readings):
        notes.append(_BEYOND_THE_FIT)
    if by:
        checks = scanned_on(record, Cohort(cohort), by, readings, task.modalities)
    else:
        checks = scanned(applied, ())
    return Validation(
        levels=pd.DataFrame(),
        volumes=pd.DataFrame(),
        table=cohort.table.copy(),
        threshold=threshold,
        limit=task.rule.limit,
        readings=tuple(readings),
        truth=task.truth,
        in_fit=in_fit,
        notes=tuple(notes),
        cautions=tuple(marks.all_cautions(record, note=False)),
        log_scores=log_scores,
        checks=checks,
    )
