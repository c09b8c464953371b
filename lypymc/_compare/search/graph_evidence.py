"""The evidence of many graphs, from one model.

The model is built once, with a rate for every candidate arc. A graph is then only another plan
for the kernel. The rates of absent arcs follow their prior, and so integrate to 1.

A graph is named by its mask: an integer whose bit i says whether it has arc i of `Candidates`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from lypymc._compare.search.search_folder import EXACT, SCREEN, Score
from lypymc._data.cohorts.cohort import Cohort
from lypymc._domain.arrays import Floats
from lypymc._domain.graph import Candidates, parents_first
from lypymc._errors import InputError
from lypymc._fits import convergence
from lypymc._inference.density import Density
from lypymc._inference.evidence import estimators
from lypymc._inference.evidence.labellings import labelling_doubts
from lypymc._inference.evidence.normalisation import check_normalised
from lypymc._inference.evidence.quadrature import quadrature_doubts
from lypymc._inference.sampling.nuts import run_nuts
from lypymc._kernel.planning.plan import make_plan
from lypymc._kernel.prior_program import Program
from lypymc._kernel.running.calls import Runner
from lypymc._model.loading import Builder
from lypymc._ops.distribution import FindingsRV, Observation, observation_in

# The screen proposes from a t distribution with these degrees of freedom, in rounds of these sizes.
_DEGREES_OF_FREEDOM = 12.0
_ROUNDS = (300, 300, 900)


@dataclass(frozen=True)
class SearchProblem:
    """All that a worker needs to score graphs.

    Attributes:
        key: A random name, by which a worker knows whether it has built this model already.
        build: The user's function that makes the model.
        cohort: The patients.
        graph: The levels, with all fixed and candidate arcs.
        seed: The seed of the whole search.
    """

    key: str
    build: Builder
    cohort: Cohort
    graph: Candidates
    seed: int


def is_acyclic(graph: Candidates, mask: int) -> bool:
    """Tell whether the arcs of a mask form no cycle."""
    try:
        parents_first(Candidates(graph.levels, graph.arcs, mask))
    except InputError:
        return False
    return True


class GraphScorer:
    """The model of a search, which is switched from graph to graph. One thread may use it."""

    def __init__(self, problem: SearchProblem) -> None:
        model = problem.build(problem.cohort, problem.graph)
        self.problem = problem
        self.observation = observation_in(model)
        self.density = Density(model)
        self.density.threads = 1  # The search itself keeps the cores busy.
        self.doubts = check_normalised(self.density)
        if self.observation.layout.process.graph != problem.graph:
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

    def _observation_under(self, mask: int) -> Observation:
        all_arcs = self.problem.graph
        graph = Candidates(all_arcs.levels, all_arcs.arcs, mask, all_arcs.across)
        layout = self.observation.layout
        layout = replace(layout, process=replace(layout.process, graph=graph))
        return replace(self.observation, op=FindingsRV(layout))

    def switch_to(self, mask: int) -> Program:
        """Make `density` that of one graph, and give its program."""
        observation = self._observation_under(mask)
        plan = make_plan(observation.layout, observation.findings, observation.strata)
        self.density.program = self.program.with_plan(plan.tables, plan.counts)
        return self.density.program

    def score(self, mask: int, method: str) -> Score:
        """Estimate a graph's log evidence by the method `EXACT` or `SCREEN`."""
        program = self.switch_to(mask)
        # The seed depends on the graph alone, so order, workers and interruptions do not matter.
        rng = np.random.default_rng([self.problem.seed, method == EXACT, mask])
        if method == SCREEN:
            value, se = _screen(Runner(program), self.density.centre, rng)
            return Score(mask=mask, method=method, log_evidence=value, se=se, doubtful=False)

        seed = int(rng.integers(2**32))
        points, statistics = run_nuts(self.density, draws=1500, tune=300, chains=2, seed=seed)
        result = estimators.estimate(self.density.logp, points, 3000, rng)
        diverged = np.mean(statistics["diverging"] != 0) > 0.01
        parts = [self._observation_under(mask)]
        doubts = result.doubts()
        doubts += quadrature_doubts(self.density, parts, points)
        doubts += labelling_doubts(self.density, parts, points)
        doubtful = bool(doubts or diverged or not convergence.converged(points))
        return Score(
            mask=mask,
            method=method,
            log_evidence=result.log_evidence,
            se=result.se,
            doubtful=doubtful,
        )


def _screen(runner: Runner, start: Floats, rng: np.random.Generator) -> tuple[float, float]:
    """Estimate the log evidence and its standard error without MCMC, by importance sampling.

    The evidence is the mean of p(data, x) / q(x) over points x from a proposal q. Here
    x = mean + root @ z, with z from a standard t distribution. The proposal starts as the Laplace
    approximation. The first rounds shift and widen it, and the last gives the estimate.
    """
    mean, root = _laplace_approximation(runner, start)
    for n_points in _ROUNDS:
        standard = estimators.standard_draws(n_points, len(start), _DEGREES_OF_FREEDOM, rng)
        points = mean + standard @ root.T
        logp = np.nan_to_num(runner.logp(points), nan=-np.inf, neginf=-np.inf)
        standard_logp = estimators.standard_logp(standard, _DEGREES_OF_FREEDOM)
        log_weights = logp - standard_logp + np.log(np.diag(root)).sum()
        if not np.isfinite(log_weights).any():
            raise InputError(
                "The data are impossible under one of the graphs. Give every level a rate above 0."
            )

        # Capped weights and a pull towards the old values keep one lucky draw from steering.
        cap = np.sort(log_weights)[-n_points // 30]
        weights = softmax(np.minimum(log_weights, cap))
        effective_size = 1 / (weights @ weights)
        trust = effective_size / (effective_size + 10)
        weighted_mean = weights @ points
        variance_ratio = weights @ (points - weighted_mean) ** 2 / (root**2).sum(axis=1)
        mean = mean + trust * (weighted_mean - mean)
        root = root * np.sqrt(1 + trust * (variance_ratio - 1))[:, None]
    return estimators.log_mean(log_weights)


def _laplace_approximation(runner: Runner, start: Floats) -> tuple[Floats, Floats]:
    """Give the posterior's mode, and the Cholesky factor of its inverse curvature there."""

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = runner.with_gradient(point)
        if not np.isfinite(value):
            return 1e12, np.zeros_like(point)
        return -value, -gradient

    mode = minimize(loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-7}).x

    # The curvature comes from central differences of the gradient, which `logp` fills in.
    step = 1e-4
    directions = np.array([-np.eye(len(mode)), np.eye(len(mode))])
    gradients = np.empty(directions.shape)
    runner.logp(mode + step * directions, gradients)
    curvature = (gradients[0] - gradients[1]) / (2 * step)
    eigenvalues, eigenvectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # The floor gives a flat direction a variance of 10.
    covariance = eigenvectors / np.maximum(eigenvalues, 0.1) @ eigenvectors.T
    return mode, np.linalg.cholesky(covariance)
