"""The description of a spread process: everything about a model except its numbers.

A process is a set of named *quantities*. Each is an array whose leading dimensions are named
after columns of the cohort (`t_group`, `hospital`) or are the hidden `component`, and whose
last dimension is fixed by its name. A *stratum* is one choice of label for every column.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lypymc._core.graph import SIDES, Graph
from lypymc._core.labels import Label
from lypymc._core.modalities import PERFECT, UNKNOWN, Modality
from lypymc._errors import InputError

FORMAT_VERSION = 1
COMPONENT = "component"
# The names under which a fit holds the findings, the patients' columns and the spec.
FINDINGS, PATIENTS, FORMAT, RECORD = "findings", "patient_labels", "lypymc_format", "lypymc_spec"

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

type Values = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Quantity:
    """One array of the process.

    Attributes:
        variables: The variable of the fit that holds it, or if `keyed`, one for each label
            of `by`.
    """

    name: str
    by: tuple[str, ...]
    variables: tuple[str, ...] = ()
    keyed: bool = False

    @property
    def dims(self) -> tuple[str, ...]:
        last = LAST_DIMENSION[self.name]
        return (*self.by, last) if last else self.by


@dataclass(frozen=True)
class Spec:
    """A spread process and the way in which it was observed.

    Attributes:
        midline: Whether midline status is "data", "given" or "ignored".
        modalities: The accuracies known to the cohort.
        raw: The modalities whose readings were observed; empty for the consensus.
        labels: The labels along `time`, `component` and each column.
        described: The labels of the columns that a fit records for each patient.
        constants: The values of the variables that are fixed, as nested lists. In the model
            they could be changed later, without the likelihood following.
    """

    graph: Graph
    cascade: bool
    midline: str
    modalities: tuple[tuple[str, Modality], ...]
    raw: tuple[str, ...]
    quantities: tuple[Quantity, ...]
    labels: tuple[tuple[str, tuple[Label, ...]], ...]
    described: tuple[tuple[str, tuple[Label, ...]], ...] = field(default=(), compare=False)
    constants: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def has(self, name: str) -> bool:
        return any(quantity.name == name for quantity in self.quantities)

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        labels = {dim: list(values) for dim, values in self.labels}
        return {**self.graph.coords, "modality": list(self.raw), **labels}

    def shape(self, quantity: Quantity) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in quantity.dims)

    @property
    def base(self) -> int:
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
    def sites(self) -> list[str]:
        """Labels of the columns of the observed array."""
        names = [
            f"{modality} {side} {level}".strip()
            for modality in self.raw or [""]
            for side in self.sides
            for level in self.graph.levels
        ]
        return names if self.midline == "ignored" else [*names, "midline"]

    def split(self, findings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(..., site) to readings (..., modality, side, level) and midline status (...)."""
        shape = (len(self.raw) or 1, len(self.sides), len(self.graph.levels))
        readings = findings[..., : np.prod(shape)].reshape(*findings.shape[:-1], *shape)
        if self.midline == "ignored":
            return readings, np.full(findings.shape[:-1], UNKNOWN, np.int8)
        return readings, findings[..., -1]

    def join(self, readings: np.ndarray, midline: np.ndarray) -> np.ndarray:
        """The inverse of `split`, for one cohort."""
        flat = readings.reshape(len(readings), -1)
        joined = flat if self.midline == "ignored" else np.column_stack([flat, midline])
        return joined.astype(np.int8)

    def select(self, values: Values, strata: np.ndarray) -> dict[str, np.ndarray]:
        """Every quantity for some strata, shaped (draw, stratum, component, last).

        Args:
            values: Each quantity with a leading draw axis, of length 1 if it is constant.
            strata: Label positions, shaped (stratum, column).
        """
        n_components = len(self.coords.get(COMPONENT, [0]))
        positions = {dim: strata[:, [i]] for i, dim in enumerate(self.columns)}
        positions[COMPONENT] = np.arange(n_components)[None, :]
        shape = (max(len(array) for array in values.values()), len(strata), n_components)
        dtype = values["b_ipsi"].dtype
        chosen = {"mixing": np.ones((1, 1, 1, 1), dtype)}
        for quantity in self.quantities:
            array, by = values[quantity.name], quantity.by
            if quantity.name == "mixing":
                by = quantity.dims
            if len(by) == len(quantity.dims):
                array = array[..., None]
            index: Any = (slice(None), *(positions[dim] for dim in by))
            chosen[quantity.name] = array[index] if by else array[:, None, None]
        for name, last in LAST_DIMENSION.items():
            if name not in chosen:
                zeros = np.zeros((1, 1, 1, len(self.coords[last]) if last else 1), dtype)
                chosen[name] = chosen.get(STAND_IN.get(name, ""), zeros)
        return {name: np.broadcast_to(a, (*shape, a.shape[-1])) for name, a in chosen.items()}

    def to_json(self) -> str:
        return json.dumps(
            {
                "format_version": FORMAT_VERSION,
                "levels": self.graph.levels,
                "arcs": self.graph.coords["arc"],
                "cascade": self.cascade,
                "midline": self.midline,
                "modalities": {name: asdict(modality) for name, modality in self.modalities},
                "raw": self.raw,
                "quantities": [asdict(quantity) for quantity in self.quantities],
                "labels": dict(self.labels),
                "described": dict(self.described),
                "constants": self.constants,
            }
        )

    @classmethod
    def from_json(cls, text: str) -> "Spec":
        record = json.loads(text)
        check_version(record["format_version"], FORMAT_VERSION, "The fit")
        return cls(
            graph=Graph(levels=record["levels"], arcs=record["arcs"]),
            cascade=record["cascade"],
            midline=record["midline"],
            modalities=tuple((name, Modality(**m)) for name, m in record["modalities"].items()),
            raw=tuple(record["raw"]),
            quantities=tuple(
                Quantity(q["name"], tuple(q["by"]), tuple(q["variables"]), q["keyed"])
                for q in record["quantities"]
            ),
            labels=tuple((dim, tuple(values)) for dim, values in record["labels"].items()),
            described=tuple((dim, tuple(values)) for dim, values in record["described"].items()),
            constants=record["constants"],
        )


def check_version(found: int, supported: int, what: str) -> None:
    if found > supported:
        raise InputError(
            f"{what} has format version {found}, and this lypymc reads versions up to "
            f"{supported}. Upgrade lypymc to open it."
        )
