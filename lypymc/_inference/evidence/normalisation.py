"""Whether every density of a model integrates to 1, as its evidence needs.

A density passes if it is on a list and has its usual transform, or if it can be integrated.
"""

from collections.abc import Iterator

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pytensor.graph import Op, graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RNGConsumerOp

from lypymc._domain.arrays import Floats
from lypymc._errors import InputError, listing
from lypymc._inference.density import Density
from lypymc._inference.interpreter import evaluate, is_random, lowered, vectorised
from lypymc._ops.distribution import observations_in

# By the names of their ops. The tests integrate these.
_SCALAR = """AsymmetricLaplace Beta Cauchy ExGaussian Exponential Gamma Gumbel HalfCauchy HalfNormal
HalfStudentT InvGamma Kumaraswamy Laplace LogNormal Logistic LogitNormal Moyal Normal Pareto Rice
SkewNormal SkewStudentT StudentT Triangular TruncatedNormal Uniform Wald WeibullBeta"""
_COUNTS = """Bernoulli BetaBinomial Binomial Categorical DiracDelta DirichletMultinomial
DiscreteUniform DiscreteWeibull Geometric HyperGeometric Multinomial NegBinomial Poisson"""
_VECTORS = """AutoRegressive Dirichlet KroneckerNormal LKJCholeskyCov LKJCorr MatrixNormal MvNormal
MvStudentT StickBreakingWeights Wishart ZeroSumNormal"""
# These are normalised if their parts are.
_COMPOSED = "Censored EulerMaruyama GARCH11 Hurdle Mixture PrecisionMvNormal RandomWalk Truncated"
_NORMALISED = frozenset(f"{_SCALAR} {_COUNTS} {_VECTORS} {_COMPOSED}".split())

# Distances from a point of the support, each 0.5% beyond the last.
_STEP = 0.005
_DISTANCES = np.exp(np.arange(-20, 25, _STEP))
_TOLERANCE = 0.01


def _core(rv: TensorVariable) -> Op:
    return getattr(rv.owner.op, "core_op", rv.owner.op)


def _ops(model: pm.Model, rv: TensorVariable) -> Iterator[Op]:
    """A variable's distribution, and the unnamed ones that it is made of."""
    others = [other for other in model.basic_RVs if other is not rv]
    for part in ancestors([rv], blockers=others):
        if part.owner and part not in others and isinstance(op := _core(part), RNGConsumerOp):
            yield from (op, getattr(op, "base_rv_op", op))


def _is_own(op: Op) -> bool:
    """Whether a user wrote the density."""
    return any(
        kind.__module__ == "pymc.distributions.custom" for kind in type(op).__mro__
    ) or not type(op).__module__.startswith(("pymc.", "pytensor.", "lypymc."))


def _is_listed(op: Op) -> bool:
    name = type(op).__name__.strip("_").removesuffix("RV")
    return name in ("Findings", "LogitNormal") or (name in _NORMALISED and not _is_own(op))


def keeps_support(model: pm.Model, rv: TensorVariable) -> bool:
    """Whether the sampler's transform is known to leave a variable all its prior's values."""

    def kind(transform: object) -> tuple[str, object]:
        bounds = getattr(getattr(transform, "args_fn", None), "__code__", None)
        return type(transform).__name__, bounds

    own = model.rvs_to_transforms.get(rv)
    usual = kind(own) == kind(_default_transform(_core(rv), rv))
    return own is None or (usual and type(own).__name__ != "CircularTransform")


def _masses(density: Density, rv: TensorVariable, point: Floats) -> list[Floats]:
    """The integral of each entry's density given all other variables, or else its sum."""
    model = density.model
    at = dict(zip(model.value_vars, density.split(point), strict=True))
    if rv in model.free_RVs:
        value, (term,) = model.rvs_to_values[rv], model.logp([rv], sum=False)
        centre = at.pop(value)
    else:
        (centre,), value = evaluate([model.rvs_to_values[rv]]), rv.type()
        (term,) = model.replace_rvs_by_values([pm.logp(rv, value, warn_rvs=False)])
    (value, *others), (term,) = lowered([value, *at], [term])
    if term.ndim != value.ndim:
        return []
    fixed = {
        x: x.type.filter_variable(pt.constant(a)) for x, a in zip(others, at.values(), strict=True)
    }
    logp = vectorised([value], graph_replace([term], fixed, strict=False) if fixed else [term])

    def total(offsets: Floats, widths: Floats) -> Floats:
        mass = np.zeros(np.shape(centre))
        for part in np.array_split(np.arange(len(offsets)), 1 + offsets.size * mass.size // 2**22):
            values = np.add.outer(offsets[part], centre).astype(value.dtype)
            with np.errstate(all="ignore"):
                mass += np.tensordot(widths[part], np.nan_to_num(np.exp(logp([values])[0])), 1)
        return mass

    whole, both = np.arange(-5000.0, 5000), np.concatenate([-_DISTANCES, _DISTANCES])
    grids = [(both, _STEP * np.abs(both))] * value.dtype.startswith("float")
    grids += [(whole, np.ones(len(whole)))] * (rv not in model.free_RVs and not (centre % 1).any())
    return [total(*grid) for grid in grids]


def _integrates_to_one(density: Density, rv: TensorVariable) -> bool:
    transform = density.model.rvs_to_transforms.get(rv)
    if getattr(_core(rv), "ndim_supp", 1) or getattr(transform, "ndim_supp", 0):
        return False
    shift = np.random.default_rng(0).uniform(-0.5, 0.5, len(density.centre))
    return all(
        any(np.allclose(mass, 1, 0, _TOLERANCE) for mass in _masses(density, rv, point))
        for point in (density.centre, density.centre + shift)
    )


def check_normalised(density: Density) -> list[str]:
    """Refuse a model whose evidence would be off by a constant. Returns what stays in doubt."""
    model, doubts = density.model, []
    if model.potentials:
        raise InputError(
            f"The potential {listing(p.name for p in model.potentials)} leaves the prior's "
            "normalising constant unknown, so there is no evidence. State it as a distribution."
        )
    for seen in observations_in(model):
        if not seen.layout.process.counts_once:
            why = "has weights" if seen.layout.process.weighted else "counts readings a second time"
            raise InputError(
                f"{seen.name} {why}, so the likelihood is no probability of the data and there is "
                "no evidence. Compare such models with `validate`."
            )
    for rv in model.basic_RVs:
        data = [model.rvs_to_values[rv], *rv.owner.inputs]
        batched = any("Minibatch" in type(x.owner.op).__name__ for x in ancestors(data) if x.owner)
        if batched or "Minibatch" in type(rv.owner.op).__name__:
            raise InputError(
                f"{rv.name} has a total_size or a minibatch, which scales its likelihood, so "
                "there is no evidence. Observe all the data."
            )
        unlisted = [op for op in _ops(model, rv) if not _is_listed(op)]
        if (kept := keeps_support(model, rv)) and not unlisted:
            continue
        if unlisted and is_random(model.logp([rv], sum=False), model.value_vars):
            raise InputError(f"The density of {rv.name} is random, so there is no evidence.")
        if _integrates_to_one(density, rv):
            continue
        checked = rv in model.free_RVs and not getattr(_core(rv), "ndim_supp", 1)
        if kept and all(map(_is_own, unlisted)) and not checked:
            doubts.append(
                f"The log evidence is right only if the density of {rv.name} is normalised, which "
                "could not be confirmed."
            )
        elif kept:
            raise InputError(
                f"The density of {rv.name} is improper or lacks its normalising constant, so "
                "there is no evidence. Give it a proper one, such as MvNormal in place of CAR."
            )
        else:
            raise InputError(
                f"The transform of {rv.name} changes its support, so its prior is improper and "
                "there is no evidence. Build the constraint from proper distributions instead."
            )
    return doubts
