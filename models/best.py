"""What do the variants that win on the paper's patients achieve together?

Crossing depends on T-category and subsite, level II on HPV status, and `p_early` is free.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    cohort = cohort.assign(subsite=cohort.table["subsite"].str[:3])
    known = cohort.table["hpv_status"].dropna()
    coords = {column: cohort.labels(column) for column in ("t_category", "subsite", "t_group")}
    with pm.Model(coords=graph.coords | coords | {"component": ["positive", "negative"]}) as model:
        b_ipsi, b_contra = pm.Uniform("b_ipsi", dims="level"), pm.Uniform("b_contra", dims="level")
        t, alpha = pm.Uniform("t", dims="arc"), pm.Uniform("alpha")
        b_negative, p_time = pm.Uniform("b_negative"), pm.Uniform("p_time", dims="t_group")
        p_hpv = pm.Beta("p_hpv", 1 + known.sum(), 1 + (~known).sum())
        p_eps, shift = (
            pm.Uniform("p_eps", dims="t_category"),
            pm.ZeroSumNormal("shift", dims="subsite"),
        )
        p_cross = pm.math.sigmoid(pm.math.logit(p_eps)[:, None] + shift)
        both = pm.math.stack([b_ipsi, b_ipsi[graph.levels.index("II")].set(b_negative)])
        spread = lp.Spread(
            graph,
            b_ipsi=lp.by("component", both),
            b_contra=b_contra,
            b_crossed=lp.by("component", alpha * both + (1 - alpha) * b_contra),
            t=t,
            p_cross=lp.by(("t_category", "subsite"), p_cross),
        )
        mixing = lp.by("hpv_status", {True: [1, 0], False: [0, 1], None: [p_hpv, 1 - p_hpv]})
        lp.observe(cohort, spread, times=lp.by("t_group", lp.binomial_times(p_time)), mixing=mixing)
    return model
