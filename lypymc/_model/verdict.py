"""Judge what a cohort can tell a model, and warn of what it cannot."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from pytensor.graph import Variable
from pytensor.graph.traversal import ancestors

from lypymc._data.cohorts import outcomes
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain import support
from lypymc._domain.arrays import Findings, Positions
from lypymc._domain.labels import Label
from lypymc._domain.process_spec import Spec
from lypymc._errors import warn
from lypymc._fits.recording import DESCRIBED
from lypymc._model.quantities import Given


def _parameters(model: pm.Model, piece: Variable) -> set[Variable]:
    return set(ancestors([piece])) & set(model.free_RVs)


def _sites(cohort: CohortRecord, spec: Spec, findings: Findings) -> dict[str, str]:
    found, levels = spec.explained(findings), spec.graph.levels
    sites = support.judge_sites(found, spec.sides, levels)
    # Other tables, or surgery in a few patients, would hide the blanks of one table's imaging.
    imaging = [
        m
        for m in spec.raw or cohort.usable_modalities()
        if not cohort.modalities[m].microscopic and m not in cohort.recoding.derived
    ]
    read = cohort.readings.at(cohort.readings.of(imaging), levels).max(axis=1, initial=-1)
    for file, rows in cohort.origin.groupby("file").indices.items():
        for s, v in np.ndindex(found.shape[1:]):
            own = (found[rows, s, v], read[rows, s, v])
            if any(support.never_negative(x) and (x < 0).any() for x in own):
                sites.setdefault(f"{spec.sides[s]} {levels[v]}", f"in {file} {support.BLANKS}")
    return sites


def _on_their_own(model: pm.Model, given: Sequence[Given], spec: Spec, column: str) -> set[Label]:
    """The labels for which some quantity learns nothing from other patients."""
    sources = {
        (g.name, key): _parameters(model, piece) for g in given for key, piece in g.pieces.items()
    }
    labels = set()
    for g in (g for g in given if column in g.by):
        for key, piece in g.pieces.items():
            own = sources[g.name, key]
            if key is not None:
                others = [found for (_, k), found in sources.items() if k != key]
                labels |= {key} if own and own.isdisjoint(set().union(*others)) else set()
            elif own == {piece} or (
                own and all(column in model.named_vars_to_dims.get(rv.name, ()) for rv in own)
            ):
                labels |= set(spec.coords[column])
    return labels


def judge(
    model: pm.Model,
    spec: Spec,
    given: Sequence[Given],
    cohort: CohortRecord,
    findings: Findings,
    strata: Positions,
    earlier: Sequence[Variable],
) -> support.Support:
    """For findings (patient, site) and label positions (patient, column).

    `earlier` holds the rates of the model's other cohorts, which may make up for this one's gaps.
    """
    free = {g.name for g in given if any(_parameters(model, p) for p in g.pieces.values())}
    # A rate that the model fixes has no prior to fall back on.
    sites = {
        site: why
        for site, why in _sites(cohort, spec, findings).items()
        if f"b_{site.split()[0]}" in free
    }
    groups = support.judge_midline(cohort.midline()) if "b_crossed" in free else []
    cautions = [outcomes.caution(outcomes.SELECTED, cohort.selected_on)] * bool(cohort.selected_on)
    for j, column in enumerate(spec.columns):
        sizes = np.bincount(strata[:, j], minlength=len(spec.coords[column])).tolist()
        alone = _on_their_own(model, given, spec, column)
        for name, n in zip(spec.coords[column], sizes, strict=True):
            groups += [(column, name, n)] * (name in alone and n < support.MIN_PATIENTS)
        if outcomes.outcome_columns([column]):
            cautions.append(outcomes.caution(outcomes.DEPENDS, [column]))
        elif column not in DESCRIBED and (
            behind := outcomes.derived_from(cohort.table, strata[:, j])
        ):
            cautions.append(outcomes.caution(f"{outcomes.DEPENDS} {column}, and so on", behind))
    own = set().union(*(_parameters(model, p) for g in given[:1] for p in g.pieces.values()))
    unshared = all(own.isdisjoint(_parameters(model, theta)) for theta in earlier)
    for sentence in [support.sites_sentence(sites)] * bool(sites and unshared) + cautions:
        warn(sentence)
    return support.Support(sites, tuple(groups), tuple(cautions))
