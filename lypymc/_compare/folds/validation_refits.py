"""Refit a model over folds for `validate`, and describe the patients as the model needs them.

This is apart from `validating.py` since it needs PyMC, and the validation of a stored fit does not.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pymc as pm

from lypymc._answers.validation.predicting import Trial
from lypymc._compare.folds.refitting import (
    MAX_FOLDS,
    Folds,
    cohorts_in,
    folds_by_column,
    models_without,
)
from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.cohorts.joining import join
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.graph import Graph
from lypymc._domain.labels import as_label
from lypymc._errors import InputError, warn
from lypymc._fits.reader import open_fit
from lypymc._inference.sampling.fitting import quick_fit
from lypymc._model.loading import Builder
from lypymc._ops.distribution import observations_in


def refit_over_folds(
    build: Builder,
    cohort: CohortRecord,
    also: CohortRecord | None,
    graph: Graph,
    split: int | str,
    truth: str,
    draws: int,
    seed: int,
) -> Iterator[Trial]:
    """Yield a fit for each fold that has a patient with the truth, to be tried on that fold.

    The patients of `also` are in no fold, and so in every fit.
    """
    folds = _make_folds(cohort, split, seed)
    seeds = {name: seed + number for number, name in enumerate(folds, 1)}
    has_truth = cohort.readings.is_read(truth)
    folds = {name: held_out for name, held_out in folds.items() if has_truth[held_out].any()}

    # The cohort's patients come first among everyone, and so keep their positions.
    everyone = cohort if also is None else join(cohort, also)
    n_added = len(everyone) - len(cohort)
    folds = {name: np.pad(held_out, (0, n_added)) for name, held_out in folds.items()}

    whole_model = build(Cohort(everyone), graph)
    described = _with_the_builders_columns(everyone, whole_model)
    models = models_without(folds, build, everyone, graph, whole_model)
    for model in models.values():
        _check_columns(model, described)

    tested = described.take(np.arange(len(cohort)))
    for name, model in models.items():
        fit, doubts = quick_fit(model, f"Without {name}", draws, seeds[name])
        for doubt in doubts:
            warn(f"Without {name}: {doubt}")
        # Notes go into pages, where a fold's label may be that of a few patients.
        notes = [f"In a refit, {doubt}" for doubt in doubts]
        yield Trial(open_fit(fit), tested, np.flatnonzero(folds[name]), notes)


def _make_folds(cohort: CohortRecord, split: int | str, seed: int) -> Folds:
    """Split the patients by a column, or at random into a number of equal folds."""
    folds = {}
    if isinstance(split, str):
        folds = {f"{split} {label}": rows for label, rows in folds_by_column(cohort, split).items()}
    elif isinstance(split, int | np.integer) and 0 < split <= len(cohort):
        fold_of_patient = np.random.default_rng(seed).permutation(len(cohort)) % split
        folds = {f"fold {i + 1}": fold_of_patient == i for i in range(split)}
    if not 2 <= len(folds) <= MAX_FOLDS:
        raise InputError(
            f"folds={split!r} must give 2 to {MAX_FOLDS} groups of the {len(cohort)} patients. "
            "Give a number, or a column such as hospital."
        )
    return folds


def _with_the_builders_columns(cohort: CohortRecord, whole_model: pm.Model) -> CohortRecord:
    """Give the patients the columns that the builder made or changed, if it kept all patients.

    Their readings and midline status stay as the user gave them.
    """
    for observed in cohorts_in(whole_model).values():
        if observed.origin.equals(cohort.origin):
            return replace(
                cohort,
                table=observed.table.assign(midline=cohort.table["midline"]),
                recoding=replace(cohort.recoding, groupings=observed.recoding.groupings),
            )
    return cohort


def _check_columns(model: pm.Model, described: CohortRecord) -> None:
    """Refuse a refit whose patients have other labels than the predictions will give them.

    A column that changes when findings are hidden would carry the truth into a prediction.
    """
    for observation in observations_in(model):
        observed = cohorts_in(model).get(observation.name)
        # A cohort with nothing hidden has other patients, whom the builder brings along.
        if observed is None or observed.held_out is None:
            continue
        process = observation.layout.process
        # A prediction forms the groups of `Cohort.group` itself, from their source columns.
        groupings = process.recoding.groupings_for(process.columns)
        columns = {*process.columns, *(grouping.source for grouping in groupings)}
        for column in sorted(columns - {grouping.name for grouping in groupings}):
            if not _labelled_rows(observed, column) <= _labelled_rows(described, column):
                raise InputError(
                    f"build(cohort, graph) makes the column {column} from findings or midline "
                    "status, or for only some patients. So held-out patients cannot be given it. "
                    "If it is known before surgery, add it to the cohort first, with `assign`."
                )


def _labelled_rows(cohort: CohortRecord, column: str) -> set[tuple[object, ...]]:
    """Give each patient's file, row and label. The set is empty if there is no such column."""
    labels = map(as_label, cohort.table.get(column, ()))
    return set(zip(cohort.origin["file"], cohort.origin["row"], labels, strict=False))
