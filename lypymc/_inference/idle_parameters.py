"""Draw again those parameters that the data say nothing about, such as a new hospital's effect.

Given the other parameters they follow their prior. A draw from that costs next to nothing, so
a prediction can average over many of them for each draw of the sampler.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.type import RandomGeneratorType

from lypymc._domain.arrays import Floats, Mask
from lypymc._inference.density import Density
from lypymc._inference.evidence.normalisation import keeps_support
from lypymc._inference.interpreter import evaluate

type Draws = Mapping[str, Floats]

_PROBES = 4


def _idle(density: Density, points: Floats) -> dict[TensorVariable, Mask]:
    """Entries in which the likelihood has no slope, and on which no other prior rests."""
    model = density.model
    parents = set(ancestors(x for rv in model.free_RVs for x in rv.owner.inputs))
    leaves = [rv for rv in model.free_RVs if rv not in parents and keeps_support(model, rv)]
    values = [model.rvs_to_values[rv] for rv in leaves]
    slopes = pt.grad(model.datalogp, values, disconnected_inputs="ignore")
    found = [
        evaluate(slopes, dict(zip(model.value_vars, density.split(point), strict=True)))
        for point in points
    ]
    idle = {}
    for rv, slope in zip(leaves, zip(*found, strict=True), strict=True):
        # The entries of one multivariate draw are idle together or not at all.
        support = tuple(range(-rv.owner.op.ndim_supp, 0))
        if (flat := (np.array(slope) == 0).all(axis=0).all(axis=support, keepdims=True)).any():
            idle[rv] = flat
    return idle


def _from_prior(
    density: Density, rv: TensorVariable, draws: Draws, rng: np.random.Generator
) -> Floats:
    others = [other for other in density.model.free_RVs if other is not rv]
    stacked = {
        other: pt.constant(draws[other.name])
        for other in ancestors([rv], blockers=others)
        if other in others
    }
    n = len(draws[rv.name])
    batch = vectorize_graph(rv, stacked) if stacked else change_dist_size(rv, n, expand=True)
    sources = [x for x in ancestors([batch]) if isinstance(x.type, RandomGeneratorType)]
    return evaluate([batch], {x: rng.spawn(1)[0] for x in sources if x.owner is None})[0]


def _same_likelihood(density: Density, first: Draws, second: Draws) -> bool:
    model = density.model
    logp = model.datalogp
    values = [
        evaluate([logp], dict(zip(model.value_vars, density.split(point), strict=True)))[0]
        for draws in (first, second)
        for point in density.unconstrain({name: a[:_PROBES] for name, a in draws.items()})
    ]
    return np.allclose(
        values[: len(values) // 2], values[len(values) // 2 :], rtol=1e-12, atol=1e-9
    )


def with_idle_redrawn(
    density: Density, points: Floats, repeats: int, rng: np.random.Generator
) -> Iterator[Draws]:
    """The parameters at points (draw, entry), and up to `repeats` - 1 versions just as likely."""
    draws = density.constrain(points)
    yield draws
    idle = _idle(density, points[:: -(-len(points) // _PROBES)])
    for repeat in range(repeats - 1 if idle else 0):
        fresh = draws | {
            rv.name: np.where(entries, _from_prior(density, rv, draws, rng), draws[rv.name])
            for rv, entries in idle.items()
        }
        # A likelihood that depends on a parameter in steps has no slope either.
        if not repeat and not _same_likelihood(density, draws, fresh):
            return
        yield fresh
