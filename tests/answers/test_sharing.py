"""What is meant for other people names no patient, and no label or count of a few."""

import html
import re

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import lypymc as lp
from lypymc._cli.options import Tables
from lypymc._report.validation_page import _withheld
from tests.answers.variants import GRAPH, make_table
from tests.helpers import fit_at, random_params, refusal, run

RARE, OLDEST = "Hermitage", 103.25


def rare_table():
    """Two patients are from a hospital of their own, and one is far older than the rest."""
    table = make_table(60, 2).astype({"age": float, "hospital": object})
    table.loc[:1, "hospital"] = RARE
    table.loc[0, "age"] = OLDEST
    return table


def fit_by(column, cohort):
    """Make a fit with an effect for each label of a column, and a slope in age."""
    with pm.Model(coords=GRAPH.coords | {column: cohort.labels(column)}) as model:
        effects = lp.by(column, pm.Normal("effect", dims=column))
        slope = lp.slope("age", pm.Normal("slope") / 10, at=60)
        lp.observe(cohort, lp.shift(lp.paper_spread(GRAPH), effects, slope), times=lp.paper_times())
    return fit_at(model, *(random_params(model, seed) for seed in range(4)))


def text_of(path):
    """Read a page without its pictures and draws, whose Base64 could spell anything."""
    return html.unescape(re.sub(r"base64,[^\"]*|\"values\": \"[^\"]*", "", path.read_text()))


def dump(tree):
    """Spell out every value, label and attribute of a fit."""
    return " ".join(str(node.to_dataset().to_dict()) for node in tree.subtree)


@pytest.fixture(scope="module")
def cohort():
    return lp.read_cohort(rare_table())


@pytest.fixture(scope="module")
def fit(cohort):
    return fit_by("hospital", cohort)


def test_a_shared_fit_has_no_patients_and_the_same_answers(fit, cohort, tmp_path):
    whole = tmp_path / "fit.nc"
    shared = tmp_path / "shared.nc"
    lp.save_fit(fit, whole)
    run("share", whole, "--out", shared)
    tree = lp.load_fit(shared)
    assert RARE in dump(fit)
    assert not re.search(rf"{RARE}|{OLDEST}\b|made-up", dump(tree))
    assert "observed_data" not in tree.children
    assert all(60 not in node.sizes.values() for node in tree.subtree)

    patient = {"t_category": 3, "midline": True, "ipsi": "II", "hospital": "South", "age": 58}
    xr.testing.assert_allclose(lp.risk(shared, **patient), lp.risk(fit, **patient))
    assert lp.volume(shared, **patient).treat == lp.volume(fit, **patient).treat
    others = lp.read_cohort(make_table(30, 9).assign(age=58))
    with pytest.warns(lp.LypymcWarning, match="the fit's own hospitals"):
        validation = lp.validate(shared, others)
    np.testing.assert_allclose(validation.levels["risk"], lp.validate(fit, others).levels["risk"])
    with pytest.raises(lp.InputError, match="patients"):
        lp.prevalence(shared, "ipsi II")
    assert RARE in dump(lp.without_patients(fit, min_patients=2))
    assert "is also an input" in refusal("share", whole, "--out", whole)


@pytest.mark.slow
def test_a_report_leaves_out_rare_labels_and_exact_numbers(fit, tmp_path):
    page = tmp_path / "page.html"
    lp.write_report(fit, page)
    assert not re.search(rf"{RARE}|{OLDEST}\b|made-up", text_of(page))
    assert "South" in text_of(page)
    lp.write_report(fit, page, min_patients=1)
    assert RARE in text_of(page)
    with pytest.raises(lp.InputError, match="min_patients"):
        lp.write_report(fit, page, min_patients=0)


@pytest.mark.slow
def test_a_model_by_identifier_cannot_be_shared(cohort, tmp_path):
    fit = fit_by("id", cohort)
    page = tmp_path / "page.html"
    lp.write_report(fit, page)
    assert "made-up" not in text_of(page)
    assert "calculator and the parameters would describe those patients" in text_of(page)
    with pytest.raises(lp.InputError, match="depends on id, and each of its labels has fewer"):
        lp.without_patients(fit)


def test_a_report_counts_no_small_cell(tmp_path):
    table = make_table(40, 3, missing=0)
    # One patient has disease in contralateral III, and only that one is known in contralateral I.
    contra_3 = list(table.filter(like="contra_III"))
    table[contra_3] = False
    table.loc[0, contra_3] = True
    table.loc[1:, list(table.filter(regex="contra_I$"))] = None
    model = lp.midline_model(lp.read_cohort(table), GRAPH)
    draws = [random_params(model, 0)] * 100
    page = tmp_path / "page.html"
    lp.write_report(fit_at(model, *draws), page)
    shares = [(int(k), int(n)) for k, n in re.findall(r">(\d+)(?:/| of )(\d+)\b", text_of(page))]
    assert len(shares) >= 4
    assert all(n >= 5 and not 0 < k < 5 and not 0 < n - k < 5 for k, n in shares)


@pytest.mark.slow
def test_a_validation_page_leaves_out_rare_labels(fit, tmp_path):
    table = tmp_path / "t.csv"
    path = tmp_path / "fit.nc"
    page = tmp_path / "page.html"
    rare_table().to_csv(table, index=False)
    lp.save_fit(fit, path)
    command = ["validate", table, "--fit", path, "--by=id", "--by=age"]
    run(*command, "--out", page)
    assert not re.search(rf"{RARE}|{OLDEST}\b|made-up", text_of(page))
    assert "South" in text_of(page)
    assert "would describe them" in refusal(*command, "--out", page, "--min-patients=100")


def test_a_withheld_count_does_not_follow_from_the_total():
    assert _withheld([2, 30, 8], [50, 100, 60], 5) == [True, False, True]
    assert _withheld([0, 30, 8], [50, 100, 60], 5) == [False] * 3


@pytest.mark.parametrize(
    ("where", "shown"),
    [
        ("patient_id != 'ZQ7005' and sex == 'male'", "selected by patient_id, sex"),
        ('name not in ["A \\"B\\" C", "D"]', "selected by name"),
        ("age != 103.25e0", "selected by age"),
        ("t_group == 'early' and not midline", "t_group == 'early' and not midline"),
    ],
)
def test_a_condition_names_no_patient(where, shown):
    assert str(Tables(("a/t.csv",), None, None, where, (), None, False, None)) == f"t.csv; {shown}"
