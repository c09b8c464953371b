"""Is each subsite a mix of two patterns of spread?

The first has the higher rate to ipsilateral II, so the labels cannot switch.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    cohort = cohort.assign(subsite=cohort.table["subsite"].str[:3])
    others = [level for level in graph.levels if level != "II"]
    coords = {"subsite": cohort.labels("subsite"), "component": ["A", "B"], "other_level": others}
    with pm.Model(coords=graph.coords | coords) as model:
        # The larger and the smaller of two uniform variables.
        high, ratio = pm.Beta("high", 2, 1), pm.Uniform("ratio")
        rest = pm.Uniform("rest", dims=("component", "other_level"))
        rates = [
            [high, high * ratio] if v == "II" else rest[:, others.index(v)] for v in graph.levels
        ]
        b_ipsi = pm.Deterministic("b_ipsi", pm.math.stack(rates).T, dims=("component", "level"))
        b_contra = pm.Uniform("b_contra", dims=("component", "level"))
        t = pm.Uniform("t", dims="arc")
        alpha, p_adv, p_eps = pm.Uniform("alpha"), pm.Uniform("p_adv"), pm.Uniform("p_eps")
        weight = pm.Dirichlet("weight", [1, 1], dims=("subsite", "component"))
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra
        b = {"b_ipsi": b_ipsi, "b_contra": b_contra, "b_crossed": b_crossed}
        b = {name: lp.by("component", value) for name, value in b.items()}
        spread = lp.Spread(graph, **b, t=t, p_cross=p_eps)
        early, advanced = lp.binomial_times(0.3), lp.binomial_times(p_adv)
        times = lp.by("t_group", {"early": early, "advanced": advanced})
        lp.observe(cohort, spread, times=times, mixing=lp.by("subsite", weight))
    return model
