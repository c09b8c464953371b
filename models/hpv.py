"""Does HPV status change the spread to level II?

`b_ipsi` is for HPV-positive patients. An unknown status is summed out.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    known = cohort.table["hpv_status"].dropna()
    with pm.Model(coords=graph.coords | {"component": ["positive", "negative"]}) as model:
        b_ipsi, b_negative = pm.Uniform("b_ipsi", dims="level"), pm.Uniform("b_negative")
        both = pm.math.stack([b_ipsi, b_ipsi[graph.levels.index("II")].set(b_negative)])
        spread = lp.paper_spread(graph, b_ipsi=lp.by("component", both))
        # A uniform prior, updated by the patients whose status is known.
        p_hpv = pm.Beta("p_hpv", 1 + known.sum(), 1 + (~known).sum())
        mixing = lp.by("hpv_status", {True: [1, 0], False: [0, 1], None: [p_hpv, 1 - p_hpv]})
        lp.observe(cohort, spread, times=lp.paper_times(), mixing=mixing)
    return model
