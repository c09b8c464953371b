"""The ops in PyTensor's Numba back end.

PyTensor's cache key does not cover the code that an op calls, so each key holds its hash.
"""

import hashlib
from pathlib import Path
from typing import Any

import numba
import numpy as np
from pytensor.compile import optdb
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from lypymc._core import native
from lypymc._model.distribution import FindingsRV
from lypymc._model.ops import MakePlan, Patients, Total

_KEY = native.SOURCE_HASH + hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
_call = numba.njit(native.call_from_numba)


@register_funcify_and_cache_key(Total)
def _total(op: Total, **_: Any) -> tuple[Any, str]:
    native.compiled()
    differentiate = op.differentiate

    @numba_njit
    def total(theta: np.ndarray, tables: np.ndarray, counts: np.ndarray) -> Any:
        value, _, gradient = _call(tables, theta, counts, differentiate)
        return np.asarray(value), gradient

    return total, f"{_KEY}_total_{differentiate}"


@register_funcify_and_cache_key(Patients)
def _patients(op: Patients, **_: Any) -> tuple[Any, str]:
    native.compiled()

    @numba_njit
    def patients(
        theta: np.ndarray, tables: np.ndarray, counts: np.ndarray, rows: np.ndarray
    ) -> Any:
        return native.per_patient(_call(tables, theta, counts, False)[1], rows)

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


class Draw(Op):
    """`FindingsRV` for a whole cohort. The back end would draw it one patient at a time."""

    __props__ = ("rv",)

    def __init__(self, rv: FindingsRV) -> None:
        self.rv = rv

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [out.type() for out in self.rv.make_node(*inputs).outputs])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        self.rv.perform(node, inputs, outputs)


@node_rewriter([FindingsRV])
def draw_whole_cohorts(fgraph: Any, node: Apply) -> list[Any]:
    return Draw(node.op)(*node.inputs)


# Before the rewrites that make random variables work in place.
optdb.register("lypymc_draw_whole_cohorts", dfs_rewriter(draw_whole_cohorts), "numba", position=45)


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
