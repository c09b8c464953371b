"""The probability of hidden disease, given what examinations show."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lypymc._answers import patterns, strata
from lypymc._answers.bayes import Accuracy, impossible, normalised, weigh
from lypymc._answers.process import Process, open_process
from lypymc._answers.storage import Fit
from lypymc._core.graph import SIDES, items
from lypymc._core.labels import MISSING
from lypymc._core.modalities import (
    STANDARD_MODALITIES,
    UNKNOWN,
    Modality,
    find,
    spelled_as,
)
from lypymc._core.plan import distinct
from lypymc._errors import InputError, warn

if TYPE_CHECKING:
    import xarray as xr

    from lypymc._data.cohort import Cohort


def _status(process: Process, status: np.ndarray) -> np.ndarray:
    return status if process.spec.crosses else np.full_like(status, UNKNOWN)


def _readings(
    process: Process,
    known: Sequence[str],
    modality: str | None,
    positive: Sequence[Any],
    findings: Mapping[str, Any],
) -> dict[str, np.ndarray]:
    spec = process.spec
    readings: dict[str, np.ndarray] = {}

    def of(name: str) -> np.ndarray:
        blank = np.full((len(SIDES), len(spec.graph.levels)), UNKNOWN)
        return readings.setdefault(known[find("modality", name, known)], blank)

    if modality is not None:
        of(modality)[: len(spec.sides)] = 0
    for side, levels in zip(SIDES, positive, strict=True):
        for level in items(levels):
            if modality is None:
                raise InputError(f"{side}= lists positive levels, so name the modality.")
            of(modality)[patterns.find_site(spec, side, level)] = 1
    done: dict[Any, int] = {}
    for site, value in findings.items():
        parts = re.split(r"[:\s]+", str(site).strip())
        if len(parts) != 3:
            raise InputError(
                f"Name the finding {site!r} by modality, side and level, as in FNA:contra:II."
            )
        atom, code = (
            patterns.find_site(spec, *parts[1:]),
            patterns.status_code(value, f"The finding {site}"),
        )
        if done.setdefault((parts[0].casefold(), atom), code) != code:
            raise InputError(
                f"The finding {site} is given twice with different results. Remove one."
            )
        of(parts[0])[atom] = code
    return readings


def risk_draws(
    process: Process,
    pattern: patterns.PatternLike | None,
    midline: Any,
    modality: str | None,
    positive: Sequence[Any],
    findings: Mapping[str, Any],
    modalities: Mapping[str, Modality] | None,
    columns: Mapping[str, Any],
) -> tuple[np.ndarray, list[str]]:
    """`risk` as a plain array, and the columns that it averages over."""
    accuracy = Accuracy.of(process, modalities)
    readings = _readings(process, list(accuracy.fixed), modality, positive, findings)
    status = np.array([patterns.status_code(midline, "midline")])
    if status[0] != UNKNOWN and not process.spec.crosses:
        warn("This model has no midline crossing, so midline status changes nothing.")
    status = _status(process, status)
    parsed = None if pattern is None else patterns.parse(process.spec, pattern)
    process, shares, averaged = strata.one_patient(process, columns, status)
    rows = {name: values[None] for name, values in readings.items()}
    weights = weigh(process, shares, status, rows, accuracy, parsed)
    if not weights[..., 0].all():
        raise impossible("There is no risk to give", readings, accuracy, process)
    return normalised(process, weights, parsed)[:, 0], averaged


def risk(
    fit: Fit,
    pattern: patterns.PatternLike | None = None,
    *,
    midline: bool | str | None = None,
    modality: str | None = "CT",
    ipsi: str | Iterable[str] = (),
    contra: str | Iterable[str] = (),
    findings: Mapping[str, bool | str | None] | None = None,
    modalities: Mapping[str, Modality] | None = None,
    **columns: Any,
) -> "xr.DataArray":
    """One patient's probability of disease, by chain, draw, side and level.

    Args:
        fit: A fit, or the path of a saved one.
        pattern: Instead of each level, one statement such as `"contra III or IV"`.
        midline: Whether the tumour extends over the midline: True, False or None (unknown).
        modality: Every level counts as read on it, negative unless listed. None for no readings.
        ipsi: The ipsilateral levels that are positive on `modality`.
        contra: The contralateral ones.
        findings: Readings to add or override, such as `{"FNA:contra:II": True}`.
        modalities: Accuracies that change or add to those of the fit.
        **columns: `t_category`, and whatever else the model depends on, such as `hospital`.
            What is missing is averaged over the fit's patients, with a warning.
    """
    process = open_process(fit)
    draws, averaged = risk_draws(
        process, pattern, midline, modality, (ipsi, contra), findings or {}, modalities, columns
    )
    return _labelled(process, draws, pattern is None, averaged)


def _labelled(
    process: Process, draws: np.ndarray, per_level: bool, averaged: list[str], **coords: Any
) -> "xr.DataArray":
    coords |= {"side": process.spec.sides, "level": process.spec.graph.levels} if per_level else {}
    return process.labelled(draws, "risk", **coords).assign_attrs(averaged_over=", ".join(averaged))


def cohort_risk(
    fit: Fit,
    cohort: "Cohort",
    pattern: patterns.PatternLike | None = None,
    *,
    readings: str | Iterable[str] | None = None,
) -> "xr.DataArray":
    """Every patient's probability of disease, by chain, draw, patient, side and level.

    Args:
        fit: A fit, or the path of a saved one.
        cohort: Any patients. Accuracies are the fit's, unless this cohort changes or adds them.
        pattern: As in `risk`.
        readings: The modalities to use; by default all. Leave out pathology to ask what was
            known before surgery.
    """
    process = open_process(fit)
    spec, fitted = process.spec, dict(process.spec.modalities)
    own = cohort.modalities.items()
    accuracy = Accuracy.of(
        process, {n: m for n, m in own if m not in (STANDARD_MODALITIES.get(n), fitted.get(n))}
    )
    known = list(accuracy.fixed)
    names = [n for n in cohort._readings.reported() if spelled_as(n, known) in known]
    if readings is not None:
        names = list(dict.fromkeys(names[find("modality", n, names)] for n in items(readings)))
    values = cohort._readings.roll_up(cohort._readings.of(names), spec.graph.levels)
    values[:, :, len(spec.sides) :] = UNKNOWN

    present = [column for column in spec.columns if column in cohort._table]
    labels = [cohort.labels(column) for column in present]
    codes = [cohort._codes(column, own) for column, own in zip(present, labels, strict=True)]
    status = _status(process, cohort._midline())
    table, inverse = distinct(
        np.column_stack([status, *codes, values.reshape(len(cohort), -1)]).astype(np.int32)
    )
    labels = [
        [strata.match(c, v, spec.coords[c]) if v != MISSING else v for v in own]
        for c, own in zip(present, labels, strict=True)
    ]
    patients = [{c: labels[j][row[1 + j]] for j, c in enumerate(present)} for row in table]
    found = table[:, 1 + len(present) :].reshape(len(table), *values.shape[1:])
    by_name = {spelled_as(name, known): found[:, m] for m, name in enumerate(names)}

    parsed = None if pattern is None else patterns.parse(spec, pattern)
    process.check_size(len(cohort) * (1 if parsed else len(spec.sides) * len(spec.graph.levels)))
    process, shares, averaged = strata.place(process, patients, table[:, 0])
    weights = weigh(process, shares, table[:, 0], by_name, accuracy, parsed)
    for patient in np.flatnonzero(~weights[..., 0].all(axis=0)[inverse]):
        who = "{}, row {}".format(*cohort._origin.iloc[patient])
        raise impossible(
            who, {n: v[inverse[patient]] for n, v in by_name.items()}, accuracy, process
        )
    draws = normalised(process, weights, parsed)[:, inverse]
    result = _labelled(process, draws, parsed is None, averaged, patient=range(len(cohort)))
    return (
        result.assign_coords(
            id=("patient", cohort._table["id"].to_numpy(object, na_value="").astype(str))
        )
        if "id" in cohort._table
        else result
    )
