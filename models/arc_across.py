"""Does disease pass from a level on the tumour's side to the other side of the neck?

The paper assumes that it never does. This adds the arc from ipsilateral I to contralateral I,
unless the graph has arcs across the neck already. Midline status is given.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    if not graph.across:
        graph = lp.Graph(levels=graph.levels, arcs=graph.arcs, across=["I-I"])

    with pm.Model(coords=graph.coords) as model:
        # This is the chance per step along each arc across. At 0 the model is `given_midline`.
        t_across = pm.Uniform("t_across", dims="across")

        spread = lp.paper_spread(graph, t_across=t_across)
        lp.observe(cohort, spread, times=lp.paper_times(), midline="given")
    return model
