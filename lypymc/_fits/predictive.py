"""Add replicated cohorts to a fit, in the groups where ArviZ looks for them."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from lypymc._domain.arrays import Findings, Positions
from lypymc._domain.simulator import Simulator
from lypymc._errors import InputError, unknown_name
from lypymc._fits.record import Fit, FitRecord
from lypymc._fits.recording import FINDINGS, finding_dims, local_name
from lypymc._fits.storage import as_tree, without_patients

# With the side appended, this names each patient's number of involved levels.
_INVOLVED = "involved_"


def with_replicates(
    fit: Fit, records: Sequence[FitRecord], seed: int | None, *, new: bool = False
) -> xr.DataTree:
    """Copy a fit, and add one replicated cohort for each draw of its records.

    Args:
        fit: The fit to copy. The copy is thinned as the records are.
        records: The fit's parts, with the patients to replicate.
        seed: The seed of the simulation.
        new: Whether those patients are others than the fit's own, whom they then displace.
    """
    tree = without_patients(fit) if new else as_tree(fit)
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    observed = groups.setdefault("observed_data", xr.Dataset())
    replicated = xr.Dataset()
    rng = np.random.default_rng(seed)
    for record in records:
        if new:
            findings = record.patients.findings
            patient_dim, site_dim = finding_dims(record.process, record.prefix)
            coords = {patient_dim: range(len(findings)), site_dim: record.process.sites}
            observed[record.prefix + FINDINGS] = xr.DataArray(findings, coords, list(coords))
        _add_replicates(record, rng, observed, replicated)

    source = "posterior" if "posterior" in groups else "prior"
    for name in (source, "sample_stats", "log_likelihood", "log_prior"):
        if name in groups and "draw" in groups[name].dims:
            groups[name] = groups[name].sel(draw=records[0].draws)
    groups[f"{source}_predictive"] = replicated
    return xr.DataTree.from_dict({"/": tree.to_dataset(), **groups})


def _add_replicates(
    record: FitRecord, rng: np.random.Generator, observed: xr.Dataset, replicated: xr.Dataset
) -> None:
    """Simulate one part into `replicated`, and add counts of involved levels to both groups."""
    process = record.process
    patients = record.patients
    record.check_size(patients.findings.size // 8)  # A finding takes one byte, not eight.
    simulate = Simulator(process, patients.findings, patients.strata)
    replicates = np.array([simulate(record.at(slice(i, i + 1)), rng) for i in range(len(record))])

    patient_dim, site_dim = finding_dims(process, record.prefix)
    by_patient = {patient_dim: observed[patient_dim].values}
    by_site = {site_dim: observed[site_dim].values}
    replicated[record.prefix + FINDINGS] = record.labelled(
        replicates, FINDINGS, **by_patient, **by_site
    )

    def count_involved(findings: Findings) -> Positions:
        return (process.consensus_states(findings) == 1).sum(axis=2)

    real_counts = count_involved(patients.findings)  # (patient, side)
    replicated_counts = np.array(list(map(count_involved, replicates)))  # (draw, patient, side)
    for i, side in enumerate(process.sides):
        name = record.prefix + _INVOLVED + side
        observed[name] = (patient_dim, real_counts[:, i])
        replicated[name] = record.labelled(replicated_counts[..., i], name, **by_patient)


def statistic(fit: Fit, name: str) -> xr.DataTree:
    """Reduce a fit's data to one number for each patient, as ArviZ's predictive checks expect.

    Args:
        fit: A fit with replicates, from `sample(..., replicates=True)` or `replicate`. For
            `az.loo_pit` and its like, sample with `log_likelihood=True` too. They then leave out a
            whole patient.
        name: `"involved_ipsi"` or `"involved_contra"` for the number of involved levels, or one
            finding such as `"contra II"`. In a named sub-model, it starts with `model::`.

    Returns:
        A tree whose observed data, replicates and log-likelihood each have the one variable
        `name`, for the patients in whom it is known. It is for ArviZ, and gives no answers.

    Examples:
        >>> cohort = lp.load_dataset("oropharynx")
        >>> replicated = lp.replicate(lp.shipped_fit(), cohort=cohort, draws=20, seed=0)
        >>> counts = lp.statistic(replicated, "involved_contra")
        >>> counts.posterior_predictive["involved_contra"].dims
        ('chain', 'draw', 'patient')
    """
    groups = {group: node.to_dataset() for group, node in as_tree(fit).children.items()}
    predictive = [group for group in groups if group.endswith("_predictive")]
    if not predictive:
        raise InputError("The fit has no replicates. Add them with lypymc.replicate(fit).")

    replicated_names = list(map(str, groups[predictive[0]].data_vars))
    observed = groups["observed_data"]
    variable, selection = _locate(name, replicated_names, observed)
    values = observed[variable].sel(selection, drop=True)
    where_known = {values.dims[0]: values.values >= 0}
    for group in ("observed_data", *predictive):
        values = groups[group][variable].sel(selection, drop=True)
        groups[group] = values.isel(where_known).astype(int).to_dataset(name=name)
    if "log_likelihood" in groups:
        prefix = name.removesuffix(local_name(name))
        values = groups["log_likelihood"][prefix + FINDINGS]
        groups["log_likelihood"] = values.isel(where_known).to_dataset(name=name)
    # Without the record and the evidence, nothing takes this for the whole fit.
    groups.pop("constant_data", None)
    return xr.DataTree.from_dict(groups)


def _locate(
    name: str, variables: Sequence[str], observed: xr.Dataset
) -> tuple[str, dict[Hashable, str]]:
    """Find the variable that holds a statistic, and the site to select from it if it has sites."""
    choices: dict[str, tuple[str, dict[Hashable, str]]] = {}
    for variable in variables:
        if local_name(variable) == FINDINGS:
            prefix = variable.removesuffix(FINDINGS)
            _, site_dim = observed[variable].dims
            for site in observed[site_dim].values:
                choices[prefix + site] = (variable, {site_dim: site})
        elif local_name(variable).startswith(_INVOLVED):
            choices[variable] = (variable, {})
    if name not in choices:
        raise unknown_name("statistic", name, choices)
    return choices[name]
