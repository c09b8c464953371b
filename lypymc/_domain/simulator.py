"""Draw findings by running the hidden process patient by patient.

Each cause of spread strikes after a waiting time of its own, and a level is involved from the
first strike. This shares no arithmetic with the kernel, so each checks the other. Where some
readings are given, the hidden state is drawn from its posterior instead.
"""

from dataclasses import dataclass

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask, Positions, distinct_rows
from lypymc._domain.evolution import (
    evolve,
    level_likelihoods,
    midline_factor,
    over_states,
    whole_likelihoods,
)
from lypymc._domain.graph import arcs_into, parents_first, parts_of
from lypymc._domain.moves import TRACK_RATES, level_conditions
from lypymc._domain.process import Process
from lypymc._domain.quantity import QuantityValues
from lypymc._errors import InputError


@dataclass(frozen=True)
class _Truth:
    """What is hidden of each patient at diagnosis.

    Attributes:
        conditions: Shaped (patient, side, level).
    """

    component: Positions
    conditions: Positions
    crossed: Mask


class Simulator:
    """Draws findings like those of a template. What is unknown or given there stays as it is.

    Args:
        template: Findings shaped (patient, site).
        strata: Label positions shaped (patient, column).
    """

    def __init__(self, process: Process, template: Findings, strata: Positions) -> None:
        self.process = process
        self.patient_strata = strata
        self.strata, self.stratum = distinct_rows(strata)
        self.given = process.conditioned_on(template)
        self.is_drawn = template != self.given
        self.given_readings, self.given_status = process.split_findings(self.given)
        self.rate_positions = _rate_positions(process, self.strata)
        self.arcs_into = {v: arcs_into(process.graph, v) for v in parents_first(process.graph)}

    def __call__(self, values: QuantityValues, rng: np.random.Generator) -> Findings:
        """Draw findings shaped (patient, site), under one draw of the values."""
        rates = self._rates(values)
        if self.process.given:
            truth = self._draw_given_readings(rates, values, rng)
        else:
            truth = self._draw_forwards(rates, rng)
        readings = self._draw_readings(truth, values, rng)
        findings = self.process.join_findings(readings, truth.crossed)
        return np.where(self.is_drawn, findings, self.given)

    def _rates(self, values: QuantityValues) -> QuantityValues:
        """Give each rate, shaped (stratum, component, last)."""
        if self.rate_positions is None:
            rates = self.process.rates_at(values, self.strata)
            return {name: array[0] for name, array in rates.items()}
        flat = np.concatenate([(0, 1), *(values[name] for name in self.process.by_name)], axis=None)
        return {name: flat[positions] for name, positions in self.rate_positions.items()}

    def _draw_readings(
        self, truth: _Truth, values: QuantityValues, rng: np.random.Generator
    ) -> Mask:
        """Draw what each modality says, shaped (patient, modality, side, read level)."""
        process = self.process
        shape = truth.conditions.shape
        # The consensus counts as the truth.
        by_modality = [] if process.raw else [truth.conditions > 0]
        for modality in process.raw:
            positive = np.broadcast_to(
                process.chance_positive(modality, values, self.strata)[0],
                (len(self.strata), process.n_components, *shape[1:], process.n_conditions),
            )
            patient, side, level = np.ix_(*map(range, shape))
            stratum = self.stratum[patient]
            chance = positive[stratum, truth.component[patient], side, level, truth.conditions]
            by_modality.append(rng.random(shape) < chance)
        readings = np.stack(by_modality, axis=1)
        wholes = [
            readings[..., parts_of(whole, process.graph.levels)].any(axis=-1, keepdims=True)
            for whole in process.wholes
        ]
        return np.concatenate([readings, *wholes], axis=-1)

    def _draw_course(
        self, rates: QuantityValues, rng: np.random.Generator
    ) -> tuple[Positions, Positions, Positions]:
        """Draw the component, the time of diagnosis and the time of crossing.

        They agree with midline status where that is given.
        """
        n_strata, n_components, n_times = rates["times"].shape
        status = self.given_status
        # P(not crossed by each time), shaped (stratum, component, time).
        lateral = (1 - rates["p_onset"]) * (1 - rates["p_cross"]) ** np.arange(n_times)

        # P(component, time, status) for the status 0, 1 and unknown.
        status_chance = np.array([lateral, 1 - lateral, np.ones_like(lateral)])
        weights = (rates["mixing"] * rates["times"] * status_chance).reshape(3 * n_strata, -1)
        rows = np.where(status == UNKNOWN, 2, status.astype(int)) * n_strata + self.stratum
        component, diagnosis = np.divmod(_choose(weights, rows, rng), n_times)

        # Invert the survival curve of the crossing, within the part that the status allows.
        curves = lateral.reshape(-1, n_times)
        case = self.stratum * n_components + component
        at_diagnosis = curves[case, diagnosis]
        low = np.where(status == 1, at_diagnosis, 0)
        high = np.where(status == 0, at_diagnosis, 1)
        uniform = low + (high - low) * rng.random(len(case))
        crossing = (curves.T.take(case, axis=1) > uniform).sum(axis=0)
        return component, diagnosis, crossing

    # A rate of 0 or 1 makes a waiting time infinite or 1, which is right.
    @np.errstate(divide="ignore", invalid="ignore")
    def _draw_forwards(self, rates: QuantityValues, rng: np.random.Generator) -> _Truth:
        """Draw the time at which each level becomes involved, and compare it with the diagnosis."""
        process = self.process
        component, diagnosis, crossing = self._draw_course(rates, rng)
        case = self.stratum * process.n_components + component

        def wait(name: str) -> Floats:
            """Draw the step in which each entry of a rate first strikes, from 1 on.

            That is geometric, and so a rounded exponential. It is shaped (entry, patient).
            """
            hazard = np.abs(np.log1p(-np.minimum(rates[name], 1))).reshape(rates["mixing"].size, -1)
            steps = rng.standard_exponential((hazard.shape[1], len(case)))
            steps /= hazard.T.take(case, axis=1)
            return np.add(np.floor(steps, out=steps), 1, out=steps)

        conditions = np.empty((len(process.sides), len(self.arcs_into), len(case)), int)
        for side in range(len(process.sides)):
            onset = wait(TRACK_RATES["b"][side])
            along_arc = wait(TRACK_RATES["t"][side])
            if side == 1 and process.has("b_crossed"):
                # From the step in which the tumour crosses, b_crossed takes over.
                after_crossing = np.maximum(crossing - 1, 0) + wait("b_crossed")
                onset = np.where(onset < crossing, onset, after_crossing)
            if process.n_conditions == 3:
                from_micro = wait(TRACK_RATES["t_micro"][side])
                growth = wait("growth")
                # A parent spreads with t_micro until it has grown, and then with t.
                grown = growth[[process.graph.levels.index(arc[0]) for arc in process.graph.arcs]]
                along_arc = np.where(from_micro <= grown, from_micro, grown + along_arc)
            if process.cascade:
                along_arc -= 1  # A parent spreads in the very step that involves it.
            for level, arcs in self.arcs_into.items():
                for arc, parent in arcs:
                    np.fmin(onset[level], onset[parent] + along_arc[arc], out=onset[level])
            conditions[side] = onset <= diagnosis
            if process.n_conditions == 3:
                conditions[side] += onset + growth <= diagnosis
        return _Truth(component, conditions.transpose(2, 0, 1), crossing <= diagnosis)

    def _draw_given_readings(
        self, rates: QuantityValues, values: QuantityValues, rng: np.random.Generator
    ) -> _Truth:
        """Draw the course given the readings, and then each side's state given both."""
        process = self.process
        stratum = self.stratum
        patient = np.arange(len(stratum))
        n_strata, n_components, n_times = rates["times"].shape
        priors = [
            side.reshape(n_strata, n_components, n_times, -1) for side in evolve(process, rates)
        ]
        sides = list(zip(priors, self._likelihoods_of_given(values), strict=True))

        weights = (rates["mixing"] * rates["times"])[stratum]
        for s in range(n_strata):
            members = stratum == s
            for prior, likelihood in sides:
                weights[members] *= np.einsum("ktx,pkx->pkt", prior[s], likelihood[members])
        course = _choose(weights.reshape(len(patient), -1), patient, rng)
        component, time = np.divmod(course, n_times)

        ipsi, contra = (
            _choose(prior[stratum, component, time] * likelihood[patient, component], patient, rng)
            for prior, likelihood in sides
        )
        crossed, contra = np.divmod(contra, process.n_states)
        table = level_conditions(len(process.graph.levels), process.n_conditions)
        conditions = np.stack([table[ipsi], table[contra]], axis=1)
        return _Truth(component, conditions[:, : len(process.sides)], crossed == 1)

    def _likelihoods_of_given(self, values: QuantityValues) -> tuple[Floats, Floats]:
        """Compute P(what is given | state) for both sides, shaped (patient, component, state).

        As in `evolve`, the contralateral states stand twice: not crossed, and then crossed.
        """
        process = self.process
        shape = len(self.stratum), process.n_components
        likelihood = np.ones((*shape, 2, process.n_states))
        for modality in process.given:
            readings = self.given_readings[:, None, process.raw.index(modality)]
            positive = process.chance_positive(modality, values, self.patient_strata)[0]
            by_level = np.moveaxis(level_likelihoods(process, readings, positive), -2, 0)
            of_levels = over_states(list(by_level[..., None, :]))[..., 0, :]
            of_wholes = whole_likelihoods(process, readings, positive)
            likelihood[:, :, : len(process.sides)] *= of_levels * of_wholes
        contra = midline_factor(self.given_status)[..., None] * likelihood[:, :, 1, None]
        return likelihood[:, :, 0], contra.reshape(*shape, -1)


def _rate_positions(process: Process, strata: Positions) -> dict[str, Positions] | None:
    """Find where each stratum's rates lie among 0, 1 and all values, laid end to end.

    Looking them up there is faster than `Process.rates_at` for each draw. It gives None if some
    rate is computed from others, and so lies nowhere.
    """
    if any(quantity.is_term or quantity.blend for quantity in process.quantities):
        return None
    numbered = {name: positions.astype(float) for name, positions in process.positions.items()}
    rates = process.rates_at(numbered, strata)
    return {name: array[0].astype(int) for name, array in rates.items()}


def _choose(weights: Floats, rows: Positions, rng: np.random.Generator) -> Positions:
    """Draw a column for each of some rows of `weights`, in proportion to the weights."""
    cumulative = np.cumsum(weights, axis=1)
    if not (cumulative[rows, -1] > 0).all():
        raise InputError("What is given of a patient is impossible under these parameters.")
    edges = cumulative.T.take(rows, axis=1)
    return (edges <= rng.random(len(rows)) * edges[-1]).sum(axis=0)
