"""Read one cell as clinics write it.

A parser gives None for a text that means unknown. For a text that it cannot read, it raises a
ValueError whose message tells the user what to write instead. The words are in `vocabulary.py`.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress

from lypymc._data import cells, vocabulary
from lypymc._data.vocabulary import meanings, plain, spellings
from lypymc._domain.graph import level_name
from lypymc._domain.labels import t_group

type Parser = Callable[[str], object]

NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
# The pattern of a level or sub-level in lower case, such as `iia` or `2a`.
LEVEL = r"(?:i{1,3}|iv|vi{0,3}|ix|[1-9])[abc]?"
_ANSWERS = {
    word.casefold(): {"yes": True, "no": False, "unknown": None}[meaning]
    for meaning, words in vocabulary.ANSWERS.items()
    for word in words.split(", ")
}
_NO_LEVELS = vocabulary.NO_LEVELS.casefold().split(", ")
_SIDES = meanings(vocabulary.SIDES)
_SUBSITES = meanings(vocabulary.SUBSITES)
_T_GROUPS = meanings(vocabulary.T_GROUPS)
# In reverse order, `levels` is tried before `level`.
_WORD_FOR_LEVEL = "|".join(sorted(spellings(vocabulary.FINDING_WORDS["level"]), reverse=True))
NODE_COUNT = re.compile(r"([0-9]{1,3})([.,]0+)?")
_POSITIVE_OF_EXAMINED = re.compile(
    r"\(?([0-9]{1,3}) ?(?:/|of|out of|von) ?([0-9]{1,3})\)?", re.IGNORECASE
)


def can_read(parse: Parser, text: str) -> bool:
    try:
        parse(text)
    except ValueError:
        return False
    return True


def _normalised(text: str) -> str:
    """Give a text in lower case and with single spaces. Unlike `plain`, this keeps punctuation."""
    return " ".join(cells.unescape(text).casefold().replace("_", " ").split())


def is_unknown(text: str) -> bool:
    """Tell whether a cell is empty, or says something like `n/a` or `not done`."""
    return cells.is_missing(text) or _ANSWERS.get(_normalised(text), True) is None


def answer(text: str) -> bool | None:
    """Read yes or no."""
    word = _normalised(text)
    if word == "x":
        raise ValueError("x can be a tick or mean unknown, so write yes or unknown")
    if word in _ANSWERS:
        return _ANSWERS[word]
    return cells.yes_no(text)


def finding(text: str) -> bool | None:
    """Read yes or no, or positive of examined nodes as in 2/14. With none examined, it is None."""
    if re.match(r"\d{4}-\d\d-\d\d", text):
        raise ValueError("a spreadsheet may have made this date of 2/14, so enter that as text")
    if re.fullmatch("[2-9]|[1-9][0-9]", text):
        raise ValueError(
            "write yes or no, or if the column counts positive nodes, map it to a title such as "
            "pathology_ipsi_II_positive"
        )
    counts = _POSITIVE_OF_EXAMINED.fullmatch(text)
    if not counts:
        return answer(text)
    n_positive, n_examined = map(int, counts.groups())
    if n_positive > n_examined:
        raise ValueError("write the positive nodes and then the examined ones, as in 2/14")
    return n_positive > 0 if n_examined else None


def says(wanted: bool, text: str) -> bool:
    """Tell whether a text is a finding with this value."""
    return can_read(finding, text) and finding(text) is wanted


def node_count(text: str, if_yes: int = 1) -> int:
    """Read a number of nodes. It is -1 if unknown, 0 for a no, and `if_yes` for a yes."""
    if number := NODE_COUNT.fullmatch(text):
        return int(number[1])
    if cells.unescape(text) not in cells.DASHES:
        with suppress(ValueError):
            return {True: if_yes, False: 0, None: -1}[finding(text)]
    raise ValueError("write a number of nodes")


def hpv_status(text: str) -> bool | None:
    """Read yes or no, which may follow the name of the test, as in `p16+` or `HPV negative`."""
    return answer(re.sub(r"^(?:p ?16|hpv)(?:[ :_-]+(?=\w)| *(?=\S))", "", text, flags=re.I))


def t_category(text: str) -> int | str | None:
    """Read a T-category from 0 to 4, or the T-group where the text tells no more.

    `cT2N0M0` gives 2, `Tis` gives 0, and `T1-2` gives "early".
    """
    if is_unknown(text):
        return None
    tnm = _normalised(text)
    t_alone = re.sub(r"(?<=[0-4abcsx])[ ,]*[ry]?[cp]?n ?[0-3x].*", "", tnm)
    if re.search(r"t ?(?:[0-4x]|is)", tnm[len(t_alone) :]):
        raise ValueError("write one T-category, not two")
    if re.fullmatch(r"(?:[ry]{0,2}[cp]?t ?)?is", t_alone):
        return 0
    span = re.fullmatch(r"[cp]?t ?([0-4]) ?[-/\u2013] ?(?:[cp]?t)?([0-4])", t_alone)
    if span and t_group(int(span[1])) == t_group(int(span[2])):
        return t_group(int(span[1]))
    return _T_GROUPS.get(t_alone) or cells.t_category(t_alone)


def subsite(text: str) -> str | None:
    """Read an ICD-10 code, or give the code of a name such as `tonsil`."""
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
    """Give "ipsi", "contra", "left" or "right", or an empty text if the cell names no side."""
    return _SIDES.get(re.sub(r" (side|sided|neck)$", "", plain(text)), "")


def level(text: str) -> str:
    """Give the usual name of a level, such as IIa for `Level 2 a`, or else an empty text."""
    # The number 2.0 has become `2 0` in `plain`.
    match = re.fullmatch(rf"(?:(?:{_WORD_FOR_LEVEL}|l) ?)?({LEVEL})(?: ?([abc])| 0)?", plain(text))
    return level_name(match[1] + (match[2] or "")) if match else ""


def lists_none(text: str) -> bool:
    """Tell whether a text, such as `none` or `N0`, says that no level is involved."""
    return _normalised(text) in _NO_LEVELS


def lists_levels(text: str, renamed: Mapping[str, str]) -> bool:
    """Tell whether a text is a readable list of at least one level."""
    try:
        return bool(levels(text, renamed))
    except ValueError:
        return False


def levels(text: str, renamed: Mapping[str, str]) -> frozenset[str] | None:
    """Read a list of involved levels, such as `II, III`, `2+4`, `IIa-IV` or `none`.

    `renamed` has the meanings that the mapping gives to single words of the list.
    """
    words = re.sub(r"^([0-9])[.,]0$", r"\1", _normalised(text))  # 2.0 is 2.
    if words in _NO_LEVELS and words not in renamed:
        return frozenset()
    if is_unknown(text):
        return None
    listed = []
    for item in _items_of_list(words):
        ends = [level(renamed.get(end, end)) for end in item.split("-")]
        if not all(ends):
            raise ValueError("list the involved levels as in II, III, or write none")
        listed += _levels_of_range(ends)
    return frozenset(listed)


def _items_of_list(words: str) -> list[str]:
    """Split a normalised list into single levels such as `iia`, and ranges such as `ii-iv`."""
    if re.search(r"[0-9] ?/ ?[0-9]", words):
        raise ValueError("this can be levels or a count of nodes, so list levels as in II, III")
    words = re.sub(r"\(([abc])\)", r"\1", words)  # ii(a) is iia.
    words = re.sub(r"^[(\[](.*)[)\]]$", r"\1", words)  # Brackets may enclose the whole list.
    words = re.sub(rf"\b(?:{_WORD_FOR_LEVEL})|['\"]", " ", words)
    # `II (3)` and `II: 3` count nodes, and `II?` is a doubt.
    mixes_numerals = re.search(r"\d", words) and re.search(r"\b[iv]+[abc]?\b", words)
    if mixes_numerals or re.search(r"[][():=?*#<>]", words):
        raise ValueError("list the involved levels alone as in II, III, without counts or marks")
    words = re.sub(r"(?<=[iv0-9]) (?=[abc]\b)", "", words)  # ii a is iia.
    words = re.sub(r" *(?:[-\u2013]|\bto\b) *", "-", words)  # ii to iv is ii-iv.
    words = re.sub(r"\b([iv]+|[1-9])a ?[/+,&]? ?b\b", r"\1a \1b", words)  # iia/b is iia iib.
    words = re.sub(r"\b(?:and|und)\b", " ", words)
    # A text of separators alone gives one item that is no level.
    return re.findall(r"[^\s,;/+&|]+", words) or [""]


def _levels_of_range(ends: list[str]) -> list[str]:
    """Give the levels that dashes join. Exactly two make a range, with all between them."""
    first = NUMERALS.index(ends[0].rstrip("abc"))
    last = NUMERALS.index(ends[-1].rstrip("abc"))
    if first > last:
        raise ValueError("write a range of levels upwards, as in II-IV")
    if len(ends) != 2 or first == last:
        return ends
    covered = [*ends, *NUMERALS[first + 1 : last]]
    # IIa-Vb passes through IIb and Va.
    if ends[0].endswith("a"):
        covered.append(NUMERALS[first] + "b")
    if ends[1].endswith("b"):
        covered.append(NUMERALS[last] + "a")
    return covered
