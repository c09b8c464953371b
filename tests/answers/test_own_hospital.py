"""One's own patients together with a public cohort, and who may not reach a refit."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import beta

import lypymc as lp
from tests.helpers import invoke, refusal, run
from tests.monte_carlo import SEED, assert_within

GRAPH = lp.Graph(levels="II")
pytestmark = pytest.mark.filterwarnings("ignore:.*CT is never positive")


def patients(n, seed, share=0.5, **columns):
    """Patients whose CT is negative, and of whom about this share had disease."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"t_category": rng.integers(1, 5, n), "midline": False})
    table["age"] = rng.integers(30, 90, n)
    table["sex"] = rng.choice(["male", "female"], n)
    table["subsite"] = rng.choice(["C01", "C09.0", "C09.1", "C10"], n)
    return table.assign(CT_ipsi_II=False, pathology_ipsi_II=rng.random(n) < share, **columns)


def one_rate(cohort, graph):
    """The rate is the chance of disease, so its posterior is a beta distribution."""
    with pm.Model(coords=graph.coords) as model:
        spread = lp.Spread(graph, b_ipsi=pm.Uniform("b", dims="level"))
        lp.observe(cohort, spread, times=[0, 1])
    return model


def exact_risks(table):
    """Give quantiles of the risk after a negative CT, under `one_rate` of these patients."""
    involved = table["pathology_ipsi_II"]
    chance = beta(1 + involved.sum(), 1 + (~involved).sum()).ppf(np.linspace(0.0005, 0.9995, 1000))
    ct = lp.read_cohort(table).modalities["CT"]
    missed = chance * (1 - ct.sensitivity)
    return missed / (missed + (1 - chance) * ct.specificity)


def test_a_refit_has_the_public_patients_and_the_other_folds_once():
    public = patients(30, 1, share=0.8, id=range(30), hospital="North")
    own = pd.concat([public.head(10), patients(10, 2, share=0.1, id=range(50, 60))])
    own = own.drop(columns="hospital").assign(half=[0, 1] * 10).reset_index(drop=True)
    options = {"folds": "half", "graph": GRAPH, "seed": SEED, "also": lp.read_cohort(public)}
    with pytest.warns(lp.LypymcWarning, match="10 of the added patients seem to be among your own"):
        result = lp.validate(one_rate, lp.read_cohort(own), **options)
    assert result.levels["patient"].tolist() == list(range(20))

    for half in (0, 1):
        risk = exact_risks(pd.concat([own[own["half"] != half], public.tail(20)]))
        # The sampler owes an effective quarter of its 2,000 draws.
        assert_within(result.levels["risk"][half], risk.mean(), risk.std() / np.sqrt(500))


@pytest.mark.parametrize("way", ["selection", "id", "date", "looks"])
def test_a_patient_in_both_counts_once(way):
    table = patients(200, 1, hospital="North")
    shared = table.index[100:130]
    if way == "id":
        table = table.drop(columns="age").assign(id=range(200))
    elif way == "date":
        table["diagnose_date"] = pd.date_range("2020-01-01", periods=200)
        shared = shared[:1]
    public = lp.read_cohort(table)
    own = lp.read_cohort(table.loc[shared].assign(hospital="N. General"))
    if way == "selection":
        public = lp.read_cohort(table.drop(columns=["age", "sex", "subsite"]))
        own = public.select(table.index.isin(shared))
    with pytest.warns(lp.LypymcWarning, match="seem to be among your own"):
        joined = own.join(public)
    # By looks alone, a patient's double goes too.
    assert 200 - 2 * (way == "looks") <= len(joined) <= 200


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 3, 40])
@pytest.mark.parametrize("lacking", [[], ["sex", "subsite"], ["age", "sex", "subsite"]])
def test_strangers_with_the_same_numbers_stay(n, lacking):
    public = lp.read_cohort(patients(300, 0, id=range(300)))
    for seed in (1, 2):
        own = lp.read_cohort(patients(n, seed, id=range(n)).drop(columns=lacking))
        assert len(own.join(public)) == n + 300


def test_cohorts_that_differ_in_columns_levels_and_modalities():
    ultrasound = lp.Modality(sensitivity=0.8, specificity=0.9)
    table = pd.DataFrame({"t_category": [1, 4], "midline": None, "smoker": [0, 1], "arm": "Trial"})
    own = lp.read_cohort(table.assign(US_contra_IIa=[True, False]), modalities={"US": ultrasound})
    public = lp.read_cohort(patients(3, 1, hospital="North", smoker=True, arm="trial"))
    joined = own.join(public)
    assert joined.table["hospital"].tolist() == ["ours"] * 2 + ["North"] * 3
    assert joined.labels("smoker") == ["no", "yes"]
    assert joined.labels("arm") == ["Trial"]
    assert joined.table["age"].isna().tolist() == [True] * 2 + [False] * 3
    assert joined.modalities["US"] == own.modalities["US"]
    assert not joined.origin.duplicated().any()
    graph = lp.Graph(levels="II,III")
    expected = np.concatenate([own.consensus(graph), public.consensus(graph)])
    np.testing.assert_array_equal(joined.consensus(graph), expected)

    with pytest.warns(lp.LypymcWarning, match="different kinds of value in age"):
        own.assign(age="old").join(public)
    with pytest.raises(lp.InputError, match="differ in the accuracy of CT"):
        public.with_modalities({"CT": ultrasound}).join(lp.read_cohort(patients(3, 2)))
    with pytest.raises(lp.InputError, match="grouped, merged or derived"):
        own.join(public.merge("imaging", "CT,MRI"))
    with pytest.raises(lp.InputError, match="adds patients to refits"):
        lp.validate(lp.shipped_fit(), own, also=public)


@pytest.mark.parametrize("way", ["copy", "same model", "second part", "read again"])
def test_a_builder_that_has_the_held_out_patients_from_elsewhere_is_refused(way):
    table = patients(30, 1, hospital=["North", "South"] * 15)
    everyone = lp.read_cohort(table)
    finished = one_rate(everyone, GRAPH)

    def build(cohort, graph):
        if way == "copy":
            return finished.copy()
        if way == "same model":
            return finished
        with one_rate(cohort, graph) as model, pm.Model("again"):
            other = everyone if way == "second part" else lp.read_cohort(table[::-1])
            lp.observe(other, lp.Spread(graph, b_ipsi=model["b"]), times=[0, 1], weights=0.5)
        return model

    with pytest.raises(lp.InputError, match="must observe the cohort that it is given"):
        lp.validate(build, everyone, folds="hospital", graph=GRAPH)


BY_HOSPITAL = """
import pymc as pm
import lypymc as lp

def build(cohort, graph):
    with pm.Model(coords=graph.coords | {"hospital": cohort.labels("hospital")}) as model:
        b = lp.by("hospital", pm.Uniform("b", dims=("hospital", "level")))
        lp.observe(cohort, lp.Spread(graph, b_ipsi=b), times=[0, 1])
    return model
"""


@pytest.mark.slow
def test_the_commands_answer_for_ones_own_hospital(tmp_path, monkeypatch):
    public = lp.read_cohort(patients(40, 1, share=0.9, hospital="North"))
    monkeypatch.setattr(lp, "load_dataset", lambda name: public)
    monkeypatch.chdir(tmp_path)
    own = patients(20, 2, share=0.2)
    own.to_csv("own.csv", index=False)
    (tmp_path / "model.py").write_text(BY_HOSPITAL)
    options = f"own.csv --model model.py --levels II --also-dataset public --seed {SEED}".split()

    assert "--given hospital=ours" in invoke("fit", *options, "--out", "fit.nc").stdout
    risk = lp.risk("fit.nc", "ipsi II", t_category=2, hospital="ours")
    exact = exact_risks(own)
    assert_within(float(risk.mean()), exact.mean(), exact.std() / np.sqrt(1000))

    assert run("validate", *options, "--folds", 2, "--draws", 50, "--json")["patients"] == 20
    assert "go with --folds" in refusal("validate", "own.csv", "--also-dataset", "public")
