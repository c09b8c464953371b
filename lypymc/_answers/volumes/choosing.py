"""Choose the levels to spare: from the lowest risk up, or at the lowest cost."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from lypymc._answers.asked import Asked
from lypymc._answers.volumes.missing import as_bits, as_mask, missed, n_sites, positive_sites, some
from lypymc._data.questions.patterns import find_site
from lypymc._domain.arrays import INTERVAL, Floats, Mask, Positions
from lypymc._domain.graph import level_name
from lypymc._domain.process import Process
from lypymc._errors import InputError

LIMIT, QUANTILE = 0.10, 0.975
# Every subset of these many levels may have to be tried.
MAX_FREE = 16
_NUMBERS = 2**23


@dataclass(frozen=True)
class Rule:
    """A volume is safe if this `quantile` of the chance of a miss, or its mean, is below `limit`.

    Attributes:
        costs: For each site, and then for each side. Without them, levels are ranked by risk.
    """

    limit: float
    quantile: float | str
    costs: Floats | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.limit, Real) or not 0 < self.limit < 1:
            raise InputError(
                f"The limit {self.limit!r} must lie between 0 and 1. Write 10% as 0.1."
            )
        if self.quantile != "mean" and not (
            isinstance(self.quantile, float) and 0 < self.quantile < 1
        ):
            raise InputError(
                f"The quantile {self.quantile!r} must lie between 0 and 1, or be 'mean'."
            )

    def judged(self, draws: Floats) -> Floats:
        if isinstance(self.quantile, str):
            return draws.mean(axis=0)
        return np.quantile(np.ascontiguousarray(np.moveaxis(draws, 0, -1)), self.quantile, axis=-1)

    def cost(self, process: Process, treated: Mask) -> Floats:
        """Of volumes (..., site). By default each level costs 1."""
        if self.costs is None:
            return treated.sum(axis=-1).astype(float)
        sides = treated.reshape(*treated.shape[:-1], len(process.sides), -1).any(axis=-1)
        return np.concatenate([treated, sides], axis=-1) @ self.costs

    def __str__(self) -> str:
        what = "mean" if isinstance(self.quantile, str) else f"{100 * self.quantile:g}% quantile"
        return f"the {what} of the chance of a miss stays below {100 * self.limit:g}%"


def read_costs(process: Process, cost: Mapping[str, float] | None) -> Floats | None:
    if cost is None:
        return None
    if not isinstance(cost, Mapping):
        raise InputError('Give the costs as a dict, such as {"contra": 3, "ipsi I": 2}.')
    levels, sides = (
        np.ones((len(process.sides), len(process.graph.levels))),
        np.zeros(len(process.sides)),
    )
    words = {name: re.split(r"[:\s]+", str(name).strip()) for name in cost}
    # The cost of one site wins over that of its level on both sides.
    for name in sorted(cost, key=lambda name: len(words[name])):
        value, (first, *rest) = cost[name], words[name]
        if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
            raise InputError(
                f"The cost of {name} is {value!r}, but must be a number of at least 0."
            )
        if rest:
            levels[find_site(process, first, " ".join(rest))] = value
        elif level_name(first) in process.graph.levels or not re.match("(?i)ipsi|contra", first):
            levels[:, find_site(process, "ipsi", first)[1]] = value
        else:
            sides[find_site(process, first, process.graph.levels[0])[0]] = value
    return np.concatenate([levels.ravel(), sides])


@dataclass(frozen=True)
class Choice:
    """One volume for each row.

    Attributes:
        risks: Means, shaped (row, site) like `positive` and `treated`.
        missed: Shaped (row, 4): the mean, the ends of its interval, and what the rule judges.
        chance: The mean probability of the row's readings and midline status.
    """

    risks: Floats
    positive: Mask
    treated: Mask
    missed: Floats
    chance: Floats
    averaged_over: list[str]


def single_risks(asked: Asked) -> tuple[Floats, Floats, list[str]]:
    """`missed` for each site by itself."""
    return missed(
        asked, np.tile(1 << np.arange(n_sites(asked.record.process)), (len(asked.patients), 1))
    )


def ranked_sets(risks: Floats, positive: Mask) -> Positions:
    """Ever more spared levels, from none on. Shaped (row, site + 1); the last sets may repeat."""
    order = np.argsort(np.where(positive, np.inf, risks), axis=1, kind="stable")
    added = np.where(np.take_along_axis(positive, order, axis=1), 0, 1 << order)
    return np.column_stack([np.zeros(len(order), int), added.cumsum(axis=1)])


def last_safe(judged: Floats, limit: float) -> Positions:
    """The position among `ranked_sets` before the first one that reaches the limit."""
    return np.cumprod(judged < limit, axis=-1).sum(axis=-1) - 1


def one_side_spared(process: Process, spared: Mask) -> Floats:
    """1 or 0 from (row, site). NaN for a process that knows nothing of the other side."""
    whole = spared.reshape(len(spared), len(process.sides), -1).all(axis=2).any(axis=1)
    return np.where(len(process.sides) > 1, whole, np.nan)


def _cheapest(asked: Asked, rule: Rule, free: Mask, known: Positions) -> Positions:
    """Try the sets of free levels from the cheapest on, down to one that is `known` to be safe."""
    process, queues = asked.record.process, []
    if (most := free.sum(axis=1).max()) > MAX_FREE:
        raise InputError(
            f"The cheapest volume would need all {2**most:,} subsets of {most} levels, and the "
            f"limit is {MAX_FREE} levels. Leave out the costs, so that levels are ranked by risk."
        )
    for own, safe in zip(free, known, strict=True):
        bits = 1 << np.flatnonzero(own)
        sets = (np.arange(2 ** len(bits))[:, None] >> np.arange(len(bits)) & 1) @ bits
        costs = rule.cost(process, ~as_mask(np.append(sets, safe), process)).round(9)
        order = np.argsort(costs[:-1], kind="stable")[: (costs[:-1] <= costs[-1]).sum()]
        queues.append((sets[order], costs[order]))
    best = [(np.inf, np.inf, int(safe)) for safe in known]
    while rows := [
        i for i, (_, costs) in enumerate(queues) if len(costs) and costs[0] <= best[i][0]
    ]:
        longest = max(len(queues[i][0]) for i in rows)
        size = min(longest, max(8, _NUMBERS // (len(rows) * len(asked.record))))
        sets, costs = (np.array([np.resize(queues[i][j], size) for i in rows]) for j in (0, 1))
        draws = missed(some(asked, np.array(rows)), sets)[0]
        safe, mean = rule.judged(draws) < rule.limit, draws.mean(axis=0)
        for j, i in enumerate(rows):
            # Among volumes of one cost, the one that misses least wins.
            tried = zip(costs[j, safe[j]], mean[j, safe[j]], sets[j, safe[j]], strict=True)
            best[i], queues[i] = min([best[i], *tried]), (queues[i][0][size:], queues[i][1][size:])
    return np.array([spared for _, _, spared in best])


def summarised(draws: Floats, rule: Rule) -> Floats:
    """As `Choice.missed`, from (draw, row)."""
    return np.column_stack(
        [draws.mean(axis=0), *np.quantile(draws, INTERVAL, axis=0), rule.judged(draws)]
    )


def choose(asked: Asked, rule: Rule, named: Mask | None = None) -> Choice:
    """By the rule, or the `named` sites. Positive levels are always treated."""
    (singles, chance, averaged), positive = single_risks(asked), positive_sites(asked)
    risks, rows = singles.mean(axis=0), np.arange(len(positive))
    if named is None:
        sets = ranked_sets(risks, positive)
        draws = missed(asked, sets)[0]
        last = last_safe(rule.judged(draws), rule.limit)
        spared, draws = sets[rows, last], draws[:, rows, last]
    if named is not None or rule.costs is not None:
        if named is None:  # A level that is too risky by itself is in no safe set.
            spared = _cheapest(asked, rule, ~positive & (rule.judged(singles) < rule.limit), spared)
        else:
            spared = as_bits(~named & ~positive)
        draws = missed(asked, spared[:, None])[0][..., 0]
    treated = ~as_mask(spared, asked.record.process)
    return Choice(risks, positive, treated, summarised(draws, rule), chance.mean(axis=0), averaged)
