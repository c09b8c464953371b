"""How well each kind of examination sees disease, and the consensus of several."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask
from lypymc._errors import InputError, unknown_name


@dataclass(frozen=True, kw_only=True)
class Modality:
    """The accuracy of one kind of examination.

    Attributes:
        sensitivity: Probability that an involved level reads positive.
        specificity: Probability that a healthy level reads negative.
        microscopic: Whether it sees microscopic disease. Matters only to three-state models.
            By default as the modality that it replaces, and otherwise not.
    """

    sensitivity: float
    specificity: float
    microscopic: bool | None = None

    def __post_init__(self) -> None:
        for name in ("sensitivity", "specificity"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 <= float(value) <= 1:
                raise InputError(f"The {name} {value!r} is not a probability. Write 81% as 0.81.")
            object.__setattr__(self, name, float(value))


STANDARD_MODALITIES: Mapping[str, Modality] = {
    "CT": Modality(sensitivity=0.81, specificity=0.76, microscopic=False),
    "MRI": Modality(sensitivity=0.81, specificity=0.63, microscopic=False),
    "PET": Modality(sensitivity=0.79, specificity=0.86, microscopic=False),
    "pCT": Modality(sensitivity=0.81, specificity=0.86, microscopic=False),
    "diagnostic_consensus": Modality(sensitivity=0.81, specificity=0.86, microscopic=False),
    "FNA": Modality(sensitivity=0.80, specificity=0.98, microscopic=True),
    "pathology": Modality(sensitivity=1.0, specificity=1.0, microscopic=True),
}
PERFECT = STANDARD_MODALITIES["pathology"]


def spelled_as(name: str, known: Iterable[str]) -> str:
    """The known name that differs from `name` in case at most, else `name`."""
    return next((other for other in known if other.casefold() == name.casefold()), name)


def position_of(kind: str, name: str, known: Sequence[str]) -> int:
    """The position of a name in any letter case."""
    spelled = spelled_as(str(name).strip(), known)
    if spelled not in known:
        raise unknown_name(kind, name, known)
    return known.index(spelled)


def with_overrides(
    modalities: Mapping[str, Modality], overrides: Mapping[str, Modality] | None
) -> dict[str, Modality]:
    """Change or add modalities."""
    merged = dict(modalities)
    for name, modality in (overrides or {}).items():
        if not isinstance(modality, Modality):
            raise InputError(
                f"Give the accuracy of {name!r} as Modality(sensitivity=..., specificity=...)."
            )
        name = spelled_as(name, merged)
        if modality.microscopic is None:
            modality = replace(
                modality, microscopic=bool(name in merged and merged[name].microscopic)
            )
        merged[name] = modality
    return merged


def detectable(modalities: Sequence[Modality], base: int) -> Mask:
    """Whether each modality (rows) can see each state of a level (columns)."""
    if base == 2:
        return np.array([[False, True]] * len(modalities))
    return np.array([[False, bool(modality.microscopic), True] for modality in modalities])


def chance_positive(modality: Modality, base: int) -> Floats:
    """For each condition of a level."""
    return np.where(detectable([modality], base)[0], modality.sensitivity, 1 - modality.specificity)


def state_likelihoods(readings: Findings, modalities: Sequence[Modality]) -> tuple[Floats, Floats]:
    """P(readings | healthy) and P(readings | involved), over the modality axis 1."""
    shape = readings.shape[:1] + readings.shape[2:]
    healthy, involved = np.ones(shape), np.ones(shape)
    for position, modality in enumerate(modalities):
        reading = readings[:, position]
        # The last entry serves the code -1.
        healthy *= np.array([modality.specificity, 1 - modality.specificity, 1])[reading]
        involved *= np.array([1 - modality.sensitivity, modality.sensitivity, 1])[reading]
    return healthy, involved


def consensus(readings: Findings, modalities: Sequence[Modality]) -> Findings:
    """The more likely state given the readings along axis 1. A tie is healthy."""
    healthy, involved = state_likelihoods(readings, modalities)
    # The margin keeps a tie a tie whatever the order of the products.
    verdict = (involved > healthy * (1 + 1e-12)).astype(np.int8)
    verdict[(readings == UNKNOWN).all(axis=1)] = UNKNOWN
    return verdict
