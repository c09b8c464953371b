"""Replicated cohorts, and a scan for the statistics in which they differ from the real one.

A *statistic* of the scan is the number of patients of one group who show one `Event`. The scan
simulates nothing: `event_counts.py` gives the exact distribution that this number has in
replicates. This file chooses the groups, and judges how extreme each observed number is.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from lypymc._answers import marks
from lypymc._answers.event_counts import (
    MIDLINE_EXTENSION,
    Event,
    count_distribution,
    event_chances,
    scanned_events,
)
from lypymc._answers.new_patients import on_cohort
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.cohorts.outcomes import outcome_columns
from lypymc._domain.arrays import INTERVAL, Floats, Mask
from lypymc._domain.graph import as_list
from lypymc._domain.labels import MISSING, T_GROUPS
from lypymc._domain.modalities import Modality
from lypymc._errors import InputError, listing, warn
from lypymc._fits.predictive import with_replicates
from lypymc._fits.reader import open_fit, open_parts
from lypymc._fits.record import Fit, FitRecord, Patients

MIN_PATIENTS = 10
MIN_REPLICATES = 100
_MAX_DRAWS = 200
# A column with more labels than this is not grouped by as it is.
_MAX_LABELS = 12
# The distribution of a count is not accurate enough to tell smaller tails apart.
_SMALLEST_TAIL = 1e-12
# A scan of too few patients has no rows, and these columns all the same.
_COLUMNS = (
    "kind",
    "event",
    "group",
    "k",
    "n",
    "observed",
    "predicted",
    "lower",
    "upper",
    "tail_probability",
    "z",
)


def replicate(
    fit: Fit, *, draws: int = 1000, seed: int | None = None, cohort: Cohort | None = None
) -> xr.DataTree:
    """Simulate the findings of the fit's patients anew, once for each of some posterior draws.

    Replicates keep the real patients' columns and missing data. An unknown finding is stored as -1,
    so do not give `findings` to ArviZ's plots, which would average that in. Go through `statistic`
    instead. For a ready-made comparison with the real findings, see `scan`.

    Args:
        fit: A fit, or the path of a saved one.
        draws: At most this many of the fit's draws are used, over all chains. Each gives one
            replicated cohort.
        seed: The same seed gives the same replicates.
        cohort: These patients instead of the fit's. They take their place in `observed_data`.

    Returns:
        A copy of the fit, thinned to those draws, with the replicates in `posterior_predictive`.
        Beside `findings`, that group and `observed_data` get `involved_ipsi` and
        `involved_contra`: each patient's number of involved levels, which suits ArviZ's predictive
        plots.

    Examples:
        >>> fit = lp.shipped_fit("oropharynx")
        >>> cohort = lp.load_dataset("oropharynx")
        >>> replicates = lp.replicate(fit, cohort=cohort, draws=20, seed=1)
        >>> dict(replicates["posterior_predictive"]["involved_ipsi"].sizes)
        {'chain': 4, 'draw': 5, 'patient': 833}
    """
    records = open_parts(fit) if cohort is None else [on_cohort(open_fit(fit), cohort, ())]
    for record in records:
        marks.warn_of_sites(record)
    thinned = [record.thinned(draws) for record in records]
    return with_replicates(fit, thinned, seed, new=cohort is not None)


@dataclass(frozen=True)
class _Statistic:
    """The number `k` of a group's patients with an event, and its distribution from 0 to all."""

    event: Event
    group: str
    k: int
    distribution: Floats

    @cached_property
    def tails(self) -> Floats:
        """The two-sided tail probability of each possible count j: 2 min(P(K <= j), P(K >= j))."""
        at_most = self.distribution.cumsum()
        at_least = self.distribution[::-1].cumsum()[::-1]
        return np.clip(2 * np.minimum(at_most, at_least), _SMALLEST_TAIL, 1)

    def table_row(self) -> dict[str, str | float]:
        """Compare the observed share with its distribution, as `scan` describes it."""
        n = len(self.distribution) - 1
        shares = np.arange(n + 1) / n
        lower, upper = shares[np.searchsorted(self.distribution.cumsum(), INTERVAL)]
        # The arcsine evens out the spread, so that rare events do not dominate by chance. On its
        # scale, a binomial share has the standard deviation 0.5 / sqrt(n).
        deviations = np.arcsin(np.sqrt(shares))
        deviations -= self.distribution @ deviations
        sd = max(np.sqrt(self.distribution @ deviations**2), 0.5 / np.sqrt(n))
        return {
            "kind": self.event.kind,
            "event": self.event.name,
            "group": self.group,
            "k": self.k,
            "n": n,
            "observed": self.k / n,
            "predicted": self.distribution @ shares,
            "lower": lower,
            "upper": upper,
            "tail_probability": self.tails[self.k],
            "z": deviations[self.k] / sd,
        }


def _grouping_name(column: str) -> str:
    """Name the copy of a column that is grouped by. The model may need the original as it is."""
    return f"{column}:"


def _column_groups(patients: Patients, columns: Collection[str]) -> dict[str, Mask]:
    """Group the patients by each of `columns`, by hospital and by the model's own columns."""
    process = patients.process
    groups: dict[str, Mask] = {}
    for column, labels in process.described:
        by_default = (
            column in ("hospital", *process.columns)
            and len(labels) <= _MAX_LABELS
            and _grouping_name(column) not in columns  # Or its groups would count twice.
        )
        if (by_default or column in columns) and column != "t_group" and len(labels) > 1:
            values = patients.column(column)
            groups |= {f"{column} {label}": values == label for label in labels if label != MISSING}
    return groups


def _chance_given_status(chances: Mapping[Event, Floats], event: Event, crossed: bool) -> Floats:
    """Condition the chance of an event on a midline status that the model predicts too."""
    joint = chances[event.with_extension()]
    of_status = chances[MIDLINE_EXTENSION]
    if not crossed:
        joint = chances[event] - joint
        of_status = 1 - of_status
    # A row that cannot have this status must not divide by zero.
    return np.clip(joint / np.maximum(of_status, 1e-300), 0, 1)


def _statistics(record: FitRecord, columns: Collection[str]) -> Iterator[_Statistic]:
    """Count each event in each of the groups that its kind is tried in."""
    patients = record.patients
    states, status = patients.states()
    status_is_data = record.process.midline == "data"
    events = scanned_events(record.process)
    with_extension = [event.with_extension() for event in events if event.kind == "level"]
    chances, row_of = event_chances(record, events + with_extension if status_is_data else events)

    everyone = {"all patients": np.ones(len(status), bool)}
    t_groups = {f"{label} T-category": patients.column("t_group") == label for label in T_GROUPS}
    all_groups = everyone | t_groups | _column_groups(patients, columns)
    groups_by_kind = {
        "level": all_groups,
        "pair": everyone,
        "correlation": everyone,
        "count": everyone | t_groups,
        "midline": all_groups,
    }

    def groups_for(event: Event) -> Iterator[tuple[str, Mask, Floats]]:
        """Yield each group's name and members, and the event's chance (draw, row) in it."""
        for name, members in groups_by_kind[event.kind].items():
            yield name, members, chances[event]
        if event.kind != "level":
            return
        for name, members in t_groups.items():
            for word, crossed in (("no", False), ("with", True)):
                chance = chances[event]
                if status_is_data:
                    chance = _chance_given_status(chances, event, crossed)
                yield f"{name}, {word} midline extension", members & (status == crossed), chance

    for event in events:
        holds, judged = event.observed(states, status)
        for name, members, chance in groups_for(event):
            counted = members & judged
            if counted.sum() >= MIN_PATIENTS:
                rows, sizes = np.unique(row_of[counted], return_counts=True)
                distribution = count_distribution(chance[:, rows], sizes)
                yield _Statistic(event, name, int(holds[counted].sum()), distribution)


def _adjusted_tails(statistics: Sequence[_Statistic]) -> Floats:
    """Bound the chance that any statistic of a replicate is as extreme as each observed one.

    For an observed tail probability p, the bound is sum_s P(the tail of statistic s is at most p).
    This is Bonferroni's, except that a count that is too rare to get so extreme adds nothing.
    """
    if not statistics:
        return np.zeros(0)
    observed = np.array([statistic.tails[statistic.k] for statistic in statistics])
    # These run over every possible count of every statistic.
    tails = np.concatenate([statistic.tails for statistic in statistics])
    chances = np.concatenate([statistic.distribution for statistic in statistics])
    order = np.argsort(tails)
    # The margin keeps tails equal that differ only by rounding.
    last_as_extreme = np.searchsorted(tails[order], observed * (1 + 1e-9), "right") - 1
    return np.clip(chances[order].cumsum()[last_as_extreme], observed, 1)


def scanned(record: FitRecord, columns: Collection[str]) -> pd.DataFrame:
    """Compute the table of `scan` for a fit's own patients, also grouped by `columns`."""
    record = record.thinned(_MAX_DRAWS)
    marks.warn_of_sites(record)
    statistics = list(_statistics(record, columns))
    table = pd.DataFrame([statistic.table_row() for statistic in statistics], columns=_COLUMNS)
    table["adjusted"] = _adjusted_tails(statistics)
    table["misfit"] = table["adjusted"] < 0.05
    worst_first = np.lexsort((-table["z"].abs(), table["tail_probability"]))
    table = table.iloc[worst_first].reset_index(drop=True)
    table.attrs = {"tried": len(table), "replicates": len(record)}
    return table


def _coarse_labels(cohort: Cohort, column: str) -> pd.Series:
    """Give each patient one of few labels. Numbers with many values fall into quarters."""
    values = cohort.table[column]
    if len(cohort.labels(column)) <= _MAX_LABELS:
        return values
    if column == "subsite":
        return values.str[:3]
    if not pd.api.types.is_numeric_dtype(values):
        raise InputError(f"{column} has too many values to group by. Use cohort.group first.")
    quarters = pd.qcut(values.astype(float), 4, duplicates="drop", precision=2)
    # The outer quarters are open, since the least and the greatest value are single patients'.
    cuts = [f"{interval.right:g}" for interval in quarters.cat.categories[:-1]]
    if not cuts:
        return quarters.cat.rename_categories(["any"])
    inner = [f"over {low} to {high}" for low, high in pairwise(cuts)]
    return quarters.cat.rename_categories([f"up to {cuts[0]}", *inner, f"over {cuts[-1]}"])


def scanned_on(
    record: FitRecord,
    cohort: Cohort,
    columns: Sequence[str],
    names: Sequence[str] | None = None,
    modalities: Mapping[str, Modality] | None = None,
) -> pd.DataFrame:
    """Compute the table of `scan` for other patients, grouped by some of their columns too.

    `names` and `modalities` choose their readings and accuracies, as in `on_cohort`.
    """
    outcomes = outcome_columns(columns)
    if outcomes:
        warn(
            f"{listing(outcomes)} follows from the findings, so even a right model misfits "
            "within it."
        )
    groupings = {}
    for column in columns:
        record_of(cohort).column(column)  # This refuses a column that the cohort lacks.
        groupings[_grouping_name(column)] = _coarse_labels(cohort, column)
    record = on_cohort(record, cohort.assign(**groupings), groupings, names, modalities)
    return scanned(record, groupings)


def about_column(checks: pd.DataFrame, column: str) -> pd.DataFrame:
    """Select the rows of `scanned_on` that concern the groups of one of its columns."""
    return checks[checks["group"].str.startswith(f"{_grouping_name(column)} ")]


def scan(
    fit: Fit,
    *,
    draws: int = 1000,
    seed: int | None = None,
    cohort: Cohort | None = None,
    columns: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Compare many shares of patients with what the fit predicts, worst misfit first.

    It tries each level by T-group, midline status, hospital and the model's columns, all pairs of
    levels within and across sides, the number of involved levels, and the share with midline
    extension. The kind `correlation` asks how the sides go together: it counts the patients with at
    least so many involved levels on each side. Groups of fewer than 10 patients are left out. For
    one share, see `prevalence`, and for a check of your own, `statistic`.

    Args:
        fit: A fit, or the path of a saved one. It needs at least 100 draws.
        draws: At most this many of the fit's draws are used, over all chains, and never more than
            200. Given each draw, the distributions of the counts are exact.
        seed: Has no effect, since nothing is simulated.
        cohort: These patients instead of the fit's. They may be new ones.
        columns: More columns to group by. Those that the fit does not record need `cohort`, in
            which numbers with many values fall into quarters.

    Returns:
        One row for each statistic, and their number in `attrs["tried"]`. The columns are:

        - `kind`, `event` and `group`: what was counted, and in whom.
        - `k`, `n` and `observed`: the event holds in k of n patients, which is this share.
        - `predicted`, `lower` and `upper`: the mean share in replicates, and its 95% interval.
        - `tail_probability`: two-sided, and never below 1e-12.
        - `z`: the distance from the prediction, which orders equal tail probabilities.
        - `adjusted`: at most the chance that a replicate's own worst statistic is as extreme.
        - `misfit`: whether `adjusted` is below 0.05.

    Examples:
        >>> fit = lp.shipped_fit("oropharynx")
        >>> checks = lp.scan(fit, cohort=lp.load_dataset("oropharynx"), draws=100)
        >>> checks.loc[0, ["event", "group"]].tolist()
        ['midline extension', 'early T-category']
    """
    record = open_fit(fit).thinned(draws)
    columns = as_list(columns)
    if len(record) < MIN_REPLICATES:
        raise InputError(f"A scan needs at least {MIN_REPLICATES} draws, not {len(record)}.")
    if cohort is not None:
        return scanned_on(record, cohort, columns)
    absent = [column for column in columns if column not in dict(record.process.described)]
    if absent:
        raise InputError(f"The fit does not record {listing(absent)}. Give cohort= too.")
    return scanned(record, columns)
