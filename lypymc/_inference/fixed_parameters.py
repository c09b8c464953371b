"""A model at fixed parameters: its likelihood, and cohorts simulated from it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor

from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.cohorts.readings import Readings
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Floats
from lypymc._domain.graph import SIDES
from lypymc._domain.modalities import PERFECT
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike
from lypymc._fits import parameter_files as files
from lypymc._inference.density import parameter_axes
from lypymc._kernel.plan_tables import NOTHING
from lypymc._kernel.running import calls
from lypymc._model.observing import COHORTS
from lypymc._model.quantities import INTERPRETED
from lypymc._ops.distribution import Observation, observation_in, observations_in
from lypymc._ops.likelihood_ops import plan_for


def theta_at(model: pm.Model, params: files.Params | PathLike, seen: Observation) -> Floats:
    model = model.root
    source = "params" if isinstance(params, Mapping) else params
    axes = parameter_axes(model)
    given = params if isinstance(params, Mapping) else files.read_params(params)
    values = files.to_arrays(given, axes, source)
    theta = seen.theta
    priors = [pm.logp(rv, values[rv.name], warn_rvs=False) for rv in model.free_RVs]
    evaluate = pytensor.function(
        model.free_RVs,
        [theta, *priors],
        on_unused_input="ignore",
        mode=INTERPRETED,
        allow_input_downcast=True,  # For floatX=float32.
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


def log_likelihood(model: pm.Model, params: files.Params | PathLike) -> float:
    """The log-likelihood of the model's cohorts at fixed parameters.

    Args:
        model: A model that calls `observe`.
        params: A value for each free parameter, by label: a dict, or the path of a JSON file.
    """
    parts, total = observations_in(model) or [observation_in(model)], 0.0
    if others := [rv.name for rv in model.observed_RVs if all(rv.name != s.name for s in parts)]:
        warn(f"This is the log-likelihood of the findings alone, without {listing(others)}.")
    for seen in parts:
        findings = model.rvs_to_values[model.named_vars[seen.name]].eval(mode=INTERPRETED)
        plan = plan_for(seen.layout, findings, seen.strata, seen.weights)
        total += calls.call(plan.tables, theta_at(model, params, seen), plan.counts, NOTHING)[0]
    return total


def simulate_cohort(
    model: pm.Model, params: files.Params | PathLike, *, seed: int | None = None
) -> Cohort:
    """A model's patients with new findings, drawn at fixed parameters.

    What is unknown or given in its cohort stays so. A simulated consensus is given as pathology.

    Args:
        model: A model that calls `observe`, or the sub-model of one of its cohorts.
        params: As in `log_likelihood`.
        seed: The same seed gives the same findings.
    """
    seen = observation_in(model)
    if (cohort := COHORTS.get(model.root, {}).get(seen.name)) is None:
        raise InputError(
            "Give simulate_cohort the model in which `observe` was called, not a copy."
        )
    process, theta = seen.layout.process, theta_at(model, params, seen)[None]
    data = seen.findings, seen.strata, seen.weights
    drawn = seen.op.rng_fn(np.random.default_rng(seed), theta, *data, None)
    found, midline = process.split_findings(drawn)
    values = np.full((*found.shape[:2], len(SIDES), found.shape[3]), UNKNOWN, np.int8)
    values[:, :, : len(process.sides)] = found
    table = cohort.table.copy()
    if process.midline == "data":
        table["midline"] = pd.arrays.BooleanArray(midline == 1, midline == UNKNOWN)
    accuracy = {**cohort.modalities} | ({} if process.raw else {"pathology": PERFECT})
    readings = Readings(values, process.raw or ("pathology",), process.read_levels)
    origin = cohort.origin.assign(file="simulated")
    return Cohort(CohortRecord(table, readings, accuracy, origin, recoding=cohort.recoding))
