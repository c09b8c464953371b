"""Has the tumour crossed the midline from the start, or never?"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        # In the paper, `p_eps` is the chance per step of crossing, which a Spread calls `p_cross`.
        # Here it is the chance of having crossed from the start, `p_onset`.
        p_eps = pm.Uniform("p_eps")
        spread = lp.paper_spread(graph, p_cross=None, p_onset=p_eps)
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
