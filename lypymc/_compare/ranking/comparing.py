"""Compare fits of the same data by their evidence and by leave-one-out prediction.

`rank` is the outline: open the fits, pair their patients, score them, and tabulate.
"""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from lypymc._answers.validation.scores import standard_error
from lypymc._compare.ranking.leave_one_out import leave_one_out
from lypymc._compare.ranking.same_data import align_fits
from lypymc._domain.arrays import Floats
from lypymc._errors import InputError, warn
from lypymc._files import PathLike
from lypymc._fits.diagnostics import diagnose
from lypymc._fits.parts import joined
from lypymc._fits.reader import open_parts
from lypymc._fits.record import Fit, FitRecord
from lypymc._fits.recording import PART, POTENTIALS


class Ranking(NamedTuple):
    """The table of `compare`, and each fit's leave-one-out scores of the patients in one order."""

    table: pd.DataFrame
    elpd: dict[str, Floats]


def compare(fits: Mapping[str, Fit] | Iterable[PathLike]) -> pd.DataFrame:
    """Rank fits of the same data, the highest evidence first.

    Args:
        fits: Fits by name, or the paths of saved ones. Each needs its evidence: `sample` and
            `lypymc fit` store it, and so does `evidence`.

    Returns:
        A row for each model. It has the `log_evidence` and its `se`; the `log_bayes_factor`
        against the best model, with `log_bayes_factor_se`; and the model's `probability`, from
        equal prior odds. PSIS-LOO over patients follows: `elpd_loo` and `elpd_se`; `elpd_diff` and
        `elpd_diff_se` against the same best model; and `max_pareto_k`. These five are NaN if the
        models have a second likelihood or weights, or if a fit is a single point.

    Raises:
        InputError: If two fits did not observe the same data.

    Examples:
        Level III is involved just where level II is, which speaks for an arc between them.

        >>> involved = [True, False] * 20
        >>> table = pd.DataFrame({"t_category": 2, "CT_ipsi_II": involved, "CT_ipsi_III": involved})
        >>> cohort = lp.read_cohort(table)
        >>> fits = {}
        >>> for name, arcs in {"no arc": "", "arc": "II-III"}.items():
        ...     model = lp.unilateral_model(cohort, lp.Graph(levels="II,III", arcs=arcs))
        ...     fits[name] = lp.sample(model, draws=200, chains=2, seed=1, progress=False)
        >>> lp.compare(fits).index.tolist()
        ['arc', 'no arc']
    """
    return rank(fits_by_name(fits)).table


def fits_by_name(fits: Mapping[str, Fit] | Iterable[PathLike]) -> dict[str, Fit]:
    """Name the fits. A path is named by its stem, unless two paths have the same."""
    if not isinstance(fits, Mapping):
        paths = [fits] if isinstance(fits, str | os.PathLike) else list(fits)
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise InputError(
                'Give `compare` paths, or a dict such as {"paper": fit, "mine": other}.'
            )
        fits = {Path(path).stem: path for path in paths}
        if len(fits) < len(paths):
            fits = {str(path): path for path in paths}
    if len(fits) < 2:
        raise InputError("Give at least two different fits to compare.")
    return {str(name): fit for name, fit in fits.items()}


def rank(fits: Mapping[str, Fit]) -> Ranking:
    """Score and sort the fits, with a warning for each doubt about one of them."""
    parts_by_fit = _open_alike(fits)
    orders = align_fits(parts_by_fit)
    rows = {}
    elpd = {}
    for name, parts in parts_by_fit.items():
        for doubt in _doubts(parts):
            warn(f"{name}: {doubt}")
        elpd[name], pareto_k = leave_one_out(name, parts, orders[name])
        rows[name] = {
            "log_evidence": float(parts[0].run.attrs.get("log_evidence", np.nan)),
            "se": float(parts[0].run.attrs.get("log_evidence_se", np.nan)),
            "elpd_loo": elpd[name].sum(),
            "max_pareto_k": pareto_k.max(),
        }

    scores = pd.DataFrame.from_dict(rows, orient="index")
    scores = scores.sort_values(["log_evidence", "elpd_loo"], ascending=False)
    best = scores.iloc[0]
    # The best model's difference to itself is exact.
    is_other = scores.index != best.name
    columns = {
        "log_evidence": scores["log_evidence"],
        "se": scores["se"],
        "log_bayes_factor": scores["log_evidence"] - best["log_evidence"],
        "log_bayes_factor_se": np.hypot(scores["se"], best["se"]) * is_other,
        "probability": softmax(scores["log_evidence"].to_numpy()),
        "elpd_loo": scores["elpd_loo"],
        "elpd_se": [standard_error(elpd[name]) for name in scores.index],
        "elpd_diff": scores["elpd_loo"] - best["elpd_loo"],
        "elpd_diff_se": [standard_error(elpd[name] - elpd[best.name]) for name in scores.index],
        "max_pareto_k": scores["max_pareto_k"],
    }
    return Ranking(pd.DataFrame(columns).rename_axis("model"), elpd)


def _open_alike(fits: Mapping[str, Fit]) -> dict[str, list[FitRecord]]:
    """Open each fit as one record if all fits allow that, and else as a record for each part.

    So cohorts that share a process in only one of the models are compared one by one.
    """
    parts_by_fit = {}
    for name, fit in fits.items():
        parts = sorted(open_parts(fit), key=lambda part: part.prefix)
        if PART in parts[0].run.attrs:
            raise InputError("Compare whole fits: the evidence covers all of a model's parts.")
        parts_by_fit[name] = parts

    pooled = {}
    for name, parts in parts_by_fit.items():
        try:
            whole = joined(parts)
        except InputError:  # The parts differ in their rates or accuracies.
            return parts_by_fit
        if whole.recorded is None or any(part.process.repeats for part in parts):
            return parts_by_fit
        pooled[name] = [whole]
    return pooled


def _doubts(parts: list[FitRecord]) -> list[str]:
    """Give the reasons to doubt a fit's draws, its evidence or its leave-one-out scores."""
    run = parts[0].run
    doubts = [*diagnose(run).doubts()]
    if about_evidence := run.attrs.get("log_evidence_doubts"):
        doubts.append(str(about_evidence))
    lacks_evidence = "log_evidence" not in run.attrs
    if lacks_evidence and run.approximate:
        doubts.append("The evidence cannot come from such draws.")
    elif POTENTIALS in run.attrs:  # It may be a prior, which leaves leave-one-out right.
        doubts.append(
            f"If the potential {run.attrs[POTENTIALS]} holds a likelihood, leave-one-out misses "
            "that. State it as a distribution."
        )
    elif lacks_evidence and all(part.process.counts_once for part in parts):
        # A model with a potential has no evidence, and `pm.sample` does not record one.
        doubts.append(
            "It has no stored evidence. Call lypymc.evidence(fit, model) first. If the model "
            "has a likelihood in a pm.Potential, leave-one-out misses that."
        )
    return doubts
