"""Load the real patients from the folder that LYPYMC_LYDATA names, or else download them."""

import os
import warnings
from pathlib import Path

import numpy as np

import lypymc as lp
from lypymc._data.cohorts.cohort import record_of

OROPHARYNX = "C01,C09,C10"

# Four readings in one table give this warning. The consensus rule covers them.
_CONTRADICTION = "A level contradicts its sub-levels"


def tables(edition: str = "paper") -> list[Path]:
    """List the local tables of the edition "paper" or "current", if there are any."""
    folder = os.environ.get("LYPYMC_LYDATA")
    if not folder:
        return []
    return sorted(Path(folder, edition).glob("*.csv"))


def table_arguments() -> list[str]:
    """Give the arguments that select the paper's cohort on the command line."""
    if tables():
        return [*map(str, tables()), "--subsite", OROPHARYNX]
    return ["--dataset", "oropharynx"]


def real_cohort() -> lp.Cohort:
    """Load the paper's 833 patients."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _CONTRADICTION)
        if tables():
            return lp.read_cohort(*tables()).select(subsite=OROPHARYNX)
        return lp.load_dataset("oropharynx")


def head_and_neck() -> lp.Cohort:
    """Load the patients of every subsite, from the current tables."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _CONTRADICTION)
        if tables():
            return lp.read_cohort(*tables("current"))
        return lp.load_dataset("head-and-neck")


def take(cohort: lp.Cohort, rows: np.ndarray) -> lp.Cohort:
    """Pick patients by position, in any order and as often as they are listed."""
    return lp.Cohort(record_of(cohort).take(rows))
