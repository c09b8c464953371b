"""The graph of levels."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from lypymc._answers import marks, strata
from lypymc._domain.graph import Arc, Graph
from lypymc._domain.modalities import position_of
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit
from lypymc.plots._style import COLORS, DRAWS, footnote, panel, plain


def draw_levels(ax: Axes, levels: tuple[str, ...], arcs: Mapping[Arc, tuple[str, float]]) -> None:
    """Levels in a row. Each arc has a text and a weight from 0 to 1; long ones bend below."""
    for position, level in enumerate(levels):
        ax.plot(position, 0, "o", markersize=32, color=COLORS[0], zorder=3)
        ax.text(position, 0, plain(level), color="white", ha="center", va="center", weight="bold")
    depth = 0.4
    for (parent, child), (text, weight) in arcs.items():
        start, end = levels.index(parent), levels.index(child)
        bend = 0 if end - start == 1 else np.sign(end - start) * (0.55 if end > start else 0.8)
        ax.add_patch(
            FancyArrowPatch(
                (start, 0),
                (end, 0),
                connectionstyle=f"arc3,rad={bend}",
                arrowstyle="-|>",
                mutation_scale=14,
                shrinkA=17,
                shrinkB=17,
                linewidth=0.7 + 2.3 * weight,
                color=COLORS[0],
            )
        )
        low = bend * (end - start) / 2
        depth = max(depth, low + 0.25)
        _tag(ax, (start + end) / 2, -low if bend else 0.14, text, COLORS[0])
    ax.set(xlim=(-0.5, len(levels) - 0.5), ylim=(-depth, 0.4), aspect="equal")
    ax.set_axis_off()


def _tag(ax: Axes, x: float, y: float, text: str, color: str) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    ax.text(
        x,
        y,
        text,
        color=color,
        ha="center",
        va="center",
        fontsize="small",
        bbox=box if text else None,
    )


def graph(
    source: "Graph | Fit", *, side: str = "ipsi", ax: Axes | None = None, **columns: object
) -> Axes:
    """The tumour, the levels and their arcs. From a fit, with the mean rates per time step.

    Args:
        source: A graph, or a fit.
        side: Whose rates to show: `"ipsi"`, `"contra"`, or `"crossed"` for the contralateral
            side once the tumour has crossed the midline.
        ax: Where to draw.
        **columns: As in `risk`, for a model whose rates depend on them.
    """
    ax = panel(ax, (8, 3))
    if isinstance(source, Graph):
        shown, rates = source, np.full(len(source.levels) + len(source.arcs), np.nan)
        weak = [False] * len(rates)
    else:
        record = open_fit(source).thinned(DRAWS)
        process, shown = record.process, record.process.graph
        side = process.rate_sides[position_of("side", side, process.rate_sides)]
        # A column that only the time prior depends on makes no difference here.
        moving = {
            c
            for name, own in process.dependencies.items()
            if name.startswith(("b_", "t_", "mix")) or name == "t"
            for c in own
        }
        idle = {c: process.coords[c][0] for c in process.columns if c not in moving and not columns}
        record, shares, known = strata.one_patient(record, idle | columns)
        chosen = record.process.rates_at(record.values, np.array(list(shares), int))
        both = np.concatenate(
            [chosen[f"b_{side}"], chosen["t" if side == "ipsi" else "t_contra"]], -1
        )
        weights = [share[0] for _, share in shares.values()]
        rates = np.einsum("dskr,s->r", both * chosen["mixing"], weights) / len(both)
        titles = {
            "ipsi": "Ipsilateral",
            "contra": "Contralateral",
            "crossed": "Contralateral, after crossing",
        }
        ax.set_title(titles[side])
        status = np.array([side == "crossed"], np.int8)
        marked = marks.from_prior(record, [known if columns else {}], status)[0]
        own = marked[int(side != "ipsi")]
        # Unless the contralateral arcs have rates of their own, either side informs them.
        arcs = own if process.has("t_contra") else marked.all(axis=0)
        weak = [*own, *(arcs[[shown.levels.index(v) for v in arc]].any() for arc in shown.arcs)]
    tags = [
        ("", 0.2) if np.isnan(rate) else (f"{rate:.1%}{'*' * int(star)}", rate)
        for rate, star in zip(rates, weak, strict=True)
    ]
    draw_levels(ax, shown.levels, dict(zip(shown.arcs, tags[len(shown.levels) :], strict=True)))
    middle, top = (len(shown.levels) - 1) / 2, 1.35
    ax.plot(middle, top, "o", markersize=32, color=COLORS[5], zorder=3)
    ax.text(middle, top, "T", color="white", ha="center", va="center", weight="bold")
    for position, (text, weight) in enumerate(tags[: len(shown.levels)]):
        arrow = {"arrowstyle": "-|>", "color": COLORS[5], "lw": 0.7 + 2.3 * weight}
        ax.annotate(
            "", (position, 0), (middle, top), arrowprops=arrow | {"shrinkA": 17, "shrinkB": 17}
        )
        _tag(ax, 0.58 * position + 0.42 * middle, 0.42 * top, text, COLORS[5])
    ax.set_ylim(top=top + 0.3)
    if any(weak):
        footnote(ax)
    return ax
