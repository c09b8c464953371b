import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import lypymc as lp
from lypymc._compare.search import search_folder
from lypymc._inference.density import Density
from lypymc._inference.sampling.nuts import sample
from tests.helpers import refusal, run
from tests.monte_carlo import (
    SEED,
    assert_within,
    noisy_pareto_k,
    sd_ratio_range,
)

LEVELS = "I,II,III,IV"


@pytest.fixture(scope="module")
def arguments(simulated_fit):
    return [
        "search",
        simulated_fit.with_name("cohort.csv"),
        "--model=unilateral",
        f"--levels={LEVELS}",
        "--exact=4",
        f"--seed={SEED + 3}",
    ]


@pytest.fixture(scope="module")
def whole(arguments, tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    return folder, run(*arguments, "--workers=2", "--out", folder, "--json")


def lines(folder):
    path = folder / search_folder.SCORES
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


@pytest.mark.slow
@noisy_pareto_k
def test_finds_the_true_arcs_and_agrees_with_a_plain_fit(whole, simulated):
    folder, record = whole
    assert record["graphs"] == 64
    # Facts of this cohort. The nearest, II-III, is 0.3 clear in log odds, whose error is 0.01.
    assert (
        min(record["arcs"]["II-III"], record["arcs"]["III-IV"])
        > 0.9
        > 0.3
        > record["arcs"]["II-IV"]
    )
    assert record["screen_error"]["n"] == 30
    stated = np.array(
        [row["se"] for row in map(json.loads, lines(folder)) if row["method"] == "screen"]
    )
    heavy_tails = 2  # Importance sampling understates its error when it misses the rare weights.
    expected = heavy_tails * np.sqrt(np.mean(stated**2))
    assert record["screen_error"]["rms"] < expected * sd_ratio_range(30, 2)[1]
    assert np.median(stated) < 0.05
    best = record["best"][0]
    model = lp.unilateral_model(simulated, lp.Graph(levels=LEVELS, arcs=best["arcs"]))
    plain = lp.evidence(
        sample(Density(model), draws=1000, tune=300, chains=2, seed=SEED), model, seed=SEED
    )
    assert best["method"] == "exact"
    error = np.hypot(best["se"], plain.se)
    assert_within(best["log_evidence"], plain.log_evidence, error, among=2)
    assert error < 0.015
    assert len(pd.read_csv(folder / "graphs.csv")) == 64
    assert (folder / "arcs.png").exists()


@pytest.mark.slow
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
    with (tmp_path / search_folder.SCORES).open("a") as file:
        file.write('{"mask": 63, "meth')
    with pytest.warns(lp.LypymcWarning, match="has not finished"):
        assert not lp.load_search(tmp_path).complete
    assert run(*arguments[:-1], "--out", tmp_path, "--json") == whole[1]
    assert lines(tmp_path)[: len(before)] == before
    assert sorted(lines(tmp_path)) == sorted(lines(whole[0]))


@pytest.mark.slow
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


@noisy_pareto_k
def test_greedy_with_fixed_arcs_and_both_directions(simulated, tmp_path):
    graph = lp.Graph(levels="II,III,IV", arcs="III-IV")
    options = {"graph": graph, "candidates": "II-III,III-II,IV-II", "seed": SEED}
    found = in_process(simulated, tmp_path / "greedy", greedy=True, **options)
    every = in_process(simulated, tmp_path / "all", **options)
    assert len(every.graphs) == 5
    assert found.graphs["arcs"][0] == every.graphs["arcs"][0]
    assert found.arcs["III-IV"] == pytest.approx(1)
    assert not found.graphs["arcs"].str.contains("II-III,III-II|II-III,IV-II").any()
    assert lp.load_search(tmp_path / "greedy").graphs.equals(found.graphs)


@pytest.mark.slow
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
    monkeypatch.setattr(
        "lypymc._compare.search.graph_search.score_batch", lambda *_: __import__("absent_package")
    )
    with pytest.raises(lp.InputError, match=r"worker failed \(ModuleNotFoundError.*to resume"):
        in_process(simulated, tmp_path, graph=lp.Graph(levels="II,III", arcs=""))
