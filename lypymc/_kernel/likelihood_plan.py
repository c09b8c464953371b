"""Turn findings into a plan: the integer tables that tell the kernel what to compute.

The kernel sees one vector `theta` of probabilities. It starts with 0 and 1, so an entry that
is known to be 0 or 1 has position 0 or 1, and the plan skips work that cannot matter. Each
distinct row is evaluated once, and each distinct pattern of one side is contracted once:

    P(row) = sum over its terms and times t of
             mixing * times[t] * slot_ipsi[t] * slot_contra[t]
    slot[t] = sum over its entries of P(readings | state) * P(state at t)
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from lypymc._core.modalities import UNKNOWN, detectable
from lypymc._core.spec import Spec
from lypymc._core.sweep import CHAINS, sweep
from lypymc._errors import InputError

# A plan starts with these sizes, then the offset and number of rows of each table.
N_THETA, N_STATES, N_TIMES, N_COMPONENTS, WORKSPACE = range(5)
RATES, CAUSES, CROSSING, GROUPS, SOURCES, PRODUCTS, SLOTS, ENTRIES, WEIGHTS, ROWS, TERMS = range(
    5, 27, 2
)
_HEADER = 27
# The kernel takes this many time steps at once. The paper's 11 fit into one span.
SPAN = 12
# What a caller wants from the kernel, beside the total.
NOTHING, GRADIENT, EACH_ROW = range(3)
MAX_WORKSPACE = 2**28


@dataclass(frozen=True)
class Layout:
    """Where each quantity lies in `theta`.

    After 0 and 1 come the quantities in order, then 1 - sensitivity and 1 - specificity.

    Attributes:
        zeros: Positions of entries that are 0 whatever the parameters.
        ones: The same for 1.
    """

    spec: Spec
    zeros: frozenset[int] = frozenset()
    ones: frozenset[int] = frozenset()

    @cached_property
    def ranges(self) -> dict[str, np.ndarray]:
        shapes = {quantity.name: self.spec.shape(quantity) for quantity in self.spec.quantities}
        if self.spec.raw:
            shapes["miss"] = shapes["false_alarm"] = (len(self.spec.raw),)
        start, ranges = 2, {}
        for name, shape in shapes.items():
            ranges[name] = start + np.arange(math.prod(shape)).reshape(1, *shape)
            start += math.prod(shape)
        return ranges

    @property
    def size(self) -> int:
        return 2 + sum(positions.size for positions in self.ranges.values())

    def known(self, positions: np.ndarray) -> np.ndarray:
        """Point entries that are known to be 0 or 1 at the front of `theta`."""
        positions = np.where(np.isin(positions, list(self.zeros)), 0, positions)
        return np.where(np.isin(positions, list(self.ones)), 1, positions)

    def reading_positions(self) -> np.ndarray:
        """Positions of P(reading | condition), shaped (modality, reading, condition)."""
        names = ("specificity", "false_alarm", "miss", "sensitivity")
        table = np.array([[1], [0], [0], [1]])
        if self.spec.raw:
            table = self.known(np.array([self.ranges[name][0] for name in names]))
        seen = detectable(self.spec.observed_modalities, self.spec.base)
        return np.where(seen[:, None], table[2:].T[..., None], table[:2].T[..., None])


@dataclass(frozen=True)
class Plan:
    """The kernel's tables for some patients.

    Attributes:
        tables: Header and tables in one array.
        counts: How often each row enters the total; negative for what is conditioned on.
        rows: Each patient's row, and the row to divide by. The last row has probability 1.
    """

    tables: np.ndarray
    counts: np.ndarray
    rows: np.ndarray


class _Emissions:
    """P(readings | state) for whole patterns, as a shared tree of pairwise products."""

    def __init__(self, layout: Layout) -> None:
        self.positions = layout.reading_positions()
        self.base = layout.spec.base
        self.products: list[np.ndarray] = [np.empty((0, 2), int)]
        self.size = layout.size
        self.states = cache(self._states)

    def _multiply(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        left, right = np.broadcast_arrays(left, right)
        result = left * right  # Right wherever a factor is position 0 or 1.
        new = (left > 1) & (right > 1)
        result[new] = self.size + np.arange(new.sum())
        self.size += int(new.sum())
        self.products.append(np.column_stack([left[new], right[new]]))
        return result

    def _states(self, pattern: tuple[tuple[int, ...], ...]) -> tuple[np.ndarray, np.ndarray]:
        """The states that allow a (level, modality) pattern, and where their factors lie."""
        if len(pattern) == 1:
            factors = np.ones(self.base, int)
            for modality, reading in enumerate(pattern[0]):
                if reading != UNKNOWN:
                    factors = self._multiply(factors, self.positions[modality, reading])
            return np.flatnonzero(factors), factors[factors > 0]
        half = len(pattern) // 2
        (low, left), (high, right) = self.states(pattern[:half]), self.states(pattern[half:])
        states = low + self.base**half * high[:, None]
        return states.ravel(), self._multiply(left, right[:, None]).ravel()


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a 2-d integer array, and the position of each row among them."""
    if rows.shape[1] == 0:
        return rows[:1], np.zeros(len(rows), int)
    keys = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse


def _needed_states(states: np.ndarray, n_levels: int, base: int) -> np.ndarray:
    """Disease never recedes, so only states at or below an observed one matter."""
    needed = np.zeros(base**n_levels, bool)
    needed[states] = True
    cube = needed.reshape((base,) * n_levels)
    for axis in range(n_levels):
        cube = np.flip(np.logical_or.accumulate(np.flip(cube, axis), axis), axis)
    return cube.ravel()


def check_findings(layout: Layout, findings: np.ndarray, n_patients: int) -> None:
    if findings.shape != (shape := (n_patients, len(layout.spec.sites))):
        raise InputError(f"Findings must have the shape {shape}, not {findings.shape}.")
    if not np.isin(findings, (UNKNOWN, 0, 1)).all():
        raise InputError("Findings must be 1 (involved), 0 (healthy) or -1 (unknown).")


def make_plan(layout: Layout, findings: np.ndarray, strata: np.ndarray) -> Plan:
    """Plan the likelihood of findings (patient, site) in strata (patient, column)."""
    spec = layout.spec
    n_patients, n_levels = len(findings), len(spec.graph.levels)
    n_states = spec.base**n_levels
    given = np.full_like(findings, UNKNOWN)
    if spec.midline == "given":
        given[:, -1] = findings[:, -1]
    strata, stratum = distinct(strata)
    patterns, pattern = distinct(np.concatenate([findings, given]).astype(np.int8))
    keys = pattern * len(strata) + np.tile(stratum, 2)
    blank = (patterns == UNKNOWN).all(axis=1)[pattern]
    keys, row = np.unique(np.where(blank, keys.max() + 1, keys), return_inverse=True)
    keys = keys[:-1] if blank.any() else keys
    rows = row.reshape(2, n_patients)
    counts = np.bincount(rows[0], minlength=len(keys) + 1).astype(float)
    counts -= np.bincount(rows[1], minlength=len(keys) + 1)

    where = {name: a[0] for name, a in spec.select(layout.ranges, strata).items()}
    program = sweep(spec.graph, spec.base, spec.cascade)
    causes = [where[name][..., r.position] for r in program.rates for name in CHAINS[r.cause]]
    described = np.stack([where["p_cross"][..., 0], where["p_onset"][..., 0], *causes], axis=-1)
    mixing = layout.known(where["mixing"][..., 0])

    components: dict[tuple[int, ...], int] = {}
    weights: dict[tuple[int, int], int] = {}
    emissions = _Emissions(layout)
    # History row 0 holds ones, and slot 0 copies it: it serves a side without findings.
    entries, reached = [np.array([[0, 1]])], [np.zeros(1, int)]

    @cache
    def parts(s: int) -> list[tuple[int, int]]:
        return [
            (
                components.setdefault(tuple(described[s, k]), len(components)),
                weights.setdefault((mixing[s, k], where["times"][s, k, 0]), len(weights)),
            )
            for k in np.flatnonzero(mixing[s])
        ]

    @cache
    def slot(component: int, chains: tuple[int, ...], pattern: tuple[tuple[int, ...], ...]) -> int:
        whole = chains == (0,) or chains == unsure
        if whole and all(reading == UNKNOWN for level in pattern for reading in level):
            return 0
        states, factors = emissions.states(pattern)
        history = [1 + (3 * component + chain) * n_states + states for chain in chains]
        entries.append(np.column_stack([np.concatenate(history), np.tile(factors, len(chains))]))
        reached.append(states)
        return len(entries) - 1

    unsure = (1, 2) if spec.crosses else (1,)
    readings, midline = spec.split(patterns)
    sides = [
        [tuple(map(tuple, side)) for side in p] for p in readings.transpose(0, 2, 3, 1).tolist()
    ]
    terms, ends = [], []
    for key in keys.tolist():
        p, s = divmod(key, len(strata))
        chains = unsure if midline[p] == UNKNOWN else (1 + int(midline[p]),)
        for component, weight in parts(s):
            contra = slot(component, chains, sides[p][1]) if len(sides[p]) == 2 else 0
            terms.append((weight, slot(component, (0,), sides[p][0]), contra))
        ends.append(len(terms))

    needed = _needed_states(np.concatenate(reached), n_levels, spec.base)
    sources = [moves.sources[needed[moves.sources]] for moves in program.moves]
    stops = np.cumsum([len(group) for group in sources])
    table = np.array(list(components), int).reshape(len(components), described.shape[-1])
    tables = _pack(
        (layout.size, n_states, len(spec.coords["time"]), len(components)),
        {
            RATES: np.array([rate.earlier for rate in program.rates]),
            CAUSES: table[:, 2:],
            CROSSING: table[:, :2],
            GROUPS: np.array(
                [(m.rate, m.stride, e) for m, e in zip(program.moves, stops, strict=True)]
            ),
            SOURCES: np.concatenate(sources),
            PRODUCTS: np.concatenate(emissions.products),
            SLOTS: np.cumsum([len(group) for group in entries]),
            ENTRIES: np.concatenate(entries),
            WEIGHTS: np.array(list(weights)),
            ROWS: np.array(ends),
            TERMS: np.array(terms),
        },
    )
    return Plan(tables, counts, rows)


def _pack(sizes: tuple[int, int, int, int], tables: dict[int, np.ndarray]) -> np.ndarray:
    n_theta, n_states, n_times, n_components = sizes
    header = np.zeros(_HEADER, np.int64)
    header[:WORKSPACE] = sizes
    offset = _HEADER
    for position, table in tables.items():
        header[position : position + 2] = offset, len(table)
        offset += table.size
    n = {position: len(table) for position, table in tables.items()}
    # The same pieces as in `kernel.evaluate`, with room to align the start.
    padded = -(-n_times // SPAN) * SPAN
    values = -(-(n_theta + n[PRODUCTS]) // 4) * 4
    series = padded * (1 + 3 * n_components * n_states + n[SLOTS] + n[WEIGHTS])
    tape = n_components * (8 * (n[RATES] + 1) + 4 * (n_times - 1) * n[SOURCES])
    header[WORKSPACE] = 8 + 2 * (values + series) + 4 * (n_states + n[RATES] + 1) + tape
    if header[WORKSPACE] > MAX_WORKSPACE:
        raise InputError(
            f"{n_components} sets of rates over {n_states} states need "
            f"{header[WORKSPACE] / 2**27:.1f} GB for each chain. Use fewer levels, or fewer "
            "distinct values in the columns on which the rates depend."
        )
    return np.concatenate([header, *(table.ravel() for table in tables.values())]).astype(np.int64)
