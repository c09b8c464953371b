"""The distribution of the hidden state, before any examination."""

from typing import TYPE_CHECKING, Any

import numpy as np

from lypymc._answers import strata
from lypymc._answers.hidden import Hidden, Shares, integrate
from lypymc._answers.process import Process, open_process
from lypymc._answers.storage import Fit
from lypymc._core.modalities import UNKNOWN
from lypymc._core.sweep import digits
from lypymc._errors import unknown_name, warn

if TYPE_CHECKING:
    import xarray as xr

_NO_STATUS = np.array([UNKNOWN])


def _placed(fit: Fit, columns: dict[str, Any]) -> tuple[Process, Shares]:
    process, shares = strata.one_patient(open_process(fit), columns)
    if process.spec.midline == "given":
        warn("This model was fitted given midline status, so trust only what is conditioned on it.")
    return process, shares


def _names(process: Process) -> list[str]:
    """The involved levels of each state. A microscopic one is in brackets."""
    spec = process.spec
    forms = ("", "{}") if spec.base == 2 else ("", "({})", "{}")
    return [
        "+".join(forms[d].format(v) for v, d in zip(spec.graph.levels, state, strict=True) if d)
        or "none"
        for state in digits(len(spec.graph.levels), spec.base)
    ]


def _trimmed(process: Process, result: Any) -> Any:
    """Without the dimensions that the model lacks."""
    absent = {"midline": not process.spec.crosses, "contra_state": len(process.spec.sides) == 1}
    return result.isel({dim: 0 for dim, lacks in absent.items() if lacks}, drop=True)


def _by_component(process: Process, array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), -1, len(process.spec.coords["time"]), *array.shape[2:])


def state_distribution(fit: Fit, *, time: int | None = None, **columns: Any) -> "xr.DataArray":
    """The joint probability of each `ipsi_state`, `midline` status and `contra_state`.

    A state is named by its involved levels, as in `"II+III"` or `"none"`.

    Args:
        fit: A fit, or the path of a saved one.
        time: A time step. By default the time of diagnosis, averaged over its prior.
        **columns: As in `risk`.
    """
    process, shares = _placed(fit, columns)
    names, steps = _names(process), process.spec.coords["time"]
    if time is not None and time not in steps:
        raise unknown_name("time step", time, steps)
    shape = (
        len(names),
        2 if process.spec.crosses else 1,
        len(names) if len(process.spec.sides) > 1 else 1,
    )
    process.check_size(int(np.prod(shape)))

    def measure(hidden: Hidden, rows: np.ndarray, draws: slice) -> np.ndarray:
        weight = hidden.weight
        if time is not None:
            mixing = _by_component(process, weight).sum(axis=2, keepdims=True)
            weight = (mixing * np.equal(steps, time)).reshape(weight.shape)
        contra = hidden.contra[..., : shape[1] * shape[2]]
        if shape[2] == 1:
            contra = hidden.contra[..., :: len(names)][..., : shape[1]]
        return ((hidden.ipsi.mT * weight[:, None]) @ contra).reshape(-1, 1, *shape)

    joint = integrate(process, shares, _NO_STATUS, shape, measure, cost=int(np.prod(shape)))[:, 0]
    coords = {
        "ipsi_state": names,
        "midline": ["no", "yes"][: shape[1]],
        "contra_state": names[: shape[2]],
    }
    return _trimmed(process, process.labelled(joint, "probability", **coords))


def state_evolution(fit: Fit, **columns: Any) -> "xr.Dataset":
    """Each side's distribution at every time step, and the prior over the time of diagnosis.

    Args:
        fit: A fit, or the path of a saved one.
        **columns: As in `risk`.

    Returns:
        By chain, draw and `time`: `ipsi` (`ipsi_state`), `contra` (`midline`, `contra_state`)
        and `diagnosis`.
    """
    import xarray as xr

    process, shares = _placed(fit, columns)
    names, steps = _names(process), process.spec.coords["time"]
    shape = (len(steps), 1 + 3 * len(names))
    process.check_size(int(np.prod(shape)))

    def measure(hidden: Hidden, rows: np.ndarray, draws: slice) -> np.ndarray:
        weight = _by_component(process, hidden.weight[..., None])
        sides = _by_component(process, np.concatenate([hidden.ipsi, hidden.contra], axis=-1))
        parts = [weight, weight.sum(axis=2, keepdims=True) * sides]
        return np.concatenate(parts, axis=-1).sum(axis=1, keepdims=True)

    found = integrate(process, shares, _NO_STATUS, shape, measure)[:, 0]
    diagnosis, ipsi, contra = np.split(found, [1, 1 + len(names)], axis=-1)
    contra = contra.reshape(*contra.shape[:2], 2, -1)
    variables = [
        process.labelled(diagnosis[..., 0], "diagnosis", time=steps),
        process.labelled(ipsi, "ipsi", time=steps, ipsi_state=names),
        process.labelled(contra, "contra", time=steps, midline=["no", "yes"], contra_state=names),
    ]
    result = _trimmed(process, xr.Dataset({variable.name: variable for variable in variables}))
    return (
        result
        if len(process.spec.sides) == 2 or process.spec.crosses
        else result.drop_vars("contra")
    )
