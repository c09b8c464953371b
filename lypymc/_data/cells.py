"""Read one value as people write it, in a cell of a table or in an argument.

Each parser returns None for a missing value. For text that it cannot read, it raises a ValueError
whose message says what to write instead, and the caller adds where the text stands.
"""

import re

DASHES = ("-", "\N{MINUS SIGN}")
_YES = "true yes y 1 wahr ja j vrai oui verdadero si sí vero sì waar positive pos +"
_NO = "false no n 0 falsch nein faux non falso onwaar nee negative neg - \N{MINUS SIGN}"
_ANSWERS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null", "?", "unknown"}

_T_CATEGORY = re.compile(
    r"""
    ([ry]{0,2} [cp]? t[ ]?)?                # T with its prefixes, as in ypT
    ((?P<digit>[0-4]) ([abc] | [.,]0+)?     # 4, 4a or 4.0
     | x)
    """,
    re.VERBOSE,
)
_ICD_CODE = re.compile(
    r"""
    (?P<letter>[A-Z]) [ ]? (?P<category>[0-9]{2})
    ([.,]? (?P<detail>[0-9]{1,2})           # C09.1, C09,1 or C091
     | \.-?)?                               # C09. or C09.-
    """,
    re.VERBOSE,
)
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?")
# A spreadsheet runs text that starts like this. Apostrophes before it are matched too, so that
# `unescape` gives back text that had some from the start.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def is_missing(text: str) -> bool:
    """Tell whether text is empty, or is one of the usual words for a missing value."""
    return text.strip().casefold() in _MISSING


def yes_no(text: str) -> bool | None:
    """Read yes or no in several languages, as 1 or 0, or as a sign."""
    if is_missing(text):
        return None
    word = unescape(text.strip()).casefold()
    word = re.sub(r"^([01])[.,]0+$", r"\1", word)  # A spreadsheet may have made 1.0 of 1.
    if word not in _ANSWERS:
        raise ValueError("write yes or no, or leave it empty if unknown")
    return _ANSWERS[word]


def t_category(text: str) -> int | None:
    """Read a T-category such as 2, T2 or pT4a as a number from 0 to 4. Tx counts as missing."""
    if is_missing(text):
        return None
    match = _T_CATEGORY.fullmatch(text.strip().casefold())
    if not match:
        raise ValueError("write a T-category from 0 to 4, such as 2, T2 or pT4a")
    return int(match["digit"]) if match["digit"] else None


def subsite(text: str) -> str | None:
    """Read an ICD-10 code such as c091, and return its usual spelling, C09.1."""
    if is_missing(text):
        return None
    match = _ICD_CODE.fullmatch(text.strip().upper())
    if not match:
        raise ValueError("write an ICD-10 code such as C09 or C09.1")
    code = match["letter"] + match["category"]
    return f"{code}.{match['detail']}" if match["detail"] else code


def number(text: str) -> float | None:
    """Read a number with a decimal point or a decimal comma."""
    if is_missing(text):
        return None
    if not _NUMBER.fullmatch(text.strip()):
        raise ValueError("write a number")
    return float(text.replace(",", "."))


def escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    """Remove the apostrophe that `escape` adds."""
    return text.removeprefix("'") if _FORMULA.match(text) else text
