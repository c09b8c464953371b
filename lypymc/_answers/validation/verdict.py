"""Put the result of a validation into two sentences for a clinician."""

import pandas as pd

from lypymc._domain.support import is_small

# A sum of risks below this is 0 but for rounding, as with a sensitivity of 1.
_NOTHING = 1e-6


def verdict_on_risks(
    negative: pd.Series, truth: str, n_patients: int, min_patients: int
) -> tuple[str, str]:
    """Say how much hidden disease was found and expected, and what follows for the model.

    Args:
        negative: The row of `Validation.counts` for the levels that read negative.
        truth: The modality that counts as the truth.
        n_patients: The number of patients with a scored level.
        min_patients: A count below this is not given.
    """
    if negative["n"] < min_patients:
        which = "Too few dissected levels" if negative["n"] else "No dissected level"
        return f"{which} read negative.", "So the risks of hidden disease were not tested."

    count = f"{negative['found']:.0f}"
    conclusion = _conclusion(negative["lower"], negative["upper"])
    if is_small(negative["found"], negative["n"], min_patients):
        count = f"fewer than {min_patients}" if negative["found"] < min_patients else "nearly all"
    elif negative["expected"] > _NOTHING:
        conclusion += (
            ": there was {ratio:.1f} times the expected disease (95% interval {lower:.1f} to "
            "{upper:.1f})"
        ).format_map(negative)
    decimals = 1 if negative["expected"] < 9.95 else 0
    return (
        f"Of {negative['n']:,.0f} levels that looked healthy and were then examined by {truth}, "
        f"{count} held disease, where the model expected {negative['expected']:.{decimals}f}.",
        f"For these {n_patients} patients, {conclusion}.",
    )


def _conclusion(lower: float, upper: float) -> str:
    """Judge the interval of the ratio of disease found to disease expected."""
    if lower > 1:
        return "the model's risks of hidden disease are too low"
    if upper < 1:
        return "the model's risks of hidden disease are too high"
    if lower > 0.5 and upper < 2:
        return "that agrees with the model, within chance"
    return "that is too little to tell whether the model's risks hold"


def verdict_on_findings(checks: pd.DataFrame, truth: str, n_patients: int) -> tuple[str, str]:
    """Say that the patients lack the truth, and how many checks of their findings fail."""
    n_misfits = checks["misfit"].sum()
    return (
        f"These {n_patients} patients have no {truth}, so the risks of hidden disease could not "
        "be tested.",
        f"The model clearly misses {n_misfits or 'none'} of the {len(checks)} features of their "
        "findings that were checked.",
    )
