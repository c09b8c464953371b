"""Does each T-category have its own time of diagnosis?

T2 stays at 0.3, which fixes the scale of time.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    free = [0, 1, 3, 4]
    with pm.Model(coords=graph.coords | {"free_category": free}) as model:
        p_time = pm.Uniform("p_time", dims="free_category")
        p = {2: 0.3} | {category: p_time[i] for i, category in enumerate(free)}
        times = lp.by("t_category", {c: lp.binomial_times(p[c]) for c in sorted(p)})
        lp.observe(cohort, lp.paper_spread(graph), times=times)
    return model
