"""Run the chains of NUTS, for `sample`, the command line, folds and searches.

`pm.sample` gives the same posterior. This path hands nutpie the model as a program for the
compiled tape, and so does not wait for a compiler.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import batched

import numpy as np
import xarray as xr
from pytensor.graph import Variable

from lypymc._domain.arrays import Floats
from lypymc._errors import InputError
from lypymc._inference.density import Density, pooled
from lypymc._inference.sampling.nutpie_core import finish_chain, start_chain
from lypymc._inference.trees import Arrays, tree_of


def run_nuts(
    density: Density,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    target_accept: float = 0.8,
    start: Floats | None = None,
    progress: Callable[[int], None] = lambda done: None,
) -> tuple[Floats, Arrays]:
    """Return the points (chain, draw, entry), and the sampler's statistics, each (chain, draw).

    The tuning steps are left out. `progress` is told how many steps all chains have finished.
    The chains begin at `start`, or by default at random around the model's initial point.
    """
    density.check_not_random()
    _check_data_are_possible(density, seed)
    settings = {"num_draws": draws, "num_tune": tune, "target_accept": target_accept}
    seeds = np.random.SeedSequence(seed).generate_state(chains).tolist()
    steps_done = [0] * chains

    def first_point(seed: int) -> Floats:
        if start is not None:
            return start
        rng = np.random.default_rng(seed)
        return density.initial_point(rng) + rng.uniform(-1, 1, len(density.centre))

    def report(chain: int, n_steps: int) -> None:
        steps_done[chain] = n_steps
        progress(sum(steps_done))

    # Each chain is a sampler of its own, so that it owns its workspace. A function that PyTensor
    # compiled has only one workspace, so its chains take turns.
    n_at_once = 1 if density.program is None else density.threads
    finished = []
    for group in batched(range(chains), n_at_once):
        running = []
        try:
            for chain in group:
                on_step = partial(report, chain)
                running.append(start_chain(density, seeds[chain], settings, first_point, on_step))
            while running:
                finished.append(finish_chain(running[0]))
                del running[0]
        except RuntimeError as error:
            raise InputError(
                f"Sampling failed: {str(error).splitlines()[0]}. Check that the priors keep "
                "every rate between 0 and 1."
            ) from None
        finally:  # After Ctrl-C or an error, the other chains would run on.
            for sampler in running:
                with suppress(RuntimeError, ValueError):  # It may have failed or ended already.
                    sampler.abort()

    # Each chain gives its points and statistics by name, with the steps along the first axis.
    stacked = {name: np.array([steps[name][tune:] for steps in finished]) for name in finished[0]}
    points = stacked.pop("point")
    return points, stacked


def _check_data_are_possible(density: Density, seed: int) -> None:
    """Refuse a model whose log-density is not finite at its initial point."""
    with_gradient = density.with_gradient()
    rng = np.random.default_rng(seed)
    # Where the initial point is a draw from the prior, one bad draw says nothing.
    for _ in range(20):
        logp, _gradient = with_gradient(density.initial_point(rng))
        if np.isfinite(logp):
            return
    raise InputError(
        "The data are impossible under the model at its starting point. Look for a rate "
        "fixed at 0 or 1, a rate outside 0 to 1, or perfect modalities that disagree."
    )


def as_fit(
    density: Density,
    points: Floats,
    statistics: Arrays,
    deterministics: Sequence[Variable] | None = None,
) -> xr.DataTree:
    """Turn the results of `run_nuts` into a tree, with some deterministics, by default all."""
    posterior = {
        name: array.reshape(points.shape[:2] + array.shape[1:]).copy()
        for name, array in density.constrain(pooled(points), deterministics).items()
    }
    return tree_of(density.model, {"posterior": posterior, "sample_stats": statistics})


def sample(density: Density, *, draws: int, tune: int, chains: int, seed: int) -> xr.DataTree:
    """Return the bare draws as a tree, with no progress bar, diagnosis or evidence."""
    points, statistics = run_nuts(density, draws=draws, tune=tune, chains=chains, seed=seed)
    return as_fit(density, points, statistics)
