"""A schematic neck from the front, shared by the figure and the report."""

from collections.abc import Sequence

from lypymc._errors import InputError

# Left, top, width and height on the right half of the picture, with y downwards.
type Box = tuple[float, float, float, float]

_PLACES: dict[str, Box] = {
    "VII": (0.1, 0.0, 2.1, 1.5),
    "I": (0.1, 1.6, 2.1, 1.7),
    "II": (2.3, 0.0, 2.4, 3.3),
    "VI": (0.1, 3.4, 0.8, 4.1),
    "III": (1.0, 3.4, 2.0, 2.0),
    "IV": (1.0, 5.5, 2.0, 2.0),
    "V": (3.1, 3.4, 1.9, 4.1),
}
_HALF = ((0, -0.5), (4.6, -0.5), (5.1, 0), (5.1, 3), (5.3, 6.6), (5.8, 7.5), (6.3, 7.9), (0, 7.9))
OUTLINE = (*_HALF, *((-x, y) for x, y in reversed(_HALF)))
FILLS = ("#eef4fa", "#b9d5ea", "#fde0b0", "#f7ae5e", "#e5803a")


def class_edges(threshold: float) -> list[float]:
    """Risks up to the threshold are blue, and those above it orange."""
    if not 0 < threshold < 1:
        raise InputError(f"The threshold {threshold} is not a probability. Write 5% as 0.05.")
    above = (
        [2 * threshold, 0.5] if threshold < 0.25 else [(1 + 2 * threshold) / 3, (2 + threshold) / 3]
    )
    return [threshold / 2, threshold, *above]


def boxes(levels: Sequence[str]) -> dict[str, Box]:
    """Sub-levels share their level's place. Levels without a place go below the neck."""
    found, others = {}, 0
    for level in levels:
        family = sorted(v for v in levels if v.rstrip("abc") == level.rstrip("abc"))
        if level.rstrip("abc") in _PLACES:
            left, top, width, height = _PLACES[level.rstrip("abc")]
            share = (height + 0.1) / len(family)
            found[level] = (left, top + share * family.index(level), width, share - 0.1)
        else:
            found[level] = (0.1 + 2.1 * (others % 3), 8.1 + 1.6 * (others // 3), 2.0, 1.5)
            others += 1
    return found


def bottom(places: dict[str, Box]) -> float:
    return max(8.0, *(top + height + 0.1 for _, top, _, height in places.values()))
