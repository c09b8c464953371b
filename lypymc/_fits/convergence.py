"""R-hat, effective sample size and Pareto k, as Vehtari et al. (2021, 2024) define them.

ArviZ has these too, and the tests compare with it. They are repeated here because importing ArviZ
takes as long as a fit. An argument called `chains` holds one parameter, shaped (chain, draw).
"""

import numpy as np
from scipy.special import ndtri, softmax

from lypymc._domain.arrays import Floats

# A fit is in doubt with a larger R-hat, or with a smaller effective sample size.
MAX_R_HAT = 1.01
MIN_ESS = 400
# With a larger R-hat, or a larger share of divergent draws, it is of no use even for a score.
FAILED_R_HAT = 1.05
FAILED_DIVERGENCES = 0.01
# With a larger shape, importance weights give no reliable mean.
MAX_PARETO_K = 0.7


def _split_in_halves(chains: Floats) -> Floats:
    """Make each half of a chain a chain of its own, so that a drift shows as disagreement."""
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank. Ties share their mean rank."""
    _, inverse, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    scores = ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))
    return scores[inverse].reshape(chains.shape)


def _scale_reduction(chains: Floats) -> float:
    """Compute sqrt(B / W + (n - 1) / n) for chains of n draws.

    B is the variance of the chains' means, and W is the mean of their variances.
    """
    n_draws = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    if within == 0:
        return np.inf
    between = chains.mean(axis=1).var(ddof=1)
    return float(np.sqrt(between / within + (n_draws - 1) / n_draws))


def r_hat(chains: Floats) -> float:
    """Compute the rank-normalised split R-hat: the larger of those for the bulk and the tails."""
    halves = _split_in_halves(chains)
    folded = np.abs(halves - np.median(halves))
    return max(_scale_reduction(_normal_scores(halves)), _scale_reduction(_normal_scores(folded)))


def converged(points: Floats) -> bool:
    """Tell whether draws shaped (chain, draw, parameter) are good enough for a score."""
    return max(map(r_hat, np.moveaxis(points, 2, 0))) <= FAILED_R_HAT


def ess(chains: Floats) -> float:
    """Compute how many independent draws would give an equally precise mean.

    That is the number of draws over the autocorrelation time, 1 + 2 (rho_1 + rho_2 + ...). The sum
    follows Geyer's initial monotone sequence: it takes the lags in pairs, stops before the first
    pair that is not positive, and lets no pair exceed an earlier one.
    """
    n_chains, n_draws = chains.shape
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * n_draws)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :n_draws].mean(axis=0) / n_draws
    variance = autocovariance[0]
    if n_chains > 1:
        variance += chains.mean(axis=1).var(ddof=1)
    if not variance > 0:
        return float(chains.size)

    within = autocovariance[0] * n_draws / (n_draws - 1)
    rho = 1 - (within - autocovariance) / variance
    rho[0] = 1
    pairs = rho[: n_draws - n_draws % 2].reshape(-1, 2).sum(axis=1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + max(rho[2 * stop], 0)
    # Draws that alternate can beat independent ones, but the estimate of that gain is unstable.
    return chains.size / max(time, 1 / np.log10(chains.size))


def bulk_ess(chains: Floats) -> float:
    """Compute the effective sample size of the draws' ranks, which heavy tails do not upset."""
    return ess(_normal_scores(_split_in_halves(chains)))


def pareto_k(log_weights: Floats) -> float:
    """Estimate the shape k of a generalised Pareto distribution for the largest weights.

    This is the method of Zhang and Stephens. For theta = -k / scale, the likeliest shape is
    mean(log(1 - theta * excess)). Theta is averaged over a grid, weighted by that likelihood.
    """
    n_tail = int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights))))
    largest = np.exp(np.sort(log_weights)[-n_tail - 1 :] - log_weights.max())
    cutoff = largest[0]
    excess = largest[1:] - cutoff
    quartile = excess[int(n_tail / 4 + 0.5) - 1]
    if not quartile > 0:
        # Either the largest weights are all alike, or a few leave nothing to the rest.
        return 0.0 if cutoff > 0.5 else np.inf

    n_grid = 30 + int(np.sqrt(n_tail))
    thetas = 1 / excess[-1] + (1 - np.sqrt(n_grid / (np.arange(n_grid) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-thetas[:, None] * excess).mean(axis=1)
    log_likelihoods = n_tail * (np.log(-thetas / shapes) - shapes - 1)
    theta = softmax(log_likelihoods) @ thetas
    shape = np.log1p(-theta * excess).mean()
    # A weak prior counts as ten more weights with a shape of 0.5.
    return float((n_tail * shape + 5) / (n_tail + 10))
