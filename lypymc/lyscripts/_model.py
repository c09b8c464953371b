"""Build the PyMC model that a lyscripts configuration describes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._domain.graph import Graph
from lypymc._domain.labels import T_CATEGORIES
from lypymc._domain.modalities import spelled_as, with_overrides
from lypymc._errors import InputError, listing, warn
from lypymc._model.observing import observe
from lypymc._model.spread import Spread
from lypymc._model.stated import By, Rate
from lypymc._model.times import binomial_times
from lypymc._model.varying import by
from lypymc.lyscripts._settings import CONSENSUS, Settings, StatedModel


class Config:
    """A lyscripts model. Call it as `config(cohort)` to get the `pm.Model`, with uniform priors.

    `read_config` makes one. The model's parameters have our names, as `from_lymph` gives them.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("config.yaml").write_text('''
        ... version: 1
        ... graph: {tumor: {T: [II, III]}, lnl: {II: [III], III: []}}
        ... model: {class_name: Unilateral}
        ... distributions: {early: {params: {p: 0.3}}, late: {kind: parametric}}
        ... ''')
        >>> config = lp.lyscripts.read_config("config.yaml")
        >>> table = pd.DataFrame(
        ...     {"t_category": [1, 4], "midline": False, "CT_ipsi_II": True, "CT_ipsi_III": False}
        ... )
        >>> model = config(lp.read_cohort(table))
        >>> [parameter.name for parameter in model.free_RVs]
        ['b_ipsi', 't', 'p_adv']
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
        return f"<lyscripts {self._settings.model.structure.kind} model: {self.graph}>"

    def __call__(self, cohort: Cohort, graph: Graph | None = None) -> pm.Model:
        """Build the model for some patients.

        Args:
            cohort: The patients. The configuration's accuracies replace theirs.
            graph: This has no effect, and exists so that a `Config` can stand wherever a model
                function can. A graph other than the configuration's is an error.

        Returns:
            The model, in which every parameter is uniform between 0 and 1, as in lyscripts.
        """
        settings = self._settings
        if graph not in (None, settings.graph):
            raise InputError(f"{settings.source} sets its own graph. Change it there.")
        cohort, readings = _choose_readings(settings, _as_configured(settings.model, cohort))
        dims = {parameter.name: parameter.dim for parameter in settings.parameters.values()}
        with pm.Model(coords=settings.graph.coords) as model:
            priors = {name: pm.Uniform(name, dims=dim) for name, dim in dims.items()}
            observe(
                cohort,
                _spread(settings, priors, cohort),
                times=_times(settings, priors),
                midline="given" if settings.model.structure.crossing == "given" else None,
                readings=readings,
            )
        return model


def _as_configured(model: StatedModel, cohort: Cohort) -> Cohort:
    """Give the cohort with the configuration's accuracies, and its view of central tumours."""
    patients = record_of(cohort)
    table = patients.table
    if model.structure.central:
        # The model has a central tumour cross from the start, whatever status the table gives it.
        central = patients.column("central").fillna(False)
        table = table.assign(central=central, midline=table["midline"].mask(central))
    reported = patients.readings.reported()
    accuracies = {spelled_as(name, reported): value for name, value in model.modalities.items()}
    modalities = with_overrides(patients.modalities, accuracies)
    return Cohort(replace(patients, table=table, modalities=modalities))


def _choose_readings(settings: Settings, cohort: Cohort) -> tuple[Cohort, list[str] | None]:
    """Give the cohort to observe, and which of its modalities, or None for their consensus.

    lyscripts keeps the consensus in its tables, as the modality `max_llh`. Where ours lack that,
    it is formed here, and then cannot be observed beside other modalities.
    """
    source = settings.source
    reported = record_of(cohort).readings.reported()
    observed = [spelled_as(name, reported) for name in settings.model.observed]
    absent = [name for name in observed if name not in reported]

    if not observed:
        return _restrict_consensus(settings, cohort, reported), None
    if observed == absent == [CONSENSUS]:
        accuracy = settings.model.modalities[CONSENSUS]
        if accuracy.sensitivity * accuracy.specificity < 1:
            warn(
                f"{source}: the accuracy of max_llh is not honoured. The consensus counts as the "
                "truth."
            )
        return _restrict_consensus(settings, cohort, reported), None
    if observed == absent or CONSENSUS in absent:
        raise InputError(
            f"{source} uses the modality {listing(absent)}, but the tables have "
            f"{listing(reported)}."
        )
    if absent:
        warn(f"{source} uses the modality {listing(absent)}, which no table has.")
    return cohort, [name for name in observed if name in reported]


def _restrict_consensus(settings: Settings, cohort: Cohort, reported: list[str]) -> Cohort:
    """Blank the reported modalities that the configuration leaves out of the consensus."""
    in_consensus = [spelled_as(name, reported) for name in settings.model.in_consensus]
    left_out = [name for name in reported if name not in in_consensus]
    if not in_consensus or not left_out:
        return cohort
    if left_out == reported:
        raise InputError(
            f"{settings.source}: data_cleaning_modalities lists {listing(in_consensus)}, but the "
            f"tables have {listing(reported)}. Add one of these."
        )
    warn(f"{settings.source}: data_cleaning_modalities leaves out {listing(left_out)}.")
    return cohort.blank(left_out)


def _spread(settings: Settings, priors: Mapping[str, TensorVariable], cohort: Cohort) -> Spread:
    """Form the rates from the parameters, as lymph-model does."""
    structure = settings.model.structure
    rates: dict[str, TensorVariable | By | float] = {}
    for name in ("b_ipsi", "b_contra", "b_crossed", "t", "t_contra"):
        if name in priors:
            rates[name] = priors[name]
    if structure.same_tumor_spread:
        rates["b_contra"] = priors["b_ipsi"]
    if structure.mixing:
        alpha = priors["alpha"]
        rates["b_crossed"] = alpha * priors["b_ipsi"] + (1 - alpha) * priors["b_contra"]

    # p_eps is the chance of crossing: in each step (p_cross), or once at the start (p_onset).
    if structure.crossing == "evolving":
        rates["p_cross"] = priors["p_eps"]
    elif structure.crossing == "static":
        rates["p_onset"] = priors["p_eps"]
    elif structure.crossing == "given":
        rates["p_onset"] = _share_crossed(settings, cohort)
    if structure.central:
        rates["b_crossed"] = by("central", {True: priors["b_ipsi"], False: rates["b_crossed"]})
        rates["p_onset"] = by("central", {True: 1, False: priors["p_eps"]})

    if "growth" in priors:
        # There may be one number for all levels.
        rates["growth"] = priors["growth"] * np.ones(len(settings.graph.levels))
    if "micro" in priors:
        rates["t_micro"] = priors["micro"] * priors["t"]
    return Spread(settings.graph, cascade=False, **rates)


def _share_crossed(settings: Settings, cohort: Cohort) -> float:
    """Estimate the share of tumours that cross, as (crossed + 1) / (of known status + 2).

    Where midline status is given, this share weighs only the patients of unknown status, whom
    lymph-model 0.4 cannot load.
    """
    status = cohort.table["midline"]
    share = float((status.sum() + 1) / (status.count() + 2))
    if n_unknown := status.isna().sum():
        warn(
            f"{settings.source} takes midline status as given, but {n_unknown} patients lack it. "
            f"Each counts as crossed with the others' share, {share:.0%}."
        )
    return share


def _times(settings: Settings, priors: Mapping[str, TensorVariable]) -> Rate:
    """Form the prior of the time of diagnosis: by T-group if that suffices, else by T-category."""
    model = settings.model
    by_stage = {}
    for stage, fixed_p in model.binomial_p.items():
        p = priors[settings.parameters[f"{stage}_p"].name] if fixed_p is None else fixed_p
        by_stage[stage] = binomial_times(p, t_max=model.t_max)
    t0, t1, t2, t3, t4 = model.stages
    if t0 == t1 == t2 and t3 == t4:
        return by("t_group", {"early": by_stage[t0], "advanced": by_stage[t4]})
    return by("t_category", {i: by_stage[model.stages[i]] for i in T_CATEGORIES})
