"""Has the tumour crossed the midline from the start, or never?"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        spread = lp.paper_spread(graph, p_cross=None, p_onset=pm.Uniform("p_eps"))
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
