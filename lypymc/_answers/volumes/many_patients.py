"""The target volumes of a cohort, and of every patient that a protocol could meet."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from lypymc._answers import marks, strata
from lypymc._answers.findings import Accuracy, RowFindings
from lypymc._answers.new_patients import (
    accuracy_for,
    ask_about,
    chosen_modalities,
    warn_of_beyond,
    warn_of_never_positive,
)
from lypymc._answers.query import Query
from lypymc._answers.validation.overlap import other_subsites
from lypymc._answers.volumes.choosing import (
    LIMIT,
    QUANTILE,
    Rule,
    choose,
    one_side_spared,
    read_costs,
)
from lypymc._answers.volumes.missing import as_mask, blocks, n_sites
from lypymc._answers.volumes.one_patient import (
    NO_ADVICE,
    LevelsBySide,
    levels_by_side,
    named_sites,
)
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.questions.patient import Question, readings_of
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask
from lypymc._domain.graph import SIDES
from lypymc._domain.labels import T_GROUPS, as_label
from lypymc._domain.modalities import Modality
from lypymc._domain.process import Process
from lypymc._errors import InputError, warn
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord
from lypymc._progress import progress

_MAX_PROTOCOL_SITES = 16
# So many rows times draws take a few seconds, and get a progress bar.
_WORTH_A_BAR = 2_000_000


def _level_columns(process: Process, sites: Mask, prefix: str = "") -> dict[str, list[str]]:
    """Write masks (row, site) as one column of text for each side, with entries like "II,III"."""
    rows = [levels_by_side(process, row) for row in sites]
    return {prefix + side: [",".join(row.get(side, ())) for row in rows] for side in SIDES}


def _volumes(query: Query, rule: Rule, named: Mask | None) -> tuple[pd.DataFrame, Mask, Floats]:
    """Choose the volume of each row.

    Returns:
        A table of the rows, their treated sites (row, site), and the chance of their findings.
    """
    record = query.record
    n_rows = len(query.patients)
    choices = []
    with progress("Volumes", n_rows, show=n_rows * len(record) > _WORTH_A_BAR) as report:
        for block in blocks(query):
            choices.append(choose(block, rule, named))
            report(sum(len(choice.risks) for choice in choices))

    positive = np.concatenate([choice.positive for choice in choices])
    treated = np.concatenate([choice.treated for choice in choices])
    table = pd.DataFrame(
        _level_columns(record.process, positive) | _level_columns(record.process, treated, "treat_")
    )
    table["missed"] = np.concatenate([choice.missed.mean for choice in choices])
    table["missed_upper"] = np.concatenate([choice.missed.upper for choice in choices])
    from_prior = marks.from_prior(record, query.patients, query.findings.status)
    if from_prior.any():
        table[marks.MARK] = from_prior.any(axis=(1, 2))
    table.attrs = {"rule": str(rule), "cautions": marks.all_cautions(record), "notice": NO_ADVICE}
    return table, treated, np.concatenate([choice.chance_of_findings for choice in choices])


def cohort_volume(
    fit: Fit,
    cohort: Cohort,
    *,
    limit: float = LIMIT,
    quantile: float | str = QUANTILE,
    cost: Mapping[str, float] | None = None,
    treat: LevelsBySide | None = None,
    readings: str | Iterable[str] = "all",
    modalities: Mapping[str, Modality] | None = None,
) -> pd.DataFrame:
    """Choose the `volume` of every patient of a cohort, given that patient's own readings.

    Positive levels that the fit lacks are in no volume and no miss. A warning counts them.

    Args:
        fit: A fit, or the path of a saved one.
        cohort: Any patients. They need not be those of the fit.
        limit: The limit for the chance that any untreated level is involved.
        quantile: The posterior quantile of that chance which must stay below, or `"mean"`.
        cost: Find the cheapest volumes instead, as in `volume`.
        treat: Score this volume in every patient instead, as in `volume`.
        readings: The names of the modalities whose readings the volumes are chosen from, or
            `"all"`, which includes pathology.
        modalities: Accuracies that change those of the fit, as in `cohort_risk`.

    Returns:
        A row for each patient with the positive levels `ipsi` and `contra`, the volume `treat_ipsi`
        and `treat_contra`, the mean chance of a miss `missed`, the upper end of its 95% interval
        `missed_upper`, and the number of treated `levels`. In `attrs` are the `readings` used,
        `mean_levels`, `mean_missed`, and `one_side_spared`: the share with an untreated side, or
        NaN for a fit of one side.

    Examples:
        >>> table = pd.DataFrame({"t_category": [1, 4], "midline": [False, True]})
        >>> for level in lp.Graph().levels:
        ...     table[f"CT_ipsi_{level}"] = level == "II"
        ...     table[f"CT_contra_{level}"] = False
        >>> volumes = lp.cohort_volume(lp.shipped_fit("oropharynx"), lp.read_cohort(table))
        >>> volumes[["treat_ipsi", "treat_contra"]].values.tolist()
        [['II,III', ''], ['I,II,III,VII', 'II']]
    """
    record = open_fit(fit)
    process = record.process
    patients = record_of(cohort)
    accuracy = accuracy_for(record, patients, modalities)
    names = chosen_modalities(process, patients, accuracy, readings)
    query = ask_about(record, cohort, names, modalities)
    warn_of_never_positive(patients, names)
    warn_of_beyond(process, patients, names)
    for note in other_subsites(record, patients):
        warn(note)

    rule = Rule(limit, quantile, read_costs(process, cost))
    by_row, treated_by_row, _ = _volumes(query, rule, named_sites(process, treat))
    treated = treated_by_row[query.rows]
    table = by_row.iloc[query.rows].reset_index(drop=True)
    table["levels"] = treated.sum(axis=1)
    if "id" in patients.table:
        table.insert(0, "id", cohort.table["id"])
    table.attrs |= {
        "readings": list(query.findings.readings),
        "mean_levels": float(table["levels"].mean()),
        "mean_missed": float(table["missed"].mean()),
        "one_side_spared": float(one_side_spared(process, ~treated).mean()),
    }
    return table.rename_axis("patient")


def protocol(
    fit: Fit,
    *,
    limit: float = LIMIT,
    quantile: float | str = QUANTILE,
    cost: Mapping[str, float] | None = None,
    cover: float = 1.0,
    draws: int | None = None,
    modality: str = "CT",
    modalities: Mapping[str, Modality] | None = None,
    **columns: object,
) -> pd.DataFrame:
    """Choose the `volume` for every T-group, midline status and pattern of positive levels.

    Rows to which the model gives probability 0 are left out.

    Args:
        fit: A fit, or the path of a saved one.
        limit: The limit for the chance that any untreated level is involved.
        quantile: The posterior quantile of that chance which must stay below, or `"mean"`.
        cost: Find the cheapest volumes instead, as in `volume`.
        cover: Keep only the most common rows that make up this share of each T-group, such as 0.95.
        draws: At most this many of the fit's draws are used, over all chains. By default all.
        modality: The modality on which every level is read.
        modalities: Accuracies that change or add to those of the fit.
        **columns: What else the model depends on, as in `risk`.

    Returns:
        A table with the most common rows of each T-group first. Its columns are `t_group`, or
        `t_category` if the model depends on it; the given columns; `midline`; the positive levels
        `ipsi` and `contra`; `treat_ipsi` and `treat_contra`; `missed` and the upper end of its 95%
        interval, `missed_upper`; and the `share` of its T-group that the model expects in the row.

    Examples:
        >>> table = lp.protocol(lp.shipped_fit("oropharynx"), cover=0.5, draws=20)
        >>> table.loc[0, ["t_group", "midline", "ipsi", "contra", "treat_ipsi"]].tolist()
        ['early', 'no', 'II', '', 'II,III']
    """
    record = open_fit(fit)
    if draws is not None:
        record = record.thinned(draws)
    if not 0 < cover <= 1:
        raise InputError(f"cover is {cover}, but must be a share. Write 95% as 0.95.")
    table = protocol_of(record, limit, quantile, cost, modality, modalities, columns)
    return most_common(table, cover)


def protocol_of(
    record: FitRecord,
    limit: float,
    quantile: float | str,
    cost: Mapping[str, float] | None,
    modality: str,
    modalities: Mapping[str, Modality] | None,
    columns: Mapping[str, object],
) -> pd.DataFrame:
    """Compute every row of `protocol`, from a fit that is already open."""
    process = record.process
    rule = Rule(limit, quantile, read_costs(process, cost))
    _check_protocol(process, columns)

    # There is one row for each T-group, midline status and pattern. The pattern runs fastest.
    group_column = "t_category" if "t_category" in process.columns else "t_group"
    groups = process.coords["t_category"] if group_column == "t_category" else T_GROUPS
    statuses = {"no": 0, "yes": 1} if process.crosses else {"any": UNKNOWN}
    name, patterns = _every_pattern(process, modality, modalities)
    grid = np.indices((len(groups), len(statuses), len(patterns)))
    group_of, midline_status_of, pattern_of = grid.reshape(3, -1)
    findings = RowFindings(
        status=np.array(list(statuses.values()), np.int8)[midline_status_of],
        readings={name: patterns[pattern_of]},
        accuracy=Accuracy.of(record, modalities),
    )
    labels = [strata.read_columns(record, {**columns, group_column: group}) for group in groups]

    # A model that was given midline status needs its patients to say how common each status is.
    # Without them, its own rates of crossing have to do.
    lacks_status_shares = process.midline == "given" and record.recorded is None
    if lacks_status_shares or process.given:
        warn("The fit was given midline status or readings, so the shares of the rows are rough.")
    if lacks_status_shares:
        record = replace(record, process=replace(process, midline="data"))
    patients = [labels[group] for group in group_of]
    query = Query(
        record, patients, findings, np.arange(len(patients)), lambda row: f"Row {row + 1}"
    )

    # `possible` uses one draw a chain, and thinning beforehand lets the blocks be large.
    thinned = replace(query, record=record.thinned(1))
    rows = np.flatnonzero(np.concatenate([block.possible() for block in blocks(thinned)]))
    table, _, share = _volumes(query.take(rows), rule, None)
    if record.process.midline == "given":
        share = share * _status_shares(query, len(patterns))[rows]

    scenario = {
        group_column: np.array(groups)[group_of[rows]],
        **{column: as_label(value) for column, value in columns.items()},
        "midline": np.array(list(statuses))[midline_status_of[rows]],
    }
    for position, (title, values) in enumerate(scenario.items()):
        table.insert(position, title, values)
    table.insert(table.columns.get_loc("missed_upper") + 1, "share", share)
    most_common_first = np.lexsort((-share, group_of[rows]))
    return table.iloc[most_common_first].reset_index(drop=True)


def _check_protocol(process: Process, columns: Mapping[str, object]) -> None:
    """Refuse a protocol with too many rows, or with a fixed value for what its rows run over."""
    n = n_sites(process)
    if n > _MAX_PROTOCOL_SITES:
        raise InputError(
            f"{n} levels make {2**n:,} patterns, and a protocol takes at most "
            f"{_MAX_PROTOCOL_SITES} levels. Ask `volume` or `cohort_volume` about the patients "
            "themselves."
        )
    for column in ("midline", "t_category", "t_group"):
        if column in columns:
            raise InputError(
                f"A protocol has rows for each {column}. Select among them afterwards."
            )


def _every_pattern(
    process: Process, modality: str, modalities: Mapping[str, Modality] | None
) -> tuple[str, Findings]:
    """Return the fit's name for a modality, and all possible readings (pattern, side, level)."""
    all_negative = Question(
        midline=None,
        modality=modality,
        ipsi=(),
        contra=(),
        findings={},
        modalities=modalities,
        columns={},
    )
    [(name, negative)] = readings_of(process, all_negative).items()
    positive = as_mask(np.arange(2 ** n_sites(process)), process)
    patterns = np.tile(negative, (len(positive), 1, 1))
    patterns[:, : len(process.sides)] = positive.reshape(len(positive), len(process.sides), -1)
    return name, patterns


def _status_shares(query: Query, n_patterns: int) -> Floats:
    """For each row of a protocol, find how common its midline status is in similar patients.

    A fit that was given the status yields P(readings | status). This makes it a joint chance.
    """
    fitted_status = query.record.patients.midline
    shares = []
    for row in range(0, len(query.patients), n_patterns):
        patient = query.patients[row]
        similar = strata.similar_patients(query.record, patient, fitted_status != UNKNOWN)
        shares.append((fitted_status[similar] == query.findings.status[row]).mean())
    return np.repeat(shares, n_patterns)


def most_common(table: pd.DataFrame, cover: float) -> pd.DataFrame:
    """Keep the first rows of each T-group of a protocol that together make up the share `cover`."""
    if cover == 1:
        return table
    share_before = table.groupby(table.columns[0])["share"].cumsum() - table["share"]
    return table[share_before < cover].reset_index(drop=True)
