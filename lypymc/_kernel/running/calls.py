"""Call the compiled kernel from Python. Each call releases the GIL."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lypymc._domain.arrays import Floats, Positions
from lypymc._kernel.plan_tables import EACH_ROW, N_ROWS, N_THETA, WORKSPACE
from lypymc._kernel.prior_program import Program
from lypymc._kernel.running import machine_code


@cache
def function(
    name: str, result: type[ctypes.c_double] | None, n_arguments: int
) -> Callable[..., float]:
    """Wrap an entry point whose arguments are addresses and whole numbers."""
    return ctypes.CFUNCTYPE(result, *[ctypes.c_void_p] * n_arguments)(machine_code.address(name))


def check_shapes(tables: Positions, theta: Floats | Positions, counts: Floats) -> None:
    """Refuse arrays of the wrong size, since the kernel itself checks no index."""
    if len(theta) != tables[N_THETA] or len(counts) != tables[N_ROWS] + 1:
        raise ValueError("The rates do not have the shape that the model's coordinates give.")


def workspace(size: int) -> Floats:
    """Allocate numbers that start on a cache line of 64 bytes."""
    block = np.empty(size + 8)
    start = -block.ctypes.data // 8 % 8
    return block[start : start + size]


def call(
    tables: Positions, theta: Floats, counts: Floats, wanted: int
) -> tuple[float, Floats, Floats]:
    """Compute the total, each row's log-probability and the gradient; the last two if wanted."""
    check_shapes(tables, theta, counts)
    logp = np.empty(len(counts))
    gradient = np.empty(len(theta))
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


def each_row(tables: Positions, thetas: Floats) -> Floats:
    """Compute each row's log-probability, shaped (draw, row), for thetas (draw, entry)."""
    tables = np.ascontiguousarray(tables, np.int64)
    thetas = np.ascontiguousarray(thetas, float)
    counts = np.zeros(tables[N_ROWS] + 1)
    check_shapes(tables, thetas[0], counts)
    logp = np.empty((len(thetas), len(counts)))
    # The names keep these arrays alive while the kernel has only their addresses.
    unused_gradient = np.empty(thetas.shape[1])
    work = workspace(tables[WORKSPACE])
    at_tables, at_counts, at_gradient, at_work = (
        array.ctypes.data for array in (tables, counts, unused_gradient, work)
    )
    kernel = function("kernel", ctypes.c_double, 7)
    for theta, row in zip(thetas, logp, strict=True):
        kernel(
            at_tables, theta.ctypes.data, at_counts, row.ctypes.data, at_gradient, at_work, EACH_ROW
        )
    return logp


def per_patient(row_logp: Floats, rows: Positions) -> Floats:
    """Compute log P(findings) - log P(given findings) from the rows that `Plan.rows` names."""
    logp = row_logp[rows[0]]
    given = row_logp[rows[1]]
    # Where even what is given is impossible, the result is -inf and not NaN.
    return logp - np.where(given > -np.inf, given, 0.0)


class Runner:
    """A program with all the memory that it needs, for one thread."""

    def __init__(self, program: Program) -> None:
        self.size = program.n_inputs
        self._arrays: list[NDArray[np.number]] = []
        # Each register also has a derivative and two partial derivatives.
        registers = np.concatenate([program.start, np.zeros(3 * len(program.code))])
        work = workspace(max((call.tables[WORKSPACE] for call in program.calls), default=0))
        # `prior_program.py` names these positions.
        context = [
            self.size,
            len(program.code),
            program.result,
            self._address(program.code, np.int64),
            self._address(registers, float),
            self._address(work, float),
        ]
        for call in program.calls:
            check_shapes(call.tables, call.theta, call.counts)
            scratch = np.empty(2 * len(call.theta) + len(call.counts))
            context += [
                len(call.theta),
                self._address(call.theta, np.int64),
                self._address(call.tables, np.int64),
                self._address(call.counts, float),
                self._address(scratch, float),
            ]
        self.context = np.array(context, np.int64)
        self._run = function("batch", None, 5)

    def _address(self, array: NDArray[np.number], dtype: type) -> int:
        """Give the address of an array, and keep that alive as long as the runner."""
        self._arrays.append(np.ascontiguousarray(array, dtype))
        return self._arrays[-1].ctypes.data

    def logp(self, points: Floats, gradients: Floats | None = None) -> Floats:
        """Compute the log-density at points shaped (point, input). Fill `gradients` if given."""
        points = np.ascontiguousarray(points, float).reshape(-1, self.size)
        values = np.empty(len(points))
        self._run(
            self.context.ctypes.data,
            len(points),
            points.ctypes.data,
            values.ctypes.data,
            0 if gradients is None else gradients.ctypes.data,
        )
        return values

    def with_gradient(self, point: Floats) -> tuple[float, Floats]:
        gradient = np.empty(self.size)
        return self.logp(point, gradient).item(), gradient
