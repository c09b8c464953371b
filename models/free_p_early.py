"""Can the data tell when early tumours are diagnosed? The paper fixes `p_early` at 0.3."""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        times = lp.paper_times(p_early=pm.Uniform("p_early"))
        lp.observe(cohort, lp.paper_spread(graph), times=times)
    return model
