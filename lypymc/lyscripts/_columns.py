"""The orders in which the releases of lymph-model lay out a sample's parameters."""

from collections.abc import Mapping, Sequence

from lypymc._errors import InputError, listing
from lypymc.lyscripts._dialects import Stated

type Order = tuple[str, ...]


def column_orders(
    stated: Stated, tumor: str, reached: Sequence[str], arcs: Mapping[str, Sequence[str]]
) -> tuple[Order, ...]:
    """Each order that some release uses for this configuration, the most usual first."""
    s, between = stated.structure, []
    for level, children in arcs.items():
        between += [f"{level}_growth"] * s.trinary
        between += [
            f"{level}to{child}_{kind}"
            for child in children
            for kind in ("spread", "micro")[: 1 + s.trinary]
        ]
    sides = ["ipsi_", "contra_"]
    lnl_sides = [""] if s.same_lnl_spread else sides
    if s.kind == "Unilateral" or s.same_tumor_spread:
        sides = [""]
    elif s.kind == "Midline" and not s.mixing:
        contra = ["noext_contra_", "ext_contra_"]
        sides = ["ipsi_", *(reversed(contra) if stated.dialect == "0.x" else contra)]
    # Up to lymph-model 1.3.0, all spread from the tumour comes first. Then the sides do.
    by_kind = [f"{side}{tumor}to{level}_spread" for side in sides for level in reached]
    by_kind += ["mixing"] * s.mixing + [side + name for side in lnl_sides for name in between]
    by_side = by_kind
    if len(sides) > 1 and len(lnl_sides) > 1:
        by_side = sorted(by_kind, key=lambda name: (not name.startswith("ipsi_"), name == "mixing"))
    times = [f"{stage}_p" for stage, p in stated.priors.items() if p is None]
    # This moved from first to last in lymph-model 1.3.3.
    crossing = ["midext_prob"] * (s.crossing in ("evolving", "static"))
    orders = [(*crossing, *by_kind, *times)]
    if stated.dialect != "0.x":
        orders += [(*crossing, *by_side, *times), (*by_side, *times, *crossing)]
    if stated.named:
        return (_reordered(orders[0], stated.named),)
    return tuple(dict.fromkeys(reversed(orders) if stated.dialect == "1.0" else orders))


def _reordered(names: Order, named: Sequence[str]) -> Order:
    shared = {
        next((s for s in ("growth", "micro") if s in named and n.endswith(f"_{s}")), n)
        for n in names
    }
    if set(named) != shared:
        raise InputError(
            f"model.named_params cannot be honoured for {listing(sorted(set(named) ^ shared))}. "
            "It may only reorder the parameters, and share growth or micro."
        )
    return tuple(named)
