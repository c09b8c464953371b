"""Read and write parameter files: JSON objects with one nested level for each dimension.

`PUBLISHED_MEANS` shows the form. `to_arrays` turns it into arrays, and `nested` turns one back.
"""

import json
from collections import Counter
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

# The posterior means that Ludwig et al. published. `p_eps` is their name for the chance per time
# step that the tumour crosses the midline, which a `Spread` calls `p_cross`.
PUBLISHED_MEANS: Params = {
    "b_ipsi": {"I": 0.028, "II": 0.3489, "III": 0.0545, "IV": 0.0094, "V": 0.0183, "VII": 0.0232},
    "b_contra": {"I": 0.0029, "II": 0.0246, "III": 0.0014, "IV": 0.0019, "V": 0.0005, "VII": 0.005},
    "t": {"I-II": 0.625, "II-III": 0.1423, "III-IV": 0.1586, "IV-V": 0.1458},
    "alpha": 0.3387,
    "p_adv": 0.4498,
    "p_eps": 0.0816,
}


def read_params(path: PathLike) -> dict[str, Nested]:
    """Read a parameter file as it stands. `to_arrays` checks it against a model."""

    def without_repeats(pairs: list[tuple[str, Nested]]) -> dict[str, Nested]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise InputError(f"{path} gives {key!r} twice. Remove one.")
        return dict(pairs)

    text = decode(read_bytes(path, MAX_PARAMS_BYTES), path)
    try:
        params = json.loads(text, object_pairs_hook=without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: {error.msg}. Write JSON such as "
            '{"b_ipsi": {"II": 0.35}, "p_adv": 0.45}, with decimal points.'
        ) from None
    except RecursionError:  # The file is nested too deeply to be one of parameters.
        params = None
    if not isinstance(params, dict):
        raise InputError(f'{path} must hold one JSON object, such as {{"p_adv": 0.45}}.')
    return params


def _check_keys(params: Params, needed: Sequence[str], where: str) -> None:
    missing = [key for key in needed if key not in params]
    unknown = [key for key in params if key not in needed]
    faults = []
    if missing:
        faults.append(f"lacks {listing(missing)}")
    if unknown:
        faults.append(f"has the unknown {listing(map(repr, unknown))}")
    if faults:
        raise InputError(f"{where} {' and '.join(faults)}. The model needs: {listing(needed, 40)}.")


def _to_array(value: object, axes: Axes, where: str) -> Floats:
    """Convert one parameter. Each axis is a mapping by label, or a list in the labels' order."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not axes:
        if isinstance(value, bool) or not isinstance(value, int | float) or not np.isfinite(value):
            raise InputError(f"{where} is {value!r:.40}. Write a number, such as 0.35 for 35%.")
        return np.array(float(value))

    labels = [str(label) for label in axes[0]]
    if isinstance(value, list | tuple) and len(value) == len(labels):
        value = dict(zip(labels, value, strict=True))
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must have one entry for each of {listing(labels)}.")
    entries = {str(label): entry for label, entry in value.items()}
    _check_keys(entries, labels, where)
    rows = [_to_array(entries[label], axes[1:], f"{where}[{label}]") for label in labels]
    return np.array(rows).reshape([len(axis) for axis in axes])


def to_arrays(params: Params, axes: Mapping[str, Axes], source: object) -> dict[str, Floats]:
    """Convert parameters to arrays, and refuse any that are missing, unknown or misshapen.

    Args:
        params: The values in the form of a parameter file.
        axes: For each parameter of the model, the labels along each of its axes.
        source: What a message calls the parameters, such as the path of their file.
    """
    params = dict(params)
    for name, labels in axes.items():
        # A graph without arcs needs no entry for `t`.
        if labels and len(labels[0]) == 0:
            params.setdefault(name, {})
    _check_keys(params, list(axes), str(source))
    return {name: _to_array(params[name], axes[name], f"{source}: {name}") for name in axes}


def nested(values: Floats, axes: Axes) -> Nested:
    """Convert an array to the form that it has in a parameter file."""
    if not axes:
        return float(values)
    return {str(label): nested(row, axes[1:]) for label, row in zip(axes[0], values, strict=True)}


def outside(source: object, name: str, axes: Axes, values: Floats, bad: Mask) -> InputError:
    """Make the error that names the first entry of a parameter at which `bad` is true."""
    index = np.unravel_index(np.argmax(bad), np.shape(bad))
    entry = name + "".join(f"[{axis[int(i)]}]" for axis, i in zip(axes, index, strict=False))
    return InputError(
        f"{source}: {entry} cannot be {np.round(values[index], 6)}. Probabilities lie between 0 "
        "and 1, so write 35% as 0.35; other parameters must lie within their prior."
    )
