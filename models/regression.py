"""Do age, sex, nicotine, alcohol, HPV status and subsite change the spread from the tumour?

Each effect is on the log odds of every `b`. A missing value is a label with its own effect.
"""

import pymc as pm

import lypymc as lp

COLUMNS = ("sex", "nicotine_abuse", "alcohol_abuse", "hpv_status", "subsite")


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    # The first three characters of an ICD-10 code name the subsite: C09.1 becomes C09.
    cohort = cohort.assign(subsite=cohort.table["subsite"].str[:3])

    coords = {column: cohort.labels(column) for column in COLUMNS}
    with pm.Model(coords=graph.coords | coords) as model:
        # An SD of 0.5 expects odds ratios between about 0.4 and 2.7.
        per_decade = pm.Normal("per_decade", sigma=0.5)
        terms = [lp.slope("age", per_decade / 10, at=60)]  # The column is in years.

        for column in COLUMNS:
            # The effects of a column sum to 0, so that no label has to be the reference.
            effects = pm.ZeroSumNormal(f"by_{column}", sigma=0.5, dims=column)
            terms.append(lp.by(column, effects))

        spread = lp.shift(lp.paper_spread(graph), *terms)
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
