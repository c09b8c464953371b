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
from lypymc._domain.graph import arcs_across_into, arcs_into, parents_first, parts_of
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


class _Strikes:
    """When each entry of one rate strikes in each patient. Steps count from 1 here.

    Args:
        rate: Shaped (stratum, component, step, entry).
        case: Each patient's stratum and component, as one position.
    """

    def __init__(self, rate: Floats, case: Positions, rng: np.random.Generator) -> None:
        n_strata, n_components, n_steps, n_entries = rate.shape
        rate = rate.reshape(n_strata * n_components, n_steps, n_entries)
        self.is_constant = n_steps == 1
        if self.is_constant:
            # The waiting time is then geometric, which is a rounded exponential.
            hazard = np.abs(np.log1p(-np.minimum(rate[:, 0], 1)))
            exponential = rng.standard_exponential((n_entries, len(case)))
            self.waits = np.floor(exponential / hazard.T.take(case, axis=1)) + 1
        else:
            chance = rate.T.take(case, axis=2)  # Shaped (entry, step, patient).
            steps = np.arange(1, n_steps + 1)[:, None]
            self.steps = np.where(rng.random(chance.shape) < chance, steps, np.inf)

    def first_after(self, start: Floats | int, entry: int | slice = slice(None)) -> Floats:
        """Find the first step after `start` in which an entry strikes. Ask once for each entry."""
        if self.is_constant:
            return start + self.waits[entry]
        steps = self.steps[entry]
        return np.where(steps > start, steps, np.inf).min(axis=-2)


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
        # In a cascade, a parent spreads in the very step that involves it, and so one step sooner.
        self.lead = int(process.cascade)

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
        """Give the rates as `Process.rates_at` does, without the axis of the draws."""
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
        stays = np.broadcast_to(1 - rates["p_cross"][..., 0], (n_strata, n_components, n_times - 1))
        lateral = np.concatenate([1 - rates["p_onset"], stays], axis=-1).cumprod(axis=-1)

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

        def strikes(name: str) -> _Strikes:
            return _Strikes(rates[name], case, rng)

        # The step in which each level becomes involved, and in which it becomes macroscopic.
        onset = np.empty((len(process.sides), len(self.arcs_into), len(case)))
        grown = np.full(onset.shape, np.inf)
        for side in range(len(process.sides)):
            # First come the causes from outside the side, and then the spread within it.
            onset[side] = strikes(TRACK_RATES["b"][side]).first_after(0)
            along_arc = strikes(TRACK_RATES["t"][side])
            if side == 1 and process.has("b_crossed"):
                # From the step in which the tumour crosses, b_crossed takes over.
                after_crossing = strikes("b_crossed").first_after(np.maximum(crossing - 1, 0))
                onset[side] = np.where(onset[side] < crossing, onset[side], after_crossing)
            if side == 1 and process.graph.across:
                self._spread_across(onset, strikes("t_across"))
            if process.n_conditions == 2:
                self._spread_within(onset[side], along_arc)
            else:
                from_micro = strikes(TRACK_RATES["t_micro"][side])
                growth = strikes("growth")
                self._spread_and_grow(onset[side], grown[side], from_micro, along_arc, growth)
        conditions = (onset <= diagnosis).astype(int) + (grown <= diagnosis)
        return _Truth(component, conditions.transpose(2, 0, 1), crossing <= diagnosis)

    def _spread_across(self, onset: Floats, across: _Strikes) -> None:
        """Bring the contralateral onsets (side, level, patient) forward by the arcs across."""
        ipsi, contra = onset
        for level in self.arcs_into:
            for arc, parent in arcs_across_into(self.process.graph, level):
                arrival = across.first_after(ipsi[parent] - self.lead, arc)
                contra[level] = np.fmin(contra[level], arrival)

    def _spread_within(self, onset: Floats, along_arc: _Strikes) -> None:
        """Bring one side's onsets (level, patient) forward by its own arcs, parents first."""
        for level, arcs in self.arcs_into.items():
            for arc, parent in arcs:
                arrival = along_arc.first_after(onset[parent] - self.lead, arc)
                onset[level] = np.fmin(onset[level], arrival)

    def _spread_and_grow(
        self,
        onset: Floats,
        grown: Floats,
        from_micro: _Strikes,
        from_macro: _Strikes,
        growth: _Strikes,
    ) -> None:
        """Do the same with three states, and fill in when each level has grown."""
        for level, arcs in self.arcs_into.items():
            for arc, parent in arcs:
                # A parent spreads with t_micro until it has grown, and then with t.
                change = grown[parent] - self.lead
                early = from_micro.first_after(onset[parent] - self.lead, arc)
                arrival = np.where(early <= change, early, from_macro.first_after(change, arc))
                onset[level] = np.fmin(onset[level], arrival)
            grown[level] = growth.first_after(onset[level], level)

    def _draw_given_readings(
        self, rates: QuantityValues, values: QuantityValues, rng: np.random.Generator
    ) -> _Truth:
        """Draw the course given the readings, and then each side's state given both."""
        process = self.process
        stratum = self.stratum
        patient = np.arange(len(stratum))
        # The strata take the place of the draws here.
        courses = evolve(process, rates).courses(rates["mixing"] * rates["times"])
        shape = len(self.strata), process.n_components, -1
        priors = [side.reshape(*shape, side.shape[-1]) for side in (courses.ipsi, courses.contra)]
        sides = list(zip(priors, self._likelihoods_of_given(values), strict=True))

        weights = courses.weight.reshape(shape)[stratum]
        for s in range(len(self.strata)):
            members = stratum == s
            for prior, likelihood in sides:
                weights[members] *= np.einsum("kcx,pkx->pkc", prior[s], likelihood[members])
        chosen = _choose(weights.reshape(len(patient), -1), patient, rng)
        component, course = np.divmod(chosen, weights.shape[-1])

        ipsi, contra = (
            _choose(
                prior[stratum, component, course] * likelihood[patient, component], patient, rng
            )
            for prior, likelihood in sides
        )
        crossed, contra = np.divmod(contra, process.n_states)
        table = level_conditions(len(process.graph.levels), process.n_conditions)
        conditions = np.stack([table[ipsi], table[contra]], axis=1)
        return _Truth(component, conditions[:, : len(process.sides)], crossed == 1)

    def _likelihoods_of_given(self, values: QuantityValues) -> tuple[Floats, Floats]:
        """Compute P(what is given | state) for both sides, shaped (patient, component, state).

        As in `Courses`, the contralateral states stand twice: not crossed, and then crossed.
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
