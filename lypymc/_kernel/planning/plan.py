"""Turn findings into a plan: the integer tables that tell the kernel what to compute.

Given the component and the time of diagnosis t, the two sides are independent (`sides.py` tells
how arcs across the neck fit in):

    P(row) = sum over components and t of mixing * times[t] * ipsi[t] * contra[t]
    side[t] = sum over states of P(readings | state) * P(state at t)

Each distinct row is evaluated once, each distinct set of rates is evolved once, and each distinct
set of one side's readings is summed once. Graph and data are thus inputs of the kernel, and never
need a compilation.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Positions, distinct_rows
from lypymc._domain.modalities import Modality
from lypymc._errors import InputError
from lypymc._kernel import plan_tables as p
from lypymc._kernel.planning.bundles import Bundles, make_bundles
from lypymc._kernel.planning.contraction import Sums, contract
from lypymc._kernel.planning.readings import readings_by_side
from lypymc._kernel.planning.sides import Outcome, Row, Side, SidePlanner
from lypymc._kernel.planning.values import Arithmetic, Layout

_SERIES_OF_ONES = 0


@dataclass(frozen=True)
class Plan:
    """The kernel's tables for some patients.

    Attributes:
        tables: Header and tables in one array.
        counts: How much each row counts in the total; negative for what is conditioned on.
        rows: Each patient's row, and the row to divide by, shaped (2, patient). The last row has
            probability 1.
        weights: What each patient's log-probability is multiplied by.
    """

    tables: Positions
    counts: Floats
    rows: Positions
    weights: Floats


def check_findings(layout: Layout, findings: Findings, n_patients: int) -> None:
    shape = (n_patients, len(layout.process.sites))
    if findings.shape != shape:
        raise InputError(f"Findings must have the shape {shape}, not {findings.shape}.")
    if not np.isin(findings, (UNKNOWN, 0, 1)).all():
        raise InputError("Findings must be 1 (involved), 0 (healthy) or -1 (unknown).")


def make_plan(
    layout: Layout, findings: Findings, strata: Positions, weights: Floats | None = None
) -> Plan:
    """Plan the likelihood of findings (patient, site) in strata (patient, column).

    A patient adds weight * (log P(findings) - log P(those findings that are given)) to the total.
    So each patient has two rows, and most of them are shared with other patients.
    """
    process = layout.process
    if weights is None:
        weights = np.ones(len(findings))
    given = process.conditioned_on(findings)
    adds_nothing = (weights == 0) | (findings == given).all(axis=1)
    both = np.concatenate([findings, given]).astype(np.int8)
    both[np.tile(adds_nothing, 2)] = UNKNOWN

    # A key stands for a pair of findings and stratum. Rows without any finding have probability 1
    # in every stratum, and share the last key.
    distinct_strata, stratum = distinct_rows(strata)
    distinct_findings, finding = distinct_rows(both)
    keys = finding * len(distinct_strata) + np.tile(stratum, 2)
    is_blank = (distinct_findings == UNKNOWN).all(axis=1)[finding]
    keys, row_of_patient = np.unique(np.where(is_blank, keys.max() + 1, keys), return_inverse=True)
    n_rows = len(keys) - is_blank.any()
    counts = np.bincount(row_of_patient, np.concatenate([weights, -weights]), n_rows + 1)
    # In the kernel, neighbouring rows that count alike share a logarithm.
    order = np.append(np.argsort(counts[:n_rows], kind="stable"), n_rows)

    readings, midline = process.split_findings(distinct_findings)
    outcomes = list(map(Outcome, readings_by_side(readings), midline.tolist()))
    rows = []
    for key in keys[order[:n_rows]].tolist():
        outcome, labels = divmod(key, len(distinct_strata))
        rows.append(Row(tuple(distinct_strata[labels].tolist()), [outcomes[outcome]]))
    modalities = dict(zip(process.raw or [""], process.observed_modalities, strict=True))
    return Plan(
        tables=plan_rows(layout, modalities, rows),
        counts=counts[order],
        rows=np.argsort(order)[row_of_patient].reshape(2, -1),
        weights=weights,
    )


def plan_rows(layout: Layout, modalities: Mapping[str, Modality], rows: Sequence[Row]) -> Positions:
    """Write the tables for the probability of each row, whose readings are of these modalities."""
    arithmetic = Arithmetic(layout)
    planner = SidePlanner(arithmetic, modalities)
    products = [(i, product) for i, row in enumerate(rows) for product in planner.products(row)]

    # Evolve each set of rates.
    requests = [request for request in planner.requests.values() if request.contractions]
    pruned = [planner.prune(request) for request in requests]
    bundles = make_bundles(layout.process, [evolution for evolution, _ in pruned])

    # Sum its states against the readings.
    time_priors = list(dict.fromkeys(product.times for _, product in products))
    time_series = {prior: bundles.next_series + i for i, prior in enumerate(time_priors)}
    sums = Sums(arithmetic, first_series=bundles.next_series + len(time_priors))
    contracted = {}
    for request, (_, wanted), location in zip(requests, pruned, bundles.locations, strict=True):
        results = contract(sums, location, wanted)
        contracted[request] = dict(zip(request.contractions, results, strict=True))

    @cache
    def series_of(side: Side | None) -> int:
        if side is None:
            return _SERIES_OF_ONES
        return sums.of([contracted[side.request][part] for part in side.contractions])

    # Multiply each ipsilateral side, weighted time prior and contralateral side.
    triples = [
        (row, series_of(ipsi), sums.of([(time_series[times], mixing)]), series_of(contra))
        for row, (mixing, times, ipsi, contra) in products
    ]
    pairs, inner_products = _pair_up(triples, first_series=sums.next_series)

    sum_ends, summands = sums.tables()
    used = [*bundles.used_values, *summands[:, 1].tolist(), *np.ravel(time_priors).tolist()]
    operations, waves = arithmetic.tables(used)
    tables = {
        p.OPERATIONS: operations,
        p.WAVES: waves,
        p.BUNDLES: bundles.table,
        p.POOL: bundles.pool,
        p.TIME_PRIORS: np.array(time_priors),
        p.SUMS: sum_ends,
        p.SUMMANDS: summands,
        p.PAIRS: pairs,
        p.PRODUCTS: inner_products,
    }
    n_series = sums.next_series + len(pairs)
    return p.pack(_sizes(layout, bundles, len(arithmetic), n_series, len(rows)), tables)


def _pair_up(
    triples: Sequence[tuple[int, int, int, int]], first_series: int
) -> tuple[Positions, Positions]:
    """Write `PAIRS` and `PRODUCTS` for some (row, ipsilateral, weight, contralateral) series.

    Few pairs of a weight and a contralateral side serve many rows, so those are multiplied first.
    """
    pairs: dict[tuple[int, int], int] = {}
    products = []
    for row, ipsi, weight, contra in triples:
        rest = weight
        if contra != _SERIES_OF_ONES:
            rest = pairs.setdefault((weight, contra), first_series + len(pairs))
        products.append((p.SPAN * ipsi, p.SPAN * rest, row))
    products.sort(key=lambda product: product[1])
    return p.SPAN * np.array(list(pairs)), np.array(products)


def _sizes(
    layout: Layout, bundles: Bundles, n_values: int, n_series: int, n_rows: int
) -> dict[int, int]:
    """Work out the sizes in the header. `likelihood.py` describes the workspace."""
    n_values = math.ceil(n_values / p.LANES) * p.LANES
    n_padded = p.padded(layout.process.n_times)
    most_states = int(bundles.table[:, p.N_STATES].max(initial=0))
    most_rates = int(bundles.table[:, p.N_RATES].max(initial=0))

    values_and_series = n_values + n_padded * n_series
    bundle_derivatives = p.LANES * (n_padded * most_states + most_rates + 1)
    workspace = 2 * values_and_series + bundle_derivatives + bundles.memory + n_rows + p.ALIGNMENT
    p.check_memory(workspace, layout.process.sweep.n_states)
    return {
        p.N_THETA: layout.size,
        p.N_PROBABILITIES: layout.n_probabilities,
        p.N_TIMES: layout.process.n_times,
        p.N_ROWS: n_rows,
        p.N_VALUES: n_values,
        p.N_SERIES: n_series,
        p.MOST_STATES: most_states,
        p.MOST_RATES: most_rates,
        p.WORKSPACE: workspace,
        p.N_RATE_SETS: layout.process.n_rate_sets,
    }
