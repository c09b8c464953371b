"""Do age and sex change the spread from the tumour?

Each effect is a log odds ratio: per decade from age 60, and for men.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        b = {name: pm.Uniform(name, dims="level") for name in ("b_ipsi", "b_contra")}
        per_decade, for_men = pm.Normal("per_decade", sigma=0.5), pm.Normal("for_men", sigma=0.5)
        age = lp.slope("age", per_decade / 10, at=60)
        sex = lp.by("sex", {"female": 0, "male": for_men})
        b = {name: lp.shift(rate, age, sex) for name, rate in b.items()}
        lp.observe(cohort, lp.paper_spread(graph, **b), times=lp.paper_times())
    return model
