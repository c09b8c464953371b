"""Do advanced tumours cross the midline faster?"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords | {"t_group": cohort.labels("t_group")}) as model:
        p_eps = pm.Uniform("p_eps", dims="t_group")
        spread = lp.paper_spread(graph, p_cross=lp.by("t_group", p_eps))
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
