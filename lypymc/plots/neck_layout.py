"""A schematic neck from the front, and the colours of its risks, for the figure and the report.

The midline is at x = 0, and y runs downwards. The places are those on the right half of the
picture, which shows the contralateral side. The ipsilateral side mirrors them.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lypymc._errors import InputError


class Box(NamedTuple):
    """The place of one level."""

    left: float
    top: float
    width: float
    height: float

    @property
    def is_narrow(self) -> bool:
        """Whether its text must run upwards."""
        return self.width < 1

    @property
    def fits_interval(self) -> bool:
        """Whether it has room for three lines: the level, its risk and the risk's interval."""
        return self.height > 1.2 and self.width > 1


_PLACES = {
    "VII": Box(0.1, 0.0, 2.1, 1.5),
    "I": Box(0.1, 1.6, 2.1, 1.7),
    "II": Box(2.3, 0.0, 2.4, 3.3),
    "VI": Box(0.1, 3.4, 0.8, 4.1),
    "III": Box(1.0, 3.4, 2.0, 2.0),
    "IV": Box(1.0, 5.5, 2.0, 2.0),
    "V": Box(3.1, 3.4, 1.9, 4.1),
}
_GAP = 0.1
_HALF = ((0, -0.5), (4.6, -0.5), (5.1, 0), (5.1, 3), (5.3, 6.6), (5.8, 7.5), (6.3, 7.9), (0, 7.9))
OUTLINE = (*_HALF, *((-x, y) for x, y in reversed(_HALF)))
# The five classes of risk: two shades of blue up to the threshold, and three of orange above it.
FILLS = ("#eef4fa", "#b9d5ea", "#fde0b0", "#f7ae5e", "#e5803a")


def check_threshold(threshold: float) -> None:
    if not 0 < threshold < 1:
        raise InputError(f"The threshold {threshold} is not a probability. Write 5% as 0.05.")


def class_edges(threshold: float) -> list[float]:
    """Give the four risks at which one of `FILLS` gives way to the next."""
    check_threshold(threshold)
    if threshold < 0.25:
        return [threshold / 2, threshold, 2 * threshold, 0.5]
    return [threshold / 2, threshold, (1 + 2 * threshold) / 3, (2 + threshold) / 3]


def boxes(levels: Sequence[str]) -> dict[str, Box]:
    """Place each level. Sub-levels share their level's place, and others go below the neck."""
    places = {}
    n_below = 0
    for level in levels:
        whole = level.rstrip("abc")
        if whole in _PLACES:
            left, top, width, height = _PLACES[whole]
            sharing = sorted(other for other in levels if other.rstrip("abc") == whole)
            step = (height + _GAP) / len(sharing)
            places[level] = Box(left, top + step * sharing.index(level), width, step - _GAP)
        else:
            row, column = divmod(n_below, 3)
            places[level] = Box(0.1 + 2.1 * column, 8.1 + 1.6 * row, 2.0, 1.5)
            n_below += 1
    return places


def bottom(places: Mapping[str, Box]) -> float:
    """Give the y at which the picture ends: below the neck, and below every box."""
    return max(8.0, *(box.top + box.height + _GAP for box in places.values()))
