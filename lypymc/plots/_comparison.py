"""Figures that compare models and graphs."""

from typing import Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from lypymc.plots._style import (
    BLUE,
    GREY,
    ORANGE,
    Panels,
    open_frame,
    panel,
    panels,
    percent,
    plain,
)


def comparison(table: pd.DataFrame, *, axes: Panels | None = None) -> NDArray[np.object_]:
    """Show how far each model lies behind the best, with one standard error.

    Args:
        table: The result of `compare`.
        axes: Two axes to draw on. By default those of a new figure.

    Returns:
        Two axes: one for the log Bayes factor, and one for the difference in the expected log
        predictive density (ELPD) of a patient who was left out, summed over the patients.

    Examples:
        >>> cohort = lp.load_dataset("oropharynx")
        >>> fits = {}
        >>> for arcs in ("II-III", "III-II"):
        ...     model = lp.unilateral_model(cohort, lp.Graph(levels="II,III", arcs=arcs))
        ...     fits[arcs] = lp.sample(model, draws=100, tune=100, chains=2, progress=False)
        >>> evidence, leave_one_out = lp.plots.comparison(lp.compare(fits))
        >>> evidence.get_xlabel()
        'Log Bayes factor'
    """
    axes = panels(axes, 1, 2, (9, 1.2 + 0.32 * len(table)), sharey=True)
    y = np.arange(len(table))
    titles = {"log_bayes_factor": "Log Bayes factor", "elpd_diff": "Leave-one-out ELPD difference"}
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.errorbar(table[column], y, xerr=table[f"{column}_se"], fmt="o", color=BLUE)
        ax.set_yticks(y, [plain(name) for name in table.index])
        ax.set(xlabel=title, ylim=(len(table) - 0.5, -0.5))
        ax.grid(axis="y", color="#eeeeee")
        open_frame(ax)
    return axes


class _Search(Protocol):
    """What `arcs` needs of a `Search`, which lies in a layer that the figures may not import."""

    @property
    def arcs(self) -> pd.Series: ...
    @property
    def graphs(self) -> pd.DataFrame: ...


def arcs(search: _Search, *, ax: Axes | None = None) -> Axes:
    """Show how probable each arc is, over all the graphs of a search.

    Args:
        search: The result of `search` or `load_search`.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, with a bar for each arc's posterior probability. The colour tells whether the
        best graph has the arc.

    Examples:
        >>> cohort = lp.load_dataset("oropharynx")
        >>> graph = lp.Graph(levels="II,III", arcs="")
        >>> search = lp.search(
        ...     lp.unilateral_model, cohort, graph, out="search", workers=1, progress=False
        ... )
        >>> ax = lp.plots.arcs(search)
        >>> ax.get_yticklabels()[0].get_text()
        'II → III'
    """
    probabilities = search.arcs.sort_values(kind="stable")
    in_best = probabilities.index.isin(search.graphs["arcs"][0].split(","))
    ax = panel(ax, (6.5, 1.4 + 0.25 * len(probabilities)))
    for rows, color, label in (in_best, BLUE, "in the best graph"), (~in_best, ORANGE, "not in it"):
        if rows.any():
            bars = ax.barh(np.flatnonzero(rows), probabilities[rows], color=color, label=label)
            ax.bar_label(bars, fmt="{:.0%}", padding=3, fontsize="small")
    names = [plain(arc).replace("-", " → ") for arc in probabilities.index]
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="Posterior probability of the arc", xlim=(0, 1.1), xticks=np.linspace(0, 1, 6))
    percent(ax.xaxis)
    if names:
        ax.legend(frameon=False, loc="lower right")
    return ax
