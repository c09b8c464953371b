"""The ops in PyTensor's JAX back end.

JAX differentiates the function itself, so this reads the same plan as the kernel, with array
operations and no reverse pass.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from lypymc._core import plan as p
from lypymc._errors import InputError
from lypymc._model.ops import Patients, Total


def _table(tables: np.ndarray, which: int, *shape: int) -> np.ndarray:
    start, n = tables[which : which + 2]
    return tables[start : start + n * int(np.prod(shape))].reshape(n, *shape)


def _owners(ends: np.ndarray) -> np.ndarray:
    return np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))


def _with_products(tables: np.ndarray, theta: Any) -> Any:
    """`theta` and its products, which are found in waves of those whose factors are known."""
    pairs = _table(tables, p.PRODUCTS, 2)
    depth = np.zeros(len(theta) + len(pairs), int)
    for i, (left, right) in enumerate(pairs.tolist(), len(theta)):
        depth[i] = 1 + max(depth[left], depth[right])
    value = jnp.concatenate([theta, jnp.zeros(len(pairs))])
    for wave in range(1, depth.max() + 1):
        now = np.flatnonzero(depth == wave)
        left, right = pairs[now - len(theta)].T
        value = value.at[now].set(value[left] * value[right])
    return value


def _history(tables: np.ndarray, value: Any) -> Any:
    """A row of ones, then (component, chain, state), each along time."""
    n_states, n_times, n_components = tables[p.N_STATES : p.WORKSPACE]
    earlier, sources = _table(tables, p.RATES), _table(tables, p.SOURCES)
    causes = value[_table(tables, p.CAUSES, len(earlier), 3)]
    cross, onset = value[_table(tables, p.CROSSING, 2)].T
    stay, go = [jnp.ones((n_components, 3))], [jnp.zeros((n_components, 3))]
    for r, before in enumerate(earlier):
        go.append(go[before] + stay[before] * causes[:, r])
        stay.append(stay[before] * (1 - causes[:, r]))

    # The moves of one level read only its old condition, so they can act at once.
    rate_of: dict[int, np.ndarray] = {}
    start = 0
    for rate, stride, stop in _table(tables, p.GROUPS, 3).tolist():
        rate_of.setdefault(stride, np.zeros(n_states, int))[sources[start:stop]], start = rate, stop
    shares = [
        (stride, jnp.stack(stay)[rate], jnp.stack(go)[rate]) for stride, rate in rate_of.items()
    ]

    def step(old: Any, _: None) -> tuple[Any, Any]:
        x = old + (cross * old[..., 1])[..., None] * np.array([0, -1, 1])
        for stride, staying, going in shares:
            x = x * staying + jnp.roll(x * going, stride, axis=0)
        return x, old

    first = jnp.stack([jnp.ones_like(onset), 1 - onset, onset], axis=1)
    x = jnp.zeros((n_states, n_components, 3)).at[0].set(first)
    history = jax.lax.scan(step, x, length=n_times)[1].transpose(2, 3, 1, 0)
    return jnp.concatenate([jnp.ones((1, n_times)), history.reshape(-1, n_times)])


def _row_logp(tables: np.ndarray, theta: Any) -> Any:
    valid = ((theta >= -1e-14) & (theta <= 1 + 1e-14)).all()
    # The slope passes through the clipping, as it does in the kernel.
    value = _with_products(tables, theta + jax.lax.stop_gradient(jnp.clip(theta, 0, 1) - theta))
    state, factor = _table(tables, p.ENTRIES, 2).T
    entries, ends = value[factor, None] * _history(tables, value)[state], _table(tables, p.SLOTS)
    slots = jax.ops.segment_sum(entries, _owners(ends), len(ends))
    share, times = _table(tables, p.WEIGHTS, 2).T
    weights = value[share, None] * value[times[:, None] + np.arange(tables[p.N_TIMES])]
    weight, ipsi, contra = _table(tables, p.TERMS, 3).T
    terms, ends = (
        (weights[weight] * slots[ipsi] * slots[contra]).sum(axis=1),
        _table(tables, p.ROWS),
    )
    probability = jax.ops.segment_sum(terms, _owners(ends), len(ends))
    possible = valid & (probability > 0)
    return jnp.append(
        jnp.where(possible, jnp.log(jnp.where(possible, probability, 1)), -jnp.inf), 0.0
    )


def _fixed_tables(node: Any) -> np.ndarray:
    """The plan shapes the computation, so JAX needs it in advance."""
    tables = node.inputs[1]
    if tables.owner is not None:
        raise InputError("With JAX, the observed findings must be constant.")
    return np.asarray(tables.get_value() if hasattr(tables, "get_value") else tables.data)


@jax_funcify.register(Total)
def _total(op: Total, node: Any, **_: Any) -> Callable[..., Any]:
    tables = _fixed_tables(node)

    def value(theta: Any, counts: Any) -> Any:
        logp = _row_logp(tables, theta)
        finite = logp > -jnp.inf
        return jnp.where(
            (finite | (counts == 0)).all(), jnp.where(finite, logp, 0) @ counts, -jnp.inf
        )

    def total(theta: Any, _tables: Any, counts: Any) -> Any:
        if op.differentiate:
            return jax.value_and_grad(value)(theta, counts)
        return value(theta, counts), jnp.zeros_like(theta)

    return total


@jax_funcify.register(Patients)
def _patients(op: Patients, node: Any, **_: Any) -> Callable[..., Any]:
    tables = _fixed_tables(node)

    def patients(theta: Any, _tables: Any, _counts: Any, rows: Any) -> Any:
        logp, given = _row_logp(tables, theta)[rows]
        return logp - jnp.where(given > -jnp.inf, given, 0)

    return patients
