"""The patients that a fit is asked about, and the average over what is not known of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lypymc._answers import strata
from lypymc._answers.bayes import weigh
from lypymc._answers.findings import Accuracy, RowFindings
from lypymc._answers.hidden_state import Shares
from lypymc._data.questions.patient import Question, midline_status_of, readings_of
from lypymc._domain.arrays import UNKNOWN, Floats, Mask, Positions
from lypymc._domain.evolution import level_likelihoods
from lypymc._domain.graph import SIDES
from lypymc._domain.labels import Label
from lypymc._domain.modalities import chance_positive
from lypymc._errors import InputError, listing, warn
from lypymc._fits.record import FitRecord

# A function like `bayes.weigh`: it returns weights (draw, row, entry) that start with P(findings).
type Weigh = Callable[[FitRecord, Shares, RowFindings], Floats]


@dataclass(frozen=True)
class Query:
    """A fit, and the rows that it is asked about. A row stands for all patients who are alike.

    Attributes:
        record: The fit.
        patients: For each row, the label in each column that is known of it.
        findings: The readings and the midline status of each row.
        rows: The row of each patient.
        name_of: Takes a row, and returns the words with which an error about it starts.
    """

    record: FitRecord
    patients: Sequence[Mapping[str, Label]]
    findings: RowFindings
    rows: Positions
    name_of: Callable[[int], str]

    def take(self, rows: Positions) -> "Query":
        """Ask about some of the rows only, each as a patient of its own."""
        return Query(
            self.record,
            [self.patients[row] for row in rows.tolist()],
            self.findings.take(rows),
            np.arange(len(rows)),
            lambda row: self.name_of(int(rows[row])),
        )

    def weights(self, weigh_rows: Weigh) -> tuple[Floats, list[str]]:
        """Return the weights (draw, row, entry), and the names of what they are averaged over.

        Raises:
            InputError: If the findings of a row have probability 0 in any draw.
        """
        weights, averaged_over = self._averaged_weights(weigh_rows)
        impossible = np.flatnonzero(~weights[..., 0].all(axis=0))
        if len(impossible):
            row = int(impossible[0])
            raise InputError(f"{self.name_of(row)}: {self._why_impossible(row)}")
        return weights, averaged_over

    def possible(self) -> Mask:
        """Find the rows whose findings the model allows."""
        # Only rates that are fixed at 0 or 1 rule anything out, so one draw a chain will do.
        thinned = replace(self, record=self.record.thinned(1))
        weights, _ = thinned._averaged_weights(weigh)
        return weights[..., 0].any(axis=0)

    def _averaged_weights(self, weigh_rows: Weigh) -> tuple[Floats, list[str]]:
        """Weigh the rows, and average over missing columns and, if need be, midline status.

        A model that was fitted given midline status has not learned how common extension is. So a
        row of unknown status is weighed both ways, and mixed by the share p in the fit's patients:

            weights = (1 - p) weights(no extension) + p weights(extension).
        """
        n_rows = len(self.patients)
        status_is_given = self.record.process.midline == "given"
        unsure = np.flatnonzero((self.findings.status == UNKNOWN) & status_is_given)
        p = self._share_with_extension(unsure)[:, None]

        # The unsure rows count as without extension, and copies of them at the end as with it.
        rows = np.append(np.arange(n_rows), unsure)
        findings = self.findings.take(rows)
        findings.status[unsure] = 0
        findings.status[n_rows:] = 1
        patients = [self.patients[row] for row in rows.tolist()]
        record, shares, averaged_over = strata.place(self.record, patients, findings.status)

        weights = weigh_rows(record, shares, findings)
        if len(unsure):
            weights[:, unsure] = (1 - p) * weights[:, unsure] + p * weights[:, n_rows:]
            averaged_over.append("midline")
        return weights[:, :n_rows], averaged_over

    def _share_with_extension(self, rows: Positions) -> Floats:
        """For some rows, find how common midline extension is in similar fitted patients."""
        if not len(rows):
            return np.zeros(0)
        fitted = self.record.recorded
        if fitted is None:
            raise InputError(
                f"{self.name_of(int(rows[0]))}: this fit takes midline status as given. State it."
            )
        warn(
            "This model was fitted given midline status. Where that is unknown, the answer is "
            "averaged over the fit's patients."
        )
        status = fitted.midline
        weights = 1.0 if fitted.weights is None else fitted.weights
        shares = []
        for row in rows:
            similar = strata.similar_patients(self.record, self.patients[row], status != UNKNOWN)
            shares.append(np.average(status == 1, weights=weights * similar))
        return np.array(shares)

    def _why_impossible(self, row: int) -> str:
        """Name the readings that contradict each other, or else point to the fixed rates."""
        process = self.record.process
        readings = {name: values[row] for name, values in self.findings.readings.items()}
        likelihood = np.ones((len(SIDES), len(process.graph.levels), process.n_conditions))
        for name, values in readings.items():
            positive = chance_positive(self.findings.accuracy.fixed[name], process.n_conditions)
            likelihood *= level_likelihoods(process, values, positive)
        contradictions = np.argwhere(~likelihood.any(axis=-1))
        if not len(contradictions):
            return (
                "the model gives these readings and this midline status probability 0. Check "
                "them against the rates that the model fixes at 0 or 1."
            )
        side, level = contradictions[0]
        names = [name for name, values in readings.items() if values[side, level] != UNKNOWN]
        return (
            f"the readings of {SIDES[side]} {process.graph.levels[level]} on {listing(names)} "
            "contradict each other with certainty. Correct one, or make it unknown."
        )


def ask(record: FitRecord, *questions: Question) -> Query:
    """Make a query with one row for each question. All have the readings of the first."""
    process = record.process
    readings = readings_of(process, questions[0])
    findings = RowFindings(
        status=np.array([midline_status_of(process, question) for question in questions], np.int8),
        readings={name: np.stack([values] * len(questions)) for name, values in readings.items()},
        accuracy=Accuracy.of(record, questions[0].modalities),
    )
    patients = [strata.read_columns(record, question.columns) for question in questions]
    rows = np.arange(len(questions))
    return Query(record, patients, findings, rows, lambda _: "There is no risk to give")
