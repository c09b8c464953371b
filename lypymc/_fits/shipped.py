"""The paper's model without a fit of one's own: the shipped posterior, or fixed parameters."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lypymc._answers.process import Process
from lypymc._answers.storage import load_fit
from lypymc._core import params as files
from lypymc._core.graph import Graph
from lypymc._core.labels import T_CATEGORIES, T_GROUPS
from lypymc._core.modalities import STANDARD_MODALITIES
from lypymc._core.spec import Quantity, Spec
from lypymc._core.times import P_EARLY, binomial
from lypymc._errors import InputError
from lypymc._files import PathLike

if TYPE_CHECKING:
    import xarray as xr

SHIPPED = Path(__file__).with_name("oropharynx.nc")


def oropharynx_fit() -> "xr.DataTree":
    """A posterior of `midline_model` on the 833 patients of Ludwig et al.

    It holds 2,000 draws and no patients. `attrs["credit"]` names the authors of the data.
    """
    return load_fit(SHIPPED)


def process_at(path: PathLike) -> Process:
    """The midline, bilateral or unilateral model, whichever a parameter file's keys describe."""
    params = files.read_params(path)
    if not isinstance(params.get("b_ipsi"), dict) or not isinstance(params.get("t"), dict):
        raise InputError(
            f"{path} must give b_ipsi by level and t by arc, as `lypymc fit --json` does."
        )
    try:
        graph = Graph(levels=list(params["b_ipsi"]), arcs=list(params["t"]))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    crosses = "alpha" in params or "p_eps" in params
    axes: dict[str, list[list[str]]] = {
        "b_ipsi": [list(params["b_ipsi"])],
        "t": [list(params["t"])],
        "p_adv": [],
    }
    axes |= {"b_contra": axes["b_ipsi"]} if crosses or "b_contra" in params else {}
    axes |= {"alpha": [], "p_eps": []} if crosses else {}
    values = files.to_arrays(params, axes, path)
    for name, value in values.items():
        if (bad := (value < 0) | (value > 1)).any():
            raise files.outside(path, name, axes[name], value, bad)
    values["times"] = binomial(np.array([[P_EARLY], [values.pop("p_adv")]]), 10)
    if crosses:
        alpha, values["p_cross"] = values.pop("alpha"), values.pop("p_eps")
        values["b_crossed"] = alpha * values["b_ipsi"] + (1 - alpha) * values["b_contra"]
    spec = Spec(
        graph=graph,
        cascade=False,
        midline="data" if crosses else "ignored",
        modalities=tuple(STANDARD_MODALITIES.items()),
        raw=(),
        quantities=tuple(Quantity(name, ("t_group",) * (name == "times")) for name in values),
        labels=(("time", tuple(range(11))), ("t_group", T_GROUPS)),
        described=(("t_group", T_GROUPS), ("t_category", T_CATEGORIES)),
    )
    return Process(spec, {name: a[None] for name, a in values.items()}, np.arange(1), np.arange(1))
