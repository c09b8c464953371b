"""Where each number of a plan lies: in `theta`, or at the end of a few scalar operations.

A plan is made before any parameter has a value. So the planner calculates with *positions* in the
kernel's vector of values, and notes the operations that will fill them. The numbers 0 and 1 lie at
the positions 0 and 1, which lets it leave out whatever is multiplied by either.
"""

import math
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._domain.process import Process
from lypymc._domain.quantity import Quantity
from lypymc._kernel.plan_tables import ADD, COMPLEMENT, CONSTANT, EXP, MULTIPLY, SHIFT

ZERO, ONE = range(2)

# The position of a label for each column, and that of the component and of the step.
type Place = Mapping[str, int]


@dataclass(frozen=True)
class Layout:
    """Where each quantity lies in `theta`: 0 and 1, the probabilities, and then the terms.

    Attributes:
        fixed: The position and value of each entry that no parameter changes.
    """

    process: Process
    fixed: tuple[tuple[int, float], ...] = ()

    @property
    def size(self) -> int:
        return 2 + sum(positions.size for positions in self.process.positions.values())

    @cached_property
    def n_probabilities(self) -> int:
        terms = [quantity for quantity in self.process.quantities if quantity.is_term]
        return self.size - sum(self.process.positions[term.name].size for term in terms)


class _Operation(NamedTuple):
    kind: int
    a: int
    b: int = 0

    @property
    def inputs(self) -> tuple[int, ...]:
        """The positions that it reads."""
        return (self.a, self.b) if self.kind >= ADD else (self.a,)


def _bits(number: float) -> int:
    """Give the integer with the same bits as a float, so that it fits into a table."""
    return struct.unpack("q", struct.pack("d", number))[0]


class Arithmetic:
    """Calculates with positions of values. Each distinct operation is noted once."""

    def __init__(self, layout: Layout) -> None:
        self.process = layout.process
        self.n_theta = layout.size
        self.fixed = dict(layout.fixed)
        self.results: dict[_Operation, int] = {}
        # The number at each position that no parameter changes.
        self.constants = {ZERO: 0.0, ONE: 1.0}
        self._entries: dict[tuple[object, ...], list[int]] = {}

    def __len__(self) -> int:
        return self.n_theta + len(self.results)

    def _note(self, kind: int, a: int, b: int = 0) -> int:
        return self.results.setdefault(_Operation(kind, a, b), len(self))

    def constant(self, number: float) -> int:
        position = int(number) if number in (0, 1) else self._note(CONSTANT, 0, _bits(number))
        self.constants[position] = number
        return position

    def complement(self, a: int) -> int:
        if a in self.constants:
            return self.constant(1 - self.constants[a])
        return self._note(COMPLEMENT, a)

    def product(self, a: int, b: int) -> int:
        if a <= ONE or b <= ONE:
            return a * b  # This is ZERO, or the other position.
        if a in self.constants and b in self.constants:
            return self.constant(self.constants[a] * self.constants[b])
        return self._note(MULTIPLY, min(a, b), max(a, b))

    def entries(self, name: str, place: Place) -> list[int]:
        """List a quantity's entries at one place, flat, as `Process.value_at` computes them.

        The list is empty if the model has no such quantity. For a term, the entries are the
        factors by which it multiplies the odds.
        """
        quantity = self.process.quantity_or_stand_in(name)
        if quantity is None:
            return []
        key = (quantity.name, *(place[dim] for dim in self.process.dependencies[quantity.name]))
        if key not in self._entries:
            self._entries[key] = self._compute_entries(quantity, place)
        return self._entries[key]

    def _compute_entries(self, quantity: Quantity, place: Place) -> list[int]:
        in_theta = self.process.positions[quantity.name][0, *(place[dim] for dim in quantity.by)]
        if quantity.is_term:
            return self._odds_factors(quantity, in_theta, place)
        stored = np.ravel(in_theta).tolist()
        entries = [self.constant(self.fixed[a]) if a in self.fixed else a for a in stored]
        if quantity.blend:
            return self._blended(entries[0], place)
        if quantity.shifts and entries:
            entries = self._shifted(entries, [self.entries(n, place) for n in quantity.shifts])
        return self._binomial(entries[0]) if quantity.binomial else entries

    def _odds_factors(self, term: Quantity, coefficients: Positions, place: Place) -> list[int]:
        """Note exp(term), which is the product of exp(coefficient * weight) over its basis."""
        for column, label in term.only:
            if self.process.coords[column][place[column]] != label:
                return [ONE]
        weights = [1.0]
        if term.number_column:
            weights = self.process.bases[term.name][place[term.number_column]].tolist()
        if term.missing and math.isnan(weights[0]):
            return self.entries(term.missing, place)
        factors = []
        for entry in np.reshape(coefficients, (len(weights), -1)).T.tolist():
            powers = [
                self._note(EXP, a, _bits(x)) for a, x in zip(entry, weights, strict=True) if x
            ]
            factors.append(reduce(self.product, powers, ONE))
        return factors

    def _binomial(self, p: int) -> list[int]:
        """Note C(t_max, t) * p^t * (1 - p)^(t_max - t) for each time t."""
        t_max = self.process.n_times - 1
        p_to = list(accumulate([p] * t_max, self.product, initial=ONE))
        q_to = list(accumulate([self.complement(p)] * t_max, self.product, initial=ONE))
        return [
            self.product(self.constant(math.comb(t_max, t)), self.product(p_to[t], q_to[t_max - t]))
            for t in range(t_max + 1)
        ]

    def _blended(self, alpha: int, place: Place) -> list[int]:
        """Note alpha * b_ipsi + (1 - alpha) * b_contra."""
        rest = self.complement(alpha)
        sides = zip(self.entries("b_ipsi", place), self.entries("b_contra", place), strict=True)
        return [
            self._note(ADD, self.product(alpha, ipsi), self.product(rest, contra))
            for ipsi, contra in sides
        ]

    def _shifted(self, chances: list[int], terms: list[list[int]]) -> list[int]:
        """Note each chance with its odds multiplied by all terms.

        A shorter list repeats: one number for all levels, or the levels for each side.
        """
        shifted = []
        for i in range(max(map(len, [chances, *terms]))):
            chance = chances[i % len(chances)]
            factor = reduce(self.product, (term[i % len(term)] for term in terms))
            if chance <= ONE or factor == ONE:
                shifted.append(chance)
            else:
                shifted.append(self._note(SHIFT, chance, factor))
        return shifted

    def tables(self, used: Iterable[int]) -> tuple[Positions, Positions]:
        """Write `OPERATIONS` and `WAVES`, with only those operations that some positions need.

        A wave is a run of operations of one kind, which read only the results of earlier waves.
        """
        needed = set(used)
        for operation, position in reversed(self.results.items()):
            if position in needed:
                needed.update(operation.inputs)

        depth: dict[int, int] = {}
        waves: dict[tuple[int, int], list[tuple[int, int, int]]] = {}
        for operation, position in self.results.items():
            if position in needed:
                depth[position] = 1 + max(depth.get(a, 0) for a in operation.inputs)
                wave = waves.setdefault((depth[position], operation.kind), [])
                wave.append((position, operation.a, operation.b))

        operations: list[tuple[int, int, int]] = []
        ends = []
        for (_, kind), wave in sorted(waves.items()):
            operations += wave
            ends.append((kind, len(operations)))
        return np.array(operations, np.int64), np.array(ends, np.int64)
