"""Read tables and pool them into one cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.cohorts.record import CohortRecord
from lypymc._data.reading import audit
from lypymc._data.reading.formats import open_sheet
from lypymc._data.reading.layout.header import rank_as_t_title, read_header
from lypymc._data.reading.log import MAX_SHOWN, Log, ReadContext
from lypymc._data.reading.mapping import TableMapping, read_mapping, twins_among
from lypymc._data.reading.pooling import pool_columns, pool_origins, pool_readings
from lypymc._data.reading.values.table import Table, parse_sheet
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

    The plainest table has a row for each patient, and the columns `t_category`, `midline` and one
    such as `CT_ipsi_II` for each modality, side and level. An empty cell is unknown. The layouts
    of lyDATA, lymph-model, REDCap and many clinics are read too.

    Args:
        *tables: Delimited text, `.xlsx`, `.ods`, Parquet, Stata or SPSS files, or DataFrames.
            They may differ in layout, modalities, levels and other columns.
        modalities: Accuracies that change or add to the standard ones.
        sheet: The sheet to read from each workbook. It is needed if several hold patients, and
            has no effect on other kinds of table.
        drop_unknown_t: Leave out patients with `Tx` or no T-category, with a warning,
            instead of failing.
        mapping: A YAML file, or a dict of the same shape, that says what columns and values
            mean. It applies to every table.

    Returns:
        The patients of all tables, in the order of the tables and their rows.

    Raises:
        InputError: A table is ambiguous or has values that cannot be read. The message gives
            the places, and the entry of a mapping that would settle each.

    Examples:
        >>> table = pd.DataFrame(
        ...     {
        ...         "t_category": ["T1", "T3", "T2"],
        ...         "midline": ["no", "yes", "no"],
        ...         "CT_ipsi_II": ["no", "yes", ""],
        ...     }
        ... )
        >>> cohort = lp.read_cohort(table)
        >>> cohort.table["t_group"].tolist()
        ['early', 'advanced', 'early']
        >>> cohort.readings.sel(modality="CT", side="ipsi", level="II").values.tolist()
        [0, 1, -1]

        A mapping says what the table leaves open, here that a blank finding is negative.

        >>> cohort = lp.read_cohort(table, mapping={"values": {"CT": {"blank": "no"}}})
        >>> cohort.readings.sel(modality="CT", side="ipsi", level="II").values.tolist()
        [0, 1, 0]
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
    """Do what `read_cohort` does, and leave in `log` what was understood, even on failure."""
    if not tables:
        raise InputError("Give at least one table.")
    paths = [Path(table).resolve() for table in tables if isinstance(table, str | Path)]
    repeated = {path for path in paths if paths.count(path) > 1}
    if repeated:
        raise InputError(f"The table {listing(sorted(repeated))} is given twice. Remove one.")

    accuracies = with_overrides(STANDARD_MODALITIES, modalities)
    context = ReadContext(accuracies, read_mapping(mapping), drop_unknown_t, log)
    parsed = _parse_tables(tables, sheet, context)

    patients = pool_columns(parsed)
    origin = pool_origins(parsed)
    has_t = patients["t_group"].notna().to_numpy()
    if not has_t.any():
        raise InputError("No patient has a T-category. Fill in the column t_category.")
    if not has_t.all():
        warn(
            f"Left out {(~has_t).sum()} patients without a T-category: "
            f"{listing(audit.places(origin[~has_t]), 5)}."
        )
    readings = pool_readings(parsed).take(has_t)
    cohort = CohortRecord(patients[has_t], readings, accuracies, origin[has_t])
    audit.warn_of_oddities(cohort, modalities or {})
    return Cohort(cohort)


def _parse_tables(
    tables: Sequence[PathLike | pd.DataFrame], sheet: str | None, context: ReadContext
) -> list[Table]:
    """Parse all tables before raising what the log holds, so that the user sees it at once."""
    t_rank = partial(rank_as_t_title, context.mapping)
    sheets = [open_sheet(table, sheet, position, t_rank) for position, table in enumerate(tables)]
    headers = [read_header(opened, context) for opened in sheets]

    # Titles that one table tells apart by their letter case are told apart in all tables.
    twins = set()
    for header in headers:
        twins |= twins_among(title.shown for title in header.titles)
        twins |= twins_among(title.text for title in header.titles)
    mapping = TableMapping(context.mapping.name, context.mapping.entries, twins)
    context = replace(context, mapping=mapping)

    try:
        parsed = [parse_sheet(*pair, context) for pair in zip(sheets, headers, strict=True)]
    except InputError as error:
        # An open question is often the cause, so it comes first.
        raise InputError("\n".join([*context.log.questions[:MAX_SHOWN], str(error)])) from None
    mapping.warn_of_misses(len(tables))
    context.log.raise_problems()
    return parsed
