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
    """An entry point whose arguments are addresses and whole numbers."""
    return ctypes.CFUNCTYPE(result, *[ctypes.c_void_p] * n_arguments)(machine_code.address(name))


def check_shapes(tables: Positions, theta: Floats | Positions, counts: Floats) -> None:
    """The kernel checks no index."""
    if len(theta) != tables[N_THETA] or len(counts) != tables[N_ROWS] + 1:
        raise ValueError("The rates do not have the shape that the model's coordinates give.")


def workspace(size: int) -> Floats:
    """Memory that starts on a cache line."""
    block = np.empty(size + 8)
    return block[-block.ctypes.data // 8 % 8 :][:size]


def call(
    tables: Positions, theta: Floats, counts: Floats, wanted: int
) -> tuple[float, Floats, Floats]:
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


def each_row(tables: Positions, thetas: Floats) -> Floats:
    """The log-probability of each row of a plan, shaped (draw, row), for thetas (draw, entry)."""
    tables, thetas = np.ascontiguousarray(tables, np.int64), np.ascontiguousarray(thetas, float)
    counts = np.zeros(tables[N_ROWS] + 1)
    check_shapes(tables, thetas[0], counts)
    logp, unused = np.empty((len(thetas), len(counts))), np.empty(thetas.shape[1])
    work, kernel = workspace(tables[WORKSPACE]), function("kernel", ctypes.c_double, 7)
    plan, weights, gradient, scratch = (a.ctypes.data for a in (tables, counts, unused, work))
    for theta, row in zip(thetas, logp, strict=True):
        kernel(plan, theta.ctypes.data, weights, row.ctypes.data, gradient, scratch, EACH_ROW)
    return logp


def per_patient(row_logp: Floats, rows: Positions) -> Floats:
    """Each patient's row, less the row that it is conditioned on."""
    logp = row_logp[rows[0]]
    given = row_logp[rows[1]]
    return logp - np.where(given > -np.inf, given, 0.0)


class Runner:
    """A program with all the memory it needs, for one thread."""

    def __init__(self, program: Program) -> None:
        self.size, self._arrays = program.n_inputs, list[NDArray[np.number]]()
        registers = np.concatenate([program.start, np.zeros(3 * len(program.code))])
        work = workspace(max((call.tables[WORKSPACE] for call in program.calls), default=0))
        context = [self.size, len(program.code), program.result]
        context += map(self._kept, (program.code.astype(np.int64), registers, work))
        for call in program.calls:
            check_shapes(call.tables, call.theta, call.counts)
            scratch = np.empty(2 * len(call.theta) + len(call.counts))
            whole = (np.asarray(a, np.int64) for a in (call.theta, call.tables))
            arrays = *whole, np.asarray(call.counts, float), scratch
            context += [len(call.theta), *map(self._kept, arrays)]
        self.context = np.array(context, np.int64)
        self._run = function("batch", None, 5)

    def _kept(self, array: NDArray[np.number]) -> int:
        self._arrays.append(np.ascontiguousarray(array))
        return self._arrays[-1].ctypes.data

    def logp(self, points: Floats, gradients: Floats | None = None) -> Floats:
        """The log-density of each row. Fills `gradients` if given."""
        points = np.ascontiguousarray(points, float).reshape(-1, self.size)
        values, slopes = np.empty(len(points)), 0 if gradients is None else gradients.ctypes.data
        self._run(
            self.context.ctypes.data, len(points), points.ctypes.data, values.ctypes.data, slopes
        )
        return values

    def with_gradient(self, point: Floats) -> tuple[float, Floats]:
        gradient = np.empty(self.size)
        return self.logp(point, gradient).item(), gradient
