"""Lymph node levels and the arcs along which disease spreads between them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from lypymc._errors import InputError, listing

SIDES = ("ipsi", "contra")
MAX_LEVELS = 12
# With arcs across the neck, both sides evolve as one graph of twice the levels.
MAX_LEVELS_ACROSS = MAX_LEVELS // 2
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")
_PAPER_LEVELS = ("I", "II", "III", "IV", "V", "VII")
_PAPER_ARCS = (("I", "II"), ("II", "III"), ("III", "IV"), ("IV", "V"))

# A parent level and its child.
type Arc = tuple[str, str]


def level_name(text: str) -> str:
    """Spell a level in the usual way: `iiA` and `2a` are `IIa`. Other names stay as they are."""
    match = re.fullmatch(r"([ivx]+|[1-9]|10) ?([abc]?)", text.strip(), re.IGNORECASE | re.ASCII)
    if not match:
        return text.strip()
    number, letter = match.groups()
    numeral = _NUMERALS[int(number) - 1] if number.isdigit() else number.upper()
    return numeral + letter.lower()


def level_order(name: str) -> tuple[int, str]:
    """Give the key that sorts levels as I, Ia, Ib, II and so on, and then all other names."""
    if not is_anatomical(name):
        return len(_NUMERALS), name
    return _NUMERALS.index(name.rstrip("abc")), name


def is_anatomical(name: str) -> bool:
    """Tell whether a name is that of a level or sub-level of the neck, such as II or IIa."""
    return name.rstrip("abc") in _NUMERALS


def parts_of(whole: str, levels: Sequence[str]) -> list[int]:
    """Find the positions of a level's sub-levels among some levels."""
    sub_levels = (f"{whole}a", f"{whole}b", f"{whole}c")
    return [position for position, name in enumerate(levels) if name in sub_levels]


def wholes_of(levels: Sequence[str]) -> tuple[str, ...]:
    """Name the levels that stand among these only as their sub-levels a and b."""
    absent = [name for name in _NUMERALS if name not in levels]
    return tuple(name for name in absent if f"{name}a" in levels and f"{name}b" in levels)


def as_list(value: str | Iterable[str]) -> list[str]:
    """Make a list of names from a list, or from text with commas."""
    parts = value.split(",") if isinstance(value, str) else map(str, value)
    return [part.strip() for part in parts if part.strip()]


def parse_arcs(arcs: str | Iterable[str | Arc], levels: tuple[str, ...]) -> tuple[Arc, ...]:
    """Read arcs in any of their spellings, and check them against the levels. Cycles pass."""
    if isinstance(arcs, str):
        arcs = as_list(arcs)
    parsed: list[Arc] = []
    for arc in arcs:
        written = arc.split("-") if isinstance(arc, str) else arc
        ends = [level_name(str(end)) for end in written]
        if len(ends) != 2:
            raise InputError(f"Cannot read the arc {arc!r}. Write it as in II-III.")
        for end in ends:
            if end not in levels:
                raise InputError(
                    f"The arc {'-'.join(ends)} names the unknown level {end!r}. "
                    f"The graph's levels are {listing(levels)}."
                )
        if (ends[0], ends[1]) in parsed:
            raise InputError(f"The arc {'-'.join(ends)} is given twice. Remove one.")
        parsed.append((ends[0], ends[1]))
    return tuple(parsed)


@dataclass(frozen=True, init=False)
class Graph:
    """The levels of one side of the neck, and the arcs between them.

    The tumour spreads to every level, so those arcs are not listed. `Graph()` is the graph of
    Ludwig et al.

    Args:
        levels: Names such as `["I", "II"]` or `"I,II"`; at most 12.
        arcs: Arcs such as `["I-II"]`, `[("I", "II")]` or `"I-II,II-III"`, without a cycle.
            By default those of I-II, II-III, III-IV and IV-V whose ends are among `levels`.
        across: Arcs across the neck, written in the same way. Each leads from an ipsilateral level
            to a contralateral one, so `"I-I"` joins the two levels I. The paper has none. A graph
            with such arcs has at most 6 levels.

    Examples:
        >>> lp.Graph()
        Graph(levels='I,II,III,IV,V,VII', arcs='I-II,II-III,III-IV,IV-V')
        >>> lp.Graph(levels="II,III,V", arcs="II-III,II-V").coords
        {'level': ['II', 'III', 'V'], 'arc': ['II-III', 'II-V']}
        >>> lp.Graph(across="I-I").coords["across"]
        ['I-I']
    """

    levels: tuple[str, ...]
    arcs: tuple[Arc, ...]
    across: tuple[Arc, ...]

    def __init__(
        self,
        *,
        levels: str | Iterable[str] | None = None,
        arcs: str | Iterable[str | Arc] | None = None,
        across: str | Iterable[str | Arc] | None = None,
    ) -> None:
        names = _PAPER_LEVELS if levels is None else tuple(map(level_name, as_list(levels)))
        if not 1 <= len(names) <= MAX_LEVELS:
            raise InputError(f"A graph needs 1 to {MAX_LEVELS} levels, not {len(names)}.")
        for name in names:
            if not re.fullmatch(r"\w+", name):
                raise InputError(f"Name the level {name!r} with letters and digits only.")
            if names.count(name) > 1:
                raise InputError(f"The level {name} is given twice. Remove one.")
        if arcs is None:
            arcs = [arc for arc in _PAPER_ARCS if set(arc) <= set(names)]
        object.__setattr__(self, "levels", names)
        object.__setattr__(self, "arcs", parse_arcs(arcs, names))
        object.__setattr__(self, "across", () if across is None else parse_arcs(across, names))
        parents_first(self)  # This refuses a cycle.
        if self.across and len(names) > MAX_LEVELS_ACROSS:
            raise InputError(
                f"A graph with arcs across the neck has at most {MAX_LEVELS_ACROSS} levels, not "
                f"{len(names)}, since both sides then evolve together. Leave out some levels."
            )

    @property
    def coords(self) -> dict[str, list[str]]:
        """The coordinates for `pm.Model(coords=...)`: `level`, `arc` and perhaps `across`."""
        coords = {"level": list(self.levels), "arc": ["-".join(arc) for arc in self.arcs]}
        if self.across:
            coords["across"] = ["-".join(arc) for arc in self.across]
        return coords

    def __repr__(self) -> str:
        arguments = f"levels={','.join(self.levels)!r}, arcs={','.join(self.coords['arc'])!r}"
        if self.across:
            arguments += f", across={','.join(self.coords['across'])!r}"
        return f"Graph({arguments})"

    def __str__(self) -> str:
        text = f"levels {listing(self.levels)}; arcs {listing(self.coords['arc'], 66)}"
        if self.across:
            text += f"; across the neck {listing(self.coords['across'], 36)}"
        return text


@dataclass(frozen=True, init=False)
class Candidates(Graph):
    """The arcs of a search, which may form cycles. Only those in the bit mask act."""

    mask: int

    def __init__(
        self,
        levels: tuple[str, ...],
        arcs: tuple[Arc, ...],
        mask: int,
        across: tuple[Arc, ...] = (),
    ) -> None:
        object.__setattr__(self, "across", across)
        object.__setattr__(self, "levels", levels)
        object.__setattr__(self, "arcs", arcs)
        object.__setattr__(self, "mask", mask)


def arcs_into(graph: Graph, level: int) -> list[tuple[int, int]]:
    """List the arcs that act on a level, each as its own position and that of its parent level."""
    incoming = []
    for position, (parent, child) in enumerate(graph.arcs):
        acts = not isinstance(graph, Candidates) or graph.mask >> position & 1
        if acts and child == graph.levels[level]:
            incoming.append((position, graph.levels.index(parent)))
    return incoming


def arcs_across_into(graph: Graph, level: int) -> list[tuple[int, int]]:
    """List the arcs across the neck into a contralateral level, as `arcs_into` lists the others."""
    return [
        (position, graph.levels.index(parent))
        for position, (parent, child) in enumerate(graph.across)
        if child == graph.levels[level]
    ]


def parents_first(graph: Graph) -> list[int]:
    """Order the positions of the levels so that each comes after all its parents."""
    parents = {v: [parent for _, parent in arcs_into(graph, v)] for v in range(len(graph.levels))}
    try:
        return list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        cycle = " -> ".join(graph.levels[v] for v in error.args[1])
        raise InputError(f"The arcs form the cycle {cycle}. Remove one of them.") from None
