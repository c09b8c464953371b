"""A risk from several fits at once.

The average is a mixture of posteriors: each fit gives a share of the draws, in proportion to its
weight. So its interval includes the disagreement between the fits.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from lypymc._answers.marks import MARK
from lypymc._answers.risk_array import RiskArray
from lypymc._answers.risks import risk
from lypymc._compare.ranking.comparing import fits_by_name, rank
from lypymc._data.questions.columns import labels_by_column
from lypymc._data.questions.patterns import PatternLike
from lypymc._domain.arrays import Floats
from lypymc._errors import InputError, listing, unknown_name
from lypymc._files import PathLike
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord
from lypymc._fits.sample_dims import SAMPLE_DIMS

AVERAGE = "average"
# The column of `compare` that each kind of weights needs.
_NEEDED_COLUMN = {"stacking": "elpd_loo", "evidence": "probability"}


def average_risk(
    fits: Mapping[str, Fit] | Iterable[PathLike],
    pattern: PatternLike | None = None,
    *,
    weights: str | Mapping[str, float] = "stacking",
    **patient: Any,
) -> xr.DataArray:
    """Give one patient's `risk` under each of several fits, and under their mixture.

    Args:
        fits: Fits by name, or the paths of saved ones, as in `compare`.
        pattern: The involvement whose risk is wanted, as in `risk`. By default each level's.
        weights: `"stacking"` for the weights whose mixture predicts left-out patients best,
            `"evidence"` for the models' posterior probabilities, or a weight for each fit by name.
        **patient: The patient's findings and columns, as in `risk`. Each fit takes the columns
            that it knows.

    Returns:
        Draws of the risk in one chain, with the dimension `model`. Its labels are the fits' names
        and last `"average"`. The coordinate `weight` holds the weights.

    Examples:
        >>> fits = {name: lp.shipped_fit(name) for name in ("oropharynx", "head-and-neck")}
        >>> weights = {"oropharynx": 1, "head-and-neck": 3}
        >>> patient = {"t_category": 2, "subsite": "C09", "midline": False, "ipsi": "II"}
        >>> risks = lp.average_risk(fits, "ipsi III", weights=weights, **patient)
        >>> risks["weight"].to_series().to_dict()
        {'oropharynx': 0.25, 'head-and-neck': 0.75, 'average': 1.0}
    """
    fits = fits_by_name(fits)
    if AVERAGE in fits:
        raise InputError(f"The result calls the mixture {AVERAGE!r}. Give that fit another name.")
    records = [open_fit(fit) for fit in fits.values()]
    shares = _normalised_weights(fits, weights)
    risks = _risk_under_each(records, pattern, patient)
    risks = _on_common_axes(risks, patient)

    values = _with_mixture([one.values.reshape(-1, *one.shape[2:]) for one in risks], shares)
    coords = {"chain": [0], "draw": np.arange(len(values)), "model": [*fits, AVERAGE]}
    coords |= {str(dim): risks[0][dim].values for dim in risks[0].dims[2:]}
    result = RiskArray(values[None], coords, list(coords), "risk")
    result = result.assign_coords(weight=("model", [*shares, 1]))

    # The average comes from the prior wherever a fit with any weight does.
    from_prior = np.zeros(values.shape[1:], bool)
    for i, one in enumerate(risks):
        if MARK in one.coords:
            from_prior[i] = one[MARK].broadcast_like(one.isel(chain=0, draw=0))
    from_prior[-1] = from_prior[:-1][shares > 0].any(axis=0)
    if from_prior.any():
        result = result.assign_coords({MARK: (result.dims[2:], from_prior)})
    return result


def stacking_weights(elpd: Floats) -> Floats:
    """Find the weights w that maximise sum_i log sum_m w_m exp(elpd[m, i]), by EM.

    `elpd` holds leave-one-out scores, shaped (model, patient).
    """
    probability = np.exp(elpd - elpd.max(axis=0))
    weights = np.full(len(elpd), 1 / len(elpd))
    for _ in range(100_000):
        gain = (probability / (weights @ probability)).mean(axis=1)
        weights = weights * gain
        if gain.max() < 1 + 1e-7:
            break
    return weights


def _normalised_weights(fits: Mapping[str, Fit], weights: str | Mapping[str, float]) -> Floats:
    """Turn the argument `weights` into one share for each fit, in their order."""
    if isinstance(weights, Mapping):
        values = np.array([weights.get(name, np.nan) for name in fits], float)
        if len(weights) != len(fits) or not (values >= 0).all() or not 0 < values.sum() < np.inf:
            raise InputError(f"Give a weight of at least 0 for each of {listing(fits)}.")
        return values / values.sum()
    if not isinstance(weights, str) or weights not in _NEEDED_COLUMN:
        raise unknown_name("kind of weights", weights, _NEEDED_COLUMN)
    ranking = rank(fits)
    if ranking.table[_NEEDED_COLUMN[weights]].isna().any():
        raise InputError(
            f"Not all of these fits allow weights by {weights}. Give your own, as a dict."
        )
    if weights == "evidence":
        return ranking.table.loc[list(fits), "probability"].to_numpy()
    return stacking_weights(np.array([ranking.elpd[name] for name in fits]))


def _risk_under_each(
    records: list[FitRecord], pattern: PatternLike | None, patient: Mapping[str, Any]
) -> list[xr.DataArray]:
    """Ask each fit, without the columns that only other fits know."""
    columns = [set(labels_by_column(record.process)) - {"midline"} for record in records]
    all_columns = set().union(*columns)
    risks = []
    for record, fit_columns in zip(records, columns, strict=True):
        foreign = all_columns - fit_columns
        arguments = {name: value for name, value in patient.items() if name not in foreign}
        risks.append(risk(record, pattern, **arguments))
    return risks


def _on_common_axes(risks: list[xr.DataArray], patient: Mapping[str, Any]) -> list[xr.DataArray]:
    """Give all risks the same dimensions after chain and draw, with labels in the same order."""
    sites = {dim: risks[0][dim].values for dim in ("side", "level") if dim in risks[0].dims}
    for other in risks:
        if any(set(other[dim].values) != set(labels) for dim, labels in sites.items()):
            raise InputError(
                "These fits differ in their sides or levels. Ask for a pattern that all know."
            )

    # A fit that does not know a listed column has the same risk at each of its values.
    listed = {dim: one[dim].values for one in risks for dim in one.dims if dim in patient}
    order = sorted(listed, key=lambda dim: (dim == "midline", list(patient).index(str(dim))))
    common = []
    for one in risks:
        lacking = {dim: labels for dim, labels in listed.items() if dim not in one.dims}
        common.append(one.sel(sites).expand_dims(lacking).transpose(*SAMPLE_DIMS, *order, *sites))
    return common


def _with_mixture(draws_by_fit: list[Floats], shares: Floats) -> Floats:
    """Stack arrays (draw, ...) and their mixture as (draw, model, ...), as long as the longest."""
    n_draws = max(map(len, draws_by_fit))
    sizes = np.diff(np.round(n_draws * shares.cumsum()).astype(int), prepend=0)
    mixture = np.concatenate(list(map(_evenly_spaced, draws_by_fit, sizes)))
    stretched = [_evenly_spaced(draws, n_draws) for draws in draws_by_fit]
    return np.stack([*stretched, mixture], axis=1)


def _evenly_spaced(draws: Floats, size: int) -> Floats:
    """Take `size` draws at even steps. Draws repeat if there are too few."""
    positions = (np.arange(size) + 0.5) * len(draws) / max(size, 1)
    return draws[positions.astype(int)]
