"""Write the tape's instructions, and express PyTensor's scalar operations in them.

The arguments `a`, `b` and `c` are always the numbers of registers, never the values in them.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from lypymc._domain.arrays import Positions
from lypymc._kernel import prior_program as codes
from lypymc._kernel.prior_program import Call, Program

# Takes registers, writes instructions, and gives the register of the result.
type Operation = Callable[..., int]

# Beyond this, PyTensor's vectorised code is faster than the tape.
_MAX_REGISTERS = 100_000
# These instructions are carried out at once if both arguments are constants.
_ON_CONSTANTS: dict[int, Callable[[float, float], float]] = {
    codes.ADD: operator.add,
    codes.SUB: operator.sub,
    codes.MUL: operator.mul,
    codes.LESS: operator.lt,
    codes.AT_MOST: operator.le,
    codes.EQUAL: operator.eq,
}
# These operations of PyTensor are one instruction each.
_ONE_INSTRUCTION = {
    "Sub": codes.SUB,
    "TrueDiv": codes.DIV,
    "LT": codes.LESS,
    "LE": codes.AT_MOST,
    "EQ": codes.EQUAL,
    "Exp": codes.EXP,
    "Expm1": codes.EXPM1,
    "Log": codes.LOG,
    "Log1p": codes.LOG1P,
    "Sqrt": codes.SQRT,
    "Sigmoid": codes.SIGMOID,
    "Softplus": codes.SOFTPLUS,
    "GammaLn": codes.GAMMALN,
    "Floor": codes.FLOOR,
    "Erf": codes.ERF,
    "Erfc": codes.ERFC,
    "Erfcx": codes.ERFCX,
    "Erfcinv": codes.ERFCINV,
    "Tanh": codes.TANH,
    "Sin": codes.SIN,
    "Cos": codes.COS,
    "ArcTan2": codes.ARCTAN2,
}
# These take any number of arguments, and repeat one instruction. A condition is 0 or 1.
_REPEATED_INSTRUCTION = {
    "Add": codes.ADD,
    "Mul": codes.MUL,
    "AND": codes.MUL,
    "OR": codes.MAX,
    "Maximum": codes.MAX,
    "Minimum": codes.MIN,
}


class Untraceable(Exception):
    """The tape cannot express a graph. A message completes "the fast path lacks ..."."""


def elementwise(operation: Operation, *arrays: ArrayLike) -> Positions:
    """Apply an operation to each entry of arrays, which broadcast as in NumPy."""
    broadcast = np.broadcast_arrays(*arrays)
    results = map(operation, *(array.ravel().tolist() for array in broadcast))
    return np.fromiter(results, int).reshape(broadcast[0].shape)


class Instructions:
    """A program while it is being written.

    Attributes:
        registers: The register of each instruction so far, in order. An instruction is
            (code, a, b, c), so equal ones share a register. Inputs and constants have shorter keys.
        constants: The value of each register that holds a constant.
        calls: The calls of the likelihood's kernel.
        scalar: Each scalar operation that the tape has, under the name of PyTensor's class.
    """

    def __init__(self, n_inputs: int) -> None:
        self.n_inputs = n_inputs
        self.registers: dict[tuple[int | str, ...], int] = {
            ("input", i): i for i in range(n_inputs)
        }
        self.constants: dict[int, float] = {}
        self.calls: list[Call] = []
        self.zero = self.constant(0)
        self.one = self.constant(1)
        self.scalar = self._scalar_operations()

    def write(self, code: int, a: int, b: int = 0, c: int = 0) -> int:
        """Return the register of an instruction's result, and add it only if it is needed."""
        if len(self.registers) > _MAX_REGISTERS:
            raise Untraceable(f"room for over {_MAX_REGISTERS:,} operations")
        # SELECT gives a where c holds, and otherwise b.
        if code == codes.SELECT and a == b:
            return a
        if code == codes.SELECT and c in self.constants:
            return a if self.constants[c] else b
        if code in _ON_CONSTANTS and a in self.constants and b in self.constants:
            return self.constant(_ON_CONSTANTS[code](self.constants[a], self.constants[b]))
        if code in (codes.ADD, codes.SUB) and b == self.zero:
            return a
        if code in (codes.MUL, codes.DIV) and b == self.one:
            return a
        if (code == codes.ADD and a == self.zero) or (code == codes.MUL and a == self.one):
            return b
        return self.registers.setdefault((code, a, b, c), len(self.registers))

    def constant(self, value: float) -> int:
        """Return the register that holds this number."""
        # As text, NaN equals itself and -0.0 differs from 0.0.
        key = (codes.CONSTANT, float(value).hex())
        register = self.registers.setdefault(key, len(self.registers))
        self.constants[register] = float(value)
        return register

    def call_kernel(self, call: Call) -> int:
        """Return the register of a cohort's total log-likelihood."""
        self.calls.append(call)
        return self.write(codes.KERNEL, 0, 0, len(self.calls) - 1)

    def program(self, result: int) -> Program:
        """Return the program for the register `result`, without what that does not depend on."""
        # Inputs and constants compute nothing: their registers keep the values they start with.
        no_instruction = (codes.CONSTANT, 0, 0, 0)
        table = np.array([key if len(key) == 4 else no_instruction for key in self.registers])

        needed = {*range(self.n_inputs), result}
        for register, (code, a, b, c) in reversed(list(enumerate(table.tolist()))):
            if register in needed:
                needed.update(self.calls[c].theta if code == codes.KERNEL else (a, b, c))
        kept = sorted(needed)

        renumbered = np.zeros(len(table), int)
        renumbered[kept] = range(len(kept))
        table = table[kept]
        # The argument of KERNEL is the number of a call, and no register.
        takes_registers = table[:, 0] != codes.KERNEL
        table[takes_registers, 1:] = renumbered[table[takes_registers, 1:]]
        start = np.array([self.constants.get(register, 0.0) for register in kept])
        calls = tuple(replace(call, theta=renumbered[call.theta]) for call in self.calls)
        return Program(self.n_inputs, table, start, int(renumbered[result]), calls)

    def _repeat(self, code: int, *arguments: int) -> int:
        return reduce(partial(self.write, code), arguments)

    def _power(self, a: int, b: int) -> int:
        """Write a ** b. Small whole powers, as in a binomial, are products that share factors."""
        exponent = self.constants.get(b)
        if exponent is not None and 0 <= exponent <= 100 and exponent.is_integer():
            return self._repeat(codes.MUL, self.one, *[a] * int(exponent))
        return self.write(codes.POW, a, b)

    def _scalar_operations(self) -> dict[str, Operation]:
        operations: dict[str, Operation] = {}
        for name, code in _ONE_INSTRUCTION.items():
            operations[name] = partial(self.write, code)
        for name, code in _REPEATED_INSTRUCTION.items():
            operations[name] = partial(self._repeat, code)

        # All other operations are formulas in those. Short names keep the formulas legible.
        constant = self.constant
        zero = self.zero
        one = self.one
        add = operations["Add"]
        sub = operations["Sub"]
        div = operations["TrueDiv"]
        less = operations["LT"]
        equal = operations["EQ"]
        exp = operations["Exp"]
        expm1 = operations["Expm1"]
        log = operations["Log"]
        log1p = operations["Log1p"]
        neg = partial(sub, zero)

        def switch(condition: int, a: int, b: int) -> int:
            return self.write(codes.SELECT, a, b, condition)

        return operations | {
            "Pow": self._power,
            "Neg": neg,
            "Sqr": lambda a: self.write(codes.MUL, a, a),
            "Reciprocal": lambda a: div(one, a),
            "Abs": lambda a: self.write(codes.MAX, a, neg(a)),
            "Sign": lambda a: sub(less(zero, a), less(a, zero)),
            "Ceil": lambda a: neg(self.write(codes.FLOOR, neg(a))),
            "Clip": lambda a, low, high: switch(less(a, low), low, switch(less(high, a), high, a)),
            "Exp2": lambda a: self.write(codes.POW, constant(2), a),
            "Log2": lambda a: div(log(a), constant(math.log(2))),
            "Log10": lambda a: div(log(a), constant(math.log(10))),
            "Log1mexp": lambda a: switch(
                less(a, constant(-math.log(2))), log1p(neg(exp(a))), log(neg(expm1(a)))
            ),
            "Erfinv": lambda a: self.write(codes.ERFCINV, sub(one, a)),
            "Sinh": lambda a: div(sub(expm1(a), expm1(neg(a))), constant(2)),
            "Cosh": lambda a: div(add(exp(a), exp(neg(a))), constant(2)),
            "ArcTanh": lambda a: div(sub(log1p(a), log1p(neg(a))), constant(2)),
            "Tan": lambda a: div(self.write(codes.SIN, a), self.write(codes.COS, a)),
            "ArcTan": lambda a: self.write(codes.ARCTAN2, a, one),
            "Switch": switch,
            "GT": lambda a, b: less(b, a),
            "GE": lambda a, b: self.write(codes.AT_MOST, b, a),
            "NEQ": lambda a, b: sub(one, equal(a, b)),
            "IsNan": lambda a: sub(one, equal(a, a)),
            "IsInf": lambda a: equal(self.scalar["Abs"](a), constant(np.inf)),
            "Invert": lambda a: sub(one, a),
            "Second": lambda a, b: b,
            "Identity": lambda a: a,
            "Cast": lambda a: a,
        }
