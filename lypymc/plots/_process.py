"""Figures of the hidden process: its times, and the distribution of its states."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.colors import PowerNorm
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from lypymc._answers.states import (
    factors_multiply,
    marginal_evolution,
    place_patient,
    state_distribution,
)
from lypymc._domain.arrays import Positions
from lypymc._domain.labels import T_GROUPS
from lypymc._errors import InputError, warn
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord
from lypymc.plots._style import DRAWS, Panels, color, footnote, legend, panels, percent, star

_SAMPLE_DIMS = ("chain", "draw")
_PARTLY_FROM_PRIOR = "Some of this comes from the prior."
_AXIS_TITLES = {
    "time": "Time step",
    "ipsi_state": "Ipsilateral levels",
    "contra_state": "Contralateral levels",
}
# The joint distribution is thinned to about this many pairs of states in all draws together.
_MAX_PAIRS = 2**24


def time_prior(fit: Fit, *, axes: Panels | None = None, **columns: object) -> NDArray[np.object_]:
    """Show when the tumours of each T-group are diagnosed, and when they cross the midline.

    Args:
        fit: A fit, or the path of a saved one.
        axes: Two axes to draw on, or one for a model without crossing. By default those of a new
            figure.
        **columns: As in `risk`, but without the T-category.

    Returns:
        The axes. The first has the chance of diagnosis at each time step, and that of having
        crossed by then. The second has the product of the two.

    Examples:
        >>> diagnosis, both = lp.plots.time_prior(lp.shipped_fit())
        >>> both.get_ylabel()
        'Diagnosed then, and crossed'
    """
    record = open_fit(fit).thinned(DRAWS)
    crosses = record.process.crosses
    axes = panels(axes, 2, 1, (6.5, 5.5)) if crosses else panels(axes, 1, 1, (6.5, 3))
    steps = np.array(record.process.coords["time"])
    by_group = {group: _times(record, columns | {"t_group": group}) for group in T_GROUPS}

    for i, (group, by_time) in enumerate(by_group.items()):
        diagnosis = by_time["diagnosis"]
        bars = {"x": steps + 0.4 * i - 0.2, "width": 0.4, "color": color(i)}
        axes[0].bar(height=diagnosis.mean(_SAMPLE_DIMS), label=f"diagnosis, {group}", **bars)
        if not crosses:
            continue
        crossed = by_time["contra"].sel(midline="yes")
        if "contra_state" in crossed.dims:
            crossed = crossed.sum("contra_state")
        axes[0].plot(
            steps,
            crossed.mean(_SAMPLE_DIMS),
            "o-" if group == "early" else "s:",  # The two lines often coincide.
            markerfacecolor="none",
            color=color(i),
            label=f"crossed by then, {group}",
        )
        axes[1].bar(height=(diagnosis * crossed).mean(_SAMPLE_DIMS), label=group, **bars)

    for ax, label in zip(axes, ("Probability", "Diagnosed then, and crossed"), strict=False):
        ax.set(xlabel="Time step", ylabel=label, xticks=steps[:: 1 + len(steps) // 20])
        percent(ax.yaxis)
        legend(ax, room=0.2, loc="upper left")
    if any(map(star, by_group.values())):
        footnote(axes[-1], _PARTLY_FROM_PRIOR)
    return axes


def _times(record: FitRecord, columns: dict[str, object]) -> xr.Dataset:
    """Give a patient's evolution, and warn if diagnosis and crossing do not simply multiply."""
    record, shares, from_prior = place_patient(record, columns)
    n_states = record.process.n_states
    is_crossed = np.repeat([0.0, 1.0], n_states)
    if not factors_multiply(record, shares, np.ones(n_states), is_crossed):
        warn(
            "The second panel takes diagnosis and crossing as independent. Here they share a "
            "hidden component or a column that is averaged over, so it is only an approximation."
        )
    return marginal_evolution(record, shares, from_prior)


def evolution(
    fit: Fit, *, limit: int = 16, axes: Panels | None = None, **columns: object
) -> NDArray[np.object_]:
    """Show the probability of each side's likeliest states at every time step.

    Args:
        fit: A fit, or the path of a saved one.
        limit: How many states to show on each side.
        axes: One axes for each heat map. By default those of a new figure.
        **columns: As in `risk`.

    Returns:
        The axes, with one heat map each for the ipsilateral side, the contralateral side, and the
        contralateral side after crossing, as far as the model has them.

    Examples:
        >>> axes = lp.plots.evolution(lp.shipped_fit(), t_category=1, limit=8)
        >>> [ax.get_title() for ax in axes]
        ['Ipsilateral', 'Contralateral, not crossed', 'Contralateral, crossed']
    """
    record = open_fit(fit).thinned(DRAWS)
    by_time = marginal_evolution(*place_patient(record, columns)).mean(_SAMPLE_DIMS)
    tables = {"Ipsilateral": by_time["ipsi"]}
    if "contra_state" in by_time.dims and "midline" in by_time.dims:
        tables["Contralateral, not crossed"] = by_time["contra"].sel(midline="no")
        tables["Contralateral, crossed"] = by_time["contra"].sel(midline="yes")
    elif "contra_state" in by_time.dims:
        tables["Contralateral"] = by_time["contra"]
    for title, table in tables.items():
        tables[title] = table.T[_likeliest(table.sum("time"), limit)]
    axes = panels(axes, 1, len(tables), (1 + 4 * len(tables), 4.5))
    _draw_heat_maps(axes, tables, highest=1)
    return axes


def states(
    fit: Fit, *, limit: int = 16, axes: Panels | None = None, **columns: object
) -> NDArray[np.object_]:
    """Show the joint distribution of both sides' likeliest states at diagnosis.

    Args:
        fit: A fit of both sides, or the path of a saved one.
        limit: How many states to show on each side.
        axes: Two axes to draw on, or one for a model without crossing. By default those of a new
            figure.
        **columns: As in `risk`.

    Returns:
        The axes, with one heat map for each midline status.

    Examples:
        >>> axes = lp.plots.states(lp.shipped_fit(), t_category=3, limit=8)
        >>> [ax.get_title() for ax in axes]
        ['Tumour has not crossed', 'Tumour has crossed']
    """
    record = open_fit(fit)
    process = record.process
    if len(process.sides) == 1:
        raise InputError("This model has one side. `plots.evolution` shows its states.")
    n_pairs = process.n_conditions ** (2 * len(process.graph.levels))
    record = record.thinned(min(DRAWS, 1 + _MAX_PAIRS // n_pairs))
    joint = state_distribution(record, **columns).mean(_SAMPLE_DIMS)  # type: ignore[arg-type]

    likeliest = {}
    for dim in ("ipsi_state", "contra_state"):
        marginal = joint.sum([other for other in joint.dims if other != dim])
        likeliest[dim] = _likeliest(marginal, limit)
    joint = joint.isel(likeliest)
    if "midline" in joint.dims:
        tables = {
            "Tumour has not crossed": joint.sel(midline="no"),
            "Tumour has crossed": joint.sel(midline="yes"),
        }
    else:
        tables = {"At diagnosis": joint}
    axes = panels(axes, 1, len(tables), (1 + 5 * len(tables), 5.2))
    _draw_heat_maps(axes, tables, highest=float(joint.max()))
    return axes


def _likeliest(weights: xr.DataArray, limit: int) -> Positions:
    """Find the positions of the `limit` largest weights, and keep them in their order."""
    return np.sort(np.argsort(-weights.values, kind="stable")[:limit])


def _draw_heat_maps(
    axes: NDArray[np.object_], tables: Mapping[str, xr.DataArray], highest: float
) -> None:
    """Draw tables of probabilities by title, with one colour bar from 0 to `highest`."""
    for ax, (title, table) in zip(axes, tables.items(), strict=True):
        # The square root lets small probabilities show.
        image = ax.imshow(table, cmap="cividis", norm=PowerNorm(0.5, 0, highest), aspect="auto")
        row_dim, column_dim = map(str, table.dims)
        rows = table[row_dim].values
        columns = table[column_dim].values
        rotation = 0 if column_dim == "time" else 90
        ax.set_yticks(range(len(rows)), rows, fontsize="small")
        ax.set_xticks(range(len(columns)), columns, rotation=rotation, fontsize="small")
        ax.set(title=title, ylabel=_AXIS_TITLES[row_dim], xlabel=_AXIS_TITLES[column_dim])
        if star(table):
            footnote(ax, _PARTLY_FROM_PRIOR)
    axes[0].figure.colorbar(image, ax=list(axes), format=PercentFormatter(1), label="Probability")
