"""How a model rearranged its table. A fit records this, and does the same to a new one."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from lypymc._domain.arrays import Findings
from lypymc._domain.labels import MISSING, Label


def covers(member: Label, value: Label) -> bool:
    """Whether a value is a label in any letter case, or an ICD-10 code below it."""
    own, other = str(member).casefold(), str(value).casefold()
    return own == other or bool(re.fullmatch(r"[a-z]\d\d(\.\d)?", own) and other.startswith(own))


@dataclass(frozen=True)
class Grouping:
    """The column `name` follows from `source`. `members` pairs each value with its group."""

    name: str
    source: str
    members: tuple[tuple[Label, Label], ...]
    other: Label | None = None

    def of(self, value: Label) -> Label | None:
        """By the most precise member that covers the value. None if there is no group for it."""
        found = [pair for pair in self.members if covers(pair[0], value)]
        if found:
            return max(found, key=lambda pair: len(str(pair[0])))[1]
        named = (group for _, group in self.members if covers(group, value))
        return MISSING if value == MISSING else next(named, self.other)


@dataclass(frozen=True)
class Recoding:
    """
    Attributes:
        merges: Each merged modality with its parts.
        derived: Readings that are no examination, and so stay out of the consensus.
    """

    groupings: tuple[Grouping, ...] = ()
    merges: tuple[tuple[str, tuple[str, ...]], ...] = ()
    derived: tuple[str, ...] = ()

    @property
    def parts(self) -> list[str]:
        return [part for _, parts in self.merges for part in parts]

    def groupings_for(self, columns: Collection[str]) -> tuple[Grouping, ...]:
        """The groupings from which some columns follow."""
        needed, kept = set(columns), list[Grouping]()
        for grouping in reversed(self.groupings):
            if grouping.name in needed:
                needed.add(grouping.source)
                kept.insert(0, grouping)
        return tuple(kept)

    def merged(
        self, readings: Mapping[str, Findings], apart: Collection[str] = ()
    ) -> dict[str, Findings]:
        """Positive if any part is, else negative if any is. Those `apart` stay as they are."""
        found = dict(readings)
        for name, parts in self.merges:
            if own := [p for p in dict.fromkeys([name, *parts]) if p in found and p not in apart]:
                own += [name] * (name in found and name not in own)
                found[name] = np.array([found.pop(part) for part in own], np.int8).max(axis=0)
        return found
