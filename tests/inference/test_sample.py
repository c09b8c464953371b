"""`lypymc.sample`, as a PyMC user calls it."""

import re
import subprocess
import sys

import arviz as az
import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor.tensor as pt
import pytest
import xarray as xr
from jupyter_client.manager import run_kernel
from scipy import stats

import lypymc as lp
from tests.helpers import ROOT, patient_logp, random_cohort
from tests.monte_carlo import ALARM, SEED, assert_same_means, assert_within, summary

# Short chains now and then raise a doubt, which other tests are about.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(Do not trust|Draw more|draws diverged|The chains have not|Importance sampling)",
    "ignore:Estimated shape parameter",
)
GRAPH = lp.Graph(levels="II,III")
TIMES = lp.binomial_times(0.3)
Y = np.array([0.3, -0.4, 1.2, 0.8, 0.1])
QUICK = {"draws": 300, "tune": 200, "seed": SEED, "progress": False}


@pytest.fixture(scope="module")
def cohort():
    return random_cohort(60, 0, graph=GRAPH)


def observe(cohort, b, **options):
    lp.observe(cohort, lp.Spread(GRAPH, b_ipsi=b, t=[0.1]), times=TIMES, **options)


def normal(link=lambda mu: mu, **options):
    with pm.Model(coords={"row": list("abcde")}) as model:
        mean = pm.Deterministic("mean", link(pm.Normal("mu", **options)))
        pm.Normal("y", mean, pm.Data("sd", np.ones(5), dims="row"), observed=Y, dims="row")
    return model


def layout(fit, group):
    data = fit[group].to_dataset()
    dims = {name: variable.dims for name, variable in data.variables.items()}
    labels = {dim: list(index) for dim, index in data.indexes.items()}
    return dims, labels


@pytest.mark.slow
def test_any_model_gives_the_tree_of_pm_sample_and_its_evidence(capsys):
    with normal() as model:
        fit = lp.sample(**QUICK)
        assert capsys.readouterr() == ("", "")
        theirs = pm.sample(300, tune=200, chains=4, cores=1, random_seed=SEED, progressbar=False)
    assert set(fit.children) == set(theirs.children)
    for group in ("posterior", "observed_data", "constant_data"):
        assert layout(fit, group) == layout(theirs, group)
    assert {"diverging", "energy", "step_size", "n_steps"} <= set(fit["sample_stats"])
    assert_same_means(summary(theirs, "mu"), summary(fit, "mu"), among=2)
    exact = stats.multivariate_normal(cov=np.eye(5) + 1).logpdf(Y)
    assert_within(fit.attrs["log_evidence"], exact, fit.attrs["log_evidence_se"], among=2)
    assert lp.sample(model, **QUICK).identical(fit)
    assert not lp.sample(model, **QUICK | {"seed": SEED + 1}).equals(fit)


@pytest.mark.slow
def test_pointwise_values_and_replicates_of_any_model():
    model = normal(initval=0.5, default_transform=pm.distributions.transforms.log_exp_m1)
    with pytest.warns(lp.LypymcWarning, match="without its evidence. The transform of mu"):
        fit = lp.sample(model, **QUICK, log_likelihood=True, replicates=True)
    mu = fit["posterior/mu"].values[..., None]
    pointwise = fit["log_likelihood/y"]
    np.testing.assert_allclose(pointwise, stats.norm.logpdf(Y, mu))
    assert pointwise["row"].values.tolist() == list("abcde")
    assert stats.kstest((fit["posterior_predictive/y"].values - mu).ravel(), "norm").pvalue > ALARM


def test_pointwise_values_and_replicates_of_patients(cohort):
    with pm.Model(coords=GRAPH.coords):
        observe(cohort, pm.Uniform("b", dims="level"))
        fit = lp.sample(**QUICK, log_likelihood=True, replicates=True)
    with pm.Model() as fixed:
        observe(cohort, fit["posterior/b"].values[2, 7])
    np.testing.assert_allclose(fit["log_likelihood/findings"][2, 7], patient_logp(fixed), atol=1e-9)
    assert (fit["observed_data/findings"] == -1).all("site").any(), "One should have no finding."
    table = lp.compare({"one": fit, "two": fit})
    assert az.loo(fit).elpd == pytest.approx(table["elpd_loo"]["one"], abs=0.01)
    drawn = fit["posterior_predictive"]
    observed = fit["observed_data"]
    assert ((drawn["findings"] == -1) == (observed["findings"] == -1)).all()
    assert (drawn["involved_ipsi"] == (drawn["findings"] == 1).sum("site")).all()


@pytest.mark.parametrize("words", ["has weights", "counts readings a second time"])
def test_no_pointwise_values_where_a_row_is_not_a_patient(cohort, words):
    with pm.Model(coords=GRAPH.coords):
        b = pm.Uniform("b", dims="level")
        observe(cohort, b, weights=2 if words == "has weights" else 1)
        if "second" in words:
            with pm.Model("again"), pytest.warns(lp.LypymcWarning, match="count twice"):
                observe(cohort, b)
        with pytest.raises(lp.InputError, match=f"{words}.*az.loo.*validate"):
            lp.sample(log_likelihood=True)


def test_different_patients_in_two_calls_each_get_their_values(cohort):
    with pm.Model(coords=GRAPH.coords):
        b = pm.Uniform("b", dims="level")
        for name, where in (("early", "t_category < 3"), ("late", "t_category >= 3")):
            with pm.Model(name):
                observe(cohort.select(where), b)
        fit = lp.sample(**QUICK, log_likelihood=True, replicates=True)
    parts = [az.loo(fit, var_name=f"{name}::findings") for name in ("early", "late")]
    whole = lp.compare({"one": fit, "two": fit})["elpd_loo"]["one"]
    assert sum(part.elpd for part in parts) == pytest.approx(whole, abs=0.01)
    assert {"early::involved_ipsi", "late::findings"} <= set(fit["posterior_predictive"])


@pytest.mark.slow
def test_one_line_says_why_pytensor_compiles(capsys):
    fit = lp.sample(normal(lambda mu: mu + 1e-30 * pt.i0(mu)), **QUICK)
    wanted = "Compiling the model with PyTensor, since the fast path lacks I0.\n"
    assert capsys.readouterr() == ("", wanted)
    result = summary(fit, "mu")
    assert_within(result["mean"], Y.sum() / 6, result["mcse_mean"])


@pytest.mark.slow
def test_a_discrete_parameter_goes_to_pm_sample_with_the_settings(capsys, monkeypatch):
    calls = []
    pm_sample = pm.sample

    def recording_sample(**settings):
        calls.append(settings)
        return pm_sample(**settings, cores=1)

    monkeypatch.setattr(pm, "sample", recording_sample)
    model = normal(lambda mu: mu + pm.Bernoulli("k", 0.5))
    with pytest.warns(lp.LypymcWarning, match="without its evidence.*discrete"):
        fit = lp.sample(model, **QUICK, chains=2, target_accept=0.95, log_likelihood=True)
    assert "Using pm.sample, since the parameter k is discrete.\n" in capsys.readouterr().err
    assert [settings["target_accept"] for settings in calls] == [0.95]
    mean = fit["posterior/mean"].values[..., None]
    np.testing.assert_allclose(fit["log_likelihood/y"], stats.norm.logpdf(Y, mean))
    assert mean.shape == (2, 300, 1)


@pytest.mark.parametrize(
    "options",
    [{"draws": 0}, {"chains": 1.5}, {"target_accept": 1}, {"seed": -1}, {"random_seed": [1, 2]}],
    ids=str,
)
def test_bad_settings_are_named(options):
    with pytest.raises(lp.InputError, match=f"{next(iter(options))} must"):
        lp.sample(normal(), **options)


def test_pymcs_names_for_the_seed_and_the_bar(capsys):
    model = normal()
    short = {"draws": 100, "tune": 100}
    fit = lp.sample(model, **short, seed=SEED, progress=False)
    assert lp.sample(model, **short, random_seed=SEED, progressbar=False).identical(fit)
    assert capsys.readouterr() == ("", "")
    assert lp.sample(model, **short, seed=SEED, random_seed=SEED).identical(fit)
    assert "Sampling" in capsys.readouterr().err
    with pytest.raises(lp.InputError, match="seed and random_seed"):
        lp.sample(model, seed=1, random_seed=0)


def test_a_generator_as_random_seed():
    def fit_with(rng):
        return lp.sample(normal(), draws=100, tune=100, random_seed=rng, progressbar=False)

    rng = np.random.default_rng(SEED)
    first = fit_with(rng)
    assert first.identical(fit_with(np.random.default_rng(SEED)))
    assert not first.equals(fit_with(rng))


def test_extracted_draws_are_a_posteriors_only_if_they_show_mcmc(cohort):
    # Under so narrow a prior, no look at the values could tell it from the posterior.
    with pm.Model(coords=GRAPH.coords):
        observe(cohort, pm.Uniform("b", 0.2, 0.201, dims="level"))
        fit = lp.sample(**QUICK)
        with_chain_labels = az.extract(fit, num_samples=50, random_seed=SEED)
        with_tuning_steps = az.extract(fit.sel(chain=[0]), keep_dataset=True)
        for draws in (with_chain_labels, with_tuning_steps):
            assert not np.any(lp.risk(draws, modality=None).coords.get("from_prior", False))

        prior = pm.sample_prior_predictive(50, var_names=["b"], random_seed=SEED)
        with pytest.warns(lp.LypymcWarning, match="prior") as warnings:
            risk = lp.risk(az.extract(prior, group="prior"), modality=None)
    assert risk["from_prior"].all()
    assert "no sign of MCMC" in str(warnings[0].message)


@pytest.mark.slow
def test_other_draws_work_in_a_model_whatever_was_imported_first():
    script = """
import sys
from lypymc import InputError, read_cohort, risk
try:
    risk({"b": [0.25]})
except InputError:
    assert "pymc" not in sys.modules
else:
    raise AssertionError("There is no model yet.")

import pandas as pd, pymc as pm
from lypymc import Graph, Spread, observe
graph = Graph(levels="II", arcs="")
cohort = read_cohort(pd.DataFrame({"t_category": [1], "pathology ipsi II": [1]}))
with pm.Model(coords=graph.coords):
    observe(cohort, Spread(graph, b_ipsi=pm.Uniform("b", dims="level")), times=[0, 1])
    assert abs(risk({"b": [0.25]}, modality=None).item() - 0.25) < 1e-12
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_seed_covers_a_start_from_the_prior():
    def draws(seed):
        fit = lp.sample(normal(initval="prior"), **QUICK | {"seed": seed})
        return fit["posterior"]["mu"].values

    np.testing.assert_array_equal(draws(SEED), draws(SEED))
    assert (draws(SEED) != draws(SEED + 1)).any()


def test_a_log_density_that_is_itself_random_is_refused():
    # Nearly all batches are alike, so a few evaluations would not show the randomness.
    batch = pm.Minibatch(np.append(np.zeros(9999), 1.0), batch_size=5)
    with pm.Model():
        pm.Normal("y", pm.Normal("mu"), observed=batch, total_size=10_000)
        with pytest.raises(lp.InputError, match="itself random"):
            lp.sample(**QUICK)


def test_a_failed_check_in_a_deterministic_spoils_only_its_own_draw():
    with pm.Model():
        scale = pm.Normal("scale")
        pm.Deterministic("score", pm.logp(pm.Normal.dist(0, scale), 1.0))
        posterior = lp.sample(**QUICK)["posterior"]
    scale = posterior["scale"].values
    assert 0 < np.mean(scale > 0) < 1
    wanted = np.where(scale > 0, stats.norm.logpdf(1, 0, np.abs(scale)), -np.inf)
    np.testing.assert_allclose(posterior["score"], wanted)


def test_a_number_in_place_of_the_model():
    with normal(), pytest.raises(lp.InputError, match="the model first"):
        lp.sample(500)


def test_priors_of_pymc_dims_are_matched_by_name():
    # Two hospitals and two levels, so that only the names can tell the axes apart.
    cohort = random_cohort(60, 0, graph=GRAPH).select("hospital in ['North', 'South']")
    centre = xr.DataArray([[0.1, 0.2], [0.3, 0.4]], dims=("level", "hospital"))
    with pm.Model(coords=GRAPH.coords | {"hospital": ["North", "South"]}):
        b = pmd.Normal("b", pmd.as_xtensor(centre), 1e-7, dims=("level", "hospital"))
        observe(cohort, lp.by("hospital", b))
        fit = lp.sample(**QUICK | {"tune": 400}, log_likelihood=True)
    with pm.Model() as fixed:
        observe(cohort, lp.by("hospital", {"North": [0.1, 0.3], "South": [0.2, 0.4]}))
    np.testing.assert_allclose(fit["log_likelihood/findings"][0, 0], patient_logp(fixed), atol=1e-3)
    # Level II has no parent, so it stays healthy only if the tumour misses it in every step.
    wanted = 1 - TIMES @ 0.8 ** np.arange(len(TIMES))
    risk = lp.risk(fit, "ipsi II", hospital="South", modality=None)
    np.testing.assert_allclose(risk, wanted, atol=1e-4)


CELL = """
import time, lypymc as lp, pymc as pm
with pm.Model() as model:
    pm.Normal("y", pm.Normal("mu"), observed=0.0)
"""


@pytest.mark.slow
def test_jupyter_shows_a_bar_and_an_interrupt_stops_every_chain():
    with run_kernel(cwd=ROOT, stderr=subprocess.DEVNULL) as client:
        bars = []

        def execute(code, interrupt=False):
            def heard(message):
                nonlocal interrupt
                text = message["content"].get("data", {}).get("text/html", "")
                bars.extend(map(int, re.findall(r'<progress value="(\d+)"', text)))
                if interrupt and bars and bars[-1]:
                    interrupt = client.parent.interrupt_kernel()

            return client.execute_interactive(code, output_hook=heard, timeout=120)["content"]

        assert execute(f"{CELL}\nlp.sample(model)")["status"] == "ok"
        assert (bars[0], bars[-1]) == (0, 5600)
        bars.clear()
        reply = execute("lp.sample(model, draws=10**7)", interrupt=True)
        assert reply["ename"] == "KeyboardInterrupt"
        assert 0 < max(bars) < 10**7
        idle = "t = time.process_time(); time.sleep(0.5); assert time.process_time() - t < 0.1"
        assert execute(idle)["status"] == "ok"
        assert execute("assert lp.sample(model).posterior.sizes['draw'] == 1000")["status"] == "ok"
