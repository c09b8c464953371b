"""Readings that are no prediction, and scores without a finite value."""

import numpy as np
import pandas as pd
import pytest

import lypymc as lp
from lypymc._answers.validation.scores import calibration
from tests.helpers import run

pytestmark = pytest.mark.filterwarnings("ignore:No patient has a reading of the level")


@pytest.fixture(scope="module")
def fit():
    return lp.shipped_fit().isel(draw=slice(5), missing_dims="ignore")


def scanned(pct_dates, pathology_date="2020-03-20"):
    """Patients with a CT in time, and a negative planning CT on each of these dates."""
    columns = {"t_category": 2, "midline": False, "pCT_date": pct_dates, "pCT_ipsi_II": False}
    columns |= {"CT_date": "2020-03-01", "CT_ipsi_II": True}
    return pd.DataFrame(columns | {"pathology_date": pathology_date, "pathology_ipsi_II": True})


def has_pct(cohort):
    return (cohort.readings.sel(modality="pCT", side="ipsi", level="II") >= 0).values.tolist()


@pytest.mark.parametrize(
    "dates",
    [
        ["2020-03-19", "2020-03-20", "2020-04-02", None],
        ["19.3.2020", "20.03.2020", "02.04.2020", None],
        ["2020/3/19", "2020-03-20 17:30", "2020-04-02T08:00:00+02:00", None],
        pd.to_datetime(["2020-03-19", "2020-03-20", "2020-04-02", None]),
    ],
)
def test_only_a_later_day_is_late(dates):
    with pytest.warns(lp.LypymcWarning, match=r"Left out .*\n  pCT in .*, row 4$"):
        assert has_pct(lp.read_cohort(scanned(dates)).blank_late()) == [True, True, False, True]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (scanned(["03/04/2020"]), "do not tell whether pCT came after"),
        (scanned(["2020-02-31"]), "do not tell whether pCT came after"),
        (scanned(["2020-04-02"], None), "no reading of pathology has a date"),
    ],
)
def test_dates_that_cannot_be_compared_are_named(table, words):
    with pytest.warns(lp.LypymcWarning, match=words):
        assert has_pct(lp.read_cohort(table).blank_late()) == [True]


def test_a_late_scan_counts_until_it_is_left_out(fit):
    table = scanned(["2020-03-10", "2020-04-02"])
    cohort = lp.read_cohort(table)
    with pytest.warns(lp.LypymcWarning, match=r"dated after the pathology.*\n  pCT in .*, row 3\n"):
        in_time, late = lp.validate(fit, cohort).levels["risk"]
    assert late == pytest.approx(in_time)
    without_pct = lp.validate(fit, cohort, readings="CT").levels["risk"][1]
    with pytest.warns(lp.LypymcWarning, match="Left out"):
        blanked = cohort.blank_late("pct")
    assert list(lp.validate(fit, blanked).levels["risk"]) == pytest.approx([in_time, without_pct])

    # A merged reading is as late as the parts that it has.
    with pytest.warns(lp.LypymcWarning, match=r"imaging in .*, row 3\n"):
        lp.validate(fit, cohort.merge("imaging", "CT,pCT"))
    assert lp.validate(fit, blanked.merge("imaging", "CT,pCT")).notes == ()


def test_commands_leave_out_late_readings(tmp_path):
    scanned(["2020-03-10", "2020-04-02"]).to_csv(tmp_path / "t.csv", index=False)
    run("data", tmp_path / "t.csv", "--blank-late", "all", "--out", tmp_path / "out.csv")
    assert has_pct(lp.read_cohort(tmp_path / "out.csv")) == [True, False]


def test_a_copy_of_the_truth_is_named(fit):
    involved = np.arange(60) < 15
    table = pd.DataFrame({"t_category": 2, "midline": False, "pathology_ipsi_II": involved})
    with pytest.warns(lp.LypymcWarning, match="CT equals the pathology in all 60 levels"):
        lp.validate(fit, lp.read_cohort(table.assign(CT_ipsi_II=involved)))
    assert lp.validate(fit, lp.read_cohort(table.assign(CT_ipsi_II=np.arange(60) < 14))).notes == ()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lypymc.LypymcWarning")
def test_the_data_sets_validate_as_they_come(downloaded, fit):
    cohort = lp.load_dataset("oropharynx")
    result = lp.validate(fit, cohort)
    assert list(result.counts.loc["negative", ["n", "found"]]) == [1254, 126]
    assert any("diagnostic_consensus are left out" in note for note in result.notes)
    lyon = cohort.select(cohort.origin["file"].str.contains("clb").to_numpy())
    merged = lp.validate(fit, lyon.merge("imaging", "diagnostic_consensus,CT"))
    assert len(merged.scored) == len(lp.validate(fit, lyon).scored)

    cohort = lp.load_dataset("head-and-neck")
    zurich = cohort.select(cohort.origin["file"].str.contains("2025-usz").to_numpy())
    as_it_comes = lp.validate(fit, zurich).levels
    pd.testing.assert_frame_equal(as_it_comes, lp.validate(fit, zurich.blank_late("pCT")).levels)


@pytest.mark.parametrize(
    ("truth", "intercept_is", "slope"),
    [
        ([1, 1, 1, 1], np.isposinf, np.nan),
        ([0, 0, 0, 0], np.isneginf, np.nan),
        ([0, 0, 1, 1], np.isfinite, np.inf),
        ([1, 0, 0, 0], np.isfinite, -np.inf),
        ([1, 0, 0, 1], np.isfinite, 0),
    ],
)
def test_calibration_without_a_finite_value(truth, intercept_is, slope):
    # The fifth level has no weight, and would give each of these a finite value.
    truth = np.array([*truth, not truth[0]], bool)
    arguments = (truth, np.array([0.1, 0.4, 0.6, 0.9, 0.05]), np.array([[1.0, 1, 1, 1, 0]]))
    with np.errstate(all="ignore"):
        assert intercept_is(calibration(*arguments, free_slope=False))
        np.testing.assert_allclose(calibration(*arguments, free_slope=True), slope, atol=1e-6)
