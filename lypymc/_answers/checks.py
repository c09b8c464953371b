"""Replicated cohorts, and a scan for the statistics in which they differ from the real one."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from lypymc._answers.process import Patients, Process, open_process
from lypymc._answers.storage import Fit, as_tree
from lypymc._core.labels import MISSING, T_GROUPS
from lypymc._core.modalities import UNKNOWN
from lypymc._core.simulate import simulate
from lypymc._core.spec import FINDINGS
from lypymc._errors import InputError

MIN_PATIENTS = 10
MIN_REPLICATES = 100
_MAX_LABELS = 12


def _replicates(process: Process, seed: int | None) -> Iterator[np.ndarray]:
    patients, rng = process.patients, np.random.default_rng(seed)
    for draw in range(len(process)):
        values = process.at(slice(draw, draw + 1))
        yield simulate(process.spec, values, patients.findings, patients.strata, rng)


def replicate(fit: Fit, *, draws: int = 1000, seed: int | None = None) -> xr.DataTree:
    """A thinned copy of a fit with replicated cohorts in `posterior_predictive`.

    Replicates keep the real patients' columns and missing data. Beside `findings`, they and
    `observed_data` get `involved_ipsi` and `involved_contra`: each patient's number of involved
    levels, which suits ArviZ's predictive plots.

    Args:
        fit: A fit, or the path of a saved one.
        draws: At most this many replicates.
        seed: The same seed gives the same replicates.
    """
    tree = as_tree(fit)
    process = open_process(tree).thinned(draws)
    patients, spec = process.patients, process.spec
    process.check_size(patients.findings.size // 8)
    observed = tree["observed_data"].to_dataset()
    coords = {dim: observed[dim].values for dim in ("patient", "site")}
    findings = np.array(list(_replicates(process, seed)))
    replicated = xr.Dataset({FINDINGS: process.labelled(findings, FINDINGS, **coords)})
    counts = np.array(
        [(patients.states(f)[0] == 1).sum(axis=2) for f in (patients.findings, *findings)]
    )
    for s, side in enumerate(spec.sides):
        name = f"involved_{side}"
        observed[name] = ("patient", counts[0, :, s])
        replicated[name] = process.labelled(counts[1:, :, s], name, patient=coords["patient"])
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    source = "posterior" if "posterior" in groups else "prior"
    for name in (source, "sample_stats", "log_likelihood", "log_prior"):
        if name in groups and "draw" in groups[name].dims:
            groups[name] = groups[name].sel(draw=process.draws)
    groups |= {"observed_data": observed, f"{source}_predictive": replicated}
    return xr.DataTree.from_dict({"/": tree.to_dataset(), **groups})


class _Statistics:
    """Shares of patients with an event, each within a group."""

    def __init__(self, patients: Patients) -> None:
        self.patients, spec = patients, patients.spec
        sites = [f"{side} {level}" for side in spec.sides for level in spec.graph.levels]
        self.pairs = np.array(list(combinations(range(len(sites)), 2)), int).reshape(-1, 2).T
        events = [("level", f"{site} involved") for site in sites]
        events += [("pair", f"{sites[a]} and {sites[b]} involved") for a, b in self.pairs.T]
        amounts = ("no", "one", "two", "three or more")
        events += [
            ("count", f"{n} {side} level{'s' * (i > 1)} involved")
            for side in spec.sides
            for i, n in enumerate(amounts)
        ]
        events += [("midline", "midline extension")]

        group = patients.column("t_group")
        fixed = {"all patients": np.ones(len(group), bool)} | {
            f"{g} T-category": group == g for g in T_GROUPS
        }
        for column, labels in spec.described:
            if (
                column in ("hospital", *spec.columns)
                and column != "t_group"
                and 1 < len(labels) <= _MAX_LABELS
            ):
                own = patients.column(column)
                fixed |= {f"{column} {name}": own == name for name in labels if name != MISSING}
        self.fixed = np.array(list(fixed.values()))
        by_status = [
            f"{g} T-category, {word} midline extension" for g in T_GROUPS for word in ("no", "with")
        ]
        groups = [*fixed, *by_status]
        reach = {
            "level": len(groups),
            "pair": 1,
            "count": 3,
            "midline": len(fixed) * (spec.midline == "data"),
        }
        tried = [(e, g) for e, (kind, _) in enumerate(events) for g in range(reach[kind])]
        self.index = tuple(np.array(tried).T)
        self.names = pd.DataFrame(
            [(*events[e], groups[g]) for e, g in tried], columns=["kind", "event", "group"]
        )

    def __call__(self, findings: np.ndarray) -> np.ndarray:
        """k and n of each statistic."""
        found, status = self.patients.states(findings)
        by_status = [self.fixed[1 + g] & (status == s) for g in range(2) for s in (0, 1)]
        groups = np.vstack([self.fixed, *by_status]).T.astype(np.float32)
        flat, counts = found.reshape(len(found), -1), np.minimum((found == 1).sum(axis=2), 3)
        read = np.repeat((found != UNKNOWN).any(axis=2), 4, axis=1)
        amounts = (counts[..., None] == np.arange(4)).reshape(len(found), -1) & read
        result = []
        for site, count, midline in (
            (flat == 1, amounts, status == 1),
            (flat >= 0, read, status >= 0),
        ):
            events = np.column_stack(
                [site, site[:, self.pairs[0]] & site[:, self.pairs[1]], count, midline]
            )
            result.append((events.T.astype(np.float32) @ groups)[self.index])
        return np.array(result, float)


def scan(fit: Fit, *, draws: int = 1000, seed: int | None = None) -> pd.DataFrame:
    """Compare many shares of patients with their replicates, worst misfit first.

    It tries each level by T-group, midline status and hospital, all pairs of levels within and
    across sides, the number of involved levels, and the share with midline extension. Groups of
    fewer than 10 patients are left out. `attrs["tried"]` is the number of statistics.

    Args:
        fit: A fit, or the path of a saved one.
        draws: At most this many replicates.
        seed: The same seed gives the same result.

    Returns:
        One row per statistic: `k` of `n` and the `observed` share; the `predicted` share with
        the 95% interval (`lower`, `upper`) of replicates; the two-sided `tail_probability`; `z`,
        which orders equal tail probabilities; and `adjusted`, the share of replicates whose own
        worst statistic is as extreme. `misfit` marks `adjusted` below 0.05.
    """
    process = open_process(fit).thinned(draws)
    if len(process) < MIN_REPLICATES:
        raise InputError(f"A scan needs at least {MIN_REPLICATES} draws, not {len(process)}.")
    statistics = _Statistics(process.patients)
    cohorts = (process.patients.findings,), _replicates(process, seed)
    k, n = np.array([statistics(findings) for part in cohorts for findings in part]).transpose(
        1, 0, 2
    )
    usable = n[0] >= MIN_PATIENTS
    k, n = k[:, usable], n[:, usable]
    # A replicate can leave a group empty. It then counts as average.
    predicted = k[1:].sum(axis=0) / np.maximum(n[1:].sum(axis=0), 1)
    share = np.where(n > 0, k / np.maximum(n, 1), predicted)
    # The arcsine evens out the spread, so that rare events do not dominate by chance.
    even = np.arcsin(np.sqrt(share))
    z = (even - even[1:].mean(axis=0)) / np.maximum(even[1:].std(axis=0), 0.5 / np.sqrt(n[0]))
    extreme = np.minimum((share >= share[0]).mean(axis=0), (share <= share[0]).mean(axis=0))
    adjusted = (np.abs(z).max(axis=1, initial=0)[:, None] >= np.abs(z[0])).mean(axis=0)
    lower, upper = np.quantile(share[1:], (0.025, 0.975), axis=0)
    table = statistics.names[usable].assign(
        k=k[0].astype(int),
        n=n[0].astype(int),
        observed=share[0],
        predicted=predicted,
        lower=lower,
        upper=upper,
        tail_probability=np.minimum(2 * extreme, 1),
        z=z[0],
        adjusted=adjusted,
        misfit=adjusted < 0.05,
    )
    table = table.iloc[np.lexsort((-np.abs(z[0]), extreme))].reset_index(drop=True)
    table.attrs = {"tried": len(table), "replicates": len(process)}
    return table
