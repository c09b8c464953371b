"""Read a lyscripts configuration, and name each setting that cannot be honoured.

This file reads the graph and the settings of the sampler. _dialects.py reads the rest of the model.
"""

from difflib import get_close_matches

from lypymc._data.reading.yaml_files import read_yaml
from lypymc._domain.graph import Graph, level_name
from lypymc._errors import InputError, listing, warn
from lypymc._files import PathLike
from lypymc.lyscripts._columns import column_orders
from lypymc.lyscripts._dialects import CURRENT_KEYS, read_model
from lypymc.lyscripts._model import Config
from lypymc.lyscripts._names import Parameter, our_parameter
from lypymc.lyscripts._settings import Order, Settings, StatedModel
from lypymc.lyscripts._yaml import Content, Section

_SECTIONS = (
    "version",
    "graph",
    "model",
    "distributions",
    "modalities",
    "data",
    "sampling",
    "inference_modalities",
    "data_cleaning_modalities",
)


def read_config(*paths: PathLike) -> Config:
    """Read the model that lyscripts would sample for these YAML files, in any dialect since 0.5.

    A setting that would change the model and cannot be honoured is an error. The other settings
    that are not used get a warning.

    Args:
        *paths: The files of one configuration. A later file's sections replace an earlier one's.

    Returns:
        A `Config`. Call it with a cohort to get the PyMC model.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("config.yaml").write_text('''
        ... version: 1
        ... graph: {tumor: {T: [II, III]}, lnl: {II: [III], III: []}}
        ... model: {class_name: Unilateral}
        ... distributions: {early: {params: {p: 0.3}}, late: {kind: parametric}}
        ... ''')
        >>> config = lp.lyscripts.read_config("config.yaml")
        >>> config.parameter_names
        ('TtoII_spread', 'TtoIII_spread', 'IItoIII_spread', 'late_p')
    """
    if not paths:
        raise InputError("Give at least one configuration file.")
    content: dict[str, Content] = {}
    for path in paths:
        sections = read_yaml(path)
        if not isinstance(sections, dict):
            raise InputError(f"{path} must hold sections such as graph and model. Check the path.")
        content |= sections
        if content.get("version") not in (None, 0, 1):
            raise InputError(f"{path}: this version is unknown. It needs `version: 1`, or none.")
    top = Section(content)
    source = listing(paths)
    try:
        _check_sections(top)
        settings = _read_settings(top, source)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if unused := list(top.unread()):
        warn(f"{source}: these settings are not used here: {listing(unused, 40)}.")
    return Config(settings)


def _check_sections(top: Section) -> None:
    """Refuse a file without a graph, or with a key that looks misspelt or wrongly indented."""
    for key in top.content:
        if key in _SECTIONS:
            continue
        if similar := get_close_matches(key.lower(), _SECTIONS + CURRENT_KEYS, n=1, cutoff=0.8):
            raise InputError(
                f"{key} is no section. Mend its spelling or indentation; is {similar[0]} meant?"
            )
    if not top.has("graph"):
        raise InputError(
            "there is no section graph. If the configuration is spread over several files, give "
            "them all, or join them."
        )


def _read_settings(top: Section, source: str) -> Settings:
    """Read the model and its graph, and work out what its samples would look like."""
    is_version_1 = top.get("version", int | float, 0) == 1
    model = read_model(top, source)

    nodes = top.section("graph").only("tumor", "lnl")
    tumors = nodes.section("tumor")
    lnls = nodes.section("lnl")
    if len(tumors.content) != 1:
        raise InputError("graph.tumor must name exactly one tumour.")
    (tumor,) = tumors.content
    levels = tumors.names(tumor)
    if sorted(levels) != sorted(lnls.content):
        raise InputError(
            f"graph.tumor.{tumor} cannot be honoured: it must list each level of graph.lnl once."
        )
    children = {level: lnls.names(level) for level in lnls.content}
    arcs = [(parent, child) for parent in children for child in children[parent]]
    graph = Graph(levels=list(children), arcs=arcs)

    orders = column_orders(model, tumor, levels, children)
    why_order_is_open = ""
    if model.dialect == "0.x":
        if _alpha_0_would_differ(model, graph, nodes):
            why_order_is_open = "lyscripts 0.7 and 1.0.0a0 both read it, and differ in that order"
    elif len(orders) > 1 and model.dialect == "alpha":
        why_order_is_open = "that order depends on the release of lymph-model"
    elif len(orders) > 1 and not is_version_1:
        why_order_is_open = (
            "it needs `version: 1` if lyscripts 1.0 sampled it, and earlier releases differ"
        )

    return Settings(
        source=source,
        graph=graph,
        model=model,
        orders=orders,
        why_order_is_open=why_order_is_open,
        parameters={name: _parameter_in_graph(name, orders[0], tumor) for name in orders[0]},
        dataset=top.section("sampling").get("dataset", str, "mcmc"),
        why_no_posterior=_why_no_posterior(model, top.peek("sampling"), is_version_1),
    )


def _parameter_in_graph(name: str, all_names: Order, tumor: str) -> Parameter:
    """Translate one of lymph-model's names, and spell its levels as a `Graph` does."""
    ours, label = our_parameter(name, all_names, tumor)
    if label is not None:
        label = "-".join(map(level_name, label.split("-")))
    return Parameter(ours, label)


def _alpha_0_would_differ(model: StatedModel, graph: Graph, nodes: Section) -> bool:
    """Tell whether lyscripts 1.0.0a0 could have written as many columns as 0.7, in another order.

    Both read the oldest dialect. 1.0.0a0 has columns for every rate of each side, so its samples
    of a Bilateral model fit only if no rate is shared. The two also differ if the graph lists
    `lnl` before `tumor`.
    """
    structure = model.structure
    shares_rates = structure.same_tumor_spread or (structure.same_lnl_spread and graph.arcs)
    if structure.kind == "Bilateral" and not shares_rates:
        return True
    return next(iter(nodes.content)) != "tumor"


def _why_no_posterior(model: StatedModel, sampling: Section, is_version_1: bool) -> str:
    """Say why lyscripts would not have sampled the posterior. The text is empty if it would."""
    if sampling.get("inverse_temp", int | float, 1) != 1:
        return "sampling.inverse_temp is not 1"
    schedule = sampling.get("temp_schedule", list, [])
    if schedule and schedule[-1] != 1:
        return "sampling.temp_schedule does not end in 1"
    is_unmixed = model.structure.kind == "Midline" and not model.structure.mixing
    if is_unmixed and model.dialect == "1.0" and is_version_1:
        return "without use_mixing, lymph-model never applies the sampled contralateral rates"
    return ""
