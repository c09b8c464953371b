"""Write tables as CSV that spreadsheets open safely, and lay out a cohort as such a table."""

from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from lypymc._data.cells import escape
from lypymc._data.cohorts.readings import Readings
from lypymc._domain.arrays import INTERVAL, UNKNOWN
from lypymc._domain.graph import SIDES, Graph
from lypymc._errors import InputError
from lypymc._files import PathLike, replacing

if TYPE_CHECKING:  # Writing a table does not wait for xarray to load.
    import xarray as xr


def write_csv(table: "pd.DataFrame | xr.DataArray", path: PathLike) -> None:
    """Write a table, or the mean and 95% interval of draws such as risks, as CSV.

    Text that a spreadsheet would run, such as `=1+1`, gets a leading apostrophe. An existing
    file is replaced only by a complete new one.

    Args:
        table: A DataFrame, whose index is written only if it has a name. Or an array over `chain`
            and `draw`, which gets a row for each entry of its other dimensions, with the columns
            `mean`, `lower` and `upper`.
        path: The file to write.

    Examples:
        >>> table = pd.DataFrame({"level": ["II", "III"], "involved": [12, 5]})
        >>> lp.write_csv(table, "counts.csv")
        >>> pd.read_csv("counts.csv")
          level  involved
        0    II        12
        1   III         5
    """
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(
            f"Tables are written as CSV, so name {path} with .csv. Spreadsheets open that."
        )
    if not isinstance(table, pd.DataFrame):
        table = _mean_and_interval(table)
    if any(table.index.names):
        table = table.reset_index()
    with replacing(path) as scratch:
        # Excel needs the byte-order mark to recognise UTF-8.
        _escaped(table).to_csv(scratch, index=False, encoding="utf-8-sig", lineterminator="\r\n")


def _mean_and_interval(draws: "xr.DataArray") -> pd.DataFrame:
    """Summarise over `chain` and `draw`. The other dimensions become the index."""
    sample_dims = [dim for dim in ("chain", "draw") if dim in draws.dims]
    mean = draws.mean(sample_dims)
    # A coordinate that is no dimension, such as a patient's identifier, gets a column too.
    columns = {name: values for name, values in mean.coords.items() if name not in draws.dims}
    columns["mean"] = mean
    for name, probability in zip(("lower", "upper"), INTERVAL, strict=True):
        columns[name] = draws.quantile(probability, sample_dims).drop_vars("quantile")
    if mean.ndim == 0:
        return pd.DataFrame({name: [values.item()] for name, values in columns.items()})
    return pd.DataFrame(
        {name: values.broadcast_like(mean).to_series() for name, values in columns.items()}
    )


def _escaped(table: pd.DataFrame) -> pd.DataFrame:
    """Return a copy in whose titles and cells a spreadsheet finds no formula."""
    table = table.copy()
    # Columns go by position, since two may have the same title.
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            column = table.iloc[:, position].astype(object)
            cells = [escape(cell) if isinstance(cell, str) else cell for cell in column]
            table.isetitem(position, cells)
    table.columns = [escape(str(title)) for title in table.columns]
    return table


def flat_table(table: pd.DataFrame, readings: Readings) -> pd.DataFrame:
    """Join the patients' columns and their readings, which get titles such as `CT_ipsi_II`.

    A site without any reading gets no column. Nor does `t_group`: for a patient who has only that,
    it stands in the column `t_category`.
    """
    titles = _reading_titles(readings.modalities, readings.levels)
    by_title = readings.values.reshape(len(table), len(titles)).T
    columns = {}
    for title, values in zip(titles, by_title, strict=True):
        unread = values == UNKNOWN
        if not unread.all():
            columns[title] = pd.arrays.BooleanArray(values == 1, mask=unread)
    only_group = table["t_category"].isna()
    if only_group.any():
        category = table["t_category"].astype(object).mask(only_group, table["t_group"])
        table = table.assign(t_category=category)
    return pd.concat([table.drop(columns="t_group"), pd.DataFrame(columns)], axis=1)


def template(graph: Graph, modalities: Iterable[str]) -> pd.DataFrame:
    """Make an empty table with a flat header, for a user to fill in."""
    titles = _reading_titles(modalities, graph.levels)
    return pd.DataFrame(columns=["id", "hospital", "subsite", "t_category", "midline", *titles])


def _reading_titles(modalities: Iterable[str], levels: Iterable[str]) -> list[str]:
    """List titles such as `CT_ipsi_II`, in the order of an array (modality, side, level)."""
    return ["_".join(site) for site in product(modalities, SIDES, levels)]
