"""What a search found."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from lypymc._compare.search import search_folder
from lypymc._compare.search.search_folder import EXACT, SCREEN
from lypymc._errors import InputError, warn
from lypymc._files import PathLike


@dataclass(frozen=True, kw_only=True, eq=False)
class Search:
    """The graphs of a search, all with the same prior probability.

    Attributes:
        levels: The graphs' levels.
        graphs: Best first: `arcs`, `log_evidence`, `se`, `method` (`"exact"` or `"screen"`),
            the `screen` value, whether the exact one is `doubtful`, and `probability`.
        arcs: Each arc's posterior probability. After a greedy search it counts only the graphs
            that were visited.
        screen_error: The `bias`, `rms` and `max` of screen less exact, over `n` graphs that were
            chosen at random.
        complete: False while the search is running or interrupted.
    """

    levels: tuple[str, ...]
    graphs: pd.DataFrame
    arcs: pd.Series
    screen_error: dict[str, float]
    complete: bool


def audit_sample(masks: list[int], n: int, seed: int) -> list[int]:
    """The best graphs are those that the screen flattered, so its error is measured on others."""
    return (
        [sorted(masks)[i] for i in np.random.default_rng(seed).permutation(len(masks))[:n]]
        if n
        else []
    )


def summarise(
    settings: search_folder.Settings, scores: search_folder.Scores, complete: bool
) -> Search:
    names = [*settings["fixed"], *settings["candidates"]]
    masks = sorted({mask for _, mask in scores})
    if not masks:
        raise InputError("The search has no results yet. Run it again to resume.")
    rows = []
    for mask in masks:
        method = EXACT if (EXACT, mask) in scores else SCREEN
        found, screened = scores[method, mask], scores.get((SCREEN, mask))
        arcs = ",".join(name for i, name in enumerate(names) if mask >> i & 1)
        rows.append(
            (
                arcs,
                found["log_evidence"],
                found["se"],
                method,
                screened["log_evidence"] if screened else np.nan,
                found["doubtful"],
            )
        )
    graphs = pd.DataFrame(
        rows, masks, ["arcs", "log_evidence", "se", "method", "screen", "doubtful"]
    )
    graphs["probability"] = softmax(graphs["log_evidence"].to_numpy())
    has = np.array([[mask >> i & 1 for i in range(len(names))] for mask in masks]).reshape(
        len(masks), -1
    )
    probability = np.minimum(graphs["probability"].to_numpy() @ has, 1)
    audited = graphs.loc[audit_sample(masks, settings["audit"], settings["seed"])].query(
        "method == 'exact'"
    )
    error = (audited["screen"] - audited["log_evidence"]).dropna()
    return Search(
        levels=tuple(settings["levels"]),
        graphs=graphs.sort_values(
            "log_evidence", ascending=False, kind="stable", ignore_index=True
        ),
        arcs=pd.Series(probability, pd.Index(names, name="arc"), name="probability"),
        screen_error={
            "n": len(error),
            "bias": error.mean(),
            "rms": np.sqrt((error**2).mean()),
            "max": error.abs().max(),
        },
        complete=complete,
    )


def load_search(folder: PathLike) -> Search:
    """The results in a search's folder, with a warning if it has not finished."""
    settings = search_folder.read_settings(folder)
    if not settings.get("complete"):
        warn(f"The search in {folder} has not finished, so its probabilities are not final.")
    return summarise(settings, search_folder.read_scores(folder), bool(settings.get("complete")))
