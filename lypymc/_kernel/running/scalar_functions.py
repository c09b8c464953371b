"""The value of each instruction of the tape, and its derivatives by both arguments.

Compiled code cannot call SciPy, so the special functions that `math` lacks are written out here.
"""

import math

import numpy as np
from numba import types

from lypymc._kernel import prior_program as p
from lypymc._kernel.running.simd import jit

# This is the C library's. Numba's own lives in its extension module, which may not be loaded.
_lgamma = types.ExternalFunction("lgamma", types.float64(types.float64))
_ERF_SLOPE = 2 / math.sqrt(math.pi)


@jit
def _digamma(x: float) -> float:
    """Reflect a negative x, raise a small one by the recurrence, and use the asymptotic series."""
    shift = 0.0
    if x <= 0:
        shift = -math.pi / math.tan(math.pi * x)
        x = 1 - x
    while x < 12:
        shift -= 1 / x
        x += 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return shift + math.log(x) - 0.5 / x - series


@jit
def _erfcx(x: float) -> float:
    """Compute exp(x^2) * erfc(x), by the asymptotic series where the factors would overflow."""
    if x < 25:
        return math.exp(x * x) * math.erfc(x)
    y = 0.5 / (x * x)
    series = 1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y * (1 - 11 * y)))))
    return series * _ERF_SLOPE / (2 * x)


@jit
def _erfcinv(y: float) -> float:
    """Invert erfc by Newton's method. Log erfc is concave, so that descends to the root."""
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
    """Continue `apply`. Without these, it is small enough to be compiled into the tape's loop."""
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
def apply(code: int, a: float, b: float) -> tuple[float, float, float]:
    """Compute an instruction's value y, dy/da and dy/db."""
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
    # What is left is SIGMOID and SOFTPLUS, in forms that cannot overflow.
    small = math.exp(-abs(a))
    sigmoid = (1.0 if a > 0 else small) / (1 + small)
    if code == p.SIGMOID:
        return sigmoid, small / (1 + small) / (1 + small), 0.0
    return max(a, 0.0) + math.log1p(small), sigmoid, 0.0
