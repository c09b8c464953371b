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


def signature_lines(name, function):
    """Give one line for the positional parameters, and one for each keyword-only option.

    That way a new option changes no line, and neither does a new `**columns`.
    """
    positional = []
    for parameter in inspect.signature(function).parameters.values():
        parameter = parameter.replace(annotation=parameter.empty)
        if parameter.kind == parameter.KEYWORD_ONLY:
            yield f"{name} {parameter}"
        else:
            positional.append(parameter)
    yield f"{name}{inspect.Signature(positional)}"
    if positional and positional[-1].kind == inspect.Parameter.VAR_KEYWORD:
        yield f"{name}{inspect.Signature(positional[:-1])}"


def member_lines(name, cls):
    members = {member for member in vars(cls) if not member.startswith("_")}
    if dataclasses.is_dataclass(cls):
        members |= {field.name for field in dataclasses.fields(cls)}
    for member in members:
        method = getattr(cls, member, None)
        if inspect.isfunction(method):
            yield from signature_lines(f"{name}.{member}", method)
        else:
            yield f"{name}.{member}"


def python_lines():
    for module in (lp, lp.plots, lp.lyscripts):
        for name in module.__all__:
            item = getattr(module, name)
            full_name = f"{module.__name__}.{name}"
            yield full_name
            # Users construct only these classes themselves.
            if inspect.isfunction(item) or item in (lp.Graph, lp.Modality, lp.Spread):
                yield from signature_lines(full_name, item)
            if inspect.isclass(item):
                yield from member_lines(full_name, item)


def command_lines():
    for name, command in main.commands.items():
        for option in command.params:
            line = f"lypymc {name} {option.opts[0]}"
            if option.required:
                line += " (required)"
            if type(option.default) in (str, int, float):
                line += f" = {option.default}"
            yield line


def test_the_interface_is_pinned():
    pinned = (ROOT / "tests" / "interface.txt").read_text().splitlines()
    assert sorted([*python_lines(), *command_lines()]) == pinned


def json_with(keys, *command):
    """Run a command, and check that its JSON has warnings and at least these keys."""
    printed = run(*command, "--json")
    assert set(printed) >= {*keys.split(), "warnings"}
    return printed


def assert_keys(record, keys):
    assert list(record) == keys.split()


@pytest.mark.slow
def test_json_keys(simulated_fit, tmp_path):
    table = simulated_fit.with_name("cohort.csv")
    json_with("patients t_category midline hospital modalities involved unknown", "data", table)
    json_with("models", "gallery")

    params = tmp_path / "p.json"
    params.write_text(json.dumps(PUBLISHED))
    json_with("log_likelihood", "loglik", table, "--params", params)

    fit = tmp_path / "other.nc"
    keys = "mean sd max_r_hat min_ess_bulk divergences log_evidence log_evidence_se seed"
    json_with(keys, "fit", table, "--draws=50", "--out", fit)

    comparison = json_with("models", "compare", fit, simulated_fit)
    assert_keys(
        comparison["models"][0],
        "model log_evidence se log_bayes_factor log_bayes_factor_se probability elpd_loo "
        "elpd_se elpd_diff elpd_diff_se max_pareto_k",
    )

    patient = ["--t-category=1", "--midline=no"]
    json_with("treat missed", "volume", *patient)
    risk = json_with("risk patterns threshold averaged_over source notice", "risk", *patient)
    assert_keys(risk["risk"]["ipsi"]["II"], "mean lower upper above p_above from_prior")

    options = ["--levels=II,III", "--workers=1", "--out", tmp_path / "search"]
    search = json_with("graphs best arcs screen_error", "search", table, *options)
    assert_keys(search["best"][0], "arcs log_evidence se method screen doubtful probability")
    assert_keys(search["screen_error"], "n bias rms max")

    operated = tmp_path / "operated.csv"
    random_table(30, 1, modalities=("CT", "pathology")).to_csv(operated, index=False)
    keys = (
        "patients levels log_loss brier auc intercept slope negative positive below_threshold "
        "intervals volume truth readings threshold in_fit verdict notes"
    )
    json_with(keys, "validate", operated, "--fit", simulated_fit)


def assert_prevalence_in_the_north(fit, expected):
    result = lp.prevalence(fit, "ipsi II", hospital="North")
    assert [result["k"], result["n"], result["predicted"].mean()] == pytest.approx(expected)


def test_a_fit_of_version_1_opens_whole():
    """The sample is `hpv` on 30 made-up patients and the levels II and III, as released."""
    path = SAMPLES / "fit-v1.nc"
    expected = json.loads((SAMPLES / "fit-v1.json").read_text())
    for fit in (path, lp.load_fit(path)):
        risk = lp.risk(fit, t_category=3, midline=True, ipsi="II", hpv_status=False)
        np.testing.assert_allclose(risk.mean(("chain", "draw")), expected["risk"])
        assert_prevalence_in_the_north(fit, expected["prevalence"])
    assert lp.load_fit(path).attrs["log_evidence"] == expected["log_evidence"]


def test_a_fit_of_version_2_opens_whole():
    """The sample is `tests/models/examined.py` on 24 made-up patients.

    It is given imaging, has weights, and has a second cohort with two time steps. The expected
    risks are the oracle's.
    """
    path = SAMPLES / "fit-v2.nc"
    expected = json.loads((SAMPLES / "fit-v2.json").read_text())
    patient = {"t_category": 3, "age": 57.5, "sex": "male", "subsite": "C32.1", "hospital": "new"}
    for fit in (path, lp.load_fit(path)):
        for name, risks in expected["risk"].items():
            risk = lp.risk(lp.part(fit, name), midline=True, modality="MRI", ipsi="II", **patient)
            np.testing.assert_allclose(risk.mean(("chain", "draw")), risks)
        assert_prevalence_in_the_north(lp.part(fit, "main"), expected["prevalence"])
    assert lp.load_fit(path)["constant_data"]["patient_weights"].sum() == expected["weight"]


@pytest.mark.slow
def test_a_fit_of_version_3_opens_whole():
    """The sample is `tests/models/opened.py` with an arc across, steps, curves and shifted times.

    It has 12 made-up patients. The expected risks are the oracle's.
    """
    path = SAMPLES / "fit-v3.nc"
    for question in json.loads((SAMPLES / "fit-v3.json").read_text()):
        for fit in (path, lp.load_fit(path)):
            risk = lp.risk(fit, midline=True, ipsi="II", **question["patient"])
            np.testing.assert_allclose(risk.mean(("chain", "draw")), question["risk"], rtol=1e-6)


def test_a_search_of_version_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(SAMPLES / "search-v1", tmp_path / "search")
    stored = (folder / "scores.jsonl").read_text()
    arcs = lp.load_search(folder).arcs.to_dict()
    command = ["search", SAMPLES / "made-up.csv", "--model=unilateral", "--levels=II,III", "--json"]
    assert run(*command, "--out", folder)["arcs"] == arcs
    assert (folder / "scores.jsonl").read_text() == stored


@pytest.mark.slow
def test_a_search_with_spelled_out_priors_resumes_with_the_gallerys_file(tmp_path):
    command = ["search", SAMPLES / "made-up.csv", "--levels=II,III", "--workers=1", "--json"]
    old = run(*command, "--model", SAMPLES / "spelled_out.py", "--out", tmp_path)
    assert run(*command, "--model", "crossing_by_t", "--out", tmp_path)["best"] == old["best"]


def test_newer_formats_get_a_clear_message(tmp_path):
    fit = shutil.copy(SAMPLES / "fit-v1.nc", tmp_path / "fit.nc")
    with h5py.File(fit, "r+") as file:
        file["constant_data/lypymc_format"][0] = 4
    assert "format version 4" in refusal("report", fit, "--out", tmp_path / "r.html")

    settings = shutil.copytree(SAMPLES / "search-v1", tmp_path / "search") / "search.json"
    settings.write_text(json.dumps(json.loads(settings.read_text()) | {"format_version": 2}))
    with pytest.raises(lp.InputError, match="Upgrade lypymc"):
        lp.load_search(tmp_path / "search")


def test_a_missing_extra_names_itself(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    arguments = [SAMPLES / "made-up.csv", "--scheduler", "127.0.0.1:1", "--out", tmp_path]
    assert 'the extra "dask"' in refusal("search", *arguments)
