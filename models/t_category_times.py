"""Does each T-category have its own time of diagnosis?

T2 stays at 0.3, which fixes the scale of time.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    free = [0, 1, 3, 4]
    with pm.Model(coords=graph.coords | {"free_category": free}) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_eps = pm.Uniform("p_eps")
        p_time = pm.Uniform("p_time", dims="free_category")
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra
        spread = lp.Spread(
            graph, b_ipsi=b_ipsi, b_contra=b_contra, b_crossed=b_crossed, t=t, p_cross=p_eps
        )
        p = {2: 0.3} | {category: p_time[i] for i, category in enumerate(free)}
        times = lp.by("t_category", {c: lp.binomial_times(p[c]) for c in sorted(p)})
        lp.observe(cohort, spread, times=times)
    return model
