"""Score each patient of a fit as if the fit had not seen them.

The score is elpd_i = log p(findings of patient i | all other patients). ArviZ estimates it from
the draws of the whole fit, by Pareto-smoothed importance sampling (PSIS-LOO).
"""

import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

from lypymc._answers.pointwise import pointwise
from lypymc._compare.ranking.same_data import other_data
from lypymc._domain.arrays import Floats, Positions
from lypymc._errors import listing, warn
from lypymc._fits import convergence
from lypymc._fits.convergence import MAX_PARETO_K
from lypymc._fits.record import FitRecord
from lypymc._fits.recording import FINDINGS

# Smoothing fits a tail of a fifth of the draws, and needs five.
_FEWEST_DRAWS = 25


class LeaveOneOut(NamedTuple):
    """Each patient's score, and the Pareto k that says how far to trust it."""

    elpd: Floats
    pareto_k: Floats


def leave_one_out(name: str, parts: list[FitRecord], orders: list[Positions]) -> LeaveOneOut:
    """Score the patients of all parts of a fit, each part in the order of its positions.

    Where leave-one-out has no meaning, the scores are NaN and a warning says why.
    """
    if reason := _why_not(parts):
        warn(f"{name}: leave-one-out is left out, since {reason}.")
        blank = np.full(sum(map(len, orders)), np.nan)
        return LeaveOneOut(blank, blank)
    elpd = []
    pareto_k = []
    for part, order in zip(parts, orders, strict=True):
        scores = _smoothed_scores(part)
        if n_unreliable := (scores.pareto_k > MAX_PARETO_K).sum():
            warn(
                f"{name}: leave-one-out is unreliable for {n_unreliable} patients (Pareto k above "
                f"{MAX_PARETO_K})."
            )
        elpd.append(scores.elpd[order])
        pareto_k.append(scores.pareto_k[order])
    return LeaveOneOut(np.concatenate(elpd), np.concatenate(pareto_k))


def _why_not(parts: list[FitRecord]) -> str | None:
    if not all(part.process.counts_once for part in parts):
        return "its patients do not count once each. Compare such models with `validate`"
    if len(parts[0]) < _FEWEST_DRAWS:
        return "so few draws would score the patients that they were fitted to"
    if others := other_data(parts[0]):
        return (
            f"it would miss the likelihood of {listing(others)}. The evidence covers all data. "
            "For leave-one-out, call pm.compute_log_likelihood and az.loo"
        )
    return None


def _smoothed_scores(record: FitRecord) -> LeaveOneOut:
    import arviz_stats  # Here, to save start-up time.

    # A large cohort gets fewer draws, so that the array (draw, patient) fits into memory.
    record = record.thinned(min(4000, max(400, 10**8 // len(record.patients.findings))))
    # Equal patients give equal results, so they share a row of `probability` (draw, row).
    probability, row_of_patient = pointwise(record, record.patients)
    elpd = np.log(probability[0])
    pareto_k = np.zeros_like(elpd)

    # A row without findings has the same probability in all draws, and nothing to smooth.
    varies = np.ptp(probability, axis=0) > 1e-12 * probability.max(axis=0)
    if varies.any():
        ess = convergence.ess(probability.mean(axis=1).reshape(len(record.chains), -1))
        draws = record.labelled(np.log(probability), FINDINGS, patient=range(len(elpd)))
        tree = xr.DataTree.from_dict({"log_likelihood": draws.isel(patient=varies).to_dataset()})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter")
            result = arviz_stats.loo(tree, pointwise=True, reff=min(1, ess / len(record)))
        elpd[varies] = result.elpd_i.values
        pareto_k[varies] = result.pareto_k.values
    return LeaveOneOut(elpd[row_of_patient], pareto_k[row_of_patient])
