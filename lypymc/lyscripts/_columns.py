"""The orders in which the releases of lymph-model lay out the parameters of a sample.

A file of samples does not name its columns, so their order must be inferred from the
configuration. All names in this file are lymph-model's.
"""

from collections.abc import Mapping, Sequence

from lypymc._errors import InputError, listing
from lypymc.lyscripts._settings import Order, StatedModel


def column_orders(
    model: StatedModel, tumor: str, levels: Sequence[str], children: Mapping[str, Sequence[str]]
) -> tuple[Order, ...]:
    """List each order that some release uses for this configuration, the most usual first.

    Args:
        model: The configuration apart from its graph.
        tumor: The name of the tumour.
        levels: The levels, in the order in which the file lists them under the tumour.
        children: The levels that each level spreads to, all in the order of the file.
    """
    structure = model.structure
    tumor_prefixes = _tumor_prefixes(model)
    arc_prefixes = [""] if structure.same_lnl_spread else ["ipsi_", "contra_"]

    # Up to lymph-model 1.3.0, all spread from the tumour comes first.
    by_kind = []
    for prefix in tumor_prefixes:
        by_kind += [f"{prefix}{tumor}to{level}_spread" for level in levels]
    if structure.mixing:
        by_kind.append("mixing")
    for prefix in arc_prefixes:
        by_kind += [prefix + name for name in _names_within_side(children, structure.trinary)]

    # Later, sides that share no rate come one after the other, and `mixing` follows both.
    by_side = by_kind
    if len(tumor_prefixes) > 1 and len(arc_prefixes) > 1:
        by_side = sorted(by_kind, key=lambda name: (not name.startswith("ipsi_"), name == "mixing"))

    times = [f"{stage}_p" for stage, p in model.binomial_p.items() if p is None]
    # The chance of crossing moved from first to last in lymph-model 1.3.3.
    crossing = ["midext_prob"] if structure.crossing in ("evolving", "static") else []
    oldest = (*crossing, *by_kind, *times)
    middle = (*crossing, *by_side, *times)
    newest = (*by_side, *times, *crossing)

    if model.named_params:
        _check_named_params(model.named_params, oldest)
        return (tuple(model.named_params),)
    if model.dialect == "0.x":
        return (oldest,)
    if model.dialect == "alpha":
        return tuple(dict.fromkeys([oldest, middle, newest]))
    return tuple(dict.fromkeys([newest, middle, oldest]))


def _tumor_prefixes(model: StatedModel) -> list[str]:
    """List the prefix of each set of rates from the tumour to the levels, in order."""
    structure = model.structure
    if structure.kind == "Unilateral" or structure.same_tumor_spread:
        return [""]
    if structure.kind == "Bilateral" or structure.mixing:
        return ["ipsi_", "contra_"]
    if model.dialect == "0.x":
        return ["ipsi_", "ext_contra_", "noext_contra_"]
    return ["ipsi_", "noext_contra_", "ext_contra_"]


def _names_within_side(children: Mapping[str, Sequence[str]], trinary: bool) -> list[str]:
    """List the parameters of growth within a level and of spread between levels, in order."""
    names = []
    for level in children:
        if trinary:
            names.append(f"{level}_growth")
        for child in children[level]:
            names.append(f"{level}to{child}_spread")
            if trinary:
                names.append(f"{level}to{child}_micro")
    return names


def _check_named_params(named_params: Sequence[str], all_names: Order) -> None:
    """Refuse `named_params` that do more than reorder, and share one `growth` or `micro`."""
    shared = {"growth", "micro"} & set(named_params)
    expected = set()
    for name in all_names:
        kind = name.rpartition("_")[-1]
        expected.add(kind if kind in shared else name)
    if mismatched := expected ^ set(named_params):
        raise InputError(
            f"model.named_params cannot be honoured for {listing(sorted(mismatched))}. "
            "It may only reorder the parameters, and share growth or micro."
        )
