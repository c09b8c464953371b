"""Draw findings by running the hidden process patient by patient.

This shares no arithmetic with the kernel, so each checks the other.
"""

import numpy as np

from lypymc._core.graph import parents_first
from lypymc._core.modalities import UNKNOWN, detectable
from lypymc._core.spec import Spec, Values
from lypymc._errors import InputError


def _choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One column for each row, in proportion to the weights."""
    cumulative = np.cumsum(weights, axis=1)
    if not (cumulative[:, -1] > 0).all():
        raise InputError("A patient's midline status is impossible under these parameters.")
    return (cumulative <= rng.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)


def _course(
    rates: Values, status: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Component, time of diagnosis and time of crossing, given midline status where known."""
    n_patients, _, n_times = rates["times"].shape
    patient, time = np.arange(n_patients), np.arange(n_times)
    lateral = (1 - rates["p_onset"]) * (1 - rates["p_cross"]) ** time
    known = status[:, None, None]
    fits = np.where(known == UNKNOWN, 1.0, np.where(known == 1, 1 - lateral, lateral))
    weights = (rates["mixing"] * rates["times"] * fits).reshape(n_patients, -1)
    component, diagnosis = np.divmod(_choose(weights, rng), n_times)
    # Invert the survival curve, within the part of it that the status allows.
    survival = lateral[patient, component]
    at_diagnosis = survival[patient, diagnosis]
    low, high = np.where(status == 1, at_diagnosis, 0), np.where(status == 0, at_diagnosis, 1)
    crossing = (survival > rng.uniform(low, high)[:, None]).sum(axis=1)
    return component, diagnosis, crossing


def simulate(
    spec: Spec, values: Values, template: np.ndarray, strata: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Findings (patient, site) for one draw of `values`, unknown wherever `template` is."""
    rates = {name: array[0] for name, array in spec.select(values, strata).items()}
    status = spec.split(template)[1]
    given = status if spec.midline == "given" else np.full_like(status, UNKNOWN)
    component, diagnosis, crossing = _course(rates, given, rng)
    patient, top = np.arange(len(template)), spec.base - 1
    own = {name: array[patient, component].T for name, array in rates.items()}
    n_sides, order = len(spec.sides), parents_first(spec.graph)
    t = np.stack([own["t"], own["t_contra"]][:n_sides], axis=1)
    t_micro = np.stack([own["t_micro"], own["t_micro_contra"]][:n_sides], axis=1)

    state = np.zeros((len(order), n_sides, len(patient)), np.int8)
    for step in range(1, diagnosis.max() + 1):
        contra = np.where(crossing <= step, own["b_crossed"], own["b_contra"])
        b = np.stack([own["b_ipsi"], contra][:n_sides], axis=1)
        seen = state if spec.cascade else state.copy()
        for level in order:
            stay = 1 - b[level]
            for arc, parent in spec.graph._parents(level):
                stay *= 1 - np.where(seen[parent] == top, t[arc], t_micro[arc] * seen[parent])
            chance = np.where(state[level] == 0, 1 - stay, own["growth"][level])
            active = (state[level] < top) & (step <= diagnosis)
            state[level] += active & (rng.random(chance.shape) < chance)

    readings = (state.T > 0)[:, None]
    if spec.raw:
        visible = detectable(spec.observed_modalities, spec.base)[:, state].T
        positive = np.where(visible, values["sensitivity"][0], 1 - values["specificity"][0])
        readings = np.moveaxis(rng.random(positive.shape) < positive, -1, 1)
    findings = spec.join(readings, crossing <= diagnosis)
    return np.where(template == UNKNOWN, UNKNOWN, findings).astype(np.int8)
