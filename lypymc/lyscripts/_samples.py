"""Turn the samples that lyscripts wrote into a fit."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from lypymc._core.graph import SIDES
from lypymc._data.cohort import Cohort
from lypymc._data.reader import read_cohort
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike
from lypymc._model.density import Density, parameter_axes
from lypymc._model.sampling import as_fit
from lypymc.lyscripts._model import Config, Settings

_MAX_NUMBERS = 10**8


def _chain(path: PathLike, s: Settings) -> np.ndarray:
    """Shaped (walker, step, parameter)."""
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
            if chain.ndim != 3 or chain.shape[2] != len(s.names):
                raise InputError(
                    f"{path} has {chain.shape[-1]} parameters, but {s.source} describes "
                    f"{len(s.names)}. Give the configuration that was sampled."
                )
            if not 0 < steps * chain.shape[1] * chain.shape[2] <= _MAX_NUMBERS:
                raise InputError(
                    f"{path} must hold 1 to {_MAX_NUMBERS:,} numbers; it has {steps} steps."
                )
            samples = np.asarray(chain[:steps], float).transpose(1, 0, 2)
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(f"Cannot read {path} as samples from emcee: {error}") from None
    if not ((samples >= 0) & (samples <= 1)).all():
        raise InputError(f"{path} holds values outside 0 to 1. Check that the sampling finished.")
    return samples


def _stand_in(s: Settings) -> Cohort:
    """One made-up patient, so that the model can be built."""
    names = list(s.modalities)
    row = {
        f"{m}_{side}_{v}": False
        for m in names or ["pathology"]
        for side in SIDES
        for v in s.graph.levels
    }
    return read_cohort(
        pd.DataFrame([row | {"t_category": 1, "midline": False, "central": False}]),
        modalities=s.modalities,
    )


def read_samples(path: PathLike, config: Config, cohort: Cohort | None = None) -> xr.DataTree:
    """A fit from lyscripts' HDF5 samples, with one chain for each walker.

    Args:
        path: The file that `sampling.storage_file` named.
        config: The configuration that was sampled. The file does not name its columns, so a
            wrong configuration with as many parameters cannot be noticed.
        cohort: The patients that were sampled. Without them the fit gives risks, but no
            prevalences.
    """
    s = config._settings
    if s.unsampled:
        raise InputError(f"{path} is not a posterior: {s.unsampled}. Fit {s.source} here instead.")
    samples = _chain(path, s)
    density = Density(config(_stand_in(s) if cohort is None else cohort))
    flat, draws = samples.reshape(-1, len(s.names)), {}
    for name, axes in parameter_axes(density.model).items():
        columns = (
            [s.places.index((name, v)) for v in axes[0]] if axes else s.places.index((name, None))
        )
        draws[name] = flat[:, columns]
    fit = as_fit(density, density.unconstrain(draws).reshape(samples.shape), {})
    del fit["sample_stats"]
    if cohort is None:
        del fit["observed_data"]
        fit["constant_data"] = fit["constant_data"].to_dataset().drop_dims(["patient", "column"])
    fit.attrs["model"] = f"lyscripts {s.kind}"
    warn(
        "lyscripts samples with emcee's snooker move, which makes intervals up to a fifth too "
        "narrow. Fit again here for sound ones."
    )
    return fit
