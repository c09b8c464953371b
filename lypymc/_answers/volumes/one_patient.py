"""The target volume of one patient, and how it is shown."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, product
from typing import TYPE_CHECKING

import numpy as np

from lypymc._answers import marks
from lypymc._answers.query import ask
from lypymc._answers.volumes.choosing import LIMIT, QUANTILE, Rule, choose, read_costs
from lypymc._answers.volumes.missing import as_bits, missed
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

# A volume as a user names it: {"ipsi": "II,III", "contra": ["II"]}.
type LevelsBySide = Mapping[str, str | Iterable[str]]


@dataclass(frozen=True, kw_only=True, repr=False)
class Volume:
    """The levels to treat in one patient, as `volume` returns them. It prints as a short report.

    Attributes:
        treat: The levels to treat on each side.
        missed: The chance that an untreated level is involved: its posterior `mean`, and the
            `lower` and `upper` end of its 95% interval.
        safe: Whether the volume meets the rule. Only one that you named may not.
        rule: The rule, in words.
        cost: The cost of the volume. By default the number of its levels.
        levels: For each `side` and `level`: its mean `risk`, whether it is `positive`, `treated`
            and `from_prior`, and `missed_if_changed` and `upper_if_changed`: the chance of a miss
            if only this level went in or out.
        averaged_over: The columns that were not given.
        cautions: The fit's own warnings.

    Examples:
        >>> fit = lp.shipped_fit("oropharynx")
        >>> volume = lp.volume(fit, t_category=1, midline=False, ipsi="II")
        >>> volume.safe
        True
        >>> volume.table.loc["ipsi", "treated"].to_dict()
        {'I': False, 'II': True, 'III': True, 'IV': False, 'V': False, 'VII': False}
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
        """The attribute `levels` as a table, with one row for each side and level."""
        import pandas as pd  # `lypymc volume` starts faster without it.

        return pd.DataFrame(self.levels).set_index(["side", "level"])

    def __repr__(self) -> str:
        treat = "; ".join(f"{side} {listing(levels)}" for side, levels in self.treat.items())
        miss = "{mean:.1%} (95% interval {lower:.1%} to {upper:.1%})".format_map(self.missed)
        lines = [
            f"Treat: {treat}.",
            f"Chance of a miss: {miss}.",
            f"It {'meets' if self.safe else 'does not meet'} the rule that {self.rule}.",
            "",
            f"{'':<12}{'risk':>7}   {'':<10}a miss if only this level changed (upper end)",
            *map(_level_line, self.levels),
            "",
            *self.cautions,
            NO_ADVICE,
        ]
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        return f"<pre style='white-space: pre-wrap'>{html.escape(repr(self))}</pre>"


def _level_line(row: Mapping[str, str | float]) -> str:
    """Format one entry of `Volume.levels`."""
    site = f"{row['side']} {row['level']}"
    line = f"{site:<12}{row['risk']:7.1%}   "
    if row["positive"]:
        line += "positive"
    else:
        decision = "treated" if row["treated"] else "spared"
        line += f"{decision:<10}{row['missed_if_changed']:6.1%} ({row['upper_if_changed']:.1%})"
    if row[marks.MARK]:
        line += "  (from the prior)"
    return line


def what_a_miss_covers(sides: Sequence[str], levels: Iterable[str]) -> str:
    """Say in a sentence that disease outside the fit's levels and sides is no miss."""
    where = "both sides" if len(sides) > 1 else "the ipsilateral side"
    return f"Volumes and misses cover only the levels {listing(levels)}, on {where}."


def named_sites(process: Process, treat: LevelsBySide | None) -> Mask | None:
    """Read the argument `treat` of `volume` into a mask over the sites."""
    if treat is None:
        return None
    if not isinstance(treat, Mapping):
        raise InputError('Name the volume by side, as in {"ipsi": "II,III", "contra": "II"}.')
    chosen = np.zeros((len(process.sides), len(process.graph.levels)), bool)
    for side, levels in treat.items():
        for level in as_list(levels):
            chosen[find_site(process, side, level)] = True
    return chosen.ravel()


def levels_by_side(process: Process, sites: Mask) -> dict[str, list[str]]:
    """Name the levels of each side that a mask over the sites selects."""
    by_side = sites.reshape(len(process.sides), -1).tolist()
    return {
        side: list(compress(process.graph.levels, chosen))
        for side, chosen in zip(process.sides, by_side, strict=True)
    }


def volume(
    fit: Fit,
    *,
    limit: float = LIMIT,
    quantile: float | str = QUANTILE,
    cost: Mapping[str, float] | None = None,
    treat: LevelsBySide | None = None,
    midline: bool | str | None = None,
    modality: str | None = "CT",
    ipsi: str | Iterable[str] = (),
    contra: str | Iterable[str] = (),
    findings: Mapping[str, bool | str | None] | None = None,
    modalities: Mapping[str, Modality] | None = None,
    **columns: object,
) -> Volume:
    """Choose the levels to treat, so that the chance of missing any disease stays below a limit.

    Levels are spared from the lowest risk up, as in the DeEscO trial. A level with a positive
    reading is always treated. For many patients, see `cohort_volume` and `protocol`.

    Args:
        fit: A fit, or the path of a saved one.
        limit: The limit for the chance that any untreated level is involved.
        quantile: The posterior quantile of that chance which must stay below, or `"mean"`.
        cost: Find the cheapest volume instead. Keys are sites (`"ipsi I"`), levels on both sides
            (`"V"`), and sides (`"contra"`) for treating any of their levels. By default a level
            costs 1 and a side 0.
        treat: Score this volume instead, as in `{"ipsi": "II,III,IV", "contra": "II"}`.
        midline: This patient's midline status: True if the tumour extends over the midline, False
            if it does not, and None if that is unknown.
        modality: Every level counts as read on it, negative unless listed. None for no readings.
        ipsi: The ipsilateral levels that are positive on `modality`.
        contra: The contralateral levels that are positive on `modality`.
        findings: Readings to add or override, such as `{"FNA:contra:II": True}`.
        modalities: Accuracies that change or add to those of the fit.
        **columns: `t_category`, and whatever else the model depends on, as in `risk`.

    Returns:
        A `Volume`, with the levels to treat and the chance of a miss.

    Examples:
        >>> fit = lp.shipped_fit("oropharynx")
        >>> lp.volume(fit, t_category=3, midline=True, ipsi="II,III").treat
        {'ipsi': ['I', 'II', 'III', 'IV', 'VII'], 'contra': ['II']}

        The chance of a miss if the contralateral side is not treated:

        >>> one_side = {"ipsi": "I,II,III,IV,V,VII"}
        >>> named = lp.volume(fit, treat=one_side, t_category=3, midline=True, ipsi="II,III")
        >>> round(named.missed["mean"], 2), named.safe
        (0.14, False)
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
    treat: LevelsBySide | None,
) -> Volume:
    """Compute what `volume` returns, from a fit that is already open."""
    process = record.process
    rule = Rule(limit, quantile, read_costs(process, cost))
    query = ask(record, question)
    named = named_sites(process, treat)
    choice = choose(query, rule, named)
    treated = choice.treated[0]
    if named is not None and (treated & ~named).any():
        added = marks.site_names(process).ravel()[treated & ~named]
        warn(f"{listing(added)} is positive, so it counts as treated.")

    # Row i is the volume with site i put in or taken out.
    changed = treated ^ np.eye(len(treated), dtype=bool)
    if_changed = rule.summarise(missed(query, as_bits(~changed)[None]).draws[:, 0])
    from_prior = marks.from_prior(record, query.patients, query.findings.status).ravel()
    levels = [
        {
            "side": side,
            "level": level,
            "risk": choice.risks[0, i].item(),
            "positive": choice.positive[0, i].item(),
            "treated": treated[i].item(),
            "missed_if_changed": if_changed.mean[i].item(),
            "upper_if_changed": if_changed.upper[i].item(),
            marks.MARK: from_prior[i].item(),
        }
        for i, (side, level) in enumerate(product(process.sides, process.graph.levels))
    ]
    miss = choice.missed
    return Volume(
        treat=levels_by_side(process, treated),
        missed={"mean": miss.mean.item(), "lower": miss.lower.item(), "upper": miss.upper.item()},
        safe=miss.judged.item() < limit,
        rule=str(rule),
        cost=float(rule.cost(treated)),
        levels=levels,
        averaged_over=choice.averaged_over,
        cautions=marks.all_cautions(record),
    )
