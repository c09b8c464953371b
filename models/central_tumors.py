"""Do central tumours spread to both sides alike?

Their midline status is not data. A tumour that is not marked central counts as lateral.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    # The fit records a grouping, and so reads a new table's blanks in the same way.
    cohort = cohort.group("central", "central", {True: True, False: [False, None]})
    cohort = cohort.assign(midline=cohort.table["midline"].mask(cohort.table["central"] == "yes"))
    with pm.Model(coords=graph.coords) as model:
        spread = lp.paper_spread(graph, p_onset=lp.by("central", {True: 1, False: 0}))
        b_crossed = lp.by("central", {True: spread.b_ipsi, False: spread.b_crossed})
        lp.observe(cohort, spread.replace(b_crossed=b_crossed), times=lp.paper_times())
    return model
