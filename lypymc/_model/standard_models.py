"""The models of Ludwig et al., with uniform priors.

Each spells out its priors, so that a copy of it can start a variant.
"""

import pymc as pm

from lypymc._data.cohorts.cohort import Cohort
from lypymc._domain.graph import Graph
from lypymc._model.observing import observe
from lypymc._model.paper import paper_times
from lypymc._model.spread import Spread


def midline_model(cohort: Cohort, graph: Graph | None = None) -> pm.Model:
    """Build the model of the paper: both sides, with a tumour that can cross the midline.

    In each step it crosses with the chance `p_eps`, which is the paper's name for `p_cross` of
    `Spread`. Once crossed, it spreads contralaterally with
    `alpha * b_ipsi + (1 - alpha) * b_contra`. The time of diagnosis is binomial, with the
    probability 0.3 for T0 to T2 and `p_adv` for T3 and T4.

    Args:
        cohort: The patients. The model observes their consensus.
        graph: The levels and arcs. By default they are the paper's.

    Returns:
        A PyMC model with uniform priors, for `sample` or `pm.sample`.

    Examples:
        >>> model = lp.midline_model(lp.load_dataset("oropharynx"))
        >>> [rv.name for rv in model.free_RVs]
        ['b_ipsi', 'b_contra', 't', 'alpha', 'p_adv', 'p_eps']
    """
    graph = graph or Graph()
    with pm.Model(coords=graph.coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        alpha = pm.Uniform("alpha")
        p_adv = pm.Uniform("p_adv")
        p_eps = pm.Uniform("p_eps")
        t_across = pm.Uniform("t_across", dims="across") if graph.across else None
        b_crossed = alpha * b_ipsi + (1 - alpha) * b_contra
        spread = Spread(
            graph,
            b_ipsi=b_ipsi,
            b_contra=b_contra,
            b_crossed=b_crossed,
            t=t,
            t_across=t_across,
            p_cross=p_eps,
        )
        times = paper_times(p_adv=p_adv)
        observe(cohort, spread, times=times)
    return model


def bilateral_model(cohort: Cohort, graph: Graph | None = None) -> pm.Model:
    """Build a model of both sides, in which midline status plays no part.

    The sides share the time of diagnosis, which correlates them, and the rates along the arcs.

    Args:
        cohort: The patients. The model observes their consensus.
        graph: The levels and arcs. By default they are the paper's.

    Returns:
        A PyMC model with uniform priors, for `sample` or `pm.sample`.

    Examples:
        >>> model = lp.bilateral_model(lp.load_dataset("oropharynx"))
        >>> [rv.name for rv in model.free_RVs]
        ['b_ipsi', 'b_contra', 't', 'p_adv']
    """
    graph = graph or Graph()
    with pm.Model(coords=graph.coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        b_contra = pm.Uniform("b_contra", dims="level")
        t = pm.Uniform("t", dims="arc")
        p_adv = pm.Uniform("p_adv")
        t_across = pm.Uniform("t_across", dims="across") if graph.across else None
        spread = Spread(graph, b_ipsi=b_ipsi, b_contra=b_contra, t=t, t_across=t_across)
        observe(cohort, spread, times=paper_times(p_adv=p_adv))
    return model


def unilateral_model(cohort: Cohort, graph: Graph | None = None) -> pm.Model:
    """Build a model of the ipsilateral side alone.

    Args:
        cohort: The patients. The model observes their consensus.
        graph: The levels and arcs. By default they are the paper's.

    Returns:
        A PyMC model with uniform priors, for `sample` or `pm.sample`.

    Examples:
        >>> model = lp.unilateral_model(lp.load_dataset("oropharynx"))
        >>> [rv.name for rv in model.free_RVs]
        ['b_ipsi', 't', 'p_adv']
    """
    graph = graph or Graph()
    with pm.Model(coords=graph.coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        t = pm.Uniform("t", dims="arc")
        p_adv = pm.Uniform("p_adv")
        times = paper_times(p_adv=p_adv)
        observe(cohort, Spread(graph, b_ipsi=b_ipsi, t=t), times=times)
    return model
