"""Run a program forwards, call the kernel, and run it backwards for the gradient."""

import math
from typing import Any

from numba import types

from lypymc._core import kernel, machine
from lypymc._core import program as p
from lypymc._core.kernel import Pointer, jit
from lypymc._core.lanes import address, at, doubles, integers
from lypymc._core.plan import GRADIENT, NOTHING

_DOUBLES, _INTEGERS = types.CPointer(types.float64), types.CPointer(types.int64)
call_kernel = types.ExternalFunction(machine.symbol("kernel"), types.float64(*[types.intp] * 7))
call_batch = types.ExternalFunction(machine.symbol("batch"), types.void(*[types.intp] * 5))
# Numba's own lives in its extension module, which may not be loaded.
_lgamma = types.ExternalFunction("lgamma", types.float64(types.float64))


@jit
def _digamma(x: float) -> float:
    if not x > 0:
        return math.nan
    shift = 0.0
    while x < 12:
        shift, x = shift - 1 / x, x + 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return shift + math.log(x) - 0.5 / x - series


@jit
def _apply(code: int, a: float, b: float) -> tuple[float, float, float]:
    """An instruction's value, and its derivatives by both arguments."""
    if code == p.MUL:
        return a * b, b, a
    if code == p.ADD:
        return a + b, 1.0, 1.0
    if code == p.SUB:
        return a - b, 1.0, -1.0
    if code == p.DIV:
        return a / b, 1 / b, -a / b / b
    if code == p.POW:
        y = math.pow(a, b)
        return y, b * math.pow(a, b - 1), y * math.log(a) if a > 0 else 0.0
    if code == p.LESS:
        return 1.0 if a < b else 0.0, 0.0, 0.0
    if code == p.AT_MOST:
        return 1.0 if a <= b else 0.0, 0.0, 0.0
    if code == p.EQUAL:
        return 1.0 if a == b else 0.0, 0.0, 0.0
    if code == p.EXP:
        return math.exp(a), math.exp(a), 0.0
    if code == p.EXPM1:
        return math.expm1(a), math.exp(a), 0.0
    if code == p.LOG:
        return math.log(a), 1 / a, 0.0
    if code == p.LOG1P:
        return math.log1p(a), 1 / (1 + a), 0.0
    if code == p.GAMMALN:
        return _lgamma(a), _digamma(a), 0.0
    if code == p.ERFC:
        return math.erfc(a), -2 / math.sqrt(math.pi) * math.exp(-a * a), 0.0
    small = math.exp(-abs(a))
    sigmoid = (1.0 if a > 0 else small) / (1 + small)
    if code == p.SIGMOID:
        return sigmoid, small / (1 + small) / (1 + small), 0.0
    return max(a, 0.0) + math.log1p(small), sigmoid, 0.0


@jit
def _density(context: Pointer, point: Pointer, gradient: Pointer, differentiate: int) -> float:
    n_inputs, n, n_theta = context[p.N_INPUTS], context[p.N_REGISTERS], context[p.N_OUTPUTS]
    code, outputs = integers(context[p.CODE]), integers(context[p.OUTPUTS])
    value, theta = doubles(context[p.REGISTERS]), doubles(context[p.SCRATCH])
    adjoint, slopes, d_theta = at(value, n), at(value, 2 * n), at(theta, n_theta)
    for r in range(n_inputs):
        value[r], adjoint[r] = point[r], 0.0
    for r in range(n_inputs, n):
        kind, a, b = code[4 * r], value[code[4 * r + 1]], value[code[4 * r + 2]]
        adjoint[r] = 0.0
        if kind == p.SELECT:
            first = 1.0 if value[code[4 * r + 3]] != 0 else 0.0
            value[r], slopes[2 * r], slopes[2 * r + 1] = a if first else b, first, 1 - first
        elif kind != p.CONSTANT:
            value[r], slopes[2 * r], slopes[2 * r + 1] = _apply(kind, a, b)
    total = value[context[p.RESULT]]
    if n_theta:
        for i in range(n_theta):
            theta[i] = value[outputs[i]]
        plan, counts, start = context[p.TABLES], context[p.COUNTS], context[p.SCRATCH]
        rows, work = start + 16 * n_theta, context[p.WORK]
        wanted = GRADIENT if differentiate else NOTHING
        total += call_kernel(plan, start, counts, rows, address(d_theta), work, wanted)
    if differentiate:
        adjoint[context[p.RESULT]] = 1.0
        for i in range(n_theta):
            adjoint[outputs[i]] += d_theta[i]
        for r in range(n - 1, n_inputs - 1, -1):
            # Skipping zeros keeps NaN in a branch that was not taken out of the gradient.
            for argument in range(2 if adjoint[r] != 0 else 0):
                if slopes[2 * r + argument] != 0:
                    adjoint[code[4 * r + 1 + argument]] += adjoint[r] * slopes[2 * r + argument]
        for r in range(n_inputs):
            gradient[r] = adjoint[r]
    return total


def batch(context: Pointer, n: int, points: Pointer, values: Pointer, gradients: int) -> None:
    size = context[p.N_INPUTS]
    for i in range(n):
        values[i] = _density(
            context, at(points, i * size), at(doubles(gradients), i * size), gradients
        )


def nutpie_logp(
    size: int, point: Pointer, gradient: Pointer, logp: Pointer, context: Pointer
) -> int:
    """The C interface of nutpie. A positive result counts as a divergence."""
    call_batch(address(context), 1, address(point), address(logp), address(gradient))
    finite = abs(logp[0]) < math.inf
    for i in range(size):
        finite &= abs(gradient[i]) < math.inf
    return 0 if finite else 4


def nutpie_keep(size: int, kept: int, point: Pointer, out: Pointer, context: Pointer) -> int:
    for i in range(size):
        out[i] = point[i]
    return 0


# Each calls only those before it, and by symbol, so that nothing is compiled twice.
ENTRY_POINTS: dict[str, tuple[Any, Any]] = {
    "kernel": (kernel.evaluate, types.float64(_INTEGERS, *[_DOUBLES] * 5, types.int64)),
    "batch": (batch, types.void(_INTEGERS, types.int64, _DOUBLES, _DOUBLES, types.int64)),
    "logp": (nutpie_logp, types.int64(types.int64, *[_DOUBLES] * 3, _INTEGERS)),
    "keep": (nutpie_keep, types.int64(types.int64, types.int64, _DOUBLES, _DOUBLES, _INTEGERS)),
}
