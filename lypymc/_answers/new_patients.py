"""Read any cohort in the terms of a fit: its modalities, merges and levels.

There are two ways in. `ask_about` keeps each modality's readings, to condition risks on them.
`on_cohort` gives the findings that the model would have observed, to check or score it on them.
`cohort_columns.py` reads the patients' columns for both.

Throughout, `names` are modalities as the cohort spells them. The fit's spelling may differ in case.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lypymc._answers import strata
from lypymc._answers.cohort_columns import describe_patients, with_certain_extension
from lypymc._answers.findings import Accuracy, RowFindings, group_alike
from lypymc._answers.query import Query
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Findings, Mask, Positions
from lypymc._domain.graph import SIDES, as_list, is_anatomical, level_order, parts_of, wholes_of
from lypymc._domain.labels import Label
from lypymc._domain.modalities import Modality, position_of, spelled_as, with_overrides
from lypymc._domain.process import Process
from lypymc._domain.support import MIN_PATIENTS
from lypymc._errors import InputError, listing, warn
from lypymc._fits.record import FitRecord, Patients

# `on_cohort` records these columns wherever a cohort has them.
_USUAL_COLUMNS = ("t_category", "t_group", "midline", "hospital", "subsite")


def _fitted_names(process: Process) -> list[str]:
    """List the modalities that a fit knows, with those that it merged into others."""
    return [*dict(process.modalities), *process.recoding.parts]


def accuracy_for(
    record: FitRecord, cohort: CohortRecord, modalities: Mapping[str, Modality] | None
) -> Accuracy:
    """Take each accuracy from the user's `modalities`, else from the fit, else from the cohort."""
    fitted = _fitted_names(record.process)
    from_cohort = {
        name: modality
        for name, modality in cohort.modalities.items()
        if spelled_as(name, fitted) not in fitted
    }
    return Accuracy.of(record, from_cohort | dict(modalities or {}))


def chosen_modalities(
    process: Process, cohort: CohortRecord, accuracy: Accuracy, readings: str | Iterable[str]
) -> list[str]:
    """Resolve a user's `readings` into modalities, as the cohort spells them.

    "all" means those that have readings and a known accuracy. The name of a merged modality that
    the cohort lacks stands for its parts.
    """
    usable = [*accuracy.fixed, *process.recoding.parts]
    reported = cohort.readings.reported()
    if isinstance(readings, str) and readings == "all":
        return [name for name in reported if spelled_as(name, usable) in usable]

    merges = dict(process.recoding.merges)
    names = []
    for wanted in as_list(readings):
        parts = merges.get(spelled_as(wanted, merges), ())
        reported_parts = [name for name in reported if spelled_as(name, parts) in parts]
        if reported_parts and wanted not in reported:
            names += reported_parts
        else:
            names.append(reported[position_of("modality", wanted, reported)])
    names = list(dict.fromkeys(names))

    unusable = [name for name in names if spelled_as(name, usable) not in usable]
    if unusable:
        raise InputError(
            f"The accuracy of {listing(unusable)} is unknown. Give it, as in --accuracy "
            f"{unusable[0]}=0.87,0.86 or modalities=, or leave it out of the readings."
        )
    return names


def ask_about(
    record: FitRecord,
    cohort: Cohort,
    readings: str | Iterable[str],
    modalities: Mapping[str, Modality] | None,
) -> Query:
    """Make a query about all patients of a cohort. The arguments are those of `cohort_risk`."""
    patients = record_of(cohort)
    # These patients may have readings of a whole level, even if the fitted ones had none.
    process = replace(record.process, wholes=wholes_of(record.process.graph.levels))
    record = replace(record, process=process)
    accuracy = accuracy_for(record, patients, modalities)
    names = chosen_modalities(process, patients, accuracy, readings)
    by_modality = _readings_by_modality(process, patients, names, accuracy, modalities or ())
    descriptions, description_of = describe_patients(record, patients)
    patients = with_certain_extension(record, patients, descriptions, description_of)
    status = patients.midline() if process.crosses else np.full(len(patients), UNKNOWN, np.int8)

    # Narrow integers are grouped faster.
    first, row_of = group_alike(description_of.astype(np.int32), status, *by_modality.values())
    return Query(
        record,
        [descriptions[i] for i in description_of[first]],
        RowFindings(status, by_modality, accuracy).take(first),
        row_of,
        lambda row: patients.place(int(first[row])),
    )


def _readings_by_modality(
    process: Process,
    cohort: CohortRecord,
    names: Sequence[str],
    accuracy: Accuracy,
    overridden: Iterable[str],
) -> dict[str, Findings]:
    """Return arrays (patient, side, read level) by the fit's modalities, merged as in the fit.

    The modalities whose accuracy the user has `overridden` are not merged, or it would be lost.
    """
    usable = [*accuracy.fixed, *process.recoding.parts]
    overridden = [spelled_as(name, usable) for name in overridden]
    unmerged = {
        spelled_as(name, usable): cohort.readings.of_modalities([name])[:, 0] for name in names
    }

    fitted = dict(process.modalities)
    differing = [
        name
        for name in unmerged
        if name in fitted
        and name not in overridden
        and cohort.modalities.get(name, fitted[name]) != fitted[name]
    ]
    if differing:
        warn(
            f"The fit's accuracy of {listing(differing)} applies, not the cohort's. To change it, "
            "pass modalities=."
        )

    levels = process.graph.levels
    by_modality = {}
    was_read = np.zeros(len(process.read_levels), bool)
    for name, values in process.recoding.merged(unmerged, overridden).items():
        readings = cohort.readings.at_levels(values, levels, process.wholes)
        readings[:, len(process.sides) :] = UNKNOWN
        by_modality[name] = readings
        was_read |= (readings != UNKNOWN).any(axis=(0, 1))
        _warn_of_unplaced(cohort.readings.count_unplaced(values, levels))

    read_levels = set(np.array(process.read_levels)[was_read])
    unread = [level for level in levels if read_levels.isdisjoint([level, level.rstrip("abc")])]
    if unread:
        warn(
            f"No patient has a reading of the level {listing(unread)}, so it counts as not "
            "examined."
        )
    return by_modality


def _warn_of_unplaced(counts: Mapping[str, int]) -> None:
    for whole, n in counts.items():
        warn(f"{n} positive readings of the level {whole} name no sub-level, and cannot be used.")


def on_cohort(
    record: FitRecord,
    cohort: Cohort,
    columns: Iterable[str],
    names: Sequence[str] | None = None,
    modalities: Mapping[str, Modality] | None = None,
) -> FitRecord:
    """Return a fit with other patients in place of its own.

    Args:
        record: The fit.
        cohort: The other patients.
        columns: Columns to record for them, beside the usual ones and those of the process.
        names: The modalities that their findings come from. By default all.
        modalities: Accuracies that change those by which a consensus is formed.
    """
    patients = record_of(cohort)
    # Each patient needs a single stratum, and a fit without patients refuses to average.
    emptied = replace(record, recorded=None)
    descriptions, description_of = describe_patients(emptied, patients)
    patients = with_certain_extension(record, patients, descriptions, description_of)
    record, strata_of_descriptions = _single_strata(emptied, descriptions)

    process = record.process
    labels = {column: tuple(process.coords[column]) for column in process.columns}
    codes = [strata_of_descriptions[description_of]]
    usual = [column for column in _USUAL_COLUMNS if column in patients.table]
    for column in (*usual, *columns):
        if column not in labels:
            labels[column] = tuple(patients.labels(column))
            codes.append(patients.codes(column, labels[column]))
    accuracies = with_overrides(dict(process.modalities), modalities)
    process = replace(
        process, described=tuple(labels.items()), modalities=tuple(accuracies.items())
    )

    process, findings = findings_in(process, patients, names)
    check_explained(process, findings)
    recorded = Patients(process, findings, np.column_stack(codes))
    return replace(record, process=process, recorded=recorded)


def check_explained(process: Process, findings: Findings) -> None:
    """Refuse findings (patient, site) among which is no reading that the model explains."""
    readings, _ = process.split_findings(findings)
    given_readings, _ = process.split_findings(process.conditioned_on(findings))
    if (readings == given_readings).all():
        modalities = process.raw or dict(process.modalities)
        raise InputError(
            f"These patients have no finding that the model explains. It reads "
            f"{listing(modalities)} at the levels {listing(process.graph.levels)}."
        )


def _single_strata(
    record: FitRecord, descriptions: Sequence[Mapping[str, Label]]
) -> tuple[FitRecord, Positions]:
    """Return the fit with any new labels, and the one stratum (row, column) of each description."""
    status = np.full(len(descriptions), UNKNOWN, np.int8)
    record, shares, _ = strata.place(record, descriptions, status)
    codes = np.zeros((len(descriptions), len(record.process.columns)), int)
    for stratum, members in shares.items():
        codes[members.rows] = stratum
    return record, codes


def _examining(process: Process, cohort: CohortRecord) -> dict[str, Modality]:
    """Return the modalities that enter a consensus, with the fit's accuracy where it has one."""
    derived = (*process.recoding.derived, *cohort.recoding.derived)
    accuracies = {**cohort.modalities, **dict(process.modalities)}
    return {name: modality for name, modality in accuracies.items() if name not in derived}


def findings_in(
    process: Process, cohort: CohortRecord, names: Sequence[str] | None = None
) -> tuple[Process, Findings]:
    """Return the findings (patient, site) that the model would have observed in a cohort.

    They come from the modalities `names`, or by default from all. These patients may have readings
    of a whole level even if the fitted ones had none. So the process is returned too, with
    those further sites.
    """
    if names is None:
        names = cohort.readings.reported()
    fitted = _fitted_names(process)
    unmerged = {
        spelled_as(name, fitted): cohort.readings.of_modalities([name])[:, 0] for name in names
    }
    merged = process.recoding.merged(unmerged)
    # A nameless modality without readings gives the stack its shape even if there is no other.
    merged[""] = np.full((len(cohort), *cohort.readings.values.shape[2:]), UNKNOWN, np.int8)
    readings = replace(
        cohort.readings, values=np.stack(list(merged.values()), axis=1), modalities=tuple(merged)
    )
    if process.raw:
        values = readings.of_modalities(process.raw)
    else:
        values = readings.table_consensus(_examining(process, cohort))[:, None]
    values = values[:, :, : len(process.sides)]

    levels = process.graph.levels
    wholes = []
    for whole in wholes_of(levels):
        at_whole = readings.at_levels(values, levels, [whole])[..., -1]
        if whole in process.wholes or (at_whole != UNKNOWN).any():
            wholes.append(whole)
    process = replace(process, wholes=tuple(wholes))
    at_sites = readings.at_levels(values, levels, wholes)
    _warn_of_unplaced(readings.count_unplaced(values, levels))
    return process, process.join_findings(at_sites, cohort.midline())


def observed_in(
    process: Process, cohort: CohortRecord, names: Sequence[str] | None = None
) -> list[str]:
    """List those of the modalities `names`, or by default of all, that enter `findings_in`."""
    if names is None:
        names = cohort.readings.reported()
    observed = process.raw or _examining(process, cohort)
    merged_into = {part: name for name, parts in process.recoding.merges for part in parts}
    spelled = {name: spelled_as(name, _fitted_names(process)) for name in names}
    return [name for name, fitted in spelled.items() if merged_into.get(fitted, fitted) in observed]


def warn_of_never_positive(cohort: CohortRecord, names: Sequence[str]) -> None:
    """Warn of a modality that is never positive in one of the cohort's files.

    Some tables fill such a block only to say that a level was not dissected.
    """
    names = [name for name in names if name not in cohort.recoding.derived]
    # By patient and modality: 1 if any reading is positive, else 0 if any is negative.
    highest = cohort.readings.of_modalities(names).max(axis=(2, 3), initial=UNKNOWN)
    for file, rows in cohort.origin.groupby("file", sort=False).indices.items():
        for name, results in zip(names, highest[rows].T, strict=True):
            if results.max() == 0 and (results == 0).sum() >= MIN_PATIENTS:
                warn(
                    f"{file}: {name} is never positive in these patients, and counts as negative "
                    "readings. If it only marks levels that were not examined or dissected, risks "
                    "come out too low: leave it out with --readings or readings=."
                )


def _positive_beyond(
    process: Process, cohort: CohortRecord, names: Sequence[str]
) -> dict[str, Mask]:
    """Find the sites that the process lacks and that are ever positive, each with its patients."""
    modelled = process.graph.levels
    reported = cohort.readings.levels
    whole_levels = sorted(
        {level.rstrip("abc") if is_anatomical(level) else level for level in reported},
        key=level_order,
    )
    lacking = []
    for whole in whole_levels:
        if whole in modelled:
            continue
        if not parts_of(whole, modelled):
            lacking.append(whole)
            continue
        parts = [f"{whole}a", f"{whole}b"]
        if f"{whole}c" in reported:
            parts.append(f"{whole}c")
        lacking += [part for part in parts if part not in modelled]

    values = cohort.readings.of_modalities(names)
    patients_by_site = {}
    for s, side in enumerate(SIDES):
        levels = lacking if side in process.sides else whole_levels
        positive = (cohort.readings.at_levels(values[:, :, s], levels) == 1).any(axis=1)
        for level, patients in zip(levels, positive.T, strict=True):
            if patients.any():
                patients_by_site[f"{side} {level}"] = patients
    return patients_by_site


def warn_of_beyond(process: Process, cohort: CohortRecord, names: Sequence[str]) -> bool:
    """Warn if a patient is positive at a level or on a side that the process lacks, and say so."""
    patients_by_site = _positive_beyond(process, cohort, names)
    if not patients_by_site:
        return False
    affected = np.flatnonzero(np.any(list(patients_by_site.values()), axis=0))
    sites = listing(f"{site} ({patients.sum()})" for site, patients in patients_by_site.items())
    warn(
        f"The fit lacks levels that are positive in {len(affected)} of {len(cohort)} patients: "
        f"{sites}. The first is {cohort.place(int(affected[0]))}. No risk, volume, miss or score "
        "counts these levels. Judge them yourself, or use a fit that has them."
    )
    return True
