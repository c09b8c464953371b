"""Scores of risks against the truth, and their bootstrap intervals.

`truth` and `risk` have one entry for each scored level. A score also takes `weights`, shaped
(resample, level), which say how often a resample holds each level. It gives one value for each
resample, so that many resamples cost one matrix product.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from lypymc._domain.arrays import INTERVAL, Floats, Mask, Positions
from lypymc._progress import progress

RESAMPLES = 1000
# Resamples are scored in batches of about this many weights.
_BATCH_SIZE = 2**17
# So many levels take seconds to resample, and get a progress bar.
_WORTH_A_BAR = 20_000
_NEWTON_STEPS = 40
_NEWTON_TOLERANCE = 1e-6


def resampled(patient: Positions, scores: Callable[[Floats], Mapping[str, Floats]]) -> pd.DataFrame:
    """Give a row for each score, with its `estimate` and its 95% interval, `lower` to `upper`.

    Whole patients are drawn, with all of their levels. The random numbers are always the same.

    Args:
        patient: The patient of each level.
        scores: A function from weights to scores by name.
    """
    rng = np.random.default_rng(0)
    patient = np.unique(patient, return_inverse=True)[1]
    n_patients = patient.max(initial=0) + 1
    chances = np.full(n_patients, 1 / n_patients)
    step = max(1, _BATCH_SIZE // max(1, len(patient)))

    with np.errstate(all="ignore"):
        estimates = scores(np.ones((1, len(patient))))
        batches = []
        with progress("Intervals", RESAMPLES, show=len(patient) > _WORTH_A_BAR) as report:
            for start in range(0, RESAMPLES, step):
                report(start)
                times_drawn = rng.multinomial(n_patients, chances, min(step, RESAMPLES - start))
                batches.append(scores(times_drawn.astype(float)[:, patient]))

        rows = []
        for name, estimate in estimates.items():
            values = np.concatenate([batch[name] for batch in batches])
            values = values[~np.isnan(values)]
            # An interval from the few resamples that have the score would be too narrow.
            if len(values) < 0.9 * RESAMPLES:
                values = np.array([np.nan])
            rows.append([estimate[0], *np.quantile(values, INTERVAL, method="nearest")])
    return pd.DataFrame(rows, list(estimates), ["estimate", "lower", "upper"])


def log_loss(truth: Mask, risk: Floats, weights: Floats) -> Floats:
    """Sum -log P(truth) over the levels, in nats."""
    losses = -np.log(np.where(truth, risk, 1 - risk))
    # An infinite loss counts only where it has weight, but the product 0 · inf would be NaN.
    finite = np.isfinite(losses)
    infinite_part = np.where(weights[:, ~finite] > 0, losses[~finite], 0).sum(axis=1)
    return weights @ np.where(finite, losses, 0) + infinite_part


def auc(truth: Mask, risk: Floats, weights: Floats) -> Floats:
    """Give the chance that an involved level has a higher risk than a healthy one.

    This is the area under the ROC curve. Ties count half.
    """
    order = np.argsort(risk)
    starts = np.unique(risk[order], return_index=True)[1]
    # The weights at each distinct risk, from the lowest up, shaped (resample, risk).
    involved = np.add.reduceat((weights * truth)[:, order], starts, axis=1)
    healthy = np.add.reduceat((weights * ~truth)[:, order], starts, axis=1)
    healthy_below = healthy.cumsum(axis=1) - healthy / 2
    return (involved * healthy_below).sum(axis=1) / (involved.sum(axis=1) * healthy.sum(axis=1))


def accuracy_scores(truth: Mask, risk: Floats, weights: Floats) -> dict[str, Floats]:
    """Give the log loss, the Brier score (the mean squared error) and the area under the curve."""
    return {
        "log_loss": log_loss(truth, risk, weights),
        "brier": weights @ (risk - truth) ** 2 / weights.sum(axis=1),
        "auc": auc(truth, risk, weights),
    }


def calibration(truth: Mask, risk: Floats, weights: Floats, *, free_slope: bool) -> Floats:
    """Fit logit P(truth) = intercept + slope · logit(risk) by Newton's method.

    With `free_slope` this gives the slope, which is 1 for right risks. Without, it gives the
    intercept at a slope of 1, which is 0 for right risks. Where the likelihood rises without end,
    it is infinite, and where nothing determines it, NaN. Risks of exactly 0 or 1 have no log odds
    and are left out.
    """
    usable = (risk > 0) & (risk < 1)
    if not usable.any():
        return np.full(len(weights), np.nan)
    log_odds = np.log(risk[usable] / (1 - risk[usable]))
    weights = weights[:, usable]
    powers = np.column_stack([np.ones_like(log_odds), log_odds, log_odds**2])
    design = powers[:, :2]
    observed = (weights * truth[usable]) @ design

    is_involved = (weights > 0) & truth[usable]
    is_healthy = (weights > 0) & ~truth[usable]
    if free_slope:
        # If some risk separates the involved levels from the healthy, a steeper slope always gains.
        order = np.argsort(log_odds)
        ranked = log_odds[order]
        gains_upwards = _all_below(ranked, is_healthy[:, order], is_involved[:, order])
        gains_downwards = _all_below(ranked, is_involved[:, order], is_healthy[:, order])
    else:
        gains_upwards = ~is_healthy.any(axis=1)
        gains_downwards = ~is_involved.any(axis=1)
    has_maximum = ~gains_upwards & ~gains_downwards

    intercept = np.zeros(len(weights))
    slope = np.full(len(weights), 0.0 if free_slope else 1.0)
    for _ in range(_NEWTON_STEPS):
        chance = 1 / (1 + np.exp(-intercept[:, None] - slope[:, None] * log_odds))
        expected = weights * chance
        # The gradient is (g0, g1), and the information matrix is [[i00, i01], [i01, i11]].
        g0, g1 = (observed - expected @ design).T
        i00, i01, i11 = (expected * (1 - chance) @ powers).T
        if free_slope:
            step = np.array([i11 * g0 - i01 * g1, i00 * g1 - i01 * g0]) / (i00 * i11 - i01**2)
        else:
            step = np.array([g0 / i00, 0 * g0])
        size = np.abs(step).max(axis=0)
        step /= np.maximum(1, size / 2)  # A step of more than 2 may overshoot.
        intercept += step[0]
        slope += step[1]
        if not (size[has_maximum] > _NEWTON_TOLERANCE).any():
            break
    estimate = np.where(size <= _NEWTON_TOLERANCE, slope if free_slope else intercept, np.nan)
    estimate[gains_upwards] = np.inf
    estimate[gains_downwards] = -np.inf
    estimate[gains_upwards & gains_downwards] = np.nan
    return estimate


def _all_below(ascending: Floats, lower: Mask, upper: Mask) -> Mask:
    """Tell for each resample whether no value that `lower` picks exceeds one that `upper` picks."""
    last_of_lower = ascending[::-1][lower[:, ::-1].argmax(axis=1)]
    first_of_upper = ascending[upper.argmax(axis=1)]
    return (last_of_lower <= first_of_upper) | ~lower.any(axis=1) | ~upper.any(axis=1)


def net_benefit(truth: Mask, risk: Floats, thresholds: Floats, weights: Floats) -> Floats:
    """Give the net benefit per level of treating from each threshold p on: (resample, threshold).

    A treated level gains 1 if it is involved, and loses p / (1 - p) if it is healthy.
    """
    treated = risk[:, None] >= thresholds
    gain = treated * np.where(truth[:, None], 1, -thresholds / (1 - thresholds))
    return weights @ gain / weights.sum(axis=1, keepdims=True)


def poisson_interval(count: int) -> tuple[float, float]:
    """Give the exact 95% interval of a Poisson mean. Resampling gives none around a count of 0."""
    from scipy.special import gammaincinv  # Here, to save start-up time.

    lower = gammaincinv(count, INTERVAL[0]) if count else 0.0
    return lower, gammaincinv(count + 1, INTERVAL[1])


def standard_error(values: Floats) -> float:
    """Give the standard error of the sum of one value for each patient: sqrt(n · variance)."""
    return float(np.sqrt(len(values) * values.var()))
