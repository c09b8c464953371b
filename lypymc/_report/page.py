"""Assemble the report."""

import os
import warnings
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from lypymc import plots
from lypymc._answers.checks import MIN_REPLICATES, scan
from lypymc._answers.marks import all_cautions
from lypymc._answers.validation.result import Validation
from lypymc._domain.labels import Label
from lypymc._domain.support import MIN_CELL, check_min_patients
from lypymc._errors import LypymcWarning
from lypymc._files import PathLike, check_writable, write_text
from lypymc._fits.diagnostics import diagnose
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord
from lypymc._fits.sharing import TooFewPatients, without_patients
from lypymc._report.calculator import calculator_data, thinned_for_page, typical_patient
from lypymc._report.rendering import label_counts, picture, render
from lypymc._report.validation_page import write_validation
from lypymc.plots import neck_layout

_MEANINGS = {
    "b_ipsi": "spread from the tumour to this ipsilateral level, per time step",
    "b_contra": "the same to the contralateral level, while the tumour is on one side",
    "t": "spread from one involved level to the next, per time step",
    "alpha": "how far a tumour over the midline spreads alike to both sides (0 to 1)",
    "p_adv": "how late advanced tumours are diagnosed (0 to 1)",
    "p_eps": "that the tumour crosses the midline, per time step",
}


def _graph(record: FitRecord, side: str, columns: dict[str, Label], ax: Axes) -> None:
    plots.graph(record, side=side, ax=ax, **columns)


def _cohort(record: FitRecord, least: int) -> dict[str, object]:
    patients, process = record.patients, record.process
    found = patients.states()[0]
    titles = {"t_category": "T-category", "midline": "Midline extension", "hospital": "Hospital"}
    counts = {
        title: label_counts(patients.column(column), least)
        for column, title in titles.items()
        if column in dict(process.described)
    }
    involved = {
        side: list(zip((found[:, s] == 1).sum(axis=0), (found[:, s] >= 0).sum(axis=0), strict=True))
        for s, side in enumerate(process.sides)
    }
    return {"patients": len(found), "counts": counts, "involved": involved}


def _checks(record: FitRecord, least: int) -> dict[str, object]:
    process = record.process
    checks: dict[str, object] = {}
    if len(record) >= MIN_REPLICATES:
        table = scan(record.thinned(max(200, MIN_REPLICATES + len(record.chains))))
        checks = {
            "rows": table[table["n"] >= least].head(10).to_dict("records"),
            "n_misfits": int(table["misfit"].sum()),
            "tried": table.attrs["tried"],
        }
    usual = [level for level in ("II", "III", "IV") if level in process.graph.levels]
    patterns = [f"{process.sides[-1]} {level}" for level in usual or process.graph.levels[:3]]
    some = record.thinned(1000 if len(record.values["b_ipsi"][0].ravel()) < 50 else 200)
    checks["picture"] = picture(
        lambda axes: plots.prevalence_by_scenario(
            some, patterns=patterns, min_patients=least, axes=axes
        ),
        (9, 6),
        2,
        2,
    )
    return checks


def write_report(
    fit: Fit | Validation, path: PathLike, *, threshold: float = 0.05, min_patients: int = MIN_CELL
) -> None:
    """Write one HTML file about a fit, with a calculator that works offline, or about a validation.

    The page holds counts and posterior draws, but no patient's row.

    Args:
        fit: A fit, the path of a saved one, or the result of `validate`.
        path: Where to write.
        threshold: The calculator marks risks above it.
        min_patients: Labels and counts of fewer patients are left out.
    """
    check_writable(path)
    check_min_patients(min_patients)
    if isinstance(fit, Validation):
        return write_validation(fit, path, min_patients)
    record = open_fit(fit)
    process, diagnosis = record.process, diagnose(record.run)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LypymcWarning)  # The page says these things itself.
        try:
            shared = open_fit(without_patients(fit, min_patients=min_patients))
        except TooFewPatients:
            shared = None
        typical = {} if record.recorded else typical_patient(process)
        graphs = [
            picture(partial(_graph, record, side, typical), (6, 2.4)) for side in process.rate_sides
        ]
    # A doubt names a parameter, whose label may be one that is withheld.
    shown = diagnose(shared.run) if shared else None
    withheld = ["The sampling failed a check for a parameter that is not shown."]
    boxes, enough = (
        neck_layout.boxes(process.graph.levels),
        record.recorded and len(record.patients.codes) >= min_patients,
    )
    page = render(
        "page.html",
        min_patients,
        name=Path(fit).name if isinstance(fit, str | os.PathLike) else "",
        about=record.run.attrs,
        process=shared.process if shared else process,
        cautions=all_cautions(record),
        cohort=enough and _cohort(record, min_patients),
        checks=enough and _checks(record, min_patients),
        graphs=graphs,
        typical={column: value for column, value in typical.items() if column != "t_group"},
        diagnosis=diagnosis,
        doubts=diagnosis.doubts() and ((shown and shown.doubts()) or withheld),
        parameters=shown and shown.table.rename_axis("name").reset_index().to_dict("records"),
        meanings={name: text for name, text in _MEANINGS.items() if name in record.run.parameters},
        chains=shared and picture(lambda axes: plots.diagnostics(shared, axes=axes), (9, 3), 1, 2),
        data=shared and calculator_data(thinned_for_page(shared), threshold),
        boxes=boxes,
        outline=neck_layout.OUTLINE,
        bottom=neck_layout.bottom(boxes),
    )
    write_text(path, page)
