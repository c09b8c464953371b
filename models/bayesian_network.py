"""Is time needed at all?

There is one step, in which each level sees its parents' final state. T-category plays no part.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_eps = pm.Uniform("p_eps")
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra
        spread = lp.Spread(
            graph,
            b_ipsi=b_ipsi,
            b_contra=b_contra,
            b_crossed=b_crossed,
            t=t,
            p_onset=p_eps,
            cascade=True,
        )
        lp.observe(cohort, spread, times=[0, 1])
    return model
