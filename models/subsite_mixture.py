"""Is each subsite a mix of two patterns of spread?

The patterns are the hidden components A and B. Each has its own rates from the tumour, and each
subsite has its own shares of them. A has the higher rate to ipsilateral II, so that the two labels
cannot switch. That works only if the patterns differ in this rate, and a fit warns if they do not.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    # The first three characters of an ICD-10 code name the subsite: C09.1 becomes C09.
    cohort = cohort.assign(subsite=cohort.table["subsite"].str[:3])

    other_levels = [level for level in graph.levels if level != "II"]
    coords = {
        "subsite": cohort.labels("subsite"),
        "component": ["A", "B"],
        "other_level": other_levels,
    }
    with pm.Model(coords=graph.coords | coords) as model:
        # The two rates to ipsilateral II are uniform, but sorted. The larger of two uniform
        # variables is Beta(2, 1), and the smaller is a uniform fraction of it.
        high = pm.Beta("high", 2, 1)
        ratio = pm.Uniform("ratio")
        low = high * ratio

        # The rates to the other ipsilateral levels need no order.
        rest = pm.Uniform("rest", dims=("component", "other_level"))

        # Put these together, with one pair of rates for each level in the order of the graph.
        pairs = []
        for level in graph.levels:
            if level == "II":
                pairs.append([high, low])
            else:
                pairs.append(rest[:, other_levels.index(level)])
        b_ipsi = pm.Deterministic("b_ipsi", pm.math.stack(pairs).T, dims=("component", "level"))
        b_contra = pm.Uniform("b_contra", dims=("component", "level"))

        # The components share the paper's other parameters.
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_adv = pm.Uniform("p_adv")
        p_eps = pm.Uniform("p_eps")  # The chance per step of crossing the midline.
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra

        # These are each subsite's shares of A and B. All splits are equally likely beforehand.
        weight = pm.Dirichlet("weight", [1, 1], dims=("subsite", "component"))

        spread = lp.Spread(
            graph,
            b_ipsi=lp.by("component", b_ipsi),
            b_contra=lp.by("component", b_contra),
            b_crossed=lp.by("component", b_crossed),
            t=t,
            p_cross=p_eps,
        )
        times = lp.paper_times(p_adv=p_adv)
        lp.observe(cohort, spread, times=times, mixing=lp.by("subsite", weight))
    return model
