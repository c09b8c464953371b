"""Does the time of diagnosis vary more than a binomial allows?

The prior is beta-binomial. The larger `rho`, the more the two sides correlate.
"""

import numpy as np
import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        p_adv, rho = pm.Uniform("p_adv"), pm.Uniform("rho")
        mean, size = pm.math.stack([0.3, p_adv])[:, None], 1 / rho - 1
        steps = pm.BetaBinomial.dist(n=10, alpha=mean * size, beta=(1 - mean) * size)
        times = lp.by("t_group", pm.math.exp(pm.logp(steps, np.arange(11))))
        lp.observe(cohort, lp.paper_spread(graph), times=times)
    return model
