"""Refit one model to many subsets of its patients, and score each fit against surgery.

`lp.validate` builds the model anew for each fold and runs four long chains. That is too slow for a
search. Here the model is built once, and a patient is held out by a weight of zero. The draws come
from the normal approximation at the posterior mode, or from one chain of NUTS that starts there.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy.optimize import minimize

import lypymc as lp
from analysis.real import take
from lypymc._inference.density import Density
from lypymc._inference.sampling.nuts import as_fit, run_nuts
from lypymc._inference.trees import essential_deterministics
from lypymc._kernel.planning.plan import make_plan
from lypymc._ops.distribution import observations_in


class Refits:
    """A model of all patients of `cohort`, which can be fitted to any subset of them."""

    def __init__(self, model: pm.Model, cohort: lp.Cohort, draws: int, nuts: bool = False) -> None:
        self.cohort = cohort
        self.draws = draws
        self.nuts = nuts
        self.density = Density(model)
        self.program = self.density.program
        self.plans = [
            make_plan(part.layout, part.findings, part.strata, part.weights)
            for part in observations_in(model)
        ]
        self.start = self.density.centre
        self.start, hessian, peak = self._mode()
        self.log_evidence = peak - np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2

    def fit(self, used: np.ndarray) -> xr.DataTree:
        """Fit the patients who are marked in `used`."""
        calls = list(self.program.calls)
        for plan in self.plans:
            (i,) = [i for i, call in enumerate(calls) if np.array_equal(call.tables, plan.tables)]
            weights = plan.weights * used
            # A patient adds one row of the plan, and subtracts the row of what is given.
            counts = np.bincount(plan.rows.ravel(), np.r_[weights, -weights], len(plan.counts))
            calls[i] = replace(calls[i], counts=counts)
        self.density.program = replace(self.program, calls=tuple(calls))

        mode, hessian, _ = self._mode()
        if self.nuts:
            start = mode + 0.01  # The sampler refuses a start at which a gradient is zero.
            points, _ = run_nuts(
                self.density, draws=self.draws, tune=200, chains=1, seed=1, start=start
            )
        else:
            # Draws come in opposite pairs, which makes their means more precise.
            noise = np.random.default_rng(1).normal(size=(len(mode), self.draws // 2))
            steps = np.linalg.solve(np.linalg.cholesky(hessian).T, noise).T
            points = mode + np.concatenate([steps, -steps])[None]
        statistics = {"diverging": np.zeros(points.shape[:2], bool)}
        deterministics = essential_deterministics(self.density.model)
        return as_fit(self.density, points, statistics, deterministics)

    def score(self, used: np.ndarray, tested: np.ndarray) -> lp.Validation:
        """Fit the patients in `used`, and validate on those in `tested`."""
        rows = np.flatnonzero(tested)
        result = lp.validate(self.fit(used), take(self.cohort, rows))
        return replace(
            result,
            levels=result.levels.assign(patient=rows[result.levels["patient"]]),
            volumes=result.volumes.assign(patient=rows[result.volumes["patient"]]),
            table=self.cohort.table.copy(),
        )

    def over_folds(self, folds: np.ndarray) -> lp.Validation:
        """Validate each patient on a fit without those who have the same label in `folds`."""
        return joined([self.score(folds != fold, folds == fold) for fold in np.unique(folds)])

    def _mode(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Give the mode, the curvature of the negative log-density there, and its height."""
        with_gradient = self.density.with_gradient()

        def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = with_gradient(point)
            return -value, -gradient

        best = minimize(cost, self.start, jac=True, method="L-BFGS-B", options={"maxcor": 40})
        step = 1e-5
        nearby = best.x + step * np.eye(len(best.x))
        hessian = np.array([cost(point)[1] - best.jac for point in nearby]) / step
        return best.x, (hessian + hessian.T) / 2, -best.fun


def joined(results: list[lp.Validation]) -> lp.Validation:
    """Make one validation of several, which have scored different patients of one cohort."""
    levels = pd.concat([result.levels for result in results])
    volumes = pd.concat([result.volumes for result in results])
    return replace(
        results[0],
        levels=levels.sort_values(["patient", "side", "level"], ignore_index=True),
        volumes=volumes.sort_values(["limit", "patient"], ignore_index=True),
    )
