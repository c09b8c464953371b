"""Simulation-based calibration of the midline model (Talts et al., 2018).

python -m analysis.calibration RANKS.png

Parameters are drawn from the prior, findings from the simulator, and the posterior by NUTS. If
all three agree, the truth's rank among the posterior draws is uniform. As a control, the same
cohorts are fitted with a wrong likelihood, in which the tumour has crossed from the start.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import binom, chisquare

import lypymc as lp
from lypymc._inference.density import Density
from lypymc._inference.interpreter import evaluate
from lypymc._inference.sampling.nuts import run_nuts
from lypymc._kernel.planning.plan import make_plan

# Every fifth draw is kept, so that they are nearly independent. 49 draws allow the 50 ranks from
# 0 to 49, which fill 10 bins evenly.
THINNING = 5
KEPT = 49
BINS = 10


def ranks(fitted: str, graph: lp.Graph, patients: int, rounds: int, seed: int) -> pd.DataFrame:
    """Rank the true parameters among the posterior draws, with one row for each simulated cohort.

    The cohorts always come from the midline model. `fitted` names the model that is fitted.
    """
    rng = np.random.default_rng(seed)
    cohort = _blank_cohort(graph, patients, rng)
    true_model = lp.midline_model(cohort, graph)
    density = Density(lp.load_model(fitted)(cohort, graph))
    layout = density.model["findings"].owner.op.layout
    names = [parameter.name for parameter in density.model.free_RVs]
    shapes = dict(zip(names, density.shapes, strict=True))

    # To build two models for each round would take far longer than to sample. So the simulator is
    # called directly, and each round's findings replace those in the density's program.
    simulator = true_model["findings"].owner
    symbolic_theta, *constants = simulator.inputs[2:]
    template, strata, weights = (constant.data for constant in constants)

    rows = []
    for _ in range(rounds):
        # Every prior is uniform between 0 and 1.
        truth = {parameter: rng.random(shapes[parameter.name]) for parameter in true_model.free_RVs}
        (theta,) = evaluate([symbolic_theta], truth)
        findings = simulator.op.rng_fn(rng, theta, template, strata, weights, None)
        plan = make_plan(layout, findings, strata)
        density.program = density.program.with_plan(plan.tables, plan.counts)
        points, _ = run_nuts(
            density, draws=KEPT * THINNING, tune=250, chains=1, seed=int(rng.integers(2**32))
        )
        true_point = density.unconstrain(
            {parameter.name: value[None] for parameter, value in truth.items()}
        )
        rows.append((points[0, ::THINNING] < true_point).sum(axis=0))
    return pd.DataFrame(rows, columns=_parameter_names(graph))


def _blank_cohort(graph: lp.Graph, patients: int, rng: np.random.Generator) -> lp.Cohort:
    """Make patients for the simulator to fill in. A tenth of their findings stay unknown."""
    sites = [f"pathology_{side}_{level}" for side in ("ipsi", "contra") for level in graph.levels]
    columns = [*sites, "midline"]
    unknown = rng.random((patients, len(columns))) < 0.1
    table = pd.DataFrame(np.where(unknown, None, False), columns=columns)
    return lp.read_cohort(table.assign(t_category=rng.integers(1, 5, patients)))


def _parameter_names(graph: lp.Graph) -> list[str]:
    """Name the midline model's parameters, in the order of the sampler's points."""
    b_ipsi = [f"b_ipsi[{level}]" for level in graph.levels]
    b_contra = [f"b_contra[{level}]" for level in graph.levels]
    t = [f"t[{arc}]" for arc in graph.coords["arc"]]
    return [*b_ipsi, *b_contra, *t, "alpha", "p_adv", "p_eps"]


def histograms(rank_table: pd.DataFrame) -> pd.DataFrame:
    """Count each parameter's ranks in `BINS` bins of equal width."""
    return rank_table.apply(lambda column: np.bincount(column * BINS // (KEPT + 1), minlength=BINS))


def p_value(rank_table: pd.DataFrame) -> float:
    """Test that all ranks are uniform, by chi-squared tests with Bonferroni's correction."""
    smallest = chisquare(histograms(rank_table)).pvalue.min()
    return min(1.0, smallest * len(rank_table.columns))


def main(path: str, rounds: int = 300) -> None:
    """Draw the histograms of the right model and of the wrong one."""
    titles = {"midline": "The midline model", "static_midline": "A wrong likelihood"}
    band = binom.interval(0.99, rounds, 1 / BINS)
    figure = plt.figure(figsize=(11, 10), layout="constrained")
    for subfigure, (model, title) in zip(figure.subfigures(2), titles.items(), strict=True):
        rank_table = ranks(model, lp.Graph(), patients=200, rounds=rounds, seed=0)
        summary = f"{title}: p = {p_value(rank_table):.2g} over {rounds} cohorts"
        print(summary)
        subfigure.suptitle(f"{summary} (grey: 99% band)")
        *axes, spare_ax = subfigure.subplots(4, 5).flat
        spare_ax.set_axis_off()
        for ax, (parameter, counts) in zip(axes, histograms(rank_table).items(), strict=True):
            ax.axhspan(*band, color="#dddddd")
            ax.stairs(counts, color="#0072B2", linewidth=1.5)
            ax.set(xticks=[], yticks=[])
            ax.set_title(parameter, fontsize="small")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main(sys.argv[1])
