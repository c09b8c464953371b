"""Evaluate a PyTensor graph node by node, which is quicker than compiling it for a few calls.

`evaluate` serves one set of values, and `vectorised` many draws at once. Both hand the graph to
PyTensor's compiler where interpreting fails. `interpret` is the walk through the graph that they
share with `tape/tracing.py`.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.conditional.op import IfElse
from pytensor.graph import Apply, Constant, FunctionGraph, Variable, graph_replace, vectorize_graph
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.random.type import RandomType

from lypymc._domain.arrays import Floats

# What a variable of a graph can hold: an array, a slice, a random generator, or traced registers.
type Value = Any
# Computes the outputs of one node from the values of its inputs.
type Step = Callable[[Apply, list[Value]], list[Value]]

_UFUNCS_OF_MANY_TERMS = {"Add": np.add, "Mul": np.multiply}


def evaluate(
    outputs: Sequence[Variable],
    values: Mapping[Variable, Value] | None = None,
    rng: np.random.Generator | None = None,
) -> list[Value]:
    """Return the outputs of any graph that PyTensor can evaluate, for the values of its inputs.

    If `rng` is given, it seeds whatever the graph draws.
    """
    values = dict(values or {})
    if rng is not None:
        values |= generators_for(outputs, rng)
    inputs, outputs = lowered(list(values), outputs)
    # An op may fail here in any way. If the graph is at fault, PyTensor says so again.
    with suppress(Exception):
        return interpret(outputs, dict(zip(inputs, values.values(), strict=True)))
    return _compile(inputs, outputs)(*values.values())


def generators_for(outputs: Sequence[Variable], rng: np.random.Generator) -> dict[Variable, Value]:
    """Return a fresh generator for each source of random numbers in a graph."""
    roots = [x for x in ancestors(outputs) if isinstance(x.type, RandomType) and x.owner is None]
    return dict(zip(roots, rng.spawn(len(roots)), strict=True))


def vectorised(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> Callable[[Sequence[Floats]], list[Floats]]:
    """Return the graph as a function of many draws. Values and results are shaped (draw, ...).

    The function interprets all draws at once. After one failure it compiles the graph instead,
    and from then on takes one draw at a time.
    """
    inputs, outputs = lowered(inputs, outputs)
    stacked_inputs = [pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs]
    stacked_outputs = None
    if not is_random(outputs, inputs):  # All draws would share one random number.
        with suppress(Exception):
            roots, switched = _with_checks_as_switches(inputs, outputs)
            stacked_outputs = vectorize_graph(
                switched, dict(zip(roots, stacked_inputs, strict=True))
            )
    compiled = None

    def of_draws(values: Sequence[Floats]) -> list[Floats]:
        nonlocal compiled
        if stacked_outputs is not None and compiled is None:
            with suppress(Exception):
                arrays = interpret(stacked_outputs, dict(zip(stacked_inputs, values, strict=True)))
                # An output that depends on no input has come without the axis of draws.
                return [
                    np.broadcast_to(array, (len(values[0]), *array.shape[array.ndim - y.ndim :]))
                    for array, y in zip(arrays, outputs, strict=True)
                ]
        if compiled is None:
            compiled = _compile(inputs, outputs)
        by_draw = [compiled(*map(np.asarray, draw)) for draw in zip(*values, strict=True)]
        return [np.stack(arrays) for arrays in zip(*by_draw, strict=True)]

    return of_draws


def perform(node: Apply, inputs: list[Value]) -> list[Value]:
    """Compute one node, as a rule with the Python code of its op."""
    if isinstance(node.op, IfElse):
        condition, *branches = inputs
        n_outputs = len(node.outputs)
        return branches[:n_outputs] if condition else branches[n_outputs:]
    if is_parameter_check(node):
        logp, *conditions = inputs
        return [logp if all(conditions) else np.full(np.shape(logp), -np.inf)]
    # PyTensor's own method takes at most 32 terms, and a model may have more variables.
    ufunc = _UFUNCS_OF_MANY_TERMS.get(type(getattr(node.op, "scalar_op", None)).__name__)
    if ufunc and len(inputs) > 2:
        return [np.asarray(reduce(ufunc, inputs), node.outputs[0].dtype)]
    cells = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, inputs, cells)
    return [cell[0] for cell in cells]


def interpret(
    outputs: Sequence[Variable], values: Mapping[Variable, Value], step: Step = perform
) -> list[Value]:
    """Return the outputs by applying `step` to each node in turn, with no rewriting."""
    values = dict(values)

    def value_of(variable: Variable) -> Value:
        if variable in values:
            return values[variable]
        if isinstance(variable, SharedVariable):
            return variable.get_value()
        if isinstance(variable, Constant):
            return variable.data
        raise KeyError(variable)

    with np.errstate(all="ignore"):
        for node in toposort(outputs, blockers=list(values)):
            inputs = [value_of(variable) for variable in node.inputs]
            if isinstance(node.op, OpFromGraph):
                inner_values = dict(zip(node.op.inner_inputs, inputs, strict=True))
                results = interpret(node.op.inner_outputs, inner_values, step)
            else:
                results = step(node, inputs)
            for output, result in zip(node.outputs, results, strict=True):
                values.setdefault(output, result)
    return [value_of(output) for output in outputs]


def lowered(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> tuple[list[Variable], list[Variable]]:
    """Return the inputs and outputs of the same graph on plain tensors.

    The operations of `pymc.dims`, which go by the names of dimensions, run only in that form.
    """
    if not any(map(_has_dims, [*inputs, *ancestors(outputs, blockers=inputs)])):
        return list(inputs), list(outputs)
    # Only a model that uses `pymc.dims` should wait for this import.
    from pytensor.xtensor import as_xtensor

    plain_inputs = []
    replacements = {}
    for variable in inputs:
        if _has_dims(variable):
            plain = pt.tensor(dtype=variable.dtype, shape=variable.type.shape)
            replacements[variable] = as_xtensor(plain, dims=variable.type.dims)
        else:
            plain = variable.type()
            replacements[variable] = plain
        plain_inputs.append(plain)
    plain_outputs = [y.values if _has_dims(y) else y for y in _replaced(outputs, replacements)]
    copy = FunctionGraph(outputs=plain_outputs, clone=True, copy_inputs=False, copy_orphans=False)
    return plain_inputs, rewrite_graph(copy, include=["lower_xtensor"]).outputs


def is_parameter_check(node: Apply) -> bool:
    """Tell whether PyMC compiles the node to its first input if the others hold, else to -inf."""
    return getattr(node.op, "can_be_replaced_by_ninf", False)


def is_random(outputs: Sequence[Variable], inputs: Sequence[Variable]) -> bool:
    """Tell whether the outputs still draw random numbers when the inputs are fixed."""
    return any(isinstance(x.type, RandomType) for x in ancestors(outputs, blockers=inputs))


def _with_checks_as_switches(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> tuple[list[Variable], list[Variable]]:
    """Return the same graph with a switch to -inf in place of each check of a parameter.

    A vectorised check would fail for all draws if it fails for one. A switch acts draw by draw.
    """
    if not any(map(is_parameter_check, toposort(outputs, blockers=inputs))):
        return list(inputs), list(outputs)
    roots = {x: x.type() for x in inputs}
    copy = FunctionGraph(
        outputs=_replaced(outputs, roots), clone=True, copy_inputs=False, copy_orphans=False
    )
    dfs_rewriter(local_check_parameter_to_ninf_switch).rewrite(copy)
    return list(roots.values()), copy.outputs


def _has_dims(variable: Variable) -> bool:
    return hasattr(variable.type, "dims")


def _replaced(outputs: Sequence[Variable], new: Mapping[Variable, Variable]) -> list[Variable]:
    return graph_replace(list(outputs), new, strict=False) if new else list(outputs)


def _compile(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Callable[..., Value]:
    # An input may be a random variable. A fresh root in its place cuts off its ancestors.
    roots = {x: x.type() for x in inputs}
    function = pm.compile(
        list(roots.values()),
        _replaced(outputs, roots),
        mode="FAST_COMPILE",
        on_unused_input="ignore",
        random_seed=0,
    )
    return np.errstate(all="ignore")(function)
