"""Translate the names of parameters between lymph-model and this package.

lymph-model has one name for each number, such as `ipsi_TtoII_spread`. Here that number is the
entry with the label `II` in the parameter `b_ipsi`.
"""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from lypymc._errors import InputError
from lypymc._fits.parameter_files import Nested, Params

# Our name for each of lymph-model's single numbers. `growth` and `micro` are single numbers only
# if all levels or arcs share them.
_OUR_SCALARS = {
    "mixing": "alpha",
    "midext_prob": "p_eps",
    "late_p": "p_adv",
    "growth": "growth",
    "micro": "micro",
}
_THEIR_SCALARS = {ours: theirs for theirs, ours in _OUR_SCALARS.items()}
# A stage's parameter, such as `early_p`, is `p_early` here. These keep their names where ours has
# another meaning: `p_eps` is the chance of crossing, and `p_adv` is `late_p`.
_KEPT_NAMES = ("eps_p", "adv_p")
# Our rate from the tumour to the levels, by the prefix of lymph-model's name.
_TUMOR_RATES = {
    "": "b_ipsi",
    "ipsi_": "b_ipsi",
    "contra_": "b_contra",
    "noext_contra_": "b_contra",
    "ext_contra_": "b_crossed",
}
_LEVEL = "([A-Za-z0-9]+)"
_ARC = f"([A-Za-z0-9]+?)to{_LEVEL}"


class Parameter(NamedTuple):
    """One number of a model here: a parameter, and a level or arc in it unless it is a scalar."""

    name: str
    label: str | None = None

    @property
    def dim(self) -> str | None:
        """The dimension that the label belongs to."""
        if self.label is None:
            return None
        return "arc" if "-" in self.label else "level"


def our_parameter(name: str, all_names: Collection[str], tumor: str) -> Parameter:
    """Translate one of a lymph-model's `all_names`. `tumor` is the tumour's name in its graph."""
    if name == "adv_p" and "late_p" not in all_names:
        return Parameter("p_adv")
    if name in _KEPT_NAMES:
        return Parameter(name)
    if name in _OUR_SCALARS:
        return Parameter(_OUR_SCALARS[name])
    if match := re.fullmatch(r"(\w+)_p", name):
        return Parameter(f"p_{match[1]}")
    if match := re.fullmatch(f"{_LEVEL}_growth", name):
        return Parameter("growth", match[1])
    for prefix, rate in _TUMOR_RATES.items():
        if match := re.fullmatch(f"{prefix}{re.escape(tumor)}to{_LEVEL}_spread", name):
            return Parameter(rate, match[1])
    if match := re.fullmatch(f"(ipsi_|contra_|){_ARC}_spread", name):
        prefix, parent, child = match.groups()
        rate = "t_contra" if prefix == "contra_" else "t"
        return Parameter(rate, f"{parent}-{child}")
    if match := re.fullmatch(f"{_ARC}_micro", name):
        return Parameter("micro", "-".join(match.groups()))
    raise InputError(f"{name!r} has no counterpart here. Use the names that get_params() gives.")


def from_lymph(params: Params, *, tumor: str = "T") -> dict[str, Nested]:
    """Translate the result of lymph-model's `get_params()` to the shape of a parameter file.

    `mixing` becomes `alpha`, and `late_p` becomes `p_adv`. `midext_prob` becomes `p_eps`, the
    paper's name for the chance per time step that the tumour crosses the midline, which a `Spread`
    takes as `p_cross`.

    Args:
        params: Values by lymph-model's names, such as `ipsi_TtoII_spread`.
        tumor: The name of the tumour in lymph-model's graph.

    Returns:
        The values by our parameter and then by level or arc, as `log_likelihood` takes them.

    Examples:
        >>> theirs = {"ipsi_TtoII_spread": 0.35, "IItoIII_spread": 0.14, "midext_prob": 0.08}
        >>> lp.lyscripts.from_lymph(theirs)
        {'b_ipsi': {'II': 0.35}, 't': {'II-III': 0.14}, 'p_eps': 0.08}
    """
    translated: dict[str, Nested] = {}
    vectors: dict[str, dict[str, Nested]] = {}
    for name, value in params.items():
        ours, label = our_parameter(name, params, tumor)
        extends_vector = label is not None and ours in vectors and label not in vectors[ours]
        if ours in translated and not extends_vector:
            raise InputError(f"{name!r} sets {ours} a second time. Remove one of the two.")
        if label is None:
            translated[ours] = value
        else:
            vectors.setdefault(ours, {})[label] = value
            translated[ours] = vectors[ours]
    return translated


def to_lymph(params: Params, *, tumor: str = "T") -> dict[str, Nested]:
    """Translate a parameter file to keywords for lymph-model's `set_params()`.

    This inverts `from_lymph`. As in lymph-model, a name says its side only if the other side has
    rates of its own.

    Args:
        params: Values by our parameter and then by level or arc.
        tumor: The name of the tumour in lymph-model's graph.

    Returns:
        One value for each of lymph-model's names.

    Examples:
        >>> ours = {"b_ipsi": {"II": 0.35}, "b_contra": {"II": 0.02}, "alpha": 0.3}
        >>> lp.lyscripts.to_lymph(ours)
        {'ipsi_TtoII_spread': 0.35, 'contra_TtoII_spread': 0.02, 'mixing': 0.3}
    """
    ipsi_tumor = "ipsi_" if "b_contra" in params else ""
    contra_tumor = "noext_contra_" if "b_crossed" in params else "contra_"
    ipsi_arc = "ipsi_" if "t_contra" in params else ""
    # In lymph-model's names, these stand before and after the level or arc.
    affixes = {
        "b_ipsi": (f"{ipsi_tumor}{tumor}to", "_spread"),
        "b_contra": (f"{contra_tumor}{tumor}to", "_spread"),
        "b_crossed": (f"ext_contra_{tumor}to", "_spread"),
        "t": (ipsi_arc, "_spread"),
        "t_contra": ("contra_", "_spread"),
        "growth": ("", "_growth"),
        "micro": ("", "_micro"),
    }
    translated: dict[str, Nested] = {}
    for name, value in params.items():
        is_scalar = not isinstance(value, Mapping)
        if isinstance(value, Mapping) and name in affixes:
            prefix, suffix = affixes[name]
            for label, number in value.items():
                translated[prefix + label.replace("-", "to") + suffix] = number
        elif is_scalar and name in _THEIR_SCALARS:
            translated[_THEIR_SCALARS[name]] = value
        elif is_scalar and name in _KEPT_NAMES:
            translated[name] = value
        elif is_scalar and name.startswith("p_"):
            stage = name.removeprefix("p_")
            translated[f"{stage}_p"] = value
        else:
            raise InputError(
                f"lymph-model has no counterpart to {name!r} in this shape. Leave it out."
            )
    return translated
