"""The description of a spread process: everything about a model except its numbers.

A process is a set of named *quantities* (see `quantity.py`), the labels along their axes, and the
way in which the patients were observed. A *stratum* is one choice of label for every column on
which the process depends. Given the quantities' values, `Process.rates_at` computes the rates of
any stratum.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask, Positions
from lypymc._domain.graph import SIDES, Graph
from lypymc._domain.labels import MISSING, Label, as_label
from lypymc._domain.modalities import PERFECT, Modality, consensus, detectable
from lypymc._domain.moves import Sweep, sweep
from lypymc._domain.quantity import (
    ACCURACIES,
    COMPONENT,
    LAST_DIMENSION,
    STAND_IN,
    STEP,
    WITHOUT_STEPS,
    Quantity,
    QuantityValues,
)
from lypymc._domain.recoding import Recoding
from lypymc._domain.support import Support
from lypymc._domain.time_prior import binomial


@dataclass(frozen=True)
class Process:
    """A spread process and the way in which it was observed.

    Attributes:
        cascade: Whether a level sees its parents' new state instead of their old one.
        midline: Whether midline status is "data", "given" or "ignored".
        modalities: The accuracies known to the cohort.
        raw: The modalities whose readings were observed. It is empty for the consensus.
        labels: The labels along `time`, `component`, `step` and each column.
        described: The labels of the columns that a fit records for each patient.
        wholes: The levels that were observed beside their sub-levels in the graph. Such a level
            reads positive if any of its parts does.
        given: Those of `raw` that are conditioned on.
        weighted: Whether patients count other than once.
        repeats: Whether an earlier part of the model explains some of the same readings.
        stepwise: Whether some rates change from step to step. Otherwise `step` may be a column.
        recoding: How the model rearranged its table.
        renamed: The fit's name for a dimension, where another part of the model has the usual one.
        support: What the patients say too little about.
        constants: The values of the variables that are fixed. In the model they could
            be changed later, without the likelihood following.
    """

    graph: Graph
    cascade: bool
    midline: str
    modalities: tuple[tuple[str, Modality], ...]
    raw: tuple[str, ...]
    quantities: tuple[Quantity, ...]
    labels: tuple[tuple[str, tuple[Label, ...]], ...]
    described: tuple[tuple[str, tuple[Label, ...]], ...] = field(default=(), compare=False)
    wholes: tuple[str, ...] = ()
    given: tuple[str, ...] = ()
    weighted: bool = False
    repeats: bool = False
    stepwise: bool = False
    recoding: Recoding = field(default=Recoding(), compare=False)
    renamed: Mapping[str, str] = field(default_factory=dict, compare=False)
    support: Support = field(default=Support(), compare=False)
    constants: Mapping[str, Floats] = field(default_factory=dict, compare=False)

    # The quantities

    @cached_property
    def by_name(self) -> dict[str, Quantity]:
        return {quantity.name: quantity for quantity in self.quantities}

    def has(self, name: str) -> bool:
        return name in self.by_name

    def quantity_or_stand_in(self, name: str) -> Quantity | None:
        if not self.has(name):
            name = STAND_IN.get(name, name)
        return self.by_name.get(name)

    def with_inputs(self, quantity: Quantity) -> list[Quantity]:
        """List a quantity, and all those from which its value is computed."""
        quantities = [quantity]
        for name in quantity.inputs:
            quantities += self.with_inputs(self.by_name[name])
        return quantities

    @cached_property
    def dependencies(self) -> dict[str, tuple[str, ...]]:
        """The columns, and perhaps the component and the step, on which each value depends."""
        dependencies = {}
        for quantity in self.quantities:
            dims = [dim for part in self.with_inputs(quantity) for dim in part.varies_with]
            dependencies[quantity.name] = tuple(dict.fromkeys(dims))
        return dependencies

    def shape(self, quantity: Quantity) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in quantity.dims)

    @cached_property
    def positions(self) -> dict[str, Positions]:
        """Where each entry lies if the numbers 0 and 1 and all quantities are laid end to end.

        Each array is shaped like one draw of its quantity: (1, *its dims).
        """
        positions = {}
        start = 2
        for quantity in self.quantities:
            shape = self.shape(quantity)
            size = math.prod(shape)
            positions[quantity.name] = start + np.arange(size).reshape(1, *shape)
            start += size
        return positions

    def accuracy_of(self, modality: str) -> list[Quantity]:
        """Give the quantities that hold the sensitivity and the specificity of one of `raw`."""
        return [self.by_name.get(f"{kind} {modality}") or self.by_name[kind] for kind in ACCURACIES]

    @property
    def sweep(self) -> Sweep:
        """The moves of one time step."""
        return sweep(self.graph, self.n_conditions, self.cascade)

    # The axes

    @cached_property
    def coords(self) -> dict[str, Sequence[Label]]:
        """The labels along every dimension."""
        labels = {dim: list(values) for dim, values in self.labels}
        for quantity in self.quantities:
            if quantity.curve:
                _, knots = quantity.curve
                labels[quantity.knot_dim] = list(map(as_label, knots))
        return {**self.graph.coords, "modality": list(self.raw), "side": self.sides, **labels}

    @property
    def columns(self) -> list[str]:
        """The columns of the cohort on which the process depends."""
        hidden = ("time", COMPONENT, STEP) if self.stepwise else ("time", COMPONENT)
        return [dim for dim, _ in self.labels if dim not in hidden]

    @property
    def continuous(self) -> list[str]:
        """The columns that enter only as numbers, so that any value will do."""
        grouping = {column for quantity in self.quantities for column in quantity.by}
        return [column for column in self.columns if column not in grouping]

    @property
    def optional(self) -> list[str]:
        """The continuous columns that have terms for a patient without a value."""
        return [column for column in self.continuous if MISSING in self.coords[column]]

    def numbers(self, column: str) -> list[float]:
        """List the values of a continuous column, without "unknown"."""
        return [float(label) for label in self.coords[column] if label != MISSING]

    @property
    def n_conditions(self) -> int:
        """How many conditions a level has: 2, or 3 if disease is first microscopic."""
        return 3 if self.has("growth") else 2

    @property
    def n_states(self) -> int:
        """How many states one side has."""
        return self.n_conditions ** len(self.graph.levels)

    @property
    def n_components(self) -> int:
        return len(self.coords.get(COMPONENT, [0]))

    @property
    def n_times(self) -> int:
        """How many times of diagnosis there are: t_max + 1."""
        return len(self.coords["time"])

    @property
    def n_rate_sets(self) -> int:
        """How many sets of rates a patient has: one for each step, or one for all steps."""
        return self.n_times - 1 if self.stepwise else 1

    @property
    def sides(self) -> tuple[str, ...]:
        return SIDES if self.has("b_contra") else SIDES[:1]

    @property
    def rate_sides(self) -> tuple[str, ...]:
        """The sides, and "crossed" if a crossed tumour has rates of its own."""
        return (*self.sides, "crossed") if self.has("b_crossed") else self.sides

    @property
    def crosses(self) -> bool:
        """Whether the tumour can cross the midline."""
        return self.has("p_cross") or self.has("p_onset")

    # The findings. Their sites are the readings by modality, side and level, and then the midline.

    @property
    def counts_once(self) -> bool:
        """Whether each patient's readings enter the model once, as leave-one-out needs."""
        return not (self.weighted or self.repeats)

    @property
    def observed_modalities(self) -> list[Modality]:
        """The modalities of the observed findings. The consensus counts as the truth."""
        return [dict(self.modalities)[name] for name in self.raw] or [PERFECT]

    @property
    def read_levels(self) -> tuple[str, ...]:
        """The levels that have readings: those of the graph, and then the wholes."""
        return (*self.graph.levels, *self.wholes)

    @property
    def sites(self) -> list[str]:
        """The labels along the last axis of the findings, such as "CT ipsi II"."""
        names = [f"{side} {level}" for side in self.sides for level in self.read_levels]
        if self.raw:
            names = [f"{modality} {name}" for modality in self.raw for name in names]
        return names if self.midline == "ignored" else [*names, "midline"]

    def split_findings(self, findings: Findings) -> tuple[Findings, Findings]:
        """Split findings (..., site) into readings and midline status.

        The readings are shaped (..., modality, side, read level), and the status (...).
        """
        leading = findings.shape[:-1]
        shape = (len(self.raw) or 1, len(self.sides), len(self.read_levels))
        readings = findings[..., : math.prod(shape)].reshape(*leading, *shape)
        if self.midline == "ignored":
            return readings, np.full(leading, UNKNOWN, np.int8)
        return readings, findings[..., -1]

    def join_findings(self, readings: Findings | Mask, midline: Findings | Mask) -> Findings:
        """Undo `split_findings`, for one cohort."""
        findings = readings.reshape(len(readings), -1).astype(np.int8)
        if self.midline != "ignored":
            findings = np.column_stack([findings, midline.astype(np.int8)])
        return findings

    def conditioned_on(self, findings: Findings) -> Findings:
        """Keep those of the findings (..., site) that are given, and make all others unknown."""
        per_modality = len(self.sides) * len(self.read_levels)
        is_given = np.repeat([name in self.given for name in self.raw or [""]], per_modality)
        if self.midline != "ignored":
            is_given = np.append(is_given, self.midline == "given")
        return np.where(is_given, findings, UNKNOWN).astype(np.int8)

    def consensus_states(self, findings: Findings) -> Findings:
        """Reduce findings (patient, site) to their consensus, shaped (patient, side, level)."""
        readings = self.split_findings(findings)[0][..., : len(self.graph.levels)]
        if not self.raw:
            return readings[:, 0]
        examined = [m for m, name in enumerate(self.raw) if name not in self.recoding.derived]
        return consensus(readings[:, examined], [self.observed_modalities[m] for m in examined])

    def explained_states(self, findings: Findings) -> Findings:
        """Reduce findings to the consensus of those readings that are not given."""
        is_explained = self.conditioned_on(findings) == UNKNOWN
        return self.consensus_states(np.where(is_explained, findings, UNKNOWN))

    # The numbers of a stratum

    @cached_property
    def bases(self) -> dict[str, Floats]:
        """`Quantity.basis` of each slope and curve at its column's labels. "unknown" gets NaN."""
        bases = {}
        for term in self.quantities:
            if term.number_column:
                labels = self.coords[term.number_column]
                numbers = np.array([np.nan if x == MISSING else x for x in labels], float)
                bases[term.name] = term.basis(numbers)
        return bases

    def value_at(self, quantity: Quantity, values: QuantityValues, strata: Positions) -> Floats:
        """Compute a quantity's value in some strata, with all its terms applied.

        A rate p with the terms s becomes expit(logit(p) + sum of s).

        Args:
            values: Each quantity with a leading draw axis, of length 1 if it is constant.
            strata: Label positions, shaped (stratum, column).

        Returns:
            An array shaped (draw, stratum, component, step, side, last), with length 1 along each
            axis on which it does not depend.
        """
        positions = self._label_positions(strata)
        value = self._stored_at(quantity, values, positions)
        inputs = [self.value_at(self.by_name[name], values, strata) for name in quantity.inputs]
        if quantity.number_column:
            basis = self.bases[quantity.name][positions[quantity.number_column]]
            value = (value * basis[..., None, None]).sum(axis=-3)
            if quantity.missing:
                value = np.where(np.isnan(basis[..., :1, None]), inputs[0], value)
        else:
            value = value[..., 0, :, :]
        for column, label in quantity.only:
            has_label = np.array([other == label for other in self.coords[column]])
            value = value * has_label[positions[column], None, None]
        if quantity.blend:
            ipsi, contra = inputs
            return value * ipsi + (1 - value) * contra
        if quantity.shifts:
            # Working with odds keeps a rate of exactly 0 or 1, and the bounds keep them finite.
            raised = value * np.exp(np.clip(sum(inputs), -700, 700))
            value = raised / (1 - value + raised)
        return binomial(value, self.n_times - 1) if quantity.binomial else value

    def _label_positions(self, strata: Positions) -> dict[str, Positions]:
        """Give the position along each dimension. All broadcast to (stratum, component, step)."""
        positions = {
            COMPONENT: np.arange(self.n_components)[None, :, None],
            STEP: np.arange(self.n_rate_sets)[None, None, :],
        }
        for i, column in enumerate(self.columns):
            positions[column] = strata[:, i, None, None]
        return positions

    def _stored_at(
        self, quantity: Quantity, values: QuantityValues, positions: Mapping[str, Positions]
    ) -> Floats:
        """Pick the entries of a quantity's own array for some strata.

        The result is shaped (draw, stratum, component, step, knot, side, last).
        """
        array = values[quantity.name]
        # The last axis of the mixing weights is the component, so it is picked like a leading one.
        by = quantity.dims if quantity.name == "mixing" else quantity.by
        leading = array.shape[: 1 + len(by)]
        trailing = list(array.shape[len(leading) :])
        n_knots = trailing.pop(0) if quantity.curve else 1
        array = array.reshape(*leading, n_knots, *[1, 1, *trailing][-2:])
        if not by:
            return array[:, None, None, None]
        index: list[slice | Positions] = [slice(None), *(positions[dim] for dim in by)]
        return array[tuple(index)]

    def rates_at(self, values: QuantityValues, strata: Positions) -> dict[str, Floats]:
        """Compute every rate, `times` and `mixing`. What the model leaves out gets its default.

        The arguments are those of `value_at`. A rate is shaped (draw, stratum, component, step,
        last), with a single step if it never changes. Those in `WITHOUT_STEPS` lack that axis.
        """
        n_draws = max(len(array) for array in values.values())
        rates: dict[str, Floats] = {}
        for name, last in LAST_DIMENSION.items():
            if name in ACCURACIES:
                continue
            if self.has(name):
                rate = self.value_at(self.by_name[name], values, strata)[..., 0, :]
            elif name in STAND_IN:
                rate = rates[STAND_IN[name]]
            elif name == "mixing":
                rate = np.ones((1, 1))
            else:
                rate = np.zeros((1, len(self.coords.get(last, [])) if last else 1))
            rate = np.broadcast_to(
                rate, (n_draws, len(strata), self.n_components, *rate.shape[-2:])
            )
            rates[name] = rate[..., 0, :] if name in WITHOUT_STEPS else rate
        return rates

    def chance_positive(self, modality: str, values: QuantityValues, strata: Positions) -> Floats:
        """Compute P(one of `raw` reads positive | the level's condition).

        The arguments are those of `value_at`. The result is shaped (draw, stratum, component, side,
        level, condition), with length 1 along each axis on which it does not depend.
        """
        position = self.raw.index(modality)
        accuracies = []
        for quantity in self.accuracy_of(modality):
            value = self.value_at(quantity, values, strata)[..., 0, :, :]  # It has no steps.
            if quantity.name in ACCURACIES:  # It holds all modalities.
                value = value[..., [position]]
            accuracies.append(value[..., None])
        sensitivity, specificity = accuracies
        sees = detectable([self.observed_modalities[position]], self.n_conditions)[0]
        return np.where(sees, sensitivity, 1 - specificity)
