"""The process around the library: files, streams, threads, signals and clusters."""

import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lypymc as lp
from lypymc._compare.search import graph_search, workers
from lypymc._cores import usable_cores
from lypymc._inference.density import Density
from lypymc._inference.sampling import fitting
from lypymc._kernel.running import compiler, machine_code
from tests.helpers import invoke, random_cohort, random_params, random_table, refusal, run
from tests.inference.test_search import lines
from tests.monte_carlo import noisy_pareto_k

GRAPH = lp.Graph(levels="II,III")
QUICK = ["--levels=II,III", "--draws=60", "--tune=60", "--chains=2"]
MODEL = """
import lypymc as lp, pymc as pm, pymc.dims as pmd, pytensor.tensor as pt
from pytensor.conditional import ifelse

def build(cohort, graph):
    with pm.Model(coords=graph.coords) as model:
        b = pmd.Beta("b", 1, 1, dims="level")
        x = b.values
        pm.Deterministic("larger", ifelse(x[0] > x[1], x[0], x[1]))
        pm.Deterministic("broken", x[pt.cast(5 + x[0], "int64")])
        lp.observe(cohort, lp.Spread(graph, b_ipsi=b, t=[0.1]), times=lp.binomial_times(0.3))
    return model
"""


@pytest.fixture
def table(tmp_path):
    random_table(60, 0, graph=GRAPH).assign(hospital="Łódź").to_csv(tmp_path / "t.csv", index=False)
    return tmp_path / "t.csv"


def test_fit_takes_branches_and_named_dimensions_and_survives_a_deterministic(table, tmp_path):
    (tmp_path / "m.py").write_text(MODEL)
    out = tmp_path / "fit.nc"
    record = run("fit", table, *QUICK, "--model", tmp_path / "m.py", "--out", out, "--json")
    posterior = lp.load_fit(out)["posterior"]
    np.testing.assert_array_equal(posterior["larger"], posterior["b"].max("level"))
    assert "The fit lacks broken" in " ".join(record["warnings"])
    assert np.isfinite(record["log_evidence"])


@pytest.mark.slow
@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_the_draws_are_saved_before_the_evidence(failure, table, tmp_path, monkeypatch):
    def fail(*_):
        raise failure

    monkeypatch.setattr(fitting, "store_evidence", fail)
    result = invoke("fit", table, *QUICK, "--out", out := tmp_path / "fit.nc")
    if failure is KeyboardInterrupt:
        wanted = f"Stopped. The draws are in {out}, without the evidence."
        assert (result.exit_code, result.stderr.splitlines()[-1]) == (130, wanted)
    else:
        assert (result.exit_code, "without its evidence" in result.stderr) == (0, True)
    assert lp.risk(out, t_category=1).shape == (2, 60, 2, 2)


def test_single_precision_works_or_is_refused_by_name(table, tmp_path):
    cohort = lp.read_cohort(table)
    params = random_params(model := lp.midline_model(cohort, GRAPH), 0)
    with pytensor.config.change_flags(floatX="float32"):
        found = lp.log_likelihood(lp.midline_model(cohort, GRAPH), params)
        for name in ("midline", "flexible_time"):
            options = [*QUICK, "--model", name, "--out", tmp_path / "fit.nc"]
            assert "floatX=float32" in refusal("fit", table, *options)
    assert found == pytest.approx(lp.log_likelihood(model, params), rel=1e-6)


@pytest.mark.slow
def test_out_replaces_only_its_own_kind(table, tmp_path):
    risk = ["risk", "--t-category=2", "--midline=no"]
    other, fit = tmp_path / "other.nc", tmp_path / "own.nc"
    run("fit", table, *QUICK, "--out", fit)
    other.write_bytes(fit.read_bytes())
    commands = {
        "ranks.csv": ["compare", fit, other, "--out"],
        "ranks.svg": ["compare", fit, other, "--plot"],
        "flat.csv": ["data", table, "--out"],
        "risks.csv": [*risk, "--out"],
        "fit.nc": ["fit", table, *QUICK, "--out"],
    }
    contents = {"patients": table.read_bytes(), "notes": b"Mine."}
    for name, command in commands.items():
        (path := tmp_path / name).touch()
        run(*command, path)
        run(*command, path)
        contents[name] = path.read_bytes()
    for name, command in commands.items():
        for kind in contents.keys() - {name}:
            (path := tmp_path / name).write_bytes(contents[kind])
            assert "add --overwrite" in refusal(*command, path), (name, kind)
            assert path.read_bytes() == contents[kind]
    run(*risk, "--out", tmp_path / "risks.csv", "--overwrite")
    assert (tmp_path / "risks.csv").read_bytes() == contents["risks.csv"]
    assert "also an input" in refusal("data", table, "--out", table, "--overwrite")


def test_a_stream_that_lacks_a_letter(table):
    command = [sys.executable, "-m", "lypymc", "data", table]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert done.returncode == 0, done.stderr
    assert r"\u0141ód\u017a" in done.stdout.decode("cp1252")


def test_the_cache_key_covers_numbas_settings(tmp_path, monkeypatch):
    class Machine:
        def emit_object(self, module):
            return os.environ["NUMBA_OPT"].encode()

    monkeypatch.setenv("LYPYMC_CACHE", str(tmp_path))
    monkeypatch.setattr(machine_code, "target_machine", Machine)
    monkeypatch.setattr(compiler, "compile_module", lambda _: None)
    for level, threads in (("0", "1"), ("3", "1"), ("0", "2")):
        monkeypatch.setenv("NUMBA_OPT", level)
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        assert machine_code._object_code() == level.encode()
    assert len(list(tmp_path.iterdir())) == 2


def test_only_the_allowed_cores_count(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {4, 5, 6}, raising=False)
    assert usable_cores() == 3
    monkeypatch.delattr(os, "sched_getaffinity")
    assert usable_cores() == 128


def test_three_states_at_twelve_levels_meet_the_stated_limit():
    graph = lp.Graph(levels="Ia,Ib,IIa,IIb,III,IV,Va,Vb,VI,VII,VIII,IX", arcs="")
    cohort = random_cohort(30, 0, graph=graph, modalities=["CT"])
    with pytest.raises(lp.InputError, match=r"531,441 states.*limit of 2 GB"):
        Density(lp.load_model("trinary")(cohort, graph)).model.logp()


@noisy_pareto_k
def test_a_search_in_threads_leaves_warnings_and_blas_as_they_were(table, tmp_path):
    cohort, graph = lp.read_cohort(table), lp.Graph(levels="II,III", arcs="")
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        filters, pools = list(warnings.filters), threadpool_info()
        options = {"out": tmp_path / "search", "executor": pool, "progress": False}
        assert len(lp.search(lp.unilateral_model, cohort, graph, **options).graphs) == 2
        assert [found for found in threadpool_info() if found in pools] == pools
        assert [f for f in warnings.filters if f in filters or f[2] is Warning] == filters


@pytest.fixture
def search(table, tmp_path):
    return ["search", table, "--model=unilateral", "--levels=II,III", "--out", tmp_path / "search"]


def test_ctrl_c_keeps_a_searchs_results(search, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(graph_search, "Processes", ThreadPoolExecutor)
    monkeypatch.setattr(graph_search, "audit_sample", interrupt)
    result = invoke(*search)
    assert result.exit_code == 130
    assert result.stderr.splitlines()[-1].startswith("Stopped. The results so far are in")
    assert len(lines(search[-1])) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize(
    ("lost", "words"), [("workers", "has no workers left"), ("scheduler", "scheduler is lost")]
)
def test_a_cluster_that_is_lost_keeps_the_results(lost, words, search, monkeypatch):
    import dask
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "silence_logs": 50}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster,
    ):

        def lose(*_):
            """Between the screen and the exact evidence."""
            time.sleep(workers.PATIENCE / 4)  # The worker must have been seen.
            cluster.sync((cluster.workers[0] if lost == "workers" else cluster.scheduler).close)
            return []

        monkeypatch.setattr(workers, "PATIENCE", 2.0)
        monkeypatch.setattr(graph_search, "audit_sample", lose)
        said = refusal(*search, "--scheduler", cluster.scheduler_address)
    assert "Traceback" not in said
    assert words in said.splitlines()[-1]
    assert "run the same search again" in said.splitlines()[-1]
    assert len(lines(search[-1])) == 2
