"""How accurate is each kind of imaging, if pathology is the truth?

This observes the raw readings. Pathology and FNA keep their accuracy.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    known, read = cohort.modalities, cohort.readings["modality"].values.tolist()
    imaging = [name for name in read if name in known and not known[name].microscopic]
    with pm.Model(coords=graph.coords | {"imaging": imaging}) as model:
        sensitivity = pm.Uniform("sensitivity", dims="imaging")
        specificity = pm.Uniform("specificity", dims="imaging")
        lp.observe(
            cohort,
            lp.paper_spread(graph),
            times=lp.paper_times(),
            readings="all",
            sensitivity={name: sensitivity[i] for i, name in enumerate(imaging)},
            specificity={name: specificity[i] for i, name in enumerate(imaging)},
        )
    return model
