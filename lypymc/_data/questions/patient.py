"""Turn one patient's readings and midline status, as a user words them, into findings."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from lypymc._data.questions.patterns import Atom, find_site, status_code
from lypymc._domain.arrays import UNKNOWN, Findings
from lypymc._domain.graph import SIDES, as_list
from lypymc._domain.labels import MISSING, as_label, is_list
from lypymc._domain.modalities import Modality, position_of, spelled_as, with_overrides
from lypymc._domain.process import Process
from lypymc._errors import InputError, warn


@dataclass(frozen=True, kw_only=True)
class Question:
    """One patient, in the words of `risk`. Nothing here has been checked yet.

    Attributes:
        midline: Whether the tumour extends over the midline, or None if that is unknown.
        modality: The modality that examined the whole neck, if any did.
        ipsi: The ipsilateral levels that it read as positive. It read all others as negative.
        contra: The same for the contralateral levels.
        findings: Single readings by names such as `FNA:contra:II`. They override those above.
        modalities: Accuracies that replace those of the process, or add to them.
        columns: The patient's other columns, such as `t_category`.
    """

    midline: object
    modality: str | None
    ipsi: str | Iterable[str]
    contra: str | Iterable[str]
    findings: Mapping[str, bool | str | None]
    modalities: Mapping[str, Modality] | None
    columns: Mapping[str, object]


@dataclass(frozen=True)
class Grid:
    """A question in which some columns, or midline status, have a list of values.

    Attributes:
        lists: The values of each of them. Midline status comes last.
    """

    question: Question
    lists: Mapping[str, list[object]]

    @classmethod
    def of(cls, question: Question) -> "Grid":
        lists = {}
        for name, value in {**question.columns, "midline": question.midline}.items():
            if not is_list(value):
                continue
            values = np.asarray(value, object).tolist()
            is_flat = isinstance(values, list) and not any(map(is_list, values))
            if not is_flat or not values or len(set(map(as_label, values))) < len(values):
                raise InputError(f"Give {name} one value, or a flat list of different values.")
            lists[name] = values
        return cls(question, lists)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.lists.values()))

    @property
    def coords(self) -> dict[str, Iterable[Any]]:
        """The values as the user gave them, but with "unknown" for None."""
        coords: dict[str, Iterable[Any]] = {}
        for name, values in self.lists.items():
            labels = [MISSING if as_label(value) == MISSING else value for value in values]
            is_mixed = len({isinstance(label, str) for label in labels}) > 1
            coords[name] = np.array(labels, object) if is_mixed else labels
        return coords

    def questions(self) -> Iterator[Question]:
        """Ask for each combination of the values. The last list varies fastest."""
        for values in product(*self.lists.values()):
            columns = {**self.question.columns, **dict(zip(self.lists, values, strict=True))}
            midline = columns.pop("midline", self.question.midline)
            yield replace(self.question, midline=midline, columns=columns)


def readings_of(process: Process, question: Question) -> dict[str, Findings]:
    """Return the patient's readings by modality, each shaped (side, level).

    Modalities merge as they did in the model, except those whose accuracy the question states.
    """
    accuracies = with_overrides(dict(process.modalities), question.modalities)
    names = list(dict.fromkeys([*accuracies, *process.recoding.parts]))
    readings: dict[str, Findings] = {}

    def array_of(modality: str) -> Findings:
        """Return the array to fill in for a modality, which starts as unknown throughout."""
        name = names[position_of("modality", modality, names)]
        unread = np.full((len(SIDES), len(process.graph.levels)), UNKNOWN, np.int8)
        return readings.setdefault(name, unread)

    if question.modality is not None:
        array_of(question.modality)[: len(process.sides)] = 0
    for side, positive_levels in zip(SIDES, (question.ipsi, question.contra), strict=True):
        for level in as_list(positive_levels or ()):
            if question.modality is None:
                raise InputError(f"{side}= lists positive levels, so name the modality.")
            array_of(question.modality)[find_site(process, side, level)] = 1

    if not isinstance(question.findings, Mapping):
        raise InputError('Give findings as a dict, such as {"FNA:contra:II": True}.')
    # Two spellings may name the same reading.
    first_results: dict[tuple[str, Atom], int] = {}
    for title, value in question.findings.items():
        modality, site = _modality_and_site(process, title)
        result = status_code(value, f"The finding {title}")
        first_result = first_results.setdefault((modality.casefold(), site), result)
        if first_result != result:
            raise InputError(
                f"The finding {title} is given twice with different results. Remove one."
            )
        array_of(modality)[site] = result

    kept_apart = [spelled_as(name, names) for name in question.modalities or ()]
    return process.recoding.merged(readings, kept_apart)


def _modality_and_site(process: Process, title: str) -> tuple[str, Atom]:
    """Read a title such as `FNA:contra:II`. Spaces may stand for the colons."""
    words = re.split(r"[:\s]+", str(title).strip())
    if len(words) != 3:
        raise InputError(
            f"Name the finding {title!r} by modality, side and level, as in FNA:contra:II."
        )
    modality, side, level = words
    return modality, find_site(process, side, level)


def midline_status_of(process: Process, question: Question) -> int:
    """Return the midline status as 1, 0 or `UNKNOWN`. A process without crossing ignores it."""
    status = status_code(question.midline, "midline")
    if status != UNKNOWN and not process.crosses:
        warn("This model has no midline crossing, so midline status changes nothing.")
        return UNKNOWN
    return status
