"""Add replicated cohorts to a fit, in the groups where ArviZ looks for them."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from lypymc._domain.simulator import Simulator
from lypymc._errors import InputError, unknown_name
from lypymc._fits.record import Fit, FitRecord
from lypymc._fits.recording import FINDINGS, finding_dims
from lypymc._fits.storage import as_tree, without_patients


def with_replicates(
    fit: Fit, records: Sequence[FitRecord], seed: int | None, *, new: bool = False
) -> xr.DataTree:
    """A copy of a fit, thinned as its records are. `new` patients displace its own."""
    tree, rng = without_patients(fit) if new else as_tree(fit), np.random.default_rng(seed)
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    observed, replicated = groups.setdefault("observed_data", xr.Dataset()), xr.Dataset()
    for record in records:
        patients, prefix, process = record.patients, record.prefix, record.process
        record.check_size(patients.findings.size // 8)
        simulate, dims = (
            Simulator(process, patients.findings, patients.strata),
            finding_dims(process, prefix),
        )
        findings = np.array([simulate(record.at(slice(i, i + 1)), rng) for i in range(len(record))])
        if new:
            axes = {dims[0]: range(len(patients.findings)), dims[1]: process.sites}
            observed[prefix + FINDINGS] = xr.DataArray(patients.findings, axes, list(axes))
        patient, site = ({dim: observed[dim].values} for dim in dims)
        replicated[prefix + FINDINGS] = record.labelled(findings, FINDINGS, **patient, **site)
        counts = np.array(
            [(process.consensus_states(f) == 1).sum(axis=2) for f in (patients.findings, *findings)]
        )
        for s, name in enumerate(f"{prefix}involved_{side}" for side in process.sides):
            observed[name] = (dims[0], counts[0, :, s])
            replicated[name] = record.labelled(counts[1:, :, s], name, **patient)
    source = "posterior" if "posterior" in groups else "prior"
    for name in (source, "sample_stats", "log_likelihood", "log_prior"):
        if name in groups and "draw" in groups[name].dims:
            groups[name] = groups[name].sel(draw=records[0].draws)
    groups[f"{source}_predictive"] = replicated
    return xr.DataTree.from_dict({"/": tree.to_dataset(), **groups})


def statistic(fit: Fit, name: str) -> xr.DataTree:
    """A fit whose data are one number for each patient, as ArviZ's predictive checks expect.

    Args:
        fit: With replicates, from `sample(..., replicates=True)` or `replicate`. For `az.loo_pit`
            and its like, sample with `log_likelihood=True` too. A whole patient is then left out.
        name: `involved_ipsi` or `involved_contra`, or one finding such as `contra II`, for the
            patients in whom it is known. In a named sub-model, it starts with `model::`.
    """
    tree = as_tree(fit)
    groups = {group: node.to_dataset() for group, node in tree.children.items()}
    predictive = [group for group in groups if group.endswith("_predictive")]
    if not predictive:
        raise InputError("The fit has no replicates. Add them with lypymc.replicate(fit).")
    observed, prefix = groups["observed_data"], "".join(name.rpartition("::")[:2])
    choices: dict[str, tuple[str, dict[Hashable, str]]] = {}
    for variable in map(str, groups[predictive[0]].data_vars):
        start, last = "".join(variable.rpartition("::")[:2]), variable.rpartition("::")[2]
        if last == FINDINGS:
            site = observed[variable].dims[1]
            choices |= {start + one: (variable, {site: one}) for one in observed[site].values}
        elif last.startswith("involved_"):
            choices[variable] = variable, {}
    if name not in choices:
        raise unknown_name("statistic", name, choices)
    variable, at = choices[name]
    seen = observed[variable].sel(at, drop=True)
    known = {seen.dims[0]: seen.values >= 0}
    for group in ("observed_data", *predictive):
        one = groups[group][variable].sel(at, drop=True)
        groups[group] = one.isel(known).astype(int).to_dataset(name=name)
    if "log_likelihood" in groups:
        one = groups["log_likelihood"][prefix + FINDINGS]
        groups["log_likelihood"] = one.isel(known).to_dataset(name=name)
    # Without the record and the evidence, nothing takes this for the whole fit.
    groups.pop("constant_data", None)
    return xr.DataTree.from_dict(groups)
