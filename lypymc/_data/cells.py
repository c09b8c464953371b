"""Read one value as people write it. Each parser raises ValueError with the mend."""

import re

_YES = "true yes y 1 wahr ja j vrai oui verdadero si sí vero sì waar positive pos +"
_NO = "false no n 0 falsch nein faux non falso onwaar nee negative neg - \N{MINUS SIGN}"
_ANSWERS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)
_MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null", "?", "unknown"}
)
DASHES = ("-", "\N{MINUS SIGN}")
# A spreadsheet runs text that starts with one of these.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def is_missing(text: str) -> bool:
    return text.strip().casefold() in _MISSING


def yes_no(text: str) -> bool | None:
    if is_missing(text):
        return None
    word = re.sub(r"^([01])[.,]0+$", r"\1", unescape(text.strip()).casefold())
    if word not in _ANSWERS:
        raise ValueError("write yes or no, or leave it empty if unknown")
    return _ANSWERS[word]


def t_category(text: str) -> int | None:
    """0 to 4, or None for Tx and for a missing value."""
    match = re.fullmatch(
        r"(?:[ry]{0,2}[cp]?t ?)?(?:([0-4])(?:[abc]|[.,]0+)?|x)", text.strip().casefold()
    )
    if not match and not is_missing(text):
        raise ValueError("write a T-category from 0 to 4, such as 2, T2 or pT4a")
    return int(match[1]) if match and match[1] else None


def subsite(text: str) -> str | None:
    if is_missing(text):
        return None
    match = re.fullmatch(r"([A-Z]) ?([0-9]{2})(?:[.,]?([0-9]{1,2})|\.-?)?", text.strip().upper())
    if not match:
        raise ValueError("write an ICD-10 code such as C09 or C09.1")
    return match[1] + match[2] + (f".{match[3]}" if match[3] else "")


def number(text: str) -> float | None:
    """A number with a decimal point or a decimal comma."""
    if is_missing(text):
        return None
    if not re.fullmatch(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?", text.strip()):
        raise ValueError("write a number")
    return float(text.replace(",", "."))


def escape(text: str) -> str:
    """Text that a spreadsheet shows and does not run."""
    return "'" + text if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
