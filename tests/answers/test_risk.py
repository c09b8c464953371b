"""Risks and state distributions, against the paper, lymph-model and the oracle."""

import json
import subprocess
import sys

import arviz as az
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lypymc as lp
from analysis import peer
from tests import oracle
from tests.helpers import (
    PUBLISHED,
    SIDES,
    fit_at,
    random_cohort,
    random_graph,
    random_params,
    refusal,
    run,
    values,
)
from tests.monte_carlo import assert_near_published

ASK = ("risk", "--t-category", 3, "--midline", "yes")


@pytest.fixture(scope="module")
def published(simulated):
    return fit_at(lp.midline_model(simulated), PUBLISHED)


def test_the_papers_risks(reference, real_fit, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(PUBLISHED))
    cases = reference["risk"]["cases"]
    assert len(cases) == 15
    # Each fit as the command names it, and as Python opens it.
    fits = [(["--fit", real_fit[0]], lp.load_fit(real_fit[0])), ([], lp.oropharynx_fit())]
    for case in cases:
        arguments = ["risk", "--json", "--t-category", 1 if case["t_group"] == "early" else 4]
        arguments += ["--midline", "yes" if case["midline"] else "no"]
        for side in SIDES:
            arguments += [f"--{side}", ",".join(case[f"ct_positive_{side}"])]
        arguments += [f"--finding=FNA:contra:{level}=yes" for level in case["fna_positive_contra"]]
        level = case["contra_level"]
        risk = run(*arguments, "--params", tmp_path / "p.json")["risk"]["contra"][level]
        assert risk["mean"] == pytest.approx(case["at_published_means"], abs=1e-9)
        question = {side: case[f"ct_positive_{side}"] for side in SIDES}
        question |= {"t_group": case["t_group"], "midline": case["midline"]}
        findings = {f"FNA contra {biopsied}": True for biopsied in case["fna_positive_contra"]}
        for source, fit in fits:
            draws = lp.risk(fit, findings=findings, **question).sel(side="contra", level=level)
            risk = run(*arguments, *source)["risk"]["contra"][level]
            assert risk["mean"] == pytest.approx(float(draws.mean()))
            assert_near_published(draws, case["published"], among=2 * len(cases))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["Unilateral", "Bilateral", "Midline"])
@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_lymph_model(kind, seed, tmp_path):
    graph = random_graph(np.random.default_rng(seed), 3 + seed)
    names = ("CT", "PET", "FNA")
    cohort = random_cohort(8, seed, graph=graph, modalities=names, missing=0.35)
    model = getattr(lp, f"{kind.lower()}_model")(cohort, graph)
    params = random_params(model, seed)
    fit = fit_at(model, params)
    theirs = peer.make(kind, graph)
    peer.set_params(theirs, params)
    peer.set_modalities(theirs, {name: cohort.modalities[name] for name in names})
    ours = lp.cohort_risk(fit, cohort)[0, 0]
    for i, patient in cohort.table.iterrows():
        ask = peer.risk_function(theirs, cohort, i, graph, names)
        for side in ours["side"].values:
            for level in graph.levels:
                assert float(ours[i].sel(side=side, level=level)) == pytest.approx(
                    ask(side, level), abs=1e-10
                )
        readings = cohort.readings[i].sel(side=ours["side"]).to_series()
        findings = {
            " ".join(site): None if code < 0 else bool(code) for site, code in readings.items()
        }
        midline = patient.midline if kind == "Midline" else None
        one = lp.risk(
            fit, t_category=patient.t_category, midline=midline, modality=None, findings=findings
        )
        np.testing.assert_allclose(one[0, 0], ours[i], rtol=1e-12)
    (tmp_path / "p.json").write_text(json.dumps(params))
    record = run(
        "risk",
        "--params",
        tmp_path / "p.json",
        "--t-category",
        "T4",
        "--midline",
        "unknown",
        "--json",
    )
    means = [[entry["mean"] for entry in side.values()] for side in record["risk"].values()]
    np.testing.assert_allclose(means, lp.risk(fit, t_category=4)[0, 0], rtol=1e-10)


@pytest.mark.slow
@given(
    st.lists(
        st.sampled_from(["ipsi II", "ipsi IV", "contra II", "contra III", "midline"]),
        min_size=2,
        max_size=2,
    )
)
def test_patterns_obey_the_rules_of_probability(published, sites):
    def p(pattern):
        return lp.risk(published, pattern, t_category=3, ipsi="II").item()

    a, b = sites
    assert p({f"{a} or {b}": False, "ipsi I": True}) == pytest.approx(
        p(f"ipsi I and not {a} and not {b}")
    )
    assert p(f"{a} or {b}") == pytest.approx(p(a) + p(b) - p(f"{a} and {b}"))
    assert p(f"not ({a} or {b})") == pytest.approx(1 - p(f"{b} or {a}"))


def test_a_pattern_and_the_states_against_the_oracle(published):
    graph = lp.Graph()
    b = {name: values(PUBLISHED[name]) for name in ("b_ipsi", "b_contra", "t")}
    rates = b | {"p_cross": 0.0816, "b_crossed": 0.3387 * b["b_ipsi"] + 0.6613 * b["b_contra"]}
    joint = oracle.by_matrices(graph, rates, oracle.binomial(0.3))
    space = np.array(oracle.states(graph))
    wanted = (
        joint[space[:, 1] == 0][:, space[:, 2] | space[:, 3] == 1, 1].sum() / joint[..., 1].sum()
    )
    risk = lp.risk(
        published,
        "(Contralateral III or IV) and not ipsi II",
        t_category=1,
        midline=True,
        modality=None,
    )
    assert risk.item() == pytest.approx(wanted)
    names = ["+".join(np.array(graph.levels)[state == 1]) or "none" for state in space]
    states = lp.state_distribution(published, t_group="early")[0, 0].sel(
        ipsi_state=names, contra_state=names
    )
    np.testing.assert_allclose(states.transpose(..., "midline"), joint, atol=1e-14)
    evolution = lp.state_evolution(published, t_category=2).isel(chain=0, draw=0)
    product = evolution["ipsi"] * evolution["contra"]
    assert abs((evolution["diagnosis"] * product).sum("time") - states).max() < 1e-14
    assert (
        abs(product.sel(time=4) - lp.state_distribution(published, time=4, t_category=2)).max()
        < 1e-14
    )


def test_a_file_and_a_tree_agree_and_arviz_summarises(simulated_fit):
    question = {"t_category": 3, "midline": False, "contra": ["II"]}
    risk = lp.risk(simulated_fit, **question)
    assert risk.identical(lp.risk(lp.load_fit(simulated_fit), **question))
    assert len(az.summary(risk)) == 12
    reordered = lp.load_fit(simulated_fit).isel(level=slice(None, None, -1), missing_dims="ignore")
    with pytest.raises(lp.InputError, match="reordered along 'level'"):
        lp.risk(reordered, **question)


def test_threshold_notice_and_table(tmp_path):
    record = run(
        *ASK, "--ipsi", "II", "--threshold", 0.1, "--pattern", "contra III or IV", "--json"
    )
    draws = lp.risk(lp.oropharynx_fit(), t_category=3, midline=True, ipsi="II").sel(
        side="contra", level="II"
    )
    entry = record["risk"]["contra"]["II"]
    assert 0 < entry["p_above"] == float((draws > 0.1).mean()) < 1
    assert entry["above"] == (entry["mean"] > 0.1)
    assert record["patterns"]["contra III or IV"]["mean"] > record["risk"]["contra"]["III"]["mean"]
    assert "research software" in run(*ASK, "--out", tmp_path / "risk.csv")
    assert len((tmp_path / "risk.csv").read_text().splitlines()) == 13


def test_the_shipped_fit_has_credit_and_no_patients():
    fit = lp.oropharynx_fit()
    assert "CC BY-SA 4.0" in fit.attrs["credit"]
    assert not any("patient" in node.dims for node in fit.subtree)
    with pytest.raises(lp.InputError, match="Give t_category"):
        lp.risk(fit)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--ipsi", "VI"], "no level 'VI'. Choose from: I, II, III, IV, V, VII"),
        (["--modality", "XRAY"], "Choose from: CT, MRI"),
        (["--finding", "FNA:left:II=yes"], "no side 'left'. Choose from: ipsi, contra"),
        (["--finding", "FNA:ipsi:II=maybe"], "yes, no or unknown"),
        (["--finding", "FNA:ipsi:II"], "as in FNA:contra:II=yes"),
        (["--finding", "FNA:ipsi:II=yes", "--finding", "fna:ipsi:ii=no"], "twice"),
        (
            ["--modality", "pathology", "--accuracy", "FNA=1,1", "--finding", "FNA:ipsi:II=yes"],
            "ipsi II on pathology, FNA contradict",
        ),
        (["--t-category", "5"], "Choose from: 0, 1, 2, 3, 4"),
        (["--t-category", "Tx"], "Choose from: 0, 1, 2, 3, 4"),
        (["--pattern", "ipsi II and III contra"], "Cannot read the pattern"),
        (["--pattern", "III or IV"], "Cannot read the pattern"),
        (["--pattern", "contra III IV"], "Cannot read the pattern"),
        (["--given", "colour=red"], "no column 'colour'"),
        (["--threshold", "5"], "--threshold"),
        (["--threshold", "nan"], "threshold"),
        (["--fit", __file__], "Cannot read"),
    ],
)
def test_bad_questions(arguments, words):
    assert words in refusal(*ASK, *arguments)


@pytest.mark.slow
def test_answers_do_not_import_pymc(simulated_fit, tmp_path):
    script = f"""
import sys, lypymc as lp
from lypymc._cli.main import main
main(["risk", "--t-category", "1", "--midline", "no"], standalone_mode=False)
assert not {{"pandas", "xarray", "numba"}} & set(sys.modules)
lp.prevalence({str(simulated_fit)!r}, "contra II")
lp.write_report({str(simulated_fit)!r}, {str(tmp_path / "r.html")!r})
assert not {{"pymc", "pytensor"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
