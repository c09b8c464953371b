"""`lypymc.sample`: what `lypymc fit` does, for a model in Python.

This file checks the user's settings, chooses between our NUTS and `pm.sample`, and adds the
optional groups for ArviZ. `fitting.py` does the fitting.
"""

import numpy as np
import pymc as pm
import xarray as xr
from pymc.logprob.basic import transformed_conditional_logp

from lypymc._domain.arrays import Floats
from lypymc._errors import InputError
from lypymc._fits.predictive import with_replicates
from lypymc._fits.reader import open_parts
from lypymc._fits.sample_dims import SAMPLE_DIMS
from lypymc._inference.density import Density, along_chains
from lypymc._inference.evidence.of_fit import evidence
from lypymc._inference.sampling.fitting import fit_density, try_evidence
from lypymc._inference.trees import dataset_of, potential_attrs
from lypymc._ops.distribution import observations_in
from lypymc._progress import say

_TARGET_ACCEPT = 0.8


def sample(
    model: pm.Model | None = None,
    *,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    target_accept: float = _TARGET_ACCEPT,
    seed: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    progress: bool = True,
    progressbar: bool = True,
    log_likelihood: bool = False,
    replicates: bool = False,
) -> xr.DataTree:
    """Draw from the posterior as `pm.sample` does, but without waiting for a compiler.

    Doubts about the sampling are warnings. If a model needs PyTensor's compiler or another sampler
    than NUTS, one line says why.

    Args:
        model: Any PyMC model; by default the current one.
        draws: How many draws of the posterior to keep from each chain.
        tune: How many steps each chain takes first, to adapt. They are not kept.
        chains: The number of independent runs. Each core takes one at a time.
        target_accept: The acceptance rate that NUTS aims at. Raise it if draws diverge.
        seed: The same seed gives the same draws on the same kind of processor.
        random_seed: PyMC's name for `seed`. It may also be a NumPy generator, from which a seed is
            drawn. Two different seeds are refused.
        progress: Whether to show a progress bar.
        progressbar: PyMC's name for `progress`. If either is False, there is no bar.
        log_likelihood: Whether to add each observation's log-likelihood, for `az.loo`. This is
            refused if patients have weights, or are in several calls of `observe`.
        replicates: Whether to add `posterior_predictive`, as `replicate` does. Unknown findings are
            -1 there, so give ArviZ's plots the result of `statistic`, and not the fit.

    Returns:
        A tree with the groups that `pm.sample` returns. Its `attrs` hold `log_evidence` and
        `log_evidence_se`, unless a warning says why there is no evidence.

    Examples:
        >>> graph = lp.Graph(levels="II", arcs="")
        >>> table = pd.DataFrame({"t_category": [1, 2, 3], "pathology ipsi II": [0, 1, 1]})
        >>> with pm.Model(coords=graph.coords):
        ...     spread = lp.Spread(graph, b_ipsi=pm.Uniform("b", dims="level"))
        ...     _ = lp.observe(lp.read_cohort(table), spread, times=lp.binomial_times(0.3))
        ...     fit = lp.sample(draws=200, seed=1, progress=False)
        >>> fit["posterior"]["b"].shape
        (4, 200, 1)
        >>> "log_evidence" in fit.attrs
        True
    """
    if model is None:
        model = pm.Model.get_context(error_if_none=False)
    if not isinstance(model, pm.Model):
        raise InputError(
            "Give `sample` the model first and all else by name, as in sample(model, draws=500), "
            "or call it inside `with model:`."
        )
    model = model.root
    draws = _positive_count("draws", draws)
    tune = _positive_count("tune", tune)
    chains = _positive_count("chains", chains)
    if not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    seed = _one_seed(seed, random_seed)
    show = progress and progressbar
    if log_likelihood:
        _check_rows_are_patients(model)

    density = _density_or_obstacle(model)
    if isinstance(density, Density):
        fit, _ = fit_density(
            density,
            draws=draws,
            tune=tune,
            chains=chains,
            target_accept=target_accept,
            seed=seed,
            show=show,
        )
    else:
        say(f"Using pm.sample, since {density}.")
        settings: dict[str, float] = {"draws": draws, "tune": tune, "chains": chains}
        # PyMC refuses this setting where it finds no use for NUTS.
        if target_accept != _TARGET_ACCEPT:
            settings["target_accept"] = target_accept
        fit = pm.sample(model=model, random_seed=seed, progressbar=show, **settings)
        fit.attrs |= potential_attrs(model)
        try_evidence(lambda: evidence(fit, model, seed=seed))

    if log_likelihood:
        fit["log_likelihood"] = xr.DataTree(_pointwise_log_likelihood(model, fit))
    if replicates:
        fit = _with_posterior_predictive(model, fit, seed)
    return fit


def _positive_count(name: str, number: int) -> int:
    if not isinstance(number, int | np.integer) or number < 1:
        raise InputError(f"{name} must be a positive whole number, not {number!r}.")
    return int(number)


def _one_seed(seed: int | None, random_seed: int | np.random.Generator | None) -> int | None:
    """Return the seed that was given under either name."""
    if isinstance(random_seed, np.random.Generator):
        random_seed = int(random_seed.integers(2**32))
    for name, value in (("seed", seed), ("random_seed", random_seed)):
        if value is not None and not (isinstance(value, int | np.integer) and 0 <= value < 2**63):
            raise InputError(f"{name} must be a whole number of at least 0, not {value!r}.")
    if seed is None:
        return random_seed
    if random_seed not in (None, seed):
        raise InputError("seed and random_seed are one setting, but they differ. Give only one.")
    return seed


def _check_rows_are_patients(model: pm.Model) -> None:
    """Refuse a pointwise log-likelihood that would mislead `az.loo`."""
    if not model.observed_RVs:
        raise InputError("The model observes nothing, so it has no log-likelihood.")
    for part in observations_in(model):
        process = part.layout.process
        if not process.counts_once:
            why = "has weights" if process.weighted else "counts readings a second time"
            raise InputError(
                f"{part.name} {why}, so leaving out one row is not leaving out one patient, and "
                "`az.loo` would mislead. Remove log_likelihood=True, and compare such models with "
                "`validate`."
            )


def _density_or_obstacle(model: pm.Model) -> Density | str:
    """Return the model's density, or else a clause that says why our NUTS cannot sample it."""
    if model.discrete_value_vars:
        return f"the parameter {model.discrete_value_vars[0].name} is discrete"
    try:
        density = Density(model)
        density.with_gradient()
    except InputError as error:
        if not model.free_RVs:  # No other sampler could help.
            raise
        sentence = str(error).partition(". ")[0]
        if sentence.startswith("PyTensor"):
            return sentence
        return sentence[0].lower() + sentence[1:]
    return density


def _pointwise_log_likelihood(model: pm.Model, fit: xr.DataTree) -> xr.Dataset:
    """Return the log-likelihood of each observation under each draw."""
    # The draws are on the parameters' own scale, so no transform is applied to them.
    inputs = {rv: rv.type() for rv in model.free_RVs}
    terms = transformed_conditional_logp(
        model.observed_RVs,
        rvs_to_values={**model.rvs_to_values, **inputs},
        rvs_to_transforms=dict.fromkeys(model.basic_RVs),
    )
    parameters = [fit["posterior"].dataset[rv.name].values for rv in model.free_RVs]
    results = along_chains(list(inputs.values()), terms, parameters)
    arrays = {
        rv.name: _tilt_constants(values)
        for rv, values in zip(model.observed_RVs, results, strict=True)
    }
    return dataset_of(model, arrays, SAMPLE_DIMS)


def _tilt_constants(values: Floats) -> Floats:
    """Let each value (chain, draw, ...) that all draws share fall by 1e-10 along the draws.

    `az.loo` fails on such a value, which a patient without any finding has.
    """
    n_chains, n_draws, *shape = values.shape
    tilt = np.linspace(0, 1e-10, n_chains * n_draws).reshape(n_chains, n_draws, *[1] * len(shape))
    is_constant = np.ptp(values, axis=(0, 1)) < 1e-12
    return np.where(is_constant, values - tilt, values)


def _with_posterior_predictive(model: pm.Model, fit: xr.DataTree, seed: int | None) -> xr.DataTree:
    """Add replicates: of the findings by our simulator, and of all other data by PyMC."""
    part_names = [part.name for part in observations_in(model)]
    if part_names:
        fit = with_replicates(fit, open_parts(fit), seed)
    others = [rv.name for rv in model.observed_RVs if rv.name not in part_names]
    if others:
        by_pymc = pm.sample_posterior_predictive(
            fit, model, var_names=others, random_seed=seed, progressbar=False
        )
        replicated = fit.children.get("posterior_predictive", xr.DataTree()).to_dataset()
        replicated = replicated.assign(by_pymc["posterior_predictive"].to_dataset())
        fit["posterior_predictive"] = xr.DataTree(replicated)
    return fit
