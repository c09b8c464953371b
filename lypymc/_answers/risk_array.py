"""Draws of risks that show as a table."""

import html

import numpy as np
import pandas as pd
import xarray as xr

from lypymc._answers.marks import MARK
from lypymc._domain.arrays import INTERVAL
from lypymc._errors import printable

_ROWS = 60


class RiskArray(xr.DataArray):
    """A `DataArray` in all else. It shows as one once it no longer holds draws of probabilities."""

    __slots__ = ()

    def _summary(self) -> tuple[pd.DataFrame, str] | None:
        sample = ("chain", "draw")
        if self.dtype.kind != "f" or not self.size or not set(sample) <= set(self.dims):
            return None
        draws = self.transpose(*sample, ...)
        first = draws.isel(chain=0, draw=0, drop=True)
        values = draws.values.reshape(-1, first.size)[:, :_ROWS]
        if not ((values >= 0) & (values <= 1)).all():
            return None
        index = first.to_series().index[:_ROWS] if first.ndim else [""]
        columns = np.array([values.mean(axis=0), *np.quantile(values, INTERVAL, axis=0)]).T
        table = pd.DataFrame(columns, index, ["mean", "2.5%", "97.5%"]).map("{:.1%}".format)
        if len(values) == 1:  # An interval of no width would claim certainty.
            table = table[["mean"]].set_axis(["risk"], axis=1)
        for name, form in (("weight", "{:.2f}"), (MARK, "{}")):
            if name in first.coords:
                column = first[name].broadcast_like(first).transpose(*first.dims).values.ravel()
                table[name] = [form.format(value) for value in column[:_ROWS]]
        cut = f" The first {_ROWS} of {first.size:,} rows." * (first.size > _ROWS)
        dims = ", ".join(map(str, self.dims))
        size = f"{len(values):,} draws" if len(values) > 1 else "a single point"
        said = f"A DataArray of {size}, with the dimensions {dims}."
        return table, f"{said}{cut} {self.attrs.get('note', '')}".strip()

    def __repr__(self) -> str:
        if (found := self._summary()) is None:
            return super().__repr__()
        return printable(f"{found[0].to_string()}\n{found[1]}")

    def _repr_html_(self) -> str:
        if (found := self._summary()) is None:
            return super()._repr_html_()
        return f"{found[0].to_html(border=0)}<p>{html.escape(found[1])}</p>"
