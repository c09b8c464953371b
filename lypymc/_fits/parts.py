"""Join the records of several calls of `observe`, if they describe one process."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from lypymc._domain.labels import MISSING
from lypymc._domain.process import ACCURACIES, Quantity
from lypymc._domain.support import Gap, Support
from lypymc._errors import InputError, listing, unknown_name
from lypymc._fits.record import FitRecord, Patients

MAIN = "main"


def name_of(record: FitRecord) -> str:
    return record.prefix.removesuffix("::") or MAIN


def named(records: Sequence[FitRecord], name: str) -> FitRecord:
    found = {name_of(record): record for record in records}
    if name not in found:
        raise unknown_name("part", name, found)
    return found[name]


def _content(record: FitRecord, quantity: Quantity, entry: int | None = None) -> Hashable:
    """Equal for quantities that give equal numbers, whatever their variables are called."""
    process, values = record.process, record.values[quantity.name]
    values = values if entry is None else values[..., entry]
    axes = tuple(tuple(process.coords[column]) for column in quantity.by)
    terms = tuple(_content(record, process.by_name[name]) for name in quantity.shifts)
    return quantity.by, axes, quantity.slope, quantity.blend, terms, values.tobytes()


def _process(record: FitRecord) -> Hashable:
    process = record.process
    rates = {
        q.name: _content(record, q) for q in process.quantities if not (q.is_term or q.is_accuracy)
    }
    return process.graph, process.cascade, frozenset(rates.items())


def _accuracy(record: FitRecord, name: str) -> Hashable:
    process, known = record.process, dict(record.process.modalities)
    if name in process.raw:
        entries = [
            process.raw.index(name) if q.name in ACCURACIES else None
            for q in process.accuracy_of(name)
        ]
        return tuple(map(_content, [record] * 2, process.accuracy_of(name), entries))
    numbers = [np.float64(getattr(known.get(name), kind, np.nan)).tobytes() for kind in ACCURACIES]
    return tuple(((), (), None, False, (), number) for number in numbers)


def _stands_for(record: FitRecord, other: FitRecord) -> bool:
    same = all(_accuracy(record, name) == _accuracy(other, name) for name in other.process.raw)
    return same and _process(record) == _process(other)


def _pooled(main: FitRecord, parts: Sequence[Patients]) -> Patients:
    process = main.process
    columns = {
        column: np.concatenate(
            [
                p.column(column)
                if column in dict(p.process.described)
                else np.full(len(p.codes), MISSING, object)
                for p in parts
            ]
        ).tolist()
        for column, _ in process.described
    }
    described = {c: tuple(dict.fromkeys([*own, *columns[c]])) for c, own in process.described}
    labels = tuple(
        (c, described[c] if c in process.continuous else own) for c, own in process.labels
    )
    codes = [[described[c].index(value) for value in values] for c, values in columns.items()]
    weights = [np.ones(len(p.codes)) if p.weights is None else p.weights for p in parts]
    weighted = any(p.process.weighted for p in parts)
    return Patients(
        replace(process, labels=labels, described=tuple(described.items()), weighted=weighted),
        np.concatenate([p.findings for p in parts]),
        np.array(codes).T,
        np.concatenate(weights) if weighted else None,
    )


def _common_gaps(verdicts: Sequence[Support]) -> tuple[Gap, ...]:
    first, *others = ({gap[:2]: gap[2] for gap in verdict.gaps} for verdict in verdicts)
    gaps = (
        (*group, tuple(s for s in sites if all(s in other.get(group, ()) for other in others)))
        for group, sites in first.items()
    )
    return tuple(gap for gap in gaps if gap[2])


def joined(records: Sequence[FitRecord]) -> FitRecord:
    """With the patients of all calls, each once, and with what any of them supports."""
    if len(records) == 1:
        return records[0]
    choose = (
        f"Name one of the parts {listing(map(name_of, records))}, with lypymc.part(fit, NAME) or "
        "--part NAME."
    )
    records = sorted(records, key=lambda record: record.process.repeats)
    main = next((r for r in records if all(_stands_for(r, other) for other in records)), None)
    if main is None:
        raise InputError(f"The model's calls of `observe` differ in rates or accuracies. {choose}")
    own = [
        r
        for r in records
        if not r.process.repeats or (r.recorded and r.recorded.without_repeated())
    ]
    kinds = {
        (tuple(r.process.sites), r.process.given, r.process.midline, tuple(r.process.columns))
        for r in (main, *own)
    }
    parts = [p for r in own if r.recorded and (p := r.recorded.without_repeated())]
    patients = _pooled(main, parts) if len(kinds) == 1 and len(parts) == len(own) else None
    verdicts = [record.process.support for record in records]
    support = Support(
        {
            s: why
            for s, why in main.process.support.sites.items()
            if all(s in v.sites for v in verdicts)
        },
        tuple(
            group
            for group in main.process.support.groups
            if all(group[:2] in [g[:2] for g in v.groups] for v in verdicts)
        ),
        tuple(dict.fromkeys(caution for verdict in verdicts for caution in verdict.cautions)),
        _common_gaps(verdicts),
    )
    process = replace(patients.process if patients else main.process, support=support)
    unpooled = f"The model's cohorts were observed in different ways. {choose}"
    return replace(
        main,
        process=process,
        recorded=patients and replace(patients, process=process),
        unrecorded=unpooled if parts else main.unrecorded,
    )
