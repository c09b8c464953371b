"""The probability of each patient's findings under each draw of a fit."""

import numpy as np

from lypymc._answers.bayes import Accuracy, weigh
from lypymc._answers.process import Patients, Process
from lypymc._core.graph import SIDES
from lypymc._core.modalities import PERFECT, UNKNOWN
from lypymc._core.plan import distinct


def pointwise(process: Process, patients: Patients) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities (draw, distinct row), and the row of each patient."""
    spec = process.spec
    table, inverse = distinct(np.column_stack([patients.strata, patients.findings]))
    strata, findings = np.split(table, [len(spec.columns)], axis=1)
    found, status = spec.split(findings)
    both = np.full((*found.shape[:2], len(SIDES), found.shape[3]), UNKNOWN)
    both[:, :, : len(spec.sides)] = found
    accuracy = Accuracy.of(process, None) if spec.raw else Accuracy({"consensus": PERFECT})
    readings = {name: both[:, m] for m, name in enumerate(spec.raw or ["consensus"])}
    keys, stratum = distinct(strata)
    rows = (np.flatnonzero(stratum == s) for s in range(len(keys)))
    shares = {
        tuple(key): (own, np.ones(len(own))) for key, own in zip(keys.tolist(), rows, strict=True)
    }
    return weigh(process, shares, status, readings, accuracy, None)[..., 0], inverse
