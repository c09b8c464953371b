"""Turn a model's log-density into a program, by evaluating its graph on numbers of registers.

There are three kinds of node, and `_Tracer.step` tells them apart.

- One that does not depend on the parameters is simply computed.
- One that only rearranges values, such as indexing or reshaping, rearranges their register numbers
  in the same way. So PyTensor's own code traces it.
- Arithmetic writes one instruction, or a few, for each entry of its result.

Anything else is `Untraceable`, and the model then goes through PyTensor's compiler.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce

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
from lypymc._inference.tape.instructions import Instructions, Operation, Untraceable, elementwise
from lypymc._inference.tape.matrices import MATRIX_OPERATIONS
from lypymc._kernel.prior_program import Call, Program
from lypymc._ops.likelihood_ops import TotalLogp

# The ops that only rearrange values, and how many of their first inputs hold those values. None
# means all. The remaining inputs, such as indices and shapes, must not depend on the parameters.
_REARRANGING = {
    "Alloc": 1,
    "DeepCopyOp": 1,
    "DimShuffle": 1,
    "ExtractDiag": 1,
    "JoinDims": 1,
    "Repeat": 1,
    "Reshape": 1,
    "ScalarFromTensor": 1,
    "SpecifyShape": 1,
    "Split": 1,
    "SplitDims": 1,
    "TensorFromScalar": 1,
    "ViewOp": 1,
    "Subtensor": 1,
    "AdvancedSubtensor": 1,
    "IncSubtensor": 2,
    "AdvancedIncSubtensor": 2,
    "Join": None,
    "MakeVector": None,
}


@dataclass(frozen=True)
class Traced:
    """An array that depends on the parameters, given by the register of each entry."""

    registers: Positions


def trace(logp: Variable, inputs: Mapping[Variable, Positions]) -> Program:
    """Return the program for a scalar graph. `inputs` gives each entry's position in a point."""
    tracer = _Tracer(sum(positions.size for positions in inputs.values()))
    values = {variable: Traced(positions) for variable, positions in inputs.items()}
    (result,) = interpret([logp], values, tracer.step)
    return tracer.tape.program(int(tracer.registers_of(result)))


def _any_traced(values: list[Value]) -> bool:
    return any(isinstance(value, Traced) for value in values)


class _Tracer:
    """Writes the instructions for one node after another."""

    def __init__(self, n_inputs: int) -> None:
        self.tape = Instructions(n_inputs)
        self.scalar = self.tape.scalar

    def registers_of(self, value: Value) -> Positions:
        """Return the registers of an array. Plain numbers become constants of the program."""
        if isinstance(value, Traced):
            return value.registers
        return elementwise(self.tape.constant, np.asarray(value, float))

    def step(self, node: Apply, inputs: list[Value]) -> list[Value]:
        """Return a node's outputs. Like its inputs, each is either `Traced` or a plain value."""
        op = node.op
        name = type(op).__name__
        if not _any_traced(inputs):
            return perform(node, inputs)

        first, *others = inputs
        if not _any_traced(others):
            if name in ("Shape", "Shape_i"):
                return perform(node, [first.registers])
            if isinstance(op, CheckAndRaise) and all(others):
                return [first]
            if isinstance(op, TotalLogp):
                total = self.tape.call_kernel(Call(first.registers, *others))
                # The second output is the gradient, which the tape gets from the kernel itself.
                return [Traced(np.array(total)), None]
            if name == "SortOp":
                return [Traced(self._sort(first.registers, op.axis))]

        n_arrays = _REARRANGING.get(name) or len(inputs)
        if name in _REARRANGING and not _any_traced(inputs[n_arrays:]):
            results = self._rearrange(node, inputs[:n_arrays], inputs[n_arrays:])
        elif isinstance(op, Blockwise):
            results = self._loop_over_batch(node, inputs)
        elif isinstance(op, IfElse):
            results = self._if_else(*map(self.registers_of, inputs))
        else:
            results = [self._arithmetic(node, *map(self.registers_of, inputs))]
        return [Traced(np.asarray(result, int)) for result in results]

    def _arithmetic(self, node: Apply, *inputs: Positions) -> Positions:
        op = node.op
        name = type(op).__name__
        if isinstance(op, Elemwise):
            return elementwise(self._scalar_operation(node), *inputs)
        if isinstance(op, CAReduce):
            return self._reduce(node, *inputs)
        if is_parameter_check(node):
            # Only this term becomes -inf: a mixture or a switch may still do without it.
            logp, *conditions = inputs
            all_hold = elementwise(self.scalar["AND"], *conditions)
            return elementwise(self.scalar["Switch"], all_hold, logp, self.tape.constant(-np.inf))
        if name == "CumOp" and op.axis is not None:
            # The mode is "add" for a cumulative sum, and "mul" for a product.
            combine = np.frompyfunc(self.scalar[op.mode.capitalize()], 2, 1)
            return combine.accumulate(inputs[0].astype(object), op.axis).astype(int)
        if name in MATRIX_OPERATIONS:
            return MATRIX_OPERATIONS[name](self.tape, op, *inputs)
        raise Untraceable(name)

    def _scalar_operation(self, node: Apply) -> Operation:
        """Return the tape's operation for a node that works entry by entry, or reduces."""
        name = type(node.op.scalar_op).__name__
        dtype = node.outputs[0].dtype
        # This is a logical or, but some of PyTensor's rewrites count instead. Leave it to them.
        if name == "Add" and dtype == "bool":
            raise Untraceable("a sum of conditions")
        # Registers hold doubles, so they can neither round nor act on bits.
        rounds = name == "Cast" and not np.can_cast(node.inputs[0].dtype, dtype)
        acts_on_bits = name in ("AND", "OR", "Invert") and any(
            x.dtype != "bool" for x in node.inputs + node.outputs
        )
        if rounds or acts_on_bits or name not in self.scalar:
            raise Untraceable(name)
        return self.scalar[name]

    def _reduce(self, node: Apply, registers: Positions) -> Positions:
        """Trace a sum, product, maximum or the like along some axes."""
        combine = partial(elementwise, self._scalar_operation(node))
        axes = range(registers.ndim) if node.op.axis is None else node.op.axis
        reduced_first = np.moveaxis(registers, list(axes), range(len(axes)))
        result_shape = reduced_first.shape[len(axes) :]
        if not registers.size:
            return np.full(result_shape, self.tape.constant(node.op.scalar_op.identity))
        return reduce(combine, reduced_first.reshape(-1, *result_shape))

    def _rearrange(self, node: Apply, arrays: list[Value], indices: list[Value]) -> list[Positions]:
        """Let the op itself rearrange the numbers of the registers.

        Where `set_subtensor` names a place twice, only the last value arrives. The earlier one
        thus has no slope, which is right. PyTensor's own gradient gives it one.
        """
        registers = [self.registers_of(array) for array in arrays]
        if not getattr(node.op, "set_instead_of_inc", True):
            return [self._increment(node, registers[0], registers[1], indices)]
        # The node's own type, such as bool, could not hold the number of a register.
        wide_outputs = [output.type.clone(dtype="float64")() for output in node.outputs]
        wide_node = Apply(node.op, node.inputs, wide_outputs)
        return perform(wide_node, [array.astype(float) for array in registers] + indices)

    def _increment(
        self, node: Apply, before: Positions, terms: Positions, indices: list[Value]
    ) -> Positions:
        """Trace `before[indices] += terms`."""
        # Indexing an array of flat positions in the same way shows where each term goes.
        indexing = Subtensor if isinstance(node.op, IncSubtensor) else AdvancedSubtensor
        lookup = indexing(node.op.idx_list).make_node(node.inputs[0], *node.inputs[2:])
        flat_positions = np.arange(before.size, dtype=float).reshape(before.shape)
        (places,) = perform(lookup, [flat_positions, *indices])

        after = before.flatten()
        # A place that is named twice gets both terms, unless the op asks for only the last.
        base = before.ravel() if getattr(node.op, "ignore_duplicates", False) else after
        for place, term in np.broadcast(np.asarray(places, int), terms):
            after[place] = self.scalar["Add"](base[place], term)
        return after.reshape(before.shape)

    def _loop_over_batch(self, node: Apply, inputs: list[Value]) -> list[Positions]:
        """Trace an op with leading batch axes, once for each index along them."""
        n_batch = node.op.batch_ndim(node)
        core_inputs = [pt.tensor(dtype=x.dtype, shape=x.type.shape[n_batch:]) for x in node.inputs]
        core_outputs = node.op.core_op.make_node(*core_inputs).outputs
        arrays = [x.registers if isinstance(x, Traced) else np.asarray(x) for x in inputs]
        batch_shape = np.broadcast_shapes(*(array.shape[:n_batch] for array in arrays))

        by_index = []
        for index in np.ndindex(batch_shape):
            values = {}
            for variable, value, array in zip(core_inputs, inputs, arrays, strict=True):
                block = np.broadcast_to(array, batch_shape + array.shape[n_batch:])[*index, ...]
                values[variable] = Traced(block) if isinstance(value, Traced) else block
            results = interpret(core_outputs, values, self.step)
            by_index.append([self.registers_of(result) for result in results])
        return [
            np.reshape(blocks, batch_shape + blocks[0].shape)
            for blocks in zip(*by_index, strict=True)
        ]

    def _if_else(self, condition: Positions, *branches: Positions) -> list[Positions]:
        """Trace `ifelse` as a switch, for which the program computes both branches."""
        n_outputs = len(branches) // 2
        results = []
        for if_true, if_false in zip(branches[:n_outputs], branches[n_outputs:], strict=True):
            if if_true.shape != if_false.shape:
                raise Untraceable
            results.append(elementwise(self.scalar["Switch"], condition, if_true, if_false))
        return results

    def _sort(self, registers: Positions, axis: int) -> Positions:
        """Sort without a branch, by putting each pair in order with a minimum and a maximum."""
        rows = list(np.moveaxis(registers, axis, 0))
        for i, j in zip(*np.triu_indices(len(rows), 1), strict=True):
            smaller = elementwise(self.scalar["Minimum"], rows[i], rows[j])
            rows[j] = elementwise(self.scalar["Maximum"], rows[i], rows[j])
            rows[i] = smaller
        return np.stack(rows, axis)
