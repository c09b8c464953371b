"""The chance of a miss: that any of some spared sites is involved.

For a set S of spared sites and each draw,

    P(miss | findings) = 1 - P(findings, all sites of S are healthy) / P(findings).

Sites are numbered with the ipsilateral levels first. A set of sites is an integer, in which bit i
stands for site i.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lypymc._answers.findings import RowFindings, group_alike
from lypymc._answers.hidden_state import Shares, StateDistribution, integrate
from lypymc._answers.query import Query
from lypymc._domain.arrays import Floats, Mask, Positions
from lypymc._domain.graph import SIDES, parts_of
from lypymc._domain.moves import level_conditions
from lypymc._domain.process import Process
from lypymc._fits.record import FitRecord

# Blocks of a fixed size keep the time in proportion to the draws.
_ROWS_PER_BLOCK = 512
_NUMBERS_PER_BLOCK = 2**25

some = Query.take


class Misses(NamedTuple):
    """The chance of a miss, for several sets of spared sites in each row.

    Attributes:
        draws: P(miss | findings), shaped (draw, row, set).
        chance_of_findings: P(findings), shaped (draw, row).
        averaged_over: What was not known of the patients.
    """

    draws: Floats
    chance_of_findings: Floats
    averaged_over: list[str]


def n_sites(process: Process) -> int:
    return len(process.sides) * len(process.graph.levels)


def as_bits(chosen: Mask) -> Positions:
    """Turn masks (..., site) into sets (...)."""
    return chosen @ (1 << np.arange(chosen.shape[-1]))


def as_mask(bits: Positions, process: Process) -> Mask:
    """Turn sets (...) into masks (..., site)."""
    return ((bits[..., None] >> np.arange(n_sites(process))) & 1).astype(bool)


def positive_sites(query: Query) -> Mask:
    """Find the sites that are positive on any modality, shaped (row, site).

    A positive whole level counts for each of its sub-levels that the modality does not call
    negative.
    """
    process = query.record.process
    levels = process.graph.levels
    positive = np.zeros((len(query.patients), len(SIDES), len(levels)), bool)
    for readings in query.findings.readings.values():
        positive |= readings[..., : len(levels)] == 1
        for position in range(len(levels), readings.shape[-1]):
            parts = parts_of(process.read_levels[position], levels)
            positive[..., parts] |= (readings[..., [position]] == 1) & (readings[..., parts] != 0)
    return positive[:, : len(process.sides)].reshape(len(positive), -1)


def _weigh_healthy(
    record: FitRecord, shares: Shares, findings: RowFindings, sets: Positions
) -> Floats:
    """Return P(findings, all sites of a set are healthy) for sets (row, set), as (draw, row, set).

    This event has one half on each side: the side's findings, and that its spared levels are
    healthy. Many rows and sets have a half in common, so each distinct half is computed once.
    """
    process = record.process
    n_levels = len(process.graph.levels)
    n_subsets = 2**n_levels
    # The query may have added copies of rows whose midline status is unknown.
    sets = sets[findings.origin]
    contra_sets, ipsi_sets = np.divmod(sets, n_subsets)
    involved_in_state = as_bits(level_conditions(n_levels, process.n_conditions) > 0)

    def halves(
        distribution: StateDistribution, rows: Positions, side: int
    ) -> tuple[Floats, Positions]:
        """Return P(half | state) as (draw, half, state), and the half of each row and set, flat."""
        readings = [values[rows, side] for values in findings.readings.values()]
        if side == 0:
            spared = ipsi_sets[rows]
            involved = involved_in_state
            status = np.zeros(len(rows), np.int8)  # It does not matter to this side.
        else:
            spared = contra_sets[rows]
            involved = np.tile(involved_in_state, 2)
            status = findings.status[rows]
        first, kind_of_row = group_alike(status, *readings)
        emissions = findings.emissions(process, distribution, rows[first], {})[side][:, :, 0]
        # A half is a kind of findings and a set of levels. As one number, it is sorted quickly.
        distinct, half_of = np.unique(
            kind_of_row[:, None] * n_subsets + spared, return_inverse=True
        )
        kinds, levels = np.divmod(distinct, n_subsets)
        all_healthy = (levels[:, None] & involved) == 0
        return emissions[:, kinds] * all_healthy, half_of.ravel()

    ipsi_halves = findings.cached(record, partial(halves, side=0))
    contra_halves = findings.cached(record, partial(halves, side=1))

    def measure(distribution: StateDistribution, rows: Positions) -> Floats:
        ipsi, ipsi_half_of = ipsi_halves(distribution, rows)
        contra, contra_half_of = contra_halves(distribution, rows)
        joint = distribution.joint_of_pairs(ipsi, contra, ipsi_half_of, contra_half_of)
        return joint.reshape(len(joint), len(rows), -1)

    cost = sets.shape[1] * len(process.coords["time"])
    return integrate(record, shares, findings.status, sets.shape[1:], measure, cost=cost)


def missed(query: Query, spared: Positions) -> Misses:
    """Compute the chance of a miss for each of the sets `spared`, shaped (row, set)."""
    # The empty set comes first, and gives P(findings).
    sets = np.column_stack([np.zeros(len(spared), int), spared])
    weights, averaged_over = query.weights(partial(_weigh_healthy, sets=sets))
    draws = np.maximum(1 - weights[..., 1:] / weights[..., :1], 0)
    return Misses(draws, weights[..., 0], averaged_over)


def blocks(query: Query) -> Iterator[Query]:
    """Split a query into blocks of so few rows that all their draws fit into memory."""
    n_rows = len(query.patients)
    numbers_per_row = len(query.record) * (2 * n_sites(query.record.process) + 2)
    size = min(_ROWS_PER_BLOCK, _NUMBERS_PER_BLOCK // numbers_per_row + 1)
    for start in range(0, n_rows, size):
        yield query.take(np.arange(start, min(start + size, n_rows)))
