"""Figures of the data alone."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._domain.arrays import Findings, Mask
from lypymc._domain.graph import Graph
from lypymc.plots._style import Panels, color, legend, panels, percent


def stratified(
    cohort: Cohort, *, graph: Graph | None = None, axes: Panels | None = None
) -> NDArray[np.object_]:
    """Show how often each contralateral level is involved, in several groups of patients.

    Each bar is a share of the patients in whom the consensus on that level is known.

    Args:
        cohort: The patients.
        graph: Its levels are shown. By default they are the paper's.
        axes: Four axes to draw on. By default those of a new figure.

    Returns:
        Four axes: by T-group, by the number of involved ipsilateral levels, by midline status, and
        for lateralized tumours by both of the first two. As in the paper, level VII does not count
        among the ipsilateral levels.

    Examples:
        >>> axes = lp.plots.stratified(lp.load_dataset("oropharynx"))
        >>> axes[2].get_title()
        'Midline extension'
    """
    patients = record_of(cohort)
    levels = (graph or Graph()).levels
    consensus = patients.consensus(levels)  # (patient, side, level)
    t_group = patients.table["t_group"].to_numpy()
    groups_by_title = _groups(consensus[:, 0] == 1, levels, t_group, patients.midline())

    axes = panels(axes, 2, 2, (9, 6))
    for ax, (title, groups) in zip(axes, groups_by_title.items(), strict=True):
        width = 0.8 / len(groups)
        for i, (name, members) in enumerate(groups.items()):
            contra = consensus[members, 1]
            n_known = (contra >= 0).sum(axis=0)
            share = (contra == 1).sum(axis=0) / np.maximum(n_known, 1)
            centres = np.arange(len(levels)) - 0.4 + (i + 0.5) * width
            ax.bar(centres, share, width, color=color(i), label=f"{name} (n = {members.sum()})")
        ax.set_xticks(range(len(levels)), levels)
        ax.set(title=title, xlabel="Contralateral level", ylabel="Involved")
        percent(ax.yaxis)
        legend(ax, room=0.1 * len(groups))
    return axes


def _groups(
    ipsi: Mask, levels: Sequence[str], t_group: NDArray[np.object_], midline: Findings
) -> dict[str, dict[str, Mask]]:
    """Give the groups of each panel. `ipsi` marks the involved levels, shaped (patient, level)."""
    names = np.array(levels)
    n_involved = ipsi[:, names != "VII"].sum(axis=1)
    # A graph may lack these levels, and then no patient has them.
    level_2 = ipsi[:, names == "II"].any(axis=1)
    level_3 = ipsi[:, names == "III"].any(axis=1)
    early = t_group == "early"
    advanced = t_group == "advanced"
    lateralized = midline == 0
    return {
        "T-category": {"early": early, "advanced": advanced},
        "Involved ipsilateral levels": {
            "none": n_involved == 0,
            "one": n_involved == 1,
            "more": n_involved > 1,
        },
        "Midline extension": {"no": lateralized, "yes": midline == 1},
        "Lateralized tumours": {
            "early, ipsi none": lateralized & early & (n_involved == 0),
            "early, ipsi II": lateralized & early & level_2,
            "early, ipsi II and III": lateralized & early & level_2 & level_3,
            "advanced, ipsi II and III": lateralized & advanced & level_2 & level_3,
        },
    }
