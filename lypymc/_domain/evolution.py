"""The distribution of the hidden state over time, and the probability of readings in each state.

This is NumPy alone, since loading a compiler would take longer than most questions do. It runs
the same list of moves as the kernel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Floats
from lypymc._domain.graph import parts_of
from lypymc._domain.moves import CROSSED, IPSI, LATERAL, TRACK_RATES, Sweep, level_conditions
from lypymc._domain.process import Process
from lypymc._domain.quantity import QuantityValues


class Courses(NamedTuple):
    """The distribution of the hidden state, as a mixture of *courses* with independent sides.

        P(ipsi, contra, crossed) = sum over courses of weight * ipsi * contra

    A course is a component and a time of diagnosis. With arcs across the neck, the time does not
    make the sides independent, and a course is a component and an ipsilateral state instead.
    Either way, the component runs slowest.

    Attributes:
        weight: P(course), shaped (draw, course).
        ipsi: P(state | course), shaped (draw, course, state).
        contra: P(crossed, state | course), shaped (draw, course, 2 * state). The states stand
            twice: first not crossed, and then crossed.
    """

    weight: Floats
    ipsi: Floats
    contra: Floats


@dataclass(frozen=True)
class History:
    """P(state | time) on each track, shaped (time, state, track, draw, component)."""

    process: Process
    tracks: Floats

    @cached_property
    def sides(self) -> tuple[Floats, Floats]:
        """Each side by itself, shaped as in `Courses` with a course for each component and time."""
        n_times, _, _, n_draws, n_components = self.tracks.shape
        n_states = self.process.n_states
        tracks = self.tracks
        if self.process.graph.across:
            neck = tracks.reshape(n_times, n_states, n_states, 2, n_draws, n_components)
            ipsi = neck.sum(axis=(1, 3))[:, :, None]
            tracks = np.concatenate([ipsi, neck.sum(axis=2)], axis=2)
        by_course = tracks.transpose(3, 4, 0, 2, 1).reshape(n_draws, -1, 3 * n_states)
        return by_course[..., :n_states], by_course[..., n_states:]

    def select(self, draws: slice, components: slice) -> "History":
        return History(self.process, self.tracks[..., draws, components])

    def courses(self, weights: Floats) -> Courses:
        """Mix the times and components, whose weights are shaped (draw, component, time)."""
        if not self.process.graph.across:
            return Courses(weights.reshape(len(weights), -1), *self.sides)
        n_draws, n_components, _ = weights.shape
        n_states = self.process.n_states
        neck = np.einsum("tsmdk,tdk->smdk", self.tracks, weights.transpose(2, 0, 1).copy())
        # From (contra, ipsi, crossed, draw, component) to (draw, course, crossed and contra).
        neck = neck.reshape(n_states, n_states, 2, n_draws, n_components)
        joint = neck.transpose(3, 4, 1, 2, 0).reshape(n_draws, -1, 2 * n_states)
        weight = joint.sum(axis=-1)
        ipsi = np.tile(np.eye(n_states), (n_components, 1))
        contra = joint / np.where(weight > 0, weight, 1)[..., None]
        return Courses(weight, np.broadcast_to(ipsi, (n_draws, *ipsi.shape)), contra)


def evolve(process: Process, rates: QuantityValues) -> History:
    """Run the process from a healthy neck, under the rates of one stratum.

    Args:
        rates: Those of `Process.rates_at`, without the axis of the strata.
    """
    sweep = process.sweep
    # The whole neck needs no ipsilateral track. In both cases the last two are contralateral.
    tracks = (LATERAL, CROSSED) if process.graph.across else (IPSI, LATERAL, CROSSED)
    p_onset = rates["p_onset"][..., 0]
    history = np.zeros((process.n_times, sweep.n_states, len(tracks), *p_onset.shape))
    history[0, 0] = 1  # State 0 is healthy.
    history[0, 0, -2] = 1 - p_onset
    history[0, 0, -1] = p_onset

    for step in range(process.n_times - 1):
        if step < process.n_rate_sets:
            now = {name: _in_step(rate, step) for name, rate in rates.items() if rate.ndim == 4}
            stay, go = _combined_rates(sweep, now, tracks)
        current = history[step + 1]
        current[...] = history[step]
        # The tumour crosses first, and then spreads.
        p_cross = now["p_cross"][..., 0]
        current[:, -1] += p_cross * current[:, -2]
        current[:, -2] *= 1 - p_cross
        # With an axis for each level, a group of moves is a slice. The first level comes last.
        grid = current.reshape(*[process.n_conditions] * sweep.n_levels, *current.shape[1:])
        for moves in sweep.moves:
            index = [moves.conditions.get(level, slice(None)) for level in range(sweep.n_levels)]
            source = grid[tuple(reversed(index))]
            index[moves.level] = moves.conditions[moves.level] + 1
            target = grid[tuple(reversed(index))]
            target += source * go[moves.rate]
            source *= stay[moves.rate]
    return History(process, history)


def _in_step(rate: Floats, step: int) -> Floats:
    """Pick one step from a rate shaped (draw, component, step, last)."""
    return rate[:, :, step if rate.shape[2] > 1 else 0]


def _combined_rates(
    sweep: Sweep, rates: QuantityValues, tracks: Sequence[int]
) -> tuple[list[Floats], list[Floats]]:
    """Compute 1 - rate and rate for each combined rate, each shaped (track, draw, component).

    Neither is found by subtraction from the other, which would lose a tiny one.
    """
    stay = [np.ones(1)]
    go = [np.zeros(1)]
    for rate in sweep.rates:
        names = TRACK_RATES[rate.cause]
        cause = np.array([rates[names[track]][..., rate.position] for track in tracks])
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
