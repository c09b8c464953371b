"""Make a fit for other people: without its patients, and without labels that few of them have.

Start at `without_patients`. A rare label is removed in two places: from the description of the
process, and from every array of draws or constants that has an entry for it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import xarray as xr

from lypymc._domain.arrays import Floats
from lypymc._domain.labels import MISSING, Label
from lypymc._domain.process import Process
from lypymc._domain.quantity import Quantity
from lypymc._domain.recoding import Recoding
from lypymc._domain.support import MIN_CELL, Support, check_min_patients
from lypymc._errors import InputError
from lypymc._fits import storage
from lypymc._fits.reader import open_parts
from lypymc._fits.record import Fit, FitRecord
from lypymc._fits.recording import FORMAT, PART, RECORD, format_version, original_name, to_json

# Every fit has the labels of these columns, so they say nothing of its patients.
_STANDARD_COLUMNS = ("t_category", "t_group", "midline")

type LabelsByColumn = dict[str, tuple[Label, ...]]


class TooFewPatients(InputError):
    """The model depends on a column of which no label is left to share."""


def without_patients(fit: Fit, *, min_patients: int = MIN_CELL) -> xr.DataTree:
    """Copy a fit for another hospital, leaving out what describes single patients.

    Args:
        fit: A fit, or the path of a saved one.
        min_patients: A label, such as a hospital's name, stays only if this many patients have it.

    Returns:
        A fit that still gives risks and volumes, and can be validated. It lacks the patients, all
        other data, and every rare label along with that label's parameters.

    Examples:
        >>> model = lp.midline_model(lp.load_dataset("oropharynx"))
        >>> fit = lp.sample(model, draws=20, tune=20, chains=1, progress=False)
        >>> shared = lp.without_patients(fit)
        >>> "observed_data" in shared.children
        False
        >>> lp.save_fit(shared, "shared.nc")
    """
    check_min_patients(min_patients)
    tree = storage.as_tree(fit).copy()
    attrs = dict(tree.attrs)
    tree.attrs.pop(PART, None)  # Every part must be cleared, whichever one was chosen.
    records = open_parts(tree)
    census = _take_census(records, min_patients)
    processes = [_shared_process(record.process, census) for record in records]

    needed = _variables_of(processes)
    of_rare_labels = _variables_of(record.process for record in records) - needed
    tree = storage.without_patients(tree)
    groups = {}
    for name in ("posterior", "prior", "sample_stats"):
        if name in tree.children:
            draws = tree[name].to_dataset()
            copies = [copy for copy in draws if original_name(str(copy)) in of_rare_labels]
            draws = draws.drop_vars([*of_rare_labels, *copies], errors="ignore")
            groups[name] = _shared_arrays(draws, needed, census)

    data = tree["constant_data"].to_dataset()
    if "observed_data" in tree.children:  # `pm.observe` may have fixed a rate.
        data = data.merge(tree["observed_data"].to_dataset())
    constants = _shared_arrays(data[[name for name in data if name in needed]], needed, census)
    for record, process in zip(records, processes, strict=True):
        version = np.full_like(data[record.prefix + FORMAT].values, format_version(process))
        description = {record.prefix + RECORD: [to_json(process)]}
        constants[record.prefix + FORMAT] = xr.DataArray(version, description)
    groups["constant_data"] = constants
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


@dataclass(frozen=True)
class _Census:
    """How many of a fit's patients have each label.

    Attributes:
        counts: For each column but the standard ones, the number of patients by label.
        labels: The labels that the fit lists for each column, even those that no patient has.
        cohort_sizes: The number of patients in each part.
        min_patients: A label of fewer patients is rare.
    """

    counts: dict[str, Counter[Label]]
    labels: LabelsByColumn
    cohort_sizes: set[int]
    min_patients: int

    def rare(self, column: str, labels: Iterable[Label] = ()) -> set[Label]:
        """Find a column's rare labels.

        If a number is rare, the numbers in `labels` that no patient has count as rare too.
        Otherwise the gap in a grid of numbers would give it away.
        """
        counts = self.counts.get(column, Counter())
        rare = {label for label, n in counts.items() if n < self.min_patients}
        if any(not isinstance(label, str) for label in rare):
            rare |= {label for label in labels if not isinstance(label, str) and not counts[label]}
        return rare


def _take_census(records: Sequence[FitRecord], min_patients: int) -> _Census:
    counts: dict[str, Counter[Label]] = defaultdict(Counter)
    labels: LabelsByColumn = {}
    cohort_sizes = set()
    for record in records:
        labels.update(record.process.described)
        if record.recorded is None:
            continue
        cohort_sizes.add(len(record.recorded.findings))
        new_patients = record.recorded.without_repeated()
        for column, _ in record.process.described:
            if new_patients and column not in _STANDARD_COLUMNS:
                counts[column].update(new_patients.column(column))
    return _Census(counts, labels, cohort_sizes, min_patients)


def _variables_of(processes: Iterable[Process]) -> set[str]:
    """Collect the names of the variables that hold the processes' quantities."""
    names: set[str] = set()
    for process in processes:
        for quantity in process.quantities:
            names.update(quantity.variables)
    return names


def _shared_process(process: Process, census: _Census) -> Process:
    """Remove the rare labels from all that describes a process."""
    kept: LabelsByColumn = {}
    for column, labels in process.described:
        if column in process.continuous and census.counts.get(column):
            numbers = [float(x) for x in census.counts[column].elements() if x != MISSING]
            kept[column] = _rough_range(numbers, census.min_patients) if numbers else ()
            if column in process.optional:
                kept[column] += (MISSING,)
        else:
            rare = census.rare(column, labels)
            kept[column] = tuple(label for label in labels if label not in rare)
    for column in process.columns:
        if not kept[column]:
            raise TooFewPatients(
                f"The model depends on {column}, and each of its labels has fewer than "
                f"{census.min_patients} patients. Use larger groups or a slope, or lower the bound "
                "with --min-patients."
            )

    coords = {dim: kept.get(dim, labels) for dim, labels in process.labels}
    quantities, constants = _shared_quantities(process, coords)
    return replace(
        process,
        labels=tuple(coords.items()),
        described=tuple((column, labels) for column, labels in kept.items() if labels),
        quantities=tuple(quantities),
        constants=constants,
        support=_shared_support(process.support, kept, census.min_patients),
        recoding=_shared_recoding(process.recoding, census),
    )


def _rough_range(numbers: Sequence[float], min_patients: int) -> tuple[float, ...]:
    """Give a range without the extremes and in round numbers, so that no end is one patient's."""
    ordered = sorted(numbers)
    rank = min(min_patients, (len(ordered) + 1) // 2)
    low = ordered[rank - 1]
    high = ordered[-rank]
    if min_patients > 1:
        # The step is half a power of ten: ages from 38 to 82 become 40 to 80.
        scale = (high - low) or abs(high) or 1
        step = 10 ** np.floor(np.log10(scale)) / 2
        low, high = (float(f"{step * round(end / step):.6g}") for end in (low, high))
    return (low,) if low == high else (low, high)


def _shared_quantities(
    process: Process, kept: LabelsByColumn
) -> tuple[list[Quantity], dict[str, Floats]]:
    """Cut the quantities, and the constants that they hold, down to the labels that are kept."""
    quantities = []
    constants = {}
    for quantity in process.quantities:
        masks = [[label in kept[dim] for label in process.coords[dim]] for dim in quantity.by]
        variables = quantity.variables
        if quantity.keyed:  # Each label of the first dimension has a variable of its own.
            variables = tuple(compress(variables, masks.pop(0)))
        quantities.append(replace(quantity, variables=variables))
        for name in variables:
            if name in process.constants:
                constants[name] = process.constants[name][np.ix_(*masks)]
    return quantities, constants


def _shared_support(support: Support, kept: LabelsByColumn, min_patients: int) -> Support:
    """Name no rare group, and withhold the size of a small one."""

    def is_kept(column: str, label: Label) -> bool:
        return column not in kept or label in kept[column]

    groups = []
    for column, label, size in support.groups:
        if size != 0 and size < min_patients:
            size = -min_patients  # This stands for "fewer than".
        if is_kept(column, label):
            groups.append((column, label, size))
    gaps = [
        (column, label, sites) for column, label, sites in support.gaps if is_kept(column, label)
    ]
    return replace(support, groups=tuple(groups), gaps=tuple(gaps))


def _shared_recoding(recoding: Recoding, census: _Census) -> Recoding:
    """Drop groupings by identifier, and the names of rare hospitals from the others.

    Codes of subsites stay, since they define a model whoever has them.
    """
    rare_hospitals = {str(name).casefold() for name in census.rare("hospital")}
    groupings = []
    for grouping in recoding.groupings:
        if grouping.source == "hospital":
            members = tuple(
                (hospital, group)
                for hospital, group in grouping.members
                if str(hospital).casefold() not in rare_hospitals
            )
            groupings.append(replace(grouping, members=members))
        elif grouping.source != "id":
            groupings.append(grouping)
    return replace(recoding, groupings=tuple(groupings))


def _shared_arrays(data: xr.Dataset, needed: set[str], census: _Census) -> xr.Dataset:
    """Cut the entries of rare labels out of a group, and drop what runs along the patients.

    `needed` names the variables that hold quantities. A dimension that none of them has is the
    user's. It may hold a column's labels under another name, or have an entry for each patient.
    """
    needed_dims = {dim for name in needed & set(data) for dim in data[name].dims}
    for dim in sorted(set(map(str, data.dims)) - {"chain", "draw"}):
        is_users_dim = dim not in needed_dims
        labels = data[dim].values.astype(str)
        for column, counts in census.counts.items():
            patients_labels = set(map(str, counts))
            is_column_renamed = is_users_dim and patients_labels <= set(labels)
            if dim == column or is_column_renamed:
                rare = census.rare(column, census.labels[column])
                keep = ~np.isin(labels, list(map(str, rare)))
                data = data.isel({dim: keep})
                labels = labels[keep]
        runs_along_patients = is_users_dim and len(labels) in census.cohort_sizes
        if runs_along_patients:
            data = data.drop_dims(dim)
    return data
