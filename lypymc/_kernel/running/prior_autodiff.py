"""The tape: run a program forwards, call the kernel, and run it backwards for the gradient.

`prior_program.py` describes the program and its context. This file also lists the entry points,
which are the functions that Python and nutpie can call.
"""

import math
from collections.abc import Callable

from numba import types
from numba.core.typing import Signature

from lypymc._kernel import prior_program as p
from lypymc._kernel import symbol
from lypymc._kernel.plan_tables import GRADIENT, NOTHING
from lypymc._kernel.running import likelihood
from lypymc._kernel.running.scalar_functions import apply
from lypymc._kernel.running.simd import Pointer, address, at, doubles, integers, jit

_DOUBLES = types.CPointer(types.float64)
_INTEGERS = types.CPointer(types.int64)
call_kernel = types.ExternalFunction(symbol("kernel"), types.float64(*[types.intp] * 7))
call_batch = types.ExternalFunction(symbol("batch"), types.void(*[types.intp] * 5))


@jit
def _call_kernel(call: Pointer, value: Pointer, work: int, wanted: int) -> float:
    """Compute one call's log-likelihood. Its scratch takes theta, the gradient and the rows."""
    n_theta = call[p.N_THETA]
    registers = integers(call[p.THETA])
    theta = doubles(call[p.SCRATCH])
    for i in range(n_theta):
        theta[i] = value[registers[i]]
    gradient = address(at(theta, n_theta))
    rows = address(at(theta, 2 * n_theta))
    return call_kernel(call[p.TABLES], address(theta), call[p.COUNTS], rows, gradient, work, wanted)


@jit
def _density(context: Pointer, point: Pointer, gradient: Pointer, differentiate: int) -> float:
    """Compute the log-density at one point, and with `differentiate` its gradient.

    Each register has its value, `d_value` for the derivative of the result by it, and two
    `partials` for its own derivatives by its arguments a and b. The forward pass fills values and
    partials. The backward pass applies the chain rule to each register r, last first:

        d_value[a] += d_value[r] * partial of r by a, and likewise for b.
    """
    n_inputs = context[p.N_INPUTS]
    n_registers = context[p.N_REGISTERS]
    code = integers(context[p.CODE])
    calls = at(context, p.CALLS)
    value = doubles(context[p.REGISTERS])
    d_value = at(value, n_registers)
    partials = at(value, 2 * n_registers)
    wanted = GRADIENT if differentiate else NOTHING

    for r in range(n_inputs):
        value[r] = point[r]
        d_value[r] = 0.0
    for r in range(n_inputs, n_registers):
        instruction = at(code, p.INSTRUCTION_SIZE * r)
        kind = instruction[p.KIND]
        a = value[instruction[p.A]]
        b = value[instruction[p.B]]
        d_value[r] = 0.0
        if kind == p.SELECT:
            takes_a = 1.0 if value[instruction[p.C]] != 0 else 0.0
            value[r] = a if takes_a else b
            partials[2 * r] = takes_a
            partials[2 * r + 1] = 1 - takes_a
        elif kind == p.KERNEL:
            call = at(calls, p.CALL_SIZE * instruction[p.C])
            value[r] = _call_kernel(call, value, context[p.WORK], wanted)
        elif kind != p.CONSTANT:
            value[r], partials[2 * r], partials[2 * r + 1] = apply(kind, a, b)

    if differentiate:
        d_value[context[p.RESULT]] = 1.0
        for r in range(n_registers - 1, n_inputs - 1, -1):
            # Skipping zeros keeps NaN in a branch that was not taken out of the gradient.
            if d_value[r] == 0:
                continue
            instruction = at(code, p.INSTRUCTION_SIZE * r)
            if instruction[p.KIND] == p.KERNEL:
                # Its arguments are all of theta. The forward pass left their partials in the
                # call's scratch, and its own two partials are always 0.
                call = at(calls, p.CALL_SIZE * instruction[p.C])
                registers = integers(call[p.THETA])
                d_theta = at(doubles(call[p.SCRATCH]), call[p.N_THETA])
                for i in range(call[p.N_THETA]):
                    d_value[registers[i]] += d_value[r] * d_theta[i]
            for argument in range(2):
                partial = partials[2 * r + argument]
                if partial != 0:
                    d_value[instruction[p.A + argument]] += d_value[r] * partial
        for r in range(n_inputs):
            gradient[r] = d_value[r]
    return value[context[p.RESULT]]


def batch(context: Pointer, n: int, points: Pointer, values: Pointer, gradients: int) -> None:
    """Compute the log-density at n points. `gradients` is an address, or 0 if none are wanted."""
    size = context[p.N_INPUTS]
    for i in range(n):
        gradient = at(doubles(gradients), i * size)
        values[i] = _density(context, at(points, i * size), gradient, gradients)


def nutpie_logp(
    size: int, point: Pointer, gradient: Pointer, logp: Pointer, context: Pointer
) -> int:
    """Serve as nutpie's log-density. A positive result counts as a divergence."""
    call_batch(address(context), 1, address(point), address(logp), address(gradient))
    finite = abs(logp[0]) < math.inf
    for i in range(size):
        finite &= abs(gradient[i]) < math.inf
    return 0 if finite else 4


def nutpie_keep(size: int, kept: int, point: Pointer, out: Pointer, context: Pointer) -> int:
    """Serve as nutpie's function that says what to keep of a draw: the point as it is."""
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
