"""The part of the benchmark that times a statistician's questions to a fit. See benchmark.py.

Each question has a process of its own, which opens a stored fit, so that its memory is its own.
"""

import sys
from pathlib import Path

import numpy as np

import lypymc as lp
from analysis.real import take
from analysis.timing import print_row, run_process

_SCRIPT = """
import sys, time, warnings
import numpy as np, lypymc as lp
warnings.simplefilter("ignore")
fit = lp.load_fit(sys.argv[1])
cohort = lp.read_cohort(sys.argv[2])
start = time.perf_counter()
{call}
print(time.perf_counter() - start)
"""
_AGES = 'lp.risk(fit, t_category=2, midline=False, sex="male", age=np.linspace(40, 80, 50))'
_CALIBRATION = """
import pymc as pm
model = lp.midline_model(cohort)
prior = pm.sample_prior_predictive(100, model=model, random_seed=1)["prior"]
for run in range(100):
    simulated = lp.simulate_cohort(model, prior.isel(chain=0, draw=run), seed=run)
    lp.sample(lp.midline_model(simulated), seed=run, progress=False)
"""


def questions(cohort: lp.Cohort, folder: Path) -> None:
    """Time latent variables, pointwise likelihoods, a grid of risks, and a calibration study."""
    for name in ("midline", "covariate"):
        model = lp.load_model(name)(cohort, lp.Graph())
        lp.save_fit(lp.sample(model, seed=1, progress=False), folder / f"{name}.nc")

    # The larger cohort is simulated, since copies of the same patients would cost nothing.
    copies = take(cohort, np.tile(np.arange(len(cohort)), 10))
    copies = copies.assign(id=[f"p{i}" for i in range(len(copies))])
    one_draw = lp.load_fit(folder / "midline.nc")["posterior"].isel(chain=0, draw=0)
    cohorts = {
        "paper": cohort,
        "tenfold": lp.simulate_cohort(lp.midline_model(copies), one_draw, seed=1),
        "small": take(cohort, np.arange(200)),
    }
    for name, patients in cohorts.items():
        patients.to_csv(folder / f"{name}.csv")

    def measure(what: str, call: str, fit: str = "midline", patients: str = "paper") -> None:
        files = [folder / f"{fit}.nc", folder / f"{patients}.csv"]
        run = run_process([sys.executable, "-c", _SCRIPT.format(call=call), *files])
        print_row(what, f"{float(run.output.split()[-1]):.1f} s, {run.gigabytes:.1f} GB")

    for function in ("latent", "cohort_log_likelihood"):
        call = f"lp.{function}(fit, cohort)"
        measure(f"`lp.{function}` over 4,000 draws", call)
        measure("The same for ten times the patients (simulated)", call, patients="tenfold")
    measure("The 12 risks at 50 ages, over 4,000 draws of `covariate`", _AGES, fit="covariate")
    measure(
        "100 runs of simulation-based calibration on 200 patients", _CALIBRATION, patients="small"
    )
