"""Reduce the real findings and their replicates to one statistic, as ArviZ's checks expect.

The findings themselves do not suit those checks: a patient has many, and an unknown one is stored
as -1, which ArviZ would take for a number. `statistic` computes a user's function, a pattern or a
count from them, in the real cohort and in each replicate alike.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from lypymc._answers.cohort_columns import select_patients
from lypymc._answers.new_patients import on_cohort
from lypymc._answers.reductions import UsersFunction, of_replicates, reduction_for, stored_names
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._data.questions import patterns
from lypymc._domain.arrays import Positions
from lypymc._domain.labels import MISSING
from lypymc._errors import InputError, listing, warn
from lypymc._fits.parts import chosen_prefix, part_name
from lypymc._fits.predictive import with_replicates
from lypymc._fits.reader import open_fit, patients_by_prefix
from lypymc._fits.record import Fit, Patients
from lypymc._fits.replicate_groups import PREDICTIVE_GROUPS, ReplicateGroups


def statistic(
    fit: Fit,
    name: UsersFunction | patterns.PatternLike,
    *,
    cohort: Cohort | None = None,
    midline: bool | str | None = None,
    draws: int = 1000,
    seed: int | None = None,
    **columns: object,
) -> xr.DataTree:
    """Compute a statistic of the real findings and of their replicates, for ArviZ's `plot_ppc_*`.

    The replicates are those of the fit, from its posterior, its prior or both. If it has none, they
    are simulated. Always go through this function: in the stored `findings`, an unknown finding is
    -1, and ArviZ would average that in.

    Args:
        fit: A fit, the path of a saved one, or the result of `pm.sample_prior_predictive` or
            `pm.sample_posterior_predictive`.
        name: One of the following.

            - A function of a `DataArray` with the dimensions `patient`, `side` and `level`, and for
              replicates `chain` and `draw`. Its values are the consensus: 1 for involved, 0 for
              healthy and NaN for unknown. The function may keep `patient` or reduce over it, and
              must keep `chain` and `draw`. The patients' columns are coordinates, as in
              `findings["age"]`. They are the model's own, T-category, midline status, hospital and
              subsite, or with `cohort` all. True and False are "yes" and "no" there.
            - A pattern such as `"contra II and not III"`, which is 1 or 0 in each patient.
            - `"involved_ipsi"` or `"involved_contra"`, for each patient's number of such levels.
            - One raw reading such as `"CT contra II"`, if the model observed those.

            With several calls of `observe`, start the text with `model::`, or use `part`.
        cohort: These patients instead of the fit's. Any of their columns can then be named.
        midline: Selects the patients with this midline status: True, False or `"unknown"`. Their
            replicates are then drawn anew given that status, from the posterior if there is one.
        draws: At most this many replicates are simulated, if any must be.
        seed: The seed of that simulation.
        **columns: Selects the patients with this value, or one of a list: `t_group="early"`.

    Returns:
        A tree whose `observed_data` and predictive groups have one variable, named after the
        function or the text. Patients in whom it is unknown are left out. If it keeps `patient`,
        any `log_likelihood` follows it, so that `az.loo_pit` and its like leave out a whole
        patient. The tree is for ArviZ, and gives no answers.

    Examples:
        >>> def correlation(findings):
        ...     counts = findings.sum("level")
        ...     return xr.corr(counts.sel(side="ipsi"), counts.sel(side="contra"), "patient")
        >>> cohort = lp.load_dataset("oropharynx")
        >>> check = lp.statistic(lp.shipped_fit(), correlation, cohort=cohort, draws=40, seed=0)
        >>> print(f"{check.observed_data['correlation'].item():.3f}")
        0.395
        >>> check.posterior_predictive["correlation"].dims
        ('chain', 'draw')

        Contralateral II without III, in each patient with an early tumour:

        >>> pattern = "contra II and not III"
        >>> check = lp.statistic(lp.shipped_fit(), pattern, cohort=cohort, draws=8, t_group="early")
        >>> check.posterior_predictive[pattern].dims
        ('chain', 'draw', 'patient')
    """
    selection = {column: value for column, value in columns.items() if value is not None}
    groups = ReplicateGroups.of(fit)
    record = None
    if cohort is None:
        patients_of = patients_by_prefix(groups.tree)
        prefix = _prefix_for(name, groups.chosen_part, patients_of)
        patients = patients_of[prefix]
    else:
        # A function may read any column.
        all_columns = list(record_of(cohort).table) if callable(name) else []
        record = on_cohort(open_fit(groups.tree), cohort, [*selection, *all_columns])
        prefix = record.prefix
        patients = record.patients
    process = patients.process
    rows = np.flatnonzero(select_patients(patients, selection, midline))
    if not len(rows):
        raise InputError(f"No patient has this {listing(selection) or 'midline'}. Select more.")
    title, reduce = reduction_for(process, name, _columns_of(patients, rows))

    # Stored replicates draw a new midline status, so they do not belong to the selected patients.
    if midline is not None and process.midline == "data":
        process = replace(process, midline="given")
        groups = groups.without_replicates()
    if cohort is not None or not groups.has_replicates(prefix):
        record = record or open_fit(groups.tree, part_name(prefix))
        thinned = replace(record, process=process).thinned(draws)
        groups = ReplicateGroups(
            with_replicates(groups.tree, [thinned], seed, new=cohort is not None)
        )

    stored = groups.findings(process, prefix, rows)
    results = {"observed_data": reduce(stored["observed_data"])}
    for group in PREDICTIVE_GROUPS:
        if group in stored:
            results[group] = of_replicates(reduce, stored[group], title)
    if "log_likelihood" in stored and "patient" in results["observed_data"].dims:
        results["log_likelihood"] = stored["log_likelihood"]

    if title in results["observed_data"].dims:
        title = "statistic"  # A variable cannot have the name of its own dimension.
    return groups.with_statistic(process, prefix, title, _for_arviz(results, title))


def _columns_of(patients: Patients, rows: Positions) -> dict[str, np.ndarray]:
    """Give the recorded columns of some patients: as numbers with NaN, or else as text."""
    columns = {}
    for column, labels in patients.process.described:
        values = patients.column(column)[rows]
        if any(isinstance(label, str) and label != MISSING for label in labels):
            columns[column] = values.astype(str)
        else:
            columns[column] = np.where(values == MISSING, np.nan, values).astype(float)
    return columns


def _prefix_for(name: object, chosen_part: str | None, patients_of: Mapping[str, Patients]) -> str:
    """Choose the call of `observe` that a statistic is about."""
    if isinstance(name, str) and "::" in name:
        return chosen_prefix(patients_of, name.rpartition("::")[0])
    if chosen_part is not None:
        return chosen_prefix(patients_of, chosen_part)
    # A name that the main part has stored is that part's, whatever other parts there are.
    main = patients_of.get("")
    if main and isinstance(name, str) and name in stored_names(main.process):
        return ""
    with_new_patients = [prefix for prefix, some in patients_of.items() if some.without_repeated()]
    return chosen_prefix(with_new_patients, None)


def _for_arviz(results: Mapping[str, xr.DataArray], title: str) -> dict[str, xr.DataArray]:
    """Leave out the patients without a value, and store whole numbers as such."""
    results = dict(results)
    observed = results["observed_data"]
    if observed.isnull().all():
        raise InputError(
            f"{title} has no value in these patients. Check which patients it is about. A function "
            'sees True and False in a column as the texts "yes" and "no".'
        )
    if "patient" in observed.dims:
        known = observed.dropna("patient", how="all")["patient"]
        results = {group: values.sel(patient=known) for group, values in results.items()}

    values_by_group = {group: x for group, x in results.items() if group != "log_likelihood"}
    for group, values in values_by_group.items():
        if "draw" in values.dims and (lost := (values.isnull() & observed.notnull()).mean()):
            warn(f"{title} is NaN in {float(lost):.2%} of the {group}, which ArviZ leaves out.")
    # ArviZ chooses its plots for counts by their type.
    if all(map(_is_whole, values_by_group.values())):
        results |= {group: values.astype(int) for group, values in values_by_group.items()}
    return results


def _is_whole(values: xr.DataArray) -> bool:
    numbers = values.values.astype(float)
    return bool((np.isfinite(numbers) & (numbers == numbers.round())).all())
