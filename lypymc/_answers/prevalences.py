"""How often a pattern was seen, beside how often the model expects it in the same patients."""

from collections.abc import Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from lypymc._answers import patterns, strata
from lypymc._answers.bayes import Accuracy
from lypymc._answers.hidden import Hidden, integrate, joint, midline_factor, over_states
from lypymc._answers.process import Process, open_process
from lypymc._answers.storage import Fit
from lypymc._core.labels import label
from lypymc._core.modalities import UNKNOWN, consensus
from lypymc._core.plan import distinct
from lypymc._errors import InputError, unknown_name

if TYPE_CHECKING:
    import xarray as xr


class NoPatients(InputError):
    """No patient of the fit is in the scenario."""


def _in_scenario(process: Process, columns: Mapping[str, Any]) -> np.ndarray:
    patients, valid = process.patients, dict(process.spec.described)
    chosen = np.ones(len(patients.findings), bool)
    for name, wanted in columns.items():
        own, matches = patients.column(name), np.zeros_like(chosen)
        for value in (
            wanted if isinstance(wanted, list | tuple | set | range | np.ndarray) else [wanted]
        ):
            found = strata.match(name, value, valid[name])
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


def _reads_involved(process: Process, examined: np.ndarray, draws: slice) -> np.ndarray:
    """P(the consensus of some modalities says involved | condition). Shaped (draw, condition)."""
    spec = process.spec
    if not spec.raw:
        return (np.arange(spec.base) > 0)[None] * 1.0
    accuracy = Accuracy.of(process, None)
    names = [name for name, used in zip(spec.raw, examined, strict=True) if used]
    readings = np.array(list(product((0, 1), repeat=len(names))))
    positive = readings[consensus(readings, [accuracy.fixed[name] for name in names]) == 1]
    chance = np.ones((1, 1, 1))
    for m, name in enumerate(names):
        chance = chance * accuracy.likelihood(name, spec.base, draws)[:, positive[:, m]]
    return chance.sum(axis=1)


def _predict(
    process: Process,
    chosen: np.ndarray,
    status: np.ndarray,
    pattern: patterns.Pattern,
    given: patterns.Pattern | None,
) -> np.ndarray:
    """The mean over the chosen patients of P(pattern | given, stratum, midline status)."""
    spec, patients = process.spec, process.patients
    atoms = {*pattern.atoms, *(given.atoms if given else ())}
    sites = sorted(atoms - {patterns.midline_atom(spec)})
    read = spec.split(patients.findings)[0] != UNKNOWN
    examined = [read[:, :, side, level] for side, level in sites]
    table, inverse = distinct(np.column_stack([status, patients.strata, *examined])[chosen])
    status, codes, masks = np.split(table, [1, 1 + len(spec.columns)], axis=1)
    masks = masks.reshape(len(table), len(sites), read.shape[1])
    rows_of = {
        key: np.flatnonzero((codes == key).all(axis=1)) for key in map(tuple, codes.tolist())
    }
    outcomes = patterns.outcomes(atoms)
    condition = given.holds(outcomes) if given else np.ones_like(pattern.holds(outcomes))
    both = pattern.holds(outcomes) & condition

    def measure(hidden: Hidden, rows: np.ndarray, draws: slice) -> np.ndarray:
        ones = np.ones((1, len(rows), 1, spec.base))
        factors = {
            (side, level): ones for side in (0, 1) for level in range(len(spec.graph.levels))
        }
        for i, site in enumerate(sites):
            chances = [_reads_involved(process, mask, draws) for mask in masks[rows, i]]
            involved = np.stack(np.broadcast_arrays(*chances), axis=1)
            factors[site] = np.stack([1 - involved, involved], axis=2)
        crossing = np.eye(2) if len(atoms) > len(sites) else 1
        factors[patterns.midline_atom(spec)] = midline_factor(status[rows, 0]) * crossing
        sides = (over_states([f for (s, _), f in factors.items() if s == side]) for side in (0, 1))
        found = joint(hidden, *sides)
        return np.stack([found[:, :, both].sum(axis=2), found[:, :, condition].sum(axis=2)], -1)

    shares = {key: (rows, np.ones(len(rows))) for key, rows in rows_of.items()}
    cost = both.size + spec.base ** len(spec.graph.levels) * sum(both.shape)
    weights = integrate(process, shares, status[:, 0], (2,), measure, cost=cost)
    if not weights[..., 1].all():
        raise InputError("The model gives the scenario probability 0, so it predicts nothing.")
    return weights[..., 0] / weights[..., 1] @ np.bincount(inverse) / len(inverse)


def prevalence(
    fit: Fit,
    pattern: patterns.PatternLike,
    *,
    given: patterns.PatternLike | None = None,
    midline: bool | str | None = None,
    **columns: Any,
) -> "xr.Dataset":
    """The observed and the predicted share of patients with a pattern.

    The `n` patients are those of the scenario in whom every site of `pattern` and `given` is
    known, and `given` holds. The prediction is for exactly them. If the model was fitted to raw
    readings, both refer to the consensus of the modalities that each patient had.

    Args:
        fit: A fit, or the path of a saved one.
        pattern: Text such as `"contra II and not III"` or `"midline"`, or a dict such as
            `{"contra II": True, "contra III": False}`. Other levels are ignored.
        given: A pattern to condition on.
        midline: Only patients with this status: True, False or `"unknown"`. By default all.
        **columns: Only patients with this value, or one of a list: `t_group="early"`.

    Returns:
        `k`, `n`, and by chain and draw `predicted` and `observed`: quantiles of the
        Beta(k + 1, n - k + 1) posterior in a fixed random order.

    Raises:
        InputError: If the scenario has no patients.
    """
    import xarray as xr
    from scipy.special import betaincinv

    process = open_process(fit)
    spec = process.spec
    event = patterns.parse(spec, pattern)
    condition = None if given is None else patterns.parse(spec, given)
    if patterns.midline_atom(spec) in event.atoms and spec.midline != "data":
        raise InputError("Midline status was not data in this fit, so it has no prevalence.")
    found, status = process.patients.states()
    values = {(s, v): found[:, s, v] for s in range(found.shape[1]) for v in range(found.shape[2])}
    values[patterns.midline_atom(spec)] = status
    scenario = {name: value for name, value in columns.items() if value is not None}
    chosen = _in_scenario(process, scenario)
    if midline is not None:
        chosen &= status == patterns.status_code(midline, "midline")
        scenario["midline"] = label(midline)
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

    conditioned = spec.crosses and (midline is not None or spec.midline == "given")
    predicted = _predict(
        process, chosen, status if conditioned else np.full_like(status, UNKNOWN), event, condition
    )
    k, n = int(event.holds(values)[chosen].sum()), int(chosen.sum())
    ranks = np.random.default_rng(0).permutation(len(process))
    observed = betaincinv(k + 1, n - k + 1, (ranks + 0.5) / len(process))
    draws = {"observed": observed, "predicted": predicted}
    variables = {name: process.labelled(array, name) for name, array in draws.items()}
    return xr.Dataset(variables, {"k": k, "n": n}, {"pattern": event.text, "scenario": text})
