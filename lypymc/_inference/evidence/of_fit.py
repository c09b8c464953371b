"""The evidence of a PyMC model, from an existing fit.

`estimators.py` has the mathematics. This file checks that the number will mean something: that
the draws are whole chains, that there are enough of them, and that they belong to the model.
"""

from dataclasses import asdict

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations

from lypymc._domain.arrays import Floats
from lypymc._errors import InputError, listing, warn
from lypymc._fits import convergence
from lypymc._fits.reader import run_of
from lypymc._fits.sample_dims import SAMPLE_DIMS
from lypymc._inference.density import Density, pooled
from lypymc._inference.evidence.estimators import Evidence, estimate, mismatch
from lypymc._inference.evidence.labellings import labelling_doubts
from lypymc._inference.evidence.normalisation import check_normalised
from lypymc._inference.evidence.quadrature import quadrature_doubts
from lypymc._ops.distribution import observations_in

# This is in standard errors, which are themselves rough.
_MAX_MISMATCH = 7
# So many draws of the first chain have their recorded log-density compared with the model's.
_N_COMPARED = 5
_NEEDS_CHAINS = (
    "The evidence needs whole chains of posterior draws, and cannot come from an approximation "
    "such as ADVI or Pathfinder, a mode, or what `az.extract` or `az.thin` returned. Use "
    "lypymc.sample(model)."
)


def evidence(
    fit: xr.DataTree,
    model: pm.Model | None = None,
    *,
    draws: int | None = None,
    seed: int | None = None,
) -> Evidence:
    """Estimate the log evidence of any PyMC model with continuous parameters and proper priors.

    The evidence is the marginal likelihood: the probability of the data, averaged over the prior.
    `sample` calls this by itself, so it is needed only after another sampler. A failed diagnostic
    gives a warning. No estimator can see a mode that every chain missed, and of such modes only
    the other labellings of a mixture are looked for.

    Args:
        fit: What `pm.sample` returned.
        model: The model that was sampled; by default the current one.
        draws: How many fresh points each estimator draws from its proposal. These are not draws
            of the posterior. The default is as many as the fit has, and at least 4,000.
        seed: The same seed gives the same result.

    Returns:
        The estimate by bridge sampling with its standard error, and a second one as a check. It
        is also stored in `fit.attrs`, where `compare` finds it.

    Examples:
        Under a uniform prior, each count from 0 to 20 has the probability 1 / 21.

        >>> with pm.Model() as model:
        ...     _ = pm.Binomial("involved", 20, pm.Uniform("p"), observed=7)
        >>> fit = lp.sample(model, draws=500, seed=1, progress=False)
        >>> result = lp.evidence(fit, model, seed=1)
        >>> bool(abs(result.log_evidence - np.log(1 / 21)) < 0.05)
        True
    """
    # `az.thin` returns the posterior as a tree of its own.
    is_one_group = isinstance(fit, xr.DataTree) and "draw" in fit.dims
    if is_one_group or isinstance(fit, dict | xr.Dataset):
        raise InputError(_NEEDS_CHAINS)
    if not isinstance(fit, xr.DataTree) or "posterior" not in fit.children:
        raise InputError("`evidence` takes what `pm.sample` returned, then the model.")
    model = model or pm.Model.get_context(error_if_none=False)
    if not isinstance(model, pm.Model):
        raise InputError("Give `evidence` the model, or call it inside `with model:`.")
    if draws is not None and draws < 100:
        raise InputError(f"draws must be at least 100, not {draws}.")
    return store_evidence(fit, Density(model), None, seed, draws)


def store_evidence(
    fit: xr.DataTree,
    density: Density,
    points: Floats | None,
    seed: int | None,
    n_fresh: int | None = None,
) -> Evidence:
    """Estimate the evidence, warn of any doubts, and write both into `fit.attrs`.

    `points` are the fit's draws on the sampler's scale, shaped (chain, draw, entry). A caller that
    no longer has them gives None.
    """
    doubts = check_normalised(density)
    if points is None:
        points = _points_of(fit, density)
    n_chains, n_draws, n_entries = points.shape
    n_needed = max(100, 4 * n_entries)
    if n_chains * n_draws < n_needed or n_draws < 20:
        raise InputError(
            f"The evidence needs at least {n_needed} draws, and 20 in each chain. Draw more."
        )

    n_fresh = n_fresh or max(n_chains * n_draws, 4000)
    try:
        doubts += _check_belongs(fit, density, points)
        result = estimate(density.logp, points, n_fresh, np.random.default_rng(seed))
    except np.linalg.LinAlgError:
        raise InputError(
            "The chains hardly moved, so they give no evidence. Mend the sampling first."
        ) from None
    doubts += result.doubts()
    parts = observations_in(density.model)
    doubts += quadrature_doubts(density, parts, points)
    doubts += labelling_doubts(density, parts, points)
    if not convergence.converged(points):
        doubts.append("The chains have not converged, so the log evidence cannot be trusted.")
    for doubt in doubts:
        warn(doubt)

    for field, value in asdict(result).items():
        fit.attrs[field if field == "log_evidence" else f"log_evidence_{field}"] = value
    if doubts:
        fit.attrs["log_evidence_doubts"] = " ".join(doubts)
    else:  # Some versions of h5netcdf cannot write empty text.
        fit.attrs.pop("log_evidence_doubts", None)
    return result


def _points_of(fit: xr.DataTree, density: Density) -> Floats:
    """Return the fit's draws on the sampler's scale, shaped (chain, draw, entry)."""
    if run_of(fit).approximate:
        raise InputError(_NEEDS_CHAINS)
    posterior = fit["posterior"].to_dataset().transpose(*SAMPLE_DIMS, ...)
    names = [rv.name for rv in density.model.free_RVs]
    missing = [name for name in names if name not in posterior]
    if missing:
        raise InputError(f"The fit lacks {listing(missing)}. Give the model that was sampled.")
    points = density.unconstrain({name: pooled(posterior[name].values) for name in names})
    if points.shape[1] != len(density.centre) or not np.isfinite(points).all():
        raise InputError(
            "The fit's draws do not lie inside this model's priors. Give the model that was "
            "sampled."
        )
    return points.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)


def _check_belongs(fit: xr.DataTree, density: Density, points: Floats) -> list[str]:
    """Refuse a fit whose data or recorded log-density are not the model's. Return any doubts.

    Where the sampler recorded no log-density, only the draws themselves can raise a doubt.
    """
    recorded_logps = _recorded_logps(fit)
    logp = density.logp(points[0, :_N_COMPARED])
    has_same_logp = all(_equal_up_to_sign(logp, recorded) for recorded in recorded_logps)
    if not (has_same_logp and _has_same_data(fit, density.model)):
        raise InputError(
            "The fit comes from another model or other data. Give the model that was sampled."
        )
    if recorded_logps or mismatch(density.logp, points, np.random.default_rng(0)) < _MAX_MISMATCH:
        return []
    return [
        "The draws do not follow this model's posterior, so the log evidence cannot be trusted. "
        "They are approximate, come from another model, or the chains may have missed part of it."
    ]


def _has_same_data(fit: xr.DataTree, model: pm.Model) -> bool:
    observed = fit.children.get("observed_data", xr.DataTree()).dataset
    return all(
        np.array_equal(np.ravel(observed[name]), np.ravel(value), equal_nan=True)
        for name, value in find_observations(model).items()
        if name in observed
    )


def _recorded_logps(fit: xr.DataTree) -> list[Floats]:
    """Return each record that the sampler kept of the first draws' log-density, as (..., draw)."""
    statistics = fit.children.get("sample_stats", xr.DataTree()).dataset
    # The draws are matched by label, since the posterior alone may have been thinned.
    labels = {dim: index for dim, index in fit["posterior"].indexes.items() if dim in SAMPLE_DIMS}
    records = []
    for name in ("lp", "logp"):
        if name in statistics:
            record = statistics[name].reindex(labels).transpose(*SAMPLE_DIMS, ...)
            records.append(record.values[0, :_N_COMPARED].T)
    return records


def _equal_up_to_sign(logp: Floats, recorded: Floats) -> bool:
    # NumPyro records the potential energy, which is minus the log-density, under the same name.
    return any(np.allclose(logp, sign * recorded, rtol=1e-7, atol=1e-5) for sign in (1, -1))
