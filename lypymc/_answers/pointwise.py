"""The probability of each patient's findings under each draw of a fit."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from lypymc._answers import marks, strata
from lypymc._answers.cohort_columns import describe_patients, with_certain_extension, with_ids
from lypymc._answers.findings import RowFindings, group_alike
from lypymc._answers.hidden_state import Members, Shares, StateDistribution, integrate
from lypymc._answers.new_patients import check_explained, findings_in
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._domain.arrays import Findings, Floats, Positions
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord, Patients


@dataclass(frozen=True)
class ObservedRows:
    """Patients as a model observes them. A row stands for all who are alike.

    Attributes:
        record: The fit, with any labels that the patients add to it.
        shares: The rows of each stratum.
        findings: The findings, shaped (row, site).
        row_of: The row of each patient.
    """

    record: FitRecord
    shares: Shares
    findings: Findings
    row_of: Positions

    @classmethod
    def of_patients(cls, record: FitRecord, patients: Patients) -> "ObservedRows":
        """Take patients who are in the fit's terms already, as its own are."""
        first, row_of = group_alike(patients.strata, patients.findings)
        shares = strata.shares_of(patients.strata[first])
        return cls(record, shares, patients.findings[first], row_of)

    @classmethod
    def of_cohort(cls, record: FitRecord, cohort: Cohort | None, *, scored: bool) -> "ObservedRows":
        """Take any patients, or by default the fit's. A missing column is averaged over.

        Patients who are to be `scored` need readings beyond those that the model takes as given.
        """
        if cohort is None:
            return cls.of_patients(record, record.patients)
        patients = record_of(cohort)
        descriptions, description_of = describe_patients(record, patients)
        patients = with_certain_extension(record, patients, descriptions, description_of)
        process, findings = findings_in(record.process, patients)
        check_explained(process if scored else replace(process, given=()), findings)
        record = replace(record, process=process)
        first, row_of = group_alike(description_of, findings)
        _, status = process.split_findings(findings[first])
        labels = [descriptions[i] for i in description_of[first]]
        record, shares, _ = strata.place(record, labels, status)
        return cls(record, shares, findings[first], row_of)


def pointwise(record: FitRecord, patients: Patients) -> tuple[Floats, Positions]:
    """Return the `likelihoods` (draw, row) of some patients, and the row of each patient."""
    rows = ObservedRows.of_patients(record, patients)
    return likelihoods(rows), rows.row_of


def likelihoods(rows: ObservedRows) -> Floats:
    """Compute the likelihood of each row, conditional on all that the model is given.

        P(findings | given findings) = P(findings) / P(given findings)

    The result is shaped (draw, row).
    """
    process = rows.record.process
    # `integrate` divides by the probability of a given midline status, so only readings remain.
    if not process.given:
        return _probability(rows)
    # Numerators and denominators go through one call, so that they share the evolution.
    n_rows = len(rows.findings)
    stacked = np.vstack([rows.findings, process.conditioned_on(rows.findings)])
    shares = {
        stratum: Members(np.append(members, members + n_rows), np.tile(share, 2))
        for stratum, (members, share) in rows.shares.items()
    }
    both = _probability(replace(rows, shares=shares, findings=stacked))
    numerator, denominator = np.split(both, 2, axis=1)
    # Where what is given is impossible, so are the findings.
    return numerator / np.where(denominator > 0, denominator, 1)


def _probability(rows: ObservedRows) -> Floats:
    record = rows.record
    findings = RowFindings.of(record, rows.findings)
    emissions = findings.cached_emissions(record)

    def measure(distribution: StateDistribution, some: Positions) -> Floats:
        return distribution.by_course(*emissions(distribution, some)).sum(axis=2)

    cost = findings.cost(record)
    return integrate(record, rows.shares, findings.status, (), measure, cost=cost)


def cohort_log_likelihood(fit: Fit, cohort: Cohort | None = None) -> xr.DataArray:
    """Compute the log-likelihood of each patient's findings under each draw of a fit.

    The findings are those that the model would have observed. They are conditioned on whatever it
    takes as given, such as midline status, and count once whatever weights the fit had. A hospital
    that the fit has not seen counts as its hospital `"new"`. Without that label, and for any
    missing column, the likelihood is averaged over the fit's patients, with a warning.

    Args:
        fit: A fit, or the path of a saved one.
        cohort: Any patients. By default those of the fit.

    Returns:
        Logarithms with the dimensions `chain`, `draw` and `patient`, as ArviZ keeps them in the
        group `log_likelihood`. They are 0 for a patient without findings, and -inf for findings
        that the model rules out. If `cohort` is given and has a column `id`, that is a coordinate.

    Examples:
        A new patient's log score is the logarithm of the mean likelihood:

        >>> cohort = lp.load_dataset("oropharynx").select("t_category == 4")
        >>> log_likelihood = lp.cohort_log_likelihood(lp.shipped_fit(), cohort)
        >>> log_likelihood.dims
        ('chain', 'draw', 'patient')
        >>> scores = np.log(np.exp(log_likelihood).mean(("chain", "draw")))
        >>> bool((scores < 0).all())
        True
    """
    rows = ObservedRows.of_cohort(open_fit(fit), cohort, scored=True)
    record = rows.record
    record.check_size(len(rows.row_of))
    marks.warn_of_sites(record)
    with np.errstate(divide="ignore"):
        logs = np.log(likelihoods(rows)).take(rows.row_of, axis=1)
    return with_ids(record.labelled(logs, "findings", patient=range(len(rows.row_of))), cohort)
