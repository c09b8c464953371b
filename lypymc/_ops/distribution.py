"""The PyMC distribution of the findings, and how to find it in a model."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt
from pymc import Model
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.compile import optdb
from pytensor.graph import Apply, FunctionGraph, Op, Variable, node_rewriter
from pytensor.graph.rewriting.basic import dfs_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from lypymc._domain.arrays import Findings, Floats, Positions, is_probability
from lypymc._domain.process import Process
from lypymc._domain.simulator import Simulator
from lypymc._errors import InputError, listing
from lypymc._fits.recording import FINDINGS, REPEATED
from lypymc._kernel.planning.values import Layout
from lypymc._ops.likelihood_ops import Cells, Inputs, patient_logp


@lru_cache(maxsize=4)
def _simulator(process: Process, n_patients: int, template: bytes, strata: bytes) -> Simulator:
    """Make a simulator from the bytes of its arrays, since an array cannot be a cache's key."""
    return Simulator(
        process,
        np.frombuffer(template, np.int8).reshape(n_patients, -1),
        np.frombuffer(strata, np.int64).reshape(n_patients, -1),
    )


def draw_cohort(
    layout: Layout, rng: np.random.Generator, theta: Floats, template: Findings, strata: Positions
) -> Findings:
    """Draw findings shaped like the template, (patient, site), under one `theta`."""
    if not is_probability(theta[: layout.n_probabilities]).all():
        raise InputError("Cannot draw findings: a rate lies outside 0 to 1. Bound its prior.")
    keys = (
        template.astype(np.int8, copy=False).tobytes(),
        strata.astype(np.int64, copy=False).tobytes(),
    )
    values = {name: theta[where] for name, where in layout.process.positions.items()}
    return _simulator(layout.process, len(template), *keys)(values, rng)


class FindingsRV(RandomVariable):
    """Findings at each site, given `theta`, a template, and the patient's stratum and weight.

    A draw is unknown wherever the template is, so replicates keep the real missing data. What
    is given rather than data comes from the template.
    """

    name = "findings"
    signature = "(n),(s),(c),()->(s)"
    dtype = "int8"
    _print_name = ("Findings", "\\operatorname{Findings}")
    __props__ = (*RandomVariable.__props__, "layout")

    def __init__(self, layout: Layout, **props: object) -> None:
        self.layout = layout
        super().__init__(**props)

    def __str__(self) -> str:
        return "findings_rv"

    def rng_fn(
        self,
        rng: np.random.Generator,
        theta: Floats,
        template: Findings,
        strata: Positions,
        weights: Floats,
        size: tuple[int, ...] | None,
    ) -> Findings:
        if (theta.ndim, template.ndim, strata.ndim) == (2, 2, 2) and size is None:
            return draw_cohort(self.layout, rng, theta[0], template, strata)
        batch = size or np.broadcast_shapes(*(a.shape[:-1] for a in (theta, template, strata)))
        theta = np.broadcast_to(theta, (*batch, theta.shape[-1]))
        template = np.broadcast_to(template, (*batch, template.shape[-1]))
        strata = np.broadcast_to(strata, (*batch, strata.shape[-1]))
        draws = np.empty(template.shape, np.int8)
        for cohort in np.ndindex(*batch[:-1]):
            draws[cohort] = draw_cohort(
                self.layout, rng, theta[cohort][0], template[cohort], strata[cohort]
            )
        return draws


class Draw(Op):
    """Draws a `FindingsRV` for a whole cohort, where Numba would draw one patient at a time."""

    __props__ = ("rv",)

    def __init__(self, rv: FindingsRV) -> None:
        self.rv = rv
        self.destroy_map = rv.destroy_map

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [out.type() for out in self.rv.make_node(*inputs).outputs])

    def perform(self, node: Apply, inputs: Inputs, outputs: Cells) -> None:
        self.rv.perform(node, inputs, outputs)


@node_rewriter([FindingsRV])
def draw_whole_cohorts(fgraph: FunctionGraph, node: Apply) -> list[Variable]:
    return Draw(node.op)(*node.inputs)


# After random variables are made to work in place, and before Numba's own rewrite of them.
optdb.register("lypymc_draw_whole_cohorts", dfs_rewriter(draw_whole_cohorts), "numba", position=99)


@_logprob.register(FindingsRV)
def _findings_logp(
    op: FindingsRV, values: list[Variable], *inputs: Variable, **_: object
) -> TensorVariable:
    (value,) = values
    _rng, _size, theta, _template, strata, weights = inputs
    if value.ndim != 2 or theta.ndim != 2:
        raise InputError("The log-probability takes one cohort, shaped (patient, site).")
    return patient_logp(op.layout, theta.squeeze(0), value, strata, weights)


@_support_point.register(FindingsRV)
def _findings_point(op: FindingsRV, rv: TensorVariable, *inputs: Variable) -> TensorVariable:
    _rng, _size, _theta, template, _strata, _weights = inputs
    return template


def findings_rv(
    layout: Layout, theta: TensorVariable, template: Findings, strata: Positions, weights: Floats
) -> TensorVariable:
    """Build the random variable. `Observation` describes the arguments."""
    rng = pt.random.shared_rng(seed=None)
    inputs = (
        theta,
        pt.constant(template),
        pt.constant(strata.astype(np.int64)),
        pt.constant(weights),
    )
    return FindingsRV(layout)(*inputs, rng=rng, return_next_rng=True)[1]


@dataclass(frozen=True)
class Observation:
    """What `observe` added to a model.

    Attributes:
        theta: Every probability of the process, shaped (1, entry).
        findings: Shaped (patient, site).
        strata: Label positions, shaped (patient, column).
    """

    name: str
    op: FindingsRV
    theta: TensorVariable
    findings: Findings
    strata: Positions
    weights: Floats

    @property
    def layout(self) -> Layout:
        return self.op.layout


def observations_in(model: Model) -> list[Observation]:
    """List the observations of a model and its sub-models, in the order of the calls."""
    observations = []
    for name, rv in getattr(model, "named_vars", {}).items():
        if rv.owner and isinstance(rv.owner.op, FindingsRV):
            _rng, _size, theta, *constants = rv.owner.inputs
            arrays = [constant.data for constant in constants]
            observations.append(Observation(name, rv.owner.op, theta, *arrays))
    return observations


def observation_in(model: Model) -> Observation:
    """Give a model's only observation. Those that merely repeat its patients do not count."""
    observations = observations_in(model)
    if not observations:
        raise InputError("This needs a pm.Model that calls lypymc.observe.")

    def has_new_patients(observation: Observation) -> bool:
        # The model has this variable where only some of the patients are repeated.
        marks = observation.name.removesuffix(FINDINGS) + REPEATED
        return not observation.layout.process.repeats or marks in model.named_vars

    candidates = list(filter(has_new_patients, observations)) or observations
    if len(candidates) > 1:
        names = [observation.name for observation in candidates]
        raise InputError(
            f"This needs a model of one cohort, but it has {listing(names)}. "
            "Give one of its sub-models."
        )
    return candidates[0]
