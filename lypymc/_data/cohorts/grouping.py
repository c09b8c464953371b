"""Add a column that groups the values of another, for `Cohort.group`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.labels import MISSING, Label, as_label
from lypymc._domain.recoding import Grouping
from lypymc._errors import InputError, listing

# The values in one group: one or several. None stands for a missing value.
type Members = Label | Iterable[Label | None] | None


def make_grouping(
    name: str, column: str, groups: Mapping[Label, Members], other: Label | None
) -> Grouping:
    """Check the arguments of `Cohort.group`, and put them in the form that a fit records."""
    if name in ("t_category", "t_group", "midline"):
        raise InputError(f"{name} has a fixed meaning. Give your grouping another name.")
    if not isinstance(groups, Mapping) or not groups:
        raise InputError('Give the groups as a dict, such as {"oropharynx": ["C01", "C09"]}.')
    group_of_value: dict[Label, Label] = {}
    for title, members in groups.items():
        group = as_label(title)
        if isinstance(members, str) or not isinstance(members, Iterable):
            members = [members]
        for value in members:
            first_group = group_of_value.setdefault(as_label(value), group)
            if first_group != group:
                raise InputError(f"{value!r} is in two groups of {name}. Remove it from one.")
    if other is not None:
        other = as_label(other)
    return Grouping(name, column, tuple(group_of_value.items()), other)


def apply_grouping(cohort: CohortRecord, grouping: Grouping) -> CohortRecord:
    """Add the grouping's column to the table, and the grouping to what a fit will record."""
    name = grouping.name
    labels = cohort.labels(grouping.source)
    codes = cohort.codes(grouping.source, labels)
    group_of_label = np.array([grouping.of(label) for label in labels], object)
    groups = pd.Series(group_of_label[codes])

    ungrouped = np.flatnonzero(groups.isna())
    if len(ungrouped):
        values = listing(labels[code] for code in np.unique(codes[ungrouped]))
        raise InputError(
            f"{cohort.place(ungrouped[0])}: the {grouping.source} {values} is in no group of "
            f"{name} ({len(ungrouped)} patients). Add it, give other=, or select the other "
            "patients."
        )
    groups = groups.mask(group_of_label[codes] == MISSING, None).infer_objects()

    # An earlier grouping of this name is replaced, unless the new one groups it further.
    earlier = cohort.recoding.groupings
    if name != grouping.source:
        earlier = tuple(other for other in earlier if other.name != name)
    return replace(
        cohort,
        table=cohort.table.assign(**{name: groups}),
        recoding=replace(cohort.recoding, groupings=(*earlier, grouping)),
    )
