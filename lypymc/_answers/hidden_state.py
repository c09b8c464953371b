"""The distribution of the hidden state, and expectations under it, for many draws at once.

Write x for the ipsilateral state, and y for the contralateral state together with the midline
status. Given the course c, the two are independent:

    P(x, y) = sum_c P(c) P(x | c) P(y | c).

A course is mostly a component and a time of diagnosis; `Courses` has the details.
Among the answers, only the methods of `StateDistribution` rely on this form. Everything else asks
them for sums over P(x, y). `integrate` builds the distribution of each stratum, and hands it to a
function that measures something in it.

The axis over y is twice as long as that over x: all states without midline extension come first,
and then all states with it.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lypymc._cores import usable_cores
from lypymc._domain.arrays import Findings, Floats, Positions
from lypymc._domain.evolution import History, evolve
from lypymc._domain.process import Process
from lypymc._domain.quantity import QuantityValues
from lypymc._fits.record import FitRecord

# Evolving is fastest with many draws at once, and measuring with arrays that fit into the cache.
_NUMBERS_PER_EVOLUTION = 2**20
_NUMBERS_PER_MEASUREMENT = 2**18
_MAX_THREADS = 4
# NumPy's loops run along the draws, so even a large process takes this many, if they fit.
_FEWEST_DRAWS = 32
_MOST_NUMBERS = 2**22

# The position of one label for each column of the process.
type Stratum = tuple[int, ...]


class Members(NamedTuple):
    """The rows that may belong to a stratum, and for each the probability that it does."""

    rows: Positions
    share: Floats


type Shares = Mapping[Stratum, Members]


@dataclass(frozen=True)
class StateDistribution:
    """P(x, y) in one stratum. An array that is the same in all draws may hold only one.

    Attributes:
        weight: P(c), shaped (draw, course).
        ipsi: P(x | c), shaped (draw, course, x).
        contra: P(y | c), shaped (draw, course, y).
        history: The states at every time, from which the three arrays above follow.
        prior: P(component, time of diagnosis), shaped (draw, component, time).
        positive: For each modality whose raw readings were fitted, P(positive | condition), shaped
            (draw, component, side, level, condition).
        accuracy_key: Distributions with the same key have the same `positive` in the same draw.
        components: Which of the process's components it holds.
    """

    weight: Floats
    ipsi: Floats
    contra: Floats
    history: History
    prior: Floats
    positive: Mapping[str, Floats]
    accuracy_key: tuple[int, ...]
    components: slice

    def at(self, draws: slice) -> "StateDistribution":
        """Select some of the draws."""

        def select(array: Floats) -> Floats:
            return array if len(array) == 1 else array[draws]

        return StateDistribution(
            select(self.weight),
            select(self.ipsi),
            select(self.contra),
            self.history.select(draws if len(self.prior) > 1 else slice(None), slice(None)),
            select(self.prior),
            {name: select(array) for name, array in self.positive.items()},
            self.accuracy_key,
            self.components,
        )

    def split_by_accuracy(self) -> Iterator["StateDistribution"]:
        """Split into summands with one accuracy each: the components, if they differ in it."""
        n_summands = max((array.shape[1] for array in self.positive.values()), default=1)
        n_courses = self.weight.shape[1] // n_summands
        for k in range(n_summands):
            courses = slice(k * n_courses, (k + 1) * n_courses)
            components = slice(k, k + 1) if n_summands > 1 else slice(None)
            yield StateDistribution(
                self.weight[:, courses],
                self.ipsi[:, courses],
                self.contra[:, courses],
                self.history.select(slice(None), components),
                self.prior[:, components],
                # An accuracy that all components share has length 1 along their axis.
                {name: array[:, [k % array.shape[1]]] for name, array in self.positive.items()},
                (*self.accuracy_key, k),
                components,
            )

    def chance_of_status(self, status: Findings) -> Floats:
        """Return P(midline status), shaped (draw, row). An unknown status is certain."""
        by_course = self.contra.reshape(*self.weight.shape, 2, -1).sum(axis=-1)
        no_and_yes = np.einsum("dc,dcm->dm", self.weight, by_course)
        # The code of an unknown status is -1, and so picks the sum.
        return np.column_stack([no_and_yes, no_and_yes.sum(axis=1)])[:, status]

    def joint(self, ipsi: Floats, contra: Floats) -> Floats:
        """Return the probability of every pair of an ipsilateral and a contralateral outcome.

            P(a, b) = sum_xy P(a | x) P(b | y) P(x, y)

        Args:
            ipsi: P(a | x), shaped (draw, row, a, x).
            contra: P(b | y), shaped (draw, row, b, y).

        Returns:
            An array shaped (draw, row, a, b).
        """

        def given_course(outcomes: Floats, states: Floats) -> Floats:
            # One large product for all rows is faster than a small one for each.
            flat = outcomes.reshape(len(outcomes), -1, outcomes.shape[-1]) @ states.mT
            return flat.reshape(len(flat), *outcomes.shape[1:3], -1)

        ipsi_and_course = given_course(ipsi, self.ipsi) * self.weight[:, None, None]
        return ipsi_and_course @ given_course(contra, self.contra).mT

    def by_course(self, ipsi: Floats, contra: Floats) -> Floats:
        """Return the probability of each course together with the findings (a, b) of both sides.

            P(c, a, b) = P(c) [sum_x P(a | x) P(x | c)] [sum_y P(b | y) P(y | c)]

        Args:
            ipsi: P(a | x), shaped (draw, row, x).
            contra: P(b | y), shaped (draw, row, y).

        Returns:
            An array shaped (draw, row, course).
        """
        return (ipsi @ self.ipsi.mT) * (contra @ self.contra.mT) * self.weight[:, None]

    def by_component_and_time(self, ipsi: Floats, contra: Floats) -> Floats:
        """Return P(k, time, a, b) as in `by_course`, shaped (draw, row, component k, time)."""
        _, n_components, n_times = self.prior.shape

        def by_component(distribution: StateDistribution) -> Floats:
            by_course = distribution.by_course(ipsi, contra)
            return by_course.reshape(*by_course.shape[:2], n_components, -1)

        if not self.history.process.graph.across:
            return by_component(self)
        # Here the courses have summed over the time already.
        times = [self._with_prior(self.prior * is_now) for is_now in np.eye(n_times)]
        return np.stack([by_component(at_time).sum(axis=3) for at_time in times], axis=3)

    def joint_of_pairs(self, ipsi: Floats, contra: Floats, a: Positions, b: Positions) -> Floats:
        """Return P(a[i], b[i]) as in `joint`, for a list of pairs only.

        Args:
            ipsi: P(a | x), shaped (draw, outcome, x).
            contra: P(b | y), shaped (draw, outcome, y).
            a: The ipsilateral outcome of each pair.
            b: The contralateral outcome of each pair.

        Returns:
            An array shaped (draw, pair).
        """
        ipsi_and_course = ipsi @ (self.ipsi * self.weight[..., None]).mT
        contra_given_course = contra @ self.contra.mT
        return np.einsum(
            "dpc,dpc->dp", ipsi_and_course.take(a, axis=1), contra_given_course.take(b, axis=1)
        )

    def marginals_with(self, ipsi: Floats, contra: Floats) -> tuple[Floats, Floats]:
        """Return the probability of each side's states together with the findings (a, b) of both.

            P(x, a, b) = P(a | x) sum_y P(b | y) P(x, y), and likewise P(y, a, b).

        Args:
            ipsi: P(a | x), shaped (draw, row, x).
            contra: P(b | y), shaped (draw, row, y).

        Returns:
            Arrays shaped (draw, row, x) and (draw, row, y).
        """
        weight = self.weight[:, None]
        ipsi_states = (contra @ self.contra.mT * weight) @ self.ipsi
        contra_states = (ipsi @ self.ipsi.mT * weight) @ self.contra
        ipsi_states *= ipsi
        contra_states *= contra
        return ipsi_states, contra_states

    def table(self, y: slice) -> Floats:
        """Return P(x, y) for all x and some y, shaped (draw, x, y)."""
        return (self.ipsi.mT * self.weight[:, None]) @ self.contra[..., y]

    def at_time(self, step: int) -> "StateDistribution":
        """Return the distribution at one time step, instead of at the time of diagnosis."""
        mixing = self.prior.sum(axis=2, keepdims=True)
        return self._with_prior(mixing * (np.arange(self.prior.shape[2]) == step))

    def _with_prior(self, prior: Floats) -> "StateDistribution":
        weight, ipsi, contra = self.history.courses(prior)
        return replace(self, weight=weight, ipsi=ipsi, contra=contra, prior=prior)

    def over_time(self) -> tuple[Floats, Floats, Floats]:
        """Return P(diagnosis at t), P(x at t) and P(y at t), each shaped (draw, time, ...)."""
        weight = self.prior[..., None]
        mixing = weight.sum(axis=2, keepdims=True)
        ipsi, contra = (mixing * side.reshape(*self.prior.shape, -1) for side in self.history.sides)
        return weight.sum(axis=1), ipsi.sum(axis=1), contra.sum(axis=1)


def _distributions(
    process: Process, values: QuantityValues, strata: Iterable[Stratum]
) -> Iterator[tuple[Stratum, StateDistribution]]:
    """Yield each stratum with its distribution under the draws in `values`.

    Strata that differ only in their time prior, mixing or accuracies share one evolution.
    """
    spread_columns: set[str] = set()
    accuracy_columns: set[str] = set()
    for quantity in process.quantities:
        if quantity.is_accuracy:
            accuracy_columns.update(process.dependencies[quantity.name])
        elif not quantity.is_term and quantity.name not in ("times", "mixing"):
            spread_columns.update(process.dependencies[quantity.name])

    def labels_in(stratum: Stratum, columns: set[str]) -> tuple[int, ...]:
        pairs = zip(process.columns, stratum, strict=True)
        return tuple(label for column, label in pairs if column in columns)

    evolved_for = None
    for stratum in sorted(strata, key=lambda stratum: labels_in(stratum, spread_columns)):
        codes = np.array([stratum], int)
        rates = {name: array[:, 0] for name, array in process.rates_at(values, codes).items()}
        if labels_in(stratum, spread_columns) != evolved_for:
            history = evolve(process, rates)
            evolved_for = labels_in(stratum, spread_columns)
        prior = rates["mixing"] * rates["times"]
        distribution = StateDistribution(
            *history.courses(prior),
            history=history,
            prior=prior,
            positive={
                name: process.chance_positive(name, values, codes)[:, 0] for name in process.raw
            },
            accuracy_key=labels_in(stratum, accuracy_columns),
            components=slice(None),
        )
        yield stratum, distribution


def _draws_per_evolution(process: Process) -> int:
    # Each of up to three tracks has a number for every component, time and state.
    numbers_per_draw = 3 * process.n_components * process.n_times * process.sweep.n_states
    fastest = max(_FEWEST_DRAWS, _NUMBERS_PER_EVOLUTION // numbers_per_draw)
    return max(1, min(fastest, _MOST_NUMBERS // numbers_per_draw))


def integrate(
    record: FitRecord,
    shares: Shares,
    status: Findings,
    shape: tuple[int, ...],
    measure: Callable[[StateDistribution, Positions], Floats],
    *,
    cost: int = 0,
) -> Floats:
    """Measure probabilities under every draw, and average them over the strata of each row.

        result[draw, row] = sum_s P(row is in stratum s) measure(distribution of s, row)

    A model that was fitted given midline status says nothing of who has which status. For such a
    model, each term is divided by the probability of the row's status in its stratum.

    Args:
        record: The fit.
        shares: The rows of each stratum.
        status: Each row's midline status.
        shape: The shape of what is measured for one draw and row.
        measure: Takes a distribution and some rows, and returns an array (draw, row, *shape). It
            must be linear in the distribution, which may come in several summands.
        cost: Roughly how many numbers `measure` holds for each draw and row.

    Returns:
        An array shaped (draw, row, *shape).
    """
    process = record.process
    chunk_size = _draws_per_evolution(process)
    result = np.zeros((len(record), len(status), *shape))

    def fill_chunk(start: int) -> None:
        chunk = slice(start, start + chunk_size)
        total = result[chunk]
        for stratum, whole_chunk in _distributions(process, record.at(chunk), shares):
            rows, share = shares[stratum]
            step = max(1, _NUMBERS_PER_MEASUREMENT // max(1, cost * len(rows)))
            for first in range(0, len(total), step):
                draws = slice(first, first + step)
                distribution = whole_chunk.at(draws)
                scale = share
                if process.midline == "given":
                    chance = distribution.chance_of_status(status[rows])
                    scale = share / np.where(chance > 0, chance, 1)
                scale = scale.reshape(scale.shape + (1,) * len(shape))
                summands = distribution.split_by_accuracy()
                total[draws, rows] += scale * sum(measure(summand, rows) for summand in summands)

    with ThreadPoolExecutor(min(usable_cores(), _MAX_THREADS)) as pool:
        list(pool.map(fill_chunk, range(0, len(record), chunk_size)))
    return result
