"""Predictive checks of one's own."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import lypymc as lp
from lypymc._model.quantities import INTERPRETED
from tests.helpers import fit_at, random_cohort, random_params
from tests.monte_carlo import SEED, assert_within

pytestmark = pytest.mark.filterwarnings("ignore::lypymc.LypymcWarning")

GRAPH = lp.Graph(levels="II,III")


def correlation(findings):
    counts = findings.sum("level")
    return xr.corr(counts.sel(side="ipsi"), counts.sel(side="contra"), "patient")


def share(findings):
    return findings.mean("patient")


@pytest.fixture(scope="module")
def cohort():
    return random_cohort(80, 0, graph=GRAPH, missing=0.2)


@pytest.fixture(scope="module")
def model(cohort):
    return lp.midline_model(cohort, GRAPH)


@pytest.fixture(scope="module")
def fit(model):
    return fit_at(model, *[random_params(model, 0)] * 200)


@pytest.fixture(scope="module")
def replicated(fit):
    return lp.replicate(fit, seed=SEED)


def by_site(tree, group):
    """Give the stored findings as floats (..., patient, side, level), with NaN for unknown."""
    stored = tree[group]["findings"].values[..., :4]
    return np.where(stored < 0, np.nan, stored).reshape(*stored.shape[:-1], 2, 2)


def test_a_function_sees_nan_for_unknown_and_each_replicate(replicated, monkeypatch):
    monkeypatch.setattr("lypymc._answers.reductions._FINDINGS_PER_BLOCK", 30_000)
    check = lp.statistic(replicated, share)
    assert check["posterior_predictive/share"].dims == ("chain", "draw", "side", "level")
    for group in ("observed_data", "posterior_predictive"):
        expected = np.nanmean(by_site(replicated, group), axis=-3)
        np.testing.assert_allclose(check[group]["share"], expected)
    counts = np.nansum(by_site(replicated, "posterior_predictive")[0, 7], axis=-1)
    found = lp.statistic(replicated, correlation)["posterior_predictive/correlation"]
    assert found[0, 7] == pytest.approx(np.corrcoef(counts.T)[0, 1])


def test_a_pattern_keeps_the_selected_patients_in_whom_it_is_known(replicated, cohort):
    pattern = "ipsi II and not contra III"
    check = lp.statistic(replicated, pattern, t_group="early", hospital=["North", "South"])
    observed = by_site(replicated, "observed_data")
    kept = ~np.isnan(observed[:, 0, 0] + observed[:, 1, 1])
    kept &= (cohort.table["t_category"] < 3) & (cohort.table["hospital"] != "Süd-West")
    for group in ("observed_data", "posterior_predictive"):
        findings = by_site(replicated, group)[..., kept, :, :]
        expected = findings[..., 0, 0] * (1 - findings[..., 1, 1])
        np.testing.assert_array_equal(check[group][pattern], expected)
        assert check[group][pattern].dtype.kind == "i"
    assert check["observed_data"]["patient"].values.tolist() == np.flatnonzero(kept).tolist()


@pytest.mark.parametrize("midline", [False, True])
def test_patients_of_one_midline_status_are_replicated_given_it(fit, replicated, midline):
    check = lp.statistic(replicated, "contra II", midline=midline, seed=SEED)
    prevalence = lp.prevalence(fit, "contra II", midline=midline)
    drawn = check["posterior_predictive/contra II"]
    assert int(check["observed_data/contra II"].sum()) == prevalence["k"]
    assert drawn.sizes["patient"] == prevalence["n"]
    assert_within(float(drawn.mean()), float(prevalence["predicted"][0, 0]), 0.5 / drawn.size**0.5)


def test_it_makes_replicates_for_a_fit_without_and_for_other_patients(fit, replicated, cohort):
    expected = lp.statistic(replicated, share)["posterior_predictive/share"]
    assert lp.statistic(fit, share, seed=SEED)["posterior_predictive/share"].equals(expected)
    men = lp.statistic(
        fit, lambda x: x.count(("side", "level")), cohort=cohort, sex="male", draws=5
    )
    n_men = (cohort.table["sex"] == "male").sum()
    assert men["posterior_predictive/statistic"].shape == (1, 5, n_men)


def test_a_function_reads_the_columns_of_the_selected_patients(fit, replicated, cohort):
    def age_if_involved(findings):
        is_involved = findings.sel(side="ipsi", level="II") == 1
        return (
            findings["age"].where(is_involved & (findings["hpv_status"] == "yes")).mean("patient")
        )

    check = lp.statistic(fit, age_if_involved, cohort=cohort, t_group="early", draws=2)
    table = cohort.table[by_site(replicated, "observed_data")[:, 0, 0] == 1]
    expected = table["age"][(table["t_category"] < 3) & table["hpv_status"].fillna(False)].mean()
    assert check["observed_data/age_if_involved"].item() == pytest.approx(expected)

    # Midline status is drawn anew in each replicate, and the function must see that one.
    check = lp.statistic(replicated, lambda x: (x["midline"] == "yes").sum("patient"))
    drawn = replicated["posterior_predictive/findings"].sel(site="midline") == 1
    np.testing.assert_array_equal(check["posterior_predictive/statistic"], drawn.sum("patient"))


def test_a_range_of_ages_and_a_function_that_is_named_after_its_dimension(fit, cohort):
    def side(findings):
        return findings.sum("level")

    check = lp.statistic(fit, side, cohort=cohort, age=range(50, 70), draws=2)
    n_selected = cohort.table["age"].between(50, 69).sum()
    assert dict(check["observed_data/statistic"].sizes) == {"patient": n_selected, "side": 2}


def test_replicates_that_pymc_has_drawn(model, fit):
    options = {"random_seed": SEED, "compile_kwargs": {"mode": INTERPRETED}}
    with model:
        prior = pm.sample_prior_predictive(5, **options)
        few = fit.isel(draw=slice(5), missing_dims="ignore")
        posterior = pm.sample_posterior_predictive(few, progressbar=False, **options)
    for tree, group in ((prior, "prior_predictive"), (posterior, "posterior_predictive")):
        expected = np.nanmean(by_site(tree, group), axis=-3)
        np.testing.assert_allclose(lp.statistic(tree, share)[group]["share"], expected)


def test_each_part_has_its_own_statistic(cohort):
    with pm.Model(coords=GRAPH.coords) as model:
        spread = lp.paper_spread(GRAPH)
        lp.observe(cohort, spread, times=lp.binomial_times(0.3))
        with pm.Model("second"):
            lp.observe(random_cohort(7, 1, graph=GRAPH, missing=0), spread, times=[0, 1])
    fit = fit_at(model, random_params(model, 0))
    assert lp.statistic(fit, "involved_ipsi")["observed_data/involved_ipsi"].size == 80
    name = "second::ipsi II or III"
    assert dict(lp.statistic(fit, name)["observed_data"][name].sizes) == {"second::patient": 7}
    by_patient = lp.statistic(lp.part(fit, "second"), lambda x: x.sum(("side", "level")))
    assert by_patient["observed_data/statistic"].size == 7
    with pytest.raises(lp.InputError, match=r"lypymc\.part"):
        lp.statistic(fit, share)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Data(Tree.ds|set.to_array)")  # Inside ArviZ.
def test_arviz_draws_the_results(replicated):
    check = lp.statistic(replicated, correlation)
    drawn = az.plot_ppc_tstat(check).viz["observed_tstat"]["correlation"].item()
    assert drawn.get_offsets()[0, 0] == pytest.approx(check["observed_data/correlation"].item())
    az.plot_ppc_pava(lp.statistic(replicated, "ipsi II or III"))
    az.plot_ppc_rootogram(lp.statistic(replicated, lambda x: x.sum(("side", "level"))))
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        (lambda x: x.mean(), {}, "mixes the replicates"),
        (lambda x: (x - x.mean()).max("patient"), {}, "mixes the replicates"),
        (lambda x: np.nanmean(x.values), {}, "must return a DataArray"),
        (lambda x: x.mean("sides"), {}, "failed on findings with the dimensions patient, side"),
        (lambda x: x["age"], {}, "give cohort="),
        (3, {}, "may also be a function"),
        ("involved_left", {}, "involved_contra"),
        ("ipsi II", {"midline": True, "seed": -1}, "seed must be"),
        ("ipsi II", {"t_category": [1, 7]}, "no t_category 7"),
        ("ipsi II", {"sex": "male"}, "give cohort="),
        ("ipsi II", {"t_category": 1, "t_group": "advanced"}, "No patient"),
        ("ipsi II", {"cohort": "table.csv"}, "cohort from read_cohort"),
    ],
)
def test_a_mistake_names_its_mend(replicated, name, options, message):
    with pytest.raises(lp.InputError, match=message):
        lp.statistic(replicated, name, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "holds"), [("given_midline", False), ("trend", True)])
def test_the_sides_of_the_real_patients_go_together(name, holds, real_cohort, reference):
    fit = lp.sample(lp.load_model(name)(real_cohort, lp.Graph()), draws=500, seed=SEED)
    check = lp.statistic(fit, correlation, seed=SEED)
    observed = check["observed_data/correlation"].item()
    assert observed == pytest.approx(reference["process"]["correlation_of_the_sides"], abs=5e-4)
    tail = float((check["posterior_predictive/correlation"] >= observed).mean())
    assert tail > 0.025 if holds else tail < 0.003

    checks = lp.scan(fit)
    if holds:
        assert not checks["misfit"].any()
        evidence = reference["process"]["log_evidence"][name]
        error = np.hypot(fit.attrs["log_evidence_se"], 0.05)
        assert_within(fit.attrs["log_evidence"], evidence, error)
    else:
        assert checks.loc[0, ["kind", "misfit"]].tolist() == ["correlation", True]
