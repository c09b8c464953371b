"""Figures of risks."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, Patch, Polygon

from lypymc._errors import InputError
from lypymc.plots import _anatomy
from lypymc.plots._style import GREY, histogram, legend, panel, plain

if TYPE_CHECKING:
    import xarray as xr


def risks(
    results: "Mapping[str, xr.DataArray]", *, threshold: float = 0.05, ax: Axes | None = None
) -> Axes:
    """A histogram for each labelled risk of one level or pattern."""
    _anatomy.class_edges(threshold)  # Refuses a percentage.
    ax = panel(ax)
    for i, (label, draws) in enumerate(results.items()):
        if not set(draws.dims) <= {"chain", "draw"}:
            raise InputError(
                f'Choose one level of {label!r}, as in .sel(side="contra", level="II").'
            )
        histogram(ax, draws, i, f"{label}: {float(draws.mean()):.1%}")
    ax.axvline(threshold, color=GREY, linestyle="--", label=f"threshold {100 * threshold:g}%")
    ax.set(xlabel="Risk", xlim=(0, None))
    legend(ax, 0.13 * (len(results) + 1))
    ax.get_legend().set(frame_on=True)  # type: ignore[union-attr]
    return ax


def neck(risk: "xr.DataArray", *, threshold: float = 0.05, ax: Axes | None = None) -> Axes:
    """One patient's `risk` on a schematic neck, with 95% intervals."""
    if set(risk.dims) != {"chain", "draw", "side", "level"}:
        raise InputError("Give the risks of one patient, with the dimensions side and level.")
    ax, edges = panel(ax, (7, 5.6)), _anatomy.class_edges(threshold)
    places = _anatomy.boxes([str(level) for level in risk["level"].values])
    outline = np.array(_anatomy.OUTLINE)
    ax.add_patch(Polygon(outline, facecolor="#f3f1ed", edgecolor="#cccccc"))
    ax.plot([0, 0], [outline[:, 1].min(), outline[:, 1].max()], ":", color=GREY)
    for side in risk["side"].values:
        sign = -1 if side == "ipsi" else 1
        ax.text(2.5 * sign, -0.8, f"{side}lateral".capitalize(), ha="center", fontsize="large")
        for level, (left, top, width, height) in places.items():
            draws = risk.sel(side=side, level=level).values
            mean, (lower, upper) = draws.mean(), 100 * np.quantile(draws, (0.025, 0.975))
            x = sign * (left + width / 2)
            style: dict[str, Any] = {"facecolor": _anatomy.FILLS[np.searchsorted(edges, mean)]}
            style |= {"edgecolor": "black" if mean > threshold else "#999999"}
            corner = (x - width / 2, top)
            shape = "round,pad=0,rounding_size=0.15"
            ax.add_patch(
                FancyBboxPatch(
                    corner,
                    width,
                    height,
                    boxstyle=shape,
                    linewidth=2 if mean > threshold else 0.7,
                    **style,
                )
            )
            parts = [plain(level), f"{mean:.1%}", f"{lower:.1f} to {upper:.1f}"]
            text = "\n".join(parts) if height > 1.2 and width > 1 else "  ".join(parts[:2])
            ax.text(
                x,
                top + height / 2,
                text,
                ha="center",
                va="center",
                fontsize=9,
                rotation=90 * (width < 1),
            )
    ax.set(xlim=(-6.4, 6.4), ylim=(_anatomy.bottom(places), -1.4), aspect="equal")
    ax.set_axis_off()
    names = [*(f"to {100 * edge:.3g}%" for edge in edges), "more"]
    handles = [
        Patch(facecolor=f, edgecolor=GREY, label=n)
        for f, n in zip(_anatomy.FILLS, names, strict=True)
    ]
    ax.legend(
        handles=handles,
        ncols=5,
        frameon=False,
        fontsize="small",
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
    )
    return ax
