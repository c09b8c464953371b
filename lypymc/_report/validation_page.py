"""Gather what the page about a validation shows, and write it.

With a truth such as pathology, the page has scores. Without one, it has checks of the findings.
Either way it withholds small counts, and those from which a small one would follow.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lypymc import plots
from lypymc._answers.checks import about_column
from lypymc._answers.validation.result import Validation, scope_of
from lypymc._domain.labels import as_label
from lypymc._domain.support import is_small
from lypymc._errors import InputError
from lypymc._files import PathLike, write_text
from lypymc._report.rendering import label_counts, picture, render


def write_validation(
    validation: Validation,
    path: PathLike,
    min_patients: int,
    columns: Sequence[str] = (),
    about: str = "",
    against: tuple[str, Validation] | None = None,
) -> None:
    """Write one HTML file about a validation.

    Args:
        validation: The result of `validate`.
        path: Where to write.
        min_patients: Labels and counts of fewer patients are left out.
        columns: Each of these gets a table by its labels.
        about: Where the fit and the patients come from.
        against: The name of another fit, and its validation on the same levels.
    """
    if validation.checks is None:
        _check_size(validation.scored["patient"].nunique(), min_patients)
        sections = _score_sections(validation, columns, min_patients)
        sections["other"] = _comparison(validation, *against) if against else None
    else:
        _check_size(len(validation.table), min_patients)
        sections = _check_sections(validation.checks, columns, min_patients)
    page = render(
        "validation.html",
        min_patients,
        validation=validation,
        verdict=validation.verdict(min_patients=min_patients),
        about=about,
        **sections,
    )
    write_text(path, page)


def _check_size(n_patients: int, min_patients: int) -> None:
    if n_patients < min_patients:
        raise InputError(
            f"A page about {n_patients} patients would describe them. Validate on more, or lower "
            "the bound with --min-patients."
        )


def _check_sections(
    checks: pd.DataFrame, columns: Sequence[str], min_patients: int
) -> dict[str, object]:
    checks = checks[checks["n"] >= min_patients]
    groups = {column: about_column(checks, column).head(5).to_dict("records") for column in columns}
    return {"rows": checks.head(10).to_dict("records"), "groups": groups}


def _score_sections(
    validation: Validation, columns: Sequence[str], min_patients: int
) -> dict[str, object]:
    usual = ["side", "hospital"] if "hospital" in validation.table else ["side"]
    groups = {
        column: _rows_by(validation, column, min_patients)
        for column in dict.fromkeys([*usual, *columns])
    }
    return {
        "counts": _count_rows(validation.counts, min_patients),
        "scores": validation.scores.to_dict("index"),
        "volume": validation.misses().loc[validation.limit].to_dict(),
        "scope": scope_of(validation.levels),
        "groups": groups,
        "pictures": _pictures(validation, min_patients),
    }


def _comparison(validation: Validation, name: str, other: Validation) -> dict[str, object]:
    return {
        "name": name,
        "difference": validation.against(other).to_dict("index"),
        "notes": [note for note in other.notes if note not in validation.notes],
    }


def _withheld(counts: ArrayLike, sizes: ArrayLike, min_patients: int) -> list[bool]:
    """Choose which rows "k of n" of a table to withhold, when their total is shown.

    The small ones are withheld. While their sum, which is the total less the rest, would still
    single out a few patients, further rows join them: the smallest count first, and zeros last.
    """
    k = np.asarray(counts)
    n = np.asarray(sizes)
    rows = range(len(k))
    withheld = np.array(
        [0 < n[i] < min_patients or is_small(k[i], n[i], min_patients) for i in rows], bool
    )
    for i in sorted(rows, key=lambda i: (k[i] == 0, k[i], n[i])):
        if is_small(k[withheld].sum(), n[withheld].sum(), min_patients):
            withheld[i] = True
    return withheld.tolist()


def _count_rows(counts: pd.DataFrame, min_patients: int) -> dict[str, dict[str, object]]:
    """Give the rows of `Validation.counts`, each with whether its count is withheld."""
    rows = counts.to_dict("index")
    for row in rows.values():
        row["withheld"] = is_small(row["found"], row["n"], min_patients)
    # The levels below the threshold are among the negative ones, so the difference shows too.
    negative = rows["negative"]
    below = rows["below_threshold"]
    below["withheld"], _ = _withheld(
        [below["found"], negative["found"] - below["found"]],
        [below["n"], negative["n"] - below["n"]],
        min_patients,
    )
    return rows


def _rows_by(validation: Validation, column: str, min_patients: int) -> list[dict[str, object]]:
    """Give a row for each label of a column, with the labels of few patients together."""
    if column in validation.table:
        labels = validation.table[column].astype(object).map(as_label)
        scored_patients = validation.scored["patient"].unique()
        common = label_counts(labels.iloc[scored_patients], min_patients)
        if None in common:  # Some labels are rare.
            pooled = labels.where(labels.isin(common), "all others")
            validation = replace(validation, table=validation.table.assign(**{column: pooled}))
    table = validation.by(column).rename_axis("name").reset_index()
    table["withheld"] = _withheld(table["negative_found"], table["negative_n"], min_patients)
    return table[table["patients"] >= min_patients].to_dict("records")


def _pictures(validation: Validation, min_patients: int) -> dict[str, str]:
    sizes = {
        plots.hidden_disease: (6.2, 4.6),
        plots.calibration: (4.8, 4.2),
        plots.misses: (6.2, 4.4),
    }
    pictures = {
        plot.__name__: picture(plot, validation, size, min_patients=min_patients)
        for plot, size in sizes.items()
    }
    # The steps of a decision curve show single patients where few have disease.
    if validation.counts["found"]["negative"] >= min_patients:
        pictures["net_benefit"] = picture(plots.net_benefit, validation, (4.8, 4.2))
    return pictures
