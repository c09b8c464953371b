"""Call the compiled kernel from Python. Each call releases the GIL."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from lypymc._core import machine
from lypymc._core.plan import N_THETA, ROWS, WORKSPACE


@cache
def function(name: str, result: Any, n_arguments: int) -> Any:
    """An entry point whose arguments are addresses and whole numbers."""
    return ctypes.CFUNCTYPE(result, *[ctypes.c_void_p] * n_arguments)(machine.address(name))


def check_shapes(tables: np.ndarray, theta: np.ndarray, counts: np.ndarray) -> None:
    """The kernel checks no index."""
    if len(theta) != tables[N_THETA] or len(counts) != tables[ROWS + 1] + 1:
        raise ValueError("The rates do not have the shape that the model's coordinates give.")


def workspace(size: int) -> np.ndarray:
    """Memory that starts on a cache line."""
    block = np.empty(size + 8)
    return block[-block.ctypes.data // 8 % 8 :][:size]


def call(
    tables: np.ndarray, theta: np.ndarray, counts: np.ndarray, wanted: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """The total, each row's log-probability and the gradient; the last two only if wanted."""
    check_shapes(tables, theta, counts)
    logp, gradient = np.empty(len(counts)), np.empty(len(theta))
    arrays = (
        np.ascontiguousarray(tables, np.int64),
        np.ascontiguousarray(theta, float),
        np.ascontiguousarray(counts, float),
        logp,
        gradient,
        workspace(tables[WORKSPACE]),
    )
    kernel = function("kernel", ctypes.c_double, 7)
    return kernel(*(array.ctypes.data for array in arrays), wanted), logp, gradient


def per_patient(row_logp: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each patient's row, less the row that it is conditioned on."""
    logp = row_logp[rows[0]]
    given = row_logp[rows[1]]
    return logp - np.where(given > -np.inf, given, 0.0)
