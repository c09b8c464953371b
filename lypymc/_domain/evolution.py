"""The distribution of a side's state over time, and the probability of readings in each state.

This is NumPy alone, since loading a compiler would take longer than most questions do. It runs
the same list of moves as the kernel.
"""

from collections.abc import Sequence

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Floats
from lypymc._domain.graph import parts_of
from lypymc._domain.moves import (
    CROSSED,
    IPSI,
    LATERAL,
    TRACK_RATES,
    Sweep,
    level_conditions,
    sweep,
)
from lypymc._domain.process import Process
from lypymc._domain.quantity import QuantityValues


def evolve(process: Process, rates: QuantityValues) -> tuple[Floats, Floats]:
    """Compute P(state | course) for both sides. A course is a component and a time of diagnosis.

    Args:
        rates: Each rate, shaped (draw, component, last).

    Returns:
        The ipsilateral side, shaped (draw, course, state), and the contralateral side, shaped
        (draw, course, 2 * state): its states stand twice, first not crossed and then crossed.
        Along the courses, time runs fastest.
    """
    step = sweep(process.graph, process.n_conditions, process.cascade)
    n_draws, _, n_times = rates["times"].shape
    n_states = process.n_states
    # Draws and components evolve side by side, along one last axis of cases.
    p_cross = rates["p_cross"].ravel()
    p_onset = rates["p_onset"].ravel()
    n_cases = len(p_cross)
    stay, go = _combined_rates(step, rates, n_cases)

    # Shaped (state, track, case). All start healthy, which is state 0.
    current = np.zeros((n_states, 3, n_cases))
    current[0, IPSI] = 1
    current[0, LATERAL] = 1 - p_onset
    current[0, CROSSED] = p_onset
    history = np.empty((n_cases, n_times, 3, n_states))
    history[:, 0] = current.T
    for time in range(1, n_times):
        # The tumour crosses first, and then spreads.
        current[:, CROSSED] += p_cross * current[:, LATERAL]
        current[:, LATERAL] *= 1 - p_cross
        for moves in step.moves:
            mass = current[moves.sources]
            current[moves.sources + moves.stride] += mass * go[moves.rate]
            current[moves.sources] = mass * stay[moves.rate]
        history[:, time] = current.T
    by_course = history.reshape(n_draws, -1, 3 * n_states)
    return by_course[..., :n_states], by_course[..., n_states:]


def _combined_rates(
    step: Sweep, rates: QuantityValues, n_cases: int
) -> tuple[list[Floats], list[Floats]]:
    """Compute 1 - rate and rate for each combined rate of a sweep, each shaped (track, case).

    Neither is found by subtraction from the other, which would lose a tiny one.
    """
    stay = [np.ones((3, n_cases))]
    go = [np.zeros((3, n_cases))]
    for rate in step.rates:
        names = TRACK_RATES[rate.cause]
        cause = np.array([rates[name][..., rate.position].ravel() for name in names])
        go.append(go[rate.earlier] + stay[rate.earlier] * cause)
        stay.append(stay[rate.earlier] * (1 - cause))
    return stay, go


def over_states(factors: Sequence[Floats]) -> Floats:
    """Multiply factors of single levels into one of whole states, as a Kronecker product.

    Args:
        factors: For each level an array shaped (..., outcome, condition).

    Returns:
        An array shaped (..., outcome, state). The first level varies fastest along both axes.
    """
    product = factors[0]
    for factor in factors[1:]:
        outer = factor[..., :, None, :, None] * product[..., None, :, None, :]
        n_outcomes = outer.shape[-4] * outer.shape[-3]
        product = outer.reshape(*outer.shape[:-4], n_outcomes, -1)
    return product


def midline_factor(status: Findings) -> Floats:
    """Give 1 for each of not crossed and crossed that a status allows. Shaped (row, 1, 2)."""
    status = status[:, None, None]
    return ((status == UNKNOWN) | (status == np.arange(2))).astype(float)


def level_likelihoods(process: Process, readings: Findings, positive: Floats) -> Floats:
    """Compute P(reading | condition) for each level of the graph.

    Args:
        readings: One modality's readings, shaped (..., side, read level).
        positive: P(positive | condition), shaped like the result: (..., side, level, condition).
    """
    return _chance_of(readings[..., : len(process.graph.levels), None], positive)


def whole_likelihoods(process: Process, readings: Findings, positive: Floats) -> Floats:
    """Compute P(the readings of whole levels | the readings of their parts, state).

    A whole level such as II reads positive if any of its parts IIa and IIb does. The arguments are
    those of `level_likelihoods`, and the result is shaped (..., side, state).
    """
    levels = process.graph.levels
    conditions = level_conditions(len(levels), process.n_conditions)
    positive = np.broadcast_to(positive, (*positive.shape[:-2], len(levels), process.n_conditions))
    likelihood = np.ones((1, 1))
    for position in range(len(levels), readings.shape[-1]):
        all_negative = np.ones((1, 1))
        for part in parts_of(process.read_levels[position], levels):
            reading = readings[..., part, None]
            if_unread = 1 - positive[..., part, conditions[:, part]]
            all_negative = all_negative * np.where(reading == UNKNOWN, if_unread, 1 - reading)
        is_negative = 1 - readings[..., position, None]
        likelihood = likelihood * _chance_of(is_negative, all_negative)
    return likelihood


def _chance_of(answer: Findings, p_yes: Floats) -> Floats:
    """Give the probability of the answers 1 and 0. Any other answer is unknown, and gives 1."""
    return np.where(answer == 1, p_yes, np.where(answer == 0, 1 - p_yes, 1.0))
