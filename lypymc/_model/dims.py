"""Follow the named dimensions of a model's variables through arithmetic.

Rates are read by position, so two axes of equal length could be swapped unnoticed. PyMC names the
axes of a declared variable, but not those of an expression such as `sigmoid(x.T)`. `dims_of` works
these out, one operation at a time. After an operation that it has no rule for, the names are
unknown, so a gap in the rules never refuses a model.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import pymc as pm
from pytensor.graph import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Join
from pytensor.tensor.einsum import Einsum
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.subtensor import Subtensor, get_idx_list

from lypymc._domain.graph import level_name
from lypymc._domain.labels import Label, as_label

# The names of the dimensions that run along one axis. After `x + x.T` there are two.
type Axis = frozenset[str]
# The axes of one tensor.
type Axes = list[Axis]

_UNNAMED: Axis = frozenset()
# The result of these operations has the axes of their first input.
_KEEPING_AXES = {
    "AdvancedIncSubtensor",
    "Assert",
    "CheckAndRaise",
    "CheckParameterValue",
    "CumOp",
    "IncSubtensor",
    "LogSoftmax",
    "Softmax",
    "SortOp",
    "SpecifyShape",
    "TensorFromXTensor",
    "ViewOp",
    "XTensorFromTensor",
}


def dims_of(model: pm.Model, tensor: Variable) -> Axes:
    """For each axis of a tensor, give the names of the model's dimensions that run along it."""
    declared = {model.named_vars[name]: dims for name, dims in model.named_vars_to_dims.items()}
    inferred: dict[Variable, Axes] = {}

    def axes_of(variable: Variable) -> Axes:
        # A variable of `pymc.dims` carries its names in its type.
        dims = declared.get(variable) or getattr(variable.type, "dims", None)
        if dims is not None:
            return [frozenset([dim]) if dim else _UNNAMED for dim in dims]
        return inferred.get(variable, [_UNNAMED] * getattr(variable.type, "ndim", 0))

    declared_rvs = [rv for rv in model.basic_RVs if rv in declared]
    for node in toposort([tensor], blockers=declared_rvs):
        # A random variable's first output is its generator, which has no axes.
        output = next((out for out in node.outputs if hasattr(out.type, "ndim")), None)
        if output is None:
            continue
        axes = _axes_after(output, [axes_of(variable) for variable in node.inputs])
        if len(axes) == output.type.ndim:
            inferred[output] = axes
    return axes_of(tensor)


def _axes_after(output: Variable, inputs: list[Axes]) -> Axes:
    """Give the axes of an operation's result from those of its inputs, or none without a rule."""
    node = output.owner
    op = node.op
    ndim = output.type.ndim

    if isinstance(op, Elemwise):
        return _broadcast(inputs, ndim)
    if isinstance(op, RNGConsumerOp):
        return _axes_of_draw(node, inputs, ndim)
    if isinstance(op, Einsum):
        return _axes_of_einsum(op.subscripts, inputs, ndim)
    if isinstance(op, DimShuffle):
        return [_UNNAMED if i == "x" else inputs[0][i] for i in op.new_order]
    if isinstance(op, CAReduce) and op.axis is not None:
        return [axis for i, axis in enumerate(inputs[0]) if i not in op.axis]
    if isinstance(op, Join):
        axes = _broadcast(inputs, ndim)
        return [_UNNAMED if i == op.axis else axis for i, axis in enumerate(axes)]
    if isinstance(op, Subtensor):
        return _axes_after_indexing(get_idx_list(node.inputs, op.idx_list), inputs[0])

    # An operation that is applied to a batch wraps its `core_op`.
    name = type(getattr(op, "core_op", op)).__name__
    if name in _KEEPING_AXES:
        return inputs[0]
    if name == "Reshape" and node.inputs[0].type.broadcastable == output.type.broadcastable:
        return inputs[0]
    if name == "Alloc":
        return _broadcast([inputs[0]], ndim)
    if name == "IfElse":
        return _broadcast([inputs[1]], ndim)
    if name == "Dot":
        return [*inputs[0][:-1], inputs[1][-1]]
    if name == "AdvancedSubtensor" and len(inputs) == 2 and op.idx_list == (0,):
        # `x[positions]` keeps all axes of x but the first.
        return _broadcast([inputs[0][1:]], ndim)
    return []


def _broadcast(tensors: Iterable[Axes], ndim: int) -> Axes:
    """Align tensors at their last axis, as NumPy does, and join the names along each axis."""
    joined = [_UNNAMED] * ndim
    for axes in tensors:
        if len(axes) <= ndim:
            for i, axis in enumerate(axes, start=ndim - len(axes)):
                joined[i] |= axis
    return joined


def _axes_after_indexing(indices: Sequence[object], axes: Axes) -> Axes:
    """Keep the names under a full slice. A partial slice loses them, and a number the axis."""
    sliced = [
        axis if index == slice(None) else _UNNAMED
        for index, axis in zip(indices, axes, strict=False)
        if isinstance(index, slice)
    ]
    return sliced + axes[len(indices) :]


def _axes_of_draw(node: Apply, inputs: list[Axes], ndim: int) -> Axes:
    """Give the axes of a random variable: those of its batch, and then those of a single draw."""
    op = node.op
    parameter_ndims = getattr(op, "ndims_params", None)
    draw_ndim = getattr(op, "ndim_supp", None)
    if parameter_ndims is None or draw_ndim is None:
        return []

    axes_by_input = dict(zip(node.inputs, inputs, strict=True))
    parameters = [axes_by_input[parameter] for parameter in op.dist_params(node)]
    batches = [
        axes[: len(axes) - core_ndim]
        for axes, core_ndim in zip(parameters, parameter_ndims, strict=False)
    ]
    batch = _broadcast(batches, ndim - draw_ndim)
    if type(op).__name__ in ("DirichletRV", "MvNormalRV"):
        # A draw runs along the weights of a Dirichlet, or the mean of an MvNormal.
        return batch + parameters[0][-1:]
    return batch + [_UNNAMED] * draw_ndim


def _axes_of_einsum(subscripts: str, inputs: list[Axes], ndim: int) -> Axes:
    """Give the axes of an Einstein sum. Each letter has the names of all axes that it marks."""
    operands, arrow, result = subscripts.replace(" ", "").partition("->")
    by_letter: dict[str, Axis] = defaultdict(frozenset)
    under_ellipsis = []
    for letters, axes in zip(operands.split(","), inputs, strict=True):
        leading, _, trailing = letters.partition("...")
        start = len(leading)
        stop = len(axes) - len(trailing)
        under_ellipsis.append(axes[start:stop])
        for letter, axis in zip(leading + trailing, axes[:start] + axes[stop:], strict=True):
            by_letter[letter] |= axis

    if not arrow:
        # NumPy's default result has the letters that occur once, in alphabetical order.
        unsummed = [letter for letter in by_letter if operands.count(letter) == 1]
        result = "..." + "".join(sorted(unsummed))
    leading, _, trailing = result.partition("...")
    return [
        *(by_letter[letter] for letter in leading),
        *_broadcast(under_ellipsis, ndim - len(leading) - len(trailing)),
        *(by_letter[letter] for letter in trailing),
    ]


def could_stand_for(coordinate: Sequence[object], expected: Sequence[Label]) -> bool:
    """Tell whether a coordinate of another name may be the expected labels, spelled otherwise.

    Both coordinates have the same length. Mere positions, 0, 1, 2, ..., could be anything.
    """
    labels = [as_label(value) for value in coordinate]
    positions = list(range(len(expected)))
    if positions in (labels, list(expected)):
        return True
    pairs = list(zip(map(_bare, labels), map(_bare, expected), strict=True))
    one_is_equal = any(label == wanted for label, wanted in pairs)
    all_are_contained = all(wanted in label for label, wanted in pairs)
    return one_is_equal or all_are_contained


def _bare(label: Label) -> str:
    """Strip a label of case and separators, so that "II to III" equals "II-III"."""
    return re.sub(r"\W|_|to", "", level_name(str(label)).casefold())
