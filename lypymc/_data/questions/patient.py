"""The readings of one patient."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from lypymc._data.questions import patterns
from lypymc._domain.arrays import UNKNOWN, Findings
from lypymc._domain.graph import SIDES, as_list
from lypymc._domain.modalities import Modality, position_of, spelled_as, with_overrides
from lypymc._domain.process import Process
from lypymc._errors import InputError, warn


@dataclass(frozen=True, kw_only=True)
class Question:
    """One patient, in the words of `risk`."""

    midline: bool | str | None
    modality: str | None
    ipsi: str | Iterable[str]
    contra: str | Iterable[str]
    findings: Mapping[str, bool | str | None]
    modalities: Mapping[str, Modality] | None
    columns: Mapping[str, object]


def readings_of(process: Process, question: Question) -> dict[str, Findings]:
    """Shaped (side, level), by modality. Those without a stated accuracy merge as in the model."""
    accuracies = with_overrides(dict(process.modalities), question.modalities)
    known = list(dict.fromkeys([*accuracies, *process.recoding.parts]))
    modality, findings = question.modality, question.findings
    readings: dict[str, Findings] = {}

    def of(name: str) -> Findings:
        blank = np.full((len(SIDES), len(process.graph.levels)), UNKNOWN, np.int8)
        return readings.setdefault(known[position_of("modality", name, known)], blank)

    if modality is not None:
        of(modality)[: len(process.sides)] = 0
    for side, levels in zip(SIDES, (question.ipsi, question.contra), strict=True):
        for level in as_list(levels or ()):
            if modality is None:
                raise InputError(f"{side}= lists positive levels, so name the modality.")
            of(modality)[patterns.find_site(process, side, level)] = 1
    if not isinstance(findings, Mapping):
        raise InputError('Give findings as a dict, such as {"FNA:contra:II": True}.')
    done: dict[tuple[str, patterns.Atom], int] = {}
    for site, value in findings.items():
        parts = re.split(r"[:\s]+", str(site).strip())
        if len(parts) != 3:
            raise InputError(
                f"Name the finding {site!r} by modality, side and level, as in FNA:contra:II."
            )
        atom, code = (
            patterns.find_site(process, *parts[1:]),
            patterns.status_code(value, f"The finding {site}"),
        )
        if done.setdefault((parts[0].casefold(), atom), code) != code:
            raise InputError(
                f"The finding {site} is given twice with different results. Remove one."
            )
        of(parts[0])[atom] = code
    return process.recoding.merged(
        readings, [spelled_as(m, known) for m in question.modalities or ()]
    )


def status_of(process: Process, question: Question) -> int:
    status = patterns.status_code(question.midline, "midline")
    if status != UNKNOWN and not process.crosses:
        warn("This model has no midline crossing, so midline status changes nothing.")
    return status if process.crosses else UNKNOWN
