"""Target volumes against naive searches, and the commands that give them."""

from itertools import combinations, product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import lypymc as lp
from lypymc._fits.shipped import NOTES
from tests.answers.variants import (
    GRAPH,
    NAMES,
    make_table,
    missed,
    ranked_volume,
    readings_in,
    variant,
)
from tests.helpers import fit_at, random_cohort, random_params, random_table, refusal, run

NOTICE = "research software, not a medical device, and no treatment advice"
PATIENT = ["--t-category=3", "--midline=yes", "--ipsi=II"]


def further_columns(case):
    return {"hpv_status": "unknown"} if case.name == "hpv" else {}


def ct(positive):
    """Return readings (modality, side, level) of a CT that is positive at some sites."""
    return [[[int((side, v) in positive) for v in GRAPH.levels] for side in ("ipsi", "contra")]]


def patients(case):
    """Yield three patients: each as arguments of `volume`, positive sites and oracle weights."""
    for late, midline, positive in [(0, 0, []), (1, 1, [("ipsi", "II")]), (1, 0, case.sites[-1:])]:
        question = {side: [v for s, v in positive if s == side] for side in case.sides}
        question |= {"t_category": 4 if late else 1, **further_columns(case)}
        if case.name != "unilateral":
            question["midline"] = bool(midline)
        yield question, positive, case.weights(late, ct(positive), midline)


def spared_in(case, volume):
    return {(side, v) for side, v in case.sites if v not in volume.treat[side]}


def sites_in(row, prefix=""):
    """Read the sites from the columns of a table that list each side's levels as text."""
    return {(s, v) for s in ("ipsi", "contra") for v in row[prefix + s].split(",") if v}


@pytest.mark.parametrize(
    ("patient", "ipsi", "contra", "chance"),
    [
        ("1 no - -", "II", "", (0.06761, 0.06050, 0.07551)),
        ("1 no II -", "II III", "", (0.06562, 0.05813, 0.07388)),
        ("3 no II,III -", "I II III IV", "", (0.06659, 0.05734, 0.07709)),
        ("3 yes II,III -", "I II III IV", "II", (0.07640, 0.06590, 0.08778)),
        ("3 yes II,III II", "I II III IV", "II III", (0.08111, 0.07005, 0.09312)),
    ],
)
def test_the_trials_rule_on_the_papers_fit(patient, ipsi, contra, chance):
    flags = zip(("t-category", "midline", "ipsi", "contra"), patient.split(), strict=True)
    flags = [f"--{flag}={value}" for flag, value in flags if value != "-"]
    output = run("volume", *flags, "--accuracy", "CT=0.81,1", "--json")
    assert output["treat"] == {"ipsi": ipsi.split(), "contra": contra.split()}
    assert list(output["missed"].values()) == pytest.approx(chance, abs=6e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_ranking_equals_a_naive_one(name):
    case = variant(name)
    sizes = set()
    rules = {0.975: lambda x: np.quantile(x, 0.975), 0.5: np.median, "mean": np.mean}
    for (question, positive, weights), limit, quantile in product(
        patients(case), (0.03, 0.15, 0.5), rules
    ):
        volume = lp.volume(case.fit, limit=limit, quantile=quantile, **question)
        spared = set(ranked_volume(weights, case.sites, positive, limit, rules[quantile]))
        assert spared_in(case, volume) == spared
        draws = missed(weights, spared)
        wanted = [draws.mean(), *np.quantile(draws, [0.025, 0.975])]
        assert list(volume.missed.values()) == pytest.approx(wanted, abs=1e-12)
        changed = [missed(weights, spared ^ {site}).mean() for site in case.sites]
        np.testing.assert_allclose(volume.table["missed_if_changed"], changed, atol=1e-12)
        sizes.add(len(spared))
    assert len(sizes) >= 3


@pytest.mark.parametrize("name", NAMES)
def test_the_cheapest_volume_equals_a_search_of_all(name):
    case = variant(name)
    rng = np.random.default_rng(0)
    cheaper = 0
    for (question, positive, weights), limit in product(patients(case), (0.05, 0.1, 0.2, 0.35)):
        levels = dict(zip(case.sites, rng.choice([0, 1, 2, 7], len(case.sites)), strict=True))
        sides = dict(zip(case.sides, rng.choice([0, 3.5], len(case.sides)), strict=True))

        def price(spared, levels=levels, sides=sides):
            treated = set(case.sites) - set(spared)
            return sum(map(levels.get, treated)) + sum(map(sides.get, {s for s, _ in treated}))

        free = [site for site in case.sites if site not in positive]
        draws = {s: missed(weights, s) for n in range(len(free) + 1) for s in combinations(free, n)}
        safe = [spared for spared in draws if np.quantile(draws[spared], 0.975) < limit]
        best = min(safe, key=lambda spared: (price(spared), draws[spared].mean()))
        cost = {" ".join(site): value for site, value in levels.items()} | sides
        volume = lp.volume(case.fit, limit=limit, cost=cost, **question)
        assert (spared_in(case, volume), volume.cost, volume.safe) == (set(best), price(best), True)
        assert volume.missed["mean"] == pytest.approx(draws[best].mean(), abs=1e-12)
        cheaper += volume.cost < price(ranked_volume(weights, case.sites, positive, limit))
    assert cheaper


def test_the_cost_of_a_site_wins_over_that_of_its_level():
    cost = {"ipsi:II": 5, "II": 2, "contra": 10}
    volume = lp.volume(variant("midline").fit, t_category=1, limit=1e-9, cost=cost)
    assert volume.cost == 5 + 2 + 4 * 1 + 10


def test_a_named_volume_is_scored_and_gains_the_positive_levels():
    case = variant("midline")
    with pytest.warns(lp.LypymcWarning, match="ipsi II is positive"):
        volume = lp.volume(
            case.fit, t_category=3, midline=True, ipsi="II", treat={"contra": "I,III"}
        )
    assert volume.treat == {"ipsi": ["II"], "contra": ["I", "III"]}
    draws = missed(case.weights(1, ct([("ipsi", "II")]), 1), spared_in(case, volume))
    assert volume.missed["mean"] == pytest.approx(draws.mean())
    assert np.quantile(draws, 0.975) > 0.1
    assert "does not meet" in repr(volume)
    named = run("volume", *PATIENT, "--treat-ipsi=II,III,IV", "--treat-contra=II", "--json")
    rest = "ipsi I or V or VII or contra I or III or IV or V or VII"
    risk = run("risk", *PATIENT, "--pattern", rest, "--json")["patterns"][rest]
    assert named["missed"] == pytest.approx({key: risk[key] for key in named["missed"]})


@pytest.mark.parametrize("name", NAMES)
def test_a_protocol_has_every_row_and_its_share(name):
    case = variant(name)
    table = lp.protocol(case.fit, limit=0.2, **further_columns(case))
    assert len(table.drop_duplicates(["t_group", "midline", "ipsi", "contra"])) == len(table)
    assert len(table) == (2 * 8 if name == "unilateral" else 4 * 64)
    np.testing.assert_allclose(table.groupby("t_group")["share"].sum(), 1)
    for row in table.iloc[::5].to_dict("records"):
        late = int(row["t_group"] == "advanced")
        midline = int(row["midline"] == "yes")
        weights = case.weights(late, ct(sites_in(row)), midline)
        spared = ranked_volume(weights, case.sites, sites_in(row), 0.2)
        assert sites_in(row, "treat_") == set(case.sites) - set(spared)
        draws = missed(weights, spared)
        shares = np.array([w.sum() for w in weights])
        if name == "given_midline":
            # The share of the status among the patients takes the place of the model's own.
            statuses = case.table["midline"][(case.table["t_category"] >= 3) == late].dropna()
            in_model = np.array(case.joints[late])[..., midline].sum(axis=(1, 2))
            shares *= (statuses == midline).mean() / in_model
        wanted = [draws.mean(), np.quantile(draws, 0.975), shares.mean()]
        assert [row["missed"], row["missed_upper"], row["share"]] == pytest.approx(wanted)


def test_the_command_writes_a_plain_table_and_a_short_one(tmp_path):
    case = variant("hpv")
    whole = tmp_path / "all.csv"
    short = tmp_path / "short.csv"
    fit = tmp_path / "fit.nc"
    lp.save_fit(case.fit, fit)
    options = ["--given=hpv_status=no", "--limit=0.3", "--quantile=mean", "--cost=contra=3,I=2"]
    assert NOTICE in run("protocol", "--fit", fit, *options, "--out", whole, "--short", short)
    table, common = (pd.read_csv(path, keep_default_na=False) for path in (whole, short))
    titles = "t_group hpv_status midline ipsi contra treat_ipsi treat_contra missed missed_upper"
    assert list(table)[:10] == [*titles.split(), "share"]
    rule = {"hpv_status": False, "limit": 0.3, "quantile": "mean", "cost": {"contra": 3, "I": 2}}
    for row in table.iloc[::17].to_dict("records"):
        patient = {key: row[key] for key in ("t_group", "midline", "ipsi", "contra")}
        volume = lp.volume(case.fit, **rule, **patient)
        assert sites_in(row, "treat_") == set(case.sites) - spared_in(case, volume)
        assert row["missed"] == pytest.approx(volume.missed["mean"], abs=1e-12)
    for group, rows in common.groupby("t_group"):
        shares = np.sort(table["share"][table["t_group"] == group])[::-1]
        np.testing.assert_array_equal(rows["share"], shares[: (shares.cumsum() < 0.95).sum() + 1])
    assert len(lp.protocol(case.fit, cover=0.95, **rule)) == len(common)


@pytest.mark.filterwarnings("ignore:All of these patients", "ignore:The fit lacks levels.*contra")
@pytest.mark.parametrize("name", ["midline", "trinary", "unilateral"])
def test_the_volumes_of_a_cohort_and_their_misses(name):
    case = variant(name)
    rows = []
    table = lp.cohort_volume(case.fit, case.cohort, limit=0.2, readings="CT")
    readings, truths = (readings_in(case.table, m).reshape(60, 6) for m in ("CT", "pathology"))
    for i, patient in enumerate(case.table.to_dict("records")):
        read, truth = (dict(zip(case.sites, x[i], strict=False)) for x in (readings, truths))
        midline = {True: 1, False: 0, None: -1}[patient["midline"]]
        weights = case.weights(patient["t_category"] >= 3, readings[i].reshape(1, 2, 3), midline)
        spared = ranked_volume(weights, case.sites, [s for s in read if read[s] == 1], 0.2)
        treated = set(case.sites) - set(spared)
        assert sites_in(table.iloc[i], "treat_") == treated
        rows.append(
            {
                "patients": any(min(read[s], truth[s]) >= 0 for s in case.sites),
                "levels": len(treated),
                "one_side_spared": len(dict(treated)) < 2 if len(case.sides) == 2 else np.nan,
                "found": any(truth[site] == 1 for site in spared),
                "expected": missed(weights, [s for s in spared if truth[s] >= 0]).mean(),
                "expected_anywhere": missed(weights, spared).mean(),
            }
        )
    naive = pd.DataFrame(rows)
    means = ["levels", "one_side_spared"]
    assert list(table["id"]) == list(case.table["id"])
    summary = [table.attrs[key] for key in ("mean_levels", "one_side_spared", "mean_missed")]
    assert summary == pytest.approx(list(naive[[*means, "expected_anywhere"]].mean()), nan_ok=True)
    naive = naive[naive["patients"]]
    misses = lp.validate(case.fit, case.cohort, readings="CT", limit=0.2).misses().loc[0.2]
    assert dict(misses) == pytest.approx(dict(naive.sum()) | dict(naive[means].mean()), nan_ok=True)


@pytest.mark.slow
def test_positive_levels_that_the_fit_lacks_are_counted(tmp_path):
    case = variant("midline")
    rows = np.arange(30)
    table = make_table(30, 7, missing=0).assign(
        CT_ipsi_VIa=rows == 2, MRI_ipsi_VI=rows == 3, pathology_contra_V=(rows > 2) & (rows < 6)
    )
    cohort = lp.read_cohort(table.assign(CT_ipsi_IIa=table["CT_ipsi_II"], CT_contra_VII=False))
    for ask in (lp.cohort_volume, lp.validate):
        with pytest.warns(lp.LypymcWarning, match=r"4 of 30 .*: ipsi VI \(2\), contra V \(3\)\. "):
            result = ask(case.fit, cohort)
    page = tmp_path / "page.html"
    lp.write_report(result, page)
    for text in (repr(result), page.read_text()):
        assert "misses cover only the levels I, II, III, on both sides" in text
        assert "have positive findings outside" in text
        assert "VI (2)" not in text


def test_a_fit_of_one_side_says_nothing_of_the_other(tmp_path):
    case = variant("unilateral")
    fit = tmp_path / "fit.nc"
    lp.save_fit(case.fit, fit)
    table = tmp_path / "t.csv"
    case.table.to_csv(table, index=False)
    output = run("volume", table, "--fit", fit, "--readings=CT", "--json")
    n = (readings_in(case.table, "CT")[:, 1] == 1).any(axis=1).sum()
    assert f"positive in {n} of 60 patients: contra I (" in output["warnings"][0]
    assert output["one_side_spared"] is None
    text = run("volume", table, "--fit", fit)
    assert "I, II, III, on the ipsilateral side" in text
    assert "spared" not in text


def test_a_sub_level_that_the_fit_lacks_is_counted():
    graph = lp.Graph(levels="IIa,III", arcs="")
    model = lp.load_model("bilateral")(random_cohort(10, 0, graph=graph), graph)
    table = random_table(10, 0, graph=graph).assign(pathology_ipsi_IIa=False)
    cohort = lp.read_cohort(table.assign(pathology_ipsi_II=table.index < 3))
    with pytest.warns(lp.LypymcWarning, match=r"3 of 10 patients: ipsi IIb \(3\)\. "):
        lp.cohort_volume(fit_at(model, random_params(model, 0)), cohort)


def test_a_block_that_is_never_positive_in_one_table_is_named(tmp_path):
    fit = variant("midline").fit
    tables = [make_table(12, seed, missing=0) for seed in (7, 8)]
    tables[1][list(tables[1].filter(like="MRI"))] = False
    for table, name in zip(tables, ("a.csv", "b.csv"), strict=True):
        table.to_csv(tmp_path / name, index=False)
    cohort = lp.read_cohort(tmp_path / "a.csv", tmp_path / "b.csv")
    for ask in (lp.cohort_volume, lp.validate):
        with pytest.warns(lp.LypymcWarning, match="b.csv: MRI is never positive"):
            ask(fit, cohort)
        ask(fit, cohort, readings="CT")


def test_volumes_for_other_subsites_come_with_a_warning():
    cohort = lp.read_cohort(make_table(10, 7).assign(subsite=["C01"] + ["C13"] * 9))
    with pytest.warns(lp.LypymcWarning, match="Most of these patients have other subsites"):
        lp.cohort_volume(variant("midline").fit, cohort)


def test_the_command_takes_tables(tmp_path):
    case = variant("midline")
    fit = tmp_path / "fit.nc"
    lp.save_fit(case.fit, fit)
    table = tmp_path / "t.csv"
    case.table.assign(id="=" + case.table["id"]).to_csv(table, index=False)
    output = run(
        "volume", table, "--fit", fit, "--readings=CT", "--out", tmp_path / "v.csv", "--json"
    )
    written = pd.read_csv(tmp_path / "v.csv")
    assert list(written["levels"]) == list(
        lp.cohort_volume(fit, case.cohort, readings="CT")["levels"]
    )
    assert output["readings"] == ["CT"]
    assert output["mean_levels"] == pytest.approx(written["levels"].mean())
    assert written["id"].str.startswith("'=").all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--cost=contra=-1"], "The cost of contra is -1.0, but must be a number of at least 0"),
        (["--cost=contra=nan"], "at least 0"),
        (["--cost=VI=2"], "VI"),
        (["--cost=contra"], "Write it as in contra=3"),
        (["--limit=10"], "between 0 and 1. Write 10% as 0.1"),
        (["--limit=0"], "between 0 and 1"),
        (["--quantile=97.5"], "between 0 and 1, or be 'mean'"),
        (["--treat-ipsi=II,VI"], "VI"),
        (["--accuracy=CT=1,1", "--finding=pathology:ipsi:II=no"], "contradict each other"),
        (["--subsite=C09"], "--given subsite=C09"),
        (["table.csv"], "leave out --plot and the options that describe one patient"),
        (["--shipped=head-and-neck"], "Give subsite"),
        (["--shipped=larynx"], "no shipped fit 'larynx'"),
    ],
)
def test_bad_questions(arguments, words):
    assert words in refusal("volume", *PATIENT, *arguments)


def test_too_many_levels_are_refused():
    graph = lp.Graph(levels="Ia,Ib,IIa,IIb,III,IV,V,VI,VII", arcs="")
    model = lp.load_model("bilateral")(random_cohort(10, 0, graph=graph), graph)
    fit = fit_at(model, random_params(model, 0))
    with pytest.raises(lp.InputError, match="subsets of 18 levels, and the limit is 16"):
        lp.volume(fit, t_category=1, limit=0.99, cost={})
    with pytest.raises(lp.InputError, match="a protocol takes at most 16 levels"):
        lp.protocol(fit)


def test_the_figure_and_the_text_show_the_volume_and_the_warnings():
    fit = lp.shipped_fit().isel(draw=slice(20), missing_dims="ignore")
    patient = {"t_category": 3, "midline": True, "ipsi": "II"}
    volume = lp.volume(fit, **patient)
    ax = lp.plots.neck(lp.risk(fit, **patient), volume=volume)
    bold = [box.get_linewidth() > 1 for box in ax.patches[1:]]
    names = [text.get_text().split()[0] for text in ax.texts[:-1] if "%" in text.get_text()]
    assert sorted(np.array(names)[bold]) == sorted([*volume.treat["ipsi"], *volume.treat["contra"]])
    for text in (repr(volume), " ".join(ax.texts[-1].get_text().split())):
        assert NOTICE in text
        assert NOTES["oropharynx"] in text
    plt.close("all")


@pytest.fixture(scope="module")
def central():
    """A table with central tumours of any midline status, and a fit to it."""
    table = make_table(40, 4)
    table.loc[:14, "central"] = True
    model = lp.load_model("central_tumors")(lp.read_cohort(table), GRAPH)
    return table, fit_at(model, random_params(model, 0))


@pytest.mark.filterwarnings("ignore:All of these patients", "ignore:These patients have no path")
def test_a_fit_of_central_tumours_takes_its_own_table(central):
    table, fit = central
    rows = table["central"].eq(True)
    mended = table.assign(central=rows, midline=table["midline"].mask(rows, True))
    n = (rows & table["midline"].eq(False)).sum()
    results = []
    for dropped in ([], list(table.filter(like="pathology"))):
        with pytest.warns(lp.LypymcWarning, match=f"from the start in {n} of the patients"):
            results.append(lp.validate(fit, lp.read_cohort(table.drop(columns=dropped))))
        results.append(lp.validate(fit, lp.read_cohort(mended.drop(columns=dropped))))
    np.testing.assert_allclose(results[0].levels["risk"], results[1].levels["risk"])
    np.testing.assert_allclose(results[2].log_scores, results[3].log_scores)
    assert results[0].in_fit == results[0].scored["patient"].nunique() == 40


def test_a_protocol_leaves_out_what_cannot_be(central):
    table = lp.protocol(central[1], central=True)
    assert (len(table), set(table["midline"])) == (2 * 64, {"yes"})
    assert list(table["t_group"]) == ["early"] * 64 + ["advanced"] * 64
    np.testing.assert_allclose(table.groupby("t_group")["share"].sum(), 1)
    for row in table.iloc[::40].to_dict("records"):
        patient = {key: row[key] for key in ("t_group", "midline", "ipsi", "contra")}
        volume = lp.volume(central[1], central=True, **patient)
        assert row["missed"] == pytest.approx(volume.missed["mean"], abs=1e-12)
