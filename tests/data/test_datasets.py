"""Downloads, against a server on the loopback interface."""

import gc
import hashlib
import threading
import warnings
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import lypymc as lp
from lypymc._data.reading import datasets, lydata_sources
from tests.helpers import random_table, refusal, run

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")
TABLE = random_table(30, 0).to_csv(index=False).encode()


@pytest.fixture
def server(monkeypatch, tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.paths.append(self.path)
            fault = server.faults.pop(0) if server.faults else None
            self.send_response(404 if fault == "missing" else 200)
            self.send_header("Content-Length", str(len(TABLE)))
            self.end_headers()
            self.wfile.write({"cut": TABLE[:100], "wrong": TABLE[::-1]}.get(fault, TABLE))

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.paths = []
    server.faults = []
    server.cache = tmp_path / "cache"
    source = lydata_sources.Source("made-up", "abc", hashlib.sha256(TABLE).hexdigest(), "", "")
    monkeypatch.setattr(lydata_sources, "ADDRESS", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setattr(lydata_sources, "OROPHARYNX", (source,))
    monkeypatch.setattr(lydata_sources, "OROPHARYNX_SUBSITES", ("C01", "C09"))
    monkeypatch.setattr(datasets, "_RETRIES", 1)
    monkeypatch.setenv("LYPYMC_CACHE", str(server.cache))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    gc.freeze()  # The collection below then searches only what the test has made.
    yield server
    server.shutdown()
    server.server_close()
    # pooch leaves a failed response to the garbage collector.
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        gc.collect()
    gc.unfreeze()


def test_downloads_once_and_selects_the_subsites(server):
    wanted = (random_table(30, 0).subsite != "C32.0").sum()
    assert run("data", "--dataset", "oropharynx", "--json")["patients"] == wanted
    assert len(lp.load_dataset("oropharynx")) == wanted
    assert server.paths == ["/abc/made-up/data.csv"]


def test_recovers_from_a_broken_transfer_and_a_damaged_cache(server):
    server.faults = ["cut"]
    first = lp.load_dataset("oropharynx")
    (server.cache / "made-up.csv").write_bytes(TABLE[:-5])
    assert lp.load_dataset("oropharynx") == first
    assert len(server.paths) == 3


@pytest.mark.parametrize(
    ("fault", "words"),
    [("cut", "Cannot download"), ("missing", "Cannot download"), ("wrong", "checksum")],
)
def test_a_lasting_fault_leaves_nothing_behind(server, fault, words):
    server.faults = [fault] * 2
    assert words in refusal("data", "--dataset", "oropharynx")
    assert list(server.cache.iterdir()) == []


def test_no_network(server):
    server.shutdown()
    server.server_close()
    assert "Check the network" in refusal("data", "--dataset", "oropharynx")


def test_the_pinned_sums_are_those_of_the_real_tables(lydata, real_cohort, monkeypatch, tmp_path):
    for source in lydata_sources.OROPHARYNX:
        content = (lydata / "paper" / f"{source.name}.csv").read_bytes()
        assert hashlib.sha256(content).hexdigest() == source.sha256
        (tmp_path / f"{source.name}.csv").write_bytes(content)
    monkeypatch.setenv("LYPYMC_CACHE", str(tmp_path))
    # Any warning fails a test, so the tables' known quirks give none here.
    assert lp.load_dataset("oropharynx") == real_cohort
    with pytest.warns(lp.LypymcWarning, match="An accuracy is given for 'US'"):
        lp.load_dataset("oropharynx", modalities={"US": lp.Modality(sensitivity=1, specificity=1)})
