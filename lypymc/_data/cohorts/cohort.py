"""Patients with their readings."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lypymc._core import cells
from lypymc._core.graph import SIDES, Graph, items
from lypymc._core.labels import T_CATEGORIES, T_GROUPS, Label, label, label_order
from lypymc._core.modalities import UNKNOWN, Modality, find, with_overrides
from lypymc._data import conditions, summary
from lypymc._data.readings import Readings
from lypymc._data.writer import cohort_frame, write_csv
from lypymc._errors import InputError, listing, unknown_name, warn
from lypymc._files import PathLike

if TYPE_CHECKING:
    import xarray as xr


class Cohort:
    """Patients, their readings and the accuracy of each modality.

    `read_cohort`, `load_dataset` and `simulate_cohort` make one. A cohort never changes: its
    methods return a new one.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        readings: Readings,
        modalities: Mapping[str, Modality],
        origin: pd.DataFrame,
    ) -> None:
        table = table.reset_index(drop=True)
        if not table["t_category"].isin(T_CATEGORIES).all():
            raise InputError("The column t_category must hold 0, 1, 2, 3 or 4 for every patient.")
        try:
            midline = table["midline"].astype("boolean")
        except (TypeError, ValueError):
            raise InputError("The column midline must hold True, False or None.") from None
        category = table["t_category"].astype(int)
        group = np.where(category >= 3, T_GROUPS[1], T_GROUPS[0])
        self._table = table.assign(t_category=category, midline=midline, t_group=group)
        self._readings = readings
        self._modalities = dict(modalities)
        self._origin = origin.reset_index(drop=True)

    def __len__(self) -> int:
        return len(self._table)

    @property
    def table(self) -> pd.DataFrame:
        """A copy of the patients' columns: `t_category`, `t_group`, `midline` and all others."""
        return self._table.copy()

    @property
    def modalities(self) -> Mapping[str, Modality]:
        """The accuracy of each modality that counts towards the consensus."""
        return MappingProxyType(self._modalities)

    @property
    def readings(self) -> "xr.DataArray":
        """Every reading by patient, modality, side and level: 1, 0 or -1 for unknown."""
        readings = self._readings
        return _labelled(
            readings.values.copy(), modality=readings.modalities, side=SIDES, level=readings.levels
        )

    def consensus(self, graph: Graph | None = None) -> "xr.DataArray":
        """The most likely state by patient, side and level: 1, 0 or -1 for unknown."""
        levels = (graph or Graph()).levels
        return _labelled(self._consensus(levels), side=SIDES, level=levels)

    def labels(self, column: str) -> list[Label]:
        """The distinct values of a column in order, as `by` names them.

        True, False and a missing value are "yes", "no" and "unknown". T-categories and
        T-groups are always listed in full.
        """
        fixed: dict[str, Sequence[Label]] = {"t_category": T_CATEGORIES, "t_group": T_GROUPS}
        found = {label(value) for value in self._column(column).unique()}
        return list(fixed.get(column, sorted(found, key=label_order)))

    def select(
        self,
        where: str | Sequence[bool] | pd.Series | Callable[[pd.DataFrame], Any] | None = None,
        *,
        subsite: str | Iterable[str] | None = None,
    ) -> "Cohort":
        """The patients that meet all given conditions.

        Args:
            where: A pandas expression such as `"age > 60"`, a mask, or a function of the table
                that returns a mask. Where it is undecided, the patient is not selected.
            subsite: ICD-10 codes. `C09` includes `C09.1`.
        """
        keep = np.ones(len(self), bool)
        if where is not None:
            keep &= conditions.mask(self._table, where)
        if subsite is not None:
            keep &= self._at_subsites(items(subsite))
        if not keep.any():
            raise InputError(f"The selection leaves none of the {len(self)} patients. Widen it.")
        return self._take(keep)

    def assign(self, **columns: Any) -> "Cohort":
        """Add or replace columns, as `DataFrame.assign` does."""
        if "t_group" in columns:
            raise InputError("t_group follows from t_category. Give your grouping another name.")
        table = self._table.assign(**columns)
        return Cohort(table, self._readings, self._modalities, self._origin)

    def with_modalities(self, modalities: Mapping[str, Modality]) -> "Cohort":
        """Change the accuracy of modalities, or give that of new ones."""
        known = list(dict.fromkeys([*self._modalities, *self._readings.modalities]))
        spelled = {known[find("modality", name, known)]: m for name, m in modalities.items()}
        return Cohort(
            self._table, self._readings, with_overrides(self._modalities, spelled), self._origin
        )

    def to_csv(self, path: PathLike) -> None:
        """Write the patients with a flat header. Accuracies are not part of a table."""
        write_csv(cohort_frame(self._table, self._readings), path)

    def __eq__(self, other: object) -> bool:
        """Equal patients, readings and accuracies, from whichever files."""
        if not isinstance(other, Cohort):
            return NotImplemented
        frames = [
            cohort_frame(c._table, c._readings).dropna(axis=1, how="all") for c in (self, other)
        ]
        first, second = ({n: list(map(label, f[n])) for n in f} for f in frames)
        return first == second and self._modalities == other._modalities

    def __repr__(self) -> str:
        return summary.as_text(self._summary())

    def _repr_html_(self) -> str:
        return summary.as_html(self._summary())

    def _summary(self, graph: Graph | None = None) -> dict[str, Any]:
        levels = (graph or Graph()).levels
        used = [name for name in self._readings.reported() if name in self._modalities]
        return summary.summarise(self._table, self._consensus(levels), levels, used)

    def _take(self, rows: np.ndarray) -> "Cohort":
        return Cohort(
            self._table.iloc[rows],
            self._readings.take(rows),
            self._modalities,
            self._origin.iloc[rows],
        )

    def _consensus(self, levels: Sequence[str]) -> np.ndarray:
        return self._readings.consensus(self._modalities, levels)

    def _check_reported(self, findings: np.ndarray, levels: Sequence[str]) -> None:
        """A level without a single finding is most likely misnamed."""
        if blank := [v for i, v in enumerate(levels) if (findings[..., i] == UNKNOWN).all()]:
            raise InputError(
                f"No table reports the level {listing(blank)} for these patients on a modality "
                f"of known accuracy. The tables have {listing(self._readings.levels)}. Choose "
                "the levels with --levels, or Graph(levels=...) in Python."
            )

    def _midline(self) -> np.ndarray:
        return self._table["midline"].astype("Int8").to_numpy(np.int8, na_value=UNKNOWN)

    def _column(self, name: str) -> pd.Series:
        if name not in self._table:
            raise unknown_name("column", name, self._table)
        return self._table[name]

    def _codes(self, column: str, labels: Sequence[Label]) -> np.ndarray:
        """The position of each patient's value among the labels."""
        inverse, values = pd.factorize(self._column(column), use_na_sentinel=False)
        position = {name: i for i, name in enumerate(labels)}
        codes = np.array([position.get(label(value), -1) for value in values])[inverse]
        if (codes < 0).any():
            first = int(np.argmin(codes))
            file, row = self._origin.iloc[first]
            raise InputError(
                f"{file}, row {row}: {column} is {label(values[inverse[first]])!r}, but the model "
                f"covers only {listing(labels)}. Add that label to the model, or select the "
                f"patients that it covers ({(codes < 0).sum()} are not covered)."
            )
        return codes

    def _at_subsites(self, codes: list[str]) -> np.ndarray:
        column = self._column("subsite").astype("str")
        keep = np.zeros(len(self), bool)
        unmatched = []
        for code in codes:
            try:
                matches = column.str.startswith(cells.subsite(code) or code).to_numpy(bool)
            except ValueError as error:
                raise InputError(f"Cannot read the subsite {code!r}: {error}.") from None
            keep |= matches
            unmatched += [] if matches.any() else [code]
        present = listing(sorted(column.dropna().str[:3].unique()))
        if not keep.any():
            raise InputError(f"No patient has the subsite {listing(codes)}. They have: {present}.")
        if unmatched:
            warn(f"No patient has the subsite {listing(unmatched)}. They have: {present}.")
        if missing := column.isna().sum():
            warn(f"Left out {missing} patients whose subsite is not given.")
        return keep


def _labelled(values: np.ndarray, **coords: Sequence[str]) -> "xr.DataArray":
    import xarray as xr

    labels = {"patient": np.arange(len(values))} | {
        dim: np.array(c, str) for dim, c in coords.items()
    }
    return xr.DataArray(values, dims=list(labels), coords=labels)
