"""Make sure that fits observed the same data, and pair their patients.

Evidences and predictive scores of different data cannot be compared, so every difference is
refused with a message that names it. Only the order of the patients may differ.
"""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from lypymc._answers.validation.matching import (
    KEY_COLUMNS,
    UNMATCHED,
    PatientKey,
    find_patients,
    patient_keys,
    without_midline,
)
from lypymc._domain.arrays import Positions
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing
from lypymc._fits.record import FitRecord, Patients, Variable


def align_fits(fits: Mapping[str, list[FitRecord]]) -> dict[str, list[Positions]]:
    """For each part of each fit, give the positions there of the first fit's patients."""
    first = next(iter(fits))
    positions = {}
    for name, parts in fits.items():
        if len(parts) != len(fits[first]):
            raise _refusal((first, name), "their parts differ")
        positions[name] = [
            align(first_part.patients, part.patients, (first, name))
            for first_part, part in zip(fits[first], parts, strict=True)
        ]
    for names in combinations(fits, 2):
        one, two = (other_data(fits[name][0]) for name in names)
        equal = [name for name in one if name in two and one[name].equals(two[name])]
        if differing := [name for name in one | two if name not in equal]:
            raise _refusal(names, f"they differ in {listing(differing)}")
    return positions


def other_data(record: FitRecord) -> dict[str, Variable]:
    """Give the data of the model's other likelihoods, without the counts that `replicate` adds."""
    counts = [f"involved_{side}" for side in record.process.sides]
    observed = record.run.observed
    return {name: observed[name] for name in observed if name.rpartition("::")[2] not in counts}


def align(
    first: Patients, second: Patients, names: tuple[str, str], *, fitted_alike: bool = True
) -> Positions:
    """Give the position of each of the first patients among the second, or refuse.

    Args:
        first: The patients of one model.
        second: The patients of another.
        names: What to call the two models in a refusal.
        fitted_alike: Whether the models must also agree in their weights, and in whether midline
            status is data. That does not matter for scores of held-out patients.
    """
    second_layout = _layout(second.process)
    for what, one in _layout(first.process).items():
        two = second_layout[what]
        if set(one) != set(two):
            raise _refusal(
                names, f"the {what} are {listing(one)} in one and {listing(two)} in the other"
            )
    in_first = first.process.midline == "data"
    in_second = second.process.midline == "data"
    if fitted_alike and in_first != in_second:
        raise _refusal(names, f"midline status is data in {names[0 if in_first else 1]} only")
    if len(first.findings) != len(second.findings):
        raise _refusal(
            names, f"they have {len(first.findings)} and {len(second.findings)} patients"
        )

    sites = [site for site in first.process.sites if site != "midline"]
    shared = dict(first.process.described).keys() & dict(second.process.described).keys()
    first_keys, second_keys = (
        patient_keys(
            patients.findings[:, [patients.process.sites.index(site) for site in sites]],
            patients.midline,
            {name: patients.column(name) for name in KEY_COLUMNS if name in shared},
            patients.weights if fitted_alike else None,
        )
        for patients in (first, second)
    )
    positions = find_patients(first_keys, second_keys)
    if UNMATCHED in positions:
        raise _refusal(names, _how_patients_differ(first_keys, second_keys))
    return positions


def _layout(process: Process) -> dict[str, tuple[str, ...]]:
    """Say what a model observes of each patient, in the words of a refusal."""
    return {
        "levels": tuple(process.read_levels),
        "sides": process.sides,
        "findings": tuple(f"raw {name}" for name in process.raw) or ("the consensus",),
        "given readings": process.given,
    }


def _how_patients_differ(first: list[PatientKey], second: list[PatientKey]) -> str:
    if sorted(key.weight for key in first) != sorted(key.weight for key in second):
        return "they weigh their patients differently"
    positions = find_patients(map(without_midline, first), list(map(without_midline, second)))
    if n_unmatched := np.count_nonzero(positions == UNMATCHED):
        return f"{n_unmatched} patients differ in their findings, T-category, hospital or weight"
    return "some patients' midline status differs, or is data in only one"


def _refusal(names: tuple[str, str], difference: str) -> InputError:
    return InputError(f"{names[0]} and {names[1]} did not observe the same data: {difference}.")
