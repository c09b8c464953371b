"""The target volume of one patient."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lypymc._answers import marks
from lypymc._answers.asked import ask
from lypymc._answers.volumes.choosing import LIMIT, QUANTILE, Rule, choose, read_costs, summarised
from lypymc._answers.volumes.missing import as_bits, missed, n_sites
from lypymc._data.questions.patient import Question
from lypymc._data.questions.patterns import find_site
from lypymc._domain.arrays import Mask
from lypymc._domain.graph import as_list
from lypymc._domain.modalities import Modality
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing, printable, warn
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord

if TYPE_CHECKING:
    import pandas as pd

NO_ADVICE = "This is research software, not a medical device, and no treatment advice."

# The levels of each side.
type Named = Mapping[str, str | Iterable[str]]


@dataclass(frozen=True, kw_only=True, repr=False)
class Volume:
    """The levels to treat in one patient.

    Attributes:
        treat: The levels of each side.
        missed: The `mean`, `lower` and `upper` (95%) chance that an untreated level is involved.
        safe: Whether the volume meets the rule. Only one that you named may not.
        rule: The rule, in words.
        cost: By default the number of levels.
        levels: For each `side` and `level`: its mean `risk`, whether it is `positive`, `treated`
            and `from_prior`, and `missed_if_changed` and `upper_if_changed`: the chance of a miss
            if only this level went in or out.
        averaged_over: The columns that were not given.
        cautions: The fit's own warnings.
    """

    treat: dict[str, list[str]]
    missed: dict[str, float]
    safe: bool
    rule: str
    cost: float
    levels: list[dict[str, str | float]]
    averaged_over: list[str]
    cautions: list[str]

    @property
    def table(self) -> "pd.DataFrame":
        """`levels` as a table."""
        import pandas as pd

        return pd.DataFrame(self.levels).set_index(["side", "level"])

    def __repr__(self) -> str:
        treat = "; ".join(f"{side} {listing(levels)}" for side, levels in self.treat.items())
        lines = [
            f"Treat: {treat}.",
            "Chance of a miss: {mean:.1%} (95% interval {lower:.1%} to {upper:.1%}).".format_map(
                self.missed
            ),
            f"It {'meets' if self.safe else 'does not meet'} the rule that {self.rule}.",
            "",
            f"{'':<12}{'risk':>7}   {'':<10}a miss if only this level changed (upper end)",
        ]
        for row in self.levels:
            state = "positive" if row["positive"] else "treated" if row["treated"] else "spared"
            change = "{missed_if_changed:6.1%} ({upper_if_changed:.1%})".format_map(row)
            mark = "  (from the prior)" * bool(row[marks.MARK])
            site = f"{row['side']} {row['level']}"
            line = f"{site:<12}{row['risk']:7.1%}   {state:<10}{'' if row['positive'] else change}"
            lines.append(line.rstrip() + mark)
        return printable("\n".join([*lines, "", *self.cautions, NO_ADVICE]))

    def _repr_html_(self) -> str:
        return f"<pre style='white-space: pre-wrap'>{html.escape(repr(self))}</pre>"


def what_a_miss_covers(sides: Sequence[str], levels: Iterable[str]) -> str:
    where = "both sides" if len(sides) > 1 else "the ipsilateral side"
    return f"Volumes and misses cover only the levels {listing(levels)}, on {where}."


def named_sites(process: Process, treat: Named | None) -> Mask | None:
    if treat is None:
        return None
    if not isinstance(treat, Mapping):
        raise InputError('Name the volume by side, as in {"ipsi": "II,III", "contra": "II"}.')
    chosen = np.zeros((len(process.sides), len(process.graph.levels)), bool)
    for side, levels in treat.items():
        for level in as_list(levels):
            chosen[find_site(process, side, level)] = True
    return chosen.ravel()


def by_side(process: Process, sites: Mask) -> dict[str, list[str]]:
    rows: Sequence[list[bool]] = sites.reshape(len(process.sides), -1).tolist()
    return {
        side: [level for level, chosen in zip(process.graph.levels, row, strict=True) if chosen]
        for side, row in zip(process.sides, rows, strict=True)
    }


def volume(
    fit: Fit,
    *,
    limit: float = LIMIT,
    quantile: float | str = QUANTILE,
    cost: Mapping[str, float] | None = None,
    treat: Named | None = None,
    midline: bool | str | None = None,
    modality: str | None = "CT",
    ipsi: str | Iterable[str] = (),
    contra: str | Iterable[str] = (),
    findings: Mapping[str, bool | str | None] | None = None,
    modalities: Mapping[str, Modality] | None = None,
    **columns: object,
) -> Volume:
    """The levels to treat, so that the chance of missing any disease stays below a limit.

    Levels are spared from the lowest risk up, as in the DeEscO trial. A level with a positive
    reading is always treated. The other arguments describe the patient, as in `risk`.

    Args:
        fit: A fit, or the path of a saved one.
        limit: For the chance that any untreated level is involved.
        quantile: The posterior quantile of that chance which must stay below, or `"mean"`.
        cost: Find the cheapest volume instead. Keys are sites (`"ipsi I"`), levels on both sides
            (`"V"`), and sides (`"contra"`) for treating any of their levels. By default a level
            costs 1 and a side 0.
        treat: Score this volume instead, as in `{"ipsi": "II,III,IV", "contra": "II"}`.
    """
    question = Question(
        midline=midline,
        modality=modality,
        ipsi=ipsi,
        contra=contra,
        findings=findings or {},
        modalities=modalities,
        columns=columns,
    )
    return volume_of(open_fit(fit), question, limit, quantile, cost, treat)


def volume_of(
    record: FitRecord,
    question: Question,
    limit: float,
    quantile: float | str,
    cost: Mapping[str, float] | None,
    treat: Named | None,
) -> Volume:
    process, rule = record.process, Rule(limit, quantile, read_costs(record.process, cost))
    asked, named = ask(record, question), named_sites(process, treat)
    choice = choose(asked, rule, named)
    sites = [(side, level) for side in process.sides for level in process.graph.levels]
    treated, (mean, lower, upper, judged) = choice.treated[0], choice.missed[0].tolist()
    if named is not None and (added := np.flatnonzero(treated & ~named).tolist()):
        warn(f"{listing(' '.join(sites[i]) for i in added)} is positive, so it counts as treated.")
    changed = as_bits(~treated) ^ 1 << np.arange(n_sites(process))
    others = summarised(missed(asked, changed[None])[0][:, 0], rule)
    weak = marks.from_prior(record, asked.patients, asked.evidence.status).ravel()
    table = {
        "risk": choice.risks[0],
        "positive": choice.positive[0],
        "treated": treated,
        "missed_if_changed": others[:, 0],
        "upper_if_changed": others[:, 2],
        marks.MARK: weak,
    }
    return Volume(
        treat=by_side(process, treated),
        missed={"mean": mean, "lower": lower, "upper": upper},
        safe=judged < limit,
        rule=str(rule),
        cost=float(rule.cost(process, treated)),
        levels=[
            {"side": side, "level": level} | {name: own[i].item() for name, own in table.items()}
            for i, (side, level) in enumerate(sites)
        ],
        averaged_over=choice.averaged_over,
        cautions=marks.all_cautions(record),
    )
