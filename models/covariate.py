"""Do age and sex change the spread from the tumour?

Each effect is a log odds ratio: per decade from age 60, and for men.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        # These are the rates of a woman of 60.
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")

        # An SD of 0.5 expects odds ratios between about 0.4 and 2.7.
        per_decade = pm.Normal("per_decade", sigma=0.5)
        for_men = pm.Normal("for_men", sigma=0.5)
        age = lp.slope("age", per_decade / 10, at=60)  # The column is in years.
        sex = lp.by("sex", {"female": 0, "male": for_men})

        # The rates of a crossed tumour are a mix of these two, and so follow their shifts.
        spread = lp.paper_spread(
            graph,
            b_ipsi=lp.shift(b_ipsi, age, sex),
            b_contra=lp.shift(b_contra, age, sex),
        )
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
