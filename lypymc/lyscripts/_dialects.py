"""What the three dialects of lyscripts say about a model, in the same words."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from lypymc._domain.labels import T_CATEGORIES
from lypymc._domain.modalities import Modality
from lypymc._domain.time_prior import T_MAX
from lypymc._errors import InputError, listing, warn
from lypymc._model.spread import MAX_STEPS
from lypymc.lyscripts._yaml import Section

CONSENSUS = "max_llh"
MODEL_KEYS = ("class_name", "constructor", "max_time", "named_params", "kwargs")
_OLDEST_KEYS = ("first_binom_prob", "max_t", "t_stages")
_ALPHA_KEYS = ("class", "distributions", "modalities", "mapping", "side")
_MIDLINE_OPTIONS = ("use_mixing", "use_central", "use_midext_evo", "marginalize_unknown")
_CLASSES = ("Unilateral", "Bilateral", "Midline")
_USUAL_STAGES = tuple(("early", "late")[c > 2] for c in T_CATEGORIES)


@dataclass(frozen=True)
class Structure:
    """lymph-model's class and its options.

    Attributes:
        crossing: Whether the tumour crosses over time, or from the start. A `given` status is
            from the start too, but the model does not explain it.
    """

    kind: str
    trinary: bool = False
    same_tumor_spread: bool = False
    same_lnl_spread: bool = True
    mixing: bool = False
    central: bool = False
    crossing: Literal["evolving", "static", "given"] | None = None


@dataclass(frozen=True)
class Stated:
    """A configuration apart from its graph.

    Attributes:
        stages: Each T-category's stage.
        priors: Each stage's binomial `p`, or None if it is sampled.
        modalities: Every accuracy in the file.
        observed: The modalities in the likelihood.
        combined: Those that make up the consensus, if the file says so.
        named: The file's own order of the parameters, if any.
    """

    dialect: Literal["0.x", "alpha", "1.0"]
    structure: Structure
    t_max: int
    stages: tuple[str, ...]
    priors: Mapping[str, float | None]
    modalities: Mapping[str, Modality]
    observed: list[str]
    combined: list[str] = field(default_factory=list)
    named: list[str] = field(default_factory=list)


def stated_in(top: Section, source: str) -> Stated:
    """The keys of `model` tell the dialect, since two dialects say `version: 1`."""
    model = top.section("model")
    if model.has("class_name") or not any(map(model.has, _OLDEST_KEYS + _ALPHA_KEYS)):
        return _current(top, source)
    data = top.peek("data") if isinstance(top.content.get("data"), dict) else Section(None)
    newer = [f"data.{key}" for key in ("mapping", "side") if data.has(key)]
    if newer := ["distributions"] * top.has("distributions") + newer:
        raise InputError(
            f"{listing(newer)} belongs to lyscripts 1.0, but the section model has the older keys "
            f"{listing(key for key in _OLDEST_KEYS + _ALPHA_KEYS if model.has(key))}. Keep to one "
            "dialect; in 1.0 the class is model.class_name."
        )
    return (_oldest if any(map(model.has, _OLDEST_KEYS)) else _alpha)(top, source)


def _current(top: Section, source: str) -> Stated:
    """From lyscripts 1.0.0a3 on."""
    model, data = top.section("model").only(*MODEL_KEYS), top.section("data")
    kind = model.get("class_name", str, "Unilateral", _CLASSES)
    trinary = model.get("constructor", str, "binary", ["binary", "trinary"]) == "trinary"
    kwargs = model.section("kwargs").only("is_symmetric", "uni_kwargs", *_MIDLINE_OPTIONS)
    t_max = _steps(model, "max_time", T_MAX)
    if kind != "Unilateral":
        ignored, t_max = t_max, _steps_of_sides(kwargs)
        if t_max != ignored and model.has("max_time"):
            warn(
                f"{source}: lymph-model ignores model.max_time in a {kind} model and takes "
                f"{t_max} steps. So does this one."
            )
    distributions, priors = top.section("distributions"), {}
    for stage in distributions.content:
        own = distributions.section(stage).only("kind", "func", "params")
        own.get("func", str, "binomial", ["binomial"])
        p = own.section("params").only("p").probability("p", 0.5)
        frozen = own.get("kind", str, "frozen", ["frozen", "parametric"]) == "frozen"
        priors[stage] = p if frozen else None
    modalities = _modalities(top, trinary)
    return Stated(
        "1.0",
        _structure(kind, trinary, kwargs, source, versioned=top.has("version")),
        t_max,
        _stages(data, distributions),
        priors,
        modalities,
        observed=list(modalities),
        named=model.names("named_params"),
    )


def _alpha(top: Section, source: str) -> Stated:
    """lyscripts 1.0.0a1 and a2, with lymph-model 1.2."""
    model = top.section("model").only(*_ALPHA_KEYS, "kwargs")
    classes = [name + end for name in _CLASSES for end in ("", ".binary", ".trinary")]
    kind, _, constructor = model.get("class", str, choices=classes).partition(".")
    one_side, trinary = kind == "Unilateral", constructor == "trinary"
    kwargs = model.section("kwargs").only(
        "is_symmetric", "max_time" if one_side else "uni_kwargs", *_MIDLINE_OPTIONS
    )
    t_max = _steps(kwargs, "max_time", T_MAX) if one_side else _steps_of_sides(kwargs)
    distributions, priors = model.section("distributions"), {}
    for stage in distributions.content:
        own = distributions.section(stage)
        how = "parametric" if own.has("parametric") else "frozen"
        own.only(how, "max_time", "kwargs").get(how, str, choices=["binomial"])
        if own.get("max_time", int, t_max) != t_max:
            raise InputError(
                f"{own.path}max_time must equal the model's {t_max} steps. Change it, or set "
                f"model.kwargs.{'' if one_side else 'uni_kwargs.'}max_time."
            )
        p = own.section("kwargs").only("p").probability("p", 0.5)
        priors[stage] = p if how == "frozen" else None
    modalities = _modalities(top, trinary)
    observed = _chosen(model, modalities) or list(modalities)
    if left_out := [name for name in modalities if name not in observed]:
        warn(
            f"{source}: model.modalities leaves out {listing(left_out)}, and so does this model. "
            "lyscripts 1.0.0a1 and a2 ignore that list and observe every modality."
        )
    structure = _structure(kind, trinary, kwargs, source, versioned=False)
    stages = _stages(model, distributions)
    return Stated("alpha", structure, t_max, stages, priors, modalities, observed)


def _oldest(top: Section, source: str) -> Stated:
    """lyscripts 0.5 to 0.7, with lymph-model 0.4."""
    model = top.section("model").only(*_OLDEST_KEYS, "class", "kwargs")
    kind = model.get("class", str, choices=[*_CLASSES, "MidlineBilateral"])
    kwargs = model.section("kwargs")
    # lyscripts 1.0.0a0 takes today's words too.
    newer = kwargs.has("is_symmetric")
    symmetry = ["is_symmetric"] if newer else ["base_symmetric", "trans_symmetric"]
    kwargs.only(*symmetry, "use_mixing", "evolve_midext")
    structure = Structure(kind)
    if kind != "Unilateral":
        if newer:
            tumor, lnl = _symmetry(kwargs)
        else:
            tumor = kwargs.get("base_symmetric", bool, False)
            lnl = kwargs.get("trans_symmetric", bool, True)
        structure = Structure(kind, same_tumor_spread=tumor, same_lnl_spread=lnl)
    if kind.startswith("Midline"):
        if kwargs.get("evolve_midext", bool, False):
            raise InputError(
                "model.kwargs.evolve_midext cannot be honoured: no release of lymph-model knows "
                "it. Remove it for a given midline status, or write the Midline model of "
                "lyscripts 1.0, in which the tumour crosses over time."
            )
        if structure.same_tumor_spread:
            warn(
                f"{source}: lymph-model 0.4 ignores model.kwargs.{symmetry[0]} for the tumour of "
                f"a {kind} model, and gives each side its own rates. So does this one."
            )
        mixing = kwargs.get("use_mixing", bool, True)
        structure = replace(
            structure, kind="Midline", same_tumor_spread=False, mixing=mixing, crossing="given"
        )
    names = model.get("t_stages", list)
    if sorted(map(str, names)) != ["early", "late"]:
        raise InputError(
            "model.t_stages must list early and late, the stages that lyscripts gave its "
            "patients. For others, use data.mapping and distributions of lyscripts 1.0."
        )
    priors = {names[0]: model.probability("first_binom_prob"), names[1]: None}
    modalities = _modalities(top, trinary=False)
    observed, combined = (
        _chosen(top.section(key).only("modalities"), modalities)
        for key in ("inference_modalities", "data_cleaning_modalities")
    )
    # `lyscripts sample` observes the consensus unless it is told otherwise.
    observed = observed or ([CONSENSUS] if CONSENSUS in modalities else list(modalities))
    t_max = _steps(model, "max_t")
    return Stated("0.x", structure, t_max, _USUAL_STAGES, priors, modalities, observed, combined)


def _steps(section: Section, key: str, default: int | None = None) -> int:
    if not 1 <= (steps := section.get(key, int, default)) <= MAX_STEPS:
        raise InputError(f"{section.path}{key} must lie between 1 and {MAX_STEPS}.")
    return steps


def _steps_of_sides(kwargs: Section) -> int:
    return _steps(kwargs.section("uni_kwargs").only("max_time"), "max_time", T_MAX)


def _symmetry(kwargs: Section) -> tuple[bool, bool]:
    own = kwargs.section("is_symmetric").only("tumor_spread", "lnl_spread")
    return own.get("tumor_spread", bool, False), own.get("lnl_spread", bool, True)


def _structure(
    kind: str, trinary: bool, kwargs: Section, source: str, *, versioned: bool
) -> Structure:
    """The options of lymph-model 1. `versioned` says that the defaults are those of 1.3."""
    if kind == "Unilateral":
        return Structure(kind, trinary)
    found = Structure(kind, trinary, *_symmetry(kwargs))
    if kind == "Midline":
        evolving = kwargs.get("use_midext_evo", bool, True)
        if not (evolving or versioned or kwargs.has("use_central")):
            raise InputError(
                f"{kwargs.path}use_central is true by default before lymph-model 1.3, and false "
                "since. State it."
            )
        found = replace(
            found,
            mixing=kwargs.get("use_mixing", bool, True),
            central=kwargs.get("use_central", bool, False),
            crossing="evolving" if evolving else "static",
        )
        if not kwargs.get("marginalize_unknown", bool, True):
            warn(
                f"{source}: marginalize_unknown is not honoured. Patients of unknown midline "
                "status stay in, unless you select the others."
            )
    for refused, setting in (
        (
            found.crossing and found.same_tumor_spread,
            "is_symmetric.tumor_spread in a Midline model",
        ),
        (trinary and not found.same_lnl_spread, "a trinary model without is_symmetric.lnl_spread"),
        (found.central and found.crossing == "evolving", "use_central with use_midext_evo"),
    ):
        if refused:
            raise InputError(f"{setting} cannot be honoured. Write the model as a .py file.")
    return found


def _stages(data: Section, distributions: Section) -> tuple[str, ...]:
    if data.get("side", str, "ipsi") != "ipsi":
        raise InputError(
            f"{data.path}side other than ipsi cannot be honoured. Take the Bilateral class, which "
            "has both sides."
        )
    mapping, stages = data.section("mapping"), _USUAL_STAGES
    if mapping.content:
        # A table may hold early and late in place of T-categories.
        by_category = any(mapping.has(str(c)) for c in T_CATEGORIES)
        keys = map(str, T_CATEGORIES) if by_category else _USUAL_STAGES
        stages = tuple(str(mapping.get(key, str | int)) for key in keys)
    if set(stages) != set(distributions.content):
        raise InputError(
            f"{distributions.path[:-1]} must have one entry for each of "
            f"{listing(dict.fromkeys(stages))}."
        )
    return stages


def _modalities(top: Section, trinary: bool) -> dict[str, Modality]:
    section, found = top.section("modalities"), {}
    for name, value in section.content.items():
        keys = ("spec", "sens", "kind")
        own = section.row(name, *keys) if isinstance(value, list) else section.section(name)
        kind = own.only(*keys).get("kind", str, "clinical", ["clinical", "pathological"])
        found[name] = Modality(
            sensitivity=own.probability("sens"),
            specificity=own.probability("spec"),
            # With two states the default means nothing, and must not make pathology clinical.
            microscopic=kind == "pathological" if trinary or own.has("kind") else None,
        )
    return found


def _chosen(section: Section, modalities: Mapping[str, Modality]) -> list[str]:
    names = section.names("modalities")
    if unknown := [name for name in names if name not in modalities]:
        raise InputError(
            f"{section.path}modalities names {listing(unknown)}. Add its [specificity, "
            "sensitivity] to the section modalities, or mend its spelling."
        )
    return names
