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
from lypymc._core.labels import MISSING, Label
from lypymc._core.modalities import (
    UNKNOWN,
    Modality,
    find,
    spelled_as,
)
from lypymc._core.plan import distinct
from lypymc._errors import InputError, listing, warn

if TYPE_CHECKING:
    import xarray as xr

    from lypymc._data.cohort import Cohort


def _status(process: Process, status: np.ndarray) -> np.ndarray:
    return status if process.spec.crosses else np.full_like(status, UNKNOWN)


def _weigh_patients(
    process: Process,
    patients: Sequence[Mapping[str, Label]],
    status: np.ndarray,
    readings: Mapping[str, np.ndarray],
    accuracy: Accuracy,
    pattern: patterns.Pattern | None,
) -> tuple[np.ndarray, list[str]]:
    """`weigh` for described patients, and the columns that it averages over."""
    # A model that was given midline status has not learned how common it is. Its patients show.
    unsure = np.flatnonzero((status == UNKNOWN) & (process.spec.midline == "given"))
    n, shares = len(status), np.zeros(0)
    if len(unsure):
        warn(
            "This model was fitted given midline status. Where that is unknown, the answer is "
            "averaged over the fit's patients."
        )
        seen = process.patients.midline
        shares = np.array(
            [
                (seen[strata.alike(process, patients[i], seen != UNKNOWN)] == 1).mean()
                for i in unsure.tolist()
            ]
        )
    rows, status = np.append(np.arange(n), unsure), np.append(status, np.ones_like(unsure))
    status[unsure] = 0
    process, placed, averaged = strata.place(
        process, [patients[row] for row in rows.tolist()], status
    )
    weights = weigh(
        process, placed, status, {name: a[rows] for name, a in readings.items()}, accuracy, pattern
    )
    weights[:, unsure] = (1 - shares[:, None]) * weights[:, unsure] + shares[:, None] * weights[
        :, n:
    ]
    return weights[:, :n], averaged + ["midline"] * (len(unsure) > 0)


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
        for level in items(levels or ()):
            if modality is None:
                raise InputError(f"{side}= lists positive levels, so name the modality.")
            of(modality)[patterns.find_site(spec, side, level)] = 1
    if not isinstance(findings, Mapping):
        raise InputError('Give findings as a dict, such as {"FNA:contra:II": True}.')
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
    rows = {name: values[None] for name, values in readings.items()}
    weights, averaged = _weigh_patients(
        process, [strata.own_columns(process, columns)], status, rows, accuracy, parsed
    )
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
    readings: str | Iterable[str] = "all",
    modalities: Mapping[str, Modality] | None = None,
) -> "xr.DataArray":
    """Every patient's probability of disease, by chain, draw, patient, side and level.

    Args:
        fit: A fit, or the path of a saved one.
        cohort: Any patients.
        pattern: As in `risk`.
        readings: The modalities to use. Leave out pathology to ask what was known before surgery.
        modalities: Accuracies that change those of the fit. The cohort's serve only for
            modalities that the fit does not know.
    """
    process = open_process(fit)
    if not hasattr(cohort, "_readings"):
        raise InputError("cohort_risk takes a fit, then a cohort from read_cohort.")
    spec, fitted = process.spec, dict(process.spec.modalities)
    added = {n: m for n, m in cohort.modalities.items() if spelled_as(n, fitted) not in fitted}
    accuracy = Accuracy.of(process, added | dict(modalities or {}))
    known = list(accuracy.fixed)
    names = [n for n in cohort._readings.reported() if spelled_as(n, known) in known]
    if not isinstance(readings, str) or readings != "all":
        names = list(dict.fromkeys(names[find("modality", n, names)] for n in items(readings)))
    stated = [*added, *(spelled_as(name, names) for name in modalities or {})]
    if other := [
        n
        for n in names
        if n not in stated and cohort.modalities.get(n) not in (None, fitted.get(n))
    ]:
        warn(
            f"The fit's accuracy of {listing(other)} applies, not the cohort's. To change it, pass "
            "modalities=."
        )
    values = cohort._readings.roll_up(cohort._readings.of(names), spec.graph.levels)
    values[:, :, len(spec.sides) :] = UNKNOWN
    if blank := [v for i, v in enumerate(spec.graph.levels) if (values[..., i] == UNKNOWN).all()]:
        warn(
            f"No patient has a reading of the level {listing(blank)}, so it counts as not examined."
        )

    # T-category narrows an average over what is missing.
    present = [
        c for c in dict.fromkeys([*spec.columns, "t_category", "t_group"]) if c in cohort._table
    ]
    labels = [cohort.labels(column) for column in present]
    codes = [cohort._codes(column, own) for column, own in zip(present, labels, strict=True)]
    status = _status(process, cohort._midline())
    table, inverse = distinct(
        np.column_stack([status, *codes, values.reshape(len(cohort), -1)]).astype(np.int32)
    )
    labels = [
        [strata.match(c, v, dict(spec.described)[c]) if v != MISSING else v for v in own]
        for c, own in zip(present, labels, strict=True)
    ]
    patients = [{c: labels[j][row[1 + j]] for j, c in enumerate(present)} for row in table]
    found = table[:, 1 + len(present) :].reshape(len(table), *values.shape[1:])
    by_name = {spelled_as(name, known): found[:, m] for m, name in enumerate(names)}

    parsed = None if pattern is None else patterns.parse(spec, pattern)
    process.check_size(len(cohort) * (1 if parsed else len(spec.sides) * len(spec.graph.levels)))
    weights, averaged = _weigh_patients(process, patients, table[:, 0], by_name, accuracy, parsed)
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
