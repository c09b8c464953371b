"""Do some patients' tumours spread more than others', for reasons that no column holds?

Each patient has a normal shift of the log odds of every `b`. Midline status is given.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        # This is how much patients differ, in log odds. At 0 the model is `given_midline`.
        sd = pm.HalfNormal("sd", sigma=1)

        # The shift is summed out over a few values, `effect`, with the weights `mixing`.
        effect, mixing = lp.frailty(sd)
        spread = lp.shift(lp.paper_spread(graph), effect)

        lp.observe(cohort, spread, times=lp.paper_times(), mixing=mixing, midline="given")
    return model
