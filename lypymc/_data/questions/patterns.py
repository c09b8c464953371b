"""Read and evaluate statements about a neck, such as "contra II and not III".

Such a *pattern* joins *atoms* with and, or, not and brackets. An atom says that one site is
involved, or that the tumour extends over the midline. `parse` reads a pattern, and
`Pattern.holds` evaluates it. `outcomes` and `cases` each lay out the ways in which it can hold, so
that a caller can sum their probabilities.
"""

import ast
import re
from collections.abc import Iterator, Mapping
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

# An atom is (side, level) by position, and so indexes an array with those axes. Midline extension
# counts as the level after the last contralateral one, as it does in the hidden state.
type Atom = tuple[int, int]
# A pattern in words, or whether each of some sites is involved.
type PatternLike = str | Mapping[str, bool | None]

_CONNECTIVES = {"and", "or", "not", "(", ")"}
_SIDE = r"(ipsi|contra)(lateral)?"
# Without this check, the level in "ipsi II or III contra" would be taken as ipsilateral.
_SIDE_WITHOUT_LEVEL = rf"\b{_SIDE}\s*($|\)|and|or|midline|ipsi|contra)"


@dataclass(frozen=True)
class Pattern:
    """A statement about a neck that has been read and checked.

    Attributes:
        text: The statement in words.
        atoms: The atoms that it names, each once.
        tree: The statement as a Python expression, in which `a0` stands for `atoms[0]` and so on.
    """

    text: str
    atoms: tuple[Atom, ...]
    tree: ast.expr

    def holds(self, values: Mapping[Atom, Findings]) -> Mask:
        """Evaluate the statement elementwise. An atom is true where its array is 1."""

        def evaluate(node: ast.expr) -> Mask:
            if isinstance(node, ast.Name):
                atom = self.atoms[int(node.id.removeprefix("a"))]
                return values[atom] == 1
            if isinstance(node, ast.UnaryOp):
                return ~evaluate(node.operand)
            assert isinstance(node, ast.BoolOp)
            combine = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
            return reduce(combine, map(evaluate, node.values))

        return evaluate(self.tree)


def status_code(value: object, what: str) -> int:
    """Read True, False, None or a word for them as 1, 0 or `UNKNOWN`. An error names `what`."""
    try:
        answer = cells.yes_no(str(as_label(value)))
    except ValueError:
        raise InputError(f"{what} must be yes, no or unknown, not {value!r}.") from None
    return UNKNOWN if answer is None else int(answer)


def find_site(process: Process, side: str, level: str) -> Atom:
    """Return the atom of a site in any usual spelling, such as "Contralateral" and "2"."""
    short_side = re.sub(r"(?i)(?<=.)lateral$", "", side)
    side_position = position_of("side", short_side, process.sides)
    level_position = position_of("level", level_name(level), process.graph.levels)
    return side_position, level_position


def midline_atom(process: Process) -> Atom:
    """Return the atom that says that the tumour extends over the midline."""
    return SIDES.index("contra"), len(process.graph.levels)


def parse(process: Process, pattern: PatternLike) -> Pattern:
    """Read a pattern. A level without a side is on the side that was named last."""
    if isinstance(pattern, Mapping):
        pattern = _in_words(process, pattern)
    if not isinstance(pattern, str) or re.search(_SIDE_WITHOUT_LEVEL, pattern, re.IGNORECASE):
        raise _unreadable(pattern)
    expression, atoms = _as_python(process, pattern)
    # Python's parser settles precedence and brackets. The expression is never run.
    try:
        tree = ast.parse(expression, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise _unreadable(pattern) from None
    # To Python, "II (III)" is a call and "()" is a tuple.
    if any(isinstance(node, ast.Call | ast.Tuple) for node in ast.walk(tree)):
        raise _unreadable(pattern)
    if midline_atom(process) in atoms and not process.crosses:
        raise InputError("This model has no midline crossing, so a pattern cannot name it.")
    return Pattern(pattern, tuple(atoms), tree)


def _in_words(process: Process, involvement: Mapping[str, bool | None]) -> str:
    """Write {"ipsi II": True, "ipsi III": False} as "(ipsi II) and not (ipsi III)"."""
    codes = {
        site: status_code(value, f"The state of {site}") for site, value in involvement.items()
    }
    clauses = []
    for site, code in codes.items():
        # Each key must make sense alone, or it would borrow the side of the one before.
        parse(process, site)
        if code == 1:
            clauses.append(f"({site})")
        elif code == 0:
            clauses.append(f"not ({site})")
    return " and ".join(clauses)


def _as_python(process: Process, pattern: str) -> tuple[str, list[Atom]]:
    """Write "contra II and not III" as "a0 and not a1", and list the atoms a0 and a1."""
    tokens = []
    atoms: list[Atom] = []
    side = None
    for word in re.findall(r"\w+|\S", pattern):
        if word.casefold() in _CONNECTIVES:
            tokens.append(word.casefold())
            continue
        if re.fullmatch(_SIDE, word, re.IGNORECASE):
            side = word
            continue
        if word.casefold() == "midline":
            atom = midline_atom(process)
        elif side and word[0].isalnum():
            atom = find_site(process, side, word)
        else:
            raise _unreadable(pattern)
        if atom not in atoms:
            atoms.append(atom)
        tokens.append(f"a{atoms.index(atom)}")
    return " ".join(tokens), atoms


def _unreadable(pattern: object) -> InputError:
    return InputError(
        f"Cannot read the pattern {pattern!r}. Join sites with and, or, not and brackets, as in "
        '"contra III or IV" or "ipsi II and not (contra II or midline)".'
    )


def outcomes(atoms: set[Atom]) -> dict[Atom, Findings]:
    """Lay out every combination of values of some atoms, as the argument of `Pattern.holds`.

    A side with k atoms has 2^k outcomes. In outcome i, the j-th of its atoms in sorted order has
    the value of bit j of i.

    Returns:
        The value of each atom, shaped (ipsilateral outcome, contralateral outcome).
    """
    atoms_by_side = [sorted(atom for atom in atoms if atom[0] == i) for i in range(len(SIDES))]
    outcome_by_side = np.indices([2 ** len(side_atoms) for side_atoms in atoms_by_side])
    values = {}
    for side_atoms, outcome in zip(atoms_by_side, outcome_by_side, strict=True):
        for bit, atom in enumerate(side_atoms):
            values[atom] = ((outcome >> bit) & 1).astype(np.int8)
    return values


def cases(pattern: Pattern) -> list[dict[Atom, int]]:
    """Split a pattern into cases that exclude each other, so that their probabilities add up.

    A case gives values to some atoms, and leaves the others free. "A or B" has the two cases
    {A: 0, B: 1} and {A: 1}.
    """
    grid = np.indices((2,) * len(pattern.atoms), np.int8)
    truth_table = pattern.holds(dict(zip(pattern.atoms, grid, strict=True)))
    return list(_cases_in(truth_table, pattern.atoms))


def _cases_in(truth_table: Mask, atoms: tuple[Atom, ...]) -> Iterator[dict[Atom, int]]:
    """Yield the cases of a truth table that has one axis of length 2 for each atom."""
    if truth_table.all():
        yield {}
    elif not truth_table.any():
        return
    elif np.array_equal(truth_table[0], truth_table[1]):  # The first atom does not matter.
        yield from _cases_in(truth_table[0], atoms[1:])
    else:
        for value in (0, 1):
            for case in _cases_in(truth_table[value], atoms[1:]):
                yield {atoms[0]: value} | case
