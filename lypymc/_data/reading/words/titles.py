"""Read the words of one title."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from lypymc._data import vocabulary
from lypymc._data.reading.words.spellings import LEVEL, answer, t_category
from lypymc._data.vocabulary import meanings, plain, spellings
from lypymc._domain.graph import is_anatomical, level_name

# How surely a title names the T-category.
MAYBE, IN_WORDS, OWN = 1, 2, 3
_ALIASES = {
    "t_stage": "t_category",
    "extension": "midline",
    "midline_extension": "midline",
    "institution": "hospital",
    "stage_prefix": "t_stage_prefix",
}
_TITLES = {role: spellings(words) for role, words in vocabulary.TITLES.items()}
_FILLERS = spellings(vocabulary.TITLE_FILLERS)
_SIDES, _WORDS = meanings(vocabulary.SIDES), meanings(vocabulary.FINDING_WORDS)
_OWN_FORM = r"(.+?)[_ .-]+({})[_ .-]+(.+)"
_NUMBERED = re.compile(
    r"(patient|patienten|pat|pt|case|fall|record|subject|study|participant|person) ?"
    r"(id|identifier|no|nr|num|number|nummer|code)"
)
_REMARK = re.compile(r"(?<=.)[(\[].*[)\]]")
_LEGEND = re.compile(r"(\w+)(?: ?[=:] ?|(?<=\b[01])[ -]+(?=[^\W\d]+\b))(\w+)")
_REMARKS = {*vocabulary.REMARKS.casefold().split(", "), *_FILLERS, *_SIDES}
_REMARKS |= set(meanings(vocabulary.MODALITIES))
_RUN_TOGETHER = re.compile(
    rf"(?<=[a-z]{{3}})(?=[A-Z])|(?<=[0-9])(?=[A-Z][a-z]{{2}}|[LR]\b)|(?i:(?<=[a-z])(?=[0-9]|ipsi|contra)"
    rf"|(?:(?<=ipsi)|(?<=contra)|(?<=left)|(?<=right)|(?<=level))(?={LEVEL}(?![a-z])))"
)


@dataclass(frozen=True)
class Site:
    """What a title says of a finding. Any part may be missing.

    Attributes:
        nodes: "positive" or "examined", if it may count nodes.
        rest: The words that were not understood.
        names_levels: Whether it has a word such as "level".
    """

    modality: str = ""
    side: str = ""
    level: str = ""
    nodes: str = ""
    rest: str = ""
    names_levels: bool = False

    @property
    def parts(self) -> set[str]:
        return {part for part in ("modality", "side", "level") if getattr(self, part)}

    def __str__(self) -> str:
        return "_".join(part for part in (self.modality, self.side, self.level, self.nodes) if part)


def column_name(text: str) -> str:
    name = re.sub(r"[\s.-]+", "_", text.strip().casefold())
    return _ALIASES.get(name, name)


def bare(text: str) -> str:
    """The words of a title, without fillers and without a remark in brackets."""
    words = plain(_REMARK.sub("", text)).split()
    return " ".join(word for word in words if word not in _FILLERS)


def names(role: str, text: str) -> bool:
    """Whether a title is among those of a column with a fixed meaning."""
    words = bare(text)
    if role == "t_category":
        words = re.sub(r"^(clinical|pathologic|pathological) |^y?[cp] ?(?=t)", "", words)
    if role == "id" and _NUMBERED.fullmatch(words):
        return True
    if words not in _TITLES[role] and words.replace(" ", "") not in _joined(role):
        return False
    return role == "id" or all(_is_harmless(remark, role) for remark in _REMARK.findall(text))


def _values(word: str) -> dict[object, object]:
    """What each kind of column would read in a cell with this word."""
    found: dict[object, object] = {}
    for parse in (answer, t_category):
        with suppress(ValueError):
            found[parse] = parse(word)
    return found


def _is_harmless(remark: str, role: str) -> bool:
    """Whether it only lists values as they are read anyway. `(0=yes)` and `(tested)` do not."""
    for code, meaning in _LEGEND.findall(remark):
        read, meant = _values(code), _values(meaning)
        if any(read[parse] != meant[parse] for parse in read.keys() & meant.keys()):
            return False
    own = _REMARKS.union(*(title.split() for title in _TITLES[role]))
    return all(
        word in own or _values(word) or re.fullmatch(rf"{LEVEL}|(tnm|ajcc|icd)?\d+(th)?", word)
        for word in plain(remark).split()
    )


@cache
def _joined(role: str) -> set[str]:
    return {words.replace(" ", "") for words in _TITLES[role]}


def t_rank(text: str) -> int:
    """`CT` is also a modality and `Pt` a patient, so only their values can tell."""
    if len(text) > 60 or "t" not in text.casefold():
        return 0
    if column_name(text) == "t_category":
        return OWN
    if not names("t_category", text):
        return 0
    return MAYBE if bare(text) in ("ct", "pt") and not re.search("[cp]T", text) else IN_WORDS


def own_form(text: str, *, any_side: bool = False) -> Site | None:
    """A title such as CT_ipsi_II, with any name for modality and level."""
    sides = "ipsi|ipsilateral|contra|contralateral" + "|left|right" * any_side
    if not (match := re.fullmatch(_OWN_FORM.format(sides), text, re.IGNORECASE)):
        return None
    return Site(re.sub(r"\s+", "_", match[1]), _SIDES[plain(match[2])], level_name(match[3]))


def _tokens(text: str) -> list[str]:
    words = plain(_RUN_TOGETHER.sub(" ", text[:200]))
    return re.sub(rf"\b({LEVEL}) ([abc])\b", r"\1\2", words).split()


@cache
def _modalities(known: tuple[str, ...]) -> dict[tuple[str, ...], str]:
    """By their words, the longest first."""
    named = meanings(vocabulary.MODALITIES) | {name: name for name in known}
    found = {tuple(_tokens(words)): name for words, name in named.items()}
    return {words: found[words] for words in sorted(found, key=len, reverse=True) if words}


def read_site(text: str, known: Collection[str]) -> Site:
    """Modality, side and level, in any order."""
    words, site, rest, kinds = _tokens(text), Site(), [], set()
    for phrase, name in _modalities(tuple(known)).items():
        starts = [i for i in range(len(words)) if tuple(words[i : i + len(phrase)]) == phrase]
        if starts:
            site = Site(name)
            del words[starts[0] : starts[0] + len(phrase)]
            break
    # Beside another side, L stands for "level".
    if "l" in words and sum(word in _SIDES for word in words) > 1:
        words[len(words) - 1 - words[::-1].index("l")] = "level"
    for i, word in enumerate(words):
        if word in _SIDES and not site.side:
            site = replace(site, side=_SIDES[word])
        elif re.fullmatch(LEVEL, word) and not site.level:
            site = replace(site, level=level_name(word))
            # In "CT 2 ipsi", the number may count examinations.
            if word.isdigit() and "level" not in kinds and not site.side and words[i + 1 :]:
                rest.append(word)
        elif word in _WORDS:
            kinds.add(_WORDS[word])
        else:
            rest.append(word)
    nodes = kinds & {"positive", "examined"}
    return replace(
        site,
        nodes=nodes.pop() if len(nodes) == 1 else "",
        rest="_".join(rest),
        names_levels="level" in kinds,
    )


def modality_name(text: str, known: Collection[str]) -> str:
    """From a cell that names a modality alone."""
    site = read_site(text, known)
    return site.modality if site.modality and not site.rest else re.sub(r"\s+", "_", text)


def is_own_finding(text: str) -> bool:
    site = own_form(text)
    return site is not None and is_anatomical(site.level) and "___" not in text


def without_side(text: str) -> tuple[str, ...]:
    """What a title shares with that of the other side."""
    return tuple(word for word in _tokens(text) if word not in _SIDES)
