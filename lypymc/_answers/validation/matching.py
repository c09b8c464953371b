"""Recognise the same patient in two sets of patients.

A fit stores no identifiers. So two patients count as the same if they agree in a `PatientKey`.
Patients with equal keys cannot be told apart, and are paired in the order of their tables.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask, Positions
from lypymc._domain.labels import Label

# The columns that belong to a key, if both sets of patients have them.
KEY_COLUMNS = ("hospital", "t_category")
UNMATCHED = -1


class PatientKey(NamedTuple):
    """What a patient is recognised by. A field that is not compared keeps its default."""

    findings: bytes
    midline: int
    weight: float = 1.0
    hospital: str = ""
    t_category: str = ""


def patient_keys(
    findings: Findings | Mask,
    midline: Findings,
    columns: Mapping[str, Iterable[Label]],
    weights: Floats | None = None,
) -> list[PatientKey]:
    """Give each patient's key, from findings (patient, ...) and labels of some `KEY_COLUMNS`."""
    fields: dict[str, Iterable] = {name: map(str, labels) for name, labels in columns.items()}
    fields["findings"] = map(bytes, findings.astype(np.int8))
    fields["midline"] = midline
    if weights is not None:
        fields["weight"] = weights
    rows = zip(*fields.values(), strict=True)
    return [PatientKey(**dict(zip(fields, row, strict=True))) for row in rows]


def without_midline(key: PatientKey) -> PatientKey:
    """Give the key that the patient would have with an unknown midline status."""
    return PatientKey(key.findings, UNKNOWN, key.weight, key.hospital, key.t_category)


def find_patients(keys: Iterable[PatientKey], among: Sequence[PatientKey]) -> Positions:
    """Give the position of each patient among others, or `UNMATCHED`. No position is used twice."""
    unused = defaultdict[PatientKey, deque[int]](deque)
    for position, key in enumerate(among):
        unused[key].append(position)
    return np.array([unused[key].popleft() if unused[key] else UNMATCHED for key in keys], int)
