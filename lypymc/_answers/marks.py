"""Mark the numbers of an answer that come from the prior, and say why."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lypymc._domain.arrays import Findings, Mask
from lypymc._domain.labels import MISSING, Label
from lypymc._domain.support import gap_sentence, group_sentence, sites_sentence
from lypymc._errors import warn
from lypymc._fits.record import FitRecord

if TYPE_CHECKING:
    import xarray as xr

# The name of the mark as a coordinate and as a JSON key.
MARK = "from_prior"


def _among(record: FitRecord, sites: Collection[str]) -> Mask:
    process = record.process
    names = [[f"{side} {level}" for level in process.graph.levels] for side in process.sides]
    return np.isin(names, list(sites))


def _names(record: FitRecord, sites: Mask) -> list[str]:
    return [
        f"{record.process.sides[s]} {record.process.graph.levels[v]}" for s, v in np.argwhere(sites)
    ]


def weak_sites(record: FitRecord) -> Mask:
    """Those of all patients or of some group, shaped (side, level)."""
    verdict = record.process.support
    of_groups = (site for _, _, sites in verdict.further_gaps for site in sites)
    return _among(record, [*verdict.sites, *of_groups]) | record.prior


def all_cautions(record: FitRecord, *, note: bool = True) -> list[str]:
    """What a page or a figure must say of a fit, since it shows no warnings."""
    said = note and record.run.attrs.get("note")
    return [*record.cautions, *record.process.support.sentences(), *[str(said)] * bool(said)]


def warn_of_sites(record: FitRecord) -> None:
    for sentence in record.process.support.sentences():
        warn(sentence)


def from_prior(
    record: FitRecord,
    patients: Sequence[Mapping[str, Label]],
    status: Findings,
    sites: Collection[tuple[int, int]] | None = None,
) -> Mask:
    """Warn, and mark by (patient, side, level), or by patient for a statement about `sites`."""
    process, verdict = record.process, record.process.support
    asked = np.full((len(process.sides), len(process.graph.levels)), sites is None)
    for side, level in sites or ():
        asked[side : side + 1, level : level + 1] = True  # Midline extension lies beyond.
    weak = (_among(record, verdict.sites) | record.prior) & asked
    if reasons := {n: verdict.sites[n] for n in _names(record, weak) if n in verdict.sites}:
        warn(sites_sentence(reasons))
    marked = np.tile(weak, (len(patients), 1, 1))
    whole = np.full(len(patients), record.prior)
    for column, name, n in verdict.groups:
        if column == "midline":
            rows = (status == (name == "yes")) & asked[1:].any()
            marked[rows, 1:] = True
        else:
            rows = np.array([_is(column, patient.get(column), name) for patient in patients], bool)
            whole |= rows
        if rows.any():
            warn(group_sentence(column, name, n))
    for column, name, lacking in verdict.further_gaps:
        # An answer that averages over the column takes in this group's numbers.
        if column == "midline":
            rows = status != (name == "no")
        else:
            unsaid = [None, *[MISSING] * (MISSING not in process.coords[column])]
            values = (patient.get(column) for patient in patients)
            rows = np.array([v in unsaid or _is(column, v, name) for v in values], bool)
        gap = _among(record, lacking) & asked
        marked[rows] |= gap
        if rows.any() and gap.any():
            warn(gap_sentence(column, name, _names(record, gap)))
    marked[whole] = True
    return marked if sites is None else marked.any(axis=(1, 2))


def _is(column: str, value: Label | None, name: Label) -> bool:
    return value == name or (column == "subsite" and str(value)[:3] == name)


def marked[T: ("xr.DataArray", "xr.Dataset")](result: T, mark: Mask, *dims: str) -> T:
    """With the mark as a coordinate, which survives selections and means, if any is set."""
    return result.assign_coords({MARK: (dims, mark)}) if mark.any() else result
