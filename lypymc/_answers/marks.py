"""Mark the numbers of an answer that come from the prior, and say why.

`Process.support` records what the fitted patients could not inform. This file applies that to the
patients and sites of one answer.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lypymc._domain.arrays import Findings, Mask
from lypymc._domain.labels import MISSING, Label
from lypymc._domain.process import Process
from lypymc._domain.support import gap_sentence, group_sentence, sites_sentence
from lypymc._errors import warn
from lypymc._fits.record import FitRecord

if TYPE_CHECKING:  # `lypymc risk` starts faster without xarray.
    import xarray as xr

# The name of the mark as a coordinate and as a JSON key.
MARK = "from_prior"


def site_names(process: Process) -> NDArray[np.str_]:
    """Name the sites, as in "contra II", in an array (side, level)."""
    levels = process.graph.levels
    return np.array([[f"{side} {level}" for level in levels] for side in process.sides])


def weak_sites(record: FitRecord) -> Mask:
    """Find the sites that lack support in all patients or in some group, shaped (side, level)."""
    support = record.process.support
    weak = list(support.sites)
    for _, _, sites in support.further_gaps:
        weak += sites
    return np.isin(site_names(record.process), weak) | record.prior


def all_cautions(record: FitRecord, *, note: bool = True) -> list[str]:
    """List what a page or a figure must say of a fit, since it shows no warnings.

    Args:
        record: The fit.
        note: Whether to end with the fit's own `attrs["note"]`, if it has one.
    """
    cautions = [*record.cautions, *record.process.support.sentences()]
    if note and record.run.attrs.get("note"):
        cautions.append(str(record.run.attrs["note"]))
    return cautions


def warn_of_sites(record: FitRecord) -> None:
    """Warn of every site that lacks support, for an answer that concerns them all."""
    for sentence in record.process.support.sentences():
        warn(sentence)


def from_prior(
    record: FitRecord,
    patients: Sequence[Mapping[str, Label]],
    status: Findings,
    sites: Collection[tuple[int, int]] | None = None,
) -> Mask:
    """Mark the numbers that come from the prior, and warn of each reason.

    Args:
        record: The fit.
        patients: The labels of each patient.
        status: The midline status of each patient.
        sites: If the answer is one statement, the positions (side, level) of its atoms.

    Returns:
        A mask (patient, side, level), or with `sites` a mask (patient).
    """
    process = record.process
    support = process.support
    names = site_names(process)
    asked = np.full(names.shape, sites is None)
    for side, level in sites or ():
        # The atom of midline extension lies beyond the array, where a slice selects nothing.
        asked[side : side + 1, level : level + 1] = True
    marks = np.full((len(patients), *names.shape), record.prior)

    # Some sites lack findings in the whole cohort.
    weak = np.isin(names, list(support.sites)) & asked
    marks |= weak
    if weak.any():
        warn(sites_sentence({name: support.sites[name] for name in names[weak].tolist()}))

    # Some groups are too small for their own rates. Those of a midline status are contralateral.
    for column, label, size in support.groups:
        if column == "midline":
            members = (status == int(label == "yes")) & asked[1:].any()
            marks[members, 1:] = True
        else:
            members = _in_group(patients, column, label)
            marks[members] = True
        if members.any():
            warn(group_sentence(column, label, size))

    # Other groups lack findings at some sites. An average over the column takes in their numbers.
    for column, label, lacking in support.further_gaps:
        if column == "midline":
            members = status != int(label == "no")
        else:
            members = _in_group(patients, column, label) | _averaged(process, patients, column)
        gap = np.isin(names, lacking) & asked
        marks[members] |= gap
        if members.any() and gap.any():
            warn(gap_sentence(column, label, names[gap].tolist()))

    return marks if sites is None else marks.any(axis=(1, 2))


def _in_group(patients: Sequence[Mapping[str, Label]], column: str, label: Label) -> Mask:
    """Find the patients with a label. The subsite C09 includes C09.1."""
    values = [patient.get(column) for patient in patients]
    if column == "subsite":
        return np.array([label in (value, str(value)[:3]) for value in values], bool)
    return np.array([value == label for value in values], bool)


def _averaged(process: Process, patients: Sequence[Mapping[str, Label]], column: str) -> Mask:
    """Find the patients whose answer is averaged over a column."""
    if MISSING in process.coords[column]:
        return np.array([column not in patient for patient in patients], bool)
    return np.array([patient.get(column, MISSING) == MISSING for patient in patients], bool)


def marked[T: ("xr.DataArray", "xr.Dataset")](result: T, mark: Mask, *dims: str) -> T:
    """Attach the mark, if any is set, as a coordinate, which survives selections and means."""
    return result.assign_coords({MARK: (dims, mark)}) if mark.any() else result
