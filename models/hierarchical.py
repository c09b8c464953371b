"""How much do the rates differ between hospitals?

The hospital "new" has no patients, and gives predictions for one outside the cohort.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    coords = {"hospital": [*cohort.labels("hospital"), "new"], "side": ["ipsi", "contra"]}
    with pm.Model(coords=graph.coords | coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_adv = pm.Uniform("p_adv")
        p_eps = pm.Uniform("p_eps")
        tau = pm.HalfNormal("tau", 0.5, dims="side")
        z = pm.Normal("z", dims=("side", "hospital", "level"))
        ipsi = pm.math.sigmoid(pm.math.logit(b_ipsi) + tau[0] * z[0])
        contra = pm.math.sigmoid(pm.math.logit(b_contra) + tau[1] * z[1])
        spread = lp.Spread(
            graph,
            b_ipsi=lp.by("hospital", ipsi),
            b_contra=lp.by("hospital", contra),
            b_crossed=lp.by("hospital", alpha * ipsi + (1 - alpha) * contra),
            t=t,
            p_cross=p_eps,
        )
        early, advanced = lp.binomial_times(0.3), lp.binomial_times(p_adv)
        times = lp.by("t_group", {"early": early, "advanced": advanced})
        lp.observe(cohort, spread, times=times)
    return model
