"""Answers without a fit of one's own: the shipped posteriors, or fixed parameters."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lypymc._domain.graph import Graph
from lypymc._domain.labels import T_CATEGORIES, T_GROUPS
from lypymc._domain.modalities import STANDARD_MODALITIES
from lypymc._domain.process import Process, Quantity
from lypymc._domain.time_prior import P_EARLY, T_MAX, binomial
from lypymc._errors import InputError, unknown_name
from lypymc._files import PathLike
from lypymc._fits import parameter_files as files
from lypymc._fits.reader import open_fit
from lypymc._fits.record import FitRecord
from lypymc._fits.storage import load_fit

if TYPE_CHECKING:
    import xarray as xr

DEFAULT = "oropharynx"
SOURCES = {
    DEFAULT: "the paper's model of 833 patients with oropharyngeal cancer (lyDATA)",
    "head-and-neck": "the calibrated model of 1,785 patients with head and neck cancer (lyDATA)",
}
# What belongs beside each one's risks. Tests hold the figures against the tables.
NOTES = {
    DEFAULT: (
        "These risks are too low for operated patients: surgery found disease in 126 levels that "
        'looked healthy, where this fit expects 55. The shipped fit "head-and-neck" was made to '
        "mend that."
    ),
    "head-and-neck": (
        "This fit rests on past patients of four hospitals, which differ widely in what their "
        "imaging missed. Validate it on your own patients first."
    ),
}


def shipped_path(name: str) -> Path:
    if name not in SOURCES:
        raise unknown_name("shipped fit", name, SOURCES)
    return Path(__file__).with_name("posteriors") / f"{name}.nc"


def shipped_fit(name: str = DEFAULT) -> "xr.DataTree":
    """A posterior that comes with lypymc. It holds no patients.

    `attrs["credit"]` names the authors of the data, and `attrs["note"]` the fit's chief limit.

    Args:
        name: `"oropharynx"`: `midline_model` on the 833 patients of Ludwig et al. Or
            `"head-and-neck"`: the model `calibrated` on the data set of that name.
    """
    fit = load_fit(shipped_path(name))
    fit.attrs["note"] = NOTES[name]
    return fit


def open_shipped(name: str) -> FitRecord:
    record = open_fit(shipped_path(name))
    return replace(record, run=replace(record.run, attrs={**record.run.attrs, "note": NOTES[name]}))


def oropharynx_fit() -> "xr.DataTree":
    """`shipped_fit("oropharynx")`."""
    return shipped_fit(DEFAULT)


def record_at(path: PathLike) -> FitRecord:
    """The midline, bilateral or unilateral model, whichever a parameter file's keys describe."""
    params = files.read_params(path)
    levels, arcs = params.get("b_ipsi"), params.get("t")
    if not isinstance(levels, dict) or not isinstance(arcs, dict):
        raise InputError(
            f"{path} must give b_ipsi by level and t by arc, as `lypymc fit --json` does."
        )
    try:
        graph = Graph(levels=list(levels), arcs=list(arcs))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    crosses = "alpha" in params or "p_eps" in params
    axes: dict[str, list[list[str]]] = {
        "b_ipsi": [list(levels)],
        "t": [list(arcs)],
        "p_adv": [],
    }
    axes |= {"b_contra": axes["b_ipsi"]} if crosses or "b_contra" in params else {}
    axes |= {"alpha": [], "p_eps": []} if crosses else {}
    values = files.to_arrays(params, axes, path)
    for name, value in values.items():
        if (bad := (value < 0) | (value > 1)).any():
            raise files.outside(path, name, axes[name], value, bad)
    values["times"] = binomial(np.array([[P_EARLY], [values.pop("p_adv")]]), T_MAX)
    if crosses:
        alpha, values["p_cross"] = values.pop("alpha"), values.pop("p_eps")
        values["b_crossed"] = alpha * values["b_ipsi"] + (1 - alpha) * values["b_contra"]
    process = Process(
        graph=graph,
        cascade=False,
        midline="data" if crosses else "ignored",
        modalities=tuple(STANDARD_MODALITIES.items()),
        raw=(),
        quantities=tuple(Quantity(name, ("t_group",) * (name == "times")) for name in values),
        labels=(("time", tuple(range(T_MAX + 1))), ("t_group", T_GROUPS)),
        described=(("t_group", T_GROUPS), ("t_category", T_CATEGORIES)),
    )
    return FitRecord(
        process, {name: a[None] for name, a in values.items()}, np.arange(1), np.arange(1)
    )
