"""Small fits with several draws, and their hidden distributions from the oracle.

A site is a pair such as ("ipsi", "II"). The *weights* of a patient hold, for each draw, the
probability of every (ipsilateral state, contralateral state, midline status) with the findings.
"""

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
    """Return one modality's readings, shaped (patient, side, level), with -1 for unknown."""
    names = [f"{modality}_{side}_{level}" for side in ("ipsi", "contra") for level in GRAPH.levels]
    return table[names].astype(float).fillna(-1).to_numpy(int).reshape(-1, 2, 3)


class Variant:
    """A gallery model on 60 random patients, with a fit of four random draws.

    Attributes:
        joints: For the early (0) and the advanced (1) T-group, each draw's hidden distribution.
    """

    def __init__(self, name):
        self.name = name
        self.table = make_table(60, 3)
        self.cohort = lp.read_cohort(self.table)
        self.model = lp.load_model(name)(self.cohort, GRAPH)
        self.params = [random_params(self.model, seed) for seed in range(4)]
        for params in self.params:  # Lower rates put risks on both sides of the usual limits.
            for key in {"b_ipsi", "b_contra"} & set(params):
                params[key] = {level: b / 4 for level, b in params[key].items()}
        self.fit = fit_at(self.model, *self.params)
        self.sides = ("ipsi",) if name == "unilateral" else ("ipsi", "contra")
        self.sites = [(side, level) for side in self.sides for level in GRAPH.levels]
        self.joints = {late: [self._joint(p, late) for p in self.params] for late in (0, 1)}

    def _joint(self, params, late):
        """Compute the hidden distribution at diagnosis. For HPV, that of an unknown status."""
        p = to_arrays(params, parameter_axes(self.model), "params")
        rates = {key: p[key] for key in ("b_ipsi", "b_contra", "t") if key in p}
        if self.name == "trinary":
            rates |= {"growth": [p["growth"]] * 3, "t_micro": p["micro"] * p["t"]}
        components = [(1, rates)]
        if self.name == "hpv":
            negative = rates | {"b_ipsi": np.where([0, 1, 0], p["b_negative"], p["b_ipsi"])}
            components = [(p["p_hpv"], rates), (1 - p["p_hpv"], negative)]
        times = oracle.binomial(p["p_adv"] if late else 0.3)
        joint = 0
        for weight, rates in components:
            if "alpha" in p:
                alpha = p["alpha"]
                rates["b_crossed"] = alpha * rates["b_ipsi"] + (1 - alpha) * rates["b_contra"]
                rates["p_cross"] = p["p_eps"]
            joint += weight * oracle.by_matrices(GRAPH, rates, times)
        return joint

    def weights(self, late, readings, midline, modalities=("CT",)):
        """Return P(state, readings, midline status) for each draw."""
        accuracy = [self.cohort.modalities[name] for name in modalities]
        readings = np.array(readings)
        readings[:, len(self.sides) :] = -1
        if self.name == "unilateral":
            midline = -1
        joints = self.joints[late]
        return [oracle.given(joint, GRAPH, readings, accuracy, midline) for joint in joints]


variant = cache(Variant)


def missed(weights, spared):
    """Return the draws of the chance that any of the spared sites is involved."""
    n_conditions = round(len(weights[0]) ** (1 / len(GRAPH.levels)))
    states = np.array(oracle.states(GRAPH, n_conditions))
    healthy = {"ipsi": np.ones(len(states), bool), "contra": np.ones(len(states), bool)}
    for side, level in spared:
        healthy[side] &= states[:, GRAPH.levels.index(level)] == 0
    no_miss = np.ix_(healthy["ipsi"], healthy["contra"])
    return np.array([1 - draw[no_miss].sum() / draw.sum() for draw in weights])


def ranked_volume(weights, sites, positive, limit, judge=lambda x: np.quantile(x, 0.975)):
    """Spare sites from the lowest risk up until the limit is reached, and return the spared."""
    negative = set(sites) - set(positive)
    spared = []
    for site in sorted(negative, key=lambda site: missed(weights, [site]).mean()):
        if judge(missed(weights, [*spared, site])) >= limit:
            break
        spared.append(site)
    return spared
