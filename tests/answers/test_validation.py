"""Risks against surgery."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.optimize import brentq
from scipy.special import expit, logit
from scipy.stats import beta, binom, norm
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

import lypymc as lp
from lypymc._answers.validation import scores
from lypymc._fits.shipped import NOTES
from tests import oracle
from tests.answers.variants import GRAPH, make_table, readings_in, variant
from tests.helpers import fit_at, invoke, refusal, run
from tests.models import examined
from tests.monte_carlo import ALARM, SEED, assert_within

pytestmark = pytest.mark.filterwarnings("ignore:(All|Most|Some) of these patients")
IMAGING = ["CT", "MRI"]
REAL = [
    "ignore:The fit lacks levels.* VI ",
    "ignore:.*diagnostic_consensus is never positive",
    "ignore:These readings are dated after",
]


def arrays(found):
    return found.scored["truth"].to_numpy(bool), found.scored["risk"].to_numpy()


def permuted(table, rows, seed=0):
    """With the pathology of some patients shuffled among them, blanks included."""
    columns, table = table.filter(like="pathology").columns, table.copy()
    table.loc[rows, columns] = np.random.default_rng(seed).permutation(table.loc[rows, columns])
    return table


def assert_same_risks(first, second, patients):
    both = first.levels.merge(second.levels, on=["patient", "side", "level"])
    both = both[both["patient"].isin(patients)]
    assert (both["truth_x"] != both["truth_y"]).sum() > 10
    np.testing.assert_allclose(both["risk_x"], both["risk_y"], rtol=1e-10)


def imaged_only(n):
    table = make_table(n, 8)
    return table.drop(columns=table.filter(regex="pathology|MRI"))


def page_text(found, path, **options):
    lp.write_report(found, path, **options)
    return html.unescape(path.read_text())


@pytest.fixture(scope="module")
def current(lydata):
    with pytest.warns(lp.LypymcWarning, match="contradicts its sub-levels"):
        return lp.read_cohort(*sorted((lydata / "current").glob("*.csv")))


@pytest.fixture(scope="module")
def found():
    return lp.validate(variant("midline").fit, lp.read_cohort(make_table(150, 5)), threshold=0.1)


@pytest.mark.filterwarnings(*REAL)
def test_the_papers_fit_against_surgery(current):
    wanted = {
        (322, 1648, 644.8): [1254, 126, 54.7, 394, 280, 282.2, 960, 57, 12.1],
        (638, 3224, 1459.3): [2528, 248, 117.8, 696, 416, 426.2, 1921, 143, 21.7],
    }
    cohorts = [current.select(subsite=["C01", "C09", "C10"]), current]
    results = [lp.validate(lp.shipped_fit(), cohort) for cohort in cohorts]
    for found, (sizes, counts) in zip(results, wanted.items(), strict=True):
        loss = metrics.log_loss(*arrays(found), normalize=False)
        own = found.scored["patient"].nunique(), len(found.scored), loss
        assert own == pytest.approx(sizes, abs=0.06)
        assert list(found.counts.iloc[:, :3].values.ravel()) == pytest.approx(counts, abs=0.06)
    negative = results[0].counts.loc["negative"].round()
    assert negative["expected_with_unknown"] == 70
    assert re.findall(r"\d+", NOTES["oropharynx"]) == [
        f"{negative[key]:.0f}" for key in ("found", "expected")
    ]
    assert results[0].in_fit == 322
    assert "other subsites" in results[1].notes[1]


@pytest.mark.filterwarnings(*REAL)
def test_the_fit_of_all_sites_holds_against_surgery(current):
    fit = lp.shipped_fit("head-and-neck").isel(draw=slice(None, None, 10), missing_dims="ignore")
    found = lp.validate(fit, current)
    assert len(found.scored) == 3224
    assert metrics.log_loss(*arrays(found), normalize=False) < 1200
    assert 0.85 < found.counts["ratio"]["negative"] < 1.15
    low = found.counts.loc["below_threshold"]
    assert low["found"] / low["n"] < 0.05
    assert "four hospitals" in NOTES["head-and-neck"]
    assert len(current.labels("hospital")) == 4


def test_risks_and_counts_are_those_of_the_oracle(found):
    own, table = variant("midline"), make_table(150, 5)
    readings = np.stack([readings_in(table, name) for name in IMAGING], axis=1)
    risks, truth, read = [], readings_in(table, "pathology"), readings.max(axis=1)
    for patient, seen in zip(table.to_dict("records"), readings, strict=True):
        midline = {True: 1, False: 0, None: -1}[patient["midline"]]
        weights = own.weights(patient["t_category"] >= 3, seen, midline, IMAGING)
        risks.append(np.mean([oracle.risks(w, GRAPH) for w in weights], axis=0))
    risks, scored = np.array(risks), (truth >= 0) & (read >= 0)
    np.testing.assert_allclose(found.scored["risk"], risks[scored])
    operated = scored.any(axis=(1, 2), keepdims=True)
    for name, group in zip(
        found.counts.index, [read == 0, read == 1, (read == 0) & (risks < 0.1)], strict=True
    ):
        wanted = [(group & scored).sum(), truth[group & scored].sum(), risks[group & scored].sum()]
        wanted += [(group & operated & ~scored).sum(), risks[group & operated].sum()]
        keys = ["n", "found", "expected", "unknown", "expected_with_unknown"]
        assert list(found.counts.loc[name, keys]) == pytest.approx(wanted)
    chosen = (scored & (read == 0))[:, 1] & (table["sex"] == "male").to_numpy()[:, None]
    row = found.by("side", "sex").loc["contra", "male"]
    assert row["negative_found"] == truth[:, 1][chosen].sum()
    assert row["negative_expected"] == pytest.approx(risks[:, 1][chosen].sum())


def test_scores_equal_those_of_scikit_learn(found):
    truth, risk = arrays(found)
    regression = LogisticRegression(alpha=1e-12, tol=1e-10).fit(logit(risk)[:, None], truth)
    wanted = {
        "log_loss": metrics.log_loss(truth, risk, normalize=False),
        "brier": metrics.brier_score_loss(truth, risk),
        "auc": metrics.roc_auc_score(truth, risk),
        "intercept": brentq(lambda a: (expit(a + logit(risk)) - truth).sum(), -9, 9),
        "slope": regression.coef_.item(),
    }
    assert dict(found.scores["estimate"]) == pytest.approx(wanted, abs=1e-5)
    assert found.by("hospital")["log_loss"].sum() == pytest.approx(wanted["log_loss"])
    weights, tied = np.random.default_rng(0).poisson(1, (1, len(risk))), risk.round(1)
    assert scores.auc(truth, tied, weights).item() == pytest.approx(
        metrics.roc_auc_score(truth, tied, sample_weight=weights[0])
    )
    for least in (1, 30):
        curve = found.calibration(min_patients=least)
        assert curve["n"].sum() == len(risk)
        assert (curve["found"].replace(0, least) >= least).all()
        for edges, row in curve.iterrows():
            inside = (risk > edges.left) & (risk <= edges.right)
            assert [row["risk"], row["observed"]] == pytest.approx(
                [risk[inside].mean(), truth[inside].mean()]
            )


@pytest.mark.parametrize("negative", [False, True])
def test_net_benefit(found, negative):
    truth, risk = (x[~found.scored["positive"] | (not negative)] for x in arrays(found))
    for cut, row in found.net_benefit([0.02, 0.1, 0.3], negative=negative).iterrows():
        for name, treated in {"model": risk >= cut, "all": risk >= 0, "none": risk < 0}.items():
            gain = (treated & truth).sum() - (treated & ~truth).sum() * cut / (1 - cut)
            assert row[name] == pytest.approx(gain / len(truth))


@pytest.mark.slow
def test_a_difference_is_paired_and_resamples_patients(found):
    other = lp.validate(variant("trinary").fit, lp.read_cohort(make_table(150, 5)))
    losses = [-np.log(np.where(t, r, 1 - r)) for t, r in map(arrays, (found, other))]
    gaps = found.scored.assign(gap=losses[0] - losses[1]).groupby("patient")["gap"].sum()
    row, sd = found.against(other).loc["log_loss"], gaps.std(ddof=0) * np.sqrt(len(gaps))
    assert row["estimate"] == pytest.approx(gaps.sum())
    z = norm.ppf(0.975)
    error = np.sqrt(2 * 0.025 * 0.975 / scores.RESAMPLES) / norm.pdf(z)
    assert_within((row["upper"] - row["lower"]) / sd, 2 * z, error, df=np.inf)
    # Copies of a patient's level add nothing to what is known.
    values = np.random.default_rng(0).random(50)
    once, often = (
        scores.resampled(np.repeat(range(50), n), lambda w, n=n: {"": w @ np.repeat(values, n) / n})
        for n in (1, 6)
    )
    np.testing.assert_allclose(often, once)
    with pytest.raises(lp.InputError, match="did not score the same levels"):
        found.against(lp.validate(variant("midline").fit, variant("midline").cohort))


def simulated(n, sensitivity):
    """A fit, and a cohort from it but for the sensitivity of CT."""
    own = variant("midline")
    cohort = lp.read_cohort(make_table(n, SEED + 1).drop(columns=own.table.filter(like="MRI")))
    with pm.Model(coords=GRAPH.coords) as model:
        options = {"readings": ["CT", "pathology"], "sensitivity": {"CT": sensitivity}}
        lp.observe(cohort, lp.paper_spread(GRAPH), times=lp.paper_times(), **options)
    return fit_at(own.model, own.params[0]), lp.simulate_cohort(model, own.params[0], seed=SEED + 2)


@pytest.mark.slow
def test_the_slopes_interval_covers_1(monkeypatch):
    n, size = 150, 150
    whole = lp.validate(*simulated(n * size, 0.81))
    monkeypatch.setattr(scores, "RESAMPLES", 200)
    covered = 0
    for _, levels in whole.levels.groupby(whole.levels["patient"] // size):
        slope = lp.Validation(**vars(whole) | {"levels": levels}).scores.loc["slope"]
        covered += slope["lower"] < 1 < slope["upper"]
    # A percentile interval from 200 resamples covers a little less than it says.
    assert binom.ppf(ALARM / 2, n, 0.94) <= covered <= binom.isf(ALARM / 2, n, 0.95)


@pytest.mark.parametrize(("sensitivity", "words"), [(0.4, "too low"), (0.99, "too high")])
def test_a_wrong_sensitivity_shows(sensitivity, words, browser, tmp_path):
    found = lp.validate(*simulated(1000, sensitivity))
    assert words in found.verdict()[1]
    if sensitivity < 0.81:
        lp.write_report(found, tmp_path / "page.html")
        with browser(tmp_path / "page.html") as page:
            assert page.inner_text("p") == " ".join(found.verdict())
            assert "overrates the sensitivity" in page.inner_text("body")
            assert "TRIPOD+AI" in page.inner_text("body")
            page.set_viewport_size({"width": 360, "height": 700})
            assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_perfect_sensitivity_gives_no_absurd_ratio():
    own, perfect = variant("midline"), lp.Modality(sensitivity=1, specificity=0.8)
    found = lp.validate(own.fit, own.cohort, readings="CT", modalities={"CT": perfect})
    assert found.verdict()[1].endswith("are too low.")


@pytest.mark.slow
def test_pathology_reaches_no_prediction_of_a_fit():
    table, own = examined.make_table(50, 1), variant("midline")
    fit = fit_at(examined.build(lp.read_cohort(table)), examined.TRUTH)
    cohorts = [lp.read_cohort(t) for t in (table, permuted(table, table.index))]
    for source in (own.fit, fit):
        assert_same_risks(*(lp.validate(source, c) for c in cohorts), table.index)
    # The derived reading says where pathology is known, and has a learned accuracy.
    cohorts = list(map(examined.rearranged, cohorts))
    results = [lp.validate(fit, cohort, readings="all") for cohort in cohorts]
    assert set(results[0].readings) == {"imaging", "FNA"}
    assert_same_risks(*results, table.index)
    merged = own.cohort.merge("any", ["CT", "pathology"]).derive("seen", np.ones((60, 2, 3), bool))
    for source, cohort, readings in [
        (fit, cohorts[0], "imaging,dissected"),
        (own.fit, own.cohort, "CT,pathology"),
        (fit_at(lp.midline_model(merged, GRAPH), own.params[0]), own.cohort, "any"),
    ]:
        with pytest.raises(lp.InputError, match="is the truth or may follow from it"):
            lp.validate(source, cohort, readings=readings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Without (hospital|fold)")
def test_a_fold_sees_nothing_of_its_patients():
    table, seen = make_table(60, 1).replace("Süd-West", "South"), []

    def build(cohort, graph):
        has_findings = (cohort.readings >= 0).any(("modality", "side", "level")).to_numpy()
        if not has_findings.all():  # The first call gets the whole cohort, and is not sampled.
            seen.append(set(cohort.table["id"][has_findings]))
        return lp.load_model("bilateral")(cohort, graph)

    options, held = {"graph": GRAPH, "draws": 20}, table.index[table["hospital"] == "North"]
    results = [
        lp.validate(build, lp.read_cohort(t), folds="hospital", **options)
        for t in (table, permuted(table, held))
    ]
    assert seen[0] == set(table["id"].drop(held))
    assert_same_risks(*results, held)
    with pytest.raises(AssertionError, match="Not equal"):  # The other fold has learned from them.
        np.testing.assert_allclose(
            *(found.levels["risk"][~found.levels["patient"].isin(held)] for found in results)
        )
    assert "North" not in " ".join(results[0].notes + results[0].cautions)
    seen.clear()
    assert lp.validate(build, lp.read_cohort(table), folds=3, seed=1, **options).in_fit == 0
    assert sorted(i for own in seen for i in set(table["id"]) - own) == sorted(table["id"])


ONE_LEVEL = lp.Graph(levels="II")


def operated(n=40):
    """Patients whose CT is negative, and of whom every other one had disease."""
    patient = np.arange(n)
    columns = {"t_category": 2, "age": 40 + patient, "midline": patient % 3 == 0, "subsite": "C09"}
    return pd.DataFrame(columns).assign(CT_ipsi_II=False, pathology_ipsi_II=patient % 2 == 0)


def after_negative_ct(chance):
    ct = lp.read_cohort(operated()).modalities["CT"]
    missed = chance * (1 - ct.sensitivity)
    return missed / (missed + (1 - chance) * ct.specificity)


def one_step(cohort, rate):
    """A model in which the rate, a function of nothing, is the chance of disease."""
    with pm.Model(coords=ONE_LEVEL.coords | {"subsite": cohort.labels("subsite")}) as model:
        pm.Normal("idle")
        lp.observe(cohort, lp.Spread(ONE_LEVEL, b_ipsi=rate()), times=[0, 1])
    return model


def risks_over_folds(build, table, draws=20):
    options = {"folds": 2, "graph": ONE_LEVEL, "draws": draws, "seed": SEED}
    return lp.validate(build, lp.read_cohort(table), **options).levels["risk"].to_numpy()


@pytest.mark.filterwarnings("ignore:Without fold", "ignore:.*CT is never positive")
class TestWhatABuilderDoesToItsCohort:
    @pytest.mark.parametrize("name", ["age", "from_sixty"])
    def test_held_out_patients_get_a_column_that_it_centres(self, name):
        def build(cohort, graph):
            age = cohort.table["age"]
            cohort = cohort.assign(**{name: age - age.mean()})
            return one_step(cohort, lambda: lp.shift([0.5], lp.slope(name, 0.05)))

        wanted = after_negative_ct(expit(0.05 * (operated()["age"] - 59.5)))
        np.testing.assert_allclose(risks_over_folds(build, operated()), wanted)

    @pytest.mark.parametrize("name", ["age", "band"])
    def test_held_out_patients_get_the_groups_of_a_column_that_it_makes(self, name):
        def build(cohort, graph):
            cohort = cohort.assign(age=cohort.table["age"] // 10)
            cohort = cohort.group(name, "age", {"young": [4, 5], "old": [6, 7]})
            return one_step(cohort, lambda: lp.by(name, {"young": [0.2], "old": [0.7]}))

        wanted = after_negative_ct(np.where(operated()["age"] < 60, 0.2, 0.7))
        np.testing.assert_allclose(risks_over_folds(build, operated()), wanted)

    def test_midline_status_that_is_no_data_can_make_a_column(self):
        def build(cohort, graph):
            cohort = cohort.assign(crossed=cohort.table["midline"])
            return one_step(cohort, lambda: lp.by("crossed", {"no": [0.2], "yes": [0.7]}))

        wanted = after_negative_ct(np.where(operated()["midline"], 0.7, 0.2))
        np.testing.assert_allclose(risks_over_folds(build, operated()), wanted)

    def test_a_label_that_only_held_out_patients_have_follows_the_prior(self):
        def build(cohort, graph):
            dims = ("subsite", "level")
            return one_step(cohort, lambda: lp.by("subsite", pm.Beta("b", 2, 8, dims=dims)))

        table = operated()
        table.loc[0, "subsite"] = "C32.0"
        risks = risks_over_folds(build, table, draws=500)
        under_prior = after_negative_ct(beta(2, 8).ppf(np.linspace(0.0005, 0.9995, 1000)))
        # The sampler owes an effective quarter of its 2,000 draws.
        assert_within(risks[0], under_prior.mean(), under_prior.std() / np.sqrt(500))
        assert len(risks) == len(table)

    @pytest.mark.parametrize("way", ["selects", "copies"])
    def test_it_may_select_patients_or_copy_its_model(self, way):
        def build(cohort, graph):
            chosen = cohort.select("age > 50") if way == "selects" else cohort
            model = one_step(chosen, lambda: lp.shift([0.5], lp.slope("age", 0.05, at=60)))
            return model.copy() if way == "copies" else model

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The model has seen age from")
            risks = risks_over_folds(build, operated())
        np.testing.assert_allclose(risks, after_negative_ct(expit(0.05 * (operated()["age"] - 60))))

    @pytest.mark.parametrize("way", ["from the truth", "for some patients"])
    def test_a_column_that_held_out_patients_cannot_have_is_refused(self, way):
        def build(cohort, graph):
            if way == "from the truth":
                cohort = cohort.assign(age=cohort.consensus(graph).values[:, 0, 0])
            else:
                cohort = cohort.select("age > 50").assign(age=lambda table: table["age"] - 1)
            return one_step(cohort, lambda: lp.shift([0.5], lp.slope("age", 0.05)))

        with pytest.raises(lp.InputError, match="makes the column age"):
            risks_over_folds(build, operated())

    def test_a_builder_that_ignores_it_is_refused(self):
        everyone = lp.read_cohort(operated())
        with pytest.raises(lp.InputError, match="must observe the cohort that it is given"):
            risks_over_folds(lambda cohort, graph: one_step(everyone, lambda: [0.5]), operated())


def test_a_modality_that_no_scored_patient_had():
    table, fit = make_table(40, 6), variant("midline").fit
    operated = table.index < 20
    for name, rows in {"MRI": operated, "pathology": ~operated}.items():
        table.loc[rows, table.filter(like=name).columns] = None
    both, alone = (lp.validate(fit, lp.read_cohort(table), readings=r) for r in (None, "CT"))
    np.testing.assert_allclose(both.levels["risk"], alone.levels["risk"])


def test_it_says_when_the_patients_were_in_the_fit(found):
    own = variant("midline")
    with pytest.warns(lp.LypymcWarning, match="All of these patients match patients of the fit"):
        assert lp.validate(own.fit, own.cohort).in_fit == 60
    assert (found.in_fit, found.notes) == (0, ())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["midline", "trinary", "given_midline"])
def test_without_pathology_the_findings_are_scored(name, tmp_path):
    own, table = variant(name), imaged_only(40)
    with pytest.warns(lp.LypymcWarning, match="have no pathology"):
        found = lp.validate(own.fit, lp.read_cohort(table))
    wanted = []
    for patient, seen in zip(table.to_dict("records"), readings_in(table, "CT"), strict=True):
        late, midline = (
            patient["t_category"] >= 3,
            {True: 1, False: 0, None: -1}[patient["midline"]],
        )
        read_as = ["CT" if name == "trinary" else "pathology"]
        chance = np.sum(own.weights(late, [seen], midline, read_as), axis=(1, 2, 3))
        if name == "given_midline":
            chance /= np.sum(own.weights(late, [0 * seen - 1], midline), axis=(1, 2, 3))
        wanted.append(np.log(chance.mean()))
    np.testing.assert_allclose(found.log_scores, wanted)
    assert found.to_dict()["findings"]["log_score"] == pytest.approx(sum(wanted))
    text = page_text(found, tmp_path / "page.html")
    assert f"findings is {sum(wanted):.1f}" in text
    assert "could not be tested" in text


@pytest.mark.filterwarnings("ignore:These patients have no pathology")
def test_without_pathology_only_scored_readings_are_listed():
    table, modalities = imaged_only(20), {"US": lp.Modality(sensitivity=0.8, specificity=0.8)}
    cohort = lp.read_cohort(table.assign(US_ipsi_II=table.index < 9), modalities=modalities)
    with pytest.warns(lp.LypymcWarning, match="checks leave out US"):
        found = lp.validate(variant("trinary").fit, cohort)
    plain = lp.validate(variant("trinary").fit, lp.read_cohort(table))
    assert (found.readings, list(found.log_scores)) == (("CT",), list(plain.log_scores))
    assert set(lp.validate(variant("midline").fit, cohort).readings) == {"CT", "US"}


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = make_table(30, 2)
    table.to_csv("t.csv", index=False)
    table.assign(subsite="C07").to_csv("parotid.csv", index=False)
    table.assign(ultrasound_ipsi_II=True).to_csv("sound.csv", index=False)
    apart = table.drop(columns=table.filter(regex="pathology_ipsi|(CT|MRI)_contra"))
    apart.to_csv("apart.csv", index=False)
    lp.save_fit(variant("midline").fit, "fit.nc")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("t.csv --fit fit.nc --truth FNA", "No patient has a reading of FNA, which is to be"),
        ("apart.csv --fit fit.nc", "No level is scored"),
        ("sound.csv --fit fit.nc --readings ultrasound", "accuracy of ultrasound is unknown"),
        ("parotid.csv --shipped head-and-neck", "row 2: The model cannot place the subsite 'C07'"),
        ("t.csv --model midline", "go with --folds"),
        ("t.csv --fit fit.nc --folds 2", "Give --model instead"),
        ("t.csv --folds 1", "must give 2 to 50 groups"),
        ("t.csv --folds clinic", "clinic"),
        ("t.csv --by clinic", "no column for --by 'clinic'"),
        ("t.csv --fit fit.nc --limit 10", "Write 10% as 0.1"),
    ],
)
def test_bad_requests(files, arguments, words):
    assert words in refusal("validate", *arguments.split())


def test_a_block_of_unknown_accuracy_is_skipped_unless_it_gets_one(files):
    found, plain = (run("validate", t, "--fit=fit.nc", "--json") for t in ("sound.csv", "t.csv"))
    assert any("ultrasound" in warning for warning in found["warnings"])
    assert (found["log_loss"], found["readings"]) == (plain["log_loss"], IMAGING)
    found = run("validate", "sound.csv", "--fit=fit.nc", "--accuracy=ultrasound=0.9,0.8", "--json")
    assert set(found["readings"]) == {*IMAGING, "ultrasound"}


@pytest.mark.slow
def test_the_page_has_the_paired_difference(files, tmp_path):
    lp.save_fit(variant("trinary").fit, "other.nc")
    options = "--fit fit.nc --against other.nc --by side,side --out v.html --json"
    gap = run("validate", "t.csv", *options.split())["against"]["log_loss"]
    cells = "<td>{estimate:.1f}</td><td>{lower:.1f} to {upper:.1f}</td>".format_map(gap)
    section = (tmp_path / "v.html").read_text().partition("Against other.nc")[2]
    assert cells in re.sub(r">\s+<", "><", section)


@pytest.mark.slow
def test_the_command_refits_and_compares(files):
    options = "--folds 2 --draws 20 --levels I,II,III --against fit.nc --by side,sex --json"
    found = run("validate", "t.csv", *options.split())
    other = run("validate", "t.csv", "--fit=fit.nc", "--json")
    gap = found["against"]["log_loss"]["estimate"]
    assert gap == pytest.approx(found["log_loss"] - other["log_loss"])
    assert sum(row["levels"] for row in found["by"]["side,sex"]) == other["levels"]
    assert "no treatment advice" in invoke("validate", "t.csv", "--fit=fit.nc").stdout
