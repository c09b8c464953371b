"""The target volumes of a cohort, and of every patient that a protocol could meet."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from lypymc._answers import marks, strata
from lypymc._answers.asked import Asked
from lypymc._answers.bayes import Accuracy, Known
from lypymc._answers.new_patients import (
    accuracy_for,
    ask_about,
    chosen_modalities,
    warn_of_beyond,
    warn_of_never_positive,
)
from lypymc._answers.validation.overlap import other_subsites
from lypymc._answers.volumes.choosing import (
    LIMIT,
    QUANTILE,
    Rule,
    choose,
    one_side_spared,
    read_costs,
)
from lypymc._answers.volumes.missing import as_mask, blocks, n_sites, some
from lypymc._answers.volumes.one_patient import NO_ADVICE, Named, by_side, named_sites
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.questions.patient import Question, readings_of
from lypymc._domain.arrays import UNKNOWN, Floats, Mask
from lypymc._domain.graph import SIDES
from lypymc._domain.labels import T_GROUPS, as_label
from lypymc._domain.modalities import Modality
from lypymc._domain.process import Process
from lypymc._errors import InputError, warn
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord
from lypymc._progress import progress

MAX_SITES = 16
# Rows times draws that take a few seconds.
_LONG = 2_000_000


def _as_text(process: Process, sites: Mask, prefix: str = "") -> dict[str, list[str]]:
    named = [by_side(process, row) for row in sites]
    return {prefix + side: [",".join(row.get(side, ())) for row in named] for side in SIDES}


def _volumes(asked: Asked, rule: Rule, named: Mask | None) -> tuple[pd.DataFrame, Mask, Floats]:
    """A table of the rows, their treated sites, and the chance of their readings."""
    process, n, found = asked.record.process, len(asked.patients), []
    long = n * len(asked.record) > _LONG
    with progress("Volumes", n, show=long) as done:
        for block in blocks(asked):
            found.append(choose(block, rule, named))
            done(sum(len(choice.risks) for choice in found))
    positive, treated, missed, chance = (
        np.concatenate([getattr(choice, name) for choice in found])
        for name in ("positive", "treated", "missed", "chance")
    )
    weak = marks.from_prior(asked.record, asked.patients, asked.evidence.status).any(axis=(1, 2))
    columns = _as_text(process, positive) | _as_text(process, treated, "treat_")
    table = pd.DataFrame(columns).assign(missed=missed[:, 0], missed_upper=missed[:, 2])
    table = table.assign(**{marks.MARK: weak}) if weak.any() else table
    table.attrs = {
        "rule": str(rule),
        "cautions": marks.all_cautions(asked.record),
        "notice": NO_ADVICE,
    }
    return table, treated, chance


def cohort_volume(
    fit: Fit,
    cohort: Cohort,
    *,
    limit: float = LIMIT,
    quantile: float | str = QUANTILE,
    cost: Mapping[str, float] | None = None,
    treat: Named | None = None,
    readings: str | Iterable[str] = "all",
    modalities: Mapping[str, Modality] | None = None,
) -> pd.DataFrame:
    """Every patient's `volume`, from readings as in `cohort_risk`.

    By default those include pathology. Positive levels that the fit lacks are in no volume and no
    miss. A warning counts them.

    Returns:
        A row for each patient with the positive levels `ipsi` and `contra`, `treat_ipsi`,
        `treat_contra`, `missed`, `missed_upper` and the number of treated `levels`. In `attrs`,
        the `readings` used, `mean_levels`, `mean_missed`, and `one_side_spared`: the share with an
        untreated side, or NaN for a fit of one side.
    """
    record, own = open_fit(fit), record_of(cohort)
    names = chosen_modalities(record.process, own, accuracy_for(record, own, modalities), readings)
    asked = ask_about(record, cohort, names, modalities)
    process = asked.record.process
    warn_of_never_positive(own, names)
    warn_of_beyond(process, own, names)
    for note in other_subsites(record, own):
        warn(note)
    rule = Rule(limit, quantile, read_costs(process, cost))
    table, treated, _ = _volumes(asked, rule, named_sites(process, treat))
    treated = treated[asked.rows]
    table = table.iloc[asked.rows].reset_index(drop=True).assign(levels=treated.sum(axis=1))
    if "id" in (columns := cohort.table):
        table.insert(0, "id", columns["id"])
    table.attrs |= {
        "readings": list(asked.evidence.readings),
        "mean_levels": float(table["levels"].mean()),
        "mean_missed": float(table["missed"].mean()),
        "one_side_spared": float(one_side_spared(process, ~treated).mean()),
    }
    return table.rename_axis("patient")


def _status_shares(record: FitRecord, asked: Asked, per_scenario: int) -> Floats:
    """What turns P(readings | midline status) of a fit that was given it into a joint chance."""
    seen, shares = record.patients.midline, []
    for row in range(0, len(asked.patients), per_scenario):
        alike = strata.alike(record, asked.patients[row], seen != UNKNOWN)
        shares.append((seen[alike] == asked.evidence.status[row]).mean())
    return np.repeat(shares, per_scenario)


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
    """The `volume` for every T-group, midline status and pattern of positive levels.

    Rows to which the model gives probability 0 are left out.

    Args:
        fit: A fit, or the path of a saved one.
        limit: As in `volume`, and so are `quantile` and `cost`.
        cover: Keep only the most common rows that make up this share of each T-group, such as 0.95.
        draws: At most this many of the fit's. By default all.
        modality: On which every level is read.
        modalities: As in `risk`.
        **columns: What else the model depends on, as in `risk`.

    Returns:
        `t_group`, or `t_category` if the model depends on it; the given columns; `midline`; the
        positive levels `ipsi` and `contra`; `treat_ipsi` and `treat_contra`; `missed` and the upper
        end of its 95% interval, `missed_upper`; and the `share` of its T-group that the model
        expects in the row. The most common rows of each T-group come first.
    """
    record = open_fit(fit) if draws is None else open_fit(fit).thinned(draws)
    if not 0 < cover <= 1:
        raise InputError(f"cover is {cover}, but must be a share. Write 95% as 0.95.")
    return most_common(
        protocol_of(record, limit, quantile, cost, modality, modalities, columns), cover
    )


def protocol_of(
    record: FitRecord,
    limit: float,
    quantile: float | str,
    cost: Mapping[str, float] | None,
    modality: str,
    modalities: Mapping[str, Modality] | None,
    columns: Mapping[str, object],
) -> pd.DataFrame:
    process, rule = record.process, Rule(limit, quantile, read_costs(record.process, cost))
    if (n := n_sites(process)) > MAX_SITES:
        raise InputError(
            f"{n} levels make {2**n:,} patterns, and a protocol takes at most {MAX_SITES} levels. "
            "Ask `volume` or `cohort_volume` about the patients themselves."
        )
    if fixed := sorted({"t_category", "t_group", "midline"} & set(columns)):
        raise InputError(f"A protocol has rows for each {fixed[0]}. Select among them afterwards.")
    by = "t_category" if "t_category" in process.columns else "t_group"
    groups = process.coords["t_category"] if by == "t_category" else T_GROUPS
    statuses = {"no": 0, "yes": 1} if process.crosses else {"any": UNKNOWN}
    scenarios, positive = list(product(groups, statuses)), as_mask(np.arange(2**n), process)
    question = Question(
        midline=None,
        modality=modality,
        ipsi=(),
        contra=(),
        findings={},
        modalities=modalities,
        columns={},
    )
    ((name, blank),) = readings_of(process, question).items()
    readings = np.tile(blank, (len(positive), 1, 1))
    readings[:, : len(process.sides)] = positive.reshape(len(positive), len(process.sides), -1)
    status = np.repeat([statuses[s] for _, s in scenarios], len(positive)).astype(np.int8)
    evidence = Known(
        status, {name: np.tile(readings, (len(scenarios), 1, 1))}, Accuracy.of(record, modalities)
    )
    known = {group: strata.own_columns(record, {**columns, by: group}) for group in groups}
    patients = [known[group] for group, _ in scenarios for _ in positive]
    unlearned = process.midline == "given" and record.recorded is None
    if unlearned or process.given:
        warn("The fit was given midline status or readings, so the shares of the rows are rough.")
    own = replace(record, process=replace(process, midline="data")) if unlearned else record
    asked = Asked(own, patients, evidence, np.arange(len(status)), lambda row: f"Row {row + 1}")
    few = replace(asked, record=own.thinned(1))
    rows = np.flatnonzero(np.concatenate([block.possible() for block in blocks(few)]))
    table, _, share = _volumes(some(asked, rows), rule, None)
    if own.process.midline == "given":
        share = share * _status_shares(record, asked, len(positive))[rows]
    group, midline = (np.array(c)[rows // len(positive)] for c in zip(*scenarios, strict=True))
    front = {by: group, **{c: as_label(value) for c, value in columns.items()}, "midline": midline}
    for position, (title, values) in enumerate(front.items()):
        table.insert(position, title, values)
    table.insert(table.columns.get_loc("missed_upper") + 1, "share", share)
    order = np.lexsort((-share, rows // (len(status) // len(groups))))
    return table.iloc[order].reset_index(drop=True)


def most_common(table: pd.DataFrame, cover: float) -> pd.DataFrame:
    """The first rows of each T-group of a protocol that make up a share of it."""
    before = table.groupby(table.columns[0])["share"].cumsum() - table["share"]
    return table if cover == 1 else table[before < cover].reset_index(drop=True)
