"""Does a crossed tumour need rates of its own, instead of a mix of the two sides?"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        spread = lp.paper_spread(graph, b_crossed=pm.Uniform("b_crossed", dims="level"))
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
