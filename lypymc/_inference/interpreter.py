"""Evaluate a PyTensor graph node by node, with no rewriting and no compiler."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Constant
from pytensor.graph.traversal import toposort

type Step = Callable[[Apply, list[Any]], list[Any]]


def perform(node: Apply, inputs: list[Any]) -> list[Any]:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, inputs, outputs)
    return [cell[0] for cell in outputs]


def evaluate(
    outputs: Sequence[Any], given: Mapping[Any, Any] | None = None, step: Step = perform
) -> list[Any]:
    """The outputs' values. `step` computes one node."""
    known = dict(given or {})

    def value(variable: Any) -> Any:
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
                results = evaluate(node.op.inner_outputs, inner, step)
            else:
                results = step(node, inputs)
            for output, result in zip(node.outputs, results, strict=True):
                known.setdefault(output, result)
    return [value(output) for output in outputs]
