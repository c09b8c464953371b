"""Make a shipped posterior. The paper's must stay as it was released.

python -m analysis.make_shipped_posterior oropharynx|head-and-neck [FIT.nc]

FIT.nc is a finished fit of the same model and patients, which then need not be sampled again.
"""

import sys

import xarray as xr

import lypymc as lp
from analysis.real import head_and_neck, real_cohort
from lypymc._data.reading import lydata_sources
from lypymc._fits.shipped import shipped_path

# The model, its patients, their sources, the draws in each of four chains, and those kept.
RECIPES = {
    "oropharynx": ("midline", real_cohort, lydata_sources.OROPHARYNX, 4000, 500),
    "head-and-neck": ("calibrated", head_and_neck, lydata_sources.HEAD_AND_NECK, 1000, 250),
}

if __name__ == "__main__":
    name, *finished = sys.argv[1:]
    model, cohort, sources, draws, kept = RECIPES[name]
    if finished:
        fit = lp.load_fit(finished[0])
    else:
        fit = lp.sample(lp.load_model(model)(cohort(), lp.Graph()), draws=draws, seed=1)
    shared = lp.without_patients(fit).isel(
        draw=slice(None, None, draws // kept), missing_dims="ignore"
    )
    attrs = {"model": model, "tables": name, "credit": lydata_sources.credit(sources)}
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "posterior": shared["posterior"].to_dataset().astype("float32"),
        "sample_stats": shared["sample_stats"].to_dataset()[["diverging"]],
        "constant_data": shared["constant_data"].to_dataset(),
    }
    lp.save_fit(xr.DataTree.from_dict(groups), shipped_path(name))
