"""A model at fixed parameters: its likelihood, and cohorts simulated from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

from lypymc._core import native
from lypymc._core import params as files
from lypymc._core.graph import SIDES
from lypymc._core.modalities import PERFECT, UNKNOWN
from lypymc._core.plan import NOTHING
from lypymc._core.spec import FINDINGS
from lypymc._data.cohort import Cohort
from lypymc._data.readings import Readings
from lypymc._errors import InputError
from lypymc._files import PathLike
from lypymc._model.density import parameter_axes
from lypymc._model.distribution import findings_of
from lypymc._model.observing import COHORTS
from lypymc._model.ops import plan_for
from lypymc._model.quantities import INTERPRETED

type Params = Mapping[str, Any] | PathLike


def _theta(model: pm.Model, params: Params) -> np.ndarray:
    source = "params" if isinstance(params, Mapping) else params
    axes = parameter_axes(model)
    given = params if isinstance(params, Mapping) else files.read_params(params)
    values = files.to_arrays(given, axes, source)
    theta = findings_of(model).owner.inputs[2]
    priors = [pm.logp(rv, values[rv.name], warn_rvs=False) for rv in model.free_RVs]
    evaluate = pytensor.function(
        model.free_RVs, [theta, *priors], on_unused_input="ignore", mode=INTERPRETED
    )
    try:
        with np.errstate(all="ignore"):
            theta, *priors = evaluate(*values.values())
    except pm.logprob.utils.ParameterValueError as error:
        raise InputError(f"{source}: the parameters must satisfy {error}.") from None
    for (name, value), prior in zip(values.items(), priors, strict=True):
        # A density may vanish at 0 or 1, where the likelihood is still defined.
        edge = np.isin(value, (0, 1)) if value.shape == prior.shape else False
        if (bad := ~(prior > -np.inf) & ~np.asarray(edge)).any():
            raise files.outside(source, name, axes[name], value, bad)
    return theta[0]


def log_likelihood(model: pm.Model, params: Params) -> float:
    """The log-likelihood of the model's cohort at fixed parameters.

    Args:
        model: A model that calls `observe`.
        params: A value for each free parameter, by label: a dict, or the path of a JSON file.
    """
    rv = findings_of(model)
    plan = plan_for(
        rv.owner.op.layout, model.rvs_to_values[rv].eval(mode=INTERPRETED), rv.owner.inputs[4].data
    )
    return native.call(plan.tables, _theta(model, params), plan.counts, NOTHING)[0]


def simulate_cohort(model: pm.Model, params: Params, *, seed: int | None = None) -> Cohort:
    """A model's patients with new findings, drawn at fixed parameters.

    What is unknown in its cohort stays unknown. A simulated consensus is given as pathology.

    Args:
        model: A model that calls `observe`.
        params: As in `log_likelihood`.
        seed: The same seed gives the same findings.
    """
    op, (*_, template, strata) = findings_of(model).owner.op, model[FINDINGS].owner.inputs
    if (cohort := COHORTS.get(model)) is None:
        raise InputError(
            "Give simulate_cohort the model in which `observe` was called, not a copy."
        )
    spec, theta = op.layout.spec, _theta(model, params)[None]
    drawn = op.rng_fn(np.random.default_rng(seed), theta, template.data, strata.data, None)
    found, midline = spec.split(drawn)
    values = np.full((*found.shape[:2], len(SIDES), found.shape[3]), UNKNOWN, np.int8)
    values[:, :, : len(spec.sides)] = found
    table = cohort.table
    if spec.midline == "data":
        table["midline"] = pd.arrays.BooleanArray(midline == 1, midline == UNKNOWN)
    accuracy = {**cohort.modalities} | ({} if spec.raw else {"pathology": PERFECT})
    readings = Readings(values, spec.raw or ("pathology",), spec.graph.levels)
    return Cohort(table, readings, accuracy, cohort._origin.assign(file="simulated"))
