"""Is disease first microscopic, where only pathology and FNA can see it?

The consensus would hide that difference, so this observes the raw readings.
"""

import numpy as np
import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        spread, micro = lp.paper_spread(graph), pm.Uniform("micro")
        growth = pm.Uniform("growth") * np.ones(len(graph.levels))
        spread = spread.replace(t_micro=micro * spread.t, growth=growth)
        lp.observe(cohort, spread, times=lp.paper_times(), readings="all")
    return model
