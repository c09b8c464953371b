"""The numbers that Ludwig et al. published, as tables to set beside our own.

They are read from tests/reference.json, which says where each comes from.
"""

import json
from pathlib import Path

import pandas as pd
import xarray as xr

import lypymc as lp

_REFERENCE = json.loads((Path(__file__).parents[1] / "tests" / "reference.json").read_text("utf-8"))


def _by_parameter(params: dict) -> dict[str, float]:
    """Flatten nested parameters, under names such as "b_ipsi[II]"."""
    flat = {}
    for name, value in params.items():
        if isinstance(value, dict):
            flat |= {f"{name}[{label}]": number for label, number in value.items()}
        else:
            flat[name] = value
    return flat


# The key is a T-group and the number of involved ipsilateral levels. The value has an entry for
# midline extension no, yes and unknown. Each entry counts the patients with contralateral I, II,
# III and IV involved, and then all patients.
APPENDIX = {
    (case["t_group"], case["n_ipsi"]): [tuple(case[status]) for status in ("no", "yes", "unknown")]
    for case in _REFERENCE["appendix"]["cases"]
}

# Each hospital has its number of patients, their median age, and the percentages with a neck
# dissection, N0, T1 or T2, and midline extension, each among the patients for whom it is known.
OVERVIEW = _REFERENCE["overview"]["hospitals"]

# These are the posterior mean and standard deviation of each parameter.
PARAMETERS = pd.DataFrame(
    {key: _by_parameter(_REFERENCE["published"][key]) for key in ("mean", "sd")}
).rename_axis("parameter")

# A row has the prevalence of one contralateral level: k of n observed, and the prediction.
PREVALENCES = pd.DataFrame(_REFERENCE["prevalence"]["cases"]).rename(
    columns={"contra_level": "level", "published_prediction": "published"}
)

# A row has the risk in one contralateral level, given the levels that are positive on CT, and the
# contralateral ones that are positive on FNA.
RISKS = pd.DataFrame(
    {
        "t_group": case["t_group"],
        "midline": case["midline"],
        "ipsi": ",".join(case["ct_positive_ipsi"]),
        "contra": ",".join(case["ct_positive_contra"]),
        "fna": ",".join(case["fna_positive_contra"]),
        "level": case["contra_level"],
        "published": case["published"],
    }
    for case in _REFERENCE["risk"]["cases"]
)


def risk_of(fit: xr.DataTree, case: tuple, **columns: object) -> xr.DataArray:
    """Give a fit's draws of the risk for one row of `RISKS.itertuples()`."""
    findings = {f"FNA:contra:{level}": True for level in case.fna.split(",") if level}
    risk = lp.risk(
        fit,
        t_group=case.t_group,
        midline=case.midline,
        ipsi=case.ipsi,
        contra=case.contra,
        findings=findings,
        **columns,
    )
    return risk.sel(side="contra", level=case.level)
