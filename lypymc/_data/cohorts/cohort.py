"""The `Cohort` that users hold. It is a face over a `CohortRecord`, which `record_of` gives."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lypymc._data.cohorts import joining, outcomes, rearranging, selecting, summary
from lypymc._data.cohorts.alignment import check_aligned
from lypymc._data.cohorts.csv_writer import flat_table, write_csv
from lypymc._data.cohorts.grouping import Members, apply_grouping, make_grouping
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import Findings
from lypymc._domain.graph import SIDES, Graph, as_list
from lypymc._domain.labels import Label, as_label
from lypymc._domain.modalities import Modality, with_overrides
from lypymc._errors import InputError, warn
from lypymc._files import PathLike

if TYPE_CHECKING:
    import xarray as xr

_UNINFORMATIVE = Modality(sensitivity=0.5, specificity=0.5)


class Cohort:
    """Patients, their readings and the accuracy of each modality.

    `read_cohort`, `load_dataset` and `simulate_cohort` make one. A cohort never changes: its
    methods return a new one. Two cohorts are equal if their patients, readings and accuracies are,
    from whichever files they came.

    Examples:
        >>> table = pd.DataFrame(
        ...     {
        ...         "t_category": [1, 2, 4],
        ...         "midline": [False, False, True],
        ...         "CT_ipsi_II": [True, False, True],
        ...     }
        ... )
        >>> cohort = lp.read_cohort(table)
        >>> len(cohort)
        3
        >>> cohort.table["t_group"].tolist()
        ['early', 'early', 'advanced']
        >>> cohort.readings.sel(modality="CT", side="ipsi", level="II").values.tolist()
        [1, 0, 1]
    """

    def __init__(self, record: CohortRecord) -> None:
        self._record = record

    def __len__(self) -> int:
        return len(self._record)

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the patients' columns, with one row for each patient, numbered from 0.

        It always has `t_category`, `t_group` ("early" up to T2, else "advanced") and `midline`,
        which says whether the tumour extends over the midline. The readings are not in it.
        """
        return self._record.table.copy()

    @property
    def origin(self) -> pd.DataFrame:
        """The `file` and `row` that each patient came from, in the order of `table`."""
        return self._record.origin.copy()

    @property
    def modalities(self) -> Mapping[str, Modality]:
        """The accuracy of each modality that counts towards the consensus, by its name.

        It is read-only. `with_modalities` gives a cohort with other accuracies.
        """
        return MappingProxyType(self._record.modalities)

    @property
    def readings(self) -> "xr.DataArray":
        """A copy of every reading, over `patient`, `modality`, `side` and `level`.

        A reading is 1 if positive, 0 if negative and -1 if unknown. Levels and sub-levels stand
        side by side, as the tables report them.
        """
        readings = self._record.readings
        return _labelled(
            readings.values.copy(), modality=readings.modalities, side=SIDES, level=readings.levels
        )

    def consensus(self, graph: Graph | None = None) -> "xr.DataArray":
        """Combine all modalities into the more likely condition of each site.

        A site counts as involved if its readings are more likely under that than under a healthy
        site, by the accuracies in `modalities`. A tie is healthy. That a level is involved in one
        of two unread sub-levels does not show here, but a model uses it.

        Args:
            graph: The graph whose levels to give. By default it is `Graph()`, the paper's.

        Returns:
            An array over `patient`, `side` and `level`. It is 1 for involved, 0 for healthy and -1
            where nothing was read.

        Examples:
            Pathology overrules CT where there is any:

            >>> table = pd.DataFrame(
            ...     {
            ...         "t_category": [1, 2, 4],
            ...         "midline": False,
            ...         "CT_ipsi_II": [True, True, None],
            ...         "pathology_ipsi_II": [None, False, None],
            ...     }
            ... )
            >>> lp.read_cohort(table).consensus().sel(side="ipsi", level="II").values.tolist()
            [1, 0, -1]
        """
        levels = (graph or Graph()).levels
        return _labelled(self._record.consensus(levels), side=SIDES, level=levels)

    def labels(self, column: str) -> list[Label]:
        """List the distinct values of a column, by the names that `by` gives them.

        Args:
            column: A column of `table`.

        Returns:
            The labels: numbers first, then text, then "unknown". True, False and a missing value
            are "yes", "no" and "unknown". T-categories and T-groups are always listed in full. So
            are the groups of `group`, in their order. An ordered Categorical keeps its order.

        Examples:
            >>> table = pd.DataFrame(
            ...     {"t_category": [1, 2, 4], "midline": [True, None, False], "CT_ipsi_II": True}
            ... )
            >>> lp.read_cohort(table).labels("midline")
            ['no', 'yes', 'unknown']
        """
        return self._record.labels(column)

    def select(
        self,
        where: selecting.Criterion | None = None,
        *,
        subsite: str | Iterable[str] | None = None,
    ) -> "Cohort":
        """Keep the patients who meet all the criteria.

        To select by a column that follows from the findings, such as the N-category, biases a
        fit, and so gives a warning. To select nobody is an error.

        Args:
            where: A pandas expression such as `"age > 60"`, a mask, or a function of the table
                that returns a mask. Where it is undecided, the patient is not selected.
            subsite: ICD-10 codes. `C09` includes `C09.1`.

        Returns:
            A cohort of those patients in their present order, numbered anew from 0.

        Examples:
            >>> table = pd.DataFrame(
            ...     {
            ...         "t_category": [1, 2, 4],
            ...         "midline": False,
            ...         "subsite": ["C09.1", "C01", "C09.0"],
            ...         "CT_ipsi_II": True,
            ...     }
            ... )
            >>> early_tonsil = lp.read_cohort(table).select("t_category <= 2", subsite="C09")
            >>> early_tonsil.table["subsite"].tolist()
            ['C09.1']
        """
        record = self._record
        chosen = np.ones(len(self), bool)
        if where is not None:
            chosen &= selecting.meets(record.table, where)
            if outcome_columns := selecting.outcomes_behind(record, where, chosen):
                selected_on = tuple(dict.fromkeys([*record.selected_on, *outcome_columns]))
                record = replace(record, selected_on=selected_on)
                warn(outcomes.caution(outcomes.SELECTED, selected_on))
        if subsite is not None:
            chosen &= selecting.at_subsites(record.column("subsite"), as_list(subsite))
        if not chosen.any():
            raise InputError(f"The selection leaves none of the {len(self)} patients. Widen it.")
        return Cohort(record.take(chosen))

    def assign(self, **columns: object) -> "Cohort":
        """Add or replace columns, as `DataFrame.assign` does.

        A fit does not record how such a column was made. To have new patients sorted into the same
        groups, use `group`.

        Args:
            **columns: The values of each column, or a function of the table that returns them. A
                selection numbers its patients anew, so a Series must come from this cohort's
                `table`. `t_group` follows from `t_category`, and cannot be assigned.

        Returns:
            A cohort of the same patients with these columns.

        Examples:
            >>> table = pd.DataFrame(
            ...     {"t_category": [1, 4], "midline": False, "age": [48, 71], "CT_ipsi_II": True}
            ... )
            >>> cohort = lp.read_cohort(table).assign(older=lambda table: table["age"] > 60)
            >>> cohort.table["older"].tolist()
            [False, True]
        """
        if "t_group" in columns:
            raise InputError("t_group follows from t_category. Give your grouping another name.")
        table = self.table
        for name, values in columns.items():
            if callable(values):
                values = values(table)
            check_aligned(table, values, f"The column {name}")
            table[name] = values
        if "t_category" in columns:
            table["t_group"] = None  # The new record derives it again.
        # A column that is overwritten no longer follows from its grouping.
        recoding = self._record.recoding
        kept = tuple(grouping for grouping in recoding.groupings if grouping.name not in columns)
        recoding = replace(recoding, groupings=kept)
        return Cohort(replace(self._record, table=table, recoding=recoding))

    def group(
        self,
        name: str,
        column: str,
        groups: Mapping[Label, Members],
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

        Returns:
            A cohort of the same patients with the new column.

        Examples:
            >>> table = pd.DataFrame(
            ...     {
            ...         "t_category": 2,
            ...         "midline": False,
            ...         "subsite": ["C09.1", "C01", "C32.0"],
            ...         "CT_ipsi_II": True,
            ...     }
            ... )
            >>> groups = {"oropharynx": ["C01", "C09"]}
            >>> cohort = lp.read_cohort(table).group("region", "subsite", groups, other="rest")
            >>> cohort.table["region"].tolist()
            ['oropharynx', 'oropharynx', 'rest']
        """
        return Cohort(apply_grouping(self._record, make_grouping(name, column, groups, other)))

    def merge(
        self, name: str, modalities: str | Iterable[str], *, accuracy: Modality | None = None
    ) -> "Cohort":
        """Replace modalities by one reading, which is positive if any of them is.

        Otherwise it is negative if any of them is. A fit records this, and merges the readings of
        new patients alike.

        Args:
            name: The new modality.
            modalities: The modalities that it replaces. The cohort need not have readings of all.
            accuracy: The accuracy of the new modality. By default it is that of the first of
                `modalities`.

        Returns:
            A cohort with readings of the new modality, and none of those that it replaces.

        Examples:
            >>> table = pd.DataFrame(
            ...     {
            ...         "t_category": 2,
            ...         "midline": False,
            ...         "CT_ipsi_II": [False, False, None],
            ...         "MRI_ipsi_II": [True, None, None],
            ...     }
            ... )
            >>> cohort = lp.read_cohort(table).merge("imaging", ["CT", "MRI"])
            >>> cohort.readings.sel(modality="imaging", side="ipsi", level="II").values.tolist()
            [1, 0, -1]
        """
        parts = rearranging.find_modalities(self._record, modalities)
        return Cohort(rearranging.merge(self._record, name, parts, accuracy))

    def blank(
        self, modalities: str | Iterable[str], where: selecting.Criterion | None = None
    ) -> "Cohort":
        """Make the readings of some modalities unknown.

        Args:
            modalities: The modalities to blank.
            where: The patients in whom to blank them, as for `select`. By default it is all.

        Returns:
            A cohort of the same patients without those readings.

        Examples:
            >>> table = pd.DataFrame({"t_category": [1, 4], "midline": False, "CT_ipsi_II": True})
            >>> cohort = lp.read_cohort(table).blank("CT", where="t_category == 4")
            >>> cohort.readings.sel(modality="CT", side="ipsi", level="II").values.tolist()
            [1, -1]
        """
        names = rearranging.find_modalities(self._record, modalities)
        if where is None:
            patients = np.ones(len(self), bool)
        else:
            patients = selecting.meets(self._record.table, where)
        return Cohort(rearranging.blank(self._record, names, patients))

    def blank_late(
        self, modalities: str | Iterable[str] = "all", *, truth: str = "pathology"
    ) -> "Cohort":
        """Make the readings unknown that are dated after the truth. A warning lists them.

        A scan of a dissected neck misses the disease because the nodes are gone. Dates come from
        columns such as `ct_date` and `pathology_date`, as 2021-03-25 or 25.03.2021. A reading
        without a date stays, and so does one of the same day. Call this before `merge`.

        Args:
            modalities: The modalities whose dates you trust, or `"all"`.
            truth: The modality that they must not come after.

        Returns:
            A cohort of the same patients without those readings.

        Examples:
            >>> table = pd.DataFrame(
            ...     {
            ...         "t_category": 2,
            ...         "midline": False,
            ...         "CT_date": ["2021-03-01", "2021-05-01"],
            ...         "CT_ipsi_II": False,
            ...         "pathology_date": "2021-03-25",
            ...         "pathology_ipsi_II": True,
            ...     }
            ... )
            >>> cohort = lp.read_cohort(table).blank_late()
            >>> cohort.readings.sel(modality="CT", side="ipsi", level="II").values.tolist()
            [0, -1]
        """
        record = self._record
        truth = record.find_modality(truth)
        if isinstance(modalities, str) and modalities == "all":
            names = [name for name in record.readings.reported() if name != truth]
        else:
            names = rearranging.find_modalities(record, modalities)
        return Cohort(rearranging.blank_late(record, names, truth))

    def join(self, other: "Cohort") -> "Cohort":
        """Add the patients of another cohort, such as a public one, to one's own.

        The two may differ in columns, modalities and levels: what one lacks is unknown. If this
        cohort names no hospital, its patients are from `"ours"`. If the other names none, they are
        from `"others"`. A patient who is recognised in both counts once, with a warning.

        Args:
            other: The patients to add.

        Returns:
            A cohort of these patients in their order, and then of those whom only `other` has.

        Examples:
            >>> table = pd.DataFrame({"t_category": [1, 4], "midline": False, "CT_ipsi_II": True})
            >>> cohort = lp.read_cohort(table).join(lp.load_dataset("oropharynx"))
            >>> len(cohort), cohort.table["hospital"][0]
            (835, 'ours')
        """
        return Cohort(joining.join(self._record, record_of(other)))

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
            values: Its readings by patient, side and level, coded as in `Cohort.readings`. Or a
                function that takes `Cohort.readings` and returns them.
            accuracy: By default sensitivity and specificity are 0.5, so the reading says nothing
                until a model learns its accuracy.

        Returns:
            A cohort with the new modality beside the others.

        Examples:
            >>> table = pd.DataFrame(
            ...     {"t_category": 2, "midline": False, "pathology_ipsi_II": [True, False, None]}
            ... )
            >>> cohort = lp.read_cohort(table).derive(
            ...     "dissected", lambda readings: readings.sel(modality="pathology") >= 0
            ... )
            >>> cohort.readings.sel(modality="dissected", side="ipsi", level="II").values.tolist()
            [1, 1, 0]
        """
        readings = self.readings
        if callable(values):
            values = values(readings)
        if isinstance(values, type(readings)):
            # A labelled array may have its dimensions, and the labels along them, in any order.
            one_modality = readings.isel(modality=0, drop=True)
            if set(values.dims) == set(one_modality.dims) and values.size == one_modality.size:
                values = values.reindex_like(one_modality).transpose(*one_modality.dims)
        accuracy = accuracy or _UNINFORMATIVE
        return Cohort(rearranging.derive(self._record, name, np.asarray(values), accuracy))

    def with_modalities(self, modalities: Mapping[str, Modality]) -> "Cohort":
        """Change the accuracy of modalities, or give one to a modality that has none.

        Args:
            modalities: The accuracies by name, in any letter case. All others stay as they are.

        Returns:
            A cohort with the same readings, whose consensus follows the new accuracies.

        Examples:
            >>> table = pd.DataFrame({"t_category": [1, 4], "midline": False, "CT_ipsi_II": True})
            >>> strict = lp.Modality(sensitivity=0.7, specificity=0.95)
            >>> lp.read_cohort(table).with_modalities({"CT": strict}).modalities["CT"].specificity
            0.95
        """
        record = self._record
        changes = {record.find_modality(name): accuracy for name, accuracy in modalities.items()}
        return Cohort(replace(record, modalities=with_overrides(record.modalities, changes)))

    def to_csv(self, path: PathLike) -> None:
        """Write every column and reading as a table with a flat header, for `read_cohort`.

        The accuracies are not part of a table, and so are not written. Nor is which readings
        of a public data set `validate` must leave out.

        Args:
            path: The file to write. An existing one is replaced.

        Examples:
            >>> table = pd.DataFrame({"t_category": [1, 4], "midline": False, "CT_ipsi_II": True})
            >>> cohort = lp.read_cohort(table)
            >>> cohort.to_csv("patients.csv")
            >>> lp.read_cohort("patients.csv") == cohort
            True
        """
        write_csv(flat_table(self._record.table, self._record.readings), path)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Cohort):
            return NotImplemented
        same_accuracies = self._record.modalities == other._record.modalities
        return same_accuracies and _content(self._record) == _content(other._record)

    def __repr__(self) -> str:
        return summary.as_text(summary.summarise(self._record, Graph().levels))

    def _repr_html_(self) -> str:
        return summary.as_html(summary.summarise(self._record, Graph().levels))


def record_of(cohort: Cohort) -> CohortRecord:
    """Return the record inside a cohort, and refuse whatever else a user may have passed."""
    if not isinstance(cohort, Cohort):
        raise InputError(f"This needs a cohort from read_cohort, not a {type(cohort).__name__}.")
    return cohort._record


def _content(cohort: CohortRecord) -> dict[str, list[Label]]:
    """Return the columns and readings as labels, so that dtypes and empty columns do not count."""
    table = flat_table(cohort.table, cohort.readings).dropna(axis=1, how="all")
    return {name: list(map(as_label, table[name])) for name in table}


def _labelled(values: Findings, **axes: Sequence[str]) -> "xr.DataArray":
    """Label an array whose first axis is the patients, and whose others are `axes`."""
    import xarray as xr  # Reading and summarising a table do not wait for xarray to load.

    coords = {"patient": np.arange(len(values))}
    for dim, labels in axes.items():
        coords[dim] = np.array(labels, str)
    return xr.DataArray(values, dims=list(coords), coords=coords)
