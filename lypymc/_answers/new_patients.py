"""Read any cohort in the terms of a fit: its modalities, merges, groups and labels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lypymc._answers import strata
from lypymc._answers.asked import Asked
from lypymc._answers.bayes import Accuracy, Known
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.cohorts.record import CohortRecord
from lypymc._data.questions.columns import NEW, askable, match, regrouped
from lypymc._domain.arrays import UNKNOWN, Findings, Mask, Positions, distinct_rows
from lypymc._domain.graph import SIDES, as_list, is_anatomical, level_order, parts_of, wholes_of
from lypymc._domain.labels import MISSING, Label
from lypymc._domain.modalities import Modality, position_of, spelled_as, with_overrides
from lypymc._domain.process import Process
from lypymc._domain.support import MIN_PATIENTS
from lypymc._errors import InputError, listing, warn
from lypymc._fits.record import FitRecord, Patients


def accuracy_for(
    record: FitRecord, cohort: CohortRecord, modalities: Mapping[str, Modality] | None
) -> Accuracy:
    """The cohort's accuracies serve only for modalities that the fit does not know."""
    known = [*dict(record.process.modalities), *record.process.recoding.parts]
    added = {n: m for n, m in cohort.modalities.items() if spelled_as(n, known) not in known}
    return Accuracy.of(record, added | dict(modalities or {}))


def chosen_modalities(
    process: Process, cohort: CohortRecord, accuracy: Accuracy, readings: str | Iterable[str]
) -> list[str]:
    """As the cohort spells them."""
    known, reported = [*accuracy.fixed, *process.recoding.parts], cohort.readings.reported()
    if isinstance(readings, str) and readings == "all":
        return [name for name in reported if spelled_as(name, known) in known]
    merges, names = dict(process.recoding.merges), list[str]()
    for name in as_list(readings):
        parts = merges.get(spelled_as(name, merges), ())
        own = [other for other in reported if spelled_as(other, parts) in parts]
        own = (
            own
            if own and name not in reported
            else [reported[position_of("modality", name, reported)]]
        )
        names = list(dict.fromkeys([*names, *own]))
    if unknown := [name for name in names if spelled_as(name, known) not in known]:
        raise InputError(
            f"The accuracy of {listing(unknown)} is unknown. Give it, as in --accuracy "
            f"{unknown[0]}=0.87,0.86 or modalities=, or leave it out of the readings."
        )
    return names


def _readings(
    process: Process,
    cohort: CohortRecord,
    names: Sequence[str],
    accuracy: Accuracy,
    stated: Iterable[str],
) -> dict[str, Findings]:
    known, fitted = [*accuracy.fixed, *process.recoding.parts], dict(process.modalities)
    apart = [spelled_as(name, known) for name in stated]
    own = {spelled_as(name, known): cohort.readings.of([name])[:, 0] for name in names}
    if other := [
        name
        for name in own
        if name in fitted
        and name not in apart
        and cohort.modalities.get(name, fitted[name]) != fitted[name]
    ]:
        warn(
            f"The fit's accuracy of {listing(other)} applies, not the cohort's. To change it, pass "
            "modalities=."
        )
    levels, found = process.graph.levels, {}
    for name, values in process.recoding.merged(own, apart).items():
        found[name] = cohort.readings.at(values, levels, process.wholes)
        found[name][:, len(process.sides) :] = UNKNOWN
        for whole, n in cohort.readings.unplaced(values, levels).items():
            warn(
                f"{n} positive readings of the level {whole} name no sub-level, and cannot be used."
            )
    read = {
        v for i, v in enumerate(process.read_levels) for x in found.values() if x[..., i].max() >= 0
    }
    if blank := [v for v in levels if read.isdisjoint([v, v.rstrip("abc")])]:
        warn(
            f"No patient has a reading of the level {listing(blank)}, so it counts as not examined."
        )
    return found


def warn_of_never_positive(cohort: CohortRecord, names: Sequence[str]) -> None:
    """Some tables fill such a block only to say that a level was not dissected."""
    names = [name for name in names if name not in cohort.recoding.derived]
    highest = cohort.readings.of(names).max(axis=(2, 3), initial=UNKNOWN)
    for file, rows in cohort.origin.groupby("file", sort=False).indices.items():
        for name, own in zip(names, highest[rows].T, strict=True):
            if own.max() == 0 and (own == 0).sum() >= MIN_PATIENTS:
                warn(
                    f"{file}: {name} is never positive in these patients, and counts as negative "
                    "readings. If it only marks levels that were not examined or dissected, risks "
                    "come out too low: leave it out with --readings or readings=."
                )


def _beyond(process: Process, cohort: CohortRecord, names: Sequence[str]) -> dict[str, Mask]:
    """For each site that the process lacks, the patients who are positive there."""
    levels, found = process.graph.levels, dict[str, Mask]()
    wholes = {v.rstrip("abc") if is_anatomical(v) else v for v in cohort.readings.levels}
    values, ordered = cohort.readings.of(names), sorted(wholes, key=level_order)
    lacking = []
    for whole in (w for w in ordered if w not in levels):
        parts = [whole + p for p in "abc" if p != "c" or whole + p in cohort.readings.levels]
        lacking += [v for v in parts if v not in levels] if parts_of(whole, levels) else [whole]
    for s, side in enumerate(SIDES):
        own = lacking if side in process.sides else ordered
        positive = (cohort.readings.at(values[:, :, s], own) == 1).any(axis=1)
        found |= {f"{side} {v}": positive[:, i] for i, v in enumerate(own) if positive[:, i].any()}
    return found


def warn_of_beyond(process: Process, cohort: CohortRecord, names: Sequence[str]) -> bool:
    """Whether any patient is positive at a level or on a side that the process lacks."""
    if found := _beyond(process, cohort, names):
        rows = np.flatnonzero(np.any(list(found.values()), axis=0))
        warn(
            f"The fit lacks levels that are positive in {len(rows)} of {len(cohort)} patients: "
            f"{listing(f'{site} ({own.sum()})' for site, own in found.items())}. The first is "
            f"{cohort.place(int(rows[0]))}. No risk, volume, miss or score counts these levels. "
            "Judge them yourself, or use a fit that has them."
        )
    return bool(found)


def _check_covered(record: FitRecord, patient: Mapping[str, Label]) -> None:
    process = record.process
    for column in process.columns:
        value, labels = patient.get(column, MISSING), process.coords[column]
        if value in labels:
            continue
        if value != MISSING and isinstance(value, str):
            covered = "numbers" if column in process.continuous else listing(labels)
            raise InputError(f"The model cannot place the {column} {value!r}. It covers {covered}.")
        # Only a fit that holds its patients can average over what one lacks.
        is_new = column == "hospital" and NEW in labels
        if value == MISSING and record.recorded is None and not is_new:
            name = next((g.source for g in process.recoding.groupings_for([column])), column)
            raise InputError(f"The model needs a {name} that it knows, and this patient has none.")


def columns_of(record: FitRecord, cohort: CohortRecord) -> tuple[list[dict[str, Label]], Positions]:
    """The distinct descriptions of a cohort's patients, and that of each."""
    process = record.process
    done = cohort.recoding.groupings
    sources = [g.source for g in process.recoding.groupings_for(process.columns) if g not in done]
    # T-category narrows an average over what is missing.
    wanted = dict.fromkeys([*process.columns, *sources, "t_category", "t_group"])
    labels = {column: cohort.labels(column) for column in wanted if column in cohort.table}
    table, inverse = distinct_rows(
        np.column_stack([cohort.codes(c, own) for c, own in labels.items()])
    )
    valid, hospitals = askable(process), process.coords.get("hospital", ())
    own = {c: [v if v == MISSING else match(c, v, valid[c]) for v in labels[c]] for c in labels}
    unseen = [v for v in own.get("hospital", ()) if v not in (*hospitals, MISSING)]
    if unseen and hospitals:
        fate = "count as from a new hospital" if NEW in hospitals else "get the mean of the others"
        warn(f"The fit has not seen {listing(unseen)}, whose patients {fate}.")
        instead = NEW if NEW in hospitals else MISSING
        own["hospital"] = [instead if name in unseen else name for name in own["hospital"]]
    patients = {}
    # In the table's order, so that an error names the first patient that it applies to.
    for row in np.sort(np.unique(inverse, return_index=True)[1]).tolist():
        codes = table[inverse[row]].tolist()
        try:
            patient = regrouped(process, {c: own[c][k] for c, k in zip(own, codes, strict=True)})
            _check_covered(record, patient)
        except InputError as error:
            place = cohort.place(row)
            raise InputError(f"{place}: {error} Select the patients that it covers.") from None
        patients[inverse[row]] = patient
    return [patients[i] for i in range(len(table))], inverse


def _crossed_from_onset(
    record: FitRecord,
    cohort: CohortRecord,
    patients: Sequence[Mapping[str, Label]],
    described: Positions,
) -> CohortRecord:
    """With midline extension where the model knows no other status, as for a central tumour."""
    if not record.process.has("p_onset") or not (record.values["p_onset"] == 1).any():
        return cohort
    lateral = Known(np.zeros(len(patients), np.int8), {}, Accuracy.of(record, None))
    allowed = Asked(record, patients, lateral, described, str).possible()
    if not (rows := ~allowed[described] & (cohort.midline() == 0)).any():
        return cohort
    first = cohort.place(int(rows.argmax()))
    warn(
        f"The model has the tumour over the midline from the start in {rows.sum()} of the patients "
        f"whose midline is no, so it counts as yes. The first is {first}."
    )
    table = cohort.table.assign(midline=cohort.table["midline"].mask(rows, True))
    return replace(cohort, table=table)


def ask_about(
    record: FitRecord,
    cohort: Cohort,
    readings: str | Iterable[str],
    modalities: Mapping[str, Modality] | None,
) -> Asked:
    own = record_of(cohort)
    record = replace(
        record, process=replace(record.process, wholes=wholes_of(record.process.graph.levels))
    )
    process, accuracy = record.process, accuracy_for(record, own, modalities)
    names = chosen_modalities(process, own, accuracy, readings)
    found = _readings(process, own, names, accuracy, modalities or ())
    patients, described = columns_of(record, own)
    own = _crossed_from_onset(record, own, patients, described)
    status = own.midline() if process.crosses else np.full(len(own), UNKNOWN, np.int8)
    flat = (values.reshape(len(own), -1) for values in found.values())
    _, rows = distinct_rows(np.column_stack([described, status, *flat]).astype(np.int32))
    first = np.unique(rows, return_index=True)[1]
    evidence = Known(status[first], {name: x[first] for name, x in found.items()}, accuracy)
    chosen = [patients[i] for i in described[first]]
    return Asked(record, chosen, evidence, rows, lambda row: own.place(int(first[row])))


def observed_in(
    process: Process, cohort: CohortRecord, names: Sequence[str] | None = None
) -> list[str]:
    """Those of some modalities, by default of all, that enter `findings_in`."""
    known = [*dict(process.modalities), *process.recoding.parts]
    derived = (*process.recoding.derived, *cohort.recoding.derived)
    used = process.raw or [
        m for m in (*cohort.modalities, *dict(process.modalities)) if m not in derived
    ]
    merged = {part: name for name, parts in process.recoding.merges for part in parts}
    own = {
        n: spelled_as(n, known) for n in (cohort.readings.reported() if names is None else names)
    }
    return [name for name, spelled in own.items() if merged.get(spelled, spelled) in used]


def findings_in(
    process: Process, cohort: CohortRecord, names: Sequence[str] | None = None
) -> Findings:
    """The findings (patient, site) that the model would have observed, from some modalities."""
    known = [*dict(process.modalities), *process.recoding.parts]
    reported = cohort.readings.reported() if names is None else names
    own = process.recoding.merged(
        {spelled_as(n, known): cohort.readings.of([n])[:, 0] for n in reported}
    )
    blank = np.full((len(cohort), *cohort.readings.values.shape[2:]), UNKNOWN, np.int8)
    readings = replace(
        cohort.readings, values=np.stack([*own.values(), blank], 1), modalities=(*own, "")
    )
    accuracy = {**cohort.modalities, **dict(process.modalities)}
    examined = {
        name: m
        for name, m in accuracy.items()
        if name not in (*process.recoding.derived, *cohort.recoding.derived)
    }
    values = readings.of(process.raw) if process.raw else readings.settled(examined)[:, None]
    found = readings.at(values[:, :, : len(process.sides)], process.graph.levels, process.wholes)
    return process.join_findings(found, cohort.midline())


def on_cohort(
    record: FitRecord,
    cohort: Cohort,
    columns: Iterable[str],
    names: Sequence[str] | None = None,
    modalities: Mapping[str, Modality] | None = None,
) -> FitRecord:
    """A fit with other patients in place of its own, which records more of their columns."""
    own, n = record_of(cohort), len(cohort)
    patients, described = columns_of(replace(record, recorded=None), own)
    own = _crossed_from_onset(record, own, patients, described)
    # Without its own patients, a fit cannot average over what these lack.
    status = np.full(len(patients), UNKNOWN, np.int8)
    record, shares, _ = strata.place(replace(record, recorded=None), patients, status)
    codes = np.zeros((len(patients), len(record.process.columns)), int)
    for stratum, (rows, _) in shares.items():
        codes[rows] = stratum
    labels = {column: tuple(record.process.coords[column]) for column in record.process.columns}
    usual = (
        c for c in ("t_category", "t_group", "midline", "hospital", "subsite") if c in own.table
    )
    more = {c: tuple(own.labels(c)) for c in (*usual, *columns) if c not in labels}
    accuracies = with_overrides(dict(record.process.modalities), modalities)
    process = replace(
        record.process,
        described=(*labels.items(), *more.items()),
        modalities=(*accuracies.items(),),
    )
    findings = findings_in(process, own, names)
    if (
        process.split_findings(findings)[0]
        == process.split_findings(process.conditioned_on(findings))[0]
    ).all():
        raise InputError(
            f"These patients have no finding that the model explains. It reads "
            f"{listing(process.raw or accuracies)} at the levels {listing(process.graph.levels)}."
        )
    table = np.column_stack(
        [codes[described].reshape(n, -1), *(own.codes(c, v) for c, v in more.items())]
    )
    return replace(record, process=process, recorded=Patients(process, findings, table))
