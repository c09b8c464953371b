"""`Spread` holds the rates of one time step. A rate is a tensor or a record of `stated.py`."""

from dataclasses import KW_ONLY, dataclass, fields, replace

from lypymc._domain.graph import Graph
from lypymc._errors import InputError, unknown_name
from lypymc._model.stated import Rate, brief


@dataclass(frozen=True, eq=False)
class Spread:
    """How disease spreads in one time step.

    Each rate is a probability: a tensor, an array, or `by(...)`, `by_step(...)` or `shift(...)` of
    either. Its axes are read by position, in the order of the graph's levels or arcs. In one step,
    a healthy level v stays healthy with the probability

        (1 - b[v]) * product of (1 - t[arc]) over the arcs into v from an involved level.

    Args:
        graph: The levels and arcs.
        b_ipsi: The rate from the tumour to each ipsilateral level.
        t: The rate along each arc, from an involved level. Only a graph without arcs needs none.
        b_contra: The rate from the tumour to each contralateral level. Without it the model has
            one side.
        b_crossed: The same once the tumour has crossed the midline. By default it is `b_contra`.
        p_cross: The chance per step that the tumour crosses the midline, before it spreads. The
            paper calls it `p_eps`, and so its parameter has that name in the standard models.
        p_onset: The chance that the tumour has crossed from the start.
        t_contra: The rate along each contralateral arc. By default it is `t`.
        t_across: The rate along each of the graph's arcs across the neck, from an involved
            ipsilateral level to a contralateral one.
        growth: The chance that microscopic disease in each level becomes macroscopic. With it a
            level has three conditions, and `t` applies to macroscopic parents.
        t_micro: The rate along each arc from a microscopic parent. It goes with `growth`.
        t_micro_contra: The same on the contralateral side. By default it is `t_micro`.
        cascade: Whether a level sees its parents' new condition instead of their old one. With a
            single step this makes a Bayesian network.

    Examples:
        >>> graph = lp.Graph(levels=["II", "III"])
        >>> with pm.Model(coords=graph.coords):
        ...     spread = lp.Spread(
        ...         graph,
        ...         b_ipsi=pm.Uniform("b_ipsi", dims="level"),
        ...         b_contra=pm.Uniform("b_contra", dims="level"),
        ...         t=pm.Uniform("t", dims="arc"),
        ...         p_cross=pm.Uniform("p_eps"),
        ...     )
        >>> spread.p_cross
        p_eps
    """

    graph: Graph
    _: KW_ONLY
    b_ipsi: Rate
    t: Rate | None = None
    b_contra: Rate | None = None
    b_crossed: Rate | None = None
    p_cross: Rate | None = None
    p_onset: Rate | None = None
    t_contra: Rate | None = None
    t_across: Rate | None = None
    growth: Rate | None = None
    t_micro: Rate | None = None
    t_micro_contra: Rate | None = None
    cascade: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.graph, Graph):
            raise InputError("The first argument of Spread is the graph, such as Graph().")
        rates = rates_of(self)
        if "b_ipsi" not in rates:
            raise InputError("Spread needs b_ipsi.")
        if self.graph.across:
            _check_rates_across(rates)
        elif "t_across" in rates:
            raise InputError('t_across needs arcs across the neck, as in Graph(across=["I-I"]).')
        # Each of these rates makes sense only with at least one of its partners.
        needs = [
            ("b_crossed", ["b_contra"]),
            ("b_crossed", ["p_cross", "p_onset"]),
            ("t_contra", ["b_contra"]),
            ("t_micro", ["growth"]),
            ("t_micro_contra", ["b_contra"]),
            ("t_micro_contra", ["t_micro"]),
        ]
        if self.graph.arcs:
            needs += [("b_ipsi", ["t"]), ("growth", ["t_micro"])]
        for name, partners in needs:
            if name in rates and rates.keys().isdisjoint(partners):
                raise InputError(f"Spread has {name}, so it needs {' or '.join(partners)} too.")

    def __repr__(self) -> str:
        arguments = [repr(self.graph)]
        arguments += [f"{name}={brief(rate)}" for name, rate in rates_of(self).items()]
        if self.cascade:
            arguments.append("cascade=True")
        return "Spread(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"

    def replace(self, **changes: Rate | bool | None) -> "Spread":
        """Change some rates, or `cascade`, and keep the rest.

        Args:
            **changes: Any argument of `Spread` but the graph. None removes a rate.

        Returns:
            A new `Spread`.

        Examples:
            >>> spread = lp.Spread(lp.Graph(levels=["II", "III"]), b_ipsi=[0.3, 0.1], t=[0.2])
            >>> spread.replace(t=[0.4]).t
            [0.4]
        """
        unknown = changes.keys() - {*RATES, "cascade"}
        if unknown:
            raise unknown_name("rate", min(unknown), RATES)
        return replace(self, **changes)  # type: ignore[arg-type]


def _check_rates_across(rates: dict[str, Rate]) -> None:
    """Refuse rates that do not go with arcs across the neck."""
    if "growth" in rates:
        raise InputError(
            "Arcs across the neck are limited to two states for each level. With three, the joint "
            "state of both sides is too large. Leave out `growth` or `across`."
        )
    for name in ("b_contra", "t_across"):
        if name not in rates:
            raise InputError(f"The graph has arcs across the neck, so Spread needs {name}.")


RATES = tuple(field.name for field in fields(Spread) if field.name not in ("graph", "cascade"))


def rates_of(spread: Spread) -> dict[str, Rate]:
    """Give the rates that a `Spread` has, by name."""
    return {name: getattr(spread, name) for name in RATES if getattr(spread, name) is not None}
