"""Answers from whatever draws a notebook holds, and how things show there."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.optimize import minimize_scalar
from scipy.special import expit

import lypymc as lp
from tests.helpers import fit_at, random_cohort, random_table, run
from tests.monte_carlo import SEED, assert_within

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(Do not trust|Draw more|draws diverged|The chains have not|Importance sampling)",
    "ignore:Estimated shape parameter",
)
GRAPH = lp.Graph(levels="II,III")
TIMES = lp.binomial_times(0.3)
UNREAD = {"modality": None}
QUICK = {"draws": 300, "tune": 200, "seed": SEED, "progress": False}
NO_EVIDENCE = "cannot come from an approximation"


def build(cohort, t=0.1, scale=1):
    with pm.Model(coords=GRAPH.coords) as model:
        b = pm.Uniform("b", dims="level")
        lp.observe(cohort, lp.Spread(GRAPH, b_ipsi=b * scale, t=[t]), times=TIMES)
    return model


@pytest.fixture(scope="module")
def cohort():
    return random_cohort(80, 0, graph=GRAPH)


@pytest.fixture(scope="module")
def model(cohort):
    return build(cohort)


@pytest.fixture(scope="module")
def fit(model):
    return lp.sample(model, **QUICK, log_likelihood=True, replicates=True)


def assert_answers(draws, b):
    """Level II has no parent, so it stays healthy only if the tumour misses it in every step."""
    b = np.ravel(b.sel(level="II") if isinstance(b, xr.DataArray) else b[0])
    wanted = 1 - (1 - b[:, None]) ** np.arange(len(TIMES)) @ TIMES
    np.testing.assert_allclose(lp.risk(draws, "ipsi II", **UNREAD).values.ravel(), wanted)


def assert_approximate(draws, model):
    with model:
        assert_answers(draws, draws["posterior/b"] if "posterior" in draws else draws["b"])
        with pytest.raises(lp.InputError, match=NO_EVIDENCE):
            lp.evidence(draws)


@pytest.mark.parametrize("way", ["extract", "thin"])
def test_selected_draws(model, fit, way):
    draws = az.extract(fit, num_samples=50) if way == "extract" else az.thin(fit, factor=3)
    assert_approximate(draws, model)
    with pytest.raises(lp.InputError, match="Other draws work inside `with model:`"):
        lp.risk(draws, **UNREAD)
    inside = fit.copy()
    inside["posterior"] = draws.reset_index("sample") if way == "extract" else draws
    assert_answers(inside, draws["b"])


def test_evidence_where_only_the_posterior_was_thinned(model, fit):
    thinned = fit.copy()
    thinned["posterior"] = az.thin(fit, factor=2)
    evidence = lp.evidence(thinned, model, seed=SEED)
    error = np.hypot(evidence.se, fit.attrs["log_evidence_se"])
    assert_within(evidence.log_evidence, fit.attrs["log_evidence"], error)


def test_draws_of_another_model_are_refused(cohort, fit):
    with build(cohort, scale=0.5), pytest.raises(lp.InputError, match="from another model"):
        lp.risk(az.extract(fit), **UNREAD)
    with lp.midline_model(cohort, GRAPH), pytest.raises(lp.InputError, match="lack b_ipsi"):
        lp.risk(az.extract(fit), **UNREAD)


def test_prior_draws_without_their_record_say_so(model):
    b = np.random.default_rng(0).random((1, 100, 2))
    data = xr.Dataset({"b": (("chain", "draw", "level"), b)}, {"level": ["II", "III"]})
    tree = xr.DataTree.from_dict({"prior": data})
    for draws in (tree, tree["prior"], az.extract(tree, group="prior")):
        with model, pytest.warns(lp.LypymcWarning, match="prior") as warned:
            assert lp.risk(draws, **UNREAD)["from_prior"].all()
        assert "come from the prior" in str(warned[-1].message)


def test_draws_without_their_record_keep_their_labels(cohort):
    with pm.Model(coords=GRAPH.coords | {"sex": ["female", "male"]}) as model:
        b = lp.by("sex", pm.Uniform("b", dims=("sex", "level")))
        lp.observe(cohort, lp.Spread(GRAPH, b_ipsi=b, t=[0.1]), times=[0, 1])
        draws = fit_at(model, {"b": np.array([[0.1, 0.2], [0.3, 0.4]])})["posterior/b"]
        for form in (lambda x: x, xr.DataArray.to_dataset, lambda x: {"b": x.squeeze()}):
            risk = lp.risk(form(draws.transpose(..., "sex")), sex="male", **UNREAD)
            np.testing.assert_allclose(risk.values.ravel(), [0.3, 0.4])
            with pytest.raises(lp.InputError, match="labels III, II along 'level'"):
                lp.risk(form(draws.sel(level=["III", "II"])), sex="male", **UNREAD)


@pytest.mark.filterwarnings("ignore:`find_MAP` will")
def test_a_mode_claims_no_interval_and_no_leave_one_out(model, fit):
    mode = pm.find_MAP(model=model, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"})
    assert_approximate(mode, model)
    with model:
        assert "97.5%" not in repr(lp.risk(mode, **UNREAD))
        with pytest.warns(lp.LypymcWarning) as warned:
            table = lp.compare({"mode": mode, "fit": fit})
    assert table.loc["mode", ["log_evidence", "elpd_loo"]].isna().all()
    words = " ".join(str(w.message) for w in warned if str(w.message).startswith("mode"))
    assert "evidence cannot come from such draws" in words
    assert "Draw more" not in words
    assert "Call lypymc.evidence" not in words


@pytest.mark.slow
def test_advi():
    # PyTensor takes long to compile ADVI, whose fitting test_backends.py covers.
    model = build(random_cohort(30, 0, graph=GRAPH))
    assert_approximate(pm.MeanField(model=model).sample(200, random_seed=SEED), model)


@pytest.mark.parametrize("resampling", ["psis", None])
@pytest.mark.filterwarnings("ignore::UserWarning:pymc_extras")
def test_pathfinder(model, resampling):
    extras = pytest.importorskip("pymc_extras", reason="it needs an older PyMC; see .ci/lowest")
    options = {"parallel": False, "vectorize_logp": False, "progressbar": False}
    draws = extras.fit_pathfinder(
        model, importance_sampling=resampling, random_seed=SEED, **options
    )
    assert_approximate(draws, model)
    assert_answers(draws, draws["posterior/b"])


def test_the_paths_of_pathfinder_are_no_chains(model, fit, tmp_path):
    paths = fit.drop_nodes("sample_stats").assign(pathfinder=xr.DataTree(xr.Dataset({"paths": 4})))
    paths.attrs = {}
    assert_approximate(paths, model)
    lp.save_fit(paths, tmp_path / "paths.nc")
    with pytest.warns(lp.LypymcWarning, match="paths: (These draws come from an|The evidence can)"):
        lp.compare({"paths": tmp_path / "paths.nc", "fit": fit})


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_zarr(fit, tmp_path, version):
    path = tmp_path / "fit.zarr"
    fit.to_zarr(path, zarr_format=version, consolidated=False)
    assert_answers(path, fit["posterior/b"])
    assert lp.load_fit(path).attrs == fit.attrs
    output = run("risk", "--fit", path, "--t-category", 1, "--midline", "unknown", "--json")
    assert output["risk"]["ipsi"]["II"]["mean"] == pytest.approx(
        float(lp.risk(fit, "ipsi II", t_category=1).mean())
    )


def test_a_damaged_zarr_store_is_named(tmp_path):
    path = tmp_path / "fit.zarr"
    path.mkdir()
    for _ in ("empty", "damaged"):
        with pytest.raises(lp.InputError, match="as a Zarr store"):
            lp.risk(path)
        (path / "zarr.json").write_text("{")


@pytest.mark.filterwarnings("ignore:Data(Tree.ds|set.to_array)")  # Inside ArviZ.
def test_a_statistic_keeps_each_patient_with_their_own_likelihood(fit):
    is_read = fit["observed_data/findings"].sel(site="ipsi III").values >= 0
    assert 0 < is_read.sum() < len(is_read)
    finding = lp.statistic(fit, "ipsi III")
    for group in ("observed_data", "posterior_predictive", "log_likelihood"):
        wanted = fit[group]["findings"]
        wanted = wanted.sel(site="ipsi III") if "site" in wanted.dims else wanted
        assert list(finding[group]) == ["ipsi III"]
        np.testing.assert_array_equal(finding[group]["ipsi III"], wanted.values[..., is_read])
    count = lp.statistic(fit, "involved_ipsi")
    np.testing.assert_array_equal(
        count["observed_data/involved_ipsi"], (fit["observed_data/findings"] == 1).sum("site")
    )
    # A count's PIT is spread over its own probability, so it lies between these two.
    drawn, observed = (count[g]["involved_ipsi"] for g in ("posterior_predictive", "observed_data"))
    weights = az.loo(count, pointwise=True).log_weights
    weights = np.exp(weights) / np.exp(weights).sum(("chain", "draw"))
    below, upto = (
        (weights * x).sum(("chain", "draw")) for x in (drawn < observed, drawn <= observed)
    )
    pit = az.loo_pit(count)["involved_ipsi"]
    assert ((below - 1e-6 <= pit) & (pit <= upto + 1e-6)).all()
    with pytest.raises(lp.InputError, match="ipsi III"):
        lp.statistic(fit, "ipsi IIII")


@pytest.fixture(scope="module")
def rivals(cohort):
    """One has too little spread from II to III and one too much, so both get weight."""
    ways = {"low": 0.0, "high": 0.06}
    return {n: lp.sample(build(cohort, t), **QUICK, log_likelihood=True) for n, t in ways.items()}


@pytest.mark.parametrize("how", ["stacking", "evidence", {"high": 3, "low": 1}], ids=str)
def test_averaging_against_a_hand_computation(rivals, how):
    if how == "stacking":
        low, high = (np.exp(az.loo(f, pointwise=True).elpd_i.values) for f in rivals.values())
        loss = lambda w: -np.log(w * low + (1 - w) * high).sum()  # noqa: E731
        share = minimize_scalar(loss, bounds=(0, 1)).x
    elif how == "evidence":
        share = expit(rivals["low"].attrs["log_evidence"] - rivals["high"].attrs["log_evidence"])
    else:
        share = 0.25
    averaged = lp.average_risk(rivals, "ipsi III", weights=how, ipsi="II")
    # ArviZ smooths with another relative efficiency.
    np.testing.assert_allclose(averaged["weight"], [share, 1 - share, 1], atol=0.01)
    by_model = {
        name: lp.risk(f, "ipsi III", ipsi="II").values.ravel() for name, f in rivals.items()
    }
    for name, draws in by_model.items():
        np.testing.assert_array_equal(averaged.sel(model=name)[0], draws)
    mixture = averaged.sel(model="average").values[0]
    weights = averaged["weight"].values[:2]
    for draws, weight in zip(by_model.values(), weights, strict=True):
        assert np.isin(mixture, draws).mean() == pytest.approx(weight, abs=1 / len(mixture))
    wanted = weights @ [draws.mean() for draws in by_model.values()]
    assert_within(mixture.mean(), wanted, az.mcse(averaged.sel(model="average").values))


@pytest.mark.parametrize(
    ("weights", "words"), [("bma", "Choose from"), ({"low": 1}, "for each of low, high")]
)
def test_bad_weights(rivals, weights, words):
    with pytest.raises(lp.InputError, match=words):
        lp.average_risk(rivals, weights=weights)


def test_a_risk_shows_a_table_and_stays_an_array(fit):
    risk = lp.risk(fit, ipsi="II")
    draws = risk.sel(side="ipsi", level="III").values
    numbers = [f"{x:.1%}" for x in (draws.mean(), *np.quantile(draws, [0.025, 0.975]))]
    assert repr(risk).splitlines()[3].split() == ["III", *numbers]
    assert all(f"<td>{number}</td>" in risk._repr_html_() for number in numbers)
    assert isinstance(risk, xr.DataArray)
    for other in (risk.mean(("chain", "draw")), risk > 0.1):
        assert repr(other).startswith("<xarray.")
        assert "xr-wrap" in other._repr_html_()


def test_a_users_text_stays_text(rivals, browser, tmp_path):
    name = "<img src=x onerror=alert(1)>"
    fits = dict(zip([name, "b"], rivals.values(), strict=True))
    risk = lp.average_risk(fits, weights={name: 1, "b": 2}).assign_attrs(note=name)
    cohort = lp.read_cohort(random_table(20, 0).assign(hospital=name))
    shown = "".join(f"<div>{x._repr_html_()}</div>" for x in (risk, cohort))
    (tmp_path / "page.html").write_text(f"<meta charset=utf-8>{shown}", encoding="utf-8")
    with browser(tmp_path / "page.html") as page:
        assert page.locator("img").count() == 0
        assert page.inner_text("div").count(name) == 2
        assert "0.33" in page.inner_text("table")


def test_the_words_of_a_model_show_what_was_written():
    with pm.Model():
        b = pm.Uniform("b", shape=2)
        spread = lp.Spread(GRAPH, b_ipsi=lp.by("sex", {"male": b, "female": b / 2}), t=[0.125])
    assert repr(spread).splitlines() == [
        "Spread(",
        "    Graph(levels='II,III', arcs='II-III'),",
        "    b_ipsi=by('sex', {'male': b, 'female': f(b)}),",
        "    t=[0.125],",
        ")",
    ]
    for graph in (GRAPH, lp.Graph(), lp.Graph(levels="II,III", arcs=[])):
        assert eval(repr(graph), {"Graph": lp.Graph}) == graph
    errors = {"se": 0.011, "importance_se": 0.02, "pareto_k": 0.3}
    assert repr(lp.Evidence(log_evidence=-12.346, importance=-12.351, **errors)) == (
        "Log evidence -12.35 ± 0.01 (importance sampling: -12.35 ± 0.02, Pareto k 0.30)."
    )
