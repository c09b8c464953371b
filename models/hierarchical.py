"""How much do the rates differ between hospitals?

The hospital "new" has no patients, and gives predictions for one outside the cohort.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    coords = {"hospital": [*cohort.labels("hospital"), "new"], "side": ["ipsi", "contra"]}
    with pm.Model(coords=graph.coords | coords) as model:
        # These are the rates of a typical hospital.
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")

        # This is how much hospitals differ on each side, as an SD of log odds.
        tau = pm.HalfNormal("tau", sigma=0.5, dims="side")
        # A hospital's deviation is `tau * z`. This non-centred form samples well if `tau` is small.
        z = pm.Normal("z", dims=("side", "hospital", "level"))

        # Side 0 is ipsilateral, and side 1 contralateral. Both results are (hospital, level).
        local_ipsi = pm.math.sigmoid(pm.math.logit(b_ipsi) + tau[0] * z[0])
        local_contra = pm.math.sigmoid(pm.math.logit(b_contra) + tau[1] * z[1])

        spread = lp.paper_spread(
            graph,
            b_ipsi=lp.by("hospital", local_ipsi),
            b_contra=lp.by("hospital", local_contra),
        )
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
