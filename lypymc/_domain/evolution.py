"""The distribution of a side's state over time, and the probability of readings in each state.

This is NumPy alone: loading a compiler would take longer than most questions do. It runs the
same list of moves as the kernel.
"""

from collections.abc import Sequence

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Floats
from lypymc._domain.graph import parts_of
from lypymc._domain.moves import TRACK_RATES, level_conditions, sweep
from lypymc._domain.process import Process, QuantityValues


def evolve(process: Process, rates: QuantityValues) -> tuple[Floats, Floats]:
    """From rates (draw, component, last) to each side's (draw, course, state).

    A course is a component and a time, which runs fastest. The contralateral states stand twice:
    first not crossed, then crossed.
    """
    program = sweep(process.graph, process.n_conditions, process.cascade)
    n_draws, _, n_times = rates["times"].shape
    cross, onset = rates["p_cross"].ravel(), rates["p_onset"].ravel()
    stay, go = [np.ones((3, len(cross)))], [np.zeros((3, len(cross)))]
    for rate in program.rates:
        cause = np.array(
            [rates[name][..., rate.position].ravel() for name in TRACK_RATES[rate.cause]]
        )
        go.append(go[rate.earlier] + stay[rate.earlier] * cause)
        stay.append(stay[rate.earlier] * (1 - cause))
    n_states = process.n_conditions ** len(process.graph.levels)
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


def over_states(factors: Sequence[Floats]) -> Floats:
    """From one (..., outcome, condition) array per digit to (..., outcome, state).

    The first digit varies fastest, in outcomes and in states.
    """
    product = factors[0]
    for factor in factors[1:]:
        wide = factor[..., :, None, :, None] * product[..., None, :, None, :]
        product = wide.reshape(*wide.shape[:-4], wide.shape[-4] * wide.shape[-3], -1)
    return product


def midline_factor(status: Findings) -> Floats:
    """Which of not crossed and crossed each status allows. Shaped (row, 1, 2)."""
    return ((status[:, None] == UNKNOWN) | (status[:, None] == np.arange(2)))[:, None] * 1.0


def level_likelihoods(process: Process, readings: Findings, positive: Floats) -> Floats:
    """P(reading | condition), shaped like `positive`: (..., side, level, condition)."""
    own = readings[..., : len(process.graph.levels), None]
    return np.where(own == UNKNOWN, 1.0, np.where(own == 1, positive, 1 - positive))


def whole_likelihoods(process: Process, readings: Findings, positive: Floats) -> Floats:
    """P(the readings of whole levels | those of their parts, state): (..., side, state)."""
    levels = process.graph.levels
    state, chance = level_conditions(len(levels), process.n_conditions), np.ones((1, 1))
    positive = np.broadcast_to(positive, (*positive.shape[:-2], len(levels), process.n_conditions))
    for w, whole in enumerate(process.wholes[: readings.shape[-1] - len(levels)], len(levels)):
        none = np.ones((1, 1))
        for v in parts_of(whole, levels):
            part = readings[..., v, None]
            none = none * np.where(part == UNKNOWN, 1 - positive[..., v, state[:, v]], 1 - part)
        own = readings[..., w, None]
        chance = chance * np.where(own == UNKNOWN, 1, np.where(own == 1, 1 - none, none))
    return chance
