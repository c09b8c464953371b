"""A model's log-density as a function of one unconstrained vector."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import rewrite_pregrad
from pytensor.gradient import NullTypeGradError
from pytensor.graph import Variable

from lypymc._cores import usable_cores
from lypymc._domain.arrays import Floats
from lypymc._domain.labels import Axes
from lypymc._errors import InputError, listing
from lypymc._inference.interpreter import evaluate, lowered, vectorised
from lypymc._inference.tape.instructions import Untraceable
from lypymc._inference.tape.tracing import trace
from lypymc._kernel.prior_program import Program
from lypymc._kernel.running.calls import Runner


def _start(model: pm.Model, *, transformed: bool) -> list[Floats]:
    """PyMC's initial point, without compiling a function for it."""
    return evaluate(
        make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=transformed,
        )
    )


def parameter_axes(model: pm.Model) -> dict[str, Axes]:
    """The labels along each axis of each free parameter."""
    shapes = map(np.shape, _start(model, transformed=False))
    axes: dict[str, Axes] = {}
    for rv, shape in zip(model.free_RVs, shapes, strict=True):
        dims = model.named_vars_to_dims.get(rv.name, [None] * len(shape))
        axes[rv.name] = [model.coords.get(d) or range(n) for d, n in zip(dims, shape, strict=True)]
    return axes


def batched(
    inputs: Sequence[Variable], outputs: Sequence[Variable], values: Sequence[Floats]
) -> list[Floats]:
    """Evaluate a graph for many draws at once."""
    return vectorised(inputs, outputs)(values)


class Density:
    """The joint density of parameters and data, with every Jacobian and constant."""

    def __init__(self, model: pm.Model) -> None:
        if discrete := [v.name for v in model.discrete_value_vars]:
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
        if narrow := [v.name for v in model.value_vars if v.dtype != "float64"]:
            raise InputError(f"The parameters {listing(narrow)} must be float64. Remove dtype=.")
        self.model, self.threads = model, usable_cores()
        # Why there is no `program`, once that has been tried.
        self.obstacle = ""
        start = _start(model, transformed=True)
        self.shapes = [np.shape(value) for value in start]
        self.centre = np.concatenate([np.ravel(value) for value in start]).astype(float)

    @cached_property
    def program(self) -> Program | None:
        """The density as data for the compiled tape, if the tape knows all of its operations."""
        inputs, (logp,) = lowered(self.model.value_vars, [self.model.logp()])
        logp = rewrite_pregrad(logp)
        shift = np.random.default_rng(0).uniform(-0.5, 0.5, len(self.centre))
        try:
            program = trace(logp, inputs, self.shapes)
            # PyTensor's own evaluation has the last word.
            for point in (self.centre + shift, self.centre):
                (wanted,) = evaluate([logp], dict(zip(inputs, self.split(point), strict=True)))
                found = Runner(program).logp(point)
                if not np.isclose(found, wanted, 1e-10, 1e-9, equal_nan=True).all():
                    raise Untraceable("an exact match of PyTensor's value")
                if np.isfinite(wanted):
                    break
        except Exception as error:  # An op may fail on registers in any way.
            named = isinstance(error, Untraceable) and str(error)
            self.obstacle = named or "one of this model's operations"
            return None
        return program

    def _compile(self, *, gradient: bool) -> "pm.model.core.ValueGradFunction":
        names = (value.name for value in self.model.value_vars)
        start = dict(zip(names, self.split(self.centre), strict=True))
        function = self.model.logp_dlogp_function(
            ravel_inputs=True, initial_point=start, compute_grads=gradient
        )
        function.set_extra_values({})
        return function

    @cached_property
    def compiled(self) -> Callable[[Floats], tuple[float, Floats]]:
        """Value and gradient through PyTensor's compiler."""
        try:
            function = self._compile(gradient=True)
        except (NullTypeGradError, NotImplementedError) as error:
            raise InputError(
                f"The model has no gradient ({str(error).strip() or 'an op defines none'}). "
                "Sample it with `pm.sample`, which then chooses another sampler."
            ) from None

        def call(point: Floats) -> tuple[float, Floats]:
            value, gradient = function(point)
            return float(value), gradient

        return call

    @cached_property
    def _compiled_value(self) -> Callable[[Floats], float]:
        if "compiled" in vars(self):  # That saves a second compilation.
            return lambda point: self.compiled(point)[0]
        function = self._compile(gradient=False)
        return lambda point: float(function(point)[0])

    def with_gradient(self) -> Callable[[Floats], tuple[float, Floats]]:
        """A function of one point, for one thread."""
        return self.compiled if self.program is None else Runner(self.program).with_gradient

    def logp(self, points: Floats) -> Floats:
        """The log-density of each row."""
        program = self.program
        if program is None:
            return np.array([self._compiled_value(x) for x in np.ascontiguousarray(points)])
        if self.threads == 1:
            return Runner(program).logp(points)
        with ThreadPoolExecutor(self.threads) as pool:
            parts = np.array_split(points, self.threads)
            return np.concatenate(list(pool.map(lambda part: Runner(program).logp(part), parts)))

    def split(self, points: Floats) -> list[Floats]:
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        parts = np.split(points, ends[:-1], axis=-1)
        return [
            p.reshape((*points.shape[:-1], *s)) for p, s in zip(parts, self.shapes, strict=True)
        ]

    def constrain(
        self, points: Floats, deterministics: Sequence[Variable] | None = None
    ) -> dict[str, Floats]:
        """Every parameter and some deterministics, by default all, for each row."""
        wanted = self.model.deterministics if deterministics is None else deterministics
        named = [*self.model.free_RVs, *wanted]
        outputs = self.model.replace_rvs_by_values(named)
        arrays = batched(self.model.value_vars, outputs, self.split(points))
        return {variable.name: array for variable, array in zip(named, arrays, strict=True)}

    def unconstrain(self, draws: Mapping[str, Floats]) -> Floats:
        """The inverse of `constrain`."""
        rvs = self.model.free_RVs
        outputs = []
        for rv in rvs:
            transform = self.model.rvs_to_transforms.get(rv)
            outputs.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
        arrays = batched(rvs, outputs, [draws[rv.name] for rv in rvs])
        return np.concatenate([array.reshape(len(array), -1) for array in arrays], axis=1)
