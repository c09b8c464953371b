"""The real patients: from the folder that LYPYMC_LYDATA names, or else downloaded."""

import os
import warnings
from pathlib import Path

import numpy as np

import lypymc as lp
from lypymc._data.cohorts.cohort import record_of

SUBSITES = "C01,C09,C10"


def tables(edition: str = "paper") -> list[Path]:
    folder = os.environ.get("LYPYMC_LYDATA")
    return sorted(Path(folder, edition).glob("*.csv")) if folder else []


def table_arguments() -> list[str]:
    """The paper's cohort on the command line."""
    return [*map(str, tables()), "--subsite", SUBSITES] if tables() else ["--dataset", "oropharynx"]


def real_cohort() -> lp.Cohort:
    with warnings.catch_warnings():
        # Four readings in one table. The consensus rule covers them.
        warnings.filterwarnings("ignore", "A level contradicts its sub-levels")
        if tables():
            return lp.read_cohort(*tables()).select(subsite=SUBSITES)
        return lp.load_dataset("oropharynx")


def head_and_neck() -> lp.Cohort:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A level contradicts its sub-levels")
        return lp.read_cohort(*tables("current")) if tables() else lp.load_dataset("head-and-neck")


def take(cohort: lp.Cohort, rows: np.ndarray) -> lp.Cohort:
    """Patients in any order, and as often as they are listed."""
    return lp.Cohort(record_of(cohort).take(rows))
