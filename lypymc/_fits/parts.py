"""Join the records of a fit's parts, if they describe one process.

A part is one call of `observe`. Start at `joined`: it finds a part whose rates and accuracies hold
for all, pools the patients, and keeps only those doubts about the data that every part has.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lypymc._domain.labels import MISSING, Label
from lypymc._domain.process import Process
from lypymc._domain.quantity import ACCURACIES, Quantity
from lypymc._domain.support import Support
from lypymc._errors import InputError, listing, unknown_name
from lypymc._fits.record import FitRecord, Patients

# The name of a part that lies in no sub-model.
MAIN = "main"


def part_name(prefix: str) -> str:
    return prefix.removesuffix("::") or MAIN


def chosen_prefix(prefixes: Iterable[str], name: str | None) -> str:
    """Pick the prefix of the part that has this name, or without a name that of the only part."""
    by_name = {part_name(prefix): prefix for prefix in prefixes}
    if name is None and len(by_name) > 1:
        raise InputError(f"The model has several cohorts. {_advice(by_name.values())}")
    if name is None:
        (name,) = by_name
    if name not in by_name:
        raise unknown_name("part", name, by_name)
    return by_name[name]


def _advice(prefixes: Iterable[str]) -> str:
    return (
        f"Name one of the parts {listing(map(part_name, prefixes))}, with lypymc.part(fit, NAME) "
        "or --part NAME."
    )


def named(records: Sequence[FitRecord], name: str) -> FitRecord:
    """Pick the record of the part that has this name."""
    by_prefix = {record.prefix: record for record in records}
    return by_prefix[chosen_prefix(by_prefix, name)]


def joined(records: Sequence[FitRecord]) -> FitRecord:
    """Join the records of several parts into one, which has each of their patients once.

    Parts that differ in rates or accuracies are refused. Parts whose findings cannot stand in one
    array give a record without patients, which still answers what needs none.
    """
    if len(records) == 1:
        return records[0]
    advice = _advice(record.prefix for record in records)
    # Prefer a part that repeats no readings of another.
    records = sorted(records, key=lambda record: record.process.repeats)
    for main in records:
        if all(_stands_for(main, other) for other in records):
            break
    else:
        raise InputError(f"The model's calls of `observe` differ in rates or accuracies. {advice}")

    cohorts = []
    can_pool = True
    for record in records:
        new_patients = record.recorded.without_repeated() if record.recorded else None
        if new_patients:
            cohorts.append(new_patients)
            if not _observed_alike(main.process, record.process):
                can_pool = False
        elif not record.process.repeats:  # The fit no longer holds this part's patients.
            can_pool = False

    support = _joint_support(main.process.support, [record.process.support for record in records])
    process = replace(main.process, support=support)
    if can_pool:
        patients = _pooled(process, cohorts)
        return replace(main, process=patients.process, recorded=patients)
    if cohorts:
        reason = f"The model's cohorts were observed in different ways. {advice}"
        main = replace(main, unrecorded=reason)
    return replace(main, process=process, recorded=None)


@dataclass(frozen=True)
class _Fingerprint:
    """What decides a quantity's numbers, whatever its variables are called.

    Attributes:
        values: The bytes of all its draws.
        by: Each column on which it depends, with that column's labels.
        form: What the values stand for: a slope, a curve, a blend and so on.
        inputs: The fingerprints of the quantities that enter it, such as its terms.
    """

    values: bytes
    by: tuple[Hashable, ...] = ()
    form: Hashable = (None, None, False, False, ())
    inputs: tuple["_Fingerprint", ...] = ()


def _fingerprint(record: FitRecord, quantity: Quantity, entry: int | None = None) -> _Fingerprint:
    """Take the fingerprint of a quantity, or of one entry of its last axis."""
    process = record.process
    values = record.values[quantity.name]
    if entry is not None:
        values = values[..., entry]
    return _Fingerprint(
        values=values.tobytes(),
        by=tuple((column, *process.coords[column]) for column in quantity.by),
        form=(quantity.slope, quantity.curve, quantity.blend, quantity.binomial, quantity.only),
        inputs=tuple(_fingerprint(record, process.by_name[name]) for name in quantity.inputs),
    )


def _rate_fingerprints(record: FitRecord) -> dict[str, _Fingerprint]:
    return {
        quantity.name: _fingerprint(record, quantity)
        for quantity in record.process.quantities
        if not (quantity.is_term or quantity.is_accuracy)
    }


def _accuracy_fingerprints(record: FitRecord, modality: str) -> list[_Fingerprint]:
    """Take the fingerprints of a modality's sensitivity and specificity in one part."""
    process = record.process
    if modality not in process.raw:
        # The part did not observe this modality, so its answers would use the cohort's numbers.
        fixed = dict(process.modalities).get(modality)
        numbers = [getattr(fixed, kind, np.nan) for kind in ACCURACIES]
        return [_Fingerprint(np.float64(number).tobytes()) for number in numbers]

    fingerprints = []
    for quantity in process.accuracy_of(modality):
        # "sensitivity" has an entry for each modality, and "sensitivity CT" is of one alone.
        entry = process.raw.index(modality) if quantity.name in ACCURACIES else None
        fingerprints.append(_fingerprint(record, quantity, entry))
    return fingerprints


def _stands_for(record: FitRecord, other: FitRecord) -> bool:
    """Tell whether a part has the other's spread, and the accuracies of all the other observed."""
    return (
        record.process.graph == other.process.graph
        and record.process.cascade == other.process.cascade
        and record.process.n_times == other.process.n_times
        and _rate_fingerprints(record) == _rate_fingerprints(other)
        and all(
            _accuracy_fingerprints(record, modality) == _accuracy_fingerprints(other, modality)
            for modality in other.process.raw
        )
    )


def _observed_alike(process: Process, other: Process) -> bool:
    """Tell whether the findings and strata of two parts mean the same, column by column."""
    return (
        process.sites == other.sites
        and process.given == other.given
        and process.midline == other.midline
        and process.columns == other.columns
    )


def _pooled(process: Process, cohorts: Sequence[Patients]) -> Patients:
    """Stack the patients of several parts, with the columns that `process` describes.

    Labels that only other parts have are appended, so the positions of the process's own stay.
    """
    described = {}
    codes = []
    for column, labels in process.described:
        values: list[Label] = []
        for patients in cohorts:
            if column in dict(patients.process.described):
                values.extend(patients.column(column))
            else:
                values.extend([MISSING] * len(patients.codes))
        described[column] = tuple(dict.fromkeys([*labels, *values]))
        codes.append([described[column].index(value) for value in values])

    # The labels of a continuous column are the numbers that its patients have.
    coords = dict(process.labels) | {column: described[column] for column in process.continuous}
    process = replace(
        process,
        labels=tuple(coords.items()),
        described=tuple(described.items()),
        weighted=any(patients.process.weighted for patients in cohorts),
    )
    weights = [
        np.ones(len(patients.codes)) if patients.weights is None else patients.weights
        for patients in cohorts
    ]
    return Patients(
        process,
        findings=np.concatenate([patients.findings for patients in cohorts]),
        codes=np.array(codes).T,
        weights=np.concatenate(weights) if process.weighted else None,
    )


def _joint_support(main: Support, supports: Sequence[Support]) -> Support:
    """Count as supported whatever any part supports, but keep the cautions of all."""
    sites = dict(main.sites)
    groups = list(main.groups)
    gaps = {(column, label): lacking for column, label, lacking in supports[0].gaps}
    cautions: list[str] = []
    for support in supports:
        sites = {site: reason for site, reason in sites.items() if site in support.sites}
        small_groups = [(column, label) for column, label, _ in support.groups]
        groups = [group for group in groups if group[:2] in small_groups]
        part_gaps = {(column, label): lacking for column, label, lacking in support.gaps}
        for group, lacking in gaps.items():
            gaps[group] = tuple(site for site in lacking if site in part_gaps.get(group, ()))
        cautions += support.cautions
    return Support(
        sites=sites,
        groups=tuple(groups),
        cautions=tuple(dict.fromkeys(cautions)),
        gaps=tuple((*group, lacking) for group, lacking in gaps.items() if lacking),
    )
