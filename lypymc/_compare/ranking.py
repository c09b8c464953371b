"""Compare fits of the same data by evidence and by leave-one-out prediction."""

import os
import warnings
from collections.abc import Iterable, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from lypymc._answers.diagnostics import diagnose
from lypymc._answers.pointwise import pointwise
from lypymc._answers.process import Patients, Process, open_process
from lypymc._answers.storage import Fit, as_tree
from lypymc._core import convergence
from lypymc._core.spec import FINDINGS
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike

_LOO_DRAWS = 4000


def align(
    first: Patients, second: Patients, names: tuple[str, str], *, any_role: bool = False
) -> np.ndarray:
    """Where each patient of the first is in the second. Refuses all but the same data."""

    def refuse(difference: str) -> InputError:
        return InputError(f"{names[0]} and {names[1]} did not observe the same data: {difference}.")

    one, two = first.spec, second.spec
    for what, a, b in (
        ("levels", one.graph.levels, two.graph.levels),
        ("sides", one.sides, two.sides),
        ("findings", *([f"raw {m}" for m in s.raw] or ["the consensus"] for s in (one, two))),
    ):
        if set(a) != set(b):
            raise refuse(f"the {what} are {listing(a)} in one and {listing(b)} in the other")
    if (one.midline == "data") != (two.midline == "data") and not any_role:
        raise refuse(f"midline status is data in {names[two.midline == 'data']} only")
    if len(first.findings) != len(second.findings):
        raise refuse(f"they have {len(first.findings)} and {len(second.findings)} patients")
    sites = [site for site in one.sites if site != "midline"]
    columns = [
        c
        for c in ("t_category", "hospital")
        if c in dict(one.described) and c in dict(two.described)
    ]
    tables = [
        pd.DataFrame(p.findings, columns=p.spec.sites)[sites].assign(
            **{c: p.column(c).astype(str) for c in columns}, midline=p.midline
        )
        for p in (first, second)
    ]
    orders = [
        table.sort_values([*sites, *columns, "midline"], kind="stable").index.to_numpy()
        for table in tables
    ]
    if (
        not tables[0]
        .iloc[orders[0]]
        .reset_index(drop=True)
        .equals(tables[1].iloc[orders[1]].reset_index(drop=True))
    ):
        rest = [table.drop(columns="midline").value_counts() for table in tables]
        if unmatched := int(rest[0].sub(rest[1], fill_value=0).clip(lower=0).sum()):
            raise refuse(f"{unmatched} patients differ in their findings, T-category or hospital")
        raise refuse("some patients' midline status differs, or is data in only one")
    return orders[1][np.argsort(orders[0])]


def _loo(name: str, whole: Process) -> Any:
    import arviz_stats

    process = whole.thinned(min(_LOO_DRAWS, max(400, 10**8 // len(whole.patients.findings))))
    probability, rows = pointwise(process, process.patients)
    efficiency = convergence.ess(probability.mean(axis=1).reshape(len(process.chains), -1))
    draws = process.labelled(np.log(probability), FINDINGS, patient=range(probability.shape[1]))
    # Equal rows give equal results, so each is smoothed once. A blank one has nothing to smooth.
    varies = np.ptp(probability, axis=0) > 1e-12 * probability.max(axis=0)
    elpd, k = np.log(probability[0]), np.zeros(len(varies))
    if varies.any():
        tree = xr.DataTree.from_dict({"log_likelihood": draws.isel(patient=varies).to_dataset()})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter")
            loo = arviz_stats.loo(tree, pointwise=True, reff=min(1, efficiency / len(process)))
        elpd[varies], k[varies] = loo.elpd_i.values, loo.pareto_k.values
    if (bad := (k[rows] > 0.7).sum()) > 0:
        warn(f"{name}: leave-one-out is unreliable for {bad} patients (Pareto k above 0.7).")
    return elpd[rows], float(k.max())


def standard_error(values: np.ndarray) -> float:
    """Of a sum over patients."""
    return float(np.sqrt(len(values) * values.var()))


def compare(fits: Mapping[str, Fit] | Iterable[PathLike]) -> pd.DataFrame:
    """Rank fits of the same data, the highest evidence first.

    Args:
        fits: Fits by name, or paths. Each needs its evidence: `lypymc fit` stores it, and so
            does `evidence`.

    Returns:
        For each model, `log_evidence` and its `se`; `log_bayes_factor` against the best, with
        `log_bayes_factor_se`; `probability`, from equal prior odds; PSIS-LOO per patient as
        `elpd_loo` and `elpd_se`; `elpd_diff` and `elpd_diff_se` against the same model; and
        `max_pareto_k`.

    Raises:
        InputError: If two fits did not observe the same data.
    """
    if not isinstance(fits, Mapping):
        paths = [fits] if isinstance(fits, str | os.PathLike) else list(fits)
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise InputError(
                'Give `compare` paths, or a dict such as {"paper": fit, "mine": other}.'
            )
        stems = [Path(path).stem for path in paths]
        fits = dict(
            zip(stems if len(set(stems)) == len(stems) else map(str, paths), paths, strict=True)
        )
    if len(fits) < 2:
        raise InputError("Give at least two different fits to compare.")
    trees = {str(name): as_tree(fit) for name, fit in fits.items()}
    processes = {name: open_process(tree) for name, tree in trees.items()}
    first = next(iter(trees))
    orders = {
        n: align(processes[first].patients, p.patients, (first, n)) for n, p in processes.items()
    }
    for a, b in combinations(trees, 2):
        others = [trees[n]["observed_data"].to_dataset() for n in (a, b)]
        others = [
            data[[v for v in data if v not in (FINDINGS, "involved_ipsi", "involved_contra")]]
            for data in others
        ]
        if not others[0].equals(others[1]):
            raise InputError(
                f"{a} and {b} did not observe the same data: they differ in "
                f"{listing({*others[0], *others[1]})}."
            )
    rows, elpds = {}, {}
    for name, tree in trees.items():
        doubts = [*diagnose(tree).doubts(), tree.attrs.get("log_evidence_doubts", "")]
        if "log_evidence" not in tree.attrs:
            doubts.append("It has no stored evidence. Call lypymc.evidence(fit, model) first.")
        for doubt in filter(None, doubts):
            warn(f"{name}: {doubt}")
        elpd, k = _loo(name, processes[name])
        elpds[name] = elpd[orders[name]]
        value, se = (
            float(tree.attrs.get(key, np.nan)) for key in ("log_evidence", "log_evidence_se")
        )
        rows[name] = {"log_evidence": value, "se": se, "elpd_loo": elpd.sum(), "max_pareto_k": k}
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values(
        ["log_evidence", "elpd_loo"], ascending=False
    )
    best, is_other = table.iloc[0], np.arange(len(table)) > 0
    table.insert(2, "log_bayes_factor", table["log_evidence"] - best["log_evidence"])
    table.insert(3, "log_bayes_factor_se", np.hypot(table["se"], best["se"]) * is_other)
    table.insert(4, "probability", softmax(table["log_evidence"].to_numpy()))
    table.insert(6, "elpd_se", [standard_error(elpds[name]) for name in table.index])
    table.insert(7, "elpd_diff", table["elpd_loo"] - best["elpd_loo"])
    table.insert(
        8,
        "elpd_diff_se",
        [standard_error(elpds[name] - elpds[table.index[0]]) for name in table.index],
    )
    return table.rename_axis("model")
