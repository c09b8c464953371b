"""Columns that follow from the findings, and so cannot explain them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lypymc._errors import listing

_OUTCOME = re.compile(
    r"^[ry]*[cp]?n(_?(stage|category|status))?$|(^|_)[ry]*[cp]?n_?(stage|category)|dissect|enbloc"
    r"|(^|_)(lymph_?)?nod(es?|al)(_|$)|extracapsular|extranodal|^(ene|ece)$"
)
SELECTED, DEPENDS = "The patients were selected by", "The model depends on"


def outcome_columns(columns: Iterable[str]) -> list[str]:
    return [name for name in columns if _OUTCOME.search(re.sub(r"[\s.-]+", "_", name.casefold()))]


def derived_from(table: pd.DataFrame, values: ArrayLike) -> list[str]:
    """The first outcome column of which `values` are a function, beyond what chance allows."""
    own = pd.factorize(pd.Series(values, dtype=object), use_na_sentinel=False)[0]
    for name in outcome_columns(table):
        codes, labels = pd.factorize(table[name])
        known = own[codes >= 0]
        if len(np.unique(known * len(labels) + codes[codes >= 0])) == len(labels):
            shares = np.bincount(known) / max(1, len(known))
            # Each patient beyond the first of a label agrees by chance with at most this.
            if shares.max(initial=0) ** (len(known) - len(labels)) < 1e-6:
                return [name]
    return []


def caution(use: str, columns: Iterable[str]) -> str:
    return (
        f"{use} {listing(columns)}, which follows from the findings. Rates and risks are then "
        "biased, and a gain in evidence means nothing. Use what is known before the neck is seen."
    )
