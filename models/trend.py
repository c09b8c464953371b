"""Does spread speed up as the tumour grows?

The log odds of every `b` rise by the same amount in each step. Midline status is given.
"""

import numpy as np
import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        # This is the rise in log odds over three steps. At 0 the model is `given_midline`.
        trend = pm.Normal("trend", sigma=1)

        # The paper's rates hold in step 3, when an early tumour is typically diagnosed.
        steps = np.arange(10)
        speeding_up = lp.by_step(trend * (steps - 3) / 3)
        spread = lp.shift(lp.paper_spread(graph), speeding_up)

        lp.observe(cohort, spread, times=lp.paper_times(), midline="given")
    return model
