"""Hold the results for the real patients against the values in reference.json."""

import json
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import lypymc as lp
from analysis.published import APPENDIX, OVERVIEW
from lypymc._data.cohorts.cohort import record_of
from tests.helpers import PUBLISHED, run
from tests.monte_carlo import ALARM, SEED, assert_within, r_hat_bound, summary


def test_the_reference_states_its_sources_and_has_the_means_that_lypymc_ships(reference):
    assert all(group["source"] for name, group in reference.items() if name != "paper")
    assert reference["published"]["mean"] == PUBLISHED


@pytest.mark.parametrize("edition", ["paper", "current"])
def test_cohort(edition, lydata, reference):
    record = run("data", *(lydata / edition).glob("*.csv"), "--subsite", "C01,C09,C10", "--json")
    for key in ("patients", "involved", "unknown"):
        assert record[key] == reference["cohort"][key]
    assert record["midline"]["unknown"] == reference["cohort"]["midline_unknown"]


def test_appendix_table(real_cohort):
    involved = real_cohort.consensus().values == 1
    n_ipsi = np.minimum(involved[:, 0, :5].sum(axis=1), 2)
    for (group, n), rows in APPENDIX.items():
        for status, published in zip((0, 1, -1), rows, strict=True):
            chosen = (
                (real_cohort.table.t_group == group)
                & (n_ipsi == n)
                & (record_of(real_cohort).midline() == status)
            )
            assert (*involved[chosen, 1, :4].sum(axis=0), chosen.sum()) == published


def test_overview_table(real_cohort):
    ours = {}
    for hospital, table in real_cohort.table.groupby("hospital"):
        facts = [table.neck_dissection, table.n_stage == 0, table.t_category <= 2, table.midline]
        percentages = [round(100 * fact.mean()) for fact in facts]
        ours[hospital] = [len(table), table.age.median(), *percentages]
    pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(OVERVIEW), check_dtype=False)


@pytest.mark.parametrize(
    ("model", "lacks"),
    [
        ("midline", []),
        ("bilateral", ["alpha", "p_eps"]),
        ("unilateral", ["alpha", "p_eps", "b_contra"]),
    ],
)
def test_log_likelihood(model, lacks, paper_tables, reference, tmp_path):
    params = {name: value for name, value in PUBLISHED.items() if name not in lacks}
    (tmp_path / "p.json").write_text(json.dumps(params))
    record = run(
        "loglik", *paper_tables, "--model", model, "--params", tmp_path / "p.json", "--json"
    )
    assert record["log_likelihood"] == pytest.approx(reference["log_likelihood"][model], abs=1e-8)


def flat(params):
    """Turn nested parameters into a series with names such as "b_ipsi.II"."""
    return pd.json_normalize(params).iloc[0].sort_index()


def assert_is_the_reference(fit, reference):
    """Hold a fit against the reference posterior, and return its summary."""
    table = summary(fit, list(PUBLISHED)).rename(lambda name: name.replace("[", ".").rstrip("]"))
    wanted = {key: flat(reference["posterior"][key])[table.index] for key in ("mean", "sd")}
    among = 2 * len(table) + 1
    # The reference is itself one run. Against 400,000 importance draws its means are off by up to
    # 0.019 SD, and its SDs by up to 4.3%, and by 1.2% on average.
    for key, reference_error in (("mean", 0.025), ("sd", 0.05)):
        error = table[f"mcse_{key}"]
        allowance = reference_error * wanted["sd"]
        assert_within(table[key], wanted[key], error, allowance=allowance, among=among)
    # All variances together show a posterior that is too narrow much sooner.
    draws = np.dstack([fit["posterior"][name].values for name in PUBLISHED])
    squares = (((draws - wanted["mean"].values) / wanted["sd"].values) ** 2).mean(axis=2)
    assert_within(squares.mean(), 1, az.mcse(squares), allowance=0.03, among=among)
    return table.sort_index()


def test_posterior(real_fit, reference):
    path, record = real_fit
    table = assert_is_the_reference(lp.load_fit(path), reference)
    assert len(flat(record["mean"])) == 19
    for key in ("mean", "sd"):
        np.testing.assert_allclose(flat(record[key]), table[key], rtol=1e-4)
    draws = 8000
    assert record["min_ess_bulk"] > draws / 3
    assert record["max_r_hat"] < r_hat_bound(4, draws / 3, 19)
    # No run can show a rate of exactly 0. One in 100,000 draws is harmless.
    assert record["divergences"] <= poisson.isf(ALARM, 1e-5 * draws)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux reports it")
def test_the_same_seed_in_a_new_process_and_under_2_gb(real_fit, paper_tables, tmp_path):
    script = (
        "import sys; from lypymc._cli.main import main; main(standalone_mode=False); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    arguments = [
        "fit",
        *paper_tables,
        "--draws",
        "2000",
        "--seed",
        str(SEED + 1),
        "--out",
        tmp_path / "again.nc",
    ]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, check=True
    )
    assert int(done.stdout.split()[-1]) < 2 * 2**20
    first = lp.load_fit(real_fit[0])["posterior"]
    second = lp.load_fit(tmp_path / "again.nc")["posterior"]
    assert first.to_dataset().equals(second.to_dataset())
