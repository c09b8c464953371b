"""Parameter names here and in lymph-model."""

import re
from collections.abc import Mapping

from lypymc._errors import InputError
from lypymc._fits.parameter_files import Nested, Params

_SCALARS = {"mixing": "alpha", "midext_prob": "p_eps", "late_p": "p_adv"}
_TUMOR = {"": "b_ipsi", "ipsi_": "b_ipsi", "contra_": "b_contra"}
_TUMOR |= {"noext_contra_": "b_contra", "ext_contra_": "b_crossed"}


def place(name: str, tumor: str = "T") -> tuple[str, str | None]:
    """Our parameter, and the label within it, for one of lymph-model's names."""
    if name in _SCALARS:
        return _SCALARS[name], None
    if name in ("growth", "micro"):
        return name, None
    if match := re.fullmatch(r"(\w+)_p", name):
        return f"p_{match[1]}", None
    if match := re.fullmatch(r"([A-Za-z0-9]+)_growth", name):
        return "growth", match[1]
    if match := re.fullmatch(
        rf"({'|'.join(_TUMOR)}){re.escape(tumor)}to([A-Za-z0-9]+)_spread", name
    ):
        return _TUMOR[match[1]], match[2]
    if match := re.fullmatch(r"(ipsi_|contra_|)([A-Za-z0-9]+?)to([A-Za-z0-9]+)_spread", name):
        return "t_contra" if match[1] == "contra_" else "t", f"{match[2]}-{match[3]}"
    if match := re.fullmatch(r"([A-Za-z0-9]+?)to([A-Za-z0-9]+)_micro", name):
        return "micro", f"{match[1]}-{match[2]}"
    raise InputError(f"{name!r} has no counterpart here. Use the names that get_params() gives.")


def from_lymph(params: Params, *, tumor: str = "T") -> dict[str, Nested]:
    """lymph-model's `get_params()` in the shape of a parameter file.

    Args:
        params: Values by names such as `ipsi_TtoII_spread`.
        tumor: The name of the tumour in the graph.
    """
    found: dict[str, Nested] = {}
    labelled: dict[str, dict[str, Nested]] = {}
    for name, value in params.items():
        ours, label = place(name, tumor)
        if ours in found and (label is None or ours not in labelled or label in labelled[ours]):
            raise InputError(f"{name!r} sets {ours} a second time. Remove one of the two.")
        if label is not None:
            labelled.setdefault(ours, {})[label] = value
        found[ours] = labelled.get(ours, value)
    return found


def to_lymph(params: Params, *, tumor: str = "T") -> dict[str, Nested]:
    """A parameter file as keywords for lymph-model's `set_params()`.

    Args:
        params: Values by parameter and label.
        tumor: The name of the tumour in the graph.
    """
    prefixes = {
        "b_ipsi": "ipsi_" * ("b_contra" in params),
        "b_contra": "noext_contra_" if "b_crossed" in params else "contra_",
        "b_crossed": "ext_contra_",
        "t": "ipsi_" * ("t_contra" in params),
        "t_contra": "contra_",
    }
    scalars = {ours: theirs for theirs, ours in _SCALARS.items()} | {
        "growth": "growth",
        "micro": "micro",
    }
    found: dict[str, Nested] = {}
    for name, value in params.items():
        if not isinstance(value, Mapping) and (name in scalars or name.startswith("p_")):
            found[scalars.get(name, f"{name[2:]}_p")] = value
        elif isinstance(value, Mapping) and name in (*prefixes, "growth", "micro"):
            start = prefixes.get(name, "") + f"{tumor}to" * name.startswith("b_")
            end = "spread" if name in prefixes else name
            found |= {
                f"{start}{label.replace('-', 'to')}_{end}": part for label, part in value.items()
            }
        else:
            raise InputError(
                f"lymph-model has no counterpart to {name!r} in this shape. Leave it out."
            )
    return found
