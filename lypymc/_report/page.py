"""Gather what the page about a fit shows, and write it.

The page is meant for other people. So whatever names a label comes from the fit that
`without_patients` gives, and every count passes the rules in `rendering.py`.
"""

import os
import warnings
from pathlib import Path

from lypymc import plots
from lypymc._answers.checks import MIN_REPLICATES, scan
from lypymc._answers.marks import all_cautions
from lypymc._answers.validation.result import Validation
from lypymc._domain.support import MIN_CELL, check_min_patients
from lypymc._errors import LypymcWarning
from lypymc._files import PathLike, check_writable, write_text
from lypymc._fits.diagnostics import diagnose
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord, Patients
from lypymc._fits.sharing import TooFewPatients, without_patients
from lypymc._report.calculator import calculator_data, typical_patient
from lypymc._report.rendering import label_counts, picture, render
from lypymc._report.validation_page import write_validation
from lypymc.plots import neck_layout

_MEANINGS = {
    "b_ipsi": "spread from the tumour to this ipsilateral level, per time step",
    "b_contra": "the same to the contralateral level, while the tumour is on one side",
    "t": "spread from one involved level to the next, per time step",
    "t_across": "spread from an involved ipsilateral level across the neck, per time step",
    "alpha": "how far a tumour over the midline spreads alike to both sides (0 to 1)",
    "p_adv": "how late advanced tumours are diagnosed (0 to 1)",
    "p_eps": "that the tumour crosses the midline, per time step",
}
_COUNTED_COLUMNS = {
    "t_category": "T-category",
    "midline": "Midline extension",
    "hospital": "Hospital",
}
_WITHHELD_DOUBT = "The sampling failed a check for a parameter that is not shown."


def write_report(
    fit: Fit | Validation, path: PathLike, *, threshold: float = 0.05, min_patients: int = MIN_CELL
) -> None:
    """Write one HTML file about a fit, with a calculator that works offline, or about a validation.

    The page holds counts and posterior draws, but no patient's row.

    Args:
        fit: A fit, the path of a saved one, or the result of `validate`.
        path: Where to write.
        threshold: The calculator marks risks above it. It has no effect on a validation, which
            has a threshold of its own.
        min_patients: Labels and counts of fewer patients are left out.

    Examples:
        >>> fit = lp.shipped_fit().isel(draw=slice(25), missing_dims="ignore")
        >>> lp.write_report(fit, "report.html")
    """
    check_writable(path)
    check_min_patients(min_patients)
    if isinstance(fit, Validation):
        write_validation(fit, path, min_patients)
        return

    record = open_fit(fit)
    diagnosis = diagnose(record.run)
    # Without patients to average over, the graphs show the rates of one typical patient.
    typical = {} if record.recorded else typical_patient(record.process)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LypymcWarning)  # The page says these things itself.
        try:
            shared = open_fit(without_patients(fit, min_patients=min_patients))
        except TooFewPatients:
            shared = None
        height = 3.6 if record.process.graph.across else 2.4  # Arcs across come from below.
        graphs = [
            picture(plots.graph, record, (6, height), side=side, **typical)
            for side in record.process.rate_sides
        ]

    cohort = None
    checks = None
    if record.recorded and len(record.patients.codes) >= min_patients:
        cohort = _cohort_section(record.patients, min_patients)
        checks = _checks_section(record, min_patients)

    shareable_doubts = []
    parameters = None
    chains = None
    calculator = None
    if shared:
        shared_diagnosis = diagnose(shared.run)
        shareable_doubts = shared_diagnosis.doubts()
        parameters = shared_diagnosis.table.to_dict("index")
        chains = picture(plots.diagnostics, shared, (9, 3), (1, 2))
        calculator = calculator_data(shared, threshold)
    # A doubt names a parameter, whose label may be one that is withheld.
    doubts = []
    if diagnosis.doubts():
        doubts = shareable_doubts or [_WITHHELD_DOUBT]

    boxes = neck_layout.boxes(record.process.graph.levels)
    page = render(
        "page.html",
        min_patients,
        name=Path(fit).name if isinstance(fit, str | os.PathLike) else "",
        about=record.run.attrs,
        process=(shared or record).process,
        cautions=all_cautions(record),
        cohort=cohort,
        checks=checks,
        graphs=graphs,
        typical={column: label for column, label in typical.items() if column != "t_group"},
        diagnosis=diagnosis,
        doubts=doubts,
        parameters=parameters,
        meanings={name: text for name, text in _MEANINGS.items() if name in record.run.parameters},
        chains=chains,
        calculator=calculator,
        boxes=boxes,
        outline=neck_layout.OUTLINE,
        bottom=neck_layout.bottom(boxes),
    )
    write_text(path, page)


def _cohort_section(patients: Patients, min_patients: int) -> dict[str, object]:
    """Count the patients by label, and those with an involved and a known state by site."""
    counts = {
        title: label_counts(patients.column(column), min_patients)
        for column, title in _COUNTED_COLUMNS.items()
        if column in dict(patients.process.described)
    }
    consensus, _ = patients.states()
    return {
        "patients": len(consensus),
        "counts": counts,
        "n_involved": (consensus == 1).sum(axis=0),  # (side, level)
        "n_known": (consensus >= 0).sum(axis=0),
    }


def _checks_section(record: FitRecord, min_patients: int) -> dict[str, object]:
    """Scan for misfits, if there are enough draws, and draw the prevalences of a few levels."""
    checks: dict[str, object] = {}
    if len(record) >= MIN_REPLICATES:
        # Thinning rounds down in each chain, and must still leave enough.
        table = scan(record.thinned(max(200, MIN_REPLICATES + len(record.chains))))
        checks["rows"] = table[table["n"] >= min_patients].head(10).to_dict("records")
        checks["n_misfits"] = int(table["misfit"].sum())
        checks["tried"] = table.attrs["tried"]

    levels = record.process.graph.levels
    usual = [level for level in ("II", "III", "IV") if level in levels]
    side = record.process.sides[-1]
    # Each draw takes longer where many groups have rates of their own.
    n_draws = 1000 if record.values["b_ipsi"][0].size < 50 else 200
    checks["picture"] = picture(
        plots.prevalence_by_scenario,
        record.thinned(n_draws),
        (9, 6),
        (2, 2),
        patterns=[f"{side} {level}" for level in usual or levels[:3]],
        min_patients=min_patients,
    )
    return checks
