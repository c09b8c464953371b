"""PyTensor ops around the kernel.

`patient_logp` gives one value per patient. Wherever a graph only sums them, a rewrite puts
`TotalLogp` in their place, which finds value and gradient in one pass over the distinct rows.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count, pairwise
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Constant, FunctionGraph, Op, Variable, node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Split
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize

from lypymc._domain.arrays import Findings, Floats, Positions
from lypymc._kernel.plan_tables import EACH_ROW, GRADIENT, NOTHING
from lypymc._kernel.planning.plan import Plan, check_findings, make_plan
from lypymc._kernel.planning.values import Layout
from lypymc._kernel.running import calls

# What PyTensor hands to `perform`: a value of any type for each input, and a cell for each output.
type Inputs = Sequence[Any]
type Cells = list[list[Any]]
type Shape = tuple[TensorVariable, ...]

_serial = count()


class MakePlan(Op):
    """Plans (findings, strata, weights) into (tables, counts, rows), where findings can change."""

    __props__ = ("layout",)

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.lvector(), pt.dvector(), pt.lmatrix()])

    def tables(
        self, findings: Findings, strata: Positions, weights: Floats
    ) -> tuple[Positions, Floats, Positions]:
        plan = plan_for(self.layout, findings, strata, weights)
        return plan.tables.copy(), plan.counts.copy(), plan.rows.copy()

    def perform(self, node: Apply, inputs: Inputs, outputs: Cells) -> None:
        for output, array in zip(outputs, self.tables(*inputs), strict=True):
            output[0] = array


class TotalLogp(Op):
    """Maps (theta, tables, counts) to the sum of counts * log P(row), and its gradient by theta."""

    __props__ = ("differentiate",)

    def __init__(self, differentiate: bool = True) -> None:
        self.differentiate = differentiate
        self.wanted = GRADIENT if differentiate else NOTHING

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), inputs[0].type()])

    def perform(self, node: Apply, inputs: Inputs, outputs: Cells) -> None:
        theta, tables, counts = inputs
        total, _, gradient = calls.call(tables, theta, counts, self.wanted)
        outputs[0][0] = np.asarray(total)
        outputs[1][0] = gradient

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return [(), shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True], [False, False], [False, False]]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        if isinstance(cotangents[1].type, DisconnectedType):
            gradient = outputs[1] if self.differentiate else TotalLogp()(*inputs)[1]
            gradient = cotangents[0] * gradient
        else:
            gradient = grad_not_implemented(self, 0, inputs[0], "lypymc has no second derivative.")
        return [gradient, disconnected_type(), disconnected_type()]


class PatientLogp(Op):
    """Maps (theta, tables, counts, rows, weights) to each patient's weighted log-probability."""

    __props__ = ()

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: Inputs, outputs: Cells) -> None:
        theta, tables, counts, rows, weights = inputs
        logp = calls.call(tables, theta, counts, EACH_ROW)[1]
        outputs[0][0] = calls.per_patient(logp, rows) * weights

    def infer_shape(self, node: Apply, shapes: Sequence[Shape]) -> list[Shape]:
        return [(shapes[3][1],)]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [False], [False], [False]]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        theta, tables, counts, rows, weights = inputs
        # The gradient of any weighted sum over patients is that of a total with other counts.
        per_patient = cotangents[0] * weights
        counts = pt.zeros_like(counts)[rows[0]].inc(per_patient)[rows[1]].inc(-per_patient)
        _, gradient = TotalLogp()(theta, tables, counts)
        return [gradient, *(disconnected_type() for _ in range(4))]


@register_canonicalize
@node_rewriter([Sum])
def sum_distinct_rows(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Replace the sum over all patients by the total over the distinct rows."""
    source = node.inputs[0].owner
    if source and isinstance(source.op, PatientLogp) and node.outputs[0].type == pt.dscalar:
        return [TotalLogp()(*source.inputs[:3])[0]]
    return None


@register_specialize
@node_rewriter([TotalLogp])
def skip_unused_gradient(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    if node.op.differentiate and not fgraph.clients[node.outputs[1]]:
        return TotalLogp(differentiate=False)(*node.inputs)
    return None


@register_specialize
@node_rewriter([Split])
def slice_the_gradient(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Split the gradient by slices. Numba's `split` builds lists, which is slow."""
    whole, sizes = node.inputs
    if not (whole.owner and isinstance(whole.owner.op, TotalLogp) and isinstance(sizes, Constant)):
        return None
    return [whole[start:stop] for start, stop in pairwise([0, *sizes.data.cumsum().tolist()])]


@lru_cache(maxsize=4)
def _cached_plan(layout: Layout, findings: bytes, strata: bytes, weights: bytes) -> Plan:
    """Make a plan from the bytes of its arrays, since an array cannot be the key of a cache."""
    n_patients = len(np.frombuffer(weights))
    return make_plan(
        layout,
        np.frombuffer(findings, np.int8).reshape(n_patients, -1),
        np.frombuffer(strata, np.int64).reshape(n_patients, -1),
        np.frombuffer(weights),
    )


def plan_for(layout: Layout, findings: Findings, strata: Positions, weights: Floats) -> Plan:
    """Make a plan, or recall it: PyMC builds the log-probability several times for one fit."""
    check_findings(layout, findings, len(strata))
    arrays = findings.astype(np.int8), strata.astype(np.int64), weights.astype(float)
    return _cached_plan(layout, *(array.tobytes() for array in arrays))


def as_shared(**arrays: Positions | Floats) -> list[TensorVariable]:
    """Wrap arrays as shared variables, which keeps the data out of the compiled code."""
    # nutpie wants each to have a name of its own.
    serial = next(_serial)
    return [pytensor.shared(a, name=f"lypymc_{name}_{serial}") for name, a in arrays.items()]


def patient_logp(layout: Layout, theta: TensorVariable, *data: TensorVariable) -> TensorVariable:
    """Build each patient's weighted log-probability.

    The data are the findings (patient, site), the strata (patient, column) and the weights.
    """
    if all(isinstance(part, Constant) for part in data):
        plan = plan_for(layout, *(part.data for part in data))
        return PatientLogp()(theta, *as_shared(**vars(plan)))
    _, _, weights = data
    return PatientLogp()(theta, *MakePlan(layout)(*data), weights)
