"""The one reader of fits, which turns a file or a tree into a checked `FitRecord`.

Start at `open_parts`. Users cut, reorder and condition their fits with xarray and PyMC, so each
array is checked against what the model recorded of it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lypymc._domain import support
from lypymc._domain.arrays import Floats, Positions
from lypymc._domain.process import Process
from lypymc._domain.quantity import Quantity
from lypymc._errors import InputError, warn
from lypymc._fits.edits import draws_in_force
from lypymc._fits.parts import joined, named
from lypymc._fits.record import Fit, FitRecord, Patients, Run, Variable
from lypymc._fits.recording import (
    CHECKSUMS,
    FINDINGS,
    FORMAT,
    PART,
    PATIENTS,
    RECORD,
    REPEATED,
    WEIGHTS,
    checksums,
    finding_dims,
    from_json,
    prefixes,
)
from lypymc._fits.sample_dims import SAMPLE_DIMS
from lypymc._fits.storage import Contents, as_tree, contents, tree_contents

if TYPE_CHECKING:
    import xarray as xr

type Group = Mapping[str, Variable]

_GROUPS = ("posterior", "prior", "sample_stats", "observed_data", "constant_data")
_REPLACED = (
    "This fit's findings, columns or weights are not those that `observe` was given. Its "
    "likelihood pairs the findings row by row with the first patients' T-category, other columns "
    "and weights. For other patients, build the model again instead of calling pm.observe or pm.do."
)
# Each of PyMC's samplers records one of these statistics.
_SAMPLER_STATISTICS = ("diverging", "accept", "accepted", "beta", "nstep_in")


def open_fit(fit: Fit, name: str | None = None) -> FitRecord:
    """Open a fit as one record: that of the part called `name`, or else of all parts joined.

    Opening a file does not import xarray.
    """
    records = open_parts(fit)
    return joined(records) if name is None else named(records, name)


def open_parts(fit: Fit) -> list[FitRecord]:
    """Open one record for each call of `observe`, or only for the one that `part` has chosen.

    This warns of whatever casts doubt on every answer.
    """
    if isinstance(fit, FitRecord):
        return [fit]
    stored = contents(fit, _GROUPS)
    posterior = _group(stored, "posterior")
    constant = _group(stored, "constant_data")
    data = {**constant, **_group(stored, "observed_data")}
    # Prior draws stand in only where there is no posterior.
    drawn = draws_in_force(posterior or _group(stored, "prior"), fixed=data)
    chains, draws = _chain_and_draw_labels(drawn)
    run = _read_run(stored)

    records = []
    for prefix in prefixes(constant):
        process = _read_process(constant, prefix)
        values = {
            quantity.name: _read_quantity(process, quantity, drawn, data, len(chains) * len(draws))
            for quantity in process.quantities
        }
        patients = _read_patients(process, data, prefix)
        if patients:
            process = patients.process  # Its support may have been judged anew.
        records.append(
            FitRecord(
                process, values, chains, draws, patients, run, prior=not posterior, prefix=prefix
            )
        )
    if PART in stored.attrs:
        records = [named(records, str(stored.attrs[PART]))]

    cautions = [caution for record in records for caution in record.cautions]
    for caution in dict.fromkeys(cautions):
        warn(caution)
    return records


def patients_by_prefix(fit: Fit) -> dict[str, Patients]:
    """Read the patients of each part. This needs no draws, which PyMC's replicates come without."""
    stored = contents(fit, ("observed_data", "constant_data"))
    constant = _group(stored, "constant_data")
    data = {**constant, **_group(stored, "observed_data")}
    patients_of = {}
    for prefix in prefixes(constant):
        patients = _read_patients(_read_process(constant, prefix), data, prefix)
        if patients is None:
            raise InputError("This fit holds no patients. Give some, with cohort=.")
        for caution in patients.process.support.cautions:
            warn(caution)
        patients_of[prefix] = patients
    return patients_of


def run_of(tree: "xr.DataTree") -> Run:
    """Read the posterior and the sampler's statistics of any PyMC model, even without a record."""
    return _read_run(tree_contents(tree, ("posterior", "sample_stats")))


def part(fit: Fit, name: str) -> "xr.DataTree":
    """Choose the call of `observe` that a fit's answers are about.

    A model may call `observe` several times, each in a sub-model of its own name. If the calls
    share their rates and accuracies, answers join them, and need no choice.

    Args:
        fit: A fit, or the path of a saved one.
        name: The name of the call's sub-model, or `"main"` for a call outside any.

    Returns:
        A copy of the whole fit that remembers the choice, also when it is saved.

    Examples:
        >>> cohort = lp.load_dataset("oropharynx")
        >>> graph = lp.Graph(levels="II,III")
        >>> with pm.Model(coords=graph.coords) as model:
        ...     for sex in ("female", "male"):
        ...         with pm.Model(name=sex):
        ...             patients = cohort.select(f"sex == '{sex}'")
        ...             _ = lp.observe(patients, lp.paper_spread(graph), times=lp.paper_times())
        >>> fit = lp.sample(model, draws=20, tune=20, chains=1, progress=False)
        >>> risk = lp.risk(lp.part(fit, "female"), t_category=3, midline=False, ipsi="II")
        >>> risk.dims
        ('chain', 'draw', 'side', 'level')
    """
    tree = as_tree(fit).copy()
    tree.attrs = {**tree.attrs, PART: name}
    open_parts(tree)  # This refuses an unknown name at once.
    return tree


def _group(stored: Contents, name: str) -> Group:
    return stored.groups.get(name, {})


def _chain_and_draw_labels(drawn: Group) -> tuple[Positions, Positions]:
    for variable in drawn.values():
        sizes = dict(zip(variable.dims, variable.values.shape, strict=False))
        if sizes.get("chain") and sizes.get("draw"):
            labels = dict(zip(variable.dims, variable.axes, strict=True))
            return np.array(labels["chain"]), np.array(labels["draw"])
    raise InputError("The fit has no draws. Give what `pm.sample` returned.")


def _read_run(stored: Contents) -> Run:
    parameters = {}
    for name, variable in _group(stored, "posterior").items():
        if "chain" in variable.dims and "draw" in variable.dims:
            parameters[name] = variable.draws_first()
    observed = dict(_group(stored, "observed_data"))
    for prefix in prefixes(_group(stored, "constant_data")):
        observed.pop(prefix + FINDINGS, None)
    diverging = _group(stored, "sample_stats").get("diverging")
    return Run(
        parameters=parameters,
        divergences=None if diverging is None else int(diverging.values.sum()),
        observed=observed,
        attrs=stored.attrs,
        approximate=_is_approximate(stored, parameters),
    )


def _is_approximate(stored: Contents, parameters: Group) -> bool:
    """Tell whether the draws come from an approximation, a single point or a selection."""
    # Without resampling, Pathfinder calls each of its paths a chain.
    if "pathfinder" in stored.names or not parameters:
        return True
    if any(len(variable.values) != 1 for variable in parameters.values()):
        return False
    # One chain is a sampler's only if the sampler's statistics are of one chain too.
    n_chains_sampled = {
        variable.values.shape[variable.dims.index("chain")]
        for name, variable in _group(stored, "sample_stats").items()
        if name in _SAMPLER_STATISTICS and "chain" in variable.dims
    }
    return n_chains_sampled != {1}


def _read_process(constant: Group, prefix: str) -> Process:
    try:
        return from_json(str(constant[prefix + FORMAT].labels[prefix + RECORD][0]))
    except InputError:  # This is a ValueError too, and has a better message.
        raise
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError("The fit's description of its model is damaged. Fit again.") from None


def _read_array(process: Process, group: Group, name: str, dims: Sequence[str]) -> Floats:
    """Give a variable's values along `dims`, if its dimensions and labels are still the model's."""
    variable = group[name]
    stored_dims = tuple(process.renamed.get(dim, dim) for dim in dims)
    if set(variable.dims) != set(stored_dims):
        raise InputError(f"The fit's {name} must keep its dimensions {stored_dims}.")
    for dim, stored_dim in zip(dims, stored_dims, strict=True):
        labels = list(map(str, variable.labels.get(stored_dim, ())))
        if dim in process.coords and labels != list(map(str, process.coords[dim])):
            raise InputError(
                f"The fit was cut or reordered along {dim!r}. Select only chains and draws."
            )
    return variable.transposed(stored_dims).values


def _read_quantity(
    process: Process, quantity: Quantity, drawn: Group, data: Group, n_draws: int
) -> Floats:
    """Gather a quantity from its variables, shaped (draw, *dims). A constant has one draw."""
    dims = quantity.dims
    shape = process.shape(quantity)
    if quantity.keyed:  # Each label of the first dimension has a variable of its own.
        dims = dims[1:]
        shape = shape[1:]

    pieces = []
    for name in quantity.variables:
        if 0 in shape:  # The graph has no arcs.
            pieces.append(np.zeros((1, *shape)))
        elif name in process.constants:
            pieces.append(process.constants[name].reshape(1, *shape))
        elif name in drawn:
            piece = _read_array(process, drawn, name, (*SAMPLE_DIMS, *dims))
            pieces.append(piece.reshape(n_draws, *shape))
        elif name in data:  # `pm.do` or `pm.observe` has fixed it.
            pieces.append(_read_array(process, data, name, dims).reshape(1, *shape))
        else:
            raise InputError(f"The fit lacks the variable {name!r}. Sample without var_names=.")
    values = np.stack(np.broadcast_arrays(*pieces), axis=1) if quantity.keyed else pieces[0]

    # A term may be any finite number. All else is a probability, but for rounding.
    if quantity.is_term and np.isfinite(values).all():
        return values.astype(float)
    if not (np.abs(values - 0.5) < 0.5 + 1e-9).all():
        raise InputError(f"The fit's {quantity.name} has values that are no probabilities.")
    return values.clip(0, 1).astype(float)


def _read_patients(process: Process, data: Group, prefix: str) -> Patients | None:
    """Read a part's patients, if the fit holds them.

    What they support is judged anew if the fit does not say, as in version 1, or if the checksums
    show that it was judged on other patients.
    """
    if prefix + FINDINGS not in data or prefix + PATIENTS not in data:
        return None
    patient_dim, site_dim = finding_dims(process, prefix)
    findings = _read_array(process, data, prefix + FINDINGS, (patient_dim, site_dim))
    codes = _read_array(process, data, prefix + PATIENTS, (patient_dim, f"{prefix}column"))
    if len(findings) != len(codes):
        raise InputError("The fit's findings and columns are of different patients. Fit again.")
    weights = data.get(prefix + WEIGHTS)
    repeated = data.get(prefix + REPEATED)
    patients = Patients(
        process,
        findings.astype(np.int8),
        codes.astype(int),
        weights=weights.values if weights else None,
        repeated=repeated.values != 0 if repeated else None,
    )

    cautions = process.support.cautions
    if prefix + CHECKSUMS in data:
        current = checksums(patients.findings, patients.codes, patients.weights)
        if np.array_equal(data[prefix + CHECKSUMS].values, current):
            return patients
        cautions += (_REPLACED,)
    verdict = replace(_support_judged_anew(patients), cautions=cautions)
    return replace(patients, process=replace(process, support=verdict))


def _support_judged_anew(patients: Patients) -> support.Support:
    """Judge the sites and the midline groups from the findings. The rest would need the model."""
    process = patients.process
    states = process.explained_states(patients.findings)
    sites = support.judge_sites(states, process.sides, process.graph.levels)
    groups = [group for group in process.support.groups if group[0] != "midline"]
    if process.has("b_crossed"):
        groups += support.judge_midline(patients.midline)
    return replace(process.support, sites=sites, groups=tuple(groups))
