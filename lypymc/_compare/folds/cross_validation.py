"""Score models on each hospital after fitting them to the others.

A held-out patient's score is the log of the mean, over the draws, of the probability of their
findings. It comes in two kinds: `joint` with midline status, and `given` that status.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm

from lypymc._answers.pointwise import pointwise
from lypymc._answers.validation.scores import standard_error
from lypymc._compare.folds.refitting import MAX_FOLDS, folds_by_column, models_without
from lypymc._compare.ranking.same_data import align
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._domain.arrays import Floats, Positions, distinct_rows
from lypymc._domain.graph import Graph
from lypymc._errors import InputError, warn
from lypymc._fits import convergence
from lypymc._fits.record import FitRecord, Patients
from lypymc._fits.recording import FINDINGS, PATIENTS
from lypymc._inference.density import Density, pooled
from lypymc._inference.idle_parameters import with_idle_redrawn
from lypymc._inference.interpreter import vectorised
from lypymc._inference.sampling.nuts import run_nuts
from lypymc._model.loading import Builder
from lypymc._ops.distribution import observation_in

_KINDS = ("joint", "given")
# A held-out hospital's effect is drawn this often for each draw of the sampler.
_REPEATS = 8
# The Monte Carlo error to aim at for a total, and how many times longer a fit may run for that.
_TARGET_ERROR = 0.5
_MAX_LENGTHENING = 8


@dataclass(frozen=True)
class _Scores:
    """The scores of held-out patients.

    Attributes:
        by_patient: Log predictive probabilities, shaped (patient, kind).
        variance: The Monte Carlo variance of their sum, for each kind.
    """

    by_patient: Floats
    variance: Floats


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

    The fit learns nothing from the hospital's findings and midline status, but sees its other
    columns. So rates that are `by("hospital", ...)` follow their prior, as for a new hospital.
    They are drawn from it 8 times for each draw of the sampler.

    Args:
        models: Functions `build(cohort, graph)` by name. Differences are to the first.
        cohort: The patients.
        graph: The graph that each function gets, by default the paper's.
        column: The column whose groups are left out in turn.
        draws: The number of draws in each of the four chains of a fit. A fit is run again with up
            to 8 times as many if it has not converged, or if it would take the Monte Carlo error
            of a total over 0.5.
        seed: The same seed gives the same result.

    Returns:
        A row for each `model` and each group that was `held_out`, and one for their `"total"`.
        `joint` scores findings and midline status, and is NaN if that status is not data. `given`
        scores the findings given midline status. Both are conditioned on the readings that the
        models name in `observe(given=...)`, and count each patient once, whatever the weight.
        Each has a `_se`, a `_diff` and a `_diff_se`. These errors treat patients as independent,
        so look at how the hospitals differ too. `_mcse` and `_diff_mcse` are the Monte Carlo
        errors, which more `draws` reduce.

    Examples:
        >>> table = pd.DataFrame({
        ...     "hospital": ["North"] * 12 + ["South"] * 18,
        ...     "t_category": 2,
        ...     "CT_ipsi_II": [True, True, False] * 10,
        ... })
        >>> models = {"plain": lp.unilateral_model}
        >>> graph = lp.Graph(levels="II")
        >>> scores = lp.cross_validate(models, lp.read_cohort(table), graph, draws=200, seed=1)
        >>> scores.loc["plain", "patients"].to_dict()
        {'North': 12, 'South': 18, 'total': 30}
    """
    builders = list(models.values()) if isinstance(models, Mapping) else []
    if not builders or any(isinstance(item, pm.Model) or not callable(item) for item in builders):
        raise InputError(
            "Give the models first, as functions by name, such as dict(paper=lypymc.midline_model)."
        )
    graph = graph or Graph()
    folds = folds_by_column(record_of(cohort), column)
    if not 2 <= len(folds) <= MAX_FOLDS or "total" in folds:
        raise InputError(
            f"The column {column} must have 2 to {MAX_FOLDS} groups, none called total; it has "
            f"{len(folds)}."
        )

    # Every model is built and checked before any is sampled.
    first = next(iter(models))
    patients = {}
    refits = {}
    for name, build in models.items():
        whole_model = build(cohort, graph)
        patients[name] = _patients_of(whole_model)
        if len(patients[name].findings) != len(cohort):
            raise InputError(f"{name} must observe every patient of the cohort that it is given.")
        align(patients[first], patients[name], (first, name), fitted_alike=False)
        refits[name] = models_without(folds, build, record_of(cohort), graph, whole_model)
        _check_alike(name, refits[name], patients[name])

    rng = np.random.default_rng(seed)
    target_variance = _TARGET_ERROR**2 / len(folds)
    scores: dict[tuple[str, str], _Scores] = {}
    for name, everyone in patients.items():
        for fold, model in refits[name].items():
            # The refit's process, with the findings that were hidden from it.
            process = observation_in(model).layout.process
            rows = folds[fold]
            held_out = Patients(process, everyone.findings[rows], everyone.codes[rows])
            scores[name, fold], converged = _fit_and_score(
                Density(model), held_out, draws, target_variance, rng
            )
            if not converged:
                warn(f"{name} without {fold} has not converged. Draw more.")
        scores[name, "total"] = _Scores(
            np.concatenate([scores[name, fold].by_patient for fold in folds]),
            np.sum([scores[name, fold].variance for fold in folds], axis=0),
        )

    table = {(name, fold): _row(scores[name, fold], scores[first, fold]) for name, fold in scores}
    return pd.DataFrame.from_dict(table, orient="index").rename_axis(["model", "held_out"])


def _check_alike(name: str, refits: Mapping[str, pm.Model], everyone: Patients) -> None:
    """Refuse a refit that cannot read the findings and labels of the model of all patients."""
    whole = everyone.process
    for fold, model in refits.items():
        refit = _patients_of(model)
        if refit.process.sites != whole.sites or refit.process.labels != whole.labels:
            raise InputError(
                f"Without {fold}, {name} lacks a modality or a label that it needs to score it."
            )
        # A column that changes when findings are hidden would carry them into their own score.
        for column in whole.columns:
            if not np.array_equal(refit.column(column), everyone.column(column)):
                raise InputError(
                    f"{name} makes the column {column} from findings or midline status, so its "
                    "score would be no prediction. If the column is known beforehand, add it to "
                    "the cohort first, with `assign`."
                )


def _patients_of(model: pm.Model) -> Patients:
    """Give the patients of a model as a fit of it would record them."""
    observation = observation_in(model)
    codes = model.named_vars[observation.name.removesuffix(FINDINGS) + PATIENTS].get_value()
    return Patients(observation.layout.process, observation.findings, codes, observation.weights)


def _fit_and_score(
    density: Density,
    held_out: Patients,
    draws: int,
    target_variance: float,
    rng: np.random.Generator,
) -> tuple[_Scores, bool]:
    """Sample and score, and say whether the chains converged.

    If they did not, or if the Monte Carlo variance is above its target, a second run is longer and
    takes smaller steps.
    """
    for target_accept in (0.8, 0.95):
        seed = int(rng.integers(2**32))
        points, _ = run_nuts(
            density, draws=draws, tune=400, chains=4, seed=seed, target_accept=target_accept
        )
        scores = _score(density, points, held_out, rng)
        converged = convergence.converged(points)
        excess = np.nan_to_num(scores.variance).max() / target_variance
        if converged and excess <= 1:
            break
        draws *= int(np.clip(np.ceil(excess), 2, _MAX_LENGTHENING))
    return scores, converged


def _score(
    density: Density, points: Floats, held_out: Patients, rng: np.random.Generator
) -> _Scores:
    """Score patients under unconstrained draws, shaped (chain, draw, parameter).

    With p[d, i] the probability of patient i under draw d, the score is log mean_d p[d, i]. All
    patients share the draws, so their errors add up before they are squared. To first order, the
    sum of the scores errs as the mean over draws of sum_i p[d, i] / mean_d p[d, i] does.
    """
    process = held_out.process
    theta_at = vectorised(density.model.free_RVs, [observation_in(density.model).theta[0]])

    # `summed` (draw, row, kind) adds up the probabilities under the versions of each draw.
    summed = np.zeros(1)
    n_versions = 0
    for draws in with_idle_redrawn(density, pooled(points), _REPEATS, rng):
        (theta,) = theta_at([draws[rv.name] for rv in density.model.free_RVs])
        probabilities, row_of_patient = _probabilities(theta, held_out)
        summed = summed + probabilities
        n_versions += 1

    mean = summed.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_patient = np.log(mean / n_versions)[row_of_patient]
        influence = np.einsum("drk,r->kd", summed / mean, np.bincount(row_of_patient))
    influence = influence.reshape(len(_KINDS), *points.shape[:2])
    variance = np.array([chains.var() / convergence.ess(chains) for chains in influence])
    if process.midline != "data":
        joint = _KINDS.index("joint")
        by_patient[:, joint] = np.nan
        variance[joint] = np.nan
    return _Scores(by_patient, variance)


def _probabilities(theta: Floats, patients: Patients) -> tuple[Floats, Positions]:
    """Give the probabilities (draw, row, kind) under theta (draw, entry), and each patient's row.

    Both kinds come from one evolution, since

        P(findings | midline status) = P(findings, midline status) / P(midline status).
    """
    process = patients.process
    only_given = process.conditioned_on(patients.findings)
    if process.midline != "ignored":
        only_given = replace(process, midline="given").conditioned_on(patients.findings)
        process = replace(process, midline="data")
    values = {name: theta[:, positions[0]] for name, positions in process.positions.items()}
    record = FitRecord(process, values, chains=np.zeros(1, int), draws=np.arange(len(theta)))

    findings = np.vstack([patients.findings, only_given])
    both = Patients(process, findings, np.tile(patients.codes, (2, 1)))
    likelihoods, rows = pointwise(record, both)
    pairs, row_of_patient = distinct_rows(rows.reshape(2, -1).T)
    joint, of_status = (likelihoods[:, rows] for rows in pairs.T)
    # Where the status is impossible, so are the findings.
    given = joint / np.where(of_status > 0, of_status, 1)
    return np.stack([joint, given], axis=2), row_of_patient


def _row(scores: _Scores, baseline: _Scores) -> dict[str, float]:
    """Sum a model's scores and their differences to the first model's, with both errors."""
    # Two models are sampled independently, but the first one's difference to itself is exact.
    variance = 0 * scores.variance if scores is baseline else scores.variance + baseline.variance
    difference = _Scores(scores.by_patient - baseline.by_patient, variance)
    row: dict[str, float] = {"patients": len(scores.by_patient)}
    monte_carlo_errors = {}
    for i, kind in enumerate(_KINDS):
        for column, summands in {kind: scores, f"{kind}_diff": difference}.items():
            row[column] = summands.by_patient[:, i].sum()
            row[f"{column}_se"] = standard_error(summands.by_patient[:, i])
            monte_carlo_errors[f"{column}_mcse"] = np.sqrt(summands.variance[i])
    return row | monte_carlo_errors
