"""Estimate the integral Z of a density f that is known only up to that constant.

Everything here works on plain arrays. In our use f is prior times likelihood on the sampler's
scale, so that Z is the evidence and f / Z the posterior. Both estimators compare f with a
`Proposal` g, which integrates to 1 and resembles the posterior. `estimate` runs the two.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln, logsumexp, ndtr, softmax

from lypymc._domain.arrays import Floats
from lypymc._fits import convergence
from lypymc._fits.convergence import MAX_PARETO_K

# From points (point, entry) to log f at each of them.
type LogDensity = Callable[[Floats], Floats]

# The standard normal scores at which a proposal's margins meet the quantiles of the draws.
_KNOTS = np.array([-2.3, -1.5, -0.75, 0, 0.75, 1.5, 2.3])


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Two independent estimates of a model's log evidence, as `evidence` returns them.

    Attributes:
        log_evidence: The estimate by bridge sampling. This is the one to report.
        se: The standard error of `log_evidence`.
        importance: The estimate by importance sampling with fresh draws, as a check.
        importance_se: The standard error of `importance`.
        pareto_k: The tail shape of the importance weights. Above 0.7 they fail.

    Examples:
        >>> result = lp.Evidence(
        ...     log_evidence=-3.04, se=0.01, importance=-3.05, importance_se=0.01, pareto_k=0.2
        ... )
        >>> result
        Log evidence -3.04 ± 0.01 (importance sampling: -3.05 ± 0.01, Pareto k 0.20).
        >>> result.doubts()
        []
    """

    log_evidence: float
    se: float
    importance: float
    importance_se: float
    pareto_k: float

    def __repr__(self) -> str:
        summary = (
            f"Log evidence {self.log_evidence:.2f} ± {self.se:.2f} (importance sampling: "
            f"{self.importance:.2f} ± {self.importance_se:.2f}, Pareto k {self.pareto_k:.2f})."
        )
        return " ".join([summary, *self.doubts()])

    def doubts(self) -> list[str]:
        """Give the reasons not to trust the estimate.

        Returns:
            One text in plain words for each failed check, and an empty list if all pass.
        """
        # Each check is written so that NaN fails it.
        is_precise = self.se < 0.5
        # Where the weights hardly vary, their tail shape is noise.
        weights_are_sound = self.pareto_k <= MAX_PARETO_K or self.importance_se < 0.005
        tolerance = 4 * np.hypot(self.se, self.importance_se) + 0.02

        doubts = []
        if not is_precise:
            doubts.append(f"The log evidence is uncertain by {self.se:.1f}. Draw more.")
        if not weights_are_sound:
            doubts.append(
                "Importance sampling cannot confirm the log evidence (Pareto k "
                f"{self.pareto_k:.2f}, should be at most {MAX_PARETO_K}). Draw more, or compare "
                "two seeds."
            )
        elif abs(self.log_evidence - self.importance) > tolerance:
            doubts.append(
                f"Bridge sampling gives the log evidence {self.log_evidence:.2f} and importance "
                f"sampling {self.importance:.2f}. The chains may have missed part of the posterior."
            )
        return doubts


def estimate(logp: LogDensity, chains: Floats, n: int, rng: np.random.Generator) -> Evidence:
    """Estimate log Z from draws (chain, draw, entry) of f, with `n` fresh ones per estimator."""

    def logp_without_nan(points: Floats) -> Floats:
        values = logp(points)
        return np.where(np.isnan(values), -np.inf, values)

    log_evidence, se = _bridge_sampling(logp_without_nan, chains, n, rng)
    _, log_weights = _importance_sample(logp_without_nan, chains, n, rng)
    importance, importance_se = log_mean(log_weights)
    return Evidence(
        log_evidence=log_evidence,
        se=se,
        importance=importance,
        importance_se=importance_se,
        pareto_k=convergence.pareto_k(log_weights),
    )


def mismatch(logp: LogDensity, chains: Floats, rng: np.random.Generator) -> float:
    """Measure, in standard errors, how far draws (chain, draw, entry) are from following f.

    The first two moments of each entry are computed from the draws, and again from f by importance
    sampling. The result is the largest of the differences.
    """
    draws = chains.reshape(-1, chains.shape[2])
    fresh, log_weights = _importance_sample(logp, chains, 4000, rng)
    weights = softmax(np.nan_to_num(log_weights, nan=-np.inf))

    def powers(points: Floats) -> Floats:
        # Bounding the values gives them a variance even under heavy tails.
        bounded = np.tanh((points - draws.mean(axis=0)) / draws.std(axis=0) / 2)
        return np.column_stack([bounded, bounded**2])

    of_draws = powers(draws)
    difference = of_draws.mean(axis=0) - weights @ powers(fresh)
    ess = np.array([convergence.ess(column.reshape(chains.shape[:2])) for column in of_draws.T])
    variance = of_draws.var(axis=0) * (1 / ess + weights @ weights)
    return float((np.abs(difference) / np.sqrt(variance)).max())


def _bridge_sampling(
    logp: LogDensity, chains: Floats, n: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return log Z by the optimal bridge of Meng and Wong (1996), and its standard error.

    Mix the posterior f / Z and the proposal g in the odds s : 1, where s is the effective number
    of posterior draws over the number `n` of fresh ones. A point x of that mixture stems from the
    posterior with the probability

        q(x) = expit(log f(x) - log g(x) - log Z + log s).

    The right Z satisfies E_g[q] = s E_posterior[1 - q], which is solved by iteration. The error
    is that of Frühwirth-Schnatter (2004).
    """
    # A proposal fitted to the same draws that judge it would bias the estimate.
    half = chains.shape[1] // 2
    proposal = Proposal(chains[:, :half].reshape(-1, chains.shape[2]))
    posterior = chains[:, half:].reshape(-1, chains.shape[2])
    fresh = proposal.draw(n, rng)
    posterior_log_ratio = logp(posterior) - proposal.logp(posterior)
    fresh_log_ratio = logp(fresh) - proposal.logp(fresh)

    def ess(values: Floats) -> float:
        return convergence.ess(values.reshape(len(chains), -1))

    log_s = np.log(min(ess(posterior_log_ratio), len(posterior)) / n)
    log_z = np.median(posterior_log_ratio)
    for _ in range(1000):
        q = expit(fresh_log_ratio - log_z + log_s)
        one_minus_q = expit(log_z - posterior_log_ratio - log_s)
        step = np.log(q.mean() / one_minus_q.mean()) - log_s
        log_z += step
        if abs(step) <= 1e-9 or np.isnan(step):
            break

    fresh_variance = q.var() / q.mean() ** 2 / n
    posterior_variance = one_minus_q.var() / one_minus_q.mean() ** 2 / ess(one_minus_q)
    return float(log_z), float(np.sqrt(fresh_variance + posterior_variance))


def _importance_sample(
    logp: LogDensity, chains: Floats, n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return `n` fresh points from a proposal with heavy tails, and log f - log g at each."""
    size = chains.shape[2]
    df = max(8, size)
    proposal = Proposal(chains.reshape(-1, size))
    fresh = proposal.draw(n, rng, df)
    return fresh, logp(fresh) - proposal.logp(fresh, df)


def log_mean(log_weights: Floats) -> tuple[float, float]:
    """Return the log of the mean weight, and its standard error."""
    n = len(log_weights)
    value = logsumexp(log_weights) - np.log(n)
    se = np.exp(log_weights - value).std() / np.sqrt(n)
    return float(value), float(se)


class Proposal:
    """A normal or t distribution, bent so that each margin has the quantiles of some draws.

    Rates near 0 have skewed posteriors even on the logit scale, which a plain normal fits badly.
    So a broken line maps each entry of a point to a *score* that is about standard normal, and the
    scores get a multivariate t distribution with `df` degrees of freedom, by default the normal.
    """

    def __init__(self, draws: Floats) -> None:
        self.size = draws.shape[1]
        self.quantiles = np.quantile(draws, ndtr(_KNOTS), axis=0)
        self.knots = np.repeat(_KNOTS[:, None], self.size, axis=1)
        if not (np.diff(self.quantiles, axis=0) > 0).all():
            raise np.linalg.LinAlgError("A parameter hardly varies.")
        scores, _ = _broken_line(draws, self.quantiles, self.knots)
        self.mean = scores.mean(axis=0)
        self.cholesky = np.linalg.cholesky(np.atleast_2d(np.cov(scores.T)))

    def draw(self, n: int, rng: np.random.Generator, df: float = np.inf) -> Floats:
        scores = self.mean + standard_draws(n, self.size, df, rng) @ self.cholesky.T
        points, _ = _broken_line(scores, self.knots, self.quantiles)
        return points

    def logp(self, points: Floats, df: float = np.inf) -> Floats:
        scores, log_jacobian = _broken_line(points, self.quantiles, self.knots)
        standardised = (scores - self.mean) @ np.linalg.inv(self.cholesky).T
        log_determinant = np.log(np.diag(self.cholesky)).sum()
        return standard_logp(standardised, df) - log_determinant + log_jacobian


def _broken_line(x: Floats, x_knots: Floats, y_knots: Floats) -> tuple[Floats, Floats]:
    """Map each column of x (point, entry) through its knots (knot, entry), linearly in between.

    The first and the last segment go straight on. Also returns the log-Jacobian of each point.
    """
    segment = (x[..., None] > x_knots[1:-1].T).sum(axis=-1)
    entry = np.arange(x.shape[1])
    slopes = np.diff(y_knots, axis=0) / np.diff(x_knots, axis=0)
    slope = slopes[segment, entry]
    y = y_knots[segment, entry] + slope * (x - x_knots[segment, entry])
    return y, np.log(slope).sum(axis=1)


def standard_draws(n: int, size: int, df: float, rng: np.random.Generator) -> Floats:
    """Draw (n, size) from the standard multivariate t, which is the normal for an infinite `df`."""
    normal = rng.standard_normal((n, size))
    if df == np.inf:
        return normal
    return normal * np.sqrt(df / rng.chisquare(df, (n, 1)))


def standard_logp(x: Floats, df: float) -> Floats:
    """Return the log-density of the distribution of `standard_draws` at each row of x."""
    size = x.shape[1]
    squared_norm = (x * x).sum(axis=1)
    if df == np.inf:
        return -(squared_norm + size * np.log(2 * np.pi)) / 2
    constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df * np.pi)
    return constant - (df + size) / 2 * np.log1p(squared_norm / df)
