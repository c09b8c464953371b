"""Patients with their readings."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lypymc._data.cohorts import conditions, outcomes, rearranging, summary
from lypymc._data.cohorts.alignment import check_aligned
from lypymc._data.cohorts.csv_writer import cohort_frame, write_csv
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import Findings
from lypymc._domain.graph import SIDES, Graph, as_list
from lypymc._domain.labels import Label, as_label
from lypymc._domain.modalities import Modality, position_of, with_overrides
from lypymc._errors import InputError, warn
from lypymc._files import PathLike

if TYPE_CHECKING:
    import xarray as xr


class Cohort:
    """Patients, their readings and the accuracy of each modality.

    `read_cohort`, `load_dataset` and `simulate_cohort` make one. A cohort never changes: its
    methods return a new one.
    """

    def __init__(self, record: CohortRecord) -> None:
        self._record = record

    def __len__(self) -> int:
        return len(self._record.table)

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the patients' columns: `t_category`, `t_group`, `midline` and all others."""
        return self._record.table.copy()

    @property
    def origin(self) -> pd.DataFrame:
        """The `file` and `row` that each patient came from."""
        return self._record.origin.copy()

    @property
    def modalities(self) -> Mapping[str, Modality]:
        """The accuracy of each modality that counts towards the consensus."""
        return MappingProxyType(self._record.modalities)

    @property
    def readings(self) -> "xr.DataArray":
        """Every reading by patient, modality, side and level: 1, 0 or -1 for unknown."""
        readings = self._record.readings
        return _labelled(
            readings.values.copy(), modality=readings.modalities, side=SIDES, level=readings.levels
        )

    def consensus(self, graph: Graph | None = None) -> "xr.DataArray":
        """The most likely state by patient, side and level: 1, 0 or -1 for unknown.

        That a level is involved in one of two unread sub-levels does not show here, but a model
        uses it.
        """
        levels = (graph or Graph()).levels
        return _labelled(self._record.consensus(levels), side=SIDES, level=levels)

    def labels(self, column: str) -> list[Label]:
        """The distinct values of a column in order, as `by` names them.

        True, False and a missing value are "yes", "no" and "unknown". T-categories and
        T-groups are always listed in full. So are the groups of `group`, in their order. An ordered
        Categorical keeps its order.
        """
        return self._record.labels(column)

    def select(
        self,
        where: conditions.Condition | None = None,
        *,
        subsite: str | Iterable[str] | None = None,
    ) -> "Cohort":
        """The patients that meet all given conditions.

        Args:
            where: A pandas expression such as `"age > 60"`, a mask, or a function of the table
                that returns a mask. Where it is undecided, the patient is not selected.
            subsite: ICD-10 codes. `C09` includes `C09.1`.
        """
        keep, record = np.ones(len(self), bool), self._record
        if where is not None:
            keep &= conditions.mask(record.table, where)
            if behind := conditions.outcomes_behind(record, where, keep):
                record = replace(
                    record, selected_on=tuple(dict.fromkeys([*record.selected_on, *behind]))
                )
                warn(outcomes.caution(outcomes.SELECTED, record.selected_on))
        if subsite is not None:
            keep &= conditions.at_subsites(self._record.column("subsite"), as_list(subsite))
        if not keep.any():
            raise InputError(f"The selection leaves none of the {len(self)} patients. Widen it.")
        return Cohort(record.take(keep))

    def assign(self, **columns: object) -> "Cohort":
        """Add or replace columns, as `DataFrame.assign` does.

        A selection numbers its patients anew, so a Series must come from this cohort's `table`.
        """
        if "t_group" in columns:
            raise InputError("t_group follows from t_category. Give your grouping another name.")
        table = self.table
        for name, given in columns.items():
            values = given(table) if callable(given) else given
            check_aligned(table, values, f"The column {name}")
            table[name] = values
        if "t_category" in columns:
            table["t_group"] = None
        recoding = self._record.recoding
        kept = tuple(grouping for grouping in recoding.groupings if grouping.name not in columns)
        return Cohort(
            replace(self._record, table=table, recoding=replace(recoding, groupings=kept))
        )

    def group(
        self,
        name: str,
        column: str,
        groups: Mapping[Label, rearranging.Members],
        *,
        other: Label | None = None,
    ) -> "Cohort":
        """Add a column that groups another. A fit records this, and groups new patients alike.

        Args:
            name: The new column.
            column: The column to group.
            groups: The values in each group, as in `{"glottis": "C32.0", "larynx": "C32"}`. An
                ICD-10 code covers those below it, and the most precise one wins.
            other: The group of all other values. Without it they are an error.
        """
        return Cohort(rearranging.group(self._record, name, column, groups, other))

    def merge(
        self, name: str, modalities: str | Iterable[str], *, accuracy: Modality | None = None
    ) -> "Cohort":
        """Replace modalities by one reading, which is positive if any of them is.

        A fit records this, and merges the readings of new patients alike.

        Args:
            name: The new modality.
            modalities: Its parts. The cohort need not have readings of them all.
            accuracy: By default that of the first part.
        """
        parts = rearranging.modality_names(self._record, modalities)
        return Cohort(rearranging.merge(self._record, name, parts, accuracy))

    def blank(
        self, modalities: str | Iterable[str], where: conditions.Condition | None = None
    ) -> "Cohort":
        """Make the readings of modalities unknown, in the patients that `select` would choose."""
        names = rearranging.modality_names(self._record, modalities)
        everyone = np.ones(len(self), bool)
        chosen = everyone if where is None else conditions.mask(self._record.table, where)
        return Cohort(rearranging.blank(self._record, names, chosen))

    def derive(
        self,
        name: str,
        values: "ArrayLike | Callable[[xr.DataArray], xr.DataArray]",
        *,
        accuracy: Modality | None = None,
    ) -> "Cohort":
        """Add a reading that is no examination, such as whether a level was dissected.

        It stays out of the consensus and of `validate`. Name it in `observe(readings=...)`.

        Args:
            name: The new modality.
            values: By patient, side and level, as in `readings`, or a function of those.
            accuracy: By default 0.5 and 0.5, which says nothing until a model learns its own.
        """
        readings = self.readings
        found = values(readings) if callable(values) else values
        if isinstance(found, type(readings)):
            own = readings.isel(modality=0, drop=True)
            if set(found.dims) == set(own.dims) and found.size == own.size:
                found = found.reindex_like(own).transpose(*own.dims)
        unknowing = Modality(sensitivity=0.5, specificity=0.5)
        return Cohort(
            rearranging.derive(self._record, name, np.asarray(found), accuracy or unknowing)
        )

    def with_modalities(self, modalities: Mapping[str, Modality]) -> "Cohort":
        """Change the accuracy of modalities, or give that of new ones."""
        known = list(dict.fromkeys([*self._record.modalities, *self._record.readings.modalities]))
        spelled = {known[position_of("modality", name, known)]: m for name, m in modalities.items()}
        return Cohort(replace(self._record, modalities=with_overrides(self.modalities, spelled)))

    def to_csv(self, path: PathLike) -> None:
        """Write the patients with a flat header. Accuracies are not part of a table."""
        write_csv(cohort_frame(self._record.table, self._record.readings), path)

    def __eq__(self, other: object) -> bool:
        """Equal patients, readings and accuracies, from whichever files."""
        if not isinstance(other, Cohort):
            return NotImplemented
        frames = [
            cohort_frame(c._record.table, c._record.readings).dropna(axis=1, how="all")
            for c in (self, other)
        ]
        first, second = ({n: list(map(as_label, f[n])) for n in f} for f in frames)
        return first == second and self._record.modalities == other._record.modalities

    def __repr__(self) -> str:
        return summary.as_text(summary.summarise(self._record, Graph().levels))

    def _repr_html_(self) -> str:
        return summary.as_html(summary.summarise(self._record, Graph().levels))


def record_of(cohort: Cohort) -> CohortRecord:
    if not isinstance(cohort, Cohort):
        raise InputError(f"This needs a cohort from read_cohort, not a {type(cohort).__name__}.")
    return cohort._record


def _labelled(values: Findings, **coords: Sequence[str]) -> "xr.DataArray":
    import xarray as xr

    labels = {"patient": np.arange(len(values))} | {
        dim: np.array(c, str) for dim, c in coords.items()
    }
    return xr.DataArray(values, dims=list(labels), coords=labels)
