"""Read a cell as clinics write it. Each parser raises ValueError with the mend."""

import re
from collections.abc import Mapping
from contextlib import suppress

from lypymc._data import cells, vocabulary
from lypymc._data.vocabulary import meanings, plain, spellings
from lypymc._domain.graph import level_name
from lypymc._domain.labels import t_group

NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
LEVEL = r"(?:i{1,3}|iv|vi{0,3}|ix|[1-9])[abc]?"
_ANSWERS = {
    word.casefold(): {"yes": True, "no": False, "unknown": None}[meaning]
    for meaning, words in vocabulary.ANSWERS.items()
    for word in words.split(", ")
}
_NO_LEVELS = {word.casefold() for word in vocabulary.NO_LEVELS.split(", ")}
_SIDES, _SUBSITES = meanings(vocabulary.SIDES), meanings(vocabulary.SUBSITES)
_T_GROUPS = meanings(vocabulary.T_GROUPS)
_LEVEL_WORDS = "|".join(sorted(spellings(vocabulary.FINDING_WORDS["level"]), reverse=True))
_NODES = re.compile(r"\(?([0-9]{1,3}) ?(?:/|of|out of|von) ?([0-9]{1,3})\)?", re.IGNORECASE)


def _word(text: str) -> str:
    return " ".join(cells.unescape(text).casefold().replace("_", " ").split())


def is_unknown(text: str) -> bool:
    return cells.is_missing(text) or _ANSWERS.get(_word(text), True) is None


def answer(text: str) -> bool | None:
    word = _word(text)
    if word == "x":
        raise ValueError("x can be a tick or mean unknown, so write yes or unknown")
    return _ANSWERS[word] if word in _ANSWERS else cells.yes_no(text)


def node_counts(text: str) -> tuple[int, int] | None:
    """Positive and examined nodes, from text such as 2/14."""
    match = _NODES.fullmatch(text)
    return (int(match[1]), int(match[2])) if match else None


def finding(text: str) -> bool | None:
    if re.match(r"\d{4}-\d\d-\d\d", text):
        raise ValueError("a spreadsheet may have made this date of 2/14, so enter that as text")
    if not (counts := node_counts(text)):
        return answer(text)
    if counts[0] > counts[1]:
        raise ValueError("write the positive nodes and then the examined ones, as in 2/14")
    return counts[0] > 0 if counts[1] else None


def says(wanted: bool, text: str) -> bool:
    try:
        return finding(text) is wanted
    except ValueError:
        return False


def count(text: str, some: int = 1) -> int:
    """A number of nodes: -1 if it is unknown, 0 for a no, and `some` for a yes."""
    if re.fullmatch(r"[0-9]{1,3}([.,]0+)?", text):
        return int(re.split("[.,]", text)[0])
    if cells.unescape(text) not in cells.DASHES:
        with suppress(ValueError):
            return {True: some, False: 0, None: -1}[finding(text)]
    raise ValueError("write a number of nodes")


def hpv_status(text: str) -> bool | None:
    return answer(re.sub(r"^(?:p ?16|hpv)(?:[ :_-]+(?=\w)| *(?=\S))", "", text, flags=re.I))


def t_category(text: str) -> int | str | None:
    """0 to 4, or the T-group where the text tells no more."""
    word = re.sub(r"(?<=[0-4abcsx])[ ,]*[ry]?[cp]?n ?[0-3x].*", "", _word(text))
    if is_unknown(text):
        return None
    if re.search(r"t ?(?:[0-4x]|is)", _word(text)[len(word) :]):
        raise ValueError("write one T-category, not two")
    if re.fullmatch(r"(?:[ry]{0,2}[cp]?t ?)?is", word):
        return 0
    span = re.fullmatch(r"[cp]?t ?([0-4]) ?[-/\u2013] ?(?:[cp]?t)?([0-4])", word)
    if span and t_group(int(span[1])) == t_group(int(span[2])):
        return t_group(int(span[1]))
    return _T_GROUPS.get(word) or cells.t_category(word)


def subsite(text: str) -> str | None:
    if is_unknown(text):
        return None
    if plain(text) in _SUBSITES:
        return _SUBSITES[plain(text)]
    # A name may stand beside the code.
    codes = re.findall(r"\b[CD][0-9]{2}(?:[.,]?[0-9]{1,2})?\b", text)
    try:
        return cells.subsite(codes[0] if len(codes) == 1 else text)
    except ValueError as error:
        raise ValueError(f"{error}, or a subsite that the manual lists") from None


def side(text: str) -> str:
    """ipsi, contra, left or right; else empty."""
    return _SIDES.get(re.sub(r" (side|sided|neck)$", "", plain(text)), "")


def level(text: str) -> str:
    """The usual name of one level; else empty."""
    match = re.fullmatch(rf"(?:(?:{_LEVEL_WORDS}|l) ?)?({LEVEL})(?: ?([abc])| 0)?", plain(text))
    return level_name(match[1] + (match[2] or "")) if match else ""


def levels(text: str, renamed: Mapping[str, str]) -> frozenset[str] | None:
    """The levels that a cell lists."""
    word = re.sub(r"^([0-9])[.,]0$", r"\1", _word(text))
    if word in _NO_LEVELS and word not in renamed:
        return frozenset()
    if is_unknown(text):
        return None
    if re.search(r"[0-9] ?/ ?[0-9]", word):
        raise ValueError("this can be levels or a count of nodes, so list levels as in II, III")
    word = re.sub(r"^[(\[](.*)[)\]]$", r"\1", re.sub(r"\(([abc])\)", r"\1", word))
    word = re.sub(rf"\b(?:{_LEVEL_WORDS})|['\"]", " ", word)
    # `II (3)` and `II: 3` count nodes, and `II?` is a doubt.
    mixed = re.search(r"\d", word) and re.search(r"\b[iv]+[abc]?\b", word)
    if mixed or re.search(r"[][():=?*#<>]", word):
        raise ValueError("list the involved levels alone as in II, III, without counts or marks")
    word = re.sub(r" *(?:[-\u2013]|\bto\b) *", "-", re.sub(r"(?<=[iv0-9]) (?=[abc]\b)", "", word))
    word = re.sub(r"\b([iv]+|[1-9])a ?[/+,&]? ?b\b", r"\1a \1b", word)
    found: list[str] = []
    for part in re.findall(r"[^\s,;/+&|]+", re.sub(r"\b(?:and|und)\b", " ", word)) or [""]:
        ends = [level(renamed.get(end, end)) for end in part.split("-")]
        if not all(ends):
            raise ValueError("list the involved levels as in II, III, or write none")
        first, last = (NUMERALS.index(end.rstrip("abc")) for end in (ends[0], ends[-1]))
        if first > last:
            raise ValueError("write a range of levels upwards, as in II-IV")
        found += ends
        if len(ends) == 2 and first < last:
            found += NUMERALS[first + 1 : last]
            # IIa-Vb passes through IIb and Va.
            found += [NUMERALS[first] + "b"] * ends[0].endswith("a")
            found += [NUMERALS[last] + "a"] * ends[1].endswith("b")
    return frozenset(found)


def lists_none(text: str) -> bool:
    return _word(text) in _NO_LEVELS


def is_list(text: str, renamed: Mapping[str, str]) -> bool:
    try:
        return bool(levels(text, renamed))
    except ValueError:
        return False
