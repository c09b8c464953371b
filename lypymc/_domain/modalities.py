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

    Examples:
        >>> ultrasound = lp.Modality(sensitivity=0.78, specificity=0.85)
        >>> fit = lp.shipped_fit("oropharynx")
        >>> patient = {"t_category": 2, "midline": False, "ipsi": "II"}
        >>> risks = lp.risk(fit, modality="US", modalities={"US": ultrasound}, **patient)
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
    """Find the known name that differs from `name` in case at most. Otherwise give `name`."""
    return next((other for other in known if other.casefold() == name.casefold()), name)


def position_of(kind: str, name: str, known: Sequence[str]) -> int:
    """Find a name in any letter case. The error calls it a `kind`, such as "level"."""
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
            inherited = name in merged and bool(merged[name].microscopic)
            modality = replace(modality, microscopic=inherited)
        merged[name] = modality
    return merged


def detectable(modalities: Sequence[Modality], n_conditions: int) -> Mask:
    """Tell whether a modality sees disease in a condition. Shaped (modality, condition)."""
    if n_conditions == 2:
        return np.array([[False, True]] * len(modalities))
    return np.array([[False, bool(modality.microscopic), True] for modality in modalities])


def chance_positive(modality: Modality, n_conditions: int) -> Floats:
    """Give P(the modality reads positive | condition), for each condition of a level."""
    sees = detectable([modality], n_conditions)[0]
    return np.where(sees, modality.sensitivity, 1 - modality.specificity)


def consensus(readings: Findings, modalities: Sequence[Modality]) -> Findings:
    """Choose the condition under which the readings are more likely. A tie is healthy.

    Args:
        readings: Shaped (patient, modality, ...).

    Returns:
        1 or 0, or unknown where no modality has a reading. Shaped (patient, ...).
    """
    shape = readings.shape[:1] + readings.shape[2:]
    if_healthy = np.ones(shape)
    if_involved = np.ones(shape)
    for position, modality in enumerate(modalities):
        reading = readings[:, position]
        # A reading picks its factor: negative, positive, or as -1 the last, which is unknown.
        if_healthy *= np.array([modality.specificity, 1 - modality.specificity, 1])[reading]
        if_involved *= np.array([1 - modality.sensitivity, modality.sensitivity, 1])[reading]
    # The margin keeps a tie a tie whatever the order of the products.
    involved = (if_involved > if_healthy * (1 + 1e-12)).astype(np.int8)
    involved[(readings == UNKNOWN).all(axis=1)] = UNKNOWN
    return involved
