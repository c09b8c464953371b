"""What a cohort consists of. Models and answers work on this record, and users on a `Cohort`."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lypymc._data.cohorts.alignment import NUMBERING
from lypymc._data.cohorts.readings import Readings
from lypymc._domain.arrays import UNKNOWN, Findings, Mask, Positions
from lypymc._domain.labels import (
    MISSING,
    T_CATEGORIES,
    T_GROUPS,
    Label,
    as_label,
    label_order,
    t_group,
)
from lypymc._domain.modalities import Modality, position_of
from lypymc._domain.recoding import Recoding
from lypymc._errors import InputError, listing, unknown_name

_GROUP_OF_CATEGORY = np.array([t_group(category) for category in T_CATEGORIES])


@dataclass(frozen=True, eq=False)
class CohortRecord:
    """The patients of a cohort, in the same order in every field and numbered from 0.

    Records share their tables and arrays, so nothing here may be changed in place.

    Attributes:
        table: The patients' columns. `t_group` is derived from `t_category` here. It is taken as
            it comes only where the T-category is missing.
        readings: What each modality says of each site.
        modalities: The accuracies that count towards the consensus.
        origin: The `file` and `row` that each patient came from.
        numbering: A token that differs between selections which number their patients
            differently. With it, alignment.py recognises a Series from another selection.
        selected_on: The outcome columns by which the patients were chosen.
        recoding: The groupings, merges and derived readings that were made, for a fit to record.
        held_out: The patients that a fold leaves out, of whom no reading may be derived.
        hindsight: By modality, the patients whose readings are known to follow from surgery. A
            model observes these, but `validate` predicts nothing from them.
    """

    table: pd.DataFrame
    readings: Readings
    modalities: Mapping[str, Modality]
    origin: pd.DataFrame
    numbering: str = ""
    selected_on: tuple[str, ...] = ()
    recoding: Recoding = field(default_factory=Recoding)
    held_out: Mask | None = None
    hindsight: Mapping[str, Mask] = field(default_factory=dict)

    def __post_init__(self) -> None:
        table = _with_standard_columns(self.table.reset_index(drop=True))
        table.attrs = {NUMBERING: self.numbering}
        object.__setattr__(self, "table", table)
        object.__setattr__(self, "origin", self.origin.reset_index(drop=True))

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: Positions | Mask) -> "CohortRecord":
        """Return some of the patients, numbered anew."""
        everyone = np.arange(len(self))
        numbering = self.numbering
        if not np.array_equal(everyone[rows], everyone):
            history = numbering.encode() + everyone[rows].tobytes()
            numbering = hashlib.sha256(history).hexdigest()[:16]
        return replace(
            self,
            numbering=numbering,
            table=self.table.iloc[rows],
            readings=self.readings.take(rows),
            origin=self.origin.iloc[rows],
            held_out=None if self.held_out is None else self.held_out[rows],
            hindsight={name: patients[rows] for name, patients in self.hindsight.items()},
        )

    def in_hindsight(self, modality: str) -> Mask:
        """Tell which patients have readings of a modality that are known to follow from surgery."""
        return self.readings.is_read(modality) & self.hindsight.get(modality, False)

    def place(self, patient: int) -> str:
        """Say where a user finds a patient, as in "patients.csv, row 7"."""
        file, row = self.origin.iloc[patient]
        return f"{file}, row {row}"

    def modality_names(self) -> list[str]:
        """List the modalities that have an accuracy or a place in the readings."""
        return list(dict.fromkeys([*self.modalities, *self.readings.modalities]))

    def find_modality(self, name: str) -> str:
        """Return the cohort's spelling of a modality that a user names in any letter case."""
        names = self.modality_names()
        return names[position_of("modality", name, names)]

    def usable_modalities(self) -> list[str]:
        """List the modalities that have both readings and an accuracy."""
        return [name for name in self.readings.reported() if name in self.modalities]

    def table_consensus(self) -> Findings:
        """Form the consensus of the examinations, shaped (patient, side, level of the tables)."""
        examinations = {
            name: accuracy
            for name, accuracy in self.modalities.items()
            if name not in self.recoding.derived
        }
        return self.readings.table_consensus(examinations)

    def consensus(self, levels: Sequence[str]) -> Findings:
        """Form the consensus at the levels of a graph, shaped (patient, side, level)."""
        return self.readings.at_levels(self.table_consensus(), levels)

    def with_outcome(self) -> pd.DataFrame:
        """Return the table with a column that says whether any site of a patient is involved."""
        involved = pd.Series(self.table_consensus().max(axis=(1, 2), initial=UNKNOWN))
        return self.table.assign(**{"nodal involvement": involved.mask(involved == UNKNOWN)})

    def midline(self) -> Findings:
        """Return whether each patient's tumour extends over the midline: 1, 0 or `UNKNOWN`."""
        return self.table["midline"].astype("Int8").to_numpy(np.int8, na_value=UNKNOWN)

    def column(self, name: str) -> pd.Series:
        """Return a column that a user names. If there is none, the error lists those there are."""
        if name not in self.table:
            raise unknown_name("column", name, self.table)
        return self.table[name]

    def labels(self, column: str) -> list[Label]:
        """List the labels of a column, in the order that `Cohort.labels` describes."""
        values = self.column(column)
        labels = sorted({as_label(value) for value in values.unique()}, key=label_order)
        if column == "t_group":
            return list(T_GROUPS)
        if column == "t_category":
            return [*T_CATEGORIES, MISSING] if MISSING in labels else [*T_CATEGORIES]
        if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
            order = [*map(as_label, values.cat.categories), MISSING]
            labels.sort(key=order.index)
        # A group without patients keeps its place, as when a model is fitted to part of a cohort.
        groups = []
        for grouping in self.recoding.groupings:
            if grouping.name == column:
                groups = [group for _, group in grouping.members]
        return list(dict.fromkeys([*groups, *labels]))

    def codes(self, column: str, labels: Sequence[Label]) -> Positions:
        """Return the position of each patient's value among the labels, which must cover all."""
        value_of_patient, values = pd.factorize(self.column(column), use_na_sentinel=False)
        position_of_label = {label: i for i, label in enumerate(labels)}
        code_of_value = np.array([position_of_label.get(as_label(value), -1) for value in values])
        codes = code_of_value[value_of_patient]
        uncovered = np.flatnonzero(codes < 0)
        if len(uncovered):
            first = uncovered[0]
            label = as_label(values[value_of_patient[first]])
            raise InputError(
                f"{self.place(first)}: {column} is {label!r}, but the model covers only "
                f"{listing(labels)}. Add that label to the model, or select the patients that it "
                f"covers ({len(uncovered)} are not covered)."
            )
        return codes

    def check_reported(self, findings: Findings, levels: Sequence[str]) -> None:
        """Refuse levels without a single finding among them, as they are most likely misnamed."""
        if (findings == UNKNOWN).all():
            has_finding = (self.table_consensus() != UNKNOWN).any(axis=(0, 1))
            reported = np.compress(has_finding, self.readings.levels)
            raise InputError(
                f"No table reports any of the levels {listing(levels)} on this side, for these "
                "patients and on a modality of known accuracy. There are findings at: "
                f"{listing(reported)}. Choose the levels with --levels, or Graph(levels=...) in "
                "Python."
            )


def _with_standard_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Check `t_category` and `midline`, give them their types, and derive `t_group`."""
    stated_group = table.get("t_group", pd.Series(None, table.index))
    # Some tables say only "early" or "advanced".
    only_group = table["t_category"].isna() & stated_group.isin(T_GROUPS)
    if not (table["t_category"].isin(T_CATEGORIES) | only_group).all():
        raise InputError("The column t_category must hold 0, 1, 2, 3 or 4 for every patient.")
    try:
        midline = table["midline"].astype("boolean")
    except (TypeError, ValueError):
        raise InputError("The column midline must hold True, False or None.") from None
    category = table["t_category"].astype("Int64" if only_group.any() else int)
    group = _GROUP_OF_CATEGORY[category.fillna(0).astype(int)]
    if only_group.any():
        group = np.where(only_group, stated_group, group)
    return table.assign(t_category=category, midline=midline, t_group=group)
