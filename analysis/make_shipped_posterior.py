"""Make a shipped posterior. Those of `oropharynx` and `head-and-neck-1` must stay as released.

python -m analysis.make_shipped_posterior NAME [FIT.nc]

FIT.nc is a finished fit of the same model and patients, which then need not be sampled again.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import xarray as xr

import lypymc as lp
from analysis.real import head_and_neck, real_cohort
from lypymc._data.reading import lydata_sources
from lypymc._fits.shipped import shipped_path


class Recipe(NamedTuple):
    """How a shipped fit is made. Each of four chains has `draws`, which are thinned to `kept`."""

    model: str
    load_cohort: Callable[[], lp.Cohort]
    sources: tuple
    draws: int
    kept: int


RECIPES = {
    "oropharynx": Recipe("midline", real_cohort, lydata_sources.OROPHARYNX, draws=4000, kept=500),
    "head-and-neck": Recipe(
        "all_sites", head_and_neck, lydata_sources.HEAD_AND_NECK, draws=1000, kept=250
    ),
    "head-and-neck-1": Recipe(
        "calibrated", head_and_neck, lydata_sources.HEAD_AND_NECK, draws=1000, kept=250
    ),
}


def main(name: str, finished_fit: str | None = None) -> None:
    """Write a small copy of a fit, without its patients, into the package."""
    recipe = RECIPES[name]
    if finished_fit:
        fit = lp.load_fit(finished_fit)
    else:
        model = lp.load_model(recipe.model)(recipe.load_cohort(), lp.Graph())
        fit = lp.sample(model, draws=recipe.draws, seed=1)
    kept_draws = slice(None, None, recipe.draws // recipe.kept)
    thinned = lp.without_patients(fit).isel(draw=kept_draws, missing_dims="ignore")
    attrs = {
        "model": recipe.model,
        "tables": name.removesuffix("-1"),
        "credit": lydata_sources.credit(recipe.sources),
    }
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "posterior": thinned["posterior"].to_dataset().astype("float32"),
        "sample_stats": thinned["sample_stats"].to_dataset()[["diverging"]],
        "constant_data": thinned["constant_data"].to_dataset(),
    }
    lp.save_fit(xr.DataTree.from_dict(groups), shipped_path(name))


if __name__ == "__main__":
    main(*sys.argv[1:])
