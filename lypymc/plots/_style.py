"""What the figures share."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike, NDArray

from lypymc._answers.marks import MARK
from lypymc._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

# The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
GREY = "#666666"
FROM_PRIOR = "* From the prior, not from the data: do not rely on it."
# Means over this many draws are closer to the posterior's than a figure can show.
DRAWS = 400


# Several of Matplotlib's axes, in any shape.
type Panels = Axes | Sequence[Axes] | NDArray[np.object_]


def color(position: int) -> str:
    return COLORS[position % len(COLORS)]


def plain(text: object) -> str:
    """Text that Matplotlib neither reads as mathematics nor hides from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def star(result: "xr.DataArray | xr.Dataset") -> str:
    """A star if an answer is marked as coming from the prior. `footnote` explains it."""
    return "*" if MARK in result.coords and result[MARK].any() else ""


def footnote(ax: Axes, text: str = FROM_PRIOR) -> None:
    """Below the axes, their label and their legend."""
    below = ax.xaxis.label if ax.axison else ax.get_legend() or ax
    ax.annotate(
        textwrap.fill(plain(text), 90),
        (0.5, 0),
        (0, -4),
        xycoords=below,
        textcoords="offset points",
        ha="center",
        va="top",
        color=COLORS[5],
        fontsize="small",
        annotation_clip=False,
    )


def panels(
    axes: Panels | None, rows: int, columns: int, size: tuple[float, float], *, sharey: bool = False
) -> NDArray[np.object_]:
    """The given axes, or those of a new figure, in a row."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(rows, columns, figsize=size, layout="constrained", sharey=sharey)[1]
    flat = np.array(axes, object).ravel()
    if len(flat) != rows * columns:
        raise InputError(f"This figure needs {rows * columns} axes, not {len(flat)}.")
    return flat


def panel(ax: Axes | None, size: tuple[float, float] = (6.5, 3.5)) -> Axes:
    return panels(ax, 1, 1, size)[0]


def percent(axis: Axis) -> None:
    axis.set_major_formatter(PercentFormatter(1))
    axis.axes.spines[["top", "right"]].set_visible(False)


def histogram(ax: Axes, draws: ArrayLike, position: int, label: str) -> None:
    values = np.ravel(draws)
    if np.ptp(values) < 1e-12:
        ax.axvline(values[0], color=color(position), label=plain(label))
    else:
        ax.hist(
            values,
            30,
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
) -> None:
    """A legend, with `room` as the share of the height that is added for it."""
    ax.set_ylim(top=ax.get_ylim()[1] * (1 + room))
    ax.legend(frameon=False, fontsize="small", loc=loc)
