"""NUTS for `sample`, the command line and searches.

`pm.sample` gives the same posterior. This path hands nutpie the model as a program for the
compiled tape, and so does not wait for a compiler.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import batched
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pymc.backends.arviz import find_constants, find_observations
from pytensor.graph import Variable

from lypymc._domain.arrays import Floats
from lypymc._errors import InputError, listing
from lypymc._fits.recording import POTENTIALS
from lypymc._inference.density import Density
from lypymc._inference.sampling.nutpie_core import start_chain

if TYPE_CHECKING:
    from arro3.core import RecordBatch

# Variables of any type by name.
type Arrays = Mapping[str, NDArray[np.generic]]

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
    progress: Callable[[int], None] = lambda done: None,
) -> tuple[Floats, Arrays]:
    """Unconstrained draws (chain, draw, parameter), and the sampler's statistics."""
    done, results = [0] * chains, []
    if not np.isfinite(density.with_gradient()(density.centre)[0]):
        raise InputError(
            "The data are impossible under the model at its starting point. Look for a rate "
            "fixed at 0 or 1, a rate outside 0 to 1, or perfect modalities that disagree."
        )

    def report(chain: int, finished: int) -> None:
        done[chain] = finished
        progress(sum(done))

    # Each chain is a sampler of its own, so that it owns its workspace.
    settings = {"num_draws": draws, "num_tune": tune, "target_accept": target_accept}
    seeds = np.random.SeedSequence(seed).generate_state(chains).tolist()
    for group in batched(range(chains), 1 if density.program is None else density.threads):
        samplers = []
        try:
            for chain in group:
                samplers.append(
                    start_chain(density, seeds[chain], settings, partial(report, chain))
                )
            while samplers:
                samplers[0].wait(None)
                results.append(samplers[0].take_results().get_arrow_trace())
                del samplers[0]
        except RuntimeError as error:
            raise InputError(
                f"Sampling failed: {str(error).splitlines()[0]}. Check that the priors keep "
                "every rate between 0 and 1."
            ) from None
        finally:  # After Ctrl-C or an error, the other chains would run on.
            for sampler in samplers:
                with suppress(RuntimeError, ValueError):  # It may have failed or ended already.
                    sampler.abort()
    points = np.array([_column(trace, "point") for (trace,), _ in results], float)
    kept = {
        name: np.array([_column(statistics, column)[tune:] for _, (statistics,) in results])
        for column, name in _STATISTICS.items()
    }
    return points.reshape(chains, tune + draws, -1)[:, tune:], kept


def _column(table: "RecordBatch", name: str) -> NDArray[np.generic]:
    import pyarrow

    column = pyarrow.array(table.column(name))
    return np.asarray(column.flatten() if name == "point" else column)


def as_fit(
    density: Density,
    points: Floats,
    statistics: Arrays,
    deterministics: Sequence[Variable] | None = None,
) -> xr.DataTree:
    """The groups that `pm.sample` returns, with some deterministics, by default all."""
    chains, draws, _ = points.shape
    values = density.constrain(points.reshape(chains * draws, -1), deterministics)
    posterior = {name: a.reshape(chains, draws, *a.shape[1:]).copy() for name, a in values.items()}
    return tree_of(density.model, {"posterior": posterior, "sample_stats": statistics})


def potentials_of(model: pm.Model) -> dict[str, str]:
    """As attributes of a fit."""
    return {POTENTIALS: listing(p.name for p in model.potentials)} if model.potentials else {}


def tree_of(model: pm.Model, drawn: Mapping[str, Arrays]) -> xr.DataTree:
    """Groups of arrays (chain, draw, ...), with the model's labels and data."""
    chains, draws = next(iter(next(iter(drawn.values())).values())).shape[:2]
    coords = {
        dim: np.array(v) if v else np.array([], str)
        for dim, v in model.coords.items()
        if v is not None
    }
    coords |= {"chain": np.arange(chains), "draw": np.arange(draws)}

    def group(arrays: Arrays, leading: tuple[str, ...]) -> xr.Dataset:
        variables = {}
        for name, array in arrays.items():
            own = model.named_vars_to_dims.get(name, [None] * (array.ndim - len(leading)))
            dims = (*leading, *(dim or f"{name}_dim_{i}" for i, dim in enumerate(own)))[
                : array.ndim
            ]
            variables[name] = (dims, array)
        sizes = {d: n for dims, a in variables.values() for d, n in zip(dims, a.shape, strict=True)}
        return xr.Dataset(variables, {d: coords.get(d, np.arange(n)) for d, n in sizes.items()})

    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=potentials_of(model)),
            **{name: group(arrays, ("chain", "draw")) for name, arrays in drawn.items()},
            "observed_data": group(find_observations(model), ()),
            "constant_data": group(find_constants(model), ()),
        }
    )


def sample(density: Density, *, draws: int, tune: int, chains: int, seed: int) -> xr.DataTree:
    return as_fit(density, *run_nuts(density, draws=draws, tune=tune, chains=chains, seed=seed))
