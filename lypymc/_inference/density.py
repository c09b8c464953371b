"""A model's log-density as a function of one unconstrained vector."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import vectorize_graph

from lypymc._core.program import Program, Runner
from lypymc._errors import InputError, listing
from lypymc._model.interpreter import evaluate
from lypymc._model.tracing import Untraceable, trace


def _start(model: pm.Model, *, transformed: bool) -> list[Any]:
    """PyMC's initial point, without compiling a function for it."""
    return evaluate(
        make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=transformed,
        )
    )


def parameter_axes(model: pm.Model) -> dict[str, list[Sequence[Any]]]:
    """The labels along each axis of each free parameter."""
    shapes = map(np.shape, _start(model, transformed=False))
    axes = {}
    for rv, shape in zip(model.free_RVs, shapes, strict=True):
        dims = model.named_vars_to_dims.get(rv.name, [None] * len(shape))
        axes[rv.name] = [model.coords.get(d) or range(n) for d, n in zip(dims, shape, strict=True)]
    return axes


def _batched(
    inputs: Sequence[Any], outputs: Sequence[Any], values: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Evaluate a graph for many draws at once, without compiling it."""
    stacked = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs]
    results = vectorize_graph(outputs, dict(zip(inputs, stacked, strict=True)))
    arrays = evaluate(results, dict(zip(stacked, values, strict=True)))
    n = len(values[0])
    return [
        np.broadcast_to(array, (n, *array.shape[array.ndim - output.ndim :]))
        for array, output in zip(arrays, outputs, strict=True)
    ]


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
        self.model, self.threads = model, os.cpu_count() or 1
        start = _start(model, transformed=True)
        self.shapes = [np.shape(value) for value in start]
        self.centre = np.concatenate([np.ravel(value) for value in start]).astype(float)

    @cached_property
    def program(self) -> Program | None:
        """The density as data for the compiled tape, if the tape knows all of its operations."""
        logp, inputs = rewrite_pregrad(self.model.logp()), self.model.value_vars
        try:
            program = trace(logp, inputs, self.shapes)
        except Untraceable:
            return None
        # PyTensor's own evaluation has the last word.
        shift = np.random.default_rng(0).uniform(-0.5, 0.5, len(self.centre))
        for point in (self.centre + shift, self.centre):
            (wanted,) = evaluate([logp], dict(zip(inputs, self._split(point), strict=True)))
            if not np.isclose(Runner(program).logp(point), wanted, 1e-10, 1e-9).all():
                return None
            if np.isfinite(wanted):
                break
        return program

    @cached_property
    def compiled(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """Value and gradient through PyTensor's compiler, which takes any model."""
        names = (value.name for value in self.model.value_vars)
        start = dict(zip(names, self._split(self.centre), strict=True))
        function = self.model.logp_dlogp_function(ravel_inputs=True, initial_point=start)
        function.set_extra_values({})

        def call(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = function(point)
            return float(value), gradient

        return call

    def with_gradient(self) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """A function of one point, for one thread."""
        return self.compiled if self.program is None else Runner(self.program).with_gradient

    def logp(self, points: np.ndarray) -> np.ndarray:
        """The log-density of each row."""
        program = self.program
        if program is None:
            return np.array([self.compiled(point)[0] for point in np.ascontiguousarray(points)])
        if self.threads == 1:
            return Runner(program).logp(points)
        with ThreadPoolExecutor(self.threads) as pool:
            parts = np.array_split(points, self.threads)
            return np.concatenate(list(pool.map(lambda part: Runner(program).logp(part), parts)))

    def _split(self, points: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes])
        parts = np.split(points, ends[:-1], axis=-1)
        return [
            p.reshape((*points.shape[:-1], *s)) for p, s in zip(parts, self.shapes, strict=True)
        ]

    def constrain(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter and deterministic, for each row."""
        named = [*self.model.free_RVs, *self.model.deterministics]
        outputs = self.model.replace_rvs_by_values(named)
        arrays = _batched(self.model.value_vars, outputs, self._split(points))
        return {variable.name: array for variable, array in zip(named, arrays, strict=True)}

    def unconstrain(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """The inverse of `constrain`."""
        rvs = self.model.free_RVs
        outputs = []
        for rv in rvs:
            transform = self.model.rvs_to_transforms.get(rv)
            outputs.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
        arrays = _batched(rvs, outputs, [draws[rv.name] for rv in rvs])
        return np.concatenate([array.reshape(len(array), -1) for array in arrays], axis=1)
