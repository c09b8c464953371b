"""Figures that check a fit: its chains, and its predictions against the data."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from lypymc._answers.prevalences import NoPatients, prevalence
from lypymc._domain.labels import T_GROUPS
from lypymc._domain.support import is_small
from lypymc._fits.convergence import MAX_R_HAT, MIN_ESS
from lypymc._fits.diagnostics import diagnose, parameter_draws
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit
from lypymc.plots._style import (
    COLORS,
    GREY,
    Panels,
    color,
    footnote,
    histogram,
    legend,
    panel,
    panels,
    percent,
    plain,
    star,
)

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_STATUS = {False: "lateralized", True: "midline extension"}


def diagnostics(fit: Fit, *, axes: Panels | None = None) -> NDArray[np.object_]:
    """The chains of the least well sampled parameter, and R-hat against ESS, on two axes."""
    run = open_fit(fit).run
    table = diagnose(run).table
    trace, scatter = flat = panels(axes, 1, 2, (9, 3.2))
    worst = table["ess_bulk"].fillna(np.inf).idxmin()
    for chain, draws in enumerate(parameter_draws(run)[str(worst)]):
        trace.plot(draws, color=color(chain), linewidth=0.5, alpha=0.7)
    trace.set(xlabel="Draw", ylabel=plain(worst), title="Chains of the slowest parameter")
    scatter.plot(table["ess_bulk"], table["r_hat"], "o", color=COLORS[0], alpha=0.7)
    scatter.axhline(MAX_R_HAT, color=GREY, linestyle="--")
    scatter.axvline(MIN_ESS, color=GREY, linestyle="--")
    scatter.set(xlabel="Bulk ESS", ylabel="R-hat", title="All parameters (lower right is good)")
    scatter.set_xlim(left=0)
    for ax in flat:
        ax.spines[["top", "right"]].set_visible(False)
    return flat


def prevalences(
    results: "Mapping[str, xr.Dataset | None]", *, min_patients: int = 1, ax: Axes | None = None
) -> Axes:
    """Results of `prevalence` by label: predictions as histograms, observations as lines.

    None stands for a scenario without patients. An observation that singles out fewer than
    `min_patients` is left out.
    """
    from scipy.stats import beta

    ax = panel(ax)
    for i, (label, result) in enumerate(results.items()):
        if result is None:
            ax.plot(
                [],
                [],
                color=color(i),
                label=plain(
                    f"{label}: no patients" if min_patients == 1 else f"{label}: too few patients"
                ),
            )
            continue
        k, n = int(result["k"]), int(result["n"])
        small = is_small(k, n, min_patients)
        seen = "too few to show" if small else f"seen in {k} of {n}"
        mean = float(result["predicted"].mean())
        histogram(ax, result["predicted"], i, f"{label}: {mean:.1%}{star(result)}, {seen}")
        if small:
            continue
        observed = beta(k + 1, n - k + 1)
        grid = np.linspace(observed.ppf(0.0005), observed.ppf(0.9995), 200)
        ax.plot(grid, observed.pdf(grid), color=color(i))
    ax.set(xlabel="Prevalence (filled: predicted, line: observed)", xlim=(0, None), ylim=(0, None))
    legend(ax, 0.12 * len(results))
    if any(star(result) for result in results.values() if result is not None):
        footnote(ax)
    return ax


def _ask(fit: Fit, pattern: str, group: str, midline: bool | None = None) -> "xr.Dataset | None":
    try:
        return prevalence(fit, pattern, t_group=group, midline=midline)
    except NoPatients:
        return None


def _by_scenario(
    fit: Fit, questions: Mapping[str, str], axes: Panels | None, least: int = 1
) -> NDArray[np.object_]:
    record, flat = open_fit(fit).thinned(2000), panels(axes, 2, 2, (10, 6))
    for ax, (group, midline) in zip(flat, product(T_GROUPS, _STATUS), strict=True):
        found = {label: _ask(record, q, group, midline) for label, q in questions.items()}
        shown = {label: one for label, one in found.items() if one is None or one["n"] >= least}
        prevalences(shown or {"all": None}, min_patients=least, ax=ax)
        ax.set_title(f"{group.capitalize()}, {_STATUS[midline]}")
    return flat


def prevalence_by_scenario(
    fit: Fit,
    *,
    patterns: Iterable[str] = ("contra II", "contra III", "contra IV"),
    min_patients: int = 1,
    axes: Panels | None = None,
) -> NDArray[np.object_]:
    """Each pattern for both T-groups and both midline statuses, on four axes."""
    return _by_scenario(fit, {pattern: pattern for pattern in patterns}, axes, min_patients)


def prevalence_upstream(
    fit: Fit, *, level: str = "III", upstream: str = "II", axes: Panels | None = None
) -> NDArray[np.object_]:
    """A contralateral level alone, then with and without the one upstream, on four axes."""
    both = [
        f"contra {level}",
        f"contra {level} and {upstream}",
        f"contra {level} and not {upstream}",
    ]
    return prevalence_by_scenario(fit, patterns=both, axes=axes)


def prevalence_with_ipsi(
    fit: Fit, *, level: str = "II", axes: Panels | None = None
) -> NDArray[np.object_]:
    """A contralateral level together with three extents of ipsilateral disease, on four axes."""
    levels = [v for v in open_fit(fit).process.graph.levels if v != "VII"]
    extents = {
        "none": f"not (ipsi {' or '.join(levels)})",
        "II": "ipsi II",
        "II, III": "ipsi II and III",
    }
    questions = {
        f"contra {level}, ipsi {name}": f"contra {level} and {ipsi}"
        for name, ipsi in extents.items()
    }
    return _by_scenario(fit, questions, axes)


def prevalence_of_midline(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The share of each T-group with midline extension."""
    record = open_fit(fit).thinned(2000)
    found = {group: _ask(record, "midline", group) for group in T_GROUPS}
    ax = prevalences(found, ax=ax)
    ax.set_title("Midline extension")
    return ax


def misfits(table: "pd.DataFrame", *, limit: int = 10, ax: Axes | None = None) -> Axes:
    """The first rows of `scan`: each observed share against the range of its replicates."""
    rows = table.head(limit)
    ax, y = panel(ax, (8, 1.2 + 0.45 * len(rows))), np.arange(len(rows))
    ax.hlines(
        y, rows["lower"], rows["upper"], color=COLORS[4], linewidth=8, label="95% of replicates"
    )
    for flagged, marker, label in (
        (False, "o", "observed"),
        (True, "D", "observed, a clear misfit"),
    ):
        if (chosen := (rows["misfit"] == flagged).to_numpy()).any():
            ax.plot(
                rows["observed"][chosen],
                y[chosen],
                marker,
                color=COLORS[5 if flagged else 6],
                label=label,
            )
    names = [
        plain(f"{event}\n{group}")
        for event, group in zip(rows["event"], rows["group"], strict=True)
    ]
    ax.set_yticks(y, names, fontsize="small")
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel="Share of patients")
    percent(ax.xaxis)
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax
