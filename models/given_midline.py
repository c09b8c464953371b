"""What do the findings say once midline status is given, as it is in the clinic?"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        lp.observe(cohort, lp.paper_spread(graph), times=lp.paper_times(), midline="given")
    return model
