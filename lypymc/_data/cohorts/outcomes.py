"""Recognise outcome columns: those that follow from the findings, and so cannot explain them.

The N-stage is one. A model that depends on it, or patients who are selected or weighted by it, give
biased risks. Two facts lead to a warning: the name of a column, and that one such column determines
some values exactly. Nothing else is recognised. In particular, a mask or weights that combine an
outcome column with another column, such as `(n_stage > 0) & (age > 50)`, pass without a warning.
"""

import re
from collections.abc import Iterable

import pandas as pd
from numpy.typing import ArrayLike

from lypymc._errors import listing

# The ways to use an outcome column, as the first words of a caution.
SELECTED = "The patients were selected by"
WEIGHTED = "The patients are weighted by"
DEPENDS = "The model depends on"

_OUTCOME_NAME = re.compile(
    r"""
      ^[ry]*[cp]?n(_?(stage|category|status))?$   # n, pn, ypn_status
    | (^|_)[ry]*[cp]?n_?(stage|category)          # tnm_n_stage, cn_category_8
    | (^|_)(lymph_?)?nod(es?|al)(_|$)             # positive_nodes, nodal_status
    | dissect | enbloc                            # The findings decide on the surgery.
    | extracapsular | extranodal | ^(ene|ece)$    # Only an involved node has an extension.
    """,
    re.VERBOSE,
)
# In a few patients, any column may determine any values by coincidence. That is ruled out if its
# chance is below this.
_MAX_COINCIDENCE = 1e-6


def outcome_columns(columns: Iterable[str]) -> list[str]:
    """Pick the columns whose names say that they follow from the findings."""
    outcomes = []
    for column in columns:
        name = re.sub(r"[\s.-]+", "_", column.casefold())
        # The day of a dissection says when a patient came, and nothing of what was found.
        if _OUTCOME_NAME.search(name) and not name.endswith("_date"):
            outcomes.append(column)
    return outcomes


def determining_outcome(table: pd.DataFrame, values: ArrayLike) -> list[str]:
    """Name the first outcome column of which the values are an exact function, if there is one.

    That means that all patients with the same label in the column have the same value. Patients
    without a label are left out. It takes some dozens of patients to rule out a coincidence.

    Args:
        table: The patients' columns.
        values: One for each patient, such as a mask, a weight or the label in another column.
    """
    value_codes, _ = pd.factorize(pd.Series(values, dtype=object), use_na_sentinel=False)
    for column in outcome_columns(table):
        has_label = table[column].notna().to_numpy()
        codes = pd.Series(value_codes[has_label])
        label_codes, labels = pd.factorize(table[column][has_label])
        if codes.empty or codes.groupby(label_codes).nunique().max() > 1:
            continue
        # Each patient beyond the first of a label agrees by chance with at most the largest share.
        largest_share = codes.value_counts(normalize=True).max()
        if largest_share ** (len(codes) - len(labels)) < _MAX_COINCIDENCE:
            return [column]
    return []


def caution(use: str, columns: Iterable[str]) -> str:
    """Word the warning for one use of outcome columns, such as `SELECTED`."""
    return (
        f"{use} {listing(columns)}, which follows from the findings. Rates and risks are then "
        "biased, and a gain in evidence means nothing. Use what is known before the neck is seen."
    )
