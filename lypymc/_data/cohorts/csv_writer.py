"""Write tables as CSV that spreadsheets open safely."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from lypymc._data.cells import escape
from lypymc._data.cohorts.readings import Readings
from lypymc._domain.arrays import INTERVAL, UNKNOWN
from lypymc._domain.graph import SIDES, Graph
from lypymc._errors import InputError
from lypymc._files import PathLike, replacing

if TYPE_CHECKING:
    import xarray as xr


def write_csv(table: "pd.DataFrame | xr.DataArray", path: PathLike) -> None:
    """Write a table, or the mean and 95% interval of draws such as risks, as CSV.

    Text that a spreadsheet would run, such as `=1+1`, gets a leading apostrophe. An existing
    file is replaced only by a complete new one.
    """
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(
            f"Tables are written as CSV, so name {path} with .csv. Spreadsheets open that."
        )
    if not isinstance(table, pd.DataFrame):
        draws = [dim for dim in ("chain", "draw") if dim in table.dims]
        columns = {"mean": table.mean(draws)}
        for name, share in zip(("lower", "upper"), INTERVAL, strict=True):
            columns[name] = table.quantile(share, draws).drop_vars("quantile")
        labels = {str(n): c for n, c in columns["mean"].coords.items() if n not in table.dims}
        arrays = {n: c.broadcast_like(columns["mean"]) for n, c in (labels | columns).items()}
        table = pd.DataFrame(
            {n: a.to_series() if a.ndim else [a.item()] for n, a in arrays.items()}
        )
    frame = table.reset_index() if any(table.index.names) else table.copy()
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            column = frame.iloc[:, position].astype(object)
            frame.isetitem(position, [escape(v) if isinstance(v, str) else v for v in column])
    frame.columns = [escape(str(name)) for name in frame.columns]
    with replacing(path) as scratch:
        # Excel needs the byte-order mark to recognise UTF-8.
        frame.to_csv(scratch, index=False, encoding="utf-8-sig", lineterminator="\r\n")


def cohort_frame(table: pd.DataFrame, readings: Readings) -> pd.DataFrame:
    """A cohort with a flat header."""
    columns = {}
    for m, modality in enumerate(readings.modalities):
        for s, side in enumerate(SIDES):
            for v, level in enumerate(readings.levels):
                values = readings.values[:, m, s, v]
                if (values != UNKNOWN).any():
                    column = pd.arrays.BooleanArray(values == 1, values == UNKNOWN)
                    columns[f"{modality}_{side}_{level}"] = column
    if (only_group := table["t_category"].isna()).any():
        stated = table["t_category"].astype(object).mask(only_group, table["t_group"])
        table = table.assign(t_category=stated)
    return pd.concat([table.drop(columns="t_group"), pd.DataFrame(columns)], axis=1)


def template(graph: Graph, modalities: Iterable[str]) -> pd.DataFrame:
    """An empty table with a flat header."""
    findings = [f"{m}_{side}_{v}" for m in modalities for side in SIDES for v in graph.levels]
    return pd.DataFrame(columns=["id", "hospital", "subsite", "t_category", "midline", *findings])
