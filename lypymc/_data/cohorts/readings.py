"""Every reading of a cohort, and the findings per level that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lypymc._core.modalities import UNKNOWN, Modality, consensus


@dataclass(frozen=True)
class Readings:
    """1, 0 or -1 (unknown) for each (patient, modality, side, level or sub-level)."""

    values: np.ndarray
    modalities: tuple[str, ...]
    levels: tuple[str, ...]

    def take(self, patients: np.ndarray) -> "Readings":
        return replace(self, values=self.values[patients])

    def of(self, modalities: Sequence[str]) -> np.ndarray:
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

    def column(self, values: np.ndarray, level: str) -> np.ndarray:
        if level in self.levels:
            return values[..., self.levels.index(level)]
        return np.full(values.shape[:-1], UNKNOWN, np.int8)

    def roll_up(self, values: np.ndarray, levels: Sequence[str]) -> np.ndarray:
        """Involved if the level or a sub-level is; else healthy if it or both a and b are."""
        rolled = np.full((*values.shape[:-1], len(levels)), UNKNOWN, np.int8)
        for position, level in enumerate(levels):
            own, a, b, c = (self.column(values, level + part) for part in ("", "a", "b", "c"))
            rolled[(own == 0) | ((a == 0) & (b == 0)), position] = 0
            rolled[(own == 1) | (a == 1) | (b == 1) | (c == 1), position] = 1
        return rolled

    def consensus(self, accuracy: Mapping[str, Modality], levels: Sequence[str]) -> np.ndarray:
        """Shaped (patient, side, level).

        Each column is settled before the roll-up. In the other order, imaging of a level could
        override pathology of its sub-level.
        """
        names = [name for name in self.modalities if name in accuracy]
        return self.roll_up(consensus(self.of(names), [accuracy[name] for name in names]), levels)
