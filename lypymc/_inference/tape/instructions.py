"""Write scalar instructions, and PyTensor's scalar operations in terms of them."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from lypymc._domain.arrays import Positions
from lypymc._kernel import prior_program as p

# Takes registers, and gives the register of the result.
type Operation = Callable[..., int]

# Beyond this, vectorised code wins.
_MAX_REGISTERS = 100_000
_FOLDED: dict[int, Callable[[float, float], float]] = {
    p.ADD: operator.add,
    p.SUB: operator.sub,
    p.MUL: operator.mul,
    p.LESS: operator.lt,
    p.AT_MOST: operator.le,
    p.EQUAL: operator.eq,
}
_DIRECT = {
    **{"Sub": p.SUB, "TrueDiv": p.DIV, "LT": p.LESS, "LE": p.AT_MOST, "EQ": p.EQUAL},
    **{"Exp": p.EXP, "Expm1": p.EXPM1, "Log": p.LOG, "Log1p": p.LOG1P, "Sqrt": p.SQRT},
    **{"Sigmoid": p.SIGMOID, "Softplus": p.SOFTPLUS, "GammaLn": p.GAMMALN, "Floor": p.FLOOR},
    **{"Erf": p.ERF, "Erfc": p.ERFC, "Erfcx": p.ERFCX, "Erfcinv": p.ERFCINV},
    **{"Tanh": p.TANH, "Sin": p.SIN, "Cos": p.COS, "ArcTan2": p.ARCTAN2},
}
_CHAINED = {
    "Add": p.ADD,
    "Mul": p.MUL,
    "AND": p.MUL,
    "OR": p.MAX,
    "Maximum": p.MAX,
    "Minimum": p.MIN,
}


class Untraceable(Exception):
    pass


def each(function: Operation, *arrays: ArrayLike) -> Positions:
    alike = np.broadcast_arrays(*arrays)
    results = map(function, *(array.ravel().tolist() for array in alike))
    return np.fromiter(results, int).reshape(alike[0].shape)


class Instructions:
    """A growing program. `scalar` holds its operations under PyTensor's names."""

    def __init__(self, n_inputs: int) -> None:
        # Equal instructions share a register. A constant's key holds its value.
        self.lines: dict[tuple[int | str, ...], int] = {("input", i): i for i in range(n_inputs)}
        self.n_inputs = n_inputs
        self.constants: dict[int, float] = {}
        self.calls: list[p.Call] = []
        self.zero, self.one = self.constant(0), self.constant(1)
        self.scalar = self._operations()

    def line(self, code: int, a: int, b: int = 0, c: int = 0) -> int:
        if len(self.lines) > _MAX_REGISTERS:
            raise Untraceable(f"room for over {_MAX_REGISTERS:,} operations")
        known = self.constants
        if code == p.SELECT and (c in known or a == b):
            return a if known.get(c, 1) else b
        if code in _FOLDED and a in known and b in known:
            return self.constant(_FOLDED[code](known[a], known[b]))
        if (code in (p.ADD, p.SUB) and b == self.zero) or (
            code in (p.MUL, p.DIV) and b == self.one
        ):
            return a
        if (code, a) in ((p.ADD, self.zero), (p.MUL, self.one)):
            return b
        return self.lines.setdefault((code, a, b, c), len(self.lines))

    def constant(self, value: float) -> int:
        register = self.lines.setdefault((p.CONSTANT, float(value).hex()), len(self.lines))
        self.constants[register] = float(value)
        return register

    def call(self, call: p.Call) -> int:
        self.calls.append(call)
        return self.line(p.KERNEL, 0, 0, len(self.calls) - 1)

    def _power(self, a: int, b: int) -> int:
        """Whole powers, as in a binomial, are chains of products that share their links."""
        exponent = self.constants.get(b, -1.0)
        if not (0 <= exponent <= 100 and exponent.is_integer()):
            return self.line(p.POW, a, b)
        return self.scalar["Mul"](self.one, *[a] * int(exponent))

    def _operations(self) -> dict[str, Operation]:
        line, number, zero, one = self.line, self.constant, self.zero, self.one
        add, sub, mul, div, less = (partial(line, c) for c in (p.ADD, p.SUB, p.MUL, p.DIV, p.LESS))
        exp, expm1, log, log1p = (partial(line, c) for c in (p.EXP, p.EXPM1, p.LOG, p.LOG1P))
        neg = partial(sub, zero)

        def chained(code: int) -> Operation:
            return lambda *arguments: reduce(partial(line, code), arguments)

        def switch(condition: int, a: int, b: int) -> int:
            return line(p.SELECT, a, b, condition)

        return {
            **{name: partial(line, code) for name, code in _DIRECT.items()},
            **{name: chained(code) for name, code in _CHAINED.items()},
            "Pow": self._power,
            "Neg": neg,
            "Sqr": lambda a: mul(a, a),
            "Reciprocal": lambda a: div(one, a),
            "Abs": lambda a: line(p.MAX, a, neg(a)),
            "Sign": lambda a: sub(less(zero, a), less(a, zero)),
            "Ceil": lambda a: neg(line(p.FLOOR, neg(a))),
            "Clip": lambda a, low, high: switch(less(a, low), low, switch(less(high, a), high, a)),
            "Exp2": lambda a: line(p.POW, number(2), a),
            "Log2": lambda a: div(log(a), number(math.log(2))),
            "Log10": lambda a: div(log(a), number(math.log(10))),
            "Log1mexp": lambda a: switch(
                less(a, number(-math.log(2))), log1p(neg(exp(a))), log(neg(expm1(a)))
            ),
            "Erfinv": lambda a: line(p.ERFCINV, sub(one, a)),
            "Sinh": lambda a: div(sub(expm1(a), expm1(neg(a))), number(2)),
            "Cosh": lambda a: div(add(exp(a), exp(neg(a))), number(2)),
            "ArcTanh": lambda a: div(sub(log1p(a), log1p(neg(a))), number(2)),
            "Tan": lambda a: div(line(p.SIN, a), line(p.COS, a)),
            "ArcTan": lambda a: line(p.ARCTAN2, a, one),
            "Switch": switch,
            "GT": lambda a, b: less(b, a),
            "GE": lambda a, b: line(p.AT_MOST, b, a),
            "NEQ": lambda a, b: sub(one, line(p.EQUAL, a, b)),
            "IsNan": lambda a: sub(one, line(p.EQUAL, a, a)),
            "IsInf": lambda a: line(p.EQUAL, self.scalar["Abs"](a), number(np.inf)),
            "Invert": lambda a: sub(one, a),
            "Second": lambda a, b: b,
            "Identity": lambda a: a,
            "Cast": lambda a: a,
        }

    def finished(self, result: int) -> p.Program:
        """Without what the result does not need."""
        code = np.array([line if len(line) == 4 else (p.CONSTANT, 0, 0, 0) for line in self.lines])
        needed = {*range(self.n_inputs), result}
        for register, (kind, *arguments) in reversed(list(enumerate(code.tolist()))):
            if register in needed:
                needed.update(self.calls[arguments[2]].theta if kind == p.KERNEL else arguments)
        kept = sorted(needed)
        new = np.zeros(len(code), int)
        new[kept] = range(len(kept))
        table = code[kept]
        scalar = table[:, 0] != p.KERNEL
        table[scalar, 1:] = new[table[scalar, 1:]]
        start = np.array([self.constants.get(register, 0.0) for register in kept])
        calls = tuple(p.Call(new[call.theta], call.tables, call.counts) for call in self.calls)
        return p.Program(self.n_inputs, table, start, int(new[result]), calls)
