"""Turn a user's function, a pattern or a name into a *reduction* of the stored findings.

A reduction takes findings with the dimensions (..., patient, site), coded 1, 0 and -1. It gives the
statistic, with NaN where that is unknown. `statistics.py` applies it to a fit.
"""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import xarray as xr

from lypymc._data.questions import patterns
from lypymc._domain.arrays import UNKNOWN, Findings, Floats
from lypymc._domain.labels import MISSING
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing, reason
from lypymc._fits.predictive import INVOLVED
from lypymc._fits.sample_dims import SAMPLE_DIMS

type UsersFunction = Callable[[xr.DataArray], xr.DataArray]
# The values of each column, for the patients of the findings.
type Columns = Mapping[str, np.ndarray]
type Reduction = Callable[[xr.DataArray], xr.DataArray]

# Replicates are reduced in blocks of about this many findings, to bound the memory.
_FINDINGS_PER_BLOCK = 2**21
_NAME_THE_DIMENSIONS = (
    'Name the dimensions that it reduces over, as in findings.mean("patient"), and keep to '
    "xarray's operations."
)


def stored_names(process: Process) -> list[str]:
    """List the statistics that replicates hold as they are: each site, and each side's count."""
    return [*process.sites, *(INVOLVED + side for side in process.sides)]


def _with_nan(findings: Findings) -> Floats:
    return np.where(findings == UNKNOWN, np.nan, findings)


def _consensus(process: Process, findings: xr.DataArray) -> xr.DataArray:
    """Turn stored findings into what a user's function gets."""
    states = process.consensus_states(findings.values.reshape(-1, findings.sizes["site"]))
    states = states.reshape(*findings.shape[:-1], *states.shape[1:])
    coords = {dim: findings[dim].values for dim in findings.dims[:-1]}
    coords |= {"side": np.array(process.sides), "level": np.array(process.graph.levels)}
    return xr.DataArray(_with_nan(states), coords, list(coords), "findings")


def reduction_for(
    process: Process, name: UsersFunction | patterns.PatternLike, columns: Columns
) -> tuple[str, Reduction]:
    """Give the title of a statistic, and the function that computes it."""
    if callable(name):
        title = getattr(name, "__name__", "")
        if not title.isidentifier():  # It is a lambda, for example.
            title = "statistic"
        return title, partial(_of_function, process, name, title, columns)

    local = name.rpartition("::")[2] if isinstance(name, str) else name  # It may name a part.
    if local in process.sites:
        return str(name), partial(_at_site, str(local))
    if local in stored_names(process):
        return str(name), partial(_count_involved, process, str(local).removeprefix(INVOLVED))

    try:
        pattern = patterns.parse(process, local)
    except InputError as error:
        raise InputError(
            f"{error} A statistic may also be a function, or one of "
            f"{listing(stored_names(process)[::-1], 4)}."
        ) from None
    title = name if isinstance(name, str) else pattern.text
    return title, partial(_of_pattern, process, pattern)


def _at_site(site: str, findings: xr.DataArray) -> xr.DataArray:
    codes = findings.sel(site=site, drop=True)
    return codes.where(codes != UNKNOWN)


def _count_involved(process: Process, side: str, findings: xr.DataArray) -> xr.DataArray:
    return _consensus(process, findings).sel(side=side, drop=True).sum("level")


def _of_pattern(
    process: Process, pattern: patterns.Pattern, findings: xr.DataArray
) -> xr.DataArray:
    """Say whether a pattern holds. It is unknown if any site that it names is."""
    states = _consensus(process, findings).values
    _, status = process.split_findings(findings.values)
    midline = patterns.midline_atom(process)
    values = {
        atom: _with_nan(status) if atom == midline else states[..., *atom] for atom in pattern.atoms
    }
    is_unknown = np.isnan(list(values.values())).any(axis=0)
    holds = np.where(is_unknown, np.nan, pattern.holds(values))  # type: ignore[arg-type]
    return findings.isel(site=0, drop=True).copy(data=holds)


def _of_function(
    process: Process, function: UsersFunction, title: str, columns: Columns, stored: xr.DataArray
) -> xr.DataArray:
    """Call a user's function on the consensus, and insist on numbers."""
    findings = _consensus(process, stored)
    reserved = ("patient", "side", "level", *SAMPLE_DIMS)
    coords = {name: ("patient", x) for name, x in columns.items() if name not in reserved}
    findings = findings.assign_coords(coords)
    if process.midline == "data":  # Each replicate then has a status of its own.
        _, status = process.split_findings(stored.values)
        words = np.array(["no", "yes", MISSING])[status]
        findings = findings.assign_coords(midline=(stored.dims[:-1], words))
    try:
        result = function(findings)
    except KeyError as error:
        raise InputError(
            f"{title} asks for {error}, which the findings lack. Their coordinates are "
            f"{listing(findings.coords)}. For any other column, give cohort= too."
        ) from error
    except Exception as error:
        raise InputError(
            f"{title} failed on findings with the dimensions {listing(findings.dims)}: "
            f"{reason(error).rstrip('.')}. {_NAME_THE_DIMENSIONS}"
        ) from error
    if not isinstance(result, xr.DataArray) or result.dtype.kind not in "biuf":
        raise InputError(
            f"{title} must return a DataArray of numbers, not a {type(result).__name__}. "
            f"{_NAME_THE_DIMENSIONS}"
        )
    return result.reset_coords(drop=True)


def of_replicates(reduce: Reduction, replicates: xr.DataArray, title: str) -> xr.DataArray:
    """Reduce each replicate by itself, and refuse a function that lets them mix."""
    per_draw = replicates.size // replicates.sizes["draw"]
    step = max(2, _FINDINGS_PER_BLOCK // per_draw)
    starts = range(0, replicates.sizes["draw"], step)
    blocks = [reduce(replicates.isel(draw=slice(start, start + step))) for start in starts]

    # A mean over all dimensions, as in `x - x.mean()`, would take in the other replicates.
    alone = reduce(replicates.isel(chain=0, draw=0, drop=True))
    is_separate = set(blocks[0].dims) == {*alone.dims, *SAMPLE_DIMS}
    if is_separate:
        among_others = blocks[0].isel(chain=0, draw=0, drop=True).transpose(*alone.dims)
        is_separate = among_others.shape == alone.shape
        is_separate = is_separate and np.allclose(among_others, alone, equal_nan=True)
    if not is_separate:
        raise InputError(
            f"{title} mixes the replicates, but must treat each chain and draw by itself. "
            f"{_NAME_THE_DIMENSIONS}"
        )
    return xr.concat(blocks, "draw").transpose(*SAMPLE_DIMS, ...)
