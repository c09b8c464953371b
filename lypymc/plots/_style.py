"""What the figures share: colours, axes, legends, and the mark of numbers from the prior."""

import textwrap
from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.legend import Legend
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike, NDArray

from lypymc._answers.marks import MARK
from lypymc._errors import InputError

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
SKY_BLUE = "#56B4E9"
RED = "#D55E00"
BLACK = "#000000"
_PALETTE = (BLUE, ORANGE, GREEN, PURPLE, SKY_BLUE, RED, BLACK)
GREY = "#666666"

FROM_PRIOR = "* From the prior, not from the data: do not rely on it."
# Means over this many draws are closer to the posterior's than a figure can show.
DRAWS = 400

# Several of Matplotlib's axes, in any shape.
type Panels = Axes | Sequence[Axes] | NDArray[np.object_]


def color(position: int) -> str:
    return _PALETTE[position % len(_PALETTE)]


def plain(text: object) -> str:
    """Escape text that Matplotlib would read as mathematics, or would hide from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def star(answer: xr.DataArray | xr.Dataset) -> str:
    """Give a star if any of an answer comes from the prior. `footnote` explains it."""
    return "*" if MARK in answer.coords and answer[MARK].any() else ""


def footnote(ax: Axes, text: str = FROM_PRIOR) -> None:
    """Write a note below the axes' label or, if the axes are hidden, below their legend."""
    anchor = ax.xaxis.label if ax.axison else (ax.get_legend() or ax)
    ax.annotate(
        textwrap.fill(plain(text), 90),
        xy=(0.5, 0),
        xytext=(0, -4),
        xycoords=anchor,
        textcoords="offset points",
        ha="center",
        va="top",
        color=RED,
        fontsize="small",
        annotation_clip=False,
    )


def panels(
    axes: Panels | None, rows: int, columns: int, size: tuple[float, float], *, sharey: bool = False
) -> NDArray[np.object_]:
    """Give the user's axes as a flat array, or else those of a new figure of `size` inches."""
    if axes is None:
        # pyplot is slow to import, and the report, which brings its own axes, does without it.
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", sharey=sharey)
    flat = np.array(axes, object).ravel()
    if len(flat) != rows * columns:
        raise InputError(f"This figure needs {rows * columns} axes, not {len(flat)}.")
    return flat


def panel(ax: Axes | None, size: tuple[float, float] = (6.5, 3.5)) -> Axes:
    """Give the user's axes, or else those of a new figure of `size` inches."""
    return panels(ax, 1, 1, size)[0]


def open_frame(ax: Axes) -> None:
    """Hide the top and the right of the frame."""
    ax.spines[["top", "right"]].set_visible(False)


def percent(axis: Axis) -> None:
    """Label an axis of shares in percent, and open the frame."""
    axis.set_major_formatter(PercentFormatter(1))
    open_frame(axis.axes)


def histogram(ax: Axes, draws: ArrayLike, position: int, label: str) -> None:
    """Draw the density of a probability in the colour at `position`, or a line if it is fixed."""
    values = np.ravel(draws)
    if np.ptp(values) < 1e-12:
        ax.axvline(values[0], color=color(position), label=plain(label))
    else:
        ax.hist(
            values,
            bins=30,
            density=True,
            color=color(position),
            alpha=0.55,
            label=plain(label),
            histtype="stepfilled",
        )
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    percent(ax.xaxis)


def legend(
    ax: Axes, room: float, loc: Literal["upper left", "upper right"] = "upper right"
) -> Legend:
    """Add a legend, and raise the top of the axes by the share `room` to make way for it."""
    _, top = ax.get_ylim()
    ax.set_ylim(top=top * (1 + room))
    return ax.legend(frameon=False, fontsize="small", loc=loc)


def legend_above(ax: Axes) -> None:
    """Add a legend of up to three entries in one row above the axes."""
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
