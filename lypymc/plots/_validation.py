"""Figures of what `validate` found."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from lypymc._answers.validation.result import Validation, scope_of
from lypymc._answers.volumes.one_patient import NO_ADVICE
from lypymc._domain.arrays import Mask
from lypymc._domain.support import is_small
from lypymc.plots._style import COLORS, GREY, footnote, panel, percent, plain


def _shown(found: Iterable[int], sizes: Iterable[int], least: int) -> Mask:
    return np.array([not is_small(k, n, least) for k, n in zip(found, sizes, strict=True)], bool)


def _whole_percent(axis: Axis) -> None:
    percent(axis)
    axis.set_major_formatter(lambda share, _: f"{100 * share:g}%")


def calibration(validation: Validation, *, min_patients: int = 1, ax: Axes | None = None) -> Axes:
    """The share of involved levels against their mean risk, on axes that spread out low risks.

    Args:
        validation: From `validate`.
        min_patients: Join ranges of risk until no count is of fewer.
        ax: Where to draw.
    """
    ax, table = panel(ax, (4.8, 4.4)), validation.calibration(min_patients=min_patients)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", label="perfect")
    ax.vlines(table["risk"], table["lower"], table["upper"], color=COLORS[0])
    ax.plot(table["risk"], table["observed"], "o-", color=COLORS[0], label="found, 95% interval")
    roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x))
    ticks = [0, 0.01, 0.05, 0.1, 0.25, 0.5, 1]
    ax.set_xscale("function", functions=roots)
    ax.set_yscale("function", functions=roots)
    ax.set(xlim=(0, 1), ylim=(0, 1), xticks=ticks, yticks=ticks)
    ax.set(xlabel="Predicted risk", ylabel="Levels with disease")
    for axis in (ax.xaxis, ax.yaxis):
        percent(axis)
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax


def net_benefit(validation: Validation, *, negative: bool = True, ax: Axes | None = None) -> Axes:
    """The decision curve, by default for the levels that read negative."""
    ax, table = panel(ax, (4.8, 4.4)), validation.net_benefit(negative=negative)
    x, table = table.index, 100 * table
    ax.fill_between(x, table["lower"], table["upper"], color=COLORS[0], alpha=0.2, linewidth=0)
    ax.plot(x, table["model"], color=COLORS[0], label="treat by the model")
    ax.plot(x, table["all"], color=COLORS[1], label="treat all")
    ax.plot(x, table["none"], color=GREY, linestyle="--", label="treat none")
    top = max(1, table[["upper", "all"]].max(axis=None))
    ax.set(xlabel="Risk from which a level is treated", ylim=(-0.25 * top, 1.15 * top))
    ax.set_ylabel(f"Net benefit per 100 {'negative ' * negative}levels")
    _whole_percent(ax.xaxis)
    ax.legend(frameon=False, fontsize="small")
    return ax


def hidden_disease(
    validation: Validation, *, min_patients: int = 1, ax: Axes | None = None
) -> Axes:
    """For each level, the share with disease among those that read negative, and the expected one.

    Args:
        validation: From `validate`.
        min_patients: Leave out a share that stands for fewer patients.
        ax: Where to draw.
    """
    table = validation.by("side", "level").filter(like="negative_").rename(columns=lambda c: c[9:])
    table = table[table["n"] >= max(1, min_patients)]
    ax, y = panel(ax, (6.5, 1.3 + 0.3 * len(table))), np.arange(len(table))
    expected, shown = (
        table["expected"] / table["n"],
        _shown(table["found"], table["n"], min_patients),
    )
    ends = (np.minimum(1, table[end] * expected)[shown] for end in ("lower", "upper"))
    ax.hlines(y[shown], *ends, color=COLORS[5])
    ax.plot(
        (table["found"] / table["n"])[shown],
        y[shown],
        "o",
        color=COLORS[5],
        label="found, 95% interval",
        clip_on=False,
    )
    ax.plot(expected, y, "|", markersize=13, markeredgewidth=3, color=COLORS[0], label="expected")
    names = [plain(f"{side} {level} ({n})") for (side, level), n in table["n"].items()]
    ax.set_yticks(y, names)
    ax.set(
        ylim=(max(1, len(table)) - 0.4, -0.6),
        xlabel="Disease in levels that read negative (their number)",
    )
    ax.set_xlim(left=0)
    for row in y[~shown]:
        place = (expected.iloc[row], row)
        text = ax.annotate("count withheld", place, (8, 0), textcoords="offset points")
        text.set(va="center", fontsize="small", color=GREY)
    _whole_percent(ax.xaxis)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def misses(validation: Validation, *, min_patients: int = 1, ax: Axes | None = None) -> Axes:
    """The size of the volumes against the disease that they miss, as their limit moves.

    Args:
        validation: From `validate`.
        min_patients: For a count of fewer patients, show only the range in which it lies.
        ax: Where to draw.
    """
    table = validation.misses()
    ax, n = panel(ax, (6.5, 4)), table["patients"]
    shown = _shown(table["found"], n, min_patients)
    found = table["found"].where(shown) / n
    low = np.where(table["found"] < min_patients, 1, n - min_patients + 1)
    lower, upper = (low / n).mask(shown), ((low + min_patients - 2) / n).clip(0, 1).mask(shown)
    expected = table["expected"] / table["patients"]
    ax.plot(table["levels"], found, "o-", color=COLORS[5], label="found")
    ax.plot(table["levels"], expected, "s-", color=COLORS[0], label="expected in the same levels")
    if not shown.all():
        bars = ax.vlines(table["levels"][~shown], lower[~shown], upper[~shown], color=COLORS[5])
        bars.set(linewidth=7, alpha=0.4, capstyle="round", zorder=1)
        bars.set_label("found, count withheld: its range")
    highest = np.fmax(found.fillna(upper), expected)
    for limit, x, y in zip(table.index, table["levels"], highest, strict=True):
        ax.annotate(
            f"{100 * limit:g}%",
            (x, y),
            (4, 5),
            textcoords="offset points",
            fontsize="small",
            color=GREY,
        )
    ax.set(xlabel="Mean number of treated levels (each point names its limit)")
    ax.set(ylabel="Patients with disease outside the volume", ylim=(0, 1.1 * ax.get_ylim()[1]))
    _whole_percent(ax.yaxis)
    ax.legend(frameon=False, fontsize="small")
    footnote(ax, " ".join([scope_of(validation.levels), *validation.cautions, NO_ADVICE]))
    return ax
