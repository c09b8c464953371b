"""A model's log-density as a function of one vector of real numbers.

PyMC maps each free parameter to the real line, a rate for example to its log odds. A *point* is
all of those values, flattened and joined in the order of `model.value_vars`. NUTS and the
estimators of the evidence work on points, and `Density` translates between them and parameters.

The density runs on the compiled tape where it can, which needs no compilation for the model at
hand, and otherwise through PyTensor's compiler.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
from numpy.typing import NDArray
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import Variable

from lypymc._cores import usable_cores
from lypymc._domain.arrays import Floats
from lypymc._domain.labels import Axes
from lypymc._errors import InputError, listing
from lypymc._inference.interpreter import evaluate, is_random, lowered, vectorised
from lypymc._inference.tape.instructions import Untraceable
from lypymc._inference.tape.tracing import trace
from lypymc._kernel.prior_program import Program
from lypymc._kernel.running.calls import Runner

type ValueAndGradient = Callable[[Floats], tuple[float, Floats]]


class Density:
    """The joint log-density of parameters and data, with every Jacobian and constant.

    At a point x, which stands for the parameters theta(x), it is

        log p(data | theta) + log p(theta) + log |d theta / d x|.

    The integral of its exponential over x is therefore the model's evidence.

    Attributes:
        shapes: The shape of each free parameter on the sampler's scale.
        centre: PyMC's initial point. If that is a draw from the prior, it is always the same one.
        threads: How many threads may run the tape at once.
        obstacle: What the tape lacks for this model, once `program` has turned out to be None.
    """

    def __init__(self, model: pm.Model) -> None:
        _check_parameters(model)
        self._start = _initial_expressions(model, transformed=True)
        start = evaluate(self._start, rng=np.random.default_rng(0))
        self.model = model
        self.shapes = [np.shape(value) for value in start]
        self.centre = _joined(start)
        self.threads = usable_cores()
        self.obstacle = ""

    def initial_point(self, rng: np.random.Generator) -> Floats:
        """Return the centre, with a fresh draw wherever the model has `initval="prior"`."""
        if not is_random(self._start, []):
            return self.centre
        return _joined(evaluate(self._start, rng=rng))

    def check_not_random(self) -> None:
        """Refuse a log-density that has another value each time, which the tape would freeze."""
        inputs, logp = self._graph
        if is_random([logp], inputs):
            raise InputError(
                "The model's log-density is itself random, as with a minibatch or a simulator. "
                "Neither NUTS nor the evidence can work with that. Observe all the data, under a "
                "distribution that has a density."
            )

    def logp(self, points: Floats) -> Floats:
        """Return the log-density at each of the points (point, entry)."""
        program = self.program
        if program is None:
            return np.array([self._compiled_value(x) for x in np.ascontiguousarray(points)])
        if self.threads == 1:
            return Runner(program).logp(points)
        with ThreadPoolExecutor(self.threads) as pool:
            shares = np.array_split(points, self.threads)
            return np.concatenate(list(pool.map(lambda share: Runner(program).logp(share), shares)))

    def with_gradient(self) -> ValueAndGradient:
        """Return a function from one point to the log-density and its gradient, for one thread."""
        if self.program is None:
            return self.compiled
        return Runner(self.program).with_gradient

    def split[T: np.generic](self, points: NDArray[T]) -> list[NDArray[T]]:
        """Cut points (..., entry) into one array (..., *shape) for each free parameter."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        pieces = np.split(points, ends[:-1], axis=-1)
        return [
            piece.reshape(points.shape[:-1] + shape)
            for piece, shape in zip(pieces, self.shapes, strict=True)
        ]

    def constrain(
        self, points: Floats, deterministics: Sequence[Variable] | None = None
    ) -> dict[str, Floats]:
        """Return the free parameters and some deterministics, by default all, at each point.

        The points are shaped (draw, entry), and each result (draw, ...).
        """
        if deterministics is None:
            deterministics = self.model.deterministics
        variables = [*self.model.free_RVs, *deterministics]
        outputs = self.model.replace_rvs_by_values(variables)
        arrays = batched(self.model.value_vars, outputs, self.split(points))
        return {variable.name: array for variable, array in zip(variables, arrays, strict=True)}

    def unconstrain(self, draws: Mapping[str, Floats]) -> Floats:
        """Return the points (draw, entry) for the free parameters, each shaped (draw, ...)."""
        rvs = self.model.free_RVs
        outputs = []
        for rv in rvs:
            transform = self.model.rvs_to_transforms.get(rv)
            outputs.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
        arrays = batched(rvs, outputs, [draws[rv.name] for rv in rvs])
        return np.concatenate([array.reshape(len(array), -1) for array in arrays], axis=1)

    @cached_property
    def _graph(self) -> tuple[list[Variable], Variable]:
        """The inputs of the log-density and its graph, in the form that PyMC differentiates."""
        inputs, (logp,) = lowered(self.model.value_vars, [self.model.logp()])
        return inputs, rewrite_pregrad(logp)

    @cached_property
    def program(self) -> Program | None:
        """The density as instructions for the tape, or None if the tape lacks an operation."""
        inputs, logp = self._graph
        registers = self.split(np.arange(len(self.centre)))
        try:
            program = trace(logp, dict(zip(inputs, registers, strict=True)))
            self._check_value(program, logp, inputs)
        except Exception as error:  # An op may fail on registers in any way.
            self.obstacle = "one of this model's operations"
            if isinstance(error, Untraceable) and error.args:
                self.obstacle = str(error)
            return None
        return program

    def _check_value(self, program: Program, logp: Variable, inputs: Sequence[Variable]) -> None:
        """Refuse a program whose value is not the graph's, evaluated op by op with PyTensor.

        The gradient is not checked here. The tests compare it with the one that PyMC compiles.
        """
        # The centre is often all zeros, which would hide many faults. It serves only as a second
        # try, where the density is not finite beside it.
        shift = np.random.default_rng(0).uniform(-0.5, 0.5, len(self.centre))
        for point in (self.centre + shift, self.centre):
            (expected,) = evaluate([logp], dict(zip(inputs, self.split(point), strict=True)))
            on_tape = Runner(program).logp(point)
            if not np.allclose(on_tape, expected, rtol=1e-10, atol=1e-9, equal_nan=True):
                raise Untraceable("an exact match of PyTensor's value")
            if np.isfinite(expected):
                return

    @cached_property
    def compiled(self) -> ValueAndGradient:
        """The value and the gradient through PyTensor's compiler."""
        try:
            function = self._compile(gradient=True)
        except (NullTypeGradError, NotImplementedError) as error:
            raise InputError(
                f"The model has no gradient ({str(error).strip() or 'an op defines none'}). "
                "Sample it with `pm.sample`, which then chooses another sampler."
            ) from None

        def value_and_gradient(point: Floats) -> tuple[float, Floats]:
            value, gradient = function(point)
            return float(value), gradient

        return value_and_gradient

    @cached_property
    def _compiled_value(self) -> Callable[[Floats], float]:
        """The value alone, which also works for a model without a gradient."""
        if "compiled" in vars(self):  # Using that one saves a second compilation.
            return lambda point: self.compiled(point)[0]
        function = self._compile(gradient=False)
        return lambda point: float(function(point)[0])

    def _compile(self, *, gradient: bool) -> "pm.model.core.ValueGradFunction":
        names = [value.name for value in self.model.value_vars]
        start = dict(zip(names, self.split(self.centre), strict=True))
        function = self.model.logp_dlogp_function(
            ravel_inputs=True, initial_point=start, compute_grads=gradient
        )
        function.set_extra_values({})
        return function


def parameter_axes(model: pm.Model) -> dict[str, Axes]:
    """Return the labels along each axis of each free parameter, or positions where it has none."""
    labels: dict[str, Axes] = {}
    for rv in model.free_RVs:
        dims = model.named_vars_to_dims.get(rv.name, [None] * rv.ndim)
        labels[rv.name] = [model.coords.get(dim) or () for dim in dims]
    if all(all(axes) for axes in labels.values()):
        return labels
    # Only a value tells the length of an axis without labels, and PyMC is slow to give one.
    start = evaluate(_initial_expressions(model, transformed=False))
    return {
        name: [axis or range(size) for axis, size in zip(axes, np.shape(value), strict=True)]
        for (name, axes), value in zip(labels.items(), start, strict=True)
    }


def batched(
    inputs: Sequence[Variable], outputs: Sequence[Variable], values: Sequence[Floats]
) -> list[Floats]:
    """Evaluate a graph for many draws at once. Values and results are shaped (draw, ...)."""
    return vectorised(inputs, outputs)(values)


def along_chains(
    inputs: Sequence[Variable], outputs: Sequence[Variable], values: Sequence[Floats]
) -> list[Floats]:
    """Evaluate a graph for each draw. Values and results are shaped (chain, draw, ...)."""
    n_chains, n_draws = values[0].shape[:2]
    results = batched(inputs, outputs, [pooled(array) for array in values])
    return [array.reshape(n_chains, n_draws, *array.shape[1:]).copy() for array in results]


def pooled(array: Floats) -> Floats:
    """Join the chains of an array (chain, draw, ...) into one axis of draws."""
    n_chains, n_draws, *shape = array.shape
    return array.reshape(n_chains * n_draws, *shape)


def _joined(values: Sequence[Floats]) -> Floats:
    return np.concatenate([np.ravel(value) for value in values]).astype(float)


def _initial_expressions(model: pm.Model, *, transformed: bool) -> list[Variable]:
    """Return the graph of PyMC's initial point, which is evaluated without compiling it."""
    return make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=transformed,
    )


def _check_parameters(model: pm.Model) -> None:
    """Refuse a model unless it has free parameters, all continuous and in double precision."""
    discrete = [value.name for value in model.discrete_value_vars]
    if discrete:
        raise InputError(
            f"The parameters {listing(discrete)} are discrete. Sum them out, for example "
            'with by("component", ...) and mixing=.'
        )
    if not model.free_RVs:
        raise InputError("The model has no free parameter. Give at least one rate a prior.")
    if pytensor.config.floatX != "float64":
        raise InputError(
            f"PyTensor is set to floatX={pytensor.config.floatX}, and this needs double "
            "precision. Remove floatX from PYTENSOR_FLAGS or from .pytensorrc."
        )
    imprecise = [value.name for value in model.value_vars if value.dtype != "float64"]
    if imprecise:
        raise InputError(f"The parameters {listing(imprecise)} must be float64. Remove dtype=.")
