"""The ops in PyTensor's Numba back end.

PyTensor's cache key does not cover the code that an op calls, so each key holds its hash.
"""

import hashlib
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from lypymc._core import machine, native
from lypymc._core.plan import EACH_ROW, WORKSPACE
from lypymc._core.tape import call_kernel
from lypymc._model.distribution import Draw
from lypymc._model.ops import MakePlan, Patients, Total

_KEY = (
    machine.SOURCE_HASH
    + hashlib.sha256(Path(__file__).read_bytes() + Path(native.__file__).read_bytes()).hexdigest()
)
register_jitable(native.check_shapes)
register_jitable(native.per_patient)


@register_jitable
def _call(tables: np.ndarray, theta: np.ndarray, counts: np.ndarray, wanted: int) -> Any:
    """As `native.call`. Linking the kernel in instead would optimise it anew for each model."""
    native.check_shapes(tables, theta, counts)
    n_theta, n_rows = len(theta), len(counts)
    # Threads share the inputs, so the workspace cannot live in them. It shares one block
    # with the results, which keeps it alive during the call.
    block = np.empty(2 * (n_theta + n_rows) + tables[WORKSPACE])
    for i in range(n_theta):  # Copying makes the inputs contiguous.
        block[i] = theta[i]
    for i in range(n_rows):
        block[n_theta + i] = counts[i]
    start, results = np.intp(block.ctypes.data), n_theta + n_rows
    total = call_kernel(
        tables.ctypes.data,
        start,
        start + 8 * n_theta,
        start + 8 * results,
        start + 8 * (results + n_rows),
        (start + 16 * results + 63) & -64,
        wanted,
    )
    return total, block[results : results + n_rows], block[results + n_rows : 2 * results]


@register_funcify_and_cache_key(Total)
def _total(op: Total, **_: Any) -> tuple[Any, str]:
    machine.address("kernel")
    wanted = op.wanted

    @numba_njit
    def total(theta: np.ndarray, tables: np.ndarray, counts: np.ndarray) -> Any:
        value, _, gradient = _call(tables, theta, counts, wanted)
        return np.asarray(value), gradient

    return total, f"{_KEY}_total_{wanted}"


@register_funcify_and_cache_key(Patients)
def _patients(op: Patients, **_: Any) -> tuple[Any, str]:
    machine.address("kernel")

    @numba_njit
    def patients(
        theta: np.ndarray, tables: np.ndarray, counts: np.ndarray, rows: np.ndarray
    ) -> Any:
        return native.per_patient(_call(tables, theta, counts, EACH_ROW)[1], rows)

    return patients, f"{_KEY}_patients"


# Planning and simulating are NumPy code over whole cohorts, and gain nothing from compilation.
# Registering them says so, where PyTensor's own fallback would warn.


@register_funcify_and_cache_key(MakePlan)
def _make_plan(op: MakePlan, node: Any, **_: Any) -> tuple[Any, None]:
    def run(findings: np.ndarray, strata: np.ndarray) -> tuple[Any, ...]:
        outputs: list[list[Any]] = [[None], [None], [None]]
        op.perform(node, (findings, strata), outputs)
        return tuple(output[0] for output in outputs)

    @numba_njit
    def make_plan(findings: np.ndarray, strata: np.ndarray) -> Any:
        with numba.objmode(tables="int64[::1]", counts="float64[::1]", rows="int64[:, ::1]"):
            tables, counts, rows = run(findings, strata)
        return tables, counts, rows

    return make_plan, None


@register_funcify_and_cache_key(Draw)
def _draw(op: Draw, node: Any, **_: Any) -> tuple[Any, None]:
    generator = numba.types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
    array = numba.types.Array(numba.int8, node.outputs[1].ndim, "C")

    def run(*inputs: Any) -> tuple[Any, ...]:
        outputs: list[list[Any]] = [[None], [None]]
        op.perform(node, inputs, outputs)
        return outputs[0][0], np.ascontiguousarray(outputs[1][0])

    @numba_njit
    def findings(
        rng: Any, size: Any, theta: np.ndarray, template: np.ndarray, strata: np.ndarray
    ) -> Any:
        with numba.objmode(next_rng=generator, draws=array):
            next_rng, draws = run(rng, size, theta, template, strata)
        return next_rng, draws

    return findings, None
