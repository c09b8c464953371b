"""Does each T-category have its own time of diagnosis?

T2 stays at 0.3, which fixes the scale of time.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords | {"free_category": [0, 1, 3, 4]}) as model:
        # Nothing forces these to rise with the T-category, so the data can show whether they do.
        p_time = pm.Uniform("p_time", dims="free_category")
        times_by_category = {
            0: lp.binomial_times(p_time[0]),
            1: lp.binomial_times(p_time[1]),
            2: lp.binomial_times(0.3),
            3: lp.binomial_times(p_time[2]),
            4: lp.binomial_times(p_time[3]),
        }
        spread = lp.paper_spread(graph)
        lp.observe(cohort, spread, times=lp.by("t_category", times_by_category))
    return model
