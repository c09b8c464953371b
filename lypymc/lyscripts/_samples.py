"""Turn the samples that lyscripts wrote into a fit."""

import warnings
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
from lypymc.lyscripts._columns import Order
from lypymc.lyscripts._model import Config, Settings

_MAX_NUMBERS = 10**8
_CHECKED_WALKERS = 20


def _chain(path: PathLike, s: Settings) -> tuple[Floats, Floats]:
    """The samples, shaped (walker, step, parameter), and each walker's last log-likelihood."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            if f"{s.dataset}/chain" not in file:
                raise InputError(
                    f"{path} has no samples called {s.dataset!r}. Set sampling.dataset to one of: "
                    f"{listing(file)}."
                )
            # emcee makes room for a whole run in advance, and counts the steps that it has made.
            chain, steps = file[s.dataset]["chain"], int(file[s.dataset].attrs["iteration"])
            if chain.ndim != 3 or chain.shape[2] != len(s.places):
                raise InputError(
                    f"{path} has {chain.shape[-1]} parameters, but {s.source} describes "
                    f"{len(s.places)}. Give the configuration that was sampled."
                )
            if not 0 < steps * chain.shape[1] * chain.shape[2] <= _MAX_NUMBERS:
                raise InputError(
                    f"{path} must hold 1 to {_MAX_NUMBERS:,} numbers; it has {steps} steps."
                )
            samples = np.asarray(chain[:steps], float).transpose(1, 0, 2)
            stored = np.full(len(samples), np.nan)
            if "log_prob" in file[s.dataset]:
                stored[:] = file[s.dataset]["log_prob"][steps - 1]
    except InputError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read {path} as samples from emcee: {error}") from None
    if not ((samples >= 0) & (samples <= 1)).all():
        raise InputError(f"{path} holds values outside 0 to 1. Check that the sampling finished.")
    return samples, stored


def _unconstrained(density: Density, s: Settings, order: Order, samples: Floats) -> Floats:
    flat, draws = samples.reshape(-1, len(order)), {}
    column = {s.places[name]: i for i, name in enumerate(order)}
    for name, axes in parameter_axes(density.model).items():
        draws[name] = flat[
            :, [column[name, str(v)] for v in axes[0]] if axes else column[name, None]
        ]
    return density.unconstrain(draws).reshape(samples.shape)


def _proven_order(density: Density, s: Settings, last: Floats, stored: Floats) -> Order | None:
    """The order that gives the stored log-likelihoods, up to a constant."""
    usable = np.isfinite(stored) & ((last > 0) & (last < 1)).all(axis=1)
    last, stored = last[usable][:_CHECKED_WALKERS], stored[usable][:_CHECKED_WALKERS]
    if len(np.unique(stored)) < 3:
        return None
    # The priors are uniform, so the density adds only the Jacobian of the logit.
    wanted = stored + np.log(last * (1 - last)).sum(axis=1)
    for order in s.orders:
        gaps = density.logp(_unconstrained(density, s, order, last)) - wanted
        if np.isfinite(gaps).all() and np.ptp(gaps) < 1e-6:
            return order
    return None


def _stand_in(s: Settings) -> Cohort:
    """One made-up patient, so that the model can be built."""
    names = s.stated.observed
    row = {
        f"{m}_{side}_{v}": False
        for m in names or ["pathology"]
        for side in SIDES
        for v in s.graph.levels
    }
    return read_cohort(
        pd.DataFrame([row | {"t_category": 1, "midline": False, "central": False}]),
        modalities={name: s.stated.modalities[name] for name in names},
    )


def read_samples(path: PathLike, config: Config, cohort: Cohort | None = None) -> xr.DataTree:
    """A fit from lyscripts' HDF5 samples, with one chain for each walker.

    Args:
        path: The file that `sampling.storage_file` named.
        config: The configuration that was sampled. The file does not name its columns, so
            only the patients show up a wrong configuration with as many parameters.
        cohort: The patients that were sampled. Their likelihood proves the order of the columns,
            which some older configurations leave open. Without them the fit gives risks, but no
            prevalences.
    """
    s = config._settings
    if s.unsampled:
        raise InputError(f"{path} is not a posterior: {s.unsampled}. Fit {s.source} here instead.")
    samples, stored = _chain(path, s)
    unknown = f"The order of the columns in {path} does not follow from {s.source}: {s.doubt}."
    if s.doubt and cohort is None:
        raise InputError(
            f"{unknown} Give the tables that were sampled, whose likelihood settles it, or fit "
            "the configuration here."
        )
    with warnings.catch_warnings():
        if cohort is None:  # The stand-in says nothing about the patients who were sampled.
            warnings.filterwarnings("ignore", "The data say too little")
        density = Density(config(_stand_in(s) if cohort is None else cohort))
    order = None if cohort is None else _proven_order(density, s, samples[:, -1], stored)
    if order is None and s.doubt:
        raise InputError(
            f"{unknown} With these patients, no known order gives the log-likelihoods in the "
            "file. Give the very patients that were sampled, or fit the configuration here."
        )
    if order is None and cohort is not None and np.isfinite(stored).any():
        warn(
            f"The log-likelihoods in {path} are not those of these patients under {s.source}. "
            "Check that both are the ones that were sampled."
        )
    fit = as_fit(density, _unconstrained(density, s, order or s.orders[0], samples), {})
    del fit["sample_stats"]
    if cohort is None:
        fit = without_patients(fit, verdict=False)
    fit.attrs["model"] = f"lyscripts {s.stated.structure.kind}"
    assumed = " The columns are taken in the order of lymph-model 1.3.3 and later."
    warn(
        "lyscripts samples with emcee's snooker move, which makes intervals up to a fifth too "
        "narrow. Fit again here for sound ones." + assumed * (order is None and len(s.orders) > 1)
    )
    return fit
