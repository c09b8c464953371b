"""The parts of the benchmark that time whole commands. See benchmark.py."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import lypymc as lp
from analysis.real import table_arguments, take
from analysis.timing import LYPYMC, Run, import_seconds, print_row, run_process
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
    """Time what a user of the command line waits for most often, in imports."""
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
    cases = [
        ("`lypymc fit`, whole process, caches warm", lambda _: run_process(fit), 3),
        ("the first fit after installation", first_fit, 10),
        ("a fit after editing one prior", edited_fit, 5),
        ("`lypymc --help`", lambda _: run_process([*LYPYMC, "--help"]), 0.15),
        ("`lypymc risk`", lambda _: run_process(risk), 0.5),
    ]
    for what, run_case, target in cases:
        rounds = [(run_case(repeat).seconds, import_seconds()) for repeat in range(5)]
        seconds, one_import = np.median(rounds, axis=0)
        imports = seconds / one_import
        measured = f"{imports:.2f} imports ({seconds:.2f} s)"
        print_row(what, measured, f"{target} imports", imports <= target)


def variants(cohort: lp.Cohort, folder: Path) -> None:
    """Time the fits of some variants, in fits of the paper's model."""

    def fit(model: str) -> Run:
        """Fit a model. Nothing is cached for a model, so each run is a first one."""
        command = [*LYPYMC, "fit", *table_arguments(), "--model", model, "--json"]
        return run_process([*command, "--out", folder / f"{model}.nc"])

    fit("midline")  # This warms the caches that all models share.
    targets = {"best": 2, "frailty": 2, "trend": 2, "covariate": 4, "regression": 10}
    targets |= {"trinary": 12, "arc_across": 10}
    for name, target in targets.items():
        repeats = 3 if target < 5 else 1
        variant_fits = []
        paper_fits = []
        for _ in range(repeats):
            variant_fits.append(fit(name))
            paper_fits.append(fit("midline"))
        seconds = np.median([run.seconds for run in variant_fits])
        ratio = seconds / np.median([run.seconds for run in paper_fits])
        r_hat = np.max([_max_r_hat(run) for run in variant_fits])
        gigabytes = max(run.gigabytes for run in variant_fits)
        print_row(
            f"a fit of `{name}`",
            f"{ratio:.1f} fits of the paper's model ({seconds:.1f} s), {gigabytes:.1f} GB, "
            f"R-hat {r_hat:.3f}",
            f"{target} fits, 2 GB",
            ratio < target and gigabytes < 2 and r_hat < 1.02,
        )

    patient = ["--t-category=2", "--midline=no", "--ipsi=I,II"]
    seconds = run_process([*LYPYMC, "risk", "--fit", folder / "arc_across.nc", *patient]).seconds
    print_row("the 12 risks of `arc_across`, whole process", f"{seconds:.1f} s", "5 s", seconds < 5)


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
        "a fit with ten levels per side (simulated)",
        f"{fit.seconds:.0f} s, {fit.gigabytes:.1f} GB, R-hat {_max_r_hat(fit):.3f}",
        "5 minutes, 2 GB",
        fit.seconds < 300 and fit.gigabytes < 2,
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
    ratio = large_seconds / small_seconds
    n_columns = len(pd.read_csv(large_table, nrows=0).columns)
    print_row(
        "reading 100,000 patients against 10,000",
        f"{ratio:.1f} times as long ({large_seconds:.0f} s, {n_columns} columns)",
        "about 10 times",
        ratio < 13,
    )

    fit = run_process([*LYPYMC, "fit", large_table, "--out", folder / "f.nc"])
    measured = f"{fit.seconds:.0f} s, {fit.gigabytes:.1f} GB"
    print_row("reading and fitting 100,000 patients", measured, "3 GB", fit.gigabytes < 3)


def answers(cohort: lp.Cohort, folder: Path) -> None:
    """Time a validation, and a protocol from few draws and from many."""
    seconds = run_process([*LYPYMC, "validate", *table_arguments()]).seconds
    print_row(
        "`lypymc validate` on the 322 operated patients", f"{seconds:.1f} s", "10 s", seconds < 10
    )

    protocol = [*LYPYMC, "protocol", "--accuracy=CT=0.81,1", "--out", folder / "protocol.csv"]
    few = run_process([*protocol, "--draws=216"])
    many = run_process([*protocol, "--draws=864"])
    imports = few.seconds / np.median([import_seconds() for _ in range(3)])
    print_row(
        "a protocol of 16,384 rows from 216 draws",
        f"{imports:.1f} imports ({few.seconds:.1f} s), {few.gigabytes:.1f} GB",
        "15 imports, 2 GB",
        imports <= 15 and few.gigabytes < 2,
    )
    growth = many.seconds / few.seconds
    print_row(
        "the same from four times the draws", f"{growth:.1f} times as long", "4 times", growth <= 4
    )
