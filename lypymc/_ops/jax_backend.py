"""The ops in PyTensor's JAX back end. `jax_plan.py` does the work."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pytensor.graph import Apply
from pytensor.link.jax.dispatch import jax_funcify

from lypymc._domain.arrays import Positions
from lypymc._errors import InputError
from lypymc._ops.jax_plan import row_logp
from lypymc._ops.likelihood_ops import PatientLogp, TotalLogp


def _fixed_tables(node: Apply) -> Positions:
    """Read the plan of a node. It shapes the computation, so JAX needs it in advance."""
    tables = node.inputs[1]
    if tables.owner is not None:
        raise InputError("With JAX, the observed findings must be constant.")
    return np.asarray(tables.get_value() if hasattr(tables, "get_value") else tables.data)


@jax_funcify.register(TotalLogp)
def _total(op: TotalLogp, node: Apply, **_: object) -> Callable:
    tables = _fixed_tables(node)

    def value(theta: Array, counts: Array) -> Array:
        logp = row_logp(tables, theta)
        finite = logp > -jnp.inf
        possible = (finite | (counts == 0)).all()
        return jnp.where(possible, jnp.where(finite, logp, 0) @ counts, -jnp.inf)

    def total(theta: Array, _tables: Array, counts: Array) -> tuple[Array, Array]:
        if op.differentiate:
            return jax.value_and_grad(value)(theta, counts)
        return value(theta, counts), jnp.zeros_like(theta)

    return total


@jax_funcify.register(PatientLogp)
def _patients(op: PatientLogp, node: Apply, **_: object) -> Callable:
    tables = _fixed_tables(node)

    def patients(
        theta: Array, _tables: Array, _counts: Array, rows: Array, weights: Array
    ) -> Array:
        logp, given = row_logp(tables, theta)[rows]
        return (logp - jnp.where(given > -jnp.inf, given, 0)) * weights

    return patients
