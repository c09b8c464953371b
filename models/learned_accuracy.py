"""How accurate is each kind of imaging, if pathology is the truth?

This observes the raw readings. Pathology and FNA keep their accuracy.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    known, read = cohort.modalities, cohort.readings["modality"].values.tolist()
    imaging = [name for name in read if name in known and not known[name].microscopic]
    with pm.Model(coords=graph.coords | {"imaging": imaging}) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_adv = pm.Uniform("p_adv")
        p_eps = pm.Uniform("p_eps")
        sensitivity = pm.Uniform("sensitivity", dims="imaging")
        specificity = pm.Uniform("specificity", dims="imaging")
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra
        spread = lp.Spread(
            graph, b_ipsi=b_ipsi, b_contra=b_contra, b_crossed=b_crossed, t=t, p_cross=p_eps
        )
        early, advanced = lp.binomial_times(0.3), lp.binomial_times(p_adv)
        times = lp.by("t_group", {"early": early, "advanced": advanced})
        lp.observe(
            cohort,
            spread,
            times=times,
            readings="all",
            sensitivity={name: sensitivity[i] for i, name in enumerate(imaging)},
            specificity={name: specificity[i] for i, name in enumerate(imaging)},
        )
    return model
