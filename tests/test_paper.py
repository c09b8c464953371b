"""The real patients: the paper's tables and the reference values."""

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
from tests.monte_carlo import (
    ALARM,
    SEED,
    assert_within,
    r_hat_bound,
    summary,
)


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
    found = {}
    for hospital, p in real_cohort.table.groupby("hospital"):
        shares = [p.neck_dissection, p.n_stage == 0, p.t_category <= 2, p.midline]
        found[hospital] = [len(p), p.age.median(), *(round(100 * s.mean()) for s in shares)]
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(OVERVIEW), check_dtype=False)


@pytest.mark.parametrize(
    ("model", "lacks"),
    [
        ("midline", []),
        ("bilateral", ["alpha", "p_eps"]),
        ("unilateral", ["alpha", "p_eps", "b_contra"]),
    ],
)
def test_log_likelihood(model, lacks, paper_tables, reference, tmp_path):
    assert reference["published"]["mean"] == PUBLISHED
    (tmp_path / "p.json").write_text(
        json.dumps({k: v for k, v in PUBLISHED.items() if k not in lacks})
    )
    record = run(
        "loglik", *paper_tables, "--model", model, "--params", tmp_path / "p.json", "--json"
    )
    assert record["log_likelihood"] == pytest.approx(reference["log_likelihood"][model], abs=1e-8)


def flat(params):
    return pd.json_normalize(params).iloc[0].sort_index()


def assert_is_the_reference(fit, reference):
    table = summary(fit, list(PUBLISHED)).rename(lambda name: name.replace("[", ".").rstrip("]"))
    wanted = {key: flat(reference["posterior"][key])[table.index] for key in ("mean", "sd")}
    among = 2 * len(table) + 1
    # The reference is itself one run. Against 400,000 importance draws its means are off by up to
    # 0.019 SD, and its SDs by up to 4.3%, and by 1.2% on average.
    for key, theirs in (("mean", 0.025), ("sd", 0.05)):
        error, allowance = table[f"mcse_{key}"], theirs * wanted["sd"]
        assert_within(table[key], wanted[key], error, allowance=allowance, among=among)
    # All variances together show a posterior that is too narrow much sooner.
    draws = np.dstack([fit["posterior"][name].values for name in PUBLISHED])
    squares = (((draws - wanted["mean"].values) / wanted["sd"].values) ** 2).mean(axis=2)
    assert_within(squares.mean(), 1, az.mcse(squares), allowance=0.03, among=among)
    return table.sort_index()


def test_posterior(real_fit, reference):
    record, table = real_fit[1], assert_is_the_reference(lp.load_fit(real_fit[0]), reference)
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
    first, second = (
        lp.load_fit(path)["posterior"] for path in (real_fit[0], tmp_path / "again.nc")
    )
    assert first.to_dataset().equals(second.to_dataset())
