"""A fit for other people: without its patients, and without labels that few of them have."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from lypymc._domain.arrays import Floats
from lypymc._domain.labels import Label
from lypymc._domain.process import Process
from lypymc._domain.support import MIN_CELL, check_min_patients
from lypymc._errors import InputError
from lypymc._fits import storage
from lypymc._fits.reader import open_parts
from lypymc._fits.record import Fit, FitRecord
from lypymc._fits.recording import FORMAT, FORMAT_VERSION, PART, RECORD, to_json

# Every fit has these labels, so they say nothing of its patients.
_FIXED = ("t_category", "t_group", "midline")


class TooFewPatients(InputError):
    """Nothing of a column is left to share."""


def _counts(records: Sequence[FitRecord]) -> dict[str, Counter[Label]]:
    counts: dict[str, Counter[Label]] = {}
    for patients in filter(None, (r.recorded.without_repeated() for r in records if r.recorded)):
        for column in dict(patients.process.described).keys() - set(_FIXED):
            counts.setdefault(column, Counter()).update(patients.column(column))
    return counts


def _rough_range(numbers: Sequence[float], least: int) -> tuple[float, ...]:
    """Without the extremes, and in round numbers, so that neither end is one patient's value."""
    depth = min(least, (len(numbers) + 1) // 2)
    low, high = sorted(numbers)[depth - 1], sorted(numbers)[-depth]
    if least > 1:
        step = 10 ** np.floor(np.log10(high - low or abs(high) or 1)) / 2
        low, high = (float(f"{step * round(end / step):.6g}") for end in (low, high))
    return tuple(dict.fromkeys([low, high]))


def _rare(counts: Counter[Label], labels: Iterable[Label], least: int) -> set[Label]:
    rare = {name for name, n in counts.items() if n < least}
    if any(not isinstance(name, str) for name in rare):  # Gaps in a grid would give them away.
        rare |= {name for name in labels if not isinstance(name, str) and not counts[name]}
    return rare


def _without_rare(process: Process, counts: Mapping[str, Counter[Label]], least: int) -> Process:
    def kept(column: str, labels: Sequence[Label]) -> tuple[Label, ...]:
        own = counts.get(column, Counter())
        if column in process.continuous and own:
            return _rough_range(list(map(float, own.elements())), least)
        rare = _rare(own, labels, least)
        return tuple(name for name in labels if name not in rare)

    described = {column: kept(column, labels) for column, labels in process.described}
    for column in (c for c in process.columns if not described[c]):
        raise TooFewPatients(
            f"The model depends on {column}, and each of its labels has fewer than {least} "
            "patients. Use larger groups or a slope, or lower the bound with --min-patients."
        )
    quantities, constants = [], dict[str, Floats]()
    for q in process.quantities:
        masks = [
            np.array([name in described.get(c, process.coords[c]) for name in process.coords[c]])
            for c in q.by
        ]
        names = (
            [v for v, keep in zip(q.variables, masks.pop(0), strict=True) if keep]
            if q.keyed
            else q.variables
        )
        quantities.append(replace(q, variables=tuple(names)))
        constants |= {
            v: process.constants[v][np.ix_(*masks)] for v in names if v in process.constants
        }
    groups = [g for g in process.support.groups if g[1] in described.get(g[0], [g[1]])]
    # Codes of subsites define a model, whoever has them. Names of hospitals do not.
    unnamed = {
        ("hospital", str(name).casefold())
        for name in _rare(counts.get("hospital", Counter()), (), least)
    }
    named = [
        replace(
            g,
            members=tuple(m for m in g.members if (g.source, str(m[0]).casefold()) not in unnamed),
        )
        for g in process.recoding.groupings
        if g.source != "id"
    ]
    return replace(
        process,
        labels=tuple((dim, described.get(dim, labels)) for dim, labels in process.labels),
        described=tuple((column, labels) for column, labels in described.items() if labels),
        quantities=tuple(quantities),
        constants=constants,
        support=replace(
            process.support,
            groups=tuple((c, v, n if n >= least or not n else -least) for c, v, n in groups),
            gaps=tuple(g for g in process.support.gaps if g[1] in described.get(g[0], [g[1]])),
        ),
        recoding=replace(process.recoding, groupings=tuple(named)),
    )


def without_patients(fit: Fit, *, min_patients: int = MIN_CELL) -> xr.DataTree:
    """A copy of a fit to send to another hospital. It still gives risks, volumes and `validate`.

    It lacks the patients, all other data, and every label that few patients have, along with that
    label's parameters.

    Args:
        fit: A fit, or the path of a saved one.
        min_patients: A label needs this many.
    """
    check_min_patients(min_patients)
    whole = storage.as_tree(fit).copy()
    attrs, whole.attrs = whole.attrs, {k: v for k, v in whole.attrs.items() if k != PART}
    records = open_parts(whole)
    counts, tree = _counts(records), storage.without_patients(whole)
    specs = [_without_rare(record.process, counts, min_patients) for record in records]
    before, after = (
        {v for process in own for q in process.quantities for v in q.variables}
        for own in ([r.process for r in records], specs)
    )
    labelled = {column: labels for r in records for column, labels in r.process.described}
    rare = {
        column: set(map(str, _rare(own, labelled[column], min_patients)))
        for column, own in counts.items()
    }
    sizes = {len(record.patients.findings) for record in records if record.recorded}

    def cleared(data: xr.Dataset) -> xr.Dataset:
        data = data.drop_vars(before - after, errors="ignore")
        needed = {dim for name in after & set(data) for dim in data[name].dims}
        for dim in sorted(set(map(str, data.dims)) - {"chain", "draw"}):
            labels = data[dim].values.astype(str)
            # A user's own dimension may hold a column's labels under another name.
            for column, own in counts.items():
                if dim == column or (dim not in needed and set(map(str, own)) <= set(labels)):
                    data, labels = (
                        data.isel({dim: (keep := ~np.isin(labels, list(rare[column])))}),
                        labels[keep],
                    )
            if dim not in needed and len(labels) in sizes:
                data = data.drop_dims(dim)
        return data

    constant = tree["constant_data"].to_dataset()
    if "observed_data" in tree.children:  # `pm.observe` may have fixed a rate.
        constant = constant.merge(tree["observed_data"].to_dataset())
    kept = cleared(constant[[name for name in constant if name in after]])
    for record, process in zip(records, specs, strict=True):
        version = constant[record.prefix + FORMAT].values * 0 + FORMAT_VERSION
        kept[record.prefix + FORMAT] = xr.DataArray(
            version, {record.prefix + RECORD: [to_json(process)]}
        )
    groups = {
        n: cleared(tree[n].to_dataset())
        for n in ("posterior", "prior", "sample_stats")
        if n in tree.children
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups, "constant_data": kept})
