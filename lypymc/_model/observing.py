"""Observe a cohort under a spread process: the one call that ties a model's rates to patients.

`observe` is an outline of four steps. It describes the process, places the patients in it, judges
what they can tell it, and enters all this into the PyMC model.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import Positions
from lypymc._domain.process import Process
from lypymc._errors import InputError
from lypymc._fits import recording
from lypymc._fits.recording import FINDINGS
from lypymc._model import examination, registering, verdict
from lypymc._model.checking import check_quantity
from lypymc._model.examination import Accuracies
from lypymc._model.labelling import find_labels
from lypymc._model.overlap import ObservedCohort, repeated_patients
from lypymc._model.quantities import probe, state_quantities
from lypymc._model.spread import Spread, rates_of
from lypymc._model.stated import BinomialTimes, Rate
from lypymc._ops.distribution import Observation, findings_rv, observations_in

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

    A patient's likelihood is a sum over the hidden component k, the time of diagnosis t and the
    true state x of the neck:

        P(findings) = sum of mixing[k] * times[t] * P(x | k, t) * P(findings | x)

    The call also records the process, so that the fit answers questions without the model.
    For several cohorts, call it once in each of some named sub-models.

    Args:
        cohort: The patients. Unknown findings and unknown midline status are summed out.
        spread: The rates.
        times: The prior over the time of diagnosis, from step 0 along the last axis.
        mixing: The weight of each hidden component, if anything is `by("component", ...)`.
        midline: The role of the patients' midline status, and not a status as in `risk`. It is
            `"data"` (explained), `"given"` (conditioned on) or `"ignored"`. By default it is data
            if the tumour can cross, and otherwise ignored.
        readings: The names of the modalities whose raw readings are observed instead of the
            consensus, or `"all"` for each modality that has readings and an accuracy.
        sensitivity: A dict by modality, or one value for each of `readings`. In the dict, a value
            is a number, is shaped (level) or (side, level), or is `by` or `shift` of one of these.
            What is left out is the cohort's.
        specificity: The specificity, in the same forms.
        given: The names of modalities among `readings` to condition on, and not a pattern as in
            `prevalence`. The other readings are explained given these.
        weights: A column's name, or a number for each patient or for all. It multiplies the
            patient's log-likelihood. There is a warning if a single column that follows from the
            findings, such as `n_stage`, determines the weights. Weights that mix such a column with
            others are not recognised.

    Returns:
        The observed random variable, shaped (patient, site). Its values are 1, 0, and -1 for
        unknown.

    Examples:
        >>> cohort = lp.load_dataset("oropharynx")
        >>> graph = lp.Graph(levels=["II", "III"])
        >>> with pm.Model(coords=graph.coords) as model:
        ...     b_ipsi = pm.Uniform("b_ipsi", dims="level")
        ...     t = pm.Uniform("t", dims="arc")
        ...     spread = lp.Spread(graph, b_ipsi=b_ipsi, t=t)
        ...     findings = lp.observe(cohort, spread, times=lp.binomial_times(0.3))
        >>> model.coords["site"]
        ('ipsi II', 'ipsi III')
    """
    model = _model_without_findings()
    if not isinstance(cohort, Cohort) or not isinstance(spread, Spread):
        raise InputError("`observe` takes a cohort from read_cohort, then a Spread.")
    record = record_of(cohort)
    earlier_parts = observations_in(model.root)
    is_later_part = bool(earlier_parts)

    # 1. Describe the process.
    raw = examination.raw_modalities(record, readings)
    patient_weights = examination.patient_weights(record, weights)
    rates = rates_of(spread) | {"times": times}
    if mixing is not None:
        rates["mixing"] = mixing
    rates |= examination.accuracy_rates(record, raw, "sensitivity", sensitivity)
    rates |= examination.accuracy_rates(record, raw, "specificity", specificity)
    quantities = state_quantities(rates)
    probes = probe(model.root, quantities)
    t_max = times.t_max if isinstance(times, BinomialTimes) else None
    labels = find_labels(model.root, record, quantities, probes, t_max, is_later_part)
    process = Process(
        graph=spread.graph,
        cascade=bool(spread.cascade),
        midline=examination.midline_role(midline, "p_cross" in rates or "p_onset" in rates),
        modalities=tuple(record.modalities.items()),
        raw=raw,
        quantities=tuple(stated.quantity for stated in quantities.values()),
        labels=tuple(labels.items()),
        given=examination.given_modalities(raw, given),
        weighted=bool((patient_weights != 1).any()),
        stepwise=any(stated.stepwise for stated in quantities.values()),
    )
    process = registering.with_variable_names(model, process, quantities, is_later_part)

    # 2. Place the patients in it.
    process, codes = _describe_patients(record, process)
    for stated in quantities.values():
        check_quantity(model.root, stated, process.coords, probes)
    process, findings = examination.observed_findings(record, process)
    part = ObservedCohort(record, process, patient_weights)
    repeated = repeated_patients(part, _observed_cohorts(model.root, earlier_parts))

    # 3. Judge what they can tell it.
    counts = patient_weights > 0
    counted = verdict.CountedPatients(
        cohort=record.take(counts),
        consensus=process.explained_states(findings[counts]),
        strata=codes[counts],
        weighted_by=examination.outcome_in_weights(record, patient_weights),
    )
    earlier_thetas = [earlier.theta for earlier in earlier_parts]
    support = verdict.assess_support(model.root, process, quantities, counted, earlier_thetas)
    process = replace(process, support=support, repeats=bool(repeated.any()))

    # 4. Enter the process, the patients and their likelihood into the model.
    prefix = model.name_for(FINDINGS).removesuffix(FINDINGS)
    registering.add_coords(model, recording.coordinates(process, len(cohort), prefix))
    layout, theta = registering.add_quantities(model, process, quantities, probes)
    registering.add_copies(model, process)
    data = recording.constant_data(process, codes, findings, patient_weights, repeated, prefix)
    registering.add_data(model, data)
    COHORTS.setdefault(model.root, {})[prefix + FINDINGS] = record
    strata = codes[:, : len(process.columns)]
    rv = findings_rv(layout, theta, findings, strata, patient_weights)
    dims = recording.finding_dims(process, prefix)
    return model.register_rv(rv, FINDINGS, observed=findings, dims=dims)


def _model_without_findings() -> pm.Model:
    """Give the current model or sub-model, which must not have called `observe` yet."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None or model.name_for(FINDINGS) in model.root.named_vars:
        raise InputError(
            "Call `observe` once inside `with pm.Model():`. For another call, open a sub-model "
            'with a name of its own, as in `with pm.Model("surgery"):`.'
        )
    return model


def _describe_patients(cohort: CohortRecord, process: Process) -> tuple[Process, Positions]:
    """Choose the columns that the fit records for each patient.

    Returns:
        The process with the labels and groupings of these columns, and the position of each
        patient's label, shaped (patient, column). The process's own columns come first.
    """
    labels = {column: tuple(process.coords[column]) for column in process.columns}
    for column in recording.DESCRIBED:
        if column in cohort.table and column not in labels:
            labels[column] = tuple(cohort.labels(column))
    codes = np.column_stack([cohort.codes(column, labels[column]) for column in labels])
    recoding = replace(cohort.recoding, groupings=cohort.recoding.groupings_for(list(labels)))
    return replace(process, described=tuple(labels.items()), recoding=recoding), codes


def _observed_cohorts(root: pm.Model, parts: Sequence[Observation]) -> dict[str, ObservedCohort]:
    """Give the patients of the parts by name. A copy of a model, as from `pm.do`, has lost them."""
    cohorts = COHORTS.get(root, {})
    return {
        part.name: ObservedCohort(cohorts[part.name], part.layout.process, part.weights)
        for part in parts
        if part.name in cohorts
    }
