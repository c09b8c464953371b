"""Does the time of diagnosis vary more than a binomial allows?

The prior is beta-binomial. The larger `rho`, the more the two sides correlate.
"""

import numpy as np
import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        # The mean times are the paper's: 0.3 of the 10 steps if early, and `p_adv` if advanced.
        p_adv = pm.Uniform("p_adv")
        mean = pm.math.stack([0.3, p_adv])[:, None]  # (t_group, 1)

        # This is the overdispersion. Near 0 it gives the paper's binomial.
        rho = pm.Uniform("rho")
        concentration = 1 / rho - 1

        # `observe` sums over the time, so it takes the probability of each step, and no variable.
        time = pm.BetaBinomial.dist(
            n=10, alpha=mean * concentration, beta=(1 - mean) * concentration
        )
        steps = np.arange(11)
        chances = pm.math.exp(pm.logp(time, steps))  # (t_group, time)

        spread = lp.paper_spread(graph)
        lp.observe(cohort, spread, times=lp.by("t_group", chances))
    return model
