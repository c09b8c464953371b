"""Add replicated cohorts to a fit, in the groups where ArviZ looks for them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lypymc._domain.arrays import Findings, Positions
from lypymc._domain.simulator import Simulator
from lypymc._errors import InputError
from lypymc._fits.record import Fit, FitRecord
from lypymc._fits.recording import CODES, FINDINGS, finding_dims
from lypymc._fits.storage import as_tree, without_patients

# With the side appended, this names each patient's number of involved levels.
INVOLVED = "involved_"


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
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.") from None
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
    for group in (observed, replicated):
        group[record.prefix + FINDINGS] = group[record.prefix + FINDINGS].assign_attrs(CODES)

    def count_involved(findings: Findings) -> Positions:
        return (process.consensus_states(findings) == 1).sum(axis=2)

    real_counts = count_involved(patients.findings)  # (patient, side)
    replicated_counts = np.array(list(map(count_involved, replicates)))  # (draw, patient, side)
    for i, side in enumerate(process.sides):
        name = record.prefix + INVOLVED + side
        observed[name] = (patient_dim, real_counts[:, i])
        replicated[name] = record.labelled(replicated_counts[..., i], name, **by_patient)
