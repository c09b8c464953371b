"""Where each number of a plan lies: in `theta`, or at the end of a few scalar steps."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._domain.process import COMPONENT, Process, Quantity
from lypymc._kernel.plan_tables import COMPLEMENT, CONSTANT, EXP, PRODUCT, SHIFT, SUM


@dataclass(frozen=True)
class Layout:
    """Where each quantity lies in `theta`: 0 and 1, the probabilities, then the shifts' terms.

    Attributes:
        fixed: The position and value of each entry that no parameter changes.
    """

    process: Process
    fixed: tuple[tuple[int, float], ...] = ()

    @cached_property
    def ranges(self) -> dict[str, Positions]:
        start, ranges = 2, {}
        for quantity in self.process.quantities:
            shape = self.process.shape(quantity)
            ranges[quantity.name] = start + np.arange(math.prod(shape)).reshape(1, *shape)
            start += math.prod(shape)
        return ranges

    @property
    def size(self) -> int:
        return 2 + sum(positions.size for positions in self.ranges.values())

    @cached_property
    def n_probabilities(self) -> int:
        return self.size - sum(
            self.ranges[q.name].size for q in self.process.quantities if q.is_term
        )


def _bits(number: float) -> int:
    return struct.unpack("q", struct.pack("d", number))[0]


class Values:
    """Arithmetic on positions. 0 and 1 lie at 0 and 1, so a plan can skip what cannot matter."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.first, self.fixed = layout, layout.size, dict(layout.fixed)
        self.steps: dict[tuple[int, int, int], int] = {}
        self.known = {0: 0.0, 1: 1.0}
        self._found: dict[tuple[object, ...], list[int]] = {}

    def _step(self, kind: int, a: int, b: int = 0) -> int:
        return self.steps.setdefault((kind, a, b), self.first + len(self.steps))

    def constant(self, number: float) -> int:
        position = int(number) if number in (0, 1) else self._step(CONSTANT, 0, _bits(number))
        self.known[position] = number
        return position

    def complement(self, a: int) -> int:
        return self.constant(1 - self.known[a]) if a in self.known else self._step(COMPLEMENT, a)

    def product(self, a: int, b: int) -> int:
        if a <= 1 or b <= 1:
            return a * b
        if a in self.known and b in self.known:
            return self.constant(self.known[a] * self.known[b])
        return self._step(PRODUCT, min(a, b), max(a, b))

    def of(self, quantity: Quantity | None, place: dict[str, int]) -> list[int]:
        """A quantity's entries, flat, at some label positions. Empty if the model has none."""
        if quantity is None:
            return []
        key = (quantity.name, *(place[c] for c in self.layout.process.dependencies[quantity.name]))
        if key not in self._found:
            self._found[key] = self._entries(quantity, place)
        return self._found[key]

    def _entries(self, quantity: Quantity, place: dict[str, int]) -> list[int]:
        process = self.layout.process
        own = self.layout.ranges[quantity.name][(0, *(place[c] for c in quantity.by))]
        entries = np.ravel(own).tolist()
        if quantity.is_term:  # As a factor of the odds.
            x = process.distances(quantity)[place[quantity.slope[0]]] if quantity.slope else 1.0
            return [self._step(EXP, a, _bits(x)) if x else 1 for a in entries]
        entries = [self.constant(self.fixed[a]) if a in self.fixed else a for a in entries]
        if quantity.blend:
            (alpha,), sides = (
                entries,
                (self.of(process.quantity_or_stand_in(n), place) for n in ("b_ipsi", "b_contra")),
            )
            rest = self.complement(alpha)
            return [
                self._step(SUM, self.product(alpha, a), self.product(rest, b))
                for a, b in zip(*sides, strict=True)
            ]
        if not quantity.shifts:
            return entries
        terms = [self.of(process.quantity_or_stand_in(name), place) for name in quantity.shifts]
        # A shorter one repeats: a number for each level, or the levels for each side.
        odds = [
            reduce(self.product, (term[i % len(term)] for term in terms))
            for i in range(max(map(len, terms)))
        ]
        return [
            self._shifted(entries[i % len(entries)], odds[i % len(odds)])
            for i in range(max(len(entries), len(odds)) if entries else 0)
        ]

    def _shifted(self, chance: int, odds: int) -> int:
        return chance if chance <= 1 or odds == 1 else self._step(SHIFT, chance, odds)

    def tables(self, used: Iterable[int]) -> tuple[Positions, Positions]:
        """The steps that some positions need, in waves that each rest on those before."""
        needed, steps = set(used), []
        for (kind, a, b), position in reversed(self.steps.items()):
            if position in needed:
                needed.update((a, b) if kind >= SUM else (a,))
                steps.append((kind, position, a, b))
        depth: dict[int, int] = {}
        for kind, position, a, b in reversed(steps):
            depth[position] = 1 + max(depth.get(a, 0), depth.get(b, 0) if kind >= SUM else 0)
        steps.sort(key=lambda step: (depth[step[1]], *step[:2]))
        ends = {(depth[position], kind): i + 1 for i, (kind, position, _, _) in enumerate(steps)}
        waves = [(kind, end) for (_, kind), end in ends.items()]
        return np.array([step[1:] for step in steps], np.int64), np.array(waves, np.int64)


def place_of(process: Process, stratum: Sequence[int], component: int) -> dict[str, int]:
    return {**dict(zip(process.columns, stratum, strict=True)), COMPONENT: component}
