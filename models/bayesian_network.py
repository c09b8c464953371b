"""Is time needed at all?

There is one step, in which each level sees its parents' final state. T-category plays no part.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        # Without time, the tumour has either crossed the midline from the start or never does.
        p_eps = pm.Uniform("p_eps")
        spread = lp.paper_spread(graph, p_cross=None, p_onset=p_eps)

        # Disease may pass along several arcs within the one step.
        spread = spread.replace(cascade=True)

        # These are the chances of a diagnosis at step 0 and at step 1.
        lp.observe(cohort, spread, times=[0, 1])
    return model
