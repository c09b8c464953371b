"""Scores as plain functions of truth and risk.

Each takes weights shaped (resample, level), and gives one value for each resample.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from lypymc._domain.arrays import INTERVAL, Floats, Mask, Positions

RESAMPLES = 1000


def resampled(
    patient: Positions, score: Callable[[Floats], Mapping[str, Floats]]
) -> dict[str, tuple[float, float, float]]:
    """Each score with its 95% interval. Whole patients are drawn, with all of their levels."""
    rng, own = np.random.default_rng(0), np.unique(patient, return_inverse=True)[1]
    n, step = own.max(initial=0) + 1, max(1, 2**17 // max(1, len(patient)))

    def weights() -> Iterator[Floats]:
        yield np.ones((1, len(patient)))
        for start in range(0, RESAMPLES, step):
            size = min(step, RESAMPLES - start)
            yield rng.multinomial(n, np.full(n, 1 / n), size).astype(float)[:, own]

    found = {}
    with np.errstate(all="ignore"):
        first, *others = map(score, weights())
        for name, estimate in first.items():
            draws = np.concatenate([other[name] for other in others])
            defined = draws[~np.isnan(draws)]
            # An interval from the few resamples that have the score would be too narrow.
            enough = len(defined) >= 0.9 * len(draws)
            ends = np.quantile(defined, INTERVAL, method="nearest") if enough else [np.nan] * 2
            found[name] = float(estimate[0]), float(ends[0]), float(ends[1])
    return found


def total(values: Floats, weights: Floats) -> Floats:
    """A weighted sum, in which an infinite value counts only where it has weight."""
    finite = np.isfinite(values)
    odd = np.where(weights[:, ~finite] > 0, values[~finite], 0).sum(axis=1)
    return weights @ np.where(finite, values, 0) + odd


def losses(truth: Mask, risk: Floats) -> Floats:
    """Each level's log loss in nats."""
    with np.errstate(divide="ignore"):
        return -np.log(np.where(truth, risk, 1 - risk))


def auc(truth: Mask, risk: Floats, weights: Floats) -> Floats:
    """The chance that an involved level has a higher risk than a healthy one. Ties count half."""
    order = np.argsort(risk)
    starts = np.unique(risk[order], return_index=True)[1]
    involved, healthy = (
        np.add.reduceat((weights * own)[:, order], starts, 1) for own in (truth, ~truth)
    )
    below = healthy.cumsum(axis=1) - healthy / 2
    return (involved * below).sum(axis=1) / (involved.sum(axis=1) * healthy.sum(axis=1))


def calibration(truth: Mask, risk: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The intercept at a slope of 1, and the slope, of a logistic regression on the log odds.

    NaN where there is no maximum. Risks of exactly 0 or 1 have no log odds and are left out.
    """
    inside = (risk > 0) & (risk < 1)
    x, weights = np.log(risk[inside] / (1 - risk[inside])), weights[:, inside]
    powers = np.column_stack([np.ones_like(x), x, x * x])
    wanted, results = (weights * truth[inside]) @ powers[:, :2], []
    for free in (False, True):
        a, b = np.zeros(len(weights)), np.full(len(weights), 0.0 if free else 1.0)
        for _ in range(40):
            chance = 1 / (1 + np.exp(-a[:, None] - b[:, None] * x))
            expected = weights * chance
            (u, v), (p, q, r) = (
                (wanted - expected @ powers[:, :2]).T,
                (expected * (1 - chance) @ powers).T,
            )
            steps = (
                np.array([r * u - q * v, p * v - q * u]) / (p * r - q * q)
                if free
                else np.array([u / p, 0 * u])
            )
            size = np.abs(steps).max(axis=0)
            a, b = np.array([a, b]) + steps / np.maximum(1, size / 2)
            if not (size > 1e-6).any():
                break
        results.append(np.where(size <= 1e-6, b if free else a, np.nan))
    return results[0], results[1]


def net_benefit(truth: Mask, treated: Mask, threshold: Floats, weights: Floats) -> Floats:
    """Per level, for choices (level, threshold). Shaped (resample, threshold)."""
    gain = treated * np.where(truth[:, None], 1, -threshold / (1 - threshold))
    return weights @ gain / weights.sum(axis=1, keepdims=True)


def count_interval(found: float) -> tuple[float, float]:
    """The exact 95% interval of a Poisson mean. Resampling gives none around a count of 0."""
    from scipy.special import gammaincinv

    lower = gammaincinv(found, INTERVAL[0]) if found else 0.0
    return float(lower), float(gammaincinv(found + 1, INTERVAL[1]))
