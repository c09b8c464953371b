"""The spread process that a fit recorded, as plain arrays."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lypymc._answers.storage import Fit, as_tree, opened
from lypymc._core.labels import Label, label
from lypymc._core.modalities import UNKNOWN, consensus
from lypymc._core.spec import FINDINGS, PATIENTS, RECORD, Spec
from lypymc._errors import InputError, unknown_name

if TYPE_CHECKING:
    import xarray as xr

MAX_RESULT_BYTES = 4 * 2**30

# Takes a group, a variable and its dimensions. Gives its values, or None if it is absent.
type Getter = Callable[[str, str, Sequence[str]], np.ndarray | None]


@dataclass(frozen=True)
class Patients:
    """The patients of a fit: findings (patient, site) and label positions (patient, column)."""

    spec: Spec
    findings: np.ndarray
    codes: np.ndarray

    @property
    def strata(self) -> np.ndarray:
        return self.codes[:, : len(self.spec.columns)]

    def column(self, name: str) -> np.ndarray:
        """Each patient's label."""
        described = dict(self.spec.described)
        if name not in described:
            raise unknown_name("recorded column", name, described)
        return np.array(described[name], object)[self.codes[:, list(described).index(name)]]

    @property
    def midline(self) -> np.ndarray:
        labels = self.column("midline")
        return np.select([labels == "yes", labels == "no"], [1, 0], UNKNOWN)

    def states(self, findings: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The consensus (patient, side, level) and midline status, real or of a replicate."""
        readings, midline = self.spec.split(self.findings if findings is None else findings)
        found = (
            consensus(readings, self.spec.observed_modalities) if self.spec.raw else readings[:, 0]
        )
        return found, self.midline if self.spec.midline == "ignored" else midline


@dataclass(frozen=True)
class Process:
    """Each quantity with a leading axis over all draws, of length 1 if it is constant."""

    spec: Spec
    values: dict[str, np.ndarray]
    chains: np.ndarray
    draws: np.ndarray
    recorded: Patients | None = None

    def __len__(self) -> int:
        return len(self.chains) * len(self.draws)

    @property
    def patients(self) -> Patients:
        if self.recorded is None:
            raise InputError("This fit holds no patients. Fit the model to a cohort first.")
        return self.recorded

    def at(self, draws: slice | np.ndarray) -> dict[str, np.ndarray]:
        return {name: a if len(a) == 1 else a[draws] for name, a in self.values.items()}

    def thinned(self, limit: int) -> "Process":
        """At most about `limit` draws, evenly spaced in each chain."""
        if not isinstance(limit, int | np.integer) or limit < 1:
            raise InputError(f"draws must be a positive whole number, not {limit!r}.")
        n = len(self.draws)
        keep = np.linspace(0, n - 1, min(n, max(1, limit // len(self.chains)))).astype(int)
        flat = (np.arange(len(self.chains))[:, None] * n + keep).ravel()
        return replace(self, values=self.at(flat), draws=self.draws[keep])

    def with_label(self, column: str, new: Label, weights: np.ndarray) -> "Process":
        """Add a label whose quantities are a weighted mean of those of the others."""
        values = dict(self.values)
        for q in self.spec.quantities:
            if column in q.by:
                axis = 1 + q.by.index(column)
                mean = np.expand_dims(np.tensordot(values[q.name], weights, (axis, 0)), axis)
                values[q.name] = np.concatenate([values[q.name], mean], axis)
        labels = tuple((d, (*own, new) if d == column else own) for d, own in self.spec.labels)
        return replace(self, spec=replace(self.spec, labels=labels), values=values)

    def check_size(self, per_draw: int) -> None:
        if (size := 8 * per_draw * len(self)) > MAX_RESULT_BYTES:
            raise InputError(
                f"The answer would take {size / 2**30:.0f} GB. Ask for less, or thin the fit: "
                'fit.isel(draw=slice(None, None, 10), missing_dims="ignore").'
            )

    def labelled(self, array: np.ndarray, name: str, **coords: Any) -> "xr.DataArray":
        """An array (all draws, ...) with the dimensions chain, draw and those given."""
        import xarray as xr

        coords = {"chain": self.chains, "draw": self.draws} | {
            d: list(c) for d, c in coords.items()
        }
        shaped = array.reshape(len(self.chains), len(self.draws), *array.shape[1:])
        return xr.DataArray(shaped, coords, list(coords), name)


def open_process(fit: "Fit | Process") -> Process:
    """From a file, this needs neither xarray nor pandas."""
    if isinstance(fit, Process):
        return fit
    if isinstance(fit, str | os.PathLike):
        with opened(fit) as file:
            spec = Spec.from_json(file["constant_data"][RECORD].asstr()[0])

            def from_file(group: str, name: str, dims: Sequence[str]) -> np.ndarray | None:
                if (variable := file.get(f"{group}/{name}")) is None:
                    return None
                if variable.shape is None or 0 in variable.shape:
                    return np.zeros(variable.shape or 0)
                if len(dims) == 0 or dims == (name,):
                    return np.asarray(variable[()])
                own = [axis[0].name.rpartition("/")[2] for axis in variable.dims]
                for dim in set(own) & set(spec.coords):
                    _check_labels(spec, dim, _strings(variable.dims[own.index(dim)][0]))
                return variable[()].transpose([own.index(dim) for dim in dims])

            return _read(spec, from_file)
    tree: Any = as_tree(fit)
    spec = Spec.from_json(str(tree["constant_data"][RECORD].values[0]))

    def from_tree(group: str, name: str, dims: Sequence[str]) -> np.ndarray | None:
        if group not in tree.children or name not in tree[group].variables:
            return None
        variable = tree[group][name]
        if dims and set(variable.dims) != set(dims):
            raise InputError(f"The fit's {name} must keep its dimensions {tuple(dims)}.")
        for dim in set(dims) & set(spec.coords):
            _check_labels(spec, dim, variable[dim].values)
        return variable.transpose(*dims).values if dims else variable.values

    return _read(spec, from_tree)


def _strings(scale: Any) -> np.ndarray:
    return scale.asstr()[()] if scale.dtype.kind in "OS" else scale[()]


def _check_labels(spec: Spec, dim: str, found: np.ndarray) -> None:
    if [str(label(value)) for value in found] != [str(value) for value in spec.coords[dim]]:
        raise InputError(
            f"The fit was cut or reordered along {dim!r}. Select only chains and draws."
        )


def _read(spec: Spec, get: Getter) -> Process:
    # Prior draws stand in only where there is no posterior.
    group = "posterior" if get("posterior", "draw", ()) is not None else "prior"
    chains, draws = (get(group, dim, (dim,)) for dim in ("chain", "draw"))
    if chains is None or draws is None or not len(chains) * len(draws):
        raise InputError("The fit has no draws. Give what `pm.sample` returned.")
    values = {}
    for quantity in spec.quantities:
        shape, keyed = spec.shape(quantity), quantity.keyed
        dims, pieces = quantity.dims[keyed:], []
        for name in quantity.variables:
            array, n = get(group, name, ("chain", "draw", *dims)), len(chains) * len(draws)
            if name in spec.constants:
                array, n = np.array(spec.constants[name]), 1
            elif array is None:  # `pm.do` has fixed it.
                array, n = get("constant_data", name, dims), 1
            if array is None and 0 not in shape:
                raise InputError(f"The fit lacks the variable {name!r}. Sample without var_names=.")
            if array is None or 0 in shape:  # A graph without arcs.
                array, n = np.zeros(0), 1
            pieces.append(array.reshape(n, *shape[keyed:]))
        values[quantity.name] = np.stack(np.broadcast_arrays(*pieces), 1) if keyed else pieces[0]
        if not (np.abs(values[quantity.name] - 0.5) < 0.5 + 1e-9).all():
            raise InputError(f"The fit's {quantity.name} has values that are no probabilities.")
        values[quantity.name] = values[quantity.name].clip(0, 1).astype(float)
    findings = get("observed_data", FINDINGS, ("patient", "site"))
    codes = get("constant_data", PATIENTS, ("patient", "column"))
    recorded = None
    if findings is not None and codes is not None:
        recorded = Patients(spec, findings.astype(np.int8), codes.astype(int))
    return Process(spec, values, chains, draws, recorded)
