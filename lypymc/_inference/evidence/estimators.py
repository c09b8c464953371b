"""Estimators of the integral of a density, on plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln, logsumexp, ndtr, softmax

from lypymc._domain.arrays import Floats
from lypymc._fits import convergence
from lypymc._fits.convergence import MAX_PARETO_K

type LogDensity = Callable[[Floats], Floats]

_KNOTS = np.array([-2.3, -1.5, -0.75, 0, 0.75, 1.5, 2.3])


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Two independent estimates of a model's log evidence.

    Attributes:
        log_evidence: By bridge sampling. This is the one to report.
        se: Its standard error.
        importance: By importance sampling with fresh draws.
        importance_se: Its standard error.
        pareto_k: The tail shape of the importance weights; above 0.7 they fail.
    """

    log_evidence: float
    se: float
    importance: float
    importance_se: float
    pareto_k: float

    def __repr__(self) -> str:
        first = f"Log evidence {self.log_evidence:.2f} ± {self.se:.2f}"
        second = f"importance sampling: {self.importance:.2f} ± {self.importance_se:.2f}"
        return " ".join([f"{first} ({second}, Pareto k {self.pareto_k:.2f}).", *self.doubts()])

    def doubts(self) -> list[str]:
        """Reasons not to trust the estimate, in plain words."""
        doubts = []
        if not self.se < 0.5:
            doubts.append(f"The log evidence is uncertain by {self.se:.1f}. Draw more.")
        # Where the weights hardly vary, their tail shape is noise.
        if not self.pareto_k <= MAX_PARETO_K and not self.importance_se < 0.005:
            doubts.append(
                "Importance sampling cannot confirm the log evidence (Pareto k "
                f"{self.pareto_k:.2f}, "
                f"should be at most {MAX_PARETO_K}). Draw more, or compare two seeds."
            )
        elif (
            abs(self.log_evidence - self.importance)
            > 4 * np.hypot(self.se, self.importance_se) + 0.02
        ):
            doubts.append(
                f"Bridge sampling gives the log evidence {self.log_evidence:.2f} and importance "
                f"sampling {self.importance:.2f}. The chains may have missed part of the posterior."
            )
        return doubts


def _broken_line(x: Floats, xs: Floats, ys: Floats) -> tuple[Floats, Floats]:
    """Map each column through its knots, straight on past the ends. Also the log-Jacobian."""
    piece = (x[..., None] > xs[1:-1].T).sum(axis=-1), np.arange(x.shape[1])
    slope = (np.diff(ys, axis=0) / np.diff(xs, axis=0))[piece]
    return ys[piece] + slope * (x - xs[piece]), np.log(slope).sum(axis=1)


class Proposal:
    """A normal or t distribution, bent so that each margin has the quantiles of some draws.

    Rates near 0 have skewed posteriors even on the logit scale, which a plain normal fits badly.
    """

    def __init__(self, draws: Floats) -> None:
        self.size = draws.shape[1]
        self.quantiles = np.quantile(draws, ndtr(_KNOTS), axis=0)
        self.knots = np.repeat(_KNOTS[:, None], self.size, axis=1)
        if not (np.diff(self.quantiles, axis=0) > 0).all():
            raise np.linalg.LinAlgError("A parameter hardly varies.")
        scores = _broken_line(draws, self.quantiles, self.knots)[0]
        self.mean = scores.mean(axis=0)
        self.root = np.linalg.cholesky(np.atleast_2d(np.cov(scores.T)))

    def draw(self, n: int, rng: np.random.Generator, df: float = np.inf) -> Floats:
        scores = self.mean + standard_draws(n, self.size, df, rng) @ self.root.T
        return _broken_line(scores, self.knots, self.quantiles)[0]

    def logp(self, points: Floats, df: float = np.inf) -> Floats:
        scores, jacobian = _broken_line(points, self.quantiles, self.knots)
        standard = (scores - self.mean) @ np.linalg.inv(self.root).T
        return standard_logp(standard, df) - np.log(np.diag(self.root)).sum() + jacobian


def standard_draws(n: int, size: int, df: float, rng: np.random.Generator) -> Floats:
    normal = rng.standard_normal((n, size))
    return normal if df == np.inf else normal * np.sqrt(df / rng.chisquare(df, (n, 1)))


def standard_logp(x: Floats, df: float) -> Floats:
    size, squares = x.shape[1], (x * x).sum(axis=1)
    if df == np.inf:
        return -(squares + size * np.log(2 * np.pi)) / 2
    constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * np.log(df * np.pi)
    return constant - (df + size) / 2 * np.log1p(squares / df)


def log_mean(log_weights: Floats) -> tuple[float, float]:
    """The log of the mean weight, and its standard error."""
    value = logsumexp(log_weights) - np.log(len(log_weights))
    return float(value), float(np.exp(log_weights - value).std() / np.sqrt(len(log_weights)))


def _bridge(
    logp: LogDensity, fitting: Floats, chains: Floats, n: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Meng and Wong's optimal bridge, with the error of Frühwirth-Schnatter (2004)."""
    proposal, posterior = Proposal(fitting), chains.reshape(-1, chains.shape[2])
    own, fresh = (logp(x) - proposal.logp(x) for x in (posterior, proposal.draw(n, rng)))
    odds = np.log(min(convergence.ess(own.reshape(chains.shape[:2])), len(own)) / n)
    value = float(np.median(own))
    for _ in range(1000):
        towards, away = expit(fresh - value + odds), expit(value - own - odds)
        step = np.log(towards.mean() / away.mean()) - odds
        value += step
        if not abs(step) > 1e-9:
            break
    effective = convergence.ess(away.reshape(chains.shape[:2]))
    variance = towards.var() / towards.mean() ** 2 / n + away.var() / away.mean() ** 2 / effective
    return value, float(np.sqrt(variance))


def estimate(logp: LogDensity, chains: Floats, n: int, rng: np.random.Generator) -> Evidence:
    """From draws (chain, draw, parameter) of the density, and twice `n` fresh ones."""

    def defined(points: Floats) -> Floats:
        values = logp(points)
        return np.where(np.isnan(values), -np.inf, values)

    half, size = chains.shape[1] // 2, chains.shape[2]
    # A proposal fitted to the same draws that judge it would bias the estimate.
    value, se = _bridge(defined, chains[:, :half].reshape(-1, size), chains[:, half:], n, rng)
    proposal, df = Proposal(chains.reshape(-1, size)), max(8, size)
    fresh = proposal.draw(n, rng, df)
    weights = defined(fresh) - proposal.logp(fresh, df)
    second, second_se = log_mean(weights)
    k = convergence.pareto_k(weights)
    return Evidence(
        log_evidence=float(value), se=se, importance=second, importance_se=second_se, pareto_k=k
    )


def mismatch(logp: LogDensity, chains: Floats, rng: np.random.Generator) -> float:
    """How many standard errors the draws' first two moments lie from the density's, at most."""
    draws = chains.reshape(-1, chains.shape[2])
    proposal, df = Proposal(draws), max(8, chains.shape[2])
    fresh = proposal.draw(4000, rng, df)
    weights = softmax(np.nan_to_num(logp(fresh) - proposal.logp(fresh, df), nan=-np.inf))

    def moments(points: Floats) -> Floats:
        bounded = np.tanh((points - draws.mean(axis=0)) / draws.std(axis=0) / 2)
        return np.column_stack([bounded, bounded**2])

    own, other = moments(draws), moments(fresh)
    effective = np.array([convergence.ess(x.reshape(chains.shape[:2])) for x in own.T])
    variance = own.var(axis=0) * (1 / effective + weights @ weights)
    return float((np.abs(own.mean(axis=0) - weights @ other) / np.sqrt(variance)).max())
