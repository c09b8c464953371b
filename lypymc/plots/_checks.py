"""Figures that check a fit: its chains, and the features of the data that it misses."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from lypymc._fits.convergence import MAX_R_HAT, MIN_ESS
from lypymc._fits.diagnostics import diagnose, parameter_draws
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit
from lypymc.plots._style import (
    BLACK,
    BLUE,
    GREY,
    RED,
    SKY_BLUE,
    Panels,
    color,
    legend_above,
    open_frame,
    panel,
    panels,
    percent,
    plain,
)


def diagnostics(fit: Fit, *, axes: Panels | None = None) -> NDArray[np.object_]:
    """Show how well a fit was sampled.

    Args:
        fit: A fit, or the path of a saved one.
        axes: Two axes to draw on. By default those of a new figure.

    Returns:
        Two axes. The first has the chains of the parameter with the smallest effective sample
        size (ESS). The second has R-hat against ESS for all parameters, with their limits dashed.

    Examples:
        >>> trace, scatter = lp.plots.diagnostics(lp.shipped_fit())
        >>> scatter.get_ylabel()
        'R-hat'
    """
    run = open_fit(fit).run
    table = diagnose(run).table
    axes = panels(axes, 1, 2, (9, 3.2))
    trace, scatter = axes

    slowest = table["ess_bulk"].fillna(np.inf).idxmin()
    for chain, draws in enumerate(parameter_draws(run)[slowest]):
        trace.plot(draws, color=color(chain), linewidth=0.5, alpha=0.7)
    trace.set(xlabel="Draw", ylabel=plain(slowest), title="Chains of the slowest parameter")
    open_frame(trace)

    scatter.plot(table["ess_bulk"], table["r_hat"], "o", color=BLUE, alpha=0.7)
    scatter.axhline(MAX_R_HAT, color=GREY, linestyle="--")
    scatter.axvline(MIN_ESS, color=GREY, linestyle="--")
    scatter.set(xlabel="Bulk ESS", ylabel="R-hat", title="All parameters (lower right is good)")
    scatter.set_xlim(left=0)
    open_frame(scatter)
    return axes


def misfits(table: pd.DataFrame, *, limit: int = 10, ax: Axes | None = None) -> Axes:
    """Show the features of the data that a fit predicts worst.

    Args:
        table: The result of `scan`.
        limit: How many of its rows to show, from the first.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, with each observed share of patients against the 95% range of its replicates.

    Examples:
        >>> table = lp.scan(lp.shipped_fit(), cohort=lp.load_dataset("oropharynx"), draws=100)
        >>> ax = lp.plots.misfits(table, limit=5)
        >>> len(ax.get_yticks())
        5
    """
    rows = table.head(limit)
    ax = panel(ax, (8, 1.2 + 0.45 * len(rows)))
    y = np.arange(len(rows))
    ax.hlines(y, rows["lower"], rows["upper"], SKY_BLUE, linewidth=8, label="95% of replicates")
    observed = rows["observed"].to_numpy()
    misfit = rows["misfit"].to_numpy(bool)
    if not misfit.all():
        ax.plot(observed[~misfit], y[~misfit], "o", color=BLACK, label="observed")
    if misfit.any():
        ax.plot(observed[misfit], y[misfit], "D", color=RED, label="observed, a clear misfit")

    names = [plain(f"{row.event}\n{row.group}") for row in rows.itertuples()]
    ax.set_yticks(y, names, fontsize="small")
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel="Share of patients")
    percent(ax.xaxis)
    legend_above(ax)
    return ax
