"""Score models on each hospital after fitting them to the others."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm

from lypymc._compare.ranking.comparing import align, standard_error
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._domain.arrays import UNKNOWN, Floats, Mask, distinct_rows
from lypymc._domain.graph import Graph
from lypymc._errors import InputError, warn
from lypymc._fits import convergence
from lypymc._fits.record import Patients
from lypymc._fits.recording import FINDINGS, PATIENTS
from lypymc._inference.density import Density, batched
from lypymc._inference.idle_parameters import with_idle_redrawn
from lypymc._inference.sampling.nuts import run_nuts
from lypymc._kernel.planning.plan import make_plan
from lypymc._kernel.running import calls
from lypymc._model.loading import Builder
from lypymc._ops.distribution import observation_in

_KINDS = ("joint", "given")
# Draws of a held-out hospital's effect for each draw of the sampler.
_REPEATS = 8
# The Monte Carlo error to aim at for a total, and how much longer a fit may run for that.
_ERROR, _LONGER = 0.5, 8


@dataclass(frozen=True)
class _Scores:
    """Log predictive probabilities (patient, kind), and the Monte Carlo variance of their sum."""

    patients: Floats
    variance: Floats


def _score(density: Density, points: Floats, held: Patients, rng: np.random.Generator) -> _Scores:
    """From unconstrained draws shaped (chain, draw, parameter)."""
    seen, rvs = observation_in(density.model), density.model.free_RVs
    process = seen.layout.process
    # One plan for each kind, which differ in what they condition on.
    roles = ["ignored"] * 2 if process.midline == "ignored" else ["data", "given"]
    layouts = (replace(seen.layout, process=replace(process, midline=role)) for role in roles)
    table, patient = distinct_rows(np.column_stack([held.findings, held.strata]))
    findings, strata = np.split(table, [held.findings.shape[1]], axis=1)
    plans = [make_plan(layout, findings, strata) for layout in layouts]
    flat = points.reshape(-1, points.shape[2])
    probability, n = np.zeros((len(flat), len(table), len(_KINDS))), 0
    for draws in with_idle_redrawn(density, flat, _REPEATS, rng):
        (theta,) = batched(rvs, [seen.theta[0]], [draws[rv.name] for rv in rvs])
        for kind, plan in enumerate(plans):
            logp = calls.each_row(plan.tables, theta).T
            probability[..., kind] += np.exp(calls.per_patient(logp, plan.rows)).T
        n += 1
    mean = probability.mean(axis=0)
    # All patients share the draws, so their errors add up before they are squared.
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.log(mean / n)[patient]
        influence = np.einsum("dpk,p->kd", probability / mean, np.bincount(patient))
    variance = np.array([x.var() / convergence.ess(x.reshape(points.shape[:2])) for x in influence])
    if process.midline != "data":
        scores[:, 0] = variance[0] = np.nan
    return _Scores(scores, variance)


def _fit_and_score(
    density: Density, held: Patients, draws: int, variance: float, rng: np.random.Generator
) -> tuple[_Scores, bool]:
    """The scores, and whether the chains converged. A second run aims at `variance`."""
    for target_accept in (0.8, 0.95):
        points, _ = run_nuts(
            density,
            draws=draws,
            tune=400,
            chains=4,
            seed=int(rng.integers(2**32)),
            target_accept=target_accept,
        )
        scores, converged = _score(density, points, held, rng), convergence.converged(points)
        excess = np.nan_to_num(scores.variance).max() / variance
        if converged and excess <= 1:
            break
        draws *= int(np.clip(np.ceil(excess), 2, _LONGER))
    return scores, converged


def _hiding(cohort: Cohort, held: Mask) -> Cohort:
    whole = record_of(cohort)
    values = np.where(held[:, None, None, None], UNKNOWN, whole.readings.values).astype(np.int8)
    table = whole.table.assign(midline=whole.table["midline"].mask(held))
    readings = replace(whole.readings, values=values)
    return Cohort(replace(whole, table=table, readings=readings, hidden=held))


def _row(own: _Scores, baseline: _Scores) -> dict[str, float]:
    apart = (own.variance + baseline.variance) * (own is not baseline)
    difference = _Scores(own.patients - baseline.patients, apart)
    row: dict[str, float] = {"patients": len(own.patients)}
    errors = {}
    for i, kind in enumerate(_KINDS):
        for key, scores in ((kind, own), (f"{kind}_diff", difference)):
            values = scores.patients[:, i]
            row |= {key: values.sum(), f"{key}_se": standard_error(values)}
            errors[f"{key}_mcse"] = np.sqrt(scores.variance[i])
    return row | errors


def cross_validate(
    models: Mapping[str, Builder],
    cohort: Cohort,
    graph: Graph | None = None,
    *,
    column: str = "hospital",
    draws: int = 500,
    seed: int | None = None,
) -> pd.DataFrame:
    """Leave out one hospital at a time, and score its patients by log predictive probability.

    The hospital's findings and midline status are hidden from the fit, and its other columns are
    not. So rates that are `by("hospital", ...)` follow their prior, as for a new hospital.
    They are drawn from it 8 times for each draw of the sampler.

    Args:
        models: Functions `build(cohort, graph)` by name. Differences are to the first.
        cohort: The patients.
        graph: By default the paper's.
        column: The column whose groups are left out in turn.
        draws: Draws in each of four chains. A fit is run again with up to 8 times as many if it
            has not converged, or would take a total's Monte Carlo error over 0.5.
        seed: The same seed gives the same result.

    Returns:
        A row for each `model` and group `held_out`, and `"total"`. `joint` scores findings and
        midline status, and is NaN if that is not data; `given` scores the findings given midline
        status. Both are given the readings that the models are given, and count each patient
        once, whatever its weight. Each has a `_se`, a `_diff` and a `_diff_se`. These errors treat
        patients as independent, so look at how the hospitals differ too. `_mcse` and `_diff_mcse`
        are the Monte Carlo errors, which more `draws` reduce.
    """
    builders = list(models.values()) if isinstance(models, Mapping) else []
    if not builders or any(isinstance(b, pm.Model) or not callable(b) for b in builders):
        raise InputError(
            "Give the models first, as functions by name, such as dict(paper=lypymc.midline_model)."
        )
    graph, labels = graph or Graph(), cohort.labels(column)
    codes = record_of(cohort).codes(column, labels)
    groups = {f"{labels[code]}": codes == code for code in np.unique(codes)}
    if not 2 <= len(groups) <= 50 or "total" in groups:
        raise InputError(
            f"The column {column} must have 2 to 50 groups, none called total; it has "
            f"{len(groups)}."
        )
    observed, first = {}, next(iter(models))
    for name, build in models.items():
        model = build(cohort, graph)
        seen = observation_in(model)
        if len(seen.findings) != len(cohort):
            raise InputError(f"{name} must observe every patient of the cohort that it is given.")
        stored = model.named_vars[seen.name.removesuffix(FINDINGS) + PATIENTS]
        observed[name] = Patients(
            seen.layout.process, seen.findings, stored.get_value(), seen.weights
        )
        align(observed[first], observed[name], (first, name), fitted_alike=False)

    rng = np.random.default_rng(seed)
    found: dict[str, dict[str, _Scores]] = {name: {} for name in models}
    for name, build in models.items():
        patients = observed[name]
        for group, held in groups.items():
            density = Density(build(_hiding(cohort, held), graph))
            process = observation_in(density.model).layout.process
            if (process.sites, process.labels) != (patients.process.sites, patients.process.labels):
                raise InputError(
                    f"Without {group}, {name} lacks a modality or a label that it needs to score "
                    "it."
                )
            left_out = Patients(process, patients.findings[held], patients.codes[held])
            found[name][group], converged = _fit_and_score(
                density, left_out, draws, _ERROR**2 / len(groups), rng
            )
            if not converged:
                warn(f"{name} without {group} has not converged. Draw more.")
        parts = list(found[name].values())
        found[name]["total"] = _Scores(
            np.concatenate([part.patients for part in parts]),
            np.sum([part.variance for part in parts], axis=0),
        )
    rows = {
        (name, group): _row(scores, found[first][group])
        for name in models
        for group, scores in found[name].items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "held_out"])
