"""Several calls of `observe` in one model."""

import numpy as np
import pymc as pm
import pytest

import lypymc as lp
from lypymc._inference.density import Density
from lypymc._inference.interpreter import evaluate
from lypymc._inference.sampling.nuts import sample
from tests import oracle
from tests.helpers import fit_at, random_cohort, random_table, refusal, run
from tests.inference.test_backends import assert_same, by_jax, by_pytensor
from tests.monte_carlo import SEED, assert_within, noisy_pareto_k

GRAPH = lp.Graph(levels="II,III")
PARAMS = {"b": [0.3, 0.1], "u": 0.6}
TIMES = {"paper": oracle.binomial(0.3), "short": np.array([0.2, 0.5, 0.3])}
QUESTION = {"modality": "CT", "ipsi": "II", "midline": False}
# What the second call does otherwise than the first.
CHANGES = ["nothing", "modalities", "rates", "times", "components", "accuracy"]


@pytest.fixture(scope="module")
def cohorts():
    modalities = ("CT", "MRI")
    return [random_cohort(n, n, graph=GRAPH, modalities=modalities) for n in (30, 20)]


def rates(b):
    return {"b_ipsi": b, "b_contra": b / 4, "b_crossed": b / 2, "t": [0.2], "p_cross": 0.1}


def bounds(value, width):
    if width is None:
        return 0, 1
    return np.subtract(value, width), np.add(value, width)


def build(cohorts, change, names=("clinic", "surgery"), width=None):
    """With a `width`, the priors pin the parameters to `PARAMS`."""
    with pm.Model(coords=GRAPH.coords) as model:
        b = pm.Uniform("b", *bounds(PARAMS["b"], width), dims="level")
        u = pm.Uniform("u", *bounds(PARAMS["u"], width))
        spread = lp.Spread(GRAPH, **rates(b))
        first = {"spread": spread, "times": TIMES["paper"], "readings": "CT"}
        if change == "components":
            first["spread"] = spread.replace(b_ipsi=lp.by("component", [b, b * u]))
            first["mixing"] = [0.4, 0.6]
        changes = {
            "modalities": {"readings": ["MRI", "CT"]},
            "rates": {"spread": lp.Spread(GRAPH, **rates(b * u))},
            "times": {"times": TIMES["short"]},
            "components": {
                "spread": spread.replace(b_ipsi=lp.by("component", [b, b * u, b / 2])),
                "mixing": [0.2, 0.3, 0.5],
            },
            "accuracy": {"sensitivity": {"CT": u}},
        }
        calls = first, first | changes.get(change, {})
        for name, cohort, options in zip(names, cohorts, calls, strict=True):
            with pm.Model(name) if name else model:
                lp.observe(cohort, **options)
    return model


def weights_of(cohort, change, second, readings, midline):
    """Give the oracle's joint of the states and the readings, in the first or the second call."""
    b = np.array(PARAMS["b"])
    u = PARAMS["u"]
    differs_in = change if second else "nothing"
    parts = [(1, rates(b * u if differs_in == "rates" else b))]
    if change == "components":
        pairs = zip([0.2, 0.3, 0.5] if second else [0.4, 0.6, 0], [b, b * u, b / 2], strict=True)
        parts = [(w, rates(b) | {"b_ipsi": x}) for w, x in pairs]
    times = TIMES["short" if differs_in == "times" else "paper"]
    accuracy = [cohort.modalities["CT"], cohort.modalities["MRI"]]
    if differs_in == "accuracy":
        accuracy[0] = lp.Modality(sensitivity=u, specificity=0.76)
    joint = sum(w * oracle.by_matrices(GRAPH, r, times) for w, r in parts)
    return oracle.given(joint, GRAPH, readings, accuracy, midline)


def log_likelihood(cohorts, change):
    total = 0
    for second, cohort in enumerate(cohorts):
        names = ["CT", "MRI"] if second and change == "modalities" else ["CT"]
        midline = cohort.table["midline"].to_numpy(int, na_value=-1)
        for pair in zip(cohort.readings.sel(modality=names).values, midline, strict=True):
            total += np.log(weights_of(cohort, change, second, *pair).sum())
    return total


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "names"),
    [
        *((c, ("clinic", "surgery")) for c in CHANGES),
        ("times", ("", "a")),
        ("components", ("a", "")),
    ],
)
def test_likelihood_and_risks(change, names, cohorts, tmp_path):
    model = build(cohorts, change, names)
    assert lp.log_likelihood(model, PARAMS) == pytest.approx(log_likelihood(cohorts, change))
    lp.save_fit(fit_at(model, PARAMS), path := tmp_path / "fit.nc")
    for second, name in enumerate(names):
        weights = weights_of(cohorts[0], change, second, np.array([[[1, 0], [0, 0]]]), 0)
        wanted = oracle.risks(weights, GRAPH)
        np.testing.assert_allclose(lp.risk(lp.part(path, name or "main"), **QUESTION)[0, 0], wanted)
    if change in ("nothing", "modalities"):
        np.testing.assert_allclose(lp.risk(path, **QUESTION)[0, 0], wanted)
    else:
        with pytest.raises(lp.InputError, match="differ in rates or accuracies"):
            lp.risk(path, **QUESTION)


@pytest.mark.slow
def test_gradients_in_every_back_end(cohorts):
    density = Density(build(cohorts, "components"))
    point, steps = np.array([-1.0, -2.0, 0.3]), 1e-6 * np.eye(3)
    assert len(density.program.calls) == 2
    ours = density.with_gradient()(point)
    slopes = (density.logp(point + steps) - density.logp(point - steps)) / 2e-6
    np.testing.assert_allclose(ours[1], slopes, rtol=1e-6)
    assert_same(by_pytensor(density, point), ours)
    assert_same(by_jax(density, point), ours)


def test_the_patients_of_one_process_are_pooled(cohorts):
    fit = fit_at(build(cohorts, "nothing"), *[PARAMS] * 100)
    whole, *parts = (
        lp.prevalence(one, "ipsi II", t_group="early")
        for one in (fit, lp.part(fit, "clinic"), lp.part(fit, "surgery"))
    )
    early = [
        c.select("t_category < 3").readings.sel(modality="CT").values[:, 0, 0] for c in cohorts
    ]
    assert [(x["k"], x["n"]) for x in parts] == [((x == 1).sum(), (x >= 0).sum()) for x in early]
    assert (whole["k"], whole["n"]) == tuple(sum(x[key] for x in parts) for key in "kn")
    wanted = weights_of(cohorts[0], "nothing", 0, np.array([[[1, -1], [-1, -1]]]), -1).sum()
    np.testing.assert_allclose(whole["predicted"], wanted)
    scan = lp.scan(fit, seed=SEED).set_index(["event", "group"])
    assert scan.loc[("ipsi II involved", "early T-category"), "n"] == int(whole["n"])
    with pytest.raises(lp.InputError, match="observed in different ways"):
        lp.prevalence(fit_at(build(cohorts, "modalities"), PARAMS), "ipsi II")


def test_each_part_is_simulated_and_asked_by_its_own_process(cohorts):
    model = build(cohorts, "times")
    drawn = lp.replicate(fit_at(model, *[PARAMS] * 200), seed=SEED)["posterior_predictive"]
    for second, name in enumerate(["clinic", "surgery"]):
        found = drawn[f"{name}::findings"].sel({f"{name}::site": "CT ipsi II"}).values
        p = weights_of(cohorts[0], "times", second, np.array([[[1, -1], [-1, -1]]]), -1).sum()
        found = found[found >= 0]
        assert_within(found.mean(), p, np.sqrt(p * (1 - p) / len(found)), among=2, df=np.inf)
    with pytest.raises(lp.InputError, match="Give one of its sub-models"):
        lp.simulate_cohort(model, PARAMS)
    with model, pytest.raises(lp.InputError, match="Give one of its sub-models"):
        lp.probability("ipsi III", **QUESTION)
    with model, pm.Model("surgery"):
        chance = lp.probability("ipsi III", **QUESTION)
    weights = weights_of(cohorts[0], "times", 1, np.array([[[1, 0], [0, 0]]]), 0)
    found = evaluate([chance], {model["b"]: np.array(PARAMS["b"])})[0]
    assert found == pytest.approx(oracle.risks(weights, GRAPH)[0, 1])


def test_a_saved_part_serves_the_command(cohorts, tmp_path):
    lp.save_fit(fit := fit_at(build(cohorts, "rates"), PARAMS), path := tmp_path / "fit.nc")
    ask = ["risk", "--fit", path, "--t-category=1", "--midline=no", "--ipsi=II", "--json"]
    assert "clinic, surgery" in refusal(*ask)
    with pytest.raises(lp.InputError, match="There is no part 'ward'"):
        lp.part(fit, "ward")
    wanted = float(lp.risk(lp.part(fit, "surgery"), "ipsi III", **QUESTION).mean())
    lp.save_fit(lp.part(fit, "surgery"), path)
    assert run(*ask)["risk"]["ipsi"]["III"]["mean"] == pytest.approx(wanted)


@pytest.mark.slow
@noisy_pareto_k
@pytest.mark.filterwarnings("ignore:.*(leave-one-out is unreliable|R-hat|not converged|ESS|diverg)")
def test_evidence_and_leave_one_out_cover_all_parts(cohorts):
    changes = ["nothing", "times", "accuracy"]
    fits = {}
    for change in changes:
        model = build(cohorts, change, width=1e-9)
        fits[change] = sample(Density(model), draws=500, tune=150, chains=2, seed=SEED)
        lp.evidence(fits[change], model, seed=SEED)
    # Whether the cohorts share a process is a question for the evidence.
    table = lp.compare(fits).loc[changes]
    wanted = [log_likelihood(cohorts, change) for change in changes]
    assert (table["se"] < 0.05).all()  # The estimate must not widen its own bound.
    assert_within(table["log_evidence"], wanted, table["se"])
    np.testing.assert_allclose(table["elpd_loo"], wanted, atol=1e-5)
    with pytest.raises(lp.InputError, match="Compare whole fits"):
        lp.compare({"one": lp.part(fits["times"], "clinic"), "two": fits["times"]})


def test_patients_that_are_observed_twice_count_once_and_give_no_evidence(cohorts):
    with pytest.warns(lp.LypymcWarning, match="count twice"):
        model = build([cohorts[0], cohorts[0].select("age > 50")], "nothing")
    fit = fit_at(model, PARAMS)
    known = cohorts[0].readings.sel(modality="CT", side="ipsi", level="II") >= 0
    assert lp.prevalence(fit, "ipsi II")["n"] == known.sum()
    with pytest.raises(lp.InputError, match="counts readings a second time"):
        lp.evidence(fit, model)


@pytest.mark.parametrize("split", ["by rows", "by identifiers"])
@pytest.mark.parametrize("first_of_second", [5, 29])
def test_cohorts_that_overlap_in_part(split, first_of_second):
    table = random_table(60, 0, graph=GRAPH, modalities=["CT"], missing=0)
    masks = np.arange(60) < 30, np.arange(60) >= first_of_second
    if split == "by rows":
        pair = list(map(lp.read_cohort(table.drop(columns="id")).select, masks))
    else:
        pair = [lp.read_cohort(table[mask].reset_index(drop=True)) for mask in masks]
    with pytest.warns(lp.LypymcWarning, match=f"^{30 - first_of_second} of these patients are in"):
        model = build(pair, "nothing")
    fit = fit_at(model, PARAMS)
    found = lp.prevalence(fit, "ipsi II")
    assert (found["k"], found["n"]) == (table["CT_ipsi_II"].sum(), 60)
    with pytest.raises(lp.InputError, match="counts readings a second time"):
        lp.evidence(fit, model)
    with pytest.raises(lp.InputError, match="Give one of its sub-models"):
        lp.simulate_cohort(model, PARAMS)


def test_a_second_call_needs_a_sub_model(cohorts):
    with pytest.raises(lp.InputError, match="open a sub-model"):
        build(cohorts, "nothing", ("", ""))
