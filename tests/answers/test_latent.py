"""Latent variables and pointwise log-likelihoods, against the sum over all hidden paths."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lypymc as lp
from tests.helpers import fit_at, random_cohort, random_params
from tests.models.opened import WORDS, random_case

pytestmark = pytest.mark.filterwarnings("ignore::lypymc.LypymcWarning")

GRAPH = lp.Graph(levels="II,III")


def enumerated(case):
    """Give P(component, time, crossed | findings) of each patient."""
    posteriors = []
    for hidden, readings, midline in case.patients:
        weights = [[case.weights(joint, readings, midline) for joint in times] for times in hidden]
        posterior = np.sum(weights, axis=(2, 3))
        posteriors.append(posterior / posterior.sum())
    return np.array(posteriors)


@example(0, {"across", "components", "steps", "given readings", "given midline"})
@example(1, {"three states", "components", "raw readings", "curve", "shifted times"})
@given(st.integers(0, 10**6), st.sets(st.sampled_from(WORDS), max_size=5))
@settings(max_examples=3)
def test_against_enumeration(seed, words):
    case = random_case(seed, words, n=6)
    fit = fit_at(case.model, case.params)
    posterior = enumerated(case)
    for cohort in (None, case.cohort):
        hidden = lp.latent(fit, cohort)
        np.testing.assert_allclose(hidden["diagnosis"], posterior.sum((1, 3)), rtol=0, atol=1e-9)
        np.testing.assert_allclose(hidden["mixing"], posterior.sum((2, 3)), rtol=0, atol=1e-9)
        np.testing.assert_allclose(
            hidden["crossed"], posterior.sum((1, 2))[:, 1], rtol=0, atol=1e-9
        )
        logs = lp.cohort_log_likelihood(fit, cohort)
        np.testing.assert_allclose(logs[0, 0], case.log_likelihoods(), rtol=0, atol=1e-9)
    assert hidden["id"].values.tolist() == logs["id"].values.tolist() == list(cohort.table["id"])


def test_the_latent_variables_of_patients_who_have_only_the_given_readings():
    cases = [random_case(0, {"components", words}) for words in ("given readings", "raw readings")]
    given_ct, explaining_ct = (fit_at(case.model, case.params) for case in cases)
    before_surgery = random_cohort(4, 1, graph=GRAPH, modalities=("CT",))
    xr.testing.assert_allclose(
        lp.latent(given_ct, before_surgery), lp.latent(explaining_ct, before_surgery)
    )
    with pytest.raises(lp.InputError, match="no finding that the model explains"):
        lp.cohort_log_likelihood(given_ct, before_surgery)


@pytest.mark.parametrize("readings", [None, ["CT"]])
def test_new_patients_with_a_whole_level_where_the_fitted_ones_had_sub_levels(readings):
    graph = lp.Graph(levels="IIa,IIb,III", arcs="IIa-III")

    def build(cohort):
        with pm.Model(coords=graph.coords) as model:
            lp.observe(cohort, lp.paper_spread(graph), times=lp.paper_times(), readings=readings)
        return model

    fitted = build(random_cohort(10, 0, graph=graph, modalities=("CT",)))
    params = random_params(fitted, 0)
    fit = fit_at(fitted, params)
    new = random_cohort(10, 1, graph=GRAPH, modalities=("CT",))
    own_fit = fit_at(build(new), params)
    total = lp.cohort_log_likelihood(fit, new).sum().item()
    assert total == pytest.approx(lp.log_likelihood(build(new), params), abs=1e-9)
    np.testing.assert_allclose(lp.latent(fit, new)["diagnosis"], lp.latent(own_fit)["diagnosis"])
    found = lp.statistic(fit, "ipsi III", cohort=new, seed=0)["posterior_predictive/ipsi III"]
    assert found.equals(lp.statistic(own_fit, "ipsi III", seed=0)["posterior_predictive/ipsi III"])


def test_components_that_differ_only_in_their_accuracy():
    cohort = random_cohort(8, 0, graph=GRAPH, modalities=("CT",), missing=0)
    sensitivities = [0.5, 0.9]

    def build(mixing):
        with pm.Model() as model:
            spread = lp.Spread(GRAPH, b_ipsi=pm.Uniform("b", shape=2), t=[0.2])
            accuracy = {"CT": lp.by("component", sensitivities)}
            options = {"readings": ["CT"], "sensitivity": accuracy, "midline": "ignored"}
            lp.observe(cohort, spread, times=[0, 0.5, 0.5], mixing=mixing, **options)
        return fit_at(model, {"b": [0.3, 0.1]})

    alone = np.exp([lp.cohort_log_likelihood(build(one))[0, 0] for one in ([1, 0], [0, 1])]).T
    joint = alone * [0.4, 0.6]
    expected = joint / joint.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(lp.latent(build([0.4, 0.6]))["mixing"], expected, atol=1e-12)


def test_the_latent_variables_are_means_over_the_draws(monkeypatch):
    model = lp.midline_model(random_cohort(10, 1, graph=GRAPH), GRAPH)
    draws = [random_params(model, seed) for seed in range(3)]
    expected = sum(lp.latent(fit_at(model, draw)) for draw in draws) / 3
    monkeypatch.setattr("lypymc._answers.latent_variables._NUMBERS_PER_BLOCK", 300)
    found = lp.latent(fit_at(model, *draws))
    for name in ("diagnosis", "mixing", "crossed"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-12)


@pytest.mark.parametrize("hospitals", [["North", "South", "new"], ["North", "South"]])
def test_an_unseen_hospital_is_the_new_one_or_else_a_mean_of_the_others(hospitals):
    cohort = random_cohort(4, 2, graph=GRAPH).assign(hospital=["North"] * 3 + ["South"])
    with pm.Model(coords={"hospital": hospitals}) as model:
        b_ipsi = lp.by("hospital", pm.Uniform("b", shape=(len(hospitals), 2)))
        lp.observe(cohort, lp.Spread(GRAPH, b_ipsi=b_ipsi, t=[0.2]), times=[0, 0.5, 0.5])
    fit = fit_at(model, random_params(model, 0))

    def at(hospital):
        return np.exp(lp.cohort_log_likelihood(fit, cohort.assign(hospital=hospital)))

    with pytest.warns(lp.LypymcWarning, match="has not seen West"):
        found = at("West")
    if "new" in hospitals:
        np.testing.assert_allclose(found, at("new"))
        return
    # The fit's patients of the same T-category stand in, and each is here itself.
    t_category = cohort.table["t_category"].to_numpy()
    north = np.array([np.mean(np.flatnonzero(t_category == t) < 3) for t in t_category])
    np.testing.assert_allclose(found, north * at("North") + (1 - north) * at("South"))


def test_impossible_findings_and_wrong_arguments():
    cohort = random_cohort(12, 3, graph=GRAPH, missing=0)
    with pm.Model() as model:
        spread = lp.Spread(GRAPH, b_ipsi=[pm.Uniform("b"), 0], t=[0])
        lp.observe(cohort, spread, times=[0, 1])
    fit = fit_at(model, {"b": 0.3})
    has_iii = cohort.consensus(GRAPH).sel(side="ipsi", level="III").values == 1
    logs = lp.cohort_log_likelihood(fit, cohort)[0, 0]
    assert has_iii.any()
    np.testing.assert_array_equal(np.isneginf(logs), has_iii)
    with pytest.raises(lp.InputError, match=f"row {has_iii.argmax() + 2}.*probability 0"):
        lp.latent(fit, cohort)
    for answer in (lp.latent, lp.cohort_log_likelihood):
        with pytest.raises(lp.InputError, match="cohort from read_cohort"):
            answer(fit, cohort.table)
        with pytest.raises(lp.InputError, match="no patients"):
            answer(lp.shipped_fit())
