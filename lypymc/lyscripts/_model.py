"""The PyMC model that a lyscripts configuration describes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from lypymc._core.graph import Graph
from lypymc._core.labels import T_CATEGORIES, t_group
from lypymc._core.modalities import Modality, spelled_as, with_overrides
from lypymc._data.cohort import Cohort
from lypymc._errors import InputError, listing, warn
from lypymc._model.observing import observe
from lypymc._model.spread import Spread, binomial_times, by
from lypymc.lyscripts._names import place


@dataclass(frozen=True)
class Settings:
    """A checked configuration.

    Attributes:
        names: lymph-model's parameter names, in the order of a sample's columns.
        places: Our parameter and label for each.
        stages: Each T-category's stage.
        frozen: The binomial `p` of the stages in which it is fixed.
        unsampled: Why samples of this configuration are no posterior, if they are none.
    """

    source: str
    graph: Graph
    kind: str
    t_max: int
    names: tuple[str, ...]
    places: tuple[tuple[str, str | None], ...]
    stages: tuple[str, ...]
    frozen: dict[str, float]
    modalities: dict[str, Modality]
    evolving: bool
    central: bool
    dataset: str
    unsampled: str


class Config:
    """A lyscripts model. Call it as `config(cohort)` to get the `pm.Model`, with uniform priors.

    `read_config` makes one.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @property
    def graph(self) -> Graph:
        """The configuration's levels and arcs."""
        return self._settings.graph

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """lymph-model's names, in the order in which lyscripts samples them."""
        return self._settings.names

    def __repr__(self) -> str:
        return f"<lyscripts {self._settings.kind} model: {self.graph}>"

    def __call__(self, cohort: Cohort, graph: Graph | None = None) -> pm.Model:
        s = self._settings
        if graph not in (None, s.graph):
            raise InputError(f"{s.source} sets its own graph. Change it there.")
        cohort, readings = _observed(s, cohort)
        with pm.Model(coords=s.graph.coords) as model:
            p = {}
            for name, label in dict(s.places).items():
                dims = None if label is None else "arc" if "-" in label else "level"
                p[name] = pm.Uniform(name, dims=dims)
            observe(cohort, _spread(s, p), times=_times(s, p), readings=readings)
        return model


def _observed(s: Settings, cohort: Cohort) -> tuple[Cohort, list[str] | None]:
    """`max_llh` is lyscripts' consensus, which the tables need not hold."""
    have = cohort._readings.reported()
    own = {spelled_as(name, have): modality for name, modality in s.modalities.items()}
    table = cohort.table
    if s.central:
        central = cohort._column("central").fillna(False)
        table = table.assign(central=central, midline=table["midline"].mask(central))
    cohort = Cohort(table, cohort._readings, with_overrides(cohort.modalities, own), cohort._origin)
    readings, absent = [n for n in own if n in have], [n for n in own if n not in have]
    if not readings and set(absent) <= {"max_llh"}:
        if any(m.sensitivity * m.specificity < 1 for m in own.values()):
            warn(
                f"{s.source}: the accuracy of max_llh is not honoured. The consensus counts as the "
                "truth."
            )
        return cohort, None
    if not readings or "max_llh" in absent:
        raise InputError(
            f"{s.source} uses the modality {listing(absent)}, but the tables have {listing(have)}."
        )
    if absent:
        warn(f"{s.source} uses the modality {listing(absent)}, which no table has.")
    return cohort, readings


def _spread(s: Settings, p: dict[str, Any]) -> Spread:
    rates: dict[str, Any] = {
        name: p[name] for name in ("b_ipsi", "b_contra", "b_crossed", "t", "t_contra") if name in p
    }
    if s.kind != "Unilateral":
        rates.setdefault("b_contra", p["b_ipsi"])
    if "alpha" in p:
        rates["b_crossed"] = p["alpha"] * p["b_ipsi"] + (1 - p["alpha"]) * p["b_contra"]
    if "p_eps" in p:
        rates["p_cross" if s.evolving else "p_onset"] = p["p_eps"]
    if s.central:
        rates["b_crossed"] = by("central", {True: p["b_ipsi"], False: rates["b_crossed"]})
        rates["p_onset"] = by("central", {True: 1, False: p["p_eps"]})
    if "growth" in p:
        rates["growth"] = p["growth"] * np.ones(len(s.graph.levels))
    if "micro" in p:
        rates["t_micro"] = p["micro"] * p["t"]
    return Spread(s.graph, **rates)


def _times(s: Settings, p: dict[str, Any]) -> Any:
    priors = {
        stage: binomial_times(
            s.frozen[stage] if stage in s.frozen else p[place(f"{stage}_p")[0]], t_max=s.t_max
        )
        for stage in s.stages
    }
    if s.stages == (s.stages[0],) * 3 + (s.stages[-1],) * 2:
        return by("t_group", {t_group(c): priors[s.stages[c]] for c in T_CATEGORIES})
    return by("t_category", {c: priors[s.stages[c]] for c in T_CATEGORIES})
