"""The tape, PyTensor's own evaluation and JAX agree. Other samplers and caches work."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.pytensorf import rewrite_pregrad

import lypymc as lp
from lypymc._inference.density import Density
from lypymc._inference.interpreter import evaluate
from lypymc._inference.sampling.nuts import sample
from lypymc._kernel.running import compiler, machine_code
from tests.helpers import random_cohort, random_table
from tests.models.test_gallery import GRAPH, NAMES, RAW
from tests.monte_carlo import (
    SEED,
    assert_same_means,
    assert_within,
    noisy_pareto_k,
    summary,
)
from tests.test_paper import assert_is_the_reference


def by_pytensor(density, point):
    logp, inputs = rewrite_pregrad(density.model.logp()), density.model.value_vars
    value, *parts = evaluate(
        [logp, *pt.grad(logp, inputs)], dict(zip(inputs, density.split(point), strict=True))
    )
    return value, np.concatenate([np.ravel(part) for part in parts])


def by_jax(density, point):
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    function = jax.jit(jax.value_and_grad(get_jaxified_logp(density.model)))
    parameters = density.split(point)
    # For a single call, optimising the machine code does not pay.
    compiled = function.lower(parameters).compile({"xla_backend_optimization_level": 0})
    value, parts = compiled(parameters)
    return value, np.concatenate([np.ravel(part) for part in parts])


def assert_same(found, wanted):
    # NaN or an infinity on both sides would count as agreement.
    assert np.isfinite([found[0], *found[1]]).all()
    np.testing.assert_allclose(found[0], wanted[0], rtol=0, atol=1e-9)
    np.testing.assert_allclose(found[1], wanted[1], rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["midline", "unilateral", *NAMES])
def test_value_and_gradient_agree(name):
    density = Density(
        lp.load_model(name)(random_cohort(25, 7, graph=GRAPH, modalities=RAW, missing=0.4), GRAPH)
    )
    assert density.program is not None
    point = np.random.default_rng(0).normal(-0.5, 0.7, len(density.centre))
    ours = density.with_gradient()(point)
    assert_same(ours, by_pytensor(density, point))
    assert_same(by_jax(density, point), ours)


@pytest.mark.slow
def test_the_tape_on_other_priors_and_operations():
    with pm.Model() as model:
        a = pm.Normal("a", shape=3)
        pm.Gamma("gamma", pt.exp(a[0]), a[1] ** 2 + 1)
        pm.StudentT("student", 3, mu=abs(a).max(), sigma=pt.sqrt(pt.softplus(a[2])))
        pm.LogNormal("log", pt.erf(a[0]) + pt.minimum(a[1], a[2]), pm.HalfCauchy("half", 1))
        pm.Laplace("laplace", pt.expm1(a)[[2, 0, 0]], pm.Exponential("rate", 1) ** pt.sigmoid(a[0]))
        pm.Beta("beta", pm.math.invprobit(a[0]), pt.cumprod(pt.exp(a))[2])
        pm.Binomial("k", 5, pm.math.softmax(a)[0], observed=2)
        pm.Normal(
            "y", np.arange(6.0).reshape(2, 3) @ pm.ZeroSumNormal("zero", shape=3), observed=[1, 2]
        )
    density = Density(model)
    assert density.program is not None
    logp = model.logp()

    def value(point):
        return evaluate([logp], dict(zip(model.value_vars, density.split(point), strict=True)))[0]

    for point in np.random.default_rng(0).normal(size=(4, len(density.centre))):
        found, gradient = density.with_gradient()(point)
        assert found == pytest.approx(value(point), rel=1e-12)
        slopes = [(value(point + h) - value(point - h)) / 2e-6 for h in 1e-6 * np.eye(len(point))]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-6)


def test_a_failed_parameter_check_is_minus_infinity():
    with pm.Model() as model:
        pm.Normal("y", 0, pm.Normal("sigma", 2), observed=1)
    assert Density(model).logp(np.array([[-1.0], [1.0]])).tolist() == [
        -np.inf,
        pytest.approx(-1 - np.log(2 * np.pi)),
    ]


@pytest.mark.slow
@noisy_pareto_k
def test_an_operation_that_the_tape_lacks_goes_through_pytensor():
    with pm.Model() as model:
        pm.Normal("y", pt.sinh(pt.arcsinh(pm.Normal("x")) + 1e-12), observed=2)
    density = Density(model)
    assert density.program is None
    found = lp.evidence(
        sample(density, draws=1000, tune=300, chains=2, seed=SEED), model, seed=SEED
    )
    assert_within(found.log_evidence, -1 - np.log(4 * np.pi) / 2, found.se)
    assert found.se < 0.005


def test_numpyro_agrees_with_the_reference(real_cohort, reference):
    with lp.midline_model(real_cohort):
        fit = pm.sample(
            1000,
            tune=300,
            chains=2,
            nuts_sampler="numpyro",
            nuts={"chain_method": "sequential"},
            random_seed=SEED + 1,
            quiet=True,
        )
    assert_is_the_reference(fit, reference)
    assert lp.risk(fit, t_category=1).shape == (2, 1000, 2, 6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # Within ArviZ.
def test_smc_advi_and_prior_sensitivity(simulated, tmp_path):
    # Each method compiles the model anew, so this one has few parameters.
    graph = lp.Graph(levels="II,III")
    with pm.Model(coords=graph.coords) as model:
        b_ipsi = pm.Uniform("b_ipsi", dims="level")
        alpha = pm.Beta("alpha", 2, 2)  # A flat prior has no power to scale.
        b_contra = np.array([0.025, 0.002])
        spread = lp.Spread(
            graph,
            b_ipsi=b_ipsi,
            b_contra=b_contra,
            b_crossed=alpha * b_ipsi + (1 - alpha) * b_contra,
            t=[0.14],
            p_cross=0.08,
        )
        lp.observe(simulated, spread, times=lp.binomial_times(0.35))
    nuts = sample(Density(model), draws=1000, tune=300, chains=2, seed=SEED)
    with model:
        smc = pm.sample_smc(
            500,
            chains=2,
            cores=1,
            random_seed=SEED,
            progressbar=False,
            compute_convergence_checks=False,
        )
        advi = pm.fit(25_000, random_seed=SEED, progressbar=False).sample(2000, random_seed=SEED)
        pm.compute_log_likelihood(nuts, progressbar=False)
        pm.stats.compute_log_prior(nuts, progressbar=False)
    # In posterior SDs, what the ESS cannot see: SMC's particles share ancestors, and ADVI fits
    # independent normals by a noisy descent.
    risks = summary(lp.risk(nuts, t_category=3))
    names = ["b_ipsi", "alpha"]
    among = 2 * (3 + 4)
    for fit, bias in ((smc, 0.1), (advi, 0.3)):
        assert_same_means(summary(nuts, names), summary(fit, names), bias=bias, among=among)
        lp.save_fit(fit, tmp_path / "fit.nc")
        found = summary(lp.risk(tmp_path / "fit.nc", t_category=3))
        assert_same_means(risks, found, bias=bias, among=among)
    sensitivity = az.psense_summary(nuts, var_names=["b_ipsi"])
    assert (sensitivity["prior"] < 0.05).all()
    assert (sensitivity["likelihood"] > 0.05).all()


@pytest.mark.slow
def test_a_read_only_installation_no_cache_and_two_processes_at_once(tmp_path):
    package = shutil.copytree(
        Path(lp.__file__).parent,
        tmp_path / "site" / "lypymc",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in [package, *package.rglob("*/")]:
        (folder / "__pycache__").touch()  # Blocks writing even for the administrator.
    before = sorted(package.rglob("*"))
    (tmp_path / "file").touch()
    random_table(30, 0).to_csv(tmp_path / "t.csv", index=False)
    running = []
    for i, cache in enumerate(["cache", "cache", "file/cache"]):
        command = [
            sys.executable,
            "-m",
            "lypymc",
            "fit",
            "t.csv",
            "--levels=II,III",
            "--seed=1",
            "--draws=50",
            f"--out={i}.nc",
            "--json",
        ]
        places = {"PYTHONPATH": str(package.parent), "LYPYMC_CACHE": str(tmp_path / cache)}
        running.append(
            subprocess.Popen(command, cwd=tmp_path, env=os.environ | places, stdout=subprocess.PIPE)
        )
    outputs = [process.communicate()[0] for process in running]
    assert [process.returncode for process in running] == [0, 0, 0]
    assert len(set(outputs)) == 1
    assert len(list((tmp_path / "cache").iterdir())) == 1
    assert sorted(package.rglob("*")) == before


@pytest.mark.slow
def test_a_damaged_cache_is_replaced_and_the_code_is_vectorised(tmp_path, monkeypatch):
    monkeypatch.setenv("LYPYMC_CACHE", str(tmp_path))
    module = compiler.compile_module(machine_code.target_machine())
    assert "fmul contract <4 x double>" in str(module)
    assert "malloc" not in str(module)
    monkeypatch.setattr(compiler, "compile_module", lambda _: module.clone())
    code = machine_code._object_code()
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-9])
    assert machine_code._object_code() == code
    assert path.read_bytes().endswith(code)
