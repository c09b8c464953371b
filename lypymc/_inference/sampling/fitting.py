"""From a model to a finished fit: draws, diagnostics and evidence."""

import secrets
from collections.abc import Callable

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors

from lypymc import __version__
from lypymc._domain.arrays import Floats
from lypymc._errors import reason, warn
from lypymc._fits import convergence
from lypymc._fits.diagnostics import Diagnosis, diagnose
from lypymc._fits.reader import run_of
from lypymc._fits.recording import is_recorded
from lypymc._inference.density import Density
from lypymc._inference.evidence.of_fit import store_evidence
from lypymc._inference.sampling.nuts import Arrays, as_fit, run_nuts
from lypymc._progress import progress, say


def essential(model: pm.Model) -> list[Variable]:
    """The deterministics that answers need. The sampler has already computed with these rates."""
    used = set(ancestors(model.observed_RVs))
    return [x for x in model.deterministics if x in used or is_recorded(x.name)]


def _computable(density: Density, points: Floats) -> list[Variable]:
    """The deterministics that have a value at every draw. The others get a warning."""
    kept = []
    for variable in density.model.deterministics:
        try:
            density.constrain(points.reshape(-1, points.shape[2]), [variable])
            kept.append(variable)
        except Exception as error:
            warn(f"The fit lacks {variable.name}, which cannot be computed. {reason(error)}")
    return kept


def _saved_draws(
    density: Density,
    points: Floats,
    statistics: Arrays,
    attrs: dict[str, str | int],
    save: Callable[[xr.DataTree], None],
) -> xr.DataTree:
    """The fit before its diagnosis. Neither a deterministic nor Ctrl-C can cost the draws."""

    def build(deterministics: list[Variable]) -> xr.DataTree:
        fit = as_fit(density, points, statistics, deterministics)
        fit["posterior"].attrs |= attrs
        fit.attrs["lypymc_version"] = __version__
        return fit

    try:
        try:
            fit = build(density.model.deterministics)
        except Exception:
            fit = build(_computable(density, points))
        save(fit)
    except KeyboardInterrupt:
        save(build(essential(density.model)))
        raise
    return fit


def with_evidence(store: Callable[[], object]) -> None:
    try:
        store()
    except Warning:  # The user has made warnings into errors.
        raise
    except Exception as error:
        warn(f"The fit is without its evidence. {reason(error)}")


def fit_density(
    density: Density,
    *,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    target_accept: float = 0.8,
    seed: int | None = None,
    show: bool = True,
    save: Callable[[xr.DataTree], None] = lambda fit: None,
) -> tuple[xr.DataTree, Diagnosis]:
    """The fit, and the diagnosis of its free parameters. Doubts are given as warnings.

    `save` gets the fit as soon as it has its draws, before diagnosis and evidence.
    """
    seed = secrets.randbits(32) if seed is None else seed
    if density.program is None:
        say(f"Compiling the model with PyTensor, since the fast path lacks {density.obstacle}.")
    with progress("Sampling", chains * (draws + tune), show=show) as done:
        points, statistics = run_nuts(
            density,
            draws=draws,
            tune=tune,
            chains=chains,
            seed=seed,
            target_accept=target_accept,
            progress=done,
        )
    attrs: dict[str, str | int] = {
        "inference_library": "nutpie",
        "tuning_steps": tune,
        "seed": seed,
    }
    fit = _saved_draws(density, points, statistics, attrs, save)
    diagnosis = diagnose(run_of(fit), [rv.name for rv in density.model.free_RVs])
    for doubt in diagnosis.doubts():
        warn(f"Do not trust this fit. {doubt}")
    with_evidence(lambda: store_evidence(fit, density, points, seed))
    return fit, diagnosis


def quick_fit(model: pm.Model, title: str, draws: int, seed: int) -> tuple[xr.DataTree, list[str]]:
    """One of several refits, without evidence, and the doubts that matter to a posterior mean."""
    density, tune = Density(model), 400
    with progress(title, 4 * (draws + tune)) as done:
        points, statistics = run_nuts(
            density, draws=draws, tune=tune, chains=4, seed=seed, progress=done
        )
    doubts = [] if convergence.converged(points) else ["the chains have not converged. Draw more."]
    if (diverged := np.mean(statistics["diverging"] != 0)) > 0.01:
        doubts.append(f"{diverged:.0%} of the draws diverged.")
    return as_fit(density, points, statistics, essential(density.model)), doubts
