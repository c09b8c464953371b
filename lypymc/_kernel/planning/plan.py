"""Turn findings into a plan: the integer tables that tell the kernel what to compute.

Each distinct row is evaluated once, each distinct set of rates is evolved once, and each distinct
pattern of one side is contracted once:

    P(row) = sum over components and times t of mixing * times[t] * ipsi[t] * contra[t]
    side[t] = sum over states of P(readings | state) * P(state at t)
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Positions, distinct_rows
from lypymc._domain.graph import arcs_into, parents_first, parts_of
from lypymc._domain.modalities import Modality, detectable
from lypymc._domain.moves import TRACK_RATES, Cause
from lypymc._domain.process import ACCURACIES, COMPONENT, Process
from lypymc._errors import InputError
from lypymc._kernel import plan_tables as p
from lypymc._kernel.planning.bundles import Chain, Job, bundle, states_up_to
from lypymc._kernel.planning.contraction import Factors, Slots, contract
from lypymc._kernel.planning.values import Layout, Values, place_of

# One side's readings by level and modality.
type Pattern = tuple[tuple[int, ...], ...]
# Each side's pattern, and midline status.
type Event = tuple[Sequence[Pattern], int]
# A stratum, and events that exclude each other.
type Row = tuple[tuple[int, ...], Sequence[Event]]
# A job, and the (chain, factors) of it that add up to one side. None stands for 1.
type Side = tuple[int, tuple[tuple[int, Factors], ...]] | None


@dataclass(frozen=True)
class Plan:
    """The kernel's tables for some patients.

    Attributes:
        tables: Header and tables in one array.
        counts: How much each row counts in the total; negative for what is conditioned on.
        rows: Each patient's row, and the row to divide by. The last row has probability 1.
        weights: What each patient's log-probability is multiplied by.
    """

    tables: Positions
    counts: Floats
    rows: Positions
    weights: Floats


def _ways(process: Process, pattern: Pattern) -> list[Pattern]:
    """Patterns of the graph's levels that exclude each other, and add up to one with wholes."""
    if not process.wholes:
        return [pattern]
    n_levels = len(process.graph.levels)
    ways = [np.array(pattern[:n_levels])]
    for whole, readings in zip(process.wholes, pattern[n_levels:], strict=True):
        parts = np.array(parts_of(whole, process.graph.levels))
        for modality in np.flatnonzero(np.array(readings) != UNKNOWN).tolist():
            ways = [
                new for way in ways for new in _as_parts(way, parts, modality, readings[modality])
            ]
    return [tuple(map(tuple, way.tolist())) for way in ways]


def _as_parts(way: Positions, parts: Positions, modality: int, reading: int) -> Iterator[Positions]:
    unread = parts[way[parts, modality] == UNKNOWN]
    if (way[parts, modality] == 1).any():
        yield from [way] * reading
        return
    # By the first part that is positive, or with none.
    for first in range(len(unread)) if reading else [len(unread)]:
        new = way.copy()
        new[unread[:first], modality], new[unread[first : first + 1], modality] = 0, 1
        yield new


class _Planner:
    def __init__(self, layout: Layout, modalities: Mapping[str, Modality]) -> None:
        self.process, self.values, self.modalities = layout.process, Values(layout), modalities
        self.sees = detectable(list(modalities.values()), self.process.n_conditions).tolist()
        self.n_states = self.process.n_conditions ** len(self.process.graph.levels)
        # The rates of each job, and what is wanted of it.
        self.jobs: dict[tuple[tuple[int, ...], ...], int] = {}
        self.wanted: list[dict[tuple[int, Factors], None]] = []
        self.process_of, self.level = cache(self._process), cache(self._level)
        self.side = cache(self._side)

    def _job(self, *rates: Sequence[int]) -> int:
        if (job := self.jobs.setdefault(tuple(map(tuple, rates)), len(self.jobs))) == len(
            self.wanted
        ):
            self.wanted.append({})
        return job

    def _process(
        self, stratum: tuple[int, ...], component: int
    ) -> tuple[int, int, tuple[int, int, int], Pattern]:
        """Mixing weight, start of the time prior, three jobs, and the accuracies."""
        process, values, place = (
            self.process,
            self.values,
            place_of(self.process, stratum, component),
        )

        def of(name: str) -> list[int]:
            return values.of(process.quantity_or_stand_in(name), place)

        mixing = of("mixing")[component] if process.has("mixing") else 1
        if not mixing:
            return 0, 0, (0, 0, 0), ()
        ipsi, lateral, crossed = ([of(TRACK_RATES[c][i]) for c in TRACK_RATES] for i in range(3))
        crossing = [(of(name) or [0])[0] for name in ("p_cross", "p_onset")]
        # A side without findings needs only its midline status.
        blank = [list[int]()] * len(TRACK_RATES)
        jobs = (
            self._job([0, 0], *ipsi),
            self._job(crossing, *lateral, *crossed),
            self._job(crossing, *blank, *blank),
        )
        accuracies = tuple(
            tuple(self._accuracy(kind, name, place))
            for name in self.modalities
            for kind in ACCURACIES
        )
        times = values.layout.ranges["times"][
            (0, *(place[c] for c in process.by_name["times"].by), 0)
        ]
        return mixing, int(times), jobs, accuracies

    def _accuracy(self, kind: str, name: str, place: dict[str, int]) -> list[int]:
        if name not in self.process.raw:
            return [self.values.constant(getattr(self.modalities[name], kind))]
        own = self.values.of(self.process.by_name.get(f"{kind} {name}"), place)
        return own or [
            self.values.of(self.process.by_name[kind], place)[self.process.raw.index(name)]
        ]

    def _level(self, readings: tuple[int, ...], accuracies: tuple[int, ...]) -> tuple[int, ...]:
        values, factors = self.values, [1] * self.process.n_conditions
        for m, reading in enumerate(readings):
            if reading != UNKNOWN:
                sensitivity, specificity = accuracies[2 * m : 2 * m + 2]
                seen = sensitivity if reading else values.complement(sensitivity)
                unseen = values.complement(specificity) if reading else specificity
                factors = [
                    values.product(f, seen if sees else unseen)
                    for f, sees in zip(factors, self.sees[m], strict=True)
                ]
        return tuple(factors)

    def _side(
        self, job: int, chains: tuple[int, ...], side: int, pattern: Pattern, accuracies: Pattern
    ) -> Side:
        n_levels, parts = len(self.process.graph.levels), []
        for way in _ways(self.process, pattern):
            factors = tuple(
                self.level(readings, tuple(a[(side * n_levels + v) % len(a)] for a in accuracies))
                for v, readings in enumerate(way)
            )
            if size := math.prod(len(level) - level.count(0) for level in factors):
                p.check_memory(1024 * size * any(max(r) >= 0 for r in way), self.n_states)
                parts += [(chain, factors) for chain in chains]
        self.wanted[job] |= dict.fromkeys(parts)
        return job, tuple(parts)

    def terms(self, row: Row) -> Iterator[tuple[int, int, Side, Side]]:
        """Mixing weight, start of the time prior, and both sides."""
        (stratum, events), process = row, self.process
        unsure = (0, 1) if process.crosses else (0,)
        for component in range(len(process.coords.get(COMPONENT, [0]))):
            mixing, times, jobs, accuracies = self.process_of(stratum, component)
            for patterns, midline in events if mixing else ():
                read = [any(max(level) >= 0 for level in pattern) for pattern in patterns] + [False]
                ipsi = self.side(jobs[0], (0,), 0, patterns[0], accuracies) if read[0] else None
                chains, contra = unsure if midline == UNKNOWN else (midline,), None
                if read[1]:
                    contra = self.side(jobs[1], chains, 1, patterns[1], accuracies)
                elif midline != UNKNOWN:
                    blank = ((UNKNOWN,) * len(self.modalities),) * len(patterns[0])
                    contra = self.side(jobs[2], chains, 1, blank, accuracies)
                yield mixing, times, ipsi, contra

    def pruned(self, job: int, rates: Pattern) -> tuple[Job, dict[Factors, Factors]]:
        """Without the levels that no patient has read and that reach none that one has."""
        process, values, wanted = self.process, self.values, self.wanted[job]
        levels = zip(*(factors for _, factors in wanted), strict=True)
        matters = [set(level) != {(1,) * process.n_conditions} for level in levels]
        for level in reversed(parents_first(process.graph)):
            for _, parent in arcs_into(process.graph, level) if matters[level] else ():
                matters[parent] = True
        healthy = (1,) + (0,) * (process.n_conditions - 1)
        kept = {
            factors: tuple(f if m else healthy for f, m in zip(factors, matters, strict=True))
            for _, factors in wanted
        }
        states = 0
        for factors in kept.values():
            top = tuple(max(d for d, f in enumerate(level) if f) for level in factors)
            states |= states_up_to(top, process.n_conditions)
        targets = [process.graph.levels.index(child) for _, child in process.graph.arcs]

        def causes(own: Pattern) -> dict[Cause, int]:
            return {
                (cause, i): position
                for cause, positions in zip(TRACK_RATES, own, strict=False)
                for i, position in enumerate(positions)
                if matters[targets[i] if cause.startswith("t") else i]
            }

        (cross, onset), n = rates[0], len(TRACK_RATES)
        chains = [Chain(causes(rates[1:]), (values.complement(onset), values.complement(cross), 0))]
        if any(chain for chain, _ in wanted):
            chains.append(Chain(causes(rates[1 + n :]), (onset, 1, cross)))
        return Job(chains, states), kept


def plan_rows(layout: Layout, modalities: Mapping[str, Modality], rows: Sequence[Row]) -> Positions:
    """The tables for the probability of each row. Patterns hold readings of these modalities."""
    planner, process = _Planner(layout, modalities), layout.process
    terms = [(i, *term) for i, row in enumerate(rows) for term in planner.terms(row)]
    jobs = {j: planner.pruned(j, rates) for rates, j in planner.jobs.items() if planner.wanted[j]}
    bundles = bundle(process, [job for job, _ in jobs.values()])
    times = {start: i for i, start in enumerate(dict.fromkeys(term[2] for term in terms))}
    slots = Slots(planner.values, bundles.next_series + len(times), planner.n_states)
    contracted = {
        j: contract(slots, job, [(c, kept[f]) for c, f in planner.wanted[j]], process.n_conditions)
        for j, (job, kept) in jobs.items()
    }

    @cache
    def series(side: Side) -> int:
        if side is None:
            return 0
        job, parts = side
        return slots.sum([contracted[job][chain, jobs[job][1][f]] for chain, f in parts])

    found = [
        (series(ipsi), slots.sum([(bundles.next_series + times[start], mixing)]), series(contra), i)
        for i, mixing, start, ipsi, contra in terms
    ]
    # Few pairs of weight and contralateral side serve many rows.
    pairs, first = dict[tuple[int, int], int](), slots.first + len(slots.sums)
    products = [
        (p.SPAN * a, p.SPAN * (pairs.setdefault((w, b), first + len(pairs)) if b else w), i)
        for a, w, b, i in found
    ]
    ends, entries = slots.tables()
    steps, waves = planner.values.tables([*bundles.used, *entries[:, 1].tolist()])
    n_times, n_values = len(process.coords["time"]), layout.size + len(planner.values.steps)
    sizes: dict[int, int] = {
        p.N_THETA: layout.size,
        p.N_PROBABILITIES: layout.n_probabilities,
        p.N_TIMES: n_times,
        p.N_ROWS: len(rows),
        p.N_VALUES: math.ceil(n_values / p.LANES) * p.LANES,
        p.N_SERIES: first + len(pairs),
        p.MOST_STATES: int(bundles.records[:, p.N_STATES].max(initial=0)),
        p.MOST_RATES: int(bundles.records[:, p.N_RATES].max(initial=0)),
    }
    # The same pieces as in `likelihood.evaluate`, with room to align the start.
    size = sizes[p.N_VALUES] + p.width(n_times) * sizes[p.N_SERIES]
    scratch = p.LANES * (p.width(n_times) * sizes[p.MOST_STATES] + sizes[p.MOST_RATES] + 1)
    sizes[p.WORKSPACE] = 8 + 2 * size + scratch + bundles.memory + len(rows)
    p.check_memory(sizes[p.WORKSPACE], planner.n_states)
    tables = {
        p.STEPS: steps,
        p.WAVES: waves,
        p.BUNDLES: bundles.records,
        p.POOL: bundles.pool,
        p.TIMES: np.array(list(times)),
        p.SLOTS: ends,
        p.ENTRIES: entries,
        p.PAIRS: p.SPAN * np.array(list(pairs)),
        p.TERMS: np.array(sorted(products, key=lambda term: term[1])),
    }
    return p.pack(sizes, tables)


def check_findings(layout: Layout, findings: Findings, n_patients: int) -> None:
    if findings.shape != (shape := (n_patients, len(layout.process.sites))):
        raise InputError(f"Findings must have the shape {shape}, not {findings.shape}.")
    if not np.isin(findings, (UNKNOWN, 0, 1)).all():
        raise InputError("Findings must be 1 (involved), 0 (healthy) or -1 (unknown).")


def patterns_of(readings: Findings) -> list[list[Pattern]]:
    """From (row, modality, side, level)."""
    by_side = readings.transpose(0, 2, 3, 1).tolist()
    return [[tuple(map(tuple, side)) for side in sides] for sides in by_side]


def make_plan(
    layout: Layout, findings: Findings, strata: Positions, weights: Floats | None = None
) -> Plan:
    """Plan the likelihood of findings (patient, site) in strata (patient, column)."""
    process, weights = layout.process, np.ones(len(findings)) if weights is None else weights
    both = np.stack([findings, process.conditioned_on(findings)]).astype(np.int8)
    both[:, (weights == 0) | (both[0] == both[1]).all(axis=1)] = UNKNOWN
    strata, stratum = distinct_rows(strata)
    patterns, pattern = distinct_rows(np.concatenate(both))
    keys = pattern * len(strata) + np.tile(stratum, 2)
    blank = (patterns == UNKNOWN).all(axis=1)[pattern]
    keys, row = np.unique(np.where(blank, keys.max() + 1, keys), return_inverse=True)
    n = len(keys) - blank.any()
    counts = np.bincount(row, np.concatenate([weights, -weights]), n + 1)
    # Rows that count alike share a logarithm.
    order = np.append(np.argsort(counts[:n], kind="stable"), n)
    readings, midline = process.split_findings(patterns)
    events = list(zip(patterns_of(readings), midline.tolist(), strict=True))
    labels = list(map(tuple, strata.tolist()))
    rows = [(labels[k % len(strata)], [events[k // len(strata)]]) for k in keys[order[:n]].tolist()]
    modalities = dict(zip(process.raw or [""], process.observed_modalities, strict=True))
    tables = plan_rows(layout, modalities, rows)
    return Plan(tables, counts[order], np.argsort(order)[row].reshape(2, -1), weights)
