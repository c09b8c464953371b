"""The parts of the benchmark that race against the peer, lymph-model. See benchmark.py."""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import emcee
import numpy as np

import lypymc as lp
from analysis import peer
from analysis.real import take
from analysis.timing import print_row, run_process, seconds_per_call
from lypymc._fits import convergence
from lypymc._fits.parameter_files import PUBLISHED_MEANS
from lypymc._inference.density import Density
from lypymc._inference.fixed_parameters import theta_at
from lypymc._inference.sampling.nuts import run_nuts, sample
from lypymc._kernel.prior_program import KERNEL, Program
from lypymc._kernel.running.calls import Runner
from lypymc._ops.distribution import observation_in

GRAPH = lp.Graph()
N_PARAMETERS = 19
N_WALKERS = 12 * N_PARAMETERS
NUTS_SETTINGS = {"draws": 1000, "tune": 400, "chains": 4, "seed": 1}
N_DRAWS = NUTS_SETTINGS["chains"] * NUTS_SETTINGS["draws"]


def _peer_model(cohort: lp.Cohort) -> tuple[object, dict[str, float]]:
    """Give the peer's midline model with these patients, and the published means in its terms."""
    model = peer.make("Midline", GRAPH)
    peer.load(model, cohort, GRAPH)
    return model, peer.translate(model, PUBLISHED_MEANS)


def calls(cohort: lp.Cohort, folder: Path) -> None:
    """Time one evaluation of the likelihood: by the peer, by the kernel, and through PyMC."""
    peer_model, peer_params = _peer_model(cohort)
    means = np.array(list(peer_params.values()))
    rng = np.random.default_rng(0)

    def call_peer() -> None:
        # lymph-model caches by parameters, so they change from call to call, as in sampling.
        peer_model.likelihood(given_params=means * rng.uniform(0.9, 1.1, len(means)))

    model = lp.midline_model(cohort)
    density = Density(model)
    theta = theta_at(model, PUBLISHED_MEANS, observation_in(model))
    kernel = _bare_kernel(density, theta.size)
    thetas = np.tile(theta, (500, 1))
    gradients = np.empty_like(thetas)

    compiled = model.logp_dlogp_function(ravel_inputs=True)
    compiled.set_extra_values({})
    point = _published_point(density)

    rounds = []
    for _ in range(60):
        peer_seconds = seconds_per_call(call_peer, 10)
        kernel_seconds = seconds_per_call(lambda: kernel.logp(thetas, gradients), 6) / len(thetas)
        pymc_seconds = seconds_per_call(lambda: compiled._pytensor_function(point), 3000)
        rounds.append((peer_seconds, kernel_seconds, pymc_seconds))
    peer_seconds, kernel_seconds, pymc_seconds = np.min(rounds, axis=0)

    peer_time = f"{peer_seconds * 1e3:.1f} ms"
    for caller, seconds in [("the kernel", kernel_seconds), ("PyMC's `logp_dlogp`", pymc_seconds)]:
        what = f"One likelihood, by {caller}"
        print_row(what, f"{seconds * 1e6:.1f} µs", peer_time, peer_seconds / seconds)


def _bare_kernel(density: Density, n_theta: int) -> Runner:
    """Make a program without priors, whose inputs are `theta` and whose one step is the kernel.

    It calls the kernel alone, with no Python between the calls.
    """
    code = np.zeros((n_theta + 1, 4), int)
    code[-1, 0] = KERNEL
    call = replace(density.program.calls[0], theta=np.arange(n_theta))
    return Runner(Program(n_theta, code, np.zeros(n_theta + 1), n_theta, (call,)))


def _published_point(density: Density) -> np.ndarray:
    """Give the published means as one point in the sampler's unconstrained space."""
    one_draw = {}
    for name, mean in PUBLISHED_MEANS.items():
        values = list(mean.values()) if isinstance(mean, dict) else mean
        one_draw[name] = np.array([values])
    return density.unconstrain(one_draw)[0]


def sampling(cohort: lp.Cohort, folder: Path) -> None:
    """Compare NUTS with the peer's sampler, and see how its time grows with the patients."""
    density = Density(lp.midline_model(cohort))
    points, _ = run_nuts(density, **NUTS_SETTINGS)  # The shape is (chain, draw, parameter).
    start = time.process_time()
    run_nuts(density, **NUTS_SETTINGS)
    core_seconds = time.process_time() - start
    our_rate = _lowest_ess(np.moveaxis(points, 2, 0)) / core_seconds
    peer_rate = _peer_ess_per_second(cohort, density, points)
    print_row(
        "1,000 effective draws on one core",
        f"{1000 / our_rate:.2f} s",
        f"{1000 / peer_rate:.0f} s",
        our_rate / peer_rate,
    )

    growth = _slowdown_with_ten_times_the_patients(cohort)
    print_row("Sampling ten times the patients (simulated)", f"{growth:.1f} times as long")


def _lowest_ess(draws: np.ndarray) -> float:
    """Give the lowest bulk ESS among draws of the shape (parameter, chain, draw)."""
    return min(convergence.bulk_ess(chains) for chains in draws)


def _peer_ess_per_second(cohort: lp.Cohort, density: Density, points: np.ndarray) -> float:
    """Estimate the lowest bulk ESS per core-second of the peer with emcee.

    The peer's walkers start in the posterior, at some of NUTS's `points`, so it pays for no
    burn-in, while NUTS pays for its tuning. Its ESS needs far more steps than can be timed, so a
    long run evaluates the same likelihood through the kernel, and is charged at the cost per step
    of a short run of the peer.
    """
    log_odds = points[:, ::17].reshape(-1, N_PARAMETERS)[:N_WALKERS]
    walkers = 1 / (1 + np.exp(-log_odds))

    def run_emcee(logp: Callable, steps: int, **options: object) -> emcee.EnsembleSampler:
        sampler = emcee.EnsembleSampler(
            N_WALKERS, N_PARAMETERS, logp, moves=emcee.moves.DEMove(), **options
        )
        sampler.random_state = np.random.RandomState(0).get_state()
        sampler.run_mcmc(walkers, steps)
        return sampler

    def kernel_likelihood(params: np.ndarray) -> np.ndarray:
        """Evaluate the density of the log odds, and take the Jacobian out of it."""
        inside = ((params > 0) & (params < 1)).all(axis=1)
        p = np.where(inside[:, None], params, 0.5)
        log_jacobian = np.log(p * (1 - p)).sum(axis=1)
        return np.where(inside, density.logp(np.log(p / (1 - p))) - log_jacobian, -np.inf)

    peer_model, peer_params = _peer_model(cohort)
    our_order = list(lp.lyscripts.to_lymph(PUBLISHED_MEANS))
    peer_order = [our_order.index(name) for name in peer_params]
    timed_steps = 19
    start = time.process_time()
    run_emcee(lambda params: peer_model.likelihood(given_params=params[peer_order]), timed_steps)
    # Evaluating the walkers' start costs as much as a step.
    seconds_per_step = (time.process_time() - start) / (timed_steps + 1)

    density.threads = 1
    steps = 4000
    draws = run_emcee(kernel_likelihood, steps, vectorize=True).get_chain().T
    return _lowest_ess(draws) / (steps * seconds_per_step)


def _slowdown_with_ten_times_the_patients(cohort: lp.Cohort) -> float:
    copies = take(cohort, np.tile(np.arange(len(cohort)), 10))
    with warnings.catch_warnings():  # Ten copies of a table's one finding look like a pattern.
        warnings.filterwarnings("ignore", "The data say too little")
        large_cohort = lp.simulate_cohort(lp.midline_model(copies), PUBLISHED_MEANS, seed=0)
    small = Density(lp.midline_model(cohort))
    large = Density(lp.midline_model(large_cohort))
    small_times = []
    large_times = []
    for _ in range(4):
        small_times.append(seconds_per_call(lambda: run_nuts(small, **NUTS_SETTINGS)))
        large_times.append(seconds_per_call(lambda: run_nuts(large, **NUTS_SETTINGS)))
    return min(large_times) / min(small_times)


def risks(cohort: lp.Cohort, folder: Path) -> None:
    """Time the risks of one patient and of all. The peer's time is scaled up from one draw."""
    fit = sample(Density(lp.midline_model(cohort)), **NUTS_SETTINGS)
    lp.save_fit(fit, folder / "fit.nc")
    cohort.to_csv(folder / "cohort.csv")

    peer_model, peer_params = _peer_model(cohort)
    means = np.array(list(peer_params.values()))
    # The peer's memory grows 64-fold with each modality, so it cannot take all seven.
    peer.set_modalities(peer_model, {"CT": cohort.modalities["CT"]})
    diagnoses = [peer.diagnosis(cohort, i, GRAPH, ("CT",)) for i in range(0, len(cohort), 42)]

    def peer_risks(n_patients: int) -> None:
        """Compute the 12 risks of some patients for one draw."""
        peer_model.set_named_params(*means * np.random.default_rng().uniform(0.9, 1.1))
        # Patients share the distribution of states. Several need that of both T-groups.
        states = peer_model.state_dist("early")
        if n_patients > 1:
            peer_model.state_dist("late")
        for diagnosis in diagnoses[:n_patients]:
            posterior = peer_model.posterior_state_dist(
                given_state_dist=states, given_diagnosis=diagnosis, midext=False
            )
            for side in peer.SIDES:
                for level in GRAPH.levels:
                    involvement = {"ipsi": {}, "contra": {}, side: {level: True}}
                    peer_model.marginalize(involvement, posterior)

    def our_risks() -> None:
        lp.risk(fit, t_category=2, midline=False, ipsi="II")

    seconds = min(seconds_per_call(our_risks) for _ in range(5))
    peer_seconds = N_DRAWS * min(seconds_per_call(lambda: peer_risks(1), 5) for _ in range(5))
    print_row(
        "One patient's 12 risks over 4,000 draws",
        f"{seconds:.2f} s",
        f"{peer_seconds:.0f} s",
        peer_seconds / seconds,
    )

    script = "import lypymc as lp, sys; lp.cohort_risk(sys.argv[1], lp.read_cohort(sys.argv[2]))"
    run = run_process([sys.executable, "-c", script, folder / "fit.nc", folder / "cohort.csv"])
    per_patient = min(seconds_per_call(lambda: peer_risks(20)) for _ in range(3)) / 20
    peer_seconds = N_DRAWS * len(cohort) * per_patient
    print_row(
        "The risks of all 833 patients, whole process",
        f"{run.seconds:.1f} s, {run.gigabytes:.1f} GB",
        f"{peer_seconds:,.0f} s",
        peer_seconds / run.seconds,
    )
