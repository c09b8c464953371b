"""The simplest model that holds against surgery without inventing contralateral disease.

It adds up the joint log-likelihood, four times that of pathology given imaging, and that of a
published count. Its intervals are too narrow, since operated patients count five times.
`calibrated` grew from it.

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
        # The tumour's site shifts the log odds of spread to each level, and of crossing.
        spread = lp.paper_spread(graph)
        tau = pm.HalfNormal("tau")
        z = pm.Normal("z", dims=("site", "level"))
        crossing = pm.Normal("crossing", dims="site")
        spread = spread.replace(p_cross=lp.shift(spread.p_cross, lp.by("site", crossing)))
        spread = lp.shift(spread, lp.by("site", tau * z))

        # The accuracy of imaging is learned, for each side and level.
        shared = {
            "times": lp.paper_times(),
            "readings": "imaging,pathology",
            "sensitivity": {"imaging": pm.Uniform("sensitivity", dims=("side", "level"))},
            "specificity": {"imaging": pm.Uniform("specificity", dims=("side", "level"))},
        }
        lp.observe(cohort, spread, **shared)

        # The published count is of contralateral failures, in patients taken to be like this one.
        patient = {"t_category": 2, "midline": False, "ipsi": "II", "subsite": "C09"}
        contralateral_risk = lp.probability(f"contra {' or '.join(graph.levels)}", **patient)
        pm.Binomial("failures", n=1116, p=contralateral_risk, observed=27)

        # Pathology given imaging counts four more times.
        with pm.Model("surgery"):
            lp.observe(cohort, spread, given="imaging", midline="given", weights=4, **shared)
    return model
