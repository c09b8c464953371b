"""Is time needed at all?

There is one step, in which each level sees its parents' final state. T-category plays no part.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        spread = lp.paper_spread(graph, p_cross=None, p_onset=pm.Uniform("p_eps"))
        lp.observe(cohort, spread.replace(cascade=True), times=[0, 1])
    return model
