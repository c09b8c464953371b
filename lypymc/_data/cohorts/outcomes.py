"""Columns that follow from the findings, and so cannot explain them."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lypymc._domain.arrays import Mask, Positions
from lypymc._errors import listing

_OUTCOME = re.compile(
    r"^[ry]*[cp]?n(_?(stage|category|status))?$|(^|_)[ry]*[cp]?n_?(stage|category)|dissect|enbloc"
    r"|(^|_)(lymph_?)?nod(es?|al)(_|$)|extracapsular|extranodal|^(ene|ece)$"
)
SELECTED, DEPENDS = "The patients were selected by", "The model depends on"
WEIGHTED = "The patients are weighted by"
_CHANCE = 1e-6
# A column with more values is cut into so many ranges.
_RANGES = 12


def outcome_columns(columns: Iterable[str]) -> list[str]:
    plain = {name: re.sub(r"[\s.-]+", "_", name.casefold()) for name in columns}
    # The day of a dissection says when a patient came, and nothing of what was found.
    return [name for name, p in plain.items() if _OUTCOME.search(p) and not p.endswith("_date")]


def derived_from(table: pd.DataFrame, values: ArrayLike) -> list[str]:
    """The first outcome column of which `values` are a function, beyond what chance allows."""
    own = pd.factorize(pd.Series(values, dtype=object), use_na_sentinel=False)[0]
    for name in outcome_columns(table):
        codes, labels = pd.factorize(table[name])
        known = own[codes >= 0]
        if len(np.unique(known * len(labels) + codes[codes >= 0])) == len(labels):
            shares = np.bincount(known) / max(1, len(known))
            # Each patient beyond the first of a label agrees by chance with at most this.
            if shares.max(initial=0) ** (len(known) - len(labels)) < _CHANCE:
                return [name]
    return []


def _ranks(values: pd.Series) -> Positions:
    """-1 where a value is missing."""
    numeric = pd.api.types.is_numeric_dtype(values)
    return pd.factorize(values if numeric else values.astype("string"), sort=True)[0]


def _strata(values: pd.Series) -> Positions:
    ranks = _ranks(values) + 1
    if ranks.max() <= max(_RANGES, len(ranks) // 4):
        return ranks
    return np.searchsorted(np.sort(ranks), ranks) * _RANGES // len(ranks)


def _barred(ranks: Positions, chosen: Mask) -> Iterator[Mask]:
    """The patients of each value, or end of the scale, of which none is chosen."""
    if len(seen := ranks[chosen & (ranks >= 0)]):
        yield from ((ranks >= 0) & (ranks < seen.min()), ranks > seen.max())
        yield from (ranks == rank for rank in np.setdiff1d(ranks[ranks >= 0], seen))


def behind_choice(table: pd.DataFrame, chosen: Mask) -> list[str]:
    """The first outcome column that decides a choice, alone or as one of several conditions.

    In the latter case, none or all of the patients with some value are chosen. That counts only if
    no other column accounts for it, as the hospital does where it operates on every patient.
    """
    if exact := derived_from(table, chosen):
        return exact
    names = outcome_columns(table)
    others = [_strata(table[column]) for column in table if column not in names]

    def log_chance(barred: Mask, taken: Mask, strata: Positions) -> float:
        shares = np.bincount(strata, taken)[strata] / np.bincount(strata)[strata]
        return float(np.log1p(-shares[barred]).sum())

    for name in names:
        for taken in (chosen, ~chosen):
            for barred in _barred(_ranks(table[name]), taken):
                if all(log_chance(barred, taken, strata) < np.log(_CHANCE) for strata in others):
                    return [name]
    return []


def caution(use: str, columns: Iterable[str]) -> str:
    return (
        f"{use} {listing(columns)}, which follows from the findings. Rates and risks are then "
        "biased, and a gain in evidence means nothing. Use what is known before the neck is seen."
    )
