"""lymph-model, set up to match a lypymc model. For benchmarks and tests only."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from lymph import models
from scipy.stats import binom

import lypymc as lp

SIDES = ("ipsi", "contra")


def late(support: np.ndarray, p: float = 0.5) -> np.ndarray:
    if not 0 <= p <= 1:
        raise ValueError("p must be a probability")
    return binom._pmf(support, len(support) - 1, p)


def make(kind: str, graph: lp.Graph, *, trinary: bool = False, **options: object) -> object:
    """`kind` is Unilateral, Bilateral or Midline."""
    arcs = {
        ("lnl", v): [child for parent, child in graph.arcs if parent == v] for v in graph.levels
    }
    cls = getattr(models, kind)
    model = (cls.trinary if trinary else cls)(
        {("tumor", "T"): list(graph.levels), **arcs}, **options
    )
    model.set_distribution("early", binom.pmf(np.arange(11), 10, 0.3))
    model.set_distribution("late", late)
    return model


def set_modalities(model: object, modalities: dict[str, lp.Modality]) -> None:
    for name, m in modalities.items():
        kind = "pathological" if m.microscopic else "clinical"
        model.set_modality(name, process=m.specificity, sens=m.sensitivity, kind=kind)


def load(model: object, cohort: lp.Cohort, graph: lp.Graph, raw: tuple[str, ...] = ()) -> None:
    """Load the consensus, or raw readings of levels without sub-levels."""
    table = cohort.table
    columns = {("tumor", "core", "t_stage"): table["t_category"]}
    for theirs, ours in (("extension", "midline"), ("central", "central")):
        if ours in table:
            columns["tumor", "core", theirs] = table[ours].to_numpy(object, na_value=None)
    blocks = {name: cohort.readings.sel(modality=name) for name in raw}
    for name, block in (blocks or {"pathology": cohort.consensus(graph)}).items():
        for side in SIDES:
            for level in graph.levels:
                codes = block.sel(side=side, level=level).values
                columns[name, side, level] = np.array([False, True, None])[codes]
    set_modalities(model, {name: cohort.modalities[name] for name in raw or ["pathology"]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.load_patient_data(pd.DataFrame(columns))


def translate(model: object, params: dict) -> dict[str, float]:
    """lypymc's parameters under each name that the peer's model has."""
    scalars = {"mixing": "alpha", "late_p": "p_adv", "midext_prob": "p_eps"}
    translated = {}
    for name in model.get_params():
        *owner, edge, kind = f"_{name}".split("_")
        parent, _, child = edge.partition("to")
        if name in scalars:
            translated[name] = params[scalars[name]]
        elif kind in ("growth", "micro"):
            translated[name] = params[kind]
        elif parent == "T":
            rates = "b_crossed" if "ext" in owner else "b_contra" if "contra" in owner else "b_ipsi"
            translated[name] = params[rates][child]
        else:
            rates = "t_contra" if "contra" in owner and "t_contra" in params else "t"
            translated[name] = params[rates][f"{parent}-{child}"]
    return translated


def set_params(model: object, params: dict) -> None:
    wanted = translate(model, params)
    model.set_params(**wanted)
    if model.get_params() != wanted:  # Some of its classes ignore names silently.
        raise AssertionError(f"lymph-model did not take the parameters: {model.get_params()}")


def diagnosis(
    cohort: lp.Cohort, patient: int, graph: lp.Graph, modalities: tuple[str, ...]
) -> dict:
    codes = cohort.readings[patient].to_series().to_dict()
    return {
        side: {
            m: {v: [False, True, None][codes.get((m, side, v), -1)] for v in graph.levels}
            for m in modalities
        }
        for side in SIDES
    }


def risk_function(
    model: object, cohort: lp.Cohort, patient: int, graph: lp.Graph, modalities: tuple[str, ...]
) -> Callable[[str, str], float]:
    """The peer's risk by side and level, for one patient's raw readings."""
    row, seen = cohort.table.iloc[patient], diagnosis(cohort, patient, graph, modalities)
    options = {"t_stage": "early" if row.t_group == "early" else "late"}
    if isinstance(model, models.Unilateral):
        return lambda side, level: model.risk({level: True}, given_diagnosis=seen[side], **options)
    if isinstance(model, models.Midline):
        options["midext"] = None if pd.isna(row.midline) else bool(row.midline)
    posterior = model.posterior_state_dist(given_diagnosis=seen, **options)
    return lambda side, level: model.marginalize(
        {"ipsi": {}, "contra": {}, side: {level: True}}, posterior
    )
