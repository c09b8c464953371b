"""Every variant against the oracle, from its definition and with nothing from its file."""

import ast
import json
import subprocess
import sys
from itertools import product

import numpy as np
import pymc as pm
import pytest
from scipy.special import expit, logit, roots_hermitenorm
from scipy.stats import betabinom

import lypymc as lp
from analysis import peer
from lypymc._data.cohorts.cohort import record_of
from lypymc._fits.parameter_files import to_arrays
from lypymc._inference.density import parameter_axes
from lypymc._model.gallery import gallery
from tests import oracle
from tests.answers.test_report import risks_on
from tests.helpers import fit_at, random_cohort, random_params, refusal, run, values
from tests.models.opened import PROCESS_VARIANTS
from tests.monte_carlo import SEED, assert_within

GRAPH = lp.Graph(levels="I,II,III")
RAW = ("CT", "FNA", "MRI", "pathology")
# Each variant's free parameters, in order. `definition` reads whichever a model has, so only this
# notices a variant that has lost its point. `all_sites` and `calibrated` are tested apart.
PARAMETERS = {
    "asymmetric_spread": "t_contra b_ipsi b_contra t alpha p_eps p_adv",
    "bayesian_network": "p_eps b_ipsi b_contra t alpha",
    "best": "b_ipsi b_contra t alpha b_negative p_time p_hpv p_eps shift",
    "central_tumors": "b_ipsi b_contra t alpha p_eps p_adv",
    "covariate": "b_ipsi b_contra per_decade for_men t alpha p_eps p_adv",
    "crossing_by_t": "p_eps b_ipsi b_contra t alpha p_adv",
    "flexible_time": "p_adv rho b_ipsi b_contra t alpha p_eps",
    "frailty": "sd b_ipsi b_contra t alpha p_eps p_adv",
    "free_crossed": "b_crossed b_ipsi b_contra t p_eps p_adv",
    "free_p_early": "p_early p_adv b_ipsi b_contra t alpha p_eps",
    "given_midline": "b_ipsi b_contra t alpha p_eps p_adv",
    "hierarchical": "b_ipsi b_contra tau z t alpha p_eps p_adv",
    "hpv": "b_ipsi b_negative b_contra t alpha p_eps p_hpv p_adv",
    "learned_accuracy": "sensitivity specificity b_ipsi b_contra t alpha p_eps p_adv",
    "no_midline_effect": "b_ipsi b_contra t p_eps p_adv",
    "regression": "per_decade by_sex by_nicotine_abuse by_alcohol_abuse by_hpv_status by_subsite "
    "b_ipsi b_contra t alpha p_eps p_adv",
    "static_midline": "p_eps b_ipsi b_contra t alpha p_adv",
    "subsite_mixture": "high ratio rest b_contra t alpha p_adv p_eps weight",
    "t_category_times": "p_time b_ipsi b_contra t alpha p_eps",
    "trinary": "b_ipsi b_contra t alpha p_eps micro growth p_adv",
}
NAMES = list(PARAMETERS)
OBSERVING_READINGS = ("trinary", "learned_accuracy")
GIVEN_MIDLINE = ("given_midline", "frailty")
HOSPITALS = ["North", "South", "Süd-West", "new"]


@pytest.fixture(scope="module")
def cohort():
    return random_cohort(40, 7, graph=GRAPH, modalities=RAW, missing=0.4)


def make(name, cohort, seed=0):
    model = lp.load_model(name)(cohort, GRAPH)
    params = random_params(model, seed)
    if name == "subsite_mixture":
        params["weight"] = {s: {"A": w["A"], "B": 1 - w["A"]} for s, w in params["weight"].items()}
    if name == "best":
        params["shift"] = [0.4, -0.5, 0.1]
    for key in (key for key in params if key.startswith("by_")):
        params[key] = list(values(params[key]) - values(params[key]).mean())
    return model, params, to_arrays(params, parameter_axes(model), name)


def time_prior(name, p, patient):
    is_advanced = patient["t_category"] >= 3
    if name == "bayesian_network":
        return [0, 1]
    if name == "best":
        return oracle.binomial(p["p_time"][int(is_advanced)])
    if name == "t_category_times":
        return oracle.binomial(np.insert(p["p_time"], 2, 0.3)[patient["t_category"]])
    mean = p["p_adv"] if is_advanced else p.get("p_early", 0.3)
    if name == "flexible_time":
        size = 1 / p["rho"] - 1
        return betabinom.pmf(np.arange(11), 10, mean * size, (1 - mean) * size)
    return oracle.binomial(mean)


def subsite_of(patient):
    return ["C01", "C09", "C32"].index(patient["subsite"][:3])


def crossing(name, p, patient):
    """Give the rates that say when the tumour crosses the midline."""
    if name in ("static_midline", "bayesian_network"):
        return {"p_onset": p["p_eps"]}
    if name == "crossing_by_t":
        return {"p_cross": p["p_eps"][int(patient["t_category"] >= 3)]}
    if name == "best":
        log_odds = logit(p["p_eps"][patient["t_category"]]) + p["shift"][subsite_of(patient)]
        return {"p_cross": expit(log_odds)}
    return {"p_cross": p["p_eps"]}


def shifted(rates, shift):
    """Shift the log odds of each `b` that the rates have so far."""
    return rates | {key: expit(logit(b) + shift) for key, b in rates.items() if key[0] == "b"}


def definition(name, p, patient):
    """Give the weight and the rates of each component, for the parameters `p`."""
    plain = ("b_ipsi", "b_contra", "b_crossed", "t", "t_contra")
    rates = {key: p[key] for key in plain if key in p} | crossing(name, p, patient)
    if name == "bayesian_network":
        rates["cascade"] = True
    if name == "central_tumors" and patient["central"] is True:
        rates |= {"b_contra": p["b_ipsi"], "b_crossed": p["b_ipsi"], "p_onset": 1}
    if name == "trinary":
        rates |= {"growth": [p["growth"]] * 3, "t_micro": p["micro"] * p["t"]}
    if name == "hierarchical":
        hospital = HOSPITALS.index(patient["hospital"])
        for side, key in enumerate(("b_ipsi", "b_contra")):
            rates[key] = expit(logit(p[key]) + p["tau"][side] * p["z"][side, hospital])
    if name == "covariate":
        for_sex = p["for_men"] if patient["sex"] == "male" else 0
        rates = shifted(rates, p["per_decade"] * (patient["age"] - 60) / 10 + for_sex)

    components = [(1, rates)]
    if name in ("hpv", "best"):
        share = {True: 1, False: 0, None: p["p_hpv"]}[patient["hpv_status"]]
        if_negative = np.where([0, 1, 0], p["b_negative"], p["b_ipsi"])
        components = [(share, rates), (1 - share, rates | {"b_ipsi": if_negative})]
    if name == "subsite_mixture":
        weights = p["weight"][subsite_of(patient)]
        b_ipsi = np.insert(p["rest"], 1, [p["high"], p["high"] * p["ratio"]], axis=1)
        components = [
            (weights[k], rates | {"b_ipsi": b_ipsi[k], "b_contra": p["b_contra"][k]})
            for k in (0, 1)
        ]
    alpha = p.get("alpha", 0)
    for _, each in components:
        each.setdefault("b_crossed", alpha * each["b_ipsi"] + (1 - alpha) * each["b_contra"])

    # These two shift `b_crossed` itself, and so come after the mixing.
    if name == "frailty":
        nodes = zip(*roots_hermitenorm(7), strict=True)
        return [(weight / np.sqrt(2 * np.pi), shifted(rates, p["sd"] * x)) for x, weight in nodes]
    if name == "regression":
        shift = p["per_decade"] * (patient["age"] - 60) / 10 + p["by_subsite"][subsite_of(patient)]
        shift += p["by_sex"][["female", "male"].index(patient["sex"])]
        for column in ("nicotine_abuse", "alcohol_abuse", "hpv_status"):
            shift += p[f"by_{column}"][[False, True, None].index(patient[column])]
        return [(1, shifted(rates, shift))]
    return components


def joint_of(name, p, patient):
    """Give P(ipsilateral state, contralateral state, crossed) at the time of diagnosis."""
    times = time_prior(name, p, patient)
    components = definition(name, p, patient)
    return sum(weight * oracle.by_matrices(GRAPH, rates, times) for weight, rates in components)


def accuracies(cohort, p):
    known = dict(cohort.modalities)
    for i, name in enumerate(("CT", "MRI") if "sensitivity" in p else ()):
        known[name] = lp.Modality(sensitivity=p["sensitivity"][i], specificity=p["specificity"][i])
    return known


def records(cohort):
    return cohort.table.astype(object).where(cohort.table.notna(), None).to_dict("records")


@pytest.mark.parametrize("name", gallery())
def test_uses_only_public_names(name):
    text = gallery()[name].read_text()
    for node in ast.walk(ast.parse(text)):
        assert not isinstance(node, ast.ImportFrom)
        assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_"))
        assert not (isinstance(node, ast.alias) and "._" in node.name)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_likelihood(name, cohort):
    model, params, p = make(name, cohort)
    assert [rv.name for rv in model.free_RVs] == PARAMETERS[name].split()
    raw = name in OBSERVING_READINGS
    total = 0
    readings = (
        cohort.readings.sel(modality=list(RAW)).values
        if raw
        else cohort.consensus(GRAPH).values[:, None]
    )
    accuracy = [accuracies(cohort, p)[m] for m in (RAW if raw else ["pathology"])]
    for patient, found, midline in zip(
        records(cohort), readings, record_of(cohort).midline(), strict=True
    ):
        joint = joint_of(name, p, patient)
        midline = -1 if name == "central_tumors" and patient["central"] else midline
        total += np.log(oracle.given(joint, GRAPH, found, accuracy, midline).sum())
        if name in GIVEN_MIDLINE and midline >= 0:
            total -= np.log(joint[..., midline].sum())
    assert lp.log_likelihood(model, params) == pytest.approx(total, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("static_midline", {"use_midext_evo": False}),
        ("asymmetric_spread", {"is_symmetric": {"lnl_spread": False}}),
        ("trinary", {"trinary": True}),
    ],
)
def test_agrees_with_lymph_model(name, options, cohort):
    model, params, _ = make(name, cohort)
    theirs = peer.make("Midline", GRAPH, **options)
    peer.load(theirs, cohort, GRAPH, RAW if name == "trinary" else ())
    peer.set_params(theirs, params)
    assert lp.log_likelihood(model, params) == pytest.approx(theirs.likelihood(), abs=1e-9)


def test_answers_need_only_the_saved_fit(cohort, browser, tmp_path):
    patient = {"t_category": 4, "hospital": "new", "hpv_status": False, "subsite": "C09.1"}
    patient |= {"age": 70, "sex": "male", "central": True}
    patient |= {"nicotine_abuse": True, "alcohol_abuse": False}
    commands = []
    wanted = {}
    for name in NAMES:
        model, params, p = make(name, cohort)
        lp.save_fit(fit_at(model, params), tmp_path / f"{name}.nc")
        columns = [c for c in model["findings"].owner.op.layout.process.columns if c[:2] != "t_"]
        given = [f"--given={column}={patient[column]}" for column in columns]
        ask = ["--t-category=4", "--midline=yes", "--ipsi=II", "--json", *given]
        commands += [
            ["risk", f"--fit={name}.nc", *ask],
            ["report", f"{name}.nc", f"--out={name}.html", "--min-patients=1"],
        ]
        readings = np.array([[[0, 1, 0], [0, 0, 0]]])
        weights = oracle.given(
            joint_of(name, p, patient), GRAPH, readings, [accuracies(cohort, p)["CT"]], 1
        )
        wanted[name] = oracle.risks(weights, GRAPH).ravel(), columns
    script = f"""
import json, sys
sys.modules["pymc"] = sys.modules["lypymc._model"] = None
from click.testing import CliRunner
from lypymc._cli.main import main
from matplotlib.figure import Figure
Figure.savefig = lambda *_, **__: None  # Each figure is drawn. Its pixels would double the time.
results = [CliRunner().invoke(main, c, catch_exceptions=False) for c in {commands!r}]
print(json.dumps([result.stdout for result in results]))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    labels = patient | {"hpv_status": "no", "subsite": "C09", "central": "yes"}
    labels |= {"nicotine_abuse": "yes", "alcohol_abuse": "no"}
    for name, output in zip(NAMES, json.loads(done.stdout)[::2], strict=True):
        truth, columns = wanted[name]
        means = [
            entry["mean"] for side in json.loads(output)["risk"].values() for entry in side.values()
        ]
        np.testing.assert_allclose(means, truth, rtol=1e-9, err_msg=name)
        with browser(tmp_path / f"{name}.html") as page:
            for column in columns:
                if column == "age":
                    page.fill("[data-number=age]", "70")
                else:
                    page.select_option(f"[data-column={column}]", labels[column])
            page.select_option("#t-category", "4")
            page.select_option("#midline", "1")
            page.click("#level-0-1")
            np.testing.assert_allclose(risks_on(page, "mean"), truth, rtol=1e-5, err_msg=name)


def consensus_is_positive(readings, cohort):
    """Decide by the cohort's accuracies, for one reading of each modality in `RAW`."""
    if_involved = if_healthy = 1
    for name, reading in zip(RAW, readings, strict=True):
        modality = cohort.modalities[name]
        if reading == 1:
            if_involved *= modality.sensitivity
            if_healthy *= 1 - modality.specificity
        elif reading == 0:
            if_involved *= 1 - modality.sensitivity
            if_healthy *= modality.specificity
    return if_involved > if_healthy


def chance_of_contra_ii(name, joint, readings, cohort, p):
    """Give the chance of a positive consensus there, from the modalities that have read it."""
    if name not in OBSERVING_READINGS:
        return oracle.risks(joint, GRAPH)[1, 1]
    modalities = [accuracies(cohort, p)[modality] for modality in RAW]
    chance = 0
    for outcome in product(*([-1] if reading == -1 else [0, 1] for reading in readings)):
        if consensus_is_positive(outcome, cohort):
            event = np.full((len(RAW), 2, 3), -1)
            event[:, 1, 1] = outcome
            chance += oracle.given(joint, GRAPH, event, modalities, -1).sum()
    return chance


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_prevalence_and_scan(name, cohort):
    model, params, p = make(name, cohort)
    at_site = cohort.readings.sel(modality=list(RAW), side="contra", level="II").values
    chances = []
    for patient, readings in zip(records(cohort), at_site, strict=True):
        if (readings == -1).all():
            continue
        joint = joint_of(name, p, patient)
        if name in GIVEN_MIDLINE and patient["midline"] is not None:
            joint = joint[..., [int(patient["midline"])]]
        chances.append(chance_of_contra_ii(name, joint, readings, cohort, p))
    fit = fit_at(model, *[params] * 100)  # A scan takes no fewer draws.
    prevalence = lp.prevalence(fit, "contra II")
    assert prevalence["n"] == len(chances)
    np.testing.assert_allclose(prevalence["predicted"], np.mean(chances))
    # Given the parameters a scan is exact, so it has no Monte Carlo error to allow for.
    row = lp.scan(fit).set_index(["event", "group"]).loc["contra II involved", "all patients"]
    assert row["n"] == len(chances)
    assert row["predicted"] == pytest.approx(np.mean(chances))


def test_a_missing_column_is_averaged_over_and_a_slope_is_exact_at_any_number(cohort):
    model, params, p = make("covariate", cohort)
    fit, readings = fit_at(model, params), np.array([[[0, 1, 0], [0, 0, 0]]])

    def direct(patients):
        joint = sum(joint_of("covariate", p, patient) for patient in patients)
        return oracle.risks(
            oracle.given(joint, GRAPH, readings, [cohort.modalities["CT"]], 0), GRAPH
        )

    question = {"t_category": 1, "midline": False, "ipsi": "II", "sex": "male"}
    with pytest.warns(lp.LypymcWarning, match="Without age, the answer is averaged"):
        risk = lp.risk(fit, **question)
    assert risk.attrs["averaged_over"] == "age"
    np.testing.assert_allclose(
        risk[0, 0], direct(records(cohort.select("t_category == 1 and sex == 'male'")))
    )
    risk = lp.risk(fit, age=62.5, **question)
    np.testing.assert_allclose(risk[0, 0], direct([question | {"age": 62.5}]))
    with pytest.warns(lp.LypymcWarning, match="seen age from 45 to 70. For 95 it extends"):
        risk = lp.risk(fit, age=95, **question)
    np.testing.assert_allclose(risk[0, 0], direct([question | {"age": 95}]))


def test_a_number_between_the_labels_of_by_is_interpolated(cohort):
    b = np.outer([0.1, 0.2, 0.25, 0.4], [0.5, 1, 0.7])
    with pm.Model() as model:
        spread = lp.Spread(GRAPH, b_ipsi=lp.by("age", b * pm.Uniform("u")), t=[0.2, 0.1])
        lp.observe(cohort, spread, times=[0, 1])
    fit = fit_at(model, {"u": 0.5})
    with pytest.warns(lp.LypymcWarning, match="interpolated"):
        risk = lp.risk(fit, modality=None, age=62.5)
    np.testing.assert_allclose(risk[0, 0, 0], 0.5 * (0.75 * b[2] + 0.25 * b[3]))
    with pytest.raises(lp.InputError, match="covers age from 45 to 70"):
        lp.risk(fit, age=130)


def test_the_evidence_of_frailty(paper_tables, tmp_path):
    options = ["--seed", SEED + 1, "--out", tmp_path / "fit.nc", "--json"]
    record = run("fit", *paper_tables, "--model", "frailty", *options)
    assert_within(record["log_evidence"], -2461.4, record["log_evidence_se"], allowance=0.1)
    assert record["log_evidence_se"] < 0.023  # So that the bound is within 0.2.


@pytest.mark.parametrize("name", ["t_category_times", "given_midline"])
def test_an_average_keeps_to_the_patients_of_the_t_group(name, cohort):
    model, params, p = make(name, cohort)
    patients = records(cohort.select("t_group == 'early'"))
    joints = [joint_of(name, p, patient) for patient in patients]
    if name == "given_midline":
        statuses = [int(x["midline"]) for x in patients if x["midline"] is not None]
        joints = [joints[0] * np.eye(2)[m] / joints[0][..., m].sum() for m in statuses]
    weights = oracle.given(
        sum(joints), GRAPH, np.zeros((1, 2, 3), int), [cohort.modalities["CT"]], -1
    )
    with pytest.warns(lp.LypymcWarning, match="averaged over the fit's patients"):
        risk = lp.risk(fit_at(model, params), t_group="early")
    np.testing.assert_allclose(risk[0, 0], oracle.risks(weights, GRAPH))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lypymc.LypymcWarning")
@pytest.mark.parametrize("name", ["best", "given_midline", "covariate", "learned_accuracy"])
def test_a_cohorts_risks_are_those_of_its_patients(name, cohort):
    model, params, p = make(name, cohort)
    fit = fit_at(model, params, params)
    columns = model["findings"].owner.op.layout.process.columns
    risks = lp.cohort_risk(fit, cohort, readings="CT")
    for i, patient in enumerate(records(cohort)[:12]):
        readings = cohort.readings[i].sel(modality=["CT"]).to_series()
        question = {
            c: "unknown" if patient[c] is None else patient[c]
            for c in {*columns, "t_category", "midline"}
        }
        findings = {" ".join(site): bool(code) for site, code in readings.items() if code >= 0}
        np.testing.assert_allclose(
            risks[:, :, i], lp.risk(fit, modality=None, findings=findings, **question)
        )
        weights = oracle.given(
            joint_of(name, p, patient),
            GRAPH,
            cohort.readings[i].sel(modality=["CT"]).values,
            [accuracies(cohort, p)["CT"]],
            record_of(cohort).midline()[i],
        )
        # Where the model takes midline status as given, an unknown one is averaged otherwise.
        if name not in GIVEN_MIDLINE or patient["midline"] is not None:
            np.testing.assert_allclose(risks[0, 0, i], oracle.risks(weights, GRAPH))


def test_list_and_copy(tmp_path):
    questions = run("gallery", "--json")["models"]
    assert list(questions) == sorted([*NAMES, *PROCESS_VARIANTS, "all_sites", "calibrated"])
    assert all("?" in question for question in questions.values())
    assert questions["hpv"] == "Does HPV status change the spread to level II?"
    run("gallery", "hpv", "--out", tmp_path / "mine.py")
    assert (tmp_path / "mine.py").read_text() == gallery()["hpv"].read_text()
    assert "exists already" in refusal("gallery", "hpv", "--out", tmp_path / "mine.py")
