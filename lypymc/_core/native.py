"""Compile the kernel once, and call it from Python or from other Numba code.

Callers reach the kernel through a C symbol. Were it linked into each PyTensor graph, LLVM
would optimise it again for every new model.
"""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding
from numba import cfunc, types
from numba.extending import register_jitable

from lypymc._core import kernel
from lypymc._core.plan import N_THETA, ROWS, WORKSPACE

_SOURCES = ("kernel.py", "lanes.py", "native.py", "plan.py")
SOURCE_HASH = hashlib.sha256(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in _SOURCES)
).hexdigest()[:16]

_SYMBOL = f"lypymc_kernel_{SOURCE_HASH}"
_SIGNATURE = types.float64(
    types.CPointer(types.int64), *[types.CPointer(types.float64)] * 5, types.int64
)
_external = types.ExternalFunction(_SYMBOL, types.float64(*[types.uintp] * 6, types.int64))


@cache
def compiled() -> Any:
    """The kernel as a C function, from Numba's disk cache where there is one."""
    # Numba watches one source file only, so the hash of all goes into the cache entry's name.
    kernel.evaluate.__qualname__ = f"evaluate_{SOURCE_HASH}"
    try:
        function = cfunc(_SIGNATURE, cache=True, error_model="numpy")(kernel.evaluate)
    except (RuntimeError, OSError):  # No cache folder can be written.
        function = cfunc(_SIGNATURE, error_model="numpy")(kernel.evaluate)
    binding.add_symbol(_SYMBOL, function.address)
    return function


@register_jitable
def _check(tables: np.ndarray, theta: np.ndarray, counts: np.ndarray) -> None:
    if len(theta) != tables[N_THETA] or len(counts) != tables[ROWS + 1] + 1:
        raise ValueError("The rates do not have the shape that the model's coordinates give.")


def call_from_numba(
    tables: np.ndarray, theta: np.ndarray, counts: np.ndarray, differentiate: bool
) -> tuple[float, np.ndarray, np.ndarray]:
    """Total, log-probability per row and gradient. To be jitted, after `compiled()` has run."""
    _check(tables, theta, counts)
    n_theta, n_rows = len(theta), len(counts)
    # Threads share the inputs, so the workspace cannot live in them. It shares one block
    # with the results, which keeps it alive during the call.
    block = np.empty(2 * (n_theta + n_rows) + tables[WORKSPACE])
    for i in range(n_theta):  # Copying makes the inputs contiguous.
        block[i] = theta[i]
    for i in range(n_rows):
        block[n_theta + i] = counts[i]
    start, results = np.intp(block.ctypes.data), n_theta + n_rows
    total = _external(
        tables.ctypes.data,
        start,
        start + 8 * n_theta,
        start + 8 * results,
        start + 8 * (results + n_rows),
        (start + 16 * results + 63) & -64,
        differentiate,
    )
    return total, block[results : results + n_rows], block[results + n_rows : 2 * results]


def call(
    tables: np.ndarray, theta: np.ndarray, counts: np.ndarray, differentiate: bool
) -> tuple[float, np.ndarray, np.ndarray]:
    """The same from Python."""
    _check(tables, theta, counts)
    function = compiled().ctypes
    logp, gradient = np.empty(len(counts)), np.empty(len(theta))
    arrays = (
        np.ascontiguousarray(tables, np.int64),
        np.ascontiguousarray(theta, float),
        np.ascontiguousarray(counts, float),
        logp,
        gradient,
        np.empty(tables[WORKSPACE]),
    )
    pointers = [a.ctypes.data_as(kind) for a, kind in zip(arrays, function.argtypes, strict=False)]
    return function(*pointers, differentiate), logp, gradient


@register_jitable
def per_patient(row_logp: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each patient's row, less the row that it is conditioned on."""
    logp = row_logp[rows[0]]
    given = row_logp[rows[1]]
    return logp - np.where(given > -np.inf, given, 0.0)
