"""Observe a cohort under a spread process, and record the process in the model."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.tensor import TensorVariable

from lypymc._core.graph import items
from lypymc._core.labels import label
from lypymc._core.modalities import UNKNOWN, find
from lypymc._core.plan import Layout
from lypymc._core.spec import FINDINGS, FORMAT, FORMAT_VERSION, PATIENTS, RECORD, Quantity, Spec
from lypymc._data.cohort import Cohort
from lypymc._errors import InputError, listing, unknown_name, warn
from lypymc._model import quantities
from lypymc._model.distribution import findings_rv
from lypymc._model.quantities import Given
from lypymc._model.spread import Spread

# A fit records these for every patient, so that its checks need no tables.
_DESCRIBED = ("t_category", "t_group", "midline", "hospital", "subsite")
COHORTS: WeakKeyDictionary[pm.Model, Cohort] = WeakKeyDictionary()


def observe(
    cohort: Cohort,
    spread: Spread,
    *,
    times: Any,
    mixing: Any = None,
    midline: str | None = None,
    readings: str | Iterable[str] | None = None,
    sensitivity: Any = None,
    specificity: Any = None,
) -> TensorVariable:
    """Add the likelihood of a cohort to the current model, as the observed variable `findings`.

    The call also records the process, so that the fit answers questions without the model.

    Args:
        cohort: The patients. Unknown findings and unknown midline status are summed out.
        spread: The rates.
        times: The prior over the time of diagnosis, from step 0 along the last axis.
        mixing: The weight of each hidden component, if anything is `by("component", ...)`.
        midline: Whether midline status is `"data"`, `"given"` (conditioned on) or `"ignored"`.
            By default it is data if the tumour can cross, and otherwise ignored.
        readings: Modalities whose raw readings are observed instead of the consensus, or
            `"all"` for each modality that has readings and an accuracy.
        sensitivity: A dict by modality, or one value for each of `readings`. What is left out
            is the cohort's.
        specificity: Likewise.
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None or model.prefix or FINDINGS in model.named_vars:
        raise InputError(
            "Call `observe` once, inside `with pm.Model():` of a model without a name."
        )
    if not isinstance(cohort, Cohort) or not isinstance(spread, Spread):
        raise InputError("`observe` takes a cohort from read_cohort, then a Spread.")
    raw = _raw_modalities(cohort, readings)
    values = spread._rates() | {"times": times} | ({} if mixing is None else {"mixing": mixing})
    for name, value in (("sensitivity", sensitivity), ("specificity", specificity)):
        if raw:
            values[name] = _accuracy(cohort, raw, name, {} if value is None else value)
        elif value is not None:
            raise InputError(f"{name} applies to raw readings: name their modalities in readings=.")
    given = [Given.of(name, value) for name, value in values.items()]
    probed = quantities.probe(model, given)
    labels = quantities.find_labels(model, cohort, given, probed)
    spec = Spec(
        graph=spread.graph,
        cascade=bool(spread.cascade),
        midline=_midline_role(midline, "p_cross" in values or "p_onset" in values),
        modalities=tuple(cohort.modalities.items()),
        raw=raw,
        quantities=tuple(
            Quantity(g.name, g.by, _variables(model, g, labels), g.keyed) for g in given
        ),
        labels=tuple(labels.items()),
    )
    columns = dict.fromkeys([*spec.columns, *(c for c in _DESCRIBED if c in cohort._table)])
    described = {c: labels.get(c) or tuple(cohort.labels(c)) for c in columns}
    constants = {
        name: piece.data.tolist()
        for g, quantity in zip(given, spec.quantities, strict=True)
        for piece, name in zip(g.ordered(labels), quantity.variables, strict=True)
        if isinstance(piece, Constant)
    }
    spec = replace(spec, described=tuple(described.items()), constants=constants)
    codes = np.column_stack([cohort._codes(c, names) for c, names in described.items()])
    for g in given:
        quantities.check(model, g, spec.coords, probed)
    findings = observed_findings(cohort, spec)

    dims = {dim: spec.coords[dim] for q in spec.quantities for dim in q.dims}
    dims |= {"patient": list(range(len(cohort))), "site": spec.sites, "column": list(described)}
    for dim, names in (dims | {RECORD: [spec.to_json()]}).items():
        _add_coord(model, dim, names)
    layout, theta = _record(model, spec, given, probed)
    pm.Data(PATIENTS, codes.astype(np.int32), dims=("patient", "column"))
    pm.Data(FORMAT, np.array([FORMAT_VERSION], np.int32), dims=RECORD)
    rv = findings_rv(layout, theta, findings, codes[:, : len(spec.columns)])
    COHORTS[model] = cohort
    return model.register_rv(rv, FINDINGS, observed=findings, dims=("patient", "site"))


def _raw_modalities(cohort: Cohort, readings: str | Iterable[str] | None) -> tuple[str, ...]:
    if readings is None:
        return ()
    usable = [name for name in cohort._readings.reported() if name in cohort.modalities]
    if isinstance(readings, str) and readings == "all":
        readings = usable
    known = list(cohort.modalities)
    names = tuple(known[find("modality", name, known)] for name in items(readings))
    if not names or len(set(names)) < len(names):
        raise InputError(f"readings= must name different modalities, from: {listing(usable)}.")
    return names


def _accuracy(cohort: Cohort, raw: tuple[str, ...], name: str, given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    changed = {find("observed modality", modality, raw): value for modality, value in given.items()}
    return [changed.get(m, getattr(cohort.modalities[own], name)) for m, own in enumerate(raw)]


def _midline_role(role: str | None, crosses: bool) -> str:
    if role is None:
        return "data" if crosses else "ignored"
    if role not in (roles := ("data", "given", "ignored")):
        raise unknown_name("role for midline=", role, roles)
    if role != "ignored" and not crosses:
        raise InputError(f"midline={role!r} needs a Spread with p_cross or p_onset.")
    return role


def observed_findings(cohort: Cohort, spec: Spec) -> np.ndarray:
    """The cohort's findings at the sites of a process."""
    levels = spec.graph.levels
    if spec.raw:
        readings = cohort._readings.roll_up(cohort._readings.of(spec.raw), levels)
    else:
        readings = cohort._consensus(levels)[:, None]
    readings = readings[:, :, : len(spec.sides)]
    cohort._check_reported(readings, levels)
    if spec.base == 3 and not spec.raw:
        warn("The consensus cannot tell microscopic from macroscopic disease. Use readings=.")
    if len(spec.sides) == 2 and (readings[:, :, 1] == UNKNOWN).all():
        warn("No table reports the contralateral side, so its rates will follow their prior.")
    return spec.join(readings, cohort._midline())


def _variables(
    model: pm.Model, given: Given, labels: Mapping[str, Sequence[Any]]
) -> tuple[str, ...]:
    """For each piece, the model's variable that holds it, or else a standard name."""
    suffixes = [f"_{key}" for key in labels[given.by[0]]] if given.keyed else [""]
    if len(set(suffixes)) < len(suffixes) or not all(re.fullmatch(r"\w*", s) for s in suffixes):
        suffixes = [f"_{position}" for position in range(len(suffixes))]
    names = []
    for piece, suffix in zip(given.ordered(labels), suffixes, strict=True):
        name, dims = f"spread_{given.name}{suffix}", model.named_vars_to_dims.get(piece.name, ())
        if piece in (*model.free_RVs, *model.deterministics) and tuple(dims) == given.dims:
            name = piece.name
        elif name in model.named_vars:
            raise InputError(f"`observe` needs the name {name!r}. Rename the model's variable.")
        names.append(name)
    return tuple(names)


def _add_coord(model: pm.Model, dim: str, names: Sequence[Any]) -> None:
    if dim in model.named_vars:
        raise InputError(f"`observe` needs {dim!r} as a dimension. Rename the model's variable.")
    if model.coords.get(dim) is None:
        mixed = len({isinstance(name, str) for name in names}) > 1
        model.add_coord(dim, [str(name) for name in names] if mixed else names)
    elif [label(name) for name in model.coords[dim]] != list(names):
        raise InputError(
            f"The model's coordinate {dim!r} is {listing(model.coords[dim], 12)}, but `observe` "
            f"needs {listing(names, 12)}. Make them agree, or rename the coordinate."
        )


def _record(
    model: pm.Model, spec: Spec, given: Sequence[Given], probed: dict[Any, np.ndarray]
) -> tuple[Layout, TensorVariable]:
    """Name each quantity in the model, and join all into `theta`."""
    parts, constants = [pt.constant(np.array([0.0, 1.0]))], [np.array([0.0, 1.0])]
    for g, quantity in zip(given, spec.quantities, strict=True):
        for piece, name in zip(g.ordered(spec.coords), quantity.variables, strict=True):
            fixed = isinstance(piece, Constant)
            constants.append(probed[piece][0].ravel() + (0 if fixed else np.nan))
            if not fixed and model.named_vars.get(name) is not piece:
                piece = pm.Deterministic(name, piece, dims=g.dims or None)
            parts.append(piece.ravel())
    if spec.raw:
        parts += [1 - part for part in parts[-2:]]
        constants += [1 - part for part in constants[-2:]]
    known = np.concatenate(constants)
    zeros, ones = (frozenset(np.flatnonzero(known == value).tolist()) for value in (0, 1))
    return Layout(spec, zeros, ones), pt.concatenate(parts)
