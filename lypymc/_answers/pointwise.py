"""The probability of each patient's findings under each draw of a fit."""

import numpy as np

from lypymc._answers.bayes import Accuracy, Evidence, weigh
from lypymc._answers.hidden_state import Shares
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Positions, distinct
from lypymc._domain.graph import SIDES
from lypymc._domain.modalities import PERFECT
from lypymc._fits.record import FitRecord, Patients


def as_evidence(record: FitRecord, findings: Findings) -> Evidence:
    """From findings (row, site), as the model observed them."""
    spec = record.spec
    found, status = spec.split(findings.astype(np.int8))
    both = np.full((*found.shape[:2], len(SIDES), found.shape[3]), UNKNOWN, np.int8)
    both[:, :, : len(spec.sides)] = found
    accuracy = Accuracy.of(record, None) if spec.raw else Accuracy({"consensus": PERFECT})
    readings = {name: both[:, m] for m, name in enumerate(spec.raw or ["consensus"])}
    return Evidence(status, readings, accuracy)


def each_in_its_own(strata: Positions) -> Shares:
    keys, stratum = distinct(strata)
    rows = (np.flatnonzero(stratum == s) for s in range(len(keys)))
    pairs = zip(keys.tolist(), rows, strict=True)
    return {tuple(key): (own, np.ones(len(own))) for key, own in pairs}


def pointwise(record: FitRecord, patients: Patients) -> tuple[Floats, Positions]:
    """Probabilities (draw, distinct row) given what the model conditions on, and patients' rows."""
    spec = record.spec
    table, inverse = distinct(np.column_stack([patients.strata, patients.findings]))
    strata, findings = np.split(table, [len(spec.columns)], axis=1)
    if spec.given:
        strata, findings = (
            np.tile(strata, (2, 1)),
            np.vstack([findings, spec.conditioned_on(findings)]),
        )
    found = weigh(record, each_in_its_own(strata), as_evidence(record, findings), None)[..., 0]
    return found[:, : len(table)] / (found[:, len(table) :] if spec.given else 1), inverse
