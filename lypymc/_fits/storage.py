"""Save and open fits."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lypymc._core.spec import FORMAT, FORMAT_VERSION, check_version
from lypymc._errors import InputError
from lypymc._files import PathLike, replacing

if TYPE_CHECKING:
    import xarray as xr

type Fit = xr.DataTree | PathLike


def not_a_fit(name: object) -> InputError:
    return InputError(
        f"{name} is not a fit of a lypymc model. Use what `lypymc fit` wrote, or what `pm.sample` "
        "returned for a model that calls `observe`."
    )


@contextmanager
def opened(path: PathLike) -> Iterator[Any]:
    """A saved fit as an HDF5 file, of a format version that this release reads."""
    import h5py

    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            if f"constant_data/{FORMAT}" not in file:
                raise not_a_fit(path)
            check_version(int(file["constant_data"][FORMAT][0]), FORMAT_VERSION, str(path))
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot read {path} as a netCDF fit: it is damaged or another kind of file ({error})."
        ) from None


def load_fit(path: PathLike) -> "xr.DataTree":
    """Read a saved fit into memory."""
    import xarray as xr

    with opened(path), xr.open_datatree(path, engine="h5netcdf") as fit:
        return fit.load()


def _padded(variable: Any) -> Any:
    """`sample_smc` keeps a list for each chain. This gives them an axis, filled up with NaN."""
    import xarray as xr

    rows = [np.ravel(value) for value in variable.values.flat]
    table = np.full((len(rows), max(map(len, rows), default=1)), np.nan)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    result = xr.DataArray(
        table.reshape(*variable.shape, -1), dims=(*variable.dims, f"{variable.name}_stage")
    )
    return result if table.shape[1] > 1 else result.isel({result.dims[-1]: 0})


def save_fit(fit: "xr.DataTree", path: PathLike) -> None:
    """Write a fit as netCDF. An existing file is replaced only by a complete new one."""
    fit = as_tree(fit).copy()
    for node in fit.subtree:
        for name, variable in list(node.data_vars.items()):
            if variable.dtype == object and not all(
                isinstance(v, str) for v in variable.values.flat
            ):
                node[str(name)] = _padded(variable)
    with replacing(path) as scratch:
        fit.to_netcdf(scratch, engine="h5netcdf")


def as_tree(fit: Fit) -> "xr.DataTree":
    if isinstance(fit, str | os.PathLike):
        return load_fit(fit)
    if "constant_data" not in getattr(fit, "children", ()) or FORMAT not in fit["constant_data"]:
        raise not_a_fit("This object")
    return fit
