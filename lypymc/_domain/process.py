"""The description of a spread process: everything about a model except its numbers.

A process is a set of named *quantities*. Each is an array whose leading dimensions are named
after columns of the cohort (`t_group`, `hospital`) or are the hidden `component`, and whose
last dimension is mostly fixed by its name. A *stratum* is one choice of label for every column.
A *term* is a quantity that shifts the log odds of others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask, Positions
from lypymc._domain.graph import SIDES, Graph
from lypymc._domain.labels import Label
from lypymc._domain.modalities import PERFECT, Modality, consensus, detectable
from lypymc._domain.recoding import Recoding
from lypymc._domain.support import Support

COMPONENT, TERM = "component", "shift"
# A quantity such as "sensitivity CT" takes the place of that modality's entry.
ACCURACIES = ("sensitivity", "specificity")

LAST_DIMENSION: Mapping[str, str | None] = {
    "b_ipsi": "level",
    "b_contra": "level",
    "b_crossed": "level",
    "t": "arc",
    "t_contra": "arc",
    "t_micro": "arc",
    "t_micro_contra": "arc",
    "growth": "level",
    "p_cross": None,
    "p_onset": None,
    "times": "time",
    "mixing": COMPONENT,
    "sensitivity": "modality",
    "specificity": "modality",
}
# What stands in for a quantity that a model leaves out. All others are zero.
STAND_IN = {"b_crossed": "b_contra", "t_contra": "t", "t_micro_contra": "t_micro"}

# Each quantity by name, shaped (draw, *its dims).
type QuantityValues = Mapping[str, Floats]


@dataclass(frozen=True)
class Quantity:
    """One array of the process.

    Attributes:
        variables: The variable of the fit that holds it, or if `keyed`, one for each label
            of `by`.
        last: The dimensions after `by`.
        shifts: The terms that are added to its log odds.
        slope: For a term: a column, and the value of it from which the distance multiplies it.
        blend: Whether it holds the share of `b_ipsi` in a mean with `b_contra`.
    """

    name: str
    by: tuple[str, ...]
    variables: tuple[str, ...] = ()
    keyed: bool = False
    last: tuple[str, ...] | None = None
    shifts: tuple[str, ...] = ()
    slope: tuple[str, float] | None = None
    blend: bool = False

    @property
    def dims(self) -> tuple[str, ...]:
        if self.last is not None:
            return (*self.by, *self.last)
        last = LAST_DIMENSION[self.name]
        return (*self.by, last) if last else self.by

    @property
    def is_term(self) -> bool:
        return self.name.startswith(TERM)

    @property
    def is_accuracy(self) -> bool:
        return self.name.startswith(ACCURACIES)


@dataclass(frozen=True)
class Process:
    """A spread process and the way in which it was observed.

    Attributes:
        midline: Whether midline status is "data", "given" or "ignored".
        modalities: The accuracies known to the cohort.
        raw: The modalities whose readings were observed; empty for the consensus.
        labels: The labels along `time`, `component` and each column.
        described: The labels of the columns that a fit records for each patient.
        wholes: The levels that were observed beside their sub-levels in the graph. Such a level
            reads positive if any of its parts does.
        given: Those of `raw` that are conditioned on.
        weighted: Whether patients count other than once.
        repeats: Whether an earlier part of the model explains some of the same readings.
        renamed: The fit's name for a dimension, where another part of the model has the usual one.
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
    recoding: Recoding = field(default=Recoding(), compare=False)
    renamed: Mapping[str, str] = field(default_factory=dict, compare=False)
    support: Support = field(default=Support(), compare=False)
    constants: Mapping[str, Floats] = field(default_factory=dict, compare=False)

    @cached_property
    def by_name(self) -> dict[str, Quantity]:
        return {quantity.name: quantity for quantity in self.quantities}

    @property
    def counts_once(self) -> bool:
        """Whether each patient's readings enter the model once, as leave-one-out needs."""
        return not (self.weighted or self.repeats)

    def has(self, name: str) -> bool:
        return name in self.by_name

    def quantity_or_stand_in(self, name: str) -> Quantity | None:
        return self.by_name.get(name) or self.by_name.get(STAND_IN.get(name, ""))

    def with_inputs(self, quantity: Quantity) -> list[Quantity]:
        """A quantity, and all those that enter it."""
        others = ("b_ipsi", "b_contra") if quantity.blend else quantity.shifts
        return [quantity, *(q for name in others for q in self.with_inputs(self.by_name[name]))]

    @cached_property
    def dependencies(self) -> dict[str, tuple[str, ...]]:
        """The columns, and perhaps the component, on which each quantity's value depends."""
        own = {q.name: (*q.by, *(q.slope[:1] if q.slope else ())) for q in self.quantities}
        return {
            q.name: tuple(dict.fromkeys(c for part in self.with_inputs(q) for c in own[part.name]))
            for q in self.quantities
        }

    @property
    def continuous(self) -> list[str]:
        """The columns that enter only as numbers, so that any value will do."""
        return [c for c in self.columns if not any(c in q.by for q in self.quantities)]

    def distances(self, term: Quantity) -> list[float]:
        """What a slope is multiplied by, for each label of its column."""
        assert term.slope is not None
        return [float(value) - term.slope[1] for value in self.coords[term.slope[0]]]

    @cached_property
    def coords(self) -> dict[str, Sequence[Label]]:
        labels = {dim: list(values) for dim, values in self.labels}
        return {**self.graph.coords, "modality": list(self.raw), "side": self.sides, **labels}

    def shape(self, quantity: Quantity) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in quantity.dims)

    @property
    def n_conditions(self) -> int:
        return 3 if self.has("growth") else 2

    @property
    def sides(self) -> tuple[str, ...]:
        return SIDES if self.has("b_contra") else SIDES[:1]

    @property
    def rate_sides(self) -> tuple[str, ...]:
        """The sides, and "crossed" if a crossed tumour has rates of its own."""
        return (*self.sides, *["crossed"] * self.has("b_crossed"))

    @property
    def crosses(self) -> bool:
        return self.has("p_cross") or self.has("p_onset")

    @property
    def columns(self) -> list[str]:
        """The columns of the cohort on which the process depends."""
        return [dim for dim, _ in self.labels if dim not in ("time", COMPONENT)]

    @property
    def observed_modalities(self) -> list[Modality]:
        """The modalities behind the observed findings. The consensus counts as the truth."""
        return [dict(self.modalities)[name] for name in self.raw] or [PERFECT]

    @property
    def read_levels(self) -> tuple[str, ...]:
        return (*self.graph.levels, *self.wholes)

    @property
    def sites(self) -> list[str]:
        """Labels of the columns of the observed array."""
        names = [
            f"{modality} {side} {level}".strip()
            for modality in self.raw or [""]
            for side in self.sides
            for level in self.read_levels
        ]
        return names if self.midline == "ignored" else [*names, "midline"]

    def split_findings(self, findings: Findings) -> tuple[Findings, Findings]:
        """(..., site) to readings (..., modality, side, read level) and midline status (...)."""
        shape = (len(self.raw) or 1, len(self.sides), len(self.read_levels))
        readings = findings[..., : np.prod(shape)].reshape(*findings.shape[:-1], *shape)
        if self.midline == "ignored":
            return readings, np.full(findings.shape[:-1], UNKNOWN, np.int8)
        return readings, findings[..., -1]

    def join_findings(self, readings: Findings | Mask, midline: Findings | Mask) -> Findings:
        """The inverse of `split`, for one cohort."""
        flat = readings.reshape(len(readings), -1)
        joined = flat if self.midline == "ignored" else np.column_stack([flat, midline])
        return joined.astype(np.int8)

    def conditioned_on(self, findings: Findings) -> Findings:
        """The findings (..., site) that are given, and unknown for all others."""
        per_modality = len(self.sides) * len(self.read_levels)
        given = np.repeat([name in self.given for name in self.raw or [""]], per_modality)
        given = np.append(given, [self.midline == "given"] * (self.midline != "ignored"))
        return np.where(given, findings, UNKNOWN).astype(np.int8)

    def consensus_states(self, findings: Findings) -> Findings:
        """(patient, site) to the consensus (patient, side, level)."""
        readings = self.split_findings(findings)[0][..., : len(self.graph.levels)]
        if not self.raw:
            return readings[:, 0]
        own = [m for m, name in enumerate(self.raw) if name not in self.recoding.derived]
        return consensus(readings[:, own], [self.observed_modalities[m] for m in own])

    def explained_states(self, findings: Findings) -> Findings:
        """As `states`, from the readings that are not given."""
        return self.consensus_states(
            np.where(self.conditioned_on(findings) == UNKNOWN, findings, UNKNOWN)
        )

    def value_at(self, quantity: Quantity, values: QuantityValues, strata: Positions) -> Floats:
        """Shaped (draw, stratum, component, side, last), with length 1 where it does not vary.

        Args:
            values: Each quantity with a leading draw axis, of length 1 if it is constant.
            strata: Label positions, shaped (stratum, column).
        """
        positions = {dim: strata[:, [i]] for i, dim in enumerate(self.columns)}
        positions[COMPONENT] = np.arange(len(self.coords.get(COMPONENT, [0])))[None, :]
        array, by = (
            values[quantity.name],
            quantity.dims if quantity.name == "mixing" else quantity.by,
        )
        last = (1, 1, *array.shape[1 + len(by) :])[-2:]
        array = array.reshape(*array.shape[: 1 + len(by)], *last)
        index: list[slice | Positions] = [slice(None), *(positions[dim] for dim in by)]
        array = array[tuple(index)] if by else array[:, None, None]
        if quantity.slope:
            distance = np.array(self.distances(quantity))[positions[quantity.slope[0]]]
            return array * distance[..., None, None]
        if quantity.blend:
            ipsi, contra = (
                self.value_at(self.by_name[f"b_{side}"], values, strata) for side in SIDES
            )
            return array * ipsi + (1 - array) * contra
        if not quantity.shifts:
            return array
        shift = sum(self.value_at(self.by_name[name], values, strata) for name in quantity.shifts)
        raised = array * np.exp(np.clip(shift, -700, 700))
        return raised / (1 - array + raised)

    def rates_at(self, values: QuantityValues, strata: Positions) -> dict[str, Floats]:
        """Every rate, `times` and `mixing` as in `at`, shaped (draw, stratum, component, last)."""
        chosen = {"mixing": np.ones((1, 1, 1, 1))}
        for name, last in LAST_DIMENSION.items():
            if name in self.by_name and name not in ACCURACIES:
                chosen[name] = self.value_at(self.by_name[name], values, strata)[..., 0, :]
            elif name not in (*ACCURACIES, "mixing"):
                zeros = np.zeros((1, 1, 1, len(self.coords[last]) if last else 1))
                chosen[name] = chosen.get(STAND_IN.get(name, ""), zeros)
        n_draws = max(len(array) for array in values.values())
        shape = (n_draws, len(strata), len(self.coords.get(COMPONENT, [0])))
        return {name: np.broadcast_to(a, (*shape, a.shape[-1])) for name, a in chosen.items()}

    def accuracy_of(self, modality: str) -> list[Quantity]:
        """The quantities that hold the sensitivity and the specificity of one of `raw`."""
        return [self.by_name.get(f"{kind} {modality}") or self.by_name[kind] for kind in ACCURACIES]

    def chance_positive(self, modality: str, values: QuantityValues, strata: Positions) -> Floats:
        """P(one of `raw` reads positive), as in `at` with the level's condition as a last axis."""
        m = self.raw.index(modality)
        sensitivity, specificity = (
            self.value_at(q, values, strata)[
                ..., [m] if q.name in ACCURACIES else slice(None), None
            ]
            for q in self.accuracy_of(modality)
        )
        sees = detectable([self.observed_modalities[m]], self.n_conditions)[0]
        return np.where(sees, sensitivity, 1 - specificity)
