"""The models of Ludwig et al., with uniform priors. Copy one to start a variant."""

import pymc as pm

from lypymc._data.cohorts.cohort import Cohort
from lypymc._domain.graph import Graph
from lypymc._model.observing import observe
from lypymc._model.spread import Spread, binomial_times, by


def midline_model(cohort: Cohort, graph: Graph | None = None) -> pm.Model:
    """Both sides, with a tumour that can cross the midline: the model of the paper.

    Once crossed, it spreads contralaterally with `alpha * b_ipsi + (1 - alpha) * b_contra`.
    """
    graph = graph or Graph()
    with pm.Model(coords=graph.coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_adv = pm.Uniform("p_adv")
        p_eps = pm.Uniform("p_eps")
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra
        spread = Spread(
            graph, b_ipsi=b_ipsi, b_contra=b_contra, b_crossed=b_crossed, t=t, p_cross=p_eps
        )
        times = by("t_group", {"early": binomial_times(0.3), "advanced": binomial_times(p_adv)})
        observe(cohort, spread, times=times)
    return model


def bilateral_model(cohort: Cohort, graph: Graph | None = None) -> pm.Model:
    """Both sides share the time of diagnosis. Midline status plays no part."""
    graph = graph or Graph()
    with pm.Model(coords=graph.coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        p_adv = pm.Uniform("p_adv")
        times = by("t_group", {"early": binomial_times(0.3), "advanced": binomial_times(p_adv)})
        observe(cohort, Spread(graph, b_ipsi=b_ipsi, b_contra=b_contra, t=t), times=times)
    return model


def unilateral_model(cohort: Cohort, graph: Graph | None = None) -> pm.Model:
    """The ipsilateral side alone."""
    graph = graph or Graph()
    with pm.Model(coords=graph.coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        t = pm.Uniform("t", dims="arc")
        p_adv = pm.Uniform("p_adv")
        times = by("t_group", {"early": binomial_times(0.3), "advanced": binomial_times(p_adv)})
        observe(cohort, Spread(graph, b_ipsi=b_ipsi, t=t), times=times)
    return model
