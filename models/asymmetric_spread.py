"""Does spread between levels differ between the sides?"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        # In the paper both sides share `t`. Here `t` is the ipsilateral rate only.
        t_contra = pm.Uniform("t_contra", dims="arc")
        spread = lp.paper_spread(graph, t_contra=t_contra)
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
