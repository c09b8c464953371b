"""Do tumours that come closer to the midline spread more to the other side?

The column `dist_to_midline` holds the distance in millimetres. Few patients have it, and all of
them have a tumour of the larynx or hypopharynx. Midline status is given.
"""

import pymc as pm

import lypymc as lp

MILLIMETRES = [0, 2, 5, 10]


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    coords = {"distance": MILLIMETRES, "further_distance": MILLIMETRES[1:]}
    with pm.Model(coords=graph.coords | coords) as model:
        # These are the rates of a patient whose distance is unknown.
        b_contra = pm.Uniform("b_contra", dims="level")

        # The effect is a random walk from knot to knot, so that neighbours inform each other.
        at_midline = pm.Normal("at_midline", sigma=1)
        changes = pm.Normal("changes", sigma=1, dims="further_distance")
        walk = pm.math.concatenate([[at_midline], changes]).cumsum()
        effect = pm.Deterministic("effect", walk, dims="distance")
        distance = lp.curve("dist_to_midline", MILLIMETRES, effect, missing=0)

        spread = lp.paper_spread(graph, b_contra=lp.shift(b_contra, distance))
        lp.observe(cohort, spread, times=lp.paper_times(), midline="given")
    return model
