"""A model's log-density as a function of one unconstrained vector."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pytensor.graph import vectorize_graph

from lypymc._errors import InputError, listing
from lypymc._model.quantities import INTERPRETED


def parameter_axes(model: pm.Model) -> dict[str, list[Sequence[Any]]]:
    """The labels along each axis of each free parameter."""
    shapes = pytensor.function(
        [],
        [rv.shape for rv in model.free_RVs],
        mode=INTERPRETED.including("ShapeOpt", "canonicalize"),
    )
    axes = {}
    for rv, shape in zip(model.free_RVs, shapes(), strict=True):
        dims = model.named_vars_to_dims.get(rv.name, [None] * len(shape))
        axes[rv.name] = [model.coords.get(d) or range(n) for d, n in zip(dims, shape, strict=True)]
    return axes


def _batched(
    inputs: Sequence[Any], outputs: Sequence[Any], values: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Evaluate a graph for many draws at once, without compiling it."""
    stacked = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs]
    results = vectorize_graph(outputs, dict(zip(inputs, stacked, strict=True)))
    function = pytensor.function(stacked, results, on_unused_input="ignore", mode=INTERPRETED)
    with np.errstate(all="ignore"):
        arrays = function(*values)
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
        self.model = model
        start = make_initial_point_fn(model=model, jitter_rvs=set(), return_transformed=True)(0)
        self.shapes = [start[value.name].shape for value in model.value_vars]
        self.centre = np.concatenate([start[value.name].ravel() for value in model.value_vars])

    @cached_property
    def with_gradient(self) -> Callable[[np.ndarray], tuple[Any, np.ndarray]]:
        point = dict(
            zip((v.name for v in self.model.value_vars), self._split(self.centre), strict=True)
        )
        function = self.model.logp_dlogp_function(ravel_inputs=True, initial_point=point)
        function.set_extra_values({})
        compiled = function._pytensor_function
        compiled(self.centre)
        # The jitted function itself keeps no state between calls, so threads can share it.
        jitted = getattr(compiled.vm, "jit_fn", None)
        if jitted is None:
            return lambda point: tuple(compiled(point))
        shared = compiled.input_storage[1:]
        return lambda point: jitted(point, *[cell.storage[0] for cell in shared])

    def logp(self, points: np.ndarray) -> np.ndarray:
        """The log-density of each row."""
        return np.array([self.with_gradient(point)[0] for point in np.ascontiguousarray(points)])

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
