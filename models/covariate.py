"""Do age and sex change the spread from the tumour?

Each effect is a log odds ratio: per decade from age 60, and for men.
"""

import numpy as np
import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    # The patients' own ages make the likelihood exact. The others serve predictions.
    ages = sorted({*cohort.table["age"].dropna(), *range(20, 101, 5)})
    decades, male = (np.array(ages) - 60) / 10, np.array([0, 1])
    with pm.Model(coords=graph.coords | {"age": ages, "sex": ["female", "male"]}) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_adv = pm.Uniform("p_adv")
        p_eps = pm.Uniform("p_eps")
        per_decade, for_men = pm.Normal("per_decade", sigma=0.5), pm.Normal("for_men", sigma=0.5)
        shift = (per_decade * decades[:, None] + for_men * male)[..., None]
        ipsi = pm.math.sigmoid(pm.math.logit(b_ipsi) + shift)
        contra = pm.math.sigmoid(pm.math.logit(b_contra) + shift)
        b = {"b_ipsi": ipsi, "b_contra": contra, "b_crossed": alpha * ipsi + (1 - alpha) * contra}
        b = {name: lp.by(("age", "sex"), value) for name, value in b.items()}
        spread = lp.Spread(graph, **b, t=t, p_cross=p_eps)
        early, advanced = lp.binomial_times(0.3), lp.binomial_times(p_adv)
        times = lp.by("t_group", {"early": early, "advanced": advanced})
        lp.observe(cohort, spread, times=times)
    return model
