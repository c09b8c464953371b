"""Statements about a neck, such as "contra II and not III"."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lypymc._data import cells
from lypymc._domain.arrays import UNKNOWN, Findings, Mask
from lypymc._domain.graph import SIDES, level_name
from lypymc._domain.labels import as_label
from lypymc._domain.modalities import position_of
from lypymc._domain.process import Process
from lypymc._errors import InputError

# An atom is (side, level) by position. Midline extension is the digit after the last
# contralateral level, as in the hidden state.
type Atom = tuple[int, int]
type PatternLike = str | Mapping[str, bool | None]

_WORDS = {"and", "or", "not", "(", ")"}


def status_code(value: object, what: str) -> int:
    """1, 0 or -1 from True, False, None or a word for them."""
    try:
        answer = cells.yes_no(str(as_label(value)))
    except ValueError:
        raise InputError(f"{what} must be yes, no or unknown, not {value!r}.") from None
    return UNKNOWN if answer is None else int(answer)


def find_site(process: Process, side: str, level: str) -> Atom:
    short = re.sub(r"(?i)(?<=.)lateral$", "", side)
    return position_of("side", short, process.sides), position_of(
        "level", level_name(level), process.graph.levels
    )


def midline_atom(process: Process) -> Atom:
    return 1, len(process.graph.levels)


@dataclass(frozen=True)
class Pattern:
    text: str
    atoms: tuple[Atom, ...]
    tree: ast.expr

    def holds(self, values: Mapping[Atom, Findings]) -> Mask:
        def evaluate(node: ast.expr) -> Mask:
            if isinstance(node, ast.Name):
                return values[self.atoms[int(node.id[1:])]] == 1
            if isinstance(node, ast.UnaryOp):
                return ~evaluate(node.operand)
            assert isinstance(node, ast.BoolOp)
            combine = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
            return reduce(combine, map(evaluate, node.values))

        return evaluate(self.tree)


def outcomes(atoms: set[Atom]) -> dict[Atom, Findings]:
    """The value of each atom in every (ipsilateral outcome, contralateral outcome)."""
    sides = [sorted(atom for atom in atoms if atom[0] == side) for side in range(len(SIDES))]
    grid = np.indices([2 ** len(own) for own in sides])
    return {
        a: (grid[s] >> digit & 1).astype(np.int8)
        for s, own in enumerate(sides)
        for digit, a in enumerate(own)
    }


def parse(process: Process, pattern: PatternLike) -> Pattern:
    """A level without a side is on the side named last."""
    if isinstance(pattern, Mapping):
        codes = {
            site: status_code(value, f"The state of {site}") for site, value in pattern.items()
        }
        for site in codes:
            parse(process, site)
        parts = [
            f"{'' if code else 'not '}({site})" for site, code in codes.items() if code != UNKNOWN
        ]
        pattern = " and ".join(parts)
    unreadable = InputError(
        f"Cannot read the pattern {pattern!r}. Join sites with and, or, not and brackets, as in "
        '"contra III or IV" or "ipsi II and not (contra II or midline)".'
    )
    if not isinstance(pattern, str):
        raise unreadable
    atoms: list[Atom] = []
    words, side = [], None
    # A side must be followed by a level, so that "III contra" is not taken for the side before.
    if re.search(r"(?i)\b(ipsi|contra)(lateral)?\s*($|\)|(and|or|midline|ipsi|contra))", pattern):
        raise unreadable
    for word in re.findall(r"\w+|\S", pattern):
        if word.casefold() in _WORDS:
            words.append(word.casefold())
        elif re.fullmatch(r"(?i)(ipsi|contra)(lateral)?", word):
            side = word
        elif word.casefold() == "midline" or (side and word[0].isalnum()):
            atom = (
                midline_atom(process)
                if word.casefold() == "midline"
                else find_site(process, side or "", word)
            )
            atoms += [] if atom in atoms else [atom]
            words.append(f"a{atoms.index(atom)}")
        else:
            raise unreadable
    try:
        tree = ast.parse(" ".join(words), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise unreadable from None
    if any(isinstance(node, ast.Call | ast.Tuple) for node in ast.walk(tree)):
        raise unreadable
    if midline_atom(process) in atoms and not process.crosses:
        raise InputError("This model has no midline crossing, so a pattern cannot name it.")
    return Pattern(pattern, tuple(atoms), tree)


def cases(pattern: Pattern) -> list[dict[Atom, int]]:
    """Values of some atoms that make the pattern hold. They exclude each other, and cover it."""
    grid = np.indices((2,) * len(pattern.atoms), np.int8)

    def split(truth: Mask, known: dict[Atom, int], rest: tuple[Atom, ...]) -> list[dict[Atom, int]]:
        if truth.all() or not truth.any():
            return [known] * bool(truth.all())
        if np.array_equal(truth[0], truth[1]):
            return split(truth[0], known, rest[1:])
        return [case for v in (0, 1) for case in split(truth[v], known | {rest[0]: v}, rest[1:])]

    return split(pattern.holds(dict(zip(pattern.atoms, grid, strict=True))), {}, pattern.atoms)
