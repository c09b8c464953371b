"""Figures that set predicted against observed prevalences, as those of the paper do.

`prevalences` draws one panel. The others choose the patterns and the groups of patients for it.
"""

from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from lypymc._answers.prevalences import NoPatients, prevalence
from lypymc._domain.labels import T_GROUPS
from lypymc._domain.support import is_small
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit
from lypymc.plots._style import (
    Panels,
    color,
    footnote,
    histogram,
    legend,
    panel,
    panels,
    plain,
    star,
)

# A histogram needs more draws than a mean does.
_HISTOGRAM_DRAWS = 2000


def prevalences(
    results: Mapping[str, xr.Dataset | None], *, min_patients: int = 1, ax: Axes | None = None
) -> Axes:
    """Compare predicted with observed prevalences.

    Args:
        results: Results of `prevalence`, by their label in the legend. None stands for a scenario
            without patients.
        min_patients: An observation is left out if it singles out fewer patients.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, with a histogram of each prediction. A line of the same colour shows what k of n
        patients say by themselves, which is the density Beta(k + 1, n - k + 1).

    Examples:
        >>> model = lp.midline_model(lp.load_dataset("oropharynx"))
        >>> fit = lp.sample(model, draws=50, tune=50, chains=1, progress=False)
        >>> early = lp.prevalence(fit, "contra II", t_group="early")
        >>> advanced = lp.prevalence(fit, "contra II", t_group="advanced")
        >>> ax = lp.plots.prevalences({"early": early, "advanced": advanced})
    """
    # scipy.stats is slow to import, and no other figure needs it.
    from scipy.stats import beta

    ax = panel(ax)
    for i, (label, result) in enumerate(results.items()):
        if result is None:
            reason = "no patients" if min_patients == 1 else "too few patients"
            ax.plot([], [], color=color(i), label=plain(f"{label}: {reason}"))
            continue
        k = int(result["k"])
        n = int(result["n"])
        predicted = result["predicted"]
        caption = f"{label}: {float(predicted.mean()):.1%}{star(result)}"
        if is_small(k, n, min_patients):
            histogram(ax, predicted, i, f"{caption}, too few to show")
        else:
            histogram(ax, predicted, i, f"{caption}, seen in {k} of {n}")
            observed = beta(k + 1, n - k + 1)
            grid = np.linspace(observed.ppf(0.0005), observed.ppf(0.9995), 200)
            ax.plot(grid, observed.pdf(grid), color=color(i))
    ax.set(xlabel="Prevalence (filled: predicted, line: observed)", xlim=(0, None), ylim=(0, None))
    legend(ax, room=0.12 * len(results))
    if any(star(result) for result in results.values() if result is not None):
        footnote(ax)
    return ax


def _prevalence_or_none(
    fit: Fit, pattern: str, t_group: str, midline: bool | None = None
) -> xr.Dataset | None:
    try:
        return prevalence(fit, pattern, t_group=t_group, midline=midline)
    except NoPatients:
        return None


def _draw_scenarios(
    fit: Fit, patterns: Mapping[str, str], axes: Panels | None, min_patients: int = 1
) -> NDArray[np.object_]:
    """Draw the patterns, which are keyed by their label, for each T-group and midline status.

    A pattern without patients keeps its line in the legend. One with too few is left out, and a
    panel that is then empty says so.
    """
    record = open_fit(fit).thinned(_HISTOGRAM_DRAWS)
    axes = panels(axes, 2, 2, (10, 6))
    for ax, (t_group, midline) in zip(axes, product(T_GROUPS, (False, True)), strict=True):
        results = {}
        for label, pattern in patterns.items():
            result = _prevalence_or_none(record, pattern, t_group, midline)
            if result is None or result["n"] >= min_patients:
                results[label] = result
        prevalences(results or {"all": None}, min_patients=min_patients, ax=ax)
        status = "midline extension" if midline else "lateralized"
        ax.set_title(f"{t_group.capitalize()}, {status}")
    return axes


def prevalence_by_scenario(
    fit: Fit,
    *,
    patterns: Iterable[str] = ("contra II", "contra III", "contra IV"),
    min_patients: int = 1,
    axes: Panels | None = None,
) -> NDArray[np.object_]:
    """Compare predicted with observed prevalences, by T-group and midline status.

    Args:
        fit: A fit that holds its patients, or the path of a saved one.
        patterns: The patterns of involvement, as in `prevalence`.
        min_patients: An observation is left out if it singles out fewer patients.
        axes: Four axes to draw on. By default those of a new figure.

    Returns:
        Four axes, each as `prevalences` draws it: early tumours without and with midline
        extension, and then advanced ones.

    Examples:
        >>> model = lp.midline_model(lp.load_dataset("oropharynx"))
        >>> fit = lp.sample(model, draws=50, tune=50, chains=1, progress=False)
        >>> axes = lp.plots.prevalence_by_scenario(fit, patterns=["contra II"])
        >>> axes[0].get_title()
        'Early, lateralized'
    """
    return _draw_scenarios(fit, {pattern: pattern for pattern in patterns}, axes, min_patients)


def prevalence_upstream(
    fit: Fit, *, level: str = "III", upstream: str = "II", axes: Panels | None = None
) -> NDArray[np.object_]:
    """Show how often a contralateral level is involved: in all, with and without the one upstream.

    Args:
        fit: A fit that holds its patients, or the path of a saved one.
        level: The contralateral level.
        upstream: The contralateral level that drains into it.
        axes: Four axes to draw on. By default those of a new figure.

    Returns:
        Four axes, as from `prevalence_by_scenario`.

    Examples:
        >>> model = lp.midline_model(lp.load_dataset("oropharynx"))
        >>> fit = lp.sample(model, draws=50, tune=50, chains=1, progress=False)
        >>> axes = lp.plots.prevalence_upstream(fit, level="IV", upstream="III")
    """
    patterns = [
        f"contra {level}",
        f"contra {level} and {upstream}",
        f"contra {level} and not {upstream}",
    ]
    return prevalence_by_scenario(fit, patterns=patterns, axes=axes)


def prevalence_with_ipsi(
    fit: Fit, *, level: str = "II", axes: Panels | None = None
) -> NDArray[np.object_]:
    """Show how often a contralateral level is involved together with ipsilateral disease.

    The ipsilateral side has no involved level (leaving level VII aside, as the paper does), or at
    least level II, or at least the levels II and III.

    Args:
        fit: A fit that holds its patients, or the path of a saved one.
        level: The contralateral level.
        axes: Four axes to draw on. By default those of a new figure.

    Returns:
        Four axes, as from `prevalence_by_scenario`.

    Examples:
        >>> model = lp.midline_model(lp.load_dataset("oropharynx"))
        >>> fit = lp.sample(model, draws=50, tune=50, chains=1, progress=False)
        >>> axes = lp.plots.prevalence_with_ipsi(fit, level="II")
    """
    any_level = " or ".join(name for name in open_fit(fit).process.graph.levels if name != "VII")
    contra = f"contra {level}"
    patterns = {
        f"{contra}, ipsi none": f"{contra} and not (ipsi {any_level})",
        f"{contra}, ipsi II": f"{contra} and ipsi II",
        f"{contra}, ipsi II, III": f"{contra} and ipsi II and III",
    }
    return _draw_scenarios(fit, patterns, axes)


def prevalence_of_midline(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Compare the predicted with the observed share of tumours that extend over the midline.

    Args:
        fit: A fit that holds its patients, or the path of a saved one.
        ax: The axes to draw on. By default those of a new figure.

    Returns:
        The axes, as `prevalences` draws them, with one colour for each T-group.

    Examples:
        >>> model = lp.midline_model(lp.load_dataset("oropharynx"))
        >>> fit = lp.sample(model, draws=50, tune=50, chains=1, progress=False)
        >>> lp.plots.prevalence_of_midline(fit).get_title()
        'Midline extension'
    """
    record = open_fit(fit).thinned(_HISTOGRAM_DRAWS)
    results = {t_group: _prevalence_or_none(record, "midline", t_group) for t_group in T_GROUPS}
    ax = prevalences(results, ax=ax)
    ax.set_title("Midline extension")
    return ax
