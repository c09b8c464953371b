"""A fit as plain arrays: all that the answers know of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask, Positions
from lypymc._domain.labels import Axes, Label
from lypymc._domain.process import Process, Quantity
from lypymc._errors import InputError, unknown_name
from lypymc._files import PathLike

if TYPE_CHECKING:
    import xarray as xr

# What users give as a fit or as draws of the current model, or a fit that is already open.
type Fit = xr.DataTree | xr.Dataset | Mapping[str, ArrayLike] | PathLike | FitRecord

MAX_RESULT_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Variable:
    """A stored array of any type, with the labels of those dimensions that have any."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    labels: Mapping[str, Sequence[Label]]

    @property
    def axes(self) -> Axes:
        sizes = zip(self.dims, self.values.shape, strict=True)
        return [self.labels.get(dim, range(size)) for dim, size in sizes]

    def transposed(self, dims: Sequence[str]) -> "Variable":
        order = [self.dims.index(dim) for dim in dims]
        return replace(self, dims=tuple(dims), values=self.values.transpose(order))

    def equals(self, other: "Variable") -> bool:
        alike = (self.dims, self.labels) == (other.dims, other.labels)
        return alike and np.array_equal(self.values, other.values, self.values.dtype.kind == "f")


@dataclass(frozen=True)
class Run:
    """What a fit holds beside the process. Thinning leaves it whole.

    Attributes:
        parameters: The posterior's variables, each starting with chain and draw.
        observed: The data of other likelihoods than that of the findings.
        attrs: The fit's own attributes, such as `log_evidence`.
        approximate: Whether the draws are no whole chains of a sampler.
    """

    parameters: Mapping[str, Variable] = field(default_factory=dict)
    divergences: int | None = None
    observed: Mapping[str, Variable] = field(default_factory=dict)
    attrs: Mapping[str, str | float] = field(default_factory=dict)
    approximate: bool = False


@dataclass(frozen=True)
class Patients:
    """The patients of a fit: findings (patient, site) and label positions (patient, column).

    Attributes:
        repeated: Those that an earlier call of `observe` has too, if it has only some.
    """

    process: Process
    findings: Findings
    codes: Positions
    weights: Floats | None = None
    repeated: Mask | None = None

    def without_repeated(self) -> "Patients | None":
        if self.repeated is None:
            return None if self.process.repeats else self
        new = ~self.repeated
        weights = None if self.weights is None else self.weights[new]
        return Patients(self.process, self.findings[new], self.codes[new], weights)

    @property
    def strata(self) -> Positions:
        return self.codes[:, : len(self.process.columns)]

    def column(self, name: str) -> NDArray[np.object_]:
        """Each patient's label."""
        described = dict(self.process.described)
        if name not in described:
            raise unknown_name("recorded column", name, described)
        return np.array(described[name], object)[self.codes[:, list(described).index(name)]]

    @property
    def midline(self) -> Findings:
        if self.process.midline != "ignored":
            return self.process.split_findings(self.findings)[1]
        labels = self.column("midline")
        return np.select([labels == "yes", labels == "no"], [1, 0], UNKNOWN).astype(np.int8)

    def states(self, findings: Findings | None = None) -> tuple[Findings, Findings]:
        """The consensus (patient, side, level) and midline status, real or of a replicate."""
        own = self if findings is None else replace(self, findings=findings)
        return self.process.consensus_states(own.findings), own.midline


@dataclass(frozen=True)
class FitRecord:
    """An opened fit.

    Attributes:
        values: Each quantity with a leading axis over all draws, of length 1 if it is constant.
        chains: The labels of the chains, and `draws` those of the draws in each.
        prior: Whether the draws are the prior's, for want of a posterior.
        prefix: How the names of this call of `observe` start, in a sub-model.
        unrecorded: What to say if there are no patients.
    """

    process: Process
    values: dict[str, Floats]
    chains: Positions
    draws: Positions
    recorded: Patients | None = None
    run: Run = Run()
    prior: bool = False
    prefix: str = ""
    unrecorded: str = "This fit holds no patients. Fit the model to a cohort first."

    def __len__(self) -> int:
        return len(self.chains) * len(self.draws)

    @property
    def cautions(self) -> list[str]:
        """What casts doubt on every answer."""
        unfitted = "These draws come from the prior: the fit has no posterior, and no data count."
        return [*[unfitted] * self.prior, *self.process.support.cautions]

    def varies(self, quantities: Iterable[Quantity]) -> bool:
        """Whether they differ between draws."""
        return any(
            len(self.values[p.name]) > 1 for q in quantities for p in self.process.with_inputs(q)
        )

    @property
    def patients(self) -> Patients:
        if self.recorded is None:
            raise InputError(self.unrecorded)
        return self.recorded

    def at(self, draws: slice | Positions) -> dict[str, Floats]:
        return {name: a if len(a) == 1 else a[draws] for name, a in self.values.items()}

    def thinned(self, limit: int) -> "FitRecord":
        """At most about `limit` draws, evenly spaced in each chain."""
        if not isinstance(limit, int | np.integer) or limit < 1:
            raise InputError(f"draws must be a positive whole number, not {limit!r}.")
        n = len(self.draws)
        keep = np.linspace(0, n - 1, min(n, max(1, limit // len(self.chains)))).astype(int)
        flat = (np.arange(len(self.chains))[:, None] * n + keep).ravel()
        return replace(self, values=self.at(flat), draws=self.draws[keep])

    def with_label(self, column: str, new: Label, weights: Floats) -> "FitRecord":
        """Add a label whose quantities are a weighted mean of those of the others."""
        values = dict(self.values)
        for q in self.process.quantities:
            if column in q.by:
                axis = 1 + q.by.index(column)
                mean = np.expand_dims(np.tensordot(values[q.name], weights, (axis, 0)), axis)
                values[q.name] = np.concatenate([values[q.name], mean], axis)
        labels = tuple((d, (*own, new) if d == column else own) for d, own in self.process.labels)
        return replace(self, process=replace(self.process, labels=labels), values=values)

    def check_size(self, per_draw: int) -> None:
        if (size := 8 * per_draw * len(self)) > MAX_RESULT_BYTES:
            raise InputError(
                f"The answer would take {size / 2**30:.0f} GB. Ask for less, or thin the fit: "
                'fit.isel(draw=slice(None, None, 10), missing_dims="ignore").'
            )

    def labelled(
        self, array: NDArray[np.number], name: str, **coords: Iterable[Label]
    ) -> "xr.DataArray":
        """An array (all draws, ...) with the dimensions chain, draw and those given."""
        import xarray as xr

        labels = {
            "chain": self.chains,
            "draw": self.draws,
            **{d: list(c) for d, c in coords.items()},
        }
        shaped = array.reshape(len(self.chains), len(self.draws), *array.shape[1:])
        return xr.DataArray(shaped, labels, list(labels), name)
