"""Does HPV status change the spread to level II?

`b_ipsi` is for HPV-positive patients. An unknown status is summed out.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    known = cohort.table["hpv_status"].dropna()
    with pm.Model(coords=graph.coords | {"component": ["positive", "negative"]}) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_adv = pm.Uniform("p_adv")
        p_eps = pm.Uniform("p_eps")
        b_negative = pm.Uniform("b_negative")
        # A uniform prior, updated by the patients whose status is known.
        p_hpv = pm.Beta("p_hpv", 1 + known.sum(), 1 + (~known).sum())
        both = pm.math.stack([b_ipsi, b_ipsi[graph.levels.index("II")].set(b_negative)])
        b_crossed = lp.by("component", alpha * both + (1 - alpha) * b_contra)
        spread = lp.Spread(
            graph,
            b_ipsi=lp.by("component", both),
            b_contra=b_contra,
            b_crossed=b_crossed,
            t=t,
            p_cross=p_eps,
        )
        mixing = {True: [1, 0], False: [0, 1], None: [p_hpv, 1 - p_hpv]}
        early, advanced = lp.binomial_times(0.3), lp.binomial_times(p_adv)
        times = lp.by("t_group", {"early": early, "advanced": advanced})
        lp.observe(cohort, spread, times=times, mixing=lp.by("hpv_status", mixing))
    return model
