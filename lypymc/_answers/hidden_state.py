"""The distribution of the hidden state, for many draws at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from lypymc._cores import usable_cores
from lypymc._domain.arrays import Findings, Floats, Positions
from lypymc._domain.evolution import evolve
from lypymc._fits.record import FitRecord

_CHUNK_DOUBLES, _CACHE_DOUBLES = 2**20, 2**18

# For each stratum, the rows that may belong to it and the probability that they do.
type Shares = Mapping[tuple[int, ...], tuple[Positions, Floats]]


@dataclass(frozen=True)
class Hidden:
    """P(state) = sum over courses of weight * ipsi * contra. A course is a component and a time.

    Attributes:
        weight: Shaped (draw, course), time running fastest.
        ipsi: Shaped (draw, course, state).
        contra: Shaped (draw, course, 2 * state): first not crossed, then crossed.
        positive: For each raw modality, `Process.chance_positive` without the stratum's axis.
        key: Equal where `positive` is, but for the draws.
    """

    weight: Floats
    ipsi: Floats
    contra: Floats
    positive: Mapping[str, Floats]
    key: tuple[int, ...]

    def at(self, draws: slice) -> "Hidden":
        def some(array: Floats) -> Floats:
            return array if len(array) == 1 else array[draws]

        positive = {name: some(array) for name, array in self.positive.items()}
        return Hidden(some(self.weight), some(self.ipsi), some(self.contra), positive, self.key)

    def components(self) -> Iterator["Hidden"]:
        """Parts that add up, in each of which the accuracies are the same."""
        n = max((array.shape[1] for array in self.positive.values()), default=1)
        parts = (np.split(array, n, axis=1) for array in (self.weight, self.ipsi, self.contra))
        for k, (weight, ipsi, contra) in enumerate(zip(*parts, strict=True)):
            positive = {name: a[:, [k % a.shape[1]]] for name, a in self.positive.items()}
            yield Hidden(weight, ipsi, contra, positive, (*self.key, k))

    def midline(self) -> Floats:
        """P(not crossed), P(crossed) and 1, so that a status is a position. Shaped (draw, 3)."""
        by_course = self.contra.reshape(*self.weight.shape, 2, -1).sum(axis=-1)
        return np.einsum("dc,dcm->dm", self.weight, by_course) @ np.array([[1, 0, 1], [0, 1, 1]])


def integrate(
    record: FitRecord,
    shares: Shares,
    status: Findings,
    shape: tuple[int, ...],
    measure: Callable[[Hidden, Positions], Floats],
    *,
    cost: int = 0,
) -> Floats:
    """Average a probability over the strata of each row. Shaped (draw, row, *shape).

    Args:
        status: Each row's midline status.
        measure: From the hidden distribution and some rows to (draw, row, *shape). It is linear
            in the weights.
        cost: Roughly how many numbers `measure` holds for each draw and row.
    """
    process = record.process
    n_courses = len(process.coords["time"]) * len(process.coords.get("component", [0]))
    size = max(
        1, _CHUNK_DOUBLES // (3 * n_courses * process.n_conditions ** len(process.graph.levels))
    )
    # Strata that differ only in their time prior or mixing share one evolution.
    rates = [q for q in process.quantities if not (q.is_term or q.is_accuracy)]
    moving = {
        c for q in rates if q.name not in ("times", "mixing") for c in process.dependencies[q.name]
    }
    reading = {c for q in process.quantities if q.is_accuracy for c in process.dependencies[q.name]}

    def own(stratum: Sequence[int], columns: set[str] = moving) -> tuple[int, ...]:
        return tuple(code for code, c in zip(stratum, process.columns, strict=True) if c in columns)

    result = np.zeros((len(record), len(status), *shape))

    def work(start: int) -> None:
        stop, evolved = min(start + size, len(record)), None
        values = record.at(slice(start, stop))
        for stratum in sorted(shares, key=own):
            codes, (rows, share) = np.array([stratum], int), shares[stratum]
            rates = {name: array[:, 0] for name, array in process.rates_at(values, codes).items()}
            if evolved != own(stratum):
                evolved, sides = own(stratum), evolve(process, rates)
            weight = (rates["mixing"] * rates["times"]).reshape(len(sides[0]), -1)
            positive = {
                name: process.chance_positive(name, values, codes)[:, 0] for name in process.raw
            }
            every = Hidden(weight, *sides, positive, own(stratum, reading))
            # Evolving wants many draws at once, and measuring wants its arrays in the cache.
            step = max(1, _CACHE_DOUBLES // max(1, cost * len(rows)))
            for first in range(start, stop, step):
                some = slice(first, min(first + step, stop))
                hidden, scale = every.at(slice(some.start - start, some.stop - start)), share
                if process.midline == "given":  # Such a model says nothing of who has which status.
                    chance = hidden.midline()[:, status[rows]]
                    scale = share / np.where(chance > 0, chance, 1)
                found = sum(measure(part, rows) for part in hidden.components())
                result[some, rows] += found * scale.reshape(*scale.shape, *[1] * len(shape))

    with ThreadPoolExecutor(min(usable_cores(), 4)) as pool:
        list(pool.map(work, range(0, len(record), size)))
    return result


def joint(hidden: Hidden, ipsi: Floats, contra: Floats) -> Floats:
    """P(outcomes of both sides), from P(outcome | state) shaped (draw, row, outcome, state)."""

    def by_course(outcomes: Floats, states: Floats) -> Floats:
        flat = outcomes.reshape(len(outcomes), -1, outcomes.shape[-1]) @ states.mT
        return flat.reshape(len(flat), *outcomes.shape[1:3], -1)

    left = by_course(ipsi, hidden.ipsi) * hidden.weight[:, None, None]
    return left @ by_course(contra, hidden.contra).mT
