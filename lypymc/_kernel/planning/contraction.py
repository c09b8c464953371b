"""Sum a chain's states against one side's readings, a level at a time.

Patterns that agree in the levels summed so far share that work. With exact findings nothing is
left to sum, and a pattern is the series of its state.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache, reduce

import numpy as np

from lypymc._domain.arrays import Positions
from lypymc._kernel.plan_tables import LANES, SPAN, check_memory
from lypymc._kernel.planning.bundles import Job
from lypymc._kernel.planning.values import Values

# For each level, the position of P(its readings | each condition).
type Factors = tuple[tuple[int, ...], ...]
# A series, and the position of the value that it is to be multiplied by.
type Scaled = tuple[int, int]

# Planning an entry takes about as much memory as this many numbers.
_PER_ENTRY = 32


class Slots:
    """Weighted sums of series, each made once."""

    def __init__(self, values: Values, first: int, n_states: int) -> None:
        self.values, self.first, self.n_states = values, first, n_states
        self.sums: dict[tuple[Scaled, ...], int] = {}
        self.size = 0

    def sum(self, parts: Sequence[Scaled]) -> int:
        if len(parts) == 1 and parts[0][1] == 1:
            return parts[0][0]
        self.size += _PER_ENTRY * len(parts)
        check_memory(self.size, self.n_states)
        return self.sums.setdefault(tuple(parts), self.first + len(self.sums))

    def tables(self) -> tuple[Positions, Positions]:
        """`SLOTS` and `ENTRIES`."""
        known = self.values.known
        entries = [(SPAN * s, f, f not in known) for parts in self.sums for s, f in parts]
        ends = np.cumsum([len(parts) for parts in self.sums], dtype=int)
        return ends, np.array(entries, int).reshape(-1, 3)


def contract(
    slots: Slots, job: Job, wanted: Collection[tuple[int, Factors]], base: int
) -> dict[tuple[int, Factors], Scaled]:
    """The series of each of a job's (chain, factors)."""
    plain, scale = {}, {}
    for _, factors in wanted:
        # Where only one condition is left, its factor can wait until the end.
        single = [max(level) if level.count(0) == base - 1 else 0 for level in factors]
        scale[factors] = reduce(slots.values.product, filter(None, single), 1)
        plain[factors] = tuple(
            tuple(min(f, 1) for f in level) if alone else level
            for level, alone in zip(factors, single, strict=True)
        )
    variety = [len(set(level)) for level in zip(*plain.values(), strict=True)]
    order = sorted(range(len(variety)), key=variety.__getitem__)
    strides, places = [base**level for level in order], job.places

    ordered = {(c, f): tuple(plain[f][level] for level in order) for c, f in wanted}
    starts = {(c, own[:n]) for (c, _), own in ordered.items() for n in range(1, len(order) + 1)}
    users, values = Counter((c, start[:-1]) for c, start in starts), slots.values

    def parts(chain: int, factors: Factors, state: int, scale: int) -> list[Scaled]:
        """The sum over the levels that `factors` still hold, with the others as in `state`."""
        rest, stride, found = factors[:-1], strides[len(factors) - 1], []
        # A sum that nothing else uses needs no slot, if its factors can be multiplied in advance.
        inline = rest and users[chain, rest] == 1 and fixed(factors[-2:])
        for d, factor in enumerate(factors[-1]):
            if factor and inline:
                found += parts(chain, rest, state + d * stride, values.product(scale, factor))
            elif factor:
                found.append(
                    (summed(chain, rest, state + d * stride), values.product(scale, factor))
                )
        return found

    @cache
    def fixed(factors: Factors) -> bool:
        return all(factor in values.known for level in factors for factor in level)

    @cache
    def summed(chain: int, factors: Factors, state: int) -> int:
        if not factors:
            return job.first[chain] + LANES * places[state]
        return slots.sum(parts(chain, factors, state, 1))

    return {(c, f): (summed(c, own, 0), scale[f]) for (c, f), own in ordered.items()}
