"""The probability of hidden disease, given what examinations show.

`risk` and `cohort_risk` turn their arguments into a `Query`, apply `bayes.py` to it, and label the
result. The command `lypymc risk` stops before the labels, so that it needs neither xarray nor
pandas, whose import takes longer than its answer. Hence the imports inside functions.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from lypymc._answers import marks
from lypymc._answers.bayes import normalised, weigh
from lypymc._answers.query import Query, ask
from lypymc._data.questions import patterns
from lypymc._data.questions.patient import Grid, Question
from lypymc._domain.arrays import Floats, Mask, Positions
from lypymc._domain.labels import Label
from lypymc._domain.modalities import Modality
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord

if TYPE_CHECKING:
    import xarray as xr

    from lypymc._data.cohorts.cohort import Cohort


@dataclass(frozen=True)
class Risks:
    """Draws of risks as plain arrays.

    Attributes:
        draws: Shaped (draw, ..., side, level), where any axes in between run over patients. A
            pattern has no `side` and `level`.
        averaged_over: What was not known of the patients.
        from_prior: Whether a risk comes from the prior, shaped like one draw.
    """

    draws: Floats
    averaged_over: list[str]
    from_prior: Mask


def _risks(query: Query, pattern: patterns.Pattern | None, rows: Positions | int) -> Risks:
    """Compute the risks of a query, and select `rows` from them."""
    weights, averaged_over = query.weights(partial(weigh, pattern=pattern))
    draws = normalised(query.record.process, weights, pattern)
    atoms = pattern.atoms if pattern else None
    from_prior = marks.from_prior(query.record, query.patients, query.findings.status, atoms)
    return Risks(draws[:, rows], averaged_over, from_prior[rows])


def risk_draws(
    record: FitRecord, question: Question, pattern: patterns.PatternLike | None
) -> Risks:
    """Compute one patient's risk of each level, or of a pattern, as plain arrays."""
    parsed = None if pattern is None else patterns.parse(record.process, pattern)
    return _risks(ask(record, question), parsed, rows=0)


def labelled_risk(
    record: FitRecord, question: Question, pattern: patterns.PatternLike | None
) -> "xr.DataArray":
    """Compute what `risk` returns, from a fit that is already open."""
    grid = Grid.of(question)
    record.check_size(math.prod(grid.shape) * marks.site_names(record.process).size)
    parsed = None if pattern is None else patterns.parse(record.process, pattern)
    query = ask(record, *grid.questions())
    risks = _risks(query, parsed, query.rows.reshape(grid.shape))
    return _labelled(record, risks, grid.coords, per_level=pattern is None)


def _labelled(
    record: FitRecord, risks: Risks, coords: dict[str, Iterable[Label]], per_level: bool
) -> "xr.DataArray":
    from lypymc._answers.risk_array import RiskArray

    if per_level:
        coords |= {"side": record.process.sides, "level": record.process.graph.levels}
    result: xr.DataArray = RiskArray(record.labelled(risks.draws, "risk", **coords))
    if "note" in record.run.attrs:
        result.attrs["note"] = record.run.attrs["note"]
    result.attrs["averaged_over"] = ", ".join(risks.averaged_over)
    return marks.marked(result, risks.from_prior, *coords)


def risk(
    fit: Fit,
    pattern: patterns.PatternLike | None = None,
    *,
    midline: bool | str | Sequence[bool | str | None] | None = None,
    modality: str | None = "CT",
    ipsi: str | Iterable[str] = (),
    contra: str | Iterable[str] = (),
    findings: Mapping[str, bool | str | None] | None = None,
    modalities: Mapping[str, Modality] | None = None,
    **columns: object,
) -> "xr.DataArray":
    """Compute one patient's probability of disease in each level, given the readings.

    If some of it comes from the prior rather than the data, there is a warning, and the coordinate
    `from_prior` marks it. All other answers do the same. For many patients, see `cohort_risk`.

    A list for `midline` or for a column becomes a dimension of that name, with the risk for each of
    its values. `plots.effect` draws such a result.

    Args:
        fit: A fit, or the path of a saved one.
        pattern: Instead of each level, one statement such as `"contra III or IV"`.
        midline: This patient's midline status: True if the tumour extends over the midline, False
            if it does not, and None if that is unknown.
        modality: Every level counts as read on it, negative unless listed. None for no readings.
        ipsi: The ipsilateral levels that are positive on `modality`.
        contra: The contralateral levels that are positive on `modality`.
        findings: Readings to add or override, such as `{"FNA:contra:II": True}`.
        modalities: Accuracies that change or add to those of the fit.
        **columns: `t_category`, and whatever else the model depends on, such as `hospital`.
            What is left out or None is averaged over the fit's patients, with a warning. The
            exception is a number whose slope or curve has `missing=`: the risk is then that of a
            patient without a value.

    Returns:
        The posterior draws of the risk, with the dimensions `chain` and `draw`, one for each list,
        and then `side` and `level` unless there is a pattern. The array prints as a table of means
        and intervals, and so do differences and ratios of such arrays. `attrs["averaged_over"]`
        names what was missing.

    Examples:
        >>> fit = lp.shipped_fit("oropharynx")
        >>> risks = lp.risk(fit, t_category=3, midline=True, ipsi="II,III")
        >>> risks.dims
        ('chain', 'draw', 'side', 'level')
        >>> print(f"{risks.sel(side='contra', level='II').mean():.0%}")
        11%

        The risk that either of two levels is involved, after a positive needle biopsy:

        >>> biopsy = {"FNA:contra:II": True}
        >>> either = lp.risk(fit, "contra III or IV", t_category=3, midline=True, findings=biopsy)
        >>> either.dims
        ('chain', 'draw')

        What midline extension adds to a risk:

        >>> both = lp.risk(fit, "contra II", t_category=3, ipsi="II,III", midline=[False, True])
        >>> difference = both.sel(midline=True) - both.sel(midline=False)
        >>> print(f"{difference.mean():.0%}")
        9%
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


def cohort_risk(
    fit: Fit,
    cohort: "Cohort",
    pattern: patterns.PatternLike | None = None,
    *,
    readings: str | Iterable[str] = "all",
    modalities: Mapping[str, Modality] | None = None,
) -> "xr.DataArray":
    """Compute the `risk` of every patient of a cohort, given that patient's own readings.

    Args:
        fit: A fit, or the path of a saved one.
        cohort: Any patients. They need not be those of the fit.
        pattern: Instead of each level, one statement such as `"contra III or IV"`.
        readings: The names of the modalities whose readings the risks are conditioned on, or
            `"all"`. Leave out pathology to ask what was known before surgery.
        modalities: Accuracies that change those of the fit. The cohort's serve only for
            modalities that the fit does not know.

    Returns:
        The posterior draws of the risks, with the dimensions `chain`, `draw`, `patient`, `side`
        and `level`, or for a pattern only the first three. If the cohort has a column `id`, that
        is a coordinate.

    Examples:
        >>> table = pd.DataFrame({
        ...     "t_category": [1, 4],
        ...     "midline": [False, True],
        ...     "CT_ipsi_II": [False, True],
        ...     "CT_contra_II": [False, False],
        ... })
        >>> fit = lp.shipped_fit("oropharynx")
        >>> risks = lp.cohort_risk(fit, lp.read_cohort(table), "contra II")
        >>> risks.mean(("chain", "draw")).values.round(2)
        array([0.02, 0.14])
    """
    from lypymc._answers.cohort_columns import with_ids
    from lypymc._answers.new_patients import ask_about

    query = ask_about(open_fit(fit), cohort, readings, modalities)
    record = query.record
    if pattern is None:
        parsed = None
        record.check_size(len(cohort) * marks.site_names(record.process).size)
    else:
        parsed = patterns.parse(record.process, pattern)
        record.check_size(len(cohort))
    risks = _risks(query, parsed, query.rows)
    result = _labelled(record, risks, {"patient": range(len(cohort))}, per_level=pattern is None)
    return with_ids(result, cohort)
