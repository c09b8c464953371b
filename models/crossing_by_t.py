"""Do advanced tumours cross the midline faster?"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    coords = {"t_group": cohort.labels("t_group")}
    with pm.Model(coords=graph.coords | coords) as model:
        # The chance per step of crossing is `p_cross` in a Spread, and `p_eps` in the paper.
        # The paper has one for all tumours. Here early and advanced ones each have their own.
        p_eps = pm.Uniform("p_eps", dims="t_group")
        spread = lp.paper_spread(graph, p_cross=lp.by("t_group", p_eps))
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
