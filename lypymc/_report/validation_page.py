"""Assemble the page of a validation."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

from matplotlib.axes import Axes

from lypymc import plots
from lypymc._answers.checks import about_column
from lypymc._answers.validation.result import Validation, scope_of
from lypymc._domain.labels import as_label
from lypymc._domain.support import is_small
from lypymc._errors import InputError
from lypymc._files import PathLike, write_text
from lypymc._report.rendering import label_counts, picture, render

_OTHERS = "all others"


def _withheld(found: Iterable[int], sizes: Iterable[int], least: int) -> list[bool]:
    """The small counts, and others until the total less the rest singles out no one."""
    cells = list(zip(found, sizes, strict=True))
    hidden = [0 < n < least or is_small(k, n, least) for k, n in cells]
    for i in sorted(range(len(cells)), key=lambda i: (not cells[i][0], cells[i])):
        k, n = (sum(cell[j] for cell in compress(cells, hidden)) for j in (0, 1))
        hidden[i] |= is_small(k, n, least)
    return hidden


def _by(found: Validation, column: str, least: int) -> list[dict[str, object]]:
    """Labels of few patients go together."""
    if column in found.table:
        labels = found.table[column].astype(object).map(as_label)
        kept = dict(label_counts(labels.iloc[found.scored["patient"].unique()], least))
        found = replace(
            found, table=found.table.assign(**{column: labels.where(labels.isin(kept), _OTHERS)})
        )
    table = found.by(column).rename_axis("name").reset_index()
    hidden = _withheld(table["negative_found"], table["negative_n"], least)
    return table.assign(hidden=hidden)[table["patients"] >= least].to_dict("records")


def _pictures(found: Validation, least: int) -> dict[str, str]:
    def draw(name: str, ax: Axes) -> None:
        getattr(plots, name)(
            found, ax=ax, **({} if name == "net_benefit" else {"min_patients": least})
        )

    sizes = {"hidden_disease": (6.2, 4.6), "calibration": (4.8, 4.2), "misses": (6.2, 4.4)}
    # The steps of a decision curve show single patients where few have disease.
    sizes |= {"net_benefit": (4.8, 4.2)} if found.counts["found"]["negative"] >= least else {}
    return {name: picture(partial(draw, name), size) for name, size in sizes.items()}


def write_validation(
    found: Validation,
    path: PathLike,
    least: int,
    columns: Sequence[str] = (),
    about: str = "",
    against: tuple[str, Validation] | None = None,
) -> None:
    """`against` names another fit, with its validation on the same levels."""
    scored = found.checks is None
    if (n := found.scored["patient"].nunique() if scored else len(found.table)) < least:
        raise InputError(
            f"A page about {n} patients would describe them. Validate on more, or lower the bound "
            "with --min-patients."
        )
    parts: dict[str, object]
    if found.checks is None:
        usual = ["side", *["hospital"] * ("hospital" in found.table)]
        (k, n), (high_k, high_n), (low_k, low_n) = found.counts[["found", "n"]].to_numpy()
        hidden = [
            is_small(k, n, least),
            is_small(high_k, high_n, least),
            _withheld([low_k, k - low_k], [low_n, n - low_n], least)[0],
        ]
        parts = {
            "counts": found.counts.assign(hidden=hidden).to_dict("index"),
            "scores": found.scores.to_dict("index"),
            "volume": found.misses().loc[found.limit].to_dict(),
            "other": against
            and {
                "name": against[0],
                "difference": found.against(against[1]).to_dict("index"),
                "notes": [note for note in against[1].notes if note not in found.notes],
            },
            "scope": scope_of(found.levels),
            "groups": {name: _by(found, name, least) for name in dict.fromkeys([*usual, *columns])},
            "pictures": _pictures(found, least),
        }
    else:
        checks = found.checks[found.checks["n"] >= least]
        groups = {name: about_column(checks, name).head(5).to_dict("records") for name in columns}
        parts = {"rows": checks.head(10).to_dict("records"), "groups": groups}
    verdict = found.verdict(min_patients=least)
    write_text(
        path, render("validation.html", least, found=found, verdict=verdict, about=about, **parts)
    )
