"""Does HPV status change the spread to level II?

`b_ipsi` is for HPV-positive patients. An unknown status is summed out.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    hpv_status = cohort.table["hpv_status"].dropna()
    n_positive = hpv_status.sum()
    n_negative = len(hpv_status) - n_positive

    # HPV status is a hidden component, since it is unknown for some patients.
    coords = {"component": ["positive", "negative"]}
    with pm.Model(coords=graph.coords | coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")

        # HPV-negative patients have a rate of their own to ipsilateral II, and share all others.
        b_negative = pm.Uniform("b_negative")
        level_ii = graph.levels.index("II")
        b_ipsi_if_negative = b_ipsi[level_ii].set(b_negative)  # A copy with one entry replaced.
        b_ipsi_by_hpv = pm.math.stack([b_ipsi, b_ipsi_if_negative])  # (component, level)
        spread = lp.paper_spread(graph, b_ipsi=lp.by("component", b_ipsi_by_hpv))

        # The share of HPV-positive patients has a uniform prior, updated by the known statuses.
        p_hpv = pm.Beta("p_hpv", 1 + n_positive, 1 + n_negative)
        # A known status settles the component. An unknown one may be either.
        mixing = lp.by("hpv_status", {True: [1, 0], False: [0, 1], None: [p_hpv, 1 - p_hpv]})

        lp.observe(cohort, spread, times=lp.paper_times(), mixing=mixing)
    return model
