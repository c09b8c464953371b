"""Reduce the real findings and their replicates to one statistic, as ArviZ's checks expect.

The findings themselves do not suit those checks: a patient has many, and an unknown one is stored
as -1, which ArviZ would take for a number. `statistic` computes a user's function, a pattern or a
count from them, in the real cohort and in each replicate alike.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from lypymc._answers.cohort_columns import select_patients
from lypymc._answers.new_patients import on_cohort
from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.questions import patterns
from lypymc._domain.arrays import UNKNOWN, Findings, Floats
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing, reason, warn
from lypymc._fits.parts import chosen_prefix, part_name
from lypymc._fits.predictive import INVOLVED, with_replicates
from lypymc._fits.reader import open_fit, patients_by_prefix
from lypymc._fits.record import Fit, Patients
from lypymc._fits.recording import FINDINGS, PART, finding_dims, local_name
from lypymc._fits.sample_dims import SAMPLE_DIMS, with_chains
from lypymc._fits.storage import as_tree

type UsersFunction = Callable[[xr.DataArray], xr.DataArray]
# Takes the stored findings (..., patient, site), and gives the statistic with NaN for unknown.
type Reduction = Callable[[xr.DataArray], xr.DataArray]

_PREDICTIVE_GROUPS = ("posterior_predictive", "prior_predictive")
# Replicates are reduced in blocks of about this many findings, to bound the memory.
_FINDINGS_PER_BLOCK = 2**21
_NAME_THE_DIMENSIONS = (
    'Name the dimensions that it reduces over, as in findings.mean("patient"), and keep to '
    "xarray's operations."
)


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
              must keep `chain` and `draw`.
            - A pattern such as `"contra II and not III"`, which is 1 or 0 in each patient.
            - `"involved_ipsi"` or `"involved_contra"`, for each patient's number of such levels.
            - One raw reading such as `"CT contra II"`, if the model observed those.

            With several calls of `observe`, start the text with `model::`, or use `part`.
        cohort: These patients instead of the fit's. Any of their columns can then be named.
        midline: Selects the patients with this midline status: True, False or `"unknown"`. Their
            replicates are then drawn given that status.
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
    tree = as_tree(fit)
    if cohort is None:
        patients_of = patients_by_prefix(tree)
        prefix = _prefix_for(name, tree, patients_of)
        patients = patients_of[prefix]
    else:
        record = on_cohort(open_fit(tree), cohort, selection)
        prefix = record.prefix
        patients = record.patients
    title, reduce = _reduction(patients.process, name)
    rows = np.flatnonzero(select_patients(patients, selection, midline))
    if not len(rows):
        raise InputError(f"No patient has this {listing(selection) or 'midline'}. Select more.")

    # Stored replicates draw a new midline status, so they do not belong to the selected patients.
    status_is_drawn = midline is not None and patients.process.midline == "data"
    if cohort is not None or status_is_drawn or not _has_replicates(tree, prefix + FINDINGS):
        if cohort is None:
            record = open_fit(tree, part_name(prefix))
        if status_is_drawn:
            process = replace(patients.process, midline="given")
            record = replace(record, process=process)
            tree = tree.drop_nodes([*_PREDICTIVE_GROUPS, "log_likelihood"], errors="ignore")
        tree = with_replicates(tree, [record.thinned(draws)], seed, new=cohort is not None)

    groups = {group: node.to_dataset() for group, node in tree.children.items()}
    own_dims = dict(zip(finding_dims(patients.process, prefix), ("patient", "site"), strict=True))

    def stored(group: str) -> xr.DataArray | None:
        """Take the selected patients' findings, or their log-likelihood, out of the groups."""
        data = groups.pop(group, xr.Dataset())
        if prefix + FINDINGS not in data:
            return None
        array = with_chains(data[[prefix + FINDINGS]])[prefix + FINDINGS].reset_coords(drop=True)
        array = array.rename({dim: new for dim, new in own_dims.items() if dim in array.dims})
        return array.transpose(..., "patient", "site", missing_dims="ignore").isel(patient=rows)

    findings = stored("observed_data")
    assert findings is not None
    results = {"observed_data": reduce(findings)}
    for group in _PREDICTIVE_GROUPS:
        if (replicates := stored(group)) is not None:
            results[group] = _of_replicates(reduce, replicates, title)
    log_likelihood = stored("log_likelihood")
    if log_likelihood is not None and "patient" in results["observed_data"].dims:
        results["log_likelihood"] = log_likelihood

    # Without the record and the evidence, nothing takes this for the whole fit.
    groups.pop("constant_data", None)
    for group, values in _for_arviz(results, title).items():
        if own_dims.keys().isdisjoint(values.dims) and "patient" in values.dims:
            values = values.rename(patient=next(iter(own_dims)))
        groups[group] = values.to_dataset(name=title)
    return xr.DataTree.from_dict(groups)


def _prefix_for(name: object, tree: xr.DataTree, patients_of: Mapping[str, Patients]) -> str:
    """Choose the call of `observe` that a statistic is about."""
    if isinstance(name, str) and "::" in name:
        return chosen_prefix(patients_of, name.rpartition("::")[0])
    if PART in tree.attrs:
        return chosen_prefix(patients_of, str(tree.attrs[PART]))
    # A name that the main part has stored is that part's, whatever other parts there are.
    if (
        "" in patients_of
        and isinstance(name, str)
        and name in _stored_names(patients_of[""].process)
    ):
        return ""
    with_new_patients = [prefix for prefix, some in patients_of.items() if some.without_repeated()]
    return chosen_prefix(with_new_patients, None)


def _has_replicates(tree: xr.DataTree, variable: str) -> bool:
    """Tell whether the fit has replicates. If it has a posterior, they must be from that."""
    groups = ["posterior_predictive"] if "posterior" in tree.children else _PREDICTIVE_GROUPS
    return any(variable in tree.children.get(group, ()) for group in groups)


def _stored_names(process: Process) -> list[str]:
    return [*process.sites, *(INVOLVED + side for side in process.sides)]


def _with_nan(findings: Findings) -> Floats:
    return np.where(findings == UNKNOWN, np.nan, findings)


def _consensus(process: Process, findings: xr.DataArray) -> xr.DataArray:
    """Turn stored findings into what a user's function gets."""
    states = process.consensus_states(findings.values.reshape(-1, findings.sizes["site"]))
    states = states.reshape(*findings.shape[:-1], *states.shape[1:])
    coords = {dim: findings[dim].values for dim in findings.dims[:-1]}
    coords |= {"side": np.array(process.sides), "level": np.array(process.graph.levels)}
    return xr.DataArray(_with_nan(states), coords, list(coords), FINDINGS)


def _reduction(
    process: Process, name: UsersFunction | patterns.PatternLike
) -> tuple[str, Reduction]:
    """Give the title of a statistic, and the function that computes it."""
    if callable(name):
        title = getattr(name, "__name__", "")
        title = title if title.isidentifier() else "statistic"
        return title, lambda findings: _call(name, _consensus(process, findings), title)

    local = local_name(name) if isinstance(name, str) else name
    if local in process.sites:
        return str(name), lambda findings: findings.sel(site=local, drop=True).where(
            lambda x: x >= 0
        )
    if local in _stored_names(process):
        side = str(local).removeprefix(INVOLVED)
        return str(name), lambda x: _consensus(process, x).sel(side=side, drop=True).sum("level")

    try:
        pattern = patterns.parse(process, local)
    except InputError as error:
        raise InputError(
            f"{error} A statistic may also be a function, or one of "
            f"{listing(_stored_names(process)[::-1], 4)}."
        ) from None
    title = name if isinstance(name, str) else pattern.text
    return title, lambda findings: _of_pattern(process, pattern, findings)


def _of_pattern(
    process: Process, pattern: patterns.Pattern, findings: xr.DataArray
) -> xr.DataArray:
    """Say whether a pattern holds. It is unknown if any site that it names is."""
    states = _consensus(process, findings).values
    _, status = process.split_findings(findings.values)
    midline = patterns.midline_atom(process)
    values = {
        atom: _with_nan(status) if atom == midline else states[..., *atom] for atom in pattern.atoms
    }
    is_unknown = np.isnan(list(values.values())).any(axis=0)
    holds = np.where(is_unknown, np.nan, pattern.holds(values))  # type: ignore[arg-type]
    return findings.isel(site=0, drop=True).copy(data=holds)


def _call(function: UsersFunction, findings: xr.DataArray, title: str) -> xr.DataArray:
    """Call a user's function, and insist on numbers."""
    try:
        result = function(findings)
    except Exception as error:
        raise InputError(
            f"{title} failed on findings with the dimensions {listing(findings.dims)}: "
            f"{reason(error)} {_NAME_THE_DIMENSIONS}"
        ) from error
    if not isinstance(result, xr.DataArray) or result.dtype.kind not in "biuf":
        raise InputError(
            f"{title} must return a DataArray of numbers, not a {type(result).__name__}. "
            f"{_NAME_THE_DIMENSIONS}"
        )
    return result.reset_coords(drop=True)


def _of_replicates(reduce: Reduction, replicates: xr.DataArray, title: str) -> xr.DataArray:
    """Reduce each replicate by itself, and refuse a function that lets them mix."""
    per_draw = replicates.size // replicates.sizes["draw"]
    step = max(2, _FINDINGS_PER_BLOCK // per_draw)
    starts = range(0, replicates.sizes["draw"], step)
    blocks = [reduce(replicates.isel(draw=slice(start, start + step))) for start in starts]

    # A mean over all dimensions, as in `x - x.mean()`, would take in the other replicates.
    alone = reduce(replicates.isel(chain=0, draw=0, drop=True))
    is_separate = set(blocks[0].dims) == {*alone.dims, *SAMPLE_DIMS}
    if is_separate:
        among_others = blocks[0].isel(chain=0, draw=0, drop=True).transpose(*alone.dims)
        is_separate = among_others.shape == alone.shape
        is_separate = is_separate and np.allclose(among_others, alone, equal_nan=True)
    if not is_separate:
        raise InputError(
            f"{title} mixes the replicates, but must treat each chain and draw by itself. "
            f"{_NAME_THE_DIMENSIONS}"
        )
    return xr.concat(blocks, "draw").transpose(*SAMPLE_DIMS, ...)


def _for_arviz(results: Mapping[str, xr.DataArray], title: str) -> dict[str, xr.DataArray]:
    """Leave out the patients without a value, and store whole numbers as such."""
    results = dict(results)
    observed = results["observed_data"]
    if observed.isnull().all():
        raise InputError(f"{title} is unknown in all these patients. Select others.")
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
