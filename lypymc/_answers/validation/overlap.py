"""Whether a fit has seen a table's patients, or any like them."""

from collections import Counter

import numpy as np

from lypymc._answers.new_patients import findings_in
from lypymc._data.cohorts.record import CohortRecord
from lypymc._domain.arrays import UNKNOWN, Mask, Positions
from lypymc._domain.labels import MISSING, as_label
from lypymc._domain.support import MIN_CELL
from lypymc._errors import listing
from lypymc._fits.record import FitRecord

# Of the smaller of two groups. Unrelated cohorts share only their common patterns.
_MATCHED = 0.9


def _among(record: FitRecord, cohort: CohortRecord, column: str, length: int | None = None) -> Mask:
    """Whether the fit had each patient's label. True where that cannot be told."""
    seen = {str(name)[:length] for name in dict(record.process.described).get(column, [MISSING])}
    if column not in cohort.table or seen == {str(MISSING)[:length]}:
        return np.ones(len(cohort), bool)
    values = map(as_label, cohort.table[column])
    return np.array([value == MISSING or str(value)[:length] in seen for value in values])


def _matched(record: FitRecord, cohort: CohortRecord) -> Mask:
    """The patients whose columns and findings are those of one in the fit."""
    fitted, process = record.patients, record.process
    columns = [
        c for c in ("hospital", "t_category") if c in dict(process.described) and c in cohort.table
    ]
    theirs = zip(
        *map(fitted.column, columns),
        map(bytes, process.consensus_states(fitted.findings) == 1),
        fitted.midline,
        strict=True,
    )
    found = process.consensus_states(findings_in(process, cohort)) == 1
    ours = list(
        zip(
            *(map(as_label, cohort.table[c]) for c in columns),
            map(bytes, found),
            cohort.midline(),
            strict=True,
        )
    )
    left, matched = Counter(theirs), np.zeros(len(cohort), bool)
    grouped = int("hospital" in columns)
    sizes = Counter(key[:grouped] for key in left.elements())
    for i, key in enumerate(ours):
        matched[i] = left[key] > 0
        left[key] -= 1
    # A model may have blanked the midline status, as that of central tumours does.
    for i in np.flatnonzero(~matched).tolist():
        blanked = (*ours[i][:-1], UNKNOWN)
        matched[i] = left[blanked] > 0
        left[blanked] -= 1
    for group in {key[:grouped] for key in ours}:
        own = np.array([key[:grouped] == group for key in ours])
        matched[own] &= matched[own].sum() >= _MATCHED * min(own.sum(), sizes[group])
    return matched


def _share(k: int, n: int) -> str:
    """In words, since the sentences go into pages that must not count a few patients."""
    return "All" if k == n else "Most" if 2 * k > n else "Some"


def _usual_subsites(record: FitRecord) -> list[str]:
    if record.recorded is None:
        codes = {str(name)[:3] for name in dict(record.process.described)["subsite"]}
    else:
        counts = Counter(str(name)[:3] for name in record.patients.column("subsite"))
        codes = {code for code, n in counts.items() if n >= MIN_CELL}
    return sorted(codes - {str(MISSING)[:3]})


def other_subsites(record: FitRecord, cohort: CohortRecord) -> list[str]:
    """A sentence, if the fit has seen no tumour at the subsite of some patients."""
    like = _among(record, cohort, "subsite", 3)
    if like.all() or any(g.source == "subsite" for g in record.process.recoding.groupings):
        return []
    usual = _usual_subsites(record)
    return [
        f"{_share(int((~like).sum()), len(like))} of these patients have other subsites than "
        f"the fit's{f' (mainly {listing(usual)})' * bool(usual)}."
    ]


def overlap(record: FitRecord, cohort: CohortRecord, patients: Positions) -> tuple[int, list[str]]:
    """How many of some patients the fit seems to hold, and sentences about that."""
    like, notes = _among(record, cohort, "subsite", 3)[patients], []
    if record.recorded is not None:
        n, how = int(_matched(record, cohort)[patients].sum()), "match patients of the fit"
    else:
        named = "hospital" in cohort.table and "hospital" in dict(record.process.described)
        stated = (
            cohort.table["hospital"].notna().to_numpy() if named else np.zeros(len(cohort), bool)
        )
        n = int(((stated & _among(record, cohort, "hospital"))[patients] & like).sum())
        how = "come from the fit's own hospitals and subsites"
    if n:
        notes.append(
            f"{_share(n, len(patients))} of these patients {how}. If they were in the fit, these "
            "scores flatter it: new patients or folds give a fair test."
        )
    return n, notes + other_subsites(record, cohort.take(patients))
