"""The parts of the benchmark that time whole commands. See benchmark.py."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import lypymc as lp
from analysis.real import table_arguments, take
from analysis.timing import LYPYMC, Run, print_row, run_process
from lypymc._fits.parameter_files import PUBLISHED_MEANS
from lypymc._model.gallery import gallery

_TIME_READING = """
import sys, time
from lypymc import read_cohort
start = time.time()
read_cohort(sys.argv[1])
print(time.time() - start)
"""


def _max_r_hat(fit: Run) -> float:
    return json.loads(fit.output)["max_r_hat"]


def waits(cohort: lp.Cohort, folder: Path) -> None:
    """Time what a user of the command line waits for most often."""
    fit = [*LYPYMC, "fit", *table_arguments(), "--out", folder / "fit.nc"]
    run_process(fit)  # This warms the caches.
    cohort.to_csv(folder / "cohort.csv")

    def first_fit(repeat: int) -> Run:
        command = fit
        if "--dataset" in fit:
            # With an empty cache, the download would be timed too.
            command = [*LYPYMC, "fit", folder / "cohort.csv", "--out", folder / "fit.nc"]
        return run_process(
            command,
            LYPYMC_CACHE=folder / f"lypymc{repeat}",
            NUMBA_CACHE_DIR=folder / f"numba{repeat}",
            PYTENSOR_FLAGS=f"base_compiledir={folder}/pytensor{repeat}",
        )

    def edited_fit(repeat: int) -> Run:
        original = gallery()["crossing_by_t"].read_text()
        edited = original.replace('Uniform("p_eps"', f'Beta("p_eps", 1, {2 + repeat}')
        if edited == original:
            sys.exit("The model crossing_by_t no longer has the prior that this benchmark edits.")
        (folder / "edited.py").write_text(edited)
        return run_process([*fit, "--model", folder / "edited.py"])

    risk = [*LYPYMC, "risk", "--t-category=2", "--midline=no"]
    import_pymc = [sys.executable, "-c", "import pymc"]
    cases = {
        '`python -c "import pymc"`, for scale': lambda _: run_process(import_pymc),
        "`lypymc fit`": lambda _: run_process(fit),
        "`lypymc fit`, the first after installation": first_fit,
        "`lypymc fit` after editing one prior": edited_fit,
        "`lypymc --help`": lambda _: run_process([*LYPYMC, "--help"]),
        "`lypymc risk`": lambda _: run_process(risk),
    }
    for what, run_case in cases.items():
        seconds = np.median([run_case(repeat).seconds for repeat in range(5)])
        print_row(what, f"{seconds:.2f} s")


def variants(cohort: lp.Cohort, folder: Path) -> None:
    """Time the fits of some variants."""

    def fit(model: str) -> Run:
        """Fit a model. Nothing is cached for a model, so each run is a first one."""
        command = [*LYPYMC, "fit", *table_arguments(), "--model", model, "--json"]
        return run_process([*command, "--out", folder / f"{model}.nc"])

    fit("midline")  # This warms the caches that all models share.
    quick = ("best", "frailty", "trend", "covariate")
    for name in (*quick, "regression", "trinary", "arc_across"):
        runs = [fit(name) for _ in range(3 if name in quick else 1)]
        seconds = np.median([run.seconds for run in runs])
        gigabytes = max(run.gigabytes for run in runs)
        r_hat = max(_max_r_hat(run) for run in runs)
        measured = f"{seconds:.1f} s, {gigabytes:.1f} GB, R-hat {r_hat:.3f}"
        print_row(f"`lypymc fit` of `{name}`", measured)

    patient = ["--t-category=2", "--midline=no", "--ipsi=I,II"]
    seconds = run_process([*LYPYMC, "risk", "--fit", folder / "arc_across.nc", *patient]).seconds
    print_row("`lypymc risk` of `arc_across`", f"{seconds:.1f} s")


def sizes(cohort: lp.Cohort, folder: Path) -> None:
    """Time a fit with many levels, and one with many patients."""
    _many_levels(cohort, folder)
    _many_patients(cohort, folder)


def _many_levels(cohort: lp.Cohort, folder: Path) -> None:
    levels = "Ia,Ib,IIa,IIb,III,IV,Va,Vb,VI,VII"
    graph = lp.Graph(levels=levels, arcs="Ia-Ib,Ib-IIa,IIa-IIb,IIa-III,III-IV,IIb-Va,IV-Vb")
    healthy = {
        f"pathology_{side}_{level}": False for side in ("ipsi", "contra") for level in graph.levels
    }
    blank = lp.read_cohort(cohort.table[["t_category", "midline"]].assign(**healthy))
    b_ipsi = np.array([0.01, 0.03, 0.3, 0.05, 0.06, 0.01, 0.02, 0.01, 0.005, 0.02])
    truth = PUBLISHED_MEANS | {"b_ipsi": b_ipsi, "b_contra": b_ipsi / 10, "t": [0.15] * 7}
    simulated = lp.simulate_cohort(lp.midline_model(blank, graph), truth, seed=0)
    simulated.to_csv(folder / "ten.csv")

    options = ["--levels", levels, "--arcs", ",".join(graph.coords["arc"]), "--json"]
    fit = run_process([*LYPYMC, "fit", folder / "ten.csv", *options, "--out", folder / "f.nc"])
    print_row(
        "`lypymc fit` with ten levels per side (simulated)",
        f"{fit.seconds:.0f} s, {fit.gigabytes:.1f} GB, R-hat {_max_r_hat(fit):.3f}",
    )


def _many_patients(cohort: lp.Cohort, folder: Path) -> None:
    rng = np.random.default_rng(0)

    def seconds_to_read(n_patients: int, path: Path) -> float:
        resampled = take(cohort, rng.integers(len(cohort), size=n_patients))
        resampled.assign(id=[f"p{i}" for i in range(n_patients)]).to_csv(path)
        return float(run_process([sys.executable, "-c", _TIME_READING, path]).output)

    large_table = folder / "large.csv"
    small_seconds = seconds_to_read(10_000, folder / "small.csv")
    large_seconds = seconds_to_read(100_000, large_table)
    n_columns = len(pd.read_csv(large_table, nrows=0).columns)
    print_row(f"Reading 10,000 patients with {n_columns} columns", f"{small_seconds:.1f} s")
    print_row("Reading 100,000 such patients", f"{large_seconds:.1f} s")

    fit = run_process([*LYPYMC, "fit", large_table, "--out", folder / "f.nc"])
    measured = f"{fit.seconds:.0f} s, {fit.gigabytes:.1f} GB"
    print_row("`lypymc fit` of 100,000 patients", measured)


def answers(cohort: lp.Cohort, folder: Path) -> None:
    """Time a validation, and a protocol from few draws and from many."""
    seconds = run_process([*LYPYMC, "validate", *table_arguments()]).seconds
    print_row("`lypymc validate` on the 322 operated patients", f"{seconds:.1f} s")

    protocol = [*LYPYMC, "protocol", "--accuracy=CT=0.81,1", "--out", folder / "protocol.csv"]
    for draws in (216, 864):
        run = run_process([*protocol, f"--draws={draws}"])
        measured = f"{run.seconds:.1f} s, {run.gigabytes:.1f} GB"
        print_row(f"`lypymc protocol`, 16,384 rows from {draws} draws", measured)
