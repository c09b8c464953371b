"""The evidence of a PyMC model, from an existing fit."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations
from pymc.distributions.transforms import _default_transform
from pytensor.graph.traversal import ancestors

from lypymc._compare.estimators import Evidence, estimate
from lypymc._core import convergence
from lypymc._errors import InputError, listing, warn
from lypymc._model.density import Density

_IMPROPER = ("FlatRV", "HalfFlatRV", "ICARRV")
_BOUNDED = ("Interval", "IntervalTransform", "LogOddsTransform")
_MAX_R_HAT = 1.05


def check_proper(model: pm.Model) -> None:
    """Refuse a prior that is not known to integrate to 1."""
    if model.potentials:
        raise InputError(
            f"The potential {listing(p.name for p in model.potentials)} leaves the prior's "
            "normalising constant unknown, so there is no evidence. State it as a distribution."
        )
    for rv in model.free_RVs:
        # Other parameters are checked in their own turn.
        parts = ancestors([rv], blockers=[other for other in model.free_RVs if other is not rv])
        if any(
            part.owner
            and type(part.owner.op).__name__ in _IMPROPER
            and (part is rv or part not in model.free_RVs)
            for part in parts
        ):
            raise InputError(
                f"The prior of {rv.name} is improper, so there is no evidence. Give it a proper "
                "one."
            )
        own, usual = (
            type(t).__name__
            for t in (model.rvs_to_transforms.get(rv), _default_transform(rv.owner.op, rv))
        )
        alike = own in (usual, "NoneType") or (own in _BOUNDED and usual in _BOUNDED)
        if not alike or own == "CircularTransform":
            raise InputError(
                f"The transform of {rv.name} changes its support, so its prior is improper and "
                "there is no evidence. Build the constraint from proper distributions instead."
            )


def _check_belongs(density: Density, fit: xr.DataTree, points: np.ndarray) -> None:
    observed: Any = fit["observed_data"] if "observed_data" in fit.children else {}
    same = all(
        np.array_equal(observed[name], value, equal_nan=True)
        for name, value in find_observations(density.model).items()
        if name in observed
    )
    statistics: Any = fit["sample_stats"] if "sample_stats" in fit.children else {}
    library = fit["posterior"].attrs.get("inference_library")
    for name in {"lp", "logp"} & set(statistics) if library in ("pymc", "nutpie") else ():
        recorded = statistics[name].transpose("chain", "draw").values[0, :5]
        same &= np.allclose(density.logp(points[0, :5]), recorded, rtol=1e-7, atol=1e-5)
    if not same:
        raise InputError(
            "The fit comes from another model or other data. Give the model that was sampled."
        )


def _points(density: Density, fit: xr.DataTree) -> np.ndarray:
    """The fit's draws, unconstrained, shaped (chain, draw, parameter)."""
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
    _check_belongs(density, fit, points := points.reshape(*shape, -1))
    return points


def store_evidence(
    fit: xr.DataTree,
    density: Density,
    points: np.ndarray,
    seed: int | None,
    draws: int | None = None,
) -> Evidence:
    check_proper(density.model)
    n, needed = points.shape[0] * points.shape[1], max(100, 4 * points.shape[2])
    if n < needed or points.shape[1] < 20:
        raise InputError(
            f"The evidence needs at least {needed} draws, and 20 in each chain. Draw more."
        )
    try:
        result = estimate(density.logp, points, draws or max(n, 4000), np.random.default_rng(seed))
    except np.linalg.LinAlgError:
        raise InputError(
            "The chains hardly moved, so they give no evidence. Mend the sampling first."
        ) from None
    doubts = result.doubts()
    if max(convergence.r_hat(chains) for chains in np.moveaxis(points, 2, 0)) > _MAX_R_HAT:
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
    if not isinstance(fit, xr.DataTree) or "posterior" not in fit.children:
        raise InputError("`evidence` takes what `pm.sample` returned, then the model.")
    model = model or pm.Model.get_context(error_if_none=False)
    if not isinstance(model, pm.Model):
        raise InputError("Give `evidence` the model, or call it inside `with model:`.")
    if draws is not None and draws < 100:
        raise InputError(f"draws must be at least 100, not {draws}.")
    check_proper(model)
    density = Density(model)
    return store_evidence(fit, density, _points(density, fit), seed, draws)
