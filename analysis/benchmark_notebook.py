"""The part of the benchmark that times what users wait for in Python. See benchmark.py.

Each case is a piece of a script, since it must be the first call of its kind in a new process.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lypymc as lp
from analysis.timing import print_row, run_process

# The clock starts before the imports, unless the line `restart` sets it back after the setup.
_SCRIPT = """
import sys, time
start = time.perf_counter()
import lypymc as lp, pymc as pm
cohort = lp.read_cohort(sys.argv[1])
repeat = int(sys.argv[2])
graph = lp.Graph()
def variant(**priors):
    with pm.Model(coords=graph.coords) as model:
        rates = {{name: pm.Beta(name, *shape) for name, shape in priors.items()}}
        lp.observe(cohort, lp.paper_spread(graph, **rates), times=lp.paper_times())
    return model
{setup}
{restart}
{call}
print(time.perf_counter() - start)
"""
_MODEL = "model = variant()"
_EDITED_MODEL = "model = variant(); model = variant(alpha=(2 + repeat, 3))"
_FITTED_MODEL = "model = variant(); fit = lp.sample(model)"
_PRIORS_ONLY = (
    "with pm.Model(coords=graph.coords) as model: lp.paper_spread(graph), lp.paper_times()"
)
_PM_SAMPLE = "pm.sample(model=model, chains=4, progressbar=False)"


class Case(NamedTuple):
    """A row of the table. Only `call` is timed."""

    what: str
    setup: str
    call: str


CASES = [
    Case("`lp.sample`", _MODEL, "lp.sample(model)"),
    Case("`lp.sample` after editing a prior", _EDITED_MODEL, "lp.sample(model)"),
    Case("`pm.sample`", _MODEL, _PM_SAMPLE),
    Case("`pm.sample` of the same priors without any data", _PRIORS_ONLY, _PM_SAMPLE),
    Case(
        "`pm.sample_posterior_predictive`",
        _FITTED_MODEL,
        "pm.sample_posterior_predictive(fit, model, progressbar=False)",
    ),
    Case(
        "`pm.compute_log_likelihood`",
        _FITTED_MODEL,
        "pm.compute_log_likelihood(fit, model=model, progressbar=False)",
    ),
    Case("`lp.scan`", _FITTED_MODEL, "lp.scan(fit)"),
]


def notebook(cohort: lp.Cohort, folder: Path) -> None:
    """Time each of `CASES`, and then a whole session from its first import."""
    table = folder / "cohort.csv"
    cohort.to_csv(table)
    for case in CASES:
        restart = "start = time.perf_counter()"
        script = _SCRIPT.format(setup=case.setup, restart=restart, call=case.call)
        print_row(case.what, f"{_time_script(script, table):.1f} s")

    session = _SCRIPT.format(
        setup="models = {name: lp.load_model(name)(cohort, graph) for name in ('hpv', 'best')}",
        restart="",
        call="lp.compare({name: lp.sample(model) for name, model in models.items()})",
    )
    what = "From `import lypymc` through two variants to `compare`"
    print_row(what, f"{_time_script(session, table):.1f} s")


def _time_script(script: str, table: Path) -> float:
    """Give the median of the seconds that a script prints."""
    rounds = []
    for repeat in range(4):
        output = run_process([sys.executable, "-c", script, table, repeat]).output
        rounds.append(float(output.split()[-1]))
    # The first round only warms the caches.
    return float(np.median(rounds[1:]))
