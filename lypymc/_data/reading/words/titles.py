"""Read the words of one title.

A title may name a *role*, which is a fixed meaning such as the T-category (`names_role`), or the
modality, side and level of a finding (`read_site`). The words are in `vocabulary.py`.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache

from lypymc._data import vocabulary
from lypymc._data.reading.words.spellings import LEVEL, answer, can_read, t_category
from lypymc._data.vocabulary import meanings, plain, spellings
from lypymc._domain.graph import is_anatomical, level_name

# Beside the patient, a reading is placed along these axes.
AXES = ("modality", "side", "level")
# How surely a title names the T-category. 0 means that it does not.
MAYBE = 1  # CT or Pt
IN_WORDS = 2  # T classification
STANDARD = 3  # t_category
STATED = 4  # The mapping says so.

# The names of lyDATA and lymph-model, and ours for them.
_ALIASES = {
    "t_stage": "t_category",
    "extension": "midline",
    "midline_extension": "midline",
    "institution": "hospital",
    "stage_prefix": "t_stage_prefix",
}
_TITLES = {role: spellings(words) for role, words in vocabulary.TITLES.items()}
_TITLES_WITHOUT_SPACES = {
    role: {title.replace(" ", "") for title in titles} for role, titles in _TITLES.items()
}
_FILLERS = spellings(vocabulary.TITLE_FILLERS)
_SIDES = meanings(vocabulary.SIDES)
_KINDS_OF_WORDS = meanings(vocabulary.FINDING_WORDS)
_PATIENT_NUMBER = re.compile(
    r"(patient|patienten|pat|pt|case|fall|record|subject|study|participant|person) ?"
    r"(id|identifier|no|nr|num|number|nummer|code)"
)
# A remark stands in brackets. A legend in it pairs a code with its meaning, as in `0=no`.
_REMARK = re.compile(r"(?<=.)[(\[].*[)\]]")
_LEGEND = re.compile(r"(\w+)(?: ?[=:] ?|(?<=\b[01])[ -]+(?=[^\W\d]+\b))(\w+)")
_HARMLESS_WORDS = {
    *vocabulary.REMARKS.casefold().split(", "),
    *_FILLERS,
    *_SIDES,
    *meanings(vocabulary.MODALITIES),
}
# The places where words were run together. Each | in a comment shows one.
_JOINTS = re.compile(
    r"(?<=[a-z]{3})(?=[A-Z])"  # ipsi|Path
    r"|(?<=[0-9])(?=[A-Z][a-z]{2}|[LR]\b)"  # 3|Path, 2|L
    r"|(?i:(?<=[a-z])(?=[0-9]|ipsi|contra)"  # level|3, ct|ipsi
    rf"|(?:(?<=ipsi)|(?<=contra)|(?<=left)|(?<=right)|(?<=level))(?={LEVEL}(?![a-z])))"  # ipsi|ii
)


@dataclass(frozen=True)
class Site:
    """What a title says of where a finding belongs. What it does not say is empty.

    Attributes:
        side: "ipsi", "contra", "left" or "right".
        nodes: "positive" or "examined", if the column may count such nodes.
        other_words: The words that were not understood, joined by underscores.
        mentions_levels: Whether the title has a word such as "level" or "LNL".
    """

    modality: str = ""
    side: str = ""
    level: str = ""
    nodes: str = ""
    other_words: str = ""
    mentions_levels: bool = False

    @property
    def axes(self) -> set[str]:
        """Which of modality, side and level the title names."""
        return {axis for axis in AXES if getattr(self, axis)}

    @property
    def is_complete(self) -> bool:
        """Whether the title names all of modality, side and level."""
        return len(self.axes) == len(AXES)

    @property
    def is_fragment(self) -> bool:
        """Whether the title is a piece of a finding's title and nothing else, such as `II`."""
        return bool(self.axes or self.nodes) and not self.other_words and not self.is_complete

    def __str__(self) -> str:
        return "_".join(filter(None, (self.modality, self.side, self.level, self.nodes)))


def column_name(text: str) -> str:
    """Give the name that a column of this title has in the cohort's table."""
    name = re.sub(r"[\s.-]+", "_", text.strip().casefold())
    return _ALIASES.get(name, name)


def core_words(text: str) -> str:
    """Give the plain words of a title, without fillers and without a remark in brackets."""
    words = plain(_REMARK.sub("", text)).split()
    return " ".join(word for word in words if word not in _FILLERS)


def names_role(role: str, text: str) -> bool:
    """Tell whether a title is one of `vocabulary.TITLES[role]`, with no remark that changes it."""
    words = core_words(text)
    if role == "t_category":
        words = re.sub(r"^(clinical|pathologic|pathological) |^y?[cp] ?(?=t)", "", words)
    is_listed = words.replace(" ", "") in _TITLES_WITHOUT_SPACES[role]
    if role == "id":
        return is_listed or bool(_PATIENT_NUMBER.fullmatch(words))
    return is_listed and all(_is_harmless(remark, role) for remark in _REMARK.findall(text))


def _is_harmless(remark: str, role: str) -> bool:
    """Tell whether a remark only lists values as they are read anyway.

    `(0=no)` and `(AJCC 8th)` are harmless. `(0=yes)` and `(tested)` are not.
    """
    parsers = (answer, t_category)
    for code, meaning in _LEGEND.findall(remark):
        for parse in parsers:
            if can_read(parse, code) and can_read(parse, meaning) and parse(code) != parse(meaning):
                return False
    harmless_words = _HARMLESS_WORDS.union(*map(str.split, _TITLES[role]))
    return all(
        word in harmless_words
        or any(can_read(parse, word) for parse in parsers)
        or re.fullmatch(rf"{LEVEL}|(tnm|ajcc|icd)?\d+(th)?", word)
        for word in plain(remark).split()
    )


def t_rank(text: str) -> int:
    """Say how surely a title names the T-category: 0, `MAYBE`, `IN_WORDS` or `STANDARD`."""
    # This runs on the cells of many rows, so it rules most out cheaply.
    if len(text) > 60 or "t" not in text.casefold():
        return 0
    if column_name(text) == "t_category":
        return STANDARD
    if not names_role("t_category", text):
        return 0
    # `CT` is also a modality and `Pt` a patient, so only their values can tell.
    if core_words(text) in ("ct", "pt") and not re.search("[cp]T", text):
        return MAYBE
    return IN_WORDS


def standard_site(text: str, *, left_or_right: bool = False) -> Site | None:
    """Read a title of the form of CT_ipsi_II, with any names for the modality and the level."""
    sides = "ipsi|ipsilateral|contra|contralateral"
    if left_or_right:
        sides += "|left|right"
    match = re.fullmatch(rf"(.+?)[_ .-]+({sides})[_ .-]+(.+)", text, re.IGNORECASE)
    if not match:
        return None
    modality, side, level = match.groups()
    return Site(re.sub(r"\s+", "_", modality), _SIDES[plain(side)], level_name(level))


def is_standard_finding(text: str) -> bool:
    """Tell whether a title has the form of CT_ipsi_II, with a usual level, and is no check box."""
    site = standard_site(text)
    return site is not None and is_anatomical(site.level) and "___" not in text


def _split_words(text: str) -> list[str]:
    """Split a title into plain words. A sub-level such as `II a` stays one word."""
    words = plain(_JOINTS.sub(" ", text[:200]))
    return re.sub(rf"\b({LEVEL}) ([abc])\b", r"\1\2", words).split()


@cache
def _modality_phrases(modalities: tuple[str, ...]) -> dict[tuple[str, ...], str]:
    """Give the modality that each phrase names. Long phrases come first, as PET-CT before CT."""
    name_of = meanings(vocabulary.MODALITIES) | {name: name for name in modalities}
    phrases = {tuple(_split_words(text)): name for text, name in name_of.items()}
    return {words: phrases[words] for words in sorted(phrases, key=len, reverse=True) if words}


def _split_off_modality(words: list[str], modalities: Collection[str]) -> tuple[str, list[str]]:
    """Give the modality that the words name, or an empty text, and the remaining words."""
    for phrase, name in _modality_phrases(tuple(modalities)).items():
        for start in range(len(words)):
            stop = start + len(phrase)
            if tuple(words[start:stop]) == phrase:
                return name, words[:start] + words[stop:]
    return "", words


def read_site(text: str, modalities: Collection[str]) -> Site:
    """Find a modality, a side and a level among the words of a title, in any order.

    `modalities` are recognised beside those of the vocabulary.
    """
    modality, words = _split_off_modality(_split_words(text), modalities)
    # Beside another side, the last L stands for "level" and not for "left".
    if "l" in words and sum(word in _SIDES for word in words) > 1:
        last_l = max(i for i, word in enumerate(words) if word == "l")
        words[last_l] = "level"

    side = level = ""
    kinds = set()
    other_words = []
    for i, word in enumerate(words):
        if word in _SIDES and not side:
            side = _SIDES[word]
        elif re.fullmatch(LEVEL, word) and not level:
            level = level_name(word)
            # In "CT 2 ipsi", the number may count examinations.
            if word.isdigit() and "level" not in kinds and not side and words[i + 1 :]:
                other_words.append(word)
        elif word in _KINDS_OF_WORDS:
            kinds.add(_KINDS_OF_WORDS[word])
        else:
            other_words.append(word)
    kinds_of_nodes = kinds & {"positive", "examined"}
    nodes = kinds_of_nodes.pop() if len(kinds_of_nodes) == 1 else ""
    return Site(modality, side, level, nodes, "_".join(other_words), "level" in kinds)


def modality_name(text: str, modalities: Collection[str]) -> str:
    """Read a cell that names a modality alone. One that is not recognised keeps its name."""
    site = read_site(text, modalities)
    if site.modality and not site.other_words:
        return site.modality
    return re.sub(r"\s+", "_", text)


def words_without_side(text: str) -> tuple[str, ...]:
    """Give what a title shares with that of the same column for the other side."""
    return tuple(word for word in _split_words(text) if word not in _SIDES)


def shape(text: str) -> tuple[str, ...]:
    """Give a title's words with # for each side, level or number: `LK2li` gives lk, # and #."""
    with_numbers_apart = re.sub(r"([0-9]+|[IV]+(?![a-zA-Z]{2}))([abAB](?![a-z]))?", " 1 ", text)
    return tuple(
        "#" if word in _SIDES or re.fullmatch(LEVEL, word) else word
        for word in _split_words(with_numbers_apart)
    )
