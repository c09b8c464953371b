"""Count a cohort's patients and findings, and show the counts as text or as HTML."""

import html
from collections.abc import Sequence
from typing import TypedDict

import pandas as pd

from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Mask
from lypymc._domain.graph import SIDES
from lypymc._domain.labels import T_CATEGORIES, Label, as_label
from lypymc._errors import listing, printable


class Summary(TypedDict):
    """The counts of a cohort. `lypymc data --json` prints them, so the keys are a format.

    `t_category`, `midline` and `hospital` count patients by label. `involved` and `unknown` count
    the consensus by side and level. `modalities` names those that make up the consensus.
    """

    patients: int
    t_category: dict[str, int]
    midline: dict[str, int]
    hospital: dict[str, int]
    modalities: list[str]
    involved: dict[str, dict[str, int]]
    unknown: dict[str, dict[str, int]]


def summarise(cohort: CohortRecord, levels: Sequence[str]) -> Summary:
    """Count the patients, and their findings at these levels."""
    table = cohort.table
    consensus = cohort.consensus(levels)
    hospitals = _count_by_label(table["hospital"]) if "hospital" in table else {}
    return {
        "patients": len(table),
        "t_category": _count_by_label(table["t_category"], T_CATEGORIES),
        "midline": _count_by_label(table["midline"], ("yes", "no", "unknown")),
        "hospital": dict(sorted(hospitals.items())),
        "modalities": cohort.usable_modalities(),
        "involved": _count_by_site(consensus == 1, levels),
        "unknown": _count_by_site(consensus == UNKNOWN, levels),
    }


def _count_by_label(column: pd.Series, always_listed: Sequence[Label] = ()) -> dict[str, int]:
    counts = dict.fromkeys(map(str, always_listed), 0)
    for value, count in column.value_counts(dropna=False).items():
        counts[str(as_label(value))] = int(count)
    return counts


def _count_by_site(counted: Mask, levels: Sequence[str]) -> dict[str, dict[str, int]]:
    """Sum a mask shaped (patient, side, level) over the patients."""
    counts = counted.sum(axis=0).tolist()
    return {side: dict(zip(levels, counts[i], strict=True)) for i, side in enumerate(SIDES)}


def as_text(summary: Summary) -> str:
    """Lay out a summary for a terminal."""
    lines = [f"  {title:<18} {printable(text)}" for title, text in _facts(summary).items()]
    findings = _findings_table(summary).to_string()
    return "\n".join([f"Cohort of {summary['patients']} patients", *lines, "", findings])


def as_html(summary: Summary) -> str:
    """Lay out a summary for a notebook."""
    items = [f"<li>{title}: {html.escape(text)}</li>" for title, text in _facts(summary).items()]
    findings = _findings_table(summary).to_html()
    return (
        f"<p><b>Cohort of {summary['patients']} patients</b></p><ul>{''.join(items)}</ul>{findings}"
    )


def _facts(summary: Summary) -> dict[str, str]:
    """Return the lines above the table of findings, each under its title."""
    facts = {
        "T-category": _list_counts(summary["t_category"], before_digits="T"),
        "Midline extension": _list_counts(summary["midline"]),
    }
    if summary["hospital"]:
        facts["Hospitals"] = _list_counts(summary["hospital"])
    facts["Consensus of"] = listing(summary["modalities"])
    return facts


def _list_counts(counts: dict[str, int], before_digits: str = "") -> str:
    entries = []
    for label, count in counts.items():
        prefix = before_digits if label.isdigit() else ""
        entries.append(f"{prefix}{label}: {count}")
    return listing(entries)


def _findings_table(summary: Summary) -> pd.DataFrame:
    involved = {f"{side} involved": summary["involved"][side] for side in SIDES}
    unknown = {f"{side} unknown": summary["unknown"][side] for side in SIDES}
    return pd.DataFrame(involved | unknown).T
