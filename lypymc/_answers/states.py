"""The distribution of the hidden state, before any examination."""

import math

import numpy as np
import xarray as xr

from lypymc._answers import marks, strata
from lypymc._answers.hidden_state import Shares, StateDistribution, integrate
from lypymc._domain.arrays import UNKNOWN, Floats, Mask, Positions
from lypymc._domain.moves import level_conditions
from lypymc._domain.process import Process
from lypymc._errors import unknown_name, warn
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord

_UNKNOWN_STATUS = np.array([UNKNOWN], np.int8)
_DRAWS_CHECKED = 8


def place_patient(fit: Fit, columns: dict[str, object]) -> tuple[FitRecord, Shares, Mask]:
    """Return the open fit, the patient's strata, and whether anything comes from the prior."""
    record, shares, patient = strata.one_patient(open_fit(fit), columns)
    from_prior = marks.from_prior(record, [patient], _UNKNOWN_STATUS)
    if record.process.midline == "given":
        warn("This model was fitted given midline status, so trust only what is conditioned on it.")
    return record, shares, np.array(from_prior.any())


def _state_names(process: Process) -> list[str]:
    """Name each state by its involved levels. A microscopic one is in brackets."""
    levels = process.graph.levels
    names = []
    for state in level_conditions(len(levels), process.n_conditions):
        involved = []
        for level, condition in zip(levels, state, strict=True):
            if condition == process.n_conditions - 1:
                involved.append(level)
            elif condition > 0:
                involved.append(f"({level})")
        names.append("+".join(involved) or "none")
    return names


def _without_absent_dims[T: (xr.DataArray, xr.Dataset)](process: Process, result: T) -> T:
    """Drop the dimensions that the model lacks. All probability lies at their first label."""
    if not process.crosses:
        result = result.isel(midline=0, drop=True)
    if len(process.sides) == 1:
        result = result.isel(contra_state=0, drop=True)
    return result


def state_distribution(fit: Fit, *, time: int | None = None, **columns: object) -> xr.DataArray:
    """Compute the joint probability of both sides' true states and the midline status.

    A state is named by its involved levels, as in `"II+III"` or `"none"`. In a model with
    microscopic disease, a level that has only that is in brackets, as in `"II+(III)"`.

    Args:
        fit: A fit, or the path of a saved one.
        time: A time step. By default the time of diagnosis, averaged over its prior.
        **columns: `t_category`, and whatever else the model depends on, as in `risk`.

    Returns:
        Probabilities with the dimensions `chain`, `draw`, `ipsi_state`, `midline` and
        `contra_state`. They sum to 1 in each draw. A model without midline crossing or without a
        contralateral side lacks that dimension.

    Examples:
        >>> fit = lp.shipped_fit("oropharynx").isel(draw=slice(20), missing_dims="ignore")
        >>> states = lp.state_distribution(fit, t_category=1)
        >>> states.dims
        ('chain', 'draw', 'ipsi_state', 'midline', 'contra_state')
        >>> only_ii = states.sel(ipsi_state="II", midline="no", contra_state="none")
        >>> print(f"{only_ii.mean():.1f}")
        0.2
    """
    record, shares, from_prior = place_patient(fit, columns)
    process = record.process
    steps = process.coords["time"]
    if time is not None and time not in steps:
        raise unknown_name("time step", time, steps)

    # Only those contralateral states and statuses are computed that the model can reach.
    names = _state_names(process)
    statuses = ["no", "yes"] if process.crosses else ["no"]
    stride = 1 if len(process.sides) == 2 else len(names)
    reachable = slice(0, len(statuses) * len(names), stride)
    contra_names = names[::stride]
    shape = (len(names), len(statuses), len(contra_names))
    record.check_size(math.prod(shape))

    def measure(distribution: StateDistribution, rows: Positions) -> Floats:
        if time is not None:
            distribution = distribution.at_time(steps.index(time))
        return distribution.table(reachable).reshape(-1, 1, *shape)

    joint = integrate(record, shares, _UNKNOWN_STATUS, shape, measure, cost=math.prod(shape))
    result = record.labelled(
        joint[:, 0], "probability", ipsi_state=names, midline=statuses, contra_state=contra_names
    )
    return marks.marked(_without_absent_dims(process, result), from_prior)


def state_evolution(fit: Fit, **columns: object) -> xr.Dataset:
    """Compute each side's distribution at every time step, and that of the time of diagnosis.

    The midline status evolves with the contralateral side: in each step, the tumour crosses the
    midline with the chance `p_cross` of the `Spread`, which the paper calls `p_eps`.

    In the paper's model, `(diagnosis * ipsi * contra).sum("time")` is the `state_distribution`.
    That fails where the three have more in common than the time, such as a hidden component. Each
    is then still right by itself, and a warning says not to multiply them.

    Args:
        fit: A fit, or the path of a saved one.
        **columns: `t_category`, and whatever else the model depends on, as in `risk`.

    Returns:
        Three variables, each by `chain`, `draw` and `time`. `diagnosis` is the probability of being
        diagnosed at that step. `ipsi` is that of each `ipsi_state`, and `contra` that of each
        `midline` status and `contra_state`. States are named as in `state_distribution`.

    Examples:
        >>> fit = lp.shipped_fit("oropharynx")
        >>> evolution = lp.state_evolution(fit, t_category=1)
        >>> healthy = evolution["ipsi"].sel(ipsi_state="none").mean(("chain", "draw"))
        >>> healthy.sel(time=[0, 1, 2]).values.round(2)
        array([1.  , 0.57, 0.32])
    """
    record, shares, from_prior = place_patient(fit, columns)
    # Any scores will do that differ between states, and in no regular way.
    scores = np.sqrt(np.arange(2 * record.process.n_states))
    if not factors_multiply(record, shares, scores[: record.process.n_states], scores):
        warn(
            "diagnosis, ipsi and contra are each right, but their product is not the joint "
            "distribution. They share more than the time, such as a hidden component, an arc "
            "across the neck or a column that is averaged over. Use "
            "state_distribution for both sides together."
        )
    return marginal_evolution(record, shares, from_prior)


def _over_time(record: FitRecord, shares: Shares) -> list[Floats]:
    """Return the three arrays of `StateDistribution.over_time`, for the patient and all draws."""
    n_states = record.process.n_states
    # `integrate` takes one array, so the three lie side by side along its last axis.
    shape = (record.process.n_times, 1 + n_states + 2 * n_states)
    record.check_size(math.prod(shape))

    def measure(distribution: StateDistribution, rows: Positions) -> Floats:
        return np.concatenate(distribution.over_time(), axis=-1)[:, None]

    side_by_side = integrate(record, shares, _UNKNOWN_STATUS, shape, measure)[:, 0]
    return np.split(side_by_side, [1, 1 + n_states], axis=-1)


def factors_multiply(record: FitRecord, shares: Shares, f: Floats, g: Floats) -> bool:
    """Tell whether the time alone links scores f(x) and g(y) of the two sides' states.

        E[f(x) g(y)] = sum_t P(diagnosis at t) E[f(x) at t] E[g(y) at t]

    This is checked in a few draws, and needs no table of all pairs of states.
    """
    record = record.thinned(_DRAWS_CHECKED)

    def measure(distribution: StateDistribution, rows: Positions) -> Floats:
        return distribution.joint(f[None, None, None], g[None, None, None])[..., 0, 0]

    joint = integrate(record, shares, _UNKNOWN_STATUS, (), measure)[:, 0]
    diagnosis, ipsi, contra = _over_time(record, shares)
    product = (diagnosis[..., 0] * (ipsi @ f) * (contra @ g)).sum(axis=1)
    # A fit may be stored in single precision.
    return np.allclose(product, joint, rtol=1e-5)


def marginal_evolution(record: FitRecord, shares: Shares, from_prior: Mask) -> xr.Dataset:
    """Compute what `state_evolution` returns, from the results of `place_patient`."""
    process = record.process
    names = _state_names(process)
    steps = process.coords["time"]
    diagnosis, ipsi, contra = _over_time(record, shares)
    contra = contra.reshape(len(record), len(steps), 2, len(names))
    variables = [
        record.labelled(diagnosis[..., 0], "diagnosis", time=steps),
        record.labelled(ipsi, "ipsi", time=steps, ipsi_state=names),
        record.labelled(contra, "contra", time=steps, midline=["no", "yes"], contra_state=names),
    ]
    result = xr.Dataset({variable.name: variable for variable in variables})
    result = _without_absent_dims(process, result)
    if len(process.sides) == 1 and not process.crosses:
        result = result.drop_vars("contra")
    return marks.marked(result, from_prior)
