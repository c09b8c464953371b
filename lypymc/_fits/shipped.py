"""Sources of answers for a user who has no fit: a shipped posterior, or a parameter file."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lypymc._domain.arrays import Floats
from lypymc._domain.graph import Graph
from lypymc._domain.labels import T_CATEGORIES, T_GROUPS
from lypymc._domain.modalities import STANDARD_MODALITIES
from lypymc._domain.process import Process
from lypymc._domain.quantity import Quantity
from lypymc._domain.time_prior import P_EARLY, T_MAX, binomial
from lypymc._errors import InputError, unknown_name
from lypymc._files import PathLike
from lypymc._fits import parameter_files
from lypymc._fits.reader import open_fit
from lypymc._fits.record import FitRecord
from lypymc._fits.recording import COPY, INPUT, copy_name, is_recorded
from lypymc._fits.storage import load_fit

if TYPE_CHECKING:
    import xarray as xr

DEFAULT = "oropharynx"
SOURCES = {
    DEFAULT: "the paper's model of 833 patients with oropharyngeal cancer (lyDATA)",
    "head-and-neck": "the model of all sites, of 1,785 patients with head and neck cancer (lyDATA)",
    "head-and-neck-1": "the calibrated model of 1,785 patients with head and neck cancer (lyDATA)",
}
_FOUR_HOSPITALS = (
    "This fit rests on past patients of four hospitals, which differ widely in what their "
    "imaging missed. Validate it on your own patients first."
)
# Each fit's chief limit, which belongs beside its risks. Tests hold the figures against the tables.
NOTES = {
    DEFAULT: (
        "These risks are too low for operated patients: surgery found disease in 126 levels that "
        'looked healthy, where this fit expects 55. The shipped fit "head-and-neck" was made to '
        "mend that."
    ),
    "head-and-neck": _FOUR_HOSPITALS,
    "head-and-neck-1": _FOUR_HOSPITALS,
}
# In the older fits, some stored rate is computed from every parameter but these.
_RATES_WITHOUT_DEPENDENTS = ("t", "p_eps")


def shipped_path(name: str) -> Path:
    if name not in SOURCES:
        raise unknown_name("shipped fit", name, SOURCES)
    return Path(__file__).with_name("posteriors") / f"{name}.nc"


def shipped_fit(name: str = DEFAULT) -> "xr.DataTree":
    """Load a posterior that comes with lypymc.

    Args:
        name: `"oropharynx"` is `midline_model` on the 833 patients of Ludwig et al.
            `"head-and-neck"` is the model `all_sites` on the data set of that name.
            `"head-and-neck-1"` is its predecessor, the model `calibrated`, whose results it keeps
            reproducible.

    Returns:
        A fit that holds no patients. `attrs["credit"]` names the authors of the data, and
        `attrs["note"]` states the fit's chief limit.

    Examples:
        >>> fit = lp.shipped_fit("oropharynx")
        >>> risk = lp.risk(fit, t_category=3, midline=True, ipsi="II")
        >>> print(f"{risk.sel(side='contra', level='II').mean():.0%}")
        11%
    """
    fit = load_fit(shipped_path(name))
    fit.attrs["note"] = NOTES[name]
    # The older files lack the copies by which an edit shows.
    posterior = fit["posterior"].to_dataset()
    for parameter in map(str, fit["posterior"].data_vars):
        has_copy = any(copy_name(parameter, kind) in posterior for kind in (COPY, INPUT))
        if not is_recorded(parameter) and not has_copy:
            kind = COPY if parameter in _RATES_WITHOUT_DEPENDENTS else INPUT
            posterior[copy_name(parameter, kind)] = posterior[parameter].copy()
    fit["posterior"].dataset = posterior
    return fit


def open_shipped(name: str) -> FitRecord:
    """Open a shipped fit with its note, without importing xarray."""
    record = open_fit(shipped_path(name))
    run = replace(record.run, attrs={**record.run.attrs, "note": NOTES[name]})
    return replace(record, run=run)


def oropharynx_fit() -> "xr.DataTree":
    """Load the posterior of the paper's model on the paper's 833 patients.

    Returns:
        The same as `shipped_fit("oropharynx")`. Its parameter `p_eps` is the chance per time step
        that the tumour crosses the midline, which a `Spread` calls `p_cross`.

    Examples:
        >>> fit = lp.oropharynx_fit()
        >>> print(f"{fit.posterior['p_eps'].mean():.2f}")
        0.08
    """
    return shipped_fit(DEFAULT)


def record_at(path: PathLike) -> FitRecord:
    """Make a record whose one draw holds the values of a parameter file.

    The file's keys tell the model: `alpha` or `p_eps` means the midline model, `b_contra` without
    them the bilateral one, and none of these the unilateral one.
    """
    graph, values = _read_standard_parameters(path)

    # Turn the paper's parameters into the quantities of a process.
    values["times"] = binomial(np.array([[P_EARLY], [values.pop("p_adv")]]), T_MAX)
    if "p_eps" in values:
        alpha = values.pop("alpha")
        values["p_cross"] = values.pop("p_eps")
        values["b_crossed"] = alpha * values["b_ipsi"] + (1 - alpha) * values["b_contra"]

    process = Process(
        graph=graph,
        cascade=False,
        midline="data" if "p_cross" in values else "ignored",
        modalities=tuple(STANDARD_MODALITIES.items()),
        raw=(),
        quantities=tuple(
            Quantity(name, by=("t_group",) if name == "times" else ()) for name in values
        ),
        labels=(("time", tuple(range(T_MAX + 1))), ("t_group", T_GROUPS)),
        described=(("t_group", T_GROUPS), ("t_category", T_CATEGORIES)),
    )
    one_draw = {name: array[None] for name, array in values.items()}
    return FitRecord(process, one_draw, chains=np.arange(1), draws=np.arange(1))


def _read_standard_parameters(path: PathLike) -> tuple[Graph, dict[str, Floats]]:
    """Read the graph and the checked parameters of a standard model from a parameter file."""
    params = parameter_files.read_params(path)
    levels = params.get("b_ipsi")
    arcs = params.get("t")
    if not isinstance(levels, dict) or not isinstance(arcs, dict):
        raise InputError(
            f"{path} must give b_ipsi by level and t by arc, as `lypymc fit --json` does."
        )
    try:
        graph = Graph(levels=list(levels), arcs=list(arcs))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    axes: dict[str, list[list[str]]] = {"b_ipsi": [list(levels)], "t": [list(arcs)], "p_adv": []}
    if "alpha" in params or "p_eps" in params:
        axes |= {"b_contra": axes["b_ipsi"], "alpha": [], "p_eps": []}
    elif "b_contra" in params:
        axes["b_contra"] = axes["b_ipsi"]
    values = parameter_files.to_arrays(params, axes, path)
    for name, array in values.items():
        impossible = (array < 0) | (array > 1)
        if impossible.any():
            raise parameter_files.outside(path, name, axes[name], array, impossible)
    return graph, values
