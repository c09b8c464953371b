"""What do the variants that win on the paper's patients achieve together?

Crossing depends on T-category and subsite, level II on HPV status, and `p_early` is free.
The variants `crossing_by_t`, `hpv` and `free_p_early` show these ideas one at a time.
With `trend=True`, spread also speeds up as in the variant `trend`.
"""

import numpy as np
import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph, *, trend: bool = False) -> pm.Model:
    # The first three characters of an ICD-10 code name the subsite: C09.1 becomes C09.
    cohort = cohort.assign(subsite=cohort.table["subsite"].str[:3])

    hpv_status = cohort.table["hpv_status"].dropna()
    n_positive = hpv_status.sum()
    n_negative = len(hpv_status) - n_positive

    coords = {
        "t_category": cohort.labels("t_category"),
        "subsite": cohort.labels("subsite"),
        "t_group": cohort.labels("t_group"),
        # HPV status is a hidden component, since it is unknown for some patients.
        "component": ["positive", "negative"],
    }
    with pm.Model(coords=graph.coords | coords) as model:
        # These are the paper's priors. Here `b_ipsi` is for HPV-positive patients.
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")

        # HPV-negative patients have a rate of their own to ipsilateral II, and share all others.
        b_negative = pm.Uniform("b_negative")
        level_ii = graph.levels.index("II")
        b_ipsi_if_negative = b_ipsi[level_ii].set(b_negative)  # A copy with one entry replaced.
        b_ipsi_by_hpv = pm.math.stack([b_ipsi, b_ipsi_if_negative])  # (component, level)
        b_crossed_by_hpv = alpha * b_ipsi_by_hpv + (1 - alpha) * b_contra

        # The time of diagnosis is learned for early tumours too, which the paper fixes at 0.3.
        p_time = pm.Uniform("p_time", dims="t_group")
        times = lp.by("t_group", lp.binomial_times(p_time))

        # The share of HPV-positive patients has a uniform prior, updated by the known statuses.
        p_hpv = pm.Beta("p_hpv", 1 + n_positive, 1 + n_negative)
        # A known status settles the component. An unknown one is summed out.
        mixing = lp.by("hpv_status", {True: [1, 0], False: [0, 1], None: [p_hpv, 1 - p_hpv]})

        # Each T-category has its own chance per step of crossing the midline.
        p_eps = pm.Uniform("p_eps", dims="t_category")
        # The subsite shifts its log odds. The shifts sum to 0, so `p_eps` is for the average one.
        shift = pm.ZeroSumNormal("shift", sigma=1, dims="subsite")
        log_odds = pm.math.logit(p_eps)[:, None] + shift  # (t_category, subsite)
        p_cross = pm.math.sigmoid(log_odds)

        spread = lp.Spread(
            graph,
            b_ipsi=lp.by("component", b_ipsi_by_hpv),
            b_contra=b_contra,
            b_crossed=lp.by("component", b_crossed_by_hpv),
            t=t,
            p_cross=lp.by(("t_category", "subsite"), p_cross),
        )
        if trend:
            steps = np.arange(10)
            speeding_up = lp.by_step(pm.Normal("trend", sigma=1) * (steps - 3) / 3)
            spread = lp.shift(spread, speeding_up)

        lp.observe(cohort, spread, times=times, mixing=mixing)
    return model
