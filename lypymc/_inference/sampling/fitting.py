"""From a model's density to a finished fit: draws, then their diagnosis, then the evidence.

The draws are the costly part. So they are saved first, and no later failure may lose them.
"""

import secrets
from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import Variable

from lypymc import __version__
from lypymc._domain.arrays import Floats
from lypymc._errors import reason, warn
from lypymc._fits import convergence
from lypymc._fits.diagnostics import Diagnosis, diagnose
from lypymc._fits.reader import run_of
from lypymc._inference.density import Density, pooled
from lypymc._inference.evidence.of_fit import store_evidence
from lypymc._inference.evidence.quadrature import quadrature_doubts
from lypymc._inference.sampling.nuts import as_fit, run_nuts
from lypymc._inference.trees import essential_deterministics
from lypymc._ops.distribution import observations_in
from lypymc._progress import progress, say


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
    """Return the fit, and the diagnosis of its free parameters. Doubts are given as warnings.

    `show` turns on the progress bar. `save` gets the fit as soon as it has its draws, before
    diagnosis and evidence. The other settings are those of `lypymc.sample`.
    """
    model = density.model
    if seed is None:
        seed = secrets.randbits(32)
    if density.program is None:
        say(f"Compiling the model with PyTensor, since the fast path lacks {density.obstacle}.")
    with progress("Sampling", chains * (draws + tune), show=show) as report:
        points, statistics = run_nuts(
            density,
            draws=draws,
            tune=tune,
            chains=chains,
            seed=seed,
            target_accept=target_accept,
            progress=report,
        )

    def fit_with(deterministics: Sequence[Variable]) -> xr.DataTree:
        fit = as_fit(density, points, statistics, deterministics)
        fit["posterior"].attrs.update(inference_library="nutpie", tuning_steps=tune, seed=seed)
        fit.attrs["lypymc_version"] = __version__
        return fit

    # Neither a deterministic that fails, nor Ctrl-C during a slow one, may cost the draws.
    try:
        try:
            fit = fit_with(model.deterministics)
        except Exception:
            fit = fit_with(_computable_deterministics(density, points))
        save(fit)
    except KeyboardInterrupt:
        save(fit_with(essential_deterministics(model)))
        raise

    diagnosis = diagnose(run_of(fit), [rv.name for rv in model.free_RVs])
    for doubt in diagnosis.doubts():
        warn(doubt)
    try_evidence(lambda: store_evidence(fit, density, points, seed))
    if "log_evidence" not in fit.attrs:
        try_evidence(lambda: _warn_of_quadrature(density, points))
    return fit, diagnosis


def quick_fit(model: pm.Model, title: str, draws: int, seed: int) -> tuple[xr.DataTree, list[str]]:
    """Fit one of several refits, without evidence, under a progress bar with this title.

    Also returns the doubts that matter to a posterior mean, each as the end of a sentence.
    """
    density = Density(model)
    tune = 400
    chains = 4
    with progress(title, chains * (draws + tune)) as report:
        points, statistics = run_nuts(
            density, draws=draws, tune=tune, chains=chains, seed=seed, progress=report
        )
    doubts = []
    if not convergence.converged(points):
        doubts.append("the chains have not converged. Draw more.")
    share_diverged = np.mean(statistics["diverging"] != 0)
    if share_diverged > convergence.FAILED_DIVERGENCES:
        doubts.append(f"{share_diverged:.0%} of the draws diverged.")
    return as_fit(density, points, statistics, essential_deterministics(model)), doubts


def try_evidence(store: Callable[[], object]) -> None:
    """Call what stores a fit's evidence. If that fails, warn, and leave the fit as it is."""
    try:
        store()
    except Warning:  # The user has made warnings into errors.
        raise
    except Exception as error:
        warn(f"The fit is without its evidence. {reason(error)}")


def _warn_of_quadrature(density: Density, points: Floats) -> None:
    """Give the one doubt of the evidence that concerns the draws too."""
    for doubt in quadrature_doubts(density, observations_in(density.model), points):
        warn(doubt)


def _computable_deterministics(density: Density, points: Floats) -> list[Variable]:
    """Return the deterministics that have a value at every draw, and warn of the others."""
    computable = []
    for variable in density.model.deterministics:
        try:
            density.constrain(pooled(points), [variable])
            computable.append(variable)
        except Exception as error:
            warn(f"The fit lacks {variable.name}, which cannot be computed. {reason(error)}")
    return computable
