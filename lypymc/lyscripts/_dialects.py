"""Read the model of a lyscripts configuration, apart from its graph, in any of three dialects.

`read_model` tells the dialect, and hands over to the reader of that one. The sections that several
dialects share are read at the end of the file. Throughout, `top` is the whole configuration, and
`source` names its files in a warning.
"""

from collections.abc import Mapping
from dataclasses import replace

from lypymc._domain.labels import T_CATEGORIES
from lypymc._domain.modalities import Modality
from lypymc._domain.time_prior import T_MAX
from lypymc._errors import InputError, listing, warn
from lypymc._model.times import MAX_STEPS
from lypymc.lyscripts._settings import CONSENSUS, StatedModel, Structure
from lypymc.lyscripts._yaml import Section

# The keys of the section `model` in each dialect.
CURRENT_KEYS = ("class_name", "constructor", "max_time", "named_params", "kwargs")
_ALPHA_KEYS = ("class", "distributions", "modalities", "mapping", "side")
_OLDEST_KEYS = ("first_binom_prob", "max_t", "t_stages")

_CLASSES = ("Unilateral", "Bilateral", "Midline")
_MIDLINE_OPTIONS = ("use_mixing", "use_central", "use_midext_evo", "marginalize_unknown")
# The stages of T0 to T4, unless the file maps them otherwise.
_USUAL_STAGES = ("early", "early", "early", "late", "late")


def read_model(top: Section, source: str) -> StatedModel:
    """Read any dialect. The keys of `model` tell which it is, since two say `version: 1`."""
    model = top.section("model")
    older_keys = [key for key in _OLDEST_KEYS + _ALPHA_KEYS if model.has(key)]
    if model.has("class_name") or not older_keys:
        return _read_current(top, source)

    newer_keys = ["distributions"] if top.has("distributions") else []
    if isinstance(top.content.get("data"), dict):
        data = top.peek("data")
        newer_keys += [f"data.{key}" for key in ("mapping", "side") if data.has(key)]
    if newer_keys:
        raise InputError(
            f"{listing(newer_keys)} belongs to lyscripts 1.0, but the section model has the older "
            f"keys {listing(older_keys)}. Keep to one dialect; in 1.0 the class is "
            "model.class_name."
        )
    if any(map(model.has, _OLDEST_KEYS)):
        return _read_oldest(top, source)
    return _read_alpha(top, source)


def _read_current(top: Section, source: str) -> StatedModel:
    """Read the dialect of lyscripts 1.0.0a3 and later."""
    model = top.section("model").only(*CURRENT_KEYS)
    data = top.section("data")
    kind = model.get("class_name", str, "Unilateral", choices=_CLASSES)
    trinary = model.get("constructor", str, "binary", choices=["binary", "trinary"]) == "trinary"
    kwargs = model.section("kwargs").only("is_symmetric", "uni_kwargs", *_MIDLINE_OPTIONS)

    max_time = _read_steps(model, "max_time")
    t_max = max_time if kind == "Unilateral" else _read_steps_of_sides(kwargs)
    if t_max != max_time and model.has("max_time"):
        warn(
            f"{source}: lymph-model ignores model.max_time in a {kind} model and takes "
            f"{t_max} steps. So does this one."
        )

    distributions = top.section("distributions")
    binomial_p = {}
    for stage in distributions.content:
        prior = distributions.section(stage).only("kind", "func", "params")
        prior.get("func", str, "binomial", choices=["binomial"])
        p = prior.section("params").only("p").probability("p", 0.5)
        prior_kind = prior.get("kind", str, "frozen", choices=["frozen", "parametric"])
        binomial_p[stage] = p if prior_kind == "frozen" else None

    modalities = _read_modalities(top, trinary)
    return StatedModel(
        dialect="1.0",
        structure=_read_structure(kind, trinary, kwargs, source, since_1_3=top.has("version")),
        t_max=t_max,
        stages=_read_stages(data, distributions),
        binomial_p=binomial_p,
        modalities=modalities,
        observed=list(modalities),
        named_params=model.names("named_params"),
    )


def _read_alpha(top: Section, source: str) -> StatedModel:
    """Read the dialect of lyscripts 1.0.0a1 and a2, which ran on lymph-model 1.2."""
    model = top.section("model").only(*_ALPHA_KEYS, "kwargs")
    classes = [name + ending for name in _CLASSES for ending in ("", ".binary", ".trinary")]
    kind, _, constructor = model.get("class", str, choices=classes).partition(".")
    trinary = constructor == "trinary"

    kwargs = model.section("kwargs")
    if kind == "Unilateral":
        kwargs.only("is_symmetric", "max_time", *_MIDLINE_OPTIONS)
        t_max = _read_steps(kwargs, "max_time")
        t_max_setting = "model.kwargs.max_time"
    else:
        kwargs.only("is_symmetric", "uni_kwargs", *_MIDLINE_OPTIONS)
        t_max = _read_steps_of_sides(kwargs)
        t_max_setting = "model.kwargs.uni_kwargs.max_time"

    distributions = model.section("distributions")
    binomial_p = {}
    for stage in distributions.content:
        prior = distributions.section(stage)
        prior_kind = "parametric" if prior.has("parametric") else "frozen"
        prior.only(prior_kind, "max_time", "kwargs")
        prior.get(prior_kind, str, choices=["binomial"])
        if prior.get("max_time", int, t_max) != t_max:
            raise InputError(
                f"{prior.path}max_time must equal the model's {t_max} steps. Change it, or set "
                f"{t_max_setting}."
            )
        p = prior.section("kwargs").only("p").probability("p", 0.5)
        binomial_p[stage] = p if prior_kind == "frozen" else None

    modalities = _read_modalities(top, trinary)
    observed = _read_modality_names(model, modalities) or list(modalities)
    if left_out := [name for name in modalities if name not in observed]:
        warn(
            f"{source}: model.modalities leaves out {listing(left_out)}, and so does this model. "
            "lyscripts 1.0.0a1 and a2 ignore that list and observe every modality."
        )
    return StatedModel(
        dialect="alpha",
        structure=_read_structure(kind, trinary, kwargs, source, since_1_3=False),
        t_max=t_max,
        stages=_read_stages(model, distributions),
        binomial_p=binomial_p,
        modalities=modalities,
        observed=observed,
    )


def _read_oldest(top: Section, source: str) -> StatedModel:
    """Read the dialect of lyscripts 0.5 to 0.7, which ran on lymph-model 0.4."""
    model = top.section("model").only(*_OLDEST_KEYS, "class", "kwargs")
    structure = _read_oldest_structure(model, source)

    stage_names = model.get("t_stages", list)
    if sorted(map(str, stage_names)) != ["early", "late"]:
        raise InputError(
            "model.t_stages must list early and late, the stages that lyscripts gave its "
            "patients. For others, use data.mapping and distributions of lyscripts 1.0."
        )
    fixed_stage, sampled_stage = stage_names
    binomial_p = {fixed_stage: model.probability("first_binom_prob"), sampled_stage: None}

    modalities = _read_modalities(top, trinary=False)
    inference = top.section("inference_modalities").only("modalities")
    observed = _read_modality_names(inference, modalities)
    if not observed:
        # `lyscripts sample` observes the consensus unless it is told otherwise.
        observed = [CONSENSUS] if CONSENSUS in modalities else list(modalities)
    cleaning = top.section("data_cleaning_modalities").only("modalities")
    return StatedModel(
        dialect="0.x",
        structure=structure,
        in_consensus=_read_modality_names(cleaning, modalities),
        t_max=_read_steps(model, "max_t", default=None),
        stages=_USUAL_STAGES,
        binomial_p=binomial_p,
        modalities=modalities,
        observed=observed,
    )


def _read_oldest_structure(model: Section, source: str) -> Structure:
    """Read the class and the options of lymph-model 0.4."""
    kind = model.get("class", str, choices=[*_CLASSES, "MidlineBilateral"])
    kwargs = model.section("kwargs")
    # lyscripts 1.0.0a0 reads this dialect too, and takes today's words for symmetry.
    has_todays_words = kwargs.has("is_symmetric")
    symmetry_keys = ["is_symmetric"] if has_todays_words else ["base_symmetric", "trans_symmetric"]
    kwargs.only(*symmetry_keys, "use_mixing", "evolve_midext")
    if kind == "Unilateral":
        return Structure(kind)

    if has_todays_words:
        two_sides = _read_two_sides(kind, kwargs)
    else:
        two_sides = Structure(
            kind,
            same_tumor_spread=kwargs.get("base_symmetric", bool, False),
            same_lnl_spread=kwargs.get("trans_symmetric", bool, True),
        )
    if kind == "Bilateral":
        return two_sides

    if kwargs.get("evolve_midext", bool, False):
        raise InputError(
            "model.kwargs.evolve_midext cannot be honoured: no release of lymph-model knows "
            "it. Remove it for a given midline status, or write the Midline model of "
            "lyscripts 1.0, in which the tumour crosses over time."
        )
    if two_sides.same_tumor_spread:
        warn(
            f"{source}: lymph-model 0.4 ignores model.kwargs.{symmetry_keys[0]} for the tumour of "
            f"a {kind} model, and gives each side its own rates. So does this one."
        )
    return Structure(
        "Midline",
        same_lnl_spread=two_sides.same_lnl_spread,
        mixing=kwargs.get("use_mixing", bool, True),
        crossing="given",
    )


def _read_structure(
    kind: str, trinary: bool, kwargs: Section, source: str, *, since_1_3: bool
) -> Structure:
    """Read the options of lymph-model 1. `since_1_3` says that the defaults of 1.3 surely apply."""
    if kind == "Unilateral":
        return Structure(kind, trinary)
    structure = _read_two_sides(kind, kwargs, trinary)
    if kind == "Midline":
        evolving = kwargs.get("use_midext_evo", bool, True)
        if not (evolving or since_1_3 or kwargs.has("use_central")):
            raise InputError(
                f"{kwargs.path}use_central is true by default before lymph-model 1.3, and false "
                "since. State it."
            )
        structure = replace(
            structure,
            mixing=kwargs.get("use_mixing", bool, True),
            central=kwargs.get("use_central", bool, False),
            crossing="evolving" if evolving else "static",
        )
        if not kwargs.get("marginalize_unknown", bool, True):
            warn(
                f"{source}: marginalize_unknown is not honoured. Patients of unknown midline "
                "status stay in, unless you select the others."
            )

    if kind == "Midline" and structure.same_tumor_spread:
        refused = "is_symmetric.tumor_spread in a Midline model"
    elif trinary and not structure.same_lnl_spread:
        refused = "a trinary model without is_symmetric.lnl_spread"
    elif structure.central and structure.crossing == "evolving":
        refused = "use_central with use_midext_evo"
    else:
        return structure
    raise InputError(f"{refused} cannot be honoured. Write the model as a .py file.")


def _read_two_sides(kind: str, kwargs: Section, trinary: bool = False) -> Structure:
    """Read which rates the two sides share."""
    symmetry = kwargs.section("is_symmetric").only("tumor_spread", "lnl_spread")
    return Structure(
        kind,
        trinary,
        same_tumor_spread=symmetry.get("tumor_spread", bool, False),
        same_lnl_spread=symmetry.get("lnl_spread", bool, True),
    )


def _read_steps(section: Section, key: str, default: int | None = T_MAX) -> int:
    """Read a number of time steps. Without a default, the key must be there."""
    steps = section.get(key, int, default)
    if not 1 <= steps <= MAX_STEPS:
        raise InputError(f"{section.path}{key} must lie between 1 and {MAX_STEPS}.")
    return steps


def _read_steps_of_sides(kwargs: Section) -> int:
    """Read the number of time steps of a two-sided model, which hands it on to each side."""
    return _read_steps(kwargs.section("uni_kwargs").only("max_time"), "max_time")


def _read_stages(data: Section, distributions: Section) -> tuple[str, ...]:
    """Read the stage of each T-category, and check that the stages are those with a time prior.

    `data` is the section with the keys `mapping` and `side`, which differs by dialect.
    """
    if data.get("side", str, "ipsi") != "ipsi":
        raise InputError(
            f"{data.path}side other than ipsi cannot be honoured. Take the Bilateral class, which "
            "has both sides."
        )
    stages: tuple[str, ...] = _USUAL_STAGES
    mapping = data.section("mapping")
    if mapping.content:
        keys = tuple(map(str, T_CATEGORIES))
        if not any(map(mapping.has, keys)):
            keys = _USUAL_STAGES  # A table may hold early and late in place of T-categories.
        stages = tuple(str(mapping.get(key, str | int)) for key in keys)
    if set(stages) != set(distributions.content):
        raise InputError(
            f"{distributions.path.removesuffix('.')} must have one entry for each of "
            f"{listing(dict.fromkeys(stages))}."
        )
    return stages


def _read_modalities(top: Section, trinary: bool) -> dict[str, Modality]:
    """Read the accuracies. Each is a mapping, or a list that starts with the specificity."""
    section = top.section("modalities")
    keys = ("spec", "sens", "kind")
    modalities = {}
    for name, value in section.content.items():
        if isinstance(value, list):
            entry = section.row(name, *keys)
        else:
            entry = section.section(name).only(*keys)
        kind = entry.get("kind", str, "clinical", choices=["clinical", "pathological"])
        # With two conditions the default kind means nothing, and must not make pathology clinical.
        microscopic = None
        if trinary or entry.has("kind"):
            microscopic = kind == "pathological"
        modalities[name] = Modality(
            sensitivity=entry.probability("sens"),
            specificity=entry.probability("spec"),
            microscopic=microscopic,
        )
    return modalities


def _read_modality_names(section: Section, modalities: Mapping[str, Modality]) -> list[str]:
    """Read a section's list `modalities`, each of which must have an accuracy."""
    names = section.names("modalities")
    if unknown := [name for name in names if name not in modalities]:
        raise InputError(
            f"{section.path}modalities names {listing(unknown)}. Add its [specificity, "
            "sensitivity] to the section modalities, or mend its spelling."
        )
    return names
