"""The distribution of the hidden state, before any examination."""

from typing import TYPE_CHECKING

import numpy as np

from lypymc._answers import marks, strata
from lypymc._answers.hidden_state import Hidden, Shares, integrate
from lypymc._domain.arrays import UNKNOWN, Floats, Mask, Positions
from lypymc._domain.moves import level_conditions
from lypymc._errors import unknown_name, warn
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord

if TYPE_CHECKING:
    import xarray as xr

_NO_STATUS = np.array([UNKNOWN], np.int8)


def _placed(fit: Fit, columns: dict[str, object]) -> tuple[FitRecord, Shares, Mask]:
    record, shares, known = strata.one_patient(open_fit(fit), columns)
    weak = marks.from_prior(record, [known], _NO_STATUS)
    if record.process.midline == "given":
        warn("This model was fitted given midline status, so trust only what is conditioned on it.")
    return record, shares, np.array(weak.any())


def _names(record: FitRecord) -> list[str]:
    """The involved levels of each state. A microscopic one is in brackets."""
    process = record.process
    forms = ("", "{}") if process.n_conditions == 2 else ("", "({})", "{}")
    return [
        "+".join(forms[d].format(v) for v, d in zip(process.graph.levels, state, strict=True) if d)
        or "none"
        for state in level_conditions(len(process.graph.levels), process.n_conditions)
    ]


def _trimmed[T: ("xr.DataArray", "xr.Dataset")](record: FitRecord, result: T) -> T:
    """Without the dimensions that the model lacks."""
    absent = {"midline": not record.process.crosses, "contra_state": len(record.process.sides) == 1}
    return result.isel({dim: 0 for dim, lacks in absent.items() if lacks}, drop=True)


def _by_component(record: FitRecord, array: Floats) -> Floats:
    return array.reshape(len(array), -1, len(record.process.coords["time"]), *array.shape[2:])


def state_distribution(fit: Fit, *, time: int | None = None, **columns: object) -> "xr.DataArray":
    """The joint probability of each `ipsi_state`, `midline` status and `contra_state`.

    A state is named by its involved levels, as in `"II+III"` or `"none"`.

    Args:
        fit: A fit, or the path of a saved one.
        time: A time step. By default the time of diagnosis, averaged over its prior.
        **columns: As in `risk`.
    """
    record, shares, weak = _placed(fit, columns)
    names, steps = _names(record), record.process.coords["time"]
    if time is not None and time not in steps:
        raise unknown_name("time step", time, steps)
    shape = (
        len(names),
        2 if record.process.crosses else 1,
        len(names) if len(record.process.sides) > 1 else 1,
    )
    record.check_size(int(np.prod(shape)))

    def measure(hidden: Hidden, rows: Positions) -> Floats:
        weight = hidden.weight
        if time is not None:
            mixing = _by_component(record, weight).sum(axis=2, keepdims=True)
            weight = (mixing * np.equal(steps, time)).reshape(weight.shape)
        contra = hidden.contra[..., : shape[1] * shape[2]]
        if shape[2] == 1:
            contra = hidden.contra[..., :: len(names)][..., : shape[1]]
        return ((hidden.ipsi.mT * weight[:, None]) @ contra).reshape(-1, 1, *shape)

    joint = integrate(record, shares, _NO_STATUS, shape, measure, cost=int(np.prod(shape)))[:, 0]
    coords = {
        "ipsi_state": names,
        "midline": ["no", "yes"][: shape[1]],
        "contra_state": names[: shape[2]],
    }
    return marks.marked(_trimmed(record, record.labelled(joint, "probability", **coords)), weak)


def state_evolution(fit: Fit, **columns: object) -> "xr.Dataset":
    """Each side's distribution at every time step, and the prior over the time of diagnosis.

    Args:
        fit: A fit, or the path of a saved one.
        **columns: As in `risk`.

    Returns:
        By chain, draw and `time`: `ipsi` (`ipsi_state`), `contra` (`midline`, `contra_state`)
        and `diagnosis`.
    """
    import xarray as xr

    record, shares, weak = _placed(fit, columns)
    names, steps = _names(record), record.process.coords["time"]
    shape = (len(steps), 1 + 3 * len(names))
    record.check_size(int(np.prod(shape)))

    def measure(hidden: Hidden, rows: Positions) -> Floats:
        weight = _by_component(record, hidden.weight[..., None])
        sides = _by_component(record, np.concatenate([hidden.ipsi, hidden.contra], axis=-1))
        parts = [weight, weight.sum(axis=2, keepdims=True) * sides]
        return np.concatenate(parts, axis=-1).sum(axis=1, keepdims=True)

    found = integrate(record, shares, _NO_STATUS, shape, measure)[:, 0]
    diagnosis, ipsi, contra = np.split(found, [1, 1 + len(names)], axis=-1)
    contra = contra.reshape(*contra.shape[:2], 2, -1)
    variables = [
        record.labelled(diagnosis[..., 0], "diagnosis", time=steps),
        record.labelled(ipsi, "ipsi", time=steps, ipsi_state=names),
        record.labelled(contra, "contra", time=steps, midline=["no", "yes"], contra_state=names),
    ]
    result = _trimmed(record, xr.Dataset({variable.name: variable for variable in variables}))
    result = marks.marked(result, weak)
    return (
        result
        if len(record.process.sides) == 2 or record.process.crosses
        else result.drop_vars("contra")
    )
