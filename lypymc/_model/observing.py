"""Observe a cohort under a spread process."""

from collections.abc import Iterable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.process import ACCURACIES, Process
from lypymc._errors import InputError
from lypymc._fits import recording
from lypymc._fits.recording import FINDINGS
from lypymc._model import examination, quantities, registering
from lypymc._model.examination import Accuracies, Call, repeated
from lypymc._model.spread import Rate, Spread, rates_of
from lypymc._model.verdict import judge
from lypymc._ops.distribution import findings_rv, observations_in

# The patients of each outermost model, by the name of their findings.
COHORTS: WeakKeyDictionary[pm.Model, dict[str, CohortRecord]] = WeakKeyDictionary()


def observe(
    cohort: Cohort,
    spread: Spread,
    *,
    times: Rate,
    mixing: Rate | None = None,
    midline: str | None = None,
    readings: str | Iterable[str] | None = None,
    sensitivity: Accuracies | None = None,
    specificity: Accuracies | None = None,
    given: str | Iterable[str] | None = None,
    weights: str | ArrayLike | None = None,
) -> TensorVariable:
    """Add the likelihood of a cohort to the current model, as the observed variable `findings`.

    The call also records the process, so that the fit answers questions without the model.
    For several cohorts, call it once in each of some named sub-models.

    Args:
        cohort: The patients. Unknown findings and unknown midline status are summed out.
        spread: The rates.
        times: The prior over the time of diagnosis, from step 0 along the last axis.
        mixing: The weight of each hidden component, if anything is `by("component", ...)`.
        midline: Whether midline status is `"data"`, `"given"` (conditioned on) or `"ignored"`.
            By default it is data if the tumour can cross, and otherwise ignored.
        readings: Modalities whose raw readings are observed instead of the consensus, or
            `"all"` for each modality that has readings and an accuracy.
        sensitivity: A dict by modality, or one value for each of `readings`. In the dict, a value
            is a number, is shaped (level) or (side, level), or is `by` or `shift` of one of these.
            What is left out is the cohort's.
        specificity: Likewise.
        given: Some of `readings`. The others are explained given these.
        weights: A column's name, or a number for each patient or for all. It multiplies the
            patient's log-likelihood.
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None or model.name_for(FINDINGS) in model.root.named_vars:
        raise InputError(
            "Call `observe` once inside `with pm.Model():`. For another call, open a sub-model "
            'with a name of its own, as in `with pm.Model("surgery"):`.'
        )
    if not isinstance(cohort, Cohort) or not isinstance(spread, Spread):
        raise InputError("`observe` takes a cohort from read_cohort, then a Spread.")
    patients, root, prefix = (
        record_of(cohort),
        model.root,
        model.name_for(FINDINGS)[: -len(FINDINGS)],
    )
    earlier, cohorts = observations_in(root), COHORTS.setdefault(root, {})
    raw, counts = (
        examination.raw_modalities(patients, readings),
        examination.weights_of(patients, weights),
    )
    rates = rates_of(spread) | {"times": times} | ({} if mixing is None else {"mixing": mixing})
    for kind, value in zip(ACCURACIES, (sensitivity, specificity), strict=True):
        rates |= examination.accuracies(patients, raw, kind, value)
    stated = quantities.all_given(rates)
    probed = quantities.probe(root, stated)
    labels = quantities.find_labels(root, patients, stated, probed, bool(earlier))
    process = Process(
        graph=spread.graph,
        cascade=bool(spread.cascade),
        midline=examination.midline_role(midline, "p_cross" in rates or "p_onset" in rates),
        modalities=tuple(cohort.modalities.items()),
        raw=raw,
        quantities=tuple(g.quantity for g in stated),
        labels=tuple(labels.items()),
        given=examination.given_modalities(raw, given),
        weighted=bool((counts != 1).any()),
    )
    process = registering.with_variables(model, process, stated, bool(earlier))
    columns = [*process.columns, *(c for c in recording.DESCRIBED if c in patients.table)]
    described = {c: labels.get(c) or tuple(cohort.labels(c)) for c in columns}
    codes = np.column_stack([patients.codes(c, names) for c, names in described.items()])
    for g in stated:
        quantities.check(root, g, process.coords, probed)
    process, findings = examination.findings_of(patients, process)
    before = {
        s.name: Call(cohorts[s.name], s.layout.process, s.weights)
        for s in earlier
        if s.name in cohorts
    }
    again = repeated(Call(patients, process, counts), before)
    process = replace(
        process,
        described=tuple(described.items()),
        recoding=replace(patients.recoding, groupings=patients.recoding.groupings_for(columns)),
        repeats=bool(again.any()),
    )
    counted = patients.take(counts > 0), findings[counts > 0], codes[counts > 0]
    weighted_by, thetas = examination.outcomes_behind(patients, counts), [s.theta for s in earlier]
    process = replace(process, support=judge(root, process, stated, *counted, thetas, weighted_by))

    registering.add_coords(model, recording.coordinates(process, len(cohort), prefix))
    layout, theta = registering.add_quantities(model, process, stated, probed)
    registering.add_data(model, recording.constant_data(codes, findings, counts, again, prefix))
    rv = findings_rv(layout, theta, findings, codes[:, : len(process.columns)], counts)
    cohorts[prefix + FINDINGS] = patients
    dims = recording.finding_dims(process, prefix)
    return model.register_rv(rv, FINDINGS, observed=findings, dims=dims)
