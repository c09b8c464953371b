"""Measure the mass of one variable's density on the sampler's scale, with its parents held fixed.

A variable consists of independent *blocks*, such as the rows of a Dirichlet, and its log-density
has one term for each. A block of one number is integrated on a grid. A larger one goes to the
estimator of the evidence, with draws from the distribution itself in place of a posterior's.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import PartialObservedRV
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import CholeskyCovPacked, _default_transform
from pymc.logprob.basic import transformed_conditional_logp
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import Op, Variable, graph_replace
from pytensor.tensor import TensorVariable

from lypymc._domain.arrays import Floats
from lypymc._inference.density import Density, batched
from lypymc._inference.evidence.estimators import LogDensity, estimate
from lypymc._inference.interpreter import evaluate, lowered, vectorised

# The grid's distances from a point of the support. Each is 0.5% beyond the last.
_DISTANCES = np.exp(np.arange(-20, 25, 0.005))
# A count is summed over these distances from the observed one.
_WHOLE_DISTANCES = np.arange(-5000.0, 5001)
# Up to here on the sampler's scale, a value still differs from its bound in several digits.
_BEFORE_ROUNDING = 25.0
# What the grid and rounding may lose of a mass.
_TOLERANCE = 0.005
# A log mass with a larger standard error confirms nothing.
_MAX_SE = 0.1
# A larger block would need too many draws.
_MAX_BLOCK_SIZE = 400


@dataclass(frozen=True)
class Mass:
    """A measured mass, and whether it is 1 within the error of the measurement."""

    value: float
    is_one: bool


def op_of(rv: TensorVariable) -> Op:
    """Return a variable's distribution, without the wrapper of `pymc.dims`."""
    return getattr(rv.owner.op, "core_op", rv.owner.op)


def measure_mass(density: Density, rv: TensorVariable) -> Mass | None:
    """Measure the mass at two values of the parents. None means that it is unknown."""
    if isinstance(rv.owner.op, PartialObservedRV):  # Its two pieces have only a joint density.
        return None
    rng = np.random.default_rng(0)
    # The centre is often all zeros, at which a constant that depends on a parent may be right.
    beside_centre = density.centre + rng.uniform(-0.5, 0.5, len(density.centre))
    mass = None
    for point in (density.centre, beside_centre):
        conditional = _Conditional(density, rv, point)
        if conditional.is_entrywise:
            mass = _mass_on_grid(conditional, rng)
        else:
            mass = _estimated_mass(conditional, rng)
        if mass is None or not mass.is_one or not conditional.has_parents:
            break
    return mass


class _Conditional:
    """The distribution of one variable, given the other parameters at a point.

    Its values are on the sampler's scale, and shaped (draw, block, entry). An observed vector gets
    the scale that it would have as a parameter.

    Attributes:
        start: One value inside the support, shaped (block, entry).
        shape: The shape that PyMC gives such a value.
        is_entrywise: Whether each number is a block of its own.
        may_be_count: Whether the variable is observed, and only whole numbers were seen.
    """

    def __init__(self, density: Density, rv: TensorVariable, point: Floats) -> None:
        model = density.model
        parameters = density.constrain(point[None], deterministics=[])
        self.rv = _with_parents_fixed(model, rv, parameters)
        self.has_parents = self.rv is not rv

        if rv in model.free_RVs:
            self.transform = model.rvs_to_transforms.get(rv)
            start = parameters[rv.name][0]
            self.may_be_count = False
        else:
            is_vector = getattr(op_of(rv), "ndim_supp", 0) > 0
            self.transform = _default_transform(op_of(rv), rv) if is_vector else None
            (start,) = evaluate([model.rvs_to_values[rv]])
            self.may_be_count = not np.any(start % 1)

        # This is the log-density of a value on the sampler's scale, with one term for each block.
        value = self._forward(self.rv).type()
        (term,) = transformed_conditional_logp(
            [self.rv], rvs_to_values={self.rv: value}, rvs_to_transforms={self.rv: self.transform}
        )
        # These rewrites keep the far tails finite, as they do for the sampler.
        (self._value,), (term,) = lowered([value], [term])
        self._term = rewrite_pregrad(term)
        self.dtype = value.dtype
        self.is_entrywise = term.ndim == value.ndim

        # The leading axes, which the term keeps, count the blocks. The others lie within a block.
        (start,) = self._on_samplers_scale(np.asarray(start, rv.dtype)[None])
        start = np.where(np.isfinite(start), start, 0)  # PyMC may start on a bound.
        self.shape = start.shape
        n_blocks = math.prod(self.shape[: term.ndim])
        self.start = start.reshape(n_blocks, math.prod(self.shape[term.ndim :]))

    def _forward(self, value: Variable) -> Variable:
        if self.transform is None:
            return value
        return self.transform.forward(value, *self.rv.owner.inputs)

    def _on_samplers_scale(self, values: Floats) -> Floats:
        value = self.rv.type()
        return batched([value], [self._forward(value)], [values])[0]

    def logp(self, values: Floats) -> Floats:
        """Return the log-density of each block, shaped (draw, block)."""
        function = vectorised([self._value], [self._term])
        pieces = []
        for chunk in np.array_split(values, 1 + values.size // 2**21):  # This bounds the memory.
            (logp,) = function([chunk.reshape(len(chunk), *self.shape).astype(self.dtype)])
            pieces.append(logp.reshape(len(chunk), -1))
        logp = np.concatenate(pieces)
        return np.where(logp < np.inf, logp, -np.inf)

    def logp_of_block(self, block: int) -> LogDensity:
        """Return one block's log-density as a function of points (point, entry)."""
        with pm.Model(model=None) as model:
            entries = pm.Flat("entries", shape=self.start.shape[1], initval=self.start[block])
            value = pt.constant(self.start)[block].set(entries).reshape(self.shape)
            replacement = {self._value: self._value.type.filter_variable(value)}
            term = graph_replace(self._term, replacement, strict=False)
            pm.Potential("term", term.ravel()[block])
        density = Density(model)
        if density.program is not None:
            return density.logp
        # Interpreting the graph is slower than the tape, but quicker than compiling it.
        function = vectorised([entries], model.potentials)
        return lambda points: function([points])[0]

    def draw(self, n: int, rng: np.random.Generator) -> Floats | None:
        """Return `n` draws, which are not finite where the sampler cannot reach them.

        The result is None if PyMC cannot draw from the distribution.
        """
        _, (rv,) = lowered([], [self.rv])
        # A user's function that draws may be missing, or fail in any way.
        with suppress(Exception):
            (draws,) = evaluate([change_dist_size(rv, n, expand=True)], rng=rng)
            return self._on_samplers_scale(draws).reshape(n, *self.start.shape)
        return None


def _with_parents_fixed(
    model: pm.Model, rv: TensorVariable, parameters: dict[str, Floats]
) -> TensorVariable:
    """Return `rv` with numbers in place of all other variables: their first draws, or the data."""
    numbers = {other: model.rvs_to_values[other] for other in model.observed_RVs}
    for other in model.free_RVs:
        numbers[other] = other.type.filter_variable(pt.constant(parameters[other.name][0]))
    del numbers[rv]
    return graph_replace(rv, numbers, strict=False) if numbers else rv


def _mass_on_grid(conditional: _Conditional, rng: np.random.Generator) -> Mass:
    """Integrate blocks of one number, and return the mass that is farthest from 1."""
    start = conditional.start

    def total(values: Floats, widths: Floats | float, tails: Floats | float = 0) -> Mass:
        with np.errstate(over="ignore", invalid="ignore"):
            masses = tails + np.nansum(np.exp(conditional.logp(values)) * widths, axis=0)
        worst = float(masses[np.abs(masses - 1).argmax()])
        return Mass(worst, is_one=abs(worst - 1) < _TOLERANCE)

    if conditional.may_be_count:
        mass = total(np.add.outer(_WHOLE_DISTANCES, start), 1.0)
        if mass.is_one or not conditional.dtype.startswith("float"):
            return mass

    # Draws refine the grid wherever the mass lies, as at a narrow mode far from the start.
    edges = np.add.outer(np.concatenate([-_DISTANCES, _DISTANCES]), start)
    draws = conditional.draw(2000, rng)
    if draws is not None:
        edges = np.concatenate([edges, np.where(np.isfinite(draws), draws, start)])
    edges.sort(axis=0)

    def integral(edges: Floats, tails: Floats | float = 0) -> Mass:
        return total((edges[1:] + edges[:-1]) / 2, np.diff(edges[..., 0], axis=0), tails)

    mass = integral(edges)
    if mass.is_one or conditional.transform is None:
        return mass
    # A part of a proper prior may lie so near to a bound that it rounds to it, as 3% of
    # Beta(5, 0.1) do. On the sampler's scale that is an exponential tail, which can be continued.
    continued = integral(edges.clip(-_BEFORE_ROUNDING, _BEFORE_ROUNDING), _tails(conditional))
    return continued if continued.is_one else mass


def _tails(conditional: _Conditional) -> Floats:
    """Return each block's mass beyond ±`_BEFORE_ROUNDING`, if it falls as exp(-rate |x|)."""
    ends = np.multiply.outer([-1, 1], np.ones_like(conditional.start))
    at_end = conditional.logp(ends * _BEFORE_ROUNDING)
    with np.errstate(all="ignore"):
        rate = conditional.logp(ends * (_BEFORE_ROUNDING - 1)) - at_end
        return np.nansum(np.exp(at_end) / rate.clip(min=0), axis=0)


def _estimated_mass(conditional: _Conditional, rng: np.random.Generator) -> Mass | None:
    """Estimate the mass of blocks that are vectors. None means that it is unknown."""
    n_blocks, block_size = conditional.start.shape
    if not block_size:  # As of a Dirichlet with one component.
        return Mass(1.0, is_one=True)
    if block_size > _MAX_BLOCK_SIZE or not conditional.dtype.startswith("float"):
        return None
    n_draws = max(2000, 50 * block_size)
    draws = conditional.draw(n_draws, rng)
    if draws is None:
        # PyMC can draw from each of its own distributions that is proper.
        is_pymcs = type(op_of(conditional.rv)).__module__ == "pymc.distributions.multivariate"
        return Mass(np.inf, is_one=False) if is_pymcs else None

    # Blocks share their family and their transform, so the first and the last speak for all.
    for block in sorted({0, n_blocks - 1}):
        reached = draws[np.isfinite(draws[:, block]).all(axis=1), block]
        if len(reached) < 0.9 * n_draws:
            return Mass(len(reached) / n_draws, is_one=False)
        logp = conditional.logp_of_block(block)
        if isinstance(conditional.transform, CholeskyCovPacked):
            logp, reached = _without_funnels(logp, reached)
        try:
            with np.errstate(all="ignore"):
                result = estimate(logp, reached[None], n_draws, rng)
        except np.linalg.LinAlgError:  # The draws do not fill the space.
            return None
        if not result.se < _MAX_SE:
            return None
        if abs(result.log_evidence) > _TOLERANCE + 5 * result.se:
            return Mass(float(np.exp(min(result.log_evidence, 700))), is_one=False)
    return Mass(1.0, is_one=True)


def _without_funnels(logp: LogDensity, draws: Floats) -> tuple[LogDensity, Floats]:
    """Return the density and the draws (draw, entry) of a Cholesky factor L in other variables.

    The sampler has log L[i, i] and L[i, j]. All of row i shrinks with its standard deviation,
    and no proposal fits such a funnel. With L[i, j] / L[i, i] it is gone, and the mass is the same.
    """
    size = math.isqrt(2 * draws.shape[1])  # A triangle has size * (size + 1) / 2 entries.
    rows, columns = np.tril_indices(size)
    diagonal_of_row = np.flatnonzero(rows == columns)[rows]

    def log_scales(points: Floats) -> Floats:
        return np.where(rows == columns, 0, points[:, diagonal_of_row])

    def logp_of_ratios(points: Floats) -> Floats:
        log_jacobian = log_scales(points).sum(axis=1)
        return logp(points * np.exp(log_scales(points))) + log_jacobian

    return logp_of_ratios, draws / np.exp(log_scales(draws))
