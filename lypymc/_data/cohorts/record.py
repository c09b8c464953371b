"""What a cohort consists of, for the packages that build on it."""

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
from lypymc._domain.modalities import Modality
from lypymc._domain.recoding import Recoding
from lypymc._errors import InputError, listing, unknown_name


@dataclass(frozen=True, eq=False)
class CohortRecord:
    """Patients in the same order in every field. Nothing here may be changed in place.

    Attributes:
        table: The patients' columns. `t_group` is derived here. It is taken as given only where
            the T-category is missing.
        modalities: The accuracies that count towards the consensus.
        origin: The `file` and `row` that each patient came from.
        numbering: Differs between selections that number their patients differently.
        selected_on: The outcome columns by which the patients were chosen.
        hidden: The patients that a fold leaves out, of whom no reading may be derived.
    """

    table: pd.DataFrame
    readings: Readings
    modalities: Mapping[str, Modality]
    origin: pd.DataFrame
    numbering: str = ""
    selected_on: tuple[str, ...] = ()
    recoding: Recoding = field(default_factory=Recoding)
    hidden: Mask | None = None

    def __post_init__(self) -> None:
        table = self.table.reset_index(drop=True)
        group = table.get("t_group", pd.Series(None, table.index))
        only_group = table["t_category"].isna() & group.isin(T_GROUPS)
        if not (table["t_category"].isin(T_CATEGORIES) | only_group).all():
            raise InputError("The column t_category must hold 0, 1, 2, 3 or 4 for every patient.")
        try:
            midline = table["midline"].astype("boolean")
        except (TypeError, ValueError):
            raise InputError("The column midline must hold True, False or None.") from None
        category = table["t_category"].astype("Int64" if only_group.any() else int)
        derived = np.array([t_group(c) for c in T_CATEGORIES])[category.fillna(0).astype(int)]
        group = np.where(only_group, group, derived) if only_group.any() else derived
        table = table.assign(t_category=category, midline=midline, t_group=group)
        table.attrs = {NUMBERING: self.numbering}
        object.__setattr__(self, "table", table)
        object.__setattr__(self, "origin", self.origin.reset_index(drop=True))

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: Positions | Mask) -> "CohortRecord":
        kept = np.arange(len(self))[rows]
        digest = hashlib.sha256(self.numbering.encode() + kept.tobytes()).hexdigest()[:16]
        return replace(
            self,
            numbering=self.numbering if np.array_equal(kept, np.arange(len(self))) else digest,
            table=self.table.iloc[rows],
            readings=self.readings.take(rows),
            origin=self.origin.iloc[rows],
            hidden=None if self.hidden is None else self.hidden[rows],
        )

    def place(self, patient: int) -> str:
        """Where a user finds a patient."""
        return "{}, row {}".format(*self.origin.iloc[patient])

    def usable_modalities(self) -> list[str]:
        """Those with readings and an accuracy."""
        return [name for name in self.readings.reported() if name in self.modalities]

    def settled(self) -> Findings:
        """The consensus of the examinations, shaped (patient, side, level or sub-level)."""
        own = {name: m for name, m in self.modalities.items() if name not in self.recoding.derived}
        return self.readings.settled(own)

    def with_outcome(self) -> pd.DataFrame:
        """The table, and whether each patient has any positive finding."""
        worst = pd.Series(self.settled().max(axis=(1, 2), initial=UNKNOWN))
        return self.table.assign(**{"nodal involvement": worst.mask(worst == UNKNOWN)})

    def consensus(self, levels: Sequence[str]) -> Findings:
        """Shaped (patient, side, level)."""
        return self.readings.at(self.settled(), levels)

    def midline(self) -> Findings:
        return self.table["midline"].astype("Int8").to_numpy(np.int8, na_value=UNKNOWN)

    def column(self, name: str) -> pd.Series:
        if name not in self.table:
            raise unknown_name("column", name, self.table)
        return self.table[name]

    def labels(self, column: str) -> list[Label]:
        fixed: dict[str, Sequence[Label]] = {"t_category": T_CATEGORIES, "t_group": T_GROUPS}
        values = self.column(column)
        found = sorted({as_label(value) for value in values.unique()}, key=label_order)
        if MISSING in found:
            fixed["t_category"] = (*T_CATEGORIES, MISSING)
        if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
            order = [*map(as_label, values.cat.categories), MISSING]
            found.sort(key=order.index)
        # A group without patients keeps its place, as when a model is fitted to part of a cohort.
        for grouping in (g for g in self.recoding.groupings if g.name == column):
            fixed[column] = [*dict.fromkeys([*(g for _, g in grouping.members), *found])]
        return list(fixed.get(column, found))

    def codes(self, column: str, labels: Sequence[Label]) -> Positions:
        """The position of each patient's value among the labels."""
        inverse, values = pd.factorize(self.column(column), use_na_sentinel=False)
        position = {name: i for i, name in enumerate(labels)}
        codes = np.array([position.get(as_label(value), -1) for value in values])[inverse]
        if (codes < 0).any():
            first = int(np.argmin(codes))
            raise InputError(
                f"{self.place(first)}: {column} is {as_label(values[inverse[first]])!r}, but the "
                f"model covers only {listing(labels)}. Add that label to the model, or select the "
                f"patients that it covers ({(codes < 0).sum()} are not covered)."
            )
        return codes

    def check_reported(self, findings: Findings, levels: Sequence[str]) -> None:
        """Levels without a single finding among them are most likely misnamed."""
        if (findings == UNKNOWN).all():
            settled = self.settled()
            have = [v for i, v in enumerate(self.readings.levels) if (settled[..., i] >= 0).any()]
            raise InputError(
                f"No table reports any of the levels {listing(levels)} on this side, for these "
                "patients and on a modality of known accuracy. There are findings at: "
                f"{listing(have)}. Choose the levels with --levels, or Graph(levels=...) in Python."
            )
