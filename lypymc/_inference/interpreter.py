"""Evaluate a PyTensor graph node by node, and hand it to PyTensor only where that fails."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.conditional.op import IfElse
from pytensor.graph import Apply, Constant, FunctionGraph, Variable, graph_replace, vectorize_graph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.random.type import RandomType

from lypymc._domain.arrays import Floats
from lypymc._ops.likelihood_ops import Cells

# What a variable of a graph can hold: an array, a slice, a random generator, a stand-in.
type Value = Any
type Step = Callable[[Apply, list[Value]], list[Value]]
type Graph = tuple[list[Variable], list[Variable]]

_CHAINED = {"Add": np.add, "Mul": np.multiply}


def is_parameter_check(node: Apply) -> bool:
    """Whether PyMC compiles the node to: its first input if the others hold, else -inf."""
    return getattr(node.op, "can_be_replaced_by_ninf", False)


def has_dims(variable: Variable) -> bool:
    """Whether it is a variable of `pymc.dims`, whose operations run only once they are lowered."""
    return hasattr(variable.type, "dims")


def is_random(outputs: Sequence[Variable], inputs: Sequence[Variable]) -> bool:
    return any(isinstance(x.type, RandomType) for x in ancestors(outputs, blockers=inputs))


def perform(node: Apply, inputs: list[Value]) -> list[Value]:
    if isinstance(node.op, IfElse):
        n = len(node.outputs)
        return inputs[1 : 1 + n] if inputs[0] else inputs[1 + n :]
    if is_parameter_check(node):
        return [inputs[0] if all(inputs[1:]) else np.full(np.shape(inputs[0]), -np.inf)]
    # PyTensor's own method takes at most 32 terms, and a model may have more variables.
    if len(inputs) > 2 and (ufunc := _CHAINED.get(type(getattr(node.op, "scalar_op", 0)).__name__)):
        return [np.asarray(reduce(ufunc, inputs), node.outputs[0].dtype)]
    outputs: Cells = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, inputs, outputs)
    return [cell[0] for cell in outputs]


def interpret(
    outputs: Sequence[Variable], given: Mapping[Variable, Value], step: Step = perform
) -> list[Value]:
    """The outputs' values, with no rewriting and no compiler. `step` computes one node."""
    known = dict(given)

    def value(variable: Variable) -> Value:
        if variable in known:
            return known[variable]
        if isinstance(variable, SharedVariable):
            return variable.get_value()
        if isinstance(variable, Constant):
            return variable.data
        raise KeyError(variable)

    with np.errstate(all="ignore"):
        for node in toposort(outputs, blockers=list(known)):
            inputs = [value(variable) for variable in node.inputs]
            if isinstance(node.op, OpFromGraph):
                inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
                results = interpret(node.op.inner_outputs, inner, step)
            else:
                results = step(node, inputs)
            for output, result in zip(node.outputs, results, strict=True):
                known.setdefault(output, result)
    return [value(output) for output in outputs]


def rewritten(outputs: Sequence[Variable], *rewrites: str) -> list[Variable]:
    """A rewritten copy, on the same inputs."""
    copy = FunctionGraph(outputs=list(outputs), clone=True, copy_inputs=False, copy_orphans=False)
    return rewrite_graph(copy, include=rewrites).outputs


def lowered(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Graph:
    """The inputs and outputs of the same graph on plain tensors."""
    if not any(map(has_dims, [*inputs, *ancestors(outputs, blockers=inputs)])):
        return list(inputs), list(outputs)
    from pytensor.xtensor import as_xtensor

    plain = [
        pt.tensor(dtype=x.dtype, shape=x.type.shape) if has_dims(x) else x.type() for x in inputs
    ]
    named = {
        x: as_xtensor(new, dims=x.type.dims) if has_dims(x) else new
        for x, new in zip(inputs, plain, strict=True)
    }
    results = [y.values if has_dims(y) else y for y in _replaced(outputs, named)]
    return plain, rewritten(results, "lower_xtensor")


def _replaced(outputs: Sequence[Variable], new: Mapping[Variable, Variable]) -> list[Variable]:
    return graph_replace(list(outputs), new, strict=False) if new else list(outputs)


def _by_pytensor(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Callable[..., Value]:
    roots = {x: x.type() for x in inputs}
    options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore", "random_seed": 0}
    function = pm.compile(list(roots.values()), _replaced(outputs, roots), **options)
    return np.errstate(all="ignore")(function)


def evaluate(
    outputs: Sequence[Variable], given: Mapping[Variable, Value] | None = None
) -> list[Value]:
    """The outputs' values, for any graph that PyTensor can evaluate."""
    values = list((given or {}).values())
    inputs, outputs = lowered(list(given or {}), outputs)
    # An op may fail here in any way. If the graph is at fault, PyTensor says so again.
    with suppress(Exception):
        return interpret(outputs, dict(zip(inputs, values, strict=True)))
    return _by_pytensor(inputs, outputs)(*values)


def vectorised(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> Callable[[Sequence[Floats]], list[Floats]]:
    """The graph as a function of many draws at once, which lie along each value's first axis."""
    inputs, outputs = lowered(inputs, outputs)
    stacked = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs]
    results, one_draw = None, None
    if not is_random(outputs, inputs):  # All draws would share one random number.
        with suppress(Exception):
            results = vectorize_graph(outputs, dict(zip(inputs, stacked, strict=True)))

    def call(values: Sequence[Floats]) -> list[Floats]:
        nonlocal one_draw
        if results is not None and one_draw is None:
            with suppress(Exception):
                arrays = interpret(results, dict(zip(stacked, values, strict=True)))
                return [
                    np.broadcast_to(a, (len(values[0]), *a.shape[a.ndim - y.ndim :]))
                    for a, y in zip(arrays, outputs, strict=True)
                ]
        one_draw = one_draw or _by_pytensor(inputs, outputs)
        draws = [one_draw(*map(np.asarray, draw)) for draw in zip(*values, strict=True)]
        return [np.stack(arrays) for arrays in zip(*draws, strict=True)]

    return call
