"""Draw the figures of the README, the front page and the page on the model, into docs/images.

python -m analysis.manual_figures
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

import lypymc as lp
from analysis.real import real_cohort
from lypymc.plots._style import BLUE, GREY, ORANGE, RED

IMAGES = Path(__file__).parents[1] / "docs" / "images"

type Point = tuple[float, float]


def correlation(findings: xr.DataArray) -> xr.DataArray:
    """Correlate the patients' numbers of involved levels on the two sides."""
    counts = findings.sum("level")
    return xr.corr(counts.sel(side="ipsi"), counts.sel(side="contra"), "patient")


def draw_correlation_check() -> Figure:
    """Check the paper's model and the README's variant against the patients' correlation."""
    cohort = real_cohort()
    graph = lp.Graph()
    with pm.Model(coords=graph.coords) as with_trend:
        speeding_up = lp.by_step(pm.Normal("trend") * (np.arange(10) - 3) / 3)
        spread = lp.shift(lp.paper_spread(graph), speeding_up)
        lp.observe(cohort, spread, times=lp.paper_times(), midline="given")
    models = [
        ("The paper's model", lp.load_model("given_midline")(cohort, graph), ORANGE),
        ("With the trend", with_trend, BLUE),
    ]

    figure, ax = plt.subplots(figsize=(7, 2.5), layout="constrained")
    for name, model, color in models:
        fit = lp.sample(model, seed=1, progress=False)
        check = lp.statistic(fit, correlation, draws=2000, seed=1)
        observed = check["observed_data"]["correlation"].item()
        simulated = check["posterior_predictive"]["correlation"].to_numpy().ravel()
        lower, upper = np.quantile(simulated, [0.025, 0.975])
        print(
            f"{name}: 95% from {lower:.2f} to {upper:.2f}, {np.mean(simulated >= observed):.1%} "
            f"reach {observed:.3f}, log evidence {fit.attrs['log_evidence']:.1f}"
        )
        heights, _, _ = ax.hist(simulated, np.arange(-0.05, 0.55, 0.01), color=color, alpha=0.65)
        ax.text(
            simulated.mean(), 1.05 * max(heights), name, color=color, ha="center", weight="bold"
        )

    ax.axvline(observed, color="black")
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])
    ax.text(observed + 0.005, 0.9 * ax.get_ylim()[1], "The 833 patients", weight="bold")
    ax.set(xlim=(0, 0.52), yticks=[], ylabel="Simulated cohorts")
    ax.set_xlabel("Correlation between the numbers of involved levels on the two sides")
    ax.spines[["top", "right", "left"]].set_visible(False)
    return figure


def draw_risks() -> Figure:
    """Draw the risks of the front page's patient."""
    risk = lp.risk(lp.shipped_fit("oropharynx"), t_category=3, midline=True, ipsi="II,III")
    return lp.plots.neck(risk).figure


def draw_graph() -> Figure:
    """Draw the paper's graph on both sides of the neck, with the names of the rates."""
    graph = lp.Graph()
    figure, ax = plt.subplots(figsize=(7.5, 3.9), layout="constrained")
    middle = (len(graph.levels) - 1) / 2
    tumour = (middle, 0)
    _node(ax, tumour, "Tumour", RED, filled=True, size=50)
    for side, height, color in [("ipsi", 1.35, BLUE), ("contra", -1.35, GREY)]:
        place = {level: (x, height) for x, level in enumerate(graph.levels)}
        for level, point in place.items():
            _node(ax, point, level, color)
            _arrow(ax, tumour, point, color, gap=27)
        for arc in graph.coords["arc"]:
            parent, child = arc.split("-")
            _arrow(ax, place[parent], place[child], "black")
            above_arc = (place[parent][0] + 0.5, 1.17 * height)
            ax.text(*above_arc, rf"$t_\mathrm{{{parent},{child}}}$", **_CENTRED, size=12)
        ax.text(0.55, 0.45 * height, rf"$b_v^\mathrm{{{side}}}$", **_CENTRED, color=color, size=14)
        ax.text(
            -0.4, height, f"{side.title()}lateral\nlevels", ha="right", va="center", color=color
        )
    ax.set(xlim=(-1.3, 5.4), ylim=(-1.8, 1.8))
    ax.set_axis_off()
    return figure


def draw_chain() -> Figure:
    """Draw the hidden states over time, and what is observed of them at the diagnosis."""
    figure, ax = plt.subplots(figsize=(7.5, 3.3), layout="constrained")
    rows = [
        ("Ipsilateral\nlevels", 2, r"$X_{%s}^\mathrm{ipsi}$", r"$Z^\mathrm{ipsi}$"),
        ("Over the\nmidline?", 1, r"$\epsilon_{%s}$", r"$\epsilon$"),
        ("Contralateral\nlevels", 0, r"$X_{%s}^\mathrm{contra}$", r"$Z^\mathrm{contra}$"),
    ]
    times = {0: "0", 1: "1", 2: "2", 4: "T"}
    for title, y, hidden, observed in rows:
        ax.text(-0.45, y, title, ha="right", va="center")
        for x, time in times.items():
            _node(ax, (x, y), hidden % time, BLUE, size=43)
        _node(ax, (5.3, y), observed, BLUE, filled=True, size=43)
        ax.text(3, y, "…", **_CENTRED, size=14)
        for start, end in [(0, 1), (1, 2), (2, 3.1), (2.9, 4), (4, 5.3)]:
            _arrow(ax, (start, y), (end, y), "black", gap=22, end_gap=22)
    # The tumour crosses first, so its new status sets the rates of the same step.
    for x in (1, 2, 4):
        _arrow(ax, (x, 1), (x, 0), "black", gap=22, end_gap=22)
    for x, title in [
        (0, "All healthy"),
        (2, "Hidden time steps"),
        (4, "Diagnosis"),
        (5.3, "Observed"),
    ]:
        ax.text(x, 2.55, title, **_CENTRED, color=GREY)
    ax.set(xlim=(-1.4, 5.75), ylim=(-0.45, 2.7))
    ax.set_axis_off()
    return figure


_CENTRED = {"ha": "center", "va": "center"}


def _node(
    ax: Axes, point: Point, text: str, color: str, *, filled: bool = False, size: float = 32
) -> None:
    """Draw a circle that is `size` points wide, with a text in it."""
    face, ink = (color, "white") if filled else ("white", "black")
    ax.plot(*point, "o", markersize=size, color=color, markerfacecolor=face, markeredgewidth=1.5)
    ax.text(*point, text, **_CENTRED, color=ink, size=11)


def _arrow(
    ax: Axes, start: Point, end: Point, color: str, *, gap: float = 17, end_gap: float = 17
) -> None:
    """Draw an arrow that leaves so many points free at its start and at its end."""
    style = {"arrowstyle": "-|>", "mutation_scale": 12, "shrinkA": gap, "shrinkB": end_gap}
    ax.add_patch(FancyArrowPatch(start, end, color=color, **style))


def main() -> None:
    figures = {
        "correlation": draw_correlation_check,
        "risks": draw_risks,
        "graph": draw_graph,
        "chain": draw_chain,
    }
    for name, draw in figures.items():
        draw().savefig(IMAGES / f"{name}.png", dpi=130)


if __name__ == "__main__":
    main()
