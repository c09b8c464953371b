"""Figures that compare models and graphs."""

from typing import TYPE_CHECKING, Protocol

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from lypymc.plots._style import COLORS, GREY, Panels, panel, panels, percent, plain

if TYPE_CHECKING:
    import pandas as pd


def comparison(table: "pd.DataFrame", *, axes: Panels | None = None) -> NDArray[np.object_]:
    """The result of `compare`, as differences to the best with one standard error, on two axes."""
    flat, y = panels(axes, 1, 2, (9, 1.2 + 0.32 * len(table)), sharey=True), np.arange(len(table))
    titles = {"log_bayes_factor": "Log Bayes factor", "elpd_diff": "Leave-one-out ELPD difference"}
    for ax, (column, title) in zip(flat, titles.items(), strict=True):
        ax.axvline(0, color=GREY, linewidth=0.8)
        ax.errorbar(table[column], y, xerr=table[f"{column}_se"], fmt="o", color=COLORS[0])
        ax.set_yticks(y, [plain(name) for name in table.index])
        ax.set(xlabel=title, ylim=(len(table) - 0.5, -0.5))
        ax.grid(axis="y", color="#eeeeee")
        ax.spines[["top", "right"]].set_visible(False)
    return flat


class _Found(Protocol):
    """What this figure needs of a `Search`."""

    @property
    def arcs(self) -> "pd.Series": ...
    @property
    def graphs(self) -> "pd.DataFrame": ...


def arcs(search: _Found, *, ax: Axes | None = None) -> Axes:
    """Each arc's posterior probability in the result of `search`."""
    ranked, best = search.arcs.sort_values(kind="stable"), search.graphs["arcs"][0].split(",")
    ax = panel(ax, (6.5, 1.4 + 0.25 * len(ranked)))
    for chosen, color, label in (
        (True, COLORS[0], "in the best graph"),
        (False, COLORS[1], "not in it"),
    ):
        if (own := ranked.index.isin(best) == chosen).any():
            bars = ax.barh(np.flatnonzero(own), ranked[own], color=color, label=label)
            ax.bar_label(bars, fmt="{:.0%}", padding=3, fontsize="small")
    ax.set_yticks(range(len(ranked)), [plain(name).replace("-", " → ") for name in ranked.index])
    ax.set(xlabel="Posterior probability of the arc", xlim=(0, 1.1), xticks=np.linspace(0, 1, 6))
    percent(ax.xaxis)
    if len(ranked):
        ax.legend(frameon=False, loc="lower right")
    return ax
