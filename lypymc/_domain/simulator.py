"""Draw findings by running the hidden process patient by patient.

Each cause of spread strikes after a waiting time of its own, and a level is involved from the
first. This shares no arithmetic with the kernel, so each checks the other. Given readings, the
hidden state is drawn from its posterior instead.
"""

import numpy as np

from lypymc._domain.arrays import Findings, Floats, Mask, Positions, distinct_rows
from lypymc._domain.evolution import (
    evolve,
    level_likelihoods,
    midline_factor,
    over_states,
    whole_likelihoods,
)
from lypymc._domain.graph import arcs_into, parents_first, parts_of
from lypymc._domain.moves import level_conditions
from lypymc._domain.process import Process, QuantityValues
from lypymc._errors import InputError

# Each patient's component, conditions (patient, side, level), and midline extension.
type Drawn = tuple[Positions, Positions, Mask]


def _choose(weights: Floats, rows: Positions, rng: np.random.Generator) -> Positions:
    """A column for each of some rows, in proportion to the weights."""
    cumulative = np.cumsum(weights, axis=1)
    if not (cumulative[rows, -1] > 0).all():
        raise InputError("What is given of a patient is impossible under these parameters.")
    own = cumulative.T.take(rows, axis=1)
    return (own <= rng.random(len(rows)) * own[-1]).sum(axis=0)


class Simulator:
    """Findings like those of a template (patient, site). What is unknown or given stays so."""

    def __init__(self, process: Process, template: Findings, strata: Positions) -> None:
        self.process, self.strata, self.given = process, strata, process.conditioned_on(template)
        self.open, self.status = template != self.given, process.split_findings(self.given)[1]
        self.distinct, self.stratum = distinct_rows(strata)
        # Without terms, the rates are entries of the values, and it pays to know which.
        self.entries = None
        if not any(quantity.is_term or quantity.blend for quantity in process.quantities):
            shapes = {
                quantity.name: (1, *process.shape(quantity)) for quantity in process.quantities
            }
            ends = 2 + np.cumsum([np.prod(shape) for shape in shapes.values()])
            places = np.split(np.arange(float(ends[-1])), [2, *ends[:-1]])[1:]
            numbered = {
                name: x.reshape(shapes[name]) for name, x in zip(shapes, places, strict=True)
            }
            self.entries = {
                n: x[0].astype(int) for n, x in process.rates_at(numbered, self.distinct).items()
            }
        self.sweep = [
            (level, arcs_into(process.graph, level)) for level in parents_first(process.graph)
        ]

    def __call__(self, values: QuantityValues, rng: np.random.Generator) -> Findings:
        """For one draw of the values."""
        process = self.process
        if self.entries is None:
            rates = {
                name: array[0] for name, array in process.rates_at(values, self.distinct).items()
            }
        else:
            flat = np.concatenate([(0, 1), *(values[name] for name in process.by_name)], axis=None)
            rates = {name: flat[entries] for name, entries in self.entries.items()}
        drawn = (
            self._given_readings(rates, values, rng)
            if process.given
            else self._forwards(rates, rng)
        )
        component, state, crossed = drawn
        readings = [] if process.raw else [state > 0]
        for name in process.raw:
            patient, side, level = np.ix_(*map(range, state.shape))
            shape = *rates["mixing"].shape[:2], *state.shape[1:], process.n_conditions
            positive = np.broadcast_to(
                process.chance_positive(name, values, self.distinct)[0], shape
            )
            chance = positive[self.stratum[patient], component[patient], side, level, state]
            readings.append(rng.random(state.shape) < chance)
        parts = np.stack(readings, axis=1)
        wholes = (
            parts[..., parts_of(w, process.graph.levels)].any(-1, keepdims=True)
            for w in process.wholes
        )
        return np.where(
            self.open,
            process.join_findings(np.concatenate([parts, *wholes], -1), crossed),
            self.given,
        )

    def _course(self, rates: QuantityValues, rng: np.random.Generator) -> tuple[Positions, ...]:
        """Component, time of diagnosis and time of crossing, given midline status where known."""
        (_, n_components, n_times), status = rates["times"].shape, self.status
        lateral = (1 - rates["p_onset"]) * (1 - rates["p_cross"]) ** np.arange(n_times)
        # The last serves an unknown status.
        weights = (
            rates["mixing"] * rates["times"] * np.array([lateral, 1 - lateral, 1 + 0 * lateral])
        )
        rows = status.astype(int) % 3 * len(lateral) + self.stratum
        chosen = _choose(weights.reshape(-1, n_components * n_times), rows, rng)
        component, diagnosis = np.divmod(chosen, n_times)
        # Invert the survival curve, within the part of it that the status allows.
        own, curves = self.stratum * n_components + component, lateral.reshape(-1, n_times)
        then = curves[own, diagnosis]
        low, high = then * (status == 1), np.where(status == 0, then, 1)
        crossing = (curves.T.take(own, axis=1) > low + (high - low) * rng.random(len(own))).sum(
            axis=0
        )
        return component, diagnosis, crossing

    @np.errstate(divide="ignore", invalid="ignore")
    def _forwards(self, rates: QuantityValues, rng: np.random.Generator) -> Drawn:
        process, (component, diagnosis, crossing) = self.process, self._course(rates, rng)
        own, early = self.stratum * rates["times"].shape[1] + component, int(process.cascade)

        def wait(name: str) -> Floats:
            """The step in which each entry first strikes, from 1 on. Shaped (entry, patient)."""
            hazard = np.abs(np.log1p(-np.minimum(rates[name], 1))).reshape(rates["mixing"].size, -1)
            steps = rng.standard_exponential((hazard.shape[1], len(own)))
            steps /= hazard.T.take(own, axis=1)
            return np.add(np.floor(steps, out=steps), 1, out=steps)

        state = np.empty((len(process.sides), len(self.sweep), len(own)), int)
        for s, suffix in enumerate(("", "_contra")[: len(process.sides)]):
            onset, along = wait(f"b_{process.sides[s]}"), wait(f"t{suffix}")
            if s and process.has("b_crossed"):
                later = np.maximum(crossing - 1, 0) + wait("b_crossed")
                onset = np.where(onset < crossing, onset, later)
            micro, growth = (
                (wait(f"t_micro{suffix}"), wait("growth"))
                if process.n_conditions == 3
                else (along, None)
            )
            for level, arcs in self.sweep:
                for arc, parent in arcs:
                    delay = along[arc]
                    if growth is not None:
                        delay = np.where(
                            micro[arc] <= growth[parent], micro[arc], growth[parent] + delay
                        )
                    np.fmin(onset[level], onset[parent] + delay - early, out=onset[level])
            state[s] = onset <= diagnosis
            if growth is not None:
                state[s] += onset + growth <= diagnosis
        return component, state.transpose(2, 0, 1), crossing <= diagnosis

    def _given_readings(
        self, rates: QuantityValues, values: QuantityValues, rng: np.random.Generator
    ) -> Drawn:
        process, stratum, readings = (
            self.process,
            self.stratum,
            self.process.split_findings(self.given)[0],
        )
        patient, (n_strata, n_components, n_times) = np.arange(len(stratum)), rates["times"].shape
        conditions = level_conditions(len(process.graph.levels), process.n_conditions)
        seen = np.ones((len(patient), n_components, 2, len(conditions)))
        for name in process.given:
            found, positive = (
                readings[:, None, process.raw.index(name)],
                process.chance_positive(name, values, self.strata)[0],
            )
            levels = np.moveaxis(level_likelihoods(process, found, positive), -2, 0)[..., None, :]
            chance = over_states(list(levels))[..., 0, :] * whole_likelihoods(
                process, found, positive
            )
            seen[:, :, : len(process.sides)] *= chance
        crossed = midline_factor(self.status)[..., None] * seen[:, :, 1, None]
        chances = seen[:, :, 0], crossed.reshape(len(patient), n_components, -1)
        states = [
            side.reshape(n_strata, n_components, n_times, -1) for side in evolve(process, rates)
        ]
        weights = (rates["mixing"] * rates["times"])[stratum]
        for s in range(n_strata):
            for side, chance in zip(states, chances, strict=True):
                weights[stratum == s] *= np.einsum("ktx,pkx->pkt", side[s], chance[stratum == s])
        component, time = np.divmod(
            _choose(weights.reshape(len(patient), -1), patient, rng), n_times
        )
        ipsi, contra = (
            _choose(side[stratum, component, time] * chance[patient, component], patient, rng)
            for side, chance in zip(states, chances, strict=True)
        )
        state = np.stack([conditions[ipsi], conditions[contra % len(conditions)]], axis=1)
        return component, state[:, : len(process.sides)], contra >= len(conditions)
