"""Build a model once for each fold, with the findings of the fold's patients hidden.

Both `cross_validate` and `validate` run on `models_without`. Held-out patients stay in the cohort
with all findings unknown, so their likelihood is 1 and the posterior is that of the others. But
their columns stay, so the model has their labels, and a column that the builder makes or rescales
is the same in every fold. A rate that only they have follows its prior.

The limit of this way: a second likelihood that reads a column, such as survival, sees that column
of the held-out patients too.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm

from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.cohorts.record import CohortRecord
from lypymc._data.cohorts.same_patients import also_in
from lypymc._domain.arrays import UNKNOWN, Mask
from lypymc._domain.graph import Graph
from lypymc._errors import InputError
from lypymc._model.loading import Builder
from lypymc._model.observing import COHORTS
from lypymc._ops.distribution import observations_in

MAX_FOLDS = 50
_MUST_OBSERVE = "Over folds, build(cohort, graph) must observe the cohort that it is given."

# The patients that each fold holds out, by the fold's name.
type Folds = Mapping[str, Mask]


def folds_by_column(cohort: CohortRecord, column: str) -> Folds:
    """Make a fold of each label that some patient has in a column."""
    labels = cohort.labels(column)
    codes = cohort.codes(column, labels)
    return {str(labels[code]): codes == code for code in np.unique(codes)}


def models_without(
    folds: Folds, build: Builder, cohort: CohortRecord, graph: Graph, whole_model: pm.Model
) -> dict[str, pm.Model]:
    """Give for each fold the model that learns nothing from its patients' findings.

    `whole_model` is what `build` makes of the cohort with nothing hidden. All models are built and
    checked here, so that no error waits for the sampling of earlier folds.
    """
    # Where midline status is not data, a fit learns nothing from it. A column may be made of it.
    roles = [observation.layout.process.midline for observation in observations_in(whole_model)]
    models = {}
    for name, held_out in folds.items():
        models[name] = build(_hide(cohort, held_out, hide_midline="data" in roles), graph)
        _check_other_cohorts(models[name], cohort.take(held_out))

    # A copy of a model does not know its cohorts. But if no fold changes what it observes, the
    # builder has its patients from elsewhere.
    uses_argument = any(
        _findings_in(model) != _findings_in(whole_model)
        or any(observed.held_out is not None for observed in cohorts_in(model).values())
        for model in models.values()
    )
    if not uses_argument:
        raise InputError(
            f"{_MUST_OBSERVE} This one observes the same findings, whichever are hidden from it."
        )
    return models


def _findings_in(model: pm.Model) -> list[bytes]:
    return [observation.findings.tobytes() for observation in observations_in(model)]


def _check_other_cohorts(model: pm.Model, held_out: CohortRecord) -> None:
    """Refuse a model that has the findings of held-out patients from a cohort of its own."""
    for observed in cohorts_in(model).values():
        if observed.held_out is not None:
            continue  # It stems from the builder's argument.
        has_findings = (observed.readings.values != UNKNOWN).any(axis=(1, 2, 3))
        leaked = np.flatnonzero(also_in(observed, held_out) & has_findings)
        if len(leaked):
            raise InputError(
                f"{_MUST_OBSERVE} This one observes another, with patients who are to be left "
                f"out, such as {observed.place(leaked[0])}."
            )


def cohorts_in(model: pm.Model) -> Mapping[str, CohortRecord]:
    """Give the cohort of each call of `observe` by its name, as the builder has prepared it.

    A copy of a model, as `pm.do` makes one, no longer knows its cohorts.
    """
    return COHORTS.get(model.root, {})


def _hide(cohort: CohortRecord, held_out: Mask, *, hide_midline: bool) -> Cohort:
    values = cohort.readings.values.copy()
    values[held_out] = UNKNOWN
    table = cohort.table
    if hide_midline:
        table = table.assign(midline=table["midline"].mask(held_out))
    readings = replace(cohort.readings, values=values)
    return Cohort(replace(cohort, table=table, readings=readings, held_out=held_out))
