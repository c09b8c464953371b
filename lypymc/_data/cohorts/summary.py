"""A cohort's counts, as a record, as text and as HTML."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from lypymc._core.graph import SIDES
from lypymc._core.labels import T_CATEGORIES, label
from lypymc._core.modalities import UNKNOWN
from lypymc._errors import listing, printable


def summarise(
    table: pd.DataFrame, consensus: np.ndarray, levels: Sequence[str], modalities: Sequence[str]
) -> dict[str, Any]:
    def counts(column: str, labels: Sequence[object] = ()) -> dict[str, int]:
        found = table[column].value_counts(dropna=False).items() if column in table else []
        return dict.fromkeys(map(str, labels), 0) | {str(label(k)): int(n) for k, n in found}

    def per_level(value: int) -> dict[str, dict[str, int]]:
        sums = (consensus == value).sum(axis=0).tolist()
        return {side: dict(zip(levels, sums[i], strict=True)) for i, side in enumerate(SIDES)}

    return {
        "patients": len(table),
        "t_category": counts("t_category", T_CATEGORIES),
        "midline": counts("midline", ("yes", "no", "unknown")),
        "hospital": dict(sorted(counts("hospital").items())),
        "modalities": list(modalities),
        "involved": per_level(1),
        "unknown": per_level(UNKNOWN),
    }


def _parts(record: dict[str, Any]) -> tuple[dict[str, str], pd.DataFrame]:
    def counts(key: str, prefix: str = "") -> str:
        return listing(f"{prefix}{name}: {n}" for name, n in record[key].items())

    facts = {"T-category": counts("t_category", "T"), "Midline extension": counts("midline")}
    facts |= {"Hospitals": counts("hospital")} if record["hospital"] else {}
    facts |= {"Consensus of": listing(record["modalities"])}
    rows = {f"{side} {key}": record[key][side] for key in ("involved", "unknown") for side in SIDES}
    return facts, pd.DataFrame(rows).T


def as_text(record: dict[str, Any]) -> str:
    facts, table = _parts(record)
    lines = [f"  {name:<18} {printable(text)}" for name, text in facts.items()]
    return "\n".join([f"Cohort of {record['patients']} patients", *lines, "", table.to_string()])


def as_html(record: dict[str, Any]) -> str:
    facts, table = _parts(record)
    lines = "".join(f"<li>{name}: {html.escape(text)}</li>" for name, text in facts.items())
    return f"<p><b>Cohort of {record['patients']} patients</b></p><ul>{lines}</ul>{table.to_html()}"
