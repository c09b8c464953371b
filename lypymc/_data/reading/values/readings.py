"""Turn the findings of rows into one reading per patient, modality, side and level.

Here a row's own modality, side or level completes the site, left and right become ipsi and contra,
and the several rows of one patient are joined.
"""

from itertools import product

import numpy as np
import pandas as pd

from lypymc._data.reading.layout.grid import Cells, Column, Grid
from lypymc._data.reading.mapping import UNLISTED, Entry
from lypymc._data.reading.values.columns import tumor_is_left
from lypymc._data.reading.values.findings import NECK_LEVELS, RowFindings, value_of_unlisted
from lypymc._data.reading.values.patients import PatientRows
from lypymc._data.reading.words import spellings, titles
from lypymc._data.reading.words.titles import AXES, Site
from lypymc._domain.arrays import UNKNOWN, Findings, Positions
from lypymc._domain.graph import SIDES, level_name
from lypymc._domain.modalities import spelled_as
from lypymc._errors import InputError

# For each complete site, 1, 0 or `UNKNOWN` for each patient.
type SiteReadings = dict[Site, Findings]


def collect_readings(
    findings: list[RowFindings], columns: list[Column], patients: PatientRows, grid: Grid
) -> SiteReadings:
    """Give the readings at each site that has any, or nothing if the table will be refused."""
    row_groups = [(Site(), np.arange(len(grid.rows)))]
    if grid.axis_columns:
        row_groups = _group_rows_by_site(findings, grid)
    sides = {finding.site.side for finding in findings} | {site.side for site, _ in row_groups}
    is_left = tumor_is_left(columns, patients, grid) if sides & {"left", "right"} else None
    if grid.log.questions or grid.log.n_bad_values:
        return {}

    readings: SiteReadings = {}
    for finding, (row_site, rows) in product(findings, row_groups):
        spellings_so_far = [*grid.context.modalities, *(site.modality for site in readings)]
        modality = spelled_as(finding.site.modality or row_site.modality, spellings_so_far)
        side = finding.site.side or row_site.side
        level = finding.site.level or row_site.level
        values = finding.values[rows]
        by_side = {side: values}
        if side in ("left", "right") and is_left is not None:
            is_ipsi = is_left[patients.patient_of_row[rows]] == (side == "left")
            by_side = {
                "ipsi": np.where(is_ipsi, values, UNKNOWN),
                "contra": np.where(is_ipsi, UNKNOWN, values),
            }
        for relative_side in by_side:
            site = Site(modality, relative_side, level)
            _add(readings, site, by_side[relative_side], finding.cells, rows, patients)
    if "level" in grid.axis_columns:
        _fill_in_levels_without_rows(readings, findings, len(patients), grid)
    return {site: values for site, values in readings.items() if (values != UNKNOWN).any()}


def _add(
    readings: SiteReadings,
    site: Site,
    values: Findings,
    cells: Cells,
    rows: Positions,
    patients: PatientRows,
) -> None:
    """Enter the `values` of these `rows` of a column, and refuse any that contradict another."""
    joined = readings.setdefault(site, np.full(len(patients), UNKNOWN, np.int8))
    their_patients = patients.patient_of_row[rows]
    earlier = joined[their_patients]
    # Since unknown is -1, the maximum lets any reading replace it.
    np.maximum.at(joined, their_patients, values)
    is_overruled = (values == 0) & (joined[their_patients] == 1)
    overrules = (values == 1) & (earlier == 0)
    contradicts = is_overruled | overrules
    if contradicts.any():
        row = rows[contradicts.argmax()]
        raise InputError(
            f"{cells.place(row)}: another row or column says otherwise of this patient's "
            f"{site.modality} {site.side} {site.level}. Make them agree, or remove one."
        )


def _group_rows_by_site(findings: list[RowFindings], grid: Grid) -> list[tuple[Site, Positions]]:
    """Group the rows that have a finding by what their axis columns say of its site."""
    has_finding = np.zeros(len(grid.rows), bool)
    for finding in findings:
        has_finding |= finding.values != UNKNOWN
    rows = np.flatnonzero(has_finding)

    def parse_modality(text: str) -> str:
        if spellings.is_unknown(text):
            raise ValueError("name the modality, such as CT")
        return titles.modality_name(text, grid.context.modalities)

    parsers = {"modality": parse_modality, "side": _parse_side, "level": _parse_level}
    names = {axis: np.full(len(rows), "", object) for axis in AXES}
    for axis, column in grid.axis_columns.items():
        names[axis] = grid.cells_named(column, axis).take(rows).parse(parsers[axis], np.object_)
    groups = pd.DataFrame(names).groupby(list(AXES), sort=False).indices
    # An unreadable cell, which is logged, has 0 for a name.
    return [(Site(*key), rows[members]) for key, members in groups.items() if 0 not in key]


def _parse_side(text: str) -> str:
    if side := spellings.side(text):
        return side
    raise ValueError("write ipsi, contra, left or right")


def _parse_level(text: str) -> str:
    if level := spellings.level(text):
        return level
    # A word of its own names a level outside the usual ones, as it would in a title.
    if text.isalpha() and not spellings.is_unknown(text):
        return level_name(text)
    raise ValueError("write one level, such as II")


def _fill_in_levels_without_rows(
    readings: SiteReadings, findings: list[RowFindings], n_patients: int, grid: Grid
) -> None:
    """Handle a table with a row for each level, which may have rows for the positive ones only.

    The other levels become negative if the mapping says so. If it says nothing, and a modality
    is never negative, the user is asked.
    """
    levels = {*NECK_LEVELS, *(site.level for site in readings)}
    with_negatives = {site.modality for site, values in readings.items() if (values == 0).any()}
    with_positives = {site.modality for site, values in readings.items() if (values == 1).any()}
    for modality in sorted(with_negatives | with_positives):
        of_modality = (finding for finding in findings if finding.site.modality == modality)
        unlisted = value_of_unlisted(next(of_modality, findings[0]).cells, modality)
        if unlisted == 0:
            for side, level in product(SIDES, levels):
                site = Site(modality, side, level)
                readings[site] = readings.get(site, np.zeros(n_patients, np.int8)).clip(min=0)
        elif unlisted is None and modality not in with_negatives:
            grid.log.ask(
                f"{grid.name} has rows of {modality} for positive levels only.",
                Entry(modality, UNLISTED),
                "no or unknown, for every other level",
                refuse=not with_negatives,
            )
