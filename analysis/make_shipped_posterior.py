"""Make the posterior that `lypymc risk` uses by default.

python -m analysis.make_shipped_posterior
"""

import pymc as pm
import xarray as xr

import lypymc as lp
from analysis.real import real_cohort
from lypymc._answers.published import SHIPPED
from lypymc._data.sources import CREDIT

if __name__ == "__main__":
    with lp.midline_model(real_cohort()):
        fit = pm.sample(4000, chains=4, random_seed=833)
    kept = {"draw": slice(None, None, 8)}
    constants = fit["constant_data"].to_dataset().drop_dims(["patient", "column"])
    groups = {
        "/": xr.Dataset(attrs={"model": "midline", "tables": "oropharynx", "credit": CREDIT}),
        "posterior": fit["posterior"].to_dataset().isel(kept),
        "sample_stats": fit["sample_stats"].to_dataset()[["diverging"]].isel(kept),
        "constant_data": constants,
    }
    lp.save_fit(xr.DataTree.from_dict(groups), SHIPPED)
