import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import lypymc as lp
from lypymc._compare import ledger
from lypymc._model.density import Density
from lypymc._model.sampling import sample
from tests.helpers import refusal, run

LEVELS = "I,II,III,IV"


@pytest.fixture(scope="module")
def arguments(simulated_fit):
    return [
        "search",
        simulated_fit.with_name("cohort.csv"),
        "--model=unilateral",
        f"--levels={LEVELS}",
        "--exact=4",
        "--seed=3",
    ]


@pytest.fixture(scope="module")
def whole(arguments, tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    return folder, run(*arguments, "--workers=2", "--out", folder, "--json")


def lines(folder):
    path = folder / ledger.SCORES
    return path.read_text().splitlines() if path.exists() else []


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def in_process(cohort, out, **options):
    with ThreadPoolExecutor(1) as pool:
        return lp.search(
            lp.unilateral_model, cohort, out=out, executor=pool, progress=False, **options
        )


def test_finds_the_true_arcs_and_agrees_with_a_plain_fit(whole, simulated):
    folder, record = whole
    assert record["graphs"] == 64
    assert (
        min(record["arcs"]["II-III"], record["arcs"]["III-IV"])
        > 0.9
        > 0.3
        > record["arcs"]["II-IV"]
    )
    assert record["screen_error"]["n"] == 30
    assert record["screen_error"]["rms"] < 0.25
    best = record["best"][0]
    model = lp.unilateral_model(simulated, lp.Graph(levels=LEVELS, arcs=best["arcs"]))
    plain = lp.evidence(
        sample(Density(model), draws=1000, tune=300, chains=2, seed=0), model, seed=0
    )
    assert best["method"] == "exact"
    assert best["log_evidence"] == pytest.approx(plain.log_evidence, abs=0.06)
    assert len(pd.read_csv(folder / "graphs.csv")) == 64
    assert (folder / "arcs.png").exists()


def test_killed_halfway_and_resumed(whole, arguments, tmp_path):
    command = [
        sys.executable,
        "-m",
        "lypymc",
        *map(str, arguments),
        "--workers=1",
        f"--out={tmp_path}",
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: len(lines(tmp_path)) >= 20)
        assert "Another search is running" in refusal(*arguments, "--out", tmp_path)
        process.kill()
    before = lines(tmp_path)
    assert len(before) < len(lines(whole[0]))
    with (tmp_path / ledger.SCORES).open("a") as file:
        file.write('{"mask": 63, "meth')
    with pytest.warns(lp.LypymcWarning, match="has not finished"):
        assert not lp.load_search(tmp_path).complete
    assert run(*arguments[:-1], "--out", tmp_path, "--json") == whole[1]
    assert lines(tmp_path)[: len(before)] == before
    assert sorted(lines(tmp_path)) == sorted(lines(whole[0]))


def test_on_dask_with_a_worker_killed(whole, arguments, tmp_path):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "silence_logs": 50}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill():
            wait_for(lambda: lines(tmp_path))
            os.kill(victim, signal.SIGKILL)

        (killer := threading.Thread(target=kill)).start()
        record = run(
            *arguments, "--scheduler", cluster.scheduler_address, "--out", tmp_path, "--json"
        )
        killer.join()
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    assert record["best"] == whole[1]["best"]
    assert sorted(lines(tmp_path)) == sorted(lines(whole[0]))


def test_greedy_with_fixed_arcs_and_both_directions(simulated, tmp_path):
    graph = lp.Graph(levels="II,III,IV", arcs="III-IV")
    options = {"graph": graph, "candidates": "II-III,III-II,IV-II", "seed": 0}
    found = in_process(simulated, tmp_path / "greedy", greedy=True, **options)
    every = in_process(simulated, tmp_path / "all", **options)
    assert len(every.graphs) == 5
    assert found.graphs["arcs"][0] == every.graphs["arcs"][0]
    assert found.arcs["III-IV"] == pytest.approx(1)
    assert not found.graphs["arcs"].str.contains("II-III,III-II|II-III,IV-II").any()
    assert lp.load_search(tmp_path / "greedy").graphs.equals(found.graphs)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (["--where", "age > 50"], "other data"),
        (["--model", "bilateral"], "other data, model"),
        (["--seed", 4], "other seed"),
        (["--candidates", "II-III"], "candidates"),
    ],
)
def test_refuses_to_resume_anything_else(whole, arguments, change, words):
    before = lines(whole[0])
    assert words in refusal(*arguments, *change, "--out", whole[0])
    assert lines(whole[0]) == before


def test_refuses_what_cannot_finish_and_foreign_folders(arguments, tmp_path):
    assert "2,097,152 graphs" in refusal(
        *arguments, "--levels", "I,II,III,IV,V,VI,VII", "--out", tmp_path
    )
    assert "would take about" in refusal(*arguments, "--max-hours", 1e-6, "--out", tmp_path)
    (tmp_path / "notes.txt").touch()
    assert "holds other files" in refusal(*arguments, "--out", tmp_path)


def test_a_failing_worker_gets_a_message(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr("lypymc._compare.searching.score", lambda *_: __import__("absent_package"))
    with pytest.raises(lp.InputError, match=r"worker failed \(ModuleNotFoundError.*to resume"):
        in_process(simulated, tmp_path, graph=lp.Graph(levels="II,III", arcs=""))
