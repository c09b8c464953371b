"""What each patient's findings say of the variables that the likelihood sums out.

For the component k, the time of diagnosis t and one draw, Bayes' rule gives

    P(k, t | findings) = P(k, t, findings) / P(findings),

and likewise for whether the tumour has crossed the midline by then.
"""

import numpy as np
import xarray as xr

from lypymc._answers import marks
from lypymc._answers.cohort_columns import with_ids
from lypymc._answers.findings import RowFindings
from lypymc._answers.hidden_state import StateDistribution, integrate
from lypymc._answers.pointwise import ObservedRows
from lypymc._data.cohorts.cohort import Cohort, record_of
from lypymc._domain.arrays import Floats, Positions
from lypymc._domain.quantity import COMPONENT
from lypymc._errors import InputError
from lypymc._fits.reader import open_fit
from lypymc._fits.record import Fit

# The draws go in blocks whose results have about this many numbers, to bound the memory.
_NUMBERS_PER_BLOCK = 2**24


def latent(fit: Fit, cohort: Cohort | None = None) -> xr.Dataset:
    """Compute each patient's posterior of the time of diagnosis, the component and the crossing.

    Each is a mean over the fit's draws of the probability given the patient's own findings, as the
    model observes them. For the fit's own patients, that is the exact posterior. New patients do
    not change the draws.

    Args:
        fit: A fit, or the path of a saved one.
        cohort: Any patients. By default those of the fit.

    Returns:
        Three variables. `diagnosis` (patient, time) is the probability that the patient was
        diagnosed at that time step. `mixing` (patient, component) is that of each hidden class; a
        model without classes has one. `crossed` (patient) is the probability that the tumour
        extends over the midline, which is 0 or 1 where that was observed. If `cohort` is given and
        has a column `id`, that is a coordinate.

    Examples:
        More involved levels speak for a later diagnosis:

        >>> table = pd.DataFrame({
        ...     "t_category": [2, 2],
        ...     "CT_ipsi_II": [False, True],
        ...     "CT_ipsi_III": [False, True],
        ... })
        >>> hidden = lp.latent(lp.shipped_fit(), lp.read_cohort(table))
        >>> mean_time = (hidden["diagnosis"] * hidden["time"]).sum("time")
        >>> mean_time.values.round().tolist()
        [2.0, 4.0]
    """
    rows = ObservedRows.of_cohort(open_fit(fit), cohort, scored=False)
    record = rows.record
    process = record.process
    marks.warn_of_sites(record)
    findings = RowFindings.of(record, rows.findings)
    emissions = findings.cached_emissions(record)

    def measure(distribution: StateDistribution, some: Positions) -> Floats:
        """Lay P(t, findings), P(k, findings) and P(crossed, findings) side by side."""
        ipsi, contra = emissions(distribution, some)
        joint = distribution.by_component_and_time(ipsi, contra)
        by_component = np.zeros((*joint.shape[:2], process.n_components))
        by_component[..., distribution.components] = joint.sum(axis=3)
        is_crossed = np.arange(contra.shape[-1]) >= process.n_states
        crossed = distribution.by_course(ipsi, contra * is_crossed).sum(axis=2, keepdims=True)
        return np.concatenate([joint.sum(axis=2), by_component, crossed], axis=2)

    shape = (process.n_times + process.n_components + 1,)
    means = np.zeros((len(rows.findings), *shape))
    cost = findings.cost(record)
    for block in record.blocks(max(1, _NUMBERS_PER_BLOCK // means.size)):
        weights = integrate(block, rows.shares, findings.status, shape, measure, cost=cost)
        total = weights[..., : process.n_times].sum(axis=2)
        _check_possible(total.all(axis=0)[rows.row_of], cohort)
        means += np.einsum("dre,dr->re", weights, 1 / total) / len(record)

    by_patient = np.minimum(means[rows.row_of], 1)  # Rounding could lift a certainty above 1.
    diagnosis, mixing, crossed = np.split(by_patient, [process.n_times, -1], axis=1)
    variables = {
        "diagnosis": (("patient", "time"), diagnosis),
        "mixing": (("patient", COMPONENT), mixing),
        "crossed": ("patient", crossed[:, 0]),
    }
    coords = {
        "patient": range(len(by_patient)),
        "time": process.coords["time"],
        COMPONENT: process.coords.get(COMPONENT, [0]),
    }
    result = marks.marked(xr.Dataset(variables, coords), np.array(record.prior))
    return with_ids(result, cohort)


def _check_possible(is_possible: np.ndarray, cohort: Cohort | None) -> None:
    if is_possible.all():
        return
    patient = int(is_possible.argmin())
    place = f"Patient {patient}" if cohort is None else record_of(cohort).place(patient)
    raise InputError(
        f"{place}: the model gives these findings probability 0, so they say nothing of its hidden "
        "variables. Check them against the rates and accuracies that it fixes at 0 or 1."
    )
