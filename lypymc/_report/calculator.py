"""Pack what the page's calculator needs: draws of the rates and the moves, but no patients.

The keys of `calculator_data` are those of `model` in `process.js` and `calculator.js`.
"""

import base64
from dataclasses import asdict

import numpy as np

from lypymc._answers.marks import weak_sites
from lypymc._answers.volumes.choosing import LIMIT, QUANTILE
from lypymc._data.questions.columns import NEW_HOSPITAL
from lypymc._domain.arrays import Floats
from lypymc._domain.labels import MISSING, Label
from lypymc._domain.modalities import detectable
from lypymc._domain.moves import TRACK_RATES
from lypymc._domain.process import Process
from lypymc._domain.quantity import STAND_IN, Quantity
from lypymc._fits.record import FitRecord
from lypymc.plots import neck_layout

_MIN_DRAWS = 100
_MAX_DRAWS = 1000
# This many numbers keep the page to a few megabytes.
_MAX_NUMBERS = 600_000
# This many moves keep an answer to a fraction of a second.
_MAX_MOVES = 20_000_000


def typical_patient(process: Process) -> dict[str, Label]:
    """Choose the label that the page starts with, for each column of the process."""
    centres = dict(quantity.slope for quantity in process.quantities if quantity.slope)
    patient: dict[str, Label] = {}
    for column in process.columns:
        labels = process.coords[column]
        if column in process.optional:
            patient[column] = MISSING
        elif column in process.continuous:
            numbers = process.numbers(column)
            centre = centres.get(column, np.median(numbers))
            patient[column] = float(np.clip(centre, min(numbers), max(numbers)))
        elif NEW_HOSPITAL in labels:
            patient[column] = NEW_HOSPITAL
        else:
            patient[column] = labels[0]
    return patient


def calculator_data(record: FitRecord, threshold: float) -> dict[str, object]:
    """Describe a fit in terms that JSON can hold, with as many draws as the page can afford."""
    process = record.process
    step = process.sweep
    n_times = process.n_times
    n_components = process.n_components

    numbers_per_draw = sum(array[0].size for array in record.values.values())
    moves_per_draw = n_components * n_times * sum(len(moves.sources) for moves in step.moves)
    affordable = min(_MAX_DRAWS, _MAX_NUMBERS // numbers_per_draw, _MAX_MOVES // moves_per_draw)
    record = record.thinned(max(_MIN_DRAWS, affordable))

    labels = {}
    ranges = {}
    for column in process.columns:
        if column in process.continuous:
            numbers = process.numbers(column)
            ranges[column] = [min(numbers, default=0), max(numbers, default=0)]
        else:
            labels[column] = process.coords[column]
    modalities = _offered_modalities(process)

    return {
        # The process.
        "nDraws": len(record),
        "nConditions": process.n_conditions,
        "nTimes": n_times,
        "nComponents": n_components,
        "levels": process.graph.levels,
        "sides": process.sides,
        "crosses": process.crosses,
        "hasArcsAcross": bool(process.graph.across),
        "stepwise": process.stepwise,
        "quantities": {
            quantity.name: _packed_quantity(process, quantity, record.values[quantity.name])
            for quantity in process.quantities
        },
        "standIn": STAND_IN,
        "rates": [
            {"earlier": rate.earlier, "byTrack": TRACK_RATES[rate.cause], "position": rate.position}
            for rate in step.rates
        ],
        "moves": [
            {"rate": moves.rate, "stride": moves.stride, "sources": moves.sources.tolist()}
            for moves in step.moves
        ],
        # The form.
        "labels": labels,
        "ranges": ranges,
        "typical": typical_patient(process),
        "modalities": [_packed_modality(process, name) for name in modalities],
        "examinations": [_closest_modality(process, name, modalities) for name in ("CT", "FNA")],
        # The answer.
        "quantile": QUANTILE,
        "limit": LIMIT,
        "threshold": threshold,
        "weakSites": weak_sites(record).tolist(),
        "weakGroups": [[column, label] for column, label, _ in process.support.groups],
        "edges": neck_layout.class_edges(threshold),
        "fills": neck_layout.FILLS,
    }


def _packed_quantity(process: Process, quantity: Quantity, values: Floats) -> dict[str, object]:
    """Describe a quantity, with its values as little-endian 32-bit floats in Base64."""
    only = []
    for column, label in quantity.only:
        labels = process.coords[column]
        # Sharing may have removed the label, and no patient then has the term.
        only.append([column, labels.index(label) if label in labels else None])
    return {
        "by": quantity.by,
        "shape": values.shape,
        "nLastAxes": len(quantity.dims) - len(quantity.by) - bool(quantity.curve),
        "shifts": quantity.shifts,
        "slope": quantity.slope,
        "curve": quantity.curve,
        "missing": quantity.missing,
        "only": only,
        "blend": quantity.blend,
        "binomial": quantity.binomial,
        "values": base64.b64encode(values.astype("<f4").tobytes()).decode(),
    }


def _offered_modalities(process: Process) -> list[str]:
    """List the modalities that a user can enter: a merged one in place of its parts."""
    recoding = process.recoding
    merged = dict(recoding.merges)
    left_out = [*recoding.parts, *recoding.derived]
    return [name for name, _ in process.modalities if name in merged or name not in left_out]


def _closest_modality(process: Process, name: str, offered: list[str]) -> str:
    """Choose the modality into which `name` was merged, or itself, or else any that is clinical."""
    for merged, parts in reversed(process.recoding.merges):
        if name in parts:
            return merged
    if name in offered:
        return name
    modalities = dict(process.modalities)
    return min(offered, key=lambda other: bool(modalities[other].microscopic))


def _packed_modality(process: Process, name: str) -> dict[str, object]:
    """Describe a modality: its fixed accuracies, and the conditions of a level that it detects."""
    modality = dict(process.modalities)[name]
    return {
        **asdict(modality),
        "name": name,
        "detects": detectable([modality], process.n_conditions)[0].tolist(),
        # If the model observed it, the quantities hold its accuracies at this position.
        "rawPosition": process.raw.index(name) if name in process.raw else None,
    }
