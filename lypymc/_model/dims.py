"""Follow the named dimensions of a model's variables through arithmetic.

Rates are read by position, so two axes of equal length could be swapped unnoticed.
"""

import re
from collections.abc import Sequence

import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Join
from pytensor.tensor.einsum import Einsum
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.subtensor import Subtensor, get_idx_list

from lypymc._domain.graph import level_name
from lypymc._domain.labels import Label, as_label

# For each axis, the dimensions that run along it. Empty where that is not known.
type Names = tuple[frozenset[str], ...]

_NONE: frozenset[str] = frozenset()
# Their result has the axes of their first input.
_KEEPING = {"Softmax", "LogSoftmax", "CumOp", "SpecifyShape", "IncSubtensor", "ViewOp"}
_KEEPING |= {"AdvancedIncSubtensor", "CheckAndRaise", "CheckParameterValue", "Assert"}
_KEEPING |= {"SortOp"}


def _broadcast(inputs: Sequence[Names], ndim: int) -> list[frozenset[str]]:
    padded = ((_NONE,) * (ndim - len(names)) + names for names in inputs if len(names) <= ndim)
    return [_NONE.union(*axis) for axis in zip((_NONE,) * ndim, *padded, strict=True)]


def _drawn(output: Variable, inputs: list[Names]) -> list[frozenset[str]]:
    """A random variable has a draw for each entry of its parameters."""
    node = output.owner
    op, names = node.op, dict(zip(node.inputs, inputs, strict=True))
    cores, support = getattr(op, "ndims_params", None), getattr(op, "ndim_supp", None)
    if cores is None or support is None:
        return []
    params = [names[x] for x in op.dist_params(node)]
    batch = [p[: len(p) - core] for p, core in zip(params, cores, strict=False)]
    # The weights of a Dirichlet, or the mean of an MvNormal.
    like = support == 1 and type(op).__name__ in ("DirichletRV", "MvNormalRV")
    last = params[0][-1:] if like else (_NONE,) * support
    return [*_broadcast(batch, output.type.ndim - support), *last]


def _summed(subscripts: str, inputs: list[Names], ndim: int) -> list[frozenset[str]]:
    terms, arrow, result = subscripts.replace(" ", "").partition("->")
    letters: dict[str, frozenset[str]] = {}
    batch = []
    for term, names in zip(terms.split(","), inputs, strict=True):
        head, _, tail = term.partition("...")
        end = len(names) - len(tail)
        batch.append(names[len(head) : end])
        for letter, own in zip(head + tail, names[: len(head)] + names[end:], strict=True):
            letters[letter] = letters.get(letter, _NONE) | own
    result = result if arrow else "..." + "".join(sorted(x for x in letters if terms.count(x) == 1))
    before, _, after = ([letters[x] for x in part.strip(".")] for part in result.partition("..."))
    return [*before, *_broadcast(batch, ndim - len(before) - len(after)), *after]


def _through(output: Variable, inputs: list[Names]) -> Sequence[frozenset[str]]:
    node = output.owner
    op = node.op
    if isinstance(op, Elemwise):
        return [_NONE.union(*axis) for axis in zip(*inputs, strict=True)]
    if isinstance(op, RNGConsumerOp):
        return _drawn(output, inputs)
    if isinstance(op, Einsum):
        return _summed(op.subscripts, inputs, output.type.ndim)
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
    if name in ("Alloc", "IfElse"):
        return _broadcast(inputs[:1] if name == "Alloc" else inputs[1:2], output.type.ndim)
    if name == "Reshape" and node.inputs[0].type.broadcastable == output.type.broadcastable:
        return inputs[0]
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

    for node in toposort([tensor], blockers=[rv for rv in model.basic_RVs if rv in declared]):
        # A random variable's first output is its generator.
        output = next((x for x in node.outputs if hasattr(x.type, "ndim")), None)
        if output is not None:
            names = tuple(_through(output, [known(x) for x in node.inputs]))
            found |= {output: names} if len(names) == output.type.ndim else {}
    return known(tensor)


def could_mean(own: Sequence[object] | None, due: Sequence[Label]) -> bool:
    """Whether the labels of a dimension of another name may stand for those that are due."""
    labels = [as_label(name) for name in own or ()]
    if len(labels) != len(due) or any(list(x) == list(range(len(due))) for x in (labels, due)):
        return True

    def plain(name: Label) -> str:
        return re.sub(r"\W|_|to", "", level_name(str(name)).casefold())

    pairs = [(plain(a), plain(b)) for a, b in zip(labels, due, strict=True)]
    return any(a == b for a, b in pairs) or all(b in a for a, b in pairs)
