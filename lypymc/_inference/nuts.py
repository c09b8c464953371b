"""NUTS for the command line and for searches.

`pm.sample` gives the same posterior. This path hands nutpie the model as a program for the
compiled tape, and so does not wait for a compiler.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from itertools import batched
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from lypymc._core import machine
from lypymc._core.program import Runner
from lypymc._errors import InputError
from lypymc._imports import deferring
from lypymc._model.density import Density

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


def load_nutpie() -> Any:
    with deferring("arviz"):  # nutpie imports it for a conversion that is not used here.
        return import_module("nutpie")


def _for_one_chain(density: Density) -> Any:
    """The density as nutpie wants it. With a program, no Python runs while it samples."""
    from nutpie.compile_pymc import CompiledPyMCModel
    from nutpie.compiled_pyfunc import from_pyfunc

    centre, size = density.centre, len(density.centre)

    def start(seed: int) -> np.ndarray:
        return centre + np.random.default_rng(seed).uniform(-1, 1, size)

    if density.program is None:
        return from_pyfunc(
            size,
            lambda: density.compiled,
            lambda *seeds: lambda point: {"point": point.copy()},
            [np.dtype(float)],
            [(size,)],
            ["point"],
            make_initial_point_fn=start,
        )
    runner = Runner(density.program)
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=SimpleNamespace(address=machine.address("logp")),
        compiled_expand_func=SimpleNamespace(address=machine.address("keep")),
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=runner.context,
        n_expanded=size,
        shape_info=(["point"], [slice(size)], [(size,)]),
        logp_func=runner,
        expand_func=None,
        _n_dim=size,
        _shapes={"point": (size,)},
        _coords={},
    )


def run_nuts(
    density: Density,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    target_accept: float = 0.8,
    progress: Callable[[int], None] = lambda done: None,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Unconstrained draws (chain, draw, parameter), and the sampler's statistics."""
    nutpie, done, results = load_nutpie(), [0] * chains, []
    if not np.isfinite(density.logp(density.centre[None])[0]):
        raise InputError(
            "The data are impossible under the model at its starting point. Look for a rate "
            "fixed at 0 or 1, a rate outside 0 to 1, or perfect modalities that disagree."
        )

    def report(chain: int, states: list[Any]) -> None:
        done[chain] = states[0].finished_draws
        progress(sum(done))

    # Each chain is a sampler of its own, so that it owns its workspace.
    seeds = np.random.SeedSequence(seed).generate_state(chains).tolist()
    for group in batched(range(chains), 1 if density.program is None else density.threads):
        samplers = [
            nutpie.sample(
                _for_one_chain(density),
                draws=draws,
                tune=tune,
                chains=1,
                cores=1,
                seed=seeds[chain],
                target_accept=target_accept,
                progress_bar=False,
                progress_callback=partial(report, chain),
                return_raw_trace=True,
                blocking=False,
            )
            for chain in group
        ]
        try:
            results += [sampler.wait().get_arrow_trace() for sampler in samplers]
        except RuntimeError as error:
            raise InputError(
                f"Sampling failed: {str(error).splitlines()[0]}. Check that the priors keep "
                "every rate between 0 and 1."
            ) from None
    points = np.array([_column(trace, "point") for (trace,), _ in results])
    kept = {
        name: np.array([_column(statistics, column)[tune:] for _, (statistics,) in results])
        for column, name in _STATISTICS.items()
    }
    return points.reshape(chains, tune + draws, -1)[:, tune:], kept


def _column(table: Any, name: str) -> np.ndarray:
    import pyarrow

    column = pyarrow.array(table.column(name))
    return np.asarray(column.flatten() if name == "point" else column)


def as_fit(density: Density, points: np.ndarray, statistics: dict[str, np.ndarray]) -> xr.DataTree:
    """The groups that `pm.sample` returns."""
    model, (chains, draws, _) = density.model, points.shape
    coords = {
        dim: np.array(v) if v else np.array([], str)
        for dim, v in model.coords.items()
        if v is not None
    }
    coords |= {"chain": np.arange(chains), "draw": np.arange(draws)}

    def group(arrays: dict[str, Any], leading: tuple[str, ...]) -> xr.Dataset:
        variables = {}
        for name, array in arrays.items():
            own = model.named_vars_to_dims.get(name, [None] * (array.ndim - len(leading)))
            dims = (*leading, *(dim or f"{name}_dim_{i}" for i, dim in enumerate(own)))
            variables[name] = (dims, array)
        used = {dim for dims, _ in variables.values() for dim in dims}
        return xr.Dataset(variables, {dim: coords[dim] for dim in coords if dim in used})

    values = density.constrain(points.reshape(chains * draws, -1))
    posterior = {name: a.reshape(chains, draws, *a.shape[1:]).copy() for name, a in values.items()}
    return xr.DataTree.from_dict(
        {
            "posterior": group(posterior, ("chain", "draw")),
            "sample_stats": group(statistics, ("chain", "draw")),
            "observed_data": group(find_observations(model), ()),
            "constant_data": group(find_constants(model), ()),
        }
    )


def sample(density: Density, **options: Any) -> xr.DataTree:
    return as_fit(density, *run_nuts(density, **options))
