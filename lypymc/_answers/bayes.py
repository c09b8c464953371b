"""Bayes' rule: from the hidden distribution and readings to the probability of disease."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from lypymc._answers import patterns
from lypymc._answers.hidden import Hidden, Shares, integrate, joint, midline_factor, over_states
from lypymc._answers.process import Process
from lypymc._core.graph import SIDES
from lypymc._core.modalities import (
    UNKNOWN,
    Modality,
    detectable,
    spelled_as,
    with_overrides,
)
from lypymc._core.sweep import digits
from lypymc._errors import InputError, listing

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class Accuracy:
    """The modalities that readings may name, and the draws of those that the fit learned."""

    fixed: dict[str, Modality]
    learned: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def of(cls, process: Process, overrides: Mapping[str, Modality] | None) -> "Accuracy":
        fixed = with_overrides(dict(process.spec.modalities), overrides)
        changed = {spelled_as(name, fixed) for name in overrides or {}}
        learned = {
            name: (process.values["sensitivity"][:, m], process.values["specificity"][:, m])
            for m, name in enumerate(process.spec.raw)
            if name not in changed
        }
        return cls(fixed, learned)

    def likelihood(self, name: str, base: int, draws: slice) -> np.ndarray:
        """P(negative), P(positive) and 1, so that a reading is a position: (draw, 3, condition)."""
        modality = self.fixed[name]
        pair = self.learned.get(name) or ([modality.sensitivity], [modality.specificity])
        sensitivity, specificity = (np.array(a if len(a) == 1 else a[draws])[:, None] for a in pair)
        positive = np.where(detectable([modality], base), sensitivity, 1 - specificity)
        return np.stack([1 - positive, positive, np.ones_like(positive)], axis=1)


def weigh(
    process: Process,
    shares: Shares,
    status: np.ndarray,
    readings: Mapping[str, np.ndarray],
    accuracy: Accuracy,
    pattern: patterns.Pattern | None,
) -> np.ndarray:
    """P(readings), then P(readings and each level, or the pattern). Shaped (draw, row, ...)."""
    spec = process.spec
    n_levels, n_states = len(spec.graph.levels), spec.base ** len(spec.graph.levels)
    involved = np.column_stack([np.ones(n_states), digits(n_levels, spec.base) > 0])
    involved_twice = np.tile(involved[:, 1:], (2, 1))
    atoms = set(pattern.atoms if pattern else ())
    truth = pattern.holds(patterns.outcomes(atoms)) if pattern else np.ones((1, 1), bool)

    def emissions(rows: np.ndarray, draws: slice) -> list[np.ndarray]:
        seen = np.ones((1, len(rows), len(SIDES), n_levels, spec.base))
        for name, values in readings.items():
            seen = seen * accuracy.likelihood(name, spec.base, draws)[:, values[rows]]
        factors = {
            (s, v): seen[:, :, s, v, None] for s in range(len(SIDES)) for v in range(n_levels)
        }
        factors[patterns.midline_atom(spec)] = midline_factor(status[rows])
        for atom in atoms:
            positive = np.arange(factors[atom].shape[-1]) > 0
            factors[atom] = factors[atom] * np.array([~positive, positive])
        return [over_states([f for (s, _), f in factors.items() if s == side]) for side in (0, 1)]

    varies = any(len(a) > 1 for name in readings for a in accuracy.learned.get(name, ()))
    fixed = lru_cache(8)(lambda rows: emissions(np.frombuffer(rows, int), slice(1)))

    def measure(hidden: Hidden, rows: np.ndarray, draws: slice) -> np.ndarray:
        ipsi, contra = emissions(rows, draws) if varies else fixed(rows.astype(int).tobytes())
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
    return integrate(process, shares, status, (width,), measure, cost=cost)


def normalised(
    process: Process, weights: np.ndarray, pattern: patterns.Pattern | None
) -> np.ndarray:
    risks = np.minimum(weights[..., 1:] / weights[..., :1], 1)
    if pattern:
        return risks[..., 0]
    return risks.reshape(*risks.shape[:2], len(SIDES), -1)[:, :, : len(process.spec.sides)]


def impossible(
    who: str, readings: Mapping[str, np.ndarray], accuracy: Accuracy, process: Process
) -> InputError:
    spec = process.spec
    seen = np.ones((len(SIDES), len(spec.graph.levels), spec.base))
    for name, values in readings.items():
        seen *= accuracy.likelihood(name, spec.base, slice(1))[0, values]
    for side, level in np.argwhere(~seen.any(axis=-1)):
        names = [name for name, values in readings.items() if values[side, level] != UNKNOWN]
        return InputError(
            f"{who}: the readings of {SIDES[side]} {spec.graph.levels[level]} on {listing(names)} "
            "contradict each other with certainty. Correct one, or make it unknown."
        )
    return InputError(
        f"{who}: the model gives these readings and this midline status probability 0. Check "
        "them against the rates that the model fixes at 0 or 1."
    )
