"""The figure of the graph: the levels in a row, one unit apart, and the tumour above them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from lypymc._answers import marks, strata
from lypymc._domain.arrays import Floats
from lypymc._domain.graph import Graph
from lypymc._domain.labels import Label
from lypymc._domain.modalities import position_of
from lypymc._domain.process import Process
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord
from lypymc.plots._style import BLUE, DRAWS, GREY, RED, footnote, panel, plain

_MAX_DRAWS_TIMES_STRATA = 100_000
_TITLES = {
    "ipsi": "Ipsilateral",
    "contra": "Contralateral",
    "crossed": "Contralateral, after crossing",
}
_TUMOUR_HEIGHT = 1.35
# The ipsilateral sources of arcs across the neck stand this far below the row.
_ACROSS_DEPTH = 1.2
# An arrow stops at the edge of a node, which is 32 points wide.
_ARROW_STYLE: dict[str, Any] = {"arrowstyle": "-|>", "shrinkA": 17, "shrinkB": 17}


@dataclass(frozen=True)
class _Arrow:
    """The mean rate along an arrow in each step, if there is a fit, and if it is the prior's."""

    rates: Floats | None = None
    from_prior: bool = False

    @property
    def width(self) -> float:
        return 0.7 + 2.3 * (0.2 if self.rates is None else self.rates.mean())


class _Arrows(NamedTuple):
    """The arrows from the tumour to each level, along each arc, and along each arc across."""

    to_levels: list[_Arrow]
    along_arcs: list[_Arrow]
    across: list[_Arrow]


def graph(
    source: "Graph | Fit", *, side: str = "ipsi", ax: Axes | None = None, **columns: object
) -> Axes:
    """Draw the tumour, the levels and the arcs between them.

    Args:
        source: A graph, a fit, or the path of a saved fit.
        side: Whose rates to show: `"ipsi"`, `"contra"`, or `"crossed"` for the contralateral
            side once the tumour has crossed the midline. It has no effect on a graph.
        ax: The axes to draw on. By default those of a new figure.
        **columns: As in `risk`, for a model whose rates depend on them. They have no effect on a
            graph.

    Returns:
        The axes. For a fit, each arrow shows its mean rate per time step, with a star if that
        comes from the prior. A rate that changes is shown for the first step and for the last.
        Arcs across the neck come from grey ipsilateral levels, and belong to the other side.

    Examples:
        >>> ax = lp.plots.graph(lp.Graph(levels="II,III,IV", arcs="II-III,III-IV"))
        >>> ax = lp.plots.graph(lp.shipped_fit(), side="crossed")
        >>> ax.get_title()
        'Contralateral, after crossing'
    """
    ax = panel(ax, (8, 3))
    if isinstance(source, Graph):
        arrows = _Arrows(
            to_levels=[_Arrow()] * len(source.levels),
            along_arcs=[_Arrow()] * len(source.arcs),
            across=[_Arrow()] * len(source.across),
        )
    else:
        record = open_fit(source)
        sides = record.process.rate_sides
        side = sides[position_of("side", side, sides)]
        arrows = _arrows_of_fit(record, side, columns)
        source = record.process.graph
        steps = " (first step → last)" if record.process.stepwise else ""
        ax.set_title(_TITLES[side] + steps)
    depth = _draw_levels(ax, source, arrows.along_arcs)
    _draw_tumour(ax, arrows.to_levels)
    if arrows.across:
        _draw_across(ax, source, arrows.across)
        depth = max(depth, _ACROSS_DEPTH + 0.35)
    ax.set(xlim=(-0.5, len(source.levels) - 0.5), ylim=(-depth, _TUMOUR_HEIGHT + 0.3))
    ax.set_aspect("equal")
    ax.set_axis_off()
    if any(arrow.from_prior for group in arrows for arrow in group):
        footnote(ax)
    return ax


def _irrelevant_columns(process: Process) -> dict[str, Label]:
    """Pick any label for each column that no rate of spread depends on, such as the T-group."""
    relevant: set[str] = set()
    for name, columns in process.dependencies.items():
        if name == "t" or name.startswith(("b_", "t_", "mixing")):
            relevant.update(columns)
    return {
        column: process.coords[column][0] for column in process.columns if column not in relevant
    }


def _arrows_of_fit(record: FitRecord, side: str, columns: Mapping[str, object]) -> _Arrows:
    process = record.process
    record, shares, patient = strata.one_patient(record, columns or _irrelevant_columns(process))
    # The figure prints its means, so it takes all draws, unless it averages over many strata.
    record = record.thinned(max(DRAWS, _MAX_DRAWS_TIMES_STRATA // len(shares)))
    rates = record.process.rates_at(record.values, np.array(list(shares), int))
    stratum_shares = [share[0] for _, share in shares.values()]

    def mean_rates(name: str) -> Floats:
        """Average over draws (d), strata (s) and components (k), by arc (r) and step (t)."""
        weighted = rates[name] * rates["mixing"][..., None]
        return np.einsum("dsktr,s->rt", weighted, stratum_shares) / len(weighted)

    # Labels that were picked only to fill a gap must not mark their group as too small.
    described = patient if columns else {}
    midline = np.array([side == "crossed"], np.int8)
    from_prior = marks.from_prior(record, [described], midline)[0]  # (side, level)
    on_this_side = from_prior[0] if side == "ipsi" else from_prior[1]
    to_levels = list(map(_Arrow, mean_rates(f"b_{side}"), on_this_side))

    # Unless the contralateral arcs have rates of their own, either side informs them.
    uninformed = on_this_side if process.has("t_contra") else from_prior.all(axis=0)
    is_uninformed = dict(zip(process.graph.levels, uninformed, strict=True))
    arc_rates = mean_rates("t" if side == "ipsi" else "t_contra")
    along_arcs = [
        _Arrow(rate, is_uninformed[parent] or is_uninformed[child])
        for rate, (parent, child) in zip(arc_rates, process.graph.arcs, strict=True)
    ]
    across = []
    if side != "ipsi":
        for rate, (_, child) in zip(mean_rates("t_across"), process.graph.across, strict=True):
            across.append(_Arrow(rate, on_this_side[process.graph.levels.index(child)]))
    return _Arrows(to_levels, along_arcs, across)


def _draw_levels(ax: Axes, graph: Graph, along_arcs: Sequence[_Arrow]) -> float:
    """Draw the levels and their arcs, and give the depth that they need below the row."""
    for position, level in enumerate(graph.levels):
        _draw_node(ax, position, 0, plain(level), BLUE)
    depth = 0.4
    for (parent, child), arrow in zip(graph.arcs, along_arcs, strict=True):
        start = graph.levels.index(parent)
        end = graph.levels.index(child)
        # Only an arc to the next level is straight. The others bend below the row.
        if end == start + 1:
            bend = 0.0
        elif end > start:
            bend = 0.55
        else:
            bend = -0.8
        ax.add_patch(
            FancyArrowPatch(
                (start, 0),
                (end, 0),
                connectionstyle=f"arc3,rad={bend}",
                mutation_scale=14,
                linewidth=arrow.width,
                color=BLUE,
                **_ARROW_STYLE,
            )
        )
        sag = bend * (end - start) / 2
        depth = max(depth, sag + 0.25)
        _write_rate(ax, (start + end) / 2, -sag if bend else 0.14, arrow, BLUE)
    return depth


def _draw_across(ax: Axes, graph: Graph, across: Sequence[_Arrow]) -> None:
    """Draw each ipsilateral level that reaches across the neck below its namesake."""
    for (parent, child), arrow in zip(graph.across, across, strict=True):
        start = graph.levels.index(parent)
        end = graph.levels.index(child)
        _draw_node(ax, start, -_ACROSS_DEPTH, f"ipsi\n{plain(parent)}", GREY)
        style = {**_ARROW_STYLE, "color": GREY, "lw": arrow.width}
        ax.annotate("", xy=(end, 0), xytext=(start, -_ACROSS_DEPTH), arrowprops=style)
        # The rate stands beside a vertical arrow, which is too short to carry it.
        x = start + 0.35 if start == end else 0.6 * start + 0.4 * end
        _write_rate(ax, x, -0.55 * _ACROSS_DEPTH, arrow, GREY)


def _draw_tumour(ax: Axes, to_levels: Sequence[_Arrow]) -> None:
    middle = (len(to_levels) - 1) / 2
    _draw_node(ax, middle, _TUMOUR_HEIGHT, "T", RED)
    for position, arrow in enumerate(to_levels):
        style = {**_ARROW_STYLE, "color": RED, "lw": arrow.width}
        ax.annotate("", xy=(position, 0), xytext=(middle, _TUMOUR_HEIGHT), arrowprops=style)
        # The rate stands nearer to the level, where the arrows lie further apart.
        _write_rate(ax, 0.58 * position + 0.42 * middle, 0.42 * _TUMOUR_HEIGHT, arrow, RED)


def _draw_node(ax: Axes, x: float, y: float, name: str, color: str) -> None:
    ax.plot(x, y, "o", markersize=32, color=color, zorder=3)
    ax.text(x, y, name, color="white", ha="center", va="center", weight="bold")


def _write_rate(ax: Axes, x: float, y: float, arrow: _Arrow, color: str) -> None:
    if arrow.rates is None:
        return
    text = f"{arrow.rates[0]:.1%}"
    if len(arrow.rates) > 1:
        text += f"\n→{arrow.rates[-1]:.1%}"
    if arrow.from_prior:
        text += "*"
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    ax.text(x, y, text, color=color, ha="center", va="center", fontsize="small", bbox=box)
