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


def _place_patient(fit: Fit, columns: dict[str, object]) -> tuple[FitRecord, Shares, Mask]:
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
    record, shares, from_prior = _place_patient(fit, columns)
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
    record, shares, from_prior = _place_patient(fit, columns)
    process = record.process
    names = _state_names(process)
    steps = process.coords["time"]
    # `integrate` takes one array, so the three variables lie side by side along its last axis.
    shape = (len(steps), 1 + len(names) + 2 * len(names))
    record.check_size(math.prod(shape))

    def measure(distribution: StateDistribution, rows: Positions) -> Floats:
        return np.concatenate(distribution.over_time(), axis=-1)[:, None]

    side_by_side = integrate(record, shares, _UNKNOWN_STATUS, shape, measure)[:, 0]
    diagnosis, ipsi, contra = np.split(side_by_side, [1, 1 + len(names)], axis=-1)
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
