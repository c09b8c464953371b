"""The command line: its demo, its refusals, and which files it may replace."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import lypymc as lp
from tests.helpers import PUBLISHED, invoke, random_table, refusal, run
from tests.monte_carlo import assert_within

PATIENT = ["--t-category=2", "--midline=no"]


@pytest.fixture
def table(tmp_path):
    random_table(40, 0).to_csv(tmp_path / "made-up.csv", index=False)
    return tmp_path / "made-up.csv"


@pytest.mark.slow
def test_demo_recovers_its_truth(tmp_path):
    text = run("demo", "--out", tmp_path / "demo")
    assert "simulated, not real" in text
    rows = [
        line.split() for line in text.splitlines() if line.startswith(("b_", "t[", "alpha", "p_"))
    ]
    assert len(rows) == 19
    truth, mean = np.array([row[1:3] for row in rows], float).T
    posterior = lp.load_fit(tmp_path / "demo" / "fit.nc")["posterior"]
    draws = np.hstack([posterior[name].values.reshape(4000, -1) for name in PUBLISHED])
    np.testing.assert_allclose(mean, draws.mean(axis=0), atol=5e-5)
    # The posterior of a rare event's rate is near to normal only in its square root.
    roots = np.sqrt(draws)
    assert_within(roots.mean(axis=0), np.sqrt(truth), roots.std(axis=0), df=np.inf)
    assert "a simulated cohort" in (tmp_path / "demo" / "report.html").read_text()
    assert len(lp.read_cohort(tmp_path / "demo" / "simulated.csv")) == 800
    assert run("demo", "--out", tmp_path / "demo") == text


def test_a_short_fit_warns_and_describes_itself(table, tmp_path):
    options = ["--model", "unilateral", "--levels", "II,III", "--arcs", "", "--draws", 20]
    result = invoke("fit", table, *options, "--out", tmp_path / "fit.nc", "--json")
    assert "Draw more" in result.stderr
    record = json.loads(result.stdout)
    assert (list(record["mean"]["b_ipsi"]), record["mean"]["t"]) == (["II", "III"], {})
    constants = lp.load_fit(tmp_path / "fit.nc")["constant_data"]
    assert constants["lypymc_format"].item() == 2
    assert json.loads(constants["lypymc_spec"].item())["levels"] == ["II", "III"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--arcs", "I-II,II-I"], "--arcs: The arcs form the cycle"),
        (["--levels", "VI"], "No table reports any of the levels VI"),
        (["--model", "midlin"], "no model 'midlin'"),
        (["--model", "absent.py"], "Cannot read absent.py"),
        (["--accuracy", "CT=81,76"], "--accuracy CT=81,76"),
        (["--dataset", "oropharynx"], "either the files"),
        (["--where", "age < 0"], "leaves none"),
        (["--draws", "0"], "--draws"),
    ],
)
def test_bad_options(table, tmp_path, arguments, words):
    assert words in refusal("fit", table, *arguments, "--out", tmp_path / "fit.nc")
    assert list(tmp_path.iterdir()) == [table]


def test_a_bad_output_is_reported_before_sampling(table, tmp_path):
    for out in (tmp_path / "absent" / "fit.nc", tmp_path, table):
        message = refusal("fit", table, "--out", out)
        assert str(out) in message
        assert "Sampling" not in message


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["png", "pdf", "svg"])
def test_a_figure_of_the_users_is_kept_and_one_of_ours_is_replaced(suffix, tmp_path):
    path = tmp_path / f"neck.{suffix}"
    Figure().savefig(path)
    users_figure = path.read_bytes()
    command = ["volume", *PATIENT, "--plot", path]
    assert "add --overwrite" in refusal(*command)
    assert path.read_bytes() == users_figure
    run(*command, "--overwrite")
    run(*command, "--ipsi=II")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["risk", "data", "volume", "protocol"])
def test_a_table_is_replaced_only_until_the_user_edits_it(name, table, tmp_path):
    arguments = {
        "risk": PATIENT,
        "data": [table],
        "volume": [table],
        "protocol": ["--draws=2", "--short", tmp_path / "short.csv"],
    }
    path = tmp_path / "result.csv"
    command = [name, *arguments[name], "--out", path]
    run(*command)
    run(*command)
    last_row = path.read_bytes().splitlines(keepends=True)[-1]
    edited = path.read_bytes() + last_row
    path.write_bytes(edited)
    assert "add --overwrite" in refusal(*command)
    assert path.read_bytes() == edited


def test_a_result_is_known_after_its_folder_has_moved(tmp_path):
    (tmp_path / "old").mkdir()
    run("risk", *PATIENT, "--out", tmp_path / "old" / "risks.csv")
    (tmp_path / "old").rename(tmp_path / "new")
    run("risk", *PATIENT, "--out", tmp_path / "new" / "risks.csv")


def test_a_result_of_another_kind_is_kept(table, tmp_path):
    run("data", table, "--out", tmp_path / "flat.csv")
    assert "add --overwrite" in refusal("risk", *PATIENT, "--out", tmp_path / "flat.csv")


def test_a_receipt_that_cannot_be_written_costs_no_result(tmp_path):
    (tmp_path / ".lypymc").write_text("This file takes the folder's name.")
    command = ["risk", *PATIENT, "--out", tmp_path / "risks.csv", "--json"]
    assert "will need --overwrite" in run(*command)["warnings"][0]
    assert "add --overwrite" in refusal(*command)


@pytest.mark.slow
def test_a_page_is_replaced_only_if_it_is_ours(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("<!doctype html><p>My notes</p>")
    command = ["report", "--shipped=oropharynx", "--out", path]
    assert "add --overwrite" in refusal(*command)
    run(*command, "--overwrite")
    run(*command)


def test_a_new_search_keeps_the_users_files(table, tmp_path):
    (tmp_path / "arcs.csv").write_text("My arcs")
    assert "arcs.csv exists already" in refusal("search", table, "--out", tmp_path)
    assert (tmp_path / "arcs.csv").read_text() == "My arcs"


def test_impossible_data_is_valid_json(table, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(PUBLISHED | {"p_eps": 0}))
    record = run("loglik", table, "--params", tmp_path / "p.json", "--json")
    assert record["log_likelihood"] is None
    assert "impossible" in record["warnings"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps(PUBLISHED | {"alpha": 34}), "alpha cannot be 34"),
        (json.dumps(PUBLISHED | {"alpha": "34%"}), "alpha is '34%'"),
        (json.dumps(PUBLISHED | {"alpha": float("nan")}), "alpha is nan"),
        (json.dumps(PUBLISHED | {"t": PUBLISHED["t"] | {"IV-V": 14.6}}), "t[IV-V] cannot be 14.6"),
        (json.dumps(PUBLISHED).replace("alpha", "alfa"), "lacks alpha and has the unknown 'alfa'"),
        (json.dumps(PUBLISHED).replace('"VII"', '"VI"'), "b_ipsi lacks VII"),
        (json.dumps(PUBLISHED).replace("p_adv", "alpha"), "'alpha' twice"),
        (json.dumps(PUBLISHED).replace("0.3387", "0,3387"), "line 1, column"),
        ("[]", "one JSON object"),
    ],
    ids=range(9),
)
def test_bad_params(table, tmp_path, text, words):
    (tmp_path / "p.json").write_text(text)
    message = refusal("loglik", table, "--params", tmp_path / "p.json")
    assert words in message
    assert "p.json" in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_params_in_other_encodings(table, tmp_path, encoding):
    (tmp_path / "p.json").write_text(json.dumps(PUBLISHED), encoding=encoding)
    record = run("loglik", table, "--params", tmp_path / "p.json", "--json")
    assert record["log_likelihood"] == lp.log_likelihood(
        lp.midline_model(lp.read_cohort(table)), PUBLISHED
    )
