"""Figures of the hidden process."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import PercentFormatter

from lypymc._answers.process import open_process
from lypymc._answers.states import state_distribution, state_evolution
from lypymc._answers.storage import Fit
from lypymc._core.labels import T_GROUPS
from lypymc._errors import InputError
from lypymc.plots._style import DRAWS, color, legend, panels, percent

_SAMPLE = ("chain", "draw")
_STATUS = {"no": "not crossed", "yes": "crossed"}


def time_prior(fit: Fit, *, axes: Any = None, **columns: Any) -> np.ndarray:
    """When tumours are diagnosed and when they cross the midline, on two axes.

    A model without crossing needs one.
    """
    process: Any = open_process(fit).thinned(DRAWS)
    flat = panels(axes, 1 + process.spec.crosses, 1, (6.5, 3 + 2.5 * process.spec.crosses))
    for i, group in enumerate(T_GROUPS):
        course = state_evolution(process, t_group=group, **columns)
        steps = course["time"].values
        bars: dict[str, Any] = {"width": 0.4, "color": color(i), "label": f"diagnosis, {group}"}
        flat[0].bar(steps + 0.4 * i - 0.2, course["diagnosis"].mean(_SAMPLE), **bars)
        if process.spec.crosses:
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
            flat[1].bar(steps + 0.4 * i - 0.2, both, **bars | {"label": group})
    for ax, label in zip(flat, ("Probability", "Diagnosed then, and crossed"), strict=False):
        ax.set(xlabel="Time step", ylabel=label, xticks=steps[:: 1 + len(steps) // 20])
        percent(ax.yaxis)
        legend(ax, 0.2, loc="upper left")
    return flat


def _likeliest(weights: Any, limit: int) -> np.ndarray:
    return np.sort(np.argsort(-np.asarray(weights), kind="stable")[:limit])


def _heat(ax: Axes, table: Any, top: float, title: str) -> Any:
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
    ax.set(title=title, ylabel=names[table.dims[0]], xlabel=names[table.dims[1]])
    return image


def _colorbar(image: Any, axes: np.ndarray) -> None:
    axes[0].figure.colorbar(image, ax=list(axes), format=PercentFormatter(1), label="Probability")


def evolution(fit: Fit, *, limit: int = 16, axes: Any = None, **columns: Any) -> np.ndarray:
    """The likeliest states of each side at every time step.

    It needs one axes for each of the ipsilateral side, the contralateral side, and the
    contralateral side after crossing, as far as the model has them.
    """
    process: Any = open_process(fit).thinned(DRAWS)
    course = state_evolution(process, **columns).mean(_SAMPLE)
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


def states(fit: Fit, *, limit: int = 16, axes: Any = None, **columns: Any) -> np.ndarray:
    """The joint distribution of the likeliest states at diagnosis.

    It needs one axes for each midline status, or one for a model without crossing.
    """
    process: Any = open_process(fit)
    if len(process.spec.sides) == 1:
        raise InputError("This model has one side. `plots.evolution` shows its states.")
    n_pairs = process.spec.base ** (2 * len(process.spec.graph.levels))
    joint = state_distribution(process.thinned(min(DRAWS, 1 + 2**24 // n_pairs)), **columns).mean(
        _SAMPLE
    )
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
