"""Bayes' rule: from the distribution of the hidden state and the findings to a risk.

For a statement A about the hidden state (x, y), such as "contra II is involved", and each draw,

    P(A | findings) = P(A, findings) / P(findings),
    P(A, findings)  = sum over the (x, y) in A of P(findings | x, y) P(x, y).

The probabilities on the right are called *weights*. `weigh` computes them, and `normalised`
divides. The two are apart because whatever is unknown of a patient must be averaged over in the
weights, before the division.
"""

from functools import partial

import numpy as np

from lypymc._answers.findings import RowFindings
from lypymc._answers.hidden_state import Shares, StateDistribution, integrate
from lypymc._data.questions import patterns
from lypymc._domain.arrays import Floats, Positions
from lypymc._domain.graph import SIDES
from lypymc._domain.moves import level_conditions
from lypymc._domain.process import Process
from lypymc._fits.record import FitRecord


def true_outcomes(process: Process, atom: patterns.Atom) -> Floats:
    """Return P(no or yes | condition) for whether an atom truly holds, shaped (2, condition)."""
    n_conditions = 2 if atom == patterns.midline_atom(process) else process.n_conditions
    involved = np.arange(n_conditions) > 0
    return np.array([~involved, involved], float)


def weigh(
    record: FitRecord,
    shares: Shares,
    findings: RowFindings,
    pattern: patterns.Pattern | None = None,
) -> Floats:
    """Return the weights of each row, shaped (draw, row, entry).

    The first entry is P(findings). With a pattern, the second is P(findings, pattern). Without one,
    P(findings, level is involved) follows for each ipsilateral and then each contralateral level.
    """
    if pattern is None:
        return _weigh_levels(record, shares, findings)
    return _weigh_pattern(record, shares, findings, pattern)


def _weigh_levels(record: FitRecord, shares: Shares, findings: RowFindings) -> Floats:
    process = record.process
    n_levels = len(process.graph.levels)
    involved = (level_conditions(n_levels, process.n_conditions) > 0).astype(float)
    # Which states count towards which entry. The column of ones sums up to P(findings).
    ipsi_entries = np.column_stack([np.ones(len(involved)), involved])
    contra_entries = np.tile(involved, (2, 1))
    emissions = findings.cached_emissions(record)

    def measure(distribution: StateDistribution, rows: Positions) -> Floats:
        ipsi_states, contra_states = distribution.marginals_with(*emissions(distribution, rows))
        return np.concatenate([ipsi_states @ ipsi_entries, contra_states @ contra_entries], axis=-1)

    shape = (1 + 2 * n_levels,)
    return integrate(record, shares, findings.status, shape, measure, cost=1 + 2 * len(involved))


def _weigh_pattern(
    record: FitRecord, shares: Shares, findings: RowFindings, pattern: patterns.Pattern
) -> Floats:
    process = record.process
    # Whether the pattern holds, by ipsilateral and contralateral outcome of its atoms.
    holds = pattern.holds(patterns.outcomes(set(pattern.atoms)))
    outcomes = {atom: true_outcomes(process, atom) for atom in pattern.atoms}
    emissions = findings.cached(record, partial(findings.emissions, process, outcomes=outcomes))

    def measure(distribution: StateDistribution, rows: Positions) -> Floats:
        joint = distribution.joint(*emissions(distribution, rows))
        return np.stack([joint.sum(axis=(2, 3)), joint[:, :, holds].sum(axis=2)], axis=-1)

    n_states = process.n_conditions ** len(process.graph.levels)
    cost = holds.size + n_states * sum(holds.shape)
    return integrate(record, shares, findings.status, (2,), measure, cost=cost)


def normalised(process: Process, weights: Floats, pattern: patterns.Pattern | None) -> Floats:
    """Turn weights into risks: (draw, row) for a pattern, and else (draw, row, side, level)."""
    # Rounding could lift a certain event above 1.
    risks = np.minimum(weights[..., 1:] / weights[..., :1], 1)
    if pattern:
        return risks[..., 0]
    both_sides = risks.reshape(*risks.shape[:2], len(SIDES), -1)
    return both_sides[:, :, : len(process.sides)]
