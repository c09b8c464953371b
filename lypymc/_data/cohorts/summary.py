"""A cohort's counts, as a record, as text and as HTML."""

import html
from collections.abc import Sequence
from typing import TypedDict

import pandas as pd

from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN
from lypymc._domain.graph import SIDES
from lypymc._domain.labels import T_CATEGORIES, as_label
from lypymc._errors import listing, printable


class Summary(TypedDict):
    """Also the output of `lypymc data --json`. Findings are counted by side and level."""

    patients: int
    t_category: dict[str, int]
    midline: dict[str, int]
    hospital: dict[str, int]
    modalities: list[str]
    involved: dict[str, dict[str, int]]
    unknown: dict[str, dict[str, int]]


def summarise(cohort: CohortRecord, levels: Sequence[str]) -> Summary:
    table, consensus = cohort.table, cohort.consensus(levels)

    def counts(column: str, labels: Sequence[object] = ()) -> dict[str, int]:
        found = table[column].value_counts(dropna=False).items() if column in table else []
        return dict.fromkeys(map(str, labels), 0) | {str(as_label(k)): int(n) for k, n in found}

    def per_level(value: int) -> dict[str, dict[str, int]]:
        sums = (consensus == value).sum(axis=0).tolist()
        return {side: dict(zip(levels, sums[i], strict=True)) for i, side in enumerate(SIDES)}

    return {
        "patients": len(table),
        "t_category": counts("t_category", T_CATEGORIES),
        "midline": counts("midline", ("yes", "no", "unknown")),
        "hospital": dict(sorted(counts("hospital").items())),
        "modalities": cohort.usable_modalities(),
        "involved": per_level(1),
        "unknown": per_level(UNKNOWN),
    }


def _parts(record: Summary) -> tuple[dict[str, str], pd.DataFrame]:
    def counts(found: dict[str, int], prefix: str = "") -> str:
        return listing(f"{prefix * name.isdigit()}{name}: {n}" for name, n in found.items())

    facts = {
        "T-category": counts(record["t_category"], "T"),
        "Midline extension": counts(record["midline"]),
    }
    facts |= {"Hospitals": counts(record["hospital"])} if record["hospital"] else {}
    facts |= {"Consensus of": listing(record["modalities"])}
    parts = {"involved": record["involved"], "unknown": record["unknown"]}
    rows = {f"{side} {key}": part[side] for key, part in parts.items() for side in SIDES}
    return facts, pd.DataFrame(rows).T


def as_text(record: Summary) -> str:
    facts, table = _parts(record)
    lines = [f"  {name:<18} {printable(text)}" for name, text in facts.items()]
    return "\n".join([f"Cohort of {record['patients']} patients", *lines, "", table.to_string()])


def as_html(record: Summary) -> str:
    facts, table = _parts(record)
    lines = "".join(f"<li>{name}: {html.escape(text)}</li>" for name, text in facts.items())
    return f"<p><b>Cohort of {record['patients']} patients</b></p><ul>{lines}</ul>{table.to_html()}"
