"""Figures of risks."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, Patch, Polygon

from lypymc._answers.volumes.one_patient import NO_ADVICE
from lypymc._domain.arrays import INTERVAL
from lypymc._errors import InputError
from lypymc.plots import neck_layout
from lypymc.plots._style import FROM_PRIOR, GREY, footnote, histogram, legend, panel, plain, star

if TYPE_CHECKING:
    import xarray as xr

    from lypymc._answers.volumes.one_patient import Volume


def risks(
    results: "Mapping[str, xr.DataArray]", *, threshold: float = 0.05, ax: Axes | None = None
) -> Axes:
    """A histogram for each labelled risk of one level or pattern."""
    neck_layout.class_edges(threshold)  # Refuses a percentage.
    ax = panel(ax)
    for i, (label, draws) in enumerate(results.items()):
        if not set(draws.dims) <= {"chain", "draw"}:
            raise InputError(
                f'Choose one level of {label!r}, as in .sel(side="contra", level="II").'
            )
        histogram(ax, draws, i, f"{label}: {float(draws.mean()):.1%}{star(draws)}")
    ax.axvline(threshold, color=GREY, linestyle="--", label=f"threshold {100 * threshold:g}%")
    ax.set(xlabel="Risk", xlim=(0, None))
    legend(ax, 0.13 * (len(results) + 1))
    ax.get_legend().set(frame_on=True)  # type: ignore[union-attr]
    if any(map(star, results.values())):
        footnote(ax)
    return ax


def neck(
    risk: "xr.DataArray",
    *,
    threshold: float = 0.05,
    volume: "Volume | None" = None,
    ax: Axes | None = None,
) -> Axes:
    """One patient's `risk` on a schematic neck, with 95% intervals, and the `volume` if given."""
    if set(risk.dims) != {"chain", "draw", "side", "level"}:
        raise InputError("Give the risks of one patient, with the dimensions side and level.")
    ax, edges = panel(ax, (7, 5.6)), neck_layout.class_edges(threshold)
    places = neck_layout.boxes([str(level) for level in risk["level"].values])
    outline = np.array(neck_layout.OUTLINE)
    ax.add_patch(Polygon(outline, facecolor="#f3f1ed", edgecolor="#cccccc"))
    ax.plot([0, 0], [outline[:, 1].min(), outline[:, 1].max()], ":", color=GREY)
    for side in risk["side"].values:
        sign = -1 if side == "ipsi" else 1
        ax.text(2.5 * sign, -0.8, f"{side}lateral".capitalize(), ha="center", fontsize="large")
        for level, (left, top, width, height) in places.items():
            own = risk.sel(side=side, level=level)
            draws, weak = own.values, star(own)
            mean, (lower, upper) = draws.mean(), 100 * np.quantile(draws, INTERVAL)
            bold = mean > threshold if volume is None else level in volume.treat.get(side, ())
            x = sign * (left + width / 2)
            corner = (x - width / 2, top)
            shape = "round,pad=0,rounding_size=0.15"
            ax.add_patch(
                FancyBboxPatch(
                    corner,
                    width,
                    height,
                    boxstyle=shape,
                    linewidth=(2 if volume is None else 3.5) if bold else 0.7,
                    facecolor="white" if weak else neck_layout.FILLS[np.searchsorted(edges, mean)],
                    linestyle="--" if weak else "-",
                    edgecolor="black" if bold else "#999999",
                )
            )
            parts = [plain(level), f"{mean:.1%}{weak}", f"{lower:.1f} to {upper:.1f}"]
            parts[2] = parts[2].replace("100.0", "100")  # Or it would not fit its box.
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
    ax.set(xlim=(-6.4, 6.4), ylim=(neck_layout.bottom(places), -1.4), aspect="equal")
    ax.set_axis_off()
    names = [*(f"to {100 * edge:.3g}%" for edge in edges), "more"]
    handles = [
        Patch(facecolor=f, edgecolor=GREY, label=n)
        for f, n in zip(neck_layout.FILLS, names, strict=True)
    ]
    if volume is not None:
        handles.append(Patch(facecolor="white", edgecolor="black", linewidth=2.5, label="treated"))
        missed = "{mean:.1%} ({lower:.1%} to {upper:.1%})".format_map(volume.missed)
        ax.set_title(f"Chance of disease outside the volume: {missed}", fontsize="medium")
    ax.legend(
        handles=handles,
        ncols=len(handles),
        columnspacing=1,
        frameon=False,
        fontsize="small",
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
    )
    said = [FROM_PRIOR] * bool(star(risk)) + ([*volume.cautions, NO_ADVICE] if volume else [])
    if said:
        footnote(ax, " ".join(said))
    return ax
