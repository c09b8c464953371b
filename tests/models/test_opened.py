"""Steps, arcs across the neck, curves and shifted times, against the sum over all hidden paths."""

import json
from dataclasses import replace

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor.tensor as pt
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit
from scipy.stats import chisquare

import lypymc as lp
from lypymc._fits.parameter_files import to_arrays
from lypymc._inference.density import Density, parameter_axes
from lypymc._inference.interpreter import evaluate
from lypymc._model.quantities import INTERPRETED
from tests import oracle
from tests.answers.test_report import risks_on
from tests.helpers import fit_at, random_cohort, random_params, run
from tests.inference.test_backends import assert_same, by_jax
from tests.models.opened import PROCESS_VARIANTS, WORDS, random_case
from tests.monte_carlo import ALARM, SEED, assert_within

pytestmark = pytest.mark.filterwarnings("ignore::lypymc.LypymcWarning")

SMALL = lp.Graph(levels="II,III")
ACROSS = lp.Graph(levels="II,III", across=["II-III"])
WITH_ACROSS = set(WORDS) - {"three states", "cascade"}
WITH_THREE_STATES = set(WORDS) - {"across", "cascade", "given readings", "given midline"}


def any_words(n_examples):
    """Run a test on all words at once, and on random choices of them."""

    def decorate(test):
        test = example(0, WITH_ACROSS)(example(1, WITH_THREE_STATES)(test))
        test = given(st.integers(0, 10**6), st.sets(st.sampled_from(WORDS), min_size=2))(test)
        return settings(max_examples=n_examples)(test)

    return decorate


def at_parameters(case, tensors):
    """Evaluate tensors of the model at the case's parameters."""
    return evaluate(tensors, {case.model[name]: value for name, value in case.arrays.items()})


@pytest.mark.slow
@any_words(4)
def test_log_likelihood_and_gradient(seed, words):
    case = random_case(seed, words, n=5)
    findings = case.model["findings"]
    logp = pm.logp(findings, case.model.rvs_to_values[findings])
    gradients = pt.grad(logp.sum(), [case.model[name] for name in case.arrays])
    value, *gradients = at_parameters(case, [logp, *gradients])
    np.testing.assert_allclose(value, case.log_likelihoods(), rtol=0, atol=1e-9)

    rng = np.random.default_rng(seed)
    direction = {name: rng.uniform(-1, 1, x.shape) for name, x in case.arrays.items()}

    def moved(step):
        arrays = {name: x + step * direction[name] for name, x in case.arrays.items()}
        return replace(case, arrays=arrays).log_likelihoods().sum()

    # This difference is of the fourth order, with an error far below 1e-9.
    h = 1e-4
    slope = (8 * (moved(h) - moved(-h)) - (moved(2 * h) - moved(-2 * h))) / (12 * h)
    found = sum((g * d).sum() for g, d in zip(gradients, direction.values(), strict=True))
    assert found == pytest.approx(slope, rel=1e-9, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("words", [WITH_ACROSS, WITH_THREE_STATES], ids=["across", "three states"])
def test_jax_agrees_with_the_tape(words):
    density = Density(random_case(2, words, n=5).model)
    assert density.program is not None
    point = np.random.default_rng(0).normal(-0.5, 0.7, len(density.centre))
    assert_same(by_jax(density, point), density.with_gradient()(point))


@pytest.mark.slow
@any_words(4)
def test_risks_and_probabilities_at_any_value_or_without_one(seed, words):
    case = random_case(seed, words)
    fit = fit_at(case.model, case.params)
    columns = {"t_category": 3, "sex": "male", "age": [None, 20.0, 53.7][seed % 3]}
    stated = {name: value for name, value in columns.items() if name in case.columns}
    question = {"midline": True, "ipsi": "II", **stated}

    levels = list(case.graph.levels)
    readings = np.zeros((1, 2, 2), int)
    readings[0, 0, levels.index("II")] = 1
    joint = case.hidden(**columns).sum(axis=(0, 1))
    weights = oracle.given(joint, case.graph, readings, [case.cohort.modalities["CT"]], 1)
    risks = oracle.risks(weights, case.graph)
    np.testing.assert_allclose(lp.risk(fit, **question)[0, 0], risks, rtol=0, atol=1e-9)
    with case.model:
        (found,) = at_parameters(case, [lp.probability("contra III", **question)])
    assert found == pytest.approx(risks[1, levels.index("III")], abs=1e-9)


@pytest.mark.parametrize("words", [WITH_ACROSS, WITH_THREE_STATES], ids=["across", "three states"])
def test_states_at_one_time(words):
    case = random_case(3, words)
    patient = {"t_category": 1, "sex": "female", "age": 61.0}
    at_time = case.hidden(**patient)[:, 2].sum(axis=0)
    at_time /= at_time.sum()
    states = lp.state_distribution(fit_at(case.model, case.params), time=2, **patient)[0, 0]
    # The order of the states differs, but both start with the healthy one.
    np.testing.assert_allclose(np.sort(states, axis=None), np.sort(at_time, axis=None), atol=1e-12)
    np.testing.assert_allclose(states[0, :, 0], at_time[0, 0], atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        {"across", "steps", "components", "curve"},
        {"across", "cascade", "trend", "given midline"},
        {"three states", "steps", "slope by step", "shifted times", "one group shifted"},
    ],
    ids=lambda words: ", ".join(sorted(words)),
)
def test_the_simulator_draws_from_the_same_distribution(words):
    n_draws = 3000
    case = random_case(4, words, n=3, missing=0)
    fixed = pm.do(case.model, case.arrays)
    draws = pm.draw(fixed["findings"], n_draws, random_seed=SEED, mode=INTERPRETED)
    for i, (hidden, _, midline) in enumerate(case.patients):
        joint = hidden.sum(axis=(0, 1))
        outcomes, counts = np.unique(draws[:, i], axis=0, return_counts=True)
        chances = [case.weights(joint, x[:4].reshape(1, 2, 2), x[4]).sum() for x in outcomes]
        total = joint[..., midline].sum() if "given midline" in words else 1
        expected = n_draws * np.array(chances) / total
        # Rare outcomes, seen or not, form one cell.
        common = expected >= 10
        observed = [*counts[common], n_draws - counts[common].sum()]
        expected = [*expected[common], n_draws - expected[common].sum()]
        if expected[-1] < 1e-6:
            observed, expected = observed[:-1], expected[:-1]
        assert chisquare(observed, expected).pvalue > ALARM / 3


@pytest.fixture(scope="module", params=[WITH_ACROSS, WITH_THREE_STATES], ids=["across", "three"])
def case(request):
    """Give a model with all the words that go together."""
    return random_case(5, request.param - {"given midline"}, n=12)


@pytest.fixture(scope="module")
def fit(case):
    return fit_at(case.model, *[case.params] * 100)  # A scan takes no fewer draws.


def risks_after_ct(case, patient, midline):
    """Give the oracle's risks for a CT that is positive in ipsilateral II alone."""
    readings = np.zeros((1, 2, 2), int)
    readings[0, 0, case.graph.levels.index("II")] = 1
    joint = case.hidden(**patient).sum(axis=(0, 1))
    weights = oracle.given(joint, case.graph, readings, [case.cohort.modalities["CT"]], midline)
    return oracle.risks(weights, case.graph)


@pytest.mark.slow
def test_a_cohorts_risks_volumes_and_validation(case, fit):
    expected = []
    for hidden, readings, midline in case.patients:
        only_ct = np.where([[[True]], [[False]]], readings, -1)
        weights = case.weights(hidden.sum(axis=(0, 1)), only_ct, midline)
        expected.append(oracle.risks(weights, case.graph))
    expected = np.array(expected)
    one_draw = fit.isel(draw=[0], missing_dims="ignore")
    risks = lp.cohort_risk(one_draw, case.cohort, readings="CT")
    np.testing.assert_allclose(risks[0, 0], expected, rtol=0, atol=1e-9)

    ct, pathology = np.swapaxes([readings for _, readings, _ in case.patients], 0, 1)
    chance = np.where(pathology == 1, expected, 1 - expected)
    log_loss = -np.log(chance[(pathology >= 0) & (ct >= 0)]).sum()
    validation = lp.validate(one_draw, case.cohort, readings="CT")
    assert validation.scores.loc["log_loss", "estimate"] == pytest.approx(log_loss, abs=1e-9)

    # Disease anywhere outside the volume is missed.
    patient = {"t_category": 3, "sex": "male", "age": 61.5}
    question = {"midline": True, "ipsi": "II", **patient}
    anywhere = "ipsi III or contra II or contra III"
    volume = lp.volume(one_draw, treat={"ipsi": "II"}, **question)
    assert volume.missed["mean"] == pytest.approx(lp.risk(one_draw, anywhere, **question).item())


@pytest.mark.slow
def test_the_checks_predict_what_the_oracle_does():
    case = random_case(6, {"across", "steps", "curve", "shifted times"}, n=30, missing=0)
    contra_ii = case.graph.levels.index("II")
    chances = [
        oracle.risks(hidden.sum(axis=(0, 1)), case.graph)[1, contra_ii]
        for hidden, _, _ in case.patients
    ]
    fit = fit_at(case.model, *[case.params] * 100)
    predicted = lp.prevalence(fit, "contra II")["predicted"]
    np.testing.assert_allclose(predicted, np.mean(chances), rtol=0, atol=1e-9)
    row = lp.scan(fit).set_index(["event", "group"]).loc["contra II involved", "all patients"]
    assert row["predicted"] == pytest.approx(np.mean(chances), abs=1e-9)

    replicates = lp.replicate(fit, seed=SEED)["posterior_predictive"]["findings"]
    shares = replicates.sel(site="contra II").mean("patient")
    assert_within(float(shares.mean()), np.mean(chances), 0.5 / np.sqrt(30 * 100))


@pytest.mark.slow
@pytest.mark.parametrize("age", [None, 53.7])
def test_a_stored_and_a_shared_fit_and_its_page_give_the_oracles_risks(
    case, fit, age, browser, tmp_path
):
    patient = {"t_category": 3, "sex": "male", "age": age}
    expected = risks_after_ct(case, patient, midline=1)
    few_draws = fit.isel(draw=slice(4), missing_dims="ignore")
    for stored in (few_draws, lp.without_patients(few_draws, min_patients=1)):
        lp.save_fit(stored, tmp_path / "fit.nc")
        risks = lp.risk(tmp_path / "fit.nc", midline=True, ipsi="II", **patient)
        np.testing.assert_allclose(risks[0, 0], expected, rtol=1e-6)

    lp.write_report(tmp_path / "fit.nc", tmp_path / "page.html", min_patients=1)
    with browser(tmp_path / "page.html") as page:
        page.select_option("[data-column=sex]", "male")
        page.fill("[data-number=age]", str(age or ""))
        page.select_option("#t-category", "3")
        page.select_option("#midline", "1")
        page.click(f"#level-0-{case.graph.levels.index('II')}")
        np.testing.assert_allclose(risks_on(page, "mean"), expected.ravel(), rtol=1e-5)


def test_a_fit_does_not_grow_with_the_number_of_distinct_values():
    def posterior_size(ages):
        cohort = random_cohort(40, 0, graph=SMALL).assign(age=ages)
        with pm.Model(coords=SMALL.coords) as model:
            age = lp.curve("age", [45, 60, 70], pm.Normal("effect", shape=3))
            times = lp.binomial_times(lp.shift(0.3, age))
            lp.observe(cohort, lp.shift(lp.paper_spread(SMALL), age), times=times)
        return fit_at(model, random_params(model, 0))["posterior"].nbytes

    assert posterior_size(np.linspace(40, 80, 40)) == posterior_size(np.resize([40.0, 80.0], 40))


def test_the_sides_of_a_neck_with_an_arc_across_do_not_multiply():
    case = random_case(7, {"across"})
    with pytest.warns(lp.LypymcWarning, match="an arc across"):
        lp.state_evolution(fit_at(case.model, case.params), t_category=1)


def spread(graph=SMALL, **rates):
    return lp.Spread(graph, **{"b_ipsi": [0.2, 0.1], "b_contra": [0.1, 0.1], "t": [0.2]} | rates)


def shifted(term):
    return {"spread": lp.shift(spread(), term)}


def test_steps_and_knots_of_pymc_dims_are_matched_by_name():
    cohort = random_cohort(6, 0, graph=SMALL)
    rng = np.random.default_rng(0)
    arrays = {"b": rng.uniform(0.05, 0.5, (10, 2)), "effect": rng.normal(size=(2, 2))}

    def log_likelihood(package, order):
        with pm.Model(coords=SMALL.coords | {"step": range(10), "years": [50, 60]}) as model:
            b = package.Beta("b", 1, 1, dims=("step", "level")[::order])
            effect = package.Normal("effect", dims=("years", "level")[::order])
            b_ipsi = lp.shift(lp.by_step(b), lp.curve("age", [50, 60], effect))
            lp.observe(cohort, spread(b_ipsi=b_ipsi), times=lp.binomial_times(0.3))
        params = {name: x.transpose([0, 1][::order]).tolist() for name, x in arrays.items()}
        return lp.log_likelihood(model, params)

    assert log_likelihood(pmd, -1) == pytest.approx(log_likelihood(pm, 1), abs=1e-12)


STEPS = np.full((10, 2), 0.1)
MISTAKES = [
    (lambda: {"spread": spread(b_ipsi=lp.by("time", STEPS))}, "by_step"),
    (lambda: {"spread": spread(b_ipsi=lp.by_step(np.full((11, 2), 0.1)))}, r"\(10, 2\)"),
    (lambda: {"spread": spread(p_onset=lp.by_step(STEPS[:, 0]))}, "p_onset.*step"),
    (lambda: {"times": lp.binomial_times(lp.by_step(STEPS[:, 0]))}, "times.*step"),
    (lambda: {"times": lp.shift(lp.paper_times(), lp.slope("age", 0.1))}, "binomial_times"),
    (lambda: {"spread": spread(t_across=[0.1])}, "across"),
    (lambda: {"spread": spread(ACROSS)}, "t_across"),
    (lambda: {"spread": spread(ACROSS, t_across=[0.1], growth=[0.5] * 2, t_micro=[0.1])}, "three"),
    (lambda: {"spread": spread(lp.Graph(levels="II,III", across=["II-V"]))}, "'V'|II-V"),
    (lambda: shifted(lp.curve("age", [60, 50], [0, 1])), "must increase"),
    (lambda: shifted(lp.curve("age", [50, 60], [0, 1, 2])), "each knot"),
    (lambda: shifted(lp.curve("sex", [50, 60], [0, 1])), "number"),
    (lambda: shifted(lp.curve("volume", [5, 20], [0, 1])), "missing="),
    (lambda: shifted(lp.slope("volume", 0.1)), "missing="),
]


@pytest.mark.parametrize(("arguments", "message"), MISTAKES)
def test_a_mistake_names_its_mend(arguments, message):
    cohort = random_cohort(6, 0, graph=SMALL).assign(volume=[1, 2, 30, None, 5, 6])
    with pm.Model(), pytest.raises(lp.InputError, match=message):
        lp.observe(cohort, **{"spread": spread(), "times": lp.binomial_times(0.3)} | arguments())


def test_arcs_across_on_the_command_line(tmp_path):
    cohort = random_cohort(5, 1, graph=SMALL, missing=0)
    cohort.to_csv(tmp_path / "table.csv")
    params = {"b_ipsi": [0.2, 0.1], "b_contra": [0.05, 0.1], "t": [0.3], "t_across": [0.4]}
    others = {"alpha": 0, "p_eps": 0.1, "p_adv": 0.3}
    (tmp_path / "params.json").write_text(json.dumps(params | others))
    options = ["--levels=II,III", "--across=II-III", "--params", tmp_path / "params.json"]
    found = run("loglik", tmp_path / "table.csv", *options, "--json")["log_likelihood"]

    joint = oracle.by_neck_matrices(ACROSS, [params | {"p_cross": 0.1}] * 10, oracle.binomial(0.3))
    states = oracle.states(ACROSS)
    patients = zip(cohort.consensus(SMALL).values.tolist(), cohort.table["midline"], strict=True)
    chances = [
        joint[states.index(tuple(x)), states.index(tuple(y)), int(m)] for (x, y), m in patients
    ]
    assert found == pytest.approx(np.log(chances).sum(), abs=1e-9)


def gallery_joint(name, graph, p, patient):
    """Define the gallery's variants of the process, with nothing from their files."""
    p_time = p["p_adv"] if patient.t_category >= 3 else 0.3
    b_contra = p["b_contra"]
    if name == "tumor_volume" and not np.isnan(patient.volume):
        effects = np.cumsum([p["if_small"], *p["changes"]])
        p_time = expit(logit(p_time) + np.interp(patient.volume, [3, 10, 30, 100], effects))
    if name == "midline_distance" and not np.isnan(patient.dist_to_midline):
        effects = np.cumsum([p["at_midline"], *p["changes"]])
        effect = np.interp(patient.dist_to_midline, [0, 2, 5, 10], effects)
        b_contra = expit(logit(b_contra) + effect)
    b = {"b_ipsi": p["b_ipsi"], "b_contra": b_contra}
    b["b_crossed"] = p["alpha"] * p["b_ipsi"] + (1 - p["alpha"]) * b_contra
    steady = {"t": p["t"], "t_across": p.get("t_across"), "p_cross": p["p_eps"]}
    trend = p.get("trend", 0) * (np.arange(10) - 3) / 3
    steps = [steady | {key: expit(logit(b[key]) + term) for key in b} for term in trend]
    return oracle.by_neck_matrices(graph, steps, oracle.binomial(p_time))


@pytest.mark.slow
@pytest.mark.parametrize("name", PROCESS_VARIANTS)
def test_the_gallerys_variants_of_the_process(name):
    graph = lp.Graph(levels="I,II", across=["I-I"] if name == "arc_across" else [])
    cohort = random_cohort(3, 2, graph=graph, missing=0)
    cohort = cohort.assign(volume=[7.0, np.nan, 200], dist_to_midline=[np.nan, 3.0, 0])
    model = lp.load_model(name)(cohort, lp.Graph(levels="I,II"))
    assert [rv.name for rv in model.free_RVs] == PROCESS_VARIANTS[name].split()
    params = random_params(model, 0)
    p = to_arrays(params, parameter_axes(model), name)

    states = oracle.states(graph)
    table = cohort.table[["t_category", "midline", "volume", "dist_to_midline"]].astype(float)
    total = 0
    for patient, (x, y) in zip(table.itertuples(), cohort.consensus(graph).values, strict=True):
        joint = gallery_joint(name, graph, p, patient)[..., int(patient.midline)]
        given_midline = 1 if name == "tumor_volume" else joint.sum()
        total += np.log(joint[states.index(tuple(x)), states.index(tuple(y))] / given_midline)
    assert lp.log_likelihood(model, params) == pytest.approx(total, abs=1e-9)
