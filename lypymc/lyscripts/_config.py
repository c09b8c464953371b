"""Read a lyscripts configuration, and name each setting that cannot be honoured."""

from difflib import get_close_matches

from lypymc._domain.graph import Graph, level_name
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike
from lypymc.lyscripts._columns import column_orders
from lypymc.lyscripts._dialects import MODEL_KEYS, Stated, stated_in
from lypymc.lyscripts._model import Config, Settings
from lypymc.lyscripts._names import place
from lypymc.lyscripts._yaml import Content, Section, load

_SECTIONS = ["version", "graph", "model", "distributions", "modalities", "data", "sampling"]
_SECTIONS += ["inference_modalities", "data_cleaning_modalities"]


def read_config(*paths: PathLike) -> Config:
    """The model that lyscripts would sample for these YAML files, in any dialect since 0.5.

    A later file's sections replace an earlier one's. A setting that would change the model and
    cannot be honoured is an error; the others get a warning.
    """
    if not paths:
        raise InputError("Give at least one configuration file.")
    content: dict[str, Content] = {}
    for path in paths:
        content |= load(path)
        if content.get("version") not in (None, 0, 1):
            raise InputError(f"{path}: this version is unknown. It needs `version: 1`, or none.")
    top, source = Section(content), listing(paths)
    try:
        _check_sections(top)
        settings = _settings(top, source)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if unused := list(top.unread()):
        warn(f"{source}: these settings are not used here: {listing(unused, 40)}.")
    return Config(settings)


def _check_sections(top: Section) -> None:
    for key in (key for key in top.content if key not in _SECTIONS):
        if close := get_close_matches(key.lower(), [*_SECTIONS, *MODEL_KEYS], 1, 0.8):
            raise InputError(
                f"{key} is no section. Mend its spelling or indentation; is {close[0]} meant?"
            )
    if not top.has("graph"):
        raise InputError(
            "there is no section graph. If the configuration is spread over several files, give "
            "them all, or join them."
        )


def _settings(top: Section, source: str) -> Settings:
    versioned = top.get("version", int | float, 0) == 1
    stated = stated_in(top, source)
    nodes = top.section("graph").only("tumor", "lnl")
    tumors, levels = nodes.section("tumor"), nodes.section("lnl")
    if len(tumors.content) != 1:
        raise InputError("graph.tumor must name exactly one tumour.")
    (tumor,) = tumors.content
    if sorted(tumors.names(tumor)) != sorted(levels.content):
        raise InputError(
            f"graph.tumor.{tumor} cannot be honoured: it must list each level of graph.lnl once."
        )
    arcs = {level: levels.names(level) for level in levels.content}
    graph = Graph(levels=list(arcs), arcs=[(v, w) for v in arcs for w in arcs[v]])
    orders = column_orders(stated, tumor, tumors.names(tumor), arcs)
    places = {}
    for name in orders[0]:
        ours, label = place(name, tumor)
        places[name] = ours, label and "-".join(map(level_name, label.split("-")))

    s, doubt = stated.structure, ""
    if stated.dialect == "0.x":
        # 1.0.0a0 has columns for every rate of each side, so it fits only if none is shared.
        shared = s.same_tumor_spread or (s.same_lnl_spread and graph.arcs)
        if (s.kind == "Bilateral" and not shared) or next(iter(nodes.content)) != "tumor":
            doubt = "lyscripts 0.7 and 1.0.0a0 both read it, and differ in that order"
    elif len(orders) > 1 and stated.dialect == "alpha":
        doubt = "that order depends on the release of lymph-model"
    elif len(orders) > 1 and not versioned:
        doubt = "it needs `version: 1` if lyscripts 1.0 sampled it, and earlier releases differ"
    return Settings(
        source=source,
        graph=graph,
        stated=stated,
        orders=orders,
        doubt=doubt,
        places=places,
        dataset=top.section("sampling").get("dataset", str, "mcmc"),
        unsampled=_unsampled(stated, top.peek("sampling"), versioned),
    )


def _unsampled(stated: Stated, sampling: Section, versioned: bool) -> str:
    s = stated.structure
    if sampling.get("inverse_temp", int | float, 1) != 1:
        return "sampling.inverse_temp is not 1"
    if sampling.get("temp_schedule", list, [])[-1:] not in ([], [1]):
        return "sampling.temp_schedule does not end in 1"
    if s.kind == "Midline" and not s.mixing and stated.dialect == "1.0" and versioned:
        return "without use_mixing, lymph-model never applies the sampled contralateral rates"
    return ""
