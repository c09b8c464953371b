"""Score models on each hospital after fitting them to the others."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm

from lypymc._answers.diagnostics import diagnose
from lypymc._answers.pointwise import pointwise
from lypymc._answers.process import Patients, Process, open_process
from lypymc._compare.table import align, standard_error
from lypymc._core.graph import Graph
from lypymc._core.modalities import UNKNOWN
from lypymc._core.spec import PATIENTS
from lypymc._data.cohort import Cohort
from lypymc._errors import InputError, warn
from lypymc._model.density import Density
from lypymc._model.distribution import findings_of
from lypymc._model.loading import Builder
from lypymc._model.sampling import sample


def _scores(process: Process, patients: Patients) -> np.ndarray:
    """Each patient's log predictive probability: joint, and given midline status."""
    role = process.spec.midline
    scores = np.full((len(patients.findings), 2), np.nan)
    if role == "data":
        probability, rows = pointwise(process, patients)
        scores[:, 0] = np.log(probability.mean(axis=0))[rows]
        process = replace(process, spec=replace(process.spec, midline="given"))
    probability, rows = pointwise(process, patients)
    scores[:, 1] = np.log(probability.mean(axis=0))[rows]
    return scores


def cross_validate(
    models: Mapping[str, Builder],
    cohort: Cohort,
    graph: Graph | None = None,
    *,
    column: str = "hospital",
    draws: int = 500,
    seed: int | None = None,
) -> pd.DataFrame:
    """Leave out one hospital at a time, and score its patients by log predictive probability.

    The hospital's findings and midline status are hidden from the fit, and its other columns are
    not. So rates that are `by("hospital", ...)` follow their prior, as for a new hospital.

    Args:
        models: Functions `build(cohort, graph)` by name. Differences are to the first.
        cohort: The patients.
        graph: By default the paper's.
        column: The column whose groups are left out in turn.
        draws: Draws in each of four chains, for each fit.
        seed: The same seed gives the same result.

    Returns:
        A row for each `model` and group `held_out`, and `"total"`. `joint` scores findings and
        midline status, and is NaN if that is not data; `given` scores the findings given midline
        status. Each has a `_se`, a `_diff` and a `_diff_se`. The errors treat patients as
        independent, so look at how the hospitals differ too.
    """
    builders = list(models.values()) if isinstance(models, Mapping) else []
    if not builders or any(isinstance(b, pm.Model) or not callable(b) for b in builders):
        raise InputError(
            "Give the models first, as functions by name, such as dict(paper=lypymc.midline_model)."
        )
    graph, labels = graph or Graph(), cohort.labels(column)
    codes = cohort._codes(column, labels)
    groups = {f"{labels[code]}": codes == code for code in np.unique(codes)}
    if not 2 <= len(groups) <= 50 or "total" in groups:
        raise InputError(
            f"The column {column} must have 2 to 50 groups, none called total; it has "
            f"{len(groups)}."
        )
    observed = {}
    for name, build in models.items():
        model = build(cohort, graph)
        node = findings_of(model).owner
        if len(node.inputs[3].data) != len(cohort):
            raise InputError(f"{name} must observe every patient of the cohort that it is given.")
        observed[name] = Patients(
            node.op.layout.spec, node.inputs[3].data, model[PATIENTS].get_value()
        )
        first = next(iter(observed))
        align(observed[first], observed[name], (first, name), any_role=True)

    rng, rows, baseline = np.random.default_rng(seed), {}, None
    for name, build in models.items():
        patients, scores = observed[name], np.empty((len(cohort), 2))
        for group, held in groups.items():
            hidden = np.where(held[:, None, None, None], UNKNOWN, cohort._readings.values).astype(
                np.int8
            )
            table = cohort.table.assign(midline=cohort.table["midline"].mask(held))
            rest = Cohort(
                table, replace(cohort._readings, values=hidden), cohort.modalities, cohort._origin
            )
            fit = sample(
                Density(build(rest, graph)),
                draws=draws,
                tune=400,
                chains=4,
                seed=int(rng.integers(2**32)),
            )
            process, diagnosis = open_process(fit), diagnose(fit)
            if (process.spec.sites, process.spec.labels) != (
                patients.spec.sites,
                patients.spec.labels,
            ):
                raise InputError(
                    f"Without {group}, {name} lacks a modality or a label that it needs to score "
                    "it."
                )
            if diagnosis.max_r_hat > 1.05:
                warn(
                    f"{name} without {group} has not converged (R-hat {diagnosis.max_r_hat:.2f}). "
                    "Draw more."
                )
            scores[held] = _scores(
                process, Patients(patients.spec, patients.findings[held], patients.codes[held])
            )
        baseline = scores if baseline is None else baseline
        for group, held in (groups | {"total": np.ones(len(cohort), bool)}).items():
            row = {"patients": int(held.sum())}
            for i, kind in enumerate(("joint", "given")):
                for key, values in (
                    (kind, scores[held, i]),
                    (f"{kind}_diff", (scores - baseline)[held, i]),
                ):
                    row |= {key: values.sum(), f"{key}_se": standard_error(values)}  # type: ignore[dict-item]
            rows[name, group] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["model", "held_out"])
