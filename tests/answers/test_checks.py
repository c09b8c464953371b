"""Prevalence, replicates and the scan."""

from itertools import product

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import beta, binom, binomtest, poisson_binom

import lypymc as lp
from lypymc._answers.event_counts import count_distribution
from lypymc._fits.reader import open_fit
from lypymc._fits.recording import CHECKSUMS, checksums
from tests.answers.variants import make_table, variant
from tests.helpers import PUBLISHED, fit_at, random_cohort, random_params, random_table, run
from tests.models import examined
from tests.monte_carlo import (
    ALARM,
    SEED,
    assert_near_published,
    assert_within,
)


def counts(result):
    return int(result["k"]), int(result["n"])


def test_the_papers_prevalences(real_fit, reference):
    fit = lp.load_fit(real_fit[0])
    cases = reference["prevalence"]["cases"]
    assert len(cases) == 12
    for case in cases:
        share = lp.prevalence(
            fit, f"contra {case['contra_level']}", t_group=case["t_group"], midline=case["midline"]
        )
        assert counts(share) == (case["k"], case["n"])
        assert_near_published(share["predicted"], case["published_prediction"], among=len(cases))


@pytest.mark.parametrize(
    ("pattern", "given", "group", "midline", "quoted"),
    [
        ("contra II", "not (ipsi I or II or III or IV or V)", "early", False, (1, 86)),
        ("contra II", "ipsi II", "early", False, (24, 272)),
        ("contra II", "ipsi II and III", "early", False, (14, 89)),
        ("contra II", "ipsi II and III", "advanced", False, (12, 54)),
        ("contra II and III", None, "advanced", True, (19, 164)),
        ({"contra II": False, "contra III": True, "ipsi I": None}, None, "early", False, (1, 379)),
        # The paper's 6.1% and 45.6% divide by 473 and 360, unknown status included.
        ("midline", None, "early", None, (round(0.061 * 473), 408)),
        ("midline", None, "advanced", None, (round(0.456 * 360), 340)),
    ],
)
def test_the_counts_in_the_papers_text(real_cohort, pattern, given, group, midline, quoted):
    fit = fit_at(lp.midline_model(real_cohort), PUBLISHED)
    assert (
        counts(lp.prevalence(fit, pattern, given=given, t_group=group, midline=midline)) == quoted
    )


@pytest.fixture(scope="module")
def large_cohort():
    graph = lp.Graph(levels="II,III")
    modalities = ("CT", "MRI", "FNA")
    return random_cohort(46_000, SEED + 1, graph=graph, modalities=modalities, missing=0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["midline", "bilateral", "given_midline", "learned_accuracy", "trinary", "hpv"]
)
def test_observed_meets_predicted_in_a_large_simulated_cohort(name, large_cohort):
    graph = lp.Graph(levels="II,III")
    build = lp.load_model(name)
    template = build(large_cohort, graph)
    params = random_params(template, SEED + 1)
    # Another seed, or the findings would reuse the random numbers behind the patients' columns.
    fit = fit_at(build(lp.simulate_cohort(template, params, seed=SEED + 2), graph), params)
    questions = [
        {"pattern": "contra II"},
        {"pattern": "contra II or III", "t_group": "early", "midline": True},
        {"pattern": "contra III", "given": "ipsi II and not III", "hospital": ["North", "South"]},
        {"pattern": "ipsi III", "midline": "unknown", "subsite": "C09"},
    ]
    if name not in ("bilateral", "given_midline"):
        questions += [
            {"pattern": "midline", "given": "contra II"},
            {"pattern": "ipsi II", "given": "midline"},
        ]
    for question in questions:
        result = lp.prevalence(fit, **question)
        k, n = counts(result)
        p = result["predicted"].item()
        assert binomtest(k, n, p).pvalue > ALARM / len(questions), question


def test_the_beta_posterior_and_no_patients(simulated_fit):
    result = lp.prevalence(simulated_fit, "contra II", t_category=1)
    k, n = counts(result)
    assert float(result["observed"].std()) == pytest.approx(beta(k + 1, n - k + 1).std(), rel=0.01)
    with pytest.raises(lp.InputError, match="no patients"):
        lp.prevalence(simulated_fit, "contra II", t_category=1, t_group="advanced")
    with pytest.raises(lp.InputError, match="no hospital 'Nord'"):
        lp.prevalence(simulated_fit, "contra II", hospital="Nord")


def test_replicates_keep_the_missing_data_and_suit_arviz(simulated_fit):
    tree = lp.replicate(simulated_fit, draws=40, seed=0)
    assert tree.identical(lp.replicate(simulated_fit, draws=40, seed=0))
    replicated, observed = (
        tree[group]["findings"] for group in ("posterior_predictive", "observed_data")
    )
    assert ((replicated == -1) == (observed == -1)).all()
    assert tree["posterior"].sizes["draw"] == replicated.sizes["draw"] == 10
    for plot in (az.plot_ppc_rootogram, az.plot_ppc_tstat):
        assert plot(tree, var_names=["involved_ipsi", "involved_contra"]).viz["figure"].item().axes
    plt.close("all")


def test_the_scan_finds_the_papers_misfit(real_fit):
    table = lp.scan(real_fit[0], draws=400, seed=SEED)
    assert set(table["kind"][:4]) == {"midline", "correlation"}
    # These lie 7 and 5 SDs out, give or take 0.25, and an alarm takes about 4.
    top = table.query("kind == 'midline' and misfit and group.str.endswith('T-category')")
    assert set(top["group"]) == {"early T-category", "advanced T-category"}
    assert table.attrs["tried"] == len(table) > 200
    assert set(table["kind"]) == {"level", "pair", "count", "correlation", "midline"}
    assert table["group"].str.startswith("hospital").any()
    row = table.set_index("event").loc["ipsi I and contra I involved"]
    assert (row["k"], row["misfit"]) == (10, True)
    assert row["tail_probability"] < 1 / 400


@pytest.mark.slow
def test_the_scan_is_quiet_on_cohorts_from_the_model(simulated, simulated_fit):
    assert not lp.scan(simulated_fit, draws=200, seed=SEED)["misfit"].any()
    fit = fit_at(lp.midline_model(simulated), *[PUBLISHED] * 100)
    n = 25
    cohorts = lp.replicate(fit, draws=n, seed=SEED)["posterior_predictive"]["findings"][0]
    worst = []
    codes = fit["constant_data"]["patient_labels"].values
    for i, findings in enumerate(cohorts.values, 1):
        fit["observed_data"]["findings"] = fit["observed_data"]["findings"].copy(data=findings)
        fit["constant_data"][CHECKSUMS].values = checksums(findings, codes, None)
        worst.append(lp.scan(fit, seed=SEED + i).sort_values("adjusted").iloc[0])
    assert len({(row["event"], row["group"], row["k"]) for row in worst}) > n / 2
    assert sum(row["misfit"] for row in worst) <= binom.isf(ALARM, n, 0.05)


def test_the_scan_counts_as_prevalence_does(simulated_fit):
    table = lp.scan(open_fit(simulated_fit), draws=100, seed=0).set_index(["event", "group"])
    row = table.loc["contra II involved", "early T-category, with midline extension"]
    assert (row["k"], row["n"]) == counts(
        lp.prevalence(simulated_fit, "contra II", t_group="early", midline=True)
    )


@pytest.mark.parametrize("scale", [0.01, 1])
def test_the_distribution_of_a_count_is_exact(scale):
    chances = scale * np.random.default_rng(0).random((3, 4))
    sizes = np.array([1, 7, 250, 40])
    wanted = [poisson_binom.pmf(range(299), np.repeat(draw, sizes)) for draw in chances]
    np.testing.assert_allclose(count_distribution(chances, sizes), np.mean(wanted, 0), atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("given", [(), ("imaging",)])
def test_the_scans_tails_are_those_of_replicates(given):
    table = examined.make_table(40, 2)
    model = examined.build(
        lp.read_cohort(table),
        readings=["imaging", "pathology"] if given else ["imaging"],
        given=given or None,
        sensitivity={"imaging": 0.7},
        specificity={"imaging": 0.9},
    )
    fit = fit_at(model, *[examined.TRUTH] * 100)
    checks = lp.scan(fit).query("group == 'all patients'").set_index("event")
    n = 2000
    copies = lp.replicate(fit_at(model, *[examined.TRUTH] * n), draws=n, seed=SEED)
    amounts = copies["posterior_predictive"]["involved_ipsi"][0]
    row = checks.loc["two ipsi levels involved"]
    ks = (amounts == 2).sum("patient").values
    assert_within(ks.mean(), row["predicted"] * row["n"], ks.std() / np.sqrt(n), among=2)
    tail = min((ks <= row["k"]).mean(), (ks >= row["k"]).mean(), 0.5)
    assert_within(tail, row["tail_probability"] / 2, np.sqrt(0.25 / n), among=2)


@pytest.mark.slow
def test_a_check_takes_any_column_and_new_patients(simulated_fit):
    table = random_table(400, 4, missing=0).assign(dose=np.arange(400) % 40)
    cohort = lp.read_cohort(table)
    new = lp.simulate_cohort(lp.midline_model(cohort), PUBLISHED, seed=SEED + 3)
    table = table.assign(midline=new.table["midline"])
    simulated = new.consensus(lp.Graph())
    for side, level in product(("ipsi", "contra"), lp.Graph().levels):
        table[f"pathology_{side}_{level}"] = simulated.sel(side=side, level=level).values == 1
    table.loc[table["sex"] == "male", "pathology_contra_V"] = True
    cohort = lp.read_cohort(table)
    checks = lp.scan(simulated_fit, cohort=cohort, columns="sex,dose").set_index(["event", "group"])
    men, women = (checks.loc["contra V involved", f"sex: {sex}"] for sex in ("male", "female"))
    n_men = (table["sex"] == "male").sum()
    assert (men["k"], men["n"], men["misfit"]) == (n_men, n_men, True)
    assert women["tail_probability"] > ALARM
    assert checks.loc["ipsi II involved"].filter(like="dose", axis=0)["n"].tolist() == [100] * 4
    result = lp.prevalence(simulated_fit, "contra V", cohort=cohort, sex="male")
    assert counts(result) == (men["k"], men["n"])
    observed = lp.replicate(simulated_fit, draws=4, cohort=cohort)["observed_data"]
    assert observed["involved_contra"].sum() == table.filter(like="pathology_contra").sum(axis=None)
    with pytest.raises(lp.InputError, match="does not record dose"):
        lp.scan(simulated_fit, columns="dose")
    with pytest.warns(lp.LypymcWarning, match="n_stage follows from the findings"):
        lp.scan(simulated_fit, cohort=cohort.assign(n_stage=1), columns="n_stage")


@pytest.mark.filterwarnings("ignore:These patients have no pathology")
def test_a_validation_names_what_it_cannot_give():
    fit = variant("midline").fit
    table = make_table(20, 8)
    validation = lp.validate(fit, lp.read_cohort(table))
    bare = lp.validate(fit, lp.read_cohort(table.drop(columns=table.filter(like="pathology"))))
    for call, words in [
        (lambda: bare.counts, "no level was scored"),
        (bare.misses, "no level was scored"),
        (lambda: lp.plots.misses(bare), "no level was scored"),
        (lambda: validation.against(fit), "another validation"),
        (lambda: validation.by(["side", "level"]), 'as in by."side", "level"'),
        (lambda: validation.net_benefit("5%"), "Write 5% as 0.05"),
    ]:
        with pytest.raises(lp.InputError, match=words):
            call()
    plt.close("all")
    assert validation.net_benefit(0.05).equals(validation.net_benefit([0.05]))
    assert validation.by("side", "side").equals(validation.by("side"))


def test_without_pathology_the_command_checks_by_any_column(tmp_path):
    table = make_table(60, 8, missing=0).assign(age=[*range(40, 99), 103.25])
    table = table.drop(columns=table.filter(regex="pathology|MRI"))
    path = tmp_path / "t.csv"
    table.to_csv(path, index=False)
    fit = tmp_path / "fit.nc"
    lp.save_fit(variant("midline").fit, fit)
    command = ["validate", path, "--fit", fit, "--json"]
    page = tmp_path / "p.html"
    output = run(*command, "--by=hospital,side", "--by=age", "--out", page)
    south = table["CT_ipsi_II"][table["hospital"] == "South"]
    rows = {(row["event"], row["group"]): (row["k"], row["n"]) for row in output["by"]["hospital"]}
    assert rows["ipsi II involved", "hospital: South"] == (south.sum(), len(south))
    # Hospitals are checked anyway, so only four ages add six levels and the midline each.
    assert output["findings"]["tried"] - run(*command)["findings"]["tried"] == 4 * 7
    assert {"age: up to 54.75", "age: over 84.25"} < {row["group"] for row in output["by"]["age"]}
    assert "hospital: " in page.read_text().partition("checks by hospital")[2]
