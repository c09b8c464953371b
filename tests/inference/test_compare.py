import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.stats import chi2

import lypymc as lp
from analysis.real import take
from lypymc._answers.pointwise import pointwise
from lypymc._compare.folds import cross_validation
from lypymc._fits.reader import open_fit
from lypymc._inference.density import Density
from lypymc._inference.idle_parameters import with_idle_redrawn
from lypymc._inference.sampling.nuts import sample
from tests.helpers import fit_at, random_cohort, random_params, random_table, refusal, run
from tests.models.test_gallery import GRAPH, NAMES, RAW, make
from tests.monte_carlo import ESTIMATED, SEED, noisy_pareto_k, z


@pytest.fixture(scope="module")
def rival(simulated, simulated_fit):
    """Another model, fitted to the same patients in reverse."""
    table, path = simulated_fit.with_name("reversed.csv"), simulated_fit.with_name("=rival.nc")
    take(simulated, np.arange(len(simulated))[::-1]).to_csv(table)
    run("fit", table, "--model", "no_midline_effect", "--seed", 1, "--draws", 500, "--out", path)
    return path


@noisy_pareto_k
def test_compare(simulated, simulated_fit, rival, tmp_path):
    outputs = ["--out", tmp_path / "t.csv", "--plot", tmp_path / "t.png", "--json"]
    best, other = run("compare", rival, simulated_fit, *outputs)["models"]
    assert (best["model"], best["log_bayes_factor"]) == ("fit", 0)
    assert other["log_bayes_factor"] == pytest.approx(other["log_evidence"] - best["log_evidence"])
    assert other["probability"] / best["probability"] == pytest.approx(
        np.exp(other["log_bayes_factor"])
    )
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
    assert best["elpd_loo"] == pytest.approx(loos[0].elpd, abs=0.05)
    assert other["elpd_diff"] == pytest.approx(difference.sum(), abs=0.05)
    assert other["elpd_diff_se"] == pytest.approx(
        np.sqrt(len(difference) * difference.var()), rel=0.01
    )
    assert "at least two" in refusal("compare", rival, rival)


@pytest.mark.parametrize("name", NAMES)
def test_a_fit_alone_gives_each_patients_likelihood(name):
    model, params, _ = make(name, random_cohort(30, 7, graph=GRAPH, modalities=RAW, missing=0.4))
    record = open_fit(fit_at(model, params))
    probability, rows = pointwise(record, record.patients)
    assert np.log(probability[0, rows]).sum() == pytest.approx(lp.log_likelihood(model, params))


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
        wanted = cross_validation.standard_error(scores)
        assert abs(row[f"{kind}_se"] - wanted) < z(4, ESTIMATED) * np.sqrt(3 * (each**2).sum())
    total = table.xs("total", level="held_out")
    assert total.loc["bilateral", ["joint", "joint_mcse", "joint_diff_mcse"]].isna().all()
    assert total.loc["bilateral", "given_diff"] == pytest.approx(total["given"].diff().iloc[1])
    assert total["given_diff_mcse"].tolist() == pytest.approx([0, np.hypot(*total["given_mcse"])])


def by_hospital(cohort, graph):
    """One rate for each hospital and nothing shared, so a new hospital has a closed form."""
    with pm.Model(coords=graph.coords | {"hospital": cohort.labels("hospital")}) as model:
        b = pm.Beta("b", 2, 3, dims=("hospital", "level"))
        lp.observe(cohort, lp.Spread(graph, b_ipsi=lp.by("hospital", b)), times=[0, 1])
    return model


def test_a_new_hospital_is_integrated_with_more_draws_and_the_stated_error_holds():
    graph = lp.Graph(levels="II")
    cohort = random_cohort(60, 0, graph=graph, missing=0).select("hospital != 'North'")
    involved = cohort.consensus(graph).values[:, 0, 0]
    tables = [
        lp.cross_validate({"m": by_hospital}, cohort, graph, draws=200, seed=SEED + seed)
        for seed in range(30)
    ]
    values, errors = np.array([t.loc[("m", "total"), ["given", "given_mcse"]] for t in tables]).T
    squares = (((values - np.log(np.where(involved, 0.4, 0.6)).sum()) / errors) ** 2).sum()
    assert 5e-5 < chi2.cdf(squares, len(values)) < 1 - 5e-5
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
    with model:
        pm.Normal("z", pm.math.floor(1000 * step), observed=1)
    assert len(list(with_idle_redrawn(Density(model), points, 2, rng))) == 1


def test_a_hierarchical_model_runs_longer_and_agrees_between_seeds(simulated):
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
