"""Save and load fits, and fetch their arrays without regard to what those mean.

`load_fit` and `save_fit` are for users. The library takes whatever a user gave as a fit through
`as_tree`, or through `contents` where plain arrays will do. `reader.py` then makes sense of them.

xarray and h5py are imported inside the functions. Importing xarray takes longer than computing a
risk, and a risk from a saved fit does without it.
"""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lypymc._domain.labels import Label, as_label
from lypymc._domain.support import Support
from lypymc._errors import InputError, reason
from lypymc._files import PathLike, check_version, replacing
from lypymc._fits.record import Fit, Variable
from lypymc._fits.recording import (
    FORMAT,
    FORMAT_VERSION,
    RECORD,
    finding_dims,
    from_json,
    prefixes,
    to_json,
)
from lypymc._fits.sample_dims import SAMPLE_DIMS, with_chains

if TYPE_CHECKING:
    import h5py
    import xarray as xr


@dataclass(frozen=True)
class Contents:
    """Some groups of a fit, as plain arrays.

    Attributes:
        groups: The variables of each group that was asked for and exists, by name.
        attrs: The attributes of the fit as a whole.
        names: The names of all the fit's groups, whether asked for or not.
    """

    groups: Mapping[str, Mapping[str, Variable]]
    attrs: Mapping[str, str | float]
    names: tuple[str, ...]


def load_fit(path: PathLike) -> "xr.DataTree":
    """Read a saved fit into memory.

    Answers such as `risk` also take the path itself, which is faster.

    Args:
        path: A netCDF file, as `save_fit` and `lypymc fit` write it. With the package zarr
            installed, it may also be a Zarr store.

    Returns:
        The tree that was saved. No file stays open.

    Examples:
        >>> lp.save_fit(lp.shipped_fit("oropharynx"), "fit.nc")
        >>> fit = lp.load_fit("fit.nc")
        >>> fit["posterior"]["b_ipsi"].dims
        ('chain', 'draw', 'level')
    """
    import xarray as xr

    if not _is_zarr(path):
        # Opening the file with h5py first gives the clearer errors.
        with _open_hdf5(path), xr.open_datatree(path, engine="h5netcdf") as stored:
            return stored.load()
    try:
        with xr.open_datatree(path, engine="zarr", consolidated=False) as stored:
            tree = stored.load()
    except (ImportError, OSError, KeyError, ValueError) as error:
        raise InputError(
            f"Cannot open {path} as a Zarr store ({reason(error)}). Install the package "
            "zarr, or save the fit with lypymc.save_fit."
        ) from None
    return as_tree(tree)


def save_fit(fit: "xr.DataTree", path: PathLike) -> None:
    """Write a fit as a netCDF file.

    Args:
        fit: What sampling returned for a model that calls `observe`.
        path: The file to write. An existing file is replaced only by a complete new one.

    Examples:
        >>> lp.save_fit(lp.shipped_fit("oropharynx"), "fit.nc")
        >>> risk = lp.risk("fit.nc", "contra II", t_category=3, midline=True)
    """
    fit = as_tree(fit).copy()
    for group in fit.subtree:
        for name, variable in list(group.data_vars.items()):
            if _holds_lists(variable):
                group[str(name)] = _lists_as_axis(variable)
    with replacing(path) as scratch:
        fit.to_netcdf(scratch, engine="h5netcdf")


def as_tree(fit: Fit) -> "xr.DataTree":
    """Turn whatever a user gave as a fit into a tree with a record, and with chains and draws."""
    import xarray as xr

    if isinstance(fit, str | os.PathLike):
        return load_fit(fit)
    if not isinstance(fit, xr.DataTree) or not _part_prefixes(fit):
        return _with_record_of_current_model(fit)
    for name in ("posterior", "prior"):
        if name in fit.children and not set(SAMPLE_DIMS) <= set(fit[name].dims):
            fit = fit.copy()
            fit[name] = xr.DataTree(with_chains(fit[name].to_dataset()))
    return fit


def without_patients(fit: Fit, *, verdict: bool = True) -> "xr.DataTree":
    """Return a copy of the fit that has nothing which runs along the patients.

    With `verdict=False`, it also forgets which rates those patients could not support.
    """
    import xarray as xr

    tree = as_tree(fit)
    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    patient_dims = []
    for prefix in _part_prefixes(tree):
        process = from_json(tree["constant_data"][prefix + RECORD].item())
        patient_dims += [*finding_dims(process, prefix), f"{prefix}column"]
        if not verdict:
            unjudged = replace(process, support=Support())
            groups["constant_data"][prefix + RECORD] = [to_json(unjudged)]

    kept = {"/": tree.to_dataset()}
    for name, group in groups.items():
        remainder = group.drop_dims(patient_dims, errors="ignore")
        if remainder.data_vars:
            kept[name] = remainder
    return xr.DataTree.from_dict(kept)


def contents(fit: Fit, groups: Sequence[str]) -> Contents:
    """Fetch some groups of a fit. A netCDF file is read without xarray."""
    if not isinstance(fit, str | os.PathLike) or _is_zarr(fit):
        return tree_contents(as_tree(fit), groups)
    with _open_hdf5(fit) as file:
        return Contents(
            groups={name: _variables_in_file(file[name]) for name in groups if name in file},
            attrs={
                name: np.ravel(value)[0]
                for name, value in file.attrs.items()
                if np.size(value) == 1
            },
            names=tuple(file),
        )


def tree_contents(tree: "xr.DataTree", groups: Sequence[str]) -> Contents:
    """Fetch some groups of any tree, whether it has a record or not."""
    children = tree.children
    return Contents(
        groups={name: _variables_in_tree(children[name]) for name in groups if name in children},
        attrs={str(name): value for name, value in tree.attrs.items()},
        names=tuple(children),
    )


def _with_record_of_current_model(draws: object) -> "xr.DataTree":
    """Make a fit of draws that lack a record, such as a mode, inside `with model:`."""
    # Without PyMC there is no current model, so a stored fit never pays for this import. It is
    # the one import that points upwards, and pyproject.toml declares it to import-linter.
    if "pymc" in sys.modules:
        from lypymc._inference.bridge import fit_of_current_model

        fit = fit_of_current_model(draws)
        if fit is not None:
            return fit
    raise _not_a_fit("This object")


def _not_a_fit(name: object) -> InputError:
    return InputError(
        f"{name} is not a fit of a lypymc model. Use what `lypymc fit` wrote, or what sampling "
        "returned for a model that calls `observe`. Other draws work inside `with model:`."
    )


def _part_prefixes(tree: "xr.DataTree") -> list[str]:
    """Return how the names of each part start. A tree without a record has no parts."""
    return prefixes(map(str, tree.children.get("constant_data", ())))


def _is_zarr(path: PathLike) -> bool:
    folder = Path(path)
    has_marker = (folder / "zarr.json").is_file() or (folder / ".zgroup").is_file()
    return has_marker or (folder.is_dir() and folder.suffix == ".zarr")


@contextmanager
def _open_hdf5(path: PathLike) -> "Iterator[h5py.File]":
    """Open a saved fit, if this release reads its format version.

    A failure to read, also inside the caller's `with` block, becomes an `InputError`.
    """
    import h5py

    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            part_prefixes = prefixes(file.get("constant_data", ()))
            if not part_prefixes:
                raise _not_a_fit(path)
            version = file["constant_data"][part_prefixes[0] + FORMAT][0]
            check_version(int(version), FORMAT_VERSION, str(path))
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot read {path} as a netCDF fit: it is damaged or another kind of file ({error})."
        ) from None


def _holds_lists(variable: "xr.DataArray") -> bool:
    """Tell whether the entries are Python objects other than text, which netCDF cannot store."""
    return variable.dtype == object and not all(isinstance(x, str) for x in variable.values.flat)


def _lists_as_axis(variable: "xr.DataArray") -> "xr.DataArray":
    """Give an axis to the lists that `sample_smc` keeps for each chain, and pad them with NaN."""
    import xarray as xr

    rows = [np.ravel(entry) for entry in variable.values.flat]
    n_stages = max(map(len, rows), default=1)
    table = np.full((len(rows), n_stages), np.nan)
    for i, row in enumerate(rows):
        table[i, : len(row)] = row
    stage = f"{variable.name}_stage"
    padded = xr.DataArray(table.reshape(*variable.shape, -1), dims=(*variable.dims, stage))
    return padded if n_stages > 1 else padded.isel({stage: 0})


def _variables_in_tree(group: "xr.DataTree") -> dict[str, Variable]:
    data = group.to_dataset()
    labels = {str(dim): _as_labels(data[dim].values) for dim in data.dims if dim in data.coords}
    return {
        str(name): _variable(tuple(map(str, variable.dims)), variable.values, labels)
        for name, variable in data.data_vars.items()
    }


def _variables_in_file(group: "h5py.Group") -> dict[str, Variable]:
    """Read one group. netCDF stores each dimension as an HDF5 "scale", which holds its labels."""
    labels: dict[str, list[Label]] = {}
    variables = {}
    for name, dataset in group.items():
        is_variable = hasattr(dataset, "dims") and not dataset.is_scale
        if not is_variable:
            continue
        scales = {axis[0].name.rpartition("/")[2]: axis[0] for axis in dataset.dims}
        for dim in scales.keys() - labels.keys():
            # netCDF gives a dimension without labels a scale of zeros, and says so.
            if b"not a netCDF variable" not in scales[dim].attrs.get("NAME", b""):
                labels[dim] = _as_labels(_read_array(scales[dim]))
        variables[name] = _variable(tuple(scales), _read_array(dataset), labels)
    return variables


def _read_array(dataset: "h5py.Dataset") -> NDArray[np.generic]:
    if not dataset.size:
        return np.zeros(dataset.shape or 0)
    if dataset.dtype.kind in "OS":
        dataset = dataset.asstr()
    return np.asarray(dataset[()])


def _as_labels(values: NDArray[np.generic]) -> list[Label]:
    # Whole numbers and text are labels as they stand, and there may be thousands of them.
    if values.dtype.kind in "iU":
        return values.tolist()
    return [as_label(value) for value in values]


def _variable(
    dims: tuple[str, ...], values: NDArray[np.generic], labels: Mapping[str, Sequence[Label]]
) -> Variable:
    return Variable(dims, values, {dim: labels[dim] for dim in dims if dim in labels})
