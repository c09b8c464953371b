"""How much do the rates differ between hospitals?

The hospital "new" has no patients, and gives predictions for one outside the cohort.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    coords = {"hospital": [*cohort.labels("hospital"), "new"], "side": ["ipsi", "contra"]}
    with pm.Model(coords=graph.coords | coords) as model:
        b = {name: pm.Uniform(name, dims="level") for name in ("b_ipsi", "b_contra")}
        tau = pm.HalfNormal("tau", 0.5, dims="side")
        z = pm.Normal("z", dims=("side", "hospital", "level"))
        for side, (name, rate) in enumerate(b.items()):
            b[name] = lp.by("hospital", pm.math.sigmoid(pm.math.logit(rate) + tau[side] * z[side]))
        lp.observe(cohort, lp.paper_spread(graph, **b), times=lp.paper_times())
    return model
