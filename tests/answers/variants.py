"""Small fits with several draws, and their hidden distributions from the oracle."""

from functools import cache

import numpy as np

import lypymc as lp
from lypymc._fits.parameter_files import to_arrays
from lypymc._inference.density import parameter_axes
from tests import oracle
from tests.helpers import fit_at, random_params, random_table

GRAPH = lp.Graph(levels="I,II,III")
NAMES = ["midline", "hpv", "trinary", "unilateral", "given_midline"]


def make_table(n, seed, missing=0.2):
    modalities = ("CT", "MRI", "pathology")
    return random_table(n, seed, graph=GRAPH, modalities=modalities, missing=missing)


def readings_in(table, modality):
    """Shaped (patient, side, level), with -1 for unknown."""
    names = [f"{modality}_{side}_{v}" for side in ("ipsi", "contra") for v in GRAPH.levels]
    return table[names].astype(float).fillna(-1).to_numpy(int).reshape(-1, 2, 3)


class Variant:
    def __init__(self, name):
        self.name, self.table = name, make_table(60, 3)
        self.cohort = lp.read_cohort(self.table)
        self.model = lp.load_model(name)(self.cohort, GRAPH)
        self.params = [random_params(self.model, seed) for seed in range(4)]
        for params in self.params:  # So that risks lie on both sides of the usual limits.
            for key in {"b_ipsi", "b_contra"} & set(params):
                params[key] = {level: b / 4 for level, b in params[key].items()}
        self.fit = fit_at(self.model, *self.params)
        self.sides = ("ipsi",) if name == "unilateral" else ("ipsi", "contra")
        self.sites = [(side, level) for side in self.sides for level in GRAPH.levels]
        self.joints = {late: [self._joint(p, late) for p in self.params] for late in (0, 1)}

    def _joint(self, params, late):
        """For HPV, that of an unknown status."""
        p = to_arrays(params, parameter_axes(self.model), "params")
        rates = {key: p[key] for key in ("b_ipsi", "b_contra", "t") if key in p}
        parts = [(1, rates)]
        if self.name == "trinary":
            rates |= {"growth": [p["growth"]] * 3, "t_micro": p["micro"] * p["t"]}
        if self.name == "hpv":
            negative = np.where([0, 1, 0], p["b_negative"], p["b_ipsi"])
            parts = [(p["p_hpv"], rates), (1 - p["p_hpv"], rates | {"b_ipsi": negative})]
        for _, own in parts if "alpha" in p else ():
            own["b_crossed"] = p["alpha"] * own["b_ipsi"] + (1 - p["alpha"]) * own["b_contra"]
            own["p_cross"] = p["p_eps"]
        times = oracle.binomial(p["p_adv"] if late else 0.3)
        return sum(weight * oracle.by_matrices(GRAPH, own, times) for weight, own in parts)

    def weights(self, late, readings, midline, modalities=("CT",)):
        """P(state, readings, midline status) for each draw."""
        accuracy = [self.cohort.modalities[name] for name in modalities]
        readings = np.array(readings)
        readings[:, len(self.sides) :] = -1
        midline = -1 if self.name == "unilateral" else midline
        return [oracle.given(j, GRAPH, readings, accuracy, midline) for j in self.joints[late]]


variant = cache(Variant)


def missed(weights, spared):
    """The draws of the chance that any of some pairs of side and level is involved."""
    space = np.array(oracle.states(GRAPH, round(len(weights[0]) ** (1 / 3))))
    ipsi, contra = (
        ~space[:, [GRAPH.levels.index(v) for s, v in spared if s == side]].any(axis=1)
        for side in ("ipsi", "contra")
    )
    return np.array([1 - w[ipsi][:, contra].sum() / w.sum() for w in weights])


def ranked_volume(weights, sites, positive, limit, judge=lambda x: np.quantile(x, 0.975)):
    """The spared sites."""
    spared = []
    for site in sorted(set(sites) - set(positive), key=lambda s: missed(weights, [s]).mean()):
        if judge(missed(weights, [*spared, site])) >= limit:
            break
        spared.append(site)
    return spared
