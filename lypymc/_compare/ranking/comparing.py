"""Compare fits of the same data by evidence and by leave-one-out prediction."""

import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from lypymc._answers.pointwise import pointwise
from lypymc._domain.arrays import Floats, Positions
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike
from lypymc._fits import convergence
from lypymc._fits.convergence import MAX_PARETO_K
from lypymc._fits.diagnostics import diagnose
from lypymc._fits.parts import joined
from lypymc._fits.reader import open_parts
from lypymc._fits.record import Fit, FitRecord, Patients, Variable
from lypymc._fits.recording import FINDINGS, PART, POTENTIALS

_LOO_DRAWS = 4000
# Smoothing fits a tail of a fifth of the draws, and needs five.
_FEWEST_DRAWS = 25


def align(
    first: Patients, second: Patients, names: tuple[str, str], *, fitted_alike: bool = True
) -> Positions:
    """Where each patient of the first is in the second. Refuses all but the same data."""

    def refuse(difference: str) -> InputError:
        return InputError(f"{names[0]} and {names[1]} did not observe the same data: {difference}.")

    one, two = first.process, second.process
    for what, a, b in (
        ("levels", one.read_levels, two.read_levels),
        ("sides", one.sides, two.sides),
        ("findings", *([f"raw {m}" for m in s.raw] or ["the consensus"] for s in (one, two))),
        ("given readings", one.given, two.given),
    ):
        if set(a) != set(b):
            raise refuse(f"the {what} are {listing(a)} in one and {listing(b)} in the other")
    if (one.midline == "data") != (two.midline == "data") and fitted_alike:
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
        pd.DataFrame(p.findings, columns=p.process.sites)[sites].assign(
            **{c: p.column(c).astype(str) for c in columns},
            midline=p.midline,
            weight=p.weights if fitted_alike and p.weights is not None else 1.0,
        )
        for p in (first, second)
    ]
    orders = [
        table.sort_values([*sites, *columns, "midline", "weight"], kind="stable").index.to_numpy()
        for table in tables
    ]
    if (
        not tables[0]
        .iloc[orders[0]]
        .reset_index(drop=True)
        .equals(tables[1].iloc[orders[1]].reset_index(drop=True))
    ):
        if sorted(tables[0]["weight"]) != sorted(tables[1]["weight"]):
            raise refuse("they weigh their patients differently")
        rest = [table.drop(columns="midline").value_counts() for table in tables]
        if unmatched := int(rest[0].sub(rest[1], fill_value=0).clip(lower=0).sum()):
            raise refuse(
                f"{unmatched} patients differ in their findings, T-category, hospital or weight"
            )
        raise refuse("some patients' midline status differs, or is data in only one")
    return orders[1][np.argsort(orders[0])]


def _loo(name: str, whole: FitRecord) -> tuple[Floats, float]:
    import arviz_stats

    record = whole.thinned(min(_LOO_DRAWS, max(400, 10**8 // len(whole.patients.findings))))
    probability, rows = pointwise(record, record.patients)
    efficiency = convergence.ess(probability.mean(axis=1).reshape(len(record.chains), -1))
    draws = record.labelled(np.log(probability), FINDINGS, patient=range(probability.shape[1]))
    # Equal rows give equal results, so each is smoothed once. A blank one has nothing to smooth.
    varies = np.ptp(probability, axis=0) > 1e-12 * probability.max(axis=0)
    elpd, k = np.log(probability[0]), np.zeros(len(varies))
    if varies.any():
        tree = xr.DataTree.from_dict({"log_likelihood": draws.isel(patient=varies).to_dataset()})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter")
            loo = arviz_stats.loo(tree, pointwise=True, reff=min(1, efficiency / len(record)))
        elpd[varies], k[varies] = loo.elpd_i.values, loo.pareto_k.values
    if (bad := (k[rows] > MAX_PARETO_K).sum()) > 0:
        warn(
            f"{name}: leave-one-out is unreliable for {bad} patients (Pareto k above "
            f"{MAX_PARETO_K})."
        )
    return elpd[rows], float(k.max())


def _other_data(record: FitRecord) -> dict[str, Variable]:
    """Without the counts that `replicate` adds."""
    added = [f"involved_{side}" for side in record.process.sides]
    return {n: v for n, v in record.run.observed.items() if n.rpartition("::")[2] not in added}


def _parts(fit: Fit) -> list[FitRecord]:
    parts = sorted(open_parts(fit), key=lambda record: record.prefix)
    if PART in parts[0].run.attrs:
        raise InputError("Compare whole fits: the evidence covers all of a model's parts.")
    return parts


def _pooled(parts: list[FitRecord]) -> list[FitRecord]:
    """One record, unless the calls of `observe` differ or repeat each other."""
    with suppress(InputError):
        if not any(part.process.repeats for part in parts) and joined(parts).recorded:
            return [joined(parts)]
    return parts


def _why_no_loo(parts: list[FitRecord]) -> str:
    if not all(part.process.counts_once for part in parts):
        return "its patients do not count once each. Compare such models with `validate`"
    if len(parts[0]) < _FEWEST_DRAWS:
        return "so few draws would score the patients that they were fitted to"
    if others := list(_other_data(parts[0])):
        return (
            f"it would miss the likelihood of {listing(others)}. The evidence covers all data. "
            "For leave-one-out, call pm.compute_log_likelihood and az.loo"
        )
    return ""


def standard_error(values: Floats) -> float:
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
        `max_pareto_k`. These are NaN if the models have a second likelihood or weights, or
        for a single point.

    Raises:
        InputError: If two fits did not observe the same data.
    """
    return ranked(by_name(fits))[0]


def by_name(fits: Mapping[str, Fit] | Iterable[PathLike]) -> dict[str, Fit]:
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
    return {str(name): fit for name, fit in fits.items()}


def ranked(fits: Mapping[str, Fit]) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """The table of `compare`, and each fit's leave-one-out score of each patient."""
    cohorts = {str(name): _parts(fit) for name, fit in fits.items()}
    pooled = {name: _pooled(parts) for name, parts in cohorts.items()}
    # Cohorts that share a process in one model only are compared one by one.
    if all(len(own) == 1 for own in pooled.values()):
        cohorts = pooled
    records, first, orders = {n: own[0] for n, own in cohorts.items()}, next(iter(cohorts)), {}
    for name, own in cohorts.items():
        if len(own) != len(cohorts[first]):
            raise InputError(
                f"{first} and {name} did not observe the same data: their parts differ."
            )
        pairs = zip(cohorts[first], own, strict=True)
        orders[name] = [align(a.patients, b.patients, (first, name)) for a, b in pairs]
    for a, b in combinations(records, 2):
        one, two = (_other_data(records[name]) for name in (a, b))
        if differ := [
            v for v in one | two if v not in one or v not in two or not one[v].equals(two[v])
        ]:
            raise InputError(
                f"{a} and {b} did not observe the same data: they differ in {listing(differ)}."
            )
    rows, elpds = {}, {}
    for name, record in records.items():
        attrs = record.run.attrs
        doubts = [*diagnose(record.run).doubts(), attrs.get("log_evidence_doubts", "")]
        if "log_evidence" not in attrs and record.run.approximate:
            doubts.append("The evidence cannot come from such draws.")
        elif POTENTIALS in attrs:  # It may be a prior, which leaves leave-one-out right.
            doubts.append(
                f"If the potential {attrs[POTENTIALS]} holds a likelihood, leave-one-out misses "
                "that. State it as a distribution."
            )
        elif "log_evidence" not in attrs and all(
            part.process.counts_once for part in cohorts[name]
        ):
            # A model with a potential has no evidence, and `pm.sample` does not record one.
            doubts.append(
                "It has no stored evidence. Call lypymc.evidence(fit, model) first. If the model "
                "has a likelihood in a pm.Potential, leave-one-out misses that."
            )
        for doubt in filter(None, doubts):
            warn(f"{name}: {doubt}")
        if why := _why_no_loo(cohorts[name]):
            warn(f"{name}: leave-one-out is left out, since {why}.")
        blanks = [(np.full(len(order), np.nan), np.nan) for order in orders[name]]
        found = blanks if why else [_loo(name, part) for part in cohorts[name]]
        elpd = np.concatenate([x[order] for (x, _), order in zip(found, orders[name], strict=True)])
        elpds[name], k = elpd, max(k for _, k in found)
        value, se = (float(attrs.get(key, np.nan)) for key in ("log_evidence", "log_evidence_se"))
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
    return table.rename_axis("model"), elpds
