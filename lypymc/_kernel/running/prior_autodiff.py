"""Run a program forwards, call the kernel, and run it backwards for the gradient."""

import math
from collections.abc import Callable

import numpy as np
from numba import types
from numba.core.typing import Signature

from lypymc._kernel import prior_program as p
from lypymc._kernel import symbol
from lypymc._kernel.plan_tables import GRADIENT, NOTHING
from lypymc._kernel.running import likelihood
from lypymc._kernel.running.simd import Pointer, address, at, doubles, integers, jit

_DOUBLES, _INTEGERS = types.CPointer(types.float64), types.CPointer(types.int64)
call_kernel = types.ExternalFunction(symbol("kernel"), types.float64(*[types.intp] * 7))
call_batch = types.ExternalFunction(symbol("batch"), types.void(*[types.intp] * 5))
# Numba's own lives in its extension module, which may not be loaded.
_lgamma = types.ExternalFunction("lgamma", types.float64(types.float64))
_ERF_SLOPE = 2 / math.sqrt(math.pi)


@jit
def _digamma(x: float) -> float:
    shift = 0.0
    if x <= 0:
        shift, x = -math.pi / math.tan(math.pi * x), 1 - x
    while x < 12:
        shift, x = shift - 1 / x, x + 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return shift + math.log(x) - 0.5 / x - series


@jit
def _erfcx(x: float) -> float:
    if x < 25:
        return math.exp(x * x) * math.erfc(x)
    y = 0.5 / (x * x)
    series = 1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y * (1 - 11 * y)))))
    return series * _ERF_SLOPE / (2 * x)


@jit
def _erfcinv(y: float) -> float:
    """Newton's method on log erfc, which is concave, so it descends to the root from above."""
    target = math.log(2 - y if y > 1 else y)
    x = math.sqrt(-target)
    for _ in range(20 if x < math.inf else 0):
        scaled = _erfcx(x)
        step = (math.log(scaled) - x * x - target) * scaled / _ERF_SLOPE
        x += step
        if abs(step) < 1e-9:
            break
    return -x if y > 1 else x


@jit
def _apply_rare(code: int, a: float, b: float) -> tuple[float, float, float]:
    """Apart from `_apply`, so that the common instructions stay inside the loop."""
    if code == p.GAMMALN:
        return _lgamma(a), _digamma(a), 0.0
    if code == p.SQRT:
        y = math.sqrt(a)
        return y, 0.5 / y, 0.0
    if code == p.FLOOR:
        return np.floor(a), 0.0, 0.0
    if code == p.TANH:
        y = math.tanh(a)
        return y, 1 - y * y, 0.0
    if code == p.SIN:
        return math.sin(a), math.cos(a), 0.0
    if code == p.COS:
        return math.cos(a), -math.sin(a), 0.0
    if code == p.ARCTAN2:
        return math.atan2(a, b), b / (a * a + b * b), -a / (a * a + b * b)
    if code == p.ERF:
        return math.erf(a), _ERF_SLOPE * math.exp(-a * a), 0.0
    if code == p.ERFC:
        return math.erfc(a), -_ERF_SLOPE * math.exp(-a * a), 0.0
    if code == p.ERFCX:
        y = _erfcx(a)
        return y, 2 * a * y - _ERF_SLOPE, 0.0
    y = _erfcinv(a)
    return y, -math.exp(y * y) / _ERF_SLOPE, 0.0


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
    if code == p.MAX:  # Like NumPy's, it passes on a NaN from either side.
        return (a, 1.0, 0.0) if a >= b or math.isnan(a) else (b, 0.0, 1.0)
    if code == p.MIN:
        return (a, 1.0, 0.0) if a <= b or math.isnan(a) else (b, 0.0, 1.0)
    if code == p.EXP:
        return math.exp(a), math.exp(a), 0.0
    if code == p.EXPM1:
        return math.expm1(a), math.exp(a), 0.0
    if code == p.LOG:
        return math.log(a), 1 / a, 0.0
    if code == p.LOG1P:
        return math.log1p(a), 1 / (1 + a), 0.0
    if code >= p.GAMMALN:
        return _apply_rare(code, a, b)
    small = math.exp(-abs(a))
    sigmoid = (1.0 if a > 0 else small) / (1 + small)
    if code == p.SIGMOID:
        return sigmoid, small / (1 + small) / (1 + small), 0.0
    return max(a, 0.0) + math.log1p(small), sigmoid, 0.0


@jit
def _call(call: Pointer, value: Pointer, work: int, wanted: int) -> float:
    """The scratch takes theta, its gradient, and the rows."""
    n, registers, start = call[p.N_THETA], integers(call[p.THETA]), call[p.SCRATCH]
    for i in range(n):
        doubles(start)[i] = value[registers[i]]
    plan, counts = call[p.TABLES], call[p.COUNTS]
    return call_kernel(plan, start, counts, start + 16 * n, start + 8 * n, work, wanted)


@jit
def _density(context: Pointer, point: Pointer, gradient: Pointer, differentiate: int) -> float:
    n_inputs, n = context[p.N_INPUTS], context[p.N_REGISTERS]
    code, value = integers(context[p.CODE]), doubles(context[p.REGISTERS])
    adjoint, slopes, calls = at(value, n), at(value, 2 * n), at(context, p.CALLS)
    for r in range(n_inputs):
        value[r], adjoint[r] = point[r], 0.0
    for r in range(n_inputs, n):
        kind, a, b = code[4 * r], value[code[4 * r + 1]], value[code[4 * r + 2]]
        adjoint[r] = 0.0
        if kind == p.SELECT:
            first = 1.0 if value[code[4 * r + 3]] != 0 else 0.0
            value[r], slopes[2 * r], slopes[2 * r + 1] = a if first else b, first, 1 - first
        elif kind == p.KERNEL:
            call = at(calls, p.CALL_SIZE * code[4 * r + 3])
            value[r] = _call(call, value, context[p.WORK], GRADIENT if differentiate else NOTHING)
        elif kind != p.CONSTANT:
            value[r], slopes[2 * r], slopes[2 * r + 1] = _apply(kind, a, b)
    if differentiate:
        adjoint[context[p.RESULT]] = 1.0
        for r in range(n - 1, n_inputs - 1, -1):
            # Skipping zeros keeps NaN in a branch that was not taken out of the gradient.
            if adjoint[r] == 0:
                continue
            if code[4 * r] == p.KERNEL:
                call = at(calls, p.CALL_SIZE * code[4 * r + 3])
                size, registers = call[p.N_THETA], integers(call[p.THETA])
                for i in range(size):
                    adjoint[registers[i]] += adjoint[r] * doubles(call[p.SCRATCH])[size + i]
            for argument in range(2):
                if slopes[2 * r + argument] != 0:
                    adjoint[code[4 * r + 1 + argument]] += adjoint[r] * slopes[2 * r + argument]
        for r in range(n_inputs):
            gradient[r] = adjoint[r]
    return value[context[p.RESULT]]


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
ENTRY_POINTS: dict[str, tuple[Callable[..., float | None], Signature]] = {
    "kernel": (likelihood.evaluate, types.float64(_INTEGERS, *[_DOUBLES] * 5, types.int64)),
    "batch": (batch, types.void(_INTEGERS, types.int64, _DOUBLES, _DOUBLES, types.int64)),
    "logp": (nutpie_logp, types.int64(types.int64, *[_DOUBLES] * 3, _INTEGERS)),
    "keep": (nutpie_keep, types.int64(types.int64, types.int64, _DOUBLES, _DOUBLES, _INTEGERS)),
}
