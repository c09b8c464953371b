"""Numbers that come from the prior, or from a column that follows from the outcome, say so."""

import json
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest

import lypymc as lp
from tests.helpers import fit_at, random_params, random_table, run

GRAPH = lp.Graph(levels="II,III")


def told(call, *arguments, **options):
    """The result, and the text of all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lp.LypymcWarning)
        return call(*arguments, **options), " ".join(str(w.message) for w in caught)


def fitted(table, build=lp.midline_model):
    model, words = told(build, lp.read_cohort(table), GRAPH)
    return fit_at(model, *[random_params(model, 0)] * 100), words


@pytest.fixture(scope="module")
def table():
    return random_table(80, 0, graph=GRAPH, modalities=["CT"])


@pytest.fixture(scope="module")
def gapped(table, tmp_path_factory):
    path = tmp_path_factory.mktemp("support") / "fit.nc"
    lp.save_fit(fitted(table.drop(columns="CT_contra_III"))[0], path)
    return path


GAPS = {
    "none": (lambda t: t, []),
    "no column": (lambda t: t.drop(columns="CT_contra_III"), ["contra III"]),
    "empty column": (lambda t: t.assign(CT_ipsi_III=None), ["ipsi III"]),
    "one finding": (lambda t: t.assign(CT_ipsi_II=[True] + [None] * 79), ["ipsi II"]),
    "blank for no": (lambda t: t.assign(CT_ipsi_II=[True, None] * 40), ["ipsi II"]),
    "one sub-level": (lambda t: t.rename(columns={"CT_ipsi_II": "CT_ipsi_IIb"}), ["ipsi II"]),
    "one side": (lambda t: t.drop(columns=t.filter(like="contra")), ["contra II", "contra III"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("gap", GAPS)
def test_the_model_and_its_risks_name_the_sites(gap, table):
    change, sites = GAPS[gap]
    fit, at_first = fitted(change(table))
    risk, later = told(lp.risk, fit, t_category=2, midline=False)
    for words in (at_first, later):
        assert f"too little about {', '.join(sites)} (" in words if sites else not words
    marks = risk["from_prior"].to_series() if sites else {}
    assert [" ".join(site) for site, marked in marks.items() if marked] == sites
    assert ("from_prior" in risk.coords) == bool(sites)


def test_every_answer_repeats_it_where_it_applies(gapped, table):
    cohort = lp.read_cohort(table)
    for call in (
        lambda: lp.risk(gapped, "ipsi II or contra III", t_category=1),
        lambda: lp.cohort_risk(gapped, cohort).sel(side="contra", level="III"),
        lambda: lp.state_distribution(gapped, t_category=1),
        lambda: lp.state_evolution(gapped, t_category=1),
    ):
        with pytest.warns(lp.LypymcWarning, match=r"contra III \(no finding\)"):
            assert call().mean(("chain", "draw"))["from_prior"].all()
    for call in (lp.scan, lp.replicate):
        assert "contra III (no finding)" in told(call, gapped)[1]
    for found, words in (
        told(lp.risk, gapped, "contra II", t_category=1),
        told(lp.prevalence, gapped, "contra II"),
    ):
        assert (words, "from_prior" in found.coords) == ("", False)


def test_figures_and_json_mark_it(gapped):
    record = run("risk", "--fit", gapped, "--t-category=2", "--midline=no", "--json")
    marked = {(s, v) for s, x in record["risk"].items() for v in x if x[v].get("from_prior")}
    assert marked == {("contra", "III")}
    assert "contra III" in json.dumps(record["warnings"])
    for ax in (lp.plots.neck(lp.risk(gapped, t_category=2)), lp.plots.graph(gapped, side="contra")):
        assert sum("%*" in text.get_text() for text in ax.texts) == 1
        plt.close(ax.figure)


def by_column(column):
    def build(cohort, graph):
        with pm.Model(coords=graph.coords | {column: cohort.labels(column)}) as model:
            b = lp.by(column, pm.Uniform("b", dims=(column, "level")))
            lp.observe(cohort, lp.Spread(graph, b_ipsi=b, t=[0.1]), times=[0, 1])
        return model

    return build


def test_a_small_group_with_rates_of_its_own(table):
    fit, _ = fitted(table.assign(hospital=["North"] * 77 + ["South"] * 3), by_column("hospital"))
    with pytest.warns(lp.LypymcWarning, match=r"hospital South \(3 patients\)"):
        assert lp.risk(fit, hospital="South")["from_prior"].all()
    assert told(lp.risk, fit, hospital="North")[1] == ""


def two_hospitals(table, *unread):
    """South has no findings in these columns."""
    south = np.arange(80) >= 40
    blanked = {name: table[name].mask(south) for name in unread}
    return lp.read_cohort(table.assign(hospital=np.where(south, "South", "North"), **blanked))


def with_rates(cohorts, rates):
    """A fit of fixed rates but for some, and the warnings of its model."""
    with pm.Model(coords=GRAPH.coords | {"hospital": ["North", "South"]}) as model:
        spread = lp.Spread(GRAPH, **{"b_ipsi": HALF, "b_contra": HALF, "t": [0.1]} | rates())
        words = ""
        for i, cohort in enumerate(cohorts):
            with pm.Model(f"part{i}"):
                words += told(lp.observe, cohort, spread, times=[0, 1])[1]
    return fit_at(model, random_params(model, 0)), words


def marks_of(fit, **patient):
    risk, words = told(lp.risk, fit, **patient)
    marks = risk["from_prior"].to_series() if "from_prior" in risk.coords else {}
    sites = [" ".join(site) for site, marked in marks.items() if marked]
    assert all(site in words for site in sites)
    return sites


def each(values):
    return lp.by("hospital", values)


HALF = np.array([0.5, 0.5])
BOTH = ("hospital", "level")
OWN = {
    "tensor": lambda: each(pm.Uniform("x", dims=BOTH)),
    "no dims": lambda: each(pm.math.sigmoid(pm.Normal("x", shape=(2, 2)))),
    "labels": lambda: each({h: pm.Uniform(h, dims="level") for h in ("North", "South")}),
    "term": lambda: lp.shift(HALF, each(pm.Normal("x", dims=BOTH))),
}
SHARED = {
    "by levels": lambda: lp.shift(HALF, each(pm.Normal("x", dims="hospital"))),
    "by levels, spelled out": lambda: each(pm.Uniform("x", dims="hospital")[:, None] * HALF),
    "by a spline": lambda: each(pm.math.sigmoid(np.ones((2, 2)) @ pm.Normal("x", shape=(2, 2)))),
    "by hospitals": lambda: each(pm.Beta("x", mu=pm.Uniform("m", dims="level"), nu=9, dims=BOTH)),
}


@pytest.mark.parametrize("way", OWN | SHARED)
def test_a_site_that_one_group_lacks(way, table):
    cohort = two_hospitals(table, "CT_contra_III")
    sites = ["contra III"] if way in OWN else []
    fit, words = with_rates([cohort], lambda: {"b_contra": (OWN | SHARED)[way]()})
    assert "contra III for hospital South" in words if sites else not words
    assert marks_of(fit, hospital="South") == marks_of(fit) == sites
    assert marks_of(fit, hospital="North") == []


def test_a_groups_gap_survives_parts_sharing_and_saving(table, tmp_path):
    def rates():
        return {"b_contra": OWN["tensor"]()}

    cohort = two_hospitals(table, "CT_contra_III")
    fit, _ = with_rates([cohort.select(f"hospital == {h!r}") for h in ("South", "North")], rates)
    lp.save_fit(lp.without_patients(fit), path := tmp_path / "fit.nc")
    assert [marks_of(path, hospital=h) for h in ("South", "North")] == [["contra III"], []]
    rare = cohort.assign(hospital=["North"] * 77 + ["South"] * 3)
    shared = lp.without_patients(with_rates([rare], rates)[0])
    assert "South" not in shared["constant_data"]["part0::lypymc_spec"].item()


def test_either_side_informs_an_arc(table):
    rates = lambda: {"t": each(pm.Uniform("t", dims=("hospital", "arc")))}  # noqa: E731
    for unread, sites in (
        (["CT_contra_III"], []),
        (["CT_ipsi_III", "CT_contra_III"], ["ipsi III", "contra III"]),
    ):
        fit, _ = with_rates([two_hospitals(table, *unread)], rates)
        assert marks_of(fit, hospital="South") == sites


def test_a_site_that_crossed_tumours_lack(table):
    crossed = np.arange(80) % 2 == 0
    table = table.assign(midline=crossed, CT_contra_III=table["CT_contra_III"].mask(crossed))
    rates = lambda: {"b_crossed": pm.Uniform("x", dims="level"), "p_cross": 0.5}  # noqa: E731
    fit, _ = with_rates([lp.read_cohort(table)], rates)
    assert [marks_of(fit, midline=m) for m in (True, False)] == [["contra III"], []]


def test_a_fixed_rate_with_a_free_shift_is_free(table):
    cohort = lp.read_cohort(table.drop(columns="CT_contra_III"))
    rates = lambda: {"b_contra": lp.shift(HALF, pm.Normal("x", dims="level"))}  # noqa: E731
    fit, words = with_rates([cohort], rates)
    assert "contra III (no finding)" in words
    assert marks_of(fit) == ["contra III"]


@pytest.mark.parametrize("column", ["n_stage", "neck_dissection", "positive_nodes"])
def test_a_column_that_follows_from_the_outcome(column, table):
    cohort = lp.read_cohort(table).assign(**{column: np.arange(80) % 2})
    with pytest.warns(lp.LypymcWarning, match=f"depends on {column}, which follows"):
        model = by_column(column)(cohort, GRAPH)
    with pytest.warns(lp.LypymcWarning, match=f"depends on {column}"):
        lp.risk(fit_at(model, random_params(model, 0)), **{column: 1})
    with pytest.warns(lp.LypymcWarning, match=f"depends on severe, and so on {column}"):
        by_column("severe")(cohort.assign(severe=lambda t: t[column] > 0), GRAPH)
    for where in (f"{column} > 0", lambda t: t[column] > 0, cohort.table[column] > 0):
        with pytest.warns(lp.LypymcWarning, match=f"selected by {column}"):
            chosen = cohort.select(where)
    assert f"selected by {column}" in told(lp.unilateral_model, chosen, GRAPH)[1]
    assert told(by_column("sex"), cohort.select("age > 50"), GRAPH)[1] == ""


def test_masks_and_weights_that_follow_from_the_outcome():
    cohort = lp.read_cohort(random_table(300, 0, graph=GRAPH, modalities=["CT"]))
    cohort = cohort.assign(
        n_stage=np.arange(300) % 3,
        dissected_date=lambda t: t["age"] + 1950,
        neck_dissection=lambda t: (t["hospital"] == "North") | (t.index % 2 == 0),
    )
    t = cohort.table
    involved = (cohort.consensus(GRAPH) == 1).any(("side", "level")).values

    def weighted(mask):
        with pm.Model():
            spread = lp.Spread(GRAPH, b_ipsi=HALF, t=[0.1])
            lp.observe(cohort, spread, times=[0, 1], weights=mask * 1.0)

    for mask, cause in (
        (t.n_stage > 0, "n_stage"),
        ((t.n_stage > 0).to_numpy(), "n_stage"),
        (involved, "nodal involvement"),
        # The manual states this limit: no single column determines these.
        ((t.n_stage > 0) & (t.age > 50), None),
        (involved & (t.age > 50), None),
        (t.age > 50, None),
        # This hospital operates on all of its patients.
        ((t.hospital == "North") & (t.age > 50), None),
    ):
        for use, verb in ((cohort.select, "selected"), (weighted, "weighted")):
            words = told(use, mask)[1]
            assert f"{verb} by {cause}, which follows" in words if cause else not words
    # An expression or a function shows which columns it reads, whatever else it does.
    for where in ("n_stage > 0 and age > 50", lambda t: (t.n_stage > 1) | (t.age > 55)):
        assert "selected by n_stage, which follows" in told(cohort.select, where)[1]
    assert "weighted by n_stage" in told(weighted, (t.n_stage > 0) * t.age)[1]
    # In a few patients, any column may determine a mask by coincidence.
    few = cohort.select(np.arange(300) < 8)
    assert told(few.select, few.table["n_stage"].to_numpy() > 0)[1] == ""


@pytest.mark.parametrize(
    ("name", "site"),
    [
        ("2021-clb-oropharynx", "contra VII"),
        ("2023-clb-multisite", "ipsi VII"),
        ("2023-isb-multisite", "ipsi VII"),
    ],
)
def test_one_real_table_alone(name, site, lydata, tmp_path):
    options = ["--draws=100", "--tune=100", "--chains=2", "--out", tmp_path / "f.nc", "--json"]
    record = run("fit", lydata / "paper" / f"{name}.csv", *options)
    assert any("too little" in words and site in words for words in record["warnings"])
    with pytest.warns(lp.LypymcWarning, match=site):
        marks = lp.risk(tmp_path / "f.nc", t_category=2, midline=False)["from_prior"].to_series()
    assert marks[tuple(site.split())]
    assert not marks["ipsi", "II"]


def test_the_papers_cohort_gives_no_warning(real_cohort):
    model, words = told(lp.midline_model, real_cohort)
    risk, later = told(lp.risk, fit_at(model, random_params(model, 0)), t_category=2)
    assert (words, later, "from_prior" in risk.coords) == ("", "", False)
