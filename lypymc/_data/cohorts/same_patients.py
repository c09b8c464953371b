"""Find the patients of one cohort in another, which may come from other files.

Names of files, row numbers and identifiers recur in unrelated tables, so none of them proves
anything alone. Two rows are one patient in any of three cases:

1. They have the same date of diagnosis, age and other traits.
2. They have the same number, and so do nearly only rows that look alike: see `_by_number`.
3. They look alike, age included, and far more rows do than chance explains: see `_by_looks`.

Rows look alike if they agree in their traits and in which levels are involved.
"""

import numpy as np
import pandas as pd

from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import Mask
from lypymc._domain.labels import MISSING, as_label

_TRAITS = ("age", "sex", "subsite", "t_category")
# Two tables share a numbering if more than this share of the rows with equal numbers look alike.
_MIN_AGREEMENT = 0.9
# Agreement is taken for a coincidence unless its chance is below this.
_MAX_COINCIDENCE = 1e-3


def also_in(cohort: CohortRecord, other: CohortRecord) -> Mask:
    """Mark the patients of `cohort` whom `other` has too."""
    traits = [name for name in _TRAITS if _has(cohort, name) and _has(other, name)]
    levels = [level for level in cohort.readings.levels if level in other.readings.levels]
    rows = _describe(cohort, traits, levels)
    other_rows = _describe(other, traits, levels)

    is_shared = _by_number(rows, other_rows, "row", within="file")
    is_shared |= _by_number(rows, other_rows, "id", within="hospital")
    if "age" in traits:
        is_shared |= _by_looks(rows, other_rows)
        is_dated = (rows[["diagnose_date", "age"]] != MISSING).all(axis=1).to_numpy()
        pairs = rows.merge(other_rows, on=["diagnose_date", "traits"])
        is_shared |= is_dated & rows["patient"].isin(pairs["patient_x"]).to_numpy()
    return is_shared


def _has(cohort: CohortRecord, column: str) -> bool:
    return column in cohort.table and bool(cohort.table[column].notna().any())


def _describe(cohort: CohortRecord, traits: list[str], levels: list[str]) -> pd.DataFrame:
    """Give a row of text for each patient, with all that they may be recognised by."""
    columns = ["id", "hospital", "diagnose_date", *_TRAITS]
    rows = cohort.table.reindex(columns=columns).astype(object).map(as_label).astype(str)
    rows["traits"] = [repr(values) for values in rows[traits].to_numpy().tolist()]
    involved = cohort.consensus(levels) == 1
    rows["looks"] = rows["traits"] + [sites.tobytes().hex() for sites in involved]
    return rows.assign(patient=np.arange(len(cohort)), **cohort.origin.astype(str))


def _by_number(rows: pd.DataFrame, other_rows: pd.DataFrame, number: str, within: str) -> Mask:
    """Match by a number that counts patients within a file or a hospital, whatever its name."""
    pairs = rows[rows[number] != MISSING].merge(other_rows, on=number)
    is_shared = np.zeros(len(rows), bool)
    for (name, other_name), group in pairs.groupby([f"{within}_x", f"{within}_y"]):
        is_alike = group["looks_x"] == group["looks_y"]
        # This is how often a row would look like its partner, were the partner just any patient.
        chances = group["looks_y"].map(rows["looks"].value_counts(normalize=True))
        is_convincing = chances[is_alike].prod() < _MAX_COINCIDENCE
        if is_alike.mean() > _MIN_AGREEMENT and (name == other_name or is_convincing):
            is_shared[group["patient_x"]] = True
    return is_shared


def _by_looks(rows: pd.DataFrame, other_rows: pd.DataFrame) -> Mask:
    """Match by looks alone, if too many rows have a double in the other cohort to be chance."""
    from scipy.special import bdtrc  # Here, to save start-up time.

    smaller, larger = sorted([rows["looks"], other_rows["looks"]], key=len)
    # A stranger finds a double in the larger cohort about as often as its own patients do. Rare
    # doubles are counted generously, since cohorts differ in which patients are common.
    chance = min(1, 2 * (larger.duplicated(keep=False).sum() + 1) / len(larger))
    n_doubles = smaller.drop_duplicates().isin(larger).sum()
    if n_doubles and bdtrc(n_doubles - 1, len(smaller), chance) < _MAX_COINCIDENCE:
        return rows["looks"].isin(other_rows["looks"]).to_numpy()
    return np.zeros(len(rows), bool)
