"""The distribution of the hidden state, for many draws at once.

This is NumPy alone: loading a compiler would take longer than most questions do. It runs the
same list of moves as the kernel.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from lypymc._answers.process import Process
from lypymc._core.modalities import UNKNOWN
from lypymc._core.spec import Spec, Values
from lypymc._core.sweep import CHAINS, sweep

_CHUNK_DOUBLES, _CACHE_DOUBLES = 2**20, 2**18

# For each stratum, the rows that may belong to it and the probability that they do.
type Shares = Mapping[tuple[int, ...], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Hidden:
    """P(state) = sum over courses of weight * ipsi * contra. A course is a component and a time.

    Attributes:
        weight: Shaped (draw, course), time running fastest.
        ipsi: Shaped (draw, course, state).
        contra: Shaped (draw, course, 2 * state): first not crossed, then crossed.
    """

    weight: np.ndarray
    ipsi: np.ndarray
    contra: np.ndarray

    def midline(self) -> np.ndarray:
        """P(not crossed), P(crossed) and 1, so that a status is a position. Shaped (draw, 3)."""
        by_course = self.contra.reshape(*self.weight.shape, 2, -1).sum(axis=-1)
        return np.einsum("dc,dcm->dm", self.weight, by_course) @ np.array([[1, 0, 1], [0, 1, 1]])


def evolve(spec: Spec, rates: Values) -> tuple[np.ndarray, np.ndarray]:
    """`ipsi` and `contra` of `Hidden`, from rates shaped (draw, component, last)."""
    program = sweep(spec.graph, spec.base, spec.cascade)
    n_draws, _, n_times = rates["times"].shape
    cross, onset = rates["p_cross"].ravel(), rates["p_onset"].ravel()
    stay, go = [np.ones((3, len(cross)))], [np.zeros((3, len(cross)))]
    for rate in program.rates:
        cause = np.array([rates[name][..., rate.position].ravel() for name in CHAINS[rate.cause]])
        go.append(go[rate.earlier] + stay[rate.earlier] * cause)
        stay.append(stay[rate.earlier] * (1 - cause))
    n_states = spec.base ** len(spec.graph.levels)
    x = np.zeros((n_states, 3, len(cross)))
    x[0] = np.ones_like(onset), 1 - onset, onset
    history = np.empty((len(cross), n_times, 3, n_states))
    for time in range(n_times):
        if time:
            x[:, 2] += cross * x[:, 1]
            x[:, 1] *= 1 - cross
            for moves in program.moves:
                mass = x[moves.sources]
                x[moves.sources + moves.stride] += mass * go[moves.rate]
                x[moves.sources] = mass * stay[moves.rate]
        history[:, time] = x.T
    history = history.reshape(n_draws, -1, 3 * n_states)
    return history[..., :n_states], history[..., n_states:]


def integrate(
    process: Process,
    shares: Shares,
    status: np.ndarray,
    shape: tuple[int, ...],
    measure: Callable[[Hidden, np.ndarray, slice], np.ndarray],
    *,
    cost: int = 0,
) -> np.ndarray:
    """Average a probability over the strata of each row. Shaped (draw, row, *shape).

    Args:
        status: Each row's midline status.
        measure: From the hidden distribution, some rows and some draws to (draw, row, *shape).
        cost: Roughly how many numbers `measure` holds for each draw and row.
    """
    spec = process.spec
    n_courses = len(spec.coords["time"]) * len(spec.coords.get("component", [0]))
    size = max(1, _CHUNK_DOUBLES // (3 * n_courses * spec.base ** len(spec.graph.levels)))
    # Strata that differ only in their time prior or mixing share one evolution.
    moving = {c for q in spec.quantities if q.name not in ("times", "mixing") for c in q.by}

    def rates_of(stratum: Sequence[int]) -> list[int]:
        return [
            code for code, column in zip(stratum, spec.columns, strict=True) if column in moving
        ]

    result = np.zeros((len(process), len(status), *shape))

    def work(start: int) -> None:
        draws, evolved = slice(start, start + size), None
        for stratum in sorted(shares, key=rates_of):
            chosen = spec.select(process.at(draws), np.array([stratum], int))
            rates = {name: array[:, 0] for name, array in chosen.items()}
            if evolved != rates_of(stratum):
                evolved, sides = rates_of(stratum), evolve(spec, rates)
            weight = rates["mixing"] * rates["times"]
            arrays, (rows, share) = (weight.reshape(len(weight), -1), *sides), shares[stratum]
            # Evolving wants many draws at once, and measuring wants its arrays in the cache.
            step, stop = (
                max(1, _CACHE_DOUBLES // max(1, cost * len(rows))),
                min(start + size, len(process)),
            )
            for first in range(start, stop, step):
                some = slice(first, min(first + step, stop))
                own = slice(some.start - start, some.stop - start)
                hidden, scale = Hidden(*(a if len(a) == 1 else a[own] for a in arrays)), share
                if spec.midline == "given":  # Such a model says nothing of who has which status.
                    chance = hidden.midline()[:, status[rows]]
                    scale = share / np.where(chance > 0, chance, 1)
                result[some, rows] += measure(hidden, rows, some) * scale.reshape(
                    *scale.shape, *[1] * len(shape)
                )

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        list(pool.map(work, range(0, len(process), size)))
    return result


def over_states(factors: Sequence[np.ndarray]) -> np.ndarray:
    """From one (..., outcome, condition) array per digit to (..., outcome, state).

    The first digit varies fastest, in outcomes and in states.
    """
    product = factors[0]
    for factor in factors[1:]:
        wide = factor[..., :, None, :, None] * product[..., None, :, None, :]
        product = wide.reshape(*wide.shape[:-4], wide.shape[-4] * wide.shape[-3], -1)
    return product


def midline_factor(status: np.ndarray) -> np.ndarray:
    """Which of not crossed and crossed each status allows. Shaped (row, 1, 2)."""
    return ((status[:, None] == UNKNOWN) | (status[:, None] == np.arange(2)))[:, None] * 1.0


def joint(hidden: Hidden, ipsi: np.ndarray, contra: np.ndarray) -> np.ndarray:
    """P(outcomes of both sides), from P(outcome | state) shaped (draw, row, outcome, state)."""

    def by_course(outcomes: np.ndarray, states: np.ndarray) -> np.ndarray:
        flat = outcomes.reshape(len(outcomes), -1, outcomes.shape[-1]) @ states.mT
        return flat.reshape(len(flat), *outcomes.shape[1:3], -1)

    left = by_course(ipsi, hidden.ipsi) * hidden.weight[:, None, None]
    return left @ by_course(contra, hidden.contra).mT
