"""Does a crossed tumour need rates of its own, instead of a mix of the two sides?"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        # This takes the place of the paper's `alpha * b_ipsi + (1 - alpha) * b_contra`.
        b_crossed = pm.Uniform("b_crossed", dims="level")
        spread = lp.paper_spread(graph, b_crossed=b_crossed)
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
