"""Turn a model's log-density into a program, by evaluating it on numbers of registers.

An operation that only moves values about moves their register numbers in the same way, so
PyTensor's own code traces it. Arithmetic adds instructions. Anything else is `Untraceable`,
and the model then goes through PyTensor's compiler.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.conditional.op import IfElse
from pytensor.graph import Apply, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.subtensor import AdvancedSubtensor, IncSubtensor, Subtensor

from lypymc._domain.arrays import Positions
from lypymc._inference.interpreter import Value, interpret, is_parameter_check, perform
from lypymc._inference.tape.instructions import Instructions, Operation, Untraceable, each
from lypymc._inference.tape.matrices import MATRIX_OPERATIONS
from lypymc._kernel import prior_program as p
from lypymc._ops.likelihood_ops import TotalLogp

# The operations that move values, and the inputs that hold them.
_MOVING = {
    **dict.fromkeys(("DimShuffle", "Reshape", "SpecifyShape", "Alloc", "Split"), slice(1)),
    **dict.fromkeys(("Subtensor", "AdvancedSubtensor", "ExtractDiag", "Repeat"), slice(1)),
    **dict.fromkeys(("ScalarFromTensor", "TensorFromScalar", "ViewOp", "DeepCopyOp"), slice(1)),
    **dict.fromkeys(("JoinDims", "SplitDims"), slice(1)),
    **dict.fromkeys(("IncSubtensor", "AdvancedIncSubtensor"), slice(2)),
    **dict.fromkeys(("Join", "MakeVector"), slice(None)),
}


@dataclass(frozen=True)
class Traced:
    """An array that depends on the parameters: the register of each entry."""

    registers: Positions


class _Tracer:
    def __init__(self, n_inputs: int) -> None:
        self.tape = Instructions(n_inputs)
        self.scalar = self.tape.scalar

    def registers(self, value: Value) -> Positions:
        if isinstance(value, Traced):
            return value.registers
        return each(self.tape.constant, np.asarray(value, float))

    def operation(self, node: Apply) -> Operation:
        name, kind = type(node.op.scalar_op).__name__, node.outputs[0].dtype
        # This is a logical or, but some of PyTensor's rewrites count instead. Leave it to them.
        if (name, kind) == ("Add", "bool"):
            raise Untraceable("a sum of conditions")
        # Registers hold doubles, so they can neither round nor act on bits.
        narrow = name == "Cast" and not np.can_cast(node.inputs[0].dtype, kind)
        if (
            name not in self.scalar
            or narrow
            or (name in ("AND", "OR", "Invert") and kind != "bool")
        ):
            raise Untraceable(name)
        if name in ("AND", "OR") and any(x.dtype != "bool" for x in node.inputs):
            raise Untraceable(name)
        return self.scalar[name]

    def step(self, node: Apply, inputs: list[Value]) -> list[Value]:
        op, name = node.op, type(node.op).__name__
        traced = [isinstance(value, Traced) for value in inputs]
        if not any(traced):
            return perform(node, inputs)
        if name in ("Shape", "Shape_i"):
            return perform(node, [inputs[0].registers])
        if isinstance(op, CheckAndRaise) and not any(traced[1:]) and all(inputs[1:]):
            return inputs[:1]
        if isinstance(op, TotalLogp) and not any(traced[1:]):
            return [
                Traced(np.array(self.tape.call(p.Call(inputs[0].registers, *inputs[1:])))),
                None,
            ]
        if name in _MOVING and sum(traced[_MOVING[name]]) == sum(traced):
            results = self.moved(node, inputs, _MOVING[name])
        elif isinstance(op, Blockwise):
            results = self.looped(node, inputs)
        elif isinstance(op, IfElse):
            results = self.chosen(*map(self.registers, inputs))
        elif name == "SortOp" and not any(traced[1:]):
            results = [self.ordered(inputs[0].registers, op.axis)]
        else:
            results = [self.computed(node, list(map(self.registers, inputs)))]
        return [Traced(np.asarray(result, int)) for result in results]

    def computed(self, node: Apply, inputs: list[Positions]) -> Positions:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, Elemwise):
            return each(self.operation(node), *inputs)
        if isinstance(op, CAReduce):
            return self.reduced(self.operation(node), inputs[0], op)
        if is_parameter_check(node):
            # Only this term becomes -inf: a mixture or a switch may still do without it.
            holds = each(self.scalar["AND"], *inputs[1:])
            return each(self.scalar["Switch"], holds, inputs[0], self.tape.constant(-np.inf))
        if name == "CumOp" and op.axis is not None:
            fold = np.frompyfunc(self.scalar[op.mode.capitalize()], 2, 1)
            return fold.accumulate(inputs[0].astype(object), op.axis).astype(int)
        if name in MATRIX_OPERATIONS:
            return MATRIX_OPERATIONS[name](self.tape, op, *inputs)
        raise Untraceable(name)

    def moved(self, node: Apply, inputs: list[Value], held: slice) -> list[Positions]:
        if not getattr(node.op, "set_instead_of_inc", True):
            return [self.incremented(node, inputs)]
        moved = list(inputs)
        moved[held] = [self.registers(value).astype(float) for value in inputs[held]]
        # The node's own type could narrow the numbers of the registers.
        wide = [output.type.clone(dtype="float64")() for output in node.outputs]
        return perform(Apply(node.op, node.inputs, wide), moved)

    def incremented(self, node: Apply, inputs: list[Value]) -> Positions:
        op, (before, added) = node.op, map(self.registers, inputs[:2])
        read = (Subtensor if isinstance(op, IncSubtensor) else AdvancedSubtensor)(op.idx_list)
        positions = np.arange(float(before.size)).reshape(before.shape)
        (places,) = perform(
            read.make_node(node.inputs[0], *node.inputs[2:]), [positions, *inputs[2:]]
        )
        after = before.flatten()
        source = before.ravel() if getattr(op, "ignore_duplicates", False) else after
        for place, term in np.broadcast(np.asarray(places, int), added):
            after[place] = self.scalar["Add"](source[place], term)
        return after.reshape(before.shape)

    def looped(self, node: Apply, inputs: list[Value]) -> list[Positions]:
        """An op with batch axes, traced once for each place along them."""
        n = node.op.batch_ndim(node)
        roots = [pt.tensor(dtype=x.dtype, shape=x.type.shape[n:]) for x in node.inputs]
        core = node.op.core_op.make_node(*roots)
        arrays = [x.registers if isinstance(x, Traced) else np.asarray(x) for x in inputs]
        batch = np.broadcast_shapes(*(array.shape[:n] for array in arrays))
        results = []
        for place in np.ndindex(batch):
            given = {}
            for root, value, array in zip(roots, inputs, arrays, strict=True):
                part = np.broadcast_to(array, batch + array.shape[n:])[(*place, ...)]
                given[root] = Traced(part) if isinstance(value, Traced) else part
            results.append(list(map(self.registers, interpret(core.outputs, given, self.step))))
        return [np.reshape(parts, batch + parts[0].shape) for parts in zip(*results, strict=True)]

    def chosen(self, condition: Positions, *branches: Positions) -> list[Positions]:
        pairs = list(zip(branches, branches[len(branches) // 2 :], strict=False))
        if any(a.shape != b.shape for a, b in pairs):
            raise Untraceable
        return [each(self.scalar["Switch"], condition, a, b) for a, b in pairs]

    def ordered(self, registers: Positions, axis: int) -> Positions:
        rows = list(np.moveaxis(registers, axis, 0))
        for i, j in zip(*np.triu_indices(len(rows), 1), strict=True):
            rows[i], rows[j] = (
                each(self.scalar[f], rows[i], rows[j]) for f in ("Minimum", "Maximum")
            )
        return np.stack(rows, axis)

    def reduced(self, combine: Operation, registers: Positions, op: CAReduce) -> Positions:
        axes = range(registers.ndim) if op.axis is None else op.axis
        front = np.moveaxis(registers, list(axes), range(len(axes)))
        kept = front.shape[len(axes) :]
        if not front.size:
            return np.full(kept, self.tape.constant(op.scalar_op.identity))
        return reduce(lambda a, b: each(combine, a, b), front.reshape(-1, *kept))


def trace(
    logp: Variable, inputs: Sequence[Variable], shapes: Sequence[tuple[int, ...]]
) -> p.Program:
    """The program for a scalar graph."""
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes])
    tracer, parts = _Tracer(int(ends[-1])), np.split(np.arange(ends[-1]), ends[:-1])
    given = {x: Traced(part.reshape(s)) for x, part, s in zip(inputs, parts, shapes, strict=True)}
    return tracer.tape.finished(int(tracer.registers(interpret([logp], given, tracer.step)[0])))
