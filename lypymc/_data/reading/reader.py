"""Read tables and pool them into one cohort."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.cohorts.record import CohortRecord
from lypymc._data.reading import audit
from lypymc._data.reading.formats import open_sheet
from lypymc._data.reading.layout.header import t_rank
from lypymc._data.reading.log import MAX_SHOWN, Log, Reading
from lypymc._data.reading.mapping import read_mapping
from lypymc._data.reading.pooling import pool_columns, pool_readings
from lypymc._data.reading.values.table import parse_sheet
from lypymc._domain.modalities import STANDARD_MODALITIES, Modality, with_overrides
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike


def read_cohort(
    *tables: PathLike | pd.DataFrame,
    modalities: Mapping[str, Modality] | None = None,
    sheet: str | None = None,
    drop_unknown_t: bool = False,
    mapping: PathLike | Mapping[str, object] | None = None,
) -> Cohort:
    """Read and pool tables of patients.

    Args:
        *tables: Delimited text, `.xlsx`, `.ods`, Parquet, Stata or SPSS files, or DataFrames.
            They may differ in layout, modalities, levels and other columns.
        modalities: Accuracies that change or add to the standard ones.
        sheet: The sheet to read from each workbook. Needed if several hold patients.
        drop_unknown_t: Leave out patients with `Tx` or no T-category, with a warning,
            instead of failing.
        mapping: A YAML file, or a dict of the same shape, that says what columns and values
            mean. It applies to every table.
    """
    if len(tables) == 1 and isinstance(tables[0], list | tuple):
        tables = tuple(tables[0])
    return read_logged(tables, modalities, sheet, drop_unknown_t, mapping, Log())


def read_logged(
    tables: Sequence[PathLike | pd.DataFrame],
    modalities: Mapping[str, Modality] | None,
    sheet: str | None,
    drop_unknown_t: bool,
    mapping: PathLike | Mapping[str, object] | None,
    log: Log,
) -> Cohort:
    """`read_cohort`, which leaves in the log what it understood, even if it fails."""
    if not tables:
        raise InputError("Give at least one table.")
    paths = [Path(table).resolve() for table in tables if isinstance(table, str | Path)]
    if twice := sorted({path for path in paths if paths.count(path) > 1}):
        raise InputError(f"The table {listing(twice)} is given twice. Remove one.")
    known = with_overrides(STANDARD_MODALITIES, modalities)
    reading = Reading(known, read_mapping(mapping), drop_unknown_t, log)
    rank = partial(t_rank, reading.mapping)
    try:
        parsed = [
            parse_sheet(open_sheet(table, sheet, position, rank), reading)
            for position, table in enumerate(tables)
        ]
    except InputError as error:
        # An open question is often the cause, so it comes first.
        raise InputError("\n".join([*log.questions[:MAX_SHOWN], str(error)])) from None
    reading.mapping.check_used(len(tables))
    log.check()

    patients, readings = pool_columns(parsed), pool_readings(parsed)
    origin = pd.DataFrame(
        {
            "file": np.repeat([t.name for t in parsed], [len(t.rows) for t in parsed]),
            "row": np.concatenate([table.rows for table in parsed]),
        }
    )
    keep = patients["t_group"].notna().to_numpy()
    if not keep.any():
        raise InputError("No patient has a T-category. Fill in the column t_category.")
    if not keep.all():
        warn(
            f"Left out {(~keep).sum()} patients without a T-category: "
            f"{audit.places(origin[~keep])}."
        )
    cohort = CohortRecord(patients[keep], readings.take(keep), known, origin[keep])
    audit.check(cohort, modalities or {})
    return Cohort(cohort)
