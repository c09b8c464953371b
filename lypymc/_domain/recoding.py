"""How a model rearranged its table. A fit records this, and does the same to a new one."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from lypymc._domain.arrays import Findings
from lypymc._domain.labels import MISSING, Label


def covers(member: Label, value: Label) -> bool:
    """Tell whether a value is this member in any letter case, or an ICD-10 code below it."""
    member = str(member).casefold()
    value = str(value).casefold()
    if re.fullmatch(r"[a-z]\d\d(\.\d)?", member):
        return value.startswith(member)
    return value == member


@dataclass(frozen=True)
class Grouping:
    """A column that puts the values of another column into groups.

    Attributes:
        name: The new column.
        source: The column from which it follows.
        members: Each value of the source, with its group.
        other: The group of all other values, if there is one.
    """

    name: str
    source: str
    members: tuple[tuple[Label, Label], ...]
    other: Label | None = None

    def of(self, value: Label) -> Label | None:
        """Find the group of a value, or None if there is none for it."""
        covering = [(member, group) for member, group in self.members if covers(member, value)]
        if covering:
            # The longest member is the most precise: C10.1 counts before C10.
            _, group = max(covering, key=lambda pair: len(str(pair[0])))
            return group
        if value == MISSING:
            return MISSING
        # The value may name a group itself.
        return next((group for _, group in self.members if covers(group, value)), self.other)


@dataclass(frozen=True)
class Recoding:
    """All that a model did to its table before it observed it.

    Attributes:
        groupings: The columns that were made by grouping others, in that order.
        merges: Each merged modality with its parts.
        derived: Readings that are no examination, and so stay out of the consensus.
    """

    groupings: tuple[Grouping, ...] = ()
    merges: tuple[tuple[str, tuple[str, ...]], ...] = ()
    derived: tuple[str, ...] = ()

    @property
    def parts(self) -> list[str]:
        """The modalities that were merged into another."""
        return [part for _, parts in self.merges for part in parts]

    def groupings_for(self, columns: Collection[str]) -> tuple[Grouping, ...]:
        """List the groupings from which some columns follow, directly or through others."""
        needed = set(columns)
        kept: list[Grouping] = []
        for grouping in reversed(self.groupings):
            if grouping.name in needed:
                needed.add(grouping.source)
                kept.insert(0, grouping)
        return tuple(kept)

    def merged(
        self, readings: Mapping[str, Findings], apart: Collection[str] = ()
    ) -> dict[str, Findings]:
        """Merge readings by modality: positive if any part is, else negative if any is.

        The parts that are named in `apart` stay as they are.
        """
        merged = dict(readings)
        for name, parts in self.merges:
            sources = {part for part in (name, *parts) if part in merged and part not in apart}
            if not sources:
                continue
            if name in merged:
                sources.add(name)
            # Positive is 1, negative 0 and unknown -1, so the largest wins.
            merged[name] = np.array([merged.pop(part) for part in sources], np.int8).max(axis=0)
        return merged
