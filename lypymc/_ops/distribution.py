"""The distribution of one patient's findings."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.compile import optdb
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from lypymc._core.plan import Layout
from lypymc._core.simulate import simulate
from lypymc._core.spec import FINDINGS
from lypymc._errors import InputError
from lypymc._model.ops import patient_logp


class FindingsRV(RandomVariable):
    """Findings at each site, given `theta`, a template and the patient's stratum.

    A draw is unknown wherever the template is, so replicates keep the real missing data. If
    midline status is given rather than data, it too comes from the template.
    """

    name = "findings"
    signature = "(n),(s),(c)->(s)"
    dtype = "int8"
    _print_name = ("Findings", "\\operatorname{Findings}")
    __props__ = (*RandomVariable.__props__, "layout")

    def __init__(self, layout: Layout, **props: Any) -> None:
        self.layout = layout
        super().__init__(**props)

    def __str__(self) -> str:
        return "findings_rv"

    def rng_fn(
        self,
        rng: np.random.Generator,
        theta: np.ndarray,
        template: np.ndarray,
        strata: np.ndarray,
        size: tuple[int, ...] | None,
    ) -> np.ndarray:
        if not ((theta > -1e-14) & (theta < 1 + 1e-14)).all():
            raise InputError("Cannot draw findings: a rate lies outside 0 to 1. Bound its prior.")
        batch = size or np.broadcast_shapes(*(a.shape[:-1] for a in (theta, template, strata)))
        theta, template, strata = (
            np.broadcast_to(a, (*batch, a.shape[-1])) for a in (theta, template, strata)
        )
        draws = np.empty(template.shape, np.int8)
        for cohort in np.ndindex(*batch[:-1]):
            values = {name: theta[cohort][0][where] for name, where in self.layout.ranges.items()}
            draws[cohort] = simulate(
                self.layout.spec, values, template[cohort], strata[cohort], rng
            )
        return draws


class Draw(Op):
    """`FindingsRV` for a whole cohort. The Numba back end would draw it one patient at a time."""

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


@_logprob.register(FindingsRV)
def _findings_logp(op: FindingsRV, values: list[Any], *inputs: Any, **_: Any) -> TensorVariable:
    (value,), (theta, _template, strata) = values, inputs[2:]
    if value.ndim != 2 or theta.ndim != 2:
        raise InputError("The log-probability takes one cohort, shaped (patient, site).")
    return patient_logp(op.layout, theta.squeeze(0), value, strata)


@_support_point.register(FindingsRV)
def _findings_point(op: FindingsRV, rv: TensorVariable, *inputs: Any) -> TensorVariable:
    return inputs[3]


def findings_rv(
    layout: Layout, theta: TensorVariable, template: np.ndarray, strata: np.ndarray
) -> TensorVariable:
    rng = pt.random.shared_rng(seed=None)
    inputs = theta, pt.constant(template), pt.constant(strata.astype(np.int64))
    return FindingsRV(layout)(*inputs, rng=rng, return_next_rng=True)[1]


def findings_of(model: Any) -> TensorVariable:
    """The variable that `observe` added to a model."""
    rv = getattr(model, "named_vars", {}).get(FINDINGS)
    if rv is None or rv.owner is None or not isinstance(rv.owner.op, FindingsRV):
        raise InputError("This needs a pm.Model that calls lypymc.observe.")
    return rv
