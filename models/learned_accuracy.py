"""How accurate is each kind of imaging, if pathology is the truth?

This observes the raw readings. Pathology and FNA keep their accuracy.
"""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    # Imaging is any modality of the cohort that cannot see microscopic disease.
    imaging = []
    for name in cohort.readings["modality"].values.tolist():
        if name in cohort.modalities and not cohort.modalities[name].microscopic:
            imaging.append(name)

    with pm.Model(coords=graph.coords | {"imaging": imaging}) as model:
        # The priors are flat, so that the data alone speak against the standard accuracies.
        sensitivity = pm.Uniform("sensitivity", dims="imaging")
        specificity = pm.Uniform("specificity", dims="imaging")

        spread = lp.paper_spread(graph)
        lp.observe(
            cohort,
            spread,
            times=lp.paper_times(),
            readings="all",
            # A modality that these leave out keeps the cohort's accuracy.
            sensitivity={name: sensitivity[i] for i, name in enumerate(imaging)},
            specificity={name: specificity[i] for i, name in enumerate(imaging)},
        )
    return model
