"""The evidence of many graphs, from one model.

The model is built once, with a rate for every candidate arc. A graph is then only another plan
for the kernel. The rates of absent arcs follow their prior, and so integrate to 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from lypymc._compare.search.search_folder import EXACT, Score
from lypymc._data.cohorts.cohort import Cohort
from lypymc._domain.arrays import Floats
from lypymc._domain.graph import Candidates
from lypymc._errors import InputError
from lypymc._fits import convergence
from lypymc._inference.density import Density
from lypymc._inference.evidence import estimators as evidence_estimators
from lypymc._inference.evidence.normalisation import check_normalised
from lypymc._inference.sampling.nuts import run_nuts
from lypymc._kernel.planning.plan import make_plan
from lypymc._kernel.prior_program import Program
from lypymc._kernel.running.calls import Runner
from lypymc._model.loading import Builder
from lypymc._ops.distribution import observation_in

_DF = 12.0


@dataclass(frozen=True)
class Job:
    """What a worker needs. `key` tells it whether it has built this model already."""

    key: str
    build: Builder
    cohort: Cohort
    graph: Candidates
    seed: int


class Scorer:
    def __init__(self, job: Job) -> None:
        self.job, model = job, job.build(job.cohort, job.graph)
        self.seen, self.density = observation_in(model), Density(model)
        self.density.threads, self.doubts = 1, check_normalised(self.density)
        if self.seen.layout.process.graph != job.graph:
            raise InputError(
                "For a search, build(cohort, graph) must use the graph that it is given."
            )
        if self.density.program is None:
            raise InputError(
                "This model has operations that would need a compilation for each graph. Search "
                "with simpler priors, then fit the best graphs with this model."
            )
        if len(self.density.program.calls) > 1:
            raise InputError(
                "For a search, a model must call `observe` once, and not `probability`."
            )
        self.program = self.density.program

    def use(self, mask: int) -> Program:
        layout, graph = self.seen.layout, self.job.graph
        process = replace(layout.process, graph=Candidates(graph.levels, graph.arcs, mask))
        plan = make_plan(replace(layout, process=process), self.seen.findings, self.seen.strata)
        self.density.program = self.program.with_plan(plan.tables, plan.counts)
        return self.density.program

    def __call__(self, mask: int, method: str) -> Score:
        program = self.use(mask)
        # The seed depends on the graph alone, so order, workers and interruptions do not matter.
        rng = np.random.default_rng([self.job.seed, method == EXACT, mask])
        if method == EXACT:
            value, se, doubtful = self._exact(rng)
        else:
            (value, se), doubtful = _screen(Runner(program), self.density.centre, rng), False
        return Score(mask=mask, method=method, log_evidence=value, se=se, doubtful=doubtful)

    def _exact(self, rng: np.random.Generator) -> tuple[float, float, bool]:
        seed = int(rng.integers(2**32))
        points, statistics = run_nuts(self.density, draws=1500, tune=300, chains=2, seed=seed)
        result = evidence_estimators.estimate(self.density.logp, points, 3000, rng)
        sampled = convergence.converged(points) and np.mean(statistics["diverging"] != 0) <= 0.01
        return result.log_evidence, result.se, bool(result.doubts() or not sampled)


def _screen(runner: Runner, start: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """Importance sampling from a Laplace approximation, with two rounds to shift and widen it."""

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = runner.with_gradient(point)
        return (-value, -gradient) if np.isfinite(value) else (1e12, np.zeros_like(point))

    size = len(start)
    mean = minimize(loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-7}).x
    gradients = np.empty((2, size, size))
    runner.logp(mean + 1e-4 * np.array([-np.eye(size), np.eye(size)]), gradients)
    curvature = (gradients[0] - gradients[1]) / 2e-4
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    root = np.linalg.cholesky(vectors / np.maximum(values, 0.1) @ vectors.T)
    for n in (300, 300, 900):
        standard = evidence_estimators.standard_draws(n, size, _DF, rng)
        points = mean + standard @ root.T
        logp = np.nan_to_num(runner.logp(points), nan=-np.inf, neginf=-np.inf)
        weights = (
            logp - evidence_estimators.standard_logp(standard, _DF) + np.log(np.diag(root)).sum()
        )
        if not np.isfinite(weights).any():
            raise InputError(
                "The data are impossible under one of the graphs. Give every level a rate above 0."
            )
        # Capped weights and a pull towards the old values keep one lucky draw from steering.
        share = softmax(np.minimum(weights, np.sort(weights)[-n // 30]))
        effective = 1 / (share @ share)
        trust = effective / (effective + 10)
        mean = mean + trust * (share @ points - mean)
        ratio = share @ (points - share @ points) ** 2 / (root**2).sum(axis=1)
        root = root * np.sqrt(1 + trust * (ratio - 1))[:, None]
    return evidence_estimators.log_mean(weights)
