"""Prevalence, replicates and the scan."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import beta

import lypymc as lp
from lypymc._answers.process import open_process
from tests.helpers import PUBLISHED, fit_at, random_cohort, random_params


def counts(result):
    return int(result["k"]), int(result["n"])


def test_the_papers_prevalences(real_fit, reference):
    fit = lp.load_fit(real_fit[0]).isel(draw=slice(500), missing_dims="ignore")
    cases = reference["prevalence"]["cases"]
    assert len(cases) == 12
    for case in cases:
        found = lp.prevalence(
            fit, f"contra {case['contra_level']}", t_group=case["t_group"], midline=case["midline"]
        )
        assert counts(found) == (case["k"], case["n"])
        assert float(found["predicted"].mean()) == pytest.approx(
            case["published_prediction"], abs=0.005
        )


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


@pytest.mark.parametrize(
    "name", ["midline", "bilateral", "given_midline", "learned_accuracy", "trinary", "hpv"]
)
def test_observed_meets_predicted_in_a_large_simulated_cohort(name):
    graph, build = lp.Graph(levels="II,III"), lp.load_model(name)
    template = random_cohort(30_000, 1, graph=graph, modalities=("CT", "MRI", "FNA"), missing=0.4)
    params = random_params(build(template, graph), 1)
    fit = fit_at(build(lp.simulate_cohort(build(template, graph), params, seed=1), graph), params)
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
        (k, n), p = counts(result), result["predicted"].item()
        assert abs(k / n - p) < 3.5 * np.sqrt(p * (1 - p) / n), question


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
    table = lp.scan(real_fit[0], draws=400, seed=0)
    top = table.head(3).query("kind == 'midline' and misfit")
    assert set(top["group"]) == {"early T-category", "advanced T-category"}
    assert table.attrs["tried"] == len(table) > 200
    assert set(table["kind"]) == {"level", "pair", "count", "midline"}
    assert table["group"].str.startswith("hospital").any()


def test_the_scan_is_quiet_on_cohorts_from_the_model(simulated, simulated_fit):
    assert not lp.scan(simulated_fit, draws=200, seed=0)["misfit"].any()
    alarms = 0
    for seed in range(1, 6):
        cohort = lp.simulate_cohort(lp.midline_model(simulated), PUBLISHED, seed=seed)
        fit = fit_at(lp.midline_model(cohort), *[PUBLISHED] * 100)
        alarms += lp.scan(fit, seed=seed)["misfit"].any()
    assert alarms <= 1


def test_the_scan_counts_as_prevalence_does(simulated_fit):
    table = lp.scan(open_process(simulated_fit), draws=100, seed=0).set_index(["event", "group"])
    row = table.loc["contra II involved", "early T-category, with midline extension"]
    assert (row["k"], row["n"]) == counts(
        lp.prevalence(simulated_fit, "contra II", t_group="early", midline=True)
    )
