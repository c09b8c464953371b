"""The one reader of fits: from a file or a tree to a checked record."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lypymc._domain import support
from lypymc._domain.arrays import Floats, Positions
from lypymc._domain.process import Process, Quantity
from lypymc._errors import InputError, warn
from lypymc._fits.parts import joined, named
from lypymc._fits.record import Fit, FitRecord, Patients, Run, Variable
from lypymc._fits.recording import (
    CHECKSUMS,
    FINDINGS,
    FORMAT,
    PART,
    PATIENTS,
    RECORD,
    REPEATED,
    WEIGHTS,
    checksums,
    finding_dims,
    from_json,
    prefixes,
)
from lypymc._fits.storage import Contents, as_tree, contents, tree_contents

if TYPE_CHECKING:
    import xarray as xr

type Group = Mapping[str, Variable]

_GROUPS = ("posterior", "prior", "sample_stats", "observed_data", "constant_data")
_REPLACED = (
    "This fit's findings, columns or weights are not those that `observe` was given. Its "
    "likelihood pairs the findings row by row with the first patients' T-category, other columns "
    "and weights. For other patients, build the model again instead of calling pm.observe or pm.do."
)
_SAMPLE = ("chain", "draw")
# Each of PyMC's samplers records one of these statistics.
_SAMPLED = ("diverging", "accept", "accepted", "beta", "nstep_in")


def open_fit(fit: Fit, name: str | None = None) -> FitRecord:
    """The one process of a fit, or of the part that was chosen. A file needs no xarray."""
    return joined(open_parts(fit)) if name is None else named(open_parts(fit), name)


def open_parts(fit: Fit) -> list[FitRecord]:
    """One record for each call of `observe`."""
    if isinstance(fit, FitRecord):
        return [fit]
    stored = contents(fit, _GROUPS)
    posterior, prior, _, observed, constant = (stored.groups.get(g, {}) for g in _GROUPS)
    # Prior draws stand in only where there is no posterior.
    drawn, parts = posterior or prior, prefixes(constant)
    chains, draws = _sample_labels(drawn)
    run = _run(stored, [prefix + FINDINGS for prefix in parts])
    records = []
    for prefix in parts:
        try:
            process = from_json(str(constant[prefix + FORMAT].labels[prefix + RECORD][0]))
        except InputError:
            raise
        except (KeyError, IndexError, TypeError, ValueError):
            raise InputError("The fit's description of its model is damaged. Fit again.") from None
        n = len(chains) * len(draws)
        data = {**constant, **observed}
        values = {q.name: _quantity(process, q, drawn, data, n) for q in process.quantities}
        patients = _patients(process, data, prefix)
        process = patients.process if patients else process
        records.append(
            FitRecord(process, values, chains, draws, patients, run, not posterior, prefix)
        )
    if PART in stored.attrs:
        records = [named(records, str(stored.attrs[PART]))]
    for caution in dict.fromkeys(c for record in records for c in record.cautions):
        warn(caution)
    return records


def _is_approximate(stored: Contents) -> bool:
    def chains(variables: Iterable[Variable]) -> set[int]:
        return {v.values.shape[v.dims.index("chain")] for v in variables if "chain" in v.dims}

    statistics = stored.groups.get("sample_stats", {})
    drawn = chains(v for v in stored.groups.get("posterior", {}).values() if "draw" in v.dims)
    sampled = chains(statistics[name] for name in _SAMPLED if name in statistics)
    # Without resampling, Pathfinder calls each of its paths a chain.
    return "pathfinder" in stored.names or not drawn or drawn == {1} != sampled


def _run(stored: Contents, findings: Sequence[str]) -> Run:
    posterior, _, statistics, observed, _ = (stored.groups.get(g, {}) for g in _GROUPS)
    diverging = statistics.get("diverging")
    return Run(
        parameters={
            name: v.transposed([*_SAMPLE, *(dim for dim in v.dims if dim not in _SAMPLE)])
            for name, v in posterior.items()
            if set(_SAMPLE) <= set(v.dims)
        },
        divergences=None if diverging is None else int(diverging.values.sum()),
        observed={name: v for name, v in observed.items() if name not in findings},
        attrs=stored.attrs,
        approximate=_is_approximate(stored),
    )


def run_of(tree: "xr.DataTree") -> Run:
    """Of any model's draws."""
    return _run(tree_contents(tree, ("posterior", "sample_stats")), ())


def part(fit: Fit, name: str) -> "xr.DataTree":
    """A fit whose answers are about one call of `observe`, where the calls differ.

    Args:
        fit: A fit, or the path of a saved one.
        name: That of the call's sub-model, or `"main"` for a call outside any.
    """
    tree = as_tree(fit).copy()
    tree.attrs = {key: value for key, value in tree.attrs.items() if key != PART} | {PART: name}
    open_parts(tree)
    return tree


def _patients(process: Process, data: Group, prefix: str) -> Patients | None:
    """With a new verdict if the fit has none, as in version 1, or one on other findings."""
    if prefix + FINDINGS not in data or prefix + PATIENTS not in data:
        return None
    dims = finding_dims(process, prefix)
    findings = _checked(process, data, prefix + FINDINGS, dims)
    codes = _checked(process, data, prefix + PATIENTS, (dims[0], f"{prefix}column"))
    if len(findings) != len(codes):
        raise InputError("The fit's findings and columns are of different patients. Fit again.")
    stored, weights, repeated = (data.get(prefix + n) for n in (CHECKSUMS, WEIGHTS, REPEATED))
    patients = Patients(
        process,
        findings.astype(np.int8),
        codes.astype(int),
        weights.values if weights else None,
        repeated.values != 0 if repeated else None,
    )
    sums = checksums(patients.findings, patients.codes, patients.weights)
    if stored is not None and np.array_equal(stored.values, sums):
        return patients
    groups = [group for group in process.support.groups if group[0] != "midline"]
    verdict = support.Support(
        support.judge_sites(
            process.explained_states(patients.findings), process.sides, process.graph.levels
        ),
        (*groups, *(support.judge_midline(patients.midline) if process.has("b_crossed") else ())),
        (*process.support.cautions, *[_REPLACED] * (stored is not None)),
        process.support.gaps,
    )
    return replace(patients, process=replace(process, support=verdict))


def _sample_labels(drawn: Group) -> tuple[Positions, Positions]:
    for variable in drawn.values():
        sizes = dict(zip(variable.dims, variable.values.shape, strict=False))
        if all(sizes.get(dim) for dim in _SAMPLE):
            chains, draws = (np.array(variable.labels.get(d, range(sizes[d]))) for d in _SAMPLE)
            return chains, draws
    raise InputError("The fit has no draws. Give what `pm.sample` returned.")


def _checked(process: Process, group: Group, name: str, dims: Sequence[str]) -> Floats:
    """A variable's values along `dims`, if it is still as the model recorded it."""
    variable, usual = group[name], dims
    dims = [process.renamed.get(dim, dim) for dim in usual]
    if set(variable.dims) != set(dims):
        raise InputError(f"The fit's {name} must keep its dimensions {tuple(dims)}.")
    for dim, own in zip(usual, dims, strict=True):
        labels = list(map(str, variable.labels.get(own, ())))
        if dim in process.coords and labels != list(map(str, process.coords[dim])):
            raise InputError(
                f"The fit was cut or reordered along {dim!r}. Select only chains and draws."
            )
    return variable.transposed(dims).values


def _quantity(
    process: Process, quantity: Quantity, drawn: Group, constant: Group, n: int
) -> Floats:
    """Shaped (draw, *dims), with one draw if it is constant."""
    dims, shape = quantity.dims[quantity.keyed :], process.shape(quantity)[quantity.keyed :]
    pieces = []
    for name in quantity.variables:
        if 0 in shape:  # A graph without arcs.
            pieces.append(np.zeros((1, *shape)))
        elif name in process.constants:
            pieces.append(process.constants[name].reshape(1, *shape))
        elif name in drawn:
            pieces.append(_checked(process, drawn, name, (*_SAMPLE, *dims)).reshape(n, *shape))
        elif name in constant:  # `pm.do` or `pm.observe` has fixed it.
            pieces.append(_checked(process, constant, name, dims).reshape(1, *shape))
        else:
            raise InputError(f"The fit lacks the variable {name!r}. Sample without var_names=.")
    values = np.stack(np.broadcast_arrays(*pieces), 1) if quantity.keyed else pieces[0]
    if quantity.is_term and np.isfinite(values).all():
        return values.astype(float)
    if not (np.abs(values - 0.5) < 0.5 + 1e-9).all():
        raise InputError(f"The fit's {quantity.name} has values that are no probabilities.")
    return values.clip(0, 1).astype(float)
