"""The groups of a fit that hold findings: read them, and put a statistic in their place."""

from collections.abc import Mapping
from dataclasses import dataclass

import xarray as xr

from lypymc._domain.arrays import Positions
from lypymc._domain.process import Process
from lypymc._fits.record import Fit
from lypymc._fits.recording import FINDINGS, PART, finding_dims
from lypymc._fits.sample_dims import with_chains
from lypymc._fits.storage import as_tree

PREDICTIVE_GROUPS = ("posterior_predictive", "prior_predictive")
_GROUPS_WITH_FINDINGS = ("observed_data", *PREDICTIVE_GROUPS, "log_likelihood")


@dataclass(frozen=True)
class ReplicateGroups:
    """A fit's tree. A `prefix` says which of its parts is meant, as in `FitRecord`."""

    tree: xr.DataTree

    @classmethod
    def of(cls, fit: Fit) -> "ReplicateGroups":
        return cls(as_tree(fit))

    @property
    def chosen_part(self) -> str | None:
        """The name of the part that `part` has chosen, if any."""
        return self.tree.attrs.get(PART)

    def has_replicates(self, prefix: str) -> bool:
        """Tell whether the fit has replicates. If it has a posterior, they must be from that."""
        children = self.tree.children
        groups = ["posterior_predictive"] if "posterior" in children else PREDICTIVE_GROUPS
        return any(prefix + FINDINGS in children.get(group, ()) for group in groups)

    def without_replicates(self) -> "ReplicateGroups":
        """Drop the replicates, and the log-likelihood that belongs to them."""
        dropped = [*PREDICTIVE_GROUPS, "log_likelihood"]
        return ReplicateGroups(self.tree.drop_nodes(dropped, errors="ignore"))

    def findings(self, process: Process, prefix: str, rows: Positions) -> dict[str, xr.DataArray]:
        """Take some patients' findings from each group that has them, as (..., patient, site)."""
        variable = prefix + FINDINGS
        plain_dims = dict(zip(finding_dims(process, prefix), ("patient", "site"), strict=True))
        selected = {}
        for group in _GROUPS_WITH_FINDINGS:
            if variable not in self.tree.children.get(group, ()):
                continue
            array = with_chains(self.tree[group].to_dataset())[variable].reset_coords(drop=True)
            # A log-likelihood has no sites.
            array = array.rename({old: new for old, new in plain_dims.items() if old in array.dims})
            array = array.transpose(..., "patient", "site", missing_dims="ignore")
            selected[group] = array.isel(patient=rows)
        return selected

    def with_statistic(
        self, process: Process, prefix: str, title: str, results: Mapping[str, xr.DataArray]
    ) -> xr.DataTree:
        """Give a tree in which the `results` of each group take the place of its findings."""
        # Without the record and the evidence, nothing takes this for the whole fit.
        replaced = (*_GROUPS_WITH_FINDINGS, "constant_data")
        children = self.tree.children
        groups = {name: children[name].to_dataset() for name in children if name not in replaced}
        patient_dim, _ = finding_dims(process, prefix)
        for group, values in results.items():
            if "patient" in values.dims:
                values = values.rename(patient=patient_dim)
            groups[group] = values.to_dataset(name=title)
        return xr.DataTree.from_dict(groups)
