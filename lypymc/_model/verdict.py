"""Judge what a cohort can tell a model, and warn of what it cannot."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from lypymc._data.cohorts import outcomes
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain import support
from lypymc._domain.arrays import Findings, Positions
from lypymc._domain.labels import Label
from lypymc._domain.process import Process
from lypymc._errors import warn
from lypymc._fits.recording import DESCRIBED
from lypymc._model.dims import dims_of
from lypymc._model.quantities import Given

# The side that each rate acts on.
_FROM_TUMOUR = {"b_ipsi": "ipsi", "b_contra": "contra", "b_crossed": "contra"}
_ALONG_ARCS = {"t": "ipsi", "t_micro": "ipsi", "t_contra": "contra", "t_micro_contra": "contra"}


def _parameters(model: pm.Model, piece: Variable) -> set[Variable]:
    return set(ancestors([piece])) & set(model.free_RVs)


def _sites(cohort: CohortRecord, process: Process, findings: Findings) -> dict[str, str]:
    found, levels = process.explained_states(findings), process.graph.levels
    sites = support.judge_sites(found, process.sides, levels)
    # Other tables, or surgery in a few patients, would hide the blanks of one table's imaging.
    imaging = [
        m
        for m in process.raw or cohort.usable_modalities()
        if not cohort.modalities[m].microscopic and m not in cohort.recoding.derived
    ]
    read = cohort.readings.at(cohort.readings.of(imaging), levels).max(axis=1, initial=-1)
    for file, rows in cohort.origin.groupby("file").indices.items():
        for s, v in np.ndindex(found.shape[1:]):
            own = (found[rows, s, v], read[rows, s, v])
            if any(support.never_negative(x) and (x < 0).any() for x in own):
                sites.setdefault(f"{process.sides[s]} {levels[v]}", f"in {file} {support.BLANKS}")
    return sites


def _on_their_own(
    model: pm.Model, given: Sequence[Given], process: Process, column: str
) -> dict[Label, list[str]]:
    """The labels for which some quantity learns nothing from other patients.

    Each comes with those of these quantities that learn nothing from other sites either.
    """
    sources = {
        (g.name, key): _parameters(model, piece) for g in given for key, piece in g.pieces.items()
    }
    labels: dict[Label, list[str]] = {}
    for g in (g for g in given if column in g.by):
        for key, piece in g.pieces.items():
            own = sources[g.name, key]
            if key is not None:
                others = [found for (_, k), found in sources.items() if k != key]
                alone = own.isdisjoint(set().union(*others))
            else:
                alone = all(_runs_along(model, rv, column, piece) for rv in own)
            if own and alone:
                names = [g.name] * _by_site(model, g, piece)
                for name in process.coords[column] if key is None else [key]:
                    labels.setdefault(name, []).extend(names)
    return labels


def _runs_along(model: pm.Model, rv: Variable, column: str, piece: Variable) -> bool:
    if rv is piece or column in model.named_vars_to_dims.get(rv.name, ()):
        return True
    # Without names, only an entry-by-entry function shows it. A spline shares its coefficients.
    ops = (node.op for node in toposort([piece], blockers=model.free_RVs))
    plain = all(isinstance(op, Elemwise | DimShuffle) for op in ops)
    return plain and rv.broadcastable == piece.broadcastable


def _by_site(model: pm.Model, g: Given, piece: Variable) -> bool:
    """Whether each level or arc has a parameter, so that findings elsewhere cannot stand in."""
    if g.dims[-1:] not in (("level",), ("arc",)):
        return False
    own = _parameters(model, piece)
    unnamed = [rv.ndim for rv in own if rv.name not in model.named_vars_to_dims]
    # A list of single numbers has its parameters one by one.
    listed = piece.ndim == 1 and len(own) >= (piece.type.shape[0] or np.inf)
    return bool(dims_of(model, piece)[-1]) or piece.ndim in unnamed or listed


def _left_open(process: Process, name: str, weak: Collection[str]) -> set[str]:
    """The weak sites that a quantity spreads to, unless the other side tells its value there."""
    found: set[str] = set()
    for rates, levels in (
        (_FROM_TUMOUR, process.graph.levels),
        (_ALONG_ARCS, [end for _, end in process.graph.arcs]),
    ):
        sides = {
            side
            for rate, side in rates.items()
            if side in process.sides
            and (q := process.quantity_or_stand_in(rate))
            and process.by_name[name] in process.with_inputs(q)
        }
        for sites in ({f"{side} {level}" for side in sides} for level in levels):
            found |= sites if sites <= set(weak) else set()
    return found


def _gap(process: Process, found: Findings, names: Iterable[str]) -> tuple[str, ...]:
    """The sites at which a group's findings say too little about these quantities of its own."""
    weak = support.judge_sites(found, process.sides, process.graph.levels, support.MIN_PATIENTS)
    left = {site for name in names for site in _left_open(process, name, weak)}
    return tuple(site for site in weak if site in left)


def judge(
    model: pm.Model,
    process: Process,
    given: Sequence[Given],
    cohort: CohortRecord,
    findings: Findings,
    strata: Positions,
    earlier: Sequence[Variable],
    weighted_by: Sequence[str],
) -> support.Support:
    """For findings (patient, site) and label positions (patient, column).

    `earlier` holds the rates of the model's other cohorts, which may make up for this one's gaps.
    `weighted_by` names the outcome columns behind the weights.
    """
    held = {g.name: {x for p in g.pieces.values() for x in _parameters(model, p)} for g in given}
    behind = {
        q.name: {x for p in process.with_inputs(q) for x in held[p.name]}
        for q in process.quantities
    }
    found, weak = process.explained_states(findings), _sites(cohort, process, findings)
    # A rate that the model fixes has no prior to fall back on.
    free = {side for name, side in _FROM_TUMOUR.items() if behind.get(name)}
    fed = {s for name in _ALONG_ARCS if behind.get(name) for s in _left_open(process, name, weak)}
    sites = {site: why for site, why in weak.items() if site.split()[0] in free or site in fed}
    groups = support.judge_midline(cohort.midline()) if behind.get("b_crossed") else []
    gaps: list[support.Gap] = []
    if process.has("b_crossed") and behind["b_crossed"].isdisjoint(behind["b_contra"]):
        for status, (answer, rate) in enumerate((("no", "b_contra"), ("yes", "b_crossed"))):
            (g,) = (g for g in given if g.name == rate)
            apart = [rate for piece in g.pieces.values() if _by_site(model, g, piece)]
            gaps.append(
                ("midline", answer, _gap(process, found[cohort.midline() == status], apart))
            )
    cautions = [outcomes.caution(outcomes.SELECTED, cohort.selected_on)] * bool(cohort.selected_on)
    cautions += [outcomes.caution(outcomes.WEIGHTED, weighted_by)] * bool(weighted_by)
    for j, column in enumerate(process.columns):
        sizes = np.bincount(strata[:, j], minlength=len(process.coords[column])).tolist()
        alone = _on_their_own(model, given, process, column)
        for i, (name, n) in enumerate(zip(process.coords[column], sizes, strict=True)):
            if name in alone:
                groups += [(column, name, n)] * (n < support.MIN_PATIENTS)
                gaps.append((column, name, _gap(process, found[strata[:, j] == i], alone[name])))
        if outcomes.outcome_columns([column]):
            cautions.append(outcomes.caution(outcomes.DEPENDS, [column]))
        elif column not in DESCRIBED and (
            causes := outcomes.derived_from(cohort.table, strata[:, j])
        ):
            cautions.append(outcomes.caution(f"{outcomes.DEPENDS} {column}, and so on", causes))
    verdict = support.Support(sites, tuple(groups), tuple(cautions), tuple(g for g in gaps if g[2]))
    unshared = all(behind["b_ipsi"].isdisjoint(_parameters(model, theta)) for theta in earlier)
    for sentence in verdict.sentences() * unshared + cautions:
        warn(sentence)
    return verdict
