"""Fits on disk, and the arrays in a file or a tree, without regard to their meaning."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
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

if TYPE_CHECKING:
    import h5py
    import xarray as xr


# From draws without a record to a fit, if there is a model to take it from. `_inference` adds it.
BRIDGES: "list[Callable[[object], xr.DataTree | None]]" = []


@dataclass(frozen=True)
class Contents:
    """Variables by group and name, the fit's own attributes, and all its groups' names."""

    groups: Mapping[str, Mapping[str, Variable]]
    attrs: Mapping[str, str | float]
    names: tuple[str, ...]


def not_a_fit(name: object) -> InputError:
    return InputError(
        f"{name} is not a fit of a lypymc model. Use what `lypymc fit` wrote, or what sampling "
        "returned for a model that calls `observe`. Other draws work inside `with model:`."
    )


@contextmanager
def _opened(path: PathLike) -> "Iterator[h5py.File]":
    """A saved fit as an HDF5 file, of a format version that this release reads."""
    import h5py

    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            if not (parts := prefixes(file.get("constant_data", ()))):
                raise not_a_fit(path)
            version = file["constant_data"][parts[0] + FORMAT][0]
            check_version(int(version), FORMAT_VERSION, str(path))
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot read {path} as a netCDF fit: it is damaged or another kind of file ({error})."
        ) from None


def _is_zarr(path: PathLike) -> bool:
    marked = any(Path(path, name).is_file() for name in ("zarr.json", ".zgroup"))
    return marked or (Path(path).is_dir() and Path(path).suffix == ".zarr")


def load_fit(path: PathLike) -> "xr.DataTree":
    """Read a saved fit into memory: a netCDF file or, with the package zarr, a Zarr store."""
    import xarray as xr

    if _is_zarr(path):
        try:
            with xr.open_datatree(path, engine="zarr", consolidated=False) as stored:
                tree = stored.load()
        except (ImportError, OSError, KeyError, ValueError) as error:
            raise InputError(
                f"Cannot open {path} as a Zarr store ({reason(error)}). Install the package "
                "zarr, or save the fit with lypymc.save_fit."
            ) from None
        return as_tree(tree)
    with _opened(path), xr.open_datatree(path, engine="h5netcdf") as fit:
        return fit.load()


def _padded(variable: "xr.DataArray") -> "xr.DataArray":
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


def with_chains(data: "xr.Dataset") -> "xr.Dataset":
    """With the dimensions chain and draw, if it has one of them, or `az.extract`'s sample."""
    if "sample" in data.dims and "draw" not in data.dims:
        data = data.drop_vars(["sample", "chain", "draw"], errors="ignore").rename(sample="draw")
    missing = [dim for dim in ("chain", "draw") if dim not in data.dims]
    both = len(missing) == 1 or all(dim in data.coords for dim in missing)
    return data.expand_dims(missing) if missing and both else data


def as_tree(fit: Fit) -> "xr.DataTree":
    import xarray as xr

    if isinstance(fit, str | os.PathLike):
        return load_fit(fit)
    if not isinstance(fit, xr.DataTree) or not prefixes(
        map(str, fit.children.get("constant_data", ()))
    ):
        if (tree := next((bridge(fit) for bridge in BRIDGES), None)) is None:
            raise not_a_fit("This object")
        return tree
    drawn = {
        name: node.to_dataset()
        for name, node in fit.children.items()
        if name in ("posterior", "prior")
    }
    if odd := {
        name: data for name, data in drawn.items() if not {"chain", "draw"} <= set(data.dims)
    }:
        fit = fit.copy()
        for name, data in odd.items():
            fit[name] = xr.DataTree(with_chains(data))
    return fit


def without_patients(fit: Fit, *, verdict: bool = True) -> "xr.DataTree":
    """A copy with nothing that runs along the patients. `verdict` keeps what they supported."""
    import xarray as xr

    tree = as_tree(fit)
    parts = prefixes(map(str, tree["constant_data"].data_vars))
    specs = {prefix: from_json(tree["constant_data"][prefix + RECORD].item()) for prefix in parts}
    dims = [d for p, process in specs.items() for d in (*finding_dims(process, p), f"{p}column")]
    groups = {
        name: node.to_dataset().drop_dims(dims, errors="ignore")
        for name, node in tree.children.items()
    }
    for record in () if verdict else (prefix + RECORD for prefix in parts):
        process = from_json(groups["constant_data"][record].item())
        groups["constant_data"][record] = [to_json(replace(process, support=Support()))]
    kept = {name: group for name, group in groups.items() if group.data_vars}
    return xr.DataTree.from_dict({"/": tree.to_dataset(), **kept})


def contents(fit: Fit, groups: Sequence[str]) -> Contents:
    """Some groups of a fit. A file needs no xarray, whose import takes longer than a risk."""
    if isinstance(fit, str | os.PathLike) and not _is_zarr(fit):
        with _opened(fit) as file:
            found = {name: _file_group(file[name]) for name in groups if name in file}
            attrs = {k: np.ravel(v)[0] for k, v in file.attrs.items() if np.size(v) == 1}
            return Contents(found, attrs, tuple(file))
    return tree_contents(as_tree(fit), groups)


def tree_contents(tree: "xr.DataTree", groups: Sequence[str]) -> Contents:
    found = {name: _tree_group(tree.children[name]) for name in groups if name in tree.children}
    attrs = {str(name): value for name, value in tree.attrs.items()}
    return Contents(found, attrs, tuple(tree.children))


def _tree_group(node: "xr.DataTree") -> dict[str, Variable]:
    data = node.to_dataset()
    labels = {str(dim): _labels(data[dim].values) for dim in data.dims if dim in data.coords}
    return {
        str(name): _variable(tuple(map(str, variable.dims)), variable.values, labels)
        for name, variable in data.data_vars.items()
    }


def _file_group(group: "h5py.Group") -> dict[str, Variable]:
    def read(dataset: "h5py.Dataset") -> NDArray[np.generic]:
        if not dataset.size:
            return np.zeros(dataset.shape or 0)
        return np.asarray((dataset.asstr() if dataset.dtype.kind in "OS" else dataset)[()])

    labels: dict[str, list[Label]] = {}
    variables = {}
    for name, dataset in group.items():
        if hasattr(dataset, "dims") and not dataset.is_scale:
            scales = {axis[0].name.rpartition("/")[2]: axis[0] for axis in dataset.dims}
            for dim in scales.keys() - labels.keys():
                # netCDF gives a dimension without labels a scale of zeros, and says so.
                if b"not a netCDF variable" not in scales[dim].attrs.get("NAME", b""):
                    labels[dim] = _labels(read(scales[dim]))
            variables[name] = _variable(tuple(scales), read(dataset), labels)
    return variables


def _labels(values: NDArray[np.generic]) -> list[Label]:
    return values.tolist() if values.dtype.kind in "iU" else [as_label(value) for value in values]


def _variable(
    dims: tuple[str, ...], values: NDArray[np.generic], labels: Mapping[str, Sequence[Label]]
) -> Variable:
    return Variable(dims, values, {dim: labels[dim] for dim in dims if dim in labels})
