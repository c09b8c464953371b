"""The benchmark's rows for what users wait for in Python, and for validation and protocols."""

import sys
from pathlib import Path

import numpy as np

import lypymc as lp
from analysis.real import table_arguments
from analysis.timing import IMPORT, LYPYMC, row, run_process

# Each case is the first call of its kind in a new process.
_SCRIPT = """
import sys, time
start = time.perf_counter()
import lypymc as lp, pymc as pm
cohort, graph = lp.read_cohort(sys.argv[1]), lp.Graph()
def variant(**priors):
    with pm.Model(coords=graph.coords) as model:
        rates = {{name: pm.Beta(name, *shape) for name, shape in priors.items()}}
        lp.observe(cohort, lp.paper_spread(graph, **rates), times=lp.paper_times())
    return model
{before}
{call}
print(time.perf_counter() - start)
"""
_TIMED = "model = variant(); {}; start = time.perf_counter()"
_FITTED = _TIMED.format("fit = lp.sample(model)")
_PM_SAMPLE = "pm.sample(model=model, chains=4, progressbar=False)"
_BARE = (
    "with pm.Model(coords=graph.coords) as model: lp.paper_spread(graph), lp.paper_times()\n"
    "start = time.perf_counter()"
)


def notebook(cohort: lp.Cohort, folder: Path) -> None:
    cohort.to_csv(folder / "cohort.csv")

    def timed(before: str, call: str) -> tuple[float, float]:
        """Seconds and imports. The first run warms the caches."""
        script = _SCRIPT.format(before=before, call=call)
        command, runs = [sys.executable, "-c", script, folder / "cohort.csv"], []
        for i in range(4):
            runs.append((float(run_process([*command, i])[2].split()[-1]), run_process(IMPORT)[0]))
        own, unit = np.median(runs[1:], axis=0)
        return own, own / unit

    edited = _TIMED.format("model = variant(alpha=(2 + int(sys.argv[2]), 3))")
    cases = {
        "`lp.sample`": (_TIMED.format("pass"), "lp.sample(model)", 2),
        "`lp.sample` after editing a prior": (edited, "lp.sample(model)", 2),
        "`pm.sample`": (_TIMED.format("pass"), _PM_SAMPLE, 5),
        "`pm.sample` of the same priors without any data": (_BARE, _PM_SAMPLE, None),
        "`pm.sample_posterior_predictive`": (
            _FITTED,
            "pm.sample_posterior_predictive(fit, model, progressbar=False)",
            3,
        ),
        "`pm.compute_log_likelihood`": (
            _FITTED,
            "pm.compute_log_likelihood(fit, model=model, progressbar=False)",
            None,
        ),
        "`lp.scan`": (_FITTED, "lp.scan(fit)", 1.5),
    }
    for what, (before, call, target) in cases.items():
        own, ratio = timed(before, call)
        row(
            what,
            f"{ratio:.1f} imports ({own:.1f} s)",
            target and f"{target} imports",
            ratio <= (target or 0),
        )
    both = "models = {name: lp.load_model(name)(cohort, graph) for name in ('hpv', 'best')}"
    own, _ = timed(both, "lp.compare({name: lp.sample(model) for name, model in models.items()})")
    row("from `import lypymc` through two variants to `compare`", f"{own:.1f} s", "20 s", own < 20)


def answers(cohort: lp.Cohort, folder: Path) -> None:
    spent, _, _ = run_process([*LYPYMC, "validate", *table_arguments()])
    row("`lypymc validate` on the 322 operated patients", f"{spent:.1f} s", "10 s", spent < 10)
    command = [*LYPYMC, "protocol", "--accuracy=CT=0.81,1", "--out", folder / "protocol.csv"]
    (few, peak, _), (many, _, _) = (run_process([*command, f"--draws={n}"]) for n in (216, 864))
    ratio = few / np.median([run_process(IMPORT)[0] for _ in range(3)])
    found = f"{ratio:.1f} imports ({few:.1f} s), {peak:.1f} GB"
    row(
        "a protocol of 16,384 rows from 216 draws",
        found,
        "15 imports, 2 GB",
        ratio <= 15 and peak < 2,
    )
    row(
        "the same from four times the draws",
        f"{many / few:.1f} times as long",
        "4 times",
        many <= 4 * few,
    )
