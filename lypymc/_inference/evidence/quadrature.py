"""Check at the posterior that a frailty has enough nodes.

A patient's likelihood is an integral over a standard normal z, which `frailty` replaces by a sum
over a few nodes. The error of that sum is in the likelihood itself, so no standard error shows it.
Here the same integral is taken on a fine grid, for a few draws.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from pytensor.graph.traversal import ancestors
from scipy.special import log_softmax, logsumexp

from lypymc._domain.arrays import Floats
from lypymc._inference.density import Density, batched, pooled
from lypymc._kernel.running import calls
from lypymc._model.shifts import FRAILTY_NODES
from lypymc._ops.distribution import Observation
from lypymc._ops.likelihood_ops import plan_for

_N_DRAWS = 12
_GRID = np.linspace(-6, 6, 121)
_LOG_WEIGHTS = log_softmax(-(_GRID**2) / 2)
# The largest error of the whole cohort's log-likelihood that passes.
_MAX_ERROR = 0.3


def has_frailty(part: Observation) -> bool:
    """Tell whether the components of a part are the nodes of a frailty."""
    return any(variable.name == FRAILTY_NODES for variable in ancestors([part.theta]))


def quadrature_doubts(density: Density, parts: list[Observation], points: Floats) -> list[str]:
    """Return a doubt for each part whose frailty is too wide at the points (chain, draw, entry)."""
    draws = pooled(points)
    draws = draws[:: max(1, len(draws) // _N_DRAWS)]
    doubts = []
    for part in filter(has_frailty, parts):
        error = np.sqrt(np.mean(quadrature_errors(density, part, draws) ** 2))
        if error > _MAX_ERROR:
            n_nodes = part.layout.process.n_components
            doubts.append(
                f"The frailty of {part.name} is too wide for its {n_nodes} nodes. The "
                f"log-likelihood is off by about {error:.1f} from that of a normal effect, so "
                "neither the draws nor the log evidence can be trusted. Give `frailty` more, such "
                f"as nodes={min(3 * n_nodes, 100)}. If you mean {n_nodes} classes of patients, "
                'write them with by("component", ...).'
            )
    return doubts


def quadrature_errors(density: Density, part: Observation, draws: Floats) -> Floats:
    """Return the log-likelihood on the nodes less that on the grid, at the draws (draw, entry)."""
    model = density.model
    (theta,) = model.replace_rvs_by_values([part.theta[0]])
    node_arrays = [variable for variable in ancestors([theta]) if variable.name == FRAILTY_NODES]
    nodes, weights = hermegauss(len(node_arrays[0].data))
    if len(nodes) != part.layout.process.n_components:  # The user has rearranged the nodes.
        return np.zeros(len(draws))

    # The first setting is the model's. Each other one puts all nodes at one z of the grid, and so
    # gives the likelihood given that z.
    settings = np.vstack([nodes, np.outer(_GRID, np.ones(len(nodes)))])
    values = density.split(np.repeat(draws, len(settings), axis=0))
    values += [np.tile(settings, (len(draws), 1))] * len(node_arrays)
    (thetas,) = batched([*model.value_vars, *node_arrays], [theta], values)

    mixing = thetas[0, part.layout.process.positions["mixing"]]
    if not np.allclose(mixing, weights / weights.sum()):  # The effect is not meant to be normal.
        return np.zeros(len(draws))

    # A plan would hold the effects constant if the standard deviation is a fixed number.
    layout = replace(part.layout, fixed=())
    plan = plan_for(layout, part.findings, part.strata, part.weights)
    errors = []
    for thetas_of_draw in np.split(thetas, len(draws)):
        row_logp = calls.each_row(plan.tables, thetas_of_draw)
        on_grid = logsumexp(row_logp[1:] + _LOG_WEIGHTS[:, None], axis=0)
        errors.append(plan.counts @ (row_logp[0] - on_grid))
    return np.array(errors)
