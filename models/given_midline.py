"""What do the findings say once midline status is given, as it is in the clinic?"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        spread = lp.paper_spread(graph)
        # The likelihood is P(findings | midline status). The paper's is that of both together.
        lp.observe(cohort, spread, times=lp.paper_times(), midline="given")
    return model
