"""One model that says in every way how patients were examined, and its definition."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
from scipy.special import expit, logit

import lypymc as lp
from tests import oracle
from tests.helpers import random_table

GRAPH = lp.Graph(levels="I,II,III")
HOSPITALS = ["North", "South", "Süd-West", "new"]
READINGS = ["imaging", "FNA", "pathology", "dissected"]
REGIONS = {"oropharynx": ["C01", "C09"], "larynx": "C32"}
# Three Gauss-Hermite nodes.
NODES, MIXING = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6

_rng = np.random.default_rng(0)
CHANCES = {
    "b_ipsi": [0.06, 0.25, 0.1],
    "b_contra": [0.03, 0.07, 0.02],
    "t": [0.3, 0.15],
    "alpha": 0.35,
    "p_eps": 0.1,
    "p_adv": 0.45,
    "sees": _rng.uniform(0.6, 0.95, (4, 2, 3)),
    "clears": [0.8, 0.7, 0.9],
    "needle_sees": [0.5, 0.7, 0.9],
    "needle_clears": 0.93,
    "removed": [0.9, 0.95, 0.8],
    "spared": _rng.uniform(0.2, 0.6, (2, 3)),
}
EFFECTS = {
    "by_age": [0.02, -0.03, 0.01],
    "by_region": [0.3, -0.4],
    "by_sex": [[0.2, -0.1], [-0.5, 0.4]],
    "sees_by_age": -0.04,
    "clears_by_side": _rng.normal(0, 0.5, (2, 2, 3)),
    "crosses_by_age": 0.03,
    "sd": 0.6,
}
TRUTH = {name: np.array(value) for name, value in (CHANCES | EFFECTS).items()}


def make_table(n, seed, missing=0.3):
    modalities = ("CT", "MRI", "FNA", "pathology")
    table = random_table(n, seed, graph=GRAPH, modalities=modalities, missing=missing)
    return table.assign(weight=np.random.default_rng(seed).choice([0, 0.5, 1, 2.5], n))


def free(name):
    prior = pm.Uniform if name in CHANCES else pm.Normal
    return prior(name, shape=TRUTH[name].shape)


def pinned(name):
    """The data move nothing, so that a posterior mean is the value at `TRUTH`."""
    return pm.Uniform(name, 0.35 - 1e-9, 0.35 + 1e-9) if name == "alpha" else TRUTH[name]


def rearranged(cohort):
    return (
        cohort.group("region", "subsite", REGIONS)
        .merge("imaging", ["CT", "MRI"])
        .blank("FNA", "t_category == 0")
        .derive("dissected", lambda readings: readings.sel(modality="pathology") >= 0)
    )


def declare(prior=free):
    """Declare the priors, and give the arguments of `observe`."""
    p = SimpleNamespace(**{name: prior(name) for name in TRUTH})
    frailty, mixing = lp.frailty(p.sd, nodes=3)
    spread = lp.paper_spread(
        GRAPH,
        b_ipsi=lp.shift(p.b_ipsi, lp.slope("age", p.by_age, at=60), frailty),
        b_contra=lp.shift(p.b_contra, lp.by("region", p.by_region), frailty),
        t=lp.shift(p.t, lp.by("sex", p.by_sex)),
        alpha=p.alpha,
        p_cross=lp.shift(p.p_eps, lp.slope("age", p.crosses_by_age, at=50)),
    )
    sensitivity = {
        "imaging": lp.shift(lp.by("hospital", p.sees), lp.slope("age", p.sees_by_age, at=60)),
        "FNA": lp.by("component", p.needle_sees),
        "dissected": p.removed,
    }
    specificity = {
        "imaging": lp.shift(p.clears, lp.by("t_group", p.clears_by_side)),
        "FNA": p.needle_clears,
        "dissected": p.spared,
    }
    return {
        "spread": spread,
        "times": lp.paper_times(p_adv=p.p_adv),
        "mixing": mixing,
        "readings": READINGS,
        "sensitivity": sensitivity,
        "specificity": specificity,
    }


def build(cohort, graph=GRAPH, *, prior=free, **options):
    with pm.Model(coords=graph.coords | {"hospital": HOSPITALS}) as model:
        lp.observe(rearranged(cohort), **declare(prior) | options)
    return model


def components(patient, p=TRUTH):
    """Give the weight, the rates and the accuracies of each hidden component."""

    def shifted(name, shift):
        return expit(logit(p[name]) + shift)

    age = patient["age"]
    t_group = int(patient["t_category"] >= 3)
    region = int(patient["subsite"][:3] == "C32")
    hospital = patient["hospital"] if patient["hospital"] in HOSPITALS else "new"
    sees = shifted("sees", p["sees_by_age"] * (age - 60))[HOSPITALS.index(hospital)]
    described = []
    for k, frailty in enumerate(p["sd"] * NODES):
        ipsi = shifted("b_ipsi", p["by_age"] * (age - 60) + frailty)
        contra = shifted("b_contra", p["by_region"][region] + frailty)
        rates = {
            "b_ipsi": ipsi,
            "b_contra": contra,
            "b_crossed": p["alpha"] * ipsi + (1 - p["alpha"]) * contra,
            "t": shifted("t", p["by_sex"][int(patient["sex"] == "male")]),
            "p_cross": shifted("p_eps", p["crosses_by_age"] * (age - 50)),
        }
        pairs = [
            (sees, shifted("clears", p["clears_by_side"][t_group])),
            (p["needle_sees"][k], p["needle_clears"]),
            (1, 1),
            (p["removed"], p["spared"]),
        ]
        accuracies = [
            SimpleNamespace(sensitivity=a, specificity=b, microscopic=True) for a, b in pairs
        ]
        described.append((MIXING[k], rates, accuracies))
    return described


class Patient:
    """A row of a table, with `readings` by modality, side and level."""

    def __init__(self, row, p=TRUTH, times=None):
        def code(column):
            return {True: 1, False: 0}.get(row.get(column), -1)

        def read(name):
            sides = ("ipsi", "contra")
            return np.array([[code(f"{name}_{s}_{v}") for v in GRAPH.levels] for s in sides])

        needle = read("FNA") if row["t_category"] else np.full((2, 3), -1)
        imaging = np.maximum(read("CT"), read("MRI"))
        pathology = read("pathology")
        self.readings = np.array([imaging, needle, pathology, pathology >= 0])
        self.row = row
        self.midline = code("midline")
        times = times or oracle.binomial(p["p_adv"] if row["t_category"] >= 3 else 0.3)
        self.parts = [
            (weight * oracle.by_matrices(GRAPH, rates, times), accuracies)
            for weight, rates, accuracies in components(row, p)
        ]

    def only(self, *names):
        return np.where(np.isin(READINGS, names)[:, None, None], self.readings, -1)

    def joint(self, readings, midline):
        return sum(
            oracle.given(prior, GRAPH, readings, accuracies, midline)
            for prior, accuracies in self.parts
        )

    def chance(self, readings, given=(), midline="data", status=None):
        """Give the chance of readings and midline status, given what the model conditions on."""
        condition = self.joint(self.only(*given), self.midline if midline == "given" else -1)
        status = self.midline if status is None or midline == "given" else status
        return self.joint(readings, status).sum() / condition.sum()


def patients_of(table, **options):
    return [Patient(row, **options) for row in table.to_dict("records")]


def log_chances(patients, *given, **options):
    return np.log([x.chance(x.readings, *given, **options) for x in patients])
