"""Look for a labelling of a mixture's components that the chains have missed.

The likelihood is the same if two components swap all their rates and weights. If the prior allows
that too, each mode has a mirror image. Chains that all keep to one of K! such modes look sound, and
give a log evidence that is too low by log K!.

Whether the prior allows it is measured, so that it does not matter how the model is written. For
each pair of components, a short chain starts as near to the mirror image as the parameters can
come. The image is a missed mode if that chain stays there, at a density that is not much lower.
This also finds an order that fails, because it rests on a rate in which the components are alike.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.mixture import MixtureRV
from pytensor.tensor import TensorVariable

from lypymc._domain.arrays import Floats
from lypymc._errors import InputError
from lypymc._inference.density import Density, pooled
from lypymc._inference.evidence.quadrature import has_frailty
from lypymc._inference.interpreter import vectorised
from lypymc._inference.sampling.nuts import run_nuts
from lypymc._ops.distribution import Observation

# From points (point, entry) to the numbers that describe each component (point, number, component).
type Describe = Callable[[Floats], Floats]

_N_DRAWS = 400
_N_STRATA = 20
# Chains visit a labelling if this share of their draws has it.
_VISITED = 0.1
# A mode whose log-density is lower by this holds a twentieth as much, and hardly counts.
_NEGLIGIBLE = 3.0
# No chance lets a short chain in the same mode gain this much.
_FAR_BETTER = 20.0


def labelling_doubts(density: Density, parts: list[Observation], points: Floats) -> list[str]:
    """Return a doubt if the points (chain, draw, entry) miss a labelling of the components."""
    draws = pooled(points)
    draws = draws[:: max(1, len(draws) // _N_DRAWS)]
    for name, describe in _mixtures(density, parts):
        n_components = describe(draws[:1]).shape[-1]
        for first, second in combinations(range(n_components), 2):
            if _misses_mirror_image(density, describe, draws, [first, second]):
                return [
                    f"Components {first + 1} and {second + 1} of {name} can swap their labels, and "
                    "the chains found only one labelling. So the log evidence is too low, by "
                    "log K! if K components are exchangeable. Order them by a rate in which they "
                    'clearly differ. For two uniform rates, write high = pm.Beta("high", 2, 1) and '
                    'low = high * pm.Uniform("ratio").'
                ]
    return []


def _misses_mirror_image(
    density: Density, describe: Describe, draws: Floats, pair: list[int]
) -> bool:
    """Tell whether swapping a pair of components leads to a mode that the draws do not visit."""

    def differences(points: Floats) -> Floats:
        numbers = describe(points)
        return numbers[..., pair[0]] - numbers[..., pair[1]]

    # Each difference that the draws agree on votes with about 1 for their own labelling, and with
    # -1 for the swapped one. A fixed difference cannot change its sign, and has no vote.
    of_draws = differences(draws)
    varies = of_draws.std(axis=0) > 1e-12
    scales = of_draws[:, varies].mean(axis=0) / np.mean(of_draws[:, varies] ** 2, axis=0)

    def share_swapped(points: Floats) -> float:
        votes = np.clip(differences(points)[:, varies] * scales, -1, 1)
        return float(np.mean(votes.sum(axis=1) < 0))

    if not varies.any() or share_swapped(draws) > _VISITED:
        return False
    logp = density.logp(draws)
    start = _nearest_to_mirror_image(describe, draws[logp.argmax()], pair)
    if not share_swapped(start[None]):
        return False
    # No chain starts where the prior forbids the image, or if the model has no gradient.
    with suppress(InputError):
        (chain,), _ = run_nuts(density, draws=250, tune=150, chains=1, seed=0, start=start)
        stays = share_swapped(chain) > 1 - _VISITED
        gain = float(density.logp(chain).mean() - logp.mean())
        # A chain that does far better has found a missed mode, whatever its labels.
        return (stays and gain > -_NEGLIGIBLE) or gain > _FAR_BETTER
    return False


def _nearest_to_mirror_image(describe: Describe, point: Floats, pair: list[int]) -> Floats:
    """Return the point whose components are most like those of `point` with a pair swapped."""
    # Only a model with a mixture should wait for this import.
    from scipy.optimize import least_squares

    (target,) = describe(point[None]).copy()
    target[:, pair] = target[:, pair[::-1]]

    def residuals(points: Floats) -> Floats:
        misfit = (describe(points) - target).reshape(len(points), -1)
        # A slight pull keeps all parameters in place that need not move, and the others finite.
        return np.hstack([misfit, 1e-4 * (points - point)])

    def jacobian(x: Floats) -> Floats:
        step = 1e-6
        values = residuals(np.vstack([x, x + step * np.eye(len(x))]))
        return (values[1:] - values[0]).T / step

    # A rough solution will do, since it only starts a chain.
    solution = least_squares(
        lambda x: residuals(x[None])[0], point, jacobian, ftol=1e-2, max_nfev=30
    )
    return solution.x


def _mixtures(density: Density, parts: list[Observation]) -> Iterator[tuple[str, Describe]]:
    """Yield the name and the description of each mixture in the model."""
    for part in parts:
        if part.layout.process.n_components > 1 and not has_frailty(part):
            yield part.name, _describe_part(density, part)
    for rv in density.model.basic_RVs:
        if isinstance(rv.owner.op, MixtureRV) and (numbers := _mixture_numbers(rv)) is not None:
            yield rv.name, _as_function(density, numbers)


def _describe_part(density: Density, part: Observation) -> Describe:
    """Describe the components by their weights and their rates, with all terms, in some strata."""
    process = part.layout.process
    theta_at = _as_function(density, part.theta[0])
    strata = np.unique(part.strata, axis=0)
    strata = strata[:: max(1, len(strata) // _N_STRATA)]

    def describe(points: Floats) -> Floats:
        theta = theta_at(points)
        values = {name: theta[:, positions[0]] for name, positions in process.positions.items()}
        columns = []
        for quantity in process.quantities:
            if quantity.is_term:
                continue
            value = np.moveaxis(process.value_at(quantity, values, strata), 2, -1)
            if value.shape[-1] > 1:
                columns.append(value.reshape(len(points), -1, process.n_components))
        return np.concatenate(columns, axis=1)

    return describe


def _mixture_numbers(rv: TensorVariable) -> TensorVariable | None:
    """Return the weights and parameters (number, component) of a `pm.Mixture` of one family."""
    _rng, weights, *components = rv.owner.inputs
    op = components[0].owner.op
    is_one_family = all(type(component.owner.op) is type(op) for component in components)
    if not is_one_family or getattr(op, "ndims_params", None) is None:
        return None
    parameters = [component.owner.op.dist_params(component.owner) for component in components]

    arrays = [weights]
    for versions, n_own_axes in zip(zip(*parameters, strict=True), op.ndims_params, strict=True):
        if len(components) > 1:
            arrays.append(pt.stack(pt.broadcast_arrays(*versions), axis=-1))
        elif versions[0].ndim > n_own_axes:
            # The components lie along the last axis before a parameter's own, such as a mean's.
            array = pt.moveaxis(versions[0], -1 - n_own_axes, -1)
            arrays.append(array + pt.zeros(weights.shape[-1]))
    return pt.concatenate([array.reshape((-1, weights.shape[-1])) for array in arrays])


def _as_function(density: Density, tensor: TensorVariable) -> Callable[[Floats], Floats]:
    model = density.model
    function = vectorised(model.value_vars, model.replace_rvs_by_values([tensor]))
    return lambda points: function(density.split(points))[0]
