"""A model at fixed parameters: its likelihood, and cohorts simulated from it.

Both start from `theta_at`, which turns a user's parameters into the vector `theta` of rates,
accuracies and terms that the kernel and the simulator take.
"""

import os

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from pytensor.xtensor import as_xtensor

from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.cohorts.readings import Readings
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Findings, Floats
from lypymc._domain.graph import SIDES
from lypymc._domain.modalities import PERFECT
from lypymc._domain.process import Process
from lypymc._errors import InputError, listing, warn
from lypymc._fits.parameter_files import outside
from lypymc._inference.density import parameter_axes
from lypymc._inference.points import Point, parameters_at
from lypymc._kernel.plan_tables import NOTHING
from lypymc._kernel.running import calls
from lypymc._model.observing import COHORTS
from lypymc._model.quantities import INTERPRETED
from lypymc._model.stated import dims_in_type, without_dims
from lypymc._ops.distribution import Observation, observation_in, observations_in
from lypymc._ops.likelihood_ops import plan_for


def log_likelihood(model: pm.Model, params: Point) -> float:
    """Compute the log-likelihood of the model's cohorts at fixed parameters.

    Args:
        model: A model that calls `observe`.
        params: A value for each free parameter, as a dict or as the path of a JSON file. A
            parameter with dimensions has one nested dict, keyed by label, for each of them, or
            is a labelled array of xarray or pandas. One draw, such as
            `fit.posterior.isel(chain=0, draw=0)`, or a posterior mean will do as well. Only its
            free parameters are read, and the rates are computed from them.

    Returns:
        The log-probability of the findings, summed over the patients of every call of `observe`.
        The priors are no part of it, and neither are other observed variables.

    Examples:
        One patient, diagnosed after one time step, has an involved level II.

        >>> graph = lp.Graph(levels="II", arcs="")
        >>> table = pd.DataFrame({"t_category": [1], "pathology ipsi II": [1]})
        >>> with pm.Model(coords=graph.coords) as model:
        ...     spread = lp.Spread(graph, b_ipsi=pm.Uniform("b", dims="level"))
        ...     _ = lp.observe(lp.read_cohort(table), spread, times=[0, 1])
        >>> print(np.exp(lp.log_likelihood(model, {"b": {"II": 0.3}})).round(6))
        0.3
    """
    # If there is no part, `observation_in` raises the error that says so.
    parts = observations_in(model) or [observation_in(model)]
    part_names = [part.name for part in parts]
    others = [rv.name for rv in model.observed_RVs if rv.name not in part_names]
    if others:
        warn(f"This is the log-likelihood of the findings alone, without {listing(others)}.")

    total = 0.0
    for part in parts:
        findings = model.rvs_to_values[model.named_vars[part.name]].eval(mode=INTERPRETED)
        plan = plan_for(part.layout, findings, part.strata, part.weights)
        total += calls.call(plan.tables, theta_at(model, params, part), plan.counts, NOTHING)[0]
    return total


def simulate_cohort(model: pm.Model, params: Point, *, seed: int | None = None) -> Cohort:
    """Draw new findings for a model's patients, at fixed parameters.

    Args:
        model: A model that calls `observe`, or the sub-model of one of its cohorts.
        params: A value for each free parameter, as in `log_likelihood`.
        seed: The same seed gives the same findings.

    Returns:
        The same patients with new findings. What was unknown stays unknown, and what the model
        conditions on stays as it was. If the model observes a consensus, the simulated consensus
        is stored as the modality `pathology`.

    Examples:
        With a rate of 1, the tumour reaches level II in every patient.

        >>> graph = lp.Graph(levels="II", arcs="")
        >>> table = pd.DataFrame({"t_category": [1, 2, 3], "pathology ipsi II": [0, 1, 0]})
        >>> with pm.Model(coords=graph.coords) as model:
        ...     spread = lp.Spread(graph, b_ipsi=pm.Uniform("b", dims="level"))
        ...     _ = lp.observe(lp.read_cohort(table), spread, times=[0, 1])
        >>> cohort = lp.simulate_cohort(model, {"b": {"II": 1.0}}, seed=1)
        >>> int(cohort.readings.sel(side="ipsi", level="II").sum())
        3
    """
    part = observation_in(model)
    cohort = COHORTS.get(model.root, {}).get(part.name)
    if cohort is None:
        raise InputError(
            "Give simulate_cohort the model in which `observe` was called, not a copy."
        )
    theta = theta_at(model, params, part)
    rng = np.random.default_rng(seed)
    findings = part.op.rng_fn(rng, theta[None], part.findings, part.strata, part.weights, None)
    return _with_findings(cohort, part.layout.process, findings)


def theta_at(model: pm.Model, params: Point, part: Observation) -> Floats:
    """Return a part's vector `theta`. Parameters outside their priors' support are refused."""
    model = model.root
    source = params if isinstance(params, str | os.PathLike) else "params"
    axes = parameter_axes(model)
    values = parameters_at(model, params, axes, source)

    prior_terms = []
    for rv in model.free_RVs:
        value = values[rv.name]
        if (dims := dims_in_type(rv)) is not None:
            value = as_xtensor(value, dims=dims)
        prior_terms.append(without_dims(pm.logp(rv, value, warn_rvs=False)))
    theta_and_priors = pytensor.function(
        model.free_RVs,
        [part.theta, *prior_terms],
        on_unused_input="ignore",
        mode=INTERPRETED,
        allow_input_downcast=True,  # For floatX=float32.
    )
    try:
        with np.errstate(all="ignore"):
            theta, *log_priors = theta_and_priors(*values.values())
    except pm.logprob.utils.ParameterValueError as error:
        raise InputError(f"{source}: the parameters must satisfy {error}.") from None

    for (name, value), log_prior in zip(values.items(), log_priors, strict=True):
        allowed = log_prior > -np.inf
        if value.shape == log_prior.shape:
            # A density may vanish at 0 or 1, where the likelihood is still defined.
            allowed |= np.isin(value, (0, 1))
        if not allowed.all():
            raise outside(source, name, axes[name], value, ~allowed)
    return theta[0]


def _with_findings(cohort: CohortRecord, process: Process, findings: Findings) -> Cohort:
    """Return the cohort with these findings (patient, site) in place of its own."""
    modelled, midline = process.split_findings(findings)
    # A cohort has readings of both sides, even if the process has only one.
    n_patients, n_modalities, n_sides, n_levels = modelled.shape
    values = np.full((n_patients, n_modalities, len(SIDES), n_levels), UNKNOWN, np.int8)
    values[:, :, :n_sides] = modelled

    table = cohort.table.copy()
    if process.midline == "data":
        table["midline"] = pd.arrays.BooleanArray(midline == 1, mask=midline == UNKNOWN)
    accuracies = dict(cohort.modalities)
    if not process.raw:
        accuracies["pathology"] = PERFECT
    readings = Readings(values, process.raw or ("pathology",), process.read_levels)
    origin = cohort.origin.assign(file="simulated")
    return Cohort(CohortRecord(table, readings, accuracies, origin, recoding=cohort.recoding))
