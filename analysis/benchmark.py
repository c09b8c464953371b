"""Print the table of speeds in the docs. Run it on an idle machine.

python -m analysis.benchmark [calls] [sampling] [risks] [waits] [variants] [sizes]
                             [notebook] [answers]

Each ratio compares two timings from this run, taken in turns. A call's time is the fastest of
several rounds, and a process's time is the median.
"""

import compileall
import json
import os
import platform
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import lypymc as lp
from analysis import peer
from analysis.benchmark_notebook import answers, notebook
from analysis.real import real_cohort, table_arguments, take
from analysis.timing import IMPORT, LYPYMC, row, run_process, seconds
from lypymc._fits import convergence
from lypymc._fits.parameter_files import PUBLISHED_MEANS
from lypymc._inference.density import Density
from lypymc._inference.fixed_parameters import theta_at
from lypymc._inference.sampling.nuts import run_nuts, sample
from lypymc._kernel.prior_program import KERNEL, Program
from lypymc._kernel.running.calls import Runner
from lypymc._model.gallery import gallery
from lypymc._ops.distribution import observation_in

GRAPH = lp.Graph()


def peer_model(cohort: lp.Cohort) -> tuple[object, list[str], np.ndarray]:
    model = peer.make("Midline", GRAPH)
    peer.load(model, cohort, GRAPH)
    params = peer.translate(model, PUBLISHED_MEANS)
    return model, list(params), np.array(list(params.values()))


def calls(cohort: lp.Cohort, folder: Path) -> None:
    theirs, _, means = peer_model(cohort)
    density, rng = Density(model := lp.midline_model(cohort)), np.random.default_rng(0)
    # A program without instructions calls the kernel alone, with no Python between the calls.
    thetas = np.tile(theta_at(model, PUBLISHED_MEANS, observation_in(model)), (500, 1))
    n = thetas.shape[1]
    code = np.array([(0, 0, 0, 0)] * n + [(KERNEL, 0, 0, 0)])
    call = replace(density.program.calls[0], theta=np.arange(n))
    kernel, gradients = Runner(Program(n, code, np.zeros(n + 1), n, (call,))), np.empty_like(thetas)
    compiled = model.logp_dlogp_function(ravel_inputs=True)
    compiled.set_extra_values({})
    point = density.unconstrain(
        {
            k: np.array([list(v.values()) if isinstance(v, dict) else v])
            for k, v in PUBLISHED_MEANS.items()
        }
    )[0]
    timed = [
        # lymph-model caches by parameters, so they change from call to call, as in sampling.
        (lambda: theirs.likelihood(given_params=means * rng.uniform(0.9, 1.1, len(means))), 10),
        (lambda: kernel.logp(thetas, gradients), 6),
        (lambda: compiled._pytensor_function(point), 3000),
    ]
    slow, *ours = np.min([[seconds(*one) for one in timed] for _ in range(60)], axis=0) / [
        1,
        len(thetas),
        1,
    ]
    for name, own, target in zip(("kernel", "PyMC's `logp_dlogp`"), ours, (500, 250), strict=True):
        found = f"{slow / own:.0f} times ({own * 1e6:.1f} µs against {slow * 1e3:.1f} ms)"
        row(
            f"{name}, value and gradient, against the peer's value",
            found,
            f"{target} times",
            slow / own >= target,
        )


def sampling(cohort: lp.Cohort, folder: Path) -> None:
    import emcee

    density, settings = (
        Density(lp.midline_model(cohort)),
        {"draws": 1000, "tune": 400, "chains": 4, "seed": 1},
    )
    points = run_nuts(density, **settings)[0]
    start = time.process_time()
    run_nuts(density, **settings)
    spent = time.process_time() - start
    ours = min(convergence.bulk_ess(chains) for chains in np.moveaxis(points, 2, 0)) / spent

    # The peer's walkers start in the posterior, so it pays for no burn-in, while NUTS pays for
    # its tuning. Its ESS needs far more steps than can be timed, so the long run evaluates the
    # same likelihood through the kernel, and is charged at the cost per step of the timed one.
    def run(logp: Callable, steps: int, **options: object) -> emcee.EnsembleSampler:
        sampler = emcee.EnsembleSampler(
            len(walkers), 19, logp, moves=emcee.moves.DEMove(), **options
        )
        sampler.random_state = np.random.RandomState(0).get_state()
        sampler.run_mcmc(walkers, steps)
        return sampler

    def same(x: np.ndarray) -> np.ndarray:
        inside = ((x > 0) & (x < 1)).all(axis=1)
        x = np.where(inside[:, None], x, 0.5)
        return np.where(
            inside, density.logp(np.log(x / (1 - x))) - np.log(x * (1 - x)).sum(axis=1), -np.inf
        )

    theirs, names, _ = peer_model(cohort)
    flat = list(lp.lyscripts.to_lymph(PUBLISHED_MEANS))
    order, walkers = (
        [flat.index(name) for name in names],
        1 / (1 + np.exp(-points[:, ::17].reshape(-1, 19)[:228])),
    )
    start = time.process_time()
    run(lambda x: theirs.likelihood(given_params=x[order]), 19)
    per_step = (time.process_time() - start) / 20
    density.threads, steps = 1, 4000
    chains = run(same, steps, vectorize=True).get_chain().T
    slow = min(convergence.bulk_ess(one) for one in chains) / (steps * per_step)
    found = f"{ours / slow:.0f} times ({ours:.0f} against {slow:.2f} per second)"
    row(
        "lowest bulk ESS per core-second, against the peer with emcee",
        found,
        "500 times",
        ours / slow >= 500,
    )

    large = take(cohort, np.tile(np.arange(len(cohort)), 10))
    with warnings.catch_warnings():  # Ten copies of a table's one finding look like a pattern.
        warnings.filterwarnings("ignore", "The data say too little")
        large = lp.simulate_cohort(lp.midline_model(large), PUBLISHED_MEANS, seed=0)
    both = [Density(lp.midline_model(patients)) for patients in (cohort, large)]
    small, big = np.min(
        [[seconds(lambda d=d: run_nuts(d, **settings)) for d in both] for _ in range(4)], axis=0
    )
    row(
        "sampling ten times the patients (simulated)",
        f"{big / small:.1f} times as long",
        "3 times",
        big / small <= 3,
    )


def risks(cohort: lp.Cohort, folder: Path) -> None:
    fit = sample(Density(lp.midline_model(cohort)), draws=1000, tune=400, chains=4, seed=1)
    lp.save_fit(fit, folder / "fit.nc")
    cohort.to_csv(folder / "cohort.csv")
    theirs, _, means = peer_model(cohort)
    names = ("CT",)  # Its memory grows 64-fold with each modality, so it cannot take all seven.
    peer.set_modalities(theirs, {name: cohort.modalities[name] for name in names})

    def peer_risks(patients: range) -> None:
        """One draw. The state distributions are shared between patients."""
        theirs.set_named_params(*means * np.random.default_rng().uniform(0.9, 1.1))
        states = {stage: theirs.state_dist(stage) for stage in ("early", "late")[: len(patients)]}
        for diagnosis in diagnoses[: len(patients)]:
            posterior = theirs.posterior_state_dist(
                given_state_dist=states["early"], given_diagnosis=diagnosis, midext=False
            )
            for side in peer.SIDES:
                for level in GRAPH.levels:
                    theirs.marginalize({"ipsi": {}, "contra": {}, side: {level: True}}, posterior)

    diagnoses = [peer.diagnosis(cohort, i, GRAPH, names) for i in range(0, len(cohort), 42)]
    one = min(
        seconds(lambda: lp.risk(fit, t_category=2, midline=False, ipsi="II")) for _ in range(5)
    )
    slow = 4000 * min(seconds(lambda: peer_risks(range(1)), 5) for _ in range(5))
    row(
        "12 risks over 4,000 draws",
        f"{one:.2f} s, {slow / one:.0f} times the peer's speed",
        "0.5 s",
        one < 0.5,
    )
    script = "import lypymc as lp, sys; lp.cohort_risk(sys.argv[1], lp.read_cohort(sys.argv[2]))"
    spent, peak, _ = run_process(
        [sys.executable, "-c", script, folder / "fit.nc", folder / "cohort.csv"]
    )
    slow = 4000 * len(cohort) / 20 * min(seconds(lambda: peer_risks(range(20))) for _ in range(3))
    found = f"{spent:.1f} s, {peak:.1f} GB, {slow / spent:.0f} times the peer's speed"
    row(
        "the risks of all 833 patients, whole process", found, "10 s, 2 GB", spent < 10 and peak < 2
    )


def waits(cohort: lp.Cohort, folder: Path) -> None:
    fit = [*LYPYMC, "fit", *table_arguments(), "--out", folder / "fit.nc"]
    run_process(fit)

    def first(i: int) -> float:
        caches = {name: folder / f"{name}{i}" for name in ("LYPYMC_CACHE", "NUMBA_CACHE_DIR")}
        from_file = [*LYPYMC, "fit", folder / "cohort.csv", "--out", folder / "fit.nc"]
        return run_process(
            from_file if "--dataset" in fit else fit,
            **caches,
            PYTENSOR_FLAGS=f"base_compiledir={folder}/pt{i}",
        )[0]

    def edited(i: int) -> float:
        text = (
            gallery()["crossing_by_t"]
            .read_text()
            .replace('Uniform("p_eps"', f'Beta("p_eps", 1, {2 + i}')
        )
        (folder / "edited.py").write_text(text)
        return run_process([*fit, "--model", folder / "edited.py"])[0]

    cohort.to_csv(folder / "cohort.csv")
    cases = {
        "`lypymc fit`, whole process, caches warm": (lambda i: run_process(fit)[0], 3),
        "the first fit after installation": (first, 10),
        "a fit after editing one prior": (edited, 5),
        "`lypymc --help`": (lambda i: run_process([*LYPYMC, "--help"])[0], 0.15),
        "`lypymc risk`": (
            lambda i: run_process([*LYPYMC, "risk", "--t-category=2", "--midline=no"])[0],
            0.5,
        ),
    }
    for what, (case, target) in cases.items():
        own, unit = np.median([(case(i), run_process(IMPORT)[0]) for i in range(5)], axis=0)
        row(
            what,
            f"{own / unit:.2f} imports ({own:.2f} s)",
            f"{target} imports",
            own / unit <= target,
        )


def variants(cohort: lp.Cohort, folder: Path) -> None:
    def fit(model: str) -> tuple[float, float]:
        """Nothing is cached for a model, so each run is a first one."""
        command = [*LYPYMC, "fit", *table_arguments(), "--model", model, "--json"]
        spent, _, output = run_process([*command, "--out", folder / "fit.nc"])
        return spent, json.loads(output)["max_r_hat"]

    fit("midline")
    targets = {"best": 2, "frailty": 2, "covariate": 4, "regression": 10, "trinary": 12}
    for name, target in targets.items():
        runs = np.array([(*fit(name), fit("midline")[0]) for _ in range(3 if target < 5 else 1)])
        (own, _, unit), r_hat = np.median(runs, axis=0), runs[:, 1].max()
        found = f"{own / unit:.1f} fits of the paper's model ({own:.1f} s), R-hat {r_hat:.3f}"
        row(f"a fit of `{name}`", found, f"{target} fits", own / unit < target and r_hat < 1.02)


def sizes(cohort: lp.Cohort, folder: Path) -> None:
    graph = lp.Graph(
        levels="Ia,Ib,IIa,IIb,III,IV,Va,Vb,VI,VII",
        arcs="Ia-Ib,Ib-IIa,IIa-IIb,IIa-III,III-IV,IIb-Va,IV-Vb",
    )
    sites = {f"pathology_{side}_{level}": False for side in peer.SIDES for level in graph.levels}
    blank = lp.read_cohort(pd.DataFrame(cohort.table[["t_category", "midline"]].assign(**sites)))
    b = np.array([0.01, 0.03, 0.3, 0.05, 0.06, 0.01, 0.02, 0.01, 0.005, 0.02])
    truth = PUBLISHED_MEANS | {"b_ipsi": b, "b_contra": b / 10, "t": [0.15] * 7}
    lp.simulate_cohort(lp.midline_model(blank, graph), truth, seed=0).to_csv(folder / "ten.csv")
    shape = ["--levels", ",".join(graph.levels), "--arcs", ",".join(graph.coords["arc"])]
    spent, peak, output = run_process(
        [*LYPYMC, "fit", folder / "ten.csv", *shape, "--out", folder / "f.nc", "--json"]
    )
    found = f"{spent:.0f} s, {peak:.1f} GB, R-hat {json.loads(output)['max_r_hat']:.3f}"
    row(
        "a fit with ten levels per side (simulated)",
        found,
        "5 minutes, 2 GB",
        spent < 300 and peak < 2,
    )

    reading, rng = [], np.random.default_rng(0)
    for n in (10_000, 100_000):
        drawn = take(cohort, rng.integers(len(cohort), size=n)).assign(
            id=[f"p{i}" for i in range(n)]
        )
        drawn.to_csv(path := folder / f"{n}.csv")
        script = (
            "from lypymc import read_cohort; import sys, time; t = time.time();"
            "read_cohort(sys.argv[1]); print(time.time() - t)"
        )
        reading.append(float(run_process([sys.executable, "-c", script, path])[2]))
    columns = len(pd.read_csv(path, nrows=0).columns)
    found = f"{reading[1] / reading[0]:.1f} times as long ({reading[1]:.0f} s, {columns} columns)"
    row(
        "reading 100,000 patients against 10,000",
        found,
        "about 10 times",
        reading[1] / reading[0] < 13,
    )
    spent, peak, _ = run_process([*LYPYMC, "fit", path, "--out", folder / "f.nc"])
    row("reading and fitting 100,000 patients", f"{spent:.0f} s, {peak:.1f} GB", "3 GB", peak < 3)


if __name__ == "__main__":
    from llvmlite.binding import get_host_cpu_name

    warnings.filterwarnings("ignore", module="lymph")
    compileall.compile_dir(Path(lp.__file__).parent, quiet=1)  # As pip does, unless editable.
    packages = ("lypymc", "pymc", "pytensor", "numba", "nutpie", "lymph-model", "emcee")
    print(
        f"{os.cpu_count()} cores ({get_host_cpu_name()}), {platform.system()}, Python "
        f"{platform.python_version()},"
    )
    print(", ".join(f"{name} {version(name)}" for name in packages) + ".\n")
    print("| What | Measured | Target | Met |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for part in (calls, sampling, risks, waits, variants, sizes, notebook, answers):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(real_cohort(), Path(scratch))
