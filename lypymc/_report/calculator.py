"""What the page's calculator needs: draws of the rates and the list of moves, but no patients."""

import base64
from dataclasses import asdict

import numpy as np

from lypymc._answers.marks import weak_sites
from lypymc._answers.volumes.choosing import LIMIT, QUANTILE
from lypymc._data.questions.columns import NEW
from lypymc._domain.labels import Label
from lypymc._domain.modalities import detectable
from lypymc._domain.moves import TRACK_RATES, sweep
from lypymc._domain.process import STAND_IN, Process
from lypymc._fits.record import FitRecord
from lypymc.plots import neck_layout

_MAX_DRAWS, _MIN_DRAWS = 1000, 100
# These keep the page to a few megabytes, and an answer to a fraction of a second.
_MAX_NUMBERS, _MAX_MOVES = 600_000, 20_000_000


def thinned_for_page(record: FitRecord) -> FitRecord:
    process = record.process
    numbers = sum(array[0].size for array in record.values.values())
    moves = sum(
        len(m.sources) for m in sweep(process.graph, process.n_conditions, process.cascade).moves
    )
    moves *= len(process.coords["time"]) * len(process.coords.get("component", [0]))
    return record.thinned(
        max(_MIN_DRAWS, min(_MAX_DRAWS, _MAX_NUMBERS // numbers, _MAX_MOVES // moves))
    )


def typical_patient(process: Process) -> dict[str, Label]:
    """The label that the page starts with for each column."""
    first = {c: NEW if NEW in process.coords[c] else process.coords[c][0] for c in process.columns}
    centres = dict(q.slope for q in process.quantities if q.slope)
    for column in process.continuous:
        first[column] = float(
            np.clip(centres[column], min(process.coords[column]), max(process.coords[column]))
        )
    return first


def calculator_data(record: FitRecord, threshold: float) -> dict[str, object]:
    process = record.process
    program = sweep(process.graph, process.n_conditions, process.cascade)
    quantities = {
        q.name: {
            "by": q.by,
            "shape": record.values[q.name].shape,
            "last": len(q.dims) - len(q.by),
            "shifts": q.shifts,
            "slope": q.slope,
            "blend": q.blend,
            "values": base64.b64encode(record.values[q.name].astype("<f4").tobytes()).decode(),
        }
        for q in process.quantities
    }
    modalities = [
        asdict(modality)
        | {"name": name, "sees": detectable([modality], process.n_conditions)[0].tolist()}
        | {"learned": process.raw.index(name) if name in process.raw else -1}
        for name, modality in process.modalities
        if name in dict(process.recoding.merges)
        or name not in (*process.recoding.parts, *process.recoding.derived)
    ]
    offered = {m["name"]: m["name"] for m in modalities}
    offered |= {part: name for name, parts in process.recoding.merges for part in parts}
    other = min(modalities, key=lambda m: m["microscopic"])["name"]
    return {
        "draws": len(record),
        "base": process.n_conditions,
        "levels": process.graph.levels,
        "sides": process.sides,
        "crosses": process.crosses,
        "times": len(process.coords["time"]),
        "components": len(process.coords.get("component", [0])),
        "labels": {
            column: process.coords[column]
            for column in process.columns
            if column not in process.continuous
        },
        "ranges": {c: [min(process.coords[c]), max(process.coords[c])] for c in process.continuous},
        "typical": typical_patient(process),
        "quantile": QUANTILE,
        "limit": LIMIT,
        "quantities": quantities,
        "standIn": STAND_IN,
        "rates": [[r.earlier, TRACK_RATES[r.cause], r.position] for r in program.rates],
        "moves": [[m.rate, m.stride, np.asarray(m.sources).tolist()] for m in program.moves],
        "modalities": modalities,
        "examinations": [offered.get(name, other) for name in ("CT", "FNA")],
        "weakSites": weak_sites(record).tolist(),
        "weakGroups": [group[:2] for group in process.support.groups],
        "threshold": threshold,
        "edges": neck_layout.class_edges(threshold),
        "fills": neck_layout.FILLS,
    }
