"""The evidence of a PyMC model, from an existing fit."""

from dataclasses import asdict

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations

from lypymc._domain.arrays import Floats
from lypymc._errors import InputError, listing, warn
from lypymc._fits import convergence
from lypymc._fits.reader import run_of
from lypymc._inference.density import Density
from lypymc._inference.evidence.estimators import Evidence, estimate, mismatch
from lypymc._inference.evidence.normalisation import check_normalised

# In standard errors, which are themselves rough.
_MISMATCH = 7
_APPROXIMATE = (
    "The evidence needs whole chains of posterior draws, and cannot come from an approximation "
    "such as ADVI or Pathfinder, a mode, or what `az.extract` or `az.thin` returned. Use "
    "lypymc.sample(model)."
)


def _check_belongs(density: Density, fit: xr.DataTree, points: Floats) -> list[str]:
    """Refuse a fit whose data or log-density differ. Without the latter, judge by the draws."""
    observed = fit.children.get("observed_data", xr.DataTree())
    same = all(
        np.array_equal(np.ravel(observed.dataset[name]), np.ravel(value), equal_nan=True)
        for name, value in find_observations(density.model).items()
        if name in observed
    )
    statistics = fit.children.get("sample_stats", xr.DataTree())
    names = {"lp", "logp"} & set(statistics)
    labels = {d: at for d, at in fit["posterior"].indexes.items() if d in ("chain", "draw")}
    for name in names:
        # By label, since the posterior alone may have been thinned.
        kept = statistics.dataset[name].reindex(labels)
        recorded = kept.transpose("chain", "draw", ...).values[0, :5].T
        # NumPyro records the potential energy under this name.
        own = density.logp(points[0, :5])
        same &= any(np.allclose(own, sign * recorded, rtol=1e-7, atol=1e-5) for sign in (1, -1))
    if not same:
        raise InputError(
            "The fit comes from another model or other data. Give the model that was sampled."
        )
    if names or mismatch(density.logp, points, np.random.default_rng(0)) < _MISMATCH:
        return []
    return [
        "The draws do not follow this model's posterior, so the log evidence cannot be trusted. "
        "They are approximate, come from another model, or the chains may have missed part of it."
    ]


def _points(density: Density, fit: xr.DataTree) -> Floats:
    """The fit's draws, unconstrained, shaped (chain, draw, parameter)."""
    if run_of(fit).approximate:
        raise InputError(_APPROXIMATE)
    rvs, posterior = (
        density.model.free_RVs,
        fit["posterior"].to_dataset().transpose("chain", "draw", ...),
    )
    if missing := [rv.name for rv in rvs if rv.name not in posterior]:
        raise InputError(f"The fit lacks {listing(missing)}. Give the model that was sampled.")
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    arrays = {rv.name: posterior[rv.name].values for rv in rvs}
    points = density.unconstrain(
        {name: a.reshape(shape[0] * shape[1], *a.shape[2:]) for name, a in arrays.items()}
    )
    if points.shape[1] != len(density.centre) or not np.isfinite(points).all():
        raise InputError(
            "The fit's draws do not lie inside this model's priors. Give the model that was "
            "sampled."
        )
    return points.reshape(*shape, -1)


def store_evidence(
    fit: xr.DataTree,
    density: Density,
    points: Floats | None,
    seed: int | None,
    draws: int | None = None,
) -> Evidence:
    """From unconstrained draws (chain, draw, parameter), by default the fit's."""
    doubts = check_normalised(density)
    points = _points(density, fit) if points is None else points
    n, needed = points.shape[0] * points.shape[1], max(100, 4 * points.shape[2])
    if n < needed or points.shape[1] < 20:
        raise InputError(
            f"The evidence needs at least {needed} draws, and 20 in each chain. Draw more."
        )
    try:
        doubts += _check_belongs(density, fit, points)
        result = estimate(density.logp, points, draws or max(n, 4000), np.random.default_rng(seed))
    except np.linalg.LinAlgError:
        raise InputError(
            "The chains hardly moved, so they give no evidence. Mend the sampling first."
        ) from None
    doubts += result.doubts()
    if not convergence.converged(points):
        doubts.append("The chains have not converged, so the log evidence cannot be trusted.")
    for doubt in doubts:
        warn(doubt)
    fit.attrs |= {
        name if name == "log_evidence" else f"log_evidence_{name}": value
        for name, value in asdict(result).items()
    }
    fit.attrs["log_evidence_doubts"] = " ".join(doubts)
    if not doubts:  # Some versions of h5netcdf cannot write empty text.
        del fit.attrs["log_evidence_doubts"]
    return result


def evidence(
    fit: xr.DataTree,
    model: pm.Model | None = None,
    *,
    draws: int | None = None,
    seed: int | None = None,
) -> Evidence:
    """The log evidence of any PyMC model with continuous parameters and proper priors.

    The result is also stored in `fit.attrs`, where `compare` finds it. A failed diagnostic gives
    a warning. No estimator can see a mode that every chain missed.

    Args:
        fit: What `pm.sample` returned.
        model: The model that was sampled; by default the current one.
        draws: Fresh draws for each estimator; by default as many as the fit has, at least 4,000.
        seed: The same seed gives the same result.
    """
    # `az.thin` returns the posterior as a tree of its own.
    if isinstance(fit, dict | xr.Dataset) or (isinstance(fit, xr.DataTree) and "draw" in fit.dims):
        raise InputError(_APPROXIMATE)
    if not isinstance(fit, xr.DataTree) or "posterior" not in fit.children:
        raise InputError("`evidence` takes what `pm.sample` returned, then the model.")
    model = model or pm.Model.get_context(error_if_none=False)
    if not isinstance(model, pm.Model):
        raise InputError("Give `evidence` the model, or call it inside `with model:`.")
    if draws is not None and draws < 100:
        raise InputError(f"draws must be at least 100, not {draws}.")
    return store_evidence(fit, Density(model), None, seed, draws)
