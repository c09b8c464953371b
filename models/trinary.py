"""Is disease first microscopic, where only pathology and FNA can see it?

The consensus would hide that difference, so this observes the raw readings.
"""

import numpy as np
import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        spread = lp.paper_spread(graph)

        # Microscopic disease spreads along an arc at this fraction of the macroscopic rate `t`.
        micro = pm.Uniform("micro")
        t_micro = micro * spread.t

        # This is the chance per step that it becomes macroscopic. All levels share it.
        growth = pm.Uniform("growth")
        growth_by_level = growth * np.ones(len(graph.levels))

        spread = spread.replace(t_micro=t_micro, growth=growth_by_level)
        lp.observe(cohort, spread, times=lp.paper_times(), readings="all")
    return model
