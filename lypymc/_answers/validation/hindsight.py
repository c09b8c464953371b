"""Deal with readings that are no prediction, since they were made when the truth was known.

What a public data set is known to hold of these is left out. In other tables there are only signs
of them, which can mislead, so those readings stay and get a warning. Each function returns notes
for `Validation.notes`. These go into pages, and so count no patients.
"""

from collections.abc import Sequence

from lypymc._data.cohorts import dates, rearranging
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN
from lypymc._errors import listing, warn

# No examination is right in so many involved levels and in so many healthy ones without a single
# error. One that is right in 9 of 10 would do that once in 200 times.
_MIN_INVOLVED = 10
_MIN_HEALTHY = 40


def without_hindsight(cohort: CohortRecord, truth: str) -> tuple[CohortRecord, list[str]]:
    """Blank the readings that the cohort knows to follow from surgery."""
    names = []
    for name, patients in cohort.hindsight.items():
        if name != truth and cohort.readings.is_read(name)[patients].any():
            cohort = rearranging.blank(cohort, [name], patients)
            names.append(name)
    if not names:
        return cohort, []
    note = (
        f"Some readings of {listing(names)} are left out, since the data set has them from the "
        "pathology or from after the dissection."
    )
    return cohort, [note]


def warn_of_late(cohort: CohortRecord, readings: Sequence[str], truth: str) -> list[str]:
    """Warn of the readings that are dated after the truth."""
    late = dates.dated_after(cohort, readings, truth)
    if not late:
        return []
    warn(
        f"These readings are dated after the {truth}, and are scored as if they came before:\n"
        f"{dates.describe(cohort, late)}\n"
        "A scan of a dissected neck predicts nothing. If the dates are right, leave them out with "
        f"--blank-late {','.join(late)} (in Python: cohort.blank_late)."
    )
    return [f"Some readings of {listing(late)} are dated after the {truth}, and still count."]


def warn_of_copies(cohort: CohortRecord, readings: Sequence[str], truth: str) -> list[str]:
    """Warn of a modality that never differs from the truth in one of the cohort's files."""
    notes = []
    true_values = cohort.readings.of_modalities([truth])
    for name in readings:
        values = cohort.readings.of_modalities([name])
        for file, rows in cohort.origin.groupby("file", sort=False).indices.items():
            is_compared = (values[rows] != UNKNOWN) & (true_values[rows] != UNKNOWN)
            read = values[rows][is_compared]
            are_many = (read == 1).sum() >= _MIN_INVOLVED and (read == 0).sum() >= _MIN_HEALTHY
            if are_many and (read == true_values[rows][is_compared]).all():
                warn(
                    f"{file}: {name} equals the {truth} in all {len(read)} levels that have both. "
                    "If it was copied from it, the scores mean nothing: leave it out with "
                    "--readings or readings=."
                )
                notes = [f"Some readings never differ from the {truth}, and may be a copy of it."]
    return notes
