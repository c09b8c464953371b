"""Figures of risks: as histograms, and on a schematic neck."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, Patch, Polygon

from lypymc._answers.volumes.one_patient import NO_ADVICE, Volume
from lypymc._domain.arrays import INTERVAL
from lypymc._errors import InputError
from lypymc.plots import neck_layout
from lypymc.plots._style import FROM_PRIOR, GREY, footnote, histogram, legend, panel, plain, star


def risks(
    results: Mapping[str, xr.DataArray], *, threshold: float = 0.05, ax: Axes | None = None
) -> Axes:
    """Show the posteriors of several risks.

    Args:
        results: Results of `risk`, each of one level or pattern, by their label in the legend.
        threshold: The risk at which to draw a dashed line.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, with a histogram of each risk, and its mean in the legend.

    Examples:
        >>> fit = lp.shipped_fit()
        >>> results = {}
        >>> for label, midline in {"lateralized": False, "over the midline": True}.items():
        ...     risk = lp.risk(fit, t_category=3, midline=midline, ipsi="II")
        ...     results[label] = risk.sel(side="contra", level="II")
        >>> ax = lp.plots.risks(results)
    """
    neck_layout.check_threshold(threshold)
    ax = panel(ax)
    for i, (label, draws) in enumerate(results.items()):
        if not set(draws.dims) <= {"chain", "draw"}:
            raise InputError(
                f'Choose one level of {label!r}, as in .sel(side="contra", level="II").'
            )
        histogram(ax, draws, i, f"{label}: {float(draws.mean()):.1%}{star(draws)}")
    ax.axvline(threshold, color=GREY, linestyle="--", label=f"threshold {100 * threshold:g}%")
    ax.set(xlabel="Risk", xlim=(0, None))
    # The frame keeps the dashed line out of the legend's text.
    legend(ax, room=0.13 * (len(results) + 1)).set_frame_on(True)
    if any(map(star, results.values())):
        footnote(ax)
    return ax


def neck(
    risk: xr.DataArray,
    *,
    threshold: float = 0.05,
    volume: Volume | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Show one patient's risks on a schematic neck.

    Args:
        risk: The result of `risk` for all levels.
        threshold: Levels with a higher mean risk are orange, and the others blue.
        volume: The result of `volume` for the same patient. Its levels get a heavy border. Without
            it, those above the threshold do.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, with each level's mean risk and, where there is room, its 95% interval. A level
        whose risk comes from the prior is white and dashed.

    Examples:
        >>> fit = lp.shipped_fit()
        >>> patient = {"t_category": 3, "midline": True, "ipsi": "II"}
        >>> ax = lp.plots.neck(lp.risk(fit, **patient), volume=lp.volume(fit, **patient))
        >>> ax.get_title()
        'Chance of disease outside the volume: ...'
    """
    if set(risk.dims) != {"chain", "draw", "side", "level"}:
        raise InputError("Give the risks of one patient, with the dimensions side and level.")
    ax = panel(ax, (7, 5.6))
    edges = neck_layout.class_edges(threshold)
    places = neck_layout.boxes([str(level) for level in risk["level"].values])

    outline = np.array(neck_layout.OUTLINE)
    ax.add_patch(Polygon(outline, facecolor="#f3f1ed", edgecolor="#cccccc"))
    ax.plot([0, 0], [outline[:, 1].min(), outline[:, 1].max()], ":", color=GREY)
    for side in risk["side"].values:
        sign = -1 if side == "ipsi" else 1
        ax.text(2.5 * sign, -0.8, f"{side}lateral".capitalize(), ha="center", fontsize="large")
        for level, box in places.items():
            draws = risk.sel(side=side, level=level)
            if volume is None:
                heavy_border = 2.0 if draws.values.mean() > threshold else None
            else:
                heavy_border = 3.5 if level in volume.treat.get(side, ()) else None
            _draw_level(ax, level, draws, box, sign, edges, heavy_border)
    ax.set(xlim=(-6.4, 6.4), ylim=(neck_layout.bottom(places), -1.4), aspect="equal")
    ax.set_axis_off()
    _draw_key(ax, edges, with_volume=volume is not None)

    notes = [FROM_PRIOR] if star(risk) else []
    if volume is not None:
        missed = "{mean:.1%} ({lower:.1%} to {upper:.1%})".format_map(volume.missed)
        ax.set_title(f"Chance of disease outside the volume: {missed}", fontsize="medium")
        notes += [*volume.cautions, NO_ADVICE]
    if notes:
        footnote(ax, " ".join(notes))
    return ax


def _draw_level(
    ax: Axes,
    level: str,
    draws: xr.DataArray,
    box: neck_layout.Box,
    sign: int,
    edges: Sequence[float],
    heavy_border: float | None,
) -> None:
    """Draw one level's box with its risk. A `sign` of -1 mirrors it to the left."""
    mean = draws.values.mean()
    mark = star(draws)
    x = sign * (box.left + box.width / 2)
    ax.add_patch(
        FancyBboxPatch(
            (x - box.width / 2, box.top),
            box.width,
            box.height,
            boxstyle="round,pad=0,rounding_size=0.15",
            facecolor="white" if mark else neck_layout.FILLS[np.searchsorted(edges, mean)],
            linestyle="--" if mark else "-",
            linewidth=heavy_border or 0.7,
            edgecolor="black" if heavy_border else "#999999",
        )
    )
    if box.fits_interval:
        lower, upper = 100 * np.quantile(draws.values, INTERVAL)
        interval = f"{lower:.1f} to {upper:.1f}".replace("100.0", "100")  # Or it would not fit.
        text = f"{plain(level)}\n{mean:.1%}{mark}\n{interval}"
    else:
        text = f"{plain(level)}  {mean:.1%}{mark}"
    rotation = 90 if box.is_narrow else 0
    y = box.top + box.height / 2
    ax.text(x, y, text, ha="center", va="center", fontsize=9, rotation=rotation)


def _draw_key(ax: Axes, edges: Sequence[float], *, with_volume: bool) -> None:
    """Explain the colours, and the border of treated levels, in one row below the neck."""
    labels = [*(f"to {100 * edge:.3g}%" for edge in edges), "more"]
    handles = [
        Patch(facecolor=fill, edgecolor=GREY, label=label)
        for fill, label in zip(neck_layout.FILLS, labels, strict=True)
    ]
    if with_volume:
        handles.append(Patch(facecolor="white", edgecolor="black", linewidth=2.5, label="treated"))
    ax.legend(
        handles=handles,
        ncols=len(handles),
        columnspacing=1,
        frameon=False,
        fontsize="small",
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
    )
