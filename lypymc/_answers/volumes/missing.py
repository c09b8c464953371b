"""The chance that any of some spared levels is involved.

A set of levels is an integer with a bit for each: the ipsilateral ones first.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lypymc._answers.asked import Asked
from lypymc._answers.bayes import Known
from lypymc._answers.hidden_state import Hidden, Shares, integrate
from lypymc._domain.arrays import Floats, Mask, Positions, distinct_rows
from lypymc._domain.graph import parts_of
from lypymc._domain.moves import level_conditions
from lypymc._domain.process import Process
from lypymc._fits.record import FitRecord

# Blocks of a fixed size keep the time in proportion to the draws.
_ROWS, _NUMBERS = 512, 2**25


def n_sites(process: Process) -> int:
    return len(process.sides) * len(process.graph.levels)


def as_bits(chosen: Mask) -> Positions:
    """From (..., site)."""
    return chosen @ (1 << np.arange(chosen.shape[-1]))


def as_mask(bits: Positions, process: Process) -> Mask:
    """To (..., site)."""
    return (bits[..., None] >> np.arange(n_sites(process)) & 1).astype(bool)


def positive_sites(asked: Asked) -> Mask:
    """Shaped (row, site). A positive whole level counts for those parts that are not read."""
    process, n_levels = asked.record.process, len(asked.record.process.graph.levels)
    found = np.zeros((len(asked.patients), 2, n_levels), bool)
    for values in asked.evidence.readings.values():
        found |= values[..., :n_levels] == 1
        for w, whole in enumerate(process.wholes[: values.shape[-1] - n_levels], n_levels):
            parts = parts_of(whole, process.graph.levels)
            found[..., parts] |= (values[..., [w]] == 1) & (values[..., parts] != 0)
    return found[:, : len(process.sides)].reshape(len(found), -1)


def _healthy(record: FitRecord, shares: Shares, evidence: Known, sets: Positions) -> Floats:
    """P(readings, and every level of each set is healthy), shaped (draw, row, set)."""
    process, n_levels = record.process, len(record.process.graph.levels)
    involved = as_bits(level_conditions(n_levels, process.n_conditions) > 0)
    # Rows of unknown midline status may have been added.
    sets = sets[evidence.origin] if evidence.origin is not None else sets

    def factors(hidden: Hidden, rows: Positions) -> list[tuple[Floats, Positions]]:
        """Each side's distinct pairs of readings and levels by state, and the pair of each set."""
        found = []
        for side, states in enumerate((involved, np.tile(involved, 2))):
            known = [values[rows, side] for values in evidence.readings.values()]
            _, kind = distinct_rows(np.column_stack([evidence.status[rows] * side, *known]))
            first = np.unique(kind, return_index=True)[1]
            emission = evidence.emissions(process, hidden, rows[first], {})[side][:, :, 0]
            own = sets[rows] >> side * n_levels & (1 << n_levels) - 1
            pairs, pair = np.unique(kind[:, None] << n_levels | own, return_inverse=True)
            allowed = pairs[:, None] & states & (1 << n_levels) - 1 == 0
            found.append((emission[:, pairs >> n_levels] * allowed, pair.ravel()))
        return found

    remembered = evidence.remembered(record, factors)

    def measure(hidden: Hidden, rows: Positions) -> Floats:
        (ipsi, left), (contra, right) = remembered(hidden, rows)
        first, second = (
            ipsi @ (hidden.ipsi * hidden.weight[..., None]).mT,
            contra @ hidden.contra.mT,
        )
        found = np.einsum("dsc,dsc->ds", first.take(left, axis=1), second.take(right, axis=1))
        return found.reshape(len(found), len(rows), -1)

    cost = sets.shape[1] * len(process.coords["time"])
    return integrate(record, shares, evidence.status, sets.shape[1:], measure, cost=cost)


def missed(asked: Asked, spared: Positions) -> tuple[Floats, Floats, list[str]]:
    """For sets (row, set): the chances (draw, row, set), P(readings) and what is averaged over."""
    sets = np.column_stack([np.zeros(len(spared), int), spared])
    weights, averaged = asked.weighed(partial(_healthy, sets=sets))
    return np.maximum(1 - weights[..., 1:] / weights[..., :1], 0), weights[..., 0], averaged


def some(asked: Asked, rows: Positions) -> Asked:
    evidence = asked.evidence
    readings = {name: values[rows] for name, values in evidence.readings.items()}
    return Asked(
        asked.record,
        [asked.patients[row] for row in rows.tolist()],
        replace(evidence, status=evidence.status[rows], readings=readings),
        np.arange(len(rows)),
        lambda row: asked.who(int(rows[row])),
    )


def blocks(asked: Asked) -> Iterator[Asked]:
    """Few enough rows at a time to hold all their draws."""
    size = min(_ROWS, _NUMBERS // (len(asked.record) * (2 * n_sites(asked.record.process) + 2)) + 1)
    for start in range(0, len(asked.patients), size):
        yield some(asked, np.arange(start, min(start + size, len(asked.patients))))
