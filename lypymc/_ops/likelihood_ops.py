"""PyTensor ops around the kernel.

`patient_logp` gives one value per patient. Wherever a graph only sums them, a rewrite puts
`Total` in their place, which finds value and gradient in one pass over the distinct rows.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Constant, Op, node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from lypymc._core import native
from lypymc._core.plan import EACH_ROW, GRADIENT, NOTHING, Layout, Plan, check_findings, make_plan

_serial = count()


class MakePlan(Op):
    """(findings, strata) to (tables, counts, rows), for findings that can change."""

    __props__ = ("layout",)

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def make_node(self, findings: TensorVariable, strata: TensorVariable) -> Apply:
        return Apply(self, [findings, strata], [pt.lvector(), pt.dvector(), pt.lmatrix()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        plan = plan_for(self.layout, *inputs)
        for output, array in zip(outputs, (plan.tables, plan.counts, plan.rows), strict=True):
            output[0] = array.copy()


class Total(Op):
    """(theta, tables, counts) to the sum of counts * logp, and its gradient by theta."""

    __props__ = ("differentiate",)

    def __init__(self, differentiate: bool = True) -> None:
        self.differentiate = differentiate
        self.wanted = GRADIENT if differentiate else NOTHING

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        theta, tables, counts = inputs
        total, _, outputs[1][0] = native.call(tables, theta, counts, self.wanted)
        outputs[0][0] = np.asarray(total)

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True], [False, False], [False, False]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        if isinstance(cotangents[1].type, DisconnectedType):
            gradient = outputs[1] if self.differentiate else Total()(*inputs)[1]
            gradient = cotangents[0] * gradient
        else:
            gradient = grad_not_implemented(self, 0, inputs[0], "lypymc has no second derivative.")
        return [gradient, disconnected_type(), disconnected_type()]


class Patients(Op):
    """(theta, tables, counts, rows) to each patient's log-probability."""

    __props__ = ()

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        theta, tables, counts, rows = inputs
        outputs[0][0] = native.per_patient(native.call(tables, theta, counts, EACH_ROW)[1], rows)

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(shapes[3][1],)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False], [False]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        theta, tables, counts, rows = inputs
        weights = pt.zeros_like(counts)[rows[0]].inc(cotangents[0])[rows[1]].inc(-cotangents[0])
        return [Total()(theta, tables, weights)[1], *(disconnected_type() for _ in range(3))]


@register_canonicalize
@node_rewriter([Sum])
def sum_distinct_rows(fgraph: Any, node: Apply) -> list[TensorVariable] | None:
    source = node.inputs[0].owner
    if source and isinstance(source.op, Patients) and node.outputs[0].type == pt.dscalar:
        return [Total()(*source.inputs[:3])[0]]
    return None


@node_rewriter([Total])
def skip_unused_gradient(fgraph: Any, node: Apply) -> list[TensorVariable] | None:
    if node.op.differentiate and not fgraph.clients[node.outputs[1]]:
        return Total(differentiate=False)(*node.inputs)
    return None


register_specialize(skip_unused_gradient)


@lru_cache(maxsize=4)
def _cached_plan(layout: Layout, findings: bytes, strata: bytes, n_patients: int) -> Plan:
    return make_plan(
        layout,
        np.frombuffer(findings, np.int8).reshape(n_patients, -1),
        np.frombuffer(strata, np.int64).reshape(n_patients, -1),
    )


def plan_for(layout: Layout, findings: np.ndarray, strata: np.ndarray) -> Plan:
    """PyMC builds the log-probability several times for one fit, so plans are remembered."""
    check_findings(layout, findings, len(strata))
    keys = findings.astype(np.int8).tobytes(), strata.astype(np.int64).tobytes()
    return _cached_plan(layout, *keys, len(findings))


def patient_logp(
    layout: Layout, theta: TensorVariable, findings: TensorVariable, strata: TensorVariable
) -> TensorVariable:
    """The log-probability of findings (patient, site) in strata (patient, column)."""
    if isinstance(findings, Constant) and isinstance(strata, Constant):
        plan, serial = plan_for(layout, findings.data, strata.data), next(_serial)
        # Shared variables keep the data out of the compiled code. nutpie wants unique names.
        data = [
            pytensor.shared(getattr(plan, name), name=f"lypymc_{name}_{serial}")
            for name in ("tables", "counts", "rows")
        ]
    else:
        data = MakePlan(layout)(findings, strata)
    return Patients()(theta, *data)
