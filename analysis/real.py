"""Load the real patients from the folder that LYPYMC_LYDATA names, or else download them."""

import os
import shutil
from pathlib import Path

import numpy as np

import lypymc as lp
from lypymc._data.cohorts.cohort import record_of
from lypymc._files import cache_folder

OROPHARYNX = "C01,C09,C10"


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
    _copy(tables("paper"), cache_folder())
    return lp.load_dataset("oropharynx")


def head_and_neck() -> lp.Cohort:
    """Load the patients of every subsite."""
    _copy(tables("current"), cache_folder() / "head-and-neck")
    return lp.load_dataset("head-and-neck")


def _copy(local_tables: list[Path], cache: Path) -> None:
    """Put local tables where `load_dataset` looks before it downloads them."""
    cache.mkdir(parents=True, exist_ok=True)
    for table in local_tables:
        if not (cache / table.name).exists():
            shutil.copyfile(table, cache / table.name)


def take(cohort: lp.Cohort, rows: np.ndarray) -> lp.Cohort:
    """Pick patients by position, in any order and as often as they are listed."""
    return lp.Cohort(record_of(cohort).take(rows))
