"""Do central tumours spread to both sides alike?

Their midline status is not data. A tumour that is not marked central counts as lateral.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    # A blank counts as no. The fit records a grouping, and so reads a new table in the same way.
    cohort = cohort.group("central", "central", {True: True, False: [False, None]})

    # A central tumour lies over the midline by definition, so its status would tell nothing.
    is_central = cohort.table["central"] == "yes"
    cohort = cohort.assign(midline=cohort.table["midline"].mask(is_central))

    with pm.Model(coords=graph.coords) as model:
        # A central tumour has crossed from the start. The others cross over time, as in the paper.
        p_onset = lp.by("central", {True: 1, False: 0})
        spread = lp.paper_spread(graph, p_onset=p_onset)

        # It spreads to the other side with the ipsilateral rates.
        b_crossed = lp.by("central", {True: spread.b_ipsi, False: spread.b_crossed})
        spread = spread.replace(b_crossed=b_crossed)

        lp.observe(cohort, spread, times=lp.paper_times())
    return model
