"""The weighted model of all sites, its data set and its shipped fit."""

import shutil

import numpy as np
import pytest

import lypymc as lp
from lypymc._inference.density import Density
from lypymc._ops.distribution import observations_in
from models import calibrated
from tests.helpers import random_table

ANY_CONTRA = "contra I or II or III or IV or V or VII"
TONSIL = {"t_category": 2, "midline": False, "ipsi": "II", "subsite": "C09"}


@pytest.fixture(scope="module")
def cohorts(lydata, tmp_path_factory):
    """The data set, and its tables as they come."""
    cache = tmp_path_factory.mktemp("cache")
    shutil.copytree(lydata / "current", cache / "head-and-neck")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LYPYMC_CACHE", str(cache))
        data_set = lp.load_dataset("head-and-neck")
    with pytest.warns(lp.LypymcWarning, match="contradicts its sub-levels"):
        return data_set, lp.read_cohort(*sorted(lydata.glob("current/*.csv")))


def test_the_data_set_lacks_the_consensus_that_is_never_positive(cohorts):
    ours, raw = (c.readings.sel(modality="diagnostic_consensus") for c in cohorts)
    kept = cohorts[0].origin["file"].str.contains("2021-clb").to_numpy()
    assert len(cohorts[0]) == 1785
    assert (ours[kept] == raw[kept]).all()
    assert (int(raw[~kept].max()), int(ours[~kept].max())) == (0, -1)


def test_the_model_sees_the_same_in_the_data_set_and_in_its_tables(cohorts):
    first, second = (observations_in(lp.load_model("calibrated")(c, lp.Graph())) for c in cohorts)
    np.testing.assert_array_equal(first[0].findings, second[0].findings)
    # No reading counts more than once, so the weights cannot narrow an interval.
    assert (first[0].weights + first[1].weights).max() == pytest.approx(1)


def test_the_shipped_fit_is_of_this_model(cohorts):
    model, shipped = (
        lp.load_model("calibrated")(cohorts[0], lp.Graph()),
        lp.shipped_fit("head-and-neck-1"),
    )
    some = shipped.isel(draw=slice(2), missing_dims="ignore")
    with model:
        again = lp.risk(some["posterior"].to_dataset().astype(float), hospital="new", **TONSIL)
    np.testing.assert_allclose(lp.risk(some, **TONSIL), again, rtol=1e-4)
    assert "observed_data" not in shipped.children
    assert not [dim for node in shipped.subtree for dim in node.dims if dim.endswith("patient")]
    assert not shipped["sample_stats"]["diverging"].any()


@pytest.mark.filterwarnings(
    "ignore:The fit has not seen",
    "ignore:The fit lacks levels.* VI ",
    "ignore:These readings are dated after",
)
def test_the_shipped_fit_holds_against_surgery_even_as_a_new_hospital(cohorts):
    """These patients chose and fitted the model, so this only guards the file."""
    fit = lp.shipped_fit("head-and-neck-1").isel(draw=slice(50), missing_dims="ignore")
    found = lp.validate(fit, cohorts[0].assign(hospital="elsewhere")).to_dict()
    assert (found["patients"], found["levels"]) == (638, 3224)
    assert found["log_loss"] < 1200
    assert found["below_threshold"]["found"] / found["below_threshold"]["n"] < 0.05
    assert float(lp.risk(lp.shipped_fit("head-and-neck-1"), ANY_CONTRA, **TONSIL).mean()) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("options", "calls"), [({}, 3), ({"weight": 1, "series": False}, 1)])
def test_fits_on_the_fast_path(options, calls):
    cohort = lp.read_cohort(random_table(20, 0, modalities=("CT", "pathology")))
    assert len(Density(calibrated.build(cohort, lp.Graph(), **options)).program.calls) == calls
