"""Simulation-based calibration of the midline model (Talts et al., 2018).

python -m analysis.calibration RANKS.png

Parameters are drawn from the prior, findings from the simulator, and the posterior by NUTS. If
all three agree, the truth's rank among the posterior draws is uniform. As a control, the same
cohorts are fitted with a wrong likelihood, in which the tumour has crossed from the start.
"""

import sys

import numpy as np
import pandas as pd
from scipy.stats import chisquare

import lypymc as lp
from lypymc._inference.density import Density
from lypymc._inference.interpreter import evaluate
from lypymc._inference.sampling.nuts import run_nuts
from lypymc._kernel.planning.plan import make_plan

BINS, KEPT, THINNING = 10, 49, 5


def ranks(fitted: str, graph: lp.Graph, patients: int, rounds: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    sites = [f"pathology_{side}_{level}" for side in ("ipsi", "contra") for level in graph.levels]
    table = pd.DataFrame(
        np.where(rng.random((patients, len(sites) + 1)) < 0.1, None, False),
        columns=[*sites, "midline"],
    )
    cohort = lp.read_cohort(table.assign(t_category=rng.integers(1, 5, patients)))
    truth, density = lp.midline_model(cohort, graph), Density(lp.load_model(fitted)(cohort, graph))
    simulator, layout = truth["findings"].owner, density.model["findings"].owner.op.layout
    template, strata, weights = (x.data for x in simulator.inputs[3:])
    rows = []
    shapes = {rv.name: s for rv, s in zip(density.model.free_RVs, density.shapes, strict=True)}
    for _ in range(rounds):
        values = {rv: rng.random(shapes[rv.name]) for rv in truth.free_RVs}
        (theta,) = evaluate([simulator.inputs[2]], values)
        plan = make_plan(
            layout, simulator.op.rng_fn(rng, theta, template, strata, weights, None), strata
        )
        density.program = density.program.with_plan(plan.tables, plan.counts)
        points, _ = run_nuts(
            density, draws=KEPT * THINNING, tune=250, chains=1, seed=int(rng.integers(2**32))
        )
        true_point = density.unconstrain({rv.name: value[None] for rv, value in values.items()})
        rows.append((points[0, ::THINNING] < true_point).sum(axis=0))
    names = [f"{b}[{level}]" for b in ("b_ipsi", "b_contra") for level in graph.levels]
    return pd.DataFrame(
        rows,
        columns=[*names, *(f"t[{arc}]" for arc in graph.coords["arc"]), "alpha", "p_adv", "p_eps"],
    )


def histograms(found: pd.DataFrame) -> pd.DataFrame:
    return found.apply(lambda column: np.bincount(column * BINS // (KEPT + 1), minlength=BINS))


def p_value(found: pd.DataFrame) -> float:
    """That all ranks are uniform: chi-squared tests with Bonferroni's correction."""
    return min(1.0, chisquare(histograms(found)).pvalue.min() * found.shape[1])


if __name__ == "__main__":
    import matplotlib.pyplot as plt
    from scipy.stats import binom

    rounds = 300
    figure = plt.figure(figsize=(11, 10), layout="constrained")
    titles = {"midline": "The midline model", "static_midline": "A wrong likelihood"}
    for part, (name, title) in zip(figure.subfigures(2), titles.items(), strict=True):
        found = ranks(name, lp.Graph(), 200, rounds, seed=0)
        print(summary := f"{title}: p = {p_value(found):.2g} over {rounds} cohorts")
        part.suptitle(f"{summary} (grey: 99% band)")
        axes = list(part.subplots(4, 5).flat)
        for ax, (parameter, counts) in zip(axes, histograms(found).items(), strict=False):
            ax.axhspan(*binom.interval(0.99, rounds, 1 / BINS), color="#dddddd")
            ax.stairs(counts, color="#0072B2", linewidth=1.5)
            ax.set(xticks=[], yticks=[])
            ax.set_title(parameter, fontsize="small")
        axes[-1].set_axis_off()
    figure.savefig(sys.argv[1], dpi=80)
