"""The ops in PyTensor's Numba back end.

PyTensor's cache key does not cover the code that an op calls, so each key holds its hash.
"""

import hashlib
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.random import Generator
from pytensor.graph import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from lypymc._domain.arrays import Findings, Floats, Positions
from lypymc._kernel import SOURCE_HASH
from lypymc._kernel.plan_tables import EACH_ROW, WORKSPACE
from lypymc._kernel.running import calls, machine_code
from lypymc._kernel.running.prior_autodiff import call_kernel
from lypymc._ops.distribution import Draw
from lypymc._ops.likelihood_ops import Cells, MakePlan, PatientLogp, TotalLogp

_KEY = SOURCE_HASH + hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
register_jitable(calls.check_shapes)
register_jitable(calls.per_patient)


@register_jitable
def _call(
    tables: Positions, theta: Floats, counts: Floats, wanted: int
) -> tuple[float, Floats, Floats]:
    """Do what `calls.call` does, from compiled code.

    The kernel is called by its address. Linking it in would optimise it anew for each model.
    """
    calls.check_shapes(tables, theta, counts)
    n_theta = len(theta)
    n_rows = len(counts)
    # Threads share the inputs, so the workspace cannot live in them. One block holds theta, the
    # counts, the rows, the gradient and the workspace, and the results keep it alive.
    at_counts = n_theta
    at_rows = at_counts + n_rows
    at_gradient = at_rows + n_rows
    at_work = at_gradient + n_theta
    block = np.empty(at_work + tables[WORKSPACE])
    for i in range(n_theta):  # Copying makes the inputs contiguous.
        block[i] = theta[i]
    for i in range(n_rows):
        block[at_counts + i] = counts[i]
    start = np.intp(block.ctypes.data)
    total = call_kernel(
        tables.ctypes.data,
        start,
        start + 8 * at_counts,
        start + 8 * at_rows,
        start + 8 * at_gradient,
        (start + 8 * at_work + 63) & -64,  # This rounds up to a cache line.
        wanted,
    )
    return total, block[at_rows:at_gradient], block[at_gradient:at_work]


@register_funcify_and_cache_key(TotalLogp)
def _total(op: TotalLogp, **_: object) -> tuple[Callable, str]:
    machine_code.address("kernel")
    wanted = op.wanted

    @numba_njit
    def total(theta: Floats, tables: Positions, counts: Floats) -> tuple[Floats, Floats]:
        value, _, gradient = _call(tables, theta, counts, wanted)
        return np.asarray(value), gradient

    return total, f"{_KEY}_total_{wanted}"


@register_funcify_and_cache_key(PatientLogp)
def _patients(op: PatientLogp, **_: object) -> tuple[Callable, str]:
    machine_code.address("kernel")

    @numba_njit
    def patients(
        theta: Floats, tables: Positions, counts: Floats, rows: Positions, weights: Floats
    ) -> Floats:
        return calls.per_patient(_call(tables, theta, counts, EACH_ROW)[1], rows) * weights

    return patients, f"{_KEY}_patients"


# Planning and simulating are NumPy code over whole cohorts, and gain nothing from compilation.
# Registering them says so, where PyTensor's own fallback would warn.


@register_funcify_and_cache_key(MakePlan)
def _make_plan(op: MakePlan, node: Apply, **_: object) -> tuple[Callable, None]:
    run = op.tables

    @numba_njit
    def make_plan(
        findings: Findings, strata: Positions, weights: Floats
    ) -> tuple[Positions, Floats, Positions]:
        with numba.objmode(tables="int64[::1]", counts="float64[::1]", rows="int64[:, ::1]"):
            tables, counts, rows = run(findings, strata, weights)
        return tables, counts, rows

    return make_plan, None


# A closure cannot be cached, so cached code finds its op here, by a hash of the op's description.
_DRAWS: dict[int, tuple[Draw, Apply]] = {}


def _perform(number: int, *inputs: object) -> tuple[Generator, Findings]:
    op, node = _DRAWS[number]
    outputs: Cells = [[None], [None]]
    op.perform(node, inputs, outputs)
    return outputs[0][0], np.ascontiguousarray(outputs[1][0])


@register_funcify_and_cache_key(Draw)
def _draw(op: Draw, node: Apply, **_: object) -> tuple[Callable, str]:
    generator = numba.types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
    array = numba.types.Array(numba.int8, node.outputs[1].ndim, "C")
    process = op.rv.layout.process
    compared = [getattr(process, field.name) for field in fields(process) if field.compare]
    described = repr((compared, array, op.rv.inplace))
    number = int(hashlib.sha256(described.encode()).hexdigest()[:15], 16)
    _DRAWS[number] = op, node

    @numba_njit
    def findings(
        rng: Generator,
        size: Positions | None,
        theta: Floats,
        template: Findings,
        strata: Positions,
        weights: Floats,
    ) -> tuple[Generator, Findings]:
        with numba.objmode(next_rng=generator, draws=array):
            next_rng, draws = _perform(number, rng, size, theta, template, strata, weights)
        return next_rng, draws

    return findings, f"{_KEY}_draw_{number}"
