"""Draw again those parameters that the data say nothing about, such as a new hospital's effect.

An entry of a parameter is *idle* if neither the likelihood nor another prior depends on it. Given
the other parameters it follows its prior. A draw from that costs next to nothing, so a prediction
can average over many of them for each draw of the sampler.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from lypymc._domain.arrays import Floats, Mask
from lypymc._inference.density import Density
from lypymc._inference.evidence.normalisation import keeps_support
from lypymc._inference.interpreter import evaluate
from lypymc._model.stated import dims_in_type

# The parameters by name, each shaped (draw, ...).
type Draws = Mapping[str, Floats]

# The number of draws at which the likelihood is examined.
_N_PROBES = 4


def with_idle_redrawn(
    density: Density, points: Floats, repeats: int, rng: np.random.Generator
) -> Iterator[Draws]:
    """Yield the parameters at the points (draw, entry), and then with fresh idle entries.

    There are `repeats` versions in all, each as likely as the first. If nothing is idle, there
    is only the first.
    """
    draws = density.constrain(points, deterministics=[])
    yield draws
    stride = math.ceil(len(points) / _N_PROBES)
    idle = _idle_entries(density, points[::stride])
    if not idle:
        return
    for repeat in range(repeats - 1):
        redrawn = dict(draws)
        for rv, is_idle in idle.items():
            fresh = _draw_from_prior(density, rv, draws, rng)
            redrawn[rv.name] = np.where(is_idle, fresh, draws[rv.name])
        # A likelihood that depends on a parameter in steps has no slope either.
        if repeat == 0 and not _equally_likely(density, draws, redrawn):
            return
        yield redrawn


def _idle_entries(density: Density, points: Floats) -> dict[TensorVariable, Mask]:
    """Find the entries on which no prior rests, and in which the likelihood has no slope."""
    model = density.model
    parents = set(ancestors(x for rv in model.free_RVs for x in rv.owner.inputs))
    leaves = [rv for rv in model.free_RVs if rv not in parents and keeps_support(model, rv)]
    # Those of `pymc.dims` cannot be drawn in batches. They keep the sampler's draws.
    leaves = [rv for rv in leaves if all(dims_in_type(x) is None for x in ancestors([rv]))]
    if not leaves:
        return {}
    leaf_values = [model.rvs_to_values[rv] for rv in leaves]
    gradient = pt.grad(model.datalogp, leaf_values, disconnected_inputs="ignore")

    idle = {}
    for rv, slopes in zip(leaves, _at_points(density, gradient, points), strict=True):
        is_flat = (slopes == 0).all(axis=0)
        # The entries of one multivariate draw are idle together or not at all.
        support_axes = tuple(range(-rv.owner.op.ndim_supp, 0))
        is_idle = is_flat.all(axis=support_axes, keepdims=True)
        if is_idle.any():
            idle[rv] = is_idle
    return idle


def _draw_from_prior(
    density: Density, rv: TensorVariable, draws: Draws, rng: np.random.Generator
) -> Floats:
    """Draw `rv` once for each draw of the parameters on which its prior depends."""
    others = [other for other in density.model.free_RVs if other is not rv]
    parents = {
        parent: pt.constant(draws[parent.name])
        for parent in ancestors([rv], blockers=others)
        if parent in others
    }
    if parents:
        batch = vectorize_graph(rv, parents)
    else:
        batch = change_dist_size(rv, len(draws[rv.name]), expand=True)
    return evaluate([batch], rng=rng)[0]


def _equally_likely(density: Density, first: Draws, second: Draws) -> bool:
    """Tell whether the first few draws have the same likelihood in both versions."""
    datalogp = density.model.datalogp

    def log_likelihoods(draws: Draws) -> Floats:
        points = density.unconstrain({name: array[:_N_PROBES] for name, array in draws.items()})
        return _at_points(density, [datalogp], points)[0]

    return np.allclose(log_likelihoods(first), log_likelihoods(second), rtol=1e-12, atol=1e-9)


def _at_points(density: Density, outputs: Sequence[TensorVariable], points: Floats) -> list[Floats]:
    """Evaluate a graph at one point after another. Each result is shaped (point, ...)."""
    by_point = [
        evaluate(outputs, dict(zip(density.model.value_vars, density.split(point), strict=True)))
        for point in points
    ]
    return [np.array(values) for values in zip(*by_point, strict=True)]
