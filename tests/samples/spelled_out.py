"""`crossing_by_t` with every prior spelled out, as the first release had it."""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords | {"t_group": cohort.labels("t_group")}) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_adv = pm.Uniform("p_adv")
        p_eps = pm.Uniform("p_eps", dims="t_group")
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra
        spread = lp.Spread(
            graph,
            b_ipsi=b_ipsi,
            b_contra=b_contra,
            b_crossed=b_crossed,
            t=t,
            p_cross=lp.by("t_group", p_eps),
        )
        early, advanced = lp.binomial_times(0.3), lp.binomial_times(p_adv)
        times = lp.by("t_group", {"early": early, "advanced": advanced})
        lp.observe(cohort, spread, times=times)
    return model
