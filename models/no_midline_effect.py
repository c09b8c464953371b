"""Does crossing the midline matter for contralateral spread? Here `alpha` is 0."""

import pymc as pm

import lypymc as lp


def build(cohort: lp.Cohort, graph: lp.Graph) -> pm.Model:
    with pm.Model(coords=graph.coords) as model:
        # Without `b_crossed`, a crossed tumour keeps `b_contra`. Tumours still cross, so that the
        # model explains the same data as the paper's, and their evidence can be compared.
        spread = lp.paper_spread(graph, b_crossed=None)
        lp.observe(cohort, spread, times=lp.paper_times())
    return model
