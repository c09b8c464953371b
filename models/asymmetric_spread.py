"""Does spread between levels differ between the sides?"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        spread = lp.paper_spread(graph, t_contra=pm.Uniform("t_contra", dims="arc"))
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
