"""Can the data tell when early tumours are diagnosed? The paper fixes `p_early` at 0.3."""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        # It gets the same prior as `p_adv`, its counterpart for advanced tumours.
        p_early = pm.Uniform("p_early")
        times = lp.paper_times(p_early=p_early)
        spread = lp.paper_spread(graph)
        lp.observe(cohort, spread, times=times)
    return model
