"""Judge what a cohort can tell a model, and warn of what it cannot.

Where the patients say nothing about a free parameter, its posterior is its prior, and the risks
that follow look like any others. `assess_support` finds these places before any sampling, by
counting findings and by following each rate back to its parameters. The fit records the verdict,
so that every answer can repeat it.

A site is named like "contra III". It is *weak* if it has too few findings, or no negative one.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from lypymc._data.cohorts import outcomes
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain import support
from lypymc._domain.arrays import UNKNOWN, Findings, Mask, Positions
from lypymc._domain.labels import MISSING, Label
from lypymc._domain.process import Process
from lypymc._domain.support import MIN_PATIENTS, Support
from lypymc._errors import warn
from lypymc._fits.recording import DESCRIBED
from lypymc._model.dims import dims_of
from lypymc._model.quantities import Quantities, StatedQuantity

# The free variables of the model that enter each quantity, by its name.
type Parameters = Mapping[str, set[Variable]]

# These give the side that each rate acts on.
_FROM_TUMOUR = {"b_ipsi": "ipsi", "b_contra": "contra", "b_crossed": "contra"}
_ALONG_ARCS = {"t": "ipsi", "t_micro": "ipsi", "t_contra": "contra", "t_micro_contra": "contra"}


@dataclass(frozen=True)
class CountedPatients:
    """The patients whose weight is above 0.

    Attributes:
        cohort: Their table and readings.
        consensus: That of the readings which the model explains, shaped (patient, side, level).
        strata: Label positions, shaped (patient, column). The process's columns come first.
        weighted_by: The outcome columns that determine the weights.
    """

    cohort: CohortRecord
    consensus: Findings
    strata: Positions
    weighted_by: Sequence[str]


@dataclass(frozen=True)
class _Group:
    """The patients with one label, for whom the model has parameters that no others inform.

    Attributes:
        members: Which of the counted patients have the label.
        unpooled: The group's quantities that have a parameter for each level or arc, so that its
            findings at one site do not inform another.
    """

    column: str
    label: Label
    members: Mask
    unpooled: list[str]


def assess_support(
    model: pm.Model,
    process: Process,
    quantities: Quantities,
    patients: CountedPatients,
    earlier_thetas: Sequence[Variable],
) -> Support:
    """Find the rates that these patients cannot inform, and warn that they come from the prior.

    Args:
        model: The outermost model.
        process: The process that is observed.
        quantities: Its quantities, with their tensors.
        patients: The patients who count.
        earlier_thetas: For each earlier part of the model, the vector of all its rates.
    """
    parameters = _parameters_by_quantity(model, process, quantities)
    column_groups = _groups_by_column(model, process, quantities, patients)
    midline_groups = _groups_by_midline(model, quantities, parameters, patients)
    verdict = Support(
        sites=_unsupported_sites(process, parameters, patients),
        groups=tuple(_small_groups(column_groups, parameters, patients)),
        cautions=tuple(_cautions_about_outcomes(process, patients)),
        gaps=tuple(_gaps_within_groups(process, midline_groups + column_groups, patients)),
    )

    # An earlier part that shares parameters with this one may make up for its gaps.
    if parameters["b_ipsi"].isdisjoint(_free_parameters(model, *earlier_thetas)):
        for sentence in verdict.sentences():
            warn(sentence)
    for sentence in verdict.cautions:
        warn(sentence)
    return verdict


# Which parameters enter which quantity.


def _free_parameters(model: pm.Model, *tensors: Variable) -> set[Variable]:
    """Give the model's free variables that tensors depend on, also through a prior."""
    return set(ancestors(tensors)) & set(model.free_RVs)


def _parameters_by_quantity(
    model: pm.Model, process: Process, quantities: Quantities
) -> Parameters:
    """Give the free parameters of each quantity, with those of its terms and of what it blends."""
    parameters = {}
    for quantity in process.quantities:
        inputs = [quantities[part.name] for part in process.with_inputs(quantity)]
        pieces = [piece for stated in inputs for piece in stated.pieces.values()]
        parameters[quantity.name] = _free_parameters(model, *pieces)
    return parameters


# Sites at which the whole cohort says too little.


def _unsupported_sites(
    process: Process, parameters: Parameters, patients: CountedPatients
) -> dict[str, str]:
    """Give the weak sites that a free rate spreads to, each with the reason why it is weak.

    A rate that the model fixes has no prior to fall back on.
    """
    weak = _weak_sites(process, patients)
    unsupported: set[str] = set()
    for rate, side in _FROM_TUMOUR.items():
        if parameters.get(rate):
            unsupported.update(f"{side} {level}" for level in process.graph.levels)
    for rate in _ALONG_ARCS:
        if parameters.get(rate):
            unsupported |= _uninformed_sites(process, rate, weak)
    return {site: reason for site, reason in weak.items() if site in unsupported}


def _weak_sites(process: Process, patients: CountedPatients) -> dict[str, str]:
    """Give each weak site with its reason. One table in which a blank may mean no is enough."""
    cohort = patients.cohort
    levels = process.graph.levels
    weak = support.judge_sites(patients.consensus, process.sides, levels)

    # Other tables, or surgery in a few patients, would hide the blanks of one table's imaging.
    imaging = [
        name
        for name in process.raw or cohort.usable_modalities()
        if not cohort.modalities[name].microscopic and name not in cohort.recoding.derived
    ]
    readings = cohort.readings.at_levels(cohort.readings.of_modalities(imaging), levels)
    any_imaging = readings.max(axis=1, initial=UNKNOWN)
    for file, rows in cohort.origin.groupby("file").indices.items():
        for s, v in np.ndindex(patients.consensus.shape[1:]):
            for findings in (patients.consensus[rows, s, v], any_imaging[rows, s, v]):
                if support.never_negative(findings) and UNKNOWN in findings:
                    site = f"{process.sides[s]} {levels[v]}"
                    # The fit stores this, and may be shared, so it names no folder.
                    weak.setdefault(site, f"in {Path(str(file)).name} {support.BLANKS}")
    return weak


def _uninformed_sites(process: Process, name: str, weak: Collection[str]) -> set[str]:
    """Give the weak sites that a quantity spreads to, unless the other side informs it there.

    For example, both sides share `t` by default. Then `t` of II-III is uninformed only if both
    ipsi III and contra III are weak.
    """
    arc_ends = [end for _, end in process.graph.arcs]
    uninformed: set[str] = set()
    for rates, levels in ((_FROM_TUMOUR, process.graph.levels), (_ALONG_ARCS, arc_ends)):
        sides = [
            side
            for rate, side in rates.items()
            if side in process.sides and _enters_rate(process, name, rate)
        ]
        for level in levels:
            sites = {f"{side} {level}" for side in sides}
            if sites.issubset(weak):
                uninformed |= sites
    return uninformed


def _enters_rate(process: Process, name: str, rate: str) -> bool:
    """Tell whether a quantity is this rate, stands in for it, shifts it or is blended into it."""
    quantity = process.quantity_or_stand_in(rate)
    return quantity is not None and process.by_name[name] in process.with_inputs(quantity)


# Groups of patients that have parameters of their own.


def _groups_by_column(
    model: pm.Model, process: Process, quantities: Quantities, patients: CountedPatients
) -> list[_Group]:
    """Find the labels for which some quantity learns nothing from the other patients."""
    groups = []
    for j, column in enumerate(process.columns):
        labels = process.coords[column]
        unpooled: dict[Label, list[str]] = {}
        for stated, key in _unshared_pieces(model, quantities, column):
            is_unpooled = _has_parameter_per_site(model, stated, stated.pieces[key])
            # A piece of a dict serves one label, and a single tensor serves all.
            for label in labels if key is None else [key]:
                unpooled.setdefault(label, [])
                if is_unpooled:
                    unpooled[label].append(stated.name)
        for term in process.quantities:
            if term.number_column == column and term.missing:
                if_missing = quantities[term.missing].pieces.values()
                if _free_parameters(model, *if_missing):
                    unpooled.setdefault(MISSING, [])
        for i, label in enumerate(labels):
            if label in unpooled:
                groups.append(_Group(column, label, patients.strata[:, j] == i, unpooled[label]))
    return groups


def _groups_by_midline(
    model: pm.Model,
    quantities: Quantities,
    parameters: Parameters,
    patients: CountedPatients,
) -> list[_Group]:
    """Give the lateral and the crossed tumours, if their contralateral rates share no parameter."""
    if "b_crossed" not in parameters or parameters["b_crossed"] & parameters["b_contra"]:
        return []
    groups = []
    for status, label, rate in ((0, "no", "b_contra"), (1, "yes", "b_crossed")):
        stated = quantities[rate]
        if any(_has_parameter_per_site(model, stated, piece) for piece in stated.pieces.values()):
            groups.append(_Group("midline", label, patients.cohort.midline() == status, [rate]))
    return groups


def _unshared_pieces(
    model: pm.Model, quantities: Quantities, column: str
) -> Iterator[tuple[StatedQuantity, Label | None]]:
    """Yield the quantity and key of each free piece that shares no parameter between labels."""
    parameters_by_key: dict[Label | None, set[Variable]] = {}
    for stated in quantities.values():
        for key, piece in stated.pieces.items():
            parameters_by_key.setdefault(key, set()).update(_free_parameters(model, piece))

    for stated in quantities.values():
        if column not in stated.quantity.by:
            continue
        for key, piece in stated.pieces.items():
            parameters = _free_parameters(model, piece)
            if key is None:
                unshared = all(_has_entry_per_label(model, rv, column, piece) for rv in parameters)
            else:
                others = [rvs for other_key, rvs in parameters_by_key.items() if other_key != key]
                unshared = all(parameters.isdisjoint(rvs) for rvs in others)
            if parameters and unshared:
                yield stated, key


def _has_entry_per_label(model: pm.Model, rv: Variable, column: str, piece: Variable) -> bool:
    """Tell whether a parameter of a piece has a separate entry for each label of the column."""
    if rv is piece or column in model.named_vars_to_dims.get(rv.name, ()):
        return True
    # Without names, only an entry-by-entry function shows it. A spline shares its coefficients.
    nodes = toposort([piece], blockers=model.free_RVs)
    is_entrywise = all(isinstance(node.op, Elemwise | DimShuffle) for node in nodes)
    return is_entrywise and rv.broadcastable == piece.broadcastable


def _has_parameter_per_site(model: pm.Model, stated: StatedQuantity, piece: Variable) -> bool:
    """Tell whether each level or arc has a parameter, so that findings elsewhere cannot help."""
    if stated.piece_dims[-1:] not in (("level",), ("arc",)):
        return False
    if dims_of(model, piece)[-1]:
        return True  # A named dimension runs along the levels or arcs.
    parameters = _free_parameters(model, piece)
    if any(rv.ndim == piece.ndim and rv.name not in model.named_vars_to_dims for rv in parameters):
        return True  # A parameter without names has all axes of the piece.
    # A list of single numbers has its parameters one by one.
    length = piece.type.shape[0] or np.inf
    return piece.ndim == 1 and len(parameters) >= length


def _small_groups(
    groups: Sequence[_Group], parameters: Parameters, patients: CountedPatients
) -> Iterator[tuple[str, Label, int]]:
    """Yield the column, label and size of each group that is too small for its own parameters."""
    if parameters.get("b_crossed"):
        yield from support.judge_midline(patients.cohort.midline())
    for group in groups:
        size = int(group.members.sum())
        if size < MIN_PATIENTS:
            yield group.column, group.label, size


def _gaps_within_groups(
    process: Process, groups: Sequence[_Group], patients: CountedPatients
) -> Iterator[support.Gap]:
    """Yield the column, label and sites where a group says too little about its unpooled rates."""
    for group in groups:
        consensus = patients.consensus[group.members]
        weak = support.judge_sites(consensus, process.sides, process.graph.levels, MIN_PATIENTS)
        uninformed: set[str] = set()
        for name in group.unpooled:
            uninformed |= _uninformed_sites(process, name, weak)
        if uninformed:
            yield group.column, group.label, tuple(site for site in weak if site in uninformed)


# Columns that follow from the findings.


def _cautions_about_outcomes(process: Process, patients: CountedPatients) -> Iterator[str]:
    """Yield a sentence for each use of an outcome column: to select, to weigh or to explain."""
    cohort = patients.cohort
    if cohort.selected_on:
        yield outcomes.caution(outcomes.SELECTED, cohort.selected_on)
    if patients.weighted_by:
        yield outcomes.caution(outcomes.WEIGHTED, patients.weighted_by)
    for j, column in enumerate(process.columns):
        if outcomes.outcome_columns([column]):
            yield outcomes.caution(outcomes.DEPENDS, [column])
        elif column not in DESCRIBED:  # Those describe the tumour or the hospital.
            sources = outcomes.determining_outcome(cohort.table, patients.strata[:, j])
            if sources:
                yield outcomes.caution(f"{outcomes.DEPENDS} {column}, and so on", sources)
