"""Figures of cohorts, fits and answers.

Each function draws on the Matplotlib axes that it is given, or on a new figure, and returns
them. None changes a global style.
"""

from lypymc.plots._checks import diagnostics, misfits
from lypymc.plots._cohort import stratified
from lypymc.plots._comparison import arcs, comparison
from lypymc.plots._effect import effect
from lypymc.plots._graph import graph
from lypymc.plots._prevalences import (
    prevalence_by_scenario,
    prevalence_of_midline,
    prevalence_upstream,
    prevalence_with_ipsi,
    prevalences,
)
from lypymc.plots._process import evolution, states, time_prior
from lypymc.plots._risks import neck, risks
from lypymc.plots._validation import calibration, hidden_disease, misses, net_benefit

__all__ = [
    "arcs",
    "calibration",
    "comparison",
    "diagnostics",
    "effect",
    "evolution",
    "graph",
    "hidden_disease",
    "misfits",
    "misses",
    "neck",
    "net_benefit",
    "prevalence_by_scenario",
    "prevalence_of_midline",
    "prevalence_upstream",
    "prevalence_with_ipsi",
    "prevalences",
    "risks",
    "states",
    "stratified",
    "time_prior",
]
