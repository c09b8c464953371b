"""Figures of the data alone."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lypymc._domain.graph import Graph
from lypymc._domain.labels import T_GROUPS
from lypymc.plots._style import Panels, color, legend, panels, percent

if TYPE_CHECKING:
    from lypymc._data.cohorts.cohort import Cohort


def stratified(
    cohort: "Cohort", *, graph: Graph | None = None, axes: Panels | None = None
) -> NDArray[np.object_]:
    """Contralateral involvement by T-group, ipsilateral extent and midline status, on four axes.

    Each bar is a share of the patients in whom that level is known. As in the paper, level VII
    does not count towards the ipsilateral extent.
    """
    from lypymc._data.cohorts.cohort import record_of

    patients = record_of(cohort)
    levels = (graph or Graph()).levels
    found, midline = patients.consensus(levels), patients.midline()
    early, advanced = (patients.table["t_group"].to_numpy() == group for group in T_GROUPS)
    ipsi = {level: found[:, 0, v] == 1 for v, level in enumerate(levels) if level != "VII"}
    extent, lateral = sum(ipsi.values(), np.zeros(len(cohort))), midline == 0
    two, three = (ipsi.get(level, np.zeros(len(cohort), bool)) for level in ("II", "III"))
    groups = {
        "T-category": {"early": early, "advanced": advanced},
        "Involved ipsilateral levels": {
            "none": extent == 0,
            "one": extent == 1,
            "more": extent > 1,
        },
        "Midline extension": {"no": lateral, "yes": midline == 1},
        "Lateralized tumours": {
            "early, ipsi none": lateral & early & (extent == 0),
            "early, ipsi II": lateral & early & two,
            "early, ipsi II and III": lateral & early & two & three,
            "advanced, ipsi II and III": lateral & advanced & two & three,
        },
    }
    flat = panels(axes, 2, 2, (9, 6))
    for ax, (title, masks) in zip(flat, groups.items(), strict=True):
        width = 0.8 / len(masks)
        for i, (name, mask) in enumerate(masks.items()):
            contra = found[mask, 1]
            share = (contra == 1).sum(axis=0) / np.maximum((contra >= 0).sum(axis=0), 1)
            centres = np.arange(len(levels)) - 0.4 + (i + 0.5) * width
            ax.bar(centres, share, width, color=color(i), label=f"{name} (n = {mask.sum()})")
        ax.set_xticks(range(len(levels)), levels)
        ax.set(title=title, xlabel="Contralateral level", ylabel="Involved")
        percent(ax.yaxis)
        legend(ax, 0.1 * len(masks))
    return flat
