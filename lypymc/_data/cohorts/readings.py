"""Every reading of a cohort, and the findings that follow from them at the levels of a graph.

A table may report a level (II), its sub-levels (IIa, IIb) or both, and a graph may have either.
`Readings.at` translates from the one to the other. Throughout, 1 is involved, 0 is healthy and -1
is `UNKNOWN`.

Several methods take an array `values` that was derived from the readings, such as their consensus.
Its last axis runs over `Readings.levels`, and all its other axes pass through unchanged.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Mask, Positions
from lypymc._domain.graph import is_anatomical
from lypymc._domain.modalities import Modality, consensus


@dataclass(frozen=True)
class Readings:
    """What each modality says of each site of each patient.

    Attributes:
        values: The readings, shaped (patient, modality, side, level).
        modalities: The names along the modality axis.
        levels: The names along the last axis. Levels and sub-levels stand side by side.
    """

    values: Findings
    modalities: tuple[str, ...]
    levels: tuple[str, ...]

    def take(self, patients: Positions | Mask) -> "Readings":
        """Return the readings of some patients."""
        return replace(self, values=self.values[patients])

    def of_modalities(self, modalities: Sequence[str]) -> Findings:
        """Return `values` for these modalities. One that no table has is unknown throughout."""
        shape = (len(self.values), len(modalities), *self.values.shape[2:])
        values = np.full(shape, UNKNOWN, np.int8)
        for position, name in enumerate(modalities):
            if name in self.modalities:
                values[:, position] = self.values[:, self.modalities.index(name)]
        return values

    def by_modality(self) -> dict[str, Findings]:
        """Return the readings of each modality, shaped (patient, side, level)."""
        return {name: self.values[:, i] for i, name in enumerate(self.modalities)}

    def replaced_by(self, by_modality: Mapping[str, Findings]) -> "Readings":
        """Return other readings of the same patients and levels. This inverts `by_modality`."""
        values = np.stack(list(by_modality.values()), axis=1).astype(np.int8)
        return Readings(values, tuple(by_modality), self.levels)

    def is_read(self, modality: str) -> Mask:
        """Tell which patients have a reading of a modality at any site."""
        return (self.of_modalities([modality]) != UNKNOWN).any(axis=(1, 2, 3))

    def reported(self) -> list[str]:
        """List the modalities that have at least one reading."""
        return [name for name, values in self.by_modality().items() if (values != UNKNOWN).any()]

    def table_consensus(self, accuracy: Mapping[str, Modality]) -> Findings:
        """Form the consensus of the modalities in `accuracy`, shaped (patient, side, level).

        Each level and each sub-level is settled by itself, and only then combined by `at_levels`.
        In the other order, imaging of a level could override pathology of its sub-level.
        """
        names = [name for name in self.modalities if name in accuracy]
        return consensus(self.of_modalities(names), [accuracy[name] for name in names])

    def at_table_level(self, values: Findings, level: str) -> Findings:
        """Pick one level from the last axis. A level that no table has is unknown throughout."""
        if level in self.levels:
            return values[..., self.levels.index(level)]
        return np.full(values.shape[:-1], UNKNOWN, np.int8)

    def at_levels(
        self, values: Findings, levels: Sequence[str], wholes: Sequence[str] = ()
    ) -> Findings:
        """Translate findings from the tables' levels to those of a graph.

        Sub-levels inform their level, as `_roll_up` says. Where the graph has sub-levels, the
        finding of their level is not lost either. It gets a place of its own if the level is among
        `wholes`, and otherwise fills in the unread sub-levels as far as it decides them.

        Args:
            values: Findings shaped (..., level of the tables).
            levels: The levels of the graph.
            wholes: Levels that the graph has only as sub-levels, and that the model reads as
                "at least one sub-level is involved". `wholes_of` lists the candidates.

        Returns:
            Findings shaped (..., level), first at `levels` and then at `wholes`.
        """
        targets = [*levels, *wholes]
        findings = self._roll_up(values, targets)
        for split in self._split_levels(values, levels):
            if split.name in wholes:
                findings[..., targets.index(split.name)] = split.whole_where_it_adds()
                sublevels = split.sublevels
            else:
                sublevels = split.sublevels_filled_in()
            for i in np.flatnonzero(split.in_graph):
                findings[..., targets.index(split.sublevel_names[i])] = sublevels[..., i]
        return findings

    def count_unplaced(self, values: Findings, levels: Sequence[str]) -> dict[str, int]:
        """Count, by level, the positive findings that a graph with these levels cannot use.

        With only IIa in the graph, "II is involved" may or may not be about IIa.
        """
        counts = {}
        for split in self._split_levels(values, levels):
            count = int(split.is_unplaced().sum())
            if count and split.name not in levels:
                counts[split.name] = count
        return counts

    def _roll_up(self, values: Findings, levels: Sequence[str]) -> Findings:
        """Combine each level with its sub-levels a, b and c, to the shape (..., level).

        A level is involved if it or any sub-level is. Otherwise it is healthy if it is, or if both
        a and b are. Otherwise it is unknown.
        """
        findings = np.full((*values.shape[:-1], len(levels)), UNKNOWN, np.int8)
        for position, level in enumerate(levels):
            whole = self.at_table_level(values, level)
            a, b, c = (self.at_table_level(values, level + letter) for letter in "abc")
            findings[(whole == 0) | ((a == 0) & (b == 0)), position] = 0
            findings[(whole == 1) | (a == 1) | (b == 1) | (c == 1), position] = 1
        return findings

    def _split_levels(self, values: Findings, levels: Sequence[str]) -> Iterator["_SplitLevel"]:
        """Yield the findings of each level of which the graph has a sub-level."""
        split_names = [
            level[:-1] for level in levels if is_anatomical(level) and level[-1] in "abc"
        ]
        for name in dict.fromkeys(split_names):
            sublevel_names = [f"{name}a", f"{name}b"]
            if f"{name}c" in (*levels, *self.levels):
                sublevel_names.append(f"{name}c")
            whole = self.at_table_level(values, name).copy()
            sublevels = np.stack(
                [self.at_table_level(values, sub) for sub in sublevel_names], axis=-1
            )
            # Where a level and its sub-levels contradict each other, the positive finding wins.
            whole[(whole == 0) & (sublevels == 1).any(axis=-1)] = UNKNOWN
            sublevels[(whole == 1) & (sublevels == 0).all(axis=-1)] = UNKNOWN
            yield _SplitLevel(
                name, whole, sublevel_names, sublevels, np.isin(sublevel_names, levels)
            )


@dataclass(frozen=True)
class _SplitLevel:
    """The findings of a level and of its sub-levels, which do not contradict each other.

    Attributes:
        name: The level, such as II.
        whole: Its own findings, of any shape (...).
        sublevel_names: Its sub-levels a and b, and c if the graph or a table has that.
        sublevels: Their findings, shaped (..., sub-level).
        in_graph: Whether the graph has each sub-level.
    """

    name: str
    whole: Findings
    sublevel_names: list[str]
    sublevels: Findings
    in_graph: Mask

    def whole_where_it_adds(self) -> Findings:
        """Keep the level's finding only where it tells of an unread sub-level of the graph."""
        any_unread = (self.sublevels[..., self.in_graph] == UNKNOWN).any(axis=-1)
        # A positive level says nothing of the graph's sub-levels if another one may be the cause.
        other_cause = (self.whole == 1) & (self.sublevels[..., ~self.in_graph] != 0).any(axis=-1)
        return np.where(any_unread & ~other_cause, self.whole, UNKNOWN)

    def sublevels_filled_in(self) -> Findings:
        """Give each unread sub-level the level's finding, where that decides it.

        It does if the level is healthy, or if it is involved and all other sub-levels are healthy.
        """
        one_candidate = (self.sublevels != 0).sum(axis=-1) == 1
        decides = (self.whole == 0) | one_candidate
        to_fill = (self.sublevels == UNKNOWN) & decides[..., None]
        return np.where(to_fill, self.whole[..., None], self.sublevels)

    def is_unplaced(self) -> Mask:
        """Tell where the level is involved in a sub-level that may or may not be in the graph."""
        unexplained = (self.whole == 1) & (self.sublevels != 1).all(axis=-1)
        unread = self.sublevels == UNKNOWN
        maybe_inside = unread[..., self.in_graph].any(axis=-1)
        maybe_outside = unread[..., ~self.in_graph].any(axis=-1)
        return unexplained & maybe_inside & maybe_outside
