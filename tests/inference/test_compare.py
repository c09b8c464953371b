import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pymc.dims as pmd
import pytest
import xarray as xr
from scipy import stats

import lypymc as lp
from analysis.real import take
from lypymc._answers.pointwise import pointwise
from lypymc._compare.folds import cross_validation
from lypymc._fits.reader import open_fit
from lypymc._inference.density import Density
from lypymc._inference.idle_parameters import with_idle_redrawn
from lypymc._inference.sampling.nuts import sample
from tests.helpers import (
    INTERPRETED,
    fit_at,
    random_cohort,
    random_params,
    random_table,
    refusal,
    run,
)
from tests.models.test_gallery import GRAPH, NAMES, RAW, make
from tests.monte_carlo import ESTIMATED, SEED, assert_within, noisy_pareto_k, sd_ratio_range, z


@pytest.fixture(scope="module")
def rival(simulated, simulated_fit):
    """Another model, fitted to the same patients in reverse."""
    table, path = simulated_fit.with_name("reversed.csv"), simulated_fit.with_name("=rival.nc")
    take(simulated, np.arange(len(simulated))[::-1]).to_csv(table)
    run("fit", table, "--model", "no_midline_effect", "--seed", 1, "--draws", 500, "--out", path)
    return path


@pytest.mark.slow
@noisy_pareto_k
def test_compare(simulated, simulated_fit, rival, tmp_path):
    outputs = ["--out", tmp_path / "t.csv", "--plot", tmp_path / "t.png", "--json"]
    best, other = run("compare", rival, simulated_fit, *outputs)["models"]
    assert (best["model"], best["log_bayes_factor"]) == ("fit", 0)
    stored = pd.DataFrame([lp.load_fit(path).attrs for path in (simulated_fit, rival)])
    log_factor = stored["log_evidence"][1] - stored["log_evidence"][0]
    assert [best["log_evidence"], other["log_evidence"]] == stored["log_evidence"].tolist()
    assert [best["se"], other["se"]] == stored["log_evidence_se"].tolist()
    assert other["log_bayes_factor"] == pytest.approx(log_factor)
    assert [best["log_bayes_factor_se"], other["log_bayes_factor_se"]] == pytest.approx(
        [0, np.hypot(*stored["log_evidence_se"])]
    )
    # As logarithms, since any two tiny probabilities are approximately equal.
    assert np.log(other["probability"] / best["probability"]) == pytest.approx(log_factor)
    assert best["probability"] + other["probability"] == pytest.approx(1)
    assert pd.read_csv(tmp_path / "t.csv")["model"].tolist() == ["fit", "'=rival"]
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
    loos = []
    for path, name in ((simulated_fit, "midline"), (rival, "no_midline_effect")):
        fit = lp.load_fit(path)
        loos.append(
            az.loo(
                pm.compute_log_likelihood(
                    fit, model=lp.load_model(name)(simulated), progressbar=False
                ),
                pointwise=True,
            )
        )
    difference = (loos[1].elpd_i - loos[0].elpd_i).values
    # The draws are the same. Only the length of the smoothed tail differs, as it is estimated.
    for row, loo in zip((best, other), loos, strict=True):
        assert row["elpd_loo"] == pytest.approx(loo.elpd, abs=0.02)
        centred = loo.elpd_i.values - loo.elpd_i.values.mean()
        assert row["elpd_se"] == pytest.approx(np.linalg.norm(centred), rel=1e-3)
    assert other["elpd_diff"] == pytest.approx(difference.sum(), abs=0.02)
    assert other["elpd_diff_se"] == pytest.approx(
        np.sqrt(len(difference) * difference.var()), rel=0.01
    )
    assert "at least two" in refusal("compare", rival, rival)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_fit_alone_gives_each_patients_likelihood(name):
    model, params, _ = make(name, random_cohort(30, 7, graph=GRAPH, modalities=RAW, missing=0.4))
    fit = fit_at(model, params)
    record = open_fit(fit)
    probability, rows = pointwise(record, record.patients)
    assert np.log(probability[0, rows]).sum() == pytest.approx(lp.log_likelihood(model, params))
    # A sum would not notice patients in the wrong order.
    findings = model["findings"]
    logp = pm.logp(findings, model.rvs_to_values[findings].data)
    draw = {rv: fit["posterior"][rv.name].values[0, 0] for rv in model.free_RVs}
    wanted = logp.eval(draw, mode=INTERPRETED, on_unused_input="ignore")
    np.testing.assert_allclose(np.log(probability[0, rows]), wanted, atol=1e-10)


@pytest.mark.slow
def test_other_data_is_refused():
    table = random_table(30, 0, graph=GRAPH)

    def fit(name="midline", table=table, graph=GRAPH):
        model = lp.load_model(name)(lp.read_cohort(table), graph)
        return fit_at(model, random_params(model, 0))

    changed, extra = table.copy(), fit()
    changed.loc[0, "pathology_ipsi_II"] = True
    extra["observed_data"]["survival"] = xr.DataArray([1.0])
    for other, words in (
        (fit(table=table[:-1]), "30 and 29 patients"),
        (fit(table=changed), "1 patients differ"),
        (fit(graph=lp.Graph(levels="II,III")), "levels are I, II, III in one and II, III"),
        (fit("trinary"), "the consensus in one and raw pathology"),
        (fit("bilateral"), "midline status is data in a only"),
        (fit("given_midline"), "midline status is data in a only"),
        (fit("central_tumors"), "midline status differs"),
        (fit("unilateral"), "sides are"),
        (extra, "differ in survival"),
    ):
        with pytest.raises(lp.InputError, match=words):
            lp.compare({"a": fit(), "b": other})


def held_out_scores(posterior, model):
    """Through PyMC: each patient's log predictive probability, its error, and that of the sum."""
    fit = xr.DataTree.from_dict({"posterior": posterior})
    logp = pm.compute_log_likelihood(fit, model=model, progressbar=False)["log_likelihood"]
    probability = np.exp(logp["findings"])
    mean = probability.mean(("chain", "draw"))
    ratio = probability / mean
    return np.log(mean.values), az.mcse(ratio).values, float(az.mcse(ratio.sum("patient").values))


@pytest.mark.slow
def test_cross_validation_equals_fits_without_each_hospital(simulated):
    graph = lp.Graph(levels="II,III")
    cohort = simulated.select("hospital != 'Süd-West'")
    models = {name: lp.load_model(name) for name in ("midline", "bilateral")}
    table = lp.cross_validate(models, cohort, graph, draws=1000, seed=SEED)
    rest, held = cohort.select("hospital != 'North'"), cohort.select("hospital == 'North'")
    fit = sample(Density(lp.midline_model(rest, graph)), draws=2000, tune=300, chains=4, seed=SEED)
    row = table.loc["midline", "North"]
    for kind, name in (("joint", "midline"), ("given", "given_midline")):
        scores, each, error = held_out_scores(
            fit["posterior"].to_dataset(), lp.load_model(name)(held, graph)
        )
        assert (
            abs(row[kind] - scores.sum())
            < z(4, ESTIMATED) * np.hypot(error, row[f"{kind}_mcse"])
            < 1
        )
        # The standard error is the length of the centred scores. Its fit has half of these draws.
        wanted = np.linalg.norm(scores - scores.mean())
        assert abs(row[f"{kind}_se"] - wanted) < z(4, ESTIMATED) * np.sqrt(3 * (each**2).sum())
    total = table.xs("total", level="held_out")
    assert total.loc["bilateral", ["joint", "joint_mcse", "joint_diff_mcse"]].isna().all()
    assert total.loc["bilateral", "given_diff"] == pytest.approx(total["given"].diff().iloc[1])
    assert total["given_diff_mcse"].tolist() == pytest.approx([0, np.hypot(*total["given_mcse"])])


def with_prior(alpha, beta):
    """One rate for all and one step, so that a held-out patient's chance has a closed form."""

    def build(cohort, graph):
        with pm.Model(coords=graph.coords) as model:
            b = pm.Beta("b", alpha, beta, dims="level")
            lp.observe(cohort, lp.Spread(graph, b_ipsi=b), times=[0, 1])
        return model

    return build


def test_every_column_of_a_cross_validation_has_its_closed_form():
    graph, priors = lp.Graph(levels="II"), {"flat": (1, 1), "low": (4, 40)}
    north = np.arange(50) < 20
    involved = np.where(north, np.arange(50) < 16, np.arange(50) >= 40)
    columns = {"hospital": np.where(north, "North", "South"), "pathology_ipsi_II": involved}
    cohort = lp.read_cohort(pd.DataFrame(columns).assign(t_category=2, midline=False))
    models = {name: with_prior(*prior) for name, prior in priors.items()}
    table = lp.cross_validate(models, cohort, graph, draws=1000, seed=SEED)

    # Each patient's score, and its Monte Carlo error if a quarter of the 4,000 draws is effective.
    scores, errors = {}, {}
    for name, (alpha, beta) in priors.items():
        scores[name], errors[name] = np.zeros(50), np.zeros(50)
        for held in (north, ~north):
            posterior = stats.beta(alpha + involved[~held].sum(), beta + (~involved[~held]).sum())
            chance = np.where(involved[held], posterior.mean(), 1 - posterior.mean())
            scores[name][held] = np.log(chance)
            errors[name][held] = posterior.std() / np.sqrt(1000) / chance
    difference = scores["low"] - scores["flat"]
    for group, rows in {"North": north, "South": ~north, "total": north | ~north}.items():
        for name, column, values, error in [
            ("flat", "given", scores["flat"], errors["flat"]),
            ("low", "given", scores["low"], errors["low"]),
            ("low", "given_diff", difference, np.hypot(errors["flat"], errors["low"])),
        ]:
            row, values = table.loc[name, group], values[rows]
            assert row["patients"] == len(values)
            assert_within(row[column], values.sum(), row[f"{column}_mcse"], among=18)
            assert row[f"{column}_mcse"] < error[rows].sum()
            wanted = np.linalg.norm(values - values.mean())
            assert_within(row[f"{column}_se"], wanted, np.linalg.norm(error[rows]), among=18)
    assert (table.loc["flat"].filter(like="given_diff") == 0).all(axis=None)


@pytest.mark.parametrize(("target", "wanted"), [(100, [500]), (1e-6, [500, 4000])])
def test_a_fit_runs_again_and_longer_only_for_too_large_an_error(target, wanted, monkeypatch):
    lengths, run_nuts = [], cross_validation.run_nuts

    def counted(density, *, draws, **options):
        lengths.append(draws)
        return run_nuts(density, draws=draws, **options)

    monkeypatch.setattr(cross_validation, "run_nuts", counted)
    monkeypatch.setattr(cross_validation, "_TARGET_ERROR", target)
    monkeypatch.setattr(cross_validation.convergence, "converged", lambda points: True)
    graph = lp.Graph(levels="II")
    cohort = random_cohort(60, 0, graph=graph, missing=0).select("hospital != 'North'")
    lp.cross_validate({"m": with_prior(2, 3)}, cohort, graph, seed=SEED)
    assert lengths == 2 * wanted


def by_hospital(cohort, graph):
    """One rate for each hospital and nothing shared, so a new hospital has a closed form."""
    with pm.Model(coords=graph.coords | {"hospital": cohort.labels("hospital")}) as model:
        b = pm.Beta("b", 2, 3, dims=("hospital", "level"))
        lp.observe(cohort, lp.Spread(graph, b_ipsi=lp.by("hospital", b)), times=[0, 1])
    return model


@pytest.mark.slow
def test_a_new_hospital_is_integrated_with_more_draws_and_the_stated_error_holds():
    graph = lp.Graph(levels="II")
    cohort = random_cohort(60, 0, graph=graph, missing=0).select("hospital != 'North'")
    involved = cohort.consensus(graph).values[:, 0, 0]
    tables = [
        lp.cross_validate({"m": by_hospital}, cohort, graph, draws=200, seed=SEED + seed)
        for seed in range(20)
    ]
    values, errors = np.array([t.loc[("m", "total"), ["given", "given_mcse"]] for t in tables]).T
    squares = (((values - np.log(np.where(involved, 0.4, 0.6)).sum()) / errors) ** 2).sum()
    assert 5e-5 < stats.chi2.cdf(squares, len(values)) < 1 - 5e-5
    # What 800 independent draws would leave. Eight of each leave about a third of that.
    slopes = (
        pd.Series(np.where(involved, 1 / 0.4, -1 / 0.6)).groupby(cohort.table["hospital"]).sum()
    )
    assert errors.mean() < 0.5 * 0.2 * np.sqrt((slopes**2).sum() / 800)


def test_only_parameters_that_the_data_ignore_are_drawn_again():
    with pm.Model() as model:
        mean = pm.Normal("mean")
        effect, step = pm.Normal("effect", mean, 0.01, shape=2), pm.Normal("step")
        pm.Normal("y", effect[0], observed=1)
    points, rng = np.random.default_rng(0).normal(size=(50, 4)), np.random.default_rng(SEED)
    first, second = with_idle_redrawn(Density(model), points, 2, rng)
    assert (first["mean"] == second["mean"]).all()
    assert (first["effect"][:, 0] == second["effect"][:, 0]).all()
    assert (abs(second["effect"][:, 1] - first["mean"]) < 0.01 * 6).all()
    # Their spread is the prior's, and they owe nothing to the draws that they replace.
    low, high = sd_ratio_range(50, 3)
    for standard in ((second["effect"][:, 1] - first["mean"]) / 0.01, second["step"]):
        assert low < np.sqrt(np.mean(standard**2)) < high
    assert_within(np.corrcoef(first["step"], second["step"])[0, 1], 0, 1 / np.sqrt(50), among=3)
    with model:
        pm.Normal("z", pm.math.floor(1000 * step), observed=1)
    assert len(list(with_idle_redrawn(Density(model), points, 2, rng))) == 1


def test_a_column_that_the_builder_makes_from_findings_is_refused():
    def build(cohort, graph):
        is_positive = (cohort.consensus(graph) == 1).any(("side", "level"))
        with pm.Model(coords=graph.coords | {"positive": ["no", "yes"]}) as model:
            b_ipsi = lp.by("positive", pm.Uniform("b", dims=("positive", "level")))
            spread = lp.Spread(graph, b_ipsi=b_ipsi)
            lp.observe(cohort.assign(positive=is_positive.values), spread, times=[0, 1])
        return model

    graph = lp.Graph(levels="II")
    with pytest.raises(lp.InputError, match="makes the column positive from findings"):
        lp.cross_validate({"leaking": build}, random_cohort(120, 0, graph=graph), graph)


def test_parameters_of_pymc_dims_keep_their_draws():
    with pm.Model(coords={"hospital": ["North", "South"]}) as model:
        effect = pmd.Normal("effect", dims="hospital")
        pm.Normal("y", effect.values[0], observed=1)
    rng = np.random.default_rng(0)
    points = rng.normal(size=(5, 2))
    (draws,) = with_idle_redrawn(Density(model), points, 2, rng)
    np.testing.assert_array_equal(draws["effect"], points)


@pytest.mark.slow
def test_a_hierarchical_model_agrees_between_seeds(simulated):
    cohort, models = (
        simulated.select("hospital != 'Süd-West'"),
        {"h": lp.load_model("hierarchical")},
    )
    (a, b), (error_a, error_b) = np.array(
        [
            lp.cross_validate(models, cohort, lp.Graph(levels="II,III"), seed=SEED + seed).loc[
                ("h", "total"), ["joint", "joint_mcse"]
            ]
            for seed in range(2)
        ]
    ).T
    assert abs(a - b) < z(1, ESTIMATED) * np.hypot(error_a, error_b)
    assert max(error_a, error_b) < 1
