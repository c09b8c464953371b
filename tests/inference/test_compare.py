import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.special import logsumexp

import lypymc as lp
from lypymc._answers.pointwise import pointwise
from lypymc._answers.process import open_process
from lypymc._compare import holdout
from lypymc._model.density import Density
from lypymc._model.sampling import sample
from tests.helpers import fit_at, random_cohort, random_params, random_table, refusal, run
from tests.test_gallery import GRAPH, NAMES, RAW, make


@pytest.fixture(scope="module")
def rival(simulated, simulated_fit):
    """Another model, fitted to the same patients in reverse."""
    table, path = simulated_fit.with_name("reversed.csv"), simulated_fit.with_name("=rival.nc")
    simulated._take(np.arange(len(simulated))[::-1]).to_csv(table)
    run("fit", table, "--model", "no_midline_effect", "--seed", 1, "--draws", 500, "--out", path)
    return path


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
    process = open_process(fit_at(model, params))
    probability, rows = pointwise(process, process.patients)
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


def test_cross_validation_equals_fits_without_each_hospital(simulated):
    graph = lp.Graph(levels="II,III")
    cohort = simulated.select("hospital != 'Süd-West'")
    models = {name: lp.load_model(name) for name in ("midline", "bilateral", "hierarchical")}
    table = lp.cross_validate(models, cohort, graph, draws=300, seed=0)
    rest, held = cohort.select("hospital != 'North'"), cohort.select("hospital == 'North'")
    posterior = sample(
        Density(lp.midline_model(rest, graph)), draws=300, tune=300, chains=4, seed=1
    )["posterior"]
    for kind, name in (("joint", "midline"), ("given", "given_midline")):
        fit = xr.DataTree.from_dict({"posterior": posterior.to_dataset()})
        logp = pm.compute_log_likelihood(
            fit, model=lp.load_model(name)(held, graph), progressbar=False
        )
        scores = logsumexp(logp["log_likelihood"]["findings"].values, axis=(0, 1)) - np.log(1200)
        assert table.loc[("midline", "North"), kind] == pytest.approx(scores.sum(), abs=0.5)
        assert table.loc[("midline", "North"), f"{kind}_se"] == pytest.approx(
            holdout.standard_error(scores), rel=0.03
        )
    total = table.xs("total", level="held_out")
    assert np.isnan(total.loc["bilateral", "joint"])
    assert total.loc["bilateral", "given_diff"] < -total.loc["bilateral", "given_diff_se"]
    assert abs(total.loc["hierarchical", "joint_diff"]) < 10
