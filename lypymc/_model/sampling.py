"""NUTS for the command line and for searches.

`pm.sample` gives the same posterior. This path hands nutpie a function that is cached on
disk, and so starts sooner.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from lypymc._errors import InputError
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


def run_nuts(
    density: Density,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    target_accept: float = 0.8,
    progress: Callable[[int], None] | None = None,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Unconstrained draws (chain, draw, parameter), and the sampler's statistics."""
    import nutpie
    import pyarrow
    from nutpie.compiled_pyfunc import from_pyfunc

    function, centre = density.with_gradient, density.centre
    if not np.isfinite(function(centre)[0]):
        raise InputError(
            "The data are impossible under the model at its starting point. Look for a rate "
            "fixed at 0 or 1, a rate outside 0 to 1, or perfect modalities that disagree."
        )

    def logp(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(point)
        return float(value), gradient

    def report(states: list[Any]) -> None:
        if progress:
            progress(sum(chain.finished_draws for chain in states))

    compiled = from_pyfunc(
        len(centre),
        lambda: logp,
        lambda *seeds: lambda point: {"point": point.copy()},
        [np.dtype(float)],
        [centre.shape],
        ["point"],
        make_initial_point_fn=lambda s: (
            centre + np.random.default_rng(s).uniform(-1, 1, len(centre))
        ),
    )
    traces, statistics = nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=1,
        seed=seed,
        target_accept=target_accept,
        progress_bar=False,
        progress_callback=report,
        return_raw_trace=True,
    ).get_arrow_trace()
    if any(trace.num_rows != tune + draws for trace in traces):
        raise KeyboardInterrupt  # nutpie swallows it, and returns what it has.
    points = np.array([pyarrow.array(t.column("point")).flatten().to_numpy() for t in traces])
    kept = {
        name: np.array([np.asarray(pyarrow.array(s.column(column)))[tune:] for s in statistics])
        for column, name in _STATISTICS.items()
    }
    return points.reshape(chains, -1, len(centre))[:, tune:], kept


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
    start = time.perf_counter()
    points, statistics = run_nuts(density, **options)
    seconds = time.perf_counter() - start
    fit = as_fit(density, points, statistics)
    fit["posterior"].attrs |= {
        "inference_library": "nutpie",
        "sampling_time": seconds,
        "tuning_steps": options["tune"],
        "seed": options["seed"],
    }
    return fit
