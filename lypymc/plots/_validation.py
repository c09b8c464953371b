"""Figures of the result of `validate`. In them, "found" is what the truth showed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from lypymc._answers.validation.result import Validation, scope_of
from lypymc._answers.volumes.one_patient import NO_ADVICE
from lypymc._domain.arrays import Floats
from lypymc._domain.support import is_small
from lypymc.plots._style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    footnote,
    legend_above,
    open_frame,
    panel,
    percent,
    plain,
)

# Marks each "k of n" that would single out a few patients.
_small_counts = np.vectorize(is_small, otypes=[bool])


def _short_percent(axis: Axis) -> None:
    """Label an axis in percent without trailing zeros, and open the frame."""
    axis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    open_frame(axis.axes)


# These keep the sign, since Matplotlib also transforms points just outside the axes.
def _signed_root(x: Floats) -> Floats:
    return np.sign(x) * np.sqrt(np.abs(x))


def _signed_square(x: Floats) -> Floats:
    return x * np.abs(x)


def calibration(validation: Validation, *, min_patients: int = 1, ax: Axes | None = None) -> Axes:
    """Show the share of involved levels against their mean risk, for several ranges of risk.

    Args:
        validation: The result of `validate`.
        min_patients: Ranges of risk are joined until no count is of fewer patients.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, on the scale of square roots, which spreads out low risks.

    Examples:
        >>> fit = lp.shipped_fit().isel(draw=slice(5), missing_dims="ignore")
        >>> validation = lp.validate(fit, lp.load_dataset("oropharynx"))
        >>> lp.plots.calibration(validation).get_xlabel()
        'Predicted risk'
    """
    ax = panel(ax, (4.8, 4.4))
    table = validation.calibration(min_patients=min_patients)
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", label="perfect")
    ax.vlines(table["risk"], table["lower"], table["upper"], color=BLUE)
    ax.plot(table["risk"], table["observed"], "o-", color=BLUE, label="found, 95% interval")

    ax.set_xscale("function", functions=(_signed_root, _signed_square))
    ax.set_yscale("function", functions=(_signed_root, _signed_square))
    ticks = [0, 0.01, 0.05, 0.1, 0.25, 0.5, 1]
    ax.set(xlim=(0, 1), ylim=(0, 1), xticks=ticks, yticks=ticks)
    ax.set(xlabel="Predicted risk", ylabel="Levels with disease")
    percent(ax.xaxis)
    percent(ax.yaxis)
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax


def net_benefit(validation: Validation, *, negative: bool = True, ax: Axes | None = None) -> Axes:
    """Show the decision curve: the net benefit of treating the levels whose risk reaches p.

    It is the number of treated levels with disease, less p / (1 - p) times that of treated healthy
    ones, per 100 levels.

    Args:
        validation: The result of `validate`.
        negative: Whether to count only the levels that read negative, where the choice is open.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, with the model's curve and its 95% interval, and those of treating all and none.

    Examples:
        >>> fit = lp.shipped_fit().isel(draw=slice(5), missing_dims="ignore")
        >>> validation = lp.validate(fit, lp.load_dataset("oropharynx"))
        >>> lp.plots.net_benefit(validation).get_ylabel()
        'Net benefit per 100 negative levels'
    """
    ax = panel(ax, (4.8, 4.4))
    table = 100 * validation.net_benefit(negative=negative)
    thresholds = table.index
    ax.fill_between(thresholds, table["lower"], table["upper"], color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(thresholds, table["model"], color=BLUE, label="treat by the model")
    ax.plot(thresholds, table["all"], color=ORANGE, label="treat all")
    ax.plot(thresholds, table["none"], color=GREY, linestyle="--", label="treat none")

    top = max(1, table[["upper", "all"]].max(axis=None))
    levels = "negative levels" if negative else "levels"
    ax.set(xlabel="Risk from which a level is treated", ylabel=f"Net benefit per 100 {levels}")
    ax.set_ylim(-0.25 * top, 1.15 * top)
    _short_percent(ax.xaxis)
    ax.legend(frameon=False, fontsize="small")
    return ax


def hidden_disease(
    validation: Validation, *, min_patients: int = 1, ax: Axes | None = None
) -> Axes:
    """Show for each level how often it held disease although it read negative.

    Args:
        validation: The result of `validate`.
        min_patients: A share that stands for fewer patients is left out.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, with a row for each side and level: the share that was found, with its 95%
        interval, and the share that the model expected.

    Examples:
        >>> fit = lp.shipped_fit().isel(draw=slice(5), missing_dims="ignore")
        >>> validation = lp.validate(fit, lp.load_dataset("oropharynx"))
        >>> ax = lp.plots.hidden_disease(validation, min_patients=5)
    """
    table = validation.by("side", "level")
    table = table[table["negative_n"] >= max(1, min_patients)]
    sizes = table["negative_n"]
    observed = table["negative_found"] / sizes
    expected = table["negative_expected"] / sizes
    # The table's interval is that of the ratio of found to expected.
    lower = np.minimum(1, table["negative_lower"] * expected)
    upper = np.minimum(1, table["negative_upper"] * expected)
    shown = ~_small_counts(table["negative_found"], sizes, min_patients)

    ax = panel(ax, (6.5, 1.3 + 0.3 * len(table)))
    y = np.arange(len(table))
    ax.hlines(y[shown], lower[shown], upper[shown], color=RED)
    ax.plot(observed[shown], y[shown], "o", color=RED, label="found, 95% interval", clip_on=False)
    ax.plot(expected, y, "|", markersize=13, markeredgewidth=3, color=BLUE, label="expected")
    for row in y[~shown]:
        _note(ax, "count withheld", (expected.iloc[row], row), offset=(8, 0), va="center")

    ax.set_yticks(y, [plain(f"{side} {level} ({n})") for (side, level), n in sizes.items()])
    ax.set_ylim(max(1, len(table)) - 0.4, -0.6)
    ax.set(xlabel="Disease in levels that read negative (their number)", xlim=(0, None))
    _short_percent(ax.xaxis)
    legend_above(ax)
    return ax


def misses(validation: Validation, *, min_patients: int = 1, ax: Axes | None = None) -> Axes:
    """Show the size of the volumes against the disease that they miss, as their limit moves.

    Args:
        validation: The result of `validate`.
        min_patients: A count of fewer patients is shown only as the range in which it lies.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, with a point for each limit on the chance of a miss: the share of patients who
        had disease outside their volume, and the share that the model expected.

    Examples:
        >>> fit = lp.shipped_fit().isel(draw=slice(5), missing_dims="ignore")
        >>> validation = lp.validate(fit, lp.load_dataset("oropharynx"))
        >>> lp.plots.misses(validation).get_ylabel()
        'Patients with disease outside the volume'
    """
    table = validation.misses()
    n = table["patients"]
    n_levels = table["levels"]
    withheld = _small_counts(table["found"], n, min_patients)
    observed = table["found"].mask(withheld) / n
    expected = table["expected"] / n
    # A withheld count lies from 1 to min_patients - 1, or just as close to n. Its bar spans that.
    lowest_count = np.where(table["found"] < min_patients, 1, n - min_patients + 1)
    lower = lowest_count / n
    upper = ((lowest_count + min_patients - 2) / n).clip(0, 1)

    ax = panel(ax, (6.5, 4))
    ax.plot(n_levels, observed, "o-", color=RED, label="found")
    ax.plot(n_levels, expected, "s-", color=BLUE, label="expected in the same levels")
    if withheld.any():
        bars = ax.vlines(n_levels[withheld], lower[withheld], upper[withheld], color=RED)
        bars.set(linewidth=7, alpha=0.4, capstyle="round", zorder=1)
        bars.set_label("found, count withheld: its range")
    highest = np.fmax(observed.mask(withheld, upper), expected)
    for limit, x, y in zip(table.index, n_levels, highest, strict=True):
        _note(ax, f"{100 * limit:g}%", (x, y), offset=(4, 5))

    _, top = ax.get_ylim()
    ax.set(xlabel="Mean number of treated levels (each point names its limit)")
    ax.set(ylabel="Patients with disease outside the volume", ylim=(0, 1.1 * top))
    _short_percent(ax.yaxis)
    ax.legend(frameon=False, fontsize="small")
    footnote(ax, " ".join([scope_of(validation.levels), *validation.cautions, NO_ADVICE]))
    return ax


def _note(
    ax: Axes, text: str, point: tuple[float, float], offset: tuple[int, int], va: str = "baseline"
) -> None:
    """Write small grey text beside a point of the data, at an offset in points."""
    ax.annotate(
        text, point, offset, textcoords="offset points", va=va, fontsize="small", color=GREY
    )
