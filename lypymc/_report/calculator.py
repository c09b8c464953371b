"""What the page's calculator needs: draws of the rates and the list of moves, but no patients."""

import base64
from dataclasses import asdict

import numpy as np

from lypymc._answers.marks import weak_sites
from lypymc._answers.volumes.choosing import LIMIT, QUANTILE
from lypymc._data.questions.columns import NEW
from lypymc._domain.labels import Label
from lypymc._domain.modalities import detectable
from lypymc._domain.moves import CHAINS, sweep
from lypymc._domain.process import STAND_IN, Spec
from lypymc._fits.record import FitRecord
from lypymc.plots import neck_layout

_MAX_DRAWS, _MIN_DRAWS = 1000, 100
# These keep the page to a few megabytes, and an answer to a fraction of a second.
_MAX_NUMBERS, _MAX_MOVES = 600_000, 20_000_000


def thinned_for_page(record: FitRecord) -> FitRecord:
    spec = record.spec
    numbers = sum(array[0].size for array in record.values.values())
    moves = sum(len(m.sources) for m in sweep(spec.graph, spec.base, spec.cascade).moves)
    moves *= len(spec.coords["time"]) * len(spec.coords.get("component", [0]))
    return record.thinned(
        max(_MIN_DRAWS, min(_MAX_DRAWS, _MAX_NUMBERS // numbers, _MAX_MOVES // moves))
    )


def typical_patient(spec: Spec) -> dict[str, Label]:
    """The label that the page starts with for each column."""
    first = {c: NEW if NEW in spec.coords[c] else spec.coords[c][0] for c in spec.columns}
    centres = dict(q.slope for q in spec.quantities if q.slope)
    for column in spec.continuous:
        first[column] = float(
            np.clip(centres[column], min(spec.coords[column]), max(spec.coords[column]))
        )
    return first


def calculator_data(record: FitRecord, threshold: float) -> dict[str, object]:
    spec = record.spec
    program = sweep(spec.graph, spec.base, spec.cascade)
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
        for q in spec.quantities
    }
    modalities = [
        asdict(modality)
        | {"name": name, "sees": detectable([modality], spec.base)[0].tolist()}
        | {"learned": spec.raw.index(name) if name in spec.raw else -1}
        for name, modality in spec.modalities
        if name in dict(spec.recoding.merges)
        or name not in (*spec.recoding.parts, *spec.recoding.derived)
    ]
    offered = {m["name"]: m["name"] for m in modalities}
    offered |= {part: name for name, parts in spec.recoding.merges for part in parts}
    other = min(modalities, key=lambda m: m["microscopic"])["name"]
    return {
        "draws": len(record),
        "base": spec.base,
        "levels": spec.graph.levels,
        "sides": spec.sides,
        "crosses": spec.crosses,
        "times": len(spec.coords["time"]),
        "components": len(spec.coords.get("component", [0])),
        "labels": {
            column: spec.coords[column] for column in spec.columns if column not in spec.continuous
        },
        "ranges": {c: [min(spec.coords[c]), max(spec.coords[c])] for c in spec.continuous},
        "typical": typical_patient(spec),
        "quantile": QUANTILE,
        "limit": LIMIT,
        "quantities": quantities,
        "standIn": STAND_IN,
        "rates": [[r.earlier, CHAINS[r.cause], r.position] for r in program.rates],
        "moves": [[m.rate, m.stride, np.asarray(m.sources).tolist()] for m in program.moves],
        "modalities": modalities,
        "examinations": [offered.get(name, other) for name in ("CT", "FNA")],
        "weakSites": weak_sites(record).tolist(),
        "weakGroups": [group[:2] for group in spec.support.groups],
        "threshold": threshold,
        "edges": neck_layout.class_edges(threshold),
        "fills": neck_layout.FILLS,
    }
