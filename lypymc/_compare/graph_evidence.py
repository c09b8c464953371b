"""The evidence of many graphs, from one model.

The model is built once, with a rate for every candidate arc. A graph is then only another plan
for the kernel. The rates of absent arcs follow their prior, and so integrate to 1.
"""

import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from lypymc._compare import estimators
from lypymc._compare.marginal import check_proper
from lypymc._core import convergence
from lypymc._core.graph import Arc, Graph
from lypymc._core.plan import make_plan
from lypymc._core.program import Program, Runner
from lypymc._data.cohort import Cohort
from lypymc._errors import InputError
from lypymc._model.density import Density
from lypymc._model.distribution import findings_of
from lypymc._model.loading import Builder
from lypymc._model.sampling import run_nuts

SCREEN, EXACT = "screen", "exact"
_DF = 12.0


@dataclass(frozen=True, init=False)
class Subgraph(Graph):
    """Candidate arcs, which may form cycles, of which only those in the bit mask act."""

    mask: int

    def __init__(self, levels: tuple[str, ...], arcs: tuple[Arc, ...], mask: int) -> None:
        for name, value in (("levels", levels), ("arcs", arcs), ("mask", mask)):
            object.__setattr__(self, name, value)

    def _parents(self, level: int) -> list[tuple[int, int]]:
        return [(arc, parent) for arc, parent in super()._parents(level) if self.mask >> arc & 1]


@dataclass(frozen=True)
class Job:
    """What a worker needs. `key` tells it whether it has built this model already."""

    key: str
    build: Builder
    cohort: Cohort
    graph: Subgraph
    seed: int


class Scorer:
    def __init__(self, job: Job) -> None:
        self.job, model = job, job.build(job.cohort, job.graph)
        check_proper(model)
        self.node, self.density = findings_of(model).owner, Density(model)
        self.density.threads = 1
        if self.node.op.layout.spec.graph != job.graph:
            raise InputError(
                "For a search, build(cohort, graph) must use the graph that it is given."
            )
        if self.density.program is None:
            raise InputError(
                "This model has operations that would need a compilation for each graph. Search "
                "with simpler priors, then fit the best graphs with this model."
            )
        self.program = self.density.program

    def use(self, mask: int) -> Program:
        layout, graph = self.node.op.layout, self.job.graph
        spec = replace(layout.spec, graph=Subgraph(graph.levels, graph.arcs, mask))
        plan = make_plan(replace(layout, spec=spec), *(x.data for x in self.node.inputs[3:]))
        self.density.program = replace(self.program, tables=plan.tables, counts=plan.counts)
        return self.density.program

    def __call__(self, mask: int, method: str) -> dict[str, Any]:
        program = self.use(mask)
        # The seed depends on the graph alone, so order, workers and interruptions do not matter.
        rng = np.random.default_rng([self.job.seed, method == EXACT, mask])
        found = (
            self._exact(rng)
            if method == EXACT
            else _screen(Runner(program), self.density.centre, rng)
        )
        return {"mask": mask, "method": method, **found}

    def _exact(self, rng: np.random.Generator) -> dict[str, Any]:
        seed = int(rng.integers(2**32))
        points, statistics = run_nuts(self.density, draws=1500, tune=300, chains=2, seed=seed)
        result = estimators.estimate(self.density.logp, points, 3000, rng)
        r_hat = max(convergence.r_hat(chains) for chains in np.moveaxis(points, 2, 0))
        doubtful = bool(result.doubts() or r_hat > 1.05 or statistics["diverging"].mean() > 0.01)
        return {"log_evidence": result.log_evidence, "se": result.se, "doubtful": doubtful}


def _screen(runner: Runner, start: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    """Importance sampling from a Laplace approximation, with two rounds to shift and widen it."""

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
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
        standard = estimators.standard_draws(n, size, _DF, rng)
        points = mean + standard @ root.T
        logp = np.nan_to_num(runner.logp(points), nan=-np.inf, neginf=-np.inf)
        weights = logp - estimators.standard_logp(standard, _DF) + np.log(np.diag(root)).sum()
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
    value, se = estimators.log_mean(weights)
    return {"log_evidence": value, "se": se, "doubtful": False}


_local = threading.local()


def scorer_for(job: Job) -> Scorer:
    if getattr(_local, "key", None) != job.key:
        _local.scorer, _local.key = Scorer(job), job.key
    return _local.scorer


def score(job: bytes, masks: list[int], method: str) -> list[dict[str, Any]]:
    """One task for an executor. The job travels by value, so `build` may come from a notebook."""
    import warnings

    import cloudpickle
    from threadpoolctl import threadpool_limits

    # The parent has shown the model's warnings. Threads inside BLAS would fight the workers.
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        scorer = scorer_for(cloudpickle.loads(job))
        return [scorer(mask, method) for mask in masks]
