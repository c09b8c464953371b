"""How often a pattern was seen, beside how often the model expects it in the same patients."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from lypymc._answers import marks
from lypymc._answers.bayes import true_outcomes
from lypymc._answers.cohort_columns import select_patients
from lypymc._answers.consensus import chance_called_involved, examinations
from lypymc._answers.findings import RowFindings, group_alike
from lypymc._answers.hidden_state import StateDistribution, integrate
from lypymc._answers.new_patients import on_cohort
from lypymc._answers.strata import shares_of
from lypymc._data.cohorts.cohort import Cohort
from lypymc._data.questions import patterns
from lypymc._domain.arrays import UNKNOWN, Findings, Floats, Mask, Positions
from lypymc._domain.labels import Label, as_label
from lypymc._errors import InputError
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit, FitRecord, Patients


class NoPatients(InputError):
    """No patient of the fit is in the scenario."""


def _observed_atoms(patients: Patients) -> dict[patterns.Atom, Findings]:
    """Return the patients' consensus at each site, and their midline status."""
    states, status = patients.states()
    observed = {site: states[:, *site] for site in np.ndindex(states.shape[1:])}
    return observed | {patterns.midline_atom(patients.process): status}


def _predicted_share(
    record: FitRecord,
    chosen: Mask,
    status: Findings,
    atoms: set[patterns.Atom],
    pattern: patterns.Pattern,
    condition: patterns.Pattern | None,
) -> Floats:
    """Predict the share of the chosen patients whose consensus shows a pattern, for each draw.

    With G_i for all that the model is given of patient i, it is the mean over these patients of

        P(pattern, condition, G_i) / P(condition, G_i).

    Args:
        record: The fit.
        chosen: Which of its patients count.
        status: For all its patients, the midline status to condition on.
        atoms: The atoms of the pattern and the condition.
        pattern: The statement whose share is asked for.
        condition: A statement that holds in all chosen patients.
    """
    process = record.process
    sites = sorted(atoms - {patterns.midline_atom(process)})
    status = status[chosen]
    strata = record.patients.strata[chosen]
    findings = record.patients.findings[chosen]
    given_findings = process.conditioned_on(findings)
    examined = examinations(process, findings)
    first, row_of = group_alike(
        status, strata, given_findings, *(examined[:, :, *site] for site in sites)
    )
    given = replace(RowFindings.of(record, given_findings[first]), status=status[first])

    # Both masks are by ipsilateral and contralateral outcome of the atoms.
    atom_values = patterns.outcomes(atoms)
    numerator = pattern.holds(atom_values)
    denominator = condition.holds(atom_values) if condition else np.ones_like(numerator)
    numerator = numerator & denominator

    def measure(distribution: StateDistribution, rows: Positions) -> Floats:
        # Midline status is observed without error. For the sites, the consensus takes its place.
        outcomes = {atom: true_outcomes(process, atom) for atom in atoms}
        examined_rows = examined[first[rows]]
        for site in sites:
            involved = chance_called_involved(process, given, distribution, examined_rows, site)
            outcomes[site] = np.stack([1 - involved, involved], axis=2)
        joint = distribution.joint(*given.emissions(process, distribution, rows, outcomes))
        return np.stack([joint[:, :, mask].sum(axis=2) for mask in (numerator, denominator)], -1)

    n_states = process.n_conditions ** len(process.graph.levels)
    cost = numerator.size + n_states * sum(numerator.shape)
    weights = integrate(record, shares_of(strata[first]), given.status, (2,), measure, cost=cost)
    if not weights[..., 1].all():
        raise InputError("The model gives the scenario probability 0, so it predicts nothing.")
    chances = weights[..., 0] / weights[..., 1]
    return chances @ np.bincount(row_of) / len(row_of)


def _beta_quantiles(k: int, n: int, n_draws: int) -> Floats:
    """Represent Beta(k + 1, n - k + 1) by evenly spaced quantiles, in a fixed random order."""
    # Every plot loads this file, and starts faster without SciPy.
    from scipy.special import betaincinv

    ranks = np.random.default_rng(0).permutation(n_draws)
    return betaincinv(k + 1, n - k + 1, (ranks + 0.5) / n_draws)


def _common_labels(patients: Patients, chosen: Mask) -> Mapping[str, Label]:
    """Find the labels, in the columns of the process, that all chosen patients have in common."""
    common = {}
    for column in patients.process.columns:
        labels = patients.column(column)[chosen]
        if len(set(labels)) == 1:
            common[column] = labels[0]
    return common


def prevalence(
    fit: Fit,
    pattern: patterns.PatternLike,
    *,
    given: patterns.PatternLike | None = None,
    midline: bool | str | None = None,
    cohort: Cohort | None = None,
    **columns: object,
) -> xr.Dataset:
    """Compare the observed share of patients with a pattern to the share that the fit predicts.

    The `n` patients are those of the scenario in whom every site of `pattern` and `given` is
    known, and `given` holds. The prediction is for exactly them. If the model was fitted to raw
    readings, both refer to the consensus of the modalities that each patient had, and the
    prediction is given those readings that the model was given. `scan` tries many patterns at once.

    Args:
        fit: A fit, or the path of a saved one.
        pattern: Text such as `"contra II and not III"` or `"midline"`, or a dict such as
            `{"contra II": True, "contra III": False}`. Other levels are ignored.
        given: A second pattern. Only patients who show it count, and the prediction is conditioned
            on it.
        midline: Selects the patients with this midline status: True, False or `"unknown"`. By
            default all count.
        cohort: These patients instead of the fit's. Any of their columns can then be named.
        **columns: Selects the patients with this value, or one of a list: `t_group="early"`.

    Returns:
        A dataset with the coordinates `k` and `n`, for the pattern in k of n patients, and two
        variables by `chain` and `draw`. `predicted` is the model's share. `observed` holds
        quantiles of the Beta(k + 1, n - k + 1) posterior, in a fixed random order.

    Raises:
        InputError: If the scenario has no patients.

    Examples:
        >>> fit = lp.shipped_fit("oropharynx")
        >>> cohort = lp.load_dataset("oropharynx")
        >>> share = lp.prevalence(
        ...     fit, "contra II", given="ipsi II", cohort=cohort, t_group="early", midline=False
        ... )
        >>> int(share["k"]), int(share["n"])
        (24, 272)
        >>> print(f"{share['predicted'].mean():.0%}")
        8%
    """
    record = open_fit(fit)
    if isinstance(cohort, Cohort):
        record = on_cohort(record, cohort, columns)
    elif cohort is not None:  # A model may have a column of that name.
        columns["cohort"] = cohort
    process = record.process
    event = patterns.parse(process, pattern)
    condition = None if given is None else patterns.parse(process, given)
    if patterns.midline_atom(process) in event.atoms and process.midline != "data":
        raise InputError("Midline status was not data in this fit, so it has no prevalence.")

    # Select the patients, and describe the selection in words.
    patients = record.patients
    observed = _observed_atoms(patients)
    status = patients.midline
    atoms = set(event.atoms)
    scenario = {column: value for column, value in columns.items() if value is not None}
    chosen = select_patients(patients, scenario, midline)
    if midline is not None:
        scenario["midline"] = as_label(midline)
    if condition:
        chosen &= condition.holds(observed)
        scenario["given"] = condition.text
        atoms.update(condition.atoms)
    for atom in atoms:
        chosen &= observed[atom] != UNKNOWN
    text = ", ".join(f"{name} {value}" for name, value in scenario.items()) or "all patients"
    if not chosen.any():
        raise NoPatients(
            f"There are no patients with {event.text} known among: {text}. Widen the scenario."
        )

    # Midline status is predicted along with the rest, unless it selects patients or is given.
    unknown = np.full_like(status, UNKNOWN)
    status_is_fixed = process.crosses and (midline is not None or process.midline == "given")
    fixed_status = status if status_is_fixed else unknown
    predicted = _predicted_share(record, chosen, fixed_status, atoms, event, condition)
    k = int(event.holds(observed)[chosen].sum())
    n = int(chosen.sum())
    variables = {
        "observed": record.labelled(_beta_quantiles(k, n, len(record)), "observed"),
        "predicted": record.labelled(predicted, "predicted"),
    }
    result = xr.Dataset(variables, {"k": k, "n": n}, {"pattern": event.text, "scenario": text})

    # Only a group to which all of these patients belong decides their share.
    common_status = unknown if midline is None else status[chosen]
    common_labels = _common_labels(patients, chosen)
    from_prior = marks.from_prior(record, [common_labels], common_status[:1], atoms)
    return marks.marked(result, from_prior[0])
