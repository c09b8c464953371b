"""How patients were examined and chosen: likelihood, simulator and answers against the oracle."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import lypymc as lp
from analysis.real import take
from lypymc._inference.density import Density
from lypymc._inference.interpreter import evaluate
from lypymc._inference.sampling.nuts import sample
from tests import oracle
from tests.helpers import SIDES, fit_at, patient_logp, run
from tests.inference.test_backends import assert_same, by_jax, by_pytensor
from tests.models import examined
from tests.models.examined import GRAPH, READINGS, TRUTH, Patient, build, log_chances, pinned
from tests.monte_carlo import ALARM, SEED, assert_within, noisy_pareto_k

WAYS = {
    "plain": {},
    "given": {"given": ["imaging", "dissected"]},
    "given with midline": {"given": ["FNA"], "midline": "given"},
}
each_way = pytest.mark.parametrize("way", WAYS)
OTHER = {name: 0.8 * value for name, value in TRUTH.items()}
# Nobody in the table has this age, code or hospital.
NEWCOMER = {"t_category": 3, "age": 57.5, "sex": "male", "subsite": "C32.1", "hospital": "new"}


@pytest.fixture(scope="module")
def table():
    return examined.make_table(24, 3)


@pytest.fixture(scope="module")
def cohort(table):
    return lp.read_cohort(table)


@pytest.fixture(scope="module")
def patients(table):
    return examined.patients_of(table)


@pytest.fixture(scope="module")
def fits(cohort, tmp_path_factory):
    """Saved, with `OTHER` and `TRUTH` as the draws."""
    paths = {way: tmp_path_factory.mktemp("examined") / "fit.nc" for way in WAYS}
    for way, options in WAYS.items():
        lp.save_fit(fit_at(build(cohort, **options), OTHER, TRUTH), paths[way])
    return paths


@pytest.mark.slow
@each_way
def test_likelihood(way, cohort, patients, table):
    wanted, weights = log_chances(patients, **WAYS[way]), table["weight"].to_numpy()
    fixed = build(cohort, prior=TRUTH.get, weights=weights, **WAYS[way])
    np.testing.assert_allclose(patient_logp(fixed), weights * wanted, atol=1e-11)
    model = build(cohort, weights="weight", **WAYS[way])
    assert lp.log_likelihood(model, TRUTH) == pytest.approx(weights @ wanted, abs=1e-9)


@pytest.mark.slow
def test_gradients_in_every_back_end(cohort):
    with build(take(cohort, np.arange(8)), weights="weight", **WAYS["given with midline"]) as model:
        chance = lp.probability("ipsi III", ipsi="II", midline=False, **NEWCOMER)
        pm.Binomial("published", 1116, chance, observed=27)
    density = Density(model)
    assert density.program is not None
    point = np.random.default_rng(0).normal(0, 0.1, len(density.centre))
    ours, steps = density.with_gradient()(point), 1e-6 * np.eye(len(point))
    slopes = (density.logp(point + steps) - density.logp(point - steps)) / 2e-6
    np.testing.assert_allclose(ours[1], slopes, rtol=1e-5, atol=1e-5)
    assert_same(by_pytensor(density, point), ours)
    assert_same(by_jax(density, point), ours)


@pytest.mark.slow
def test_compiled_by_numba(cohort):
    def prior(name):
        return examined.free(name) if name == "sd" else TRUTH[name]

    with build(cohort, prior=prior, weights="weight", **WAYS["given"]) as model:
        pm.Binomial("published", 50, lp.probability("contra II", **NEWCOMER), observed=3)
    density = Density(model)
    assert density.program is not None  # Otherwise both sides would be the compiled function.
    assert_same(density.compiled(np.array([0.3])), density.with_gradient()(np.array([0.3])))


@pytest.mark.slow
@each_way
def test_the_simulator(way, cohort, patients):
    """Each reading with another one, or with midline status."""
    n = 10_000  # So that an error of 0.025 in any chance fails.
    rng = np.random.default_rng(0)
    given = WAYS[way].get("given", ())
    model = build(take(cohort, np.repeat(np.arange(1, 5), n)), prior=TRUTH.get, **WAYS[way])
    drawn = lp.simulate_cohort(model, {}, seed=SEED)
    readings = drawn.readings.sel(modality=READINGS).values.reshape(4, n, 4, 2, 3)
    crossed = drawn.table["midline"].to_numpy(int, na_value=-1).reshape(4, n)
    tails = []
    for patient, found, status in zip(patients[1:5], readings, crossed, strict=True):
        fixed = patient.only(*given)
        assert ((found == fixed) == (patient.readings == fixed)).all()
        sites = list(map(tuple, np.argwhere(patient.readings != fixed)))
        for site in sites:
            event, other = fixed.copy(), sites[rng.integers(len(sites))]
            event[site] = event[other] = 1
            wanted = rng.choice([-1, 1]) if patient.midline >= 0 else -1
            hits = ((found == event) | (event < 0)).all(axis=(1, 2, 3))
            hits &= (status == 1) | (wanted < 0) | ("midline" in WAYS[way])
            chance = patient.chance(event, status=wanted, **WAYS[way])
            tails.append(stats.binomtest(int(hits.sum()), n, min(chance, 1)).pvalue)
    assert min(tails) > ALARM / len(tails)


@pytest.mark.slow
@each_way
def test_one_patients_risk_and_probability(way, fits, cohort):
    question = {"midline": True, "modality": "MRI", "ipsi": "II", **NEWCOMER}
    question["findings"] = {"CT:ipsi:III": True, "FNA:contra:II": True, "dissected:ipsi:I": False}
    readings = np.full((4, 2, 3), -1)
    readings[0], readings[1, 1, 1], readings[3, 0, 0] = [[0, 1, 1], [0, 0, 0]], 1, 0
    joints = [Patient(NEWCOMER, p).joint(readings, 1) for p in (OTHER, TRUTH)]
    for fit in (fits[way], lp.load_fit(fits[way])):
        wanted = [oracle.risks(joint, GRAPH) for joint in joints]
        np.testing.assert_allclose(lp.risk(fit, **question)[0], wanted)
    state = np.array(oracle.states(GRAPH), bool)
    holds = ~state[:, None, 0] & (state[:, 1] | state[:, 2])
    pattern, wanted = "not ipsi I and (contra II or III)", joints[1][holds].sum() / joints[1].sum()
    assert lp.risk(fits[way], pattern, **question)[0, 1] == pytest.approx(wanted)
    with build(cohort, prior=TRUTH.get, **WAYS[way]):
        assert evaluate([lp.probability(pattern, **question)])[0] == pytest.approx(wanted)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["midline", "midline or contra II", "ipsi I"])
@pytest.mark.parametrize("midline", [None, False])
def test_probability_with_a_stated_accuracy(pattern, midline, fits, cohort):
    question = {"midline": midline, "ipsi": "I", **NEWCOMER}
    question["modalities"] = {"CT": lp.Modality(sensitivity=0.6, specificity=0.9)}
    with build(cohort, prior=TRUTH.get):
        (found,) = evaluate([lp.probability(pattern, **question)])
    assert found == pytest.approx(float(lp.risk(fits["plain"], pattern, **question)[0, 1]))

    readings = np.array([[[1, 0, 0], [0, 0, 0]]])
    status = -1 if midline is None else int(midline)
    prior = Patient(NEWCOMER).joint(np.full((4, 2, 3), -1), -1)
    joint = oracle.given(prior, GRAPH, readings, [question["modalities"]["CT"]], status)
    # These broadcast against the joint: (ipsilateral state, contralateral state, crossed).
    involved = np.array(oracle.states(GRAPH), bool)
    crossed = np.array([False, True])
    holds = {
        "midline": crossed,
        "midline or contra II": crossed | involved[:, 1, None],
        "ipsi I": involved[:, 0, None, None],
    }
    assert found == pytest.approx((joint * holds[pattern]).sum() / joint.sum())


def test_a_saved_fit_takes_a_new_hospitals_table(fits):
    table = examined.make_table(8, 4).assign(hospital="Łódź", age=np.linspace(46, 69, 8))
    table = table.assign(subsite=["C32.1", "C09.9"] * 4, t_category=[1, 4] * 4)
    table = table.drop(columns=table.filter(regex="^(CT|pathology)_"))
    with pytest.warns(lp.LypymcWarning, match="has not seen Łódź"):
        found = lp.cohort_risk(fits["given"], lp.read_cohort(table))
    wanted = [
        oracle.risks(x.joint(x.only("imaging", "FNA"), x.midline), GRAPH)
        for x in examined.patients_of(table)
    ]
    np.testing.assert_allclose(found[0, 1], wanted)
    cohort = lp.read_cohort(table.assign(hospital="new"))
    for own in (cohort, cohort.merge("imaging", "CT,MRI").merge("imaging", "CT,MRI")):
        found = lp.cohort_risk(fits["given"], own, readings="imaging,FNA")
        np.testing.assert_allclose(found[0, 1], wanted)
    with pytest.raises(lp.InputError, match=r"row \d+: The model cannot place the subsite 'C02"):
        lp.cohort_risk(fits["given"], lp.read_cohort(table.assign(subsite="C02.1", hospital="new")))


@pytest.mark.parametrize("groups", [{"A": "C01", "B": ["C32", None]}, {"A": "C01", "B": "C32"}])
@pytest.mark.filterwarnings("ignore:No patient has a reading")
def test_new_patients_are_grouped_as_the_fits_were(groups, table):
    """Also those without a value, and if the column is changed after the grouping."""
    cohort = lp.read_cohort(table.assign(subsite=["C01", "C32.1", None] * 8))
    grouped = cohort.group("region", "subsite", groups).assign(subsite="C01")
    b = dict(zip(grouped.labels("region"), [0.1, 0.2, 0.3], strict=False))
    with pm.Model() as model:
        rates = pm.Uniform("u") * np.outer(list(b.values()), np.ones(3))
        spread = lp.Spread(GRAPH, b_ipsi=lp.by("region", rates), t=[0.1, 0.1])
        lp.observe(grouped, spread, times=[0, 1])
    fit, wanted = fit_at(model, {"u": 0.5}), np.array([0.1, 0.2, b.get("unknown", 0.2)] * 8) / 2
    for own in (cohort, grouped):
        np.testing.assert_allclose(lp.cohort_risk(fit, own, "ipsi I", readings=[])[0, 0], wanted)
    assert lp.risk(fit, "ipsi I", modality=None, subsite="unknown") == pytest.approx(wanted[2])


def test_the_command_takes_a_code_and_a_hospital_that_the_fit_lacks(fits):
    columns = NEWCOMER | {"hospital": "Elsewhere"}
    given = [f"--given={name}={value}" for name, value in columns.items() if name != "t_category"]
    ask = ["--t-category=3", "--midline=no", "--modality=MRI", "--json", *given]
    record = run("risk", "--fit", fits["plain"], *ask)
    readings = np.where(np.arange(4)[:, None, None], -1, np.zeros((2, 3), int))
    wanted = [oracle.risks(Patient(columns, p).joint(readings, 0), GRAPH) for p in (OTHER, TRUTH)]
    assert record["risk"]["contra"]["II"]["mean"] == pytest.approx(np.mean(wanted, 0)[1, 1])
    assert "has not seen Elsewhere" in " ".join(record["warnings"])


@each_way
def test_prevalence(way, fits, patients):
    def involved(imaging, needle, pathology):
        """The consensus, by the cohort's accuracies of CT and FNA."""
        odds = [0.19 / 0.76, 0.81 / 0.24, 1][imaging] * [0.2 / 0.98, 0.8 / 0.02, 1][needle]
        return odds > 1 if pathology < 0 else pathology

    chances = []
    k = 0
    for patient in (x for x in patients if x.readings[:3, 0, 1].max() >= 0):
        event, own = patient.only(*WAYS[way].get("given", ())), patient.readings[:3, 0, 1]
        pairs = zip(own, event[:3, 0, 1].tolist(), strict=True)
        chances.append(0)
        for outcome in product(*([fixed] if read == fixed else [0, 1] for read, fixed in pairs)):
            event[:3, 0, 1] = outcome
            chances[-1] += involved(*outcome) * patient.chance(event, status=-1, **WAYS[way])
        k += involved(*own)
    found = lp.prevalence(fits[way], "ipsi II")
    assert (found["k"], found["n"]) == (k, len(chances))
    assert found["predicted"][0, 1] == pytest.approx(np.mean(chances))


@pytest.mark.slow
def test_replicates_keep_what_is_given_and_the_scan_expects_the_prevalence(fits, patients):
    n = 600
    fit = lp.load_fit(fits["given"]).isel(draw=[1] * n, missing_dims="ignore")
    fit["posterior"] = fit["posterior"].to_dataset().assign_coords(draw=range(n))
    real = fit["observed_data"]["findings"]
    drawn = lp.replicate(fit, seed=SEED)["posterior_predictive"]["findings"]
    kept = real["site"].str.contains("imaging|dissected") | (real < 0)
    assert ((drawn == real).all(("chain", "draw")) >= kept).all()

    # Every other reading is drawn anew, given the patient's own imaging and dissections.
    given = WAYS["given"]["given"]
    tails = []
    for i, patient in enumerate(patients):
        for m, side, v in np.argwhere(patient.readings != patient.only(*given)):
            event = patient.only(*given)
            event[m, side, v] = 1
            chance = patient.chance(event, given, status=-1)
            site = f"{READINGS[m]} {SIDES[side]} {GRAPH.levels[v]}"
            positives = int((drawn.sel(patient=i, site=site) == 1).sum())
            tails.append(stats.binomtest(positives, n, chance).pvalue)
    assert min(tails) > ALARM / len(tails)

    # Given the parameters a scan is exact, and `test_prevalence` holds this against the oracle.
    row = lp.scan(fit).query("event == 'ipsi II involved' and group == 'all patients'")
    prevalence = lp.prevalence(fits["given"], "ipsi II")["predicted"][0, 1]
    assert row["predicted"].item() == pytest.approx(float(prevalence))


def test_the_state_distribution_and_the_figure_of_the_graph(fits):
    found = lp.state_distribution(fits["given"], **NEWCOMER)[0, 1]
    names = ["+".join(np.compress(s, GRAPH.levels)) or "none" for s in oracle.states(GRAPH)]
    found = found.sel(ipsi_state=names, contra_state=names).transpose(..., "midline")
    np.testing.assert_allclose(found, Patient(NEWCOMER).joint(np.full((4, 2, 3), -1), -1))
    parts = [part for p in (OTHER, TRUTH) for part in examined.components(NEWCOMER, p)]
    rates = sum(weight * np.append(r["t"], r["b_crossed"]) for weight, r, _ in parts) / 2
    ax = lp.plots.graph(fits["given"], side="crossed", **NEWCOMER)
    shown = [text.get_text().rstrip("*") for text in ax.texts if "%" in text.get_text()]
    plt.close(ax.figure)
    assert shown == [f"{rate:.1%}" for rate in rates]


def test_an_average_over_the_fits_patients_follows_their_weights(cohort, table):
    fit = fit_at(build(cohort, weights="weight"), TRUTH)
    known = {name: value for name, value in NEWCOMER.items() if name != "age"}
    with pytest.warns(lp.LypymcWarning, match="Without age"):
        risk = lp.risk(fit, modality=None, **known)
    # Nobody is from that hospital, so the T-group decides who is alike.
    alike = table.query("t_category >= 3")
    blank, pairs = np.full((4, 2, 3), -1), zip(alike["age"], alike["weight"], strict=True)
    joint = sum(w * Patient(known | {"age": age}).joint(blank, -1) for age, w in pairs)
    np.testing.assert_allclose(risk[0, 0], oracle.risks(joint, GRAPH))


def sampled(model):
    return sample(Density(model), draws=500, tune=100, chains=2, seed=SEED)


@pytest.mark.slow
@noisy_pareto_k
@pytest.mark.filterwarnings("ignore:.*(one-out is unreliable|R-hat|converged|worth only|diverg)")
@pytest.mark.filterwarnings(
    "ignore:.*The frailty of findings is too wide"
)  # The oracle has its nodes.
def test_evidence_and_leave_one_out_are_right_or_refused(cohort, patients):
    ways = WAYS | {"weighted": {"weights": "weight"}, "doubled": {"weights": 2}}
    models = {way: build(cohort, prior=pinned, **options) for way, options in ways.items()}
    fits = {way: sampled(model) for way, model in models.items()}
    for way, options in WAYS.items():
        found = lp.evidence(fits[way], models[way], seed=SEED)
        wanted = log_chances(patients, **options)
        assert found.se < 0.02  # The estimate must not widen its own bound.
        assert_within(found.log_evidence, wanted.sum(), found.se, among=len(WAYS))
        table = lp.compare({"one": fits[way], "two": fits[way]})
        np.testing.assert_allclose(table["elpd_loo"], wanted.sum(), atol=1e-5)
    with pytest.raises(lp.InputError, match="has weights"):
        lp.evidence(fits["weighted"], models["weighted"])
    with pytest.warns(lp.LypymcWarning, match="do not count once each"):
        table = lp.compare({"one": fits["weighted"], "two": fits["weighted"]})
    assert table[["log_evidence", "elpd_loo"]].isna().all(axis=None)
    for way, words in [("given", "given readings"), ("weighted", "weigh"), ("doubled", "weigh")]:
        with pytest.raises(lp.InputError, match=words):
            lp.compare({"one": fits["plain"], "two": fits[way]})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has not converged")
def test_cross_validation_scores_what_is_not_given_and_hides_what_is_derived(cohort, patients):
    given = ["imaging"]
    observed = []

    def spied(cohort, graph):
        model = build(cohort, prior=pinned, given=given, weights="weight")
        observed.append(model.rvs_to_values[model["findings"]].data)
        return model

    table = lp.cross_validate({"m": spied}, cohort, GRAPH, column="sex", draws=50, seed=SEED)
    for sex, findings in zip(["female", "male"], observed[1:], strict=True):
        left_out = (cohort.table["sex"] == sex).to_numpy()
        assert (findings[left_out] == -1).all()
        assert (findings[~left_out] == observed[0][~left_out]).all()
        for kind, midline in [("joint", "data"), ("given", "given")]:
            wanted = log_chances(patients, given, midline=midline)[left_out].sum()
            assert table.loc[("m", sex), kind] == pytest.approx(wanted, abs=1e-5)
