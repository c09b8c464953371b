"""The model of all sites against the oracle, what it leaves out, and its shipped fit."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.special import expit, logit
from scipy.stats import norm

import lypymc as lp
from lypymc._fits.shipped import open_shipped
from lypymc._inference.density import Density
from lypymc._inference.interpreter import evaluate
from lypymc._ops.distribution import observation_in
from models import all_sites
from tests import oracle
from tests.helpers import random_table, refusal, run

pytestmark = pytest.mark.slow

GRAPH = lp.Graph(levels="II,VII", arcs="II-VII")
SITES = list(all_sites.SITES)
SITE_OF = {"C09": 0, "C09.1": 0, "C01": 1, "C32.0": 3, "C32.1": 4, "C02": 5}
HOSPITALS = ["North", "South", "Süd-West", "new"]
LEFT_OUT = ("ignore:Left out as dated after", "ignore:The model leaves out the pathology")
TONSIL = {"t_category": 2, "midline": False, "ipsi": "II", "subsite": "C09"}


def definition(p, subsite, t_category, hospital, readings, midline):
    """P(ipsi, contra, crossed, readings) of one patient, for readings of imaging and pathology."""
    site = SITE_OF[subsite]
    half = 0.5 if t_category > 2 else -0.5
    sides = np.array([[-0.5], [0.5]])

    def of_hospital(name, average=0):
        return average if hospital == "average" else p[name][HOSPITALS.index(hospital)]

    route = p["b"][0] + p["b_site_level"][:, site]
    ipsi = route + p["b_site"][site]
    contra = ipsi - p["b"][0] + p["b"][1] + p["b_site_contra"][site]
    crossed = logit(p["alpha"] * expit(ipsi) + (1 - p["alpha"]) * expit(contra))
    crossing = logit(p["p_eps"]) + p["crossing_site"][site] + p["crossing_t"] * half
    steps = [
        {
            "b_ipsi": expit(ipsi + p["b_trend"] * growth),
            "b_contra": expit(contra + p["b_trend"] * growth),
            "b_crossed": expit(crossed + p["b_trend"] * growth),
            "t": expit(logit(p["t"]) + p["t_site"][site] + p["t_trend"] * growth),
            "p_cross": expit(crossing),
        }
        for growth in (np.arange(10) - 3) / 3
    ]

    time = logit(0.4) + (p["time_t"] + p["time_t_site"][site]) * half + of_hospital("time_hospital")
    sensitivity = p["sensitivity"] + p["sensitivity_route"] * (route + 3)
    sensitivity = sensitivity + p["sensitivity_contra"] * sides
    sensitivity[:, GRAPH.levels.index("VII")] = logit(0.81)
    sensitivity += p["sensitivity_t"] * half + of_hospital("sensitivity_hospital")
    specificity = of_hospital("specificity_hospital", average=p["specificity"])
    specificity = specificity + p["specificity_drainage"] * (np.array([ipsi, contra]) + 4)
    specificity += p["specificity_contra"] * sides + p["specificity_t"] * half

    total = 0
    for sign, share in ((-1, 1 - p["conspicuous"]), (1, p["conspicuous"])):
        times = oracle.binomial(expit(time + sign * p["time_class"]))
        imaging = Accuracy(
            expit(sensitivity + sign * p["sensitivity_class"]),
            expit(specificity - sign * p["specificity_class"]),
        )
        joint = oracle.by_neck_matrices(GRAPH, steps, times)
        total += share * oracle.given(joint, GRAPH, readings, [imaging, Accuracy(1, 1)], midline)
    return total


class Accuracy:
    def __init__(self, sensitivity, specificity):
        self.sensitivity = sensitivity
        self.specificity = specificity
        self.microscopic = True


@pytest.fixture(scope="module")
def small():
    """A few patients, their model, and one random value of each parameter."""
    table = random_table(12, 0, graph=GRAPH, modalities=("CT", "MRI", "pathology"))
    cohort = lp.read_cohort(table)
    assert cohort.labels("hospital") == HOSPITALS[:3]
    density = Density(all_sites.build(cohort, GRAPH))
    point = density.centre + np.random.default_rng(0).normal(0, 0.5, len(density.centre))
    values = density.constrain(point[None], [])
    return cohort, density, {name: value[0] for name, value in values.items()}


def test_the_likelihood_is_that_of_the_definition(small):
    cohort, density, p = small
    readings = cohort.readings.sel(level=list(GRAPH.levels))
    imaging = readings.sel(modality=["CT", "MRI"]).max("modality")
    both = np.stack([imaging, readings.sel(modality="pathology")], axis=1)
    expected = 0
    for patient, seen in zip(cohort.table.itertuples(), both, strict=True):
        midline = -1 if pd.isna(patient.midline) else int(patient.midline)
        weights = definition(
            p, patient.subsite, patient.t_category, patient.hospital, seen, midline
        )
        expected += np.log(weights.sum())

    model = density.model
    labelled = {}
    for name, value in p.items():
        dims = model.named_vars_to_dims.get(name, ())
        labelled[name] = xr.DataArray(value, {dim: list(model.coords[dim]) for dim in dims}, dims)
    with pytest.warns(lp.LypymcWarning, match="findings alone"):
        assert lp.log_likelihood(model, labelled) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", all_sites.SERIES)
def test_a_series_is_observed_around_the_risk_of_its_patient(small, name):
    _, density, p = small
    series = all_sites.SERIES[name]
    patient = series["patient"]
    readings = np.array([[[patient.get("ipsi") == "II", 0], [0, 0]], [[-1, -1], [-1, -1]]])
    midline = int(patient.get("midline", -1))
    weights = definition(p, patient["subsite"], 2, "average", readings, midline)
    healthy = weights[0, 0] if "ipsi" in series["sides"] else weights[:, 0]
    risk = 1 - healthy.sum() / weights.sum()
    found = series["size"] * series["share"]
    variance = 1 / found + 1 / (series["size"] - found) + 0.3**2
    expected = norm.logpdf(logit(series["share"]), logit(risk), np.sqrt(variance))

    model = density.model
    rv = model[f"series_{name}"]
    logp = pm.logp(rv, model.rvs_to_values[rv])
    (value,) = evaluate([logp], {model[parameter]: p[parameter] for parameter in p})
    assert value == pytest.approx(expected, rel=1e-8)


def test_every_finding_counts_once_and_on_the_fast_path(small):
    _, density, _ = small
    assert observation_in(density.model).layout.process.counts_once
    assert len(density.program.calls) == 1 + len(all_sites.SERIES)


def test_late_planning_scans_and_pathology_without_imaging_are_left_out_with_a_warning():
    table = pd.DataFrame(
        {
            "t_category": 2,
            "midline": False,
            "subsite": "C09",
            "pCT_date": ["2021-03-01", "2021-05-01", "2021-05-01"],
            "pCT_ipsi_II": False,
            "MRI_ipsi_II": [None, True, None],
            "pathology_date": "2021-03-25",
            "pathology_ipsi_II": True,
        }
    )
    with (
        pytest.warns(lp.LypymcWarning, match="Left out as dated after the pathology"),
        pytest.warns(
            lp.LypymcWarning, match="pathology of the patients who have no imaging, 1 of 3"
        ),
    ):
        readings = all_sites.prepare(lp.read_cohort(table)).readings.sel(side="ipsi", level="II")
    assert readings.sel(modality="imaging").values.tolist() == [0, 1, -1]
    assert readings.sel(modality="pathology").values.tolist() == [1, 1, -1]


def test_a_table_needs_neither_pathology_nor_a_hospital():
    table = random_table(12, 0, graph=GRAPH, modalities=("CT",)).drop(columns="hospital")
    model = all_sites.build(lp.read_cohort(table), GRAPH, series=False)
    assert model.coords["hospital"] == ("ours", "new", "average")
    assert [rv.name for rv in model.observed_RVs] == ["findings"]


@pytest.mark.filterwarnings(*LEFT_OUT)
def test_the_shipped_fit_is_of_this_model_and_holds_no_patients(downloaded):
    model = lp.load_model("all_sites")(lp.load_dataset("head-and-neck"), lp.Graph())
    shipped = lp.shipped_fit("head-and-neck")
    some = shipped.isel(draw=slice(2), missing_dims="ignore")
    parameters = some["posterior"].to_dataset()[[rv.name for rv in model.free_RVs]]
    with model:
        again = lp.risk(parameters.astype(float), hospital="new", **TONSIL)
    np.testing.assert_allclose(lp.risk(some, **TONSIL), again, rtol=1e-4)
    assert "observed_data" not in shipped.children
    assert not [dim for node in shipped.subtree for dim in node.dims if dim.endswith("patient")]
    assert not shipped["sample_stats"]["diverging"].any()


def test_the_shipped_fit_takes_the_labels_of_its_predecessor():
    new, old = (open_shipped(name).process for name in ("head-and-neck", "head-and-neck-1"))
    assert set(new.columns) == set(old.columns)
    assert all(new.coords[column] == old.coords[column] for column in old.columns)
    assert dict(new.described) == dict(old.described)
    assert (new.recoding, new.midline, new.graph) == (old.recoding, old.midline, old.graph)


def test_the_shipped_fit_takes_a_raw_table_and_names_a_site_that_it_lacks(tmp_path):
    table = random_table(30, 0, modalities=("MRI", "pathology")).drop(columns="hospital")
    table.assign(subsite=["C32.1", "c01", "C13"] * 10).to_csv(
        path := tmp_path / "t.csv", index=False
    )
    assert run("validate", path, "--shipped", "head-and-neck", "--json")["readings"] == ["MRI"]
    table.assign(subsite=["C32.1"] * 29 + ["C73"]).to_csv(path, index=False)
    assert "row 31: The model cannot place the subsite 'C73'" in refusal(
        "validate", path, "--shipped", "head-and-neck"
    )
    assert "Give subsite" in refusal(
        "risk", "--shipped=head-and-neck", "--t-category=1", "--midline=no"
    )
