"""How often a pattern was seen, beside how often the model expects it in the same patients."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from lypymc._answers import marks
from lypymc._answers.bayes import Known, truth_of
from lypymc._answers.hidden_state import Hidden, integrate, joint
from lypymc._answers.pointwise import as_evidence, each_in_its_own
from lypymc._data.questions import patterns
from lypymc._data.questions.columns import match
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask, Positions, distinct_rows
from lypymc._domain.labels import as_label
from lypymc._domain.modalities import consensus
from lypymc._domain.process import Process
from lypymc._errors import InputError, unknown_name
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord

if TYPE_CHECKING:
    import xarray as xr

    from lypymc._data.cohorts.cohort import Cohort


class NoPatients(InputError):
    """No patient of the fit is in the scenario."""


def _in_scenario(record: FitRecord, columns: Mapping[str, object]) -> Mask:
    patients, valid = record.patients, dict(record.process.described)
    chosen = np.ones(len(patients.findings), bool)
    for name, wanted in columns.items():
        own, matches = patients.column(name), np.zeros_like(chosen)
        for value in (
            wanted if isinstance(wanted, list | tuple | set | range | np.ndarray) else [wanted]
        ):
            found = match(name, value, valid[name])
            labels = [
                v
                for v in valid[name]
                if v == found or (name == "subsite" and str(v).startswith(f"{found}."))
            ]
            if not labels:
                raise unknown_name(name, value, valid[name])
            matches |= np.array([v in labels for v in own])
        chosen &= matches
    return chosen


# In place of a reading: one that was made, and that the model is to predict.
OPEN = 2


def reads_involved(
    process: Process, evidence: Known, hidden: Hidden, site: patterns.Atom, codes: tuple[int, ...]
) -> Floats:
    """P(the consensus says involved | condition), shaped (draw, condition).

    Args:
        codes: For each modality, its given reading, `OPEN` or unknown.
    """
    own = {n: c for n, c in zip(evidence.readings, codes, strict=True) if c != UNKNOWN}
    own = {name: code for name, code in own.items() if name not in process.recoding.derived}
    readings = np.array(list(product(*((0, 1) if c == OPEN else (c,) for c in own.values()))))
    involved = readings[consensus(readings, [evidence.accuracy.fixed[name] for name in own]) == 1]
    chance = np.ones((1, len(involved), process.n_conditions))
    for m, name in enumerate(own):
        if own[name] == OPEN:
            positive = evidence.accuracy.positive(process, name, hidden)[:, :, *site]
            chance = chance * np.where(involved[:, m, None], positive, 1 - positive)
    return chance.sum(axis=1)


def _predict(
    record: FitRecord,
    chosen: Mask,
    status: Findings,
    pattern: patterns.Pattern,
    given: patterns.Pattern | None,
) -> Floats:
    """The mean over the chosen patients of P(pattern | given, and all that the model is given)."""
    process, patients = record.process, record.patients
    atoms = {*pattern.atoms, *(given.atoms if given else ())}
    sites = sorted(atoms - {patterns.midline_atom(process)})
    fixed = process.conditioned_on(patients.findings)
    read = process.split_findings(np.where(patients.findings == fixed, fixed, OPEN))[0]
    examined = [read[:, :, side, level] for side, level in sites]
    table, inverse = distinct_rows(
        np.column_stack([status, patients.strata, fixed, *examined])[chosen]
    )
    ends = np.cumsum([1, len(process.columns), fixed.shape[1]])
    status, codes, fixed, masks = np.split(table, ends, axis=1)
    masks = masks.reshape(len(table), len(sites), read.shape[1])
    evidence = replace(as_evidence(record, fixed), status=status[:, 0])
    outcomes = patterns.outcomes(atoms)
    condition = given.holds(outcomes) if given else np.ones_like(pattern.holds(outcomes))
    both = pattern.holds(outcomes) & condition

    def measure(hidden: Hidden, rows: Positions) -> Floats:
        factors = {atom: truth_of(process, atom) for atom in atoms}
        for i, site in enumerate(sites):
            kinds, kind = distinct_rows(masks[rows, i])
            chances = [reads_involved(process, evidence, hidden, site, tuple(own)) for own in kinds]
            involved = np.stack(np.broadcast_arrays(*chances), axis=1)[:, kind]
            factors[site] = np.stack([1 - involved, involved], axis=2)
        found = joint(hidden, *evidence.emissions(process, hidden, rows, factors))
        return np.stack([found[:, :, both].sum(axis=2), found[:, :, condition].sum(axis=2)], -1)

    cost = both.size + process.n_conditions ** len(process.graph.levels) * sum(both.shape)
    weights = integrate(record, each_in_its_own(codes), status[:, 0], (2,), measure, cost=cost)
    if not weights[..., 1].all():
        raise InputError("The model gives the scenario probability 0, so it predicts nothing.")
    return weights[..., 0] / weights[..., 1] @ np.bincount(inverse) / len(inverse)


def prevalence(
    fit: Fit,
    pattern: patterns.PatternLike,
    *,
    given: patterns.PatternLike | None = None,
    midline: bool | str | None = None,
    cohort: "Cohort | None" = None,
    **columns: object,
) -> "xr.Dataset":
    """The observed and the predicted share of patients with a pattern.

    The `n` patients are those of the scenario in whom every site of `pattern` and `given` is
    known, and `given` holds. The prediction is for exactly them. If the model was fitted to raw
    readings, both refer to the consensus of the modalities that each patient had, and the
    prediction is given those readings that the model was given.

    Args:
        fit: A fit, or the path of a saved one.
        pattern: Text such as `"contra II and not III"` or `"midline"`, or a dict such as
            `{"contra II": True, "contra III": False}`. Other levels are ignored.
        given: A pattern to condition on.
        midline: Only patients with this status: True, False or `"unknown"`. By default all.
        cohort: These patients instead of the fit's. Any of their columns can then be named.
        **columns: Only patients with this value, or one of a list: `t_group="early"`.

    Returns:
        `k`, `n`, and by chain and draw `predicted` and `observed`: quantiles of the
        Beta(k + 1, n - k + 1) posterior in a fixed random order.

    Raises:
        InputError: If the scenario has no patients.
    """
    import xarray as xr
    from scipy.special import betaincinv

    from lypymc._answers.new_patients import on_cohort
    from lypymc._data.cohorts.cohort import Cohort

    record = open_fit(fit)
    if isinstance(cohort, Cohort):
        record = on_cohort(record, cohort, columns)
    elif cohort is not None:  # A model may have a column of that name.
        columns["cohort"] = cohort
    process = record.process
    event = patterns.parse(process, pattern)
    condition = None if given is None else patterns.parse(process, given)
    if patterns.midline_atom(process) in event.atoms and process.midline != "data":
        raise InputError("Midline status was not data in this fit, so it has no prevalence.")
    found, status = record.patients.states()
    values = {(s, v): found[:, s, v] for s in range(found.shape[1]) for v in range(found.shape[2])}
    values[patterns.midline_atom(process)] = status
    scenario = {name: value for name, value in columns.items() if value is not None}
    chosen = _in_scenario(record, scenario)
    if midline is not None:
        chosen &= status == patterns.status_code(midline, "midline")
        scenario["midline"] = as_label(midline)
    for atom in (*event.atoms, *(condition.atoms if condition else ())):
        chosen &= values[atom] != UNKNOWN
    if condition:
        chosen &= condition.holds(values)
        scenario["given"] = condition.text
    text = ", ".join(f"{name} {value}" for name, value in scenario.items()) or "all patients"
    if not chosen.any():
        raise NoPatients(
            f"There are no patients with {event.text} known among: {text}. Widen the scenario."
        )

    conditioned = process.crosses and (midline is not None or process.midline == "given")
    predicted = _predict(
        record, chosen, status if conditioned else np.full_like(status, UNKNOWN), event, condition
    )
    k, n = int(event.holds(values)[chosen].sum()), int(chosen.sum())
    ranks = np.random.default_rng(0).permutation(len(record))
    observed = betaincinv(k + 1, n - k + 1, (ranks + 0.5) / len(record))
    draws = {"observed": observed, "predicted": predicted}
    variables = {name: record.labelled(array, name) for name, array in draws.items()}
    result = xr.Dataset(variables, {"k": k, "n": n}, {"pattern": event.text, "scenario": text})
    # Only a group to which all of these patients belong decides their share.
    own = {column: record.patients.column(column)[chosen] for column in process.columns}
    shared = {column: labels[0] for column, labels in own.items() if len(set(labels)) == 1}
    alike = status[chosen][:1] if midline is not None else np.array([UNKNOWN], np.int8)
    atoms = (*event.atoms, *(condition.atoms if condition else ()))
    return marks.marked(result, marks.from_prior(record, [shared], alike, atoms)[0])
