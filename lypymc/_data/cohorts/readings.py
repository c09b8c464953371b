"""Every reading of a cohort, and the findings per level that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Mask, Positions
from lypymc._domain.graph import is_anatomical
from lypymc._domain.modalities import Modality, consensus


@dataclass(frozen=True)
class Readings:
    """1, 0 or -1 (unknown) for each (patient, modality, side, level or sub-level)."""

    values: Findings
    modalities: tuple[str, ...]
    levels: tuple[str, ...]

    def take(self, patients: Positions | Mask) -> "Readings":
        return replace(self, values=self.values[patients])

    def of(self, modalities: Sequence[str]) -> Findings:
        """The readings of some modalities: all unknown for one that no table has."""
        chosen = np.full(
            (len(self.values), len(modalities), *self.values.shape[2:]), UNKNOWN, np.int8
        )
        for position, name in enumerate(modalities):
            if name in self.modalities:
                chosen[:, position] = self.values[:, self.modalities.index(name)]
        return chosen

    def reported(self) -> list[str]:
        """The modalities with at least one reading."""
        used = (self.values != UNKNOWN).any(axis=(0, 2, 3))
        return [name for name, is_used in zip(self.modalities, used, strict=True) if is_used]

    def column(self, values: Findings, level: str) -> Findings:
        if level in self.levels:
            return values[..., self.levels.index(level)]
        return np.full(values.shape[:-1], UNKNOWN, np.int8)

    def roll_up(self, values: Findings, levels: Sequence[str]) -> Findings:
        """Involved if the level or a sub-level is; else healthy if it or both a and b are."""
        rolled = np.full((*values.shape[:-1], len(levels)), UNKNOWN, np.int8)
        for position, level in enumerate(levels):
            own, a, b, c = (self.column(values, level + part) for part in ("", "a", "b", "c"))
            rolled[(own == 0) | ((a == 0) & (b == 0)), position] = 0
            rolled[(own == 1) | (a == 1) | (b == 1) | (c == 1), position] = 1
        return rolled

    def settled(self, accuracy: Mapping[str, Modality]) -> Findings:
        """The consensus of each column by itself, shaped (patient, side, level or sub-level).

        It comes before the roll-up. In the other order, imaging of a level could override
        pathology of its sub-level.
        """
        names = [name for name in self.modalities if name in accuracy]
        return consensus(self.of(names), [accuracy[name] for name in names])

    def at(self, values: Findings, levels: Sequence[str], wholes: Sequence[str] = ()) -> Findings:
        """What `values` say of some levels, and then of some `wholes_of` them.

        A level's finding goes to its place among `wholes`, or else as far as it can to its parts.
        """
        wanted = [*levels, *wholes]
        found = self.roll_up(values, wanted)
        for whole in _split_levels(levels):
            names, own, parts = self._family(values, whole, levels)
            unread, inside = parts == UNKNOWN, np.isin(names, levels)
            if whole in wholes:
                elsewhere = (own == 1) & (parts[..., ~inside] != 0).any(axis=-1)
                adds = unread[..., inside].any(axis=-1) & ~elsewhere
                found[..., wanted.index(whole)] = np.where(adds, own, UNKNOWN)
            else:
                parts[unread & (own == 0)[..., None]] = 0
                parts[unread & ((own == 1) & ((parts != 0).sum(axis=-1) == 1))[..., None]] = 1
            for part in np.flatnonzero(inside):
                found[..., wanted.index(names[part])] = parts[..., part]
        return found

    def unplaced(self, values: Findings, levels: Sequence[str]) -> dict[str, int]:
        """How often each level is positive in a part that may or may not be among `levels`."""
        counts = {}
        for whole in _split_levels(levels):
            names, own, parts = self._family(values, whole, levels)
            unread, inside = parts == UNKNOWN, np.isin(names, levels)
            both = unread[..., inside].any(axis=-1) & unread[..., ~inside].any(axis=-1)
            if whole not in levels and (n := ((own == 1) & (parts != 1).all(axis=-1) & both).sum()):
                counts[whole] = int(n)
        return counts

    def _family(
        self, values: Findings, whole: str, levels: Sequence[str]
    ) -> tuple[list[str], Findings, Findings]:
        """The names of a level's parts, its findings and theirs. In a clash the positive wins."""
        names = [f"{whole}a", f"{whole}b"] + [f"{whole}c"] * (
            f"{whole}c" in (*levels, *self.levels)
        )
        own = self.column(values, whole).copy()
        parts = np.stack([self.column(values, name) for name in names], axis=-1)
        own[(own == 0) & (parts == 1).any(axis=-1)] = UNKNOWN
        parts[(own == 1) & (parts == 0).all(axis=-1)] = UNKNOWN
        return names, own, parts


def _split_levels(levels: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(v[:-1] for v in levels if is_anatomical(v) and v[-1] in "abc"))
