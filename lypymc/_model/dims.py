"""Follow the named dimensions of a model's variables through arithmetic.

Rates are read by position, so two axes of equal length could be swapped unnoticed.
"""

import re
from collections.abc import Sequence

import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Join
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.subtensor import Subtensor, get_idx_list

from lypymc._domain.graph import level_name
from lypymc._domain.labels import Label, label

# For each axis, the dimensions that run along it. Empty where that is not known.
type Names = tuple[frozenset[str], ...]

_NONE: frozenset[str] = frozenset()
# Their result has the axes of their first input.
_KEEPING = {"Softmax", "LogSoftmax", "CumOp", "SpecifyShape", "IncSubtensor", "ViewOp"}
_KEEPING |= {"AdvancedIncSubtensor", "CheckAndRaise", "CheckParameterValue", "Assert"}


def _through(output: Variable, inputs: list[Names]) -> Sequence[frozenset[str]]:
    node = output.owner
    op = node.op
    if isinstance(op, Elemwise):
        return [_NONE.union(*axis) for axis in zip(*inputs, strict=True)]
    if isinstance(op, DimShuffle):
        return [_NONE if axis == "x" else inputs[0][axis] for axis in op.new_order]
    if isinstance(op, CAReduce):
        return [
            n for axis, n in enumerate(inputs[0]) if op.axis is not None and axis not in op.axis
        ]
    if isinstance(op, Join):
        parts = zip(*(names for names in inputs if len(names) == output.type.ndim), strict=True)
        return [_NONE if axis == op.axis else _NONE.union(*n) for axis, n in enumerate(parts)]
    if isinstance(op, Subtensor):
        index = get_idx_list(node.inputs, op.idx_list)
        cut = zip(index, inputs[0], strict=False)
        kept = [n if i == slice(None) else _NONE for i, n in cut if isinstance(i, slice)]
        return [*kept, *inputs[0][len(index) :]]
    name = type(getattr(op, "core_op", op)).__name__
    if name == "Dot":
        return [*inputs[0][:-1], inputs[1][-1]]
    if name == "AdvancedSubtensor" and len(inputs) == 2 and op.idx_list == (0,):
        return [_NONE] * (output.type.ndim - len(inputs[0]) + 1) + list(inputs[0][1:])
    if name in ("TensorFromXTensor", "XTensorFromTensor", *_KEEPING):
        return inputs[0]
    return ()


def dims_of(model: pm.Model, tensor: Variable) -> Names:
    declared = {model.named_vars[name]: dims for name, dims in model.named_vars_to_dims.items()}
    found: dict[Variable, Names] = {}

    def known(variable: Variable) -> Names:
        dims = declared.get(variable) or getattr(variable.type, "dims", None)
        if dims is not None:
            return tuple(frozenset([dim] if dim else []) for dim in dims)
        return found.get(variable, (_NONE,) * getattr(variable.type, "ndim", 0))

    for node in toposort([tensor], blockers=model.basic_RVs):
        names = tuple(_through(node.outputs[0], [known(x) for x in node.inputs]))
        if len(names) == getattr(node.outputs[0].type, "ndim", None):
            found[node.outputs[0]] = names
    return known(tensor)


def could_mean(own: Sequence[object] | None, due: Sequence[Label]) -> bool:
    """Whether the labels of a dimension of another name may stand for those that are due."""
    labels = [label(name) for name in own or ()]
    if len(labels) != len(due) or any(list(x) == list(range(len(due))) for x in (labels, due)):
        return True

    def plain(name: Label) -> str:
        return re.sub(r"\W|_|to", "", level_name(str(name)).casefold())

    pairs = [(plain(a), plain(b)) for a, b in zip(labels, due, strict=True)]
    return any(a == b for a, b in pairs) or all(b in a for a, b in pairs)
