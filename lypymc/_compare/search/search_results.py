"""Turn the scores of a search into the probabilities of its graphs and arcs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from lypymc._compare.search.search_folder import (
    EXACT,
    SCREEN,
    Scores,
    SearchDefinition,
    read_definition,
    read_scores,
)
from lypymc._errors import InputError, warn
from lypymc._files import PathLike


@dataclass(frozen=True, kw_only=True, eq=False)
class Search:
    """The result of `search`. All of its graphs have the same prior probability.

    Attributes:
        levels: The levels of the graphs.
        graphs: A row for each graph, the best first. It has the `arcs`, the `log_evidence` with
            its `se` and its `method` (`"exact"` or `"screen"`), the value of the `screen`, whether
            the exact value is `doubtful`, and the graph's posterior `probability`.
        arcs: Each arc's posterior probability. After a greedy search it counts only the graphs
            that were visited.
        screen_error: The `bias`, `rms` and `max` of the screen's value less the exact one, over
            `n` graphs that were chosen at random.
        complete: False while the search is running or interrupted.

    Examples:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> involved = [True, False] * 20
        >>> table = pd.DataFrame({"t_category": 2, "CT_ipsi_II": involved, "CT_ipsi_III": involved})
        >>> graph = lp.Graph(levels="II,III", arcs="")
        >>> with ThreadPoolExecutor(1) as pool:
        ...     result = lp.search(lp.unilateral_model, lp.read_cohort(table), graph,
        ...                        out="arcs", executor=pool, progress=False)
        >>> print(result.arcs["II-III"] > 0.99)
        True
    """

    levels: tuple[str, ...]
    graphs: pd.DataFrame
    arcs: pd.Series
    screen_error: dict[str, float]
    complete: bool


def load_search(folder: PathLike) -> Search:
    """Read the results in a search's folder, with a warning if the search has not finished.

    Args:
        folder: The folder that `search` was given as `out`.

    Returns:
        What `search` returns, from the graphs that have been scored so far.

    Examples:
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> involved = [True, False] * 20
        >>> table = pd.DataFrame({"t_category": 2, "CT_ipsi_II": involved, "CT_ipsi_III": involved})
        >>> graph = lp.Graph(levels="II,III", arcs="")
        >>> with ThreadPoolExecutor(1) as pool:
        ...     result = lp.search(lp.unilateral_model, lp.read_cohort(table), graph,
        ...                        out="arcs", executor=pool, progress=False)
        >>> lp.load_search("arcs").complete
        True
    """
    definition = read_definition(folder)
    complete = bool(definition.get("complete"))
    if not complete:
        warn(f"The search in {folder} has not finished, so its probabilities are not final.")
    return summarise(definition, read_scores(folder), complete=complete)


def audit_sample(masks: list[int], size: int, seed: int) -> list[int]:
    """Choose graphs at random, on which the screen's error is measured.

    The best graphs would not do, since they are those that the screen flattered.
    """
    ordered = sorted(masks)
    return [ordered[i] for i in np.random.default_rng(seed).permutation(len(masks))[:size]]


def summarise(definition: SearchDefinition, scores: Scores, *, complete: bool) -> Search:
    """Weigh the graphs by their exact evidence where there is one, and else by the screen's."""
    masks = sorted({mask for _, mask in scores})
    if not masks:
        raise InputError("The search has no results yet. Run it again to resume.")
    arcs = pd.Index([*definition["fixed"], *definition["candidates"]], name="arc")
    has_arc = np.array([[mask >> i & 1 for i in range(len(arcs))] for mask in masks], bool)

    names = arcs.to_numpy()
    rows = []
    for mask, present in zip(masks, has_arc, strict=True):
        screened = scores.get((SCREEN, mask))
        rows.append(
            {
                **(scores.get((EXACT, mask)) or scores[SCREEN, mask]),
                "arcs": ",".join(names[present]),
                "screen": screened["log_evidence"] if screened else np.nan,
            }
        )
    graphs = pd.DataFrame(
        rows, masks, ["arcs", "log_evidence", "se", "method", "screen", "doubtful"]
    )
    graphs["probability"] = softmax(graphs["log_evidence"].to_numpy())
    arc_probability = np.minimum(graphs["probability"].to_numpy() @ has_arc, 1)

    audited = graphs.loc[audit_sample(masks, definition["audit"], definition["seed"])]
    audited = audited[audited["method"] == EXACT]
    errors = (audited["screen"] - audited["log_evidence"]).dropna()
    return Search(
        levels=tuple(definition["levels"]),
        graphs=graphs.sort_values(
            "log_evidence", ascending=False, kind="stable", ignore_index=True
        ),
        arcs=pd.Series(arc_probability, arcs, name="probability"),
        screen_error={
            "n": len(errors),
            "bias": errors.mean(),
            "rms": np.sqrt((errors**2).mean()),
            "max": errors.abs().max(),
        },
        complete=complete,
    )
