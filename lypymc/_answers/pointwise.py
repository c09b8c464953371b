"""The probability of each patient's findings under each draw of a fit."""

import numpy as np

from lypymc._answers.bayes import Accuracy, Known, weigh
from lypymc._answers.hidden_state import Shares
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Positions, distinct_rows
from lypymc._domain.graph import SIDES
from lypymc._domain.modalities import PERFECT
from lypymc._fits.record import FitRecord, Patients


def as_evidence(record: FitRecord, findings: Findings) -> Known:
    """From findings (row, site), as the model observed them."""
    process = record.process
    found, status = process.split_findings(findings.astype(np.int8))
    both = np.full((*found.shape[:2], len(SIDES), found.shape[3]), UNKNOWN, np.int8)
    both[:, :, : len(process.sides)] = found
    accuracy = Accuracy.of(record, None) if process.raw else Accuracy({"consensus": PERFECT})
    readings = {name: both[:, m] for m, name in enumerate(process.raw or ["consensus"])}
    return Known(status, readings, accuracy)


def each_in_its_own(strata: Positions) -> Shares:
    keys, stratum = distinct_rows(strata)
    rows = (np.flatnonzero(stratum == s) for s in range(len(keys)))
    pairs = zip(keys.tolist(), rows, strict=True)
    return {tuple(key): (own, np.ones(len(own))) for key, own in pairs}


def pointwise(record: FitRecord, patients: Patients) -> tuple[Floats, Positions]:
    """Probabilities (draw, distinct row) given what the model conditions on, and patients' rows."""
    process = record.process
    table, inverse = distinct_rows(np.column_stack([patients.strata, patients.findings]))
    strata, findings = np.split(table, [len(process.columns)], axis=1)
    if process.given:
        strata, findings = (
            np.tile(strata, (2, 1)),
            np.vstack([findings, process.conditioned_on(findings)]),
        )
    found = weigh(record, each_in_its_own(strata), as_evidence(record, findings), None)[..., 0]
    return found[:, : len(table)] / (found[:, len(table) :] if process.given else 1), inverse
