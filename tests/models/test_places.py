"""Values stay on their own patient, label and axis, and a record stays with its fit."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pytensor import config
from scipy import stats

import lypymc as lp
from analysis.real import take
from lypymc._inference.density import Density
from lypymc._inference.sampling.nuts import sample
from tests import oracle
from tests.helpers import fit_at, patient_logp, random_cohort, random_table, run
from tests.models.test_likelihood import fixed_model
from tests.models.test_plans import with_wholes
from tests.monte_carlo import ALARM, SEED

GRAPH = lp.Graph(levels="II,III")
SPLIT = lp.Graph(levels="IIa,IIb", arcs="IIa-IIb")
B = np.array([[0.1, 0.2], [0.4, 0.3]])


@pytest.fixture(scope="module")
def cohort():
    return random_cohort(40, 0, graph=GRAPH)


def observe(cohort, b):
    lp.observe(cohort, lp.Spread(GRAPH, b_ipsi=lp.by("t_group", b), t=[0.1]), times=[0, 1])


@pytest.fixture
def model(cohort):
    with pm.Model(coords=GRAPH.coords | {"t_group": ["early", "advanced"]}) as model:
        observe(cohort, pm.Uniform("b", dims=("t_group", "level")))
    return model


def test_a_series_serves_only_the_cohort_that_it_came_from(cohort):
    late, early = cohort.select("t_category >= 3"), cohort.select("t_category < 3")
    for target, source in ((late, cohort), (cohort, late), (early, late)):
        with pytest.raises(lp.InputError, match="other row numbers"):
            target.assign(copy=source.table["age"] + 1)
        with pytest.raises(lp.InputError, match="other row numbers"):
            target.select(source.table["age"] > 50)
    own = late.assign(copy=late.table["id"].sort_values(ascending=False))
    assert own.table["copy"].tolist() == late.table["id"].tolist()
    assert own.select(late.table["age"] > 50) == own.select("age > 50")


def test_sorted_weights_stay_with_their_patients(cohort):
    def weights(given):
        with pm.Model() as model:
            lp.observe(cohort, lp.Spread(GRAPH, b_ipsi=B[0], t=[0.1]), times=[0, 1], weights=given)
        return model["patient_weights"].get_value().tolist()

    ages = cohort.table["age"]
    assert weights(ages.sort_values()) == ages.tolist()
    array = xr.DataArray(ages.to_numpy(), cohort.consensus()["patient"].coords)
    assert weights(array) == ages.tolist()
    for use in (weights, lambda x: cohort.assign(x=x), lambda x: cohort.select(x > 50)):
        with pytest.raises(lp.InputError, match="other row numbers"):
            use(array.sortby(array))


def test_an_ordered_categorical_keeps_its_order_in_a_model(cohort):
    names = ["never", "former", "current"]
    cohort = cohort.assign(smoking=pd.Categorical(np.resize(names[::-1], 40), names, ordered=True))
    with pm.Model() as model:
        b = lp.by("smoking", pm.Uniform("u") * np.outer([1, 2, 3], B[0]))
        lp.observe(cohort.select("age > 50"), lp.Spread(GRAPH, b_ipsi=b, t=[0.1]), times=[0, 1])
    fit = fit_at(model, {"u": 0.5})
    risks = [lp.risk(fit, "ipsi II", modality=None, smoking=name).item() for name in names]
    assert risks == pytest.approx([0.05, 0.1, 0.15])


@pytest.mark.parametrize(
    "through",
    [
        pm.math.sigmoid,
        lambda x: pm.math.softmax(2 * x + 1, axis=0),
        lambda x: pt.stack([x, x]).sum(0).T.T ** 2 / (1 + 4 * x**2),
        lambda x: pm.math.sigmoid(x[:, :].cumsum(0)),
        lambda x: pm.Beta("y", mu=pm.math.sigmoid(x), nu=10),
        lambda x: pm.Kumaraswamy("y", x**2, 1),
        lambda x: pm.TruncatedNormal("y", x, lower=0, upper=1),
        lambda x: pm.Dirichlet("y", 1 + x**2),
        lambda x: pm.math.sigmoid(pt.broadcast_to(x, (2, 2))),
        lambda x: pm.math.sigmoid(x.reshape((2, 2))),
        lambda x: pm.math.sigmoid(pt.einsum("ij,j->ij", x, np.ones(2))),
        lambda x: pm.math.sigmoid(pt.einsum("ji,k", x.T, np.ones(1)).sum(2)),
        lambda x: pm.math.sigmoid(pt.einsum("...j,j->j...", x.T, np.ones(2))),
    ],
)
def test_dims_are_followed_through_arithmetic(through, cohort, monkeypatch):
    monkeypatch.setattr(config, "cxx", "")  # Folding the shapes would compile for seconds.
    coords = GRAPH.coords | {"t_group": ["early", "advanced"], "sex": ["female", "male"]}
    for dims in (("level", "t_group"), ("t_group", "sex")):
        with pm.Model(coords=coords), pytest.raises(lp.InputError, match="runs along its axis"):
            observe(cohort, through(pm.Normal("x", dims=dims)))
    with pm.Model(coords=coords) as model:
        observe(cohort, through(pm.Normal("x", dims=("level", "t_group"))).T)
    assert model.named_vars_to_dims["spread_b_ipsi"] == ("t_group", "level")


@pytest.mark.parametrize("p", [1.2, -0.1, [0.3, 30], np.nan])
def test_a_time_prior_needs_a_probability(p):
    with pytest.raises(lp.InputError, match="takes a probability"):
        lp.binomial_times(p)


@pytest.mark.parametrize("name", ["pathology", "CT"])
def test_a_whole_level_beside_its_sub_levels(name):
    """In the likelihood, a cohort's risks and the simulator."""
    rows = np.array([[1, -1, -1], [0, -1, -1], [1, 0, -1], [1, -1, 1], [-1, 1, 0], [0, -1, 0]])
    columns = {
        f"{name}_ipsi_{level}": np.array([False, True, None])[rows[:, i]]
        for i, level in enumerate(["II", "IIa", "IIb"])
    }
    cohort = lp.read_cohort(random_table(len(rows), 0, modalities=()).assign(**columns))
    rates, times = {"b_ipsi": B[0], "t": [0.3]}, [0.2, 0.3, 0.5]
    joint, accuracy = oracle.by_matrices(SPLIT, rates, times), [cohort.modalities[name]]
    weights = [
        with_wholes(joint, SPLIT, row[None, None, 1:], row[None, :1], accuracy, -1) for row in rows
    ]
    chances, options = [w.sum() for w in weights], {"readings": "CT"} if name == "CT" else {}
    logp = patient_logp(fixed_model(cohort, SPLIT, rates, times, **options))
    np.testing.assert_allclose(np.exp(logp), chances)
    with pm.Model() as model:
        spread = lp.Spread(SPLIT, b_ipsi=B[0], t=pm.Uniform("t", shape=1))
        lp.observe(take(cohort, np.zeros(4000, int)), spread, times=times, **options)
    risks = lp.cohort_risk(fit_at(model, {"t": [0.3]}), cohort)[0, 0, :, 0]
    np.testing.assert_allclose(risks, [oracle.risks(w, SPLIT)[0] for w in weights])
    drawn = lp.simulate_cohort(model, {"t": [0.3]}, seed=SEED).readings.sel(side="ipsi")
    assert (drawn.sel(level=["IIa", "IIb"]) == -1).all()
    assert stats.binomtest(int((drawn == 1).sum()), 4000, chances[0]).pvalue > ALARM / 2


def test_three_states_given_the_reading_of_a_whole_level():
    columns = {"CT_ipsi_II": True, "FNA_ipsi_IIa": False, "FNA_ipsi_IIb": False}
    cohort = lp.read_cohort(random_table(4000, 0, modalities=()).assign(**columns))
    rates = {"b_ipsi": B[0], "t": [0.5], "t_micro": [0.2], "growth": B[1]}
    times, seen = [0.1, 0.2, 0.3, 0.4], np.array([0.9, 0.6])
    options = {"readings": "CT,FNA", "given": "CT", "sensitivity": {"CT": seen}}
    model = fixed_model(cohort, SPLIT, rates, times, **options)
    joint = oracle.by_matrices(SPLIT, rates, times)
    accuracy = [SimpleNamespace(sensitivity=seen, specificity=0.76, microscopic=False)]
    accuracy.append(cohort.modalities["FNA"])
    chances = np.array(
        [
            with_wholes(
                joint, SPLIT, np.array([[[-1, -1]], [x]]), np.array([[1], [-1]]), accuracy, -1
            ).sum()
            for x in oracle.states(SPLIT)
        ]
    )
    chances /= chances.sum()
    np.testing.assert_allclose(np.exp(patient_logp(model)), chances[0])
    drawn = lp.simulate_cohort(model, {}, seed=SEED).readings
    needle = drawn.sel(modality="FNA", side="ipsi", level=["IIa", "IIb"]).values
    assert stats.chisquare(np.bincount(needle @ [2, 1]), 4000 * chances).pvalue > ALARM


def test_the_record_of_the_patients_cannot_be_set(model):
    for name in ("patient_labels", "lypymc_checksums"):
        with model, pytest.raises(lp.InputError, match="Build the model again"):
            pm.set_data({name: model[name].get_value()[::-1]})


def test_data_of_the_models_own_can_be_set(cohort):
    with pm.Model() as model:
        observe(cohort, pm.Data("scale", 1.0) * pm.Uniform("b", shape=(2, 2)))
        wanted = lp.log_likelihood(model, {"b": B / 2})
        pm.set_data({"scale": 0.5})
    assert lp.log_likelihood(model, {"b": B}) == pytest.approx(wanted)
    risk = lp.risk(fit_at(model, {"b": B}), "ipsi II", modality=None, t_category=4)
    assert risk.item() == pytest.approx(0.2)


def test_other_findings_by_pm_observe_count_and_are_told(model, cohort):
    findings = model.rvs_to_values[model["findings"]].data
    other = pm.observe(model, {"findings": findings[::-1]})
    b = B[(cohort.table["t_category"] >= 3).to_numpy(int)]
    wanted = np.log(np.choose(findings[::-1] + 1, [1, 1 - b, b])).sum()
    assert lp.log_likelihood(other, {"b": B}) == pytest.approx(wanted)
    with pytest.warns(lp.LypymcWarning, match="not those that `observe` was given"):
        lp.prevalence(fit_at(other, {"b": B}), "ipsi II", t_group="early")
    same = fit_at(pm.observe(model, {"findings": findings}), {"b": B})
    assert lp.prevalence(same, "ipsi II", t_group="early")["predicted"] == pytest.approx(0.1)


@pytest.mark.parametrize("name", ["patient_labels", "patient_weights"])
def test_other_columns_by_pm_do_are_told(name, cohort):
    with pm.Model() as model:
        spread = lp.Spread(GRAPH, b_ipsi=pm.Uniform("b", shape=2), t=[0.1])
        lp.observe(cohort, spread, times=[0, 1], weights="age")
    other = pm.do(model, {name: model[name].get_value()[::-1].copy()})
    with pytest.warns(lp.LypymcWarning, match="not those that `observe` was given"):
        lp.prevalence(fit_at(other, {"b": B[0]}), "ipsi II")


def test_a_rate_that_pm_observe_fixes(cohort):
    with pm.Model(coords=GRAPH.coords) as model:
        b, t = pm.Uniform("b", dims="level"), pm.Uniform("t", dims="arc")
        lp.observe(cohort, lp.Spread(GRAPH, b_ipsi=b, t=t), times=[0, 1])
    fit = fit_at(pm.observe(model, {"b": B[1]}), {"t": [0.1]})
    for own in (fit, lp.without_patients(fit)):
        np.testing.assert_allclose(lp.risk(own, modality=None).values.ravel(), B[1])


def test_prior_draws_say_so_everywhere(model, cohort, tmp_path):
    fit = fit_at(model, *[{"b": B}] * 100)
    groups = {name.replace("posterior", "prior"): node for name, node in fit.children.items()}
    prior = xr.DataTree.from_dict(groups)
    for call in (
        lambda: lp.risk(prior, t_category=1)["from_prior"].all(),
        lambda: lp.cohort_risk(prior, cohort)["from_prior"].all(),
        lambda: lp.prevalence(prior, "ipsi II")["from_prior"],
        lambda: lp.state_distribution(prior, t_category=1)["from_prior"],
        lambda: len(lp.scan(prior)),
        lambda: "prior_predictive" in lp.replicate(prior).children,
    ):
        with pytest.warns(lp.LypymcWarning, match="come from the prior"):
            assert call()
    prior.to_netcdf(tmp_path / "prior.nc", engine="h5netcdf")
    record = run(
        "risk", "--fit", tmp_path / "prior.nc", "--t-category=1", "--midline=unknown", "--json"
    )
    assert "come from the prior" in " ".join(record["warnings"])
    assert record["risk"]["ipsi"]["II"]["from_prior"]


@pytest.mark.filterwarnings("ignore:(one|two). (?!leave-one-out)")
def test_leave_one_out_drops_no_second_likelihood(model):
    alone = sample(Density(model), draws=50, tune=50, chains=2, seed=SEED)
    with model:
        pm.Binomial("published", 100, lp.probability("ipsi II", t_category=1), observed=5)
    fit = sample(Density(model), draws=50, tune=50, chains=2, seed=SEED)
    with pytest.warns(lp.LypymcWarning, match="would miss the likelihood of published"):
        assert lp.compare({"one": fit, "two": fit})["elpd_loo"].isna().all()
    with pytest.raises(lp.InputError, match="they differ in published"):
        lp.compare({"one": fit, "two": alone})


def test_leave_one_out_drops_no_potential_in_silence(model):
    with model:
        pm.Potential("relapse", pm.logp(pm.Binomial.dist(100, model["b"][0, 0]), 5))
    fit = fit_at(model, *[{"b": B}] * 30)
    fit["sample_stats"] = xr.Dataset({"diverging": (("chain", "draw"), np.zeros((1, 30), bool))})
    with pytest.warns(lp.LypymcWarning) as said:
        assert lp.compare({"one": fit, "two": fit})["elpd_loo"].notna().all()
    assert "potential relapse holds a likelihood" in str(said[-1].message)
    fit.attrs = {}  # As from pm.sample.
    with pytest.warns(lp.LypymcWarning) as said:
        lp.compare({"one": fit, "two": fit})
    assert "pm.Potential, leave-one-out misses" in str(said[-1].message)
