"""Patients that a fit is asked about, and the average over what is not known of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lypymc._answers import strata
from lypymc._answers.bayes import Accuracy, Known, impossible, weigh
from lypymc._answers.hidden_state import Shares
from lypymc._data.questions.patient import Question, readings_of, status_of
from lypymc._domain.arrays import UNKNOWN, Floats, Mask, Positions
from lypymc._domain.labels import Label
from lypymc._errors import InputError, warn
from lypymc._fits.record import FitRecord

type Measure = Callable[[FitRecord, Shares, Known], Floats]


@dataclass(frozen=True)
class Asked:
    """Distinct rows of columns and evidence.

    Attributes:
        rows: The row of each patient.
        who: From a row to what a message calls its first patient.
    """

    record: FitRecord
    patients: Sequence[Mapping[str, Label]]
    evidence: Known
    rows: Positions
    who: Callable[[int], str]

    def weighed(self, measure: Measure) -> tuple[Floats, list[str]]:
        """Weights (draw, row, entry) that start with P(readings), and the columns averaged over."""
        weights, averaged = self._weights(measure)
        for row in np.flatnonzero(~weights[..., 0].all(axis=0)).tolist():
            raise impossible(self.who(row), self.evidence, row, self.record.process)
        return weights, averaged

    def possible(self) -> Mask:
        """The rows that the model allows. Fixed rates decide that, so one draw a chain will do."""
        few = replace(self, record=self.record.thinned(1))
        return few._weights(partial(weigh, pattern=None))[0][..., 0].any(axis=0)

    def _weights(self, measure: Measure) -> tuple[Floats, list[str]]:
        record, status = self.record, self.evidence.status
        # A model that was given midline status has not learned how common it is. Its patients show.
        unsure = np.flatnonzero((status == UNKNOWN) & (record.process.midline == "given"))
        n, shares = len(status), self._crossed(unsure)[:, None]
        rows, status = np.append(np.arange(n), unsure), np.append(status, np.ones_like(unsure))
        status[unsure] = 0
        record, placed, averaged = strata.place(
            record, [self.patients[i] for i in rows.tolist()], status
        )
        readings = {name: values[rows] for name, values in self.evidence.readings.items()}
        weights = measure(record, placed, Known(status, readings, self.evidence.accuracy, rows))
        weights[:, unsure] = (1 - shares) * weights[:, unsure] + shares * weights[:, n:]
        return weights[:, :n], averaged + ["midline"] * (len(unsure) > 0)

    def _crossed(self, rows: Positions) -> Floats:
        if not len(rows):
            return np.zeros(0)
        if self.record.recorded is None:
            raise InputError(
                f"{self.who(int(rows[0]))}: this fit takes midline status as given. State it."
            )
        warn(
            "This model was fitted given midline status. Where that is unknown, the answer is "
            "averaged over the fit's patients."
        )
        seen, weights = self.record.patients.midline, self.record.patients.weights
        weights = np.ones(len(seen)) if weights is None else weights
        alike = (strata.alike(self.record, self.patients[i], seen != UNKNOWN) for i in rows)
        return np.array([np.average(seen == 1, weights=weights * own) for own in alike])


def ask(record: FitRecord, question: Question) -> Asked:
    readings = {
        name: values[None] for name, values in readings_of(record.process, question).items()
    }
    status = np.array([status_of(record.process, question)], np.int8)
    evidence = Known(status, readings, Accuracy.of(record, question.modalities))
    patient = strata.own_columns(record, question.columns)
    return Asked(
        record, [patient], evidence, np.zeros(1, int), lambda _: "There is no risk to give"
    )
