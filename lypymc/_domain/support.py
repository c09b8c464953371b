"""Which of a model's numbers the data support, and which come from the prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lypymc._domain.arrays import Findings
from lypymc._domain.labels import Label
from lypymc._errors import InputError, listing

# With fewer findings, all negative, a uniform prior still leaves a risk of 5%.
MIN_FINDINGS = 20
# Each of these patients has a finding at many levels.
MIN_PATIENTS = 10
# What is meant for sharing shows no label and no count of fewer patients.
MIN_CELL = 5
# So many positives without a negative are no chance.
_SUSPECT = 5
BLANKS = "never negative, so a blank may stand for no, or only a sub-level is reported"

type Gap = tuple[str, Label, tuple[str, ...]]


@dataclass(frozen=True)
class Support:
    """The verdict on a cohort. What is not named here is supported.

    Attributes:
        sites: Why a site such as "contra VII" is not.
        groups: The column, label and size of each small group with parameters of its own. A
            negative size is withheld, and lies below its absolute value.
        cautions: What casts doubt on every answer, as sentences.
        gaps: The column, label and sites where a group has rates of its own and too few findings.
    """

    sites: Mapping[str, str] = field(default_factory=dict)
    groups: tuple[tuple[str, Label, int], ...] = ()
    cautions: tuple[str, ...] = ()
    gaps: tuple[Gap, ...] = ()

    @property
    def further_gaps(self) -> list[Gap]:
        """Those that `sites` and `groups` do not cover."""
        small = [group[:2] for group in self.groups]
        own = ((c, v, tuple(s for s in at if s not in self.sites)) for c, v, at in self.gaps)
        return [gap for gap in own if gap[2] and gap[:2] not in small]

    def sentences(self) -> list[str]:
        """About all sites that lack support, in the cohort or in a group."""
        overall = [sites_sentence(self.sites)] * bool(self.sites)
        return [*overall, *(gap_sentence(*gap) for gap in self.further_gaps)]


def never_negative(findings: Findings) -> bool:
    return (findings == 1).sum() >= _SUSPECT and not (findings == 0).any()


def judge_sites(
    found: Findings, sides: Sequence[str], levels: Sequence[str], least: int = MIN_FINDINGS
) -> dict[str, str]:
    """From findings shaped (patient, side, level)."""
    verdict = {}
    for s, side in enumerate(sides):
        for v, level in enumerate(levels):
            known = int((found[:, s, v] >= 0).sum())
            if never_negative(found[:, s, v]):
                verdict[f"{side} {level}"] = BLANKS
            elif known < least:
                few = "1 finding" if known == 1 else f"{known} findings"
                verdict[f"{side} {level}"] = f"only {few}" if known else "no finding"
    return verdict


def judge_midline(status: Findings) -> list[tuple[str, Label, int]]:
    sizes = {"no": int((status == 0).sum()), "yes": int((status == 1).sum())}
    return [("midline", name, n) for name, n in sizes.items() if n < MIN_PATIENTS]


def sites_sentence(sites: Mapping[str, str]) -> str:
    reasons = dict.fromkeys(sites.values())
    named = (f"{listing((s for s in sites if sites[s] == r), 24)} ({r})" for r in reasons)
    return (
        f"The data say too little about {'; '.join(named)}. Numbers there come from the prior or "
        "from gaps in the table: do not rely on them."
    )


def group_sentence(column: str, name: Label, n: int) -> str:
    size = n if n >= 0 else f"fewer than {-n}"
    return (
        f"The data say too little about {column} {name} ({size} patients). Numbers for that group "
        "come from the prior: do not rely on them."
    )


def gap_sentence(column: str, name: Label, sites: Sequence[str]) -> str:
    return (
        f"The data say too little about {listing(sites, 24)} for {column} {name} (few findings, or "
        "no negative one). That group has rates of its own, so its numbers there come from the "
        "prior: do not rely on them."
    )


def check_min_patients(least: int) -> None:
    if not isinstance(least, int) or least < 1:
        raise InputError(f"min_patients must be a whole number of at least 1, not {least!r}.")


def is_small(k: float, n: float, least: int) -> bool:
    """Whether "k of n" would single out a few patients, by what they have or what they lack."""
    return 0 < k < least or 0 < n - k < least
