"""Which of a model's numbers the data support, and which come from the prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from lypymc._domain.arrays import UNKNOWN, Findings
from lypymc._domain.labels import Label
from lypymc._errors import InputError, listing

# With fewer findings, all negative, a uniform prior still leaves a risk of 5%.
MIN_FINDINGS = 20
# Each of these patients has a finding at many levels.
MIN_PATIENTS = 10
# What is meant for sharing shows no label and no count of fewer patients.
MIN_CELL = 5
# So many positive findings without a negative one do not happen by chance.
_SUSPECT = 5
BLANKS = "never negative, so a blank may stand for no, or only a sub-level is reported"

# A column, a label, and sites such as "contra VII".
type Gap = tuple[str, Label, tuple[str, ...]]


@dataclass(frozen=True)
class Support:
    """What a cohort says too little about. What is not named here is supported.

    Attributes:
        sites: Each unsupported site, such as "contra VII", with the reason.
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
        """The gaps that `sites` and `groups` do not cover."""
        small_groups = [(column, label) for column, label, _ in self.groups]
        further = []
        for column, label, sites in self.gaps:
            new_sites = tuple(site for site in sites if site not in self.sites)
            if new_sites and (column, label) not in small_groups:
                further.append((column, label, new_sites))
        return further

    def sentences(self) -> list[str]:
        """Say which sites lack support, in the cohort or in a group."""
        sentences = [gap_sentence(*gap) for gap in self.further_gaps]
        if self.sites:
            sentences.insert(0, sites_sentence(self.sites))
        return sentences


def never_negative(findings: Findings) -> bool:
    """Tell whether a site has many positive findings, and not one negative."""
    return (findings == 1).sum() >= _SUSPECT and not (findings == 0).any()


def judge_sites(
    states: Findings, sides: Sequence[str], levels: Sequence[str], least: int = MIN_FINDINGS
) -> dict[str, str]:
    """Give the reason for each site that findings shaped (patient, side, level) do not support."""
    reasons = {}
    for s, side in enumerate(sides):
        for v, level in enumerate(levels):
            site = f"{side} {level}"
            n_known = int((states[:, s, v] != UNKNOWN).sum())
            if never_negative(states[:, s, v]):
                reasons[site] = BLANKS
            elif n_known < least:
                few = {0: "no finding", 1: "only 1 finding"}
                reasons[site] = few.get(n_known, f"only {n_known} findings")
    return reasons


def judge_midline(status: Findings) -> list[tuple[str, Label, int]]:
    """List each midline status that too few patients have, as an entry of `Support.groups`."""
    sizes = {"no": int((status == 0).sum()), "yes": int((status == 1).sum())}
    return [("midline", name, n) for name, n in sizes.items() if n < MIN_PATIENTS]


def sites_sentence(sites: Mapping[str, str]) -> str:
    by_reason: dict[str, list[str]] = {}
    for site, reason in sites.items():
        by_reason.setdefault(reason, []).append(site)
    named = [f"{listing(alike, 24)} ({reason})" for reason, alike in by_reason.items()]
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
    """Tell whether "k of n" would single out a few patients, by what they have or lack."""
    return 0 < k < least or 0 < n - k < least
