"""The probability of hidden disease, given what examinations show."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from lypymc._answers import marks
from lypymc._answers.asked import Asked, ask
from lypymc._answers.bayes import normalised, weigh
from lypymc._data.questions import patterns
from lypymc._data.questions.patient import Question
from lypymc._domain.arrays import Floats, Mask
from lypymc._domain.labels import Label
from lypymc._domain.modalities import Modality
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord

if TYPE_CHECKING:
    import xarray as xr

    from lypymc._data.cohorts.cohort import Cohort


@dataclass(frozen=True)
class Risks:
    """Shaped (draw, side, level), or (draw) for a pattern. `from_prior` has no draws."""

    draws: Floats
    averaged_over: list[str]
    from_prior: Mask


def risks_of(asked: Asked, pattern: patterns.Pattern | None) -> Risks:
    """With an axis over the rows after that of the draws."""
    weights, averaged = asked.weighed(partial(weigh, pattern=pattern))
    atoms = pattern.atoms if pattern else None
    weak = marks.from_prior(asked.record, asked.patients, asked.evidence.status, atoms)
    return Risks(normalised(asked.record, weights, pattern), averaged, weak)


def risk_draws(
    record: FitRecord, question: Question, pattern: patterns.PatternLike | None
) -> Risks:
    parsed = None if pattern is None else patterns.parse(record.process, pattern)
    found = risks_of(ask(record, question), parsed)
    return Risks(found.draws[:, 0], found.averaged_over, found.from_prior[0])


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
    **columns: object,
) -> "xr.DataArray":
    """One patient's probability of disease, by chain, draw, side and level.

    If some of it comes from the prior rather than the data, there is a warning, and the coordinate
    `from_prior` marks it. All other answers do the same.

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
    question = Question(
        midline=midline,
        modality=modality,
        ipsi=ipsi,
        contra=contra,
        findings=findings or {},
        modalities=modalities,
        columns=columns,
    )
    return labelled_risk(open_fit(fit), question, pattern)


def labelled_risk(
    record: FitRecord, question: Question, pattern: patterns.PatternLike | None
) -> "xr.DataArray":
    return _labelled(record, risk_draws(record, question, pattern), pattern is None)


def _labelled(
    record: FitRecord, risks: Risks, per_level: bool, **coords: Iterable[Label]
) -> "xr.DataArray":
    from lypymc._answers.risk_array import RiskArray

    coords |= (
        {"side": record.process.sides, "level": record.process.graph.levels} if per_level else {}
    )
    draws = RiskArray(record.labelled(risks.draws, "risk", **coords))
    result: xr.DataArray = marks.marked(draws, risks.from_prior, *coords)
    note = {key: value for key, value in record.run.attrs.items() if key == "note"}
    return result.assign_attrs(note, averaged_over=", ".join(risks.averaged_over))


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
    from lypymc._answers.new_patients import ask_about  # One patient's risk needs no pandas.

    asked = ask_about(open_fit(fit), cohort, readings, modalities)
    record, process = asked.record, asked.record.process
    parsed = None if pattern is None else patterns.parse(process, pattern)
    record.check_size(
        len(cohort) * (1 if parsed else len(process.sides) * len(process.graph.levels))
    )
    found, rows = risks_of(asked, parsed), asked.rows
    risks = Risks(found.draws[:, rows], found.averaged_over, found.from_prior[rows])
    result = _labelled(record, risks, parsed is None, patient=range(len(cohort)))
    if "id" not in (table := cohort.table):
        return result
    return result.assign_coords(
        id=("patient", table["id"].to_numpy(object, na_value="").astype(str))
    )
