"""The figure of a risk against a column, such as age or midline status."""

from collections.abc import Hashable
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lypymc._answers.risk_array import reads_as_percent
from lypymc._domain.arrays import INTERVAL, Floats
from lypymc._domain.labels import as_label
from lypymc._errors import InputError, listing, unknown_name
from lypymc._fits.sample_dims import SAMPLE_DIMS
from lypymc.plots._style import color, footnote, open_frame, panel, percent, plain, star

# A series takes its colour from its last dimension, and its line and marker from the others.
_LINES = ("-", "--", ":", "-.")
_MARKERS = ("o", "s", "^", "D")
_MAX_COLORS = 7


def effect(risks: xr.DataArray, *, along: str | None = None, ax: Axes | None = None) -> Axes:
    """Show how a risk depends on a column.

    Args:
        risks: The result of `risk` with a list for at least one column, or a difference or a ratio
            of such results. Each combination of its further dimensions is a series of its own.
        along: The dimension on the horizontal axis. By default the first that holds numbers, or
            else the first.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, with the posterior mean and the 95% interval: a line in a band over numbers, and
        points with bars over labels.

    Examples:
        >>> fit = lp.shipped_fit()
        >>> risks = lp.risk(fit, "contra II", t_group=["early", "advanced"], midline=[False, True])
        >>> ax = lp.plots.effect(risks)
        >>> ax.get_xlabel()
        't_group'
    """
    horizontal, others = _roles_of_dimensions(risks, along)
    is_number = _holds_numbers(risks[horizontal])
    if is_number:
        risks = risks.sortby(horizontal)
    all_series = list(product(*(range(risks.sizes[dim]) for dim in others)))
    n_colors = risks.sizes[others[-1]] if others else 1
    if n_colors > _MAX_COLORS or len(all_series) > n_colors * len(_LINES):
        raise InputError(
            f"The {len(all_series)} series by {listing(others)} are too many for one figure. "
            f"Select some, as in .isel({others[-1]}=[0, 1])."
        )

    ax = panel(ax)
    for i, positions in enumerate(all_series):
        series = risks.isel(dict(zip(others, positions, strict=True)))
        name = ", ".join(f"{dim} {as_label(series[dim].item())}" for dim in others)
        style, hue = divmod(i, n_colors)
        if is_number:
            _draw_band(ax, series, horizontal, _LINES[style], color(hue), name)
        else:
            # The series stand side by side at each label.
            offset = 0.6 * ((i + 0.5) / len(all_series) - 0.5)
            _draw_points(ax, series, offset, _MARKERS[style], color(hue), name)

    if not is_number:
        ticks = [plain(as_label(label)) for label in risks[horizontal].values]
        ax.set_xticks(range(len(ticks)), ticks)
        ax.set_xlim(-0.5, len(ticks) - 0.5)
    ax.set(xlabel=plain(horizontal), ylabel=f"Mean and 95% interval{star(risks)}")
    open_frame(ax)
    if reads_as_percent(risks.values):
        percent(ax.yaxis)
    if (risks >= 0).all():
        ax.set_ylim(bottom=0)
    if others:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    if star(risks):
        footnote(ax)
    return ax


def _mean_and_interval(series: xr.DataArray) -> tuple[Floats, Floats, Floats]:
    """Summarise the draws of one series at each position on the horizontal axis."""
    sample_dims = [dim for dim in SAMPLE_DIMS if dim in series.dims]
    lower, upper = series.quantile(INTERVAL, sample_dims).values
    return series.mean(sample_dims).values, lower, upper


def _draw_band(
    ax: Axes, series: xr.DataArray, horizontal: Hashable, line: str, hue: str, name: str
) -> None:
    mean, lower, upper = _mean_and_interval(series)
    x = series[horizontal].values
    ax.fill_between(x, lower, upper, color=hue, alpha=0.2, linewidth=0)
    ax.plot(x, mean, line, color=hue, label=plain(name + star(series)))


def _draw_points(
    ax: Axes, series: xr.DataArray, offset: float, marker: str, hue: str, name: str
) -> None:
    mean, lower, upper = _mean_and_interval(series)
    x = np.arange(len(mean)) + offset
    ax.vlines(x, lower, upper, color=hue)
    ax.plot(x, mean, marker, color=hue, label=plain(name + star(series)))


def _holds_numbers(coordinate: xr.DataArray) -> bool:
    """Tell whether there is something between the values. T-categories only name groups."""
    is_numeric = coordinate.dtype.kind in "iuf" and coordinate.size > 1
    return is_numeric and coordinate.name not in ("t_category", "midline", "patient")


def _roles_of_dimensions(risks: xr.DataArray, along: str | None) -> tuple[Hashable, list[Hashable]]:
    """Choose the dimension of the horizontal axis, and list those that tell series apart."""
    if not isinstance(risks, xr.DataArray) or "draw" not in risks.dims:
        raise InputError("Give `effect` the result of `risk`, with its draws.")
    dims = [dim for dim in risks.dims if dim not in SAMPLE_DIMS]
    if along is not None and along not in dims:
        raise unknown_name("dimension", along, list(map(str, dims)))
    listed = [dim for dim in dims if dim not in ("side", "level")]
    if along is None and not listed:
        raise InputError("Give `risk` a list to draw the effect of, as in age=[50, 60, 70].")
    listed.sort(key=lambda dim: dim == "model")  # The fits of `average_risk` make better series.
    numeric = [dim for dim in listed if _holds_numbers(risks[dim])]
    horizontal = along or (numeric or listed)[0]
    return horizontal, [dim for dim in dims if dim != horizontal]
