"""Parameter files: JSON objects with one nested level for each dimension."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lypymc._domain.arrays import Floats, Mask
from lypymc._domain.labels import Axes
from lypymc._errors import InputError, listing
from lypymc._files import PathLike, decode, read_bytes

# A number, or one entry for each label of a dimension.
type Nested = float | Mapping[str, Nested] | ArrayLike
type Params = Mapping[str, Nested]

MAX_PARAMS_BYTES = 16 * 2**20

# The posterior means that Ludwig et al. published.
PUBLISHED_MEANS: Params = {
    "b_ipsi": {"I": 0.028, "II": 0.3489, "III": 0.0545, "IV": 0.0094, "V": 0.0183, "VII": 0.0232},
    "b_contra": {"I": 0.0029, "II": 0.0246, "III": 0.0014, "IV": 0.0019, "V": 0.0005, "VII": 0.005},
    "t": {"I-II": 0.625, "II-III": 0.1423, "III-IV": 0.1586, "IV-V": 0.1458},
    "alpha": 0.3387,
    "p_adv": 0.4498,
    "p_eps": 0.0816,
}


def read_params(path: PathLike) -> dict[str, Nested]:
    def without_repeats(pairs: list[tuple[str, Nested]]) -> dict[str, Nested]:
        keys = [key for key, _ in pairs]
        if len(set(keys)) < len(keys):
            twice = next(key for key in keys if keys.count(key) > 1)
            raise InputError(f"{path} gives {twice!r} twice. Remove one.")
        return dict(pairs)

    text = decode(read_bytes(path, MAX_PARAMS_BYTES), path)
    try:
        params = json.loads(text, object_pairs_hook=without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: {error.msg}. Write JSON such as "
            '{"b_ipsi": {"II": 0.35}, "p_adv": 0.45}, with decimal points.'
        ) from None
    except RecursionError:
        params = None
    if not isinstance(params, dict):
        raise InputError(f'{path} must hold one JSON object, such as {{"p_adv": 0.45}}.')
    return params


def _check_keys(found: Params, wanted: Sequence[str], where: str) -> None:
    extra, missing = [k for k in found if k not in wanted], [k for k in wanted if k not in found]
    faults = [f"lacks {listing(missing)}"] if missing else []
    faults += [f"has the unknown {listing(map(repr, extra))}"] if extra else []
    if faults:
        raise InputError(f"{where} {' and '.join(faults)}. The model needs: {listing(wanted, 40)}.")


def _array(value: object, axes: Axes, where: str) -> Floats:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not axes:
        if isinstance(value, bool) or not isinstance(value, int | float) or not np.isfinite(value):
            raise InputError(f"{where} is {value!r:.40}. Write a number, such as 0.35 for 35%.")
        return np.array(float(value))
    keys = [str(key) for key in axes[0]]
    if isinstance(value, list | tuple) and len(value) == len(keys):
        value = dict(zip(keys, value, strict=True))
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must have one entry for each of {listing(keys)}.")
    value = {str(key): part for key, part in value.items()}
    _check_keys(value, keys, where)
    parts = [_array(value[key], axes[1:], f"{where}[{key}]") for key in keys]
    return np.array(parts).reshape([len(axis) for axis in axes])


def to_arrays(params: Params, axes: Mapping[str, Axes], source: object) -> dict[str, Floats]:
    """Check parameters against the labels along each one's axes."""
    # A graph without arcs needs no entry for `t`.
    params = {name: {} for name, own in axes.items() if own and not len(own[0])} | dict(params)
    _check_keys(params, list(axes), str(source))
    return {name: _array(params[name], own, f"{source}: {name}") for name, own in axes.items()}


def nested(values: Floats, axes: Axes) -> Nested:
    """An array in the shape of a parameter file."""
    if not axes:
        return float(values)
    return {str(key): nested(part, axes[1:]) for key, part in zip(axes[0], values, strict=True)}


def outside(source: object, name: str, axes: Axes, values: Floats, bad: Mask) -> InputError:
    """The error for the first value that a parameter cannot take."""
    index = tuple(np.argwhere(np.atleast_1d(bad))[0])[: np.ndim(bad)]
    entry = name + "".join(f"[{axis[i]}]" for axis, i in zip(axes, index, strict=False))
    return InputError(
        f"{source}: {entry} cannot be {np.round(values[index], 6)}. Probabilities lie between 0 "
        "and 1, so write 35% as 0.35; other parameters must lie within their prior."
    )
