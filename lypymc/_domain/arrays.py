"""The kinds of array that the package passes about. Docstrings name their axes."""

import numpy as np
from numpy.typing import NDArray

# Probabilities, their logarithms, parameters and gradients.
type Floats = NDArray[np.float64]
# Readings, states and midline status: 1, 0 or `UNKNOWN`.
type Findings = NDArray[np.int8]
# Positions along another array or in a list of labels, and counts.
type Positions = NDArray[np.int64]
type Mask = NDArray[np.bool_]

UNKNOWN = -1
# A sum of products can miss 0 or 1 by this much.
ROUNDING = 1e-14
# The quantiles of the 95% intervals that every answer gives.
INTERVAL = (0.025, 0.975)


def is_probability(values: Floats) -> Mask:
    return (values >= -ROUNDING) & (values <= 1 + ROUNDING)


def distinct_rows[T: np.integer](rows: NDArray[T]) -> tuple[NDArray[T], Positions]:
    """Find the distinct rows of a 2-d array, and the position of each row among them."""
    if rows.shape[1] == 0:
        return rows[:1], np.zeros(len(rows), int)
    # Comparing each row as one block of bytes is many times faster than `np.unique(axis=0)`.
    row_bytes = rows.shape[1] * rows.itemsize
    keys = np.ascontiguousarray(rows).view(f"V{row_bytes}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse
