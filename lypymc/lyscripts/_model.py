"""The PyMC model that a lyscripts configuration describes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._domain.graph import Graph
from lypymc._domain.labels import T_CATEGORIES, t_group
from lypymc._domain.modalities import spelled_as, with_overrides
from lypymc._errors import InputError, listing, warn
from lypymc._model.observing import observe
from lypymc._model.spread import By, Rate, Spread, binomial_times, by
from lypymc.lyscripts._columns import Order
from lypymc.lyscripts._dialects import CONSENSUS, Stated
from lypymc.lyscripts._names import place


@dataclass(frozen=True)
class Settings:
    """A checked configuration.

    Attributes:
        orders: lymph-model's names for a sample's columns, in each order that a release uses.
        doubt: Why the first order cannot be assumed, if it cannot.
        places: Our parameter and label for each name.
        unsampled: Why samples of this configuration are no posterior, if they are none.
    """

    source: str
    graph: Graph
    stated: Stated
    orders: tuple[Order, ...]
    doubt: str
    places: Mapping[str, tuple[str, str | None]]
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
        """lymph-model's names, in the order in which this dialect of lyscripts samples them."""
        return self._settings.orders[0]

    def __repr__(self) -> str:
        return f"<lyscripts {self._settings.stated.structure.kind} model: {self.graph}>"

    def __call__(self, cohort: Cohort, graph: Graph | None = None) -> pm.Model:
        s = self._settings
        if graph not in (None, s.graph):
            raise InputError(f"{s.source} sets its own graph. Change it there.")
        cohort, readings = _observed(s, cohort)
        with pm.Model(coords=s.graph.coords) as model:
            p = {}
            for name, label in dict(s.places.values()).items():
                dims = None if label is None else "arc" if "-" in label else "level"
                p[name] = pm.Uniform(name, dims=dims)
            role = "given" if s.stated.structure.crossing == "given" else None
            spread = _spread(s, p, cohort)
            observe(cohort, spread, times=_times(s.stated, p), midline=role, readings=readings)
        return model


def _observed(s: Settings, cohort: Cohort) -> tuple[Cohort, list[str] | None]:
    """`max_llh` is lyscripts' consensus, which the tables need not hold."""
    patients = record_of(cohort)
    have = patients.readings.reported()
    own = {spelled_as(name, have): modality for name, modality in s.stated.modalities.items()}
    observed = [spelled_as(name, have) for name in s.stated.observed]
    table = cohort.table
    if s.stated.structure.central:
        central = patients.column("central").fillna(False)
        table = table.assign(central=central, midline=table["midline"].mask(central))
    cohort = Cohort(
        replace(patients, table=table, modalities=with_overrides(cohort.modalities, own))
    )
    readings, absent = [n for n in observed if n in have], [n for n in observed if n not in have]
    if not readings and set(absent) <= {CONSENSUS}:
        if any(own[n].sensitivity * own[n].specificity < 1 for n in absent):
            warn(
                f"{s.source}: the accuracy of max_llh is not honoured. The consensus counts as the "
                "truth."
            )
        combined = [spelled_as(name, have) for name in s.stated.combined] or have
        if not set(combined) & set(have) and have:
            raise InputError(
                f"{s.source}: data_cleaning_modalities lists {listing(combined)}, but the tables "
                f"have {listing(have)}. Add one of these."
            )
        if others := [name for name in have if name not in combined]:
            warn(f"{s.source}: data_cleaning_modalities leaves out {listing(others)}.")
            cohort = cohort.blank(others)
        return cohort, None
    if not readings or CONSENSUS in absent:
        raise InputError(
            f"{s.source} uses the modality {listing(absent)}, but the tables have {listing(have)}."
        )
    if absent:
        warn(f"{s.source} uses the modality {listing(absent)}, which no table has.")
    return cohort, readings


def _share_crossed(s: Settings, cohort: Cohort) -> float:
    """It weighs only the patients of unknown status, whom lymph-model 0.4 cannot load."""
    status = cohort.table["midline"]
    share = float((status.sum() + 1) / (status.count() + 2))
    if unknown := int(status.isna().sum()):
        warn(
            f"{s.source} takes midline status as given, but {unknown} patients lack it. Each "
            f"counts as crossed with the others' share, {share:.0%}."
        )
    return share


def _spread(s: Settings, p: dict[str, TensorVariable], cohort: Cohort) -> Spread:
    structure = s.stated.structure
    rates: dict[str, TensorVariable | By | float] = {
        name: p[name] for name in ("b_ipsi", "b_contra", "b_crossed", "t", "t_contra") if name in p
    }
    if structure.kind != "Unilateral":
        rates.setdefault("b_contra", p["b_ipsi"])
    if "alpha" in p:
        rates["b_crossed"] = p["alpha"] * p["b_ipsi"] + (1 - p["alpha"]) * p["b_contra"]
    if structure.crossing == "given":
        rates["p_onset"] = _share_crossed(s, cohort)
    elif structure.crossing:
        rates["p_cross" if structure.crossing == "evolving" else "p_onset"] = p["p_eps"]
    if structure.central:
        rates["b_crossed"] = by("central", {True: p["b_ipsi"], False: rates["b_crossed"]})
        rates["p_onset"] = by("central", {True: 1, False: p["p_eps"]})
    if "growth" in p:
        rates["growth"] = p["growth"] * np.ones(len(s.graph.levels))
    if "micro" in p:
        rates["t_micro"] = p["micro"] * p["t"]
    return Spread(s.graph, cascade=False, **rates)


def _times(s: Stated, p: dict[str, TensorVariable]) -> Rate:
    priors = {
        stage: binomial_times(p[place(f"{stage}_p")[0]] if fixed is None else fixed, t_max=s.t_max)
        for stage, fixed in s.priors.items()
    }
    if s.stages == (s.stages[0],) * 3 + (s.stages[-1],) * 2:
        return by("t_group", {t_group(c): priors[s.stages[c]] for c in T_CATEGORIES})
    return by("t_category", {c: priors[s.stages[c]] for c in T_CATEGORIES})
