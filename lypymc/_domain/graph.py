"""Lymph node levels and the arcs along which disease spreads between them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from lypymc._errors import InputError, listing

SIDES = ("ipsi", "contra")
MAX_LEVELS = 12
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")
_PAPER_LEVELS = ("I", "II", "III", "IV", "V", "VII")
_PAPER_ARCS = (("I", "II"), ("II", "III"), ("III", "IV"), ("IV", "V"))

type Arc = tuple[str, str]


def level_name(text: str) -> str:
    """The usual spelling of a level: `iiA` and `2a` are `IIa`. Other names stay as they are."""
    match = re.fullmatch(r"([ivx]+|[1-9]|10) ?([abc]?)", text.strip(), re.IGNORECASE | re.ASCII)
    if not match:
        return text.strip()
    numeral = _NUMERALS[int(match[1]) - 1] if match[1].isdigit() else match[1].upper()
    return numeral + match[2].lower()


def level_order(name: str) -> tuple[int, str]:
    """A sort key: I, Ia, Ib, II and so on, then all other names."""
    numeral = name.rstrip("abc")
    return _NUMERALS.index(numeral) if numeral in _NUMERALS else len(_NUMERALS), name


def is_anatomical(name: str) -> bool:
    return name.rstrip("abc") in _NUMERALS


def parts_of(whole: str, levels: Sequence[str]) -> list[int]:
    """The positions of a level's sub-levels."""
    return [v for v, name in enumerate(levels) if name in (f"{whole}a", f"{whole}b", f"{whole}c")]


def wholes_of(levels: Sequence[str]) -> tuple[str, ...]:
    """The levels that stand among these only as their sub-levels a and b."""
    return tuple(n for n in _NUMERALS if n not in levels and {f"{n}a", f"{n}b"} <= set(levels))


def as_list(value: str | Iterable[str]) -> list[str]:
    """A list from a list or from comma-separated text."""
    parts = value.split(",") if isinstance(value, str) else map(str, value)
    return [part.strip() for part in parts if part.strip()]


def parse_arcs(arcs: str | Iterable[str | Arc], levels: tuple[str, ...]) -> tuple[Arc, ...]:
    """Check arcs against the levels. Cycles pass."""
    parsed: list[Arc] = []
    for arc in as_list(arcs) if isinstance(arcs, str) else arcs:
        ends = [level_name(str(end)) for end in (arc.split("-") if isinstance(arc, str) else arc)]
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
    """

    levels: tuple[str, ...]
    arcs: tuple[Arc, ...]

    def __init__(
        self,
        *,
        levels: str | Iterable[str] | None = None,
        arcs: str | Iterable[str | Arc] | None = None,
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
        parents_first(self)

    @property
    def coords(self) -> dict[str, list[str]]:
        """The coordinates `level` and `arc`, for `pm.Model(coords=...)`."""
        return {"level": list(self.levels), "arc": ["-".join(arc) for arc in self.arcs]}

    def __repr__(self) -> str:
        return f"Graph(levels={','.join(self.levels)!r}, arcs={','.join(self.coords['arc'])!r})"

    def __str__(self) -> str:
        return f"levels {listing(self.levels)}; arcs {listing(self.coords['arc'], 66)}"


@dataclass(frozen=True, init=False)
class Candidates(Graph):
    """The arcs of a search, which may form cycles. Only those in the bit mask act."""

    mask: int

    def __init__(self, levels: tuple[str, ...], arcs: tuple[Arc, ...], mask: int) -> None:
        for name, value in (("levels", levels), ("arcs", arcs), ("mask", mask)):
            object.__setattr__(self, name, value)


def arcs_into(graph: Graph, level: int) -> list[tuple[int, int]]:
    """Positions of (arc, parent level) for each arc that acts on a level."""
    acting = graph.mask if isinstance(graph, Candidates) else -1
    return [
        (position, graph.levels.index(parent))
        for position, (parent, child) in enumerate(graph.arcs)
        if child == graph.levels[level] and acting >> position & 1
    ]


def parents_first(graph: Graph) -> list[int]:
    """Positions of the levels, each after all its parents."""
    parents = {v: [parent for _, parent in arcs_into(graph, v)] for v in range(len(graph.levels))}
    try:
        return list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        cycle = " -> ".join(graph.levels[v] for v in error.args[1])
        raise InputError(f"The arcs form the cycle {cycle}. Remove one of them.") from None
