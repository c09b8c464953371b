"""A risk from several fits at once."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from lypymc._answers.marks import MARK
from lypymc._answers.risk_array import RiskArray
from lypymc._answers.risks import risk
from lypymc._compare.ranking.comparing import by_name, ranked
from lypymc._data.questions.columns import askable
from lypymc._data.questions.patterns import PatternLike
from lypymc._domain.arrays import Floats
from lypymc._errors import InputError, listing, unknown_name
from lypymc._files import PathLike
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit

AVERAGE = "average"


def stacking_weights(scores: Floats) -> Floats:
    """Those that maximise the summed log of mixed probabilities (model, patient), by EM."""
    chance, weights = np.exp(scores - scores.max(axis=0)), np.full(len(scores), 1 / len(scores))
    for _ in range(100_000):
        gain = (chance / (weights @ chance)).mean(axis=1)
        weights = weights * gain
        if gain.max() < 1 + 1e-7:
            break
    return weights


def _weights(fits: Mapping[str, Fit], how: str | Mapping[str, float]) -> Floats:
    if isinstance(how, Mapping):
        weights = np.array([how.get(name, np.nan) for name in fits], float)
        if len(how) != len(fits) or not (weights >= 0).all() or not 0 < weights.sum() < np.inf:
            raise InputError(f"Give a weight of at least 0 for each of {listing(fits)}.")
        return weights / weights.sum()
    if how not in (ways := ("stacking", "evidence")):
        raise unknown_name("kind of weights", how, ways)
    table, scores = ranked(fits)
    column = "probability" if how == "evidence" else "elpd_loo"
    if table[column].isna().any():
        raise InputError(f"Not all of these fits allow weights by {how}. Give your own, as a dict.")
    if how == "evidence":
        return table[column][list(fits)].to_numpy()
    return stacking_weights(np.array([scores[name] for name in fits]))


def average_risk(
    fits: Mapping[str, Fit] | Iterable[PathLike],
    pattern: PatternLike | None = None,
    *,
    weights: str | Mapping[str, float] = "stacking",
    **patient: Any,
) -> xr.DataArray:
    """Each fit's `risk` along the dimension `model`, and last their mixture, `"average"`.

    Args:
        fits: As in `compare`.
        pattern: As in `risk`.
        weights: `"stacking"` of leave-one-out predictions, `"evidence"`, or a weight for each fit.
            They are in the coordinate `weight`.
        **patient: As in `risk`. Each fit takes the columns that it knows.
    """
    named = by_name(fits)
    if AVERAGE in named:
        raise InputError(f"The result calls the mixture {AVERAGE!r}. Give that fit another name.")
    records, shares = {name: open_fit(fit) for name, fit in named.items()}, _weights(named, weights)
    known = {name: set(askable(record.process)) - {"midline"} for name, record in records.items()}
    anywhere = set().union(*known.values())
    risks = [
        risk(
            record, pattern, **{k: v for k, v in patient.items() if k not in anywhere - known[name]}
        )
        for name, record in records.items()
    ]
    axes = [{dim: own[dim].values.tolist() for dim in own.dims[2:]} for own in risks]
    if any(
        {d: set(v) for d, v in own.items()} != {d: set(v) for d, v in axes[0].items()}
        for own in axes
    ):
        raise InputError(
            "These fits differ in their sides or levels. Ask for a pattern that all know."
        )
    risks = [own.sel(axes[0]) for own in risks]
    flat = [own.values.reshape(-1, *own.shape[2:]) for own in risks]
    n = max(map(len, flat))

    def evenly(draws: Floats, size: int) -> Floats:
        return draws[((np.arange(size) + 0.5) * len(draws) / max(size, 1)).astype(int)]

    sizes = np.diff(np.round(n * shares.cumsum()).astype(int), prepend=0)
    mixture = np.concatenate([evenly(draws, size) for draws, size in zip(flat, sizes, strict=True)])
    values = np.stack([*(evenly(draws, n) for draws in flat), mixture], axis=1)[None]
    coords = {"chain": [0], "draw": np.arange(n), "model": [*named, AVERAGE], **axes[0]}
    result = RiskArray(values, coords, list(coords), "risk").assign_coords(
        weight=("model", [*shares, 1])
    )
    weak = np.array(
        [own[MARK].values if MARK in own.coords else np.zeros(own.shape[2:], bool) for own in risks]
    )
    marks = np.concatenate([weak, weak[shares > 0].any(axis=0, keepdims=True)])
    return result.assign_coords({MARK: (result.dims[2:], marks)}) if marks.any() else result
