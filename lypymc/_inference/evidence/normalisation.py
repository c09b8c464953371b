"""Check that a model is a probability distribution, as its evidence needs.

The posterior does not change if a density lacks a constant, or if the sampler sees only a part of
a prior. The evidence does. So each variable's density, given its parents, must have the mass 1.
That is known of plain continuous distributions, and of PyMC's likelihoods for counts and single
numbers. For all others, `mass.py` measures it.
"""

from contextlib import suppress

import numpy as np
import pymc as pm
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pymc.distributions.transforms import CircularTransform, _default_transform
from pytensor.graph import Op
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RNGConsumerOp

from lypymc._domain.arrays import Floats
from lypymc._errors import InputError, listing
from lypymc._inference.density import Density, batched
from lypymc._inference.evidence.mass import Mass, measure_mass, op_of
from lypymc._inference.interpreter import generators_for, interpret, is_parameter_check, lowered
from lypymc._ops.distribution import FindingsRV, observations_in

# The distributions of one real number, such as Normal and Beta, are defined in these modules.
_PLAIN_MODULES = ("pytensor.tensor.random.basic", "pymc.distributions.continuous")
# These vectors are as plain. They may be too long or too sparse to be measured.
_PLAIN_VECTORS = (pm.Dirichlet.rv_type, pm.MvNormal.rv_type, pm.ZeroSumNormal.rv_type)
# Of so many draws from the prior, at most this share may give a distribution invalid parameters.
_N_PRIOR_DRAWS = 200
_MAX_INVALID = 0.02


def check_normalised(density: Density) -> list[str]:
    """Refuse a model whose evidence would be off by a constant. Return what stays in doubt."""
    model = density.model
    density.check_not_random()
    _check_terms_count_once(model)

    doubts = []
    for rv in model.basic_RVs:
        if _is_known_to_be_normalised(model, rv):
            continue
        mass = measure_mass(density, rv)
        is_free = rv in model.free_RVs
        is_by_user = _has_users_density(model, rv)
        if mass is not None and mass.is_one:
            continue
        # A user's likelihood may mix a density with point masses, which no grid can add up.
        if mass is not None and (is_free or not is_by_user):
            raise InputError(_why_improper(model, rv, mass))
        if is_free or is_by_user:
            doubts.append(
                f"The log evidence is right only if the density of {rv.name} is normalised, which "
                "could not be confirmed."
            )

    share = _share_with_invalid_parameters(density)
    if share > _MAX_INVALID:
        doubts.append(
            f"About {share:.0%} of the prior gives a distribution invalid parameters, such as a "
            "negative scale. The sampler sees only the rest, so the log evidence is too low. "
            "Choose priors that keep to the valid values."
        )
    return doubts


def keeps_support(model: pm.Model, rv: TensorVariable) -> bool:
    """Tell whether the sampler's transform is known to leave a variable all its prior's values."""

    def kind(transform: object) -> tuple[type, object]:
        # Two transforms to an interval differ in the function that gives the bounds.
        bounds = getattr(transform, "args_fn", None)
        return type(transform), getattr(bounds, "__code__", None)

    transform = model.rvs_to_transforms.get(rv)
    if transform is None:
        return True
    if isinstance(transform, CircularTransform):  # It repeats the support without end.
        return False
    usual = _default_transform(op_of(rv), rv)
    return kind(transform) == kind(usual)


def _check_terms_count_once(model: pm.Model) -> None:
    """Refuse a log-density with a term that is no distribution's, or that is scaled."""
    if model.potentials:
        raise InputError(
            f"The potential {listing(p.name for p in model.potentials)} leaves the prior's "
            "normalising constant unknown, so there is no evidence. State it as a distribution."
        )
    for part in observations_in(model):
        process = part.layout.process
        if not process.counts_once:
            why = "has weights" if process.weighted else "counts readings a second time"
            raise InputError(
                f"{part.name} {why}, so the likelihood is no probability of the data and there is "
                "no evidence. Compare such models with `validate`."
            )
    for rv in model.observed_RVs:
        if type(rv.owner.op).__name__ == "MinibatchRandomVariable":
            raise InputError(
                f"{rv.name} has a total_size, which scales its likelihood, so there is no "
                "evidence. Observe all the data."
            )


def _is_known_to_be_normalised(model: pm.Model, rv: TensorVariable) -> bool:
    op = op_of(rv)
    if isinstance(op, FindingsRV):
        return True
    if isinstance(op, FlatRV | HalfFlatRV) or _has_users_density(model, rv):
        return False
    is_one_number = getattr(op, "ndim_supp", None) == 0
    is_plain_vector = isinstance(op, _PLAIN_VECTORS)
    if rv in model.observed_RVs:
        return is_one_number or is_plain_vector or not rv.dtype.startswith("float")
    if is_plain_vector:
        # Without its transform, a vector with a fixed sum has no density on the sampler's scale.
        return type(model.rvs_to_transforms.get(rv)) is type(_default_transform(op, rv))
    return is_one_number and type(op).__module__ in _PLAIN_MODULES and keeps_support(model, rv)


def _has_users_density(model: pm.Model, rv: TensorVariable) -> bool:
    """Tell whether a user wrote a variable's distribution, or an unnamed one that it is made of."""
    others = [other for other in model.basic_RVs if other is not rv]
    ops: list[Op] = []
    for part in ancestors([rv], blockers=others):
        if part.owner and part not in others and isinstance(op_of(part), RNGConsumerOp):
            op = op_of(part)
            ops += [op, getattr(op, "base_rv_op", op)]  # `Truncated` keeps its base there.

    def is_users(op: Op) -> bool:
        is_custom = any(kind.__module__ == "pymc.distributions.custom" for kind in type(op).__mro__)
        return is_custom or not type(op).__module__.startswith(("pymc.", "pytensor."))

    return any(map(is_users, ops))


def _why_improper(model: pm.Model, rv: TensorVariable, mass: Mass) -> str:
    measured = f"the mass {mass.value:.3g}" if mass.value < 1e6 else "no finite mass"
    if not keeps_support(model, rv):
        return (
            f"The transform of {rv.name} changes its support. Its prior then has {measured} and "
            "is improper, so there is no evidence. Build the constraint from proper distributions, "
            "as the model `subsite_mixture` does for an order."
        )
    return (
        f"The density of {rv.name} has {measured} where the sampler sees it, so there is no "
        "evidence. It is improper, lacks its normalising constant as CAR does, or has a part that "
        "no sampler reaches, such as a point mass. Give it a proper, continuous one."
    )


def _share_with_invalid_parameters(density: Density) -> float:
    """Return the share of the prior in which a distribution's check of its parameters fails.

    With `Normal("x", sigma=Normal("s"))` it is a half, though each density alone is normalised.
    """
    model = density.model
    conditions = _conditions_on_parameters(model)
    inputs = set(ancestors(conditions))
    parents = [rv for rv in model.free_RVs if model.rvs_to_values[rv] in inputs]
    if not parents:
        return 0.0
    try:
        drawn = _draws_from_prior(parents)
    except NotImplementedError:  # A user's density may come without a way to draw from it.
        return 0.0
    if not drawn:
        return 1.0

    # The conditions do not depend on the other parameters, which may thus stay at the centre.
    draws = density.constrain(np.tile(density.centre, (len(drawn), 1)), deterministics=[])
    for i, rv in enumerate(parents):
        draws[rv.name] = np.array([values[i] for values in drawn])
    points = density.unconstrain(draws)
    is_valid = np.all(batched(model.value_vars, conditions, density.split(points)), axis=0)
    # A vague prior has draws that round to an end of its support. That is no fault of the model.
    is_rounded = np.isinf(points).any(axis=1)
    return float(1 - np.sum(is_valid | is_rounded) / _N_PRIOR_DRAWS)


def _conditions_on_parameters(model: pm.Model) -> list[TensorVariable]:
    """Return the conditions, such as sigma > 0, of the distributions that have free parents."""
    children = []
    for rv in model.basic_RVs:
        has_free_parents = not set(model.free_RVs).isdisjoint(ancestors(rv.owner.inputs))
        # `observe` has checked its own rates.
        if has_free_parents and not isinstance(rv.owner.op, FindingsRV):
            children.append(rv)
    if not children:
        return []
    checks = filter(is_parameter_check, toposort(model.logp(children, sum=False)))
    return [condition for check in checks for condition in check.inputs[1:]]


def _draws_from_prior(rvs: list[TensorVariable]) -> list[list[Floats]]:
    """Return joint draws of some variables, without those tries that meet invalid parameters."""
    rng = np.random.default_rng(0)
    _, plain_rvs = lowered([], rvs)
    drawn = []
    for _ in range(_N_PRIOR_DRAWS):
        with suppress(ValueError):  # This is how NumPy refuses invalid parameters.
            drawn.append(interpret(plain_rvs, generators_for(plain_rvs, rng)))
    return drawn
