"""A wrong shape or name in how patients were examined gets a message that names the mend."""

import numpy as np
import pymc as pm
import pytest

import lypymc as lp
from tests.helpers import random_cohort

GRAPH = lp.Graph(levels="I,II,III")
B = np.array([0.1, 0.2, 0.3])
N = 12


@pytest.fixture(scope="module")
def cohort():
    return random_cohort(N, 0, graph=GRAPH, modalities=("CT", "MRI", "pathology"))


def observe(cohort, b=B, **options):
    spread = lp.Spread(GRAPH, b_ipsi=b, b_contra=B, t=[0.1, 0.2])
    lp.observe(cohort, spread, **{"times": [0.5, 0.5], "readings": ["CT", "pathology"]} | options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sensitivity": {"CT": [0.8, 0.9]}}, r"sensitivity of CT has the shape \(2,\), but must"),
        ({"specificity": {"CT": np.full((3, 2), 0.8)}}, r"have \(2, 3\): one value for each side"),
        ({"sensitivity": {"CT": np.full((2, 2, 3), 0.8)}}, r"must have \(2, 3\)"),
        ({"sensitivity": {"CT": lp.by("hospital", [0.8, 0.9])}}, "one value for each hospital"),
        ({"sensitivity": {"CT": lp.by("sex", {"male": 0.8, "female": B})}}, "for 'female' has"),
        ({"sensitivity": {"CT": lp.by("component", [0.8, 0.9])}}, "give `observe` mixing="),
        ({"sensitivity": {"CT": [0.8, 90, 0.7]}}, "must lie between 0 and 1"),
        ({"sensitivity": {"MRI": B}}, "no observed modality 'MRI'"),
        ({"sensitivity": {"CT": B}, "readings": None}, "applies to raw readings"),
        ({"sensitivity": lp.shift([0.8, 1], lp.slope("age", 0.1))}, "cannot be shifted"),
        ({"given": "MRI"}, "no observed modality 'MRI'"),
        ({"given": "CT,pathology"}, "leaves no reading"),
        ({"given": "CT", "readings": None}, "applies to raw readings"),
        ({"weights": np.ones(N + 1)}, f"each of the {N} patients"),
        ({"weights": np.ones((N, 1))}, f"each of the {N} patients"),
        ({"weights": "sex"}, "The column sex must hold"),
        ({"weights": "mass"}, "no column 'mass'"),
        ({"weights": [-1] * N}, r"row \d+: the weight is -1"),
        ({"weights": [1, np.nan] * 6}, "the weight is nan"),
        ({"weights": 0}, "is 0 for every patient"),
        ({"b": lp.shift(B, lp.slope("age", [1, 2]))}, r"Term 1 of b_ipsi has the shape \(2,\)"),
        ({"b": lp.shift(B, lp.by("sex", [1, 2, 3]))}, "one value for each sex"),
        ({"b": lp.shift(B, lp.by("sex", np.ones((3, 2))))}, "each sex and level"),
        ({"b": lp.shift(B, lp.slope("sex", 1))}, "a slope or a curve needs a number"),
        ({"b": lp.shift(B, lp.slope("mass", 1))}, "no column 'mass'"),
        ({"b": lp.shift(B, lp.frailty(1.0)[0])}, "give `observe` mixing="),
        ({"b": lp.shift(B, lp.frailty(1.0)[0]), "mixing": [0.5, 0.5]}, "each component"),
        ({"b": lp.slope("age", B)}, "not a Slope"),
        ({"times": lp.shift([0.5, 0.5], lp.slope("age", 1))}, "times cannot be shifted"),
    ],
)
def test_observe(options, words, cohort):
    with pm.Model(), pytest.raises(lp.InputError, match=words):
        observe(cohort, **options)


def ask(cohort, pattern="ipsi II", **question):
    observe(cohort, lp.shift(B, lp.slope("age", 0.1), lp.by("sex", [0, 1])))
    lp.probability(pattern, **question)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda c: lp.frailty([1, 2]), "a single number"),
        (lambda c: lp.shift(B, lp.frailty(1)), "effect, mixing = frailty"),
        (lambda c: lp.frailty(1, nodes=1), "from 2 to 100"),
        (lambda c: lp.slope(0.1, "age"), "a column and a coefficient"),
        (lambda c: lp.shift(lp.slope("age", 1), B), "the rate first"),
        (lambda c: lp.by("sex", lp.shift(B, 1)), "Call `by` first"),
        (lambda c: observe(c.assign(age=None), lp.shift(B, lp.slope("age", 1))), "12 patients"),
        (lambda c: observe(c, weights=pm.Uniform("w")), "a fixed number"),
        (lambda c: observe(c, weights=c.select("age > 50").table["age"]), "other row numbers"),
        (lambda c: observe(c.merge("scan", "CT,MRI")), "CT was merged into scan"),
        (lambda c: lp.probability("ipsi II"), "calls lypymc.observe"),
        (lambda c: ask(c, age=50), "Give sex"),
        (lambda c: ask(c, age="old", sex="male"), "age must be a number"),
        (lambda c: ask(c, age=50, sex="m"), "no sex 'm'"),
        (lambda c: ask(c, "ipsi IV", age=50, sex="male"), "IV"),
        (lambda c: c.merge("pathology", "CT,MRI"), "has readings of pathology already"),
        (lambda c: c.merge("scan", "CT,sono"), "no modality 'sono'"),
        (lambda c: c.merge("scan", "CT,MRI").merge("any", "CT,PET"), "merged already"),
        (lambda c: c.blank("CT", [True, False]), "12"),
        (lambda c: c.derive("cut", np.zeros((N, 3))), r"must have \(12, 2, 3\)"),
        (lambda c: c.derive("cut", np.full((N, 2, 3), 2)), "must hold True or 1"),
        (lambda c: c.derive("PET", np.zeros((N, 2, 3))), "is an examination"),
        (lambda c: c.group("region", "subsite", {"tongue": "C01"}), "C09.1, C32.0 is in no group"),
        (lambda c: c.group("region", "subsite", {"a": "C01", "b": "C01"}), "in two groups"),
        (lambda c: c.group("t_group", "t_category", {"all": range(5)}), "fixed meaning"),
    ],
)
def test_other_words(call, words, cohort):
    with pm.Model(), pytest.raises(lp.InputError, match=words):
        call(cohort)


def test_the_most_precise_code_names_the_group(cohort):
    codes = ["C32.0", "C32.1", "C32", "C01", "C09.1", None]
    groups = {"larynx": "C32", "glottis": "C32.0", "tonsil": ["C09"], "lip": "C00"}
    grouped = cohort.assign(subsite=codes * 2).group("region", "subsite", groups, other="rest")
    wanted = ["glottis", "larynx", "larynx", "rest", "tonsil", "?"]
    assert grouped.table["region"].fillna("?").tolist() == wanted * 2
    assert grouped.labels("region") == [*groups, "rest", "unknown"]


def test_a_derived_reading_follows_its_labels_and_stays_out_of_the_consensus(cohort):
    cut = cohort.readings.sel(modality="pathology") >= 0
    shuffled = cut.isel(level=[2, 0, 1]).transpose("level", "side", "patient")
    derived = cohort.derive("cut", shuffled, accuracy=lp.Modality(sensitivity=1, specificity=1))
    np.testing.assert_array_equal(derived.readings.sel(modality="cut"), cut)
    np.testing.assert_array_equal(derived.consensus(GRAPH), cohort.consensus(GRAPH))
