"""Fingerprints of a search's data and model, by which its folder knows the same search again.

Folders store them, so a change to either would keep earlier searches from resuming.
"""

import hashlib
import json
import math
from collections.abc import Sequence

import numpy as np

from lypymc._compare.search.graph_evidence import GraphScorer, is_acyclic
from lypymc._compare.search.search_folder import SearchDefinition, agrees
from lypymc._ops.distribution import Observation

_PAPER_ORDER = (
    "b_ipsi",
    "b_contra",
    "b_crossed",
    "t",
    "t_contra",
    "alpha",
    "p_early",
    "p_adv",
    "p_eps",
)


def data_fingerprint(observation: Observation) -> str:
    """Hash the patients' findings and strata, whatever their order."""
    process = observation.layout.process
    rows = np.column_stack([observation.findings, observation.strata]).astype("<i8")
    header = json.dumps([process.sites, process.labels]).encode()
    return hashlib.sha256(header + rows[np.lexsort(rows.T)].tobytes()).hexdigest()


def model_fingerprint(scorer: GraphScorer, stored: SearchDefinition | None) -> list[float]:
    """Describe a model by what it computes: its log density at three fixed points.

    The points take the parameters in the paper's order. So a search resumes whether a model spells
    the paper's priors out or calls `paper_spread`. If that does not give the stored fingerprint,
    they take them as declared, which a folder may hold too.
    """
    # The fullest graph without a cycle lets as many rates as possible count.
    graph = scorer.problem.graph
    mask = 0
    for arc in range(len(graph.arcs)):
        if is_acyclic(graph, mask | 1 << arc):
            mask |= 1 << arc
    scorer.switch_to(mask)

    fingerprint = _logp_at_fixed_points(scorer, _PAPER_ORDER)
    if stored and not agrees(stored.get("model"), fingerprint):
        return _logp_at_fixed_points(scorer, ())
    return fingerprint


def _logp_at_fixed_points(scorer: GraphScorer, first: Sequence[str]) -> list[float]:
    """Deal fixed numbers to the parameters named `first`, and then to the others as declared."""
    density = scorer.density
    names = [rv.name for rv in density.model.free_RVs]
    ranks = [first.index(name) if name in first else len(first) for name in names]
    sizes = [math.prod(shape) for shape in density.shapes]
    order = np.argsort(np.repeat(ranks, sizes), kind="stable")
    offsets = np.sin(np.arange(3 * len(order))).reshape(3, -1)
    return density.logp(offsets[:, np.argsort(order)] + density.centre).tolist()
