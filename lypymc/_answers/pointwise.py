"""The probability of each patient's findings under each draw of a fit."""

import numpy as np

from lypymc._answers.bayes import weigh
from lypymc._answers.findings import RowFindings, group_alike
from lypymc._answers.strata import shares_of
from lypymc._domain.arrays import Findings, Floats, Positions
from lypymc._fits.record import FitRecord, Patients


def pointwise(record: FitRecord, patients: Patients) -> tuple[Floats, Positions]:
    """Compute the likelihood of each patient, conditional on all that the model is given.

        P(findings | given findings) = P(findings) / P(given findings)

    Returns:
        The probabilities, shaped (draw, row), and the row of each patient.
    """
    first, row_of = group_alike(patients.strata, patients.findings)
    strata = patients.strata[first]
    findings = patients.findings[first]
    # `integrate` divides by the probability of a given midline status, so only readings remain.
    if not record.process.given:
        return _probability(record, strata, findings), row_of
    # Numerators and denominators go through one call, so that they share the evolution.
    stacked = np.vstack([findings, record.process.conditioned_on(findings)])
    both = _probability(record, np.vstack([strata, strata]), stacked)
    numerator, denominator = np.split(both, 2, axis=1)
    return numerator / denominator, row_of


def _probability(record: FitRecord, strata: Positions, findings: Findings) -> Floats:
    # The copy frees the other weights, which take many times the memory.
    return weigh(record, shares_of(strata), RowFindings.of(record, findings))[..., 0].copy()
