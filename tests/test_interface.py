"""What has been released keeps working: names, signatures, flags, JSON keys and stored files."""

import dataclasses
import inspect
import json
import shutil
import sys

import h5py
import numpy as np
import pytest

import lypymc as lp
from lypymc._cli.main import main
from tests.helpers import PUBLISHED, ROOT, random_table, refusal, run

SAMPLES = ROOT / "tests" / "samples"


def signature(function):
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()
    ]
    # Keyword-only options stand on lines of their own, so that a new one changes no line.
    positional = [p for p in parameters if p.kind != p.KEYWORD_ONLY]
    return [
        str(inspect.Signature(positional)),
        *(f" {p}" for p in parameters if p not in positional),
    ]


def interface():
    for module in (lp, lp.plots, lp.lyscripts):
        for name in module.__all__:
            item, full = getattr(module, name), f"{module.__name__}.{name}"
            yield full
            if inspect.isfunction(item) or item in (lp.Graph, lp.Modality, lp.Spread):
                yield from (full + part for part in signature(item))
            if inspect.isclass(item):
                fields = (
                    [f.name for f in dataclasses.fields(item)]
                    if dataclasses.is_dataclass(item)
                    else []
                )
                for member in {*fields, *(key for key in vars(item) if key[0] != "_")}:
                    method = getattr(item, member, None)
                    parts = signature(method) if inspect.isfunction(method) else [""]
                    yield from (f"{full}.{member}{part}" for part in parts)
    for name, command in main.commands.items():
        for option in command.params:
            default = f" = {option.default}" if type(option.default) in (str, int, float) else ""
            yield f"lypymc {name} {option.opts[0]}{' (required)' * option.required}{default}"


def test_the_interface_is_pinned():
    assert sorted(interface()) == (ROOT / "tests" / "interface.txt").read_text().splitlines()


def test_json_keys(simulated_fit, tmp_path):
    table, fit = simulated_fit.with_name("cohort.csv"), tmp_path / "other.nc"
    (tmp_path / "p.json").write_text(json.dumps(PUBLISHED))
    both = tmp_path / "both.csv"
    random_table(30, 1, modalities=("CT", "pathology")).to_csv(both, index=False)
    commands = {
        ("data", table): "patients t_category midline hospital modalities involved unknown",
        ("loglik", table, "--params", tmp_path / "p.json"): "log_likelihood",
        (
            "fit",
            table,
            "--draws=50",
            "--out",
            fit,
        ): "mean sd max_r_hat min_ess_bulk divergences log_evidence log_evidence_se seed",
        (
            "risk",
            "--t-category=1",
            "--midline=no",
        ): "risk patterns threshold averaged_over source notice",
        ("compare", fit, simulated_fit): "models",
        (
            "search",
            table,
            "--levels=II,III",
            "--workers=1",
            "--out",
            tmp_path / "s",
        ): "graphs best arcs screen_error",
        ("gallery",): "models",
        ("validate", both, "--fit", simulated_fit): "patients levels log_loss brier auc intercept "
        "slope negative positive below_threshold intervals volume truth readings threshold in_fit "
        "verdict notes",
        ("volume", "--t-category=1", "--midline=no"): "treat missed",
    }
    found = {}
    for command, keys in commands.items():
        found[command[0]] = run(*command, "--json")
        assert set(found[command[0]]) >= {*keys.split(), "warnings"}
    for record, keys in (
        (found["risk"]["risk"]["ipsi"]["II"], "mean lower upper above p_above from_prior"),
        (found["search"]["best"][0], "arcs log_evidence se method screen doubtful probability"),
        (found["search"]["screen_error"], "n bias rms max"),
        (
            found["compare"]["models"][0],
            "model log_evidence se log_bayes_factor log_bayes_factor_se probability elpd_loo "
            "elpd_se elpd_diff elpd_diff_se max_pareto_k",
        ),
    ):
        assert list(record) == keys.split()


def test_a_fit_of_version_1_opens_whole():
    """`hpv` on 30 made-up patients and the levels II and III, at its release."""
    path, wanted = SAMPLES / "fit-v1.nc", json.loads((SAMPLES / "fit-v1.json").read_text())
    for fit in (path, lp.load_fit(path)):
        risk = lp.risk(fit, t_category=3, midline=True, ipsi="II", hpv_status=False)
        np.testing.assert_allclose(risk.mean(("chain", "draw")), wanted["risk"])
        found = lp.prevalence(fit, "ipsi II", hospital="North")
        assert [found["k"], found["n"], found["predicted"].mean()] == pytest.approx(
            wanted["prevalence"]
        )
    assert lp.load_fit(path).attrs["log_evidence"] == wanted["log_evidence"]


def test_a_fit_of_version_2_opens_whole():
    """`tests/models/examined.py` on 24 made-up patients, given imaging and with weights, and a
    second cohort with two time steps. The risks are the oracle's."""
    path, wanted = SAMPLES / "fit-v2.nc", json.loads((SAMPLES / "fit-v2.json").read_text())
    patient = {"t_category": 3, "age": 57.5, "sex": "male", "subsite": "C32.1", "hospital": "new"}
    for fit in (path, lp.load_fit(path)):
        for name, risks in wanted["risk"].items():
            risk = lp.risk(lp.part(fit, name), midline=True, modality="MRI", ipsi="II", **patient)
            np.testing.assert_allclose(risk.mean(("chain", "draw")), risks)
        found = lp.prevalence(lp.part(fit, "main"), "ipsi II", hospital="North")
        assert [found["k"], found["n"], found["predicted"].mean()] == pytest.approx(
            wanted["prevalence"]
        )
    assert lp.load_fit(path)["constant_data"]["patient_weights"].sum() == wanted["weight"]


def test_a_search_of_version_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(SAMPLES / "search-v1", tmp_path / "search")
    stored = (folder / "scores.jsonl").read_text()
    arcs = lp.load_search(folder).arcs.to_dict()
    command = ["search", SAMPLES / "made-up.csv", "--model=unilateral", "--levels=II,III", "--json"]
    assert run(*command, "--out", folder)["arcs"] == arcs
    assert (folder / "scores.jsonl").read_text() == stored


def test_a_search_with_spelled_out_priors_resumes_with_the_gallerys_file(tmp_path):
    command = ["search", SAMPLES / "made-up.csv", "--levels=II,III", "--workers=1", "--json"]
    old = run(*command, "--model", SAMPLES / "spelled_out.py", "--out", tmp_path)
    assert run(*command, "--model", "crossing_by_t", "--out", tmp_path)["best"] == old["best"]


def test_newer_formats_get_a_clear_message(tmp_path):
    with h5py.File(shutil.copy(SAMPLES / "fit-v1.nc", tmp_path / "fit.nc"), "r+") as file:
        file["constant_data/lypymc_format"][0] = 3
    assert "format version 3" in refusal(
        "report", tmp_path / "fit.nc", "--out", tmp_path / "r.html"
    )
    settings = shutil.copytree(SAMPLES / "search-v1", tmp_path / "search") / "search.json"
    settings.write_text(json.dumps(json.loads(settings.read_text()) | {"format_version": 2}))
    with pytest.raises(lp.InputError, match="Upgrade lypymc"):
        lp.load_search(tmp_path / "search")


def test_a_missing_extra_names_itself(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    arguments = [SAMPLES / "made-up.csv", "--scheduler", "127.0.0.1:1", "--out", tmp_path]
    assert 'the extra "dask"' in refusal("search", *arguments)
