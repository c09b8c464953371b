"""Set up the peer, lymph-model, to match a lypymc model. This is for benchmarks and tests only.

Throughout, `model` is one of the peer's models.
"""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from lymph import models
from scipy.stats import binom

import lypymc as lp

SIDES = ("ipsi", "contra")

# The peer's words for our codes of a finding.
_ANSWERS = {0: False, 1: True, -1: None}
# Our names for the peer's parameters that belong to no arc.
_SCALARS = {"mixing": "alpha", "late_p": "p_adv", "midext_prob": "p_eps"}


def late(support: np.ndarray, p: float = 0.5) -> np.ndarray:
    """Give the binomial prior of the time of diagnosis for advanced tumours."""
    if not 0 <= p <= 1:
        raise ValueError("p must be a probability")
    return binom._pmf(support, len(support) - 1, p)


def make(kind: str, graph: lp.Graph, *, trinary: bool = False, **options: object) -> object:
    """Make a model with the paper's time priors. `kind` is Unilateral, Bilateral or Midline."""
    children = {("tumor", "T"): list(graph.levels)}
    for level in graph.levels:
        children["lnl", level] = [child for parent, child in graph.arcs if parent == level]
    model_class = getattr(models, kind)
    construct = model_class.trinary if trinary else model_class
    model = construct(children, **options)
    model.set_distribution("early", binom.pmf(np.arange(11), 10, 0.3))
    model.set_distribution("late", late)
    return model


def set_modalities(model: object, modalities: dict[str, lp.Modality]) -> None:
    """Give a model the accuracies of these modalities."""
    for name, modality in modalities.items():
        kind = "pathological" if modality.microscopic else "clinical"
        model.set_modality(name, spec=modality.specificity, sens=modality.sensitivity, kind=kind)


def load(model: object, cohort: lp.Cohort, graph: lp.Graph, raw: tuple[str, ...] = ()) -> None:
    """Give a model the patients: their consensus, or their readings on the modalities `raw`.

    Raw readings work only for levels without sub-levels.
    """
    table = cohort.table
    columns = {("tumor", "core", "t_stage"): table["t_category"]}
    for theirs, ours in (("extension", "midline"), ("central", "central")):
        if ours in table:
            columns["tumor", "core", theirs] = table[ours].to_numpy(object, na_value=None)
    if raw:
        findings = {name: cohort.readings.sel(modality=name) for name in raw}
    else:
        # The consensus counts as the truth, so it goes under the modality that is never wrong.
        findings = {"pathology": cohort.consensus(graph)}
    for name, by_site in findings.items():
        for side in SIDES:
            for level in graph.levels:
                codes = by_site.sel(side=side, level=level).values
                columns[name, side, level] = np.array([_ANSWERS[code] for code in codes], object)
    set_modalities(model, {name: cohort.modalities[name] for name in findings})
    with warnings.catch_warnings(action="ignore"):
        model.load_patient_data(pd.DataFrame(columns))


def translate(model: object, params: dict) -> dict[str, float]:
    """Give lypymc's parameters under each name that the model has."""
    return {name: _value_of(name, params) for name in model.get_params()}


def _value_of(name: str, params: dict) -> float:
    """Look up a name of the peer's, such as "ext_contra_TtoII_spread", in lypymc's parameters."""
    if name in _SCALARS:
        return params[_SCALARS[name]]
    if name.endswith(("growth", "micro")):
        return params[name.rpartition("_")[2]]
    *prefixes, arc, _ = name.split("_")
    parent, _, child = arc.partition("to")
    if parent == "T":
        if "ext" in prefixes:
            return params["b_crossed"][child]
        if "contra" in prefixes:
            return params["b_contra"][child]
        return params["b_ipsi"][child]
    if "contra" in prefixes and "t_contra" in params:
        return params["t_contra"][f"{parent}-{child}"]
    return params["t"][f"{parent}-{child}"]


def set_params(model: object, params: dict) -> None:
    """Set a model to lypymc's parameters."""
    translated = translate(model, params)
    model.set_params(**translated)
    if model.get_params() != translated:  # Some of its classes ignore names silently.
        raise AssertionError(f"lymph-model did not take the parameters: {model.get_params()}")


def diagnosis(
    cohort: lp.Cohort, patient: int, graph: lp.Graph, modalities: tuple[str, ...]
) -> dict:
    """Give one patient's readings as the peer takes them: by side, modality and level."""
    codes = cohort.readings[patient].to_series().to_dict()
    readings = {side: {} for side in SIDES}
    for side in SIDES:
        for modality in modalities:
            readings[side][modality] = {
                level: _ANSWERS[codes.get((modality, side, level), -1)] for level in graph.levels
            }
    return readings


def risk_function(
    model: object, cohort: lp.Cohort, patient: int, graph: lp.Graph, modalities: tuple[str, ...]
) -> Callable[[str, str], float]:
    """Make a function that gives the peer's risk at a side and level, for one patient."""
    row = cohort.table.iloc[patient]
    readings = diagnosis(cohort, patient, graph, modalities)
    options = {"t_stage": "early" if row.t_group == "early" else "late"}
    if isinstance(model, models.Unilateral):
        return lambda side, level: model.risk(
            {level: True}, given_diagnosis=readings[side], **options
        )
    if isinstance(model, models.Midline):
        options["midext"] = None if pd.isna(row.midline) else bool(row.midline)
    posterior = model.posterior_state_dist(given_diagnosis=readings, **options)
    return lambda side, level: model.marginalize(
        {"ipsi": {}, "contra": {}, side: {level: True}}, posterior
    )
