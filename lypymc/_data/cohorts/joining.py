"""Join a hospital's own cohort and another, such as a public one, for `Cohort.join`."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from lypymc._data.cohorts.readings import Readings
from lypymc._data.cohorts.record import CohortRecord
from lypymc._data.cohorts.same_patients import also_in
from lypymc._domain.arrays import UNKNOWN
from lypymc._domain.graph import level_order
from lypymc._domain.modalities import Modality, spelled_as
from lypymc._errors import InputError, listing, warn

# The hospitals of patients whose table names none.
OUR_HOSPITAL = "ours"
_OTHER_HOSPITAL = "others"


def join(cohort: CohortRecord, other: CohortRecord) -> CohortRecord:
    """Give all patients of `cohort` in their order, and then those whom only `other` has."""
    if cohort.recoding != other.recoding:
        raise InputError(
            "The two cohorts differ in what was grouped, merged or derived. Do the same to both, "
            "or do it once they are joined, as in the model's function."
        )
    is_repeated = also_in(other, cohort)
    if is_repeated.any():
        warn(
            f"{is_repeated.sum()} of the added patients seem to be among your own, first "
            f"{other.place(int(is_repeated.argmax()))}. They count once, as your table has them."
        )
        other = other.take(~is_repeated)
    other = _with_modalities_spelled_as_in(cohort, other)

    hindsight = {
        name: np.concatenate([cohort.in_hindsight(name), other.in_hindsight(name)])
        for name in {**cohort.hindsight, **other.hindsight}
    }
    held_out = None
    if cohort.held_out is not None:
        held_out = np.concatenate([cohort.held_out, np.zeros(len(other), bool)])
    return CohortRecord(
        table=_joined_columns(cohort.table, other.table),
        readings=_joined_readings(cohort.readings, other.readings),
        modalities=_joined_accuracies(cohort, other),
        origin=_joined_origins(cohort.origin, other.origin),
        numbering=f"{cohort.numbering}+{other.numbering}",
        selected_on=tuple(dict.fromkeys([*cohort.selected_on, *other.selected_on])),
        recoding=cohort.recoding,
        held_out=held_out,
        hindsight=hindsight,
    )


def _with_modalities_spelled_as_in(cohort: CohortRecord, other: CohortRecord) -> CohortRecord:
    spelling = {name: spelled_as(name, cohort.modality_names()) for name in other.modality_names()}
    names = tuple(spelling[name] for name in other.readings.modalities)
    return replace(
        other,
        readings=replace(other.readings, modalities=names),
        modalities={spelling[name]: accuracy for name, accuracy in other.modalities.items()},
        hindsight={spelling[name]: patients for name, patients in other.hindsight.items()},
    )


def _joined_accuracies(cohort: CohortRecord, other: CohortRecord) -> dict[str, Modality]:
    """Take each accuracy from a cohort that has readings of the modality."""
    accuracies = {**other.modalities, **cohort.modalities}
    for name in other.usable_modalities():
        if name in cohort.usable_modalities() and accuracies[name] != other.modalities[name]:
            raise InputError(
                f"The two cohorts differ in the accuracy of {name}. Give both the same with "
                "`with_modalities`. A model can let it differ by hospital."
            )
        accuracies[name] = other.modalities[name]
    return accuracies


def _joined_readings(first: Readings, second: Readings) -> Readings:
    """Stack readings over the modalities and levels of either. What one lacks is unknown."""
    modalities = tuple(dict.fromkeys([*first.modalities, *second.modalities]))
    levels = tuple(sorted({*first.levels, *second.levels}, key=level_order))
    blocks = []
    for readings in (first, second):
        values = readings.of_modalities(modalities)
        block = np.full((*values.shape[:-1], len(levels)), UNKNOWN, np.int8)
        block[..., [levels.index(level) for level in readings.levels]] = values
        blocks.append(block)
    return Readings(np.concatenate(blocks), modalities, levels)


def _joined_origins(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Keep the patients' places distinct, even if two tables have the same name."""
    clashes = second["file"].isin(first.merge(second)["file"])
    files = second["file"].mask(clashes, second["file"] + " (added)")
    return pd.concat([first, second.assign(file=files)])


def _joined_columns(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Stack two tables so that equal values get one label. What one lacks is missing."""
    # An empty column has no type that could matter.
    first, second = (
        table.drop(columns=[name for name in table if table[name].isna().all()])
        for table in (first, second)
    )
    if "hospital" not in first:
        first = first.assign(hospital=OUR_HOSPITAL)
    if "hospital" not in second:
        second = second.assign(hospital=_OTHER_HOSPITAL)

    mixed = []
    for name in first.columns.intersection(second.columns).drop("id", errors="ignore"):
        kinds = {_kind(first[name]), _kind(second[name])}
        if kinds == {"text"} and first[name].dtype != "category":
            spelling = {str(text).casefold(): text for text in first[name].dropna().unique()}
            respelled = second[name].astype("str").str.casefold().map(spelling)
            second[name] = second[name].astype(object).mask(respelled.notna(), respelled)
        elif kinds == {"yes or no", "0 or 1"}:
            first[name] = first[name].astype("boolean")
            second[name] = second[name].astype("boolean")
        elif len(kinds) > 1 and kinds != {"number", "0 or 1"}:
            mixed.append(name)
    if mixed:
        warn(
            f"The two cohorts hold different kinds of value in {listing(mixed)}, such as numbers "
            "and text. If the model uses such a column, write it alike in both."
        )
    table = pd.concat([first, second], ignore_index=True).infer_objects()
    standard = [name for name in ("t_category", "midline") if name not in table]
    return table.assign(**dict.fromkeys(standard))


def _kind(column: pd.Series) -> str:
    values = column.dropna().astype(object).infer_objects()
    if is_bool_dtype(values):
        return "yes or no"
    if is_numeric_dtype(values):
        return "0 or 1" if values.isin([0, 1]).all() else "number"
    return "text"
