"""Save and open fits."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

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


def save_fit(fit: "xr.DataTree", path: PathLike) -> None:
    """Write a fit as netCDF. An existing file is replaced only by a complete new one."""
    fit = as_tree(fit)
    with replacing(path) as scratch:
        fit.to_netcdf(scratch, engine="h5netcdf")


def as_tree(fit: Fit) -> "xr.DataTree":
    if isinstance(fit, str | os.PathLike):
        return load_fit(fit)
    if "constant_data" not in getattr(fit, "children", ()) or FORMAT not in fit["constant_data"]:
        raise not_a_fit("This object")
    return fit
