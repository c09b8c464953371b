"""An array of draws of risks that prints as a table of means and intervals."""

import html
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from lypymc._answers.marks import MARK
from lypymc._domain.arrays import INTERVAL, Floats
from lypymc._errors import printable

_MAX_ROWS = 60
# The coordinates that get a column of the table, with their formats.
_SHOWN_COORDS = {"weight": "{:.2f}", MARK: "{}"}


def reads_as_percent(values: Floats) -> bool:
    """Tell risks and their differences from numbers that need no unit, such as most ratios."""
    return bool((np.abs(values) <= 1).all())


class RiskArray(xr.DataArray):
    """A `DataArray` that prints as a table.

    Differences and ratios of such arrays keep the table, and the marks of both. Once one no longer
    holds draws, as after a mean, it prints like any other.
    """

    __slots__ = ()

    def _binary_op(self, other: Any, f: Callable[..., Any], reflexive: bool = False) -> Self:
        result = super()._binary_op(other, f, reflexive)
        # xarray drops a coordinate in which the two differ. But a difference comes from the prior
        # if either of its terms does.
        if isinstance(other, xr.DataArray) and MARK in self.coords and MARK in other.coords:
            own_mark, other_mark = (xr.DataArray(x[MARK]).drop_vars(MARK) for x in (self, other))
            result.coords[MARK] = (own_mark | other_mark).variable
        return result

    def _shown_draws(self) -> Floats | None:
        """Return the draws (draw, row) of the table's rows, or None if there is to be no table."""
        if self.dtype.kind != "f" or not self.size or not {"chain", "draw"} <= set(self.dims):
            return None
        values = self.transpose("chain", "draw", ...).values
        draws = values.reshape(values.shape[0] * values.shape[1], -1)[:, :_MAX_ROWS]
        return draws if np.isfinite(draws).all() else None

    def _table(self, draws: Floats) -> pd.DataFrame:
        one_draw = self.isel(chain=0, draw=0, drop=True)
        index = one_draw.to_series().index[:_MAX_ROWS] if one_draw.ndim else [""]
        if len(draws) == 1:  # An interval of no width would claim certainty.
            columns = {"risk": draws[0]}
        else:
            lower, upper = np.quantile(draws, INTERVAL, axis=0)
            columns = {"mean": draws.mean(axis=0), "2.5%": lower, "97.5%": upper}
        number_format = "{:.1%}" if reads_as_percent(draws) else "{:.2f}"
        table = pd.DataFrame(columns, index).map(number_format.format)
        for name, form in _SHOWN_COORDS.items():
            if name in one_draw.coords:
                coord = one_draw[name].broadcast_like(one_draw).transpose(*one_draw.dims)
                table[name] = [form.format(value) for value in coord.values.ravel()[:_MAX_ROWS]]
        return table

    def _caption(self, n_draws: int) -> str:
        size = f"{n_draws:,} draws" if n_draws > 1 else "a single point"
        caption = f"A DataArray of {size}, with the dimensions {', '.join(map(str, self.dims))}."
        n_rows = self.size // n_draws
        if n_rows > _MAX_ROWS:
            caption += f" The first {_MAX_ROWS} of {n_rows:,} rows."
        return f"{caption} {self.attrs.get('note', '')}".strip()

    def __repr__(self) -> str:
        draws = self._shown_draws()
        if draws is None:
            return super().__repr__()
        return printable(f"{self._table(draws).to_string()}\n{self._caption(len(draws))}")

    def _repr_html_(self) -> str:
        draws = self._shown_draws()
        if draws is None:
            return super()._repr_html_()
        caption = html.escape(self._caption(len(draws)))
        return f"{self._table(draws).to_html(border=0)}<p>{caption}</p>"
