"""Turn a model's log-density into a program, by evaluating it on numbers of registers.

An operation that only moves values about moves their register numbers in the same way, so
PyTensor's own code traces it. Arithmetic adds instructions. Anything else is `Untraceable`,
and the model then goes through PyTensor's compiler.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pytensor.graph import Apply
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, Elemwise

from lypymc._core import program as p
from lypymc._model.interpreter import evaluate, perform
from lypymc._model.ops import Total

# Beyond this, vectorised code wins.
_MAX_REGISTERS = 100_000
# The operations that move values, and the inputs that hold them.
_MOVING = {
    **dict.fromkeys(("DimShuffle", "Reshape", "SpecifyShape", "Alloc", "Split"), slice(1)),
    **dict.fromkeys(("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"), slice(1)),
    **dict.fromkeys(("ScalarFromTensor", "TensorFromScalar", "ViewOp"), slice(1)),
    **dict.fromkeys(("IncSubtensor", "AdvancedIncSubtensor"), slice(2)),
    **dict.fromkeys(("Join", "MakeVector"), slice(None)),
}


class Untraceable(Exception):
    pass


@dataclass(frozen=True)
class Traced:
    """An array that depends on the parameters: the register of each entry."""

    registers: np.ndarray


class _Tracer:
    def __init__(self, n_inputs: int) -> None:
        # Equal instructions share a register. A constant's key holds its value.
        self.lines: dict[tuple[Any, ...], int] = {("input", i): i for i in range(n_inputs)}
        self.constants: dict[int, float] = {}
        self.kernel: list[np.ndarray] = []
        self.conditions: list[int] = []
        self.scalar = self._scalar_operations()

    def line(self, code: int, a: int, b: int = 0, c: int = 0) -> int:
        if len(self.lines) > _MAX_REGISTERS:
            raise Untraceable
        return self.lines.setdefault((code, a, b, c), len(self.lines))

    def constant(self, value: float) -> int:
        register = self.lines.setdefault((p.CONSTANT, float(value).hex()), len(self.lines))
        self.constants[register] = float(value)
        return register

    def power(self, a: int, b: int) -> int:
        """Whole powers, as in a binomial, are chains of products that share their links."""
        exponent = self.constants.get(b, -1.0)
        if not (0 <= exponent <= 100 and exponent.is_integer()):
            return self.line(p.POW, a, b)
        return reduce(self.scalar["Mul"], [a] * int(exponent)) if exponent else self.constant(1)

    def _scalar_operations(self) -> dict[str, Callable[..., int]]:
        line, zero, one = self.line, self.constant(0), self.constant(1)

        def of(code: int) -> Callable[..., int]:
            return lambda *arguments: line(code, *arguments)

        def chained(code: int) -> Callable[..., int]:
            return lambda *arguments: reduce(of(code), arguments)

        direct = {"Sub": p.SUB, "TrueDiv": p.DIV, "LT": p.LESS, "LE": p.AT_MOST, "EQ": p.EQUAL}
        direct |= {"Exp": p.EXP, "Expm1": p.EXPM1, "Log": p.LOG, "Log1p": p.LOG1P, "Erfc": p.ERFC}
        direct |= {"Sigmoid": p.SIGMOID, "Softplus": p.SOFTPLUS, "GammaLn": p.GAMMALN}
        return {name: of(code) for name, code in direct.items()} | {
            "Add": chained(p.ADD),
            "Mul": chained(p.MUL),
            "Pow": self.power,
            "Neg": lambda a: line(p.SUB, zero, a),
            "Sqr": lambda a: line(p.MUL, a, a),
            "Sqrt": lambda a: line(p.POW, a, self.constant(0.5)),
            "Reciprocal": lambda a: line(p.DIV, one, a),
            "Erf": lambda a: line(p.SUB, one, line(p.ERFC, a)),
            "Abs": lambda a: line(p.SELECT, line(p.SUB, zero, a), a, line(p.LESS, a, zero)),
            "Maximum": lambda a, b: line(p.SELECT, b, a, line(p.LESS, a, b)),
            "Minimum": lambda a, b: line(p.SELECT, b, a, line(p.LESS, b, a)),
            "Sign": lambda a: line(p.SUB, line(p.LESS, zero, a), line(p.LESS, a, zero)),
            "Clip": lambda a, low, high: self.scalar["Minimum"](
                self.scalar["Maximum"](a, low), high
            ),
            "Switch": lambda condition, a, b: line(p.SELECT, a, b, condition),
            "GT": lambda a, b: line(p.LESS, b, a),
            "GE": lambda a, b: line(p.AT_MOST, b, a),
            "NEQ": lambda a, b: line(p.SUB, one, line(p.EQUAL, a, b)),
            "IsNan": lambda a: line(p.SUB, one, line(p.EQUAL, a, a)),
            "IsInf": lambda a: line(p.EQUAL, self.scalar["Abs"](a), self.constant(np.inf)),
            "AND": chained(p.MUL),
            "OR": lambda *terms: line(p.LESS, zero, chained(p.ADD)(*terms)),
            "Invert": lambda a: line(p.SUB, one, a),
            "Second": lambda a, b: b,
            "Identity": lambda a: a,
            "Cast": lambda a: a,
        }

    def registers(self, value: Any) -> np.ndarray:
        if isinstance(value, Traced):
            return value.registers
        return _each(self.constant, np.asarray(value, float))

    def operation(self, node: Apply) -> Callable[..., int]:
        name, kind = type(node.op.scalar_op).__name__, node.outputs[0].dtype
        # Registers hold doubles, so they can neither round nor act on bits.
        narrow = name == "Cast" and kind != "float64" and node.inputs[0].dtype != "bool"
        if (
            name not in self.scalar
            or narrow
            or (name in ("AND", "OR", "Invert") and kind != "bool")
        ):
            raise Untraceable(name)
        return self.scalar[name]

    def step(self, node: Apply, inputs: list[Any]) -> list[Any]:
        op, name = node.op, type(node.op).__name__
        traced = [isinstance(value, Traced) for value in inputs]
        if not any(traced):
            return perform(node, inputs)
        if name in ("Shape", "Shape_i"):
            return perform(node, [inputs[0].registers])
        if isinstance(op, CheckAndRaise):
            self.conditions += [int(self.registers(condition)) for condition in inputs[1:]]
            return inputs[:1]
        if isinstance(op, Total) and not self.kernel and not any(traced[1:]):
            self.kernel = [inputs[0].registers, *inputs[1:]]
            return [np.zeros(()), None]
        if isinstance(op, Elemwise):
            return [Traced(_each(self.operation(node), *map(self.registers, inputs)))]
        if isinstance(op, CAReduce):
            return [Traced(self.reduced(self.operation(node), inputs[0].registers, op))]
        if name == "CumOp" and op.axis is not None:
            fold = np.frompyfunc(self.scalar[op.mode.capitalize()], 2, 1)
            return [
                Traced(fold.accumulate(inputs[0].registers.astype(object), op.axis).astype(int))
            ]
        if name == "Dot":
            left, right = map(self.registers, inputs)
            products = _each(self.scalar["Mul"], left[:, None], right.T)
            return [Traced(_each(self.scalar["Add"], self.constant(0), *products.T).T)]
        held = _MOVING.get(name)
        if (
            held is None
            or sum(traced[held]) < sum(traced)
            or not getattr(op, "set_instead_of_inc", True)
        ):
            raise Untraceable(name)
        moved = list(inputs)
        moved[held] = [self.registers(value).astype(float) for value in inputs[held]]
        if node.outputs[0].dtype != "float64":  # It would narrow the numbers of the registers.
            return [Traced(self.moved_flags(node, moved))]
        return [Traced(np.asarray(result, int)) for result in perform(node, moved)]

    def moved_flags(self, node: Apply, moved: list[np.ndarray]) -> np.ndarray:
        name = type(node.op).__name__
        if name in ("MakeVector", "ScalarFromTensor", "TensorFromScalar"):
            return np.array(moved if name == "MakeVector" else moved[0], int)
        if name in ("DimShuffle", "Alloc", "Subtensor", "Reshape"):
            return np.asarray(perform(node, moved)[0], int)
        raise Untraceable

    def reduced(self, combine: Callable[..., int], registers: np.ndarray, op: Any) -> np.ndarray:
        axes = range(registers.ndim) if op.axis is None else op.axis
        front = np.moveaxis(registers, list(axes), range(len(axes)))
        kept = front.shape[len(axes) :]
        if not front.size:
            return np.full(kept, self.constant(op.scalar_op.identity))
        return reduce(lambda a, b: _each(combine, a, b), front.reshape(-1, *kept))


def _each(function: Callable[..., int], *arrays: Any) -> np.ndarray:
    arrays = tuple(np.broadcast_arrays(*arrays))
    results = map(function, *(array.ravel().tolist() for array in arrays))
    return np.fromiter(results, int).reshape(arrays[0].shape)


def trace(logp: Any, inputs: Sequence[Any], shapes: Sequence[tuple[int, ...]]) -> p.Program:
    """The program for a scalar graph in which the likelihood, if any, is one added term."""
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes])
    tracer, parts = _Tracer(ends[-1]), np.split(np.arange(ends[-1]), ends[:-1])
    given = {x: Traced(part.reshape(s)) for x, part, s in zip(inputs, parts, shapes, strict=True)}
    result = int(tracer.registers(evaluate([logp], given, tracer.step)[0]))
    for condition in tracer.conditions:  # A failed check gives -inf, as it does in PyMC.
        result = tracer.line(p.SELECT, result, tracer.constant(-np.inf), condition)
    code = np.array([line if len(line) == 4 else (p.CONSTANT, 0, 0, 0) for line in tracer.lines])
    start = np.array([tracer.constants.get(register, 0.0) for register in range(len(code))])
    return p.Program(int(ends[-1]), code, start, result, *(tracer.kernel or [np.zeros(0, int)] * 3))
