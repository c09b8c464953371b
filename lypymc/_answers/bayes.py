"""Bayes' rule: from the hidden distribution and readings to the probability of disease."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from lypymc._answers.hidden_state import Hidden, Shares, integrate, joint
from lypymc._data.questions import patterns
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Positions
from lypymc._domain.evolution import (
    level_likelihoods,
    midline_factor,
    over_states,
    whole_likelihoods,
)
from lypymc._domain.graph import SIDES
from lypymc._domain.modalities import Modality, chance_positive, spelled_as, with_overrides
from lypymc._domain.moves import level_conditions
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing
from lypymc._fits.record import FitRecord


@dataclass(frozen=True)
class Accuracy:
    """The modalities that readings may name, and those among them whose accuracy is the fit's."""

    fixed: dict[str, Modality]
    fitted: tuple[str, ...] = ()

    @classmethod
    def of(cls, record: FitRecord, overrides: Mapping[str, Modality] | None) -> "Accuracy":
        fixed = with_overrides(dict(record.process.modalities), overrides)
        changed = {spelled_as(name, fixed) for name in overrides or {}}
        return cls(fixed, tuple(name for name in record.process.raw if name not in changed))

    def positive(self, process: Process, name: str, hidden: Hidden) -> Floats:
        """P(a positive reading), shaped (draw, 1, side, level, condition)."""
        fixed = chance_positive(self.fixed[name], process.n_conditions)[None, None, None, None]
        own = hidden.positive[name] if name in self.fitted else fixed
        return np.broadcast_to(
            own, (len(own), 1, len(SIDES), len(process.graph.levels), process.n_conditions)
        )


@dataclass(frozen=True)
class Known:
    """What is known of some rows: midline status, and readings (row, side, level) by modality."""

    status: Findings
    readings: Mapping[str, Findings]
    accuracy: Accuracy
    # If rows were repeated, the first that each stands for.
    origin: Positions | None = None

    def emissions(
        self,
        process: Process,
        hidden: Hidden,
        rows: Positions,
        outcomes: Mapping[patterns.Atom, Floats],
    ) -> list[Floats]:
        """Each side's P(what is known, and outcomes | state), shaped (draw, row, outcome, state).

        Args:
            outcomes: For some atoms, P(each outcome | condition), to (draw, row, 2, condition).
        """
        n_levels, wholes = len(process.graph.levels), []
        seen = np.ones((1, len(rows), len(SIDES), n_levels, process.n_conditions))
        for name, values in self.readings.items():
            positive = self.accuracy.positive(process, name, hidden)
            if (values[rows] != UNKNOWN).any():
                seen = seen * level_likelihoods(process, values[rows], positive)
            if (values[rows, :, n_levels:] != UNKNOWN).any():
                wholes.append(whole_likelihoods(process, values[rows], positive)[:, :, :, None])
        factors = {(s, v): seen[:, :, s, v, None] for s, v in np.ndindex(len(SIDES), n_levels)}
        factors[patterns.midline_atom(process)] = midline_factor(self.status[rows])
        for atom, chance in outcomes.items():
            factors[atom] = factors[atom] * chance
        sides = [over_states([f for (s, _), f in factors.items() if s == side]) for side in (0, 1)]
        for found in wholes:
            sides = [sides[0] * found[:, :, 0], sides[1] * np.tile(found[:, :, 1], 2)]
        return sides

    def remembered[T](
        self, record: FitRecord, compute: Callable[[Hidden, Positions], T]
    ) -> Callable[[Hidden, Positions], T]:
        """What follows from accuracies is not found again for each draw, unless one was learned."""
        used = [name for name in self.readings if name in self.accuracy.fitted]
        if record.varies(q for name in used for q in record.process.accuracy_of(name)):
            return compute
        known: dict[tuple[object, ...], T] = {}

        def recall(hidden: Hidden, rows: Positions) -> T:
            if (found := known.get(key := (hidden.key, rows.tobytes()))) is None:
                if len(known) > 16:
                    known.clear()
                found = known[key] = compute(hidden.at(slice(1)), rows)
            return found

        return recall


def truth_of(process: Process, atom: patterns.Atom) -> Floats:
    """The outcomes no and yes of the true state."""
    involved = np.arange(2 if atom == patterns.midline_atom(process) else process.n_conditions) > 0
    return np.array([~involved, involved], float)


def weigh(
    record: FitRecord, shares: Shares, evidence: Known, pattern: patterns.Pattern | None
) -> Floats:
    """P(readings), then P(readings and each level, or the pattern). Shaped (draw, row, ...)."""
    process = record.process
    n_levels, n_states = (
        len(process.graph.levels),
        process.n_conditions ** len(process.graph.levels),
    )
    involved = np.column_stack(
        [np.ones(n_states), level_conditions(n_levels, process.n_conditions) > 0]
    )
    involved_twice = np.tile(involved[:, 1:], (2, 1))
    atoms = set(pattern.atoms if pattern else ())
    truth = pattern.holds(patterns.outcomes(atoms)) if pattern else np.ones((1, 1), bool)
    outcomes = {atom: truth_of(process, atom) for atom in atoms}
    emissions = evidence.remembered(record, partial(evidence.emissions, process, outcomes=outcomes))

    def measure(hidden: Hidden, rows: Positions) -> Floats:
        ipsi, contra = emissions(hidden, rows)
        if pattern:
            table = joint(hidden, ipsi, contra)
            return np.stack([table.sum(axis=(2, 3)), table[:, :, truth].sum(axis=2)], axis=-1)
        ipsi, contra, weight = ipsi[:, :, 0], contra[:, :, 0], hidden.weight[:, None]
        # Each side's states, weighted by how well each course explains the other side.
        left = (contra @ hidden.contra.mT * weight) @ hidden.ipsi
        right = (ipsi @ hidden.ipsi.mT * weight) @ hidden.contra
        left *= ipsi
        right *= contra
        return np.concatenate([left @ involved, right @ involved_twice], axis=-1)

    width, cost = 2 if pattern else 1 + 2 * n_levels, truth.size + n_states * sum(truth.shape)
    return integrate(record, shares, evidence.status, (width,), measure, cost=cost)


def normalised(record: FitRecord, weights: Floats, pattern: patterns.Pattern | None) -> Floats:
    risks = np.minimum(weights[..., 1:] / weights[..., :1], 1)
    if pattern:
        return risks[..., 0]
    return risks.reshape(*risks.shape[:2], len(SIDES), -1)[:, :, : len(record.process.sides)]


def impossible(who: str, evidence: Known, row: int, process: Process) -> InputError:
    readings = {name: values[row] for name, values in evidence.readings.items()}
    seen = np.ones((len(SIDES), len(process.graph.levels), process.n_conditions))
    for name, values in readings.items():
        seen *= level_likelihoods(
            process, values, chance_positive(evidence.accuracy.fixed[name], process.n_conditions)
        )
    for side, level in np.argwhere(~seen.any(axis=-1)):
        names = [name for name, values in readings.items() if values[side, level] != UNKNOWN]
        return InputError(
            f"{who}: the readings of {SIDES[side]} {process.graph.levels[level]} "
            f"on {listing(names)} "
            "contradict each other with certainty. Correct one, or make it unknown."
        )
    return InputError(
        f"{who}: the model gives these readings and this midline status probability 0. Check "
        "them against the rates that the model fixes at 0 or 1."
    )
