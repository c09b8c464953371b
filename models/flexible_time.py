"""Does the time of diagnosis vary more than a binomial allows?

The prior is beta-binomial. The larger `rho`, the more the two sides correlate.
"""

import numpy as np
import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_adv = pm.Uniform("p_adv")
        p_eps = pm.Uniform("p_eps")
        rho = pm.Uniform("rho")
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra
        spread = lp.Spread(
            graph, b_ipsi=b_ipsi, b_contra=b_contra, b_crossed=b_crossed, t=t, p_cross=p_eps
        )
        mean, size = pm.math.stack([0.3, p_adv])[:, None], 1 / rho - 1
        steps = pm.BetaBinomial.dist(n=10, alpha=mean * size, beta=(1 - mean) * size)
        times = lp.by("t_group", pm.math.exp(pm.logp(steps, np.arange(11))))
        lp.observe(cohort, spread, times=times)
    return model
