"""The simplest model that holds against surgery without inventing contralateral disease.

The joint likelihood, four times that of pathology given imaging, and a published count. Its
intervals are too narrow, since operated patients count five times. `calibrated` grew from it.

lypymc validate --dataset head-and-neck --model analysis/weighted.py --folds 5
"""

import pymc as pm

import lypymc as lp

SITES = {
    "oropharynx": ["C01", "C09", "C10"],
    "hypopharynx": ["C12", "C13"],
    "glottis": "C32.0",
    "other larynx": "C32",
}


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    cohort = cohort.merge("imaging", "CT,MRI,PET,pCT,diagnostic_consensus")
    cohort = cohort.group("site", "subsite", SITES, other="oral cavity")
    coords = graph.coords | {"site": cohort.labels("site"), "side": ["ipsi", "contra"]}
    with pm.Model(coords=coords) as model:
        spread = lp.paper_spread(graph)
        b = pm.HalfNormal("tau") * pm.Normal("z", dims=("site", "level"))
        crossing = lp.shift(spread.p_cross, lp.by("site", pm.Normal("crossing", dims="site")))
        spread = lp.shift(spread.replace(p_cross=crossing), lp.by("site", b))
        shared = {"times": lp.paper_times(), "readings": "imaging,pathology"}
        for name in ("sensitivity", "specificity"):
            shared[name] = {"imaging": pm.Uniform(name, dims=("side", "level"))}
        lp.observe(cohort, spread, **shared)
        patient = {"t_category": 2, "midline": False, "ipsi": "II", "subsite": "C09"}
        hidden = lp.probability(f"contra {' or '.join(graph.levels)}", **patient)
        pm.Binomial("failures", 1116, hidden, observed=27)
        with pm.Model("surgery"):
            lp.observe(cohort, spread, given="imaging", midline="given", weights=4, **shared)
    return model
