"""The probability of a pattern as a tensor, so that published counts can enter a model.

The likelihood's kernel computes it, as a ratio of two likelihoods of one made-up patient:

    P(pattern | readings) = P(pattern and readings) / P(readings)

The pattern is a sum of cases that exclude each other. Each case fixes the true condition of some
sites, which the kernel takes as the readings of one more modality, a perfect one.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from lypymc._data.questions import patterns
from lypymc._data.questions.columns import labels_of_patient, with_numbers
from lypymc._data.questions.patient import Question, midline_status_of, readings_of
from lypymc._domain.arrays import UNKNOWN, Findings
from lypymc._domain.graph import SIDES
from lypymc._domain.modalities import PERFECT, Modality, spelled_as, with_overrides
from lypymc._domain.process import Process
from lypymc._errors import InputError, unknown_name
from lypymc._fits.recording import FINDINGS
from lypymc._kernel.planning.plan import plan_rows
from lypymc._kernel.planning.readings import readings_by_side
from lypymc._kernel.planning.sides import Outcome, Row
from lypymc._kernel.planning.values import Layout
from lypymc._ops.distribution import Observation, observation_in, observations_in
from lypymc._ops.likelihood_ops import TotalLogp, as_shared


def probability(
    pattern: patterns.PatternLike,
    *,
    midline: bool | str | None = None,
    modality: str | None = "CT",
    ipsi: str | Iterable[str] = (),
    contra: str | Iterable[str] = (),
    findings: Mapping[str, bool | str | None] | None = None,
    modalities: Mapping[str, Modality] | None = None,
    **columns: object,
) -> TensorVariable:
    """Give the `risk` of a pattern as a tensor of the current model, with the same arguments.

    Call it after `observe`, in the same sub-model if there are several.

    Args:
        pattern: A statement about true involvement, such as `"contra II or III"`.
        midline: Whether this patient's tumour extends over the midline, or None if that is unknown.
            It is a status, and not a role as in `observe`.
        modality: The modality that has read every level, or None if there is none.
        ipsi: The ipsilateral levels that it found positive. It found all others negative.
        contra: The same for the contralateral levels.
        findings: Further readings, such as `{"FNA:contra:II": True}`.
        modalities: Accuracies that replace those of the model, also learned ones.
        **columns: The patient's value in every column that the process depends on.

    Returns:
        A scalar tensor: the probability of the pattern, given all that is said of the patient.

    Examples:
        Of 1,116 patients who were treated on one side, 27 failed on the other:

        >>> cohort = lp.load_dataset("oropharynx")
        >>> with lp.midline_model(cohort) as model:
        ...     hidden = lp.probability("contra II or III", t_category=2, midline=False, ipsi="II")
        ...     failures = pm.Binomial("failures", n=1116, p=hidden, observed=27)
        >>> [rv.name for rv in model.observed_RVs]
        ['findings', 'failures']
    """
    part = _current_part()
    process, stratum = _place_patient(part.layout.process, columns)
    question = Question(
        midline=midline,
        modality=modality,
        ipsi=ipsi,
        contra=contra,
        findings=findings or {},
        modalities=modalities,
        columns=columns,
    )
    readings = readings_of(process, question)
    status = midline_status_of(process, question)
    if status == UNKNOWN and process.midline == "given":
        raise InputError("This model takes midline status as given, so give midline=.")

    numerator = []
    for case in patterns.cases(patterns.parse(process, pattern)):
        status_in_case = case.get(patterns.midline_atom(process), status)
        if status in (UNKNOWN, status_in_case):
            numerator.append(_outcome(process, readings, case, status_in_case))
    denominator = [_outcome(process, readings, {}, status)]

    layout = Layout(process, part.layout.fixed)
    accuracies = _accuracies(process, readings, modalities)
    tables = plan_rows(layout, accuracies, [Row(stratum, numerator), Row(stratum, denominator)])
    # The kernel sums count * log P over the rows. A plan ends with a row of probability 1.
    data = as_shared(tables=tables, counts=np.array([1.0, -1.0, 0.0]))
    log_ratio = TotalLogp()(part.theta.squeeze(0), *data)[0]
    return pt.minimum(pt.exp(log_ratio), 1)  # Rounding may pass 1.


def _current_part() -> Observation:
    """Give the call of `observe` in the current sub-model, or else the only one below or in all."""
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        return observation_in(model)  # It refuses.
    for part in observations_in(model.root):
        if part.name == model.name_for(FINDINGS):
            return part
    return observation_in(model if observations_in(model) else model.root)


def _place_patient(
    process: Process, columns: Mapping[str, object]
) -> tuple[Process, tuple[int, ...]]:
    """Find the patient's stratum: the position of the patient's label in each column.

    A slope takes any number, so the process is returned too, with that number among its labels.
    """
    labels = labels_of_patient(process, columns)
    for column in process.columns:
        if column not in labels:
            # Ask for what a user knows, such as the subsite, and not for a grouping of it.
            groupings = process.recoding.groupings_for([column])
            source = groupings[0].source if groupings else column
            source = source.replace("t_group", "t_category")
            raise InputError(f"Give {source}: the probability depends on it.")
        if column in process.continuous:
            process = with_numbers(process, column, [labels[column]])
        elif labels[column] not in process.coords[column]:
            raise unknown_name(column, labels[column], process.coords[column])
    stratum = tuple(process.coords[column].index(labels[column]) for column in process.columns)
    return process, stratum


def _outcome(
    process: Process,
    readings: Mapping[str, Findings],
    case: Mapping[patterns.Atom, int],
    status: int,
) -> Outcome:
    """Join the readings, each shaped (side, level), with the true conditions of a case."""
    n_levels = len(process.graph.levels)
    # The last modality is the truth. Whole levels follow the graph's, and stay unknown.
    table = np.full((len(readings) + 1, len(SIDES), len(process.read_levels)), UNKNOWN, np.int8)
    for m, values in enumerate(readings.values()):
        table[m, :, :n_levels] = values
    for (side, level), condition in case.items():
        if (side, level) != patterns.midline_atom(process):
            table[-1, side, level] = condition
    (sides,) = readings_by_side(table[None, :, : len(process.sides)])
    return Outcome(sides, status)


def _accuracies(
    process: Process, names: Iterable[str], overrides: Mapping[str, Modality] | None
) -> dict[str, Modality]:
    """Give the accuracy of each modality of the readings, and last that of the truth.

    The plan takes a learned accuracy for any name that the process observes. So an accuracy that
    the user states gets a name that the process lacks, with a trailing space.
    """
    modalities = with_overrides(dict(process.modalities), overrides)
    stated = [spelled_as(name, modalities) for name in overrides or ()]
    accuracies = {}
    for name in names:
        key = f"{name} " if name in stated else name
        accuracies[key] = modalities[name]
    accuracies[""] = PERFECT
    return accuracies
