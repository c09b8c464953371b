"""Assemble the report."""

import base64
import io
import os
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from lypymc import __version__, plots
from lypymc._answers.checks import MIN_REPLICATES, scan
from lypymc._answers.diagnostics import diagnose
from lypymc._answers.process import Process, open_process
from lypymc._answers.storage import Fit, as_tree
from lypymc._core.labels import label_order
from lypymc._errors import LypymcWarning
from lypymc._files import PathLike, check_writable, write_text
from lypymc._report.calculator import calculator_data, thinned_for_page
from lypymc.plots import _anatomy

_SCANNED_PATIENTS = 400_000
_MEANINGS = {
    "b_ipsi": "spread from the tumour to this ipsilateral level, per time step",
    "b_contra": "the same to the contralateral level, while the tumour is on one side",
    "t": "spread from one involved level to the next, per time step",
    "alpha": "how far a tumour over the midline spreads alike to both sides (0 to 1)",
    "p_adv": "how late advanced tumours are diagnosed (0 to 1)",
    "p_eps": "that the tumour crosses the midline, per time step",
}


def _picture(
    draw: Callable[[Any], object], size: tuple[float, float], rows: int = 1, columns: int = 1
) -> str:
    figure = Figure(figsize=size, layout="constrained")
    draw(figure.subplots(rows, columns))
    figure.savefig(content := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _graph(process: Any, side: str, ax: Any) -> None:
    plots.graph(process, side=side, ax=ax)


def _cohort(process: Process) -> dict[str, Any]:
    patients, spec = process.patients, process.spec
    found = patients.states()[0]
    titles = {"t_category": "T-category", "midline": "Midline extension", "hospital": "Hospital"}
    counts = {
        title: sorted(
            Counter(patients.column(column)).items(), key=lambda pair: label_order(pair[0])
        )
        for column, title in titles.items()
        if column in dict(spec.described)
    }
    involved = {
        side: list(zip((found[:, s] == 1).sum(axis=0), (found[:, s] >= 0).sum(axis=0), strict=True))
        for s, side in enumerate(spec.sides)
    }
    return {"patients": len(found), "counts": counts, "involved": involved}


def _checks(process: Any) -> dict[str, Any]:
    spec = process.spec
    checks: dict[str, Any] = {}
    if len(process) >= MIN_REPLICATES:
        draws = min(500, _SCANNED_PATIENTS // len(process.patients.findings))
        table = scan(process, draws=max(draws, MIN_REPLICATES + len(process.chains)), seed=0)
        checks = {
            "rows": table.head(10).to_dict("records"),
            "n_misfits": int(table["misfit"].sum()),
            "tried": table.attrs["tried"],
            "replicates": table.attrs["replicates"],
        }
    usual = [level for level in ("II", "III", "IV") if level in spec.graph.levels]
    patterns = [f"{spec.sides[-1]} {level}" for level in usual or spec.graph.levels[:3]]
    some: Any = process.thinned(1000 if len(process.values["b_ipsi"][0].ravel()) < 50 else 200)
    checks["picture"] = _picture(
        lambda axes: plots.prevalence_by_scenario(some, patterns=patterns, axes=axes), (9, 6), 2, 2
    )
    return checks


def write_report(fit: Fit, path: PathLike, *, threshold: float = 0.05) -> None:
    """Write one HTML file about a fit, with a risk calculator that works offline.

    The page holds counts and posterior draws, but no patient's row.

    Args:
        fit: A fit, or the path of a saved one.
        path: Where to write.
        threshold: The calculator marks risks above it.
    """
    check_writable(path)
    tree = as_tree(fit)
    process: Any = open_process(tree)
    spec, diagnosis = process.spec, diagnose(tree)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LypymcWarning)  # The caption says what is averaged.
        graphs = [_picture(partial(_graph, process, side), (6, 2.4)) for side in spec.rate_sides]
    boxes = _anatomy.boxes(spec.graph.levels)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("lypymc._report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["percent"] = lambda share: f"{share:.1%}"
    page = environment.get_template("page.html").render(
        name=Path(fit).name if isinstance(fit, str | os.PathLike) else "",
        about=dict(tree.attrs),
        version=__version__,
        spec=spec,
        cohort=process.recorded and _cohort(process),
        checks=process.recorded and _checks(process),
        graphs=graphs,
        diagnosis=diagnosis,
        parameters=diagnosis.table.rename_axis("name").reset_index().to_dict("records"),
        meanings={name: text for name, text in _MEANINGS.items() if name in tree["posterior"]},
        chains=_picture(lambda axes: plots.diagnostics(tree, axes=axes), (9, 3), 1, 2),
        data=calculator_data(thinned_for_page(process), threshold),
        boxes=boxes,
        outline=_anatomy.OUTLINE,
        bottom=_anatomy.bottom(boxes),
    )
    write_text(path, page)
