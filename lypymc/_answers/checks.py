"""Replicated cohorts, and a scan for the statistics in which they differ from the real one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, pairwise, product

import numpy as np
import pandas as pd
import xarray as xr

from lypymc._answers import marks
from lypymc._answers.event_counts import count_distribution, event_chances
from lypymc._answers.new_patients import on_cohort
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.cohorts.outcomes import outcome_columns
from lypymc._domain.arrays import INTERVAL, UNKNOWN, Floats, Mask
from lypymc._domain.graph import as_list
from lypymc._domain.labels import MISSING, T_GROUPS
from lypymc._domain.modalities import Modality
from lypymc._errors import InputError, listing, warn
from lypymc._fits.predictive import with_replicates
from lypymc._fits.reader import open_fit, open_parts
from lypymc._fits.record import Fit, FitRecord, Patients

MIN_PATIENTS = 10
MIN_REPLICATES = 100
_MAX_LABELS, _SCANNED_DRAWS, _SMALLEST = 12, 200, 1e-12
_COLUMNS = ("kind", "event", "group", "k", "n", "observed", "predicted", "lower", "upper")


def replicate(
    fit: Fit, *, draws: int = 1000, seed: int | None = None, cohort: Cohort | None = None
) -> xr.DataTree:
    """A thinned copy of a fit with replicated cohorts in `posterior_predictive`.

    Replicates keep the real patients' columns and missing data. Beside `findings`, they and
    `observed_data` get `involved_ipsi` and `involved_contra`: each patient's number of involved
    levels, which suits ArviZ's predictive plots.

    Args:
        fit: A fit, or the path of a saved one.
        draws: At most this many replicates.
        seed: The same seed gives the same replicates.
        cohort: These patients instead of the fit's. They take their place in `observed_data`.
    """
    records = open_parts(fit) if cohort is None else [on_cohort(open_fit(fit), cohort, ())]
    for record in records:
        marks.warn_of_sites(record)
    thinned = [record.thinned(draws) for record in records]
    return with_replicates(fit, thinned, seed, new=cohort is not None)


def _labels(cohort: Cohort, column: str) -> pd.Series | None:
    """Numbers with many values fall into quarters. None for text with many values."""
    values = cohort.table[column]
    if len(cohort.labels(column)) <= _MAX_LABELS:
        return values
    if column == "subsite":
        return values.str[:3]
    if not pd.api.types.is_numeric_dtype(values):
        return None
    quarters = pd.qcut(values.astype(float), 4, duplicates="drop", precision=2)
    # Open at both ends, since the least and the greatest value are single patients'.
    cuts = [f"{own.right:g}" for own in quarters.cat.categories[:-1]]
    if not cuts:
        return quarters.cat.rename_categories(["any"])
    inner = (f"over {low} to {high}" for low, high in pairwise(cuts))
    return quarters.cat.rename_categories([f"up to {cuts[0]}", *inner, f"over {cuts[-1]}"])


def _groups(patients: Patients, columns: Iterable[str]) -> dict[str, Mask]:
    process, group = patients.process, patients.column("t_group")
    found = {"all patients": np.ones(len(group), bool)}
    found |= {f"{g} T-category": group == g for g in T_GROUPS}
    for column, labels in process.described:
        usual = column in ("hospital", *process.columns) and len(labels) <= _MAX_LABELS
        usual &= f"{column}:" not in columns  # Or its groups would count twice.
        if (usual or column in columns) and column != "t_group" and len(labels) > 1:
            own = patients.column(column)
            found |= {f"{column} {name}": own == name for name in labels if name != MISSING}
    return found


def _statistics(
    record: FitRecord, columns: Iterable[str]
) -> Iterator[tuple[str, str, str, int, Floats]]:
    """Kind, event, group, the count, and its predicted distribution."""
    process, (found, status) = record.process, record.patients.states()
    (chances, rows), groups = event_chances(record), _groups(record.patients, columns)
    sites = [f"{side} {level}" for side in process.sides for level in process.graph.levels]
    flat, known = found.reshape(len(found), -1) == 1, found.reshape(len(found), -1) != UNKNOWN
    events = [("level", f"{s} involved", flat[:, i], known[:, i]) for i, s in enumerate(sites)]
    events += [
        (
            "pair",
            f"{sites[a]} and {sites[b]} involved",
            flat[:, a] & flat[:, b],
            known[:, a] & known[:, b],
        )
        for a, b in combinations(range(len(sites)), 2)
    ]
    counts, read = np.minimum((found == 1).sum(axis=2), 3), (found != UNKNOWN).any(axis=2)
    events += [
        ("count", f"{n} {side} level{'s' * (i > 1)} involved", counts[:, s] == i, read[:, s])
        for s, side in enumerate(process.sides)
        for i, n in enumerate(("no", "one", "two", "three or more"))
    ]
    events.append(
        (
            "midline",
            "midline extension",
            status == 1,
            (status != UNKNOWN) & (process.midline == "data"),
        )
    )
    crossed = chances[..., len(events) - 1]
    for e, (kind, event, holds, counted) in enumerate(events):
        reach = {"pair": 1, "count": 3}.get(kind)
        tried = [(name, own, chances[..., e]) for name, own in list(groups.items())[:reach]]
        for g, s in product(T_GROUPS, (0, 1)) if kind == "level" else ():
            own = chances[..., e]
            if process.midline == "data":
                both = chances[..., len(events) + e]
                share = np.maximum(crossed if s else 1 - crossed, 1e-300)
                own = np.clip((both if s else own - both) / share, 0, 1)
            name = f"{g} T-category, {('no', 'with')[s]} midline extension"
            tried.append((name, groups[f"{g} T-category"] & (status == s), own))
        for name, group, own in tried:
            sizes = np.bincount(rows[group & counted], minlength=own.shape[1])
            if sizes.sum() >= MIN_PATIENTS:
                distribution = count_distribution(own[:, sizes > 0], sizes[sizes > 0])
                yield kind, event, name, int(holds[group & counted].sum()), distribution


def scanned(record: FitRecord, columns: Iterable[str]) -> pd.DataFrame:
    record, rows, tails = record.thinned(_SCANNED_DRAWS), [], []
    marks.warn_of_sites(record)
    for kind, event, group, k, chance in _statistics(record, columns):
        n, below = len(chance) - 1, chance.cumsum()
        tail = np.clip(2 * np.minimum(below, chance[::-1].cumsum()[::-1]), _SMALLEST, 1)
        # The arcsine evens out the spread, so that rare events do not dominate by chance.
        share = np.arange(n + 1) / n
        even = np.arcsin(np.sqrt(share))
        even -= chance @ even
        z = even[k] / max(np.sqrt(chance @ even**2), 0.5 / np.sqrt(n))
        ends = share[np.searchsorted(below, INTERVAL)]
        rows.append((kind, event, group, k, n, k / n, chance @ share, *ends, tail[k], z))
        tails.append(np.array([tail, chance]))
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "tail_probability", "z"])
    # Bonferroni's bound, but a count that is too rare to get so extreme adds nothing.
    tail, chance = np.hstack([np.zeros((2, 0)), *tails])
    order = np.argsort(tail)
    reached = np.searchsorted(tail[order], table["tail_probability"] * (1 + 1e-9), "right")
    adjusted = np.clip(np.append(0, chance[order].cumsum())[reached], table["tail_probability"], 1)
    table = table.assign(adjusted=adjusted, misfit=adjusted < 0.05)
    table = table.iloc[np.lexsort((-table["z"].abs(), table["tail_probability"]))].reset_index(
        drop=True
    )
    table.attrs = {"tried": len(table), "replicates": len(record)}
    return table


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
    extension. Groups of fewer than 10 patients are left out. `attrs["tried"]` is the number of
    statistics.

    Args:
        fit: A fit, or the path of a saved one.
        draws: At most this many, and at most 200. Given each, the counts' distributions are exact.
        seed: Has no effect, since nothing is simulated.
        cohort: These patients instead of the fit's. They may be new ones.
        columns: More columns of `cohort` to group by. Numbers with many values fall into quarters.

    Returns:
        One row per statistic: `k` of `n` and the `observed` share; the `predicted` share with
        the 95% interval (`lower`, `upper`) of replicates; the two-sided `tail_probability`, down
        to 1e-12; `z`, which orders equal tail probabilities; and `adjusted`, at most the chance
        that a replicate's own worst statistic is as extreme. `misfit` marks `adjusted` below 0.05.
    """
    record, columns = open_fit(fit).thinned(draws), as_list(columns)
    if len(record) < MIN_REPLICATES:
        raise InputError(f"A scan needs at least {MIN_REPLICATES} draws, not {len(record)}.")
    if cohort is None:
        if absent := [c for c in columns if c not in dict(record.process.described)]:
            raise InputError(f"The fit does not record {listing(absent)}. Give cohort= too.")
        return scanned(record, columns)
    return scanned_on(record, cohort, columns)


def about_column(checks: pd.DataFrame, column: str) -> pd.DataFrame:
    """The rows of `scanned_on` for the groups of one of its columns."""
    return checks[checks["group"].str.startswith(f"{column}: ")]


def scanned_on(
    record: FitRecord,
    cohort: Cohort,
    columns: Sequence[str],
    names: Sequence[str] | None = None,
    modalities: Mapping[str, Modality] | None = None,
) -> pd.DataFrame:
    """`scanned` for other patients, with their readings as in `on_cohort`."""
    if behind := outcome_columns(columns):
        warn(
            f"{listing(behind)} follows from the findings, so even a right model misfits within it."
        )
    # Under names of their own, since the model may need the columns as they are.
    added = {}
    for column in columns:
        record_of(cohort).column(column)
        if (labels := _labels(cohort, column)) is None:
            raise InputError(f"{column} has too many values to group by. Use cohort.group first.")
        added[f"{column}:"] = labels
    return scanned(on_cohort(record, cohort.assign(**added), added, names, modalities), added)
