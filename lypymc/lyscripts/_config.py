"""Read a lyscripts configuration, and name each setting that cannot be honoured."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import yaml

from lypymc._core.graph import Graph, level_name
from lypymc._core.labels import T_CATEGORIES
from lypymc._core.modalities import Modality
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike, decode, read_bytes
from lypymc.lyscripts._model import Config, Settings
from lypymc.lyscripts._names import place

_SECTIONS = ("version", "graph", "model", "distributions", "modalities", "data", "sampling")
_MIDLINE_OPTIONS = {
    "use_mixing": True,
    "use_central": False,
    "use_midext_evo": True,
    "marginalize_unknown": True,
}


_KINDS = {bool: "true or false", str: "a name", list: "a list", str | int: "a name"}
_MODEL_KEYS = ("class_name", "constructor", "max_time", "named_params", "kwargs")


class _Loader(yaml.SafeLoader):
    """PyYAML lets a repeated key replace the first."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value if isinstance(key.value, str)]
        if len(set(keys)) < len(keys):
            raise ValueError(f"the key {max(keys, key=keys.count)} is given twice. Merge the two.")
        return super().construct_mapping(node, deep)


class _Section:
    """One mapping of the file, which knows its own path for messages."""

    def __init__(self, content: Any, path: str = "") -> None:
        if not isinstance(content, dict | None):
            raise InputError(f"{path.rstrip('.') or 'the file'} must hold keys with values.")
        self.content, self.path = {str(key): value for key, value in (content or {}).items()}, path

    def section(self, key: str) -> "_Section":
        return _Section(self.content.get(key), f"{self.path}{key}.")

    def get(self, key: str, kind: Any, default: Any = None, choices: Iterable[Any] = ()) -> Any:
        value = self.content.get(key)
        value = default if value is None else value
        if (
            not isinstance(value, kind)
            or (isinstance(value, bool) and kind is not bool)
            or (choices and value not in choices)
        ):
            wanted = (
                f"one of {listing(choices)}"
                if choices
                else _KINDS.get(kind, "a plain number, such as 0.3 or 10")
            )
            raise InputError(f"{self.path}{key} must be {wanted}.")
        return value

    def names(self, key: str) -> list[str]:
        found = self.get(key, list, [])
        if not all(isinstance(name, str) for name in found):
            raise InputError(f"{self.path}{key} must be a list of names.")
        return found

    def only(self, *keys: str) -> "_Section":
        if other := [
            self.path + key
            for key, value in self.content.items()
            if key not in keys and (key, value) != ("external_file", None)
        ]:
            raise InputError(
                f"the setting {listing(other)} cannot be honoured. Remove it, or write the model "
                "as a .py file."
            )
        return self


def _load(path: PathLike) -> dict[str, Any]:
    try:
        content = yaml.load(decode(read_bytes(path, 2**20), path), _Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot read {path} as YAML: {' '.join(str(error).split())}") from None
    if not isinstance(content, dict) or content.get("version") != 1:
        raise InputError(
            f"{path} needs `version: 1`, as lyscripts 1.0 does. Files of older releases must be "
            "converted first."
        )
    return content


def read_config(*paths: PathLike) -> Config:
    """The model that lyscripts 1.0 would sample for these YAML files.

    A later file's sections replace an earlier one's. A setting that would change the model and
    cannot be honoured is an error; the others get a warning.
    """
    if not paths:
        raise InputError("Give at least one configuration file.")
    content, source = (
        {key: value for path in paths for key, value in _load(path).items()},
        listing(paths),
    )
    for key in set(map(str, content)) - set(_SECTIONS):
        if close := get_close_matches(key.lower(), [*_SECTIONS, *_MODEL_KEYS], 1, 0.8):
            raise InputError(
                f"{source}: {key} is no section. Mend its spelling or indentation; is {close[0]} "
                "meant?"
            )
    try:
        settings = _settings(_Section(content), source)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    unused = [key for key in content if key not in _SECTIONS]
    unused += [f"data.{key}" for key in content.get("data") or {} if key not in ("mapping", "side")]
    unused += [f"sampling.{key}" for key in content.get("sampling") or {} if key != "dataset"]
    if unused:
        warn(f"{source}: these settings are not used here: {listing(unused)}.")
    return Config(settings)


def _graph(section: _Section, trinary: bool) -> tuple[Graph, str, list[str], list[str]]:
    """The graph, the tumour, and lymph-model's names for spread from it and between levels."""
    tumors, levels = section.section("tumor"), section.only("tumor", "lnl").section("lnl")
    if len(tumors.content) != 1:
        raise InputError("graph.tumor must name exactly one tumour.")
    (tumor,) = tumors.content
    if sorted(tumors.names(tumor)) != sorted(levels.content):
        raise InputError(
            f"graph.tumor.{tumor} cannot be honoured: it must list each level of graph.lnl once."
        )
    graph = Graph(
        levels=list(levels.content), arcs=[(v, w) for v in levels.content for w in levels.names(v)]
    )
    between = []
    for level in levels.content:
        between += [f"{level}_growth"] * trinary
        between += [
            f"{level}to{w}_{kind}"
            for w in levels.names(level)
            for kind in ("spread", "micro")[: 1 + trinary]
        ]
    return graph, tumor, [f"{tumor}to{level}_spread" for level in tumors.names(tumor)], between


def _spread_names(
    kind: str, direct: list[str], between: list[str], same: dict[str, bool], mixing: bool
) -> list[str]:
    """In the order of lymph-model's `get_params`."""
    if kind == "Unilateral":
        return direct + between
    own = [] if same["lnl_spread"] else between
    if same["tumor_spread"]:
        groups = {"": direct, "ipsi_": own, "contra_": own}
    elif kind == "Midline" and not mixing:
        groups = {
            "ipsi_": direct + own,
            "noext_contra_": direct,
            "ext_contra_": direct,
            "contra_": own,
        }
    else:
        groups = {"ipsi_": direct + own, "contra_": direct + own}
    names = [prefix + name for prefix, group in groups.items() for name in group]
    return names + ["mixing"] * (kind == "Midline" and mixing) + between * same["lnl_spread"]


def _in_sampled_order(names: list[str], named: list[str]) -> list[str]:
    shared = [
        next((s for s in ("growth", "micro") if s in named and n.endswith(f"_{s}")), n)
        for n in names
    ]
    if named and sorted(named) != sorted(set(shared)):
        raise InputError(
            "model.named_params cannot be honoured for "
            f"{listing(sorted(set(named) ^ set(shared)))}. "
            "It may only reorder the parameters, and share growth or micro."
        )
    return named or names


def _time_priors(top: _Section) -> tuple[tuple[str, ...], dict[str, float], list[str]]:
    mapping, distributions = top.section("data").section("mapping"), top.section("distributions")
    stages = tuple(
        str(mapping.get(str(c), str | int)) if mapping.content else ("early", "late")[c > 2]
        for c in T_CATEGORIES
    )
    if set(stages) != set(distributions.content):
        raise InputError(
            f"distributions must have one entry for each of {listing(dict.fromkeys(stages))}."
        )
    frozen, free = {}, []
    for stage in distributions.content:
        own = distributions.section(stage).only("kind", "func", "params")
        own.get("func", str, "binomial", ["binomial"])
        p = own.section("params").only("p").get("p", int | float, 0.5)
        if not 0 <= p <= 1:
            raise InputError(f"{own.path}params.p must lie between 0 and 1.")
        if own.get("kind", str, "frozen", ["frozen", "parametric"]) == "frozen":
            frozen[stage] = float(p)
        else:
            free.append(f"{stage}_p")
    return stages, frozen, free


def _modalities(section: _Section) -> dict[str, Modality]:
    found = {}
    for name in section.content:
        own = section.section(name).only("spec", "sens", "kind")
        kind = own.get("kind", str, "clinical", ["clinical", "pathological"])
        sensitivity, specificity = own.get("sens", int | float), own.get("spec", int | float)
        found[name] = Modality(
            sensitivity=sensitivity, specificity=specificity, microscopic=kind == "pathological"
        )
    return found


def _settings(top: _Section, source: str) -> Settings:
    model = top.section("model").only(*_MODEL_KEYS)
    kind = model.get("class_name", str, "Unilateral", ["Unilateral", "Bilateral", "Midline"])
    trinary = model.get("constructor", str, "binary", ["binary", "trinary"]) == "trinary"
    two_sided = ["is_symmetric", "uni_kwargs"] * (kind != "Unilateral")
    kwargs = model.section("kwargs").only(
        *two_sided, *(_MIDLINE_OPTIONS if kind == "Midline" else ())
    )
    use = {key: kwargs.get(key, bool, default) for key, default in _MIDLINE_OPTIONS.items()}
    symmetry = kwargs.section("is_symmetric").only("tumor_spread", "lnl_spread")
    same = {
        key: symmetry.get(key, bool, key == "lnl_spread") for key in ("tumor_spread", "lnl_spread")
    }
    for refused, setting in (
        (
            kind == "Midline" and same["tumor_spread"],
            "is_symmetric.tumor_spread in a Midline model",
        ),
        (trinary and not same["lnl_spread"], "a trinary model without is_symmetric.lnl_spread"),
        (use["use_central"] and use["use_midext_evo"], "use_central together with use_midext_evo"),
        (top.section("data").get("side", str, "ipsi") != "ipsi", "data.side other than ipsi"),
    ):
        if refused:
            raise InputError(f"{setting} cannot be honoured. Write the model as a .py file.")
    if not use["marginalize_unknown"]:
        warn(
            f"{source}: marginalize_unknown is not honoured. Patients of unknown midline status "
            "stay in, unless you select the others."
        )
    t_max = stated = model.get("max_time", int, 10)
    if kind != "Unilateral":
        t_max = kwargs.section("uni_kwargs").only("max_time").get("max_time", int, 10)
    if t_max != stated and "max_time" in model.content:
        warn(
            f"{source}: lymph-model ignores model.max_time in a {kind} model and takes {t_max} "
            "steps. So does this one."
        )

    graph, tumor, direct, between = _graph(top.section("graph"), trinary)
    stages, frozen, free = _time_priors(top)
    names = (
        _spread_names(kind, direct, between, same, use["use_mixing"])
        + free
        + ["midext_prob"] * (kind == "Midline")
    )
    names = _in_sampled_order(names, model.names("named_params"))
    places = [
        (ours, label and "-".join(map(level_name, label.split("-"))))
        for ours, label in (place(name, tumor) for name in names)
    ]
    sampling, unsampled = top.section("sampling"), ""
    if not use["use_mixing"]:
        unsampled = "without use_mixing, lymph-model never applies the sampled contralateral rates"
    if sampling.get("inverse_temp", int | float, 1) != 1:
        unsampled = "sampling.inverse_temp is not 1"
    return Settings(
        source=source,
        graph=graph,
        kind=kind,
        t_max=t_max,
        names=tuple(names),
        places=tuple(places),
        stages=stages,
        frozen=frozen,
        modalities=_modalities(top.section("modalities")),
        evolving=use["use_midext_evo"],
        central=use["use_central"],
        dataset=sampling.get("dataset", str, "mcmc"),
        unsampled=unsampled,
    )
