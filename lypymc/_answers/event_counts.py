"""The exact distribution of the number of patients with an event, as a fit predicts it."""

from itertools import combinations

import numpy as np

from lypymc._answers.hidden_state import Hidden, integrate, joint
from lypymc._answers.pointwise import as_evidence, each_in_its_own
from lypymc._answers.prevalences import OPEN, reads_involved
from lypymc._domain.arrays import Floats, Positions, distinct_rows
from lypymc._domain.moves import level_conditions
from lypymc._fits.record import FitRecord

# None, one, two, and three or more involved levels.
AMOUNTS = 4
_NUMBERS = 2**22


def side_events(involved: Floats) -> Floats:
    """From the chance of each level (..., level, state) to that of each event (..., event, state).

    The events are: certainty, each level, each pair of levels, and each of the `AMOUNTS`.
    """
    n_levels, one = involved.shape[-2], np.ones_like(involved[..., :1, :])
    first, second = np.triu_indices(n_levels, 1)
    counts = [one, *[0 * one] * (AMOUNTS - 1)]
    for chance in np.split(involved, n_levels, axis=-2):
        moved = [count * chance for count in counts[:-1]]
        counts = [
            c - out + into
            for c, out, into in zip(counts, [*moved, 0 * one], [0 * one, *moved], strict=True)
        ]
    return np.concatenate(
        [one, involved, involved[..., first, :] * involved[..., second, :], *counts], -2
    )


def event_chances(record: FitRecord) -> tuple[Floats, Positions]:
    """Chances (draw, row, event) given all that the model is given, and each patient's row.

    The events are: each site, each pair of sites, each side's `AMOUNTS`, midline extension, and
    then each site with midline extension.
    """
    process, patients = record.process, record.patients
    n_levels, n_sides = len(process.graph.levels), len(process.sides)
    fixed = process.conditioned_on(patients.findings)
    read = process.split_findings(np.where(patients.findings == fixed, fixed, OPEN))[0][
        ..., :n_levels
    ]
    table, inverse = distinct_rows(
        np.column_stack([patients.strata, fixed, read.reshape(len(read), -1)])
    )
    strata, fixed, masks = np.split(
        table, np.cumsum([len(process.columns), fixed.shape[1]]), axis=1
    )
    masks, conditions = (
        masks.reshape(-1, *read.shape[1:]),
        level_conditions(n_levels, process.n_conditions).T,
    )
    # Positions among one side's events. Those of a crossed tumour follow the contralateral ones.
    pairs = {pair: 1 + n_levels + i for i, pair in enumerate(combinations(range(n_levels), 2))}
    n_events = 1 + n_levels + len(pairs) + AMOUNTS
    sites = [(side, level) for side in range(n_sides) for level in range(n_levels)]
    singles = [(0, 1 + v) if s else (1 + v, 0) for s, v in sites]
    wanted = [(0, 0), *singles]
    for (s, v), (t, w) in combinations(sites, 2):
        wanted.append((1 + v, 1 + w) if s != t else (0, pairs[v, w]) if s else (pairs[v, w], 0))
    wanted += [
        (0, e) if s else (e, 0) for s in range(n_sides) for e in range(n_events - AMOUNTS, n_events)
    ]
    left, right = np.array(wanted + [(i, n_events + j) for i, j in wanted[: 1 + len(sites)]]).T

    def block(own: Positions) -> Floats:
        evidence = as_evidence(record, fixed[own])

        def outcomes(hidden: Hidden, rows: Positions) -> list[Floats]:
            involved = {}
            for side, level in sites:
                kinds, kind = distinct_rows(masks[own[rows], :, side, level])
                chances = [
                    reads_involved(process, evidence, hidden, (side, level), tuple(k))
                    for k in kinds
                ]
                involved[side, level] = np.stack(np.broadcast_arrays(*chances), 1)[:, kind][
                    ..., conditions[level]
                ]
            none = np.zeros((1, len(rows), conditions.shape[1]))
            ipsi, contra = (
                side_events(
                    np.stack(
                        np.broadcast_arrays(*(involved.get((s, v), none) for v in range(n_levels))),
                        2,
                    )
                )
                for s in (0, 1)
            )
            crossed = contra[:, :, : 1 + n_levels]
            contra = np.concatenate(
                [np.tile(contra, 2), np.concatenate([0 * crossed, crossed], -1)], 2
            )
            known = evidence.emissions(process, hidden, rows, {})
            return [ipsi * known[0], contra * known[1]]

        recall = evidence.remembered(record, outcomes)

        def measure(hidden: Hidden, rows: Positions) -> Floats:
            return joint(hidden, *recall(hidden, rows))[:, :, left, right]

        shares, cost = each_in_its_own(strata[own]), n_events * (n_events + conditions.shape[1])
        found = integrate(record, shares, evidence.status, left.shape, measure, cost=cost)
        return np.clip(found[..., 1:] / found[..., :1], 0, 1)

    n_blocks = 1 + len(table) * 3 * n_events * conditions.shape[1] // _NUMBERS
    blocks = np.array_split(np.arange(len(table)), min(n_blocks, len(table)))
    return np.concatenate([block(own) for own in blocks], axis=1), inverse


def count_distribution(chances: Floats, sizes: Positions) -> Floats:
    """P(0 to all patients have the event), as a mean over draws of exact distributions.

    It inverts the characteristic function on a window around each draw's mean, which is right to
    about 1e-14.

    Args:
        chances: Shaped (draw, row).
        sizes: The number of patients in each row.
    """
    # Rows whose chances agree but for rounding are one.
    _, kind = distinct_rows((chances[:3].T * 2**42).round().astype(np.int64))
    chances, n = chances[:, np.unique(kind, return_index=True)[1]], int(sizes.sum())
    sizes = np.bincount(kind, sizes).astype(int)
    spread = np.sqrt((chances * (1 - chances)) @ sizes).max()
    width = min(n + 1, 2 * int(8 * spread + 12))
    low = np.clip((chances @ sizes).round().astype(int) - width // 2, 0, n + 1 - width)
    turn = np.exp(-2j * np.pi * np.arange(width // 2 + 1) / width) - 1
    product = np.ones((len(chances), len(turn)), complex)
    for chance, size in zip(chances.T, sizes.tolist(), strict=True):
        factor = 1 + chance[:, None] * turn
        while size:
            product = product * factor if size & 1 else product
            size >>= 1
            factor = factor * factor if size else factor
    counts = low[:, None] + np.arange(width)
    found = np.take_along_axis(np.fft.irfft(product, width), counts % width, axis=1)
    return np.maximum(np.bincount(counts.ravel(), found.ravel(), n + 1) / len(chances), 0)
