"""Choose the sites to spare: from the lowest risk up, or at the lowest cost.

`choose` is the outline. Sets of sites are integers, as in `missing.py`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from lypymc._answers.query import Query
from lypymc._answers.volumes.missing import (
    Misses,
    as_bits,
    as_mask,
    missed,
    n_sites,
    positive_sites,
)
from lypymc._data.questions.patterns import find_site
from lypymc._domain.arrays import INTERVAL, Floats, Mask, Positions
from lypymc._domain.graph import level_name
from lypymc._domain.process import Process
from lypymc._errors import InputError

LIMIT = 0.10
QUANTILE = 0.975
# The search for the cheapest volume may have to try every subset of this many sites.
_MAX_FREE_SITES = 16
_NUMBERS_PER_BATCH = 2**23


class Costs(NamedTuple):
    """The cost of treating each site, and the further cost of treating anything on each side."""

    sites: Floats
    sides: Floats


class MissSummary(NamedTuple):
    """The posterior of the chance of a miss: its mean, 95% interval, and what the rule judges."""

    mean: Floats
    lower: Floats
    upper: Floats
    judged: Floats


@dataclass(frozen=True)
class Rule:
    """A volume is safe if a quantile of the chance of a miss, or its mean, is below a limit.

    Attributes:
        limit: The limit.
        quantile: The posterior quantile, or "mean".
        costs: With them, the cheapest safe volume is chosen. Without, sites are ranked by risk.
    """

    limit: float
    quantile: float | str
    costs: Costs | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.limit, Real) or not 0 < self.limit < 1:
            raise InputError(
                f"The limit {self.limit!r} must lie between 0 and 1. Write 10% as 0.1."
            )
        is_quantile = isinstance(self.quantile, float) and 0 < self.quantile < 1
        if not is_quantile and self.quantile != "mean":
            raise InputError(
                f"The quantile {self.quantile!r} must lie between 0 and 1, or be 'mean'."
            )

    def judged(self, draws: Floats) -> Floats:
        """Reduce chances (draw, ...) to the numbers (...) that are compared with the limit."""
        if isinstance(self.quantile, str):
            return draws.mean(axis=0)
        # Quantiles are found faster along a contiguous axis.
        draws_last = np.ascontiguousarray(np.moveaxis(draws, 0, -1))
        return np.quantile(draws_last, self.quantile, axis=-1)

    def summarise(self, draws: Floats) -> MissSummary:
        """Summarise chances of a miss (draw, ...) over the draws."""
        lower, upper = np.quantile(draws, INTERVAL, axis=0)
        return MissSummary(draws.mean(axis=0), lower, upper, self.judged(draws))

    def cost(self, treated: Mask) -> Floats:
        """Return the cost of volumes (..., site). Without `costs`, each site costs 1."""
        if self.costs is None:
            return treated.sum(axis=-1).astype(float)
        by_side = treated.reshape(*treated.shape[:-1], len(self.costs.sides), -1)
        return treated @ self.costs.sites + by_side.any(axis=-1) @ self.costs.sides

    def __str__(self) -> str:
        what = "mean" if isinstance(self.quantile, str) else f"{100 * self.quantile:g}% quantile"
        return f"the {what} of the chance of a miss stays below {100 * self.limit:g}%"


def read_costs(process: Process, cost: Mapping[str, float] | None) -> Costs | None:
    """Read the argument `cost` of `volume`, whose keys name a site, a level or a side."""
    if cost is None:
        return None
    if not isinstance(cost, Mapping):
        raise InputError('Give the costs as a dict, such as {"contra": 3, "ipsi I": 2}.')
    site_costs = np.ones((len(process.sides), len(process.graph.levels)))
    side_costs = np.zeros(len(process.sides))
    words = {key: re.split(r"[:\s]+", str(key).strip()) for key in cost}
    # Keys of two words come last, so the cost of one site wins over that of its level.
    for key in sorted(cost, key=lambda key: len(words[key])):
        value = cost[key]
        if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
            raise InputError(f"The cost of {key} is {value!r}, but must be a number of at least 0.")
        first, *rest = words[key]
        if rest:
            site_costs[find_site(process, first, " ".join(rest))] = value
        elif re.match("(?i)ipsi|contra", first) and level_name(first) not in process.graph.levels:
            side, _ = find_site(process, first, process.graph.levels[0])
            side_costs[side] = value
        else:
            _, level = find_site(process, "ipsi", first)
            site_costs[:, level] = value
    return Costs(site_costs.ravel(), side_costs)


def single_risks(query: Query) -> Misses:
    """Compute the risk of each site, which is the chance of a miss if only that site is spared."""
    single_sites = 1 << np.arange(n_sites(query.record.process))
    return missed(query, np.tile(single_sites, (len(query.patients), 1)))


def ranked_sets(risks: Floats, positive: Mask) -> Positions:
    """List ever larger sets to spare: the empty one, and then one more site, by rising risk.

    Both arguments are shaped (row, site), and the result (row, site + 1). A positive site is never
    spared, so the last set of a row repeats once for each.
    """
    order = np.argsort(np.where(positive, np.inf, risks), axis=1, kind="stable")
    added = np.where(np.take_along_axis(positive, order, axis=1), 0, 1 << order)
    return np.column_stack([np.zeros(len(order), int), added.cumsum(axis=1)])


def last_safe(judged: Floats, limit: float) -> Positions:
    """Find the position among `ranked_sets` just before the first set that reaches the limit."""
    return np.cumprod(judged < limit, axis=-1).sum(axis=-1) - 1


def one_side_spared(process: Process, spared: Mask) -> Floats:
    """Say with 1 or 0 whether each row of `spared` (row, site) spares a whole side.

    It is NaN for a process that knows nothing of the contralateral side.
    """
    if len(process.sides) == 1:
        return np.full(len(spared), np.nan)
    return spared.reshape(len(spared), 2, -1).all(axis=2).any(axis=1).astype(float)


class _Tried(NamedTuple):
    """A safe set to spare. These sort best first: by cost, and then by the chance of a miss."""

    cost: float
    missed: float
    spared: int


class _Search:
    """One row's search for the cheapest safe set to spare.

    Attributes:
        sets: The sets that are still to be tried, with the cheapest volume first.
        costs: The cost of the volume that each leaves.
        best: The best safe set so far.
    """

    def __init__(self, process: Process, rule: Rule, free: Mask, safe_set: int) -> None:
        """Queue all subsets of the `free` sites whose volume costs no more than `safe_set`'s."""
        sets = np.zeros(1, int)
        for site in np.flatnonzero(free):
            sets = np.append(sets, sets | (1 << site))
        # Rounding keeps equal costs equal, whatever the order of their sums.
        costs = rule.cost(~as_mask(sets, process)).round(9)
        ceiling = rule.cost(~as_mask(np.array(safe_set), process)).round(9)
        order = np.argsort(costs, kind="stable")[: (costs <= ceiling).sum()]
        self.sets = sets[order]
        self.costs = costs[order]
        self.best = _Tried(np.inf, np.inf, safe_set)

    def can_improve(self) -> bool:
        return len(self.costs) > 0 and self.costs[0] <= self.best.cost

    def advance(self, safe: Mask, mean: Floats) -> None:
        """Take in the results of the next sets. Results beyond the last set are ignored."""
        for i in np.flatnonzero(safe[: len(self.sets)]):
            self.best = min(self.best, _Tried(self.costs[i], mean[i], self.sets[i]))
        self.sets = self.sets[len(safe) :]
        self.costs = self.costs[len(safe) :]


def _cheapest(query: Query, rule: Rule, free: Mask, safe_sets: Positions) -> Positions:
    """Find the set to spare in each row that leaves the cheapest safe volume.

    Args:
        query: The rows.
        rule: The rule, with costs.
        free: The sites that may be spared, shaped (row, site).
        safe_sets: For each row a set that is known to be safe. No dearer one is tried.
    """
    most_free = free.sum(axis=1).max()
    if most_free > _MAX_FREE_SITES:
        raise InputError(
            f"The cheapest volume would need all {2**most_free:,} subsets of {most_free} levels, "
            f"and the limit is {_MAX_FREE_SITES} levels. Leave out the costs, so that levels are "
            "ranked by risk."
        )
    searches = [
        _Search(query.record.process, rule, sites, safe_set)
        for sites, safe_set in zip(free, safe_sets.tolist(), strict=True)
    ]
    while rows := [row for row, search in enumerate(searches) if search.can_improve()]:
        # All open searches try their next sets in one batch. `resize` pads a short queue.
        longest = max(len(searches[row].sets) for row in rows)
        size = min(longest, max(8, _NUMBERS_PER_BATCH // (len(rows) * len(query.record))))
        sets = np.array([np.resize(searches[row].sets, size) for row in rows])
        draws = missed(query.take(np.array(rows)), sets).draws
        safe = rule.judged(draws) < rule.limit
        mean = draws.mean(axis=0)
        for i, row in enumerate(rows):
            searches[row].advance(safe[i], mean[i])
    return np.array([search.best.spared for search in searches])


@dataclass(frozen=True)
class Choice:
    """One volume for each row.

    Attributes:
        risks: The mean risk of each site, shaped (row, site).
        positive: The sites with a positive reading, shaped (row, site).
        treated: The volume, shaped (row, site).
        missed: The chance of a miss in each row.
        chance_of_findings: The mean probability of each row's readings and midline status.
        averaged_over: What was not known of the patients.
    """

    risks: Floats
    positive: Mask
    treated: Mask
    missed: MissSummary
    chance_of_findings: Floats
    averaged_over: list[str]


def choose(query: Query, rule: Rule, named: Mask | None = None) -> Choice:
    """Choose each row's volume by the rule, or take the `named` sites, and add positive ones."""
    singles = single_risks(query)
    risks = singles.draws.mean(axis=0)
    positive = positive_sites(query)

    def miss_draws(spared: Positions) -> Floats:
        return missed(query, spared[:, None]).draws[..., 0]

    if named is not None:
        spared = as_bits(~named & ~positive)
        draws = miss_draws(spared)
    else:
        sets = ranked_sets(risks, positive)
        ranked_draws = missed(query, sets).draws
        last = last_safe(rule.judged(ranked_draws), rule.limit)
        rows = np.arange(len(sets))
        spared = sets[rows, last]
        draws = ranked_draws[:, rows, last]
        if rule.costs is not None:
            # A site that is too risky by itself is in no safe set.
            free = ~positive & (rule.judged(singles.draws) < rule.limit)
            spared = _cheapest(query, rule, free, spared)
            draws = miss_draws(spared)

    return Choice(
        risks=risks,
        positive=positive,
        treated=~as_mask(spared, query.record.process),
        missed=rule.summarise(draws),
        chance_of_findings=singles.chance_of_findings.mean(axis=0),
        averaged_over=singles.averaged_over,
    )
