"""Do age, sex, nicotine, alcohol, HPV status and subsite change the spread from the tumour?

Each effect is on the log odds of every `b`. A missing value is a label with its own effect.
"""

import pymc as pm

import lypymc as lp

COLUMNS = ("sex", "nicotine_abuse", "alcohol_abuse", "hpv_status", "subsite")


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    cohort = cohort.assign(subsite=cohort.table["subsite"].str[:3])
    with pm.Model(coords=graph.coords | {name: cohort.labels(name) for name in COLUMNS}) as model:
        terms = [lp.slope("age", pm.Normal("per_decade", sigma=0.5) / 10, at=60)]
        for name in COLUMNS:
            terms.append(lp.by(name, pm.ZeroSumNormal(f"by_{name}", sigma=0.5, dims=name)))
        lp.observe(cohort, lp.shift(lp.paper_spread(graph), *terms), times=lp.paper_times())
    return model
