"""What the page's calculator needs: draws of the rates and the list of moves, but no patients."""

import base64
from dataclasses import asdict
from typing import Any

import numpy as np

from lypymc._answers.process import Process
from lypymc._core.modalities import detectable
from lypymc._core.spec import LAST_DIMENSION, STAND_IN
from lypymc._core.sweep import CHAINS, sweep
from lypymc.plots import _anatomy

_MAX_DRAWS, _MIN_DRAWS = 1000, 100
# These keep the page to a few megabytes, and an answer to a fraction of a second.
_MAX_NUMBERS, _MAX_MOVES = 600_000, 20_000_000


def thinned_for_page(process: Process) -> Process:
    spec = process.spec
    numbers = sum(array[0].size for array in process.values.values())
    moves = sum(len(m.sources) for m in sweep(spec.graph, spec.base, spec.cascade).moves)
    moves *= len(spec.coords["time"]) * len(spec.coords.get("component", [0]))
    return process.thinned(
        max(_MIN_DRAWS, min(_MAX_DRAWS, _MAX_NUMBERS // numbers, _MAX_MOVES // moves))
    )


def calculator_data(process: Process, threshold: float) -> dict[str, Any]:
    spec = process.spec
    program = sweep(spec.graph, spec.base, spec.cascade)
    quantities = {
        q.name: {
            "by": q.by,
            "shape": process.values[q.name].shape,
            "hasLast": LAST_DIMENSION[q.name] is not None,
            "values": base64.b64encode(process.values[q.name].astype("<f4").tobytes()).decode(),
        }
        for q in spec.quantities
    }
    modalities = [
        asdict(modality)
        | {"name": name, "sees": detectable([modality], spec.base)[0].tolist()}
        | {"learned": spec.raw.index(name) if name in spec.raw else -1}
        for name, modality in spec.modalities
    ]
    return {
        "draws": len(process),
        "base": spec.base,
        "levels": spec.graph.levels,
        "sides": spec.sides,
        "crosses": spec.crosses,
        "times": len(spec.coords["time"]),
        "components": len(spec.coords.get("component", [0])),
        "labels": {column: spec.coords[column] for column in spec.columns},
        "quantities": quantities,
        "standIn": STAND_IN,
        "rates": [[r.earlier, CHAINS[r.cause], r.position] for r in program.rates],
        "moves": [[m.rate, m.stride, np.asarray(m.sources).tolist()] for m in program.moves],
        "modalities": modalities,
        "threshold": threshold,
        "edges": _anatomy.class_edges(threshold),
        "fills": _anatomy.FILLS,
    }
