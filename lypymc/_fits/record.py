"""A fit as plain arrays, which is all that the answers know of it.

Start at `FitRecord`. It holds the process, the draws of its quantities, the `Patients` to whom it
was fitted, and the sampler's `Run`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask, Positions
from lypymc._domain.labels import Axes, Label
from lypymc._domain.process import Process
from lypymc._domain.quantity import Quantity
from lypymc._errors import InputError, unknown_name
from lypymc._files import PathLike
from lypymc._fits.sample_dims import SAMPLE_DIMS

if TYPE_CHECKING:
    import xarray as xr

# What users give as a fit or as draws of the current model, or a fit that is already open.
type Fit = xr.DataTree | xr.Dataset | Mapping[str, ArrayLike] | PathLike | FitRecord

MAX_RESULT_BYTES = 4 * 2**30
_ONLY_PRIOR = "These draws come from the prior: the fit has no posterior, and no data count."


@dataclass(frozen=True)
class Variable:
    """A stored array of any type, with the labels of those dimensions that have any."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    labels: Mapping[str, Sequence[Label]]

    @property
    def axes(self) -> Axes:
        """The labels along each dimension, or the positions where it has no labels."""
        sizes = zip(self.dims, self.values.shape, strict=True)
        return [self.labels.get(dim, range(size)) for dim, size in sizes]

    def transposed(self, dims: Sequence[str]) -> "Variable":
        order = [self.dims.index(dim) for dim in dims]
        return replace(self, dims=tuple(dims), values=self.values.transpose(order))

    def draws_first(self) -> "Variable":
        """Move `chain` and `draw` to the front, as far as the array has them."""
        leading = [dim for dim in SAMPLE_DIMS if dim in self.dims]
        others = [dim for dim in self.dims if dim not in SAMPLE_DIMS]
        return self.transposed([*leading, *others])

    def equals(self, other: "Variable") -> bool:
        """Tell whether dimensions, labels and values agree. NaN agrees with NaN."""
        if self.dims != other.dims or self.labels != other.labels:
            return False
        return np.array_equal(self.values, other.values, equal_nan=self.values.dtype.kind == "f")


@dataclass(frozen=True)
class Run:
    """What a fit holds beside the process. Thinning leaves it whole.

    Attributes:
        parameters: The posterior's variables, each starting with chain and draw.
        divergences: The number of divergent draws, or None if the sampler does not count them.
        observed: The data of other likelihoods than that of the findings.
        attrs: The fit's own attributes, such as `log_evidence`.
        approximate: Whether the draws are anything other than whole chains of a sampler.
    """

    parameters: Mapping[str, Variable] = field(default_factory=dict)
    divergences: int | None = None
    observed: Mapping[str, Variable] = field(default_factory=dict)
    attrs: Mapping[str, str | float] = field(default_factory=dict)
    approximate: bool = False


@dataclass(frozen=True)
class Patients:
    """The patients of a fit.

    Attributes:
        findings: The observed array, shaped (patient, site).
        codes: The position of each patient's label in each column of `process.described`, shaped
            (patient, column). The columns on which the process depends come first.
        weights: How often each patient counts, or None if all count once.
        repeated: Which patients an earlier part has too. It is None if that holds for all or for
            none, and `process.repeats` then says which.
    """

    process: Process
    findings: Findings
    codes: Positions
    weights: Floats | None = None
    repeated: Mask | None = None

    def without_repeated(self) -> "Patients | None":
        """Leave out the patients whom an earlier part has too. Give None if no one is left."""
        if self.repeated is None:
            return None if self.process.repeats else self
        new = ~self.repeated
        weights = None if self.weights is None else self.weights[new]
        return Patients(self.process, self.findings[new], self.codes[new], weights)

    @property
    def strata(self) -> Positions:
        """The codes of the columns on which the process depends, shaped (patient, column)."""
        return self.codes[:, : len(self.process.columns)]

    def column(self, name: str) -> NDArray[np.object_]:
        """Give each patient's label in one column."""
        described = dict(self.process.described)
        if name not in described:
            raise unknown_name("recorded column", name, described)
        positions = self.codes[:, list(described).index(name)]
        return np.array(described[name], object)[positions]

    @property
    def midline(self) -> Findings:
        """Each patient's midline status: from the findings, or else from the recorded column."""
        if self.process.midline != "ignored":
            _, status = self.process.split_findings(self.findings)
            return status
        labels = self.column("midline")
        return np.select([labels == "yes", labels == "no"], [1, 0], UNKNOWN).astype(np.int8)

    def states(self, findings: Findings | None = None) -> tuple[Findings, Findings]:
        """Give the consensus, shaped (patient, side, level), and each patient's midline status.

        With `findings`, such as a replicate's, they take the place of the real ones.
        """
        patients = self if findings is None else replace(self, findings=findings)
        return self.process.consensus_states(patients.findings), patients.midline


@dataclass(frozen=True)
class FitRecord:
    """An opened fit. Its length is the number of draws in all chains together.

    Attributes:
        values: Each quantity by name, shaped (draw, *its dims). The first axis runs through one
            chain after the other, and has length 1 if the quantity is constant.
        chains: The labels of the chains.
        draws: The labels of the draws in each chain.
        recorded: The patients, if the fit holds any. `patients` insists on them.
        prior: Whether the draws are the prior's, for want of a posterior.
        prefix: How the names of this part's variables start, such as "surgery::" in a sub-model.
        unrecorded: What to tell a user who needs the patients, if there are none.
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
        """The sentences that cast doubt on every answer."""
        cautions = list(self.process.support.cautions)
        if self.prior:
            cautions.insert(0, _ONLY_PRIOR)
        return cautions

    def varies(self, quantities: Iterable[Quantity]) -> bool:
        """Tell whether any of the quantities, or any that enters one, differs between draws."""
        return any(
            len(self.values[source.name]) > 1
            for quantity in quantities
            for source in self.process.with_inputs(quantity)
        )

    @property
    def patients(self) -> Patients:
        """The patients, for an answer that must be refused without them."""
        if self.recorded is None:
            raise InputError(self.unrecorded)
        return self.recorded

    def at(self, draws: slice | Positions) -> dict[str, Floats]:
        """Select draws from `values`. A constant quantity keeps its one entry."""
        return {
            name: array if len(array) == 1 else array[draws] for name, array in self.values.items()
        }

    def blocks(self, size: int) -> Iterator["FitRecord"]:
        """Split the draws into records of at most `size` draws, each as one chain."""
        for start in range(0, len(self), size):
            draws = np.arange(start, min(start + size, len(self)))
            yield replace(self, values=self.at(draws), chains=np.zeros(1, int), draws=draws)

    def thinned(self, limit: int) -> "FitRecord":
        """Keep at most `limit` evenly spaced draws in all, but at least one in each chain."""
        if not isinstance(limit, int | np.integer) or limit < 1:
            raise InputError(f"draws must be a positive whole number, not {limit!r}.")
        n_chains = len(self.chains)
        n_draws = len(self.draws)
        n_kept = min(n_draws, max(1, limit // n_chains))
        kept = np.linspace(0, n_draws - 1, n_kept).astype(int)
        rows = np.arange(n_chains)[:, None] * n_draws + kept
        return replace(self, values=self.at(rows.ravel()), draws=self.draws[kept])

    def with_label(self, column: str, new: Label, weights: Floats) -> "FitRecord":
        """Add a label to a column, whose quantities are a weighted mean of the other labels'."""
        values = dict(self.values)
        for quantity in self.process.quantities:
            if column in quantity.by:
                array = values[quantity.name]
                axis = 1 + quantity.by.index(column)
                mean = np.expand_dims(np.tensordot(array, weights, (axis, 0)), axis)
                values[quantity.name] = np.concatenate([array, mean], axis)
        labels = dict(self.process.labels)
        labels[column] = (*labels[column], new)
        process = replace(self.process, labels=tuple(labels.items()))
        return replace(self, process=process, values=values)

    def check_size(self, per_draw: int) -> None:
        """Refuse an answer of `per_draw` floats for each draw, if it would fill the memory."""
        size = 8 * per_draw * len(self)
        if size > MAX_RESULT_BYTES:
            raise InputError(
                f"The answer would take {size / 2**30:.0f} GB. Ask for less, or thin the fit: "
                'fit.isel(draw=slice(None, None, 10), missing_dims="ignore").'
            )

    def labelled(
        self, array: NDArray[np.number], name: str, /, **coords: Iterable[Label]
    ) -> "xr.DataArray":
        """Label an array shaped (all draws, ...) by chain, draw and the dimensions in `coords`."""
        # Importing xarray takes longer than a risk, and the command line does without it.
        import xarray as xr

        # An array of mixed labels stays one, since NumPy would turn all of them into text.
        other_dims = {dim: x if isinstance(x, np.ndarray) else list(x) for dim, x in coords.items()}
        labels = {"chain": self.chains, "draw": self.draws, **other_dims}
        by_chain = array.reshape(len(self.chains), len(self.draws), *array.shape[1:])
        return xr.DataArray(by_chain, coords=labels, dims=list(labels), name=name)
