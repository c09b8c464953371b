"""Figures of the hidden process."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.image import AxesImage
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from lypymc._answers.states import state_distribution, state_evolution
from lypymc._domain.arrays import Positions
from lypymc._domain.labels import T_GROUPS
from lypymc._errors import InputError
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit
from lypymc.plots._style import DRAWS, Panels, color, footnote, legend, panels, percent, star

_SAMPLE = ("chain", "draw")
_PARTLY = "Some of this comes from the prior."
_STATUS = {"no": "not crossed", "yes": "crossed"}


def time_prior(fit: Fit, *, axes: Panels | None = None, **columns: object) -> NDArray[np.object_]:
    """When tumours are diagnosed and when they cross the midline, on two axes.

    A model without crossing needs one.
    """
    record = open_fit(fit).thinned(DRAWS)
    flat = panels(axes, 1 + record.process.crosses, 1, (6.5, 3 + 2.5 * record.process.crosses))
    weak = ""
    for i, group in enumerate(T_GROUPS):
        course = state_evolution(record, t_group=group, **columns)
        weak += star(course)
        steps = course["time"].values
        bars = {"x": steps + 0.4 * i - 0.2, "width": 0.4, "color": color(i)}
        flat[0].bar(height=course["diagnosis"].mean(_SAMPLE), label=f"diagnosis, {group}", **bars)
        if record.process.crosses:
            crossed = course["contra"].sel(midline="yes")
            crossed = crossed.sum([dim for dim in crossed.dims if dim == "contra_state"])
            line = {"marker": "os"[i], "linestyle": ("-", ":")[i], "markerfacecolor": "none"}
            flat[0].plot(
                steps,
                crossed.mean(_SAMPLE),
                color=color(i),
                label=f"crossed by then, {group}",
                **line,
            )
            both = (course["diagnosis"] * crossed).mean(_SAMPLE)
            flat[1].bar(height=both, label=group, **bars)
    for ax, label in zip(flat, ("Probability", "Diagnosed then, and crossed"), strict=False):
        ax.set(xlabel="Time step", ylabel=label, xticks=steps[:: 1 + len(steps) // 20])
        percent(ax.yaxis)
        legend(ax, 0.2, loc="upper left")
    if weak:
        footnote(flat[-1], _PARTLY)
    return flat


def _likeliest(weights: xr.DataArray, limit: int) -> Positions:
    return np.sort(np.argsort(-np.asarray(weights), kind="stable")[:limit])


def _heat(ax: Axes, table: xr.DataArray, top: float, title: str) -> AxesImage:
    image = ax.imshow(table, cmap="cividis", norm=PowerNorm(0.5, 0, top), aspect="auto")
    rows, columns = (table[dim].values for dim in table.dims)
    ax.set_yticks(range(len(rows)), rows, fontsize="small")
    upright = 90 if table.dims[1] != "time" else 0
    ax.set_xticks(range(len(columns)), columns, rotation=upright, fontsize="small")
    names = {
        "time": "Time step",
        "ipsi_state": "Ipsilateral levels",
        "contra_state": "Contralateral levels",
    }
    ax.set(title=title, ylabel=names[str(table.dims[0])], xlabel=names[str(table.dims[1])])
    if star(table):
        footnote(ax, _PARTLY)
    return image


def _colorbar(image: AxesImage, axes: NDArray[np.object_]) -> None:
    axes[0].figure.colorbar(image, ax=list(axes), format=PercentFormatter(1), label="Probability")


def evolution(
    fit: Fit, *, limit: int = 16, axes: Panels | None = None, **columns: object
) -> NDArray[np.object_]:
    """The likeliest states of each side at every time step.

    It needs one axes for each of the ipsilateral side, the contralateral side, and the
    contralateral side after crossing, as far as the model has them.
    """
    record = open_fit(fit).thinned(DRAWS)
    course = state_evolution(record, **columns).mean(_SAMPLE)
    tables = {"Ipsilateral": course["ipsi"]}
    if "contra_state" in course.dims and "midline" in course.dims:
        tables |= {
            f"Contralateral, {word}": course["contra"].sel(midline=s) for s, word in _STATUS.items()
        }
    elif "contra_state" in course.dims:
        tables["Contralateral"] = course["contra"]
    flat = panels(axes, 1, len(tables), (1 + 4 * len(tables), 4.5))
    for ax, (title, table) in zip(flat, tables.items(), strict=True):
        image = _heat(ax, table.T[_likeliest(table.sum("time"), limit)], 1, title)
    _colorbar(image, flat)
    return flat


def states(
    fit: Fit, *, limit: int = 16, axes: Panels | None = None, **columns: object
) -> NDArray[np.object_]:
    """The joint distribution of the likeliest states at diagnosis.

    It needs one axes for each midline status, or one for a model without crossing.
    """
    record = open_fit(fit)
    if len(record.process.sides) == 1:
        raise InputError("This model has one side. `plots.evolution` shows its states.")
    n_pairs = record.process.n_conditions ** (2 * len(record.process.graph.levels))
    joint = state_distribution(
        record.thinned(min(DRAWS, 1 + 2**24 // n_pairs)),
        **columns,  # type: ignore[arg-type]
    ).mean(_SAMPLE)
    shown = {}
    for dim in ("ipsi_state", "contra_state"):
        shown[dim] = _likeliest(joint.sum([other for other in joint.dims if other != dim]), limit)
    joint = joint.isel(shown)
    tables = {"At diagnosis": joint}
    if "midline" in joint.dims:
        tables = {f"Tumour has {word}": joint.sel(midline=s) for s, word in _STATUS.items()}
    flat = panels(axes, 1, len(tables), (1 + 5 * len(tables), 5.2))
    for ax, (title, table) in zip(flat, tables.items(), strict=True):
        image = _heat(ax, table, float(joint.max()), title)
    _colorbar(image, flat)
    return flat
