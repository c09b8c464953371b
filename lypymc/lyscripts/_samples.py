"""Turn the samples that lyscripts wrote into a fit.

lyscripts samples with emcee, whose HDF5 file holds an array of numbers without names. The
configuration leaves at most a few possible orders of its columns. The file also holds each
sample's log-likelihood, so with the patients at hand the right order can be proven.
"""

import warnings
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.reading.reader import read_cohort
from lypymc._domain.arrays import Floats
from lypymc._domain.graph import SIDES
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike
from lypymc._fits.storage import without_patients
from lypymc._inference.density import Density, parameter_axes
from lypymc._inference.sampling.nuts import as_fit
from lypymc.lyscripts._model import Config
from lypymc.lyscripts._names import Parameter
from lypymc.lyscripts._settings import Order, Settings

_MAX_NUMBERS = 10**8
_CHECKED_WALKERS = 20


def read_samples(path: PathLike, config: Config, cohort: Cohort | None = None) -> xr.DataTree:
    """Make a fit from lyscripts' HDF5 samples.

    It always warns that such samples give intervals that are too narrow.

    Args:
        path: The file that `sampling.storage_file` named.
        config: The configuration that was sampled. The file does not name its columns, so
            only the patients show up a wrong configuration with as many parameters.
        cohort: The patients that were sampled. Their likelihood proves the order of the columns,
            which some older configurations leave open. Without them the fit gives risks, but no
            prevalences.

    Returns:
        A fit, with one chain for each of emcee's walkers and one draw for each step.

    Examples:
        The first lines stand in for a run of lyscripts, with 8 walkers and 5 steps.

        >>> from pathlib import Path
        >>> import h5py
        >>> _ = Path("config.yaml").write_text('''
        ... version: 1
        ... graph: {tumor: {T: [II, III]}, lnl: {II: [III], III: []}}
        ... distributions: {early: {params: {p: 0.3}}, late: {kind: parametric}}
        ... ''')
        >>> with h5py.File("samples.hdf5", "w") as file:
        ...     file["mcmc/chain"] = np.random.default_rng(0).uniform(size=(5, 8, 4))
        ...     file["mcmc"].attrs["iteration"] = 5
        >>> config = lp.lyscripts.read_config("config.yaml")
        >>> fit = lp.lyscripts.read_samples("samples.hdf5", config)
        >>> dict(fit["posterior"]["b_ipsi"].sizes)
        {'chain': 8, 'draw': 5, 'level': 2}
    """
    settings = config._settings
    source = settings.source
    if settings.why_no_posterior:
        raise InputError(
            f"{path} is not a posterior: {settings.why_no_posterior}. Fit {source} here instead."
        )
    samples, last_log_likelihoods = _read_emcee_file(path, settings)

    order_is_open = (
        f"The order of the columns in {path} does not follow from {source}: "
        f"{settings.why_order_is_open}."
    )
    if cohort is None:
        if settings.why_order_is_open:
            raise InputError(
                f"{order_is_open} Give the tables that were sampled, whose likelihood settles it, "
                "or fit the configuration here."
            )
        density = _density_without_patients(config)
        proven_order = None
    else:
        density = Density(config(cohort))
        proven_order = _prove_order(density, settings, samples[:, -1], last_log_likelihoods)
        if proven_order is None and settings.why_order_is_open:
            raise InputError(
                f"{order_is_open} With these patients, no known order gives the log-likelihoods in "
                "the file. Give the very patients that were sampled, or fit the configuration here."
            )
        if proven_order is None and np.isfinite(last_log_likelihoods).any():
            warn(
                f"The log-likelihoods in {path} are not those of these patients under {source}. "
                "Check that both are the ones that were sampled."
            )

    order = proven_order or settings.orders[0]
    fit = as_fit(density, _unconstrained(density, settings, order, samples), {})
    del fit["sample_stats"]
    if cohort is None:
        fit = without_patients(fit, verdict=False)
    fit.attrs["model"] = f"lyscripts {settings.model.structure.kind}"

    caution = (
        "lyscripts samples with emcee's snooker move, which makes intervals up to a fifth too "
        "narrow. Fit again here for sound ones."
    )
    if proven_order is None and len(settings.orders) > 1:
        caution += " The columns are taken in the order of lymph-model 1.3.3 and later."
    warn(caution)
    return fit


def _read_emcee_file(path: PathLike, settings: Settings) -> tuple[Floats, Floats]:
    """Read and check the samples.

    Returns:
        The samples, shaped (walker, step, column), and the log-likelihood of each walker's last
        sample. Those are NaN if the file has none.
    """
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            if f"{settings.dataset}/chain" not in file:
                raise InputError(
                    f"{path} has no samples called {settings.dataset!r}. Set sampling.dataset to "
                    f"one of: {listing(file)}."
                )
            run = file[settings.dataset]
            chain = run["chain"]  # Its shape is (step, walker, column).
            # emcee makes room for a whole run in advance, and counts the steps that it has made.
            n_steps = int(run.attrs["iteration"])
            if chain.ndim != 3 or chain.shape[2] != len(settings.parameters):
                raise InputError(
                    f"{path} has {chain.shape[-1]} parameters, but {settings.source} describes "
                    f"{len(settings.parameters)}. Give the configuration that was sampled."
                )
            _, n_walkers, n_columns = chain.shape
            if not 0 < n_steps * n_walkers * n_columns <= _MAX_NUMBERS:
                raise InputError(
                    f"{path} must hold 1 to {_MAX_NUMBERS:,} numbers; it has {n_steps} steps."
                )
            samples = np.asarray(chain[:n_steps], float).transpose(1, 0, 2)
            last_log_likelihoods = np.full(n_walkers, np.nan)
            if "log_prob" in run:
                last_log_likelihoods[:] = run["log_prob"][n_steps - 1]
    except InputError:  # It is a ValueError, but has its own message.
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {path} as samples from emcee: {error}") from None
    if not ((samples >= 0) & (samples <= 1)).all():
        raise InputError(f"{path} holds values outside 0 to 1. Check that the sampling finished.")
    return samples, last_log_likelihoods


def _density_without_patients(config: Config) -> Density:
    """Build the model on one made-up patient, since it cannot be built on none."""
    model = config._settings.model
    patient = {}
    for site in product(model.observed or ["pathology"], SIDES, config.graph.levels):
        patient["_".join(site)] = False
    table = pd.DataFrame([patient]).assign(t_category=1, midline=False, central=False)
    accuracies = {name: model.modalities[name] for name in model.observed}
    with warnings.catch_warnings():
        # This patient says nothing about those who were sampled.
        warnings.filterwarnings("ignore", "The data say too little")
        return Density(config(read_cohort(table, modalities=accuracies)))


def _prove_order(
    density: Density, settings: Settings, samples: Floats, log_likelihoods: Floats
) -> Order | None:
    """Find the order of columns in which the samples have these log-likelihoods, up to a constant.

    Args:
        density: The model on the patients that were sampled.
        settings: The configuration, with the orders to try.
        samples: One sample of each walker, shaped (walker, column).
        log_likelihoods: What the file stores for these samples.

    Returns:
        The order, or None if none fits or too few samples differ to tell.
    """
    usable = np.isfinite(log_likelihoods) & ((samples > 0) & (samples < 1)).all(axis=1)
    samples = samples[usable][:_CHECKED_WALKERS]
    log_likelihoods = log_likelihoods[usable][:_CHECKED_WALKERS]
    if len(np.unique(log_likelihoods)) < 3:
        return None
    # The priors are uniform, so the density adds only the Jacobian of the logit, x (1 - x).
    expected = log_likelihoods + np.log(samples * (1 - samples)).sum(axis=1)
    for order in settings.orders:
        gaps = density.logp(_unconstrained(density, settings, order, samples)) - expected
        if np.isfinite(gaps).all() and np.ptp(gaps) < 1e-6:
            return order
    return None


def _unconstrained(density: Density, settings: Settings, order: Order, samples: Floats) -> Floats:
    """Turn samples (..., column) in this order into points of the density, of the same shape."""
    rows = samples.reshape(-1, len(order))
    column_of = {settings.parameters[name]: i for i, name in enumerate(order)}
    draws = {}
    for name, axes in parameter_axes(density.model).items():
        if axes:
            (labels,) = axes
            draws[name] = rows[:, [column_of[Parameter(name, str(label))] for label in labels]]
        else:
            draws[name] = rows[:, column_of[Parameter(name)]]
    return density.unconstrain(draws).reshape(samples.shape)
