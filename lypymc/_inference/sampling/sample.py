"""What `lypymc fit` does, for a model in Python."""

import numpy as np
import pymc as pm
import xarray as xr
from pymc.logprob.basic import transformed_conditional_logp

from lypymc._domain.arrays import Floats
from lypymc._errors import InputError
from lypymc._fits.predictive import with_replicates
from lypymc._fits.reader import open_parts
from lypymc._inference.density import Density, batched
from lypymc._inference.evidence.of_fit import evidence
from lypymc._inference.sampling.fitting import fit_density, with_evidence
from lypymc._inference.sampling.nuts import potentials_of, tree_of
from lypymc._ops.distribution import observations_in
from lypymc._progress import say

_TARGET_ACCEPT = 0.8


def _check_pointwise(model: pm.Model) -> None:
    if not model.observed_RVs:
        raise InputError("The model observes nothing, so it has no log-likelihood.")
    for seen in observations_in(model):
        if not (process := seen.layout.process).counts_once:
            why = "has weights" if process.weighted else "counts readings a second time"
            raise InputError(
                f"{seen.name} {why}, so leaving out one row is not leaving out one patient, and "
                "`az.loo` would mislead. Remove log_likelihood=True, and compare such models with "
                "`validate`."
            )


def _never_flat(values: Floats) -> Floats:
    """`az.loo` fails on a value that all draws share, such as a patient's without any finding."""
    slope = np.linspace(0, 1e-10, len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return values - slope * (np.ptp(values, axis=0) < 1e-12)


def _log_likelihood(model: pm.Model, fit: xr.DataTree) -> xr.DataTree:
    posterior = {rv.name: fit["posterior"].to_dataset()[rv.name].values for rv in model.free_RVs}
    # The draws are constrained already, so they stand in for the sampler's variables.
    inputs = {rv: rv.type() for rv in model.free_RVs}
    terms = transformed_conditional_logp(
        model.observed_RVs,
        rvs_to_values={**model.rvs_to_values, **inputs},
        rvs_to_transforms=dict.fromkeys(model.basic_RVs),
    )
    flat = [a.reshape(a.shape[0] * a.shape[1], *a.shape[2:]) for a in posterior.values()]
    found, shape = batched(list(inputs.values()), terms, flat), next(iter(posterior.values())).shape
    arrays = {
        rv.name: _never_flat(np.array(a)).reshape(*shape[:2], *a.shape[1:])
        for rv, a in zip(model.observed_RVs, found, strict=True)
    }
    tree = tree_of(model, {"posterior": posterior, "log_likelihood": arrays})
    return tree.children["log_likelihood"]


def _density(model: pm.Model) -> Density | str:
    """Or else why NUTS cannot run here."""
    if discrete := [value.name for value in model.discrete_value_vars]:
        return f"the parameter {discrete[0]} is discrete"
    try:
        density = Density(model)
        density.with_gradient()
    except InputError as error:
        if not model.free_RVs:
            raise
        first = str(error).partition(". ")[0]
        return first if first.startswith("PyTensor") else first[0].lower() + first[1:]
    return density


def sample(
    model: pm.Model | None = None,
    *,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    target_accept: float = _TARGET_ACCEPT,
    seed: int | None = None,
    progress: bool = True,
    log_likelihood: bool = False,
    replicates: bool = False,
) -> xr.DataTree:
    """The posterior as `pm.sample` gives it, with the evidence, and without waiting for a compiler.

    Doubts about the sampling are warnings. If a model needs PyTensor's compiler or another sampler
    than NUTS, one line says why.

    Args:
        model: Any PyMC model; by default the current one.
        draws: In each chain, after `tune` steps that are not kept.
        tune: See `draws`.
        chains: Independent runs, one on each core at a time.
        target_accept: Raise it if draws diverge.
        seed: The same seed gives the same draws on the same kind of processor.
        progress: Show a bar.
        log_likelihood: Add each observation's, for `az.loo`. Refused if patients have weights, or
            are in several calls of `observe`.
        replicates: Add `posterior_predictive` for ArviZ's plots, as `replicate` does.
    """
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if not isinstance(model, pm.Model):
        raise InputError(
            "Give `sample` the model first and all else by name, as in sample(model, draws=500), "
            "or call it inside `with model:`."
        )
    for name, number in (("draws", draws), ("tune", tune), ("chains", chains)):
        if not isinstance(number, int | np.integer) or number < 1:
            raise InputError(f"{name} must be a positive whole number, not {number!r}.")
    if not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    if seed is not None and not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    model, sizes = model.root, {"draws": int(draws), "tune": int(tune), "chains": int(chains)}
    if log_likelihood:
        _check_pointwise(model)
    if isinstance(density := _density(model), str):
        say(f"Using pm.sample, since {density}.")
        # PyMC refuses this setting where it finds no use for NUTS.
        nuts = {} if target_accept == _TARGET_ACCEPT else {"target_accept": target_accept}
        fit = pm.sample(model=model, random_seed=seed, progressbar=progress, **sizes, **nuts)
        fit.attrs |= potentials_of(model)
        with_evidence(lambda: evidence(fit, model, seed=seed))
    else:
        fit, _ = fit_density(
            density,
            target_accept=target_accept,
            seed=seed,
            show=progress,
            draws=draws,
            tune=tune,
            chains=chains,
        )
    if log_likelihood:
        fit["log_likelihood"] = _log_likelihood(model, fit)
    if replicates:
        own = [seen.name for seen in observations_in(model)]
        fit = with_replicates(fit, open_parts(fit), seed) if own else fit
        if others := [rv.name for rv in model.observed_RVs if rv.name not in own]:
            options = {"var_names": others, "random_seed": seed, "progressbar": False}
            drawn = pm.sample_posterior_predictive(fit, model, **options)["posterior_predictive"]
            before = fit.children.get("posterior_predictive", xr.DataTree()).to_dataset()
            fit["posterior_predictive"] = xr.DataTree(before.assign(drawn.to_dataset()))
    return fit
