"""R-hat, effective sample size and Pareto k, as Vehtari et al. (2021, 2024) define them.

ArviZ has these too, and the tests compare with it. Importing it takes as long as a fit.
"""

import numpy as np
from scipy.special import ndtri, softmax

from lypymc._domain.arrays import Floats

# A fit is in doubt beyond the first two. Beyond the third it is of no use even for a score.
MAX_R_HAT = 1.01
MIN_ESS = 400
FAILED_R_HAT = 1.05
MAX_PARETO_K = 0.7


def _split(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    _, inverse, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[inverse].reshape(chains.shape)


def r_hat(chains: Floats) -> float:
    """For draws shaped (chain, draw): the larger of the values for the bulk and the tails."""
    halves, found = _split(chains), []
    for scores in map(_normal_scores, (halves, np.abs(halves - np.median(halves)))):
        n, within = scores.shape[1], scores.var(axis=1, ddof=1).mean()
        found.append(
            np.sqrt(scores.mean(axis=1).var(ddof=1) / within + (n - 1) / n) if within else np.inf
        )
    return float(max(found))


def converged(points: Floats) -> bool:
    """For draws shaped (chain, draw, parameter)."""
    return max(map(r_hat, np.moveaxis(points, 2, 0))) <= FAILED_R_HAT


def ess(chains: Floats) -> float:
    """For the mean of draws shaped (chain, draw), by Geyer's initial monotone sequence."""
    n = chains.shape[1]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :n].mean(axis=0) / n
    total = covariance[0] + (chains.mean(axis=1).var(ddof=1) if len(chains) > 1 else 0)
    if not total > 0:
        return float(chains.size)
    correlation = 1 - (covariance[0] * n / (n - 1) - covariance) / total
    correlation[0] = 1
    pairs = correlation[: n - n % 2].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlation[2 * last], 0)
    return chains.size / max(time, 1 / np.log10(chains.size))


def bulk_ess(chains: Floats) -> float:
    return ess(_normal_scores(_split(chains)))


def pareto_k(log_weights: Floats) -> float:
    """The shape of the tail of importance weights (Zhang and Stephens)."""
    n = int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights))))
    top = np.exp(np.sort(log_weights)[-n - 1 :] - log_weights.max())
    excess = top[1:] - top[0]
    quartile = excess[int(n / 4 + 0.5) - 1]
    if not quartile > 0:
        return 0.0 if top[0] > 0.5 else np.inf
    m = 30 + int(np.sqrt(n))
    grid = 1 / excess[-1] + (1 - np.sqrt(m / (np.arange(m) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
    best = softmax(n * (np.log(-grid / shapes) - shapes - 1)) @ grid
    return float((n * np.log1p(-best * excess).mean() + 5) / (n + 10))
