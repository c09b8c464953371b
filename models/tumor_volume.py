"""Has a larger tumour had more time to spread, beyond what its T-category says?

The column `volume` holds the primary tumour's volume in millilitres. It shifts the log odds of the
binomial's p, and so the time of diagnosis. Patients without a volume keep the paper's prior.
"""

import pymc as pm

import lypymc as lp

# Each knot is about three times the last, since the volumes span two orders of magnitude.
MILLILITRES = [3, 10, 30, 100]


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    coords = {"size": MILLILITRES, "larger_size": MILLILITRES[1:]}
    with pm.Model(coords=graph.coords | coords) as model:
        p_adv = pm.Uniform("p_adv")

        # The effect is a random walk from knot to knot, so that neighbours inform each other.
        if_small = pm.Normal("if_small", sigma=1)
        changes = pm.Normal("changes", sigma=0.5, dims="larger_size")
        walk = pm.math.concatenate([[if_small], changes]).cumsum()
        effect = pm.Deterministic("effect", walk, dims="size")
        volume = lp.curve("volume", MILLILITRES, effect, missing=0)

        times = lp.paper_times(p_early=lp.shift(0.3, volume), p_adv=lp.shift(p_adv, volume))
        lp.observe(cohort, lp.paper_spread(graph), times=times)
    return model
